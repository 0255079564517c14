//! Starting points for the solver.

use super::Controller;
use crate::problem::{Limits, Problem};
use crate::solver::Start;

impl Controller {
    /// Every node at the measured state, moved inside its hard bounds. The inputs are the previous ones, or with
    /// `share` that far along their ranges.
    pub(super) fn start_cold(&mut self, state: &[f64], share: Option<f64>) {
        self.settle_algebraics(state);
        let (space, [inside, _, input]) = (&mut self.solver.space, &mut self.spare);
        for (k, quantity) in self.problem.states.iter().enumerate() {
            let Limits { min, max, penalty } = quantity.limits;
            let room = Start::COLD.push * space.scaling.states[k].min(max - min);
            inside[k] = if penalty.is_some() { state[k] } else { state[k].max(min + room).min(max - room) };
        }
        for (k, quantity) in self.problem.inputs.iter().enumerate() {
            let previous = self.previous_input[k];
            input[k] = share.map_or(previous, |share| quantity.limits.along(share, previous, space.scaling.inputs[k]));
        }
        (0..space.nodes()).for_each(|node| space.set_guess(node, inside, &self.algebraic, input));
    }

    fn settle_algebraics(&mut self, state: &[f64]) {
        if self.algebraic.is_empty() {
            return;
        }
        self.stepper.set_parameters(&self.problem.realizations[0].values, self.targets.signals_at(0));
        self.stepper.settle_one(state, &mut self.algebraic, &self.previous_input);
        forget_failed(&mut self.algebraic, &self.problem);
    }

    /// The saved plan, cut or extended to the solver's horizon, with its first part moved on to the present.
    pub(super) fn start_warm(&mut self, state: &[f64]) {
        let (space, plan) = (&mut self.solver.space, &self.plan);
        let (horizon, position) = (space.horizon(), plan.position.unwrap_or(0));
        let (elapsed, seam) = (space.tree.depth(position), plan.seam(space, state));
        let branch = position - space.tree.at_depth(elapsed).start;
        for depth in 0..=horizon {
            let (nodes, from) = (space.tree.at_depth(depth), if depth < seam { depth + elapsed } else { depth });
            if from > plan.horizon {
                nodes.for_each(|node| space.point.copy_node(node, space.tree.parent(node)));
                continue;
            }
            let sources = space.tree.at_depth(from);
            let first = sources.start + if from > depth { branch * nodes.len() % sources.len() } else { 0 };
            for (node, source) in nodes.zip(first..) {
                space.point.copy_node_from(node, &plan.points, source);
                if from == plan.horizon && depth < horizon {
                    let parent = space.tree.parent(source);
                    space.point.copy_fields_from(node, &plan.points, parent, &space.layout.input_fields);
                }
                if depth == horizon && from != plan.horizon {
                    space.forget_terminal_multipliers(node);
                }
            }
        }
    }
}

/// Goes back to the initial guess of the algebraic variables if no values were found for them.
pub(super) fn forget_failed(algebraic: &mut [f64], problem: &Problem) {
    if !algebraic.iter().all(|value| value.is_finite()) {
        algebraic.iter_mut().zip(&problem.algebraics).for_each(|(value, variable)| *value = variable.initial);
    }
}
