//! A safe input for a step whose solves failed.

use super::ending::Ending;
use super::predictor::Predictor;
use super::recovery::Failure;
use super::warm_start::WarmStart;
use super::{Fallback, Moment, rollout};
use crate::problem::Problem;
use crate::solver::{BestIterate, Solver};

/// Inputs this many sizes from the last one are those of a cost with no minimum, and their gain means nothing.
const RUNAWAY: f64 = 10.0;

/// What a failed step has to go by.
pub(super) struct Sources<'a> {
    pub solver: &'a Solver,
    pub warm: &'a WarmStart,
    pub ending: &'a dyn Ending,
    pub failure: &'a Failure,
}

impl Sources<'_> {
    pub fn choose(&self, predictor: &mut Predictor, now: Moment<'_>) -> (Vec<f64>, Fallback) {
        let order = [Fallback::LeastViolation, Fallback::LastPlan, Fallback::TerminalLaw];
        let first = order.into_iter().find(|&source| self.input(source, 0, now).is_some()).unwrap_or(Fallback::Hold);
        let input = |source, depth, now: Moment<'_>| {
            self.input(source, depth, now).unwrap_or_else(|| now.previous_input.to_vec())
        };
        let iterate = self.failure.iterate.as_ref().filter(|_| first != Fallback::LeastViolation);
        if iterate.is_some_and(|iterate| iterate.distance == 0.0) {
            return (input(Fallback::BestIterate, 0, now), Fallback::BestIterate);
        }
        let is_near = |iterate: &&BestIterate| {
            let from = now.previous_input.iter().zip(&self.solver.scaling().inputs).cycle();
            iterate.inputs.iter().zip(from).all(|(value, (previous, size))| (value - previous).abs() <= RUNAWAY * size)
        };
        let is_beaten = iterate.filter(is_near).is_some_and(|iterate| {
            let samples = iterate.inputs.len() / now.previous_input.len();
            let [own, other] = [Fallback::BestIterate, first].map(|source| {
                rollout::score(self.solver, predictor, now, samples, |depth, now| input(source, depth, now))
            });
            own.beats(other)
        });
        let source = if is_beaten { Fallback::BestIterate } else { first };
        (input(source, 0, now), source)
    }

    /// What `source` would apply `depth` samples from the present, if the plant is then as `now` says.
    fn input(&self, source: Fallback, depth: usize, now: Moment<'_>) -> Option<Vec<f64>> {
        let input = match source {
            Fallback::LeastViolation => self.failure.least_violation.clone(),
            Fallback::BestIterate => {
                Some(self.failure.iterate.as_ref()?.inputs.chunks(now.previous_input.len()).nth(depth)?.to_vec())
            }
            Fallback::LastPlan => self.warm.planned_input(self.solver, depth),
            // The nominal one, since a failed step does not know which realization acts.
            Fallback::TerminalLaw => {
                let mut input = now.previous_input.to_vec();
                self.ending.law(0, now, &mut input).map(|()| input)
            }
            Fallback::Hold => None,
        };
        input.filter(|input| input.iter().all(|value| value.is_finite()))
    }
}

/// Where the bounds and `max_move` conflict, the bounds win.
pub(super) fn keep_within_limits(problem: &Problem, previous_input: &[f64], values: &mut [f64]) {
    for ((value, input), previous) in values.iter_mut().zip(&problem.inputs).zip(previous_input) {
        let most = input.max_move.unwrap_or(f64::INFINITY);
        *value = value.clamp(previous - most, previous + most).clamp(input.limits.min, input.limits.max);
    }
}
