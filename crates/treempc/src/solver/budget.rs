//! The iterations and the time that one control step may spend.

use std::time::{Duration, Instant};

use crate::problem::SolverSettings;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Budget {
    pub used: usize,
    pub limit: usize,
    deadline: Option<Instant>,
}

impl Budget {
    pub const UNLIMITED: Self = Self { used: 0, limit: usize::MAX, deadline: None };

    /// The time counts from now.
    pub fn new(settings: &SolverSettings) -> Self {
        Self::since(Instant::now(), settings)
    }

    pub fn since(began: Instant, settings: &SolverSettings) -> Self {
        let deadline = settings.deadline.and_then(|allowed| began.checked_add(allowed));
        Self { used: 0, limit: settings.max_iterations, deadline }
    }

    /// One that ends after this share of the time that is left.
    pub fn share(&self, share: f64) -> Self {
        Self { deadline: self.time_left().map(|left| Instant::now() + left.mul_f64(share)), ..*self }
    }

    /// Lends at most `iterations` to `work`.
    pub fn within<T>(&mut self, iterations: usize, work: impl FnOnce(&mut Self) -> T) -> T {
        let mut part = Self { limit: self.limit.min(self.used + iterations), ..*self };
        let result = work(&mut part);
        self.used = part.used;
        result
    }

    pub fn is_overdue(&self) -> bool {
        !self.has_time_for(Duration::ZERO)
    }

    /// `None` if there is no deadline.
    pub fn time_left(&self) -> Option<Duration> {
        self.deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()))
    }

    pub fn has_time_for(&self, work: Duration) -> bool {
        self.deadline.is_none_or(|deadline| Instant::now() + work < deadline)
    }

    pub fn is_spent(&self) -> bool {
        self.used >= self.limit || self.is_overdue()
    }

    pub(super) fn take_iteration(&mut self) -> bool {
        let is_allowed = !self.is_spent();
        self.used += usize::from(is_allowed);
        is_allowed
    }
}
