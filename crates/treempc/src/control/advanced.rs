//! A step in two parts: the solve before the measurement, and a linear correction after it.

use std::mem::take;

use super::{Controller, InputError, Reach, Spares, Step, fallback};

/// The result of [`Controller::feedback`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Feedback {
    /// The input to apply. It is within its bounds, and optimal only to first order.
    pub input: Vec<f64>,
    /// Whether it was corrected. It is not if the prepared solve failed, or was flat.
    pub is_corrected: bool,
    /// The solve at the expected state.
    pub prepared: Step,
}

pub(super) struct Prepared {
    /// Hidden ones included.
    expected: Vec<f64>,
    step: Step,
    next_horizon: Reach,
    /// For each state, the inputs' derivatives by it. Empty if they are not to be trusted.
    gain: Vec<f64>,
}

impl Prepared {
    pub fn retire(self, spares: &mut Spares) -> &Step {
        (spares.expected, spares.gain) = (self.expected, self.gain);
        spares.step.insert(self.step)
    }
}

impl Controller {
    /// Solves the coming sample ahead of its measurement, at the state that the nominal realization predicts.
    ///
    /// Before the first step that is the initial state. [`Self::feedback`] completes the step, and [`Self::step`]
    /// replaces it.
    pub fn prepare(&mut self) -> &Step {
        let mut all = take(&mut self.spares.state);
        match &self.prepared {
            Some(prepared) => all.clone_from(&prepared.expected),
            None => self.expect_state(&mut all),
        }
        self.prepare_at(&all[..self.problem().declared_states().len()]).expect("an expected state is finite");
        self.spares.state = all;
        &self.prepared.as_ref().expect("just prepared").step
    }

    /// As [`Self::prepare`], at a state of the caller's choice.
    pub fn prepare_at(&mut self, expected: &[f64]) -> Result<&Step, InputError> {
        let began = std::time::Instant::now();
        self.check_state(expected)?;
        self.unprepare();
        let (mut all, mut gain, room) =
            (take(&mut self.spares.expected), take(&mut self.spares.gain), self.spares.room());
        self.add_memory(expected, &mut all);
        let (step, next_horizon) = self.solve(began, &all, room)?;
        gain.clear();
        if self.has_factors {
            (0..expected.len()).for_each(|state| gain.extend(self.solver.root_gain(state)));
        }
        Ok(&self.prepared.insert(Prepared { expected: all, step, next_horizon, gain }).step)
    }

    /// How the last solve's plan changes, to first order, with this change of the state and then of the previous input.
    ///
    /// For each node of [`Self::plan`], the changes of its state and then of its input, if it has one.
    pub fn sensitivity(&mut self, change: &[f64]) -> Result<Vec<Vec<f64>>, InputError> {
        let states = self.problem().declared_states().len();
        let links = states + self.applied_input().len();
        if change.len() != links {
            return Err(InputError::Unfit(format!("a change is needed for each of the {links} states and inputs")));
        }
        if !self.has_factors {
            return Err(InputError::Unfit(
                "sensitivities come right after an optimal step that was not flat".to_owned(),
            ));
        }
        let (mut all, hidden) = (vec![0.0; self.past.state.len() + self.past.input.len()], self.past.state.len());
        all[..states].copy_from_slice(&change[..states]);
        all[hidden..][..links - states].copy_from_slice(&change[states..]);
        self.solver.set_root_change(0, all.into_iter());
        self.solver.predict();
        let of_node = |node| self.problem().only_declared(self.solver.change(0, node).collect());
        Ok((0..self.solver.nodes()).map(of_node).collect())
    }

    /// Corrects the prepared input for the measured `state`, by the solution's sensitivities, and ends the sample.
    ///
    /// The correction keeps the input's bounds and `max_move`. It cannot see other limits become active or inactive,
    /// and whole-numbered inputs stay as they were prepared.
    pub fn feedback(&mut self, state: &[f64]) -> Result<Feedback, InputError> {
        let mut input = self.applied_input().to_vec();
        let (_, is_corrected) = self.feedback_into(state, &mut input)?;
        // A copy would take longer than the correction. The next `prepare` has the time to make new vectors.
        Ok(Feedback { input, is_corrected, prepared: self.spares.step.take().expect("just retired") })
    }

    /// As [`Self::feedback`], with no allocation. Writes `input`, and gives the prepared step and whether it was corrected.
    pub fn feedback_into(&mut self, state: &[f64], input: &mut [f64]) -> Result<(&Step, bool), InputError> {
        self.check_state(state)?;
        if input.len() != self.applied_input().len() {
            let names = self.problem().input_names().join(", ");
            return Err(InputError::Unfit(format!("the input needs room for one value for each of: {names}")));
        }
        let mut prepared = self.prepared.take().ok_or(InputError::NotPrepared)?;
        let Prepared { expected, step, next_horizon, gain } = &mut prepared;
        input.copy_from_slice(&step.input);
        for (slopes, (measured, expected)) in gain.chunks(self.past.input.len()).zip(state.iter().zip(&*expected)) {
            input.iter_mut().zip(slopes).for_each(|(value, slope)| *value += slope * (measured - expected));
        }
        let is_corrected = !gain.is_empty() && input.iter().all(|value| value.is_finite());
        if !is_corrected {
            input.copy_from_slice(&step.input);
        }
        fallback::keep_within_limits(self.problem(), &self.past.input, input);
        self.past.switches.make_whole(self.problem(), &self.past.input, input);
        expected[..state.len()].copy_from_slice(state);
        self.conclude(expected, input, step, *next_horizon);
        Ok((prepared.retire(&mut self.spares), is_corrected))
    }
}
