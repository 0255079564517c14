//! The backtracking line search, with second-order corrections.

use std::mem::swap;

use super::filter::Merit;
use super::interior::Iteration;
use super::layout::control;
use super::newton::Direction;
use super::pass::{Reduced, at_point, of_step};
use super::trace::Task;

/// A step leaves at least this share of each slack, or the barrier parameter if that is less.
const KEPT_SHARE: f64 = 0.01;
const MOST_TRIALS: usize = 24;
const MOST_CORRECTIONS: usize = 3;
const TRUSTED_ERROR: f64 = 0.3;
const ERROR_GROWTH: f64 = 2.0;
const PENALTY_BY_MULTIPLIER: f64 = 2.0;

/// The longest step, of at most 1, when a full step uses up the share `usage` of some slack.
fn longest_step(usage: f64, barrier: f64) -> f64 {
    let allowed = 1.0 - barrier.clamp(1e-8, KEPT_SHARE);
    allowed / usage.max(allowed)
}

impl Iteration<'_> {
    pub(super) fn merit(&self, point: &Reduced, barrier: f64) -> Merit {
        let objective = point[at_point::COST] / self.unit - barrier * point[at_point::BARRIER];
        Merit {
            infeasibility: point[at_point::INFEASIBILITY],
            objective: if self.is_finite(point) { objective } else { f64::NAN },
        }
    }

    pub(super) fn slope(&self, direction: &Direction) -> f64 {
        direction.totals[of_step::COST_SLOPE] / self.unit - direction.barrier * direction.totals[of_step::BARRIER_SLOPE]
    }

    /// Moves to an acceptable point and gives the step's length, or stays. Either way the point is linearized.
    pub(super) fn search(&mut self, direction: &Direction) -> Option<f64> {
        let (barrier, mut slope) = (direction.barrier, self.slope(direction));
        let (here, mut length) = (self.merit(&self.here, barrier), self.leave_base(direction));
        let trusted = self.trusted_error();
        for attempt in 0..if slope.is_finite() { MOST_TRIALS } else { 0 } {
            self.space.set_control(control::PRIMAL_LENGTH, length);
            self.space.run(Task::Advance);
            let mut trial = self.space.run(Task::Linearize);
            let mut to_beat = f64::INFINITY;
            for correction in 0.. {
                let merit = self.merit(&trial, barrier);
                if trial[at_point::PRIMAL_ERROR] <= trusted && self.admit(here, merit, slope, length) {
                    self.here = trial;
                    return Some(length);
                }
                // Curvature of the equations can make a good step look bad; only a first trial is worth mending.
                let is_mendable =
                    attempt == 0 && merit.objective.is_finite() && merit.infeasibility >= here.infeasibility;
                if !is_mendable || correction == MOST_CORRECTIONS || merit.infeasibility > to_beat {
                    break;
                }
                to_beat = 0.5 * merit.infeasibility;
                trial = self.correct(barrier);
            }
            if self.budget.is_overdue() {
                break;
            }
            // A correction has overwritten the direction. The plain Newton one is the safer to shorten anyway.
            if to_beat.is_finite() {
                self.return_to_base();
                let plain = self.centred(barrier, 0.0);
                (slope, length) = (self.slope(&plain), self.leave_base(&plain));
            }
            length *= 0.5;
        }
        self.return_to_base();
        None
    }

    /// The largest primal error of a trial point. Where the problem is not convex, a step that breaks the equations
    /// by much lands anywhere, perhaps by an optimum that the plant could never be near.
    fn trusted_error(&self) -> f64 {
        match self.last_regularization > 0.0 {
            true => TRUSTED_ERROR.max(ERROR_GROWTH * self.here[at_point::PRIMAL_ERROR]),
            false => f64::INFINITY,
        }
    }

    /// The filter would let steps jump to and fro across a rounded kink, so there one penalty function must fall.
    fn admit(&mut self, here: Merit, trial: Merit, slope: f64, length: f64) -> bool {
        match self.space.rounding > 0.0 {
            true => here.falls_to(trial, slope, length, PENALTY_BY_MULTIPLIER * self.mean_multiplier()),
            false => self.filter.admit(here, trial, slope, length),
        }
    }

    /// Makes the point the base of trial steps, and gives the longest of those.
    pub(super) fn leave_base(&mut self, Direction { barrier, totals }: &Direction) -> f64 {
        swap(&mut self.space.point, &mut self.space.base);
        self.space.set_control(control::DUAL_LENGTH, longest_step(totals[of_step::DUAL_USE], *barrier));
        longest_step(totals[of_step::PRIMAL_USE], *barrier)
    }

    pub(super) fn return_to_base(&mut self) {
        swap(&mut self.space.point, &mut self.space.base);
        self.space.run(Task::Linearize);
    }

    /// Moves the trial point to where its own residuals vanish to first order, by the factors of the base point.
    fn correct(&mut self, barrier: f64) -> Reduced {
        let space = &mut *self.space;
        swap(&mut space.point, &mut space.base);
        space.run(Task::Repair);
        space.run(Task::RepairDirection);
        swap(&mut space.point, &mut space.base);
        let usage = space.run(Task::Measure)[of_step::PRIMAL_USE];
        space.set_control(control::PRIMAL_LENGTH, longest_step(usage, barrier));
        space.run(Task::Nudge);
        space.run(Task::Linearize)
    }

    /// One step towards satisfying the equations, whatever it does to the cost. Tells whether it got nearer.
    pub(super) fn step_towards_feasibility(&mut self) -> bool {
        let space = &mut *self.space;
        // Under this much regularization the step is nearly the shortest that satisfies the linearized equations.
        space.set_control(
            control::REGULARIZATION,
            1e6 * (1.0 + self.last_regularization) * self.unit / space.scaling.cost,
        );
        space.run(Task::Factor);
        space.run(Task::Repair);
        let mut length = longest_step(space.run(Task::RepairDirection)[of_step::PRIMAL_USE], KEPT_SHARE);
        let nodes = space.nodes();
        space.base.copy_from(&space.point, nodes);
        for _ in 0..MOST_TRIALS {
            self.space.set_control(control::PRIMAL_LENGTH, length);
            self.space.run(Task::Nudge);
            let trial = self.space.run(Task::Linearize);
            if self.is_finite(&trial)
                && trial[at_point::INFEASIBILITY] < (1.0 - 1e-4 * length) * self.here[at_point::INFEASIBILITY]
            {
                self.here = trial;
                return true;
            }
            self.space.point.copy_from(&self.space.base, nodes);
            length *= 0.5;
        }
        self.space.run(Task::Linearize);
        false
    }
}
