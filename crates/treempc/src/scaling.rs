//! The typical size of each variable, equation and of the cost.
//!
//! The solver iterates in the user's units, since Newton's method does not depend on them. These sizes weigh its
//! norms, its tolerances and its regularization, which do.

use crate::expr::{Id, Sym, Tracer, Variable, gradient, jacobian};
use crate::problem::{Integrator, Problem, Quantity, group};

/// A range wider than this many times the variable's size (or 1) stands for "no bound", and says nothing of the size.
const WIDEST_MEANT_RANGE: f64 = 1e3;
/// The cost's unit is this share of what moving one variable by its size does to the cost.
const COST_SHARE: f64 = 1e-2;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Scaling {
    pub states: Vec<f64>,
    pub algebraics: Vec<f64>,
    pub inputs: Vec<f64>,
    /// Of the terms of each state's equation over a sample, then of each algebraic residual.
    pub equations: Vec<f64>,
    pub constraints: Vec<f64>,
    pub cost: f64,
}

/// The model near its initial point. Columns are states, algebraic variables and inputs; what is not finite is 0.
struct Probe {
    /// Each state's change over a sample, then the algebraic residuals.
    equations: Vec<f64>,
    equation_slopes: Vec<Vec<f64>>,
    constraints: Vec<f64>,
    constraint_slopes: Vec<Vec<f64>>,
    cost_slopes: Vec<f64>,
    cost_curvatures: Vec<f64>,
}

impl Scaling {
    pub fn new(problem: &Problem) -> Self {
        let probe = Probe::new(problem);
        let sizes = variable_sizes(problem, &probe);
        let (states, algebraics) = (problem.states.len(), problem.algebraics.len());
        let largest_term = |slopes: &[f64]| slopes.iter().zip(&sizes).map(|(a, b)| a.abs() * b).fold(0.0, f64::max);
        let is_implicit = matches!(problem.integrator, Integrator::Radau { .. });
        let equations = probe.equation_slopes.iter().enumerate().map(|(row, slopes)| match row < states {
            true if is_implicit => sizes[row].max(largest_term(slopes)),
            true => sizes[row],
            false => first_positive([largest_term(slopes), probe.equations[row].abs()]),
        });
        let constraints = problem.constraints.iter().enumerate().map(|(row, constraint)| {
            let limits = [constraint.limits.min, constraint.limits.max].map(|limit| finite(limit).abs());
            let size = probe.constraints[row].abs().max(limits[0]).max(limits[1]);
            first_positive([largest_term(&probe.constraint_slopes[row]), size])
        });
        let moves = problem.inputs.iter().zip(&sizes[states + algebraics..]);
        let cost = (sizes.iter().zip(probe.cost_slopes.iter().zip(&probe.cost_curvatures)))
            .map(|(size, (slope, curvature))| size * (slope.abs() + 0.5 * size * curvature.abs()))
            .chain(moves.map(|(input, size)| input.move_penalty * size * size))
            .fold(0.0, f64::max);
        Self {
            equations: equations.collect(),
            constraints: constraints.collect(),
            cost: COST_SHARE * first_positive([cost]),
            states: sizes[..states].to_vec(),
            algebraics: sizes[states..states + algebraics].to_vec(),
            inputs: sizes[states + algebraics..].to_vec(),
        }
    }
}

/// A variable's value at the problem's initial point, under the nominal realization.
pub(crate) fn initial_value(problem: &Problem, signals: &[f64], variable: Variable) -> f64 {
    let index = variable.index as usize;
    match variable.group {
        group::STATE => problem.states[index].initial,
        group::ALGEBRAIC => problem.algebraics[index].initial,
        group::INPUT => problem.inputs[index].initial,
        group::UNCERTAIN => problem.realizations[0].values[index],
        group::SIGNAL => signals[index],
        _ => problem.constants[index].value,
    }
}

fn finite(value: f64) -> f64 {
    if value.is_finite() { value } else { 0.0 }
}

fn first_positive<const N: usize>(candidates: [f64; N]) -> f64 {
    candidates.into_iter().find(|size| size.is_normal()).unwrap_or(1.0)
}

fn range(quantity: &Quantity) -> f64 {
    let width = quantity.limits.max - quantity.limits.min;
    if width > 0.0 { width } else { f64::INFINITY }
}

/// What a variable's own values and bounds say of its size; zero if they say nothing.
fn own_size(quantity: &Quantity, magnitude: f64, is_input: bool) -> f64 {
    let range = range(quantity);
    match (quantity.scale, range <= WIDEST_MEANT_RANGE * magnitude.max(1.0)) {
        (Some(scale), _) => scale,
        (None, true) if is_input => range,
        (None, true) => magnitude.clamp(0.01 * range, range),
        (None, false) => magnitude,
    }
}

fn variable_sizes(problem: &Problem, probe: &Probe) -> Vec<f64> {
    let quantities: Vec<_> = problem.states.iter().chain(&problem.algebraics).chain(&problem.inputs).collect();
    let (states, driven) = (problem.states.len(), probe.equations.len());
    let influence: Vec<_> = (0..driven).map(|variable| probe.influence_on(variable, states)).collect();
    let mut sizes: Vec<f64> = (quantities.iter().enumerate())
        .map(|(k, quantity)| {
            let drift = if k < states { probe.equations[k] / (1.0 + probe.equation_slopes[k][k].abs()) } else { 0.0 };
            let to_cheapest = finite(probe.cost_slopes[k] / probe.cost_curvatures[k].max(0.0));
            let magnitude = quantity.initial.abs().max((quantity.initial + drift).abs()).max(to_cheapest.abs());
            own_size(quantity, magnitude, k >= driven)
        })
        .collect();
    let response = |sizes: &[f64], k: usize| {
        influence[k].iter().zip(sizes).map(|(gain, size)| gain * size).fold(0.0, f64::max).min(range(quantities[k]))
    };
    // The size at which variable `k` moves something whose size is known by as much.
    let reach = |sizes: &[f64], k: usize| {
        let gain = (0..driven).filter(|&row| sizes[row] > 0.0).map(|row| influence[row][k] / sizes[row]);
        finite(1.0 / gain.fold(0.0, f64::max)).min(range(quantities[k]))
    };
    // Sizes spread through the model from the variables that have one. Where none has, an input starts at 1.
    while let Some(last_unknown) = sizes.iter().rposition(|&size| size == 0.0) {
        let unknown = || (0..sizes.len()).filter(|&k| sizes[k] == 0.0);
        let responses = unknown().filter(|&k| k < driven).map(|k| (k, response(&sizes, k)));
        let found = responses.chain(unknown().map(|k| (k, reach(&sizes, k)))).find(|(_, size)| size.is_normal());
        let (k, size) = found.unwrap_or((last_unknown, 1.0));
        sizes[k] = size;
    }
    // A state that starts small is as large as the others can make it in a sample.
    let grown = |k: usize| if k < states && quantities[k].scale.is_none() { response(&sizes, k) } else { 0.0 };
    (0..sizes.len()).map(|k| sizes[k].max(grown(k)).clamp(1e-100, 1e100)).collect()
}

impl Probe {
    fn new(problem: &Problem) -> Self {
        let model = &problem.model;
        let tracer = Tracer::new(model.graph.clone());
        let symbols = |ids: &[Id]| ids.iter().map(|&id| tracer.sym(id)).collect::<Vec<_>>();
        let states = tracer.variables(group::STATE, 0..problem.states.len());
        let algebraics = tracer.variables(group::ALGEBRAIC, 0..problem.algebraics.len());
        let variables = [&states[..], &algebraics, &tracer.variables(group::INPUT, 0..problem.inputs.len())].concat();
        let changes = symbols(&model.dynamics).into_iter().zip(&states).map(|(formula, &state)| {
            if problem.integrator == Integrator::Discrete { formula - state } else { formula * problem.sample_time }
        });
        let equations: Vec<_> = changes.chain(symbols(&model.residuals)).collect();
        let constraints: Vec<_> = problem.constraints.iter().map(|constraint| tracer.sym(constraint.value)).collect();
        let cost = tracer.sym(model.stage_cost) + model.terminal_cost.map_or(tracer.zero(), |id| tracer.sym(id));
        let cost_slopes = gradient(cost, &variables);
        let curvatures = jacobian(&tracer, &cost_slopes, &variables);

        let signals = problem.signals_at(0);
        let initial = |variable| initial_value(problem, &signals, variable);
        let values = |formulas: &[Sym<'_>]| -> Vec<f64> {
            tracer.graph().evaluate(&Sym::ids(formulas), initial).into_iter().map(finite).collect()
        };
        let slopes = |formulas| {
            let entries = values(&jacobian(&tracer, formulas, &variables).entries);
            entries.chunks(variables.len().max(1)).map(<[f64]>::to_vec).collect()
        };
        Self {
            equation_slopes: slopes(&equations),
            constraint_slopes: slopes(&constraints),
            equations: values(&equations),
            constraints: values(&constraints),
            cost_slopes: values(&cost_slopes),
            cost_curvatures: values(&(0..variables.len()).map(|k| curvatures[(k, k)]).collect::<Vec<_>>()),
        }
    }

    /// How far each other variable moves this state or algebraic variable within a sample.
    fn influence_on(&self, variable: usize, states: usize) -> Vec<f64> {
        let (row, resistance) = if variable < states {
            (variable, 1.0 + self.equation_slopes[variable][variable].abs())
        } else {
            let mut rows = [variable].into_iter().chain(states..self.equations.len());
            let row = rows.find(|&row| self.equation_slopes[row][variable] != 0.0).unwrap_or(variable);
            (row, self.equation_slopes[row][variable].abs())
        };
        let slopes = self.equation_slopes[row].iter().enumerate();
        slopes.map(|(k, slope)| if k == variable { 0.0 } else { finite(slope.abs() / resistance) }).collect()
    }
}
