//! A primal-dual interior-point method on the scenario tree.

mod barrier;
mod capacity;
mod diagnosis;
mod equilibrium;
mod filter;
mod guess;
mod interior;
mod layout;
mod limits;
mod line_search;
mod pass;
#[cfg(feature = "profile")]
pub(crate) mod profile;
mod restoration;
mod status;
mod sweep;
mod table;
#[cfg(test)]
mod tests;
mod threads;
mod trace;
mod workspace;

use std::sync::Arc;
use std::time::Instant;

pub(crate) use self::capacity::check_model;
pub(crate) use self::equilibrium::{Equilibrium, EquilibriumSolver};
use self::filter::Filter;
use self::interior::Iteration;
use self::layout::Layout;
use self::limits::Formulation;
use self::pass::{DEEPEST_OUTSIDE, LEAST_DECIDED, at_point};
pub use self::status::{Regularity, Status};
use self::sweep::Sweeper;
pub(crate) use self::table::Table;
use self::threads::on_threads;
use self::trace::{Programs, Task, Widths};
pub(crate) use self::workspace::Workspace;
use self::workspace::fields_per_node;
use crate::dynamics::Formulas;
use crate::kernel::Backend;
use crate::problem::{Problem, SolverSettings};
use crate::scaling::Scaling;

/// A state is inside a region while `eᵀ S e` is below this. A plan that ends on the boundary ends inside.
pub(crate) const REGION_EDGE: f64 = 1.0 + 1e-6;

/// Limits that no input can relieve give the optimal cost a curvature near the reciprocal of the tolerance.
const DEPENDENT_CURVATURE: f64 = 0.1;
/// Where a slack and its multiplier both vanish, both are near the root of the tolerance.
const UNDECIDED: f64 = 0.005;

pub(crate) type Log = Box<dyn FnMut(&str) + Send>;

pub(crate) struct Solver {
    pub space: Workspace,
    pub log: Option<Log>,
    filter: Filter,
    pool: Option<rayon::ThreadPool>,
}

/// How far a solve moves its starting point into the interior.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Start {
    /// The least complementarity, in the cost's unit.
    pub barrier: f64,
    /// The least slack of a limit without a large multiplier, as a share of its size.
    pub push: f64,
    /// What would show that the start is too near its limits, so that the solve begins again farther inside.
    pub doubt: Doubt,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Doubt {
    None,
    /// Residuals that dwarf the complementarity.
    LargeResiduals,
    /// Short steps, as when many limits must change between active and inactive.
    SlowProgress,
}

/// The iterations and the time that one control step may spend.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Budget {
    pub used: usize,
    pub limit: usize,
    deadline: Option<Instant>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Outcome {
    pub status: Status,
    pub objective: f64,
    /// Meaningful if the status is optimal. A flat solution's sensitivities are not to be trusted.
    pub regularity: Regularity,
    /// Whether the point is stationary but no minimum.
    pub is_saddle: bool,
}

impl Start {
    pub const COLD: Self = Self { barrier: 10.0, push: 1e-2, doubt: Doubt::LargeResiduals };
    pub const WARM: Self = Self { barrier: 1e-5, push: 3e-3, doubt: Doubt::SlowProgress };
}

impl Budget {
    /// The time counts from now.
    pub fn new(settings: &SolverSettings) -> Self {
        let deadline = settings.deadline.and_then(|allowed| Instant::now().checked_add(allowed));
        Self { used: 0, limit: settings.max_iterations, deadline }
    }

    /// Lends at most `iterations` to `work`.
    pub fn within<T>(&mut self, iterations: usize, work: impl FnOnce(&mut Self) -> T) -> T {
        let mut part = Self { limit: self.limit.min(self.used + iterations), ..*self };
        let result = work(&mut part);
        self.used = part.used;
        result
    }

    fn is_overdue(&self) -> bool {
        self.deadline.is_some_and(|deadline| Instant::now() >= deadline)
    }

    pub fn is_spent(&self) -> bool {
        self.used >= self.limit || self.is_overdue()
    }

    fn take_iteration(&mut self) -> bool {
        let is_allowed = !self.is_spent();
        self.used += usize::from(is_allowed);
        is_allowed
    }
}

impl Solver {
    /// The error says what is too large.
    pub fn new(problem: Arc<Problem>, backend: Backend) -> Result<Self, String> {
        check_model(&problem, problem.model.graph.len())?;
        let scaling = Scaling::new(&problem);
        let layout = Layout::new(&problem, &scaling);
        capacity::check_tree(&problem, fields_per_node(&layout, Widths::default()))?;
        let formulas = Formulas::new(&problem);
        check_model(&problem, formulas.size())?;
        let programs = Programs::new(&problem, &layout, &formulas, backend);
        capacity::check_tree(&problem, fields_per_node(&layout, programs.widths))?;
        Ok(Self {
            space: Workspace::new(problem, scaling, layout, programs),
            log: None,
            filter: Filter::new(),
            pool: None,
        })
    }

    /// Where the system refuses more threads, the solver goes on with one.
    pub fn set_threads(&mut self, threads: usize) {
        let threads = threads.min(std::thread::available_parallelism().map_or(1, usize::from).max(2));
        let is_useful = threads > 1 && Sweeper::gains_from_threads(self.space.tree.len());
        self.pool = is_useful.then(|| rayon::ThreadPoolBuilder::new().num_threads(threads).build().ok()).flatten();
        self.space.sweeper.set_threads(if self.pool.is_some() { threads } else { 0 });
    }

    /// Solves from the workspace's point, and leaves the solution there.
    pub fn solve(&mut self, start: Start, budget: &mut Budget) -> Outcome {
        let Self { space, log, filter, pool } = self;
        on_threads(pool, space, |space| {
            let (tolerance, unit) = (space.problem.solver.tolerance, space.scaling.cost);
            let (here, regularization, last_regularization, root_curvature) = Default::default();
            let mut iteration = Iteration {
                space,
                filter,
                budget,
                log,
                here,
                regularization,
                last_regularization,
                unit,
                root_curvature,
            };
            iteration.note(format_args!(
                "iter             cost    primal      dual    compl.   barrier mode   regular.    length  dual len"
            ));
            let status = iteration.solve(start);
            let regularity = if iteration.regularization > 0.0 {
                Regularity::Flat
            } else if iteration.root_curvature * tolerance > DEPENDENT_CURVATURE {
                Regularity::DependentLimits
            } else if iteration.space.run(Task::Assess)[LEAST_DECIDED] > UNDECIDED * tolerance.sqrt() {
                Regularity::WeaklyActive
            } else {
                Regularity::Regular
            };
            let is_saddle = status == Status::Optimal && iteration.curves_downwards();
            Outcome { status, objective: iteration.here[at_point::COST], regularity, is_saddle }
        })
    }

    /// The stage cost on the edge into `node`.
    pub fn stage_cost(&self, node: usize) -> f64 {
        self.space.linear.get(node, layout::STAGE_COST)
    }

    /// The derivatives of the root's input by one of its states.
    pub fn root_gain(&mut self, state: usize) -> impl Iterator<Item = f64> {
        self.set_root_change(0, (0..).map(|k| f64::from(k == state)));
        let space = &mut self.space;
        space.run_on_first(Task::Predict, 1);
        space.step.values(0, space.layout.point.input.clone())
    }

    /// Copies the solution to `plan`, as a start for later solves.
    pub fn save(&mut self, plan: &mut Table) {
        let space = &mut self.space;
        plan.copy_from(&space.point, space.nodes());
        if space.formulation == Formulation::Elastic {
            std::mem::swap(plan, &mut space.point);
            space.merge_equality_multipliers();
            std::mem::swap(plan, &mut space.point);
        }
    }

    /// Makes the solution a start for a longer horizon, with each new node at rest where its parent is.
    pub fn lengthen(&mut self, horizon: usize) {
        let (leaves, space) = (self.space.tree.at_depth(self.space.horizon), &mut self.space);
        if space.formulation == Formulation::Elastic {
            space.merge_equality_multipliers();
        }
        space.set_horizon(horizon);
        for leaf in leaves.clone() {
            for &field in &space.layout.input_fields {
                space.point.set(leaf, field, space.point.get(space.tree.parent(leaf), field));
            }
        }
        (leaves.end..space.nodes()).for_each(|node| space.point.copy_node(node, space.tree.parent(node)));
    }

    /// Sets the change of the root's state and previous input for one of the layout's `predictions`, and for those
    /// after it, so that none is left over from an earlier sweep.
    pub fn set_root_change(&mut self, prediction: usize, change: impl Iterator<Item = f64> + Clone) {
        for index in prediction..self.space.layout.predictions {
            let (first, fields) = (self.space.layout.root_changes.start, self.space.layout.prediction(index));
            self.space.set_controls(first + fields.start..first + fields.end, change.clone());
        }
    }

    /// Predicts to first order the solutions after the root's changes. Gives the depth of the deepest predicted node
    /// outside its region, or 0, among those past the last branching.
    pub fn predict(&mut self) -> usize {
        on_threads(&self.pool, &mut self.space, |space| space.run(Task::Predict)[DEEPEST_OUTSIDE] as usize)
    }

    /// The change of a node's first `fields` fields in the first prediction.
    pub fn change(&self, node: usize, fields: usize) -> Vec<f64> {
        self.space.step.values(node, 0..fields).collect()
    }

    /// A state or an input, by its field, in one of the predictions.
    pub fn predicted(&self, prediction: usize, node: usize, field: usize) -> f64 {
        let space = &self.space;
        space.point.get(node, field) + space.step.get(node, space.layout.prediction(prediction).start + field)
    }
}
