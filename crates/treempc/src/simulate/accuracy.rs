//! Measures an integrator against a much finer one, over one sample.

use nalgebra::DMatrix;

use super::draws::{Draws, Purpose};
use crate::dynamics::Stepper;
use crate::kernel::{Backend, LANES, Lanes};
use crate::problem::{Integrator, Problem, Quantity};
use crate::scaling::Scaling;
use crate::terminal::spectral_radius;

/// The trial points fill this many blocks of lanes. The first point is the initial one.
const BLOCKS: usize = 3;
const MOST_REALIZATIONS: usize = 16;
/// How far the trial points lie from the initial one, as a share of each variable's typical size.
const STATE_SPREAD: f64 = 0.05;
const INPUT_SPREAD: f64 = 0.25;
/// Fifth order, and stable however stiff the model is.
const REFERENCE: Integrator = Integrator::Radau { steps: 1, degree: 3, bound_points: false };
/// The reference takes this many steps for each of the problem's own.
const REFINEMENT: usize = 32;
/// An integrator is unstable if it amplifies a deviation this much more than the model does, and than 1.
const UNSTABLE_GROWTH: f64 = 1.1;

/// Trial points, and where the model truly goes from them.
pub(super) struct Trials<'p> {
    problem: &'p Problem,
    starts: Vec<Start>,
    truth: Outcome,
    /// What each state's error is relative to: its largest move in a sample, or the spread of its starts if larger.
    yardsticks: Vec<f64>,
}

pub(super) struct Comparison {
    /// The worst relative error of each state; infinite where the integrator gave no number.
    pub errors: Vec<f64>,
    pub amplifies: bool,
}

struct Start {
    state: Vec<Lanes>,
    input: Vec<Lanes>,
}

struct Outcome {
    /// The state that each trial ends at.
    ends: Vec<Vec<f64>>,
    /// For each realization, the factor by which a sample amplifies a deviation from the initial state.
    growths: Vec<f64>,
}

impl<'p> Trials<'p> {
    pub fn new(problem: &'p Problem) -> Self {
        let scaling = Scaling::new(problem);
        let mut draws = Draws::new(problem.simulation.seed, None, Purpose::TrialPoints);
        let starts: Vec<_> = (0..BLOCKS)
            .map(|block| Start {
                state: scatter(&problem.states, &scaling.states, STATE_SPREAD, block, &mut draws),
                input: scatter(&problem.inputs, &scaling.inputs, INPUT_SPREAD, block, &mut draws),
            })
            .collect();
        let truth = match split(problem.integrator) {
            (Integrator::Discrete, _) => integrate(problem, &starts, Integrator::Discrete, 1),
            (_, steps) => integrate(problem, &starts, REFERENCE, REFINEMENT * steps),
        };
        let mut yardsticks: Vec<_> = scaling.states.iter().map(|size| 2.0 * STATE_SPREAD * size).collect();
        let origins: Vec<_> = starts.iter().flat_map(|start| points(&start.state)).collect();
        for (origin, end) in origins.iter().cycle().zip(&truth.ends).filter(|(_, end)| is_finite(end)) {
            for (yardstick, (from, to)) in yardsticks.iter_mut().zip(origin.iter().zip(end)) {
                *yardstick = yardstick.max((to - from).abs());
            }
        }
        Self { problem, starts, truth, yardsticks }
    }

    /// How many trials have a true answer. From the others, the model itself leaves its domain.
    pub fn usable(&self) -> usize {
        self.truth.ends.iter().filter(|end| is_finite(end)).count()
    }

    /// Measures the problem's integrator, with `factor` times its steps.
    pub fn compare(&self, factor: usize) -> Comparison {
        let (method, steps) = split(self.problem.integrator);
        let outcome = integrate(self.problem, &self.starts, method, factor * steps);
        let mut errors = vec![0.0_f64; self.yardsticks.len()];
        for (found, truth) in outcome.ends.iter().zip(&self.truth.ends).filter(|(_, truth)| is_finite(truth)) {
            for (index, worst) in errors.iter_mut().enumerate() {
                let error = (found[index] - truth[index]).abs() / self.yardsticks[index];
                *worst = worst.max(if error.is_nan() { f64::INFINITY } else { error });
            }
        }
        let mut growths = outcome.growths.iter().zip(&self.truth.growths).filter(|(_, truth)| truth.is_finite());
        Comparison { errors, amplifies: growths.any(|(&found, truth)| found > UNSTABLE_GROWTH * truth.max(1.0)) }
    }
}

/// One step of the integrator, and how many of them make a sample.
pub(super) fn split(integrator: Integrator) -> (Integrator, usize) {
    let mut single = integrator;
    let steps = match &mut single {
        Integrator::Discrete => 1,
        Integrator::Euler { steps } | Integrator::Rk4 { steps } | Integrator::Radau { steps, .. } => {
            std::mem::replace(steps, 1)
        }
    };
    (single, steps)
}

fn scatter(quantities: &[Quantity], sizes: &[f64], spread: f64, block: usize, draws: &mut Draws) -> Vec<Lanes> {
    let around = |(quantity, size): (&Quantity, &f64)| {
        let Quantity { initial, limits, .. } = *quantity;
        let low = (initial - spread * size).max(limits.min.min(initial));
        let high = (initial + spread * size).min(limits.max.max(initial));
        let point = |lane| if (block, lane) == (0, 0) { initial } else { low + (high - low) * draws.uniform() };
        Lanes(std::array::from_fn(point))
    };
    quantities.iter().zip(sizes).map(around).collect()
}

/// Repeats one short step, since a program with all of them in it would take long to compile.
fn integrate(problem: &Problem, starts: &[Start], method: Integrator, steps: usize) -> Outcome {
    let short = Problem { sample_time: problem.sample_time / steps as f64, integrator: method, ..problem.clone() };
    let mut stepper = Stepper::new(&short, Backend::detect());
    let mut outcome = Outcome { ends: Vec::new(), growths: Vec::new() };
    let (all, states) = (problem.realizations.len(), problem.states.len());
    let tried = all.min(MOST_REALIZATIONS);
    for realization in (0..tried).map(|rank| &problem.realizations[rank * (all - 1) / (tried - 1).max(1)]) {
        stepper.set_parameters(&realization.values, &problem.signals_at(0));
        let mut slopes = DMatrix::identity(states, states);
        for (block, Start { state, input }) in starts.iter().enumerate() {
            let (mut state, mut next) = (state.clone(), state.clone());
            let mut algebraic: Vec<_> = problem.algebraics.iter().map(|guess| Lanes::splat(guess.initial)).collect();
            stepper.settle(&state, &mut algebraic, input);
            for _ in 0..steps {
                if block == 0 {
                    slopes = stepper.linearize(&point(&state, 0), &point(&algebraic, 0), &point(input, 0)).0 * slopes;
                }
                stepper.step(&state, &mut algebraic, input, &mut next);
                std::mem::swap(&mut state, &mut next);
            }
            outcome.ends.extend(points(&state));
        }
        outcome.growths.push(spectral_radius(&slopes));
    }
    outcome
}

fn point(block: &[Lanes], lane: usize) -> Vec<f64> {
    block.iter().map(|lanes| lanes.0[lane]).collect()
}

fn points(block: &[Lanes]) -> impl Iterator<Item = Vec<f64>> {
    (0..LANES).map(|lane| point(block, lane))
}

fn is_finite(point: &[f64]) -> bool {
    point.iter().all(|value| value.is_finite())
}
