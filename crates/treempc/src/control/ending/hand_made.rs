//! The ending of a `[terminal]` with weights or a region of its own: the published method.

use std::sync::Arc;

use super::successors::{self, Successors};
use super::{Change, DESIGN_SHARE, Ending, Findings, Review, Solution};
use crate::control::horizon::{HorizonRule, Reach};
use crate::control::{HorizonReason, Lyapunov, Moment};
use crate::solver::{Budget, Regularity, Solver};
use crate::terminal::{DesignError, Designed, Errand, Ingredients, lower_triangle};

pub(super) struct HandMade {
    designer: Errand,
    /// `None` while the deadline keeps it from being finished.
    design: Option<Designed>,
    /// The ingredients that the last Lyapunov value was measured from.
    measured_from: Option<Arc<[Ingredients]>>,
    successors: Successors,
}

impl HandMade {
    /// `coming` are the signals of later designs.
    pub fn new(solver: &mut Solver, signals: &[f64], coming: &[Vec<f64>]) -> Result<Self, DesignError> {
        let designer = Errand::new(solver.problem(), solver.backend());
        let mut ending =
            Self { designer, design: None, measured_from: None, successors: Successors::new(solver.problem()) };
        ending.restart(solver, signals);
        if let Some(Err(error)) = ending.design {
            return Err(error);
        }
        // A failure is cached too, and reported by the steps that it concerns.
        coming.iter().for_each(|signals| _ = ending.designer.ingredients(signals, &Budget::UNLIMITED));
        Ok(ending)
    }

    fn ingredients(&self) -> Option<&Arc<[Ingredients]>> {
        self.design.as_ref()?.as_ref().ok()
    }

    /// Gives the solver the ingredients for these signals. Tells whether they moved.
    fn follow(&mut self, solver: &mut Solver, signals: &[f64], budget: &Budget) -> bool {
        let (design, all) = (self.designer.ingredients(signals, budget), 0..solver.tree().len());
        match (&design, self.ingredients()) {
            (Some(Ok(new)), Some(old)) if Arc::ptr_eq(new, old) => return false,
            (Some(Ok(new)), _) => solver.set_terminal(all, |realization| {
                let Ingredients { equilibrium, cost, shape, .. } = &new[realization];
                equilibrium.state.iter().copied().chain(lower_triangle(cost)).chain(lower_triangle(shape))
            }),
            (_, Some(_)) => solver.set_terminal(all, |_| std::iter::repeat(0.0)),
            (_, None) => {}
        }
        self.design = design;
        true
    }

    fn without_ingredients(&self, rule: &HorizonRule) -> Reach {
        rule.at_longest(if self.design.is_some() { HorizonReason::NoDesign } else { HorizonReason::Deadline })
    }
}

impl Ending for HandMade {
    fn open(&mut self, solver: &mut Solver, rule: &mut HorizonRule, now: Moment<'_>, budget: &Budget) {
        let has_moved = self.follow(solver, now.signals.at(rule.longest()), &budget.share(DESIGN_SHARE));
        let limits = solver.problem().horizon;
        // The ingredients are those of the last signals, so the horizon must reach past every change.
        rule.planned = match now.signals.last_change().map(|depth| limits.max.min(depth + limits.min)) {
            _ if !rule.adapts() => rule.planned,
            _ if self.ingredients().is_none() => self.without_ingredients(rule),
            _ if has_moved => rule.at_longest(HorizonReason::EquilibriaMoved),
            Some(horizon) if horizon > rule.planned.horizon => Reach { horizon, reason: HorizonReason::ChangeAhead },
            _ => rule.planned,
        };
        solver.set_horizon(rule.planned.horizon);
    }

    /// A short plan that does not reach its regions means that an upset came.
    fn review(&mut self, solver: &mut Solver, rule: &HorizonRule, _: Moment<'_>, _: &Budget) -> Review {
        if solver.horizon() == rule.longest()
            || self.ingredients().is_none_or(|all| successors::ends_inside(solver, all))
        {
            return Review::Stands;
        }
        solver.set_horizon(rule.longest());
        Review::Longer
    }

    fn next(&mut self, solver: &mut Solver, rule: &HorizonRule, after: Solution<'_>) -> Reach {
        match self.ingredients().cloned() {
            None => self.without_ingredients(rule),
            Some(_) if after.outcome.regularity == Regularity::Flat => rule.at_longest(HorizonReason::Irregular),
            Some(regions) => self.successors.next_horizon(solver, &regions, after),
        }
    }

    fn findings(&mut self, solver: &Solver, objective: f64, last: Option<Lyapunov>) -> Findings {
        let Some(all) = self.ingredients().cloned() else { return Findings::default() };
        let last = last.filter(|_| self.measured_from.as_ref().is_some_and(|from| Arc::ptr_eq(from, &all)));
        self.measured_from = Some(all.clone());
        let lyapunov = Lyapunov::measure(solver, objective, |realization| all[realization].rest_cost, |_, _| 0.0, last);
        Findings { lyapunov: Some(lyapunov), ..Findings::default() }
    }

    fn complaint(&mut self) -> Option<String> {
        let cause = match &self.design {
            Some(design) => design.as_ref().err()?.to_string(),
            None => "`solver.deadline` leaves too little time to design them at once, so that goes on beside the steps"
                .to_owned(),
        };
        Some(format!("this step has no terminal ingredients, and so the longest horizon: {cause}"))
    }

    fn law(&self, realization: usize, now: Moment<'_>, input: &mut [f64]) -> Option<()> {
        let Ingredients { equilibrium, gain, .. } = self.ingredients()?.get(realization)?;
        let distance = || now.state.iter().zip(&equilibrium.state).map(|(state, centre)| state - centre);
        let feedback = |row| gain.row(row).iter().zip(distance()).map(|(gain, distance)| gain * distance).sum::<f64>();
        input.iter_mut().enumerate().for_each(|(row, value)| *value = equilibrium.input[row] - feedback(row));
        Some(())
    }

    fn target(&self) -> Vec<f64> {
        let nominal = self.ingredients().map(|all| &all[0].equilibrium);
        nominal.map_or(Vec::new(), |equilibrium| [&equilibrium.state[..], &equilibrium.input].concat())
    }

    fn adopt(&mut self, _: &Solver, change: Change<'_>) {
        match change {
            Change::Given { to_design, signals, .. } => {
                self.designer.adopt(to_design);
                self.designer.ingredients(signals, &Budget::UNLIMITED);
            }
            Change::Estimates { to_design: Some(problem), .. } => self.designer.adopt(problem),
            Change::Estimates { .. } => {}
            Change::Branches { to_design, .. } => {
                self.designer.adopt(to_design);
                self.design = None;
            }
        }
    }

    fn restart(&mut self, solver: &mut Solver, signals: &[f64]) {
        self.follow(solver, signals, &Budget::UNLIMITED);
    }
}
