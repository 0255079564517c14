//! Chooses how the lanes of a vector are filled in the Riccati step: with four nodes, or from one node's matrices.

use super::layout::Layout;
use crate::dynamics::{Formulas, Stages};
use crate::problem::Problem;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Method {
    /// Straight code for four nodes at once.
    Traced,
    /// Loops over one node's matrices, with sparse factors for its edge.
    Panels(Stages),
}

impl Method {
    pub fn choose(problem: &Problem, layout: &Layout, formulas: &Formulas) -> Self {
        if !is_large(problem) {
            return Self::Traced;
        }
        Self::Panels(layout.edge.cheaper_stages(formulas, problem.inputs.len()))
    }
}

/// Whether the panels serve the problem, whatever its tree.
pub(super) fn is_large(problem: &Problem) -> bool {
    problem.states.len() + problem.algebraics.len() + problem.inputs.len() > 20
}
