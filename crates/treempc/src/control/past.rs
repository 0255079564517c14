//! What the last step left, and the hidden states that follow from it.

use super::{Controller, Lyapunov, Moment, Signals, Switches};
use crate::problem::Problem;

/// Before the first step, the initial values.
pub(super) struct Past {
    /// The samples since the start.
    pub samples: usize,
    /// Hidden ones included.
    pub state: Vec<f64>,
    /// Decisions included.
    pub input: Vec<f64>,
    pub switches: Switches,
    pub signals: Vec<f64>,
    pub lyapunov: Option<Lyapunov>,
}

impl Past {
    pub fn new(problem: &Problem) -> Self {
        let (state, input) = (problem.initial_states(), problem.initial_inputs());
        Self {
            samples: 0,
            state,
            input,
            switches: Switches::new(problem),
            signals: problem.signals_at(0),
            lyapunov: None,
        }
    }

    pub fn moment<'a>(&'a self, state: &'a [f64], signals: &'a Signals) -> Moment<'a> {
        Moment { state, previous_input: &self.input, switches: &self.switches, signals, sample: self.samples }
    }
}

/// The states before the first step, under an input. Finding them takes a solve, which a step should be spared.
pub(crate) struct Rest {
    input: Vec<f64>,
    states: Vec<f64>,
}

impl Rest {
    pub fn of(problem: &Problem) -> Self {
        let input = problem.initial_inputs();
        Self { states: problem.rested_states(&problem.realizations[0].values, &input), input }
    }

    /// `problem` is the one that it was made for.
    pub fn under(&mut self, problem: &Problem, input: &[f64]) -> &[f64] {
        if self.input != input && problem.memory.is_some() {
            input.clone_into(&mut self.input);
            self.states = problem.rested_states(&problem.realizations[0].values, input);
        }
        &self.states
    }
}

impl Controller {
    /// All states at the present sample, as the nominal realization predicts them from the last one.
    pub(super) fn expect_state(&mut self, next: &mut Vec<f64>) {
        let (problem, Past { samples, state, input, signals, .. }) = (self.solver.problem(), &self.past);
        let nominal = &problem.realizations[0].values;
        if *samples == 0 {
            return self.rest.get_or_insert_with(|| Rest::of(problem)).under(problem, input).clone_into(next);
        }
        next.clone_from(state);
        self.predictor.advance(nominal, signals, state, input, next);
        if !next.iter().all(|value| value.is_finite()) {
            // The past must move on even if the model has no solution.
            let unsolved = vec![f64::NAN; problem.algebraics.len()];
            *next = problem.evaluate(&problem.model.dynamics, [state, &unsolved, input, nominal, signals]);
            next.iter_mut().zip(state).filter(|(new, _)| !new.is_finite()).for_each(|(new, &old)| *new = old);
        }
    }

    /// Makes `all` the declared states, followed by the hidden ones.
    pub(super) fn add_memory(&mut self, declared: &[f64], all: &mut Vec<f64>) {
        if declared.len() < self.past.state.len() {
            self.expect_state(all);
        }
        all.resize(self.past.state.len(), 0.0);
        all[..declared.len()].copy_from_slice(declared);
    }

    /// Lets a sample pass with the input held.
    pub(crate) fn skip(&mut self) {
        if self.problem().memory.is_some() {
            let mut next = std::mem::take(&mut self.spares.state);
            self.expect_state(&mut next);
            self.spares.state = std::mem::replace(&mut self.past.state, next);
        }
        self.past.switches.pass(self.solver.problem(), &self.past.input);
        let present = self.signals.foreseen(self.solver.problem(), self.past.samples, 0);
        self.past.signals.iter_mut().zip(present).for_each(|(own, value)| *own = value);
        self.unprepare();
        (self.past.samples, self.past.lyapunov) = (self.past.samples + 1, None);
    }

    /// The last input, and the decisions that went with it.
    pub(crate) fn last_inputs(&self) -> &[f64] {
        &self.past.input
    }

    /// Hidden ones included.
    pub(crate) fn last_state(&self) -> &[f64] {
        &self.past.state
    }

    pub(crate) fn last_signals(&self) -> &[f64] {
        &self.past.signals
    }
}
