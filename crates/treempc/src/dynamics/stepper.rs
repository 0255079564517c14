//! Runs the model forward by one sample, for plants, first guesses and the terminal design.

use std::sync::Arc;

use nalgebra::DMatrix;

use super::newton::{self, Newton};
use super::{EdgeLayout, Elimination, Formulas, Parameters, Unknown};
use crate::expr::{Matrix, Sym, Tracer};
use crate::kernel::{Backend, Frame, Lanes, Program};
use crate::problem::Problem;
use crate::scaling::Scaling;
use crate::staging::{Compiler, Stores};

const PARAMETERS: u8 = 0;
const STATE: u8 = 1;
const INPUT: u8 = 2;
const UNKNOWNS: u8 = 3;
const RESULT: u8 = 4;

/// Their distances from the initial values of the algebraic variables, in sizes.
const OTHER_GUESSES: [f64; 3] = [0.9, -0.9, 0.1];

/// Advances the model by one sample. Cheap to clone.
#[derive(Clone)]
pub(crate) struct Stepper {
    programs: Arc<Programs>,
    memory: Memory,
    newton: Newton,
    unknowns: Vec<Lanes>,
    /// State, algebraic variables, input and next state, for the calls on single points.
    single: [Vec<Lanes>; 4],
}

struct Programs {
    layout: EdgeLayout,
    hoisted: Program,
    /// The next state, if the integrator is explicit, and else an evaluation for [`Newton`].
    advance: Program,
    settle: Program,
    sensitivity: Program,
    other_guesses: [Vec<f64>; OTHER_GUESSES.len()],
}

#[derive(Clone)]
struct Memory {
    /// Uncertain parameters, signals, constants, and what is hoisted.
    parameters: Vec<Lanes>,
    scratch: Vec<Lanes>,
}

impl Stepper {
    pub fn new(problem: &Problem, backend: Backend) -> Self {
        let (programs, parameter_len) = Programs::new(problem, backend);
        let Programs { layout, hoisted, advance, settle, sensitivity, .. } = &programs;
        let vector = |len| vec![Lanes::default(); len];
        let parameters = vector(parameter_len);
        let scratch = vector([hoisted, advance, settle, sensitivity].map(Program::scratch_len).into_iter().sum());
        let states = problem.states.len();
        let mut stepper = Self {
            memory: Memory { parameters, scratch },
            newton: Newton::new(layout.unknowns.len()),
            unknowns: vector(layout.unknowns.len()),
            single: [states, problem.algebraics.len(), problem.inputs.len(), states].map(vector),
            programs: Arc::new(programs),
        };
        stepper.adopt(problem);
        stepper
    }

    /// Takes on the constants of a problem with the same formulas.
    pub fn adopt(&mut self, problem: &Problem) {
        let constants = &mut self.memory.parameters[problem.uncertain.len() + problem.signals.len()..];
        constants
            .iter_mut()
            .zip(&problem.constants)
            .for_each(|(field, constant)| *field = Lanes::splat(constant.value));
        self.set_parameters(&problem.realizations[0].values, &problem.signals_at(0));
    }

    pub fn set_parameters(&mut self, uncertain: &[f64], signals: &[f64]) {
        let Memory { parameters, scratch } = &mut self.memory;
        splat(parameters, uncertain);
        splat(&mut parameters[uncertain.len()..], signals);
        self.programs.hoisted.run(Frame::new().write(PARAMETERS, parameters), scratch);
    }

    /// `algebraic` comes in as a guess, and leaves as the values at the end of the step. A lane that fails is NaN.
    pub fn step(&mut self, state: &[Lanes], algebraic: &mut [Lanes], input: &[Lanes], next: &mut [Lanes]) {
        let Programs { layout, advance, .. } = &*self.programs;
        if layout.is_explicit() {
            return self.memory.run(advance, [state, input, &[]], next);
        }
        for (guess, unknown) in self.unknowns.iter_mut().zip(&layout.unknowns) {
            *guess = match *unknown {
                Unknown::State(index) => state[index],
                Unknown::Algebraic(index) => algebraic[index],
            };
        }
        self.newton.solve(&mut self.unknowns, |at, result| self.memory.run(advance, [state, input, at], result));
        algebraic.copy_from_slice(&self.unknowns[layout.end_algebraics.clone()]);
        next.copy_from_slice(&self.unknowns[layout.inner_len()..]);
    }

    pub fn step_one(&mut self, state: &[f64], algebraic: &mut [f64], input: &[f64], next: &mut [f64]) {
        self.on_one_point(state, algebraic, input, |this, [state, algebraic, input, next]| {
            this.step(state, algebraic, input, next);
        });
        first_lane(next, &self.single[3]);
    }

    /// Turns the guess `algebraic` into the values that are consistent with this state and input, or NaN.
    pub fn settle(&mut self, state: &[Lanes], algebraic: &mut [Lanes], input: &[Lanes]) {
        if !algebraic.is_empty() {
            let settle = &self.programs.settle;
            self.newton.solve(algebraic, |at, result| self.memory.run(settle, [state, input, at], result));
        }
    }

    /// As [`Self::settle`]. A guess that fails, as 0 does for a square, is followed by others around it.
    pub fn settle_one(&mut self, state: &[f64], algebraic: &mut [f64], input: &[f64]) {
        for attempt in 0..=OTHER_GUESSES.len() {
            self.on_one_point(state, algebraic, input, |this, [state, algebraic, input, _]| {
                this.settle(state, algebraic, input);
            });
            match self.programs.other_guesses.get(attempt) {
                Some(guess) if !algebraic.iter().all(|value| value.is_finite()) => algebraic.copy_from_slice(guess),
                _ => return,
            }
        }
    }

    /// The derivatives of the next state by the state and by the input.
    pub fn linearize(&mut self, state: &[f64], algebraic: &[f64], input: &[f64]) -> (DMatrix<f64>, DMatrix<f64>) {
        let (states, inputs) = (state.len(), input.len());
        self.step_one(state, &mut algebraic.to_vec(), input, &mut state.to_vec());
        let mut result = vec![Lanes::default(); states * (states + inputs)];
        self.memory.run(&self.programs.sensitivity, [&self.single[0], &self.single[2], &self.unknowns], &mut result);
        let both = DMatrix::from_row_iterator(states, states + inputs, result.iter().map(|entry| entry.0[0]));
        (both.columns(0, states).into(), both.columns(states, inputs).into())
    }

    fn on_one_point(
        &mut self,
        state: &[f64],
        algebraic: &mut [f64],
        input: &[f64],
        work: impl FnOnce(&mut Self, &mut [Vec<Lanes>; 4]),
    ) {
        let mut single = std::mem::take(&mut self.single);
        single.iter_mut().zip([state, algebraic, input]).for_each(|(lanes, values)| splat(lanes, values));
        work(self, &mut single);
        first_lane(algebraic, &single[1]);
        self.single = single;
    }
}

fn splat(lanes: &mut [Lanes], values: &[f64]) {
    lanes.iter_mut().zip(values).for_each(|(lanes, &value)| *lanes = Lanes::splat(value));
}

fn first_lane(values: &mut [f64], lanes: &[Lanes]) {
    values.iter_mut().zip(lanes).for_each(|(value, lanes)| *value = lanes.0[0]);
}

impl Memory {
    fn run(&mut self, program: &Program, [state, input, unknowns]: [&[Lanes]; 3], result: &mut [Lanes]) {
        let mut frame = Frame::new();
        frame.read(PARAMETERS, &self.parameters).read(STATE, state).read(INPUT, input).read(UNKNOWNS, unknowns);
        program.run(frame.write(RESULT, result), &mut self.scratch);
    }
}

impl Programs {
    /// Also gives the length of the parameter bank.
    fn new(problem: &Problem, backend: Backend) -> (Self, usize) {
        let (formulas, scaling) = (Formulas::new(problem), Scaling::new(problem));
        let layout = EdgeLayout::new(problem, false);
        let tracer = &Tracer::with_invariant(&[PARAMETERS]);
        let signals = problem.uncertain.len()..problem.uncertain.len() + problem.signals.len();
        let constants = signals.end..signals.end + problem.constants.len();
        let mut compiler = Compiler::new(tracer, backend, &[(PARAMETERS, constants.end)]);
        let [uncertain, signals, constants] =
            [0..signals.start, signals, constants].map(|fields| tracer.variables(PARAMETERS, fields));
        let parameters = Parameters { tracer, uncertain, signals, constants };
        let mut compile = |result: &[Sym<'_>]| {
            let mut stores = Stores::default();
            stores.set_all(RESULT, 0, result);
            compiler.program(&stores)
        };
        let (states, algebraics, rows) = (problem.states.len(), problem.algebraics.len(), layout.unknowns.len());
        let (state, input) = (tracer.variables(STATE, 0..states), tracer.variables(INPUT, 0..problem.inputs.len()));
        let start_len = state.len() + input.len();

        // With zero for its unknowns, the residual of an explicit step is the next state.
        let unknowns =
            if layout.is_explicit() { vec![tracer.zero(); rows] } else { tracer.variables(UNKNOWNS, 0..rows) };
        let edge = layout.trace(&formulas, &parameters, &[&state[..], &input, &unknowns].concat(), None);
        let by_unknowns = edge.jacobian.block(0..rows, start_len..start_len + rows);
        let system = System::new(&by_unknowns, &layout.blocks, &layout.unknowns, &scaling);
        let advance = if layout.is_explicit() { edge.residual } else { system.evaluation(&edge.residual, &unknowns) };
        let sensitivity = system.elimination.solve(&edge.jacobian.block(0..rows, 0..start_len));

        let algebraic = tracer.variables(UNKNOWNS, 0..algebraics);
        let (point, own) = ([&state[..], &algebraic, &input], states..states + algebraics);
        let kinds: Vec<_> = (0..algebraics).map(Unknown::Algebraic).collect();
        let slopes = formulas.jacobian(&parameters, point).block(own.clone(), own.clone());
        let system = System::new(&slopes, std::slice::from_ref(&(0..algebraics)), &kinds, &scaling);
        let settle = system.evaluation(&formulas.values(&parameters, point)[own], &algebraic);

        let sensitivity = compile(&sensitivity.entries[layout.inner_len() * start_len..]);
        let (advance, settle) = (compile(&advance), compile(&settle));
        let (hoisted, parameter_len) = compiler.finish().remove(0);
        let other_guesses = OTHER_GUESSES.map(|by| {
            let variables = problem.algebraics.iter().zip(&scaling.algebraics);
            variables.map(|(each, size)| (each.initial + by * size).clamp(each.limits.min, each.limits.max)).collect()
        });
        (Self { layout, hoisted, advance, settle, sensitivity, other_guesses }, parameter_len)
    }
}

/// A square system of equations, ready for Newton steps.
struct System<'t> {
    tracer: &'t Tracer,
    elimination: Elimination<'t>,
    weights: Vec<Sym<'t>>,
    sizes: Vec<f64>,
}

impl<'t> System<'t> {
    fn new(slopes: &Matrix<'t>, blocks: &[std::ops::Range<usize>], unknowns: &[Unknown], scaling: &Scaling) -> Self {
        let tracer = slopes.tracer;
        let weights: Vec<_> = unknowns.iter().map(|kind| tracer.constant(1.0 / kind.equation_size(scaling))).collect();
        let sizes = unknowns.iter().map(|kind| kind.size(scaling)).collect();
        Self { tracer, elimination: Elimination::new(slopes, blocks, &weights), weights, sizes }
    }

    fn evaluation(&self, residual: &[Sym<'t>], unknowns: &[Sym<'t>]) -> Vec<Sym<'t>> {
        let tracer = self.tracer;
        let step = self.elimination.solve(&Matrix::column(tracer, residual)).entries;
        let relative = step.iter().zip(unknowns).zip(&self.sizes).map(|((&step, at), &size)| step / (at.abs() + size));
        let mut evaluation = vec![tracer.zero(); newton::STEP];
        evaluation[newton::RESIDUAL_NORM] =
            tracer.dot(&residual.iter().map(|r| r.abs()).collect::<Vec<_>>(), &self.weights);
        evaluation[newton::STEP_NORM] = tracer.sum(relative.map(Sym::abs));
        evaluation[newton::POINT_NORM] =
            tracer.sum(unknowns.iter().zip(&self.sizes).map(|(at, &size)| at.abs() / size));
        [evaluation, step].concat()
    }
}
