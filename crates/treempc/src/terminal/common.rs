//! One gain, and one ellipsoid, for all realizations of a fully branched tree.

use super::law::Linearized;
use super::linear::{
    Matrix, STABLE, eigen, from_unit_ball, is_finite, is_negligible, spectral_radius_above, symmetric,
};
use crate::algebra::{cross, inverse, is_large};

const MOST_RICCATI_STEPS: usize = 2000;
const MOST_DESCENT_STEPS: usize = 1500;
/// The descent of a large plant ends when the pace of so many steps would not get it anywhere in those that are left.
const STRETCH: usize = 25;
/// The power of the singular values whose sum stands in for the largest of them.
const SHARPNESS: i32 = 200;

/// The result of the probability-weighted Riccati iteration, improved until all closed loops contract one
/// ellipsoid if that can be reached. It may stabilize only some of them.
pub(super) fn gain(plants: &[Linearized]) -> Matrix {
    let (gain, cost) = weighted_riccati(plants);
    let improved = contract(plants, gain.clone(), &cost, true).map(|(gain, _)| gain);
    improved.unwrap_or(gain)
}

/// A shape near `start` whose ellipsoids every linearized closed loop maps into their own interior.
pub(super) fn shape(plants: &[Linearized], gain: &Matrix, start: &Matrix) -> Option<Matrix> {
    contract(plants, gain.clone(), start, false).map(|(_, shape)| shape)
}

fn weighted_riccati(plants: &[Linearized]) -> (Matrix, Matrix) {
    let mean = |term: &dyn Fn(&Linearized) -> Matrix| plants.iter().map(|each| term(each) * each.probability).sum();
    let (mut gain, mut cost): (_, Matrix) = (plants[0].b.transpose() * 0.0, mean(&|plant| plant.q.clone()));
    let limit = 1e12 * cost.amax();
    for _ in 0..MOST_RICCATI_STEPS {
        let curvature: Matrix = mean(&|plant| &plant.r + plant.b.tr_mul(&cost) * &plant.b);
        let Some(factors) = curvature.cholesky() else { break };
        gain = factors.solve(&mean(&|plant| plant.b.tr_mul(&cost) * &plant.a));
        let next = symmetric(mean(&|plant| {
            let closed_loop = plant.closed_loop(&gain);
            plant.decrease(&gain) + cross(&closed_loop, &cost) * closed_loop
        }));
        let change = &next - std::mem::replace(&mut cost, next.clone());
        if is_negligible(&change, &cost) || cost.amax() > limit {
            break;
        }
    }
    (gain, cost)
}

/// Descends on the closed loops' largest norm, over the shape and optionally the gain.
pub(super) fn contract(
    plants: &[Linearized],
    gain: Matrix,
    start: &Matrix,
    is_gain_free: bool,
) -> Option<(Matrix, Matrix)> {
    let mut here = Candidate::new(plants, gain, from_unit_ball(start)?)?;
    let (mut length, mut earlier) = (0.1, f64::INFINITY);
    for step in 0..MOST_DESCENT_STEPS {
        // No norm is below the spectral radius; going half of the way there leaves room for the nonlinear terms.
        let floor = 2.0 * here.norm - 1.0;
        let is_slow = |plant: &Linearized| spectral_radius_above(&plant.closed_loop(&here.gain), floor) > floor;
        if length < 1e-9 || (here.norm < STABLE && plants.iter().any(is_slow)) {
            break;
        }
        if is_large(start.nrows()) && step % STRETCH == 0 {
            let pace = (std::mem::replace(&mut earlier, here.smooth_norm) - here.smooth_norm) / STRETCH as f64;
            if pace * ((MOST_DESCENT_STEPS - step) as f64) < (here.norm - STABLE).abs() {
                break;
            }
        }
        let identity = Matrix::identity(start.nrows(), start.nrows());
        let gain = &here.gain + &here.gain_descent * if is_gain_free { length } else { 0.0 };
        match Candidate::new(plants, gain, &here.basis * (identity + &here.basis_descent * length)) {
            Some(next) if next.smooth_norm < here.smooth_norm => (here, length) = (next, (1.5 * length).min(0.5)),
            _ => length *= 0.4,
        }
    }
    let inverse = inverse(here.basis)?;
    (here.norm < STABLE).then(|| (here.gain, cross(&inverse, &inverse)))
}

/// A gain, and coordinates `e = basis · z` in which the ellipsoid is a ball.
struct Candidate {
    gain: Matrix,
    basis: Matrix,
    norm: f64,
    smooth_norm: f64,
    gain_descent: Matrix,
    basis_descent: Matrix,
}

impl Candidate {
    fn new(plants: &[Linearized], gain: Matrix, basis: Matrix) -> Option<Self> {
        let inverse = inverse(basis.clone()).filter(is_finite)?;
        let loops: Vec<_> = plants.iter().map(|plant| &inverse * plant.closed_loop(&gain) * &basis).collect();
        let spectra: Vec<_> = loops.iter().map(|each| eigen(&cross(each, each))).collect();
        let largest = spectra.iter().map(|each| each.eigenvalues.max()).fold(f64::MIN_POSITIVE, f64::max);
        let (mut total, mut basis_descent, mut pull) = (0.0, &basis * 0.0, &gain * 0.0);
        let mut authority = Matrix::zeros(gain.nrows(), gain.nrows());
        for ((plant, closed_loop), mut spectrum) in plants.iter().zip(&loops).zip(spectra) {
            spectrum.eigenvalues.apply(|square| *square = (*square / largest).powi(SHARPNESS / 2 - 1));
            let (slope, input) = (closed_loop * spectrum.recompose() / largest, &inverse * &plant.b);
            total += slope.dot(closed_loop);
            basis_descent += &slope * closed_loop.transpose() - cross(closed_loop, &slope);
            pull += input.tr_mul(&slope) * largest;
            authority += input.tr_mul(&input) * plant.probability;
        }
        authority.set_diagonal(&authority.diagonal().map(|entry| entry * (1.0 + 1e-9) + f64::MIN_POSITIVE));
        let gain_descent = authority.cholesky()?.solve(&pull) * inverse / total;
        let (norm, basis_descent) = (largest.sqrt(), basis_descent / total);
        let smooth_norm = norm * total.powf(1.0 / f64::from(SHARPNESS));
        Some(Self { gain, basis, norm, smooth_norm, gain_descent, basis_descent })
            .filter(|candidate| !candidate.smooth_norm.is_nan())
    }
}
