//! Integrators, with first and second derivatives.

use nalgebra::DMatrix;

use crate::kernel::{Backend, Lanes};
use crate::problem::Problem;

/// Advances the model by one sample. Cheap to clone.
#[derive(Clone)]
pub(crate) struct Stepper;

impl Stepper {
    pub fn new(_problem: &Problem, _backend: Backend) -> Self {
        todo!()
    }

    pub fn set_parameters(&mut self, _uncertain: &[f64], _signals: &[f64]) {
        todo!()
    }

    /// `algebraic` comes in as a guess, and leaves as the values at the end of the step. A lane that fails is NaN.
    pub fn step(&mut self, _state: &[Lanes], _algebraic: &mut [Lanes], _input: &[Lanes], _next: &mut [Lanes]) {
        todo!()
    }

    pub fn step_one(&mut self, _state: &[f64], _algebraic: &mut [f64], _input: &[f64], _next: &mut [f64]) {
        todo!()
    }

    /// Turns the guess `algebraic` into the values that are consistent with this state and input, or NaN.
    pub fn settle(&mut self, _state: &[Lanes], _algebraic: &mut [Lanes], _input: &[Lanes]) {
        todo!()
    }

    pub fn settle_one(&mut self, _state: &[f64], _algebraic: &mut [f64], _input: &[f64]) {
        todo!()
    }

    /// The derivatives of the next state by the state and by the input.
    pub fn linearize(&mut self, _state: &[f64], _algebraic: &[f64], _input: &[f64]) -> (DMatrix<f64>, DMatrix<f64>) {
        todo!()
    }
}
