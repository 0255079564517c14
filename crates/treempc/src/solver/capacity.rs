//! Refuses what would not fit in memory, before any of it is allocated.

use super::layout::Layout;
use super::method::is_large;
use crate::dynamics::Formulas;
use crate::memory;
use crate::problem::{Integrator, Problem, Robust};
use crate::sparse::estimated_fill;
use crate::tree::node_count;

/// The most operations in one traced sample of the model. Compiling takes about 2 µs for each.
const MOST_OPERATIONS: f64 = 2e7;
/// Compiling takes from 170 to 510, by the kind of model.
const BYTES_PER_OPERATION: f64 = 600.0;
/// Programs address the fields of a node with 25 bits.
const MOST_FACTOR_ENTRIES: f64 = 1e7;
const MOST_NODES: f64 = 1e9;
/// Up to here the system is not asked how much memory it has.
const SURELY_AVAILABLE_BYTES: f64 = 2e6;
/// For what does not grow with the tree: the terminal design, the plant and the results.
const SPARE_BYTES: f64 = 8e6;
const TREE_BYTES_PER_NODE: f64 = 24.0;
/// The addresses that a thread takes: its stack, and the arena that glibc reserves for its allocations.
const THREAD_BYTES: f64 = 70e6;

/// `formula_size` is the number of operations in one evaluation of the model, with or without its derivatives.
pub(crate) fn check_model(problem: &Problem, formula_size: usize) -> Result<(), String> {
    let (states, point) = (problem.states.len() as f64, (problem.states.len() + problem.algebraics.len()) as f64);
    let links = states + problem.inputs.len() as f64;
    let evaluations = match problem.integrator {
        Integrator::Discrete => 1,
        Integrator::Euler { steps } => steps,
        Integrator::Rk4 { steps } => 4 * steps,
        Integrator::Radau { steps, degree, .. } => steps * degree,
    } as f64;
    let evaluation = formula_size as f64;
    let operations = match problem.integrator {
        // Only a terminal design has a symbol for each entry of a matrix.
        _ if is_large(problem) => {
            evaluations * (evaluation + 50.0 * point)
                + links * links * if problem.terminal.is_some() { 10.0 } else { 1.0 }
        }
        Integrator::Radau { .. } => evaluations * (evaluation + 8.0 * states * links) + (point * evaluations).powi(2),
        _ => evaluations * (evaluation + 8.0 * states * links) + 20.0 * links * links,
    };
    let bytes = operations * BYTES_PER_OPERATION;
    let excess = if operations > MOST_OPERATIONS {
        format!("the limit is {MOST_OPERATIONS:.0e}")
    } else if let Some(available) = shortage(bytes) {
        format!("compiling them may need {} of memory, where {} is available", size(bytes), size(available))
    } else {
        return Ok(());
    };
    Err(format!(
        "one sample of this model takes about {operations:.1e} operations with its derivatives, and {excess}; \
         use fewer `integrator.steps`, a lower `integrator.degree`, or fewer states"
    ))
}

/// Sparse equations can have dense factors.
pub(super) fn check_factors(problem: &Problem, formulas: &Formulas) -> Result<(), String> {
    let Integrator::Radau { steps, degree, .. } = problem.integrator else { return Ok(()) };
    let fill = estimated_fill(formulas.pattern(), problem.states.len() + problem.algebraics.len());
    let entries = fill as f64 * (steps * degree * degree) as f64;
    if entries <= MOST_FACTOR_ENTRIES {
        return Ok(());
    }
    Err(format!(
        "the factors of one sample of this model have about {entries:.1e} entries, and the limit is \
         {MOST_FACTOR_ENTRIES:.0e}; use fewer `integrator.steps`, a lower `integrator.degree`, or an explicit method"
    ))
}

pub(super) fn check_tree(problem: &Problem, layout: &Layout, fields_per_node: usize) -> Result<(), String> {
    let nodes = node_count(problem);
    let bytes = nodes * (8.0 * fields_per_node as f64 + TREE_BYTES_PER_NODE + copy_bytes_per_node(problem, layout));
    let limit = match shortage(bytes) {
        Some(available) => format!("{} is available", size(available)),
        None if nodes > MOST_NODES => format!("the limit is {MOST_NODES:.0e} nodes"),
        None => return Ok(()),
    };
    let count = match nodes {
        ..1e15 => format!("{nodes:.0}"),
        f64::INFINITY => "more than 1e308".to_owned(),
        _ => format!("{nodes:.2e}"),
    };
    let advice = match problem.horizon.robust {
        Robust::Full => "lower `horizon.max`, set `horizon.robust` to 1 or 2 in place of \"full\"",
        Robust::Depth(_) => "lower `horizon.robust` or `horizon.max`",
    };
    let selection = match problem.selects_critical() {
        true => String::new(),
        false => format!(
            ", or use fewer than {} realizations, as `horizon.selection = \"critical\"` does",
            problem.realizations.len()
        ),
    };
    Err(format!(
        "the scenario tree is too large: its {count} nodes need {} of memory, and {limit}; \
         to shrink it, {advice}{selection}",
        size(bytes),
    ))
}

/// Whether so many more threads leave the addresses for a copy of the plan.
pub(super) fn has_room_for_threads(problem: &Problem, layout: &Layout, threads: usize) -> bool {
    let copy = node_count(problem) * copy_bytes_per_node(problem, layout);
    memory::can_map(copy + SPARE_BYTES + threads as f64 * THREAD_BYTES)
}

/// A caller may ask for a `Plan` or for a snapshot. Both have vectors for each node, with the allocator's overhead.
fn copy_bytes_per_node(problem: &Problem, layout: &Layout) -> f64 {
    let variables = problem.states.len() + problem.inputs.len() + problem.algebraics.len();
    (200 + 16 * variables).max(40 + 8 * layout.point.len) as f64
}

/// The bytes that can be spared, if that is fewer than these.
fn shortage(bytes: f64) -> Option<f64> {
    let left = (bytes > SURELY_AVAILABLE_BYTES).then(|| memory::shortage(bytes + SPARE_BYTES))??;
    Some((left - SPARE_BYTES).max(0.0))
}

fn size(bytes: f64) -> String {
    match bytes {
        ..1e9 => format!("{:.0} MB", bytes / 1e6),
        1e9..1e15 => format!("{:.1} GB", bytes / 1e9),
        _ => "over a million GB".to_owned(),
    }
}
