//! Which trial points a line search accepts: the filter of Wächter and Biegler (2006), or a penalty function.

/// The margins by which a trial must improve the infeasibility or the objective.
const INFEASIBILITY_MARGIN: f64 = 1e-5;
const OBJECTIVE_MARGIN: f64 = 1e-8;
const ARMIJO_SHARE: f64 = 1e-8;
/// The exponents of the condition that switches to a pure descent test.
const SLOPE_EXPONENT: f64 = 2.3;
const INFEASIBILITY_EXPONENT: f64 = 1.1;
/// Sums over a tree carry about this much relative rounding.
const NOISE: f64 = 1e-12;
const CAPACITY: usize = 64;
/// The share of the promised fall that a penalty function must make, and the least weight in it.
const PENALTY_SHARE: f64 = 0.1;
const LEAST_WEIGHT: f64 = 1e-3;

/// A point as the filter sees it. The objective is the barrier function, in the cost's unit.
#[derive(Clone, Copy, Debug)]
pub(super) struct Merit {
    pub infeasibility: f64,
    pub objective: f64,
}

impl Merit {
    /// Armijo's test of the objective plus a multiple of the infeasibility: `weight`, or what makes the step descend.
    pub fn falls_to(self, trial: Self, slope: f64, length: f64, weight: f64) -> bool {
        let weight = weight.max(2.0 * slope / self.infeasibility.max(1e-2 * NOISE)).max(LEAST_WEIGHT);
        let value = |merit: Self| merit.objective + weight * merit.infeasibility;
        let promised = length * (slope - weight * self.infeasibility);
        value(trial) <= value(self) + PENALTY_SHARE * promised + NOISE * (1.0 + self.objective.abs() + weight)
    }
}

pub(super) struct Filter {
    entries: Vec<Merit>,
    /// Below this infeasibility, a descent direction must lower the objective.
    small: f64,
    largest: f64,
}

impl Filter {
    pub fn new() -> Self {
        Self { entries: Vec::with_capacity(CAPACITY), small: 0.0, largest: f64::INFINITY }
    }

    pub fn restart(&mut self, infeasibility: f64) {
        self.clear();
        (self.small, self.largest) = (1e-4 * infeasibility.max(1.0), 1e4 * infeasibility.max(1.0));
    }

    pub fn clear(&mut self) {
        self.entries.clear();
    }

    pub fn wants_descent(&self, here: Merit) -> bool {
        here.infeasibility <= self.small
    }

    /// Whether to move from `here` to `trial`, a step of `length` along a direction on which the objective has
    /// `slope`. A move that is accepted for anything but descent adds `here` to the filter.
    pub fn admit(&mut self, here: Merit, trial: Merit, slope: f64, length: f64) -> bool {
        let noise = NOISE * (1.0 + here.objective.abs());
        let improves = |old: &Merit| {
            trial.infeasibility <= (1.0 - INFEASIBILITY_MARGIN) * old.infeasibility + NOISE
                && (old.infeasibility > NOISE || trial.objective <= old.objective + 1e3 * noise)
                || trial.objective <= old.objective - OBJECTIVE_MARGIN * old.infeasibility + noise
        };
        if !(trial.objective.is_finite() && trial.infeasibility <= self.largest && self.entries.iter().all(improves)) {
            return false;
        }
        let promises_descent =
            slope < 0.0 && length * (-slope).powf(SLOPE_EXPONENT) > here.infeasibility.powf(INFEASIBILITY_EXPONENT);
        let descends = promises_descent && trial.objective <= here.objective + ARMIJO_SHARE * length * slope + noise;
        let is_accepted = if promises_descent && self.wants_descent(here) { descends } else { improves(&here) };
        if is_accepted && !descends {
            self.add(here);
        }
        is_accepted
    }

    fn add(&mut self, merit: Merit) {
        self.entries.retain(|old| old.infeasibility < merit.infeasibility || old.objective < merit.objective);
        if self.entries.len() == CAPACITY {
            self.entries.remove(0);
        }
        self.entries.push(merit);
    }
}
