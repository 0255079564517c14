//! How a plan ends: its terminal ingredients, and the rule that picks its horizon.

mod automatic;
mod cut;
mod growth;
mod hand_made;
mod pace;
mod successors;

use std::sync::Arc;

use self::automatic::Automatic;
pub(super) use self::automatic::StoredEnding;
use self::hand_made::HandMade;
use super::horizon::{HorizonRule, Reach};
use super::predictor::Predictor;
use super::signals::Signals;
use super::{HorizonReason, Lyapunov, Moment};
use crate::problem::Problem;
use crate::solver::{Budget, Outcome, Solver, Status};
use crate::terminal::DesignError;

/// A design within a step may take this share of the time that `solver.deadline` allows.
const DESIGN_SHARE: f64 = 0.3;
/// So many changes of a schedule are designed for at set-up, so that no control step pays for them.
const DESIGNED_AHEAD: usize = 8;

/// What the controller asks of each kind of `[terminal]`. The defaults are those of a problem without one.
pub(super) trait Ending: Send {
    /// Gives the solver the horizon and the terminal cost to try first, and may change what `rule` has planned.
    fn open(&mut self, solver: &mut Solver, rule: &mut HorizonRule, _now: Moment<'_>, _budget: &Budget) {
        solver.set_horizon(rule.planned.horizon);
    }

    /// Whether that is worth trying without a warm start.
    fn starts_short(&self) -> bool {
        false
    }

    /// Judges an optimal solution. Unless it stands, the solver is set up for the next try.
    fn review(&mut self, _solver: &mut Solver, _rule: &HorizonRule, _now: Moment<'_>, _budget: &Budget) -> Review {
        Review::Stands
    }

    /// Sets the solver up for the longest horizon, after all that was tried so far has failed.
    fn retreat(&mut self, solver: &mut Solver, rule: &HorizonRule, _now: Moment<'_>, _budget: &Budget) {
        solver.set_horizon(rule.longest());
    }

    /// The horizon for the next step, after a solution that stands. Only asked while the horizon adapts.
    fn next(&mut self, _solver: &mut Solver, rule: &HorizonRule, _after: Solution<'_>) -> Reach {
        rule.planned
    }

    /// Likewise, after a step that failed.
    fn after_failure(&self, _solver: &Solver, rule: &HorizonRule, _status: Status) -> Reach {
        rule.at_longest(HorizonReason::AfterFailure)
    }

    /// What is known of the solution that stands. `last` is the step before.
    fn findings(&mut self, _solver: &Solver, _objective: f64, _last: Option<Lyapunov>) -> Findings {
        Findings::default()
    }

    /// What the user must be told in this step.
    fn complaint(&mut self) -> Option<String> {
        None
    }

    /// Writes the `input` of the terminal law of one of the tree's realizations, if it has one.
    fn law(&self, _realization: usize, _now: Moment<'_>, _input: &mut [f64]) -> Option<()> {
        None
    }

    /// The nominal equilibrium's states and inputs; empty if there is none.
    fn target(&self) -> Vec<f64> {
        Vec::new()
    }

    /// The solver has a problem with other numbers.
    fn adopt(&mut self, _solver: &Solver, _change: Change<'_>) {}

    /// Forgets all steps, and takes on these signals at the end of the horizon.
    fn restart(&mut self, _solver: &mut Solver, _signals: &[f64]) {}

    fn store(&self) -> Option<StoredEnding> {
        None
    }

    fn restore(&mut self, _stored: StoredEnding) {}
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Review {
    Stands,
    /// The next try may start from this solution.
    Longer,
    /// It is the problem as it would be without `[terminal]`.
    Uncut,
}

/// The step that has just been solved.
pub(super) struct Solution<'a> {
    pub now: Moment<'a>,
    pub outcome: Outcome,
    pub budget: &'a Budget,
    pub predictor: &'a mut Predictor,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Findings {
    pub lyapunov: Option<Lyapunov>,
    pub ends_inside: Option<bool>,
    pub cut_error: Option<f64>,
}

pub(super) enum Change<'a> {
    /// By the caller, between steps. The problem is the new one, with the estimates that a hand-made design is for.
    Given { to_design: Arc<Problem>, has_estimates: bool, signals: &'a [f64] },
    /// Within a step. There is a problem to design for if the estimates have moved far.
    Estimates { to_design: Option<Arc<Problem>>, has_estimates: bool },
    /// The tree has other realizations, but for the first `kept`.
    Branches { to_design: Arc<Problem>, has_estimates: bool, kept: usize },
}

struct Plain;

impl Ending for Plain {}

pub(super) fn new(solver: &mut Solver, signals: &Signals) -> Result<Box<dyn Ending>, DesignError> {
    let problem = &*solver.problem().clone();
    let longest = problem.horizon.max;
    let coming = Signals::coming_changes(problem, DESIGNED_AHEAD).into_iter();
    let coming: Vec<Vec<_>> = coming.map(|sample| signals.foreseen(problem, sample, longest).collect()).collect();
    Ok(match problem.terminal {
        None => Box::new(Plain),
        Some(_) if problem.has_automatic_design() => Box::new(Automatic::new(solver, signals, &coming)?),
        Some(_) => Box::new(HandMade::new(solver, signals.at(longest), &coming)?),
    })
}
