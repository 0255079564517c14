//! What a checked problem holds about its sensors and its estimator.

use crate::expr::{Id, Variable};

/// Every noise and error is a standard deviation.
#[derive(Clone, Debug)]
pub(crate) struct Estimation {
    /// At least one.
    pub measurements: Vec<Measurement>,
    /// The samples that moving horizon estimation looks back; `None` for the Kalman filter.
    pub window: Option<usize>,
    /// Whether the realizations close in on an estimated parameter as it becomes known.
    pub narrows: bool,
    /// The states, and then the uncertain parameters and constants that are estimated.
    pub unknowns: Vec<Estimated>,
}

#[derive(Clone, Debug)]
pub(crate) struct Measurement {
    pub name: String,
    pub value: Id,
    pub noise: f64,
    /// The period of a reading that wraps.
    pub wrap: Option<f64>,
}

impl Measurement {
    /// A difference of two readings, the short way round.
    pub fn shortest(&self, difference: f64) -> f64 {
        self.wrap.map_or(difference, |period| difference - period * (difference / period).round())
    }
}

/// What is left out is taken from the variable's size.
#[derive(Clone, Debug)]
pub(crate) struct Estimated {
    pub name: String,
    pub variable: Variable,
    pub initial_error: Option<f64>,
    pub process_noise: Option<f64>,
    pub bounds: (f64, f64),
}
