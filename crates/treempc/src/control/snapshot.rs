//! All that a controller remembers, as plain data.

use serde::{Deserialize, Serialize};

use super::ending::StoredEnding;
use super::selection::Members;
use super::signals::Forecast;
use super::warm_start::StoredPlan;
use super::{Controller, HorizonReason, ParameterRange, Reach};

/// Stored snapshots have these fields. One that is added needs a default.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct ControllerState {
    sample: usize,
    horizon: usize,
    horizon_reason: HorizonReason,
    previous_state: Vec<f64>,
    previous_input: Vec<f64>,
    algebraic: Vec<f64>,
    signals: Vec<Option<Forecast>>,
    /// Those that the last step saw at the end of its horizon, which its terminal ingredients were for.
    final_signals: Vec<f64>,
    /// Those of the solves, and those of the terminal design.
    estimates: [Vec<ParameterRange>; 2],
    plan: Option<StoredPlan>,
    /// Only under the automatic design.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    ending: Option<StoredEnding>,
    /// Only with critical scenarios.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    selection: Option<Members>,
}

impl ControllerState {
    pub(super) fn without_plan(self) -> Self {
        Self { plan: None, ending: None, selection: None, ..self }
    }
}

impl Controller {
    pub(crate) fn state(&self) -> ControllerState {
        ControllerState {
            sample: self.past.samples,
            horizon: self.horizon.planned.horizon,
            horizon_reason: self.horizon.planned.reason,
            previous_state: self.past.state.clone(),
            previous_input: self.past.input.clone(),
            algebraic: self.predictor.algebraic.clone(),
            signals: self.signals.given.clone(),
            final_signals: self.signals.at(self.horizon.longest()).to_vec(),
            estimates: [self.estimates.solved.clone(), self.estimates.designed.clone()],
            plan: self.warm.store(&self.solver),
            ending: self.ending.store(),
            selection: self.selector.as_ref().map(|selector| selector.members().clone()),
        }
    }

    /// `None`, with nothing changed, if the state is not that of a controller with these variables.
    pub(crate) fn restore(&mut self, state: ControllerState) -> Option<()> {
        let vectors = [
            (&state.previous_state, &self.past.state),
            (&state.previous_input, &self.past.input),
            (&state.algebraic, &self.predictor.algebraic),
        ];
        let parameters = self.problem().estimated_names().len().saturating_sub(self.past.state.len());
        let fits = vectors.iter().all(|(stored, own)| stored.len() == own.len())
            && state.signals.len() == self.signals.given.len()
            && state.final_signals.len() == state.signals.len()
            && state.signals.iter().flatten().all(|forecast| !forecast.values.is_empty())
            && state.estimates.iter().all(|values| [0, parameters].contains(&values.len()))
            && state.sample < usize::MAX / 2;
        fits.then_some(())?;

        self.reset();
        self.select(state.selection);
        self.use_estimates(&state.estimates[1], true);
        self.use_estimates(&state.estimates[0], false);
        let (problem, is_chosen) = (self.problem(), state.horizon_reason == HorizonReason::Chosen);
        let shortest = if problem.has_automatic_design() && !is_chosen { problem.shortest_horizon() } else { 1 };
        let horizon = state.horizon.clamp(shortest, problem.horizon.max);
        match state.horizon_reason {
            HorizonReason::Chosen => self.set_horizon(Some(horizon)).ok()?,
            reason if self.problem().horizon.adaptive => self.horizon.planned = Reach { horizon, reason },
            _ => {}
        }
        // With the last step's design in place, the next step sees the same change as it would have.
        self.signals.given =
            state.final_signals.iter().map(|&value| Some(Forecast { first: 0, values: vec![value] })).collect();
        self.follow_signals(0);
        self.restart_ending();
        state.ending.into_iter().for_each(|stored| self.ending.restore(stored));
        (self.past.samples, self.signals.given, self.predictor.algebraic) =
            (state.sample, state.signals, state.algebraic);
        (self.past.state, self.past.input) = (state.previous_state, state.previous_input);
        state.plan.into_iter().for_each(|plan| self.warm.restore(&self.solver, plan));
        Some(())
    }
}
