//! The extended Kalman filter.

use nalgebra::{DMatrix, DVector};
use serde::{Deserialize, Serialize};

use super::Record;
use super::augmented::Augmented;
use crate::dynamics::Stepper;
use crate::expr::{Graph, Id, Sym, Tracer, jacobian};
use crate::kernel::Backend;
use crate::problem::group;

const MOST_HALVINGS: i32 = 12;

/// A normal distribution of the states.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Belief {
    pub mean: Vec<f64>,
    /// Row after row.
    pub covariance: Vec<f64>,
}

pub(super) struct Filter {
    stepper: Stepper,
    graph: Graph,
    /// The measurements and then the residuals; after them their derivatives by the states and algebraic variables.
    formulas: Vec<Id>,
}

/// The measurements to first order around a point.
struct Sensors {
    point: DVector<f64>,
    values: Vec<f64>,
    slopes: DMatrix<f64>,
}

impl Belief {
    pub fn new(mean: Vec<f64>, covariance: &DMatrix<f64>) -> Self {
        Self { mean, covariance: ((covariance + covariance.transpose()) * 0.5).as_slice().to_vec() }
    }

    pub fn matrix(&self) -> DMatrix<f64> {
        DMatrix::from_row_slice(self.mean.len(), self.mean.len(), &self.covariance)
    }

    pub fn deviation(&self, index: usize) -> f64 {
        self.covariance[index * (self.mean.len() + 1)].max(0.0).sqrt()
    }

    pub fn within(mut self, bounds: &[(f64, f64)]) -> Self {
        self.mean.iter_mut().zip(bounds).for_each(|(value, &(min, max))| *value = value.clamp(min, max));
        self
    }

    fn if_finite(self) -> Option<Self> {
        self.mean.iter().chain(&self.covariance).all(|value| value.is_finite()).then_some(self)
    }
}

impl Filter {
    pub fn new(model: &Augmented) -> Self {
        let (problem, tracer) = (&model.problem, Tracer::new(model.problem.model.graph.clone()));
        let roots = model.measurements.iter().map(|(id, _)| id).chain(&problem.model.residuals);
        let values: Vec<_> = roots.map(|&id| tracer.sym(id)).collect();
        let states = tracer.variables(group::STATE, 0..problem.states.len());
        let variables = [states, tracer.variables(group::ALGEBRAIC, 0..problem.algebraics.len())].concat();
        let formulas = Sym::ids(&[&values[..], &jacobian(&tracer, &values, &variables).entries].concat());
        Self { stepper: Stepper::new(problem, Backend::detect()), formulas, graph: tracer.into_graph() }
    }

    /// The algebraic variables that go with a state. It leaves the stepper at these signals.
    fn settle(&mut self, model: &Augmented, state: &[f64], input: &[f64], signals: &[f64]) -> Vec<f64> {
        let mut algebraic: Vec<_> = model.problem.algebraics.iter().map(|each| each.initial).collect();
        self.stepper.set_parameters(&model.problem.realizations[0].values, signals);
        self.stepper.settle_one(state, &mut algebraic, input);
        algebraic
    }

    /// One sample on. `None` if that is not finite.
    pub fn predict(&mut self, model: &Augmented, from: &Belief, input: &[f64], signals: &[f64]) -> Option<Belief> {
        let (mut algebraic, mut mean) = (self.settle(model, &from.mean, input, signals), from.mean.clone());
        let (slopes, _) = self.stepper.linearize(&from.mean, &algebraic, input);
        self.stepper.step_one(&from.mean, &mut algebraic, input, &mut mean);
        let noise = DVector::from_iterator(mean.len(), model.process_noise.iter().map(|each| each * each));
        Belief::new(mean, &(&slopes * from.matrix() * slopes.transpose() + DMatrix::from_diagonal(&noise))).if_finite()
    }

    /// The record's prior, after its readings and within the bounds. `earlier` is the estimate of the sample before.
    ///
    /// An estimate at which the model has no value could never be corrected. So the sensors are linearized at the first
    /// point where they have one, and the gain is cut until the result is such a point too.
    pub fn correct(&mut self, model: &Augmented, record: &Record, earlier: &[f64]) -> Option<Belief> {
        let points = [&record.prior.mean[..], earlier, &model.initial.mean];
        let sensors = points.into_iter().find_map(|point| self.linearize(model, record, point))?;
        let mut usable = None;
        for halvings in 0..MOST_HALVINGS {
            let belief = sensors.update(model, record, 0.5f64.powi(halvings))?;
            if self.linearize(model, record, &belief.mean).is_some() {
                if self.predict(model, &belief, &record.previous_input, &record.signals).is_some() {
                    return Some(belief);
                }
                usable.get_or_insert(belief);
            }
        }
        usable.or_else(|| sensors.update(model, record, 1.0))
    }

    /// `None` if a sensor that was read has no finite value or slope at `state`.
    fn linearize(&mut self, model: &Augmented, record: &Record, state: &[f64]) -> Option<Sensors> {
        let (problem, Record { previous_input, signals, .. }) = (&model.problem, record);
        let algebraic = self.settle(model, state, previous_input, signals);
        let constants: Vec<_> = problem.constants.iter().map(|constant| constant.value).collect();
        let point = [state, &algebraic, previous_input, &problem.realizations[0].values, signals, &constants];
        let values = self.graph.evaluate(&self.formulas, |at| point[at.group as usize][at.index as usize]);

        let (states, algebraics, sensors) = (state.len(), algebraic.len(), model.measurements.len());
        let all = DMatrix::from_row_slice(sensors + algebraics, states + algebraics, &values[sensors + algebraics..]);
        let following = all.view((sensors, states), (algebraics, algebraics)).into_owned().try_inverse()?
            * all.view((sensors, 0), (algebraics, states));
        let slopes = all.view((0, 0), (sensors, states)) - all.view((0, states), (sensors, algebraics)) * following;
        let is_usable = |k: usize| record.readings[k].is_none() || (values[k] + slopes.row(k).sum()).is_finite();
        (0..sensors).all(is_usable).then(|| Sensors { point: DVector::from_column_slice(state), values, slopes })
    }
}

impl Sensors {
    /// Takes the readings one by one, with this share of the Kalman gain.
    fn update(&self, model: &Augmented, record: &Record, share: f64) -> Option<Belief> {
        let (mut mean, mut covariance) = (DVector::from_column_slice(&record.prior.mean), record.prior.matrix());
        for (sensor, reading) in record.readings.iter().enumerate() {
            let Some(reading) = reading else { continue };
            let (row, variance) = (self.slopes.row(sensor), model.measurements[sensor].1.powi(2));
            let spread = &covariance * row.transpose();
            let gain = &spread * (share / ((row * &spread)[0] + variance));
            mean += &gain * (reading - self.values[sensor] - (row * (&mean - &self.point))[0]);
            // Joseph's form holds for any gain, and stays positive definite under rounding.
            let kept = DMatrix::identity(mean.len(), mean.len()) - &gain * row;
            covariance = &kept * covariance * kept.transpose() + &gain * gain.transpose() * variance;
        }
        Belief::new(mean.as_slice().to_vec(), &covariance).if_finite().map(|belief| belief.within(&model.bounds))
    }
}
