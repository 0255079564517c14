//! The inputs that a step has planned, as courses that any realization can be run through.

use super::table::Table;
use crate::control::Moment;
use crate::control::ending::Ending;
use crate::control::fallback::keep_within_limits;
use crate::control::predictor::Predictor;
use crate::problem::Problem;
use crate::solver::Solver;

/// What a check is about.
pub(in crate::control) struct Scene<'a> {
    pub solver: &'a Solver,
    pub ending: &'a dyn Ending,
    pub predictor: &'a Predictor,
    pub now: Moment<'a>,
    /// The horizon that a plan which is cut stands for.
    pub longest: usize,
    /// The input of a step that failed. The solver then holds no plan.
    pub fallback: Option<&'a [f64]>,
}

/// An input for each of some samples from the present.
pub(super) struct Course<'a> {
    pub now: Moment<'a>,
    pub inputs: &'a Table<f64>,
    /// A guess of the present algebraic variables.
    pub algebraic: &'a [f64],
    /// The depth at which the states' final bounds hold.
    pub leaf: usize,
}

/// The memory of a course.
pub(super) struct Track {
    inputs: Table<f64>,
    state: Vec<f64>,
    input: Vec<f64>,
}

impl Track {
    pub fn new(problem: &Problem) -> Self {
        let (mut inputs, width) = (Table::default(), problem.inputs.len());
        inputs.reserve(problem.horizon.max, width);
        Self { inputs, state: vec![0.0; problem.states.len()], input: vec![0.0; width] }
    }
}

impl Scene<'_> {
    /// That of the scenario in which this member acts throughout. Past a cut, its terminal law goes on, and
    /// `advance(depth, state, input)` moves the state.
    pub(super) fn course<'a>(
        &'a self,
        member: usize,
        track: &'a mut Track,
        advance: impl FnMut(usize, &mut [f64], &[f64]),
    ) -> Course<'a> {
        let (tree, leaf) = (self.solver.tree(), self.solver.horizon());
        track.inputs.clear();
        if let Some(input) = self.fallback {
            track.inputs.add(input);
        } else {
            let mut node = 0;
            for _ in 0..leaf {
                track.inputs.push(self.solver.input(node));
                node = tree.children(node).nth(member).unwrap_or(tree.children(node).start);
            }
            if self.solver.problem().omits_realizations() {
                track.state.iter_mut().zip(self.solver.state(node)).for_each(|(own, value)| *own = value);
                self.follow_law(member, track, advance);
            }
        }
        Course { now: self.now, inputs: &track.inputs, algebraic: &self.predictor.algebraic, leaf }
    }

    fn follow_law(
        &self,
        member: usize,
        Track { inputs, state, input }: &mut Track,
        mut advance: impl FnMut(usize, &mut [f64], &[f64]),
    ) {
        for depth in inputs.len()..self.longest {
            let previous_input = &inputs[depth - 1];
            let law = self.ending.law(member, Moment { state, previous_input, ..self.now }, input);
            if law.is_none() || !input.iter().all(|value| value.is_finite()) {
                return;
            }
            keep_within_limits(self.solver.problem(), previous_input, input);
            advance(depth, state, input);
            inputs.add(input);
        }
    }
}
