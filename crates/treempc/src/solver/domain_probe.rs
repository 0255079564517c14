//! Finds the bounds that keep a model inside its domain, by moving one variable at a time from the initial point.

use rustc_hash::FxHashMap;

use crate::dynamics::Unknown;
use crate::expr::{Graph, Id, Node, Variable};
use crate::problem::{Problem, group};
use crate::scaling::initial_value;

pub(super) struct DomainProbe<'a> {
    graph: &'a Graph,
    /// By node: its value at the initial point, the nodes that use it, and whether it is a formula of the model.
    values: Vec<f64>,
    users: Vec<Vec<Id>>,
    is_formula: Vec<bool>,
    variables: FxHashMap<Variable, Id>,
}

impl<'a> DomainProbe<'a> {
    pub fn new(problem: &'a Problem) -> Self {
        let (model, graph, signals) = (&problem.model, &problem.model.graph, problem.signals_at(0));
        let formulas = [&model.dynamics[..], &model.residuals, &[model.stage_cost]].concat();
        let values = graph.evaluate_all(&formulas, |variable| initial_value(problem, &signals, variable));
        let (users, is_formula) = (vec![Vec::new(); graph.len()], vec![false; graph.len()]);
        let mut this = Self { graph, values, users, is_formula, variables: FxHashMap::default() };
        formulas.iter().for_each(|formula| this.is_formula[formula.index()] = true);
        for id in graph.reachable(&formulas) {
            graph.for_each_operand(graph.node(id), |operand| this.users[operand.index()].push(id));
            if let Node::Variable(variable) = graph.node(id) {
                this.variables.insert(variable, id);
            }
        }
        this
    }

    /// Whether the model has a value just inside this bound and none just outside, as `sqrt(level)` has at zero.
    pub fn is_guarded(&mut self, unknown: Unknown, bound: f64, outwards: f64) -> bool {
        let variable = match unknown {
            Unknown::State(index) => Variable::new(group::STATE, index),
            Unknown::Algebraic(index) => Variable::new(group::ALGEBRAIC, index),
        };
        let Some(&moved) = self.variables.get(&variable).filter(|_| bound.is_finite()) else { return false };
        let (affected, initial) = (self.affected_by(moved), self.values[moved.index()]);
        // The last puts the values back.
        let [outside, inside, _] = [bound + 1e-3 * outwards, bound - 1e-3 * outwards, initial].map(|value| {
            self.graph.evaluate_in_order(&affected, |_| value, &mut self.values);
            affected.iter().filter(|id| self.is_formula[id.index()] && !self.values[id.index()].is_finite()).count()
        });
        outside > inside
    }

    /// With `source` itself, operands first.
    fn affected_by(&self, source: Id) -> Vec<Id> {
        let (mut affected, mut waiting) = (Vec::new(), std::collections::BTreeSet::from([source]));
        while let Some(id) = waiting.pop_first() {
            affected.push(id);
            waiting.extend(&self.users[id.index()]);
        }
        affected
    }
}
