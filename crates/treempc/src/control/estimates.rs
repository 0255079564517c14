//! Moves the realizations to where an estimator finds the parameters.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Controller;
use super::ending::Change;
use crate::expr::Variable;
use crate::problem::{Anchors, Estimated, Problem, group};

/// A hand-made design is made again when an anchor has moved by this share of itself.
const REDESIGN_SHARE: f64 = 0.1;

/// Where an estimated parameter lies. In a list of them, the anchors of the blocks come last.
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
    anchors: Option<Anchors>,
}

impl Estimates {
    pub fn new(given: Arc<Problem>) -> Self {
        Self { anchors: Anchors::of(&given), given, solved: Vec::new(), designed: Vec::new() }
    }

    pub fn set_given(&mut self, given: Arc<Problem>) {
        (self.anchors, self.given) = (Anchors::of(&given), given);
    }

    pub fn to_solve(&self) -> Arc<Problem> {
        self.problem_with(&self.solved)
    }

    pub fn to_design(&self) -> Arc<Problem> {
        self.problem_with(&self.designed)
    }

    fn problem_with(&self, ranges: &[ParameterRange]) -> Arc<Problem> {
        let mut problem = self.given.clone();
        if !ranges.is_empty() {
            write(&self.given, ranges, &mut Anchors::of(&self.given), Arc::make_mut(&mut problem));
        }
        problem
    }
}

impl Controller {
    /// How many ranges the estimates come in.
    pub(crate) fn range_count(&self) -> usize {
        parameters(self.given()).len() + self.problem().anchor_count()
    }

    /// Spares the first step with estimates its allocations, by giving the solver a problem of its own.
    pub(crate) fn make_room_for_estimates(&mut self) {
        let count = self.range_count();
        [&mut self.estimates.solved, &mut self.estimates.designed].into_iter().for_each(|list| list.reserve(count));
        if count > 0 {
            self.solver.change_numbers(|problem| _ = Arc::make_mut(&mut problem.uncertainty));
        }
    }

    /// The estimated parameters that the terminal ingredients are for.
    pub(crate) fn designed_estimates(&self) -> &[ParameterRange] {
        &self.estimates.designed
    }

    /// Adds the anchors of the blocks at this estimate to `ranges`. Tells whether they have left those of the design.
    pub(crate) fn add_anchors(&mut self, ranges: &mut Vec<ParameterRange>, estimate: &[f64], signals: &[f64]) -> bool {
        let Estimates { given, designed, anchors: Some(anchors), .. } = &mut self.estimates else { return false };
        let (first, point) = (ranges.len(), [estimate, &[], &self.past.input, &given.realizations[0].values, signals]);
        let value_of = |variable: Variable| match parameters(given).iter().position(|it| it.variable == variable) {
            Some(parameter) => estimate[given.states.len() + parameter],
            None if variable.group == group::CONSTANT => given.constants[variable.index as usize].value,
            None => point[usize::from(variable.group)][variable.index as usize],
        };
        ranges.extend(anchors.levels(value_of).map(|centre| ParameterRange { centre, spread: 0.0 }));
        (first..ranges.len()).any(|k| {
            let (level, designed) = (ranges[k].centre, designed.get(k).map_or(0.0, |range| range.centre));
            (level - designed).abs() > REDESIGN_SHARE * level.abs().max(designed.abs())
        })
    }

    /// Puts the realizations into these ranges, in the terminal design too if `redesign`.
    pub(crate) fn use_estimates(&mut self, ranges: &[ParameterRange], redesign: bool) {
        let redesign = redesign && self.estimates.designed != ranges;
        if redesign {
            ranges.clone_into(&mut self.estimates.designed);
        }
        if redesign || self.estimates.solved != ranges {
            ranges.clone_into(&mut self.estimates.solved);
            self.apply_estimates();
            let has_design = self.problem().terminal.is_some();
            let to_design = (redesign && has_design).then(|| self.narrowed(self.estimates.to_design()));
            self.ending.adopt(&self.solver, Change::Estimates { to_design, has_estimates: !ranges.is_empty() });
        }
    }

    pub(super) fn apply_estimates(&mut self) {
        let Estimates { given, solved, anchors, .. } = &mut self.estimates;
        if solved.is_empty() {
            assert!(self.solver.adopt(self.narrowed(self.estimates.to_solve())), "estimates change numbers alone");
        } else {
            self.solver.change_numbers(|problem| {
                write(given, solved, anchors, problem);
                self.selector.iter().for_each(|selector| selector.members().renew_values(problem));
            });
        }
        self.predictor.adopt(self.solver.problem());
        (self.is_stale, self.rest) = (true, None);
    }
}

fn parameters(problem: &Problem) -> &[Estimated] {
    problem.estimation.as_ref().map_or(&[], |estimation| &estimation.unknowns[problem.states.len()..])
}

/// `problem` is a copy of the `given` one. It may have earlier estimates.
fn write(given: &Problem, ranges: &[ParameterRange], anchors: &mut Option<Anchors>, problem: &mut Problem) {
    problem.constants.iter_mut().zip(&given.constants).for_each(|(own, given)| own.value = given.value);
    for (unknown, range) in parameters(given).iter().zip(ranges) {
        let index = unknown.variable.index as usize;
        if unknown.variable.group == group::CONSTANT {
            problem.constants[index].value = range.centre;
            continue;
        }
        let nominal = given.realizations[0].values[index];
        let (least, most) = unknown.bounds;
        let moved = |value: f64| (range.centre + range.spread * (value - nominal)).clamp(least, most);
        let pairs = problem.realizations.iter_mut().zip(&given.realizations);
        pairs.for_each(|(own, given)| own.values[index] = moved(given.values[index]));
        if problem.selects_critical() {
            Arc::make_mut(&mut problem.uncertainty).set_values_of(index, given.uncertainty.values_of(index).map(moved));
        }
    }
    if let Some(anchors) = anchors {
        anchors.set(problem, ranges.iter().skip(parameters(given).len()).map(|range| range.centre));
    }
}
