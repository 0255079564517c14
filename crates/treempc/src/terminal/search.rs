//! Looks for the point with the highest score: seeded samples first, and then a climb from the highest of them.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use super::linear::Matrix;

pub(super) const SAMPLES: usize = 4000;
/// Scores are ratios of differences, which are rounding too near the centre.
const INNERMOST: f64 = 0.02;
const CLIMBERS: usize = 4;
const PROPOSALS: usize = 4;

pub(super) struct Worst {
    /// Infinite where the score is NaN.
    pub score: f64,
    /// One column.
    pub point: Matrix,
}

/// Searches the unit ball.
pub(super) struct Search {
    samples: Matrix,
}

impl Search {
    /// Half of the samples are on the sphere.
    pub fn new(dimension: usize) -> Self {
        Self::of(dimension, SAMPLES)
    }

    pub fn of(dimension: usize, samples: usize) -> Self {
        let mut random = ChaCha8Rng::seed_from_u64(0);
        let mut samples = Matrix::from_fn(dimension, samples, |_, _| random.sample(StandardNormal));
        for (k, mut column) in samples.column_iter_mut().enumerate() {
            column *= if k % 2 == 0 { 1.0 } else { random.random_range(INNERMOST..1.0) } / column.norm();
        }
        Self { samples }
    }

    pub fn len(&self) -> usize {
        self.samples.ncols()
    }

    /// Puts these directions, and their opposites, in the place of the first samples.
    pub fn including(&self, directions: &Matrix) -> Self {
        let mut samples = self.samples.clone();
        for (k, mut column) in samples.column_iter_mut().take(2 * directions.ncols()).enumerate() {
            column.copy_from(&(directions.column(k / 2).normalize() * if k % 2 == 0 { 1.0 } else { -1.0 }));
        }
        Self { samples }
    }

    /// `score` takes points as columns.
    pub fn worst(&self, mut score: impl FnMut(&Matrix) -> Vec<f64>) -> Worst {
        let scores = score(&self.samples);
        climb(&self.samples, &scores, score, |point| {
            let norm = point.iter().map(|entry| entry * entry).sum::<f64>().sqrt();
            point.iter_mut().for_each(|entry| *entry *= norm.clamp(INNERMOST, 1.0) / norm);
        })
    }
}

/// A random local search from the `samples` of the highest `scores`. `confine` brings a point back into the domain.
pub(super) fn climb(
    samples: &Matrix,
    scores: &[f64],
    mut score: impl FnMut(&Matrix) -> Vec<f64>,
    confine: impl Fn(&mut [f64]),
) -> Worst {
    let ordered = |score: f64| if score.is_nan() { f64::INFINITY } else { score };
    let mut ranks: Vec<_> = (0..scores.len()).collect();
    ranks.select_nth_unstable_by(CLIMBERS, |&a, &b| ordered(scores[b]).total_cmp(&ordered(scores[a])));
    let start = |&k: &usize| (Worst { score: ordered(scores[k]), point: samples.columns(k, 1).into_owned() }, 0.2);
    let mut climbers: Vec<_> = ranks[..CLIMBERS].iter().map(start).collect();

    let (dimension, mut random) = (samples.nrows(), ChaCha8Rng::seed_from_u64(1));
    for _ in 0..30 + 6 * dimension {
        let mut proposals = Matrix::from_fn(dimension, CLIMBERS * PROPOSALS, |row, column| {
            let (climber, stride) = &climbers[column / PROPOSALS];
            climber.point[row] + stride * random.sample::<f64, _>(StandardNormal) / (dimension as f64).sqrt()
        });
        proposals.as_mut_slice().chunks_mut(dimension).for_each(&confine);
        for (column, score) in score(&proposals).into_iter().map(ordered).enumerate() {
            let (climber, stride) = &mut climbers[column / PROPOSALS];
            *stride *= if score > climber.score { 1.4 } else { 0.92 };
            if score > climber.score {
                *climber = Worst { score, point: proposals.columns(column, 1).into_owned() };
            }
        }
    }
    climbers.sort_by(|a, b| b.0.score.total_cmp(&a.0.score));
    climbers.swap_remove(0).0
}
