//! The optimal regulator of a linear plant under a quadratic cost that need not be convex.
//!
//! The plant is `z⁺ = a z + b v`, and a sample costs half of the form `weight` in `(z, v)`. Quantities that no input
//! changes are the columns of `conserved`. They keep their values, and the other states settle around those.

use crate::algebra::{Factors, cross};
use crate::terminal::linear::{Matrix, Vector, congruence, is_finite, left_null_space, symmetric};

/// A loop that has not decayed after two to this power samples does not decay.
const MOST_DOUBLINGS: usize = 34;
const DECAYED: f64 = 1e-8;
/// The costs of the last state from which the Riccati recursion starts. A cost that is not convex needs a large one.
const STARTS: [f64; 4] = [1e-4, 1.0, 1e3, 1e6];
const MOST_IMPROVEMENTS: usize = 8;

#[derive(Clone)]
pub(super) struct Plant {
    pub a: Matrix,
    pub b: Matrix,
    /// Orthonormal columns.
    pub conserved: Matrix,
}

/// The plant under the law `v = −gain · z`.
#[derive(Clone)]
pub(super) struct Loop {
    pub gain: Matrix,
    /// Of the part that decays: the matrix, its square, the square of that, and so on while they matter.
    powers: Vec<Matrix>,
    /// Takes a state to the one at which it settles. `None` if that is 0.
    pub settled: Option<Matrix>,
}

impl Plant {
    pub fn close(&self, gain: &Matrix) -> Option<Loop> {
        let (mut power, mut settled) = (&self.a - &self.b * gain, None);
        if !self.conserved.is_empty() {
            let identity = Matrix::identity(power.nrows(), power.nrows());
            let rests = Factors::new(identity - self.without_conserved(&power)).solve(&(&power * &self.conserved))?;
            power -= &*settled.insert(rests * self.conserved.transpose());
        }
        let mut powers = Vec::new();
        while powers.is_empty() || power.amax() > DECAYED {
            if powers.len() == MOST_DOUBLINGS || !is_finite(&power) {
                return None;
            }
            let square = &power * &power;
            powers.push(std::mem::replace(&mut power, square));
        }
        Some(Loop { gain: gain.clone(), powers, settled })
    }

    /// `matrix`, for states whose conserved quantities are zero, and zero across them.
    pub fn without_conserved(&self, matrix: &Matrix) -> Matrix {
        matrix - matrix * &self.conserved * self.conserved.transpose()
    }

    /// The form in `(z, v)` of one sample and the cost-to-go `cost` after it: its rows for `v`, by `z` and by `v`.
    pub fn input_rows(&self, weight: &Matrix, cost: &Matrix) -> (Matrix, Matrix) {
        let ((states, inputs), carried) = (self.b.shape(), self.b.transpose() * cost);
        let by_state = weight.view((states, 0), (inputs, states)) + &carried * &self.a;
        (by_state, symmetric(weight.view((states, states), (inputs, inputs)) + carried * &self.b))
    }

    /// The best law among those that settle. `weight` has entries up to about 1, and gets `floor` on its diagonal.
    pub fn regulate(&self, weight: &Matrix, floor: f64) -> Option<Loop> {
        let weight = weight + Matrix::identity(weight.nrows(), weight.nrows()) * floor;
        let decaying = Self { a: self.without_conserved(&self.a), ..self.clone() };
        STARTS.into_iter().find_map(|start| self.improve(&weight, decaying.doubling(&weight, start).ok()?))
    }

    /// Policy iteration from `cost`. It mends the rounding of the doubling, and proves its result.
    fn improve(&self, weight: &Matrix, mut cost: Matrix) -> Option<Loop> {
        let mut last: Option<Loop> = None;
        for _ in 0..MOST_IMPROVEMENTS {
            let (by_state, by_input) = self.input_rows(weight, &cost);
            let gain = by_input.clone().cholesky()?.solve(&by_state);
            let gained = |last: &mut Loop| congruence(&by_input, &(&gain - &last.gain)).amax();
            if let Some(best) = last.take_if(|last| gained(last) <= 1e-14 * cost.amax().max(1.0)) {
                return Some(best);
            }
            cost = last.insert(self.close(&gain)?).cost(weight);
        }
        None
    }

    /// The limit of the Riccati recursion from `start · I`, by the structure-preserving doubling algorithm. The error is
    /// the direction in which it grows.
    pub fn doubling(&self, weight: &Matrix, start: f64) -> Result<Matrix, Vector> {
        let identity = Matrix::identity(self.a.nrows(), self.a.nrows());
        let (by_state, by_input) = self.input_rows(weight, &(&identity * start));
        let factors = by_input.cholesky().ok_or_else(|| Vector::zeros(identity.nrows()))?;
        let gain = factors.solve(&by_state);
        let (mut power, mut reach) = (&self.a - &self.b * &gain, &self.b * factors.solve(&self.b.transpose()));
        let own = weight.view((0, 0), identity.shape()) + (cross(&self.a, &self.a) - &identity) * start;
        let mut added = symmetric(own - by_state.tr_mul(&gain));
        for _ in 0..MOST_DOUBLINGS + 2 {
            let coupling = Factors::new(&identity + &reach * &added);
            let Some((damped, spread)) = coupling.solve(&power).zip(coupling.solve(&reach)) else { break };
            let later = symmetric(power.transpose() * &added * &damped);
            if !is_finite(&later) || later.amax() > 1e30 {
                break;
            }
            reach += symmetric(&power * spread * power.transpose());
            (power, added) = (power * damped, added + later);
            if power.amax() < 1e-6 {
                return Ok(added + identity * start);
            }
        }
        Err(largest_column(&added))
    }
}

impl Loop {
    /// The form in `z` that `weight` is under this law.
    pub fn under_law(&self, weight: &Matrix) -> Matrix {
        congruence(weight, &self.spread())
    }

    /// `(z, v)` by `z`.
    pub fn spread(&self) -> Matrix {
        let (inputs, states) = self.gain.shape();
        let mut spread = Matrix::identity(states + inputs, states);
        spread.rows_mut(states, inputs).copy_from(&-&self.gain);
        spread
    }

    /// The Hessian of the sum of `weight` over all samples, less what it is where the state settles.
    pub fn cost(&self, weight: &Matrix) -> Matrix {
        let form = self.under_law(weight);
        let Some(settled) = &self.settled else { return self.sum(&form) };
        let travelled = self.powers.iter().fold(self.passing(), |sum, power| power * &sum + sum);
        let mixed = cross(settled, &form) * travelled;
        self.sum(&form) + &mixed + mixed.transpose()
    }

    /// The sum over all samples of a form in the distance that the state has yet to go.
    pub fn sum(&self, form: &Matrix) -> Matrix {
        let first = if self.settled.is_some() { congruence(form, &self.passing()) } else { form.clone() };
        symmetric(self.powers.iter().fold(first, |sum, power| congruence(&sum, power) + sum))
    }

    /// Takes a state to the distance that it has yet to go.
    pub fn passing(&self) -> Matrix {
        let identity = Matrix::identity(self.gain.ncols(), self.gain.ncols());
        self.settled.as_ref().map_or(identity.clone(), |settled| identity - settled)
    }

    /// About the logarithm to the base 2 of the samples that the slowest mode takes to vanish.
    pub fn slowness(&self) -> usize {
        self.powers.len()
    }

    /// Orthonormal columns for the sums of states that stay as they are until long after all others have settled.
    pub fn lasting_sums(&self) -> Matrix {
        let late = &self.powers[self.powers.len().saturating_sub(7)];
        let lasting = self.settled.as_ref().map_or(late.clone(), |settled| late + settled).transpose();
        left_null_space(&left_null_space(&lasting, 0.1 / lasting.amax().max(1.0)), 0.5)
    }

    pub fn slowest_mode(&self) -> Vector {
        largest_column(&self.powers[self.powers.len() - 1])
    }
}

/// Scaled to a largest entry of 1.
fn largest_column(matrix: &Matrix) -> Vector {
    let (row, column) = matrix.iamax_full();
    matrix.column(column) / matrix[(row, column)]
}
