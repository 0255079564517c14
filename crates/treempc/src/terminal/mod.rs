//! Terminal ingredients: equilibria, gains, regions and the conditions of the theory.

mod ascent;
mod automatic;
mod ball;
mod common;
mod conditions;
mod ellipsoid;
mod errand;
mod judged;
mod law;
mod linear;
mod measure;
mod report;
mod sampler;
mod search;
mod terrain;
#[cfg(test)]
mod tests;
mod weights;

use std::collections::VecDeque;
use std::sync::Arc;

use nalgebra::DMatrix;

use self::automatic::Described;
pub(crate) use self::automatic::{Arrival, Standing, StoredDesign, Target, Tracker, obstacle, outlasts_horizon};
pub(crate) use self::errand::Errand;
use self::law::Law;
pub(crate) use self::linear::{lower_triangle, spectral_radius, spectral_radius_above};
pub use self::report::{Condition, Design, ErrorFit, LinkDesign, RealizationDesign, Verdict};
use self::sampler::Sampler;
use self::weights::StageCost;
use crate::expr::{Node, Variable};
use crate::kernel::Backend;
use crate::problem::{ErrorBound, Problem, Region, Robust, Terminal, group};
use crate::solver::{Equilibrium, EquilibriumSolver, check_model};

/// So many designs are remembered.
const CACHED: usize = 32;
const SHOWN_SAMPLES: usize = 500;

/// Why terminal ingredients could not be designed.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub struct DesignError(String);

/// What the controller needs of one realization. With `e = x − equilibrium.state`:
#[derive(Clone, Debug)]
pub(crate) struct Ingredients {
    pub equilibrium: Equilibrium,
    /// The stage cost there.
    pub rest_cost: f64,
    /// The terminal law is `u = equilibrium.input − gain · e`.
    pub gain: DMatrix<f64>,
    /// The terminal cost is `eᵀ cost e`.
    pub cost: DMatrix<f64>,
    /// The region is `eᵀ shape e ≤ 1`.
    pub shape: DMatrix<f64>,
}

/// A terminal region, and the figures that it was made from.
#[derive(Clone)]
struct Extent {
    shape: DMatrix<f64>,
    radius: Option<f64>,
    level: Option<f64>,
    error_bound: Option<ErrorBound>,
}

pub(crate) type Designed = Result<Arc<[Ingredients]>, DesignError>;

struct Designer {
    terminal: Terminal,
    equilibria: EquilibriumSolver,
    stage_cost: StageCost,
    sampler: Sampler,
    /// The signals that some formula of the design reads.
    relevant: Vec<usize>,
    /// The latest first.
    cache: VecDeque<(Vec<f64>, Designed)>,
}

impl Designer {
    /// `None` if the problem asks for no terminal ingredients.
    fn new(problem: &Problem, backend: Backend) -> Option<Self> {
        let terminal = problem.terminal.clone()?;
        Some(Self {
            terminal,
            equilibria: EquilibriumSolver::new(problem, backend),
            stage_cost: StageCost::new(problem),
            sampler: Sampler::new(problem, backend),
            relevant: formula_signals(problem),
            cache: VecDeque::new(),
        })
    }

    /// Takes on a problem with the same formulas, and forgets all designs.
    fn adopt(&mut self, problem: Arc<Problem>, backend: Backend) {
        self.equilibria.adopt(&problem, backend);
        self.sampler.adopt(problem);
        self.cache.clear();
    }

    /// What [`Self::design_for`] found for these signals, be it a failure.
    fn known(&self, signals: &[f64]) -> Option<Designed> {
        let is_same = |known: &[f64]| self.relevant.iter().all(|&signal| known[signal] == signals[signal]);
        self.cache.iter().find(|(known, _)| is_same(known)).map(|(_, designed)| designed.clone())
    }

    fn design_for(&mut self, signals: &[f64]) {
        let designed = self.design(signals).map(|(laws, extents)| {
            let ingredients = |(law, Extent { shape, .. }): (Law, _)| {
                let rest_cost = self.sampler.at_rest(&law).stage_cost(0);
                Ingredients { equilibrium: law.equilibrium, rest_cost, gain: law.gain, cost: law.cost, shape }
            };
            laws.into_iter().zip(extents).map(ingredients).collect()
        });
        self.cache.truncate(CACHED - 1);
        self.cache.push_front((signals.to_vec(), designed));
    }

    fn design(&mut self, signals: &[f64]) -> Result<(Vec<Law>, Vec<Extent>), DesignError> {
        self.sampler.set_signals(signals);
        let laws = self.laws(signals)?;
        let extents = match &self.terminal.region {
            Region::Automatic => unreachable!("it has a designer of its own"),
            Region::Ellipsoid { level } => ellipsoid::regions(&mut self.sampler, &laws, level.as_deref()),
            Region::Ball { radius, error_bound } => {
                ball::regions(&mut self.sampler, &laws, radius.as_deref(), error_bound.as_deref())
            }
        };
        Ok((laws, extents?))
    }
}

impl DesignError {
    /// The condition of the theory whose failure leaves nothing to design: `A` or `B`, if it is one of those.
    pub fn condition(&self) -> Option<char> {
        ['A', 'B'].into_iter().find(|id| self.0.contains(&format!("(condition {id})")))
    }

    fn about(problem: &Problem, realization: usize, cause: impl std::fmt::Display) -> Self {
        Self(format!("{} {cause}", realization_title(problem, realization)))
    }
}

/// The signals that some formula of a design reads.
fn formula_signals(problem: &Problem) -> Vec<usize> {
    let model = &problem.model;
    let formulas = model.dynamics.iter().chain(&model.residuals).chain([&model.stage_cost]);
    let formulas: Vec<_> = formulas.chain(problem.constraints.iter().map(|each| &each.value)).copied().collect();
    let signals = model.graph.reachable(&formulas).into_iter().filter_map(|id| match model.graph.node(id) {
        Node::Variable(Variable { group: group::SIGNAL, index }) => Some(index as usize),
        _ => None,
    });
    signals.collect()
}

fn realization_title(problem: &Problem, realization: usize) -> String {
    let values = problem.uncertain.iter().zip(&problem.realizations[realization].values);
    let values: Vec<_> = values.map(|(parameter, value)| format!("{} = {value}", parameter.name)).collect();
    if values.is_empty() {
        "the plant".to_owned()
    } else {
        let index = Some(problem.realizations[realization].index).filter(|&index| index < usize::MAX);
        format!("realization {}({})", index.map_or(String::new(), |index| format!("{index} ")), values.join(", "))
    }
}

/// Whether siblings share an input at the leaves too, so that one gain and one region must serve all realizations.
fn is_fully_branched(problem: &Problem) -> bool {
    problem.horizon.robust == Robust::Full && problem.realizations.len() > 1
}

/// The design at time 0, with what it was made from.
fn describe(problem: &Problem) -> Result<Described, DesignError> {
    check_model(problem, problem.model.graph.len()).map_err(DesignError)?;
    let problem = &*judged::widened(problem);
    if problem.has_automatic_design() {
        return automatic::describe(problem);
    }
    let missing = "the problem has no `[terminal]` table; add one, even an empty one, to get terminal ingredients";
    let mut designer = Designer::new(problem, Backend::detect()).ok_or_else(|| DesignError(missing.to_owned()))?;
    let (laws, extents) = designer.design(&problem.signals_at(0))?;
    let design = Design::new(problem, &laws, &extents, conditions::judge(&mut designer.sampler, &laws, &extents));
    Ok(Described { design, sampler: designer.sampler, laws, extents })
}

/// Designs the terminal ingredients for the signals at time 0, and judges the conditions of the theory.
pub fn design(problem: &Problem) -> Result<Design, DesignError> {
    describe(problem).map(|described| described.design)
}

/// Samples the linearization error and fits its bound, for the first `most` realizations.
///
/// The samples fill the state bounds if the region comes from such a bound, and else three times its extent.
pub fn linearization_errors(problem: &Problem, most: usize) -> Result<Vec<ErrorFit>, DesignError> {
    let Described { mut sampler, laws, extents, .. } = describe(problem)?;
    let fit = |(law, extent): (&Law, &Extent)| {
        let basis = linear::from_unit_ball(&extent.shape).filter(|_| extent.error_bound.is_none());
        let reach: Option<Vec<_>> = basis.map(|basis| basis.row_iter().map(|row| 3.0 * row.norm()).collect());
        let (bound, logarithms) = ball::fit_error_bound(&mut sampler, law, reach.as_deref());
        let samples = logarithms.iter().take(SHOWN_SAMPLES).map(|(distance, error)| (distance.exp(), error.exp()));
        ErrorFit {
            samples: samples.filter(|(_, error)| error.is_finite()).collect(),
            bound: (bound.factor, bound.exponent),
        }
    };
    Ok(laws.iter().zip(&extents).take(most).map(fit).collect())
}
