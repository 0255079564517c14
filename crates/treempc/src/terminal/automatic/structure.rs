//! What the model's form says about its steady states: the states that only count, and the sums that never change.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::equations::{Equations, Units};
use crate::expr::{Sym, Tracer, Variable, sparse_jacobian};
use crate::problem::{Constraint, Integrator, Limits, Problem, group};
use crate::terminal::linear::{Matrix, Vector, left_null_space};

/// The states that nothing reads but other such states: a distance travelled, a sum of energy. They need not rest.
pub(super) fn counters(problem: &Problem, units: &Units) -> Vec<usize> {
    let tracer = &Tracer::default();
    let point = tracer.variables(0, 0..units.sizes.len());
    let rows = units.trace(problem, &point, &tracer.variables(1, 0..units.numbers_len(problem)));
    let model = &problem.model;
    let in_terminal_cost = model.graph.reachable(model.terminal_cost.as_slice());
    let is_read_at_end = |state: usize| {
        let variable = crate::expr::Node::Variable(Variable::new(group::STATE, state));
        in_terminal_cost.iter().any(|&id| model.graph.node(id) == variable)
    };
    let rows = [&rows.balances[..], &[rows.cost], &rows.margins].concat();
    let slopes = sparse_jacobian(tracer, &rows, &point[..units.states]);
    let mut readers: Vec<_> = (0..units.states).map(|state| usize::from(is_read_at_end(state))).collect();
    slopes.iter().for_each(|(_, state, _)| readers[state] += 1);
    let mut counters = Vec::new();
    while let Some(counter) = readers.iter().position(|&count| count == 0) {
        counters.push(counter);
        readers[counter] = usize::MAX;
        slopes.row(counter).for_each(|(state, _)| readers[state] -= 1);
    }
    counters
}

/// The problem in which these states stand still.
pub(super) fn frozen(problem: &Problem, states: &[usize]) -> Problem {
    let mut problem = problem.clone();
    for &state in states {
        let model = &mut problem.model;
        model.dynamics[state] = match problem.integrator {
            Integrator::Discrete => model.graph.variable(Variable::new(group::STATE, state)),
            _ => model.graph.constant(0.0),
        };
    }
    problem
}

/// Orthonormal columns of weights, whose sums over the scaled states have no balance at any point that was tried.
/// They leave out the `counters`.
pub(super) fn conserved_sums(problem: &Problem, equations: &mut Equations, counters: &[usize]) -> Matrix {
    let (units, mut random) = (equations.units.clone(), ChaCha8Rng::seed_from_u64(0));
    let (signals, mut columns) = (problem.signals_at(0), Vec::new());
    for trial in 0..2 * units.states + 16 {
        let draw = |k: usize| {
            let (variable, size) = (problem.variable(k), units.sizes[k]);
            let (min, max) = (variable.limits.min / size, variable.limits.max / size);
            let centre = (variable.initial / size).clamp(min, max);
            let (low, high) = (min.max(centre - 0.5), max.min(centre + 0.5));
            low + (high - low) * random.random::<f64>()
        };
        let point: Vec<_> = (0..units.sizes.len()).map(draw).collect();
        let numbers = units.numbers(problem, trial % problem.realizations.len(), &signals);
        columns.extend(equations.balances(&point, &numbers).and_then(|balances| balances.try_normalize(0.0)));
    }
    if columns.len() < units.states + 4 {
        return Matrix::zeros(units.states, 0);
    }
    columns.extend(counters.iter().map(|&k| Vector::from_fn(units.states, |row, _| f64::from(row == k))));
    left_null_space(&Matrix::from_columns(&columns), 1e-13)
}

/// The problem whose steady states have these `values` of the `sums`.
pub(super) fn pinned(problem: &Problem, units: &Units, sums: &Matrix, values: &[f64]) -> Problem {
    let (mut problem, tracer) = (problem.clone(), Tracer::new(problem.model.graph.clone()));
    let states = tracer.variables(group::STATE, 0..units.states);
    for (weights, &value) in sums.column_iter().zip(values) {
        let sum: Sym<'_> = tracer.sum((0..units.states).map(|k| states[k] * (weights[k] / units.sizes[k])));
        problem.constraints.push(Constraint {
            name: "a conserved sum of states".to_owned(),
            value: sum.id,
            is_on_edge: false,
            limits: Limits { min: value, max: value, penalty: None },
        });
    }
    problem.model.graph = tracer.into_graph();
    problem
}
