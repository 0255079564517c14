//! The horizon update: how soon each possible successor's plan will be inside the terminal regions.

use super::start::forget_failed;
use super::{Controller, HorizonReason};
use crate::solver::{Outcome, REGION_EDGE, Regularity};
use crate::terminal::Ingredients;

impl Controller {
    /// Must be called while the solver holds the step's solution, and before the previous input is replaced.
    pub(super) fn next_horizon(&mut self, solved: Option<Outcome>) -> (usize, HorizonReason) {
        let (limits, horizon) = (self.problem.horizon, self.solver.space.horizon());
        let regions = match (solved, self.targets.ingredients()) {
            _ if self.horizon.1 == HorizonReason::Chosen => return self.horizon,
            _ if !limits.adaptive => return (limits.max, HorizonReason::Fixed),
            (None, _) => return (limits.max, HorizonReason::AfterFailure),
            (_, None) => return (limits.max, HorizonReason::NoDesign),
            (Some(Outcome { regularity: Regularity::Flat, .. }), _) => return (limits.max, HorizonReason::Irregular),
            (_, Some(regions)) => regions.clone(),
        };
        let (realizations, at_once) = (self.problem.realizations.len(), self.solver.space.layout.predictions);
        let mut deepest_outside = 0;
        for first in (0..realizations).step_by(at_once) {
            for realization in first..realizations.min(first + at_once) {
                self.aim_at_successor(realization - first, realization);
            }
            let committed = self.solver.predict();
            deepest_outside = self.deepest_uncommitted_outside(&regions, deepest_outside.max(committed));
            if deepest_outside == horizon || deepest_outside + 1 + limits.min > limits.max {
                return (limits.max, HorizonReason::RegionNotReached);
            }
        }
        (deepest_outside + 1 + limits.min, HorizonReason::Predicted)
    }

    /// Makes one of the solver's predictions that of the next step's solution if this realization acts.
    fn aim_at_successor(&mut self, prediction: usize, realization: usize) {
        let (space, problem) = (&self.solver.space, &self.problem);
        let (fields, [state, successor, input]) = (&space.layout.point, &mut self.spare);
        let read = |values: &mut Vec<f64>, node, fields: &std::ops::Range<usize>| {
            values.iter_mut().zip(space.point.values(node, fields.clone())).for_each(|(slot, value)| *slot = value);
        };
        read(state, 0, &fields.state);
        read(input, 0, &fields.input);
        // The root's children are the successors, except in the tree of standard MPC, which has the nominal one only.
        match space.tree.children(0).nth(realization) {
            Some(child) => read(successor, child, &fields.state),
            None => {
                self.stepper.set_parameters(&problem.realizations[realization].values, self.targets.signals_at(0));
                self.stepper.step_one(state, &mut self.algebraic, input, successor);
                forget_failed(&mut self.algebraic, problem);
            }
        }
        let (after, before) = (successor.iter().chain(&*input), state.iter().chain(&self.previous_input));
        self.solver.set_root_change(prediction, after.zip(before).map(|(after, before)| after - before));
    }

    /// Extends the search to the predicted nodes that still branch, which must be inside every region.
    fn deepest_uncommitted_outside(&self, regions: &[Ingredients], known: usize) -> usize {
        let (solver, tree) = (&self.solver, &self.solver.space.tree);
        let is_inside =
            |index, node| regions.iter().all(|region| contains(region, |k| solver.predicted(index, node, k)));
        let is_outside = |node| !(0..solver.space.layout.predictions).all(|index| is_inside(index, node));
        let mut depths = (known + 1..tree.robust().min(solver.space.horizon())).rev();
        depths.find(|&depth| tree.at_depth(depth).any(is_outside)).unwrap_or(known)
    }

    /// Whether every scenario of the solution ends inside its region.
    pub(super) fn ends_inside(&self) -> bool {
        let space = &self.solver.space;
        self.targets.ingredients().is_none_or(|regions| {
            let mut leaves = space.tree.at_depth(space.horizon());
            leaves.all(|leaf| contains(&regions[space.tree.realization(leaf)], |state| space.point.get(leaf, state)))
        })
    }
}

fn contains(region: &Ingredients, state: impl Fn(usize) -> f64) -> bool {
    let centre = &region.equilibrium.state;
    let distance = |k: usize| state(k) - centre[k];
    let row = |i: usize| distance(i) * (0..centre.len()).map(|j| region.shape[(j, i)] * distance(j)).sum::<f64>();
    (0..centre.len()).map(row).sum::<f64>() < REGION_EDGE
}
