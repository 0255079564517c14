//! The solves of one step: warm, then at the longest horizon, then cold.

use super::Controller;
use crate::solver::{Budget, Outcome, Start, Status};

/// A warm start that takes more iterations than this is no help, and the rest go to a cold one.
const MOST_WARM_ITERATIONS: usize = 100;

/// What is left of a step whose solves all failed.
pub(super) struct Failure {
    pub status: Status,
    pub diagnosis: String,
    /// The first input of the plan that violates the hard limits least.
    pub least_violation: Option<Vec<f64>>,
}

impl Controller {
    pub(super) fn solve_with_recovery(&mut self, state: &[f64], budget: &mut Budget) -> Result<Outcome, Failure> {
        let mut failure = None;
        if self.plan.position.is_some() && !self.plan.is_refuted {
            match self.solve_warm(state, budget) {
                Ok(outcome) => return Ok(outcome),
                Err(warm) if budget.is_spent() => return Err(warm),
                Err(warm) => failure = Some(warm),
            }
        }
        self.solver.space.set_horizon(self.problem.horizon.max);
        self.start_cold(state);
        self.attempt(state, Start::COLD, budget).map_err(|cold| match failure {
            Some(warm) if warm.least_violation.is_some() && cold.least_violation.is_none() => warm,
            _ => cold,
        })
    }

    fn solve_warm(&mut self, state: &[f64], budget: &mut Budget) -> Result<Outcome, Failure> {
        let (limit, longest) = (budget.limit, self.problem.horizon.max);
        budget.limit = limit.min(MOST_WARM_ITERATIONS);
        let mut solve_at = |this: &mut Self, horizon| {
            this.solver.space.set_horizon(horizon);
            this.start_warm();
            this.attempt(state, Start::WARM, budget)
        };
        let mut solved = solve_at(self, self.horizon);
        // A short plan that does not reach its regions means that an upset came.
        if solved.is_ok() && self.horizon < longest && !self.ends_inside() {
            solved = solve_at(self, longest);
        }
        budget.limit = limit;
        solved
    }

    fn attempt(&mut self, state: &[f64], start: Start, budget: &mut Budget) -> Result<Outcome, Failure> {
        self.solver.space.set_root(state, &self.previous_input);
        let outcome = self.solver.solve(start, budget);
        if outcome.status == Status::Optimal {
            self.plan.save(&mut self.solver);
            return Ok(outcome);
        }
        let is_infeasible = outcome.status == Status::Infeasible;
        self.plan.is_refuted |= is_infeasible;
        Err(Failure {
            status: outcome.status,
            diagnosis: self.solver.space.diagnose(outcome.status),
            least_violation: is_infeasible.then(|| self.root_input()),
        })
    }
}
