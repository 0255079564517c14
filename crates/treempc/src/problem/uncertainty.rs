//! All realizations of a problem, as a product of independent factors that is never multiplied out.

use std::collections::BTreeSet;

use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{RngCore, SeedableRng};

use super::Realization;

/// The index of a realization that comes too late in the order to have one.
const UNNUMBERED: usize = usize::MAX;
/// So that an index survives in TOML.
const LAST_INDEX: usize = isize::MAX as usize;
/// Once the outcomes drawn so far are less likely than this, a random number has too few digits left for the next.
const EXHAUSTED: f64 = 1e-9;

/// One realization: an outcome of each factor.
pub(crate) type Choice = Vec<u32>;

/// Parameters that vary together, independently of all others.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Factor {
    /// Their indices.
    pub parameters: Vec<usize>,
    /// For each outcome, a value for each of them.
    pub outcomes: Vec<Vec<f64>>,
    /// They sum to 1.
    pub weights: Vec<f64>,
}

/// The realizations are numbered with the last factor varying fastest.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Uncertainty {
    pub factors: Vec<Factor>,
}

impl Factor {
    /// The outcome at which the weights pass `share`, and how far into it that is, as a share of its own weight.
    fn outcome_at(&self, mut share: f64) -> (usize, f64) {
        let mut outcome = 0;
        while outcome + 1 < self.weights.len() && share >= self.weights[outcome] {
            (share, outcome) = (share - self.weights[outcome], outcome + 1);
        }
        (outcome, share / self.weights[outcome])
    }
}

impl Uncertainty {
    /// The number of realizations, as a float because it can be past any integer.
    pub fn count(&self) -> f64 {
        self.factors.iter().map(|factor| factor.outcomes.len() as f64).product()
    }

    /// The same, or `usize::MAX` if they are more.
    pub fn whole_count(&self) -> usize {
        self.factors.iter().fold(1, |count, factor| count.saturating_mul(factor.outcomes.len()))
    }

    pub fn last_index(&self) -> usize {
        LAST_INDEX.min(self.whole_count() - 1)
    }

    pub fn parameter_count(&self) -> usize {
        self.factors.iter().map(|factor| factor.parameters.len()).sum()
    }

    pub fn choice(&self, mut index: usize) -> Choice {
        let mut choice = vec![0; self.factors.len()];
        for (outcome, factor) in choice.iter_mut().zip(&self.factors).rev() {
            (*outcome, index) = ((index % factor.outcomes.len()) as u32, index / factor.outcomes.len());
        }
        choice
    }

    /// All realizations in order, unless they are more than `most`.
    pub fn listed(&self, most: usize) -> Option<Vec<Choice>> {
        (self.whole_count() <= most).then(|| (0..self.whole_count()).map(|index| self.choice(index)).collect())
    }

    pub fn has(&self, choice: &[u32]) -> bool {
        choice.len() == self.factors.len() && self.pairs(choice).all(|(factor, at)| at < factor.outcomes.len())
    }

    pub fn index(&self, choice: &[u32]) -> usize {
        let append = |index: usize, (factor, outcome): (&Factor, usize)| {
            index.checked_mul(factor.outcomes.len())?.checked_add(outcome).filter(|&index| index <= LAST_INDEX)
        };
        self.pairs(choice).try_fold(0, append).unwrap_or(UNNUMBERED)
    }

    /// Each parameter's index and value.
    pub fn entries<'a>(&'a self, choice: &'a [u32]) -> impl Iterator<Item = (usize, f64)> {
        self.pairs(choice)
            .flat_map(|(factor, at)| factor.parameters.iter().copied().zip(factor.outcomes[at].iter().copied()))
    }

    pub fn values(&self, choice: &[u32]) -> Vec<f64> {
        let mut values = vec![0.0; self.parameter_count()];
        self.entries(choice).for_each(|(parameter, value)| values[parameter] = value);
        values
    }

    pub fn probability(&self, choice: &[u32]) -> f64 {
        self.pairs(choice).rev().map(|(factor, outcome)| factor.weights[outcome]).product()
    }

    /// As a branch of a tree, with this weight.
    pub fn realization(&self, choice: &[u32], probability: f64) -> Realization {
        Realization { index: self.index(choice), values: self.values(choice), probability }
    }

    /// All the values that a parameter takes.
    pub fn values_of(&self, parameter: usize) -> impl Iterator<Item = f64> {
        let places = self
            .factors
            .iter()
            .filter_map(move |factor| Some((factor, factor.parameters.iter().position(|&each| each == parameter)?)));
        places.flat_map(|(factor, place)| factor.outcomes.iter().map(move |outcome| outcome[place]))
    }

    /// In the order of [`Self::values_of`].
    pub fn set_values_of(&mut self, parameter: usize, mut values: impl Iterator<Item = f64>) {
        for factor in &mut self.factors {
            if let Some(place) = factor.parameters.iter().position(|&each| each == parameter) {
                factor.outcomes.iter_mut().zip(&mut values).for_each(|(outcome, value)| outcome[place] = value);
            }
        }
    }

    /// Draws by probability, from numbers in [0, 1). One of them serves as many factors as its digits allow.
    pub fn draw(&self, mut uniform: impl FnMut() -> f64) -> Choice {
        let (mut share, mut probability) = (uniform(), 1.0);
        let next = |factor: &Factor| {
            if probability < EXHAUSTED {
                (share, probability) = (uniform(), 1.0);
            }
            let (outcome, rest) = factor.outcome_at(share);
            (share, probability) = (rest, probability * factor.weights[outcome]);
            outcome as u32
        };
        self.factors.iter().map(next).collect()
    }

    /// Draws each parameter's least or greatest value, and any row of those that are listed jointly.
    pub fn draw_corner(&self, mut uniform: impl FnMut() -> f64) -> Choice {
        let next = |factor: &Factor| {
            let (share, all) = (uniform(), 0..factor.outcomes.len());
            let by_value = |a: &usize, b: &usize| factor.outcomes[*a][0].total_cmp(&factor.outcomes[*b][0]);
            let outcome = match factor.parameters.len() {
                1 if share < 0.5 => all.min_by(by_value),
                1 => all.max_by(by_value),
                _ => Some((share * all.len() as f64) as usize),
            };
            outcome.unwrap_or(0) as u32
        };
        self.factors.iter().map(next).collect()
    }

    /// So many different corners, or all if they are fewer. They are the same at each call.
    pub fn sampled_corners(&self, count: usize) -> Vec<Choice> {
        let ends = |factor: &Factor| match factor.parameters.len() {
            1 => factor.outcomes.len().min(2),
            _ => factor.outcomes.len(),
        };
        let count = self.factors.iter().map(ends).fold(1, usize::saturating_mul).min(count);
        let (mut uniform, mut corners) = (seeded_uniform(), BTreeSet::new());
        while corners.len() < count {
            corners.insert(self.draw_corner(&mut uniform));
        }
        corners.into_iter().collect()
    }

    fn pairs<'a>(&'a self, choice: &'a [u32]) -> impl DoubleEndedIterator<Item = (&'a Factor, usize)> {
        self.factors.iter().zip(choice.iter().map(|&outcome| outcome as usize))
    }
}

/// Numbers in [0, 1) that are the same on every platform.
pub(super) fn seeded_uniform() -> impl FnMut() -> f64 {
    let mut generator = ChaCha8Rng::seed_from_u64(0);
    move || (generator.next_u64() >> 11) as f64 / (1u64 << 53) as f64
}
