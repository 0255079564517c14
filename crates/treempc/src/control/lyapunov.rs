//! The optimal cost as a Lyapunov function.

use std::sync::Arc;

use super::{Controller, Lyapunov};
use crate::terminal::Ingredients;

/// The last step's value, and the equilibria that it was measured from.
pub(super) type LastValue = (Lyapunov, Arc<[Ingredients]>);

impl Controller {
    /// Must be called while the solver holds the solution of this `objective`.
    pub(super) fn lyapunov(&self, objective: f64) -> Option<Lyapunov> {
        let (ingredients, space) = (self.targets.ingredients()?, &self.solver.space);
        let mean = |of: &dyn Fn(usize) -> f64| {
            space.tree.children(0).map(|node| space.tree.probability(node) * of(node)).sum::<f64>()
        };
        // Each realization is as likely at every depth as at the first.
        let at_rest = mean(&|node| ingredients[space.tree.realization(node)].rest_cost);
        let value = objective - space.horizon() as f64 * at_rest;
        let last = self.last_value.as_ref().filter(|(_, from)| Arc::ptr_eq(from, ingredients)).map(|(last, _)| last);
        Some(Lyapunov {
            value,
            stage_cost: mean(&|node| self.solver.stage_cost(node)) - at_rest,
            change: last.map(|last| value - last.value),
            excess: last.map(|last| value - last.value + last.stage_cost),
        })
    }
}
