//! The published terminal region: a ball whose radius follows from a bound on the linearization error.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::law::Law;
use super::linear::{Matrix, eigen, spectral_norm};
use super::sampler::Sampler;
use super::search::climb;
use super::{DesignError, Extent, is_fully_branched};
use crate::algebra::is_large;
use crate::problem::ErrorBound;

const FIT_SAMPLES: usize = 100_000;
/// For a large plant, whose box no number of samples would fill.
const LARGE_FIT_SAMPLES: usize = 2000;
const BATCH: usize = 1000;
/// Every fourth sample is drawn towards the equilibrium, by down to this factor, so that the bound holds there too.
const NEAREST: f64 = 1e-3;
const EXPONENTS: (f64, f64) = (1.1, 4.0);
/// For what the search misses.
const FACTOR_MARGIN: f64 = 1.01;
/// The formula's ε.
const STRICTNESS: f64 = 1e-6;
/// For plants without a linearization error.
const LARGEST_RADIUS: f64 = 1e6;

pub(super) fn regions(
    sampler: &mut Sampler,
    laws: &[Law],
    radii: Option<&[f64]>,
    bounds: Option<&[ErrorBound]>,
) -> Result<Vec<Extent>, DesignError> {
    let problem = sampler.problem.clone();
    let mut size = |law: &Law| match radii {
        Some(radii) => Ok((problem.realizations[law.realization].entry(radii), None)),
        None => {
            let reach = reach(law).map_err(|cause| DesignError::about(&problem, law.realization, cause))?;
            let given = bounds.map(|bounds| problem.realizations[law.realization].entry(bounds));
            let bound = given.unwrap_or_else(|| fit_error_bound(sampler, law, None).0);
            Ok(((reach / bound.factor).powf(1.0 / (bound.exponent - 1.0)).clamp(1e-100, LARGEST_RADIUS), Some(bound)))
        }
    };
    let sizes = laws.iter().map(&mut size).collect::<Result<Vec<_>, _>>()?;
    let smallest = sizes.iter().map(|&(radius, _)| radius).fold(f64::INFINITY, f64::min);
    let states = problem.states.len();
    let extent = |(own, error_bound)| {
        let radius = if is_fully_branched(&problem) { smallest } else { own };
        Extent {
            shape: Matrix::identity(states, states) / (radius * radius),
            radius: Some(radius),
            level: None,
            error_bound,
        }
    };
    Ok(sizes.into_iter().map(extent).collect())
}

/// The largest `error / |e|` under which the terminal cost still falls.
fn reach(law: &Law) -> Result<f64, String> {
    let (sigma, spectrum) = (spectral_norm(&law.closed_loop), eigen(&law.decrease).eigenvalues);
    let remedy = "Use `terminal.region = \"ellipsoid\"`, which has no such limit, or give a `terminal.radius`";
    if sigma >= 1.0 {
        return Err(format!("has no ball: its formula needs σ = ‖A − BK‖ < 1, and σ = {sigma:.4}. {remedy}"));
    }
    if spectrum.min() <= STRICTNESS {
        return Err(format!("has no ball: its formula needs Q + KᵀRK > {STRICTNESS:e} in every direction. {remedy}"));
    }
    let largest = spectrum.max() / (1.0 - sigma * sigma);
    Ok((sigma * sigma + (spectrum.min() - STRICTNESS) / largest).sqrt() - sigma)
}

/// The bound that covers all samples and is, on a logarithmic scale, lowest on average. Also gives the logarithms of
/// the samples. They lie inside the state bounds, and within `reach` of the equilibrium in each state.
pub(super) fn fit_error_bound(
    sampler: &mut Sampler,
    law: &Law,
    reach: Option<&[f64]>,
) -> (ErrorBound, Vec<(f64, f64)>) {
    // Points are in units of the box of states, or of the state's size where it has no bound.
    let sides = sampler.problem.states.iter().zip(&sampler.scaling.states).zip(&law.equilibrium.state);
    let rooms = sides.enumerate().map(|(row, ((state, &size), at))| {
        let side = |room: f64| reach.map_or(if room.is_finite() { room } else { size }, |reach| room.min(reach[row]));
        (side(at - state.limits.min), side(state.limits.max - at))
    });
    let rooms: Vec<_> = rooms.collect();
    let widths: Vec<_> = rooms.iter().map(|(below, above)| (below + above).max(f64::MIN_POSITIVE)).collect();
    let range = |row: usize| (-rooms[row].0 / widths[row], rooms[row].1 / widths[row]);

    let mut random = ChaCha8Rng::seed_from_u64(0);
    let count = if is_large(rooms.len() + sampler.problem.algebraics.len()) { LARGE_FIT_SAMPLES } else { FIT_SAMPLES };
    let mut points = Matrix::from_fn(rooms.len(), count, |row, _| range(row).0 + random.random::<f64>());
    points.column_iter_mut().step_by(4).for_each(|mut point| point *= NEAREST.powf(random.random()));
    let at_rest = sampler.at_rest(law).next;
    let mut measure =
        |points: &Matrix| logarithms(sampler, law, &at_rest, points.map_with_location(|row, _, at| at * widths[row]));
    let pairs: Vec<_> = (0..count).step_by(BATCH).flat_map(|at| measure(&points.columns(at, BATCH).into())).collect();

    let exponent = tightest_slope(&pairs);
    // Where the model has no value there is no error to bound. Condition C finds such states in the region.
    let intercept = |&(distance, error): &(f64, f64)| (error - exponent * distance).max(f64::NEG_INFINITY);
    let intercepts: Vec<_> = pairs.iter().map(intercept).collect();
    let worst = climb(
        &points,
        &intercepts,
        |points| measure(points).iter().map(intercept).collect(),
        |point| {
            point.iter_mut().enumerate().for_each(|(row, at)| *at = at.clamp(range(row).0, range(row).1));
        },
    );
    (ErrorBound { factor: FACTOR_MARGIN * worst.score.exp(), exponent }, pairs)
}

/// The logarithms of `|e|` and of the linearization error, less its rounding, for each column.
fn logarithms(sampler: &mut Sampler, law: &Law, at_rest: &Matrix, distances: Matrix) -> Vec<(f64, f64)> {
    let errors = sampler.run(law, law.realization, &distances).next - &law.closed_loop * &distances;
    let centre = law.equilibrium.state.iter().map(|at| at.abs()).sum::<f64>();
    let pairs = distances.column_iter().zip(errors.column_iter()).map(|(distance, error)| {
        let (distance, error) = (distance.norm(), error.metric_distance(&at_rest.column(0)));
        let error = error - 1e-13 * (centre + distance);
        (distance.ln(), if error.is_finite() { error.max(0.0).ln() } else { f64::NAN })
    });
    pairs.collect()
}

/// The slope of the upper convex hull of the points, at their mean abscissa.
fn tightest_slope(points: &[(f64, f64)]) -> f64 {
    let points: Vec<_> = points.iter().filter(|(x, y)| x.is_finite() && y.is_finite()).collect();
    let mean = points.iter().map(|(x, _)| x).sum::<f64>() / points.len() as f64;
    let (mut low, mut high) = EXPONENTS;
    for _ in 0..14 {
        let slope = 0.5 * (low + high);
        match points.iter().max_by(|a, b| (a.1 - slope * a.0).total_cmp(&(b.1 - slope * b.0))) {
            Some(&&(touching, _)) if touching > mean => low = slope,
            Some(_) => high = slope,
            None => return 2.0,
        }
    }
    low
}
