//! The optimal steady state with its multipliers, and Newton's method to follow it when the numbers change.

use serde::{Deserialize, Serialize};

use super::equations::{Equations, Expansion, Units};
use crate::algebra::Factors;
use crate::solver::Equilibrium;
use crate::terminal::linear::{Matrix, Vector};

const MOST_STEPS: usize = 16;
/// Of the residuals, relative to their terms.
const TOLERANCE: f64 = 1e-12;
/// On the diagonal, so that flat directions stay put and repeated equations share their multiplier.
const DAMPING: f64 = 1e-11;
/// The interior-point method ends this near a limit that binds.
const ON_LIMIT: f64 = 1e-6;
/// A margin or a multiplier this far below zero is not rounding.
const NEGATIVE: f64 = -1e-10;
/// A limit with a smaller multiplier touches the steady state, but does not hold it.
const WEAK: f64 = 1e-8;
/// In sizes. Past this, Newton's method may be on its way to another steady state.
const LONGEST_STEP: f64 = 1.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Contact {
    Free,
    Held,
    /// A soft limit that is cheaper to break.
    Broken,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Steady {
    pub point: Vec<f64>,
    /// In the Lagrangian, the factor of each row of an [`Expansion`], and then of each conserved sum.
    pub weights: Vec<f64>,
    /// For each side.
    contacts: Vec<Contact>,
}

/// What a steady state must satisfy.
#[derive(Clone, Copy)]
pub(super) struct Demands<'a> {
    pub numbers: &'a [f64],
    /// Of the states, and the values that they must have.
    pub sums: &'a Matrix,
    pub values: &'a [f64],
}

impl Steady {
    /// Finds the multipliers of an optimum, and polishes it.
    pub fn at(found: &Equilibrium, equations: &mut Equations, demands: Demands<'_>) -> Option<(Self, Expansion)> {
        let values = found.state.iter().chain(&found.algebraic).chain(&found.input);
        let point: Vec<_> = values.zip(&equations.units.sizes).map(|(value, size)| value / size).collect();
        let (here, units) = (equations.expand(&point, demands.numbers)?, &equations.units);
        let mut steady =
            Self { point, weights: vec![0.0; here.values.len() + demands.values.len()], contacts: Vec::new() };
        steady.weights[units.cost_row()] = 1.0;
        for (index, side) in units.sides.iter().enumerate() {
            steady.contacts.push(Contact::Free);
            match here.values[units.margin_row(index)] {
                margin if margin < -ON_LIMIT && side.penalty.is_finite() => steady.touch(units, index, Contact::Broken),
                margin if margin < ON_LIMIT || side.is_equality => steady.touch(units, index, Contact::Held),
                _ => {}
            }
        }
        // With a unit Hessian, the multipliers' step is their least-squares fit.
        let (system, size) = (System::new(&steady, units, &here, demands), steady.point.len());
        let fit = system.solve(Matrix::identity(size, size))?;
        system.rows.iter().enumerate().for_each(|(k, &row)| steady.weights[row] += fit[size + k]);
        steady.follow(equations, demands)
    }

    /// The nearby steady state that is stationary under these demands, if Newton's method gets there.
    pub fn follow(mut self, equations: &mut Equations, demands: Demands<'_>) -> Option<(Self, Expansion)> {
        for _ in 0..MOST_STEPS {
            let here = equations.expand(&self.point, demands.numbers)?;
            let system = System::new(&self, &equations.units, &here, demands);
            if system.is_solved {
                if self.revise_contacts(&equations.units, &here) {
                    continue;
                }
                return Some((self, here));
            }
            let step = system.solve(equations.curvature(&self.point, demands.numbers, &self.weights)?)?;
            let moved = step.rows(0, self.point.len()).into_owned();
            let (length, blocking) = self.room(&equations.units, &here, &moved);
            if length * moved.amax() > LONGEST_STEP {
                return None;
            }
            self.point.iter_mut().zip(&moved).for_each(|(entry, change)| *entry += length * change);
            system
                .rows
                .iter()
                .zip(step.iter().skip(moved.len()))
                .for_each(|(&row, by)| self.weights[row] += length * by);
            blocking.into_iter().for_each(|side| self.touch(&equations.units, side, Contact::Held));
        }
        None
    }

    pub fn fits(&self, units: &Units, sums: usize) -> bool {
        (self.point.len(), self.contacts.len(), self.weights.len())
            == (units.sizes.len(), units.sides.len(), units.margin_row(units.sides.len()) + sums)
    }

    /// A side's multiplier, which is not negative unless it is an equality.
    pub fn pull(&self, units: &Units, side: usize) -> f64 {
        -self.weights[units.margin_row(side)]
    }

    /// For each side. One that only touches counts as free.
    pub fn contacts(&self, units: &Units) -> Vec<Contact> {
        let is_weak = |side: usize| self.pull(units, side) < WEAK && !units.sides[side].is_equality;
        (0..units.sides.len()).map(|side| if is_weak(side) { Contact::Free } else { self.contacts[side] }).collect()
    }

    pub fn equilibrium(&self, units: &Units) -> Equilibrium {
        let [state, algebraic, input] = [0..units.states, units.algebraics.clone(), units.inputs.clone()]
            .map(|part| part.map(|k| self.point[k] * units.sizes[k]).collect());
        Equilibrium { state, algebraic, input }
    }

    fn touch(&mut self, units: &Units, side: usize, contact: Contact) {
        self.contacts[side] = contact;
        match contact {
            Contact::Free => self.weights[units.margin_row(side)] = 0.0,
            Contact::Broken => self.weights[units.margin_row(side)] = -units.sides[side].penalty,
            Contact::Held => {}
        }
    }

    /// The share of `step` that can be taken, and the side that is reached there.
    fn room(&self, units: &Units, here: &Expansion, step: &Vector) -> (f64, Option<usize>) {
        let changes = &here.slopes * step;
        let reached = |side: usize| {
            let sign = if self.contacts[side] == Contact::Broken { -1.0 } else { 1.0 };
            let [margin, change] = [&here.values, &changes].map(|rows| sign * rows[units.margin_row(side)]);
            (self.contacts[side] != Contact::Held && change < 0.0 && margin + change < NEGATIVE)
                .then(|| ((margin / -change).max(0.0), Some(side)))
        };
        (0..units.sides.len()).filter_map(reached).min_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or((1.0, None))
    }

    /// Changes the contact of the side that contradicts its own most. Tells whether there was one.
    fn revise_contacts(&mut self, units: &Units, here: &Expansion) -> bool {
        let fault = |side: usize| {
            let (margin, pull, limit) =
                (here.values[units.margin_row(side)], self.pull(units, side), units.sides[side]);
            match self.contacts[side] {
                Contact::Free => (margin, Contact::Held),
                Contact::Broken => (-margin, Contact::Held),
                Contact::Held if limit.is_equality => (0.0, Contact::Held),
                Contact::Held if pull > limit.penalty => (limit.penalty - pull, Contact::Broken),
                Contact::Held => (pull, Contact::Free),
            }
        };
        let worst = (0..units.sides.len()).map(|side| (fault(side), side)).min_by(|a, b| a.0.0.total_cmp(&b.0.0));
        let Some(((_, contact), side)) = worst.filter(|&((amount, _), _)| amount < NEGATIVE) else { return false };
        self.touch(units, side, contact);
        true
    }
}

/// The conditions of optimality with the present contacts.
struct System {
    /// The places among the weights of the equations that must hold.
    rows: Vec<usize>,
    slopes: Matrix,
    /// The Lagrangian's gradient, and then those equations.
    residual: Vector,
    is_solved: bool,
}

impl System {
    fn new(steady: &Steady, units: &Units, here: &Expansion, demands: Demands<'_>) -> Self {
        let (size, own) = (steady.point.len(), here.values.len());
        let slope = |row: usize, k: usize| match row.checked_sub(own) {
            None => here.slopes[(row, k)],
            Some(sum) if k < units.states => demands.sums[(k, sum)],
            Some(_) => 0.0,
        };
        let value = |row: usize| match row.checked_sub(own) {
            None => here.values[row],
            Some(sum) => (0..units.states).map(|k| slope(row, k) * steady.point[k]).sum::<f64>() - demands.values[sum],
        };
        let held = (0..units.sides.len()).filter(|&side| steady.contacts[side] == Contact::Held);
        let rows: Vec<_> = (0..units.cost_row())
            .chain(held.map(|side| units.margin_row(side)))
            .chain(own..steady.weights.len())
            .collect();
        let gradient = (0..size).map(|k| {
            let terms = steady.weights.iter().enumerate().map(|(row, weight)| weight * slope(row, k));
            terms.fold((0.0, 1.0 + steady.point[k].abs()), |(sum, scale), term| (sum + term, scale + term.abs()))
        });
        let scale = |row| (0..size).map(|k| slope(row, k).abs() * (1.0 + steady.point[k].abs())).sum::<f64>();
        let residuals: Vec<(f64, f64)> = gradient.chain(rows.iter().map(|&row| (value(row), scale(row)))).collect();
        Self {
            slopes: Matrix::from_fn(rows.len(), size, |i, k| slope(rows[i], k)),
            residual: Vector::from_fn(residuals.len(), |k, _| residuals[k].0),
            is_solved: residuals.iter().all(|(residual, scale)| residual.abs() <= TOLERANCE * scale),
            rows,
        }
    }

    /// The changes of the point and of the rows' weights.
    fn solve(&self, curvature: Matrix) -> Option<Vector> {
        let (size, rows) = (curvature.nrows(), self.rows.len());
        let mut matrix = curvature.resize(size + rows, size + rows, 0.0);
        matrix.view_mut((size, 0), (rows, size)).copy_from(&self.slopes);
        matrix.view_mut((0, size), (size, rows)).tr_copy_from(&self.slopes);
        (0..size).for_each(|k| matrix[(k, k)] += DAMPING);
        // An equation is damped in its own scale, since a slow state's balance is small.
        (0..rows).for_each(|k| {
            matrix[(size + k, size + k)] -= DAMPING * self.slopes.row(k).norm_squared().clamp(1e-12, 1.0)
        });
        Factors::new(matrix).solve(&-&self.residual).filter(|step| step.iter().all(|entry| entry.is_finite()))
    }
}
