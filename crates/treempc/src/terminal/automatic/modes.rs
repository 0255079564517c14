//! The motions that a regulator cannot or need not stop: those that no input reaches, and those that cost nothing.

use super::fault::Fault;
use super::riccati::{Loop, Plant};
use super::sample::{Reduced, Sample};
use crate::dynamics::Tableau;
use crate::terminal::linear::{Matrix, Vector, eigen, left_null_space, spectral_radius_above};

/// A loop of at most this [`Loop::slowness`] has no mode that only the floor under its weight brings to rest.
const BRISK: usize = 13;
/// One that is slower than this takes millions of samples, and does not settle in practice.
const ENDLESS: usize = 25;

/// The sums of states that no input changes to first order. `movable` tells the inputs that are not fixed.
pub(super) fn conserved(balances: &Matrix, movable: impl Fn(usize) -> bool) -> Matrix {
    let states = balances.nrows();
    left_null_space(
        &balances.map_with_location(|_, k, slope| if k < states || movable(k - states) { slope } else { 0.0 }),
        1e-11,
    )
}

/// Whether each such sum belongs to a quantity that is conserved to second order too, as a quaternion's norm is.
pub(super) fn check_conserved(model: &mut Reduced<'_>, sums: &Matrix, is_discrete: bool) -> Result<(), Fault> {
    let is_curved = |sum: &Vector| model.curvature(sum.iter().copied().enumerate()).amax() > 1e-9;
    let curved: Vec<_> = sums.column_iter().map(|sum| sum.into_owned()).filter(is_curved).collect();
    let Some(first) = curved.first() else { return Ok(()) };
    // The midpoint rule conserves each quadratic that the model does. The problem's own integrator may not.
    let rule = Tableau {
        stages: Matrix::repeat(1, 1, if is_discrete { 0.0 } else { 0.5 }),
        weights: Vector::repeat(1, 1.0),
        steps: 1,
    };
    let sample = Sample::new(&model.balances(), &rule).ok_or(Fault::NotSmooth)?;
    let (states, start) = sample.next.shape();
    let [a, b] =
        [(0, states), (states, start - states)].map(|(first, len)| sample.next.columns(first, len).into_owned());
    let plant = Plant { a, b, conserved: sums.clone() };
    let any_law =
        plant.regulate(&Matrix::identity(start, start), 0.0).ok_or_else(|| Fault::OutOfReach(first.clone()))?;
    for sum in curved {
        // The quadratic part that makes up for the sum's change under one law must do so under every other.
        let change = sample.curvature(model, &sum);
        let quadratic = any_law.sum(&any_law.under_law(&change));
        let (by_state, by_input) = plant.input_rows(&change, &quadratic);
        let terms = change.amax() + plant.b.amax() * quadratic.amax();
        if plant.without_conserved(&by_state).amax().max(by_input.amax()) > 1e-5 * terms {
            return Err(Fault::NeedsManoeuvre(sum));
        }
    }
    Ok(())
}

/// Why [`Plant::regulate`] found no law.
pub(super) fn explain(plant: &Plant) -> Fault {
    let (size, decaying) =
        (plant.b.nrows() + plant.b.ncols(), Plant { a: plant.without_conserved(&plant.a), ..plant.clone() });
    decaying.doubling(&Matrix::identity(size, size), 1.0).map_or_else(Fault::OutOfReach, |_| Fault::BetterToMove)
}

/// The mode that the cost is indifferent to, if `best` has one. `slope` is that of the cost-to-go.
pub(super) fn indifferent(
    plant: &Plant,
    weight: &Matrix,
    floor: f64,
    best: &Loop,
    slope: &Vector,
) -> Result<Option<Vector>, Fault> {
    if best.slowness() <= BRISK {
        return Ok(None);
    }
    let mode = best.slowest_mode();
    match plant.regulate(weight, 1e3 * floor) {
        Some(firmer) if firmer.slowness() + 2 > best.slowness() && best.slowness() > ENDLESS => {
            Err(Fault::OutOfReach(mode))
        }
        Some(firmer) if firmer.slowness() + 2 > best.slowness() => Ok(None),
        _ if slope.dot(&mode).abs() > 1e-4 * slope.amax().max(1e-4) => Err(Fault::BetterToDrift(mode)),
        _ => Ok(Some(mode)),
    }
}

/// Whether the cost sees each mode that grows. `magnitude` is the weight with its eigenvalues made positive.
pub(super) fn check_detectable(plant: &Plant, magnitude: &Matrix) -> Result<(), Fault> {
    let a = plant.without_conserved(&plant.a) / (1.0 + 1e-6);
    if spectral_radius_above(&a, 1.0 - 1e-9) < 1.0 {
        return Ok(());
    }
    let mut spectrum = eigen(&magnitude.view((0, 0), a.shape()).into_owned());
    spectrum.eigenvalues.apply(|value| *value = if *value > 1e-13 { value.sqrt() } else { 0.0 });
    // An observer exists just where the transposed plant has a regulator.
    let observed = Plant { a: a.transpose(), b: spectrum.recompose(), conserved: Matrix::zeros(a.nrows(), 0) };
    match observed.doubling(&Matrix::identity(2 * a.nrows(), 2 * a.nrows()), 1.0) {
        Ok(errors) if errors.amax() < 1e18 => Ok(()),
        Ok(errors) => Err(Fault::GrowsUnseen(errors.column(errors.iamax_full().1).into())),
        Err(mode) => Err(Fault::GrowsUnseen(mode)),
    }
}
