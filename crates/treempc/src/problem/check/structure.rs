//! Whether the residuals can determine the algebraic variables, judged by which of them each one holds.

use super::Field;
use crate::expr::{Graph, Id, Node, Variable};
use crate::problem::error::Checked;
use crate::problem::group;
use crate::problem::wording::listed;

/// A model of index 1 can pair each residual with an algebraic variable of its own.
pub(super) fn check_solvable(graph: &Graph, residuals: &[Id], variables: &[&Field]) -> Checked<()> {
    let holds = incidence(graph, residuals);
    let mut owners = vec![None; variables.len()];
    for (residual, variable) in variables.iter().enumerate() {
        let Err(crowd) = pair(residual, &holds, &mut owners) else { continue };
        let names = |indices: Vec<usize>| listed(indices.into_iter().map(|index| variables[index].key), ", ");
        let shared: Vec<_> = (0..owners.len()).filter(|&at| owners[at].is_some_and(|it| crowd.contains(&it))).collect();
        let cause = if shared.is_empty() {
            "it depends on none of them".to_owned()
        } else {
            format!("the residuals of {} depend only on {}", names(crowd), names(shared))
        };
        return Err(variable.require("residual")?.fault(format!(
            "cannot be solved for the algebraic variables: {cause}. The model must have index 1; \
             differentiate a condition on the states until an algebraic variable appears"
        )));
    }
    Ok(())
}

/// For each residual, the algebraic variables in it. One pass over the graph serves 64 variables.
fn incidence(graph: &Graph, residuals: &[Id]) -> Vec<Vec<usize>> {
    let nodes = graph.reachable(residuals);
    let mut holds = vec![Vec::new(); residuals.len()];
    let mut masks = vec![0_u64; graph.len()];
    for block in 0..residuals.len().div_ceil(64) {
        for &id in &nodes {
            let mut mask = match graph.node(id) {
                Node::Variable(Variable { group: group::ALGEBRAIC, index }) if index as usize / 64 == block => {
                    1 << (index % 64)
                }
                _ => 0,
            };
            graph.for_each_operand(graph.node(id), |operand| mask |= masks[operand.index()]);
            masks[id.index()] = mask;
        }
        for (held, residual) in holds.iter_mut().zip(residuals) {
            held.extend((0..64).filter(|bit| masks[residual.index()] >> bit & 1 == 1).map(|bit| 64 * block + bit));
        }
    }
    holds
}

/// Finds `start` a variable, moving other residuals to other variables as needed (an augmenting path).
/// Failing that, gives a set of residuals that hold too few variables among them.
fn pair(start: usize, holds: &[Vec<usize>], owners: &mut [Option<usize>]) -> Result<(), Vec<usize>> {
    // Each residual reached, with the variable that it would give up and the entry that would take it.
    let mut reached: Vec<(usize, Option<(usize, usize)>)> = vec![(start, None)];
    let mut seen = vec![false; owners.len()];
    let mut next = 0;
    while let Some(&(residual, _)) = reached.get(next) {
        for &variable in &holds[residual] {
            if std::mem::replace(&mut seen[variable], true) {
                continue;
            }
            let mut handover = Some((variable, next));
            if let Some(owner) = owners[variable] {
                reached.push((owner, handover));
                continue;
            }
            while let Some((variable, taker)) = handover {
                owners[variable] = Some(reached[taker].0);
                handover = reached[taker].1;
            }
            return Ok(());
        }
        next += 1;
    }
    let mut crowd: Vec<_> = reached.into_iter().map(|(residual, _)| residual).collect();
    crowd.sort_unstable();
    Err(crowd)
}
