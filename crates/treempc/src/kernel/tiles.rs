//! Dense linear algebra on one matrix, whose rows are whole vectors. It goes by tiles of four rows and one vector.

use super::vector::{Vector, with_vectors};
use super::{Backend, LANES, Lanes, each_lane};

/// The shape of matrices that are stored by rows, `stride` vectors apart.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tiles {
    pub backend: Backend,
    pub stride: usize,
}

impl Tiles {
    /// `target = factor · sourceᵀ`, for a source of `rows × columns` tiles.
    pub fn transpose(self, source: &[Lanes], [rows, columns]: [usize; 2], factor: f64, target: &mut [Lanes]) {
        #[inline(always)]
        fn transpose<V: Vector>(stride: usize, source: &[Lanes], size: [usize; 2], factor: f64, target: &mut [Lanes]) {
            let factor = V::splat(factor);
            for (row, strip) in source.chunks_exact(LANES * stride).take(size[0]).enumerate() {
                let strip: [_; LANES] = each_lane!(k => &strip[k * stride..][..size[1]]);
                for (column, _) in strip[0].iter().enumerate() {
                    let tile = V::transposed(each_lane!(k => V::load(&strip[k][column]).times(factor)));
                    store_tile(tile, target, stride, column, row);
                }
            }
        }
        with_vectors!(self.backend, transpose(self.stride, source, [rows, columns], factor, target));
    }

    /// Adds `leftᵀ · right`, which must be symmetric, to the lower tiles. Each four rows have a reach: so many of their
    /// vectors, and the diagonal one, are then whole.
    #[inline(always)]
    pub fn update_symmetric(self, matrix: &mut [Lanes], reaches: &[usize], left: &[Lanes], right: &[Lanes]) {
        #[inline(always)]
        fn update<V: Vector>(stride: usize, matrix: &mut [Lanes], reaches: &[usize], left: &[Lanes], right: &[Lanes]) {
            let size = reaches.len();
            assert!(size <= stride && size * LANES * stride <= matrix.len() && left.len() == right.len());
            let (rank, at) = (left.len() / stride, matrix.as_mut_ptr());
            for row in 0..size {
                for (column, &reach) in reaches[..=row].iter().enumerate() {
                    // SAFETY: both tiles are among the `size × size`, and the `rank` rows are whole.
                    unsafe {
                        let (lower, upper) =
                            (at.add(row * LANES * stride + column), at.add(column * LANES * stride + row));
                        let mut tile: [V; LANES] = each_lane!(k => V::load(&*lower.add(k * stride)));
                        for term in 0..rank {
                            let factors = &left.get_unchecked(term * stride + row).0;
                            let vector = V::load(right.get_unchecked(term * stride + column));
                            tile = each_lane!(k => V::splat(factors[k]).times_plus(vector, tile[k]));
                        }
                        if row == column {
                            let mirrored = V::transposed(tile);
                            tile = each_lane!(k => tile[k].up_to_lane(k, mirrored[k]));
                        } else if row < reach {
                            for (k, vector) in V::transposed(tile).into_iter().enumerate() {
                                upper.add(k * stride).write(vector.lanes());
                            }
                        }
                        for (k, vector) in tile.into_iter().enumerate() {
                            lower.add(k * stride).write(vector.lanes());
                        }
                    }
                }
            }
        }
        if !reaches.is_empty() {
            with_vectors!(self.backend, update(self.stride, matrix, reaches, left, right));
        }
    }

    /// `product += matrix · vector`. The lengths of the two say how many tiles take part.
    #[inline(always)]
    pub fn add_product(self, matrix: &[Lanes], vector: &[Lanes], product: &mut [Lanes]) {
        #[inline(always)]
        fn add_product<V: Vector>(stride: usize, matrix: &[Lanes], vector: &[Lanes], product: &mut [Lanes]) {
            for (row, entries) in product.iter_mut().enumerate() {
                let strip: [_; LANES] = each_lane!(k => &matrix[(row * LANES + k) * stride..][..vector.len()]);
                let mut sums = [V::splat(0.0); LANES];
                for (column, factors) in vector.iter().enumerate() {
                    sums = each_lane!(k => V::load(&strip[k][column]).times_plus(V::load(factors), sums[k]));
                }
                *entries = V::totals(sums).plus(V::load(entries)).lanes();
            }
        }
        with_vectors!(self.backend, add_product(self.stride, matrix, vector, product));
    }

    /// As [`Self::add_product`], from the lower and diagonal tiles of a symmetric matrix.
    #[inline(always)]
    pub fn add_symmetric_product(self, matrix: &[Lanes], vector: &[Lanes], product: &mut [Lanes]) {
        #[inline(always)]
        fn multiply<V: Vector>(stride: usize, matrix: &[Lanes], vector: &[Lanes], product: &mut [Lanes]) {
            for (row, own) in vector.iter().enumerate() {
                let strip: [_; LANES] = each_lane!(k => &matrix[(row * LANES + k) * stride..][..=row]);
                let (factors, product) = (each_lane!(k => V::splat(own.0[k])), &mut product[..=row]);
                let mut sums = each_lane!(k => V::load(&strip[k][row]).times(V::load(own)));
                for (column, other) in vector[..row].iter().enumerate() {
                    let tile: [V; LANES] = each_lane!(k => V::load(&strip[k][column]));
                    sums = each_lane!(k => tile[k].times_plus(V::load(other), sums[k]));
                    let first = tile[0].times_plus(factors[0], tile[1].times(factors[1]));
                    let second = tile[2].times_plus(factors[2], tile[3].times(factors[3]));
                    product[column] = first.plus(second).plus(V::load(&product[column])).lanes();
                }
                product[row] = V::totals(sums).plus(V::load(&product[row])).lanes();
            }
        }
        with_vectors!(self.backend, multiply(self.stride, matrix, vector, product));
    }

    /// `product += matrixᵀ · vector`.
    #[inline(always)]
    pub fn add_transposed_product(self, matrix: &[Lanes], vector: &[f64], product: &mut [Lanes]) {
        #[inline(always)]
        fn multiply<V: Vector>(stride: usize, matrix: &[Lanes], vector: &[f64], product: &mut [Lanes]) {
            for (column, entries) in product.iter_mut().enumerate() {
                let mut sum = V::load(entries);
                for (row, &factor) in vector.iter().enumerate() {
                    sum = V::splat(factor).times_plus(V::load(&matrix[row * stride + column]), sum);
                }
                *entries = sum.lanes();
            }
        }
        with_vectors!(self.backend, multiply(self.stride, matrix, vector, product));
    }

    /// `target += factor · source`.
    #[inline(always)]
    pub fn add_multiple(self, factor: f64, source: &[Lanes], target: &mut [Lanes]) {
        #[inline(always)]
        fn add_multiple<V: Vector>(factor: f64, source: &[Lanes], target: &mut [Lanes]) {
            for (target, source) in target.iter_mut().zip(source) {
                *target = V::splat(factor).times_plus(V::load(source), V::load(target)).lanes();
            }
        }
        with_vectors!(self.backend, add_multiple(factor, source, target));
    }

    /// Copies or adds `width` vectors of so many `rows`. Each side comes with its own stride.
    pub fn move_rows(
        self,
        source: (&[Lanes], usize),
        target: (&mut [Lanes], usize),
        [rows, width]: [usize; 2],
        adds: bool,
    ) {
        #[inline(always)]
        fn move_rows<V: Vector>(
            source: (&[Lanes], usize),
            target: (&mut [Lanes], usize),
            size: [usize; 2],
            adds: bool,
        ) {
            for (source, target) in source.0.chunks(source.1).zip(target.0.chunks_mut(target.1)).take(size[0]) {
                for (source, target) in source[..size[1]].iter().zip(target) {
                    // One loop for both, since a plain copy would become a call for each short row.
                    *target = V::load(source).plus(if adds { V::load(target) } else { V::splat(0.0) }).lanes();
                }
            }
        }
        with_vectors!(self.backend, move_rows(source, target, [rows, width], adds));
    }

    /// Turns the lower triangle of `size × size` numbers into `L D Lᵀ`, with the reciprocals of `D` on the diagonal
    /// and `D Lᵀ` above it. There is no pivoting, so that `D` tells whether the matrix is positive definite.
    #[inline(always)]
    pub fn factor_symmetric(self, matrix: &mut [f64], size: usize) {
        #[inline(always)]
        fn factor<V: Vector>(matrix: &mut [f64], size: usize) {
            for k in 0..size {
                let (done, rest) = matrix.split_at_mut((k + 1) * size);
                let pivot_row = &mut done[k * size..];
                pivot_row[k] = 1.0 / pivot_row[k];
                for (i, row) in (k + 1..size).zip(rest.chunks_exact_mut(size)) {
                    pivot_row[i] = row[k];
                    let multiplier = row[k] * pivot_row[k];
                    row[k] = multiplier;
                    if multiplier != 0.0 {
                        for (entry, above) in row[k + 1..=i].iter_mut().zip(&pivot_row[k + 1..=i]) {
                            *entry -= multiplier * above;
                        }
                    }
                }
            }
        }
        with_vectors!(self.backend, factor(matrix, size));
    }

    /// Replaces the first `width` vectors of each of the `size` rows by `−A⁻¹` times them, given the factors of `A`.
    #[inline(always)]
    pub fn solve_symmetric(self, factors: &[f64], size: usize, rows: &mut [Lanes], width: usize) {
        #[inline(always)]
        fn solve<V: Vector>(stride: usize, factors: &[f64], size: usize, rows: &mut [Lanes], width: usize) {
            for i in 0..size {
                let (above, row) = rows.split_at_mut(i * stride);
                for (&factor, earlier) in factors[i * size..][..i].iter().zip(above.chunks_exact(stride)) {
                    for (entry, earlier) in row[..width].iter_mut().zip(earlier) {
                        *entry = V::splat(-factor).times_plus(V::load(earlier), V::load(entry)).lanes();
                    }
                }
            }
            for i in (0..size).rev() {
                let (row, below) = rows[i * stride..].split_at_mut(stride);
                for (&factor, later) in factors[i * size..][i + 1..size].iter().zip(below.chunks_exact(stride)) {
                    for (entry, later) in row[..width].iter_mut().zip(later) {
                        *entry = V::splat(factor).times_plus(V::load(later), V::load(entry)).lanes();
                    }
                }
                for entry in &mut row[..width] {
                    *entry = V::load(entry).times(V::splat(-factors[i * size + i])).lanes();
                }
            }
        }
        if width > 0 {
            with_vectors!(self.backend, solve(self.stride, factors, size, rows, width));
        }
    }
}

#[inline(always)]
fn store_tile<V: Vector>(tile: [V; LANES], matrix: &mut [Lanes], stride: usize, row: usize, column: usize) {
    let strip = &mut matrix[row * LANES * stride + column..][..=(LANES - 1) * stride];
    for (k, vector) in tile.into_iter().enumerate() {
        strip[k * stride] = vector.lanes();
    }
}
