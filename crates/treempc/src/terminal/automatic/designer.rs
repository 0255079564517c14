//! Makes the ingredients of each realization, from nothing or from those of a moment ago.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::equations::{Equations, Expansion, Units};
use super::fault::Fault;
use super::regulator::Regulator;
use super::rest::{Anchor, Rest};
use super::steady::{Demands, Steady};
use super::structure;
use super::survey::{self, Survey};
use super::tail::Tail;
use crate::algebra::is_large;
use crate::kernel::Backend;
use crate::problem::Problem;
use crate::scaling::Scaling;
use crate::solver::{Budget, EquilibriumSolver};
use crate::terminal::DesignError;
use crate::terminal::linear::Matrix;

/// The terminal cost's margin is this share of the root of the horizon's tolerance, and so costs its square of that.
const MARGIN_SHARE: f64 = 0.25;
/// An imposed ellipsoid should be large, which takes a wide margin.
const IMPOSED_MARGIN: f64 = 1.0;

/// What a design is for, besides the problem.
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub(super) struct Setting {
    pub signals: Vec<f64>,
    /// The values of the conserved sums.
    pub conserved: Vec<f64>,
}

impl Setting {
    pub fn set(&mut self, signals: &[f64], conserved: impl Iterator<Item = f64>) {
        signals.clone_into(&mut self.signals);
        self.conserved.clear();
        self.conserved.extend(conserved);
    }
}

pub(super) struct Designer {
    /// With its counters frozen.
    pub problem: Arc<Problem>,
    pub counters: Vec<usize>,
    pub equations: Equations,
    pub tail: Tail,
    /// Of the scaled states.
    pub sums: Matrix,
    /// How long the last call of [`Self::regulate`] took, and that of [`Self::survey`].
    pub regulating: Duration,
    pub surveying: Duration,
    backend: Backend,
    search: Option<EquilibriumSolver>,
    /// The conserved values that the search has, if it has the present problem.
    searched: Option<Vec<f64>>,
}

impl Designer {
    /// For the first `realizations` of them.
    pub fn new(problem: &Problem, scaling: &Scaling, realizations: usize, backend: Backend) -> Self {
        let units = Units::new(problem, scaling);
        let counters = structure::counters(problem, &units);
        let problem = Arc::new(structure::frozen(problem, &counters));
        let mut equations = Equations::new(&problem, units, backend);
        let sums = structure::conserved_sums(&problem, &mut equations, &counters);
        let tail = Tail::new(&problem, &equations.units, &sums, realizations, backend);
        Self {
            problem,
            counters,
            equations,
            tail,
            sums,
            regulating: Duration::ZERO,
            surveying: Duration::ZERO,
            backend,
            search: None,
            searched: None,
        }
    }

    pub fn units(&self) -> &Units {
        &self.equations.units
    }

    /// Takes on a problem that differs in its numbers.
    pub fn adopt(&mut self, problem: &Arc<Problem>) {
        self.problem = if self.counters.is_empty() {
            problem.clone()
        } else {
            Arc::new(structure::frozen(problem, &self.counters))
        };
        self.searched = None;
    }

    /// The values of the conserved sums at this state.
    pub fn conserved<'a>(&'a self, state: &'a [f64]) -> impl Iterator<Item = f64> {
        let scaled = || state.iter().zip(&self.units().sizes).map(|(value, size)| value / size);
        (0..self.sums.ncols()).map(move |sum| self.sums.column(sum).iter().zip(scaled()).map(|(a, b)| a * b).sum())
    }

    /// At the problem's initial state.
    pub fn setting(&self, signals: &[f64]) -> Setting {
        Setting { signals: signals.to_vec(), conserved: self.conserved(&self.problem.initial_states()).collect() }
    }

    /// Whether a stored anchor has the lengths of this problem's.
    pub fn fits(&self, anchor: &Anchor) -> bool {
        anchor.steady.fits(self.units(), self.sums.ncols())
            && anchor.numbers.len() == self.units().numbers_len(&self.problem)
    }

    pub fn error(&self, realization: usize, fault: &Fault) -> DesignError {
        DesignError::about(&self.problem, realization, fault.describe(&self.problem, self.units()))
    }

    /// From the steady state of another realization if that leads to one, and else from nothing.
    pub fn design(
        &mut self,
        realization: usize,
        setting: &Setting,
        like: Option<&Steady>,
        budget: &Budget,
    ) -> Result<Rest, Fault> {
        let followed = like.and_then(|steady| self.follow(realization, setting, steady));
        if let Some(Ok(rest)) = followed.map(|(anchor, _)| self.regulate(anchor)) {
            return Ok(rest);
        }
        let (anchor, _) = self.survey(realization, setting, budget)?;
        self.regulate(anchor)
    }

    /// The best steady state that is found from several starts.
    pub fn survey(
        &mut self,
        realization: usize,
        setting: &Setting,
        budget: &Budget,
    ) -> Result<(Anchor, Expansion), Fault> {
        let numbers = self.units().numbers(&self.problem, realization, &setting.signals);
        let demands = Demands { numbers: &numbers, sums: &self.sums, values: &setting.conserved };
        // Under a deadline, no step could afford to compile the search later.
        let may_skip_search = self.search.is_some() || self.problem.solver.deadline.is_none();
        if is_large(self.units().algebraics.end)
            && may_skip_search
            && let Some((steady, here)) = survey::at_once(&self.problem, &mut self.equations, demands)
        {
            return Ok((Anchor { steady, numbers }, here));
        }
        if self.searched.as_ref() != Some(&setting.conserved) {
            let pinned = structure::pinned(&self.problem, self.units(), &self.sums, &setting.conserved);
            match &mut self.search {
                Some(search) => search.adopt(&pinned, self.backend),
                None => self.search = Some(EquilibriumSolver::new(&pinned, self.backend)),
            }
            self.searched = Some(setting.conserved.clone());
        }
        let mut survey = Survey {
            problem: &self.problem,
            equations: &mut self.equations,
            search: self.search.as_mut().expect("just made"),
            demands,
            uncertain: &self.problem.realizations[realization].values,
            signals: &setting.signals,
        };
        let (began, best) = (Instant::now(), survey.best(budget));
        self.surveying = began.elapsed();
        let (steady, here) = best?;
        Ok((Anchor { steady, numbers }, here))
    }

    /// For the first `count` realizations, from nothing.
    pub fn design_all(&mut self, count: usize, setting: &Setting) -> Result<Vec<Rest>, DesignError> {
        let mut rests: Vec<Rest> = Vec::new();
        for realization in 0..count {
            let designed =
                self.design(realization, setting, rests.first().map(|nominal| &nominal.steady), &Budget::UNLIMITED);
            rests.push(designed.map_err(|fault| self.error(realization, &fault))?);
        }
        Ok(rests)
    }

    /// The steady state near `from` that belongs to this setting, if Newton's method finds it.
    pub fn follow(&mut self, realization: usize, setting: &Setting, from: &Steady) -> Option<(Anchor, Expansion)> {
        let numbers = self.units().numbers(&self.problem, realization, &setting.signals);
        let demands = Demands { numbers: &numbers, sums: &self.sums, values: &setting.conserved };
        let (steady, here) = from.clone().follow(&mut self.equations, demands)?;
        Some((Anchor { steady, numbers }, here))
    }

    /// The ingredients at a steady state that is known.
    pub fn regulate(&mut self, anchor: Anchor) -> Result<Rest, Fault> {
        let began = Instant::now();
        let here = &self.equations.expand(&anchor.steady.point, &anchor.numbers).ok_or(Fault::NotSmooth)?;
        let regulator = Regulator::new(&self.problem, &mut self.equations, &anchor.steady, &anchor.numbers, here)?;
        let margin = match self.problem.imposes_region() {
            _ if self.equations.is_quadratic => 0.0,
            true => IMPOSED_MARGIN,
            false => MARGIN_SHARE * self.problem.horizon.tolerance.sqrt(),
        };
        let mut rest = Rest::new(&self.problem, self.units(), anchor, here, regulator, margin);
        self.measure(&mut rest);
        self.regulating = began.elapsed();
        Ok(rest)
    }

    pub fn measure(&mut self, rest: &mut Rest) {
        let trial = rest.room.admissible.min(rest.unit_level());
        rest.linear = self.tail.linear_level(&self.problem, &self.equations.units, rest, trial);
    }
}
