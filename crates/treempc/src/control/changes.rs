//! What a caller can change between steps.

use std::sync::Arc;

use super::targets::Forecast;
use super::{ChangeError, Controller, HorizonReason, InputError, Step};
use crate::problem::Problem;

impl Controller {
    /// As [`Self::step`], after [`Self::set_signal`] for each pair of a name and its values.
    pub fn step_with(&mut self, state: &[f64], signals: &[(&str, &[f64])]) -> Result<Step, InputError> {
        self.check_state(state)?;
        self.set_signals(signals)?;
        self.step(state)
    }

    /// Replaces a signal's schedule by one value for each sample from the coming one on.
    ///
    /// The last value holds until the next call, and the controller sees them all. No values bring the schedule back.
    pub fn set_signal(&mut self, name: &str, values: &[f64]) -> Result<(), InputError> {
        self.set_signals(&[(name, values)])
    }

    /// As [`Self::set_signal`] for several. If one is refused, none is set.
    pub fn set_signals(&mut self, signals: &[(&str, &[f64])]) -> Result<(), InputError> {
        let index =
            |&(name, values): &(&str, &[f64])| match self.problem.signals.iter().position(|each| each.name == name) {
                None => Err(format!(
                    "there is no signal `{name}`; the signals are: {}",
                    self.problem.signal_names().join(", ")
                )),
                Some(_) if !values.iter().all(|value| value.is_finite()) => {
                    Err(format!("the signal `{name}` must be finite"))
                }
                Some(index) => Ok(index),
            };
        let indices = signals.iter().map(index).collect::<Result<Vec<_>, _>>().map_err(InputError::Unfit)?;
        for (index, (_, values)) in indices.into_iter().zip(signals) {
            self.targets.given[index] =
                (!values.is_empty()).then(|| Forecast { first: self.sample, values: values.to_vec() });
        }
        Ok(())
    }

    /// Says which input the plant really got in the last sample, if that was not the one returned.
    pub fn set_applied_input(&mut self, input: &[f64]) -> Result<(), InputError> {
        if input.len() != self.previous_input.len() || !input.iter().all(|value| value.is_finite()) {
            let names = self.problem.input_names().join(", ");
            return Err(InputError::Unfit(format!("the applied input needs one finite value for each of: {names}")));
        }
        self.previous_input.copy_from_slice(input);
        Ok(())
    }

    /// The input that the plant is taken to have got in the last sample.
    pub fn applied_input(&self) -> &[f64] {
        &self.previous_input
    }

    /// Fixes the horizon of the coming steps, up to the problem's longest. `None` hands it back to the controller.
    pub fn set_horizon(&mut self, horizon: Option<usize>) -> Result<(), InputError> {
        let longest = self.problem.horizon.max;
        match horizon {
            Some(horizon) if (1..=longest).contains(&horizon) => {
                self.targets.set_end(horizon);
                self.horizon = (horizon, HorizonReason::Chosen);
            }
            Some(horizon) => {
                return Err(InputError::Unfit(format!("the horizon must be from 1 to {longest}, not {horizon}")));
            }
            None if self.horizon.1 == HorizonReason::Chosen => self.release_horizon(),
            None => {}
        }
        Ok(())
    }

    pub(super) fn release_horizon(&mut self) {
        let limits = self.problem.horizon;
        self.targets.set_end(limits.max);
        self.horizon = (limits.max, if limits.adaptive { HorizonReason::First } else { HorizonReason::Fixed });
    }

    /// Moves the bounds of a variable or of a constraint.
    ///
    /// Like the two changes below, it keeps the compiled model and the warm start, and designs the terminal
    /// ingredients again at the next step. Only a bound that appears, vanishes or meets the other needs a new model.
    pub fn set_bounds(&mut self, name: &str, min: f64, max: f64) -> Result<(), ChangeError> {
        self.adopt(self.given.with_bounds(name, min, max)?)
    }

    /// Changes a constant. Only one that stands in an exponent needs a new model.
    pub fn set_constant(&mut self, name: &str, value: f64) -> Result<(), ChangeError> {
        self.adopt(self.given.with_constant(name, value)?)
    }

    /// Replaces the realizations: for each a value of every uncertain parameter, and a weight.
    /// Only another number of them needs a new model.
    pub fn set_realizations(&mut self, values: &[Vec<f64>], weights: &[f64]) -> Result<(), ChangeError> {
        self.adopt(self.given.with_realizations(values, weights)?)
    }

    fn adopt(&mut self, problem: Problem) -> Result<(), ChangeError> {
        let problem = Arc::new(problem);
        if self.solver.space.adopt(problem.clone()) {
            (self.given, self.prepared, self.plan.is_refuted) = (problem, None, false);
            self.apply_estimates(true);
            return Ok(());
        }
        let mut rebuilt = Self::on_backend(&problem, self.backend)?;
        rebuilt.restore(self.state().without_plan()).expect("the variables are the same");
        rebuilt.set_threads(self.threads);
        rebuilt.solver.log = self.solver.log.take();
        *self = rebuilt;
        Ok(())
    }

    /// Lets a sample pass with the input held.
    pub(crate) fn skip(&mut self) {
        (self.sample, self.prepared, self.last_value) = (self.sample + 1, None, None);
    }

    pub(crate) fn given(&self) -> &Arc<Problem> {
        &self.given
    }

    pub(crate) fn present_signals(&self) -> Vec<f64> {
        self.targets.present(&self.problem, self.sample)
    }
}
