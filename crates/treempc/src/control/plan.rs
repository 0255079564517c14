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
    /// The sample of that position.
    pub sample: usize,
    /// Whether a solve has found the problem infeasible since.
    pub is_refuted: bool,
}

impl SavedPlan {
    pub fn new(space: &Workspace) -> Self {
        Self {
            points: Table::new(space.tree.len(), space.layout.point.len),
            horizon: 0,
            position: None,
            sample: 0,
            is_refuted: false,
        }
    }

    pub fn forget(&mut self) {
        (self.horizon, self.position, self.is_refuted) = (0, None, false);
    }

    pub fn save(&mut self, solver: &mut Solver) {
        solver.save(&mut self.points);
        (self.horizon, self.position, self.is_refuted) = (solver.space.horizon(), Some(0), false);
    }

    /// Moves on to `sample`, along the branch nearest to `state`.
    pub fn follow(&mut self, space: &Workspace, state: &[f64], sample: usize) {
        if std::mem::replace(&mut self.sample, sample) == sample {
            return;
        }
        let children = self.inner_position(space).map_or(0..0, |node| space.tree.children(node));
        let distance = |&node: &usize| self.distance(space, node, state.iter().copied());
        self.position = children.min_by(|a, b| distance(a).total_cmp(&distance(b)));
    }

    /// The present position, if the plan has an input there.
    pub fn inner_position(&self, space: &Workspace) -> Option<usize> {
        self.position.filter(|&node| space.tree.depth(node) < self.horizon)
    }

    /// The depth down to which a warm start should move the plan on in time.
    ///
    /// A transient comes nearer with each sample, while the branching and the way that the plan ends stay at their
    /// depths. So the two parts are joined where the plan changes least; at depth 0 if that leaves the smallest gap.
    pub fn seam(&self, space: &Workspace, state: &[f64]) -> usize {
        let (tree, fields) = (&space.tree, &space.layout.point.state);
        let to_measured = |node| self.distance(space, node, state.iter().copied());
        let first_of = |depth| tree.at_depth(depth).start;
        let change =
            |depth| self.distance(space, first_of(depth), self.points.values(first_of(depth + 1), fields.clone()));
        let Some((seam, gap)) =
            (tree.robust().max(1)..self.horizon).map(|depth| (depth, change(depth))).min_by(|a, b| a.1.total_cmp(&b.1))
        else {
            return 0;
        };
        let spread = tree.at_depth(1).map(to_measured).fold(0.0, f64::max);
        if spread + gap < to_measured(0) { seam } else { 0 }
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
