//! The horizon of each step, and the reason for it.

use super::HorizonReason;
use crate::problem::{Horizon, Problem};

/// How deep a solve plans.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Reach {
    pub horizon: usize,
    pub reason: HorizonReason,
}

pub(super) struct HorizonRule {
    limits: Horizon,
    /// That of the coming solve.
    pub planned: Reach,
}

impl HorizonRule {
    pub fn new(problem: &Problem) -> Self {
        let limits = problem.horizon;
        let planned = match limits.adaptive {
            false => Reach { horizon: limits.max, reason: HorizonReason::Fixed },
            true if problem.has_automatic_design() => {
                Reach { horizon: problem.shortest_horizon(), reason: HorizonReason::First }
            }
            true => Reach { horizon: limits.max, reason: HorizonReason::First },
        };
        Self { limits, planned }
    }

    pub fn choose(&mut self, horizon: usize) {
        self.planned = Reach { horizon, reason: HorizonReason::Chosen };
    }

    pub fn is_chosen(&self) -> bool {
        self.planned.reason == HorizonReason::Chosen
    }

    /// Whether the controller picks the horizon.
    pub fn adapts(&self) -> bool {
        self.limits.adaptive && !self.is_chosen()
    }

    /// The longest horizon that a step may use.
    pub fn longest(&self) -> usize {
        if self.is_chosen() { self.planned.horizon } else { self.limits.max }
    }

    pub fn at_longest(&self, reason: HorizonReason) -> Reach {
        if self.adapts() { Reach { horizon: self.limits.max, reason } } else { self.planned }
    }

    /// The reason of a step whose horizon ended up as `horizon`.
    pub fn reason_for(&self, horizon: usize) -> HorizonReason {
        let Reach { horizon: planned, reason } = self.planned;
        if horizon > planned && reason != HorizonReason::First { HorizonReason::Upset } else { reason }
    }
}
