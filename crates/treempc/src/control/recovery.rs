//! The solves of one step: warm, then at the longest horizon, then cold, then from other starts.

use super::Controller;
use crate::problem::{Limits, TerminalConstraint};
use crate::solver::{Budget, Outcome, Start, Status};

/// A warm start that takes more iterations than this is no help, and the rest go to a cold one.
const MOST_WARM_ITERATIONS: usize = 100;
/// A cold start leaves the iterations past this, up to half of all, to the other starts.
const FEWEST_COLD_ITERATIONS: usize = 300;

/// What is left of a step whose solves all failed.
pub(super) struct Failure {
    pub status: Status,
    pub diagnosis: String,
    /// The first input of the plan that violates the hard limits least.
    pub least_violation: Option<Vec<f64>>,
}

type Solved = Result<Outcome, Failure>;

impl Failure {
    /// Of two failures, the first, unless only the later one has an input to offer.
    fn or(self, later: Self) -> Self {
        if self.least_violation.is_none() && later.least_violation.is_some() { later } else { self }
    }
}

impl Controller {
    pub(super) fn solve_with_recovery(&mut self, state: &[f64], budget: &mut Budget) -> Solved {
        let Some(diagnosis) = self.bound_out_of_reach() else { return self.solve_in_turn(state, budget) };
        // The other inputs still deserve a plan, so it is made as if the last input had kept its bounds.
        let applied = self.previous_input.clone();
        for (value, input) in self.previous_input.iter_mut().zip(&self.problem.inputs) {
            *value = value.clamp(input.limits.min, input.limits.max);
        }
        let solved = self.solve_in_turn(state, budget);
        self.previous_input = applied;
        let least_violation = solved.map_or_else(|failure| failure.least_violation, |_| Some(self.root_input()));
        Err(Failure { status: Status::Infeasible, diagnosis, least_violation })
    }

    fn bound_out_of_reach(&self) -> Option<String> {
        self.problem.inputs.iter().zip(&self.previous_input).find_map(|(input, &previous)| {
            let (Limits { min, max, .. }, name) = (input.limits, &input.name);
            let bound = previous.clamp(min, max);
            let most = input.max_move.filter(|&most| min < max && (previous - bound).abs() > most)?;
            Some(format!("`{name}` was {previous}, from where its `max_move` of {most} cannot reach its bound {bound}"))
        })
    }

    fn solve_in_turn(&mut self, state: &[f64], budget: &mut Budget) -> Solved {
        let mut warm = None;
        if self.plan.position.is_some() && !self.plan.is_refuted {
            match budget.within(MOST_WARM_ITERATIONS, |budget| self.solve_warm(state, budget)) {
                Err(failure) if !budget.is_spent() => warm = Some(failure),
                solved => return solved,
            }
        }
        let was_refuted = self.plan.is_refuted;
        let allowed = FEWEST_COLD_ITERATIONS.max(budget.limit / 2);
        let cold = match (budget.within(allowed, |budget| self.solve_cold(state, None, budget)), warm) {
            (Ok(outcome), _) => return Ok(outcome),
            (Err(cold), Some(warm)) => cold.or(warm),
            (Err(cold), None) => cold,
        };
        // Short horizons cannot tell whether a hard terminal constraint is within reach.
        if budget.is_spent() || (cold.status == Status::Infeasible && (was_refuted || self.has_hard_end())) {
            return Err(cold);
        }
        let solved = match cold.status {
            Status::NonFinite => {
                Limits::OTHER_STARTS.iter().find_map(|&share| self.solve_cold(state, Some(share), budget).ok()).map(Ok)
            }
            _ => self.solve_growing(state, budget),
        };
        self.solver.space.set_horizon(self.targets.end());
        match solved {
            Some(solved) => solved.map_err(|later| cold.or(later)),
            None => Err(cold),
        }
    }

    fn has_hard_end(&self) -> bool {
        self.problem.terminal.as_ref().is_some_and(|terminal| terminal.constraint == TerminalConstraint::Hard)
    }

    fn solve_warm(&mut self, state: &[f64], budget: &mut Budget) -> Solved {
        let mut solve_at = |this: &mut Self, horizon| {
            this.solver.space.set_horizon(horizon);
            this.start_warm(state);
            this.attempt(state, Start::WARM, budget)
        };
        let (solved, longest) = (solve_at(self, self.horizon.0), self.targets.end());
        // A short plan that does not reach its regions means that an upset came.
        if solved.is_ok() && self.horizon.0 < longest && !self.ends_inside() { solve_at(self, longest) } else { solved }
    }

    fn solve_cold(&mut self, state: &[f64], share: Option<f64>, budget: &mut Budget) -> Solved {
        self.solver.space.set_horizon(self.targets.end());
        self.start_cold(state, share);
        self.attempt(state, Start::COLD, budget)
    }

    /// Solves ever longer horizons, each from the one before. An unstable plant's linearization holds only for a few
    /// samples, and this never asks more of it. `None` if the longest is not reached.
    fn solve_growing(&mut self, state: &[f64], budget: &mut Budget) -> Option<Solved> {
        let longest = self.targets.end();
        let (mut horizon, mut start) = (Some(1).filter(|&first| first < longest)?, Start::COLD);
        self.solver.space.set_horizon(horizon);
        self.start_cold(state, None);
        while horizon < longest {
            self.solver.space.set_root(state, &self.previous_input);
            match self.solver.solve(start, budget).status {
                Status::Optimal => {}
                Status::Infeasible if self.has_hard_end() => {}
                _ => return None,
            }
            (horizon, start) = (longest.min(horizon + 1 + horizon / 3), Start::WARM);
            self.solver.lengthen(horizon);
        }
        Some(self.attempt(state, start, budget))
    }

    /// A symmetric start, as of a pendulum that hangs, has no slope to follow. If no lower point is found, it stands.
    fn leave_saddle(&mut self, saddle: Outcome, budget: &mut Budget) -> Outcome {
        self.plan.save(&mut self.solver);
        self.solver.space.disturb_inputs();
        let lower = budget.within((budget.limit - budget.used) / 2, |budget| self.solver.solve(Start::COLD, budget));
        if lower.status == Status::Optimal && lower.objective <= saddle.objective {
            return lower;
        }
        let nodes = self.solver.space.nodes();
        self.solver.space.point.copy_from(&self.plan.points, nodes);
        self.solver.solve(Start::WARM, budget)
    }

    fn attempt(&mut self, state: &[f64], start: Start, budget: &mut Budget) -> Solved {
        self.solver.space.set_root(state, &self.previous_input);
        let mut outcome = self.solver.solve(start, budget);
        if outcome.is_saddle {
            outcome = self.leave_saddle(outcome, budget);
        }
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
