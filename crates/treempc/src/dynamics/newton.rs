//! A damped Newton iteration on lanes, each lane with its own step length.

use crate::kernel::{LANES, Lanes};

const MOST_EVALUATIONS: usize = 200;
/// The error after a Newton step of this relative size is about its square, which is rounding.
const CONVERGED_STEP: f64 = 1e-9;
/// An endless slope, as that of a root at 0, makes the step short far from any solution. So the residual must be small too.
const CONVERGED_RESIDUAL: f64 = 1e-6;
const SHORTEST_STEP: f64 = 1e-10;

/// The first entries of an evaluation are these norms; the Newton step follows.
pub(super) const RESIDUAL_NORM: usize = 0;
pub(super) const STEP_NORM: usize = 1;
/// Of the unknowns, with which the rounding of the residual grows.
pub(super) const POINT_NORM: usize = 2;
pub(super) const STEP: usize = 3;

#[derive(Clone)]
pub(super) struct Newton {
    base: Vec<Lanes>,
    at_base: Vec<Lanes>,
    at_trial: Vec<Lanes>,
}

impl Newton {
    pub fn new(most_unknowns: usize) -> Self {
        let vector = |len| vec![Lanes::default(); len];
        Self {
            base: vector(most_unknowns),
            at_base: vector(STEP + most_unknowns),
            at_trial: vector(STEP + most_unknowns),
        }
    }

    /// Moves `unknowns` from a guess to a root, or to NaN in the lanes where none is found.
    pub fn solve(&mut self, unknowns: &mut [Lanes], mut evaluate: impl FnMut(&[Lanes], &mut [Lanes])) {
        let (mut lengths, mut running) = ([0.0; LANES], [true; LANES]);
        self.at_base[..STEP].fill(Lanes::splat(f64::INFINITY));
        for evaluation in 1..=MOST_EVALUATIONS {
            evaluate(unknowns, &mut self.at_trial);
            for lane in 0..LANES {
                if running[lane] {
                    running[lane] = self.advance(lane, unknowns, &mut lengths[lane], evaluation == MOST_EVALUATIONS);
                }
            }
            if running == [false; LANES] {
                return;
            }
        }
    }

    /// Sets the lane's next trial point, and tells whether it needs one more evaluation.
    fn advance(&mut self, lane: usize, unknowns: &mut [Lanes], length: &mut f64, is_last: bool) -> bool {
        let norms = |evaluation: &[Lanes]| (evaluation[RESIDUAL_NORM].0[lane], evaluation[STEP_NORM].0[lane]);
        let ((residual, step), (old_residual, old_step)) = (norms(&self.at_trial), norms(&self.at_base));
        if residual == 0.0 {
            return false;
        }
        let is_solved = residual < CONVERGED_RESIDUAL * (1.0 + self.at_trial[POINT_NORM].0[lane]);
        let converged = step < CONVERGED_STEP && is_solved;
        // Stiff equations make the residual a poor guide, so a shorter Newton step counts as progress too.
        if converged || (step.is_finite() && (residual < old_residual || step < 0.9 * old_step)) {
            self.base.iter_mut().zip(&*unknowns).for_each(|(base, unknown)| base.0[lane] = unknown.0[lane]);
            self.at_base.iter_mut().zip(&self.at_trial).for_each(|(base, trial)| base.0[lane] = trial.0[lane]);
            *length = 1.0;
        } else {
            *length *= 0.5;
        }
        let failed = !converged && (is_last || *length < SHORTEST_STEP);
        for ((unknown, base), step) in unknowns.iter_mut().zip(&self.base).zip(&self.at_base[STEP..]) {
            unknown.0[lane] = if failed { f64::NAN } else { base.0[lane] + *length * step.0[lane] };
        }
        !converged && !failed
    }
}
