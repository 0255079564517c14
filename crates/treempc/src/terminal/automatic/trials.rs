//! Tries a terminal law on the problem's own integrator, and finds the ellipsoid in which it does what the theory asks.

use super::equations::{Side, Subject, Units};
use super::goals::Goals;
use super::rest::Rest;
use crate::problem::Problem;
use crate::terminal::linear::{Matrix, quadratic};
use crate::terminal::measure::Measure;
use crate::terminal::sampler::{Sampler, Samples};
use crate::terminal::search::{Hunt, Search};

/// Scores are shares of the level's fall, or of a size. One that is zero may be computed this far off.
pub(super) const ROUNDING: f64 = 1e-7;
const SLOPE_ROUNDING: f64 = 1e-10;
/// In sizes, the largest ellipsoid that is tried, and the smallest that is not lost in rounding.
const LARGEST_EXTENT: f64 = 1e3;
const SMALLEST_EXTENT: f64 = 1e-5;
/// A level that fails is lowered by powers of this.
const SHRINK: f64 = 0.8;
const SHRINKS_A_ROUND: usize = 32;

/// What is asked of a law.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Demand {
    /// It keeps the limits, and the level does not rise: condition C.
    Invariance,
    /// That, and the terminal cost falls by the stage cost: condition D.
    Decrease,
    /// The same, in an ellipsoid that is known to meet condition C.
    DecreaseInside,
}

pub(super) struct Trials<'a> {
    pub sampler: &'a mut Sampler,
    pub units: &'a Units,
    pub rest: &'a Rest,
    pub realization: usize,
    /// Whether plans pay the problem's own terminal cost, and never the designed one.
    pub has_own_cost: bool,
}

/// One sample from each of some links. Deviations are in sizes.
pub(super) struct Tried {
    pub next: Matrix,
    inputs: Matrix,
    samples: Samples,
}

impl Trials<'_> {
    /// Applies `inputs` at the links `starts`, while the realization `acting` acts.
    pub fn apply(&mut self, acting: usize, starts: &Matrix, inputs: Matrix) -> Tried {
        let (units, centre) = (self.units, self.rest.steady.equilibrium(self.units));
        let distances = starts.rows(0, units.states).map_with_location(|row, _, entry| entry * units.sizes[row]);
        let moves = inputs.map_with_location(|row, _, entry| entry * units.sizes[units.inputs.start + row]);
        let samples = self.sampler.apply(&centre, acting, &distances, &moves);
        let next = starts.map_with_location(|row, column, _| match row.checked_sub(units.states) {
            None => samples.next[(row, column)] / units.sizes[row],
            Some(k) => inputs[(units.remembered[k], column)],
        });
        Tried { next, inputs, samples }
    }

    /// As [`Self::apply`], with the inputs of the linear law.
    pub fn apply_law(&mut self, acting: usize, starts: &Matrix) -> Tried {
        self.apply(acting, starts, -&self.rest.regulator.law.gain * starts)
    }

    /// The side that one of the samples breaks most, and by what share of its size. Those that the equilibrium
    /// touches are left out, since condition C fails for them in any case.
    pub fn worst_breach(&self, tried: &Tried, column: usize) -> Option<(usize, f64)> {
        let (units, point, problem) = (self.units, &self.rest.steady.point, &*self.sampler.problem);
        let breach = |side: &Side| {
            let value = match (side.subject, units.input_of(side)) {
                (Subject::Variable(k), Some(input)) => (point[k] + tried.inputs[(input, column)]) * units.sizes[k],
                (Subject::Variable(k), _) if k < units.states => (point[k] + tried.next[(k, column)]) * units.sizes[k],
                (Subject::Variable(k), _) => tried.samples.limited(k - units.states, column),
                (Subject::Constraint(k), _) => tried.samples.limited(units.algebraics.len() + k, column),
            };
            let above = (value - side.bound(problem)) / side.size;
            let breach = if side.is_equality { above.abs() } else { above * if side.is_upper { 1.0 } else { -1.0 } };
            if breach.is_nan() { f64::INFINITY } else { breach }
        };
        units
            .sides
            .iter()
            .map(breach)
            .enumerate()
            .filter(|(side, _)| !self.rest.room.touched.contains(side))
            .max_by(|a, b| a.1.total_cmp(&b.1))
    }

    /// For each of `starts`, a number that is above [`ROUNDING`] or NaN if the law fails there.
    pub fn shortfalls(&mut self, demand: Demand, starts: &Matrix) -> Vec<f64> {
        let (law, at_rest) =
            (&self.rest.regulator.law, self.apply_law(self.realization, &Matrix::zeros(starts.nrows(), 1)));
        let mut tried = self.apply_law(self.realization, starts);
        // The steady state is one only to rounding.
        tried.next.column_iter_mut().for_each(|mut column| column -= &at_rest.next);
        let (before, after, falls) =
            (quadratic(&law.level, starts), quadratic(&law.level, &tried.next), quadratic(&law.fall, starts));
        let excesses =
            (demand != Demand::Invariance).then(|| self.excesses(starts, &tried, at_rest.samples.stage_cost(0)));
        let shortfall = |k: usize| {
            // Half of the fall is asked for, so that the state comes to rest.
            let rise = (after[k] - before[k]) / falls[k] + 0.5;
            let breach = self.worst_breach(&tried, k).map(|(_, breach)| breach);
            let others = breach.into_iter().chain(excesses.as_ref().map(|all| all[k] * law.slowness / falls[k]));
            others.fold(rise, |worst, each| if each > worst || each.is_nan() { each } else { worst })
        };
        (0..starts.ncols()).map(shortfall).collect()
    }

    /// By how much the stage cost, above that at rest, exceeds the fall of the terminal cost.
    fn excesses(&mut self, starts: &Matrix, tried: &Tried, rest_cost: f64) -> Vec<f64> {
        let (units, rest, count) = (self.units, self.rest, starts.ncols());
        let [before, after]: [Vec<f64>; 2] = if self.has_own_cost {
            let later = self.apply_law(self.realization, &tried.next);
            [tried, &later].map(|each| (0..count).map(|k| each.samples.given_terminal_cost(k) / units.cost).collect())
        } else {
            let half = rest.curvature() * 0.5;
            [starts, &tried.next].map(|links| {
                quadratic(&half, links).iter().zip(&rest.slope.tr_mul(links)).map(|(a, b)| a + b).collect()
            })
        };
        let moves = |column: usize| -> f64 {
            let of_input = |(k, &input): (usize, &usize)| {
                let moved = (tried.inputs[(input, column)] - starts[(units.states + k, column)])
                    * units.sizes[units.inputs.start + input];
                self.sampler.problem.inputs[input].move_penalty * moved * moved
            };
            units.remembered.iter().enumerate().map(of_input).sum()
        };
        let terms = |k: usize| {
            [after[k], -before[k], (tried.samples.stage_cost(k) + moves(k)) / units.cost, -rest_cost / units.cost]
        };
        // The steady state, and so the slope, is known only to the tolerance of Newton's method.
        let unsure = |k: usize| SLOPE_ROUNDING * (1.0 + rest.slope.amax()) * starts.column(k).amax();
        (0..count)
            .map(|k| terms(k).iter().map(|term| term - 4.0 * f64::EPSILON * term.abs()).sum::<f64>() - unsure(k))
            .collect()
    }

    /// The link at which the law fails worst in the ellipsoid of this level, if `search` finds any.
    pub fn failure_at(&mut self, search: &Search, demand: Demand, level: f64) -> Option<Matrix> {
        let mut hunt = self.hunt(search, self.realization, |problem, it| it.measures(problem, demand));
        self.failure(&mut hunt, level, |trials, starts| trials.shortfalls(demand, starts))
    }

    /// While `acting` acts. A large plant follows the `measures` that make up its score.
    pub fn hunt<'s>(
        &mut self,
        search: &'s Search,
        acting: usize,
        measures: impl FnOnce(&Problem, &Goals<'_>) -> Vec<Measure>,
    ) -> Hunt<'s> {
        let goals = Goals { units: self.units, rest: self.rest, has_own_cost: self.has_own_cost };
        search.hunt(self.sampler, |sampler| [goals.terrain(acting, measures(&sampler.problem, &goals))])
    }

    /// A link in the ellipsoid of this level whose `score` is above [`ROUNDING`] or NaN, if `hunt` finds any.
    pub fn failure(
        &mut self,
        hunt: &mut Hunt<'_>,
        level: f64,
        score: impl Fn(&mut Trials<'_>, &Matrix) -> Vec<f64>,
    ) -> Option<Matrix> {
        let Self { units, rest, realization, has_own_cost, .. } = *self;
        let basis = &rest.regulator.law.basis * level.sqrt();
        let worst = hunt.worst(self.sampler, level.sqrt(), ROUNDING, |sampler, points| {
            score(&mut Trials { sampler, units, rest, realization, has_own_cost }, &(&basis * points))
        });
        (worst.score > ROUNDING).then(|| basis * worst.point)
    }

    /// The highest level up to `ceiling` at which `search` finds no failure. The error is a link at which the law
    /// fails in the smallest ellipsoid that can be told from a point.
    pub fn largest_level(&mut self, search: &Search, demand: Demand, ceiling: f64) -> Result<f64, Matrix> {
        let (basis, unit) = (&self.rest.regulator.law.basis, self.rest.unit_level());
        let (smallest, mut level) = (unit * SMALLEST_EXTENT.powi(2), ceiling.min(unit * LARGEST_EXTENT.powi(2)));
        let (mut ray, shrinks) = (basis.columns(0, 1).into_owned(), search.batch(SHRINKS_A_ROUND));
        let mut hunt = self.hunt(search, self.realization, |problem, it| it.measures(problem, demand));
        while level >= smallest {
            let failure = self.failure(&mut hunt, level, |trials, starts| trials.shortfalls(demand, starts));
            let Some(failure) = failure else { return Ok(level) };
            let mut passing = None;
            ray = failure / level.sqrt();
            while passing.is_none() && level >= smallest {
                let lower = |k: usize| level * SHRINK.powi(k as i32 + 1);
                let along = Matrix::from_fn(ray.nrows(), shrinks, |row, k| ray[row] * lower(k).sqrt());
                passing = self.shortfalls(demand, &along).iter().position(|&shortfall| shortfall <= ROUNDING);
                level = lower(passing.unwrap_or(shrinks - 1));
            }
        }
        Err(ray * smallest.sqrt())
    }
}
