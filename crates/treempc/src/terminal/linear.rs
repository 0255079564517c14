//! Riccati and Lyapunov equations in discrete time. Each iteration doubles the horizon that it has summed.

use nalgebra::{DMatrix, DVector, SymmetricEigen};

use crate::algebra::{Factors, cross, is_large};

pub(super) type Matrix = DMatrix<f64>;
pub(super) type Vector = DVector<f64>;

const MOST_DOUBLINGS: usize = 60;
/// A closed loop counts as stable below this spectral radius, since one at 1 may be computed just under it.
pub(super) const STABLE: f64 = 1.0 - 1e-9;

pub(super) fn from_rows(rows: &[Vec<f64>]) -> Matrix {
    Matrix::from_fn(rows.len(), rows.first().map_or(0, Vec::len), |i, j| rows[i][j])
}

pub(super) fn to_rows(matrix: &Matrix) -> Vec<Vec<f64>> {
    matrix.row_iter().map(|row| row.iter().copied().collect()).collect()
}

pub(crate) fn lower_triangle(matrix: &Matrix) -> impl Iterator<Item = f64> {
    (0..matrix.nrows()).flat_map(move |row| (0..=row).map(move |column| matrix[(row, column)]))
}

pub(super) fn is_finite(matrix: &Matrix) -> bool {
    matrix.iter().all(|entry| entry.is_finite())
}

pub(super) fn symmetric(matrix: Matrix) -> Matrix {
    (&matrix + matrix.transpose()) * 0.5
}

/// `mapᵀ · form · map`.
pub(super) fn congruence(form: &Matrix, map: &Matrix) -> Matrix {
    map.transpose() * form * map
}

/// Orthonormal columns `l` with `lᵀ matrix = 0`, to within the share `tolerance` of the matrix's largest entry.
pub(super) fn left_null_space(matrix: &Matrix, tolerance: f64) -> Matrix {
    // Columns of zeros make the thin decomposition a whole one.
    let (rows, least) = (matrix.nrows(), tolerance * matrix.amax().max(1.0));
    if is_large(rows) && has_full_rank(matrix, least) {
        return Matrix::zeros(rows, 0);
    }
    let wide = matrix.clone().resize_horizontally(matrix.ncols().max(rows), 0.0);
    let found =
        wide.try_svd(true, false, f64::EPSILON, 1000 * rows).and_then(|svd| Some((svd.u?, svd.singular_values)));
    let Some((vectors, values)) = found else { return Matrix::zeros(rows, 0) };
    vectors.select_columns(&(0..rows).filter(|&k| values[k] <= least).collect::<Vec<_>>())
}

/// Whether all singular values are plainly above `least`. That is the usual case, and far cheaper to tell than they are.
fn has_full_rank(matrix: &Matrix, least: f64) -> bool {
    let square = matrix * matrix.transpose();
    let rounding = 1e-14 * square.trace();
    (square - Matrix::identity(matrix.nrows(), matrix.nrows()) * (rounding + least * least)).cholesky().is_some()
}

/// Of a symmetric matrix. They are NaN if it is not finite.
pub(super) fn eigen(matrix: &Matrix) -> SymmetricEigen<f64, nalgebra::Dyn> {
    let size = matrix.nrows();
    let found = (size > 0 && is_finite(matrix)).then(|| matrix.clone().try_symmetric_eigen(f64::EPSILON, 1000 * size));
    found.flatten().unwrap_or_else(|| SymmetricEigen {
        eigenvalues: nalgebra::DVector::repeat(size, f64::NAN),
        eigenvectors: Matrix::identity(size, size),
    })
}

/// As those of [`eigen`], without the work for the vectors.
pub(super) fn eigenvalues(matrix: &Matrix) -> Vector {
    match is_large(matrix.nrows()) && is_finite(matrix) {
        true => matrix.symmetric_eigenvalues(),
        false => eigen(matrix).eigenvalues,
    }
}

pub(super) fn spectral_norm(matrix: &Matrix) -> f64 {
    eigenvalues(&cross(matrix, matrix)).max().sqrt()
}

/// By Gelfand's formula, which unlike an eigenvalue iteration cannot fail to converge.
pub(crate) fn spectral_radius(matrix: &Matrix) -> f64 {
    spectral_radius_above(matrix, 0.0)
}

/// The spectral radius, or `floor` if that is larger, which the first few powers often show.
pub(crate) fn spectral_radius_above(matrix: &Matrix, floor: f64) -> f64 {
    let (mut power, mut logarithm, mut weight) = (matrix.clone(), 0.0, 1.0);
    for _ in 0..45 {
        let size = power.amax();
        if !size.is_normal() {
            return if size < 1.0 { floor } else { f64::INFINITY };
        }
        // No eigenvalue of a power is larger than a row's sum.
        if floor > 0.0 && logarithm + weight * (size * matrix.nrows() as f64).ln() < floor.ln() && is_finite(&power) {
            return floor;
        }
        power /= size;
        (power, logarithm, weight) = (&power * &power, logarithm + weight * size.ln(), weight / 2.0);
    }
    logarithm.exp().max(floor)
}

/// Whether `change` is rounding beside the positive semidefinite `sum`, in any units.
pub(super) fn is_negligible(change: &Matrix, sum: &Matrix) -> bool {
    (0..sum.nrows()).all(|k| change[(k, k)].abs() <= 1e-14 * sum[(k, k)])
}

/// `P` with `Aᵀ P A − P + W = 0`, for a stable `A`.
pub(super) fn lyapunov(a: &Matrix, w: &Matrix) -> Matrix {
    let (mut power, mut sum) = (a.clone(), w.clone());
    for _ in 0..MOST_DOUBLINGS {
        let later = cross(&power, &sum) * &power;
        sum += &later;
        if is_negligible(&later, &sum) {
            break;
        }
        power = &power * &power;
    }
    symmetric(sum)
}

/// The gain of the linear-quadratic regulator, by the structure-preserving doubling algorithm.
pub(super) fn lqr(a: &Matrix, b: &Matrix, q: &Matrix, r: &Matrix) -> Option<Matrix> {
    let identity = Matrix::identity(a.nrows(), a.nrows());
    let (mut power, mut reach, mut cost) = (a.clone(), b * r.clone().cholesky()?.solve(&b.transpose()), q.clone());
    for _ in 0..MOST_DOUBLINGS {
        let coupling = Factors::new(&identity + &reach * &cost);
        let (damped, spread) = (coupling.solve(&power)?, coupling.solve(&reach)?);
        let later = symmetric(cross(&power, &cost) * &damped);
        reach += symmetric(&power * spread * power.transpose());
        (power, cost) = (power * damped, cost + &later);
        if is_negligible(&later, &cost) && is_finite(&cost) {
            return Some((r + b.tr_mul(&cost) * b).cholesky()?.solve(&(b.tr_mul(&cost) * a)));
        }
    }
    None
}

/// `M` such that `e = M z` maps the unit ball onto `eᵀ shape e ≤ 1`.
pub(super) fn from_unit_ball(shape: &Matrix) -> Option<Matrix> {
    let identity = Matrix::identity(shape.nrows(), shape.nrows());
    shape.clone().cholesky()?.l().transpose().solve_upper_triangular(&identity).filter(is_finite)
}

/// `eᵀ form e` for each column `e`.
pub(super) fn quadratic(form: &Matrix, columns: &Matrix) -> Vec<f64> {
    (form * columns).column_iter().zip(columns.column_iter()).map(|(image, column)| image.dot(&column)).collect()
}

/// The least, over all points, of the largest `eᵀ shape e` about these centres. The ellipsoids overlap if it is below 1.
///
/// It is found by shifting weight to those that are farthest.
pub(super) fn least_common_level(ellipsoids: &[(Vector, Matrix)]) -> f64 {
    let (mut weights, mut least) = (vec![1.0; ellipsoids.len()], f64::INFINITY);
    for _ in 0..300 {
        let weighted = || ellipsoids.iter().zip(&weights).map(|((centre, shape), &weight)| (centre, shape * weight));
        let Some(sum) = weighted().map(|(_, shape)| shape).sum::<Matrix>().cholesky() else { break };
        let point = sum.solve(&weighted().map(|(centre, shape)| shape * centre).sum::<Vector>());
        let levels: Vec<_> =
            ellipsoids.iter().map(|(centre, shape)| (shape * (&point - centre)).dot(&(&point - centre))).collect();
        let largest = levels.iter().copied().fold(0.0, f64::max);
        least = least.min(largest);
        let total: f64 = weights.iter().sum();
        // No point is below the weighted mean at this one.
        let floor = weights.iter().zip(&levels).map(|(weight, level)| weight * level).sum::<f64>() / total;
        if is_large(point.len()) && least <= 1.002 * floor && (least < 1.0 || floor >= 1.0) {
            break;
        }
        weights
            .iter_mut()
            .zip(levels)
            .for_each(|(weight, level)| *weight *= (0.5 + (level / largest).max(0.0)) / total);
    }
    least
}
