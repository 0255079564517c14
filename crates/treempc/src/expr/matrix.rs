//! Matrices of symbols. Their zeros cost nothing, and large products become calls.

use std::ops::{Index, IndexMut, Range};

use super::{Routine, Sym, Tracer};

/// A product with more multiplications than this runs as a loop, unless most of them are by zero.
const LARGEST_UNROLLED_PRODUCT: usize = 2500;
/// How much faster a loop multiplies than long straight code does.
const LOOP_ADVANTAGE: usize = 4;

#[derive(Clone)]
pub(crate) struct Matrix<'t> {
    pub tracer: &'t Tracer,
    pub rows: usize,
    pub columns: usize,
    /// Row after row.
    pub entries: Vec<Sym<'t>>,
}

impl<'t> Matrix<'t> {
    pub fn from_fn(
        tracer: &'t Tracer,
        rows: usize,
        columns: usize,
        mut entry: impl FnMut(usize, usize) -> Sym<'t>,
    ) -> Self {
        Self { tracer, rows, columns, entries: (0..rows * columns).map(|k| entry(k / columns, k % columns)).collect() }
    }

    pub fn zeros(tracer: &'t Tracer, rows: usize, columns: usize) -> Self {
        Self { tracer, rows, columns, entries: vec![tracer.zero(); rows * columns] }
    }

    pub fn identity(tracer: &'t Tracer, size: usize) -> Self {
        Self::from_fn(tracer, size, size, |i, j| tracer.constant(f64::from(i == j)))
    }

    pub fn column(tracer: &'t Tracer, entries: &[Sym<'t>]) -> Self {
        Self { tracer, rows: entries.len(), columns: 1, entries: entries.to_vec() }
    }

    /// The symmetric matrix whose [`Self::lower`] is `lower`.
    pub fn symmetric(tracer: &'t Tracer, size: usize, lower: &[Sym<'t>]) -> Self {
        Self::from_fn(tracer, size, size, |i, j| lower[i.max(j) * (i.max(j) + 1) / 2 + i.min(j)])
    }

    /// The lower triangle, row after row.
    pub fn lower(&self) -> Vec<Sym<'t>> {
        (0..self.rows).flat_map(|i| &self.row(i)[..=i]).copied().collect()
    }

    /// The rows, columns and entries, zeros included.
    pub fn iter(&self) -> impl Iterator<Item = (usize, usize, Sym<'t>)> {
        self.entries.iter().enumerate().map(|(k, &entry)| (k / self.columns, k % self.columns, entry))
    }

    pub fn mirror_lower(&self) -> Self {
        Self::from_fn(self.tracer, self.rows, self.columns, |i, j| self[(i.max(j), i.min(j))])
    }

    pub fn row(&self, row: usize) -> &[Sym<'t>] {
        &self.entries[row * self.columns..][..self.columns]
    }

    pub fn map(&self, mut change: impl FnMut(Sym<'t>) -> Sym<'t>) -> Self {
        Self { entries: self.entries.iter().map(|&entry| change(entry)).collect(), ..*self }
    }

    pub fn transposed(&self) -> Self {
        Self::from_fn(self.tracer, self.columns, self.rows, |i, j| self[(j, i)])
    }

    pub fn block(&self, rows: Range<usize>, columns: Range<usize>) -> Self {
        Self::from_fn(self.tracer, rows.len(), columns.len(), |i, j| self[(rows.start + i, columns.start + j)])
    }

    /// This matrix on top of `below`.
    pub fn stacked(&self, below: &Self) -> Self {
        Self { rows: self.rows + below.rows, entries: [&self.entries[..], &below.entries].concat(), ..*self }
    }

    /// Adds `block`, with its first entry at (`row`, `column`).
    pub fn add_block(&mut self, row: usize, column: usize, block: &Self) {
        for (k, &entry) in block.entries.iter().enumerate() {
            self[(row + k / block.columns, column + k % block.columns)] += entry;
        }
    }

    pub fn times_vector(&self, vector: &[Sym<'t>]) -> Vec<Sym<'t>> {
        (0..self.rows).map(|i| self.tracer.dot(self.row(i), vector)).collect()
    }

    /// `start + self · vector`.
    pub fn affine(&self, start: &[Sym<'t>], vector: &[Sym<'t>]) -> Vec<Sym<'t>> {
        (0..self.rows).map(|i| self.row(i).iter().zip(vector).fold(start[i], |sum, (&a, &b)| sum + a * b)).collect()
    }

    pub fn times(&self, other: &Self) -> Self {
        Self::zeros(self.tracer, self.rows, other.columns).plus_product(self, other)
    }

    /// `self + left · right`.
    pub fn plus_product(self, left: &Self, right: &Self) -> Self {
        self.accumulate(&left.transposed(), right, false)
    }

    /// `self + leftᵀ · right`, where both terms are known to be symmetric.
    pub fn plus_symmetric_product(self, left: &Self, right: &Self) -> Self {
        self.accumulate(left, right, true).mirror_lower()
    }

    /// `self + mapᵀ · form · map`, for symmetric `self` and `form`.
    pub fn plus_congruence(self, form: &Self, map: &Self) -> Self {
        // In this order, a banded map needs only the lower triangle of the inner product and its band.
        self.plus_symmetric_product(&form.times(map), map)
    }

    /// `self + leftᵀ · right`. The dense terms go to one call if they are many, and the rest is unrolled.
    fn accumulate(mut self, left: &Self, right: &Self, lower: bool) -> Self {
        let zero = self.tracer.zero().id;
        let filled = |matrix: &Self, k| matrix.row(k).iter().filter(|entry| entry.id != zero).count();
        let area = self.rows * self.columns;
        let (mut dense, mut unrolled): (Vec<_>, Vec<_>) =
            (0..left.rows).partition(|&k| filled(left, k) * filled(right, k) * LOOP_ADVANTAGE > area);
        if dense.iter().map(|&k| filled(left, k) * filled(right, k)).sum::<usize>() > LARGEST_UNROLLED_PRODUCT {
            let pick = |matrix: &Self| dense.iter().flat_map(|&k| matrix.row(k)).copied().collect::<Vec<_>>();
            let routine = Routine::Product { rows: self.rows, inner: dense.len(), columns: self.columns, lower };
            let entries = self.tracer.call(routine, [&pick(left), &pick(right)]);
            self.add_block(0, 0, &Self { entries, ..self });
        } else {
            unrolled.append(&mut dense);
        }
        for i in 0..self.rows {
            let terms: Vec<_> = unrolled.iter().copied().filter(|&k| left[(k, i)].id != zero).collect();
            for j in 0..if lower { i + 1 } else { self.columns } {
                for &k in terms.iter().filter(|&&k| right[(k, j)].id != zero) {
                    self[(i, j)] += left[(k, i)] * right[(k, j)];
                }
            }
        }
        self
    }
}

impl<'t> Index<(usize, usize)> for Matrix<'t> {
    type Output = Sym<'t>;
    fn index(&self, (row, column): (usize, usize)) -> &Sym<'t> {
        &self.entries[row * self.columns + column]
    }
}

impl IndexMut<(usize, usize)> for Matrix<'_> {
    fn index_mut(&mut self, (row, column): (usize, usize)) -> &mut Self::Output {
        &mut self.entries[row * self.columns + column]
    }
}
