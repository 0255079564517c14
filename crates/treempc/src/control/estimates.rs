//! Moves the realizations to where an estimator finds the parameters.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Controller;
use crate::problem::{Problem, group};

/// Where an estimated parameter lies.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct ParameterRange {
    /// Its value in the nominal realization.
    pub centre: f64,
    /// The share that the other realizations keep of their given distance from that.
    pub spread: f64,
}

impl Controller {
    /// The estimated parameters that the terminal ingredients are for.
    pub(crate) fn designed_estimates(&self) -> &[ParameterRange] {
        &self.estimates[1]
    }

    /// Puts the realizations into these ranges, in the terminal design too if `redesign`.
    pub(crate) fn use_estimates(&mut self, ranges: &[ParameterRange], redesign: bool) {
        let redesign = redesign && self.estimates[1] != ranges;
        if redesign || self.estimates[0] != ranges {
            self.estimates[..=usize::from(redesign)].fill(ranges.to_vec());
            self.apply_estimates(redesign);
        }
    }

    pub(super) fn apply_estimates(&mut self, redesign: bool) {
        self.problem = with_estimates(&self.given, &self.estimates[0]);
        assert!(self.solver.space.adopt(self.problem.clone()), "estimates change numbers alone");
        self.stepper.adopt(&self.problem);
        self.targets.refresh(redesign.then(|| with_estimates(&self.given, &self.estimates[1])), self.backend);
    }
}

fn with_estimates(given: &Arc<Problem>, ranges: &[ParameterRange]) -> Arc<Problem> {
    let Some(estimation) = given.estimation.as_ref().filter(|_| !ranges.is_empty()) else { return given.clone() };
    let mut problem = Problem::clone(given);
    for (unknown, range) in estimation.unknowns[given.states.len()..].iter().zip(ranges) {
        let index = unknown.variable.index as usize;
        if unknown.variable.group == group::CONSTANT {
            problem.constants[index].value = range.centre;
            continue;
        }
        let nominal = given.realizations[0].values[index];
        for value in problem.realizations.iter_mut().map(|each| &mut each.values[index]) {
            *value = (range.centre + range.spread * (*value - nominal)).clamp(unknown.bounds.0, unknown.bounds.1);
        }
    }
    Arc::new(problem)
}
