//! Keeps the solver, the warm start and the ending on the tree that the [selector](super::selection) wants.

use std::sync::Arc;
use std::time::Instant;

use super::ending::Change;
use super::integer::SearchRoom;
use super::recovery::Solved;
use super::selection::{Members, Scene};
use super::{Controller, Selection, Step};
use crate::problem::Problem;
use crate::solver::Budget;

/// The most trees that one step solves. Guards that are found after that wait for the next step.
const MOST_SOLVES: usize = 8;

impl Controller {
    /// Solves, and with critical scenarios again for as long as the check of the solution finds new guards.
    pub(super) fn solve_until_guarded(&mut self, state: &[f64], budget: &mut Budget) -> Solved {
        if self.selector.is_none() {
            return self.solve_tree(state, budget);
        }
        self.admit_guards();
        let mut solves = 0;
        loop {
            let began = Instant::now();
            let outcome = self.solve_tree(state, budget)?;
            self.check(state, None, budget);
            solves += 1;
            let may_go_on = solves < MOST_SOLVES && !budget.is_spent() && budget.has_time_for(2 * began.elapsed());
            if !(may_go_on && self.admit_guards()) {
                return Ok(outcome);
            }
        }
    }

    /// A step that failed has no plan to check, so its input is checked here.
    pub(super) fn selection_of(
        &mut self,
        state: &[f64],
        step: &Step,
        room: Option<Selection>,
        budget: &Budget,
    ) -> Option<Selection> {
        if step.fallback.is_some() {
            self.check(state, Some(&step.input), budget);
        }
        Some(self.selector.as_mut()?.report(self.solver.problem(), room))
    }

    /// The problem with the tree's realizations.
    pub(crate) fn narrowed(&self, problem: Arc<Problem>) -> Arc<Problem> {
        match &self.selector {
            Some(selector) => selector.members().narrow(&problem),
            None => problem,
        }
    }

    /// Goes to the `stored` members if they suit the problem, and else to its core.
    pub(super) fn select(&mut self, stored: Option<Members>) {
        let Some(selector) = &mut self.selector else { return };
        let given = &self.estimates.given;
        let members = stored.filter(|stored| stored.suit(given)).unwrap_or_else(|| Members::core(given));
        if let Some(members) = selector.replace_if_alike(given, members) {
            self.rebranch(members, &[]);
        }
    }

    fn check(&mut self, state: &[f64], fallback: Option<&[f64]>, budget: &Budget) {
        let Self { selector: Some(selector), solver, ending, predictor, past, signals, horizon, .. } = self else {
            return;
        };
        let now = past.moment(state, signals);
        let scene = Scene { solver, ending: &**ending, predictor, now, longest: horizon.longest(), fallback };
        selector.check(&scene, budget);
    }

    /// Tells whether the tree has changed.
    fn admit_guards(&mut self) -> bool {
        let Some(selector) = &self.selector else { return false };
        let wanted = selector.members().with_waiting(self.problem(), self.past.samples);
        wanted.is_some_and(|(members, origins)| self.rebranch(members, &origins))
    }

    /// Each member's plan starts as that of its origin; with none there is no plan. False if the tree is too large.
    fn rebranch(&mut self, members: Members, origins: &[usize]) -> bool {
        let Self { selector: Some(selector), solver, estimates, signals, .. } = self else { return false };
        let old = solver.tree().clone();
        if solver.rebranch(members.narrow(&estimates.to_solve())).is_err() {
            return false;
        }
        solver.set_signals(|signal, depth| signals.at(depth)[signal]);
        self.search_room = SearchRoom::new(solver);
        origins.is_empty().then(|| self.warm.forget());
        self.warm.rebranch(&old, solver, origins);
        let (to_design, has_estimates) = (members.narrow(&estimates.to_design()), !estimates.solved.is_empty());
        let kept = selector.replace(solver.problem(), members);
        self.ending.adopt(solver, Change::Branches { to_design, has_estimates, kept });
        true
    }
}
