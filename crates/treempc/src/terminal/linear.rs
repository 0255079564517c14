//! Riccati and Lyapunov equations in discrete time. Each iteration doubles the horizon that it has summed.

use nalgebra::{DMatrix, SymmetricEigen};

pub(super) type Matrix = DMatrix<f64>;

const MOST_DOUBLINGS: usize = 60;
/// A closed loop counts as stable below this spectral radius, since one at 1 may be computed just under it.
pub(super) const STABLE: f64 = 1.0 - 1e-9;

pub(super) fn from_rows(rows: &[Vec<f64>]) -> Matrix {
    Matrix::from_fn(rows.len(), rows.first().map_or(0, Vec::len), |i, j| rows[i][j])
}

pub(super) fn to_rows(matrix: &Matrix) -> Vec<Vec<f64>> {
    matrix.row_iter().map(|row| row.iter().copied().collect()).collect()
}

pub(super) fn is_finite(matrix: &Matrix) -> bool {
    matrix.iter().all(|entry| entry.is_finite())
}

pub(super) fn symmetric(matrix: Matrix) -> Matrix {
    (&matrix + matrix.transpose()) * 0.5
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

pub(super) fn spectral_norm(matrix: &Matrix) -> f64 {
    eigen(&matrix.tr_mul(matrix)).eigenvalues.max().sqrt()
}

/// By Gelfand's formula, which unlike an eigenvalue iteration cannot fail to converge.
pub(crate) fn spectral_radius(matrix: &Matrix) -> f64 {
    let (mut power, mut logarithm, mut weight) = (matrix.clone(), 0.0, 1.0);
    for _ in 0..45 {
        let size = power.amax();
        if !size.is_normal() {
            return if size < 1.0 { 0.0 } else { f64::INFINITY };
        }
        power /= size;
        (power, logarithm, weight) = (&power * &power, logarithm + weight * size.ln(), weight / 2.0);
    }
    logarithm.exp()
}

/// Whether `change` is rounding beside the positive semidefinite `sum`, in any units.
pub(super) fn is_negligible(change: &Matrix, sum: &Matrix) -> bool {
    (0..sum.nrows()).all(|k| change[(k, k)].abs() <= 1e-14 * sum[(k, k)])
}

/// `P` with `Aᵀ P A − P + W = 0`, for a stable `A`.
pub(super) fn lyapunov(a: &Matrix, w: &Matrix) -> Matrix {
    let (mut power, mut sum) = (a.clone(), w.clone());
    for _ in 0..MOST_DOUBLINGS {
        let later = power.tr_mul(&sum) * &power;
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
        let coupling = (&identity + &reach * &cost).lu();
        let (damped, spread) = (coupling.solve(&power)?, coupling.solve(&reach)?);
        let later = symmetric(power.tr_mul(&cost) * &damped);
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
