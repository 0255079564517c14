//! A cold start among obstacles. Iterates that must keep clear of them creep along each, and stay on the side that
//! they met first. So the constraints are cheap to break at first, and the plan then leaves each by its nearer side.

use super::interior::{Ending, Goal, Iteration};
use super::layout::control;
use super::limits::{Formulation, Subject};
use super::{Doubt, Start};

/// The costs of breaking a limit by its size that are taken in turn, in the cost's unit.
const PENALTIES: [f64; 2] = [3.0, 30.0];
/// For each of them. A problem that needs more may have no optimum without its limits.
const MOST_ITERATIONS: usize = 60;
const FIRST_START: Start = Start { barrier: 1.0, ..Start::COLD };
const LATER_START: Start = Start { barrier: 0.01, doubt: Doubt::None, ..Start::COLD };

impl Iteration<'_> {
    pub(super) fn has_obstacles(&self) -> bool {
        self.space.layout.limits.iter().any(|limit| limit.yields && matches!(limit.subject, Subject::Constraint(_)))
    }

    /// How to start the exact problem from where the detour ends, if it ends well.
    pub(super) fn take_detour(&mut self) -> Result<Start, Ending> {
        self.space.forget_all_multipliers();
        for (penalty, start) in PENALTIES.into_iter().zip([FIRST_START, LATER_START]) {
            self.note(format_args!("detour: hard limits are elastic, at a penalty of {penalty}"));
            self.space.set_control(control::PENALTY, penalty * self.unit);
            self.goal = Goal::RoughOptimum;
            let ending = self.within(MOST_ITERATIONS, |this| this.run(Formulation::Elastic, start));
            self.goal = Goal::Optimum;
            if ending != Ending::Reached {
                return Err(ending);
            }
        }
        self.space.merge_equality_multipliers();
        Ok(LATER_START)
    }
}
