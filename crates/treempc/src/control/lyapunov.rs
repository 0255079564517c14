//! The optimal cost as a Lyapunov function.

use super::Lyapunov;
use crate::solver::Solver;

impl Lyapunov {
    /// The solver must hold the solution of this `objective`. `last` is the step before, if its equilibria were these.
    ///
    /// Each realization has a `rest_cost`, and `stored(realization, node)` is the linear part of its cost-to-go. Taking
    /// that off makes an economic cost one that is least at the equilibrium.
    pub(super) fn measure(
        solver: &Solver,
        objective: f64,
        rest_cost: impl Fn(usize) -> f64,
        stored: impl Fn(usize, usize) -> f64,
        last: Option<Self>,
    ) -> Self {
        let tree = solver.tree();
        let mean =
            |of: &dyn Fn(usize) -> f64| tree.children(0).map(|node| tree.probability(node) * of(node)).sum::<f64>();
        // Each realization is as likely at every depth as at the first.
        let at_rest = mean(&|node| rest_cost(tree.realization(node)));
        let at_root = mean(&|node| stored(tree.realization(node), 0));
        let value = objective - solver.horizon() as f64 * at_rest - at_root;
        Self {
            value,
            stage_cost: mean(&|node| solver.stage_cost(node) + stored(tree.realization(node), node))
                - at_rest
                - at_root,
            change: last.map(|last| value - last.value),
            excess: last.map(|last| value - last.value + last.stage_cost),
        }
    }
}
