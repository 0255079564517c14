//! The inputs that a step has planned, as courses that any realization can be run through.

use crate::control::Moment;
use crate::control::ending::Ending;
use crate::control::fallback::keep_within_limits;
use crate::control::predictor::Predictor;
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
    pub inputs: Vec<Vec<f64>>,
    /// A guess of the present algebraic variables.
    pub algebraic: &'a [f64],
    /// The depth at which the states' final bounds hold.
    pub leaf: usize,
}

impl Scene<'_> {
    /// That of the scenario in which this member acts throughout. Past a cut, its terminal law goes on.
    pub(super) fn course(&self, member: usize, advance: impl FnMut(usize, &[f64], &[f64]) -> Vec<f64>) -> Course<'_> {
        let (tree, leaf) = (self.solver.tree(), self.solver.horizon());
        let mut course = Course { now: self.now, inputs: Vec::new(), algebraic: &self.predictor.algebraic, leaf };
        if let Some(input) = self.fallback {
            course.inputs.push(input.to_vec());
            return course;
        }
        let mut node = 0;
        for _ in 0..leaf {
            course.inputs.push(self.solver.input(node).collect());
            node = tree.children(node).nth(member).unwrap_or(tree.children(node).start);
        }
        if self.solver.problem().omits_realizations() {
            self.follow_law(member, self.solver.state(node).collect(), &mut course.inputs, advance);
        }
        course
    }

    fn follow_law(
        &self,
        member: usize,
        mut state: Vec<f64>,
        inputs: &mut Vec<Vec<f64>>,
        mut advance: impl FnMut(usize, &[f64], &[f64]) -> Vec<f64>,
    ) {
        for depth in inputs.len()..self.longest {
            let previous_input = &inputs[depth - 1];
            let law = self.ending.law(member, Moment { state: &state, previous_input, ..self.now });
            let Some(mut input) = law.filter(|input| input.iter().all(|value| value.is_finite())) else { return };
            keep_within_limits(self.solver.problem(), previous_input, &mut input);
            state = advance(depth, &state, &input);
            inputs.push(input);
        }
    }
}
