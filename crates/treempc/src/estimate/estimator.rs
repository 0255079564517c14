//! From one sample's readings to an estimate, by the filter and then perhaps over a moving horizon.

use std::collections::VecDeque;
use std::sync::Arc;

use super::augmented::{self, Augmented};
use super::between::Interpolator;
use super::filter::Filter;
use super::late::{self, Arrival};
use super::moving_horizon::MovingHorizon;
use super::record::Record;
use super::watch::Watch;
use crate::control::{Controller, ParameterRange, Rest, SetupError};
use crate::problem::{Carry, Problem};

/// The terminal ingredients are designed again when a parameter has moved by this share of its initial error,
/// or its realizations by this share of their given spread.
const REDESIGN_SHARE: f64 = 0.1;
/// The realizations close in until the farthest is so many standard deviations from the estimate.
const COVERED_DEVIATIONS: f64 = 3.0;

pub(super) struct Estimator {
    /// The problem that the models were made from.
    pub source: Arc<Problem>,
    pub model: Augmented,
    pub filter: Filter,
    moving_horizon: Option<MovingHorizon>,
    /// Only if a reading may be late.
    pub interpolator: Option<Interpolator>,
    pub arrivals: Vec<Arrival>,
    /// The latest last. It keeps at most `span` records, and those that it lacks of one more wait among the spares.
    pub history: VecDeque<Record>,
    span: usize,
    spares: Vec<Record>,
    rest: Rest,
}

impl Estimator {
    pub fn new(source: &Arc<Problem>) -> Result<Option<Self>, SetupError> {
        let Some(estimation) = &source.estimation else { return Ok(None) };
        let model = Augmented::new(source, estimation);
        crate::solver::check_model(&model.problem, model.problem.model.graph.len()).map_err(SetupError::TooLarge)?;
        let moving_horizon = estimation
            .window
            .map(|window| MovingHorizon::new(&model, window))
            .transpose()
            .map_err(SetupError::TooLarge)?;
        let reach = late::reach(&model).map_err(SetupError::TooLarge)?;
        let span = moving_horizon.as_ref().map_or(1, MovingHorizon::samples).max(reach + 1);
        Ok(Some(Self {
            source: source.clone(),
            filter: Filter::new(&model),
            moving_horizon,
            interpolator: (reach > 0).then(|| Interpolator::new(&model)),
            arrivals: Vec::with_capacity(model.measurements.len()),
            history: VecDeque::with_capacity(span + 1),
            span,
            spares: (0..=span).map(|_| Record::with_room(&model)).collect(),
            rest: Rest::of(source),
            model,
        }))
    }

    pub fn forget(&mut self) {
        self.spares.extend(self.history.drain(..));
    }

    /// Goes on from the records of a problem that may have other hidden states.
    pub fn take_over(&mut self, history: impl IntoIterator<Item = Record>, carry: &Carry) {
        self.forget();
        self.history.extend(history);
        self.spares.truncate((self.span + 1).saturating_sub(self.history.len()).max(1));
        for record in self.history.iter_mut().filter(|_| !carry.changes_nothing()) {
            for belief in [&mut record.prior, &mut record.posterior] {
                *belief = belief.carried(carry, &self.model.initial);
            }
        }
    }

    /// After samples that passed it by, goes on from the state that the controller was last given. What it knew of the
    /// parameters stays.
    pub fn resume(&mut self, controller: &Controller) {
        let mut record = self.begin_record(&[], controller.last_inputs(), controller.last_signals().iter().copied());
        record.readings.resize(self.model.measurements.len(), None);
        record.prior.copy_from(self.history.back().map_or(&self.model.initial, |last| &last.posterior));
        record.prior.mean.iter_mut().zip(controller.last_state()).for_each(|(own, &given)| *own = given);
        record.posterior.copy_from(&record.prior);
        self.forget();
        match controller.sample() {
            0 => self.spares.push(record),
            _ => self.history.push_back(record),
        }
    }

    pub fn latest(&self) -> &Record {
        self.history.back().expect("there has been an update")
    }

    /// Of the estimated parameters.
    pub fn ranges(&self) -> impl Iterator<Item = ParameterRange> {
        let (estimation, belief) = (self.source.estimation.as_ref(), &self.latest().posterior);
        let estimation = estimation.expect("an estimator has its settings");
        let range = |k: usize| {
            let given = augmented::spread(&self.source, &estimation.unknowns[k]);
            let share = (COVERED_DEVIATIONS * belief.deviation(k) / given).min(1.0);
            ParameterRange { centre: belief.mean[k], spread: if estimation.narrows { share } else { 1.0 } }
        };
        (self.source.states.len()..belief.mean.len()).map(range)
    }

    /// With none `designed`, the ingredients are those of the problem as it was given.
    pub fn is_far(&self, ranges: &[ParameterRange], designed: &[ParameterRange]) -> bool {
        let (states, start) = (self.source.states.len(), &self.model.initial);
        ranges.iter().enumerate().any(|(k, range)| {
            let old =
                designed.get(k).copied().unwrap_or(ParameterRange { centre: start.mean[states + k], spread: 1.0 });
            let moved = (range.centre - old.centre).abs() / start.deviation(states + k);
            moved.max((range.spread - old.spread).abs()) > REDESIGN_SHARE
        })
    }

    /// Adds the record of a sample. Gives what went wrong, if something did.
    pub fn update(
        &mut self,
        given: &[f64],
        ages: &[(usize, f64)],
        previous_input: &[f64],
        signals: impl Iterator<Item = f64>,
    ) -> Option<String> {
        let (mut record, mut faults) = (self.begin_record(given, previous_input, signals), Vec::new());
        self.take_late(&mut record, ages, &mut faults);
        match self.history.back() {
            None => self.set_first_prior(&mut record),
            Some(last) if self.filter.predict(&self.model, last, &mut record) => {}
            Some(_) => {
                faults.push("the model has no finite prediction from the last estimate, so that was held".to_owned())
            }
        }

        let model = &self.model;
        let earlier = self.history.back().map_or(&model.initial, |last| &last.posterior);
        let has_sensors = self.filter.sense(model, &record, &earlier.mean);
        if has_sensors {
            record.screen(model, &self.filter.sensors, &mut faults);
        }
        if !(has_sensors && self.filter.correct(model, &mut record)) {
            record.posterior.copy_from(&record.prior);
            faults.push("the measurements have no finite value at the predicted state, and were left out".to_owned());
        }
        faults.extend(record.disagreement(model, given));
        self.history.push_back(record);
        self.spares.extend(self.history.drain(..self.history.len().saturating_sub(self.span)));
        faults.extend(self.fit_window());
        self.filter.move_inside(&self.model, self.history.back_mut().expect("just added"));
        (!faults.is_empty()).then(|| faults.join("; "))
    }

    /// It has no beliefs yet.
    fn begin_record(&mut self, given: &[f64], previous_input: &[f64], signals: impl Iterator<Item = f64>) -> Record {
        let mut record = self.spares.pop().unwrap_or_else(|| Record::with_room(&self.model));
        record.readings.clear();
        record.readings.extend(given.iter().map(|&value| Some(value).filter(|value| !value.is_nan())));
        previous_input.clone_into(&mut record.previous_input);
        record.signals.clear();
        record.signals.extend(signals);
        self.history.back().map_or(&[][..], |last| &last.watches).clone_into(&mut record.watches);
        record.watches.resize(given.len(), Watch::default());
        record.between.clear();
        record.jumps.clear();
        record
    }

    /// The hidden states begin at rest under the input that the plant really had.
    fn set_first_prior(&mut self, Record { prior, previous_input, .. }: &mut Record) {
        let states = self.rest.under(&self.source, previous_input);
        prior.copy_from(&self.model.initial);
        prior.mean[..states.len()].copy_from_slice(states);
    }

    /// With a moving horizon, replaces the latest estimate. Tells if that failed.
    fn fit_window(&mut self) -> Option<String> {
        let (solver, all) = (self.moving_horizon.as_mut()?, self.history.make_contiguous());
        // A window that reaches back past a jump would smooth it away.
        let jump = all.iter().rposition(|record| !record.jumps.is_empty()).unwrap_or(0);
        let records = &all[jump.max(all.len().saturating_sub(solver.samples()))..];
        let tangents = self.interpolator.as_mut().map_or(Vec::new(), |each| each.tangents(records));
        let solved = solver.solve(&self.model, records, &tangents);
        let status = solved.map(|mean| all[all.len() - 1].posterior.mean.copy_from_slice(mean)).err()?;
        Some(format!("moving horizon estimation failed ({status}), so the Kalman filter's estimate stands"))
    }
}

impl std::fmt::Debug for Estimator {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Estimator").field("latest", &self.history.back()).finish_non_exhaustive()
    }
}
