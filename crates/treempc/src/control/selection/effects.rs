//! The sensitivities of the margins: what each factor does to them by itself, and the corners that this points to.
//!
//! They are differences to each of a factor's other outcomes, not derivatives, so the worst may be one in the middle.
//! An *entry* is one side of a limit in one sample, by its place among the margins.

use super::scene::Course;
use super::screen::Screen;
use crate::problem::{Choice, Uncertainty};

/// In sizes. A factor that does less than this stays as it is.
const NO_EFFECT: f64 = 1e-10;
/// To threaten a further limit too, a corner may give up this share of the reach on each that it threatens already.
const CONCESSION: f64 = 0.1;

pub(super) struct Effects {
    /// The realization that they are measured from, and its margins.
    base: Choice,
    margins: Vec<f64>,
    /// For each factor, and in it for each entry.
    factors: Vec<Vec<Effect>>,
    /// For each entry, how far all factors together lower the margin.
    falls: Vec<f64>,
}

#[derive(Clone, Copy)]
struct Effect {
    worst: u32,
    /// How far that outcome lowers the margin, and how far the best raises it.
    fall: f64,
    rise: f64,
}

/// Calls `visit` with each factor, each of its outcomes but that of `base`, and the margins after that one change.
pub(super) fn vary(
    screen: &mut Screen,
    course: &Course<'_>,
    samples: usize,
    all: &Uncertainty,
    base: &Choice,
    mut visit: impl FnMut(usize, u32, &[f64]),
) {
    let others = |factor: usize| {
        let outcomes = 0..all.factors[factor].outcomes.len() as u32;
        outcomes.filter(move |&outcome| outcome != base[factor]).map(move |outcome| (factor, outcome))
    };
    let changes: Vec<_> = (0..base.len()).flat_map(others).collect();
    let changed = |&(factor, outcome): &(usize, u32)| {
        let mut choice = base.clone();
        choice[factor] = outcome;
        choice
    };
    let variants: Vec<_> = changes.iter().map(changed).collect();
    screen.run(course, samples, all, &variants, |place, found| visit(changes[place].0, changes[place].1, found));
}

impl Effects {
    pub fn measure(
        screen: &mut Screen,
        course: &Course<'_>,
        all: &Uncertainty,
        base: &Choice,
        margins: &[f64],
    ) -> Self {
        let none = |&worst: &u32| vec![Effect { worst, fall: 0.0, rise: 0.0 }; margins.len()];
        let mut factors: Vec<_> = base.iter().map(none).collect();
        vary(screen, course, course.inputs.len(), all, base, |factor, outcome, found| {
            for ((effect, own), found) in factors[factor].iter_mut().zip(margins).zip(found) {
                if own - found > effect.fall + NO_EFFECT {
                    (effect.worst, effect.fall) = (outcome, own - found);
                }
                effect.rise = effect.rise.max(found - own);
            }
        });
        let falls = (0..margins.len()).map(|entry| factors.iter().map(|each| each[entry].fall).sum()).collect();
        Self { base: base.clone(), margins: margins.to_vec(), factors, falls }
    }

    /// The least margin of an entry, if the factors' effects add up and are so many `times` what was measured.
    pub fn least(&self, entry: usize, times: f64) -> f64 {
        self.margins[entry] - times * self.falls[entry]
    }

    /// The realization with that margin.
    pub fn corner(&self, entry: usize) -> Choice {
        self.factors.iter().map(|effects| effects[entry].worst).collect()
    }

    /// From the least margin to the greatest.
    pub fn reach(&self, entry: usize) -> f64 {
        self.falls[entry] + self.factors.iter().map(|effects| effects[entry].rise).sum::<f64>()
    }

    /// The corner of the `first` entry, with the factors that hardly bear on it turned against the `others` in turn.
    /// Also gives the entries that it is turned against.
    pub fn joint_corner(&self, first: usize, others: &[usize]) -> (Choice, Vec<usize>) {
        let mut corner = self.corner(first);
        let (mut served, mut allowances) = (vec![first], vec![CONCESSION * self.reach(first)]);
        for &entry in others.iter().filter(|&&entry| entry != first) {
            let (mut trial, mut left, mut margin) = (corner.clone(), allowances.clone(), self.least(entry, 1.0));
            for (factor, effects) in self.factors.iter().enumerate() {
                let (from, to) = (corner[factor], effects[entry].worst);
                let shortfall = |entry: usize, outcome| effects[entry].shortfall(outcome, self.base[factor]);
                let losses = served.iter().map(|&entry| shortfall(entry, to) - shortfall(entry, from));
                if shortfall(entry, from) <= NO_EFFECT {
                    continue;
                }
                if losses.clone().zip(&left).all(|(loss, &left)| loss <= left) {
                    left.iter_mut().zip(losses).for_each(|(left, loss)| *left -= loss);
                    trial[factor] = to;
                } else {
                    margin += shortfall(entry, from);
                }
            }
            if margin < 0.0 {
                (corner, allowances) = (trial, left);
                served.push(entry);
                allowances.push(CONCESSION * self.reach(entry));
            }
        }
        (corner, served)
    }
}

impl Effect {
    /// At most how much greater the margin is under this outcome than under the worst.
    fn shortfall(self, outcome: u32, base: u32) -> f64 {
        match outcome {
            _ if outcome == self.worst => 0.0,
            _ if outcome == base => self.fall,
            _ => self.fall + self.rise,
        }
    }
}
