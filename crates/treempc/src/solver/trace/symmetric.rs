//! Factors a symmetric matrix without pivoting, so that the pivots tell whether it is positive definite.

use crate::expr::{Matrix, Routine, Sym};

const LARGEST_UNROLLED: usize = 12;

/// The diagonal holds the reciprocals of the pivots. A small matrix is `L D Lᵀ`, with `L` below the diagonal;
/// a large one is the result of [`Routine::Factor`].
pub(super) struct SymmetricFactors<'t> {
    size: usize,
    pub entries: Vec<Sym<'t>>,
}

impl<'t> SymmetricFactors<'t> {
    pub fn new(matrix: &Matrix<'t>) -> Self {
        let (tracer, size) = (matrix.tracer, matrix.rows);
        if size > LARGEST_UNROLLED {
            return Self {
                size,
                entries: tracer.call(Routine::Factor { size, pivoting: false }, [&matrix.entries, &[]]),
            };
        }
        let (mut rest, mut factors) = (matrix.clone(), Matrix::zeros(tracer, size, size));
        for k in 0..size {
            factors[(k, k)] = 1.0 / rest[(k, k)];
            for i in k + 1..size {
                factors[(i, k)] = rest[(i, k)] * factors[(k, k)];
                for j in k + 1..=i {
                    rest[(i, j)] = rest[(i, j)] - factors[(i, k)] * rest[(j, k)];
                }
            }
        }
        Self { size, entries: factors.entries }
    }

    pub fn inverse_pivot(&self, k: usize) -> Sym<'t> {
        self.entries[k * self.size + k]
    }

    /// `X` with `matrix · X + right = 0`.
    pub fn solve(&self, right: &Matrix<'t>) -> Matrix<'t> {
        let (tracer, size) = (right.tracer, self.size);
        let mut solved = right.map(|entry| -entry);
        let columns: Vec<_> = (0..right.columns).filter(|&j| (0..size).any(|i| !right[(i, j)].is_zero())).collect();
        if size > LARGEST_UNROLLED && !columns.is_empty() {
            let packed = Matrix::from_fn(tracer, size, columns.len(), |i, j| solved[(i, columns[j])]);
            let routine = Routine::Solve { size, columns: columns.len(), transposed: false };
            for (k, entry) in tracer.call(routine, [&self.entries, &packed.entries]).into_iter().enumerate() {
                solved[(k / columns.len(), columns[k % columns.len()])] = entry;
            }
            return solved;
        }
        let below = |i: usize, k: usize| self.entries[i * size + k];
        for j in columns {
            for i in 0..size {
                solved[(i, j)] = (0..i).fold(solved[(i, j)], |sum, k| sum - below(i, k) * solved[(k, j)]);
            }
            for i in (0..size).rev() {
                let scaled = solved[(i, j)] * self.inverse_pivot(i);
                solved[(i, j)] = (i + 1..size).fold(scaled, |sum, k| sum - below(k, i) * solved[(k, j)]);
            }
        }
        solved
    }
}
