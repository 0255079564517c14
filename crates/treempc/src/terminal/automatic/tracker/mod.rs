//! Keeps the automatic design up with the signals and the estimates, at a small share of each step's work.

mod stored;
mod update;

use std::sync::Arc;

use serde::{Deserialize, Serialize};

pub(crate) use self::stored::StoredDesign;
use super::designer::{Designer, Setting};
use super::ellipsoids;
use super::rest::{Rest, Target};
use super::tail::Arrival;
use crate::kernel::Backend;
use crate::problem::{Problem, Robust};
use crate::scaling::Scaling;
use crate::solver::Budget;
use crate::terminal::sampler::Sampler;
use crate::terminal::search::{SAMPLES, Search};
use crate::terminal::{DesignError, formula_signals};

/// In sizes, how far a conserved sum may be from the value that the design is for.
const CONSERVED_DRIFT: f64 = 1e-3;

type Designed = Result<Vec<Arc<Rest>>, DesignError>;

pub(crate) struct Tracker {
    designer: Designer,
    /// Only where an ellipsoid is imposed.
    sampler: Option<Sampler>,
    /// The signals that some formula reads.
    relevant: Vec<usize>,
    /// What was designed outside the steps, for the problem without estimates.
    ahead: Vec<(Setting, Designed)>,
    has_estimates: bool,
    setting: Setting,
    /// One for each realization of the tree, or none. Those from `ahead` are shared until they move.
    rests: Vec<Arc<Rest>>,
    targets: Vec<Target>,
    progress: Progress,
}

/// How far the ingredients have come to the setting.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Progress {
    /// So many realizations are there.
    arrived: usize,
    /// Whether some regulator may lag.
    lags: bool,
    failure: Option<String>,
    /// Whether that was for another setting.
    is_outdated: bool,
    /// The first sample at which to design from nothing again, and the wait before it.
    next_try: usize,
    wait: usize,
    /// The nominal stage cost at rest when that was last known to be the best.
    surveyed_cost: f64,
}

/// What the tracker has for the present setting.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Standing {
    Ready,
    /// Likewise, and the ingredients have just changed.
    Moved,
    /// The deadline came first.
    Unfinished,
    Failed,
}

impl Tracker {
    /// It has no ingredients before [`Self::restart`].
    pub fn new(problem: &Problem, scaling: &Scaling, backend: Backend) -> Self {
        let designer = Designer::new(problem, scaling, Self::count(problem), backend);
        Self {
            sampler: problem.imposes_region().then(|| Sampler::new(&designer.problem, backend)),
            relevant: formula_signals(problem),
            ahead: Vec::new(),
            has_estimates: false,
            setting: designer.setting(&problem.signals_at(0)),
            rests: Vec::new(),
            targets: Vec::new(),
            progress: Progress::default(),
            designer,
        }
    }

    /// Standard MPC plans for the nominal realization alone.
    fn count(problem: &Problem) -> usize {
        if problem.horizon.robust == Robust::Depth(0) { 1 } else { problem.realizations.len() }
    }

    /// Empty unless the last [`Self::follow`] had ingredients.
    pub fn targets(&self) -> &[Target] {
        if self.progress.failure.is_none() && self.progress.arrived == self.targets.len() { &self.targets } else { &[] }
    }

    pub fn failure(&self) -> Option<&str> {
        self.progress.failure.as_deref()
    }

    pub fn relevant_signals(&self) -> &[usize] {
        &self.relevant
    }

    /// Takes on a problem that differs in its numbers. Unless those are estimates, all that was designed ahead goes.
    pub fn adopt(&mut self, problem: &Arc<Problem>, has_estimates: bool) {
        self.designer.adopt(problem);
        self.sampler.iter_mut().for_each(|sampler| sampler.adopt(self.designer.problem.clone()));
        self.has_estimates = has_estimates;
        (self.progress.arrived, self.progress.is_outdated) = (0, true);
    }

    /// After [`Self::adopt`] of a problem with other realizations, of which the first `kept` are as before.
    pub fn rebranch(&mut self, kept: usize) {
        self.rests.truncate(kept);
        self.targets.truncate(kept);
        self.designer.tail.resize(Self::count(&self.designer.problem));
    }

    pub fn forget_ahead(&mut self) {
        self.ahead.clear();
    }

    /// Designs for these signals now, so that no step has to. A failure is kept too.
    pub fn design_ahead(&mut self, signals: &[f64]) -> Result<(), DesignError> {
        let setting = self.designer.setting(signals);
        if self.known(&setting).is_none() {
            let designed = self.designer.design_all(Self::count(&self.designer.problem), &setting);
            let designed = designed.and_then(|mut rests| {
                self.size_ellipsoids(&mut rests, &setting, SAMPLES, &Budget::UNLIMITED)
                    .unwrap_or(Ok(()))
                    .map(|()| rests.into_iter().map(Arc::new).collect())
            });
            self.ahead.push((setting.clone(), designed));
        }
        self.known(&setting).map_or(Ok(()), |index| self.ahead[index].1.as_ref().map(|_| ()).map_err(Clone::clone))
    }

    /// Forgets the way that it has come, and takes what was designed ahead for these signals, if anything.
    pub fn restart(&mut self, signals: &[f64]) {
        (self.setting, self.progress) = (self.designer.setting(signals), Progress::default());
        self.rests.clear();
        self.take_known();
    }

    fn is_same(&self, setting: &Setting, signals: &[f64], conserved: impl Iterator<Item = f64>) -> bool {
        self.relevant.iter().all(|&signal| setting.signals[signal] == signals[signal])
            && conserved.zip(&setting.conserved).all(|(now, then)| (now - then).abs() <= CONSERVED_DRIFT)
    }

    fn known(&self, setting: &Setting) -> Option<usize> {
        self.ahead
            .iter()
            .position(|(known, _)| self.is_same(known, &setting.signals, setting.conserved.iter().copied()))
    }

    fn take_known(&mut self) -> bool {
        let Some(index) = self.known(&self.setting).filter(|_| !self.has_estimates) else { return false };
        self.progress = Progress::default();
        let (setting, designed) = &self.ahead[index];
        self.setting.set(&setting.signals, setting.conserved.iter().copied());
        match designed {
            Ok(rests) => {
                self.progress.surveyed_cost = rests[0].stage_cost;
                self.rests.clone_from(rests);
                self.publish_all();
            }
            Err(error) => self.progress.failure = Some(error.to_string()),
        }
        true
    }

    fn replace(&mut self, rests: Vec<Rest>) {
        self.rests = rests.into_iter().map(Arc::new).collect();
        self.publish_all();
    }

    fn publish_all(&mut self) {
        self.progress.arrived = self.rests.len();
        (0..self.rests.len()).for_each(|realization| self.publish(realization));
    }

    fn publish(&mut self, realization: usize) {
        let (Designer { problem, equations, tail, .. }, rest) = (&mut self.designer, &self.rests[realization]);
        tail.set(problem, &equations.units, realization, rest, realization + 1 == Self::count(problem));
        match self.targets.get_mut(realization) {
            Some(target) => rest.write_in_user_units(&equations.units, target),
            None => self.targets.push(rest.in_user_units(&equations.units)),
        }
    }

    fn size_ellipsoids(
        &mut self,
        rests: &mut [Rest],
        setting: &Setting,
        samples: usize,
        budget: &Budget,
    ) -> Option<Result<(), DesignError>> {
        let Some(sampler) = &mut self.sampler else { return Some(Ok(())) };
        sampler.set_signals(&setting.signals);
        let search = Search::of(&self.designer.problem, self.designer.units().link_len(), samples);
        ellipsoids::size(&mut self.designer, sampler, &search, rests, budget)
    }

    /// See [`super::tail::Tail::follow`].
    pub fn follow_tails<'s>(
        &mut self,
        block: usize,
        link: impl Fn(usize, usize) -> f64,
        signals: impl Fn(usize) -> &'s [f64],
        is_changing: bool,
    ) -> Arrival {
        self.designer.tail.follow(&self.designer.equations.units, block, link, signals, is_changing)
    }

    pub fn slope_error(&self, lane: usize, entry: usize) -> f64 {
        self.designer.tail.slope_error(lane, entry)
    }
}
