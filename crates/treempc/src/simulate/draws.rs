//! Seeded random numbers that are the same on every platform.

use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{RngCore, SeedableRng};

use crate::problem::Problem;

/// Each purpose has its own stream, so that drawing more for one leaves the others as they were.
#[derive(Clone, Copy)]
pub(super) enum Purpose {
    Realizations = 0,
    TrialPoints = 1,
}

#[derive(Clone)]
pub(super) struct Draws(ChaCha8Rng);

impl Draws {
    pub fn new(seed: u64, purpose: Purpose) -> Self {
        let mut generator = ChaCha8Rng::seed_from_u64(seed);
        generator.set_stream(purpose as u64);
        Self(generator)
    }

    /// In [0, 1). It is made here from the raw bits, because a library may change its distributions.
    pub fn uniform(&mut self) -> f64 {
        (self.0.next_u64() >> 11) as f64 / (1u64 << 53) as f64
    }

    /// The realization of sample `step`: the one that the problem lists, or else the next one drawn.
    pub fn realization(&mut self, problem: &Problem, step: usize) -> usize {
        let listed = &problem.simulation.realizations;
        if !listed.is_empty() {
            return listed[step % listed.len()];
        }
        let mut rest = self.uniform();
        let found = problem.realizations.iter().position(|realization| {
            rest -= realization.probability;
            rest < 0.0
        });
        // The probabilities may sum to slightly less than 1.
        found.unwrap_or(problem.realizations.len() - 1)
    }
}
