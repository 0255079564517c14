//! How the steps of one run have gone.

const MOST_SHORT_STEPS: usize = 8;
const SHORT_STEP: f64 = 0.02;
/// A warm start is given up when its steps since the last long one have been shorter than this on average.
const PROMISING_STEP: f64 = 0.15;
const LONG_STEP: f64 = 0.9;
const MOST_IDLE_STEPS: usize = 5;
const IDLE_CHANGE: f64 = 1e-11;
const MOST_FRESH_STARTS: usize = 4;
const STEPS_BETWEEN_FRESH_STARTS: usize = 6;

#[derive(Default)]
pub(super) struct Pace {
    pub steps: usize,
    /// Short steps in a row from infeasible points.
    blocked: usize,
    /// Since the last long step, the sum of what the lengths were above the promising one.
    credit: f64,
    /// How often the multipliers were forgotten, and after which step last.
    fresh_starts: usize,
    fresh_since: usize,
    /// Steps in a row that left the cost as it was.
    idle: usize,
}

impl Pace {
    pub fn record(&mut self, length: f64, is_infeasible: bool) {
        self.steps += 1;
        self.blocked = if length < SHORT_STEP && is_infeasible { self.blocked + 1 } else { 0 };
        self.credit = if length > LONG_STEP { PROMISING_STEP } else { self.credit + length - PROMISING_STEP };
    }

    pub fn compare(&mut self, cost_before: f64, cost: f64) {
        self.idle = if (cost - cost_before).abs() <= IDLE_CHANGE * cost.abs() { self.idle + 1 } else { 0 };
    }

    /// Whether the limits block the way to feasibility.
    pub fn is_blocked(&self) -> bool {
        self.blocked >= MOST_SHORT_STEPS
    }

    pub fn is_idle(&self) -> bool {
        self.idle >= MOST_IDLE_STEPS
    }

    pub fn is_slow(&self) -> bool {
        self.credit < 0.0
    }

    pub fn take_fresh_start(&mut self) -> bool {
        let is_due =
            self.fresh_starts < MOST_FRESH_STARTS && self.steps >= self.fresh_since + STEPS_BETWEEN_FRESH_STARTS;
        if is_due {
            (self.fresh_starts, self.fresh_since) = (self.fresh_starts + 1, self.steps);
        }
        is_due
    }
}
