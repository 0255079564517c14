//! Terminal ingredients: equilibria, gains, regions and the conditions of the theory.

mod report;

use std::sync::Arc;

use nalgebra::DMatrix;

use crate::kernel::Backend;
use crate::problem::Problem;
use crate::solver::Equilibrium;

pub use report::{Condition, Design, RealizationDesign, Verdict};

/// Why terminal ingredients could not be designed.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub struct DesignError(String);

/// What the controller needs of one realization. With `e = x − equilibrium.state`:
#[derive(Clone, Debug)]
pub(crate) struct Ingredients {
    pub equilibrium: Equilibrium,
    /// The terminal law is `u = equilibrium.input − gain · e`.
    pub gain: DMatrix<f64>,
    /// The terminal cost is `eᵀ cost e`.
    pub cost: DMatrix<f64>,
    /// The region is `eᵀ shape e ≤ 1`.
    pub shape: DMatrix<f64>,
}

pub(crate) struct Designer;

impl Designer {
    /// `None` if the problem asks for no terminal ingredients.
    pub fn new(_problem: &Problem, _backend: Backend) -> Option<Self> {
        todo!()
    }

    /// One entry for each realization. Results, failures too, are cached by the signals' values.
    pub fn ingredients(&mut self, _signals: &[f64]) -> Result<Arc<[Ingredients]>, DesignError> {
        todo!()
    }
}

/// Designs the terminal ingredients for the signals at time 0, and judges the conditions of the theory.
pub fn design(_problem: &Problem) -> Result<Design, DesignError> {
    todo!()
}
