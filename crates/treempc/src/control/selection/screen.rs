//! Runs realizations through a course of inputs, one in each lane, and measures their margins to the limits.

use super::scene::{Course, Scene, Track};
use super::table::{Table, reserve};
use crate::dynamics::Stepper;
use crate::expr::{Graph, Id, Node, Variable};
use crate::kernel::{Backend, Frame, LANES, Lanes, Program};
use crate::problem::{Limits, Model, Problem, Quantity, Uncertainty, group};
use crate::scaling::Scaling;

/// The bank after the problem's groups, for the constraints' values.
const VALUES: u8 = group::CONSTANT + 1;

/// One side of a limit.
struct Side {
    source: Source,
    is_soft: bool,
    /// Before the leaves, and at them. One may be infinite.
    bounds: [f64; 2],
    /// What turns the distance above the bound into a margin: positive inside, and in sizes.
    scale: f64,
}

#[derive(Clone, Copy)]
enum Source {
    State(usize),
    Algebraic(usize),
    Constraint(usize),
}

pub(super) struct Screen {
    /// The plant with its uncertain parameters as further inputs, since those may differ from lane to lane.
    plant: Problem,
    stepper: Stepper,
    /// The constraints that hold at the start of a sample, and those that hold at its end.
    constraints: [Program; 2],
    needs_start_algebraics: bool,
    sizes: Scaling,
    sides: Vec<Side>,
    banks: Banks,
    single: Single,
    /// Those of a run: in all lanes, and in one.
    margins: (Vec<Lanes>, Vec<f64>),
}

/// For one realization alone.
struct Single {
    state: Vec<f64>,
    algebraic: Vec<f64>,
    /// The inputs, and then the parameters.
    input: Vec<f64>,
}

struct Banks {
    state: Vec<Lanes>,
    next: Vec<Lanes>,
    algebraic: Vec<Lanes>,
    /// The inputs, and then the parameters.
    input: Vec<Lanes>,
    signals: Vec<Lanes>,
    constants: Vec<Lanes>,
    values: Vec<Lanes>,
    scratch: Vec<Lanes>,
}

impl Screen {
    /// `None` if no limit can depend on the parameters.
    pub fn new(problem: &Problem, sizes: &Scaling, backend: Backend) -> Option<Self> {
        let mut sides = Vec::new();
        list_sides(problem, sizes, &mut sides);
        (!sides.is_empty() && !problem.uncertain.is_empty()).then_some(())?;
        let plant = with_parameters_as_inputs(problem, sizes);
        let (graph, all) = (&plant.model.graph, || plant.constraints.iter().enumerate());
        let constraints = [true, false].map(|is_on_edge| {
            let own = all().filter(|(_, each)| each.is_on_edge == is_on_edge);
            let stores: Vec<_> = own.map(|(index, each)| (Variable::new(VALUES, index), each.value)).collect();
            Program::compile(graph, &stores, backend)
        });
        let vector = |len| vec![Lanes::default(); len];
        let banks = Banks {
            state: vector(plant.states.len()),
            next: vector(plant.states.len()),
            algebraic: vector(plant.algebraics.len()),
            input: vector(plant.inputs.len()),
            signals: vector(plant.signals.len()),
            constants: vector(plant.constants.len()),
            values: vector(plant.constraints.len()),
            scratch: vector(constraints.iter().map(Program::scratch_len).sum()),
        };
        let needs_start_algebraics =
            all().any(|(_, each)| each.is_on_edge && graph.groups(each.value).contains(group::ALGEBRAIC));
        let stepper = Stepper::new(&plant, backend);
        let [state, algebraic, input] =
            [&banks.state, &banks.algebraic, &banks.input].map(|bank| vec![0.0; bank.len()]);
        let (single, mut margins) = (Single { state, algebraic, input }, (Vec::new(), Vec::new()));
        reserve(&mut margins.0, sides.len() * problem.horizon.max);
        reserve(&mut margins.1, sides.len() * problem.horizon.max);
        let sizes = sizes.clone();
        Some(Self { plant, stepper, constraints, needs_start_algebraics, sizes, sides, banks, single, margins })
    }

    /// Takes on the bounds and the constants of a problem with the same formulas and the same kinds of limits.
    pub fn adopt(&mut self, problem: &Problem) {
        list_sides(problem, &self.sizes, &mut self.sides);
        let constants = self.plant.constants.iter_mut().zip(&mut self.banks.constants);
        for ((own, lanes), constant) in constants.zip(&problem.constants) {
            (own.value, *lanes) = (constant.value, Lanes::splat(constant.value));
        }
        self.stepper.adopt(&self.plant);
    }

    pub fn sides(&self) -> usize {
        self.sides.len()
    }

    pub fn is_soft(&self, side: usize) -> bool {
        self.sides[side].is_soft
    }

    /// In two parts.
    pub fn name(&self, side: usize) -> [&str; 2] {
        let limited = match self.sides[side].source {
            Source::State(index) => &self.plant.states[index].name,
            Source::Algebraic(index) => &self.plant.algebraics[index].name,
            Source::Constraint(index) => &self.plant.constraints[index].name,
        };
        [limited, if self.sides[side].scale > 0.0 { ".min" } else { ".max" }]
    }

    /// That of one of the scene's members.
    pub fn course<'a>(&mut self, scene: &'a Scene<'_>, member: usize, track: &'a mut Track) -> Course<'a> {
        let (single, inputs) = (&mut self.single, scene.now.previous_input.len());
        single.input[inputs..].copy_from_slice(&scene.solver.problem().realizations[member].values);
        single.algebraic.copy_from_slice(&scene.predictor.algebraic);
        scene.course(member, track, |depth, state, input| {
            single.state.copy_from_slice(state);
            single.input[..inputs].copy_from_slice(input);
            self.stepper.set_parameters(&[], scene.now.signals.at(depth));
            self.stepper.step_one(&single.state, &mut single.algebraic, &single.input, state);
        })
    }

    /// Calls `visit` with the place of each choice and its margins over the first `samples`: a row of all sides for
    /// each sample. They are NaN from where the model has no value.
    pub fn run(
        &mut self,
        course: &Course<'_>,
        samples: usize,
        all: &Uncertainty,
        choices: &Table<u32>,
        visit: &mut dyn FnMut(usize, &[f64]),
    ) {
        let (inputs, len) = (course.now.previous_input.len(), samples * self.sides.len());
        let (mut lanes, mut margins) = std::mem::take(&mut self.margins);
        lanes.resize(len, Lanes::default());
        margins.resize(len, 0.0);
        self.settle(course, all);
        for first in (0..choices.len()).step_by(LANES) {
            for lane in 0..LANES {
                let entries = all.entries(&choices[(first + lane).min(choices.len() - 1)]);
                entries.for_each(|(parameter, value)| self.banks.input[inputs + parameter].0[lane] = value);
            }
            splat(&mut self.banks.state, course.now.state);
            splat(&mut self.banks.algebraic, &self.single.algebraic);
            for (depth, row) in lanes.chunks_mut(self.sides.len()).enumerate() {
                self.advance(course, depth);
                self.measure(depth + 1 == course.leaf, row);
            }
            for lane in 0..LANES.min(choices.len() - first) {
                margins.iter_mut().zip(&lanes).for_each(|(margin, lanes)| *margin = lanes.0[lane]);
                visit(first + lane, &margins);
            }
        }
        self.margins = (lanes, margins);
    }

    /// Finds the present algebraic variables under the nominal realization, as a guess for all.
    fn settle(&mut self, course: &Course<'_>, all: &Uncertainty) {
        let Single { algebraic, input, .. } = &mut self.single;
        self.stepper.set_parameters(&[], course.now.signals.at(0));
        if !algebraic.is_empty() {
            let (inputs, parameters) = input.split_at_mut(course.now.previous_input.len());
            inputs.copy_from_slice(&course.inputs[0]);
            for factor in &all.factors {
                factor.parameters.iter().zip(&factor.outcomes[0]).for_each(|(&at, &value)| parameters[at] = value);
            }
            algebraic.copy_from_slice(course.algebraic);
            self.stepper.settle_one(course.now.state, algebraic, input);
        }
    }

    fn advance(&mut self, course: &Course<'_>, depth: usize) {
        let Self { stepper, banks, constraints: [at_start, at_end], needs_start_algebraics, .. } = self;
        let signals = course.now.signals;
        splat(&mut banks.input, &course.inputs[depth]);
        if signals.last_change().is_some() {
            stepper.set_parameters(&[], signals.at(depth));
        }
        if *needs_start_algebraics {
            stepper.settle(&banks.state, &mut banks.algebraic, &banks.input);
        }
        banks.evaluate(at_start, signals.at(depth));
        stepper.step(&banks.state, &mut banks.algebraic, &banks.input, &mut banks.next);
        std::mem::swap(&mut banks.state, &mut banks.next);
        banks.evaluate(at_end, signals.at(depth + 1));
    }

    fn measure(&self, is_leaf: bool, margins: &mut [Lanes]) {
        for (side, margin) in self.sides.iter().zip(margins) {
            let (bound, value) = (side.bounds[usize::from(is_leaf)], self.banks.value(side.source));
            *margin = Lanes(value.0.map(|value| (value - bound) * side.scale));
        }
    }
}

impl Banks {
    fn evaluate(&mut self, program: &Program, signals: &[f64]) {
        if !self.values.is_empty() {
            splat(&mut self.signals, signals);
            let mut frame = Frame::new();
            frame.read(group::STATE, &self.state).read(group::ALGEBRAIC, &self.algebraic);
            frame.read(group::INPUT, &self.input).read(group::SIGNAL, &self.signals);
            program
                .run(frame.read(group::CONSTANT, &self.constants).write(VALUES, &mut self.values), &mut self.scratch);
        }
    }

    fn value(&self, source: Source) -> Lanes {
        match source {
            Source::State(index) => self.state[index],
            Source::Algebraic(index) => self.algebraic[index],
            Source::Constraint(index) => self.values[index],
        }
    }
}

fn splat(lanes: &mut [Lanes], values: &[f64]) {
    lanes.iter_mut().zip(values).for_each(|(lanes, &value)| *lanes = Lanes::splat(value));
}

/// Those of the states, the algebraic variables, and the constraints that are not on the inputs alone.
fn list_sides(problem: &Problem, sizes: &Scaling, sides: &mut Vec<Side>) {
    sides.clear();
    let mut add = |source, limits: [Limits; 2], size: f64| {
        let size = Some(limits[0].max - limits[0].min).filter(|&range| range > 0.0).map_or(size, |it| it.min(size));
        for (bounds, sign) in [(limits.map(|each| each.min), 1.0), (limits.map(|each| each.max), -1.0)] {
            if bounds.iter().any(|bound| bound.is_finite()) {
                sides.push(Side { source, is_soft: limits[0].penalty.is_some(), bounds, scale: sign / size });
            }
        }
    };
    for (k, each) in problem.states.iter().enumerate() {
        add(Source::State(k), [each.limits, each.final_limits.unwrap_or(each.limits)], sizes.states[k]);
    }
    for (k, each) in problem.algebraics.iter().enumerate() {
        add(Source::Algebraic(k), [each.limits; 2], sizes.algebraics[k]);
    }
    for (k, each) in problem.constraints.iter().enumerate() {
        let mentioned = problem.model.graph.groups(each.value);
        if [group::STATE, group::ALGEBRAIC, group::UNCERTAIN].into_iter().any(|group| mentioned.contains(group)) {
            add(Source::Constraint(k), [each.limits; 2], sizes.constraints[k]);
        }
    }
}

/// It has no cost, and keeps the sizes of the problem.
fn with_parameters_as_inputs(problem: &Problem, sizes: &Scaling) -> Problem {
    let (old, mut graph, mut plant) = (&problem.model, Graph::default(), problem.clone());
    let mut import = |roots: &[Id]| {
        graph.import(&old.graph, roots, |graph, id| match old.graph.node(id) {
            Node::Variable(Variable { group: group::UNCERTAIN, index }) => {
                Some(graph.variable(Variable::new(group::INPUT, problem.inputs.len() + index as usize)))
            }
            _ => None,
        })
    };
    let limited: Vec<_> = problem.constraints.iter().map(|each| each.value).collect();
    let [dynamics, residuals, limited] = [&old.dynamics, &old.residuals, &limited].map(|roots| import(roots));
    plant.constraints.iter_mut().zip(limited).for_each(|(constraint, value)| constraint.value = value);
    let (stage_cost, expressions) = (graph.constant(0.0), Vec::new());
    plant.model =
        Model { graph, dynamics, residuals, stage_cost, cost_looks_ahead: false, terminal_cost: None, expressions };

    let variables = plant.states.iter_mut().chain(&mut plant.algebraics).chain(&mut plant.inputs);
    let own_sizes = sizes.states.iter().chain(&sizes.algebraics).chain(&sizes.inputs);
    variables.zip(own_sizes).for_each(|(variable, &size)| variable.scale = Some(size));
    let nominal = std::mem::take(&mut plant.realizations[0].values);
    for (index, (parameter, initial)) in std::mem::take(&mut plant.uncertain).into_iter().zip(nominal).enumerate() {
        let reach = problem.uncertainty.values_of(index).map(|value| (value - initial).abs());
        let scale = Some(reach.fold(f64::MIN_POSITIVE, f64::max));
        plant.inputs.push(Quantity { unit: parameter.unit, scale, ..Quantity::free(parameter.name, initial) });
    }
    plant.realizations.truncate(1);
    plant
}
