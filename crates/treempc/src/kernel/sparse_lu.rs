//! Sparse LU factors whose pivots and fill are fixed beforehand. Each lane has its own matrix.

use std::ops::Range;

use super::vector::{Vector, with_vectors};
use super::{Backend, Lanes};

/// One row, in the order of the pivots. Columns are numbered by their pivots too.
#[derive(Clone, Debug)]
pub(crate) struct PivotRow {
    /// The columns of the matrix's own entries, and their fields.
    pub entries: Vec<(u32, u32)>,
    /// The columns of `L`, rising, and those of `U` past the pivot.
    pub lower: Vec<u32>,
    pub upper: Vec<u32>,
    /// The first field of its factors: `−L`, then `−1` over the pivot, then `−U` over the pivot.
    pub first: usize,
    /// The typical size of the pivot's unknown.
    pub size: f64,
}

impl PivotRow {
    pub fn pivot_field(&self) -> usize {
        self.first + self.lower.len()
    }

    pub fn upper_fields(&self) -> Range<usize> {
        self.pivot_field() + 1..self.pivot_field() + 1 + self.upper.len()
    }
}

/// Writes the factors to their fields. Gives the largest ratio of an entry of `U` to its pivot, in units of the sizes:
/// where that is large or infinite, other pivots are needed. `work` has an entry for each row, and stays zero.
pub(crate) fn factor_sparse(backend: Backend, rows: &[PivotRow], fields: &mut [Lanes], work: &mut [Lanes]) -> Lanes {
    #[inline(always)]
    fn factor<V: Vector>(rows: &[PivotRow], fields: &mut [Lanes], work: &mut [Lanes]) -> Lanes {
        let (mut growth, zero) = (V::splat(0.0), Lanes::default());
        for (k, row) in rows.iter().enumerate() {
            for &(column, field) in &row.entries {
                work[column as usize] = fields[field as usize];
            }
            for (field, &column) in (row.first..).zip(&row.lower) {
                let (above, entry) = (&rows[column as usize], V::load(&work[column as usize]));
                work[column as usize] = zero;
                fields[field] = entry.times(V::load(&fields[above.pivot_field()])).lanes();
                for (&column, factor) in above.upper.iter().zip(&fields[above.upper_fields()]) {
                    let target = &mut work[column as usize];
                    *target = entry.times_plus(V::load(factor), V::load(target)).lanes();
                }
            }
            let reciprocal = V::splat(-1.0).over(V::load(&work[k]));
            (fields[row.pivot_field()], work[k]) = (reciprocal.lanes(), zero);
            // A tiny multiple of the reciprocal shows a pivot of zero in a row that has nothing else.
            let mut largest = reciprocal.times(V::splat(1e-150)).magnitude_or(V::splat(0.0));
            for (&column, factor) in row.upper.iter().zip(&mut fields[row.upper_fields()]) {
                let ratio = V::load(&work[column as usize]).times(reciprocal);
                (*factor, work[column as usize]) = (ratio.lanes(), zero);
                largest = ratio.times(V::splat(rows[column as usize].size)).magnitude_or(largest);
            }
            growth = largest.over(V::splat(row.size)).magnitude_or(growth);
        }
        growth.lanes()
    }
    with_vectors!(backend, factor(rows, fields, work))
}
