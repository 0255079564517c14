//! What all nodes have in common: their sizes, and the pattern of their edges.
//!
//! Once its input is minimized out, a node's cost-to-go is a quadratic in its *carried* variables: its state, and those
//! inputs of its parent whose moves count. *Positions* are those of the edge's circuit: `v`, then `y`, then the rest.

use std::ops::Range;

use crate::kernel::{Backend, LANES, Strips, Tiles};
use crate::problem::Problem;
use crate::scaling::Scaling;
use crate::solver::layout::Layout;
use crate::solver::limits::{Subject, is_fixed};
use crate::sparse::Eliminator;

pub(in crate::solver) struct Shape {
    pub(super) eliminator: Eliminator,
    pub(super) tiles: Tiles,
    pub(super) states: usize,
    pub(super) inputs: usize,
    pub(super) unknowns: usize,
    pub(super) fixed_inputs: Vec<usize>,
    /// The positions of the carried variables.
    pub(super) carried: Vec<usize>,
    /// By position.
    pub(super) is_carried: Vec<bool>,
    /// For an edge that gives the state outright, the derivative of the carried variables by `v`.
    pub(super) strips: Option<Strips>,
    /// For each four rows of `Q`, how many of their vectors are read.
    pub(super) reaches: Vec<usize>,
    /// Of the edge's unknowns.
    pub(super) sizes: Vec<f64>,
}

impl Shape {
    pub fn new(
        eliminator: Eliminator,
        problem: &Problem,
        layout: &Layout,
        scaling: &Scaling,
        backend: Backend,
    ) -> Self {
        let (states, inputs, unknowns) = (problem.states.len(), problem.inputs.len(), layout.edge.unknowns.len());
        let (links, system) = (states + inputs, eliminator.system());
        let counts_moves = |&input: &usize| {
            problem.inputs[input].move_penalty > 0.0
                || layout.terminal.remembered.contains(&input)
                || layout.limits.iter().any(|it| it.subject == Subject::Move(input))
        };
        let moved = (0..inputs).filter(counts_moves).map(|input| states + input);
        let carried: Vec<_> = (links + unknowns - states..links + unknowns).chain(moved).collect();
        let mut is_carried = vec![false; eliminator.shared().len];
        carried.iter().for_each(|&position| is_carried[position] = true);
        // With an even stride, the rows of a tile would crowd into few sets of the cache.
        let (tiles, width) = (Tiles { backend, stride: links.div_ceil(LANES) | 1 }, carried.len().div_ceil(LANES));
        let strips = (system.is_direct() && system.rows.len() == states).then(|| {
            let mut columns = vec![Vec::new(); links];
            for (state, row) in system.rows.iter().enumerate() {
                row.iter().for_each(|&(column, field)| columns[column].push((state, field)));
            }
            (states..carried.len()).for_each(|k| columns[carried[k]].push((k, system.one)));
            Strips::new(tiles, carried.len(), &columns, system.zero)
        });
        Self {
            tiles,
            reaches: strips.as_ref().map_or(vec![width; width], Strips::reaches),
            states,
            inputs,
            unknowns,
            fixed_inputs: (0..inputs).filter(|&input| is_fixed(problem.inputs[input].limits)).collect(),
            carried,
            is_carried,
            strips,
            sizes: layout.edge.unknowns.iter().map(|unknown| unknown.size(scaling)).collect(),
            eliminator,
        }
    }

    #[inline]
    pub(super) fn links(&self) -> usize {
        self.states + self.inputs
    }

    /// The positions of the edge's unknowns, and of the state at their end.
    #[inline]
    pub(super) fn edge(&self) -> Range<usize> {
        self.links()..self.links() + self.unknowns
    }

    #[inline]
    pub(super) fn state(&self) -> Range<usize> {
        self.edge().end - self.states..self.edge().end
    }

    /// Those of the other unknowns.
    #[inline]
    pub(super) fn inner(&self) -> Range<usize> {
        self.links()..self.state().start
    }

    /// The numbers in a row of a matrix.
    #[inline]
    pub(super) fn row_len(&self) -> usize {
        self.tiles.stride * LANES
    }

    #[inline]
    pub(super) fn packed_len(&self) -> usize {
        self.strips.as_ref().map_or(0, Strips::len)
    }

    #[inline]
    pub(super) fn link_vectors(&self) -> usize {
        self.links().div_ceil(LANES)
    }

    #[inline]
    pub(super) fn carried_vectors(&self) -> usize {
        self.carried.len().div_ceil(LANES)
    }

    /// The vectors in a matrix of so many rows, in whole tiles.
    #[inline]
    pub(super) fn matrix_len(&self, rows: usize) -> usize {
        rows.next_multiple_of(LANES) * self.tiles.stride
    }

    /// A node has its cost-to-go, its gain, the slope by its drift, and the factors of its curvature by its input.
    #[inline]
    pub(super) fn matrices_len(&self) -> usize {
        self.matrix_len(self.links())
            + self.matrix_len(self.inputs)
            + self.carried_vectors()
            + (self.inputs * self.inputs).div_ceil(LANES)
    }

    /// A node has the slope of its cost-to-go, and then its *offsets*: the input's change while the carried variables
    /// stand still, the slope by its state, and that by its edge's other unknowns.
    #[inline]
    pub(super) fn vectors_len(&self) -> usize {
        self.links() + self.inputs + self.unknowns
    }

    /// The numbers that a node has beside those in the tables.
    pub fn numbers_per_node(&self) -> usize {
        LANES * (self.matrices_len() + self.packed_len()) + self.vectors_len()
    }

    /// About the multiplications in one node's Riccati step.
    pub fn work_per_node(&self) -> usize {
        2 * self.eliminator.shared().forward.len() * self.links()
    }
}
