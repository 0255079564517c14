//! Moves the realizations to where an estimator finds the parameters.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::problem::{Problem, group};

/// Where an estimated parameter lies.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct ParameterRange {
    /// Its value in the nominal realization.
    pub centre: f64,
    /// The share that the other realizations keep of their given distance from that.
    pub spread: f64,
}

/// The problem as the caller gave it, and its estimated parameters. Each list is empty if there are none.
pub(super) struct Estimates {
    pub given: Arc<Problem>,
    /// Those that the solves use.
    pub solved: Vec<ParameterRange>,
    /// Those that the terminal design uses.
    pub designed: Vec<ParameterRange>,
}

impl Estimates {
    pub fn new(given: Arc<Problem>) -> Self {
        Self { given, solved: Vec::new(), designed: Vec::new() }
    }

    pub fn to_solve(&self) -> Arc<Problem> {
        with_estimates(&self.given, &self.solved)
    }

    pub fn to_design(&self) -> Arc<Problem> {
        with_estimates(&self.given, &self.designed)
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
        let (least, most) = unknown.bounds;
        let moved = |value: f64| (range.centre + range.spread * (value - nominal)).clamp(least, most);
        problem.realizations.iter_mut().for_each(|each| each.values[index] = moved(each.values[index]));
        if problem.selects_critical() {
            Arc::make_mut(&mut problem.uncertainty).change_values_of(index, moved);
        }
    }
    Arc::new(problem)
}
