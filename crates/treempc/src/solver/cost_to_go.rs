//! The derivatives of the optimal cost-to-go at an inner node of the solution, from what the last sweep left.

use super::limits::{Scope, Subject};
use super::table::Table;
use super::trace::{FactorFields, gradient_fields};
use super::{Solver, Workspace};

impl Solver {
    /// By one of the node's states.
    pub fn slope_by_state(&self, node: usize, state: usize) -> f64 {
        let Workspace { layout, linear, factor, panels, .. } = &self.space;
        match panels {
            Some(_) => self.over_children(node, linear, gradient_fields(layout).start + state),
            None => self.over_children(node, factor, FactorFields::new(layout).gradient.start + state),
        }
    }

    /// By one of its parent's inputs, which acts through the move penalty and `max_move` alone.
    pub fn slope_by_previous_input(&self, node: usize, input: usize) -> f64 {
        let space = &self.space;
        let moved = self.input_at(node, input) - self.input_at(space.tree.parent(node), input);
        let mut slope = -2.0 * space.problem.inputs[input].move_penalty * moved;
        if space.problem.inputs[input].max_move.is_some() {
            let limits = space.layout.limits.iter().zip(&space.layout.point.limits);
            for (limit, fields) in
                limits.filter(|(it, _)| it.subject == Subject::Move(input) && it.scope() == Scope::Input)
            {
                slope += space.point.get(node, fields.slack.dual) * if limit.is_upper { -1.0 } else { 1.0 };
            }
        }
        slope
    }

    /// By one of the root's inputs, without that input's own limits. Where they do not bind, it is zero.
    pub fn slope_by_root_input(&self, input: usize, previous: f64) -> f64 {
        let slope = self.slope_by_state(0, self.space.problem.states.len() + input);
        slope + 2.0 * self.root_move_penalty(input) * (self.input_at(0, input) - previous)
    }

    /// By two of the root's inputs, likewise.
    pub fn curvature_by_root_inputs(&self, first: usize, second: usize) -> f64 {
        let states = self.space.problem.states.len();
        let (row, column) = (states + first.max(second), states + first.min(second));
        let field = FactorFields::new(&self.space.layout).curvature.start + row * (row + 1) / 2 + column;
        let to_go = match &self.space.panels {
            Some(panels) => panels.root_curvature(self.space.problem.inputs.len(), first, second),
            None => self.over_children(0, &self.space.factor, field),
        };
        to_go + f64::from(first == second) * 2.0 * self.root_move_penalty(first)
    }

    fn root_move_penalty(&self, input: usize) -> f64 {
        let problem = &self.space.problem;
        if problem.is_first_move_free { 0.0 } else { problem.inputs[input].move_penalty }
    }

    fn over_children(&self, node: usize, table: &Table, field: usize) -> f64 {
        self.space.tree.children(node).map(|child| table.get(child, field)).sum()
    }
}
