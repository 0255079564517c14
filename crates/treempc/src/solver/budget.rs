//! The iterations and the time that one control step may spend.

use std::time::Instant;

use crate::problem::SolverSettings;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Budget {
    pub used: usize,
    pub limit: usize,
    deadline: Option<Instant>,
}

impl Budget {
    /// The time counts from now.
    pub fn new(settings: &SolverSettings) -> Self {
        let deadline = settings.deadline.and_then(|allowed| Instant::now().checked_add(allowed));
        Self { used: 0, limit: settings.max_iterations, deadline }
    }

    /// Lends at most `iterations` to `work`.
    pub fn within<T>(&mut self, iterations: usize, work: impl FnOnce(&mut Self) -> T) -> T {
        let mut part = Self { limit: self.limit.min(self.used + iterations), ..*self };
        let result = work(&mut part);
        self.used = part.used;
        result
    }

    pub fn is_overdue(&self) -> bool {
        self.deadline.is_some_and(|deadline| Instant::now() >= deadline)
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
