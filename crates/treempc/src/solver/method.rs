//! Chooses how the lanes of a vector are filled in the Riccati step: with four nodes, or from one node's matrices.
//!
//! The sizes below are where the two take the same time, on chains of masses and on dense linear plants.

use super::layout::Layout;
use crate::dynamics::{Formulas, Stages};
use crate::problem::{Integrator, Problem};
use crate::sparse::estimated_fill;
use crate::tree::node_count;

/// The most variables of a model that is traced whole. A narrow tree leaves lanes empty, and so has a lower limit.
const MOST_TRACED: usize = 24;
const MOST_ON_A_NARROW_TREE: usize = 19;
const MOST_ON_A_CHAIN: usize = 13;
/// Under collocation, the most states and algebraic variables, if at most a third of their factors is filled.
const MOST_IF_SPARSE: usize = 11;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Method {
    /// Straight code for four nodes at once.
    Traced,
    /// Loops over one node's matrices, with sparse factors for its edge.
    Panels(Stages),
}

impl Method {
    pub fn choose(problem: &Problem, layout: &Layout, formulas: &Formulas) -> Self {
        let (size, mean_width) = (variable_count(problem), (node_count(problem) - 1.0) / problem.horizon.max as f64);
        let solved = problem.states.len() + problem.algebraics.len();
        let is_sparse = || 3 * estimated_fill(formulas.pattern(), solved) <= solved * solved;
        let most = match problem.integrator {
            Integrator::Radau { .. } if solved > MOST_IF_SPARSE && is_sparse() => MOST_IF_SPARSE,
            Integrator::Radau { .. } => MOST_TRACED,
            // An equilibrium has no states, and so no sweep to speak of.
            _ if mean_width == 1.0 && !problem.states.is_empty() => MOST_ON_A_CHAIN,
            _ if mean_width < 4.0 => MOST_ON_A_NARROW_TREE,
            _ => MOST_TRACED,
        };
        if size <= most {
            Self::Traced
        } else {
            Self::Panels(layout.edge.cheaper_stages(formulas, problem.inputs.len()))
        }
    }
}

/// Whether the panels serve the problem, whatever its tree and its model.
pub(super) fn is_large(problem: &Problem) -> bool {
    variable_count(problem) > MOST_TRACED
}

fn variable_count(problem: &Problem) -> usize {
    problem.states.len() + problem.algebraics.len() + problem.inputs.len()
}
