//! Seeded random numbers that are the same on every platform.

use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{RngCore, SeedableRng};

use crate::problem::{Choice, Problem};

/// Each purpose has its own stream, so that drawing more for one leaves the others as they were.
#[derive(Clone, Copy)]
pub(super) enum Purpose {
    Realizations = 0,
    TrialPoints = 1,
    Start = 2,
    Parameters = 3,
    ProcessNoise = 4,
    MeasurementNoise = 5,
}

#[derive(Clone)]
pub(super) struct Draws(ChaCha8Rng);

impl Draws {
    /// `run` is the index of a campaign's run.
    pub fn new(seed: u64, run: Option<u64>, purpose: Purpose) -> Self {
        let mut key = ChaCha8Rng::seed_from_u64(seed).get_seed();
        key.iter_mut().zip(run.map_or(0, |run| run.wrapping_add(1)).to_le_bytes()).for_each(|(byte, by)| *byte ^= by);
        let mut generator = ChaCha8Rng::from_seed(key);
        generator.set_stream(purpose as u64);
        Self(generator)
    }

    pub fn between(&mut self, [low, high]: [f64; 2]) -> f64 {
        low + (high - low) * self.uniform()
    }

    /// Adds normal noise to each listed entry, by the method of Box and Muller.
    pub fn disturb(&mut self, values: &mut [f64], deviations: &[(usize, f64)]) {
        for &(index, deviation) in deviations {
            let (radius, angle) = ((-2.0 * (1.0 - self.uniform()).ln()).sqrt(), std::f64::consts::TAU * self.uniform());
            values[index] = (values[index] + deviation * radius * angle.cos()).clamp(f64::MIN, f64::MAX);
        }
    }

    /// In [0, 1). It is made here from the raw bits, because a library may change its distributions.
    pub fn uniform(&mut self) -> f64 {
        (self.0.next_u64() >> 11) as f64 / (1u64 << 53) as f64
    }

    /// The realization of sample `step`: the one that the problem lists, or else the next one drawn.
    pub fn realization(&mut self, problem: &Problem, step: usize) -> Choice {
        let (listed, all) = (&problem.simulation.realizations, &problem.uncertainty);
        match listed.len() {
            0 if problem.simulation.draws_corners => all.draw_corner(|| self.uniform()),
            0 => all.draw(|| self.uniform()),
            count => all.choice(listed[step % count]),
        }
    }
}
