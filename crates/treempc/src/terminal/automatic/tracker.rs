//! Keeps the automatic design up with the signals and the estimates, at a small share of each step's work.
//!
//! When the numbers change, Newton's method moves every steady state, and with it the terminal cost's centre and slope.
//! Its curvature costs far more and matters less, so each realization renews that only when its turn comes.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::designer::{Designer, Setting};
use super::ellipsoids;
use super::fault::Fault;
use super::rest::{Anchor, Rest, Target};
use super::survey::EQUALLY_GOOD;
use super::tail::Arrival;
use crate::kernel::Backend;
use crate::problem::{Problem, Robust};
use crate::scaling::Scaling;
use crate::solver::Budget;
use crate::terminal::sampler::Sampler;
use crate::terminal::search::{SAMPLES, Search};
use crate::terminal::{DesignError, formula_signals};

/// The samples between the turns of a realization.
const TURNS: usize = 8;
/// Each design from nothing that brings no gain doubles the wait for the next, up to this many samples.
const LONGEST_WAIT: usize = 128;
/// In sizes, how far a conserved sum may be from the value that the design is for.
const CONSERVED_DRIFT: f64 = 1e-3;
/// In its size. After the cost at rest has changed by this, some other steady state may have become the best.
const DOUBTFUL_COST: f64 = 0.01;
/// An imposed ellipsoid that is sized within a step gets this many samples.
const QUICK_SAMPLES: usize = 64;

type Designed = Result<Vec<Rest>, DesignError>;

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
    /// One for each realization of the tree, or none.
    rests: Vec<Rest>,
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

/// All that a tracker's next answers depend on.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct StoredDesign {
    setting: Setting,
    progress: Progress,
    /// For each realization: where its regulator was made, where it is now, and the level of its ellipsoid.
    rests: Vec<(Anchor, Anchor, f64)>,
}

impl Progress {
    fn put_off(&mut self, sample: usize) {
        let is_long_ago = sample > self.next_try + LONGEST_WAIT;
        self.wait = if is_long_ago { TURNS } else { (2 * self.wait).clamp(TURNS, LONGEST_WAIT) };
        self.next_try = sample + self.wait;
    }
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
                    .map(|()| rests)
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
        self.setting = self.ahead[index].0.clone();
        match self.ahead[index].1.clone() {
            Ok(rests) => {
                self.progress.surveyed_cost = rests[0].stage_cost;
                self.replace(rests);
            }
            Err(error) => self.progress.failure = Some(error.to_string()),
        }
        true
    }

    fn replace(&mut self, rests: Vec<Rest>) {
        (self.progress.arrived, self.rests) = (rests.len(), rests);
        (0..self.rests.len()).for_each(|realization| self.publish(realization));
    }

    fn publish(&mut self, realization: usize) {
        let (Designer { problem, equations, tail, .. }, rest) = (&mut self.designer, &self.rests[realization]);
        tail.set(problem, &equations.units, realization, rest, realization + 1 == Self::count(problem));
        put(&mut self.targets, realization, rest.in_user_units(&equations.units));
    }

    /// Brings the ingredients to these signals and to what the plant conserves, as far as `budget` allows.
    pub fn follow(&mut self, signals: &[f64], [state, input]: [&[f64]; 2], sample: usize, budget: &Budget) -> Standing {
        if !self.is_same(&self.setting, signals, self.designer.conserved(state)) {
            self.setting = Setting { signals: signals.to_vec(), conserved: self.designer.conserved(state).collect() };
            (self.progress.arrived, self.progress.is_outdated) = (0, true);
        }
        let was_there = !self.targets().is_empty();
        if !was_there && self.progress.is_outdated && self.take_known() {
            return if self.progress.failure.is_some() { Standing::Failed } else { Standing::Moved };
        }
        if self.progress.failure.is_some() && !(self.progress.is_outdated && sample >= self.progress.next_try) {
            return Standing::Failed;
        }
        let has_shifted = was_there && self.shift_along_flat(state, input, sample, budget);
        match self.advance(sample, budget) {
            Ok(false) if self.targets().is_empty() => Standing::Unfinished,
            Ok(has_renewed) if has_renewed || has_shifted || !was_there => Standing::Moved,
            Ok(_) => Standing::Ready,
            Err(error) => {
                self.progress =
                    Progress { failure: Some(error.to_string()), wait: self.progress.wait, ..Progress::default() };
                self.progress.put_off(sample);
                self.rests.clear();
                Standing::Failed
            }
        }
    }

    /// Among steady states that are equally good, takes those at which the plant will settle. Tells whether any moved.
    fn shift_along_flat(&mut self, state: &[f64], input: &[f64], sample: usize, budget: &Budget) -> bool {
        let mut has_shifted = false;
        for realization in (sample % TURNS..self.rests.len()).step_by(TURNS).take_while(|_| !budget.is_overdue()) {
            let (rest, units) = (&mut self.rests[realization], self.designer.units());
            // Nothing depends on a counter, so its value is as good as any.
            let counters = &self.designer.counters;
            let own = (0..)
                .zip(state)
                .map(|(k, &at)| if counters.contains(&k) { self.targets[realization].centre[k] } else { at });
            let guess = rest.elsewhere(units, own.chain(units.remembered.iter().map(|&k| input[k])));
            let found = guess.and_then(|guess| self.designer.follow(realization, &self.setting, &guess));
            let units = self.designer.units();
            if let Some((anchor, here)) =
                found.filter(|(anchor, _)| anchor.steady.contacts(units) == rest.regulator.contacts)
            {
                rest.move_to(&self.designer.problem, units, anchor, &here);
                self.publish(realization);
                (self.progress.lags, has_shifted) = (true, true);
            }
        }
        has_shifted
    }

    /// Starts anew if a steady state is found that is better than the nominal one that was followed.
    fn look_further(&mut self, sample: usize, budget: &Budget) -> Result<bool, Fault> {
        let (Progress { surveyed_cost, next_try, .. }, cost) = (self.progress.clone(), self.rests[0].stage_cost);
        if (cost - surveyed_cost).abs() < DOUBTFUL_COST
            || sample < next_try
            || !budget.has_time_for(self.designer.surveying + self.designer.regulating)
        {
            return Ok(false);
        }
        let (row, found) = (self.designer.units().cost_row(), self.designer.survey(0, &self.setting, budget).ok());
        let Some((anchor, _)) = found.filter(|(_, here)| here.values[row] < cost - EQUALLY_GOOD) else {
            self.progress.surveyed_cost = cost;
            self.progress.put_off(sample);
            return Ok(false);
        };
        self.rests = vec![self.designer.regulate(anchor)?];
        self.progress =
            Progress { arrived: 1, lags: true, surveyed_cost: self.rests[0].stage_cost, ..Progress::default() };
        self.publish(0);
        Ok(true)
    }

    /// Tells whether a regulator was renewed, once all steady states have arrived.
    fn advance(&mut self, sample: usize, budget: &Budget) -> Result<bool, DesignError> {
        let count = Self::count(&self.designer.problem);
        (self.progress.failure, self.progress.is_outdated) = (None, false);
        if !self.arrive_up_to(1, budget)? {
            return Ok(false);
        }
        let has_restarted = self.look_further(sample, budget).map_err(|fault| self.designer.error(0, &fault))?;
        if !self.arrive_up_to(count, budget)? {
            return Ok(false);
        }
        if !self.progress.lags {
            return Ok(false);
        }
        let has_renewed =
            if self.sampler.is_some() { self.renew_all(sample, budget)? } else { self.renew_in_turn(sample, budget)? };
        self.progress.lags = self.rests.iter().any(Rest::lags);
        Ok(has_renewed || has_restarted)
    }

    /// Tells whether there was time for the first `count` realizations.
    fn arrive_up_to(&mut self, count: usize, budget: &Budget) -> Result<bool, DesignError> {
        for realization in self.progress.arrived..count {
            if budget.is_overdue()
                || !self.arrive(realization, budget).map_err(|fault| self.designer.error(realization, &fault))?
            {
                return Ok(false);
            }
            self.publish(realization);
            (self.progress.arrived, self.progress.lags) = (realization + 1, true);
        }
        Ok(true)
    }

    /// Moves one steady state to the setting. False if that takes work for which there is no time.
    fn arrive(&mut self, realization: usize, budget: &Budget) -> Result<bool, Fault> {
        let setting = self.setting.clone();
        let followed =
            self.rests.get(realization).and_then(|rest| self.designer.follow(realization, &setting, &rest.steady));
        let rest = match followed {
            Some((anchor, here))
                if anchor.steady.contacts(self.designer.units()) == self.rests[realization].regulator.contacts =>
            {
                self.rests[realization].move_to(&self.designer.problem, self.designer.units(), anchor, &here);
                return Ok(true);
            }
            Some((anchor, _)) if budget.has_time_for(self.designer.regulating) => {
                self.renewed(realization, anchor, budget)?
            }
            _ if budget.has_time_for(self.designer.surveying + self.designer.regulating) => {
                self.design(realization, budget)?
            }
            _ => return Ok(false),
        };
        put(&mut self.rests, realization, rest);
        Ok(true)
    }

    fn renew_in_turn(&mut self, sample: usize, budget: &Budget) -> Result<bool, DesignError> {
        let mut has_renewed = false;
        for realization in (sample % TURNS..self.rests.len()).step_by(TURNS) {
            if self.rests[realization].lags() && budget.has_time_for(self.designer.regulating) {
                let anchor = self.rests[realization].present();
                self.rests[realization] = self
                    .renewed(realization, anchor, budget)
                    .map_err(|fault| self.designer.error(realization, &fault))?;
                self.publish(realization);
                has_renewed = true;
            }
        }
        Ok(has_renewed)
    }

    /// Imposed ellipsoids depend on each other, so all realizations have the same turn. One without any cannot wait.
    fn renew_all(&mut self, sample: usize, budget: &Budget) -> Result<bool, DesignError> {
        let (is_urgent, mut rests) = (self.rests.iter().any(|rest| rest.region == 0.0), Vec::new());
        while (is_urgent || sample.is_multiple_of(TURNS))
            && rests.len() < self.rests.len()
            && budget.has_time_for(self.designer.regulating)
        {
            let (realization, anchor) = (rests.len(), self.rests[rests.len()].present());
            rests.push(
                self.renewed(realization, anchor, budget).map_err(|fault| self.designer.error(realization, &fault))?,
            );
        }
        let is_whole = rests.len() == self.rests.len();
        let sized =
            is_whole.then(|| self.size_ellipsoids(&mut rests, &self.setting.clone(), QUICK_SAMPLES, budget)).flatten();
        let has_renewed = sized.transpose()?.is_some();
        match has_renewed {
            true => self.replace(rests),
            false if is_urgent => self.progress.arrived = 0,
            false => {}
        }
        Ok(has_renewed)
    }

    /// A steady state that was followed may have stopped being the best, so a failure there is not the last word.
    fn renewed(&mut self, realization: usize, anchor: Anchor, budget: &Budget) -> Result<Rest, Fault> {
        self.designer.regulate(anchor).or_else(|_| self.design(realization, budget))
    }

    fn design(&mut self, realization: usize, budget: &Budget) -> Result<Rest, Fault> {
        let nominal = self.rests.first().filter(|_| realization > 0);
        let rest = self.designer.design(realization, &self.setting, nominal.map(|rest| &rest.steady), budget)?;
        if realization == 0 {
            self.progress.surveyed_cost = rest.stage_cost;
        }
        Ok(rest)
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
        let search = Search::of(self.designer.units().link_len(), samples);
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

    pub fn store(&self) -> StoredDesign {
        let rests = self.rests.iter().map(|rest| (rest.anchor.clone(), rest.present(), rest.region));
        StoredDesign { setting: self.setting.clone(), progress: self.progress.clone(), rests: rests.collect() }
    }

    /// A design that does not fit the problem is left out, which costs a new one.
    pub fn restore(&mut self, StoredDesign { setting, progress, rests }: StoredDesign) {
        let (count, designer) = (Self::count(&self.designer.problem), &mut self.designer);
        let fits = (setting.signals.len(), setting.conserved.len())
            == (self.setting.signals.len(), self.setting.conserved.len());
        let restore = |(realization, (anchor, present, region)): (usize, (Anchor, Anchor, f64))| {
            let mut rest = designer.fits(&anchor).then(|| designer.regulate(anchor).ok())??;
            // The file may have changed since, and if not this moves nothing.
            let (present, here) =
                designer.fits(&present).then(|| designer.follow(realization, &setting, &present.steady))??;
            (present.steady.contacts(designer.units()) == rest.regulator.contacts).then_some(())?;
            rest.region = region;
            Some((rest, present, here))
        };
        let Some(restored) = (fits && rests.len() == count)
            .then(|| rests.into_iter().enumerate().map(restore).collect::<Option<Vec<_>>>())
            .flatten()
        else {
            if fits && progress.failure.is_some() {
                (self.setting, self.progress) = (setting, Progress { arrived: 0, is_outdated: true, ..progress });
            }
            return;
        };
        let (mut rests, presents): (Vec<_>, Vec<_>) =
            restored.into_iter().map(|(rest, present, here)| (rest, (present, here))).unzip();
        if self.sampler.is_some() && ellipsoids::share_law(&mut self.designer, &mut rests).is_err() {
            return;
        }
        for (rest, (present, here)) in rests.iter_mut().zip(presents) {
            rest.move_to(&self.designer.problem, self.designer.units(), present, &here);
        }
        (self.setting, self.progress) = (setting, Progress { lags: true, ..progress });
        self.replace(rests);
    }
}

/// Replaces an entry, or adds the next.
fn put<T>(list: &mut Vec<T>, index: usize, entry: T) {
    match list.get_mut(index) {
        Some(old) => *old = entry,
        None => list.push(entry),
    }
}
