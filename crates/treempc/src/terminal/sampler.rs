//! Simulates one sample under a terminal law, from many states at once.

use std::sync::Arc;

use super::law::Law;
use super::linear::Matrix;
use crate::dynamics::Stepper;
use crate::expr::{Graph, Id, Variable};
use crate::kernel::{Backend, Frame, LANES, Lanes, Program};
use crate::problem::{Limits, Problem, group};
use crate::scaling::Scaling;
use crate::solver::Equilibrium;

const RESULT: u8 = group::CONSTANT + 1;
/// An equilibrium lies on a bound when it is within this share of the quantity's size.
const ON_BOUND: f64 = 1e-5;

pub(super) struct Sampler {
    pub problem: Arc<Problem>,
    pub scaling: Scaling,
    stepper: Stepper,
    /// The stage cost, the user's terminal cost or zero, the algebraic variables, and the constraints.
    outputs: Program,
    signals: Vec<f64>,
}

/// One column for each starting state.
pub(super) struct Samples {
    /// The next state, less the law's equilibrium.
    pub next: Matrix,
    outputs: Matrix,
}

/// A quantity with bounds, at an equilibrium.
pub(super) struct Limited {
    pub title: String,
    pub limits: Limits,
    pub centre: f64,
    pub size: f64,
}

impl Samples {
    pub fn stage_cost(&self, column: usize) -> f64 {
        self.outputs[(0, column)]
    }

    pub fn given_terminal_cost(&self, column: usize) -> f64 {
        self.outputs[(1, column)]
    }

    /// In the order of [`Sampler::nonlinear_limits`].
    pub fn limited(&self, index: usize, column: usize) -> f64 {
        self.outputs[(2 + index, column)]
    }
}

impl Limited {
    /// The distance from the equilibrium to the lower and to the upper bound.
    pub fn rooms(&self) -> [f64; 2] {
        [self.centre - self.limits.min, self.limits.max - self.centre]
    }

    pub fn is_touched(&self, room: f64) -> bool {
        room <= ON_BOUND * (self.size + self.centre.abs())
    }

    /// How far `value` is past the bounds, in units of the size, among the bounds whose room `counts`.
    pub fn excess(&self, value: f64, counts: impl Fn(f64) -> bool) -> f64 {
        let sides = [self.limits.min - value, value - self.limits.max].into_iter().zip(self.rooms());
        let worst = sides.filter(|&(_, room)| counts(room)).fold(f64::NEG_INFINITY, |worst, (by, _)| worst.max(by));
        if value.is_nan() { f64::INFINITY } else { worst / self.size }
    }
}

impl Sampler {
    pub fn new(problem: &Problem, backend: Backend) -> Self {
        let mut graph: Graph = problem.model.graph.clone();
        let mut formulas: Vec<Id> =
            vec![problem.model.stage_cost, problem.model.terminal_cost.unwrap_or(graph.constant(0.0))];
        formulas.extend((0..problem.algebraics.len()).map(|k| graph.variable(Variable::new(group::ALGEBRAIC, k))));
        formulas.extend(problem.constraints.iter().map(|constraint| constraint.value));
        let stores: Vec<_> = formulas.into_iter().enumerate().map(|(k, id)| (Variable::new(RESULT, k), id)).collect();
        Self {
            problem: Arc::new(problem.clone()),
            scaling: Scaling::new(problem),
            stepper: Stepper::new(problem, backend),
            outputs: Program::compile(&graph, &stores, backend),
            signals: problem.signals_at(0),
        }
    }

    pub fn adopt(&mut self, problem: Arc<Problem>) {
        self.stepper.adopt(&problem);
        self.problem = problem;
    }

    pub fn set_signals(&mut self, signals: &[f64]) {
        self.signals.copy_from_slice(signals);
    }

    pub fn linearize(&mut self, realization: usize, at: &Equilibrium) -> (Matrix, Matrix) {
        self.stepper.set_parameters(&self.problem.realizations[realization].values, &self.signals);
        self.stepper.linearize(&at.state, &at.algebraic, &at.input)
    }

    /// The states and the inputs that are not fixed, each with its derivative by `e` under the law.
    pub fn linear_limits(&self, law: &Law) -> Vec<(Limited, Matrix)> {
        let (problem, Equilibrium { state, input, .. }) = (&self.problem, &law.equilibrium);
        let (identity, feedback) = (Matrix::identity(state.len(), state.len()), -&law.gain);
        let values = state.iter().chain(input).zip(self.scaling.states.iter().chain(&self.scaling.inputs));
        let rows = identity.row_iter().chain(feedback.row_iter());
        (problem.states.iter().chain(&problem.inputs).zip(values).zip(rows))
            .filter(|((quantity, _), row)| quantity.limits.min < quantity.limits.max || row.amax() > 0.0)
            .map(|((quantity, (&centre, &size)), row)| {
                let limited = Limited { title: format!("`{}`", quantity.name), limits: quantity.limits, centre, size };
                (limited, Matrix::from_iterator(1, state.len(), row.iter().copied()))
            })
            .collect()
    }

    /// The algebraic variables and the constraints.
    pub fn nonlinear_limits(&mut self, law: &Law) -> Vec<Limited> {
        let (at_rest, problem) = (self.at_rest(law), &self.problem);
        let algebraics = problem.algebraics.iter().map(|each| (format!("`{}`", each.name), each.limits));
        let constraints =
            problem.constraints.iter().map(|each| (format!("the constraint `{}`", each.name), each.limits));
        (algebraics.chain(constraints).zip(self.scaling.algebraics.iter().chain(&self.scaling.constraints)).enumerate())
            .map(|(k, ((title, limits), &size))| Limited { title, limits, centre: at_rest.limited(k, 0), size })
            .collect()
    }

    pub fn at_rest(&mut self, law: &Law) -> Samples {
        self.run(law, law.realization, &Matrix::zeros(law.cost.nrows(), 1))
    }

    /// Applies `law` at its equilibrium plus each column of `distances`, while `realization` acts.
    pub fn run(&mut self, law: &Law, realization: usize, distances: &Matrix) -> Samples {
        self.apply(&law.equilibrium, realization, distances, &(-&law.gain * distances))
    }

    /// Likewise for any inputs, which are those of `centre` plus the columns of `moves`.
    pub fn apply(&mut self, centre: &Equilibrium, realization: usize, distances: &Matrix, moves: &Matrix) -> Samples {
        let problem = &self.problem;
        let uncertain = &problem.realizations[realization].values;
        self.stepper.set_parameters(uncertain, &self.signals);
        let splat = |values: &[f64]| values.iter().map(|&value| Lanes::splat(value)).collect::<Vec<_>>();
        let constants: Vec<_> = problem.constants.iter().map(|constant| constant.value).collect();
        let [uncertain, signals, constants, guess] =
            [uncertain, &self.signals, &constants, &centre.algebraic].map(|v| splat(v));
        let [mut state, mut input, mut algebraic, mut next] =
            [&centre.state, &centre.input, &centre.algebraic, &centre.state].map(|like| splat(like));
        let mut result = vec![Lanes::default(); 2 + problem.algebraics.len() + problem.constraints.len()];
        let mut scratch = vec![Lanes::default(); self.outputs.scratch_len()];

        let count = distances.ncols();
        let mut samples =
            Samples { next: Matrix::zeros(state.len(), count), outputs: Matrix::zeros(result.len(), count) };
        for first in (0..count).step_by(LANES) {
            let columns: [usize; LANES] = std::array::from_fn(|lane| (first + lane).min(count - 1));
            for (lanes, centre, changes) in [(&mut state, &centre.state, distances), (&mut input, &centre.input, moves)]
            {
                (0..lanes.len()).for_each(|row| lanes[row].0 = columns.map(|at| centre[row] + changes[(row, at)]));
            }
            algebraic.copy_from_slice(&guess);
            self.stepper.settle(&state, &mut algebraic, &input);
            let mut frame = Frame::new();
            for (group, bank) in (0..).zip([&state, &algebraic, &input, &uncertain, &signals, &constants]) {
                frame.read(group, bank);
            }
            self.outputs.run(frame.write(RESULT, &mut result), &mut scratch);
            self.stepper.step(&state, &mut algebraic, &input, &mut next);
            for (lane, column) in columns.into_iter().enumerate() {
                (0..next.len()).for_each(|row| samples.next[(row, column)] = next[row].0[lane] - centre.state[row]);
                (0..result.len()).for_each(|row| samples.outputs[(row, column)] = result[row].0[lane]);
            }
        }
        samples
    }
}
