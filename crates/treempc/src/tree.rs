//! The scenario tree: indices and probabilities.
//!
//! Nodes are numbered by depth, so the tree of a shorter horizon is a prefix of that of the longest.

use std::ops::Range;

use crate::problem::{Problem, Robust};

#[derive(Clone, Debug)]
pub(crate) struct Tree {
    /// The first node of each depth, and then the number of nodes.
    depth_starts: Vec<usize>,
    /// The root is its own parent.
    parents: Vec<u32>,
    /// Each node's first child; its last comes just before the next node's first.
    first_children: Vec<u32>,
    realizations: Vec<u32>,
    probabilities: Vec<f64>,
    /// Nodes above this depth have a child for each realization.
    robust: usize,
}

/// The depth down to which the problem's tree branches.
fn robust_depth(problem: &Problem) -> usize {
    match problem.horizon.robust {
        Robust::Depth(depth) => depth.min(problem.horizon.max),
        Robust::Full => problem.horizon.max,
    }
}

/// The number of nodes at the longest horizon, as a float because it can be past any integer.
pub(crate) fn node_count(problem: &Problem) -> f64 {
    let (branches, robust) = (problem.realizations.len() as f64, robust_depth(problem));
    (0..=problem.horizon.max).map(|depth| branches.powf(depth.min(robust) as f64)).sum()
}

impl Tree {
    pub fn new(problem: &Problem) -> Self {
        let mut tree = Self {
            depth_starts: vec![0, 1],
            parents: vec![0],
            first_children: Vec::new(),
            realizations: vec![0],
            probabilities: vec![1.0],
            robust: robust_depth(problem),
        };
        for depth in 0..problem.horizon.max {
            for parent in tree.at_depth(depth) {
                tree.first_children.push(tree.len() as u32);
                if depth < tree.robust {
                    for (realization, branch) in problem.realizations.iter().enumerate() {
                        tree.add_child(parent, realization, branch.probability);
                    }
                } else {
                    tree.add_child(parent, tree.realization(parent), 1.0);
                }
            }
            tree.depth_starts.push(tree.len());
        }
        tree.first_children.resize(tree.len() + 1, tree.len() as u32);
        tree
    }

    fn add_child(&mut self, parent: usize, realization: usize, probability: f64) {
        self.parents.push(parent as u32);
        self.realizations.push(realization as u32);
        self.probabilities.push(self.probabilities[parent] * probability);
    }

    pub fn len(&self) -> usize {
        self.parents.len()
    }

    pub fn robust(&self) -> usize {
        self.robust
    }

    /// The number of nodes in the tree of this horizon.
    pub fn len_at(&self, horizon: usize) -> usize {
        self.depth_starts[horizon + 1]
    }

    pub fn at_depth(&self, depth: usize) -> Range<usize> {
        self.depth_starts[depth]..self.depth_starts[depth + 1]
    }

    pub fn depth(&self, node: usize) -> usize {
        self.depth_starts.partition_point(|&start| start <= node) - 1
    }

    pub fn parent(&self, node: usize) -> usize {
        self.parents[node] as usize
    }

    /// In the tree of the longest horizon.
    pub fn children(&self, node: usize) -> Range<usize> {
        self.first_children[node] as usize..self.first_children[node + 1] as usize
    }

    /// The realization on the edge into `node`.
    pub fn realization(&self, node: usize) -> usize {
        self.realizations[node] as usize
    }

    pub fn probability(&self, node: usize) -> f64 {
        self.probabilities[node]
    }

    /// The realizations chosen at each branching on the way to `node`.
    pub fn path(&self, node: usize) -> Vec<usize> {
        let ancestors = std::iter::successors(Some(node), |&node| Some(self.parent(node))).take_while(|&node| node > 0);
        let mut path: Vec<_> = ancestors.map(|node| self.realization(node)).collect();
        path.reverse();
        path.truncate(self.robust);
        path
    }
}
