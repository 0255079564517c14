//! The horizon of each step, and the reason for it.

use super::HorizonReason;
use crate::problem::Horizon;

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

/// What has happened since the last step that bears on the horizon.
pub(super) struct News {
    pub has_design: bool,
    pub has_moved: bool,
    /// The deepest depth at which a signal changes.
    pub last_change: Option<usize>,
}

impl HorizonRule {
    pub fn new(limits: Horizon) -> Self {
        let reason = if limits.adaptive { HorizonReason::First } else { HorizonReason::Fixed };
        Self { limits, planned: Reach { horizon: limits.max, reason } }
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

    pub fn hear(&mut self, news: News) {
        // The ingredients are those of the last signals, so the horizon must reach past every change.
        self.planned = match news.last_change.map(|depth| self.limits.max.min(depth + self.limits.min)) {
            _ if !self.adapts() => return,
            _ if !news.has_design => self.at_longest(HorizonReason::NoDesign),
            _ if news.has_moved => self.at_longest(HorizonReason::EquilibriaMoved),
            Some(horizon) if horizon > self.planned.horizon => Reach { horizon, reason: HorizonReason::ChangeAhead },
            _ => return,
        };
    }
}
