//! Starting points for the solver.

use super::Controller;

impl Controller {
    /// Every node at the measured state and the previous input.
    pub(super) fn start_cold(&mut self, state: &[f64]) {
        self.settle_algebraics(state);
        let space = &mut self.solver.space;
        (0..space.nodes()).for_each(|node| space.set_guess(node, state, &self.algebraic, &self.previous_input));
    }

    fn settle_algebraics(&mut self, state: &[f64]) {
        if self.algebraic.is_empty() {
            return;
        }
        self.stepper.set_parameters(&self.problem.realizations[0].values, self.targets.signals_at(0));
        self.stepper.settle_one(state, &mut self.algebraic, &self.previous_input);
        if !self.algebraic.iter().all(|value| value.is_finite()) {
            self.algebraic
                .iter_mut()
                .zip(&self.problem.algebraics)
                .for_each(|(value, variable)| *value = variable.initial);
        }
    }

    /// The saved plan, moved on by `shift` samples, cut or extended to the solver's horizon.
    pub(super) fn start_warm(&mut self) {
        let (space, plan) = (&mut self.solver.space, &self.plan);
        let (horizon, position) = (space.horizon(), plan.position.unwrap_or(0));
        let shift = if std::env::var("NOSHIFT").is_ok() { 0 } else { space.tree.depth(position) };
        let position = if shift == 0 { 0 } else { position };
        let branch = position - space.tree.at_depth(shift).start;
        for depth in 0..=horizon {
            let nodes = space.tree.at_depth(depth);
            if depth + shift > plan.horizon {
                for node in nodes {
                    let parent = space.tree.parent(node);
                    space.point.copy_node(node, parent);
                }
                continue;
            }
            let sources = space.tree.at_depth(depth + shift);
            let first = sources.start + branch * nodes.len() % sources.len();
            for (node, source) in nodes.zip(first..) {
                space.point.copy_node_from(node, &plan.points, source);
                if depth + shift == plan.horizon && depth < horizon {
                    space.point.copy_fields_from(
                        node,
                        &plan.points,
                        space.tree.parent(source),
                        &space.layout.input_fields,
                    );
                }
                if depth == horizon && depth + shift != plan.horizon {
                    space.forget_terminal_multipliers(node);
                }
            }
        }
    }
}
