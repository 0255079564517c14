//! Runs the model outside the solver, from a guess of the algebraic variables that it keeps up to date.

use crate::dynamics::Stepper;
use crate::kernel::Backend;
use crate::problem::Problem;

pub(super) struct Predictor {
    stepper: Stepper,
    pub algebraic: Vec<f64>,
    initial: Vec<f64>,
}

impl Predictor {
    pub fn new(problem: &Problem, backend: Backend) -> Self {
        let initial: Vec<_> = problem.algebraics.iter().map(|variable| variable.initial).collect();
        Self { stepper: Stepper::new(problem, backend), algebraic: initial.clone(), initial }
    }

    pub fn adopt(&mut self, problem: &Problem) {
        self.stepper.adopt(problem);
    }

    pub fn reset(&mut self) {
        self.algebraic.copy_from_slice(&self.initial);
    }

    /// Puts the state after one sample into `next`.
    pub fn advance(&mut self, uncertain: &[f64], signals: &[f64], state: &[f64], input: &[f64], next: &mut [f64]) {
        self.stepper.set_parameters(uncertain, signals);
        self.stepper.step_one(state, &mut self.algebraic, input, next);
        self.forget_failed();
    }

    /// The algebraic variables that go with this state and input, or the initial guess if none are found.
    pub fn settle(&mut self, uncertain: &[f64], signals: &[f64], state: &[f64], input: &[f64]) -> &[f64] {
        if !self.algebraic.is_empty() {
            self.stepper.set_parameters(uncertain, signals);
            self.stepper.settle_one(state, &mut self.algebraic, input);
            self.forget_failed();
        }
        &self.algebraic
    }

    fn forget_failed(&mut self) {
        if !self.algebraic.iter().all(|value| value.is_finite()) {
            self.reset();
        }
    }
}
