//! Refuses what would not fit in memory, before any of it is allocated.

use crate::problem::{Integrator, Problem, Robust};
use crate::tree::node_count;

/// The most operations in one traced sample of the model. Compiling takes about 200 bytes and 2 µs for each.
const MOST_OPERATIONS: f64 = 2e7;
const MOST_NODES: f64 = 1e9;
/// Up to here the system is not asked how much memory it has.
const SURELY_AVAILABLE_BYTES: f64 = 128e6;
const TREE_BYTES_PER_NODE: f64 = 24.0;

/// `formula_size` is the number of operations in one evaluation of the model, with or without its derivatives.
pub(crate) fn check_model(problem: &Problem, formula_size: usize) -> Result<(), String> {
    let (states, point) = (problem.states.len() as f64, (problem.states.len() + problem.algebraics.len()) as f64);
    let links = states + problem.inputs.len() as f64;
    let explicit = |stages: usize| stages as f64 * (formula_size as f64 + 8.0 * states * links) + 20.0 * links * links;
    let operations = match problem.integrator {
        Integrator::Discrete => explicit(1) + 10.0 * point * point,
        Integrator::Euler { steps } => explicit(steps),
        Integrator::Rk4 { steps } => explicit(4 * steps),
        Integrator::Radau { steps, degree, .. } => explicit(steps * degree) + (point * (steps * degree) as f64).powi(2),
    };
    if operations <= MOST_OPERATIONS {
        return Ok(());
    }
    Err(format!(
        "one sample of this model takes about {operations:.1e} operations with its derivatives, and the limit is \
         {MOST_OPERATIONS:.0e}; use fewer `integrator.steps`, a lower `integrator.degree`, or fewer states"
    ))
}

pub(super) fn check_tree(problem: &Problem, fields_per_node: usize) -> Result<(), String> {
    let nodes = node_count(problem);
    let bytes = nodes * (8.0 * fields_per_node as f64 + TREE_BYTES_PER_NODE);
    if bytes <= SURELY_AVAILABLE_BYTES {
        return Ok(());
    }
    let available = available_bytes();
    if nodes <= MOST_NODES && bytes <= available {
        return Ok(());
    }
    let count = match nodes {
        ..1e15 => format!("{nodes:.0}"),
        f64::INFINITY => "more than 1e308".to_owned(),
        _ => format!("{nodes:.2e}"),
    };
    let advice = match problem.horizon.robust {
        Robust::Full => "lower `horizon.max`, set `horizon.robust` to 1 or 2 in place of \"full\"",
        Robust::Depth(_) => "lower `horizon.robust` or `horizon.max`",
    };
    let needed = if bytes < 1e15 { format!("at least {:.1} GB", bytes / 1e9) } else { "over a million GB".to_owned() };
    Err(format!(
        "the scenario tree is too large: its {count} nodes need {needed} of memory, and {:.1} GB is available; \
         to shrink it, {advice}, or use fewer than {} realizations",
        available / 1e9,
        problem.realizations.len(),
    ))
}

fn available_bytes() -> f64 {
    let mut system = sysinfo::System::new();
    system.refresh_memory();
    let container = system.cgroup_limits().map_or(u64::MAX, |limits| limits.total_memory.saturating_sub(limits.rss));
    // A system that does not tell reports zero.
    Some(system.available_memory().min(container)).filter(|&bytes| bytes > 0).map_or(4e9, |bytes| bytes as f64)
}
