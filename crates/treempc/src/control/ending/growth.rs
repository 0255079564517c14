//! How far to plan after a cut that loses too much, within what the step can still afford.

use std::time::Duration;

use super::cut::Estimate;
use crate::solver::{Budget, Solver};

/// Shares of the tolerance. The next horizon grows above the first, and aims at a loss below the second.
pub(super) const GROWS_ABOVE: f64 = 0.5;
pub(super) const AIM: f64 = 0.2;
/// A horizon past this share of the longest saves too little to risk another solve.
const NEARLY_LONGEST: f64 = 0.8;
/// Likewise where the terminal law does not get home, since such a plan earns no guarantee either.
const LONGEST_RISK: f64 = 0.55;
/// What a solve at a longer horizon is taken to need at the least.
const EXPECTED_ITERATIONS: f64 = 12.0;

/// Where the step's budget stood when the solve at hand began.
#[derive(Clone, Copy, Default)]
pub(super) struct Effort {
    pub iterations: usize,
    time_left: Option<Duration>,
}

pub(super) enum Growth {
    To(usize),
    /// No cut is in sight.
    Uncut,
    /// A longer solve would miss the deadline.
    NoTime,
}

impl Effort {
    pub fn from(budget: &Budget) -> Self {
        Self { iterations: budget.used, time_left: budget.time_left() }
    }

    /// Starting and ending a solve take about one more.
    fn iterations_since(self, budget: &Budget) -> f64 {
        (budget.used - self.iterations + 1) as f64
    }

    /// That of the solve at hand, in iterations of an uncut plan.
    pub fn work(self, solver: &Solver, budget: &Budget) -> f64 {
        self.iterations_since(budget) * solver.nodes() as f64 / solver.tree().len() as f64
    }

    /// The longest horizon that another solve could have within the deadline, if it goes like the one at hand.
    fn affordable(self, solver: &Solver, budget: &Budget) -> usize {
        let (longest, iterations) = (solver.problem().horizon.max, self.iterations_since(budget));
        let Some((before, left)) = self.time_left.zip(budget.time_left()) else { return longest };
        let each = before.saturating_sub(left).as_secs_f64() / (iterations * solver.nodes() as f64);
        let nodes = left.as_secs_f64() / (each * iterations.max(EXPECTED_ITERATIONS));
        (1..=longest).take_while(|&horizon| solver.tree().len_at(horizon) as f64 <= nodes).count()
    }
}

impl Growth {
    /// After the solver's solution, which took `effort` and has this `estimate`, was found wanting.
    pub fn after(solver: &Solver, estimate: &Estimate, effort: Effort, budget: &Budget) -> Self {
        let (horizon, limits, is_imposed) =
            (solver.horizon(), solver.problem().horizon, solver.problem().imposes_region());
        let (longest, is_inside) = (limits.max as f64, estimate.arrival.is_inside);
        let wanted = forecast(horizon, estimate, limits.tolerance);
        // The forecast is rough, and a try that is too short costs less than one that is far too long.
        let next = if is_imposed && !is_inside { longest } else { wanted.min(2.0 * horizon as f64 + 3.0) };
        let is_far = !is_inside && !is_imposed && (wanted > 2.0 * longest || next > LONGEST_RISK * longest);
        let is_uncut = is_far || horizon == limits.max;
        let next = if is_uncut || next > NEARLY_LONGEST * longest { limits.max } else { next as usize };
        match effort.affordable(solver, budget) {
            affordable if affordable >= next && is_uncut => Self::Uncut,
            affordable if affordable > horizon && next > horizon => Self::To(next.min(affordable)),
            _ => Self::NoTime,
        }
    }
}

/// The horizon at which the loss should be well within the tolerance. It may be past the longest.
fn forecast(horizon: usize, estimate: &Estimate, tolerance: f64) -> f64 {
    // The slope's error falls with the level, its square is the loss, and the way to the root takes one more factor.
    let samples = match estimate.arrival.is_sound {
        true => (estimate.loss / (AIM * tolerance)).max(1.0).ln() / 3.0 * estimate.arrival.samples,
        false => estimate.arrival.samples.max(horizon as f64),
    };
    horizon as f64 + samples.ceil().max((1 + horizon / 4) as f64)
}
