//! The controller: warm start, solve, horizon update and fallback.

mod step;

pub use step::{Fallback, InputError, SetupError, Step};

use crate::problem::Problem;

/// A multi-stage model predictive controller.
pub struct Controller;

impl Controller {
    /// Compiles the model, designs the terminal ingredients and sizes all memory.
    pub fn new(_problem: &Problem) -> Result<Self, SetupError> {
        todo!()
    }

    /// How many threads a large tree may use; 1 unless set. Results do not depend on it.
    pub fn set_threads(&mut self, _threads: usize) {
        todo!()
    }

    /// The input to apply at the measured `state`. Each call advances the signals by one sample.
    pub fn step(&mut self, _state: &[f64]) -> Result<Step, InputError> {
        todo!()
    }
}
