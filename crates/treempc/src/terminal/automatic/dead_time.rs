//! How long an input takes to reach the cost.

use crate::expr::{Id, Node, Variable};
use crate::problem::{Integrator, Problem, group};

/// Whether some input reaches a state of the stage cost only after the longest horizon, through a chain of delays.
/// Without the terminal cost, a plan would then have no reason to move it.
pub(crate) fn outlasts_horizon(problem: &Problem) -> bool {
    let (model, graph) = (&problem.model, &problem.model.graph);
    if problem.integrator != Integrator::Discrete || model.terminal_cost.is_some() {
        return false;
    }
    let read_by = |formula: Id| {
        let residuals = model.residuals.iter().copied().filter(|_| graph.groups(formula).contains(group::ALGEBRAIC));
        let nodes = graph.reachable(&residuals.chain([formula]).collect::<Vec<_>>()).into_iter();
        nodes.filter_map(|id| if let Node::Variable(variable) = graph.node(id) { Some(variable) } else { None })
    };
    let is_state = |variable: &Variable| variable.group == group::STATE;
    let (mut states, mut inputs) = (vec![false; problem.states.len()], vec![false; problem.inputs.len()]);
    let mut front: Vec<_> = read_by(model.stage_cost).filter(is_state).collect();
    // The stage costs see the states up to the depth before the last.
    for samples in 1..=problem.states.len() {
        front.retain(|state| !std::mem::replace(&mut states[state.index as usize], true));
        front = front.iter().flat_map(|state| read_by(model.dynamics[state.index as usize])).collect();
        for input in front.iter().filter(|variable| variable.group == group::INPUT) {
            if !std::mem::replace(&mut inputs[input.index as usize], true) && samples >= problem.horizon.max {
                return true;
            }
        }
        front.retain(is_state);
    }
    false
}
