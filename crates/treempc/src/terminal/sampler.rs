//! Simulates one sample under a terminal law, from many states at once.

use std::sync::{Arc, OnceLock};

use super::law::Law;
use super::linear::Matrix;
use super::measure::Limit;
use crate::algebra::is_large;
use crate::dynamics::Stepper;
use crate::expr::{Graph, Id, Tracer, Variable, gradient};
use crate::kernel::{Backend, Frame, LANES, Lanes, Program};
use crate::problem::{Limits, Problem, group};
use crate::scaling::Scaling;
use crate::solver::Equilibrium;

const RESULT: u8 = group::CONSTANT + 1;
const WEIGHTS: u8 = RESULT + 1;
/// An equilibrium lies on a bound when it is within this share of the quantity's size.
const ON_BOUND: f64 = 1e-5;

pub(super) struct Sampler {
    pub problem: Arc<Problem>,
    pub scaling: Scaling,
    stepper: Stepper,
    /// The stage cost, the user's terminal cost or zero, the algebraic variables, and the constraints.
    outputs: Program,
    /// The gradient of a weighted sum of those and of the residuals. Only a large plant needs it.
    gradient: OnceLock<Program>,
    /// Likewise, the gradient and the value of the user's terminal cost.
    terminal_cost: OnceLock<Program>,
    backend: Backend,
    signals: Vec<f64>,
}

/// One column for each starting state.
pub(super) struct Samples {
    /// The next state, less the law's equilibrium.
    pub next: Matrix,
    outputs: Matrix,
}

/// Of some quantity, by the entries of [`Samples`]. Rows of `next` past the states are not read.
pub(super) struct Slopes {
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

impl Slopes {
    pub fn new(next: Matrix, samples: &Samples) -> Self {
        Self { next, outputs: Matrix::zeros(samples.outputs.nrows(), samples.outputs.ncols()) }
    }

    pub fn stage_cost(&mut self, column: usize) -> &mut f64 {
        &mut self.outputs[(0, column)]
    }

    pub fn given_terminal_cost(&mut self, column: usize) -> &mut f64 {
        &mut self.outputs[(1, column)]
    }

    pub fn limited(&mut self, index: usize, column: usize) -> &mut f64 {
        &mut self.outputs[(2 + index, column)]
    }
}

impl Limited {
    /// The bounds whose room `counts`, for the quantity in this row.
    pub fn sides(&self, row: usize, counts: impl Fn(f64) -> bool) -> impl Iterator<Item = Limit> {
        let sides = [(false, self.limits.min), (true, self.limits.max)].into_iter().zip(self.rooms());
        let sides = sides.filter(move |&(_, room)| room.is_finite() && counts(room));
        sides.map(move |((is_upper, bound), _)| Limit { row, bound, is_upper, size: self.size })
    }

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
        let (graph, formulas) = outputs(problem);
        let variables = problem.states.len() + problem.algebraics.len() + problem.remembered_inputs().len();
        Self {
            problem: Arc::new(problem.clone()),
            scaling: Scaling::new(problem),
            stepper: if is_large(variables) {
                Stepper::sparse(problem, backend)
            } else {
                Stepper::new(problem, backend)
            },
            outputs: compile(&graph, formulas, backend),
            gradient: OnceLock::new(),
            terminal_cost: OnceLock::new(),
            backend,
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

    /// Likewise for any inputs, which are those of `centre` plus the columns of `moves`. Rows of `distances` past the
    /// states are not read.
    pub fn apply(&mut self, centre: &Equilibrium, realization: usize, distances: &Matrix, moves: &Matrix) -> Samples {
        let (problem, parameters) = (&self.problem, self.parameters(realization));
        self.stepper.set_parameters(&problem.realizations[realization].values, &self.signals);
        let [mut state, mut input, mut algebraic, mut next, guess] =
            [&centre.state, &centre.input, &centre.algebraic, &centre.state, &centre.algebraic].map(|like| splat(like));
        let mut result = vec![Lanes::default(); self.outputs_len()];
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
            self.outputs.run(frame([&state, &algebraic, &input], &parameters).write(RESULT, &mut result), &mut scratch);
            self.stepper.step(&state, &mut algebraic, &input, &mut next);
            for (lane, column) in columns.into_iter().enumerate() {
                (0..next.len()).for_each(|row| samples.next[(row, column)] = next[row].0[lane] - centre.state[row]);
                (0..result.len()).for_each(|row| samples.outputs[(row, column)] = result[row].0[lane]);
            }
        }
        samples
    }

    /// Takes `slopes` by the `samples` to those by the state and by the input. It must come straight after the
    /// [`Self::apply`] that gave those, for no more columns than there are lanes.
    pub fn pull_back(
        &mut self,
        centre: &Equilibrium,
        realization: usize,
        [distances, moves]: [&Matrix; 2],
        samples: &Samples,
        slopes: &Slopes,
    ) -> (Matrix, Matrix) {
        let (states, algebraics) = (centre.state.len(), centre.algebraic.len());
        let (state, input) = (around(&centre.state, distances), around(&centre.input, moves));
        let (outputs, mut weights) = (to_lanes(&samples.outputs), to_lanes(&slopes.outputs));
        let (point, parameters) = ([&state[..], &outputs[2..2 + algebraics], &input], self.parameters(realization));
        weights.resize(outputs.len() + algebraics, Lanes::default());
        let mut own = self.gradient(point, &parameters, &weights);
        if algebraics > 0 {
            weights.splice(outputs.len().., self.stepper.pull_back_settled(&own[states + input.len()..]));
            own = self.gradient(point, &parameters, &weights);
        }
        let later = self.stepper.pull_back(&state, &input, &to_lanes(&slopes.next)[..states]);
        let both = Matrix::from_fn(later.len(), distances.ncols(), |row, lane| own[row].0[lane] + later[row].0[lane]);
        (both.rows(0, states).into(), both.rows(states, input.len()).into())
    }

    /// The problem's own terminal cost at `centre` plus each column, and its slopes there.
    pub fn terminal_costs(&self, centre: &[f64], realization: usize, distances: &Matrix) -> (Vec<f64>, Matrix) {
        let (problem, parameters) = (&self.problem, self.parameters(realization));
        let program = self.terminal_cost.get_or_init(|| {
            let tracer = Tracer::new(problem.model.graph.clone());
            let cost = problem.model.terminal_cost.map_or(tracer.zero(), |id| tracer.sym(id));
            let slopes = gradient(cost, &tracer.variables(group::STATE, 0..centre.len()));
            compile(&tracer.graph(), slopes.iter().chain([&cost]).map(|it| it.id), self.backend)
        });
        let [mut result, mut scratch] =
            [centre.len() + 1, program.scratch_len()].map(|len| vec![Lanes::default(); len]);
        let (mut costs, mut slopes) = (Vec::new(), Vec::new());
        for first in (0..distances.ncols()).step_by(LANES) {
            let count = LANES.min(distances.ncols() - first);
            let state = around(centre, &distances.columns(first, count).into());
            program.run(frame([&state, &[], &[]], &parameters).write(RESULT, &mut result), &mut scratch);
            costs.extend(&result[centre.len()].0[..count]);
            (0..count).for_each(|lane| slopes.extend(result[..centre.len()].iter().map(|slope| slope.0[lane])));
        }
        (costs, Matrix::from_vec(centre.len(), distances.ncols(), slopes))
    }

    fn outputs_len(&self) -> usize {
        2 + self.problem.algebraics.len() + self.problem.constraints.len()
    }

    fn parameters(&self, realization: usize) -> [Vec<Lanes>; 3] {
        let constants: Vec<_> = self.problem.constants.iter().map(|constant| constant.value).collect();
        [&self.problem.realizations[realization].values, &self.signals, &constants].map(|values| splat(values))
    }

    /// By the states, the inputs and then the algebraic variables.
    fn gradient(&self, point: [&[Lanes]; 3], parameters: &[Vec<Lanes>; 3], weights: &[Lanes]) -> Vec<Lanes> {
        let program = self.gradient.get_or_init(|| {
            let (graph, formulas) = outputs(&self.problem);
            let tracer = Tracer::new(graph);
            let rows: Vec<_> = formulas.iter().chain(&self.problem.model.residuals).map(|&id| tracer.sym(id)).collect();
            let groups = [group::STATE, group::INPUT, group::ALGEBRAIC];
            let variables = groups.map(|group| tracer.variables(group, 0..point[usize::from(group)].len())).concat();
            let slopes = gradient(tracer.dot(&tracer.variables(WEIGHTS, 0..rows.len()), &rows), &variables);
            compile(&tracer.graph(), slopes.iter().map(|slope| slope.id), self.backend)
        });
        let [mut result, mut scratch] =
            [point.iter().map(|part| part.len()).sum(), program.scratch_len()].map(|len| vec![Lanes::default(); len]);
        program.run(frame(point, parameters).read(WEIGHTS, weights).write(RESULT, &mut result), &mut scratch);
        result
    }
}

fn outputs(problem: &Problem) -> (Graph, Vec<Id>) {
    let mut graph = problem.model.graph.clone();
    let mut formulas = vec![problem.model.stage_cost, problem.model.terminal_cost.unwrap_or(graph.constant(0.0))];
    formulas.extend((0..problem.algebraics.len()).map(|k| graph.variable(Variable::new(group::ALGEBRAIC, k))));
    formulas.extend(problem.constraints.iter().map(|constraint| constraint.value));
    (graph, formulas)
}

fn compile(graph: &Graph, formulas: impl IntoIterator<Item = Id>, backend: Backend) -> Program {
    let stores: Vec<_> = formulas.into_iter().enumerate().map(|(k, id)| (Variable::new(RESULT, k), id)).collect();
    Program::compile(graph, &stores, backend)
}

fn frame<'a>(point: [&'a [Lanes]; 3], parameters: &'a [Vec<Lanes>; 3]) -> Frame<'a> {
    let mut frame = Frame::new();
    (0..)
        .zip(point.into_iter().chain(parameters.iter().map(Vec::as_slice)))
        .for_each(|(group, bank)| _ = frame.read(group, bank));
    frame
}

fn splat(values: &[f64]) -> Vec<Lanes> {
    values.iter().map(|&value| Lanes::splat(value)).collect()
}

/// A column in each lane. Spare lanes repeat the last.
fn to_lanes(matrix: &Matrix) -> Vec<Lanes> {
    matrix.row_iter().map(|row| Lanes(std::array::from_fn(|lane| row[lane.min(row.len() - 1)]))).collect()
}

fn around(centre: &[f64], distances: &Matrix) -> Vec<Lanes> {
    centre.iter().zip(to_lanes(distances)).map(|(at, lanes)| Lanes(lanes.0.map(|by| at + by))).collect()
}
