//! The interior-point iteration on one formulation.

use super::barrier::Barrier;
use super::filter::Filter;
use super::layout::control;
use super::limits::Formulation;
use super::pass::{Reduced, at_point, of_factors, of_step};
use super::trace::Task;
use super::{Budget, Log, Start, Workspace};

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
    /// How much the size of the multipliers widens the tolerance.
    widening: f64,
}

impl Iteration<'_> {
    /// Iterates from the point in the workspace.
    pub fn run(&mut self, formulation: Formulation, start: Start) -> Ending {
        self.begin(formulation, start);
        if !self.is_finite(&self.here) {
            return Ending::NonFinite;
        }
        self.filter.restart(self.here[at_point::INFEASIBILITY]);
        let (tolerance, mut barrier, mut short_steps) = (self.space.problem.solver.tolerance, Barrier::new(), 0);
        loop {
            let Some(factors) = self.factor() else { return self.ending_without_step() };
            let errors = self.errors(&factors);
            if errors.primal <= tolerance
                && errors.dual.max(errors.worst_complementarity) <= tolerance * errors.widening
            {
                self.report(&errors, None);
                return Ending::Converged;
            }
            if !self.budget.take_iteration() {
                return Ending::OutOfBudget;
            }
            let floor = BARRIER_FLOOR * tolerance * errors.widening;
            let barrier_error =
                |held: f64| (errors.mean_residual / errors.widening).max((errors.complementarity - held).abs());
            if barrier.observe(
                errors.mean_residual + errors.complementarity,
                barrier_error,
                errors.complementarity,
                floor,
            ) {
                self.filter.clear();
            }
            let direction = self.direction(barrier.held(), &errors, floor);
            let before = self.here;
            let length = self.search(&direction);
            self.report_step(&before, &errors, &direction, length, barrier.held().is_some());
            match length {
                Some(length) if length < SHORT_STEP && errors.primal > tolerance => short_steps += 1,
                Some(_) => short_steps = 0,
                None if barrier.held().is_none() => barrier.hold(errors.complementarity, floor),
                None => return self.ending_without_step(),
            }
            if short_steps >= MOST_SHORT_STEPS
                && formulation == Formulation::Exact
                && self.space.layout.has_elastic_form()
            {
                return Ending::Stuck;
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
        let barrier = (remaining.powi(3) * errors.complementarity).max(floor);
        // The probe's second-order term describes a full step, so it counts less the sooner the probe is blocked.
        let corrected = self.centred(barrier, primal.min(dual));
        let needs_descent = self.filter.wants_descent(self.merit(&self.here, barrier));
        if needs_descent && self.slope(&corrected) > 0.0 && errors.primal < 1e-12 {
            self.centred(barrier, 0.0)
        } else {
            corrected
        }
    }

    fn centred(&mut self, barrier: f64, corrector: f64) -> Direction {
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
