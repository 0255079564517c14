//! The simulated plant.

use std::sync::Arc;

use super::draws::{Draws, Purpose};
use super::score::Point;
use crate::dynamics::Stepper;
use crate::kernel::Backend;
use crate::problem::{Problem, Quantity};

/// The problem's model, standing in for the real plant.
///
/// It starts at the initial state and follows the problem's simulation settings: their realizations, or their seed,
/// and their events.
#[derive(Clone)]
pub struct Plant {
    problem: Arc<Problem>,
    stepper: Stepper,
    draws: Draws,
    sample: usize,
    realization: usize,
    state: Vec<f64>,
    /// The latest values, as a guess for the next.
    algebraic: Vec<f64>,
}

/// Why the plant could not take a step. It is as it was before the call.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum PlantError {
    /// The input or the parameters have the wrong length, or a value that is not finite.
    #[error("{0}")]
    Argument(String),
    /// The model has no finite next state.
    #[error("the plant has no finite state after step {step}: {cause}")]
    #[non_exhaustive]
    NotFinite {
        /// The sample at which the step began.
        step: usize,
        /// Which variables failed, and from where.
        cause: String,
    },
}

impl Plant {
    /// Compiles the model.
    pub fn new(problem: &Problem) -> Self {
        let initial = |quantities: &[Quantity]| quantities.iter().map(|quantity| quantity.initial).collect();
        let mut plant = Self {
            problem: Arc::new(problem.clone()),
            stepper: Stepper::new(problem, Backend::detect()),
            draws: Draws::new(problem.simulation.seed, Purpose::Realizations),
            sample: 0,
            realization: 0,
            state: initial(&problem.states),
            algebraic: initial(&problem.algebraics),
        };
        plant.begin_sample();
        plant
    }

    /// The present state, after any event that is due at this sample.
    pub fn state(&self) -> &[f64] {
        &self.state
    }

    /// Applies `input` for one sample, under that sample's realization, and gives the new state.
    pub fn step(&mut self, input: &[f64]) -> Result<&[f64], PlantError> {
        self.step_with(input, &self.parameters())
    }

    /// As [`Self::step`], with a value of the caller's choice for each uncertain parameter.
    pub fn step_with(&mut self, input: &[f64], parameters: &[f64]) -> Result<&[f64], PlantError> {
        check_values("input", self.problem.inputs.iter().map(|input| &input.name), input)?;
        check_values("uncertain parameter", self.problem.uncertain.iter().map(|entry| &entry.name), parameters)?;
        let start = self.start(input, parameters);
        self.advance(&start)?;
        Ok(&self.state)
    }

    pub(super) fn problem(&self) -> &Problem {
        &self.problem
    }

    pub(super) fn realization(&self) -> usize {
        self.realization
    }

    pub(super) fn parameters(&self) -> Vec<f64> {
        self.problem.realizations[self.realization].values.clone()
    }

    /// Where a step with this input begins, with consistent algebraic values.
    pub(super) fn start(&mut self, input: &[f64], parameters: &[f64]) -> Point {
        let (signals, mut algebraic) = (self.problem.signals_at(self.sample), self.algebraic.clone());
        self.stepper.set_parameters(parameters, &signals);
        self.stepper.settle_one(&self.state, &mut algebraic, input);
        Point { state: self.state.clone(), algebraic, input: input.to_vec(), parameters: parameters.to_vec(), signals }
    }

    /// Takes the step that [`Self::start`] began. Gives where it ends, before any event.
    pub(super) fn advance(&mut self, start: &Point) -> Result<Point, PlantError> {
        let mut end = Point { signals: self.problem.signals_at(self.sample + 1), ..start.clone() };
        self.stepper.step_one(&start.state, &mut end.algebraic, &start.input, &mut end.state);
        if !end.state.iter().chain(&end.algebraic).all(|value| value.is_finite()) {
            return Err(PlantError::NotFinite { step: self.sample, cause: failure(&self.problem, start, &end) });
        }
        self.state.clone_from(&end.state);
        self.algebraic.clone_from(&end.algebraic);
        self.sample += 1;
        self.begin_sample();
        Ok(end)
    }

    fn begin_sample(&mut self) {
        self.realization = self.draws.realization(&self.problem, self.sample);
        let due = self.problem.simulation.events.iter().filter(|event| event.step == self.sample);
        for &(index, value) in due.flat_map(|event| &event.set) {
            self.state[index] = value;
        }
    }
}

fn check_values<'a>(
    kind: &str,
    names: impl ExactSizeIterator<Item = &'a String>,
    values: &[f64],
) -> Result<(), PlantError> {
    let (expected, found) = (names.len(), values.len());
    if expected != found {
        return Err(PlantError::Argument(format!("expected one value for each {kind} ({expected}), but got {found}")));
    }
    match names.zip(values).find(|(_, value)| !value.is_finite()) {
        Some((name, value)) => Err(PlantError::Argument(format!("the {kind} `{name}` is {value}; it must be finite"))),
        None => Ok(()),
    }
}

fn failure(problem: &Problem, start: &Point, end: &Point) -> String {
    let first_bad = |values: &[f64]| values.iter().position(|value| !value.is_finite());
    let what = if first_bad(&start.algebraic).is_some() {
        "the algebraic equations have no solution".to_owned()
    } else if let Some(index) = first_bad(&start.evaluate(problem, &problem.model.dynamics)) {
        format!("the equation of `{}` has no finite value", problem.states[index].name)
    } else {
        let name = &problem.states[first_bad(&end.state).unwrap_or(0)].name;
        format!("`{name}` diverges or leaves the model's domain within the sample that starts")
    };
    let values = problem.states.iter().zip(&start.state).chain(problem.inputs.iter().zip(&start.input));
    let place: Vec<_> = values.map(|(quantity, value)| format!("{} = {value:.4e}", quantity.name)).collect();
    format!("{what} at {}", place.join(", "))
}
