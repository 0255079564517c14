//! A primal-dual interior-point method on the scenario tree.

use crate::kernel::Backend;
use crate::problem::Problem;

#[derive(Clone, Debug)]
pub(crate) struct Equilibrium {
    pub state: Vec<f64>,
    pub algebraic: Vec<f64>,
    pub input: Vec<f64>,
}

/// Finds the steady state of least stage cost, with all bounds and constraints taken as hard.
pub(crate) struct EquilibriumSolver;

impl EquilibriumSolver {
    pub fn new(_problem: &Problem, _backend: Backend) -> Self {
        todo!()
    }

    /// The error says why there is none.
    pub fn solve(&mut self, _uncertain: &[f64], _signals: &[f64]) -> Result<Equilibrium, String> {
        todo!()
    }
}
