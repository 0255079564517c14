//! A safe input for a step whose solves failed.

use super::Fallback;
use crate::problem::Problem;

/// The first of `candidates` that is there and finite, or else the previous input.
pub(super) fn choose(candidates: [(Option<Vec<f64>>, Fallback); 3], previous_input: &[f64]) -> (Vec<f64>, Fallback) {
    let usable = |(input, source): (Option<Vec<f64>>, _)| {
        Some((input.filter(|input| input.iter().all(|u| u.is_finite()))?, source))
    };
    candidates.into_iter().find_map(usable).unwrap_or_else(|| (previous_input.to_vec(), Fallback::Hold))
}

/// Where the bounds and `max_move` conflict, the bounds win.
pub(super) fn keep_within_limits(problem: &Problem, previous_input: &[f64], values: &mut [f64]) {
    for ((value, input), previous) in values.iter_mut().zip(&problem.inputs).zip(previous_input) {
        let most = input.max_move.unwrap_or(f64::INFINITY);
        *value = value.clamp(previous - most, previous + most).clamp(input.limits.min, input.limits.max);
    }
}
