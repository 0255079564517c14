//! Dense linear algebra in which each lane has its own matrix. Matrices are stored by rows.

use super::{LANES, Lanes, each_lane};

/// A tile of sums, with one row of each operand, fills the 16 vector registers.
const TILE_ROWS: usize = 4;
const TILE_COLUMNS: usize = 3;
/// The diagonal entry stays the pivot while it is this share of the largest, since swaps go lane by lane.
const PIVOT_THRESHOLD: f64 = 0.1;

/// A matrix and the length of its rows.
type Rows<'a> = (&'a [Lanes], usize);

/// `result = leftᵀ · right`; with `lower`, only the tiles that reach the lower triangle.
#[inline(always)]
pub(super) fn product<const FUSED: bool>(left: Rows<'_>, right: Rows<'_>, lower: bool, result: &mut [Lanes]) {
    let (rows, columns) = (left.1, right.1);
    if rows < TILE_ROWS || columns < TILE_COLUMNS {
        for k in 0..rows * columns {
            tile::<FUSED, 1, 1>(left, right, k / columns, k % columns, result);
        }
        return;
    }
    // The last tile of a row or column overlaps the one before it.
    for row in (0..rows).step_by(TILE_ROWS).map(|row| row.min(rows - TILE_ROWS)) {
        let end = if lower { columns.min(row + TILE_ROWS) } else { columns };
        for column in (0..end).step_by(TILE_COLUMNS) {
            tile::<FUSED, TILE_ROWS, TILE_COLUMNS>(left, right, row, column.min(columns - TILE_COLUMNS), result);
        }
    }
}

#[inline(always)]
fn tile<const FUSED: bool, const ROWS: usize, const COLUMNS: usize>(
    left: Rows<'_>,
    right: Rows<'_>,
    row: usize,
    column: usize,
    result: &mut [Lanes],
) {
    let mut sums = [[Lanes::default(); COLUMNS]; ROWS];
    for (a, b) in left.0.chunks_exact(left.1).zip(right.0.chunks_exact(right.1)) {
        let (a, b) = (&a[row..row + ROWS], &b[column..column + COLUMNS]);
        for i in 0..ROWS {
            for j in 0..COLUMNS {
                sums[i][j] = a[i].mul_add::<FUSED>(b[j], sums[i][j]);
            }
        }
    }
    for (i, sums) in sums.iter().enumerate() {
        result[(row + i) * right.1 + column..][..COLUMNS].copy_from_slice(sums);
    }
}

/// Turns a matrix, and `size` entries after it, into the result of [`crate::expr::Routine::Factor`].
#[inline(always)]
pub(super) fn factor<const FUSED: bool>(entries: &mut [Lanes], size: usize, pivoting: bool) {
    let (matrix, swaps) = entries.split_at_mut(size * size);
    for k in 0..size {
        swaps[k] = if pivoting { choose_pivots(matrix, size, k) } else { Lanes::splat(k as f64) };
        swap_rows(matrix, size, k, swaps[k]);
        let (done, rest) = matrix.split_at_mut((k + 1) * size);
        let (pivot, pivot_row) = done[k * size + k..].split_at_mut(1);
        pivot[0] = Lanes::splat(1.0).zip(pivot[0], |one, pivot| one / pivot);
        for row in rest.chunks_exact_mut(size) {
            if !row[k].is_zero() {
                row[k] = row[k].zip(pivot[0], |entry, reciprocal| entry * reciprocal);
                let multiplier = row[k].negated();
                for (entry, &above) in row[k + 1..].iter_mut().zip(&*pivot_row) {
                    *entry = multiplier.mul_add::<FUSED>(above, *entry);
                }
            }
        }
    }
}

#[inline(always)]
fn choose_pivots(matrix: &[Lanes], size: usize, k: usize) -> Lanes {
    let mut largest: [f64; LANES] = each_lane!(lane => matrix[k * size + k].0[lane].abs() / PIVOT_THRESHOLD);
    let mut rows = [k as f64; LANES];
    for row in k + 1..size {
        let entry = matrix[row * size + k].0;
        rows = each_lane!(lane => if entry[lane].abs() > largest[lane] { row as f64 } else { rows[lane] });
        largest = each_lane!(lane => if entry[lane].abs() > largest[lane] { entry[lane].abs() } else { largest[lane] });
    }
    Lanes(rows)
}

#[inline(always)]
fn swap_rows(matrix: &mut [Lanes], columns: usize, row: usize, with: Lanes) {
    if with == Lanes::splat(row as f64) {
        return;
    }
    for (lane, other) in with.0.into_iter().enumerate().filter(|&(_, other)| other > row as f64) {
        let (upper, lower) = matrix.split_at_mut(other as usize * columns);
        for (a, b) in upper[row * columns..][..columns].iter_mut().zip(lower) {
            std::mem::swap(&mut a.0[lane], &mut b.0[lane]);
        }
    }
}

/// Replaces `right` by `A⁻¹ right`, or `A⁻ᵀ right`, given the result of [`factor`] on `A`.
#[inline(always)]
pub(super) fn solve<const FUSED: bool>(
    factors: &[Lanes],
    size: usize,
    transposed: bool,
    right: &mut [Lanes],
    columns: usize,
) {
    let (matrix, swaps) = factors.split_at(size * size);
    if !transposed {
        (0..size).for_each(|k| swap_rows(right, columns, k, swaps[k]));
    }
    let mut column = 0;
    while column < columns {
        let triangles = Triangles { matrix, size, transposed, columns, column };
        column += match columns - column {
            8.. => triangles.substitute::<FUSED, 8>(right),
            4.. => triangles.substitute::<FUSED, 4>(right),
            2.. => triangles.substitute::<FUSED, 2>(right),
            _ => triangles.substitute::<FUSED, 1>(right),
        };
    }
    if transposed {
        (0..size).rev().for_each(|k| swap_rows(right, columns, k, swaps[k]));
    }
}

/// The two triangular solves for the right-hand sides from `column` on.
struct Triangles<'a> {
    matrix: &'a [Lanes],
    size: usize,
    transposed: bool,
    columns: usize,
    column: usize,
}

impl Triangles<'_> {
    /// Solves for `WIDTH` columns, and gives that number.
    #[inline(always)]
    fn substitute<const FUSED: bool, const WIDTH: usize>(&self, right: &mut [Lanes]) -> usize {
        for row in 0..self.size {
            self.eliminate::<FUSED, WIDTH>(right, row, 0..row, self.transposed);
        }
        for row in (0..self.size).rev() {
            self.eliminate::<FUSED, WIDTH>(right, row, row + 1..self.size, !self.transposed);
        }
        WIDTH
    }

    #[inline(always)]
    fn eliminate<const FUSED: bool, const WIDTH: usize>(
        &self,
        right: &mut [Lanes],
        row: usize,
        known: std::ops::Range<usize>,
        has_pivot: bool,
    ) {
        let (first, stride) = if self.transposed { (row, self.size) } else { (row * self.size, 1) };
        let at = |row: usize| row * self.columns + self.column..row * self.columns + self.column + WIDTH;
        let mut sums = [Lanes::default(); WIDTH];
        sums.copy_from_slice(&right[at(row)]);
        for k in known {
            let entry = self.matrix[first + k * stride];
            if WIDTH == 1 || !entry.is_zero() {
                for (sum, &solved) in sums.iter_mut().zip(&right[at(k)]) {
                    *sum = entry.negated().mul_add::<FUSED>(solved, *sum);
                }
            }
        }
        let scale = if has_pivot { self.matrix[row * self.size + row] } else { Lanes::splat(1.0) };
        for (entry, sum) in right[at(row)].iter_mut().zip(sums) {
            *entry = sum.zip(scale, |sum, scale| sum * scale);
        }
    }
}
