//! Control from measurements: an estimator in front of the controller.

mod augmented;
mod belief;
mod between;
mod estimator;
mod filter;
mod late;
mod linearizer;
mod moving_horizon;
mod projection;
mod readings;
mod record;
mod sensors;
mod smoother;
mod snapshot;
#[cfg(test)]
mod tests;
mod watch;

use std::sync::Arc;

use self::estimator::Estimator;
pub use self::snapshot::Snapshot;
use crate::control::{Controller, InputError, ParameterRange, SetupError, Step};
use crate::problem::Problem;

/// A controller that takes what the sensors read.
///
/// With `[measurements]` it estimates the states, and any listed parameters, and controls from those. Without them the
/// readings are the states themselves.
#[derive(Debug)]
pub struct OutputFeedback {
    controller: Controller,
    estimator: Option<Estimator>,
    /// By sensor, those that were given for the coming step.
    ages: Vec<(usize, f64)>,
    /// The readings of a sample that is skipped.
    missing: Vec<f64>,
    /// The sample that the estimator expects next. The controller may be stepped past it.
    next_sample: usize,
    /// Of the last step.
    estimate: Estimate,
    ranges: Vec<ParameterRange>,
}

/// What is believed of the plant at one sample, in the order of [`Problem::estimated_names`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Estimate {
    /// The states, and then the parameters.
    pub values: Vec<f64>,
    /// Their standard deviations, by the Kalman filter's recursion.
    pub deviations: Vec<f64>,
    /// What went wrong, if something did: a reading that was set aside, say, or readings that keep disagreeing.
    pub diagnosis: Option<String>,
}

impl OutputFeedback {
    /// Builds the controller, and the estimator if the problem has measurements.
    pub fn new(problem: &Problem) -> Result<Self, SetupError> {
        let mut controller = Controller::new(problem)?;
        controller.make_room_for_estimates();
        let estimator = Estimator::new(controller.given())?;
        let [values, deviations] =
            [estimator.as_ref().map_or(0, |it| it.model.bounds.len()); 2].map(Vec::with_capacity);
        Ok(Self {
            ages: Vec::with_capacity(problem.reading_names().len()),
            missing: vec![f64::NAN; problem.reading_names().len()],
            next_sample: 0,
            estimate: Estimate { values, deviations, diagnosis: None },
            ranges: Vec::with_capacity(controller.range_count()),
            controller,
            estimator,
        })
    }

    /// The controller behind the estimator.
    pub fn controller(&self) -> &Controller {
        &self.controller
    }

    /// The same, to set signals, bounds or the applied input. If it is stepped from a state, the estimator goes on from that.
    pub fn controller_mut(&mut self) -> &mut Controller {
        &mut self.controller
    }

    /// Goes back to time zero.
    pub fn reset(&mut self) {
        self.controller.reset();
        self.controller.make_room_for_estimates();
        self.ages.clear();
        self.next_sample = 0;
        self.estimator.iter_mut().for_each(Estimator::forget);
    }

    /// The input to apply, from a value for each of [`Problem::reading_names`]. NaN is a measurement that is missing.
    ///
    /// A reading with a `delay` is given once, when it arrives, and is used at the time it belongs to.
    pub fn step(&mut self, readings: &[f64]) -> Result<(Step, Option<Estimate>), InputError> {
        self.step_in_place(readings).map(|(step, estimate)| (step.clone(), estimate.cloned()))
    }

    /// As [`Self::step`], but it keeps the results, so that an optimal step allocates nothing.
    ///
    /// The manual's page on C lists the steps that still do.
    pub fn step_in_place(&mut self, readings: &[f64]) -> Result<(&Step, Option<&Estimate>), InputError> {
        let began = std::time::Instant::now();
        if !self.update(readings)? {
            return Ok((self.controller.step_in_place(readings)?, None));
        }
        let (problem, Estimate { values, deviations, diagnosis }) = (self.controller.problem(), &mut self.estimate);
        let hidden = problem.declared_states().len()..problem.states.len();
        let step = self.controller.step_since(began, &values[..hidden.end])?;
        [values, deviations].into_iter().for_each(|all| drop(all.drain(hidden.clone())));
        step.diagnosis =
            step.diagnosis.take().into_iter().chain(diagnosis.clone()).reduce(|a, b| format!("{a}; also, {b}"));
        Ok((step, Some(&self.estimate)))
    }

    /// Lets a sample pass in which nothing is read and the input holds.
    pub fn skip(&mut self) {
        let missing = std::mem::take(&mut self.missing);
        self.update(&missing).ok();
        self.missing = missing;
        self.controller.skip();
    }

    /// Follows a change of the controller's problem.
    fn renew_estimator(&mut self) {
        let (Some(estimator), given) = (&mut self.estimator, self.controller.given()) else { return };
        if !Arc::ptr_eq(&estimator.source, given)
            && let Ok(Some(renewed)) = Estimator::new(given)
        {
            let old = std::mem::replace(estimator, renewed);
            estimator.take_over(old.history, &given.carry_from(&old.source.hidden_names()));
        }
    }

    /// Tells whether there is an estimator. If so, the estimate has the hidden states too.
    fn update(&mut self, readings: &[f64]) -> Result<bool, InputError> {
        self.renew_estimator();
        let Self { estimator: Some(estimator), controller, ages, next_sample, estimate, ranges, .. } = self else {
            return Ok(false);
        };
        if readings.len() != estimator.model.measurements.len() || readings.iter().any(|value| value.is_infinite()) {
            return Err(InputError::Unfit(format!(
                "a finite number, or NaN if it is missing, is needed for each of: {}",
                controller.problem().reading_names().join(", ")
            )));
        }
        if std::mem::replace(next_sample, controller.sample() + 1) != controller.sample() {
            estimator.resume(controller);
        }
        estimate.diagnosis = estimator.update(readings, ages, controller.last_inputs(), controller.present_signals());
        ages.clear();
        let (signals, belief) = (&estimator.latest().signals, &estimator.latest().posterior);
        estimate.values.clone_from(&belief.mean);
        estimate.deviations.clear();
        estimate.deviations.extend((0..belief.mean.len()).map(|k| belief.deviation(k)));
        ranges.clear();
        ranges.extend(estimator.ranges());
        let mut redesign = estimator.is_far(ranges, controller.designed_estimates());
        redesign |= controller.add_anchors(ranges, &belief.mean, signals);
        controller.use_estimates(ranges, redesign);
        Ok(true)
    }
}
