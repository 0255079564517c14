//! The ending under the automatic design: a plan is cut where that loses no more than `horizon.tolerance`.
//!
//! Where no cut is good enough and the terminal law cannot take over even at the longest horizon, the plan is *uncut*:
//! it is that of the problem without `[terminal]`.

use serde::{Deserialize, Serialize};

use super::cut::{Cuts, Estimate};
use super::growth::{AIM, Effort, GROWS_ABOVE, Growth};
use super::pace::Pace;
use super::{Change, DESIGN_SHARE, Ending, Findings, Review, Solution};
use crate::control::horizon::{HorizonRule, Reach};
use crate::control::signals::Signals;
use crate::control::{HorizonReason, Lyapunov, Moment};
use crate::problem::{Problem, Robust};
use crate::solver::{Budget, Solver, Status};
use crate::terminal::{DesignError, Standing, StoredDesign, Tracker, obstacle, outlasts_horizon};

pub(super) struct Automatic {
    tracker: Tracker,
    cuts: Cuts,
    pace: Pace,
    /// Whether every plan needs the terminal ingredients: for their region, or to see past a dead time.
    is_always_cut: bool,
    /// For each depth, whether its nodes have the present ingredients.
    loaded: Vec<bool>,
    /// Whether the leaves of the solve at hand have them.
    is_cut: bool,
    /// Of the solution that stands, if it is cut and there was time.
    estimate: Option<Estimate>,
    effort: Effort,
    /// Whether the solution stands only because there is no time for a longer one.
    is_hurried: bool,
    /// Whether the ingredients have changed since the last Lyapunov value.
    has_moved: bool,
    /// Why there is no steady state to go to, from when that is found until the user is told.
    news: Option<String>,
    /// Whether it has been found since the last plan that was cut.
    has_told: bool,
}

/// What a snapshot keeps of it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(in crate::control) struct StoredEnding {
    design: StoredDesign,
    pace: Pace,
    recent_cost: f64,
    has_told: bool,
}

impl Automatic {
    /// `coming` are the signals of later designs. Only a hard terminal constraint makes a failed design an error.
    pub fn new(solver: &mut Solver, signals: &Signals, coming: &[Vec<f64>]) -> Result<Self, DesignError> {
        let problem = &*solver.problem().clone();
        let mut tracker = Tracker::new(problem, solver.scaling(), solver.backend());
        let depths = [0, problem.horizon.max].map(|depth| signals.at(depth));
        if problem.has_hard_end() {
            tracker.design_ahead(depths[1])?;
        }
        if problem.imposes_region()
            || obstacle(problem, tracker.relevant_signals(), |depth| signals.at(depth)).is_none()
        {
            depths
                .into_iter()
                .chain(coming.iter().map(Vec::as_slice))
                .for_each(|signals| _ = tracker.design_ahead(signals));
        }
        let mut ending = Self {
            tracker,
            cuts: Cuts::new(solver),
            pace: Pace::default(),
            is_always_cut: problem.imposes_region() || outlasts_horizon(problem),
            loaded: vec![false; problem.horizon.max + 1],
            is_cut: false,
            estimate: None,
            effort: Effort::default(),
            is_hurried: false,
            has_moved: true,
            news: None,
            has_told: false,
        };
        ending.restart(solver, depths[0]);
        Ok(ending)
    }

    /// Brings the ingredients to the signals at `depth`. The error is the reason for an uncut plan.
    fn design(
        &mut self,
        problem: &Problem,
        depth: usize,
        now: Moment<'_>,
        budget: &Budget,
    ) -> Result<(), HorizonReason> {
        let in_the_way = obstacle(problem, self.tracker.relevant_signals(), |depth| now.signals.at(depth));
        if let Some(obstacle) = in_the_way.filter(|_| !problem.imposes_region()) {
            self.tell(|_| obstacle.describe(problem));
            return Err(HorizonReason::NoDesign);
        }
        match self.tracker.follow(
            now.signals.at(depth),
            [now.state, now.previous_input],
            now.sample,
            &budget.share(DESIGN_SHARE),
        ) {
            Standing::Ready => Ok(()),
            Standing::Moved => {
                self.loaded.fill(false);
                self.has_moved = true;
                Ok(())
            }
            Standing::Unfinished => Err(HorizonReason::Deadline),
            Standing::Failed => {
                self.tell(|tracker| tracker.failure().unwrap_or_default().to_owned());
                Err(HorizonReason::NoDesign)
            }
        }
    }

    fn tell(&mut self, cause: impl FnOnce(&Tracker) -> String) {
        if !std::mem::replace(&mut self.has_told, true) {
            let start = "there is no steady state to go to, so the controller runs as it does without `[terminal]`";
            self.news = Some(format!("{start}: {}", cause(&self.tracker)));
        }
    }

    /// Sets the solver up for a plan that is cut at `horizon`, or else for the longest that is uncut.
    fn cut_at(
        &mut self,
        solver: &mut Solver,
        rule: &HorizonRule,
        horizon: usize,
        now: Moment<'_>,
        budget: &Budget,
    ) -> Result<(), HorizonReason> {
        let problem = solver.problem();
        let pays_own = problem.model.terminal_cost.is_some() && (horizon == rule.longest() || problem.imposes_region());
        let designed = match pays_own && !problem.imposes_region() {
            true => Err(HorizonReason::RegionNotReached),
            false => self.design(problem, horizon, now, budget),
        };
        designed.inspect_err(|_| self.leave_uncut(solver, rule))?;
        solver.set_horizon(horizon);
        solver.set_cut(!pays_own);
        (self.is_cut, self.estimate, self.has_told) = (true, None, false);
        if !std::mem::replace(&mut self.loaded[horizon], true) {
            solver.set_terminal(solver.tree().at_depth(horizon), |realization| {
                self.tracker.targets()[realization].fields()
            });
        }
        Ok(())
    }

    fn leave_uncut(&mut self, solver: &mut Solver, rule: &HorizonRule) {
        solver.set_horizon(rule.longest());
        solver.set_cut(false);
        (self.is_cut, self.estimate, self.has_moved) = (false, None, true);
        if solver.problem().imposes_region() {
            solver.set_terminal(0..solver.tree().len(), |_| std::iter::repeat(0.0));
            self.loaded.fill(false);
        }
    }

    /// The loss at the leaves. On a full tree a cut also ends the branching, which only the plan's own depths show.
    fn estimate_leaves(&mut self, solver: &mut Solver, now: Moment<'_>, budget: &Budget) -> Option<Estimate> {
        let horizon = solver.horizon();
        let mut estimate = self.cuts.by_tails(solver, &mut self.tracker, horizon, now, budget)?;
        if is_branching(solver.problem()) && horizon > 1 && estimate.loss.is_finite() {
            estimate.loss = estimate.loss.max(self.cuts.by_multipliers(
                solver,
                self.tracker.targets(),
                horizon - 1,
                now,
                budget,
            )?);
        }
        if solver.problem().imposes_region() {
            estimate.arrival.is_inside = self.cuts.is_within_ellipsoids(solver, self.tracker.targets(), horizon);
        }
        Some(estimate)
    }

    /// The first of `depths` at which the solution could be cut with room to spare.
    fn find_cut(
        &mut self,
        solver: &mut Solver,
        depths: impl Iterator<Item = usize>,
        after: &Solution<'_>,
    ) -> Option<usize> {
        let (now, budget, problem) = (after.now, after.budget, solver.problem());
        let (allowed, is_imposed) = (AIM * problem.horizon.tolerance, problem.imposes_region());
        let mut tried = 0;
        for depth in depths {
            if std::mem::replace(&mut tried, depth) == depth {
                continue;
            }
            // The multipliers rule most depths out for little, but those of an uncut plan are not the true slopes.
            let shown = depth - usize::from(is_branching(solver.problem()));
            if self.is_cut && self.cuts.by_multipliers(solver, self.tracker.targets(), shown, now, budget)? > allowed {
                continue;
            }
            if (!is_imposed || self.cuts.is_within_ellipsoids(solver, self.tracker.targets(), depth))
                && self.cuts.by_tails(solver, &mut self.tracker, depth, now, budget)?.loss <= allowed
            {
                return Some(depth);
            }
        }
        None
    }

    /// After an uncut plan: the horizon at which the next could be cut, if any.
    fn look_for_cut(&mut self, solver: &mut Solver, after: &Solution<'_>) -> Result<usize, HorizonReason> {
        let (now, budget, problem) = (after.now, after.budget, solver.problem().clone());
        let (shortest, longest) = (problem.shortest_horizon(), problem.horizon.max);
        // Such a plan may leave the steady state towards its end.
        let middle = shortest.max(longest / 2);
        self.design(&problem, middle, now, budget)?;
        self.cuts.forget();
        let estimate =
            self.cuts.by_tails(solver, &mut self.tracker, middle, now, budget).ok_or(HorizonReason::Deadline)?;
        match estimate.loss <= AIM * problem.horizon.tolerance && (estimate.arrival.is_inside || self.pace.may_risk()) {
            true if now.signals.at(shortest) != now.signals.at(middle) => Ok(middle),
            true => Ok(self
                .find_cut(solver, [shortest.max(middle / 4), shortest.max(middle / 2)].into_iter(), after)
                .unwrap_or(middle)),
            false if estimate.arrival.is_inside && problem.model.terminal_cost.is_none() => Ok(longest),
            false => Err(HorizonReason::RegionNotReached),
        }
    }
}

/// Whether the tree would go on branching past a cut.
fn is_branching(problem: &Problem) -> bool {
    problem.horizon.robust == Robust::Full && problem.realizations.len() > 1
}

impl Ending for Automatic {
    fn open(&mut self, solver: &mut Solver, rule: &mut HorizonRule, now: Moment<'_>, budget: &Budget) {
        use HorizonReason::{Chosen, First, Fixed, Predicted};
        let Reach { horizon, reason } = rule.planned;
        let is_uncut = horizon == rule.longest() && !matches!(reason, Predicted | Fixed | Chosen | First);
        if is_uncut && !self.is_always_cut {
            self.leave_uncut(solver, rule);
        } else if let Err(reason) = self.cut_at(solver, rule, horizon, now, budget) {
            rule.planned = rule.at_longest(reason);
        }
        (self.effort, self.is_hurried) = (Effort::from(budget), false);
    }

    fn starts_short(&self) -> bool {
        self.is_cut
    }

    fn review(&mut self, solver: &mut Solver, rule: &HorizonRule, now: Moment<'_>, budget: &Budget) -> Review {
        self.cuts.forget();
        // A whole plan shows no loss by its pinned inputs, so that of the relaxed plan before it stays.
        let relaxed = self.estimate.map_or(0.0, |estimate| estimate.loss);
        let estimate = if self.is_cut { self.estimate_leaves(solver, now, budget) } else { None };
        self.estimate = estimate.map(|estimate| Estimate { loss: estimate.loss.max(relaxed), ..estimate });
        let Some(estimate) = self.estimate.filter(|_| rule.adapts()) else { return Review::Stands };
        let (horizon, longest, problem) = (solver.horizon(), rule.longest(), solver.problem());
        let (is_imposed, is_inside) = (problem.imposes_region(), estimate.arrival.is_inside);
        let is_close = estimate.loss <= problem.horizon.tolerance && (is_inside || !is_imposed);
        if is_close || (horizon == longest && (is_inside || self.is_always_cut)) {
            return Review::Stands;
        }
        self.pace.has_grown();
        self.pace.spend(self.effort.work(solver, budget));
        let review = match Growth::after(solver, &estimate, self.effort, budget) {
            Growth::To(horizon) => {
                self.cut_at(solver, rule, horizon, now, budget).map_or(Review::Uncut, |()| Review::Longer)
            }
            Growth::Uncut if self.is_always_cut => {
                self.cut_at(solver, rule, longest, now, budget).map_or(Review::Uncut, |()| Review::Longer)
            }
            Growth::Uncut => {
                self.leave_uncut(solver, rule);
                Review::Uncut
            }
            Growth::NoTime => Review::Stands,
        };
        (self.effort, self.is_hurried) = (Effort::from(budget), review == Review::Stands);
        review
    }

    fn retreat(&mut self, solver: &mut Solver, rule: &HorizonRule, now: Moment<'_>, budget: &Budget) {
        if self.is_always_cut || !rule.adapts() {
            self.cut_at(solver, rule, rule.longest(), now, budget).ok();
        } else {
            self.is_cut.then(|| self.pace.has_grown());
            self.leave_uncut(solver, rule);
        }
    }

    fn next(&mut self, solver: &mut Solver, rule: &HorizonRule, after: Solution<'_>) -> Reach {
        let (horizon, limits, shortest) =
            (solver.horizon(), solver.problem().horizon, solver.problem().shortest_horizon());
        let found = match self.estimate {
            _ if !self.is_cut && self.pace.may_look(after.budget.used) => self.look_for_cut(solver, &after),
            _ if !self.is_cut && self.has_told => Err(HorizonReason::NoDesign),
            _ if !self.is_cut => Err(HorizonReason::RegionNotReached),
            _ if self.is_hurried => Ok(horizon),
            Some(estimate) if estimate.loss > GROWS_ABOVE * limits.tolerance => {
                self.pace.has_grown();
                Ok(limits.max.min(horizon + 1))
            }
            Some(_) if self.pace.may_shrink() && horizon > shortest => {
                let depths = [horizon / 4, horizon / 2, horizon - 1 - horizon / 8].map(|depth| depth.max(shortest));
                Ok(self.find_cut(solver, depths.into_iter(), &after).unwrap_or(horizon))
            }
            _ => Ok(horizon),
        };
        if self.is_cut {
            self.cuts.record(solver, self.tracker.targets(), after.now);
            // An uncut plan would have taken one iteration at the least.
            self.pace.spend((self.effort.work(solver, after.budget) - 2.0).min(0.0));
        } else if self.effort.iterations > 0 && rule.planned.reason != HorizonReason::First {
            self.pace.spend(self.effort.work(solver, after.budget));
        }
        if found.is_ok_and(|next| next < horizon || !self.is_cut) {
            self.pace.has_shrunk();
        }
        found.map_or_else(
            |reason| rule.at_longest(reason),
            |horizon| Reach { horizon, reason: HorizonReason::Predicted },
        )
    }

    /// A step that ran out of time or of iterations is best followed by a short one.
    fn after_failure(&self, solver: &Solver, rule: &HorizonRule, status: Status) -> Reach {
        let is_spent = matches!(status, Status::Deadline | Status::MaxIterations) && !self.has_told;
        let horizon = if is_spent { solver.problem().shortest_horizon() } else { rule.longest() };
        Reach { horizon, reason: HorizonReason::AfterFailure }
    }

    fn findings(&mut self, solver: &Solver, objective: f64, last: Option<Lyapunov>) -> Findings {
        if !self.is_cut {
            return Findings { ends_inside: Some(false), ..Findings::default() };
        }
        let (targets, last) = (self.tracker.targets(), last.filter(|_| !self.has_moved));
        self.has_moved = false;
        let stored = |realization: usize, node: usize| {
            let (target, state) = (&targets[realization], solver.state(node));
            state.zip(&target.centre).zip(&target.slope).map(|((state, centre), slope)| slope * (state - centre)).sum()
        };
        Findings {
            lyapunov: Some(Lyapunov::measure(
                solver,
                objective,
                |realization| targets[realization].rest_cost,
                stored,
                last,
            )),
            ends_inside: self.estimate.map(|estimate| estimate.arrival.is_inside),
            cut_error: self.estimate.map(|estimate| estimate.loss).filter(|loss| loss.is_finite()),
        }
    }

    fn complaint(&mut self) -> Option<String> {
        let hurried =
            "`solver.deadline` left no time for a longer plan, so this one may lose more than `horizon.tolerance`";
        self.news.take().or_else(|| self.is_hurried.then(|| hurried.to_owned()))
    }

    fn law(&self, realization: usize, now: Moment<'_>, input: &mut [f64]) -> Option<()> {
        let target = self.tracker.targets().get(realization)?;
        let link = || now.state.iter().chain(self.cuts.remembered.iter().map(|&input| &now.previous_input[input]));
        let feedback = |row| {
            link()
                .zip(&target.centre)
                .zip(&target.gain.row(row))
                .map(|((at, centre), gain)| gain * (at - centre))
                .sum::<f64>()
        };
        input.iter_mut().enumerate().for_each(|(row, value)| *value = target.input[row] - feedback(row));
        Some(())
    }

    fn target(&self) -> Vec<f64> {
        let states = |target: &crate::terminal::Target| target.centre.len() - self.cuts.remembered.len();
        self.tracker
            .targets()
            .first()
            .map_or(Vec::new(), |target| [&target.centre[..states(target)], &target.input].concat())
    }

    fn adopt(&mut self, solver: &Solver, change: Change<'_>) {
        let (Change::Given { has_estimates, .. }
        | Change::Estimates { has_estimates, .. }
        | Change::Branches { has_estimates, .. }) = change;
        // Only the problem as it was given is designed for ahead.
        let is_altered = has_estimates || solver.problem().has_guards();
        self.tracker.adopt(solver.problem(), is_altered);
        match change {
            Change::Given { signals, .. } => {
                self.tracker.forget_ahead();
                (!is_altered).then(|| self.tracker.design_ahead(signals));
            }
            Change::Branches { kept, .. } => {
                self.tracker.rebranch(kept);
                self.cuts.recent_cost = std::mem::replace(&mut self.cuts, Cuts::new(solver)).recent_cost;
                self.loaded.fill(false);
            }
            Change::Estimates { .. } => {}
        }
    }

    fn restart(&mut self, _: &mut Solver, signals: &[f64]) {
        self.tracker.restart(signals);
        self.loaded.fill(false);
        (self.pace, self.cuts.recent_cost, self.news, self.has_told) = (Pace::default(), 0.0, None, false);
    }

    fn store(&self) -> Option<StoredEnding> {
        Some(StoredEnding {
            design: self.tracker.store(),
            pace: self.pace.clone(),
            recent_cost: self.cuts.recent_cost,
            has_told: self.has_told,
        })
    }

    fn restore(&mut self, stored: StoredEnding) {
        self.tracker.restore(stored.design);
        (self.pace, self.cuts.recent_cost, self.has_told) = (stored.pace, stored.recent_cost, stored.has_told);
    }
}
