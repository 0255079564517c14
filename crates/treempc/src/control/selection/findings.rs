//! What a check finds.

use super::risk::Risk;
use super::table::reserve;
use crate::problem::{Choice, Uncertainty};

#[derive(Default)]
pub(super) struct Findings {
    /// Whether there was time for the check.
    pub is_done: bool,
    pub guarded: Vec<Guard>,
    /// Their realizations all differ.
    pub threats: Vec<Threat>,
    /// Of the soft limits that are at stake, where all realizations can be listed.
    pub risks: Vec<Risk>,
    spare_risks: Vec<Risk>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) struct Guard {
    pub member: usize,
    pub side: usize,
}

pub(super) struct Threat {
    pub choice: Choice,
    pub side: usize,
    /// The samples that pass before the one in which it breaks the limit.
    pub depth: usize,
    /// The member that is most like it there.
    pub origin: usize,
}

impl Findings {
    pub fn clear(&mut self) {
        self.is_done = false;
        self.guarded.clear();
        self.threats.clear();
        self.spare_risks.append(&mut self.risks);
    }

    /// Also clears them.
    pub fn reserve(&mut self, all: &Uncertainty, guards: usize, risks: usize) {
        self.clear();
        reserve(&mut self.guarded, guards);
        reserve(&mut self.risks, risks);
        self.spare_risks.resize_with(risks, || Risk::none(all));
    }

    /// Adds one whose scores are all zero.
    pub fn add_risk(&mut self, all: &Uncertainty, side: usize, is_late: bool, sample: usize) {
        let mut scores = self.spare_risks.pop().unwrap_or_else(|| Risk::none(all)).scores;
        scores.iter_mut().for_each(|scores| scores.fill(0.0));
        self.risks.push(Risk { side, is_late, scores, measured: sample, needed: sample });
    }
}
