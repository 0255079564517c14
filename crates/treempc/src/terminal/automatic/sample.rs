//! One sample of the plant around a steady state, to second order, as the problem's integrator takes it.
//!
//! Every stage of the integrator stands at the steady state, so plain matrices do, and the model is expanded only once.
//! The *start* is the deviation of the states and the inputs. The algebraic variables follow those.

use super::equations::{Equations, Expansion};
use crate::algebra::{Factors, inverse};
use crate::dynamics::Tableau;
use crate::terminal::linear::{Matrix, Vector, congruence, is_finite};

/// The model near one point, with its algebraic variables eliminated.
pub(super) struct Reduced<'a> {
    pub equations: &'a mut Equations,
    point: &'a [f64],
    numbers: &'a [f64],
    /// The rows of an [`Expansion`], by the start.
    pub slopes: Matrix,
    /// Of the algebraic balances by the algebraic variables.
    pub algebraic_inverse: Matrix,
    /// The point by the start.
    spread: Matrix,
    /// Takes the weights of all rows to those of the algebraic balances that cancel their slope by those variables.
    cancelling: Matrix,
}

pub(super) struct Sample {
    /// The next state by the start.
    pub next: Matrix,
    /// The next state by a constant that is added to the balances.
    pub response: Matrix,
    tableau: Tableau,
    /// Of the stages' equations, transposed.
    adjoint_factors: Factors,
    /// For each step, the states of its stages by the start, one below the other.
    stages: Vec<Matrix>,
}

impl<'a> Reduced<'a> {
    /// `None` if the balances do not fix the algebraic variables.
    pub fn new(equations: &'a mut Equations, point: &'a [f64], numbers: &'a [f64], here: &Expansion) -> Option<Self> {
        let (first, count) = (equations.units.states, equations.units.algebraics.len());
        let algebraic_inverse = inverse(here.slopes.view((first, first), (count, count)).into()).filter(is_finite)?;
        let mut spread = Matrix::identity(point.len(), point.len()).remove_columns(first, count);
        let following = -&algebraic_inverse * here.slopes.rows(first, count) * &spread;
        spread.rows_mut(first, count).copy_from(&following);
        let cancelling = -(here.slopes.columns(first, count) * &algebraic_inverse).transpose();
        Some(Self { equations, point, numbers, slopes: &here.slopes * &spread, algebraic_inverse, spread, cancelling })
    }

    /// The Hessian by the start of the sum of some rows, each given with its weight. NaN where it is not finite.
    pub fn curvature(&mut self, rows: impl IntoIterator<Item = (usize, f64)>) -> Matrix {
        let (mut weights, size) = (Vector::zeros(self.slopes.nrows()), self.slopes.ncols());
        rows.into_iter().for_each(|(row, weight)| weights[row] = weight);
        if weights.amax() == 0.0 {
            return Matrix::zeros(size, size);
        }
        let algebraic = &self.cancelling * &weights;
        weights.rows_mut(self.equations.units.states, algebraic.len()).copy_from(&algebraic);
        match self.equations.curvature(self.point, self.numbers, weights.as_slice()) {
            Some(curvature) if algebraic.is_empty() => curvature,
            Some(curvature) => congruence(&curvature, &self.spread),
            None => Matrix::repeat(size, size, f64::NAN),
        }
    }

    /// The states' balances by the start.
    pub fn balances(&self) -> Matrix {
        self.slopes.rows(0, self.equations.units.states).into_owned()
    }
}

impl Sample {
    /// `None` if the stages' equations are singular.
    pub fn new(balances: &Matrix, tableau: &Tableau) -> Option<Self> {
        let (states, start, count) = (balances.nrows(), balances.ncols(), tableau.weights.len());
        let (own, length) = (balances.columns(0, states), 1.0 / tableau.steps as f64);
        let system = Matrix::identity(count * states, count * states) - (&tableau.stages * length).kronecker(&own);
        // In one step, the stages' rates and the step's end, by the balances at its start.
        let (identity, each) =
            (Matrix::identity(states, states), |block: &Matrix| Matrix::repeat(count, 1, 1.0).kronecker(block));
        let rates = Factors::new(system.clone()).solve(&each(&identity)).filter(is_finite)?;
        let to_stages = (&tableau.stages * length).kronecker(&identity) * &rates;
        let to_end = (tableau.weights.transpose() * length).kronecker(&identity) * rates;

        let (mut response, mut stages) = (Matrix::zeros(states, states), Vec::new());
        for _ in 0..tableau.steps {
            let onward = &identity + own * &response;
            stages.push(each(&Matrix::identity(states, start)) + (each(&response) + &to_stages * &onward) * balances);
            response += &to_end * onward;
        }
        let next = Matrix::identity(states, start) + &response * balances;
        let adjoint_factors = Factors::new(system.transpose());
        Some(Self { next, response, tableau: tableau.clone(), adjoint_factors, stages })
            .filter(|it| is_finite(&it.next))
    }

    /// The Hessian by the start of the next state times `costate`.
    pub fn curvature(&self, model: &mut Reduced<'_>, costate: &Vector) -> Matrix {
        let (states, start) = self.next.shape();
        let (mut sum, mut costate) = (Matrix::zeros(start, start), costate.clone());
        if costate.amax() == 0.0 || model.equations.is_quadratic {
            return sum;
        }
        let (own, mut stage) = (model.balances().columns(0, states).into_owned(), Matrix::identity(start, start));
        for stages in self.stages.iter().rev() {
            let ends = (&self.tableau.weights / self.tableau.steps as f64).kronecker(&costate);
            let weights = self.adjoint_factors.solve(&ends).unwrap_or_else(|| ends * f64::NAN);
            for first in (0..weights.len()).step_by(states) {
                let weights = weights.rows(first, states);
                stage.rows_mut(0, states).copy_from(&stages.rows(first, states));
                sum += congruence(&model.curvature(weights.iter().copied().enumerate()), &stage);
                costate += own.tr_mul(&weights);
            }
        }
        sum
    }
}
