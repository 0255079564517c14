//! Keeps the solver's terminal ingredients up with the signals.

use std::sync::Arc;

use nalgebra::DMatrix;

use super::signals::Signals;
use crate::problem::Problem;
use crate::solver::Solver;
use crate::terminal::{DesignError, Designer, Ingredients};

/// So many changes of a schedule are designed for at set-up, so that no control step pays for them.
const DESIGNED_AHEAD: usize = 8;

pub(super) struct Terminal {
    designer: Option<Designer>,
    design: Option<Result<Arc<[Ingredients]>, DesignError>>,
}

impl Terminal {
    pub fn new(solver: &mut Solver, signals: &Signals) -> Result<Self, DesignError> {
        let problem = &*solver.problem().clone();
        let mut terminal = Self { designer: Designer::new(problem, solver.backend()), design: None };
        terminal.follow(solver, signals.at(problem.horizon.max));
        if let Some(Err(error)) = terminal.design {
            return Err(error);
        }
        if let Some(designer) = &mut terminal.designer {
            for sample in Signals::coming_changes(problem, DESIGNED_AHEAD) {
                // A failure is cached too, and reported by the steps that it concerns.
                designer.ingredients(&signals.foreseen(problem, sample, problem.horizon.max)).ok();
            }
        }
        Ok(terminal)
    }

    pub fn ingredients(&self) -> Option<&Arc<[Ingredients]>> {
        self.design.as_ref()?.as_ref().ok()
    }

    /// That of the nominal realization, since a failed step does not know which one acts.
    pub fn law(&self, state: &[f64]) -> Option<Vec<f64>> {
        let nominal = self.ingredients()?.first()?;
        let distance = || state.iter().zip(&nominal.equilibrium.state).map(|(state, centre)| state - centre);
        let feedback =
            |row| nominal.gain.row(row).iter().zip(distance()).map(|(gain, distance)| gain * distance).sum::<f64>();
        Some(nominal.equilibrium.input.iter().enumerate().map(|(row, input)| input - feedback(row)).collect())
    }

    /// The next call of [`Self::follow`] designs anew, for this problem.
    pub fn adopt(&mut self, problem: Arc<Problem>, solver: &Solver) {
        if let Some(designer) = &mut self.designer {
            designer.adopt(problem, solver.backend());
        }
    }

    /// What the user must know if the present signals allow no design.
    pub fn complaint(&self) -> Option<String> {
        let error = self.design.as_ref()?.as_ref().err()?;
        Some(format!("this step has no terminal ingredients, and so the longest horizon: {error}"))
    }

    /// Gives the solver the ingredients for these signals. Tells whether they moved.
    pub fn follow(&mut self, solver: &mut Solver, signals: &[f64]) -> bool {
        let Some(designer) = &mut self.designer else { return false };
        let design = designer.ingredients(signals);
        match (&design, self.ingredients()) {
            (Ok(new), Some(old)) if Arc::ptr_eq(new, old) => return false,
            (Ok(new), _) => solver.set_terminal(|realization| {
                let Ingredients { equilibrium, cost, shape, .. } = &new[realization];
                equilibrium.state.iter().copied().chain(lower_triangle(cost)).chain(lower_triangle(shape))
            }),
            (Err(_), _) => solver.set_terminal(|_| std::iter::repeat(0.0)),
        }
        self.design = Some(design);
        true
    }
}

fn lower_triangle(matrix: &DMatrix<f64>) -> impl Iterator<Item = f64> {
    (0..matrix.nrows()).flat_map(move |row| (0..=row).map(move |column| matrix[(row, column)]))
}
