//! Each integrator as a Butcher tableau.

use nalgebra::{DMatrix, DVector};

use super::radau::Radau;
use super::runge_kutta::RungeKutta;
use crate::problem::Integrator;

/// In a step of length h, stage i is at `x + h Σ stages[i, j] f_j`, and the step ends at `x + h Σ weights[j] f_j`.
#[derive(Clone)]
pub(crate) struct Tableau {
    pub stages: DMatrix<f64>,
    pub weights: DVector<f64>,
    /// In one sample.
    pub steps: usize,
}

impl Tableau {
    /// A discrete model is one step of Euler's method along its change.
    pub fn of(integrator: Integrator) -> Self {
        match integrator {
            Integrator::Discrete => Self::explicit(&RungeKutta::EULER, 1),
            Integrator::Euler { steps } => Self::explicit(&RungeKutta::EULER, steps),
            Integrator::Rk4 { steps } => Self::explicit(&RungeKutta::CLASSIC, steps),
            Integrator::Radau { steps, degree, .. } => {
                let radau = Radau::new(degree);
                let slopes = DMatrix::from_fn(degree, degree, |point, node| radau.slopes[point][node + 1]);
                let stages = slopes.try_inverse().expect("a polynomial is fixed by its start and its slopes");
                Self { weights: stages.row(degree - 1).transpose(), stages, steps }
            }
        }
    }

    fn explicit(RungeKutta(method): &RungeKutta, steps: usize) -> Self {
        Self {
            stages: DMatrix::from_fn(method.len(), method.len(), |i, j| f64::from(i == j + 1) * method[i].0),
            weights: DVector::from_fn(method.len(), |i, _| method[i].1),
            steps,
        }
    }
}
