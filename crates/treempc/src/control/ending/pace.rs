//! When to try a shorter horizon, so that tries that fail cost little.

use serde::{Deserialize, Serialize};

/// The most steps to wait after a shorter horizon had to be given up.
const LONGEST_PATIENCE: usize = 16;
/// A look for a cut costs up to about an iteration. In the end, one comes after so many iterations.
const MOST_ITERATIONS: usize = 24;
/// Tries that may well fail get this share of the work of the uncut plans.
const RISKED_SHARE: f64 = 0.05;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Pace {
    /// The steps until the horizon may shrink, and what that will be after the next setback.
    wait: usize,
    patience: usize,
    /// The steps since it shrank, if it has not grown since.
    since_shrinking: Option<usize>,
    /// While plans are uncut: the iterations since the last look for a cut, and after how many the next comes.
    iterations: usize,
    interval: usize,
    /// The work of the solves that were given up and is not yet made good, in iterations of an uncut plan.
    debt: f64,
}

impl Pace {
    /// Call it, or [`Self::may_look`], once for each step.
    pub fn may_shrink(&mut self) -> bool {
        self.since_shrinking = self.since_shrinking.map(|steps| steps.saturating_add(1));
        self.wait = self.wait.saturating_sub(1);
        self.wait == 0
    }

    pub fn has_shrunk(&mut self) {
        if self.since_shrinking.replace(0).is_some() {
            self.patience /= 2;
        }
    }

    pub fn has_grown(&mut self) {
        if self.since_shrinking.take().is_some_and(|steps| steps <= LONGEST_PATIENCE / 2) {
            self.patience = self.patience.saturating_mul(2).clamp(2, LONGEST_PATIENCE);
            self.wait = self.patience + 1;
        } else if self.wait == 0 {
            (self.patience, self.interval) = (0, 0);
        }
    }

    /// Takes note of work that an uncut plan would not have needed, or with a negative `work`, that was saved.
    pub fn spend(&mut self, work: f64) {
        self.debt = (self.debt + work).max(0.0);
    }

    /// Whether to try a cut at which the terminal law does not get home.
    pub fn may_risk(&self) -> bool {
        self.debt == 0.0
    }

    /// For a step whose plan is uncut, with the iterations that it took.
    pub fn may_look(&mut self, iterations: usize) -> bool {
        self.iterations = self.iterations.saturating_add(iterations.max(1));
        self.spend(-RISKED_SHARE * (iterations + 1) as f64);
        let is_due = self.may_shrink() && self.iterations >= self.interval;
        if is_due {
            (self.iterations, self.interval) = (0, MOST_ITERATIONS.min(self.interval.saturating_add(2)));
        }
        is_due
    }
}
