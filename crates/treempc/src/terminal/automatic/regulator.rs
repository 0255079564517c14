//! The terminal law and the curvature of the cost-to-go at one steady state.
//!
//! They solve the linear-quadratic problem with the Hessian of the Lagrangian, in the deviations `z` of the link and `v`
//! of the inputs. An input that a bound holds is left out. Any other limit that holds the steady state is a stiff spring.

use super::equations::{Equations, Expansion, Units};
use super::fault::Fault;
use super::modes;
use super::riccati::{Loop, Plant};
use super::sample::{Reduced, Sample};
use super::steady::{Contact, Steady};
use crate::algebra::inverse;
use crate::dynamics::Tableau;
use crate::problem::{Integrator, Problem};
use crate::terminal::linear::{Matrix, Vector, congruence, eigen, from_unit_ball, is_finite};

/// A spring is this many times as stiff as the cost and the multipliers are large.
const SPRING: f64 = 1e3;
/// In sizes, a steady state this near a limit lies on it.
const TOUCHING: f64 = 1e-6;
/// The share of the largest weight that settles what the cost is indifferent to.
const FLOOR: f64 = 1e-11;
/// The share of it that every entry has in the level, so that a level bounds them all.
const LEAST_LEVEL_WEIGHT: f64 = 1e-4;

#[derive(Clone)]
pub(super) struct Regulator {
    /// Those that it was made for.
    pub contacts: Vec<Contact>,
    pub plant: Plant,
    /// Of the sample's cost in `(z, v)`, and of the same in the model of the tail.
    weight: Matrix,
    tail_weight: Matrix,
    /// A weight that is positive where that is not zero.
    magnitude: Matrix,
    /// Each side's margin by `(z, v)`.
    margin_slopes: Matrix,
    pub spring: f64,
    pub response: Matrix,
    pub response_inverse: Matrix,
    pub algebraic_inverse: Matrix,
    /// The mode that nothing brings to rest, because the cost does not see it.
    pub indifferent: Option<Vector>,
    pub law: Law,
}

/// A law `v = −gain · z`, and what follows from it.
#[derive(Clone, Default)]
pub(super) struct Law {
    pub gain: Matrix,
    /// For a held input, the row that it would have in the gain if it were let go. Else its row there.
    pub release: Matrix,
    /// The Hessians of the cost-to-go: under the law, in the model of the tail, and by `v` before a sample.
    pub cost: Matrix,
    pub tail_cost: Matrix,
    pub input_curvature: Matrix,
    /// The *level* is `zᵀ level z`. Under the linearized law it falls by `zᵀ fall z` in a sample.
    pub level: Matrix,
    pub fall: Matrix,
    /// About the samples in which the level falls by a factor of e.
    pub slowness: f64,
    /// Takes the unit ball to the states of level 1, with the conserved quantities at rest.
    pub basis: Matrix,
    /// Takes `z` to the `(z, v)` at which it settles, if that may be elsewhere and costs no more there.
    pub settling: Option<Matrix>,
    /// For each side and then each remembered input, how far a level of 1 can move what must stay in its room.
    reaches: Vec<f64>,
}

/// Levels, to first order.
#[derive(Clone, Default)]
pub(super) struct Room {
    /// Up to this, each limit stays as it is at rest: free, holding or broken.
    pub admissible: f64,
    /// The sides that the steady state lies on or past, and that the law does not keep from every state nearby.
    pub touched: Vec<usize>,
    /// As `admissible`, for the others alone.
    pub clear: f64,
}

impl Regulator {
    pub fn new(
        problem: &Problem,
        equations: &mut Equations,
        steady: &Steady,
        numbers: &[f64],
        here: &Expansion,
    ) -> Result<Self, Fault> {
        let units = &equations.units.clone();
        if Units::cost_looks_ahead(problem)
            && units.algebraics.clone().any(|k| here.slopes[(units.cost_row(), k)].abs() > 1e-8)
        {
            return Err(Fault::CostLooksAhead);
        }
        let model = &mut Reduced::new(equations, &steady.point, numbers, here).ok_or(Fault::NotSmooth)?;
        let mut regulator = Self::linearize(problem, model, steady).ok_or(Fault::NotSmooth)?;
        let Self { plant, weight, .. } = &regulator;
        let sums = plant.conserved.rows(0, units.states).into_owned();
        modes::check_conserved(model, &sums, problem.integrator == Integrator::Discrete)?;

        let largest = regulator.largest_weight();
        let mut free = (plant.clone(), weight / largest);
        for input in (0..units.inputs.len()).filter(|&input| regulator.holding(units, input).is_some()) {
            let place = units.link_len() + input;
            free.0.b.column_mut(input).fill(0.0);
            free.1.row_mut(place).fill(0.0);
            free.1.column_mut(place).fill(0.0);
            free.1[(place, place)] = 1.0;
        }
        let (plant, weight) = &free;
        let mut best = plant.regulate(weight, FLOOR).ok_or_else(|| modes::explain(plant))?;
        let slope = regulator.slope(units, steady, here) / largest;
        regulator.indifferent = modes::indifferent(plant, weight, FLOOR, &best, &slope)?;
        modes::check_detectable(plant, &(&regulator.magnitude / largest))?;
        // Where many steady states are as good, the law takes any of them, as if it conserved its place among them.
        if regulator
            .indifferent
            .as_ref()
            .is_some_and(|mode| ((&plant.a - &plant.b * &best.gain) * mode - mode).amax() < 1e-2)
        {
            let relaxed = Plant { conserved: best.lasting_sums(), ..regulator.plant.clone() };
            if let Some(closed) = relaxed.close(&best.gain) {
                (regulator.plant, best) = (relaxed, closed);
            }
        }
        regulator.law = regulator.law_of(units, steady, &best, None);
        Ok(regulator)
    }

    /// All but the law.
    fn linearize(problem: &Problem, model: &mut Reduced<'_>, steady: &Steady) -> Option<Self> {
        let units = &model.equations.units.clone();
        let (states, link, inputs, contacts) =
            (units.states, units.link_len(), units.inputs.len(), steady.contacts(units));
        let sample = Sample::new(&model.balances(), &Tableau::of(problem.integrator))?;
        let response_inverse = inverse(sample.response.clone())?;
        // The states and inputs at the start of the sample, and at its end, by `(z, v)`.
        let start = Matrix::identity(link + inputs, link + inputs).remove_rows(states, link - states);
        let mut end = start.clone();
        end.rows_mut(0, states).copy_from(&(&sample.next * &start));

        let sides = |at_end: bool| {
            let rows = (0..units.sides.len()).filter(move |&side| units.sides[side].is_at_end == at_end);
            rows.map(|side| units.margin_row(side)).map(|row| (row, steady.weights[row]))
        };
        let mut common = congruence(&model.curvature(sides(false).chain([(units.cost_row(), 1.0)])), &start);
        common += congruence(&model.curvature(sides(true)), &end);
        for (k, &input) in units.remembered.iter().enumerate() {
            let penalty =
                problem.inputs[input].move_penalty * units.sizes[units.inputs.start + input].powi(2) / units.cost;
            let moved =
                Vector::from_fn(link + inputs, |at, _| f64::from(at == link + input) - f64::from(at == states + k));
            common.ger(2.0 * penalty, &moved, &moved, 1.0);
        }
        let balance_weights = Vector::from_column_slice(&steady.weights[..states]);
        let mut weight =
            &common + congruence(&sample.curvature(model, &response_inverse.tr_mul(&balance_weights)), &start);
        let mut tail_weight =
            common + congruence(&model.curvature(balance_weights.iter().copied().enumerate()), &start);

        let margins = model.slopes.rows(units.margin_row(0), units.sides.len());
        let [at_start, at_end] = [&start, &end].map(|at| margins * at);
        let margin_slopes = at_start
            .map_with_location(|side, k, slope| if units.sides[side].is_at_end { at_end[(side, k)] } else { slope });
        let largest_pull = (0..units.sides.len()).map(|side| steady.pull(units, side).abs()).fold(0.0, f64::max);
        let mut spectrum = eigen(&weight);
        spectrum.eigenvalues.apply(|value| *value = value.abs());
        let (mut magnitude, spring) = (spectrum.recompose(), SPRING * (weight.amax() + largest_pull).max(1e-6));
        for side in
            (0..contacts.len()).filter(|&k| contacts[k] == Contact::Held && units.input_of(&units.sides[k]).is_none())
        {
            let slope = margin_slopes.row(side).transpose();
            [&mut weight, &mut tail_weight].into_iter().for_each(|form| form.ger(spring, &slope, &slope, 1.0));
            magnitude.ger(spring / SPRING, &slope, &slope, 1.0);
        }

        let mut next = end.rows(0, states).into_owned().resize_vertically(link, 0.0);
        units.remembered.iter().enumerate().for_each(|(k, input)| next[(states + k, link + input)] = 1.0);
        let is_movable = |input: usize| problem.inputs[input].limits.min < problem.inputs[input].limits.max;
        let conserved = modes::conserved(&model.balances(), is_movable).resize_vertically(link, 0.0);
        let plant = Plant { a: next.columns(0, link).into(), b: next.columns(link, inputs).into(), conserved };
        (is_finite(&weight) && is_finite(&tail_weight) && is_finite(&magnitude)).then(|| Self {
            contacts,
            plant,
            weight,
            tail_weight,
            magnitude,
            margin_slopes,
            spring,
            response: sample.response,
            response_inverse,
            algebraic_inverse: model.algebraic_inverse.clone(),
            indifferent: None,
            law: Law::default(),
        })
    }

    /// A linear cost has no curvature, and then any size will do.
    fn largest_weight(&self) -> f64 {
        Some(self.magnitude.amax()).filter(|&largest| largest > 1e-12).unwrap_or(1.0)
    }

    /// The side that holds this input at its bound.
    pub fn holding(&self, units: &Units, input: usize) -> Option<usize> {
        (0..units.sides.len())
            .find(|&k| self.contacts[k] == Contact::Held && units.input_of(&units.sides[k]) == Some(input))
    }

    /// `level` replaces the one that the loop would get.
    pub fn law_of(&self, units: &Units, steady: &Steady, closed: &Loop, level: Option<&Matrix>) -> Law {
        let (link, cost) = (units.link_len(), closed.cost(&self.weight));
        let (by_state, mut input_curvature) = self.plant.input_rows(&self.weight, &cost);
        // How the slope of the cost by each input changes with the state, under the law.
        let (pulls, mut release) = (by_state - &input_curvature * &closed.gain, closed.gain.clone());
        for input in 0..units.inputs.len() {
            let holding = self.holding(units, input);
            // Where the cost is linear in an input, it leaves its bound by no more than its size.
            let least = holding.map_or(FLOOR * self.largest_weight(), |side| steady.pull(units, side).abs().max(FLOOR));
            input_curvature[(input, input)] = input_curvature[(input, input)].max(least);
            holding.inspect(|_| release.set_row(input, &(pulls.row(input) / input_curvature[(input, input)])));
        }

        // Summing twice makes the level fall at one pace in every direction, even where the cost is blind for a while.
        let least = Matrix::identity(link, link) * (LEAST_LEVEL_WEIGHT * self.largest_weight());
        let own_fall = closed.sum(&(closed.under_law(&self.magnitude) + least));
        let (level, fall) = match level {
            None => (closed.sum(&own_fall), own_fall),
            Some(form) => {
                let level = congruence(form, &closed.passing());
                let fall = &level - congruence(&level, &(&self.plant.a - &self.plant.b * &closed.gain));
                (level, fall)
            }
        };
        let conserved = &self.plant.conserved * self.plant.conserved.transpose();
        let across = self.plant.without_conserved(&Matrix::identity(link, link));
        let basis = from_unit_ball(&(congruence(&level, &across) + conserved * level.amax()));
        let basis = across * basis.unwrap_or_else(|| Matrix::zeros(link, link));

        let margins = &self.margin_slopes * closed.spread() * &basis;
        let of_side = |side: usize| match (self.contacts[side], units.input_of(&units.sides[side])) {
            (Contact::Held, _) if units.sides[side].is_equality => 0.0,
            (Contact::Held, Some(input)) => (pulls.row(input) * &basis).norm(),
            (Contact::Held, None) => self.spring * margins.row(side).norm(),
            _ => margins.row(side).norm(),
        };
        let of_move =
            |(k, &input): (usize, &usize)| (closed.gain.row(input) * &basis + basis.row(units.states + k)).norm();
        let reaches =
            (0..units.sides.len()).map(of_side).chain(units.remembered.iter().enumerate().map(of_move)).collect();
        let tail_cost = if self.tail_weight == self.weight { cost.clone() } else { closed.cost(&self.tail_weight) };
        let is_free = |settling: &Matrix| congruence(&self.magnitude, settling).amax() < 1e-6 * self.largest_weight();
        let settling = closed.settled.as_ref().map(|settled| closed.spread() * settled).filter(is_free);
        let slowness = level.trace() / fall.trace();
        Law {
            gain: closed.gain.clone(),
            release,
            cost,
            tail_cost,
            input_curvature,
            level,
            fall,
            slowness,
            basis,
            settling,
            reaches,
        }
    }

    /// Of the cost-to-go at `steady`, which may have moved a little from the one that this was made for.
    pub fn slope(&self, units: &Units, steady: &Steady, here: &Expansion) -> Vector {
        let (states, algebraics) = (units.states, units.algebraics.len());
        // A leaf's own limits belong to the plan, so their pull is taken out again.
        let mut pulled = Vector::zeros(steady.point.len());
        for side in (0..units.sides.len()).filter(|&side| units.sides[side].is_at_end) {
            pulled.axpy(steady.pull(units, side), &here.slopes.row(units.margin_row(side)).transpose(), 1.0);
        }
        let through = self.algebraic_inverse.tr_mul(&pulled.rows(states, algebraics));
        let pulled = pulled.rows(0, states) - here.slopes.view((states, 0), (algebraics, states)).tr_mul(&through);
        let costate = self.response_inverse.tr_mul(&Vector::from_column_slice(&steady.weights[..states]));
        (costate + pulled).resize_vertically(units.link_len(), 0.0)
    }

    /// How far the limits let the law go from `steady`.
    pub fn room(&self, problem: &Problem, units: &Units, steady: &Steady, here: &Expansion) -> Room {
        let of_side = |side: usize| match (self.contacts[side], steady.pull(units, side)) {
            (Contact::Held, pull) => pull.min(units.sides[side].penalty - pull),
            _ => here.values[units.margin_row(side)].abs(),
        };
        let of_move =
            |&k: &usize| problem.inputs[k].max_move.unwrap_or(f64::INFINITY) / units.sizes[units.inputs.start + k];
        let rooms = (0..units.sides.len()).map(of_side).chain(units.remembered.iter().map(of_move));
        let levels: Vec<_> = rooms
            .zip(&self.law.reaches)
            .map(|(room, &reach)| if reach > 0.0 { (room / reach).powi(2) } else { f64::INFINITY })
            .collect();
        let is_touched = |&side: &usize| match self.contacts[side] {
            Contact::Free => of_side(side) < TOUCHING && self.law.reaches[side] > 0.0,
            _ => units.input_of(&units.sides[side]).is_none(),
        };
        let touched: Vec<_> = (0..units.sides.len()).filter(is_touched).collect();
        let clear = levels.iter().enumerate().filter(|(side, _)| !touched.contains(side)).map(|(_, &level)| level);
        Room {
            admissible: levels.iter().copied().fold(f64::INFINITY, f64::min),
            clear: clear.fold(f64::INFINITY, f64::min),
            touched,
        }
    }
}
