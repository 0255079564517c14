//! A predicted scenario tree, as callers see it.

/// A predicted scenario tree.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Plan {
    /// By rising depth. The first is the root, at the measured state.
    pub nodes: Vec<PlanNode>,
}

/// One node of a [`Plan`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct PlanNode {
    /// The index of the node before; `None` at the root.
    pub parent: Option<usize>,
    /// The samples from the root.
    pub depth: usize,
    /// The index among all of the realization that acts on the way from the parent; 0 at the root.
    pub realization: usize,
    /// The probability of reaching this node.
    pub probability: f64,
    /// The predicted state.
    pub state: Vec<f64>,
    /// The algebraic variables at the end of the sample that leads here; empty at the root.
    pub algebraic: Vec<f64>,
    /// The input planned here; empty at a leaf.
    pub input: Vec<f64>,
}
