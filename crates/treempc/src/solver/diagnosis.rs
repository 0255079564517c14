//! Says in words why a solve failed, and where.

use super::layout::{HEALTH, place};
use super::limits::{Limit, Scope, Subject};
use super::{Status, Workspace};
use crate::dynamics::{Inspection, Unknown};
use crate::problem::Quantity;

/// A hard limit that the least-violating plan breaks.
pub(super) struct Violation<'a> {
    pub limit: &'a Limit,
    pub node: usize,
    pub amount: f64,
}

impl Workspace {
    pub fn diagnose(&self, status: Status) -> String {
        let settings = &self.problem.solver;
        match status {
            Status::Optimal => String::new(),
            Status::Infeasible => self.describe_violations(),
            Status::NonFinite => {
                self.describe_non_finite().unwrap_or("a value is too large to compute with".to_owned())
            }
            Status::MaxIterations => format!("no optimum within `solver.max_iterations` = {}", settings.max_iterations),
            Status::Deadline => {
                format!(
                    "no optimum within `solver.deadline` = {} s",
                    settings.deadline.unwrap_or_default().as_secs_f64()
                )
            }
            Status::Stalled => {
                "the solver found no step that improves its point; the usual causes are a jump (`sign`, a \
                                comparison), an optimum at the edge of a formula's domain, or a cost with no minimum"
                    .to_owned()
            }
        }
    }

    /// By rising depth.
    pub(super) fn violations(&self) -> impl Iterator<Item = Violation<'_>> {
        let limits = || self.layout.limits.iter().zip(&self.layout.point.limits).filter(|(limit, _)| limit.yields);
        (1..self.nodes()).flat_map(move |node| {
            let excluded = if self.place.get(node, place::IS_LEAF) != 0.0 { Scope::Passing } else { Scope::Leaf };
            let applies = move |limit: &Limit| limit.scope() != excluded;
            limits().filter(move |(limit, _)| applies(limit)).filter_map(move |(limit, fields)| {
                let amount = self.point.get(node, fields.excess?.primal);
                (amount > self.problem.solver.tolerance * limit.size).then_some(Violation { limit, node, amount })
            })
        })
    }

    pub(super) fn worst_violation(&self) -> Option<Violation<'_>> {
        // Of equal violations, the first is named.
        self.violations()
            .reduce(|a, b| if b.amount / b.limit.size > 1.000001 * a.amount / a.limit.size { b } else { a })
    }

    fn describe_violations(&self) -> String {
        let (Some(first), Some(worst)) = (self.violations().next(), self.worst_violation()) else {
            return "no plan keeps all hard limits".to_owned();
        };
        let mut text = format!("no plan keeps all hard limits; in the best one {}", self.describe_violation(&worst));
        if self.tree.depth(first.node) < self.tree.depth(worst.node) {
            text += &format!("; before that, {}", self.describe_violation(&first));
        }
        text
    }

    fn describe_violation(&self, &Violation { limit, node, amount }: &Violation<'_>) -> String {
        let side = format!("{} {}", if limit.is_upper { "above its max" } else { "below its min" }, limit.bound);
        let of = |quantity: &Quantity| {
            format!("`{}` is {side} by {}", quantity.name, format!("{amount:.4e} {}", quantity.unit).trim_end())
        };
        let (what, is_at_start) = match limit.subject {
            Subject::Unknown(position) => match self.layout.edge.unknowns[position] {
                Unknown::State(index) if position >= self.layout.edge.inner_len() => {
                    (of(&self.problem.states[index]), false)
                }
                Unknown::State(index) => (of(&self.problem.states[index]) + " within the sample that ends", false),
                Unknown::Algebraic(index) => {
                    (of(&self.problem.algebraics[index]) + " within the sample that ends", false)
                }
            },
            Subject::Input(index) | Subject::Move(index) => (of(&self.problem.inputs[index]), false),
            Subject::Constraint(index) => {
                let constraint = &self.problem.constraints[index];
                (format!("the constraint `{}` is {side} by {amount:.4e}", constraint.name), constraint.is_on_edge)
            }
            Subject::Region => (format!("the state is outside the terminal region (eᵀSe − 1 = {amount:.4e})"), false),
        };
        format!("{what} at depth {}{}", self.tree.depth(node) - usize::from(is_at_start), self.describe_scenario(node))
    }

    fn describe_scenario(&self, node: usize) -> String {
        let problem = &self.problem;
        let path: Vec<_> = self.tree.path(node).into_iter().map(|branch| problem.realizations[branch].index).collect();
        if path.is_empty() || problem.realizations.len() == 1 {
            return String::new();
        }
        let values = problem.uncertain.iter().zip(&problem.realizations[self.tree.realization(node)].values);
        let values: Vec<_> = values.map(|(parameter, value)| format!("{} = {value}", parameter.name)).collect();
        format!(", in the scenario of realizations {path:?} (last: {})", values.join(", "))
    }

    pub(super) fn first_non_finite_node(&self) -> Option<usize> {
        (0..self.nodes()).find(|&node| !self.linear.get(node, HEALTH).is_finite())
    }

    fn describe_non_finite(&self) -> Option<String> {
        let node = self.first_non_finite_node()?;
        let cause = self.non_finite_cause(node)?;
        Some(format!("{cause} (on the way to depth {}{})", self.tree.depth(node), self.describe_scenario(node)))
    }

    pub(super) fn non_finite_cause(&self, node: usize) -> Option<String> {
        let (problem, layout, parent) = (&*self.problem, &self.layout, self.tree.parent(node));
        let of = |node, fields: &std::ops::Range<usize>| self.point.values(node, fields.clone()).collect::<Vec<_>>();
        let parameters =
            |fields: &std::ops::Range<usize>| self.parameters.values(node, fields.clone()).collect::<Vec<_>>();
        let (state, input) = (of(parent, &layout.point.state), of(parent, &layout.point.input));
        let unknowns = [of(node, &layout.point.inner), of(node, &layout.point.state)].concat();
        let (uncertain, signals) =
            (parameters(&layout.parameters.uncertain), parameters(&layout.parameters.edge_signals));
        let on_edge = Inspection { problem, uncertain: &uncertain, signals: &signals };
        let at_node = Inspection { signals: &parameters(&layout.parameters.node_signals), ..on_edge };
        let start = [&state[..], &unknowns[layout.edge.start_algebraics.clone()], &input];
        let end = [&unknowns[layout.edge.inner_len()..], &unknowns[layout.edge.end_algebraics.clone()], &[]];

        let in_constraints = problem.constraints.iter().map(|constraint| {
            let (inspection, point) = if constraint.is_on_edge { (&on_edge, start) } else { (&at_node, end) };
            inspection.formula(&format!("the constraint `{}`", constraint.name), constraint.value, point)
        });
        let terminal = problem.model.terminal_cost.filter(|_| self.place.get(node, place::IS_LEAF) != 0.0);
        (on_edge.edge(&layout.edge, &state, &input, &unknowns))
            .or_else(|| on_edge.formula("the stage cost", problem.model.stage_cost, start))
            .or_else(|| in_constraints.flatten().next())
            .or_else(|| at_node.formula("the terminal cost", terminal?, end))
            .or_else(|| {
                let has_system = !layout.edge.is_explicit();
                has_system.then(|| {
                    "the equations of a sample are singular, so they do not fix the algebraic variables \
                                    and the next state; check that the model has index 1 here, and that their `initial` guesses are near"
                        .to_owned()
                })
            })
    }
}
