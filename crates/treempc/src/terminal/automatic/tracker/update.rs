//! Moves the ingredients within a step.
//!
//! When the numbers change, Newton's method moves every steady state, and with it the terminal cost's centre and slope.
//! Its curvature costs far more and matters less, so each realization renews that only when its turn comes.

use std::sync::Arc;

use super::{Progress, Standing, Tracker};
use crate::solver::Budget;
use crate::terminal::DesignError;
use crate::terminal::automatic::fault::Fault;
use crate::terminal::automatic::rest::{Anchor, Rest};
use crate::terminal::automatic::survey::EQUALLY_GOOD;

/// The samples between the turns of a realization.
const TURNS: usize = 8;
/// Likewise where ellipsoids are imposed, whose sampling takes far longer.
const ELLIPSOID_TURNS: usize = 32;
/// Each design from nothing that brings no gain doubles the wait for the next, up to this many samples.
const LONGEST_WAIT: usize = 128;
/// In its size. After the cost at rest has changed by this, some other steady state may have become the best.
const DOUBTFUL_COST: f64 = 0.01;
/// An imposed ellipsoid that is sized within a step gets this many samples.
const QUICK_SAMPLES: usize = 64;

impl Progress {
    fn put_off(&mut self, sample: usize) {
        let is_long_ago = sample > self.next_try.saturating_add(LONGEST_WAIT);
        self.wait = if is_long_ago { TURNS } else { self.wait.saturating_mul(2).clamp(TURNS, LONGEST_WAIT) };
        self.next_try = sample + self.wait;
    }
}

impl Tracker {
    /// Brings the ingredients to these signals and to what the plant conserves, as far as `budget` allows.
    pub fn follow(&mut self, signals: &[f64], [state, input]: [&[f64]; 2], sample: usize, budget: &Budget) -> Standing {
        if !self.is_same(&self.setting, signals, self.designer.conserved(state)) {
            self.setting.set(signals, self.designer.conserved(state));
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
                Arc::make_mut(rest).move_to(&self.designer.problem, units, anchor, &here);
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
        self.rests = vec![self.designer.regulate(anchor)?.into()];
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
        self.progress.lags = self.rests.iter().any(|rest| rest.lags());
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
                let rest = Arc::make_mut(&mut self.rests[realization]);
                rest.move_to(&self.designer.problem, self.designer.units(), anchor, &here);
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
        match self.rests.get_mut(realization) {
            Some(old) => *old = Arc::new(rest),
            None => self.rests.push(Arc::new(rest)),
        }
        Ok(true)
    }

    fn renew_in_turn(&mut self, sample: usize, budget: &Budget) -> Result<bool, DesignError> {
        let mut has_renewed = false;
        for realization in (sample % TURNS..self.rests.len()).step_by(TURNS) {
            if self.rests[realization].lags() && budget.has_time_for(self.designer.regulating) {
                let anchor = self.rests[realization].present();
                let renewed = self.renewed(realization, anchor, budget);
                self.rests[realization] = Arc::new(renewed.map_err(|fault| self.designer.error(realization, &fault))?);
                self.publish(realization);
                has_renewed = true;
            }
        }
        Ok(has_renewed)
    }

    /// Imposed ellipsoids depend on each other, so all realizations have the same turn. One without any cannot wait.
    fn renew_all(&mut self, sample: usize, budget: &Budget) -> Result<bool, DesignError> {
        let (is_urgent, mut rests) = (self.rests.iter().any(|rest| rest.region == 0.0), Vec::new());
        while (is_urgent || sample.is_multiple_of(ELLIPSOID_TURNS))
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
}
