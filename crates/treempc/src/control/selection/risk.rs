//! How likely a soft limit is to be broken, which decides what keeping it is worth.
//!
//! The whole tree pays a penalty by the probability of all the realizations that break the limit, and may well let a
//! rare one do so. To do likewise, a small tree needs *rungs*: realizations at a ladder of quantiles of the threat, with
//! weights that give the true expected excess over each rung.

use serde::{Deserialize, Serialize};

use crate::problem::{Choice, Uncertainty};
use crate::sorting::Sorting;

/// The probabilities of a greater threat than that of each rung, in the order in which the rungs get room.
const LADDER: [f64; 8] = [0.05, 0.15, 0.016, 0.005, 0.3, 0.0016, 0.5, 0.0005];
/// A realization serves as a rung within this factor of its probability.
const NEAR: f64 = 1.1;
/// Those with less than this probability of a greater threat may weigh very little.
const RARE: f64 = 0.15;
/// Two threats with a higher correlation than this count as the same.
const ALIKE: f64 = 0.9;
/// The ladder is coarse, so it is made to err on the safe side: its expected excesses are this many times the true ones.
const CAUTION: f64 = 1.05;
/// Threats that differ by less tie. They are in units of their reach.
const TIE: f64 = 1e-6;

/// The threat to one side of a soft limit, as a sum over the factors.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Risk {
    pub side: usize,
    /// Whether it is that of the later samples in which the limit is at stake, and not of the first.
    pub is_late: bool,
    /// For each factor, what each of its outcomes adds.
    pub scores: Vec<Vec<f64>>,
    /// The sample at which it was measured, and the last at which the limit was at stake.
    pub measured: usize,
    pub needed: usize,
}

/// All realizations by falling threat.
pub(super) struct Ladder<'a> {
    risk: &'a Risk,
    ranked: Vec<Rank<'a>>,
}

struct Rank<'a> {
    choice: &'a Choice,
    threat: f64,
    probability: f64,
    /// That of this realization and of all before it.
    cumulative: f64,
}

impl Risk {
    pub fn none(all: &Uncertainty) -> Self {
        let scores = all.factors.iter().map(|factor| vec![0.0; factor.outcomes.len()]).collect();
        Self { side: 0, is_late: false, scores, measured: 0, needed: 0 }
    }

    pub fn suits(&self, all: &Uncertainty) -> bool {
        self.scores.iter().map(Vec::len).eq(all.factors.iter().map(|factor| factor.outcomes.len()))
            && self.scores.iter().flatten().all(|score| score.abs() < 1e100)
    }

    pub fn is_for_same(&self, other: &Self) -> bool {
        (self.side, self.is_late) == (other.side, other.is_late)
    }

    pub fn threat(&self, choice: &[u32]) -> f64 {
        self.scores.iter().zip(choice).map(|(scores, &outcome)| scores[outcome as usize]).sum()
    }

    pub fn is_like(&self, other: &Self, all: &Uncertainty) -> bool {
        let covariance = |a: &Self, b: &Self| -> f64 {
            let of_factors = all.factors.iter().zip(a.scores.iter().zip(&b.scores)).map(|(factor, (a, b))| {
                let mean = |of: &dyn Fn(usize) -> f64| (0..a.len()).map(|k| factor.weights[k] * of(k)).sum::<f64>();
                mean(&|k| a[k] * b[k]) - mean(&|k| a[k]) * mean(&|k| b[k])
            });
            of_factors.sum()
        };
        covariance(self, other) >= ALIKE * (covariance(self, self) * covariance(other, other)).sqrt()
    }
}

impl<'a> Ladder<'a> {
    /// `listed` are all the realizations.
    pub fn new(risk: &'a Risk, all: &Uncertainty, listed: &'a [Choice]) -> Self {
        let rank = |choice: &'a Choice| Rank {
            choice,
            threat: risk.threat(choice),
            probability: all.probability(choice),
            cumulative: 0.0,
        };
        let (mut ranked, mut cumulative): (Vec<_>, _) = (listed.iter().map(rank).collect(), 0.0);
        ranked.order_by(|a, b| b.threat.total_cmp(&a.threat));
        for rank in &mut ranked {
            cumulative += rank.probability;
            rank.cumulative = cumulative;
        }
        Self { risk, ranked }
    }

    fn quantile(&self, probability: f64) -> &Rank<'a> {
        &self.ranked[self.ranked.partition_point(|rank| rank.cumulative < probability).min(self.ranked.len() - 1)]
    }

    pub const RUNGS: usize = LADDER.len();

    pub fn rung(&self, rung: usize) -> &'a Choice {
        self.quantile(LADDER[rung]).choice
    }

    pub fn serves(&self, rung: usize, choice: &[u32]) -> bool {
        let [least, most] = [NEAR, 1.0 / NEAR].map(|factor| self.quantile(factor * LADDER[rung]).threat);
        (least - TIE..=most + TIE).contains(&self.risk.threat(choice))
    }

    /// Whether the ladder is what decides this realization's weight.
    pub fn holds(&self, choice: &[u32]) -> bool {
        self.risk.threat(choice) > self.quantile(RARE).threat + TIE
    }

    /// For each rung below the top, the excess of each choice over it, in units of the expected excess.
    pub fn excesses(&self, choices: &[Choice]) -> Vec<Vec<f64>> {
        let mut levels: Vec<_> = LADDER.iter().map(|&probability| self.quantile(probability).threat).collect();
        levels.order_by(f64::total_cmp);
        levels.dedup_by(|a, b| (*a - *b).abs() <= TIE);
        levels.retain(|&level| level + TIE < self.ranked[0].threat);
        let over = |level: f64| {
            let mean: f64 = self.ranked.iter().map(|rank| rank.probability * (rank.threat - level).max(0.0)).sum();
            choices
                .iter()
                .map(|choice| ((self.risk.threat(choice) - level).max(0.0) / (CAUTION * mean)).min(1e4))
                .collect()
        };
        levels.into_iter().map(over).collect()
    }
}
