//! The sensitivities of the margins: what each factor does to them by itself, and the corners that this points to.
//!
//! They are differences to each of a factor's other outcomes, not derivatives, so the worst may be one in the middle.
//! An *entry* is one side of a limit in one sample, by its place among the margins.

use super::scene::Course;
use super::screen::Screen;
use super::table::{Table, reserve};
use crate::problem::{Choice, Uncertainty};

/// In sizes. A factor that does less than this stays as it is.
const NO_EFFECT: f64 = 1e-10;
/// To threaten a further limit too, a corner may give up this share of the reach on each that it threatens already.
const CONCESSION: f64 = 0.1;

#[derive(Default)]
pub(super) struct Effects {
    /// The realization that they are measured from, and its margins.
    base: Choice,
    margins: Vec<f64>,
    /// For each factor, and in it for each entry.
    factors: Table<Effect>,
    /// For each entry, how far all factors together lower the margin.
    falls: Vec<f64>,
    /// The base with each other outcome of each factor in turn.
    variants: Table<u32>,
}

/// A corner that is turned against several entries.
#[derive(Default)]
pub(super) struct Joint {
    pub corner: Choice,
    pub served: Vec<usize>,
    /// For each of them, the margin that the corner may still give up.
    allowances: Vec<f64>,
    /// The corner and the allowances, should it serve one more.
    trial: (Choice, Vec<f64>),
}

impl Joint {
    pub fn reserve(&mut self, factors: usize, entries: usize) {
        [&mut self.corner, &mut self.trial.0].into_iter().for_each(|list| reserve(list, factors));
        [&mut self.allowances, &mut self.trial.1].into_iter().for_each(|list| reserve(list, entries));
        reserve(&mut self.served, entries);
    }
}

#[derive(Clone, Copy, Default)]
struct Effect {
    worst: u32,
    /// How far that outcome lowers the margin, and how far the best raises it.
    fall: f64,
    rise: f64,
}

/// Each factor with each of its outcomes but that of `base`.
fn changes<'a>(all: &'a Uncertainty, base: &'a [u32]) -> impl Iterator<Item = (usize, u32)> {
    let all =
        all.factors.iter().enumerate().flat_map(|(k, factor)| (0..factor.outcomes.len() as u32).map(move |at| (k, at)));
    all.filter(|&(factor, outcome)| outcome != base[factor])
}

impl Effects {
    pub fn reserve(&mut self, all: &Uncertainty, entries: usize) {
        let factors = all.factors.len();
        reserve(&mut self.base, factors);
        [&mut self.margins, &mut self.falls].into_iter().for_each(|list| reserve(list, entries));
        self.factors.reserve(factors, entries);
        self.variants.reserve(all.factors.iter().map(|factor| factor.outcomes.len() - 1).sum(), factors);
    }

    pub fn measure(
        &mut self,
        screen: &mut Screen,
        course: &Course<'_>,
        all: &Uncertainty,
        base: &[u32],
        margins: &[f64],
    ) {
        base.clone_into(&mut self.base);
        margins.clone_into(&mut self.margins);
        self.variants.clear();
        for (place, (factor, outcome)) in changes(all, base).enumerate() {
            self.variants.add(base);
            self.variants[place][factor] = outcome;
        }
        let mut factors = std::mem::take(&mut self.factors);
        factors.clear();
        base.iter().for_each(|&worst| factors.push(margins.iter().map(|_| Effect { worst, fall: 0.0, rise: 0.0 })));
        self.vary(screen, course, course.inputs.len(), all, |factor, outcome, found| {
            for ((effect, own), found) in factors[factor].iter_mut().zip(margins).zip(found) {
                if own - found > effect.fall + NO_EFFECT {
                    (effect.worst, effect.fall) = (outcome, own - found);
                }
                effect.rise = effect.rise.max(found - own);
            }
        });
        self.falls.clear();
        self.falls.extend((0..margins.len()).map(|entry| factors.rows().map(|each| each[entry].fall).sum::<f64>()));
        self.factors = factors;
    }

    /// Calls `visit` with each factor, each of its outcomes but that of the base, and the margins after that one change.
    pub fn vary(
        &self,
        screen: &mut Screen,
        course: &Course<'_>,
        samples: usize,
        all: &Uncertainty,
        mut visit: impl FnMut(usize, u32, &[f64]),
    ) {
        let mut changes = changes(all, &self.base);
        screen.run(course, samples, all, &self.variants, &mut |_, found| {
            let (factor, outcome) = changes.next().expect("each variant is one change");
            visit(factor, outcome, found);
        });
    }

    /// The least margin of an entry, if the factors' effects add up and are so many `times` what was measured.
    pub fn least(&self, entry: usize, times: f64) -> f64 {
        self.margins[entry] - times * self.falls[entry]
    }

    /// The realization with that margin.
    pub fn corner(&self, entry: usize) -> impl Iterator<Item = u32> + Clone {
        self.factors.rows().map(move |effects| effects[entry].worst)
    }

    /// From the least margin to the greatest.
    pub fn reach(&self, entry: usize) -> f64 {
        self.falls[entry] + self.factors.rows().map(|effects| effects[entry].rise).sum::<f64>()
    }

    /// The corner of the `first` entry, with the factors that hardly bear on it turned against the `others` in turn.
    pub fn joint_corner(&self, first: usize, others: &[usize], joint: &mut Joint) {
        let Joint { corner, served, allowances, trial: (trial, left) } = joint;
        corner.clear();
        served.clear();
        allowances.clear();
        corner.extend(self.corner(first));
        served.push(first);
        allowances.push(CONCESSION * self.reach(first));
        for &entry in others.iter().filter(|&&entry| entry != first) {
            let mut margin = self.least(entry, 1.0);
            trial.clone_from(corner);
            left.clone_from(allowances);
            for (factor, effects) in self.factors.rows().enumerate() {
                let (from, to) = (corner[factor], effects[entry].worst);
                let shortfall = |entry: usize, outcome| effects[entry].shortfall(outcome, self.base[factor]);
                let losses = served.iter().map(|&entry| shortfall(entry, to) - shortfall(entry, from));
                if shortfall(entry, from) <= NO_EFFECT {
                    continue;
                }
                if losses.clone().zip(&*left).all(|(loss, &left)| loss <= left) {
                    left.iter_mut().zip(losses).for_each(|(left, loss)| *left -= loss);
                    trial[factor] = to;
                } else {
                    margin += shortfall(entry, from);
                }
            }
            if margin < 0.0 {
                std::mem::swap(corner, trial);
                std::mem::swap(allowances, left);
                served.push(entry);
                allowances.push(CONCESSION * self.reach(entry));
            }
        }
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
