//! The interior-point iteration on one formulation.

use super::barrier::Barrier;
use super::filter::Filter;
use super::layout::control;
use super::limits::Formulation;
use super::pass::{Reduced, at_point, of_factors, of_step};
use super::trace::Task;
use super::{Budget, Doubt, Log, Start, Workspace};

/// The barrier parameter ends this far below the tolerance.
const BARRIER_FLOOR: f64 = 0.1;
/// Multipliers whose mean is past this, in the cost's unit, widen the dual tolerance in proportion...
const ORDINARY_MULTIPLIER: f64 = 1e3;
/// ...up to this factor, since multipliers that grow without end are a sign of infeasibility.
const WIDEST_TOLERANCE: f64 = 1e3;
const FIRST_REGULARIZATION: f64 = 1e-4;
const MOST_REGULARIZATION: f64 = 1e30;
/// So many short steps in a row mean that the limits block the way to feasibility.
const MOST_SHORT_STEPS: usize = 8;
const SHORT_STEP: f64 = 0.02;
/// A warm start is given up when its steps since the last long one have been shorter than this on average.
const PROMISING_STEP: f64 = 0.15;
const LONG_STEP: f64 = 0.9;
/// A cold start's complementarity is at least this share of its mean residual.
const RESIDUAL_SHARE: f64 = 0.05;
/// While the Hessian needs regularizing, the optimum is far, and a small barrier parameter would jam the iterates
/// against their limits. So it stays at this many times the mean residual, and may grow tenfold a step.
const NONCONVEX_BARRIER: f64 = 3.0;
const BARRIER_GROWTH: f64 = 10.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Ending {
    Converged,
    /// No acceptable step was found.
    Stuck,
    NonFinite,
    OutOfBudget,
}

pub(super) struct Iteration<'a> {
    pub space: &'a mut Workspace,
    pub filter: &'a mut Filter,
    pub budget: &'a mut Budget,
    pub log: &'a mut Option<Log>,
    /// The totals at the present point.
    pub here: Reduced,
    /// What the last factorization had to add to the Hessian, and the last such value that was not zero.
    pub regularization: f64,
    pub last_regularization: f64,
    /// The cost's unit, in which the barrier parameter and the dual errors are measured.
    pub unit: f64,
    /// At the solution, relative to the multipliers.
    pub root_curvature: f64,
}

/// A search direction, which the step table holds.
pub(super) struct Direction {
    pub barrier: f64,
    pub totals: Reduced,
}

/// How far a point is from optimal. All but `primal` are in the cost's unit.
struct Errors {
    primal: f64,
    dual: f64,
    worst_complementarity: f64,
    complementarity: f64,
    /// The mean dual and primal residuals.
    mean_residual: f64,
    /// The mean multiplier.
    multiplier: f64,
    /// How much the size of the multipliers widens the tolerance.
    widening: f64,
}

/// The lengths of the steps so far.
#[derive(Default)]
struct Pace {
    steps: usize,
    /// Short steps in a row from infeasible points.
    blocked: usize,
    /// Since the last long step, the sum of what the lengths were above the promising one.
    credit: f64,
}

impl Errors {
    fn are_within(&self, tolerance: f64) -> bool {
        self.primal <= tolerance && self.dual.max(self.worst_complementarity) <= tolerance * self.widening
    }

    fn mean(&self) -> f64 {
        self.mean_residual + self.complementarity
    }

    fn of_barrier_problem(&self, barrier: f64) -> f64 {
        (self.mean_residual / self.widening).max((self.complementarity - barrier).abs())
    }
}

impl Pace {
    fn record(&mut self, length: f64, is_infeasible: bool) {
        self.steps += 1;
        self.blocked = if length < SHORT_STEP && is_infeasible { self.blocked + 1 } else { 0 };
        self.credit = if length > LONG_STEP { PROMISING_STEP } else { self.credit + length - PROMISING_STEP };
    }

    fn is_slow(&self) -> bool {
        self.credit < 0.0
    }
}

impl Iteration<'_> {
    /// Iterates from the point in the workspace.
    pub fn run(&mut self, formulation: Formulation, mut start: Start) -> Ending {
        loop {
            match self.iterate(formulation, start) {
                Ok(ending) => return ending,
                Err(barrier) => start = Start { barrier, doubt: Doubt::None, ..Start::COLD },
            }
            self.note(format_args!("restart: farther inside the limits"));
        }
    }

    /// The error is the barrier parameter to start again with.
    fn iterate(&mut self, formulation: Formulation, start: Start) -> Result<Ending, f64> {
        self.begin(formulation, start);
        if !self.is_finite(&self.here) {
            return Ok(Ending::NonFinite);
        }
        self.filter.restart(self.here[at_point::INFEASIBILITY]);
        let (tolerance, mut barrier, mut pace) = (self.space.problem.solver.tolerance, Barrier::new(), Pace::default());
        let doubts = |doubt| start.doubt == doubt && !self.space.layout.limits.is_empty();
        let (doubts_residuals, doubts_progress) = (doubts(Doubt::LargeResiduals), doubts(Doubt::SlowProgress));
        let can_yield = formulation == Formulation::Exact && self.space.layout.has_elastic_form();
        loop {
            let Some(factors) = self.factor() else { return Ok(self.ending_without_step()) };
            let errors = self.errors(&factors);
            if errors.are_within(tolerance) {
                self.report(&errors, None);
                self.root_curvature = factors[of_factors::ROOT_CURVATURE] / (self.unit * errors.multiplier.max(1.0));
                return Ok(Ending::Converged);
            }
            if doubts_residuals && pace.steps == 0 && RESIDUAL_SHARE * errors.mean_residual > 2.0 * start.barrier {
                self.space.forget_all_multipliers();
                return Err(RESIDUAL_SHARE * errors.mean_residual);
            }
            if !self.budget.take_iteration() {
                return Ok(Ending::OutOfBudget);
            }
            let floor = BARRIER_FLOOR * tolerance * errors.widening;
            if barrier.observe(errors.mean(), |held| errors.of_barrier_problem(held), errors.complementarity, floor) {
                self.filter.clear();
            }
            let (direction, before) = (self.direction(barrier.held(), &errors, floor), self.here);
            let length = self.search(&direction);
            self.report_step(&before, &errors, &direction, length, barrier.held().is_some());
            pace.record(length.unwrap_or(0.0), errors.primal > tolerance);
            match length {
                _ if doubts_progress && pace.is_slow() => return Err(Start::COLD.barrier),
                None if barrier.held().is_none() => barrier.hold(errors.complementarity, floor),
                None => return Ok(self.ending_without_step()),
                Some(_) if can_yield && pace.blocked >= MOST_SHORT_STEPS => return Ok(Ending::Stuck),
                Some(_) => {}
            }
        }
    }

    fn begin(&mut self, formulation: Formulation, start: Start) {
        self.space.formulation = formulation;
        self.space.set_control(control::BARRIER, start.barrier * self.unit);
        self.space.set_control(control::PUSH, start.push);
        self.space.run(Task::PushInside);
        self.space.run(Task::StartSlacks);
        self.here = self.space.run(Task::Linearize);
    }

    fn ending_without_step(&self) -> Ending {
        if self.budget.is_overdue() { Ending::OutOfBudget } else { Ending::Stuck }
    }

    pub(super) fn is_finite(&self, point: &Reduced) -> bool {
        [at_point::HEALTH, at_point::COST, at_point::INFEASIBILITY, at_point::BARRIER]
            .iter()
            .all(|&total| point[total].is_finite())
    }

    /// Factors the Newton system, adding to the Hessian until it is positive definite on the dynamics.
    fn factor(&mut self) -> Option<Reduced> {
        let last = self.last_regularization;
        self.regularization = 0.0;
        while self.regularization <= MOST_REGULARIZATION && !self.budget.is_overdue() {
            self.space.set_control(control::REGULARIZATION, self.regularization);
            let factors = self.space.run(Task::Factor);
            if factors[of_factors::BAD_PIVOTS] == 0.0 {
                self.last_regularization = if self.regularization > 0.0 { self.regularization } else { last };
                return Some(factors).filter(|factors| factors[of_factors::DUAL_INFEASIBILITY].is_finite());
            }
            self.regularization = match (self.regularization > 0.0, last > 0.0) {
                (false, false) => FIRST_REGULARIZATION,
                (false, true) => (last / 3.0).max(1e-16),
                (true, false) => 100.0 * self.regularization,
                (true, true) => 8.0 * self.regularization,
            };
        }
        None
    }

    /// Whether the Hessian at the solution needed more than a flat direction does.
    pub(super) fn curves_downwards(&mut self) -> bool {
        let mut fails_with = |regularization| {
            self.space.set_control(control::REGULARIZATION, regularization);
            self.space.run(Task::Factor)[of_factors::BAD_PIVOTS] != 0.0
        };
        // The second call puts the factors back.
        self.regularization > FIRST_REGULARIZATION
            && fails_with(FIRST_REGULARIZATION) & !fails_with(self.regularization)
    }

    fn pair_count(&self) -> f64 {
        self.space.layout.pair_count(self.space.formulation, self.space.horizon) as f64
    }

    fn errors(&self, factors: &Reduced) -> Errors {
        let (here, layout) = (&self.here, &self.space.layout);
        let variables = (self.space.horizon * (layout.edge.unknowns.len() + layout.point.input.len())) as f64;
        let multiplier = here[at_point::MULTIPLIERS] / (self.unit * variables);
        Errors {
            primal: here[at_point::PRIMAL_ERROR],
            dual: factors[of_factors::DUAL_ERROR] / self.unit,
            worst_complementarity: here[at_point::WORST_COMPLEMENTARITY] / self.unit,
            complementarity: here[at_point::COMPLEMENTARITY] / (self.unit * self.pair_count().max(1.0)),
            mean_residual: (factors[of_factors::DUAL_INFEASIBILITY] / self.unit + here[at_point::INFEASIBILITY])
                / variables,
            multiplier,
            widening: (multiplier / ORDINARY_MULTIPLIER).clamp(1.0, WIDEST_TOLERANCE),
        }
    }

    /// The Newton direction for the held barrier parameter, or else Mehrotra's predictor and corrector.
    fn direction(&mut self, held: Option<f64>, errors: &Errors, floor: f64) -> Direction {
        if held.is_some() || self.pair_count() == 0.0 {
            return self.centred(held.unwrap_or(floor), 0.0);
        }
        let probe = self.space.run(Task::Probe);
        let (primal, dual) = (1.0 / probe[of_step::PRIMAL_USE].max(1.0), 1.0 / probe[of_step::DUAL_USE].max(1.0));
        let change = primal * probe[of_step::BY_PRIMAL]
            + dual * probe[of_step::BY_DUAL]
            + primal * dual * probe[of_step::BY_BOTH];
        let remaining = (1.0 + change / self.here[at_point::COMPLEMENTARITY]).clamp(0.0, 1.0);
        let nonconvex = (NONCONVEX_BARRIER * errors.mean_residual).min(BARRIER_GROWTH * errors.complementarity);
        let least = if self.regularization > 0.0 { nonconvex.max(floor) } else { floor };
        let barrier = (remaining.powi(3) * errors.complementarity).max(least);
        // The probe's second-order term describes a full step, so it counts less the sooner the probe is blocked.
        let corrected = self.centred(barrier, primal.min(dual));
        let needs_descent = self.filter.wants_descent(self.merit(&self.here, barrier));
        if needs_descent && self.slope(&corrected) > 0.0 && errors.primal < 1e-12 {
            self.centred(barrier, 0.0)
        } else {
            corrected
        }
    }

    pub(super) fn centred(&mut self, barrier: f64, corrector: f64) -> Direction {
        self.space.set_control(control::BARRIER, barrier * self.unit);
        self.space.set_control(control::CORRECTOR, corrector);
        self.space.run(Task::Centre);
        Direction { barrier, totals: self.space.run(Task::Direction) }
    }

    fn report(&mut self, errors: &Errors, step: Option<std::fmt::Arguments<'_>>) {
        let Some(log) = self.log else { return };
        let (cost, Errors { primal, dual, complementarity, .. }) = (self.here[at_point::COST], errors);
        let point = format!(
            "{:4} {cost:16.9e} {primal:9.2e} {dual:9.2e} {complementarity:9.2e}",
            self.budget.used - usize::from(step.is_some())
        );
        log(&step.map_or(point.clone(), |step| format!("{point} {step}")));
    }

    fn report_step(
        &mut self,
        before: &Reduced,
        errors: &Errors,
        direction: &Direction,
        length: Option<f64>,
        is_held: bool,
    ) {
        let after = std::mem::replace(&mut self.here, *before);
        let (mode, regularization) = (if is_held { "held" } else { "free" }, self.regularization);
        let (barrier, length) = (direction.barrier, length.unwrap_or(0.0));
        let dual = 1.0 / direction.totals[of_step::DUAL_USE].max(1.0);
        self.report(
            errors,
            Some(format_args!("{barrier:9.2e} {mode} {regularization:9.2e} {length:9.2e} {dual:9.2e}")),
        );
        self.here = after;
    }
}
