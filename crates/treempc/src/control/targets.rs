//! Keeps the solver's signals and terminal ingredients up with the time.

use std::sync::Arc;

use nalgebra::DMatrix;
use serde::{Deserialize, Serialize};

use super::HorizonReason;
use crate::kernel::Backend;
use crate::problem::Problem;
use crate::solver::Workspace;
use crate::terminal::{DesignError, Designer, Ingredients};

/// So many changes of a schedule are designed for at set-up, so that no control step pays for them.
const DESIGNED_AHEAD: usize = 8;

pub(super) struct Targets {
    designer: Option<Designer>,
    /// For the signals at the depth `end`.
    design: Option<Result<Arc<[Ingredients]>, DesignError>>,
    /// The longest horizon, or the one chosen by hand.
    end: usize,
    /// For each signal, what the caller gave in place of its schedule.
    pub given: Vec<Option<Forecast>>,
    /// The signals that the solver has, depth after depth.
    signals: Vec<f64>,
    /// Whether the solver must be given them again, even if they have not changed.
    is_stale: bool,
}

/// A value for each sample from `first` on; the last one holds.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Forecast {
    pub first: usize,
    pub values: Vec<f64>,
}

impl Targets {
    pub fn new(space: &mut Workspace, backend: Backend) -> Result<Self, DesignError> {
        let problem = space.problem.clone();
        let signals = vec![f64::NAN; problem.signals.len() * (problem.horizon.max + 1)];
        let mut targets = Self {
            designer: Designer::new(&problem, backend),
            design: None,
            signals,
            end: problem.horizon.max,
            given: vec![None; problem.signals.len()],
            is_stale: false,
        };
        targets.read_signals(&problem, 0);
        targets.apply(space);
        if let Some(Err(error)) = targets.design {
            return Err(error);
        }
        targets.design_ahead(&problem);
        Ok(targets)
    }

    fn design_ahead(&mut self, problem: &Problem) {
        let Some(designer) = &mut self.designer else { return };
        let mut samples = Vec::new();
        for signal in &problem.signals {
            let lead = if signal.preview { problem.horizon.max } else { 0 };
            let due = signal.schedule.iter().map(|(time, _)| (time / problem.sample_time - 1e-6).ceil() as usize);
            samples.extend(due.filter(|&sample| sample > lead).take(DESIGNED_AHEAD).map(|sample| sample - lead));
        }
        samples.sort_unstable();
        for &sample in samples.iter().take(DESIGNED_AHEAD) {
            // A failure is cached too, and reported by the steps that it concerns.
            designer.ingredients(&foreseen(problem, &self.given, sample, problem.horizon.max).collect::<Vec<_>>()).ok();
        }
    }

    pub fn ingredients(&self) -> Option<&Arc<[Ingredients]>> {
        self.design.as_ref()?.as_ref().ok()
    }

    pub fn signals_at(&self, depth: usize) -> &[f64] {
        &self.signals[depth * self.given.len()..][..self.given.len()]
    }

    pub fn present(&self, problem: &Problem, sample: usize) -> Vec<f64> {
        foreseen(problem, &self.given, sample, 0).collect()
    }

    pub fn end(&self) -> usize {
        self.end
    }

    pub fn set_end(&mut self, end: usize) {
        self.is_stale |= std::mem::replace(&mut self.end, end) != end;
    }

    /// After the solver's numbers changed. With `problem`, the ingredients are designed anew for it.
    pub fn refresh(&mut self, problem: Option<Arc<Problem>>, backend: Backend) {
        self.is_stale = true;
        if let Some((designer, problem)) = self.designer.as_mut().zip(problem) {
            designer.adopt(problem, backend);
        }
    }

    /// What the user must know if the present signals allow no design.
    pub fn complaint(&self) -> Option<String> {
        let error = self.design.as_ref()?.as_ref().err()?;
        Some(format!("this step has no terminal ingredients, and so the longest horizon: {error}"))
    }

    /// Moves on to `sample`, and gives the horizon to use in place of the `planned` one.
    pub fn follow(
        &mut self,
        sample: usize,
        planned: (usize, HorizonReason),
        space: &mut Workspace,
    ) -> (usize, HorizonReason) {
        let problem = space.problem.clone();
        let has_changed = self.read_signals(&problem, sample) | std::mem::take(&mut self.is_stale);
        let (has_moved, limits) = (has_changed && self.apply(space), problem.horizon);
        // The ingredients are those of the last signals, so the horizon must reach past every change.
        let last_change = (1..=limits.max).rev().find(|&depth| self.signals_at(depth) != self.signals_at(depth - 1));
        match last_change.map(|depth| limits.max.min(depth + limits.min)) {
            _ if !limits.adaptive || planned.1 == HorizonReason::Chosen => planned,
            _ if self.ingredients().is_none() => (limits.max, HorizonReason::NoDesign),
            _ if has_moved => (limits.max, HorizonReason::EquilibriaMoved),
            Some(needed) if needed > planned.0 => (needed, HorizonReason::ChangeAhead),
            _ => planned,
        }
    }

    /// Tells whether any changed.
    fn read_signals(&mut self, problem: &Problem, sample: usize) -> bool {
        let values = (0..=problem.horizon.max).flat_map(|depth| foreseen(problem, &self.given, sample, depth));
        self.signals
            .iter_mut()
            .zip(values)
            .fold(false, |changed, (old, new)| changed | (std::mem::replace(old, new) != new))
    }

    /// Hands the signals to the solver. Tells whether they moved the terminal ingredients.
    fn apply(&mut self, space: &mut Workspace) -> bool {
        space.set_signals(|signal, depth| self.signals_at(depth)[signal]);
        let Some(designer) = &mut self.designer else { return false };
        let design = designer.ingredients(&self.signals[self.end * self.given.len()..][..self.given.len()]);
        match (&design, self.ingredients()) {
            (Ok(new), Some(old)) if Arc::ptr_eq(new, old) => return false,
            (Ok(new), _) => space.set_terminal(|realization| {
                let Ingredients { equilibrium, cost, shape, .. } = &new[realization];
                equilibrium.state.iter().copied().chain(lower_triangle(cost)).chain(lower_triangle(shape))
            }),
            (Err(_), _) => space.set_terminal(|_| std::iter::repeat(0.0)),
        }
        self.design = Some(design);
        true
    }
}

/// What the controller at `sample` takes the signals to be `depth` samples later.
fn foreseen(problem: &Problem, given: &[Option<Forecast>], sample: usize, depth: usize) -> impl Iterator<Item = f64> {
    problem.signals.iter().zip(given).map(move |(signal, given)| match given {
        Some(Forecast { first, values }) => values[(sample + depth).saturating_sub(*first).min(values.len() - 1)],
        None => signal.at(sample + if signal.preview { depth } else { 0 }, problem.sample_time),
    })
}

fn lower_triangle(matrix: &DMatrix<f64>) -> impl Iterator<Item = f64> {
    (0..matrix.nrows()).flat_map(move |row| (0..=row).map(move |column| matrix[(row, column)]))
}
