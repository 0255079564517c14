//! The optimal cost as a Lyapunov function.

use super::Lyapunov;
use crate::solver::Solver;
use crate::terminal::Ingredients;

impl Lyapunov {
    /// The solver must hold the solution of this `objective`. `last` is the step before, if its equilibria were these.
    pub(super) fn measure(solver: &Solver, objective: f64, ingredients: &[Ingredients], last: Option<Self>) -> Self {
        let tree = solver.tree();
        let mean =
            |of: &dyn Fn(usize) -> f64| tree.children(0).map(|node| tree.probability(node) * of(node)).sum::<f64>();
        // Each realization is as likely at every depth as at the first.
        let at_rest = mean(&|node| ingredients[tree.realization(node)].rest_cost);
        let value = objective - solver.horizon() as f64 * at_rest;
        Self {
            value,
            stage_cost: mean(&|node| solver.stage_cost(node)) - at_rest,
            change: last.map(|last| value - last.value),
            excess: last.map(|last| value - last.value + last.stage_cost),
        }
    }
}
