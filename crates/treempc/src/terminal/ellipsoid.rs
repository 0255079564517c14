//! The largest ellipsoid in which the terminal law keeps the limits and half of its linear decrease.

use super::law::Law;
use super::linear::{Matrix, eigenvalues, from_unit_ball, quadratic};
use super::measure::{Measure, Ratio};
use super::sampler::{Limited, Sampler};
use super::search::Search;
use super::{DesignError, Extent, common, is_fully_branched};
use crate::algebra::cross;

/// For plants that no bound and no nonlinearity confines.
const LARGEST_LEVEL: f64 = 1e12;
/// A level that fails is lowered by powers of this.
const SHRINK: f64 = 0.97;
const SHRINKS_A_ROUND: usize = 64;
/// A region below this share of the states' sizes is lost in rounding.
const SMALLEST_EXTENT: f64 = 1e-7;

pub(super) fn regions(sampler: &mut Sampler, laws: &[Law], given: Option<&[f64]>) -> Result<Vec<Extent>, DesignError> {
    let extent = |shape, level| Extent { shape, level: Some(level), radius: None, error_bound: None };
    if let Some(law) = laws.iter().find(|law| from_unit_ball(&law.cost).is_none()) {
        let cause = "has a terminal cost that is flat in some direction; give every state a weight in `terminal.Q`";
        return Err(DesignError::about(&sampler.problem, law.realization, cause));
    }
    if let Some(levels) = given {
        let levels = sampler.problem.realizations.iter().map(|each| each.entry(levels));
        return Ok(laws.iter().zip(levels).map(|(law, level)| extent(&law.cost / level, level)).collect());
    }
    let search = Search::new(&sampler.problem);
    // Where no common ellipsoid exists, each realization keeps its own, and condition E says so.
    let Some(form) = is_fully_branched(&sampler.problem).then(|| common_form(laws)).flatten() else {
        let own = |law: &Law| largest_level(sampler, &search, law, &law.cost).map(|at| extent(&law.cost / at, at));
        return laws.iter().map(own).collect();
    };
    let levels = laws.iter().map(|law| largest_level(sampler, &search, law, &form)).collect::<Result<Vec<_>, _>>()?;
    let shape = form / levels.into_iter().fold(f64::INFINITY, f64::min);
    let basis = from_unit_ball(&shape).unwrap_or_else(|| shape.clone());
    Ok(laws.iter().map(|law| extent(shape.clone(), eigenvalues(&(cross(&basis, &law.cost) * &basis)).max())).collect())
}

fn common_form(laws: &[Law]) -> Option<Matrix> {
    let plants: Vec<_> = laws.iter().map(|law| law.plant.clone()).collect();
    let mean = laws.iter().map(|law| &law.cost * law.plant.probability).sum();
    common::shape(&plants, &laws[0].gain, &mean).filter(|form| from_unit_ball(form).is_some())
}

/// The level of `eᵀ form e`.
fn largest_level(sampler: &mut Sampler, search: &Search, law: &Law, form: &Matrix) -> Result<f64, DesignError> {
    let basis = from_unit_ball(form).unwrap_or_else(|| form.clone());
    let mut level = LARGEST_LEVEL;
    for (limited, slope) in sampler.linear_limits(law) {
        let rooms = limited.rooms().into_iter().filter(|&room| !limited.is_touched(room));
        level = rooms.fold(level, |level, room| level.min(room * room / (&slope * &basis).norm_squared()));
    }
    let sizes = basis.row_iter().zip(&sampler.scaling.states);
    let smallest = SMALLEST_EXTENT.powi(2) / sizes.map(|(row, size)| row.norm() / size).fold(0.0, f64::max).powi(2);
    let (limits, at_rest) = (sampler.nonlinear_limits(law), sampler.at_rest(law).next);
    let score =
        |sampler: &mut Sampler, distances: &Matrix| shortfalls(sampler, law, form, &limits, &at_rest, distances);
    let mut hunt = search.hunt(sampler, |_| [law.terrain(law.realization, &basis, measures(law, form, &limits))]);
    let shrinks = search.batch(SHRINKS_A_ROUND);

    while level > smallest {
        let worst =
            hunt.worst(sampler, level.sqrt(), 0.0, |sampler, points| score(sampler, &(&basis * points * level.sqrt())));
        if worst.score <= 0.0 {
            return Ok(level);
        }
        let (ray, mut passing) = (&basis * worst.point, None);
        while passing.is_none() && level > smallest {
            let lower = |k: usize| level * SHRINK.powi(k as i32 + 1);
            let along = Matrix::from_fn(ray.nrows(), shrinks, |row, k| ray[row] * lower(k).sqrt());
            passing = score(sampler, &along).iter().position(|&shortfall| shortfall <= 0.0);
            level = lower(passing.unwrap_or(shrinks - 1));
        }
    }
    let cause = "has no region in which the terminal law lowers the terminal cost, however small; the model may have \
                 a kink or the edge of its domain at the equilibrium. Smooth it, or give a `terminal.level`";
    Err(DesignError::about(&sampler.problem, law.realization, cause))
}

/// The parts of [`shortfalls`].
fn measures(law: &Law, form: &Matrix, limits: &[Limited]) -> Vec<Measure> {
    let growth =
        |end: &Matrix, unit| Ratio { constant: -1.0, end: Some(end.clone()), unit: Some(unit), ..Ratio::default() };
    let sides = (form.nrows()..).zip(limits).flat_map(|(row, each)| each.sides(row, |room| !each.is_touched(room)));
    let mut measures = vec![growth(&law.cost, &law.cost - &law.decrease * 0.5).into()];
    measures.extend((form != &law.cost).then(|| growth(form, form.clone()).into()));
    measures.extend(Some(sides.collect::<Vec<_>>()).filter(|sides| !sides.is_empty()).map(Measure::Limits));
    measures
}

/// For each column, a number that is positive or NaN if the law fails there.
fn shortfalls(
    sampler: &mut Sampler,
    law: &Law,
    form: &Matrix,
    limits: &[Limited],
    at_rest: &Matrix,
    distances: &Matrix,
) -> Vec<f64> {
    let samples = sampler.run(law, law.realization, distances);
    let next = samples.next.map_with_location(|row, _, entry| entry - at_rest[row]);
    let half_way = quadratic(&(&law.cost - &law.decrease * 0.5), distances);
    let ratios =
        |after: Vec<f64>, allowed: Vec<f64>| after.into_iter().zip(allowed).map(|(a, b)| a / b - 1.0).collect();
    let mut scores: Vec<f64> = ratios(quadratic(&law.cost, &next), half_way);
    // A level set of the terminal cost is invariant already, but a common ellipsoid need not be.
    let growths = (form != &law.cost).then(|| ratios(quadratic(form, &next), quadratic(form, distances)));
    for (column, score) in scores.iter_mut().enumerate().filter(|(_, score)| !score.is_nan()) {
        let excess =
            |(k, each): (usize, &Limited)| each.excess(samples.limited(k, column), |room| !each.is_touched(room));
        *score =
            limits.iter().enumerate().map(excess).chain(growths.as_ref().map(|all| all[column])).fold(*score, f64::max);
    }
    scores
}
