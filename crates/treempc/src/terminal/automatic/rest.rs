//! One realization's terminal ingredients.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::equations::{Expansion, Units};
use super::regulator::{Regulator, Room};
use super::steady::{Contact, Steady};
use crate::problem::Problem;
use crate::terminal::linear::{Matrix, Vector, lower_triangle};

/// In sizes, how far apart two steady states must be to deserve ingredients of their own.
const ELSEWHERE: f64 = 0.03;

/// A steady state, and the numbers that it is for.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Anchor {
    pub steady: Steady,
    pub numbers: Vec<f64>,
}

/// In units of the sizes, the terminal cost is `slopeᵀ z + ½ zᵀ curvature z`, for the link's deviation `z`.
#[derive(Clone)]
pub(super) struct Rest {
    pub steady: Steady,
    pub numbers: Vec<f64>,
    pub stage_cost: f64,
    pub slope: Vector,
    /// It may lag behind the steady state. The anchor is where it was made.
    pub regulator: Arc<Regulator>,
    pub anchor: Anchor,
    /// The share by which the terminal cost exceeds the cost-to-go, so that it falls by more than the stage cost.
    pub margin: f64,
    pub room: Room,
    /// The level up to which the plant is nearly linear.
    pub linear: f64,
    /// The level of the ellipsoid, where one is imposed.
    pub region: f64,
}

impl Rest {
    /// Its sampled levels are yet to be set.
    pub fn new(
        problem: &Problem,
        units: &Units,
        anchor: Anchor,
        here: &Expansion,
        regulator: Regulator,
        margin: f64,
    ) -> Self {
        let Anchor { steady, numbers } = anchor.clone();
        let mut rest = Self {
            steady: steady.clone(),
            numbers: numbers.clone(),
            stage_cost: 0.0,
            slope: Vector::zeros(0),
            regulator: Arc::new(regulator),
            anchor,
            margin,
            room: Room::default(),
            linear: 0.0,
            region: 0.0,
        };
        rest.move_to(problem, units, Anchor { steady, numbers }, here);
        rest
    }

    /// Keeps the regulator.
    pub fn move_to(&mut self, problem: &Problem, units: &Units, Anchor { steady, numbers }: Anchor, here: &Expansion) {
        self.stage_cost = here.values[units.cost_row()];
        self.slope = self.regulator.slope(units, &steady, here);
        self.room = self.regulator.room(problem, units, &steady, here);
        (self.steady, self.numbers) = (steady, numbers);
    }

    /// The link at the steady state.
    pub fn link(&self, units: &Units) -> Vector {
        Vector::from_iterator(units.link_len(), units.link().map(|place| self.steady.point[place]))
    }

    pub fn present(&self) -> Anchor {
        Anchor { steady: self.steady.clone(), numbers: self.numbers.clone() }
    }

    /// If the plant at this `link` will settle at a steady state that is as good but not this one, a guess of that.
    pub fn elsewhere(&self, units: &Units, link: impl Iterator<Item = f64> + Clone) -> Option<Steady> {
        let settling = self.regulator.law.settling.as_ref()?;
        let distance = || {
            units.link().zip(link.clone()).map(|(place, value)| value / units.sizes[place] - self.steady.point[place])
        };
        let rows = (0..units.states).chain(units.link_len()..settling.nrows());
        let shifts = rows.map(|row| settling.row(row).iter().zip(distance()).map(|(a, b)| a * b).sum::<f64>());
        let mut steady = shifts.clone().any(|shift| shift.abs() > ELSEWHERE).then(|| self.steady.clone())?;
        (0..units.states)
            .chain(units.inputs.clone())
            .zip(shifts)
            .for_each(|(place, shift)| steady.point[place] += shift);
        Some(steady)
    }

    pub fn lags(&self) -> bool {
        self.steady != self.anchor.steady || self.numbers != self.anchor.numbers
    }

    pub fn curvature(&self) -> Matrix {
        let law = &self.regulator.law;
        &law.cost + &law.level * (self.margin / law.slowness)
    }

    /// The level at which the ellipsoid first reaches a size in some entry.
    pub fn unit_level(&self) -> f64 {
        1.0 / self.regulator.law.basis.row_iter().map(|row| row.norm_squared()).fold(1e-12, f64::max)
    }

    pub fn in_user_units(&self, units: &Units) -> Target {
        let (link, inputs) = (units.link_len(), units.inputs.len());
        let mut target = Target {
            centre: vec![0.0; link],
            input: vec![0.0; inputs],
            rest_cost: 0.0,
            slope: Vector::zeros(link),
            cost: Matrix::zeros(link, link),
            shape: Matrix::zeros(link, link),
            gain: Matrix::zeros(inputs, link),
            input_curvatures: Vector::zeros(inputs),
            is_on_limit: false,
        };
        self.write_in_user_units(units, &mut target);
        target
    }

    pub fn write_in_user_units(&self, units: &Units, target: &mut Target) {
        let (law, point) = (&self.regulator.law, &self.steady.point);
        let level = self.region.min(self.room.clear).max(f64::MIN_POSITIVE.sqrt());
        let sized = |(k, place): (usize, usize)| (k, point[place], units.sizes[place]);
        let (link, inputs) = (units.link().enumerate().map(sized), units.inputs.clone().enumerate().map(sized));
        for (column, value, size) in link.clone() {
            (target.centre[column], target.slope[column]) = (value * size, self.slope[column] / size * units.cost);
            for (at, area) in link.clone().map(|(row, _, other)| ((row, column), other * size)) {
                let curvature = law.cost[at] + law.level[at] * (self.margin / law.slowness);
                (target.cost[at], target.shape[at]) =
                    (curvature / area * (0.5 * units.cost), law.level[at] / area / level);
            }
            for (row, _, input_size) in inputs.clone() {
                target.gain[(row, column)] = law.gain[(row, column)] * (input_size * size.recip());
            }
        }
        for (k, value, size) in inputs {
            target.input[k] = value * size;
            target.input_curvatures[k] = law.input_curvature[(k, k)] / (size * size) * units.cost;
        }
        target.rest_cost = self.stage_cost * units.cost;
        target.is_on_limit = self.regulator.contacts.iter().any(|&contact| contact != Contact::Free);
    }
}

/// In the user's units. With `e` the link less `centre`, the terminal cost is `slopeᵀ e + eᵀ cost e`, the law is
/// `input − gain · e`, and the ellipsoid is `eᵀ shape e ≤ 1`.
#[derive(Clone)]
pub(crate) struct Target {
    pub centre: Vec<f64>,
    pub input: Vec<f64>,
    /// The stage cost there.
    pub rest_cost: f64,
    pub slope: Vector,
    pub cost: Matrix,
    pub shape: Matrix,
    pub gain: Matrix,
    /// The second derivatives of the cost-to-go by each input.
    pub input_curvatures: Vector,
    /// Whether the equilibrium presses against a limit.
    pub is_on_limit: bool,
}

impl Target {
    /// As the solver takes them.
    pub fn fields(&self) -> impl Iterator<Item = f64> {
        self.centre
            .iter()
            .chain(&self.slope)
            .copied()
            .chain(lower_triangle(&self.cost))
            .chain(lower_triangle(&self.shape))
    }
}
