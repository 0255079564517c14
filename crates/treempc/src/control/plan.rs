//! The last optimal plan, and where along it the plant has come.

use crate::solver::{Solver, Table, Workspace};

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
    /// The realization that acts on the way from the parent; 0 at the root.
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

pub(super) struct SavedPlan {
    pub points: Table,
    /// Zero while there is no plan.
    pub horizon: usize,
    /// The node that the measurements since have come nearest to, until they run past the leaves.
    pub position: Option<usize>,
    /// Whether a solve has found the problem infeasible since.
    pub is_refuted: bool,
}

impl SavedPlan {
    pub fn new(space: &Workspace) -> Self {
        Self { points: space.point.clone(), horizon: 0, position: None, is_refuted: false }
    }

    pub fn forget(&mut self) {
        (self.horizon, self.position) = (0, None);
    }

    pub fn save(&mut self, solver: &mut Solver) {
        solver.save(&mut self.points);
        (self.horizon, self.position, self.is_refuted) = (solver.space.horizon(), Some(0), false);
    }

    /// Moves one sample on, to the branch nearest to `state`.
    pub fn follow(&mut self, space: &Workspace, state: &[f64]) {
        let children = self.inner_position(space).map_or(0..0, |node| space.tree.children(node));
        let distance = |&node: &usize| self.distance(space, node, state.iter().copied());
        self.position = children.min_by(|a, b| distance(a).total_cmp(&distance(b)));
    }

    /// The present position, if the plan has an input there.
    pub fn inner_position(&self, space: &Workspace) -> Option<usize> {
        self.position.filter(|&node| space.tree.depth(node) < self.horizon)
    }

    /// The squared distance of a node's state from `state`, in units of the sizes.
    pub fn distance(&self, space: &Workspace, node: usize, state: impl Iterator<Item = f64>) -> f64 {
        let planned = self.points.values(node, space.layout.point.state.clone());
        planned.zip(state).zip(&space.scaling.states).map(|((a, b), size)| ((a - b) / size).powi(2)).sum()
    }

    pub fn export(&self, space: &Workspace) -> Option<Plan> {
        let (tree, layout) = (&space.tree, &space.layout);
        let export = |node: usize| {
            let (depth, parent) = (tree.depth(node), (node > 0).then(|| tree.parent(node)));
            let algebraic = layout.edge.end_algebraics.clone().filter(|_| node > 0);
            let input = self.points.values(node, layout.point.input.clone()).filter(|_| depth < self.horizon);
            PlanNode {
                parent,
                depth,
                realization: tree.realization(node),
                probability: tree.probability(node),
                state: self.points.values(node, layout.point.state.clone()).collect(),
                algebraic: algebraic.map(|position| self.points.get(node, layout.unknown_field(position))).collect(),
                input: input.collect(),
            }
        };
        (self.horizon > 0).then(|| Plan { nodes: (0..tree.len_at(self.horizon)).map(export).collect() })
    }
}
