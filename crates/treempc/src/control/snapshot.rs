//! All that a controller remembers, as plain data.

use serde::{Deserialize, Serialize};

use super::targets::Forecast;
use super::{Controller, HorizonReason, ParameterRange};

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
    estimates: [Vec<ParameterRange>; 2],
    plan: Option<StoredPlan>,
}

/// The solver's own numbers for each node. A plan of another layout is left out, which costs one cold start.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct StoredPlan {
    layout: u32,
    horizon: usize,
    position: usize,
    sample: usize,
    is_refuted: bool,
    nodes: Vec<Vec<f64>>,
}

/// To be raised when the meaning of a point's fields changes.
const LAYOUT: u32 = 1;

impl ControllerState {
    pub(super) fn without_plan(self) -> Self {
        Self { plan: None, ..self }
    }
}

impl Controller {
    pub(crate) fn state(&self) -> ControllerState {
        let plan = &self.plan;
        let store = |position| {
            let mut nodes = plan.points.rows(self.solver.space.tree.len_at(plan.horizon));
            // Fields that a node does not use may hold anything, and JSON has finite numbers only.
            nodes.iter_mut().flatten().filter(|value| !value.is_finite()).for_each(|value| *value = 0.0);
            StoredPlan {
                layout: LAYOUT,
                horizon: plan.horizon,
                position,
                sample: plan.sample,
                is_refuted: plan.is_refuted,
                nodes,
            }
        };
        ControllerState {
            sample: self.sample,
            horizon: self.horizon.0,
            horizon_reason: self.horizon.1,
            previous_state: self.previous_state.clone(),
            previous_input: self.previous_input.clone(),
            algebraic: self.algebraic.clone(),
            signals: self.targets.given.clone(),
            final_signals: self.targets.signals_at(self.targets.end()).to_vec(),
            estimates: self.estimates.clone(),
            plan: plan.position.map(store),
        }
    }

    /// `None`, with nothing changed, if the state is not that of a controller with these variables.
    pub(crate) fn restore(&mut self, state: ControllerState) -> Option<()> {
        let vectors = [
            (&state.previous_state, &self.previous_state),
            (&state.previous_input, &self.previous_input),
            (&state.algebraic, &self.algebraic),
        ];
        let parameters = self.given.estimated_names().len().saturating_sub(self.previous_state.len());
        let fits = vectors.iter().all(|(stored, own)| stored.len() == own.len())
            && state.signals.len() == self.targets.given.len()
            && state.final_signals.len() == state.signals.len()
            && state.signals.iter().flatten().all(|forecast| !forecast.values.is_empty())
            && state.estimates.iter().all(|values| [0, parameters].contains(&values.len()))
            && state.sample < usize::MAX / 2;
        fits.then_some(())?;

        self.reset();
        self.use_estimates(&state.estimates[1], true);
        self.use_estimates(&state.estimates[0], false);
        let horizon = state.horizon.clamp(1, self.problem.horizon.max);
        match state.horizon_reason {
            HorizonReason::Chosen => self.set_horizon(Some(horizon)).ok()?,
            reason if self.problem.horizon.adaptive => self.horizon = (horizon, reason),
            _ => {}
        }
        // With the last step's design in place, the next step sees the same change as it would have.
        self.targets.given =
            state.final_signals.iter().map(|&value| Some(Forecast { first: 0, values: vec![value] })).collect();
        self.targets.follow(0, self.horizon, &mut self.solver.space);
        (self.sample, self.targets.given, self.algebraic) = (state.sample, state.signals, state.algebraic);
        (self.previous_state, self.previous_input) = (state.previous_state, state.previous_input);
        state.plan.into_iter().for_each(|plan| self.restore_plan(plan));
        Some(())
    }

    fn restore_plan(&mut self, stored: StoredPlan) {
        let (space, plan) = (&self.solver.space, &mut self.plan);
        let fits = stored.layout == LAYOUT
            && (1..=self.problem.horizon.max).contains(&stored.horizon)
            && stored.nodes.len() == space.tree.len_at(stored.horizon)
            && stored.position < stored.nodes.len()
            && stored.nodes.iter().all(|fields| fields.len() == space.layout.point.len);
        if fits {
            for (node, fields) in stored.nodes.into_iter().enumerate() {
                plan.points.set_values(node, 0..fields.len(), fields);
            }
            (plan.horizon, plan.position) = (stored.horizon, Some(stored.position));
            (plan.sample, plan.is_refuted) = (stored.sample, stored.is_refuted);
        }
    }
}
