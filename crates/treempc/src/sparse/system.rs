//! The pattern of linearized equations, and the fields that hold their numbers.

use std::ops::Range;

use rustc_hash::FxHashMap;

use crate::expr::{Sparse, Sym};
use crate::kernel::Weights;
use crate::staging::Shelf;

/// Equations in symbols. Row `k` goes with the unknown in column `given + k`.
pub(crate) struct Equations<'a, 't> {
    pub jacobian: &'a Sparse<'t>,
    pub residual: &'a [Sym<'t>],
    /// The number of columns before the unknowns.
    pub given: usize,
    /// The number of rows past the residuals. They come first in a solve, and each gives its unknown outright.
    pub hidden: usize,
    /// Groups of the other rows that can be solved one after the other.
    pub blocks: &'a [Range<usize>],
    /// Rows that are this far apart belong to the same variable of the model.
    pub period: usize,
    /// The typical size of the unknown of each residual.
    pub sizes: Vec<f64>,
    /// For each residual, the unknown in which it is likely to have a sound pivot. No two have the same.
    pub partners: Vec<Option<usize>>,
}

pub(crate) struct System {
    pub given: usize,
    /// For each row, its columns and their fields. A row that gives its unknown outright leaves that out.
    pub rows: Vec<Vec<(usize, usize)>>,
    pub residuals: Range<usize>,
    /// Fields that hold these numbers.
    pub zero: usize,
    pub one: usize,
    /// All of the above lie before this one.
    pub(super) fields: usize,
    pub(super) blocks: Vec<Block>,
    /// The fields of the entries that are the same at every point, and their values.
    pub(super) constants: FxHashMap<usize, f64>,
    pub(super) period: usize,
    pub(super) sizes: Vec<f64>,
    pub(super) partners: Vec<Option<usize>>,
}

pub(super) struct Block {
    pub rows: Range<usize>,
    /// Whether each row gives its unknown from earlier ones.
    pub is_explicit: bool,
}

impl System {
    pub fn new(equations: Equations<'_, '_>, shelf: &mut Shelf) -> Self {
        let Equations { jacobian, residual, given, hidden, blocks, period, sizes, partners } = equations;
        let gives_its_unknown = |row: usize, end: usize| {
            let mut ahead = jacobian.row(row).filter(|(column, _)| (given + row..given + end).contains(column));
            ahead.next().is_some_and(|(column, value)| column == given + row && value.as_constant() == Some(-1.0))
                && ahead.next().is_none()
        };
        let block =
            |rows: Range<usize>| Block { is_explicit: rows.clone().all(|row| gives_its_unknown(row, rows.end)), rows };
        let hidden = residual.len()..residual.len() + hidden;
        let blocks: Vec<_> = [hidden.clone()].into_iter().chain(blocks.iter().cloned()).map(block).collect();

        let [zero, one] = [0.0, 1.0].map(|value| shelf.field_of(jacobian.tracer.constant(value)));
        let residuals = shelf.put_in_a_row(residual);
        let (mut rows, mut constants) = (vec![Vec::new(); hidden.end], FxHashMap::default());
        for (block, row) in blocks.iter().flat_map(|block| block.rows.clone().map(move |row| (block, row))) {
            let entries = jacobian.row(row).filter(|&(column, _)| !block.is_explicit || column != given + row);
            for (column, value) in entries {
                let field = shelf.field_of(value);
                rows[row].push((column, field));
                constants.extend(value.as_constant().map(|number| (field, number)));
            }
        }
        Self { given, rows, constants, residuals, zero, one, fields: shelf.len, blocks, period, sizes, partners }
    }

    /// Whether each residual is the drift of its own unknown.
    pub fn is_direct(&self) -> bool {
        let unknowns = self.given..self.given + self.residuals.len();
        self.factored_blocks().next().is_none() && !self.rows.iter().flatten().any(|(at, _)| unknowns.contains(at))
    }

    pub(super) fn factored_blocks(&self) -> impl Iterator<Item = Range<usize>> {
        self.blocks.iter().filter(|block| !block.is_explicit).map(|block| block.rows.clone())
    }

    /// The entries of `row` inside the block `rows`, with columns that count from the block's first.
    pub(super) fn inside(&self, row: usize, rows: &Range<usize>) -> impl Iterator<Item = (usize, usize)> {
        let columns = self.given + rows.start..self.given + rows.end;
        let first = columns.start;
        self.rows[row].iter().filter(move |(at, _)| columns.contains(at)).map(move |&(at, field)| (at - first, field))
    }

    pub(super) fn is_finite(&self, weights: Weights<'_>) -> bool {
        self.rows.iter().flatten().all(|&(_, field)| weights.get(field).is_finite())
    }
}
