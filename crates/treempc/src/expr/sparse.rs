//! Matrices of symbols that hold only the entries that are not zero.

use std::collections::BTreeMap;
use std::ops::Range;

use super::{Matrix, Sym, Tracer};

/// It has no size of its own. A symmetric one holds its lower triangle.
#[derive(Clone)]
pub(crate) struct Sparse<'t> {
    pub tracer: &'t Tracer,
    entries: BTreeMap<(usize, usize), Sym<'t>>,
}

impl<'t> Sparse<'t> {
    pub fn new(tracer: &'t Tracer) -> Self {
        Self { tracer, entries: BTreeMap::new() }
    }

    pub fn of(tracer: &'t Tracer, entries: impl IntoIterator<Item = (usize, usize, Sym<'t>)>) -> Self {
        let entries = entries.into_iter().filter(|(_, _, value)| !value.is_zero());
        Self { tracer, entries: entries.map(|(row, column, value)| ((row, column), value)).collect() }
    }

    pub fn add(&mut self, row: usize, column: usize, value: Sym<'t>) {
        if !value.is_zero() {
            self.entries.entry((row, column)).and_modify(|sum| *sum += value).or_insert(value);
        }
    }

    /// Adds to the entry of a symmetric matrix, which stands for its mirror image too.
    pub fn add_symmetric(&mut self, row: usize, column: usize, value: Sym<'t>) {
        self.add(row.max(column), row.min(column), value);
    }

    pub fn get(&self, row: usize, column: usize) -> Sym<'t> {
        self.entries.get(&(row, column)).copied().unwrap_or_else(|| self.tracer.zero())
    }

    /// Row after row.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = (usize, usize, Sym<'t>)> + Clone {
        self.entries.iter().map(|(&(row, column), &value)| (row, column, value))
    }

    /// The columns and entries of one row.
    pub fn row(&self, row: usize) -> impl Iterator<Item = (usize, Sym<'t>)> + Clone {
        self.entries.range((row, 0)..(row + 1, 0)).map(|(&(_, column), &value)| (column, value))
    }

    pub fn map(&self, mut change: impl FnMut(Sym<'t>) -> Sym<'t>) -> Self {
        Self::of(self.tracer, self.iter().map(|(row, column, value)| (row, column, change(value))))
    }

    pub fn lower(&self) -> Self {
        Self::of(self.tracer, self.iter().filter(|(row, column, _)| column <= row))
    }

    pub fn block(&self, rows: Range<usize>, columns: Range<usize>) -> Self {
        let inside = self.iter().filter(|(row, column, _)| rows.contains(row) && columns.contains(column));
        Self::of(self.tracer, inside.map(|(row, column, value)| (row - rows.start, column - columns.start, value)))
    }

    /// Entries outside these rows and columns are left out.
    pub fn dense(&self, rows: Range<usize>, columns: Range<usize>) -> Matrix<'t> {
        let mut matrix = Matrix::zeros(self.tracer, rows.len(), columns.len());
        self.block(rows, columns).iter().for_each(|(row, column, value)| matrix[(row, column)] = value);
        matrix
    }

    /// Both triangles of a symmetric matrix.
    pub fn dense_symmetric(&self, size: usize) -> Matrix<'t> {
        self.dense(0..size, 0..size).mirror_lower()
    }

    /// `selfᵀ · vector`, for a matrix of so many columns.
    pub fn transposed_times(&self, vector: &[Sym<'t>], columns: usize) -> Vec<Sym<'t>> {
        let mut by_column: Vec<_> = self.iter().collect();
        // Each sum is then finished before the next begins, which keeps few of them in registers.
        by_column.sort_by_key(|&(_, column, _)| column);
        let mut product = vec![self.tracer.zero(); columns];
        by_column.into_iter().for_each(|(row, column, value)| product[column] += value * vector[row]);
        product
    }
}
