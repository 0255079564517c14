//! A safe input for a step whose solves failed.

use super::recovery::Failure;
use super::{Controller, Fallback};

impl Controller {
    pub(super) fn fallback(&self, state: &[f64], failure: &Failure) -> (Vec<f64>, Fallback) {
        let space = &self.solver.space;
        let planned =
            self.plan.inner_position(space).map(|node| self.plan.points.values(node, space.layout.point.input.clone()));
        let candidates = [
            (failure.least_violation.clone(), Fallback::LeastViolation),
            (planned.map(Iterator::collect), Fallback::LastPlan),
            (self.terminal_law(state), Fallback::TerminalLaw),
        ];
        let usable = |(input, source): (Option<Vec<f64>>, _)| {
            Some((input.filter(|input| input.iter().all(|u| u.is_finite()))?, source))
        };
        candidates.into_iter().find_map(usable).unwrap_or_else(|| (self.previous_input.clone(), Fallback::Hold))
    }

    /// That of the nominal realization, since a failed step does not know which one acts.
    fn terminal_law(&self, state: &[f64]) -> Option<Vec<f64>> {
        let nominal = self.targets.ingredients()?.first()?;
        let distance = || state.iter().zip(&nominal.equilibrium.state).map(|(state, centre)| state - centre);
        let feedback =
            |row| nominal.gain.row(row).iter().zip(distance()).map(|(gain, distance)| gain * distance).sum::<f64>();
        Some(nominal.equilibrium.input.iter().enumerate().map(|(row, input)| input - feedback(row)).collect())
    }

    /// Where the bounds and `max_move` conflict, the bounds win.
    pub(super) fn keep_within_limits(&self, values: &mut [f64]) {
        for ((value, input), previous) in values.iter_mut().zip(&self.problem.inputs).zip(&self.previous_input) {
            let most = input.max_move.unwrap_or(f64::INFINITY);
            *value = value.clamp(previous - most, previous + most).clamp(input.limits.min, input.limits.max);
        }
    }
}
