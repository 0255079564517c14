//! What the trials ask of a law, as the measures that the search of a large plant climbs.

use super::equations::{Side, Subject, Units};
use super::rest::Rest;
use super::trials::Demand;
use crate::problem::Problem;
use crate::terminal::linear::{Matrix, Vector};
use crate::terminal::measure::{Limit, Measure, Ratio};
use crate::terminal::terrain::Terrain;

pub(super) struct Goals<'a> {
    pub units: &'a Units,
    pub rest: &'a Rest,
    pub has_own_cost: bool,
}

impl Goals<'_> {
    /// The parts of [`super::trials::Trials::shortfalls`] that are in doubt.
    pub fn measures(&self, problem: &Problem, demand: Demand) -> Vec<Measure> {
        let (law, mut measures) = (&self.rest.regulator.law, Vec::new());
        if demand != Demand::DecreaseInside {
            let (start, end, unit) = (Some(-&law.level), Some(law.level.clone()), Some(law.fall.clone()));
            measures.push(self.in_user_units(Ratio { constant: 0.5, start, end, unit, ..Ratio::default() }));
            measures.extend(self.limits(problem));
        }
        measures.extend((demand != Demand::Invariance).then(|| self.in_user_units(self.excess(problem))));
        measures
    }

    fn excess(&self, problem: &Problem) -> Ratio {
        let (units, law, link) = (self.units, &self.rest.regulator.law, self.units.link_len());
        let mut moves = Matrix::zeros(link, link);
        for (k, &input) in units.remembered.iter().enumerate() {
            let mut moved = law.gain.row(input).transpose();
            moved[units.states + k] += 1.0;
            let weight = problem.inputs[input].move_penalty * units.sizes[units.inputs.start + input].powi(2);
            moves.ger(weight / units.cost, &moved, &moved, 1.0);
        }
        let common = Ratio { stage_cost: 1.0 / units.cost, unit: Some(&law.fall / law.slowness), ..Ratio::default() };
        if self.has_own_cost {
            return Ratio { start: Some(moves), terminal_cost: 1.0 / units.cost, ..common };
        }
        let half = self.rest.curvature() * 0.5;
        Ratio { start: Some(moves - &half), end: Some(half), slope: Some(self.rest.slope.clone()), ..common }
    }

    /// Those that the equilibrium does not touch. The law is linear, so the room of its inputs is known exactly.
    pub fn limits(&self, problem: &Problem) -> Option<Measure> {
        let limit = |(index, side): (usize, &Side)| {
            let row = match side.subject {
                Subject::Variable(place) => Some(place).filter(|&place| place < self.units.inputs.start)?,
                Subject::Constraint(k) => self.units.algebraics.end + k,
            };
            let limit = Limit { row, bound: side.bound(problem), is_upper: side.is_upper, size: side.size };
            (!self.rest.room.touched.contains(&index)).then_some(limit)
        };
        let limits: Vec<_> = self.units.sides.iter().enumerate().filter_map(limit).collect();
        (!limits.is_empty()).then_some(Measure::Limits(limits))
    }

    /// `ratio` is for a link in sizes.
    pub fn in_user_units(&self, mut ratio: Ratio) -> Measure {
        let sizes = self.sizes();
        let areas = &sizes * sizes.transpose();
        for form in [&mut ratio.start, &mut ratio.end, &mut ratio.unit].into_iter().flatten() {
            form.component_div_assign(&areas);
        }
        ratio.slope.iter_mut().for_each(|slope| slope.component_div_assign(&sizes));
        ratio.goal.iter_mut().for_each(|goal| goal.component_mul_assign(&sizes));
        ratio.into()
    }

    pub fn terrain(&self, acting: usize, measures: Vec<Measure>) -> Terrain {
        let (units, law, sizes) = (self.units, &self.rest.regulator.law, self.sizes());
        Terrain {
            centre: self.rest.steady.equilibrium(units),
            acting,
            basis: law.basis.map_with_location(|row, _, entry| entry * sizes[row]),
            gain: law.gain.map_with_location(|row, k, entry| entry * units.sizes[units.inputs.start + row] / sizes[k]),
            remembered: units.remembered.clone(),
            measures,
        }
    }

    fn sizes(&self) -> Vector {
        Vector::from_iterator(self.units.link_len(), self.units.link().map(|place| self.units.sizes[place]))
    }
}
