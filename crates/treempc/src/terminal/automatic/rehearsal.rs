//! Runs a law on the problem's own integrator until the plant settles.

use super::equations::Units;
use super::rest::Rest;
use super::trials::{ROUNDING, Trials};
use crate::problem::{Problem, Robust};
use crate::terminal::linear::{Matrix, Vector, quadratic};

/// A run is given up after this many times the law's slowness, within these bounds in samples.
const PATIENCE: f64 = 200.0;
const SAMPLES: (f64, f64) = (1000.0, 50_000.0);
/// In sizes, the change over a sample of a plant that has settled, and the distance of one that has run away.
const SETTLED: f64 = 1e-8;
const RUN_AWAY: f64 = 1e6;

/// `input = offset − gain · link`, with both in sizes and not as deviations.
pub(super) struct Affine {
    pub offset: Vector,
    pub gain: Matrix,
}

pub(super) enum Outcome {
    /// At this deviation of the link.
    Arrived(Matrix),
    /// This side is broken on the way.
    Breaks(usize),
    /// At this deviation it is given up.
    Lost(Matrix),
}

impl Affine {
    pub fn of(rest: &Rest, units: &Units) -> Self {
        let gain = rest.regulator.law.gain.clone();
        Self {
            offset: Vector::from_column_slice(&rest.steady.point[units.inputs.clone()]) + &gain * rest.link(units),
            gain,
        }
    }

    /// The first input of the tree's plan, where no limit binds: one for all realizations, after which each goes its
    /// own way. Standard MPC knows the nominal one alone.
    pub fn shared(problem: &Problem, units: &Units, rests: &[Rest]) -> Option<Self> {
        let known = &rests[..if problem.horizon.robust == Robust::Depth(0) { 1 } else { rests.len() }];
        let weighted = known.iter().zip(&problem.realizations).map(|(rest, each)| {
            let (weight, own) = (&rest.regulator.law.input_curvature * each.probability, Self::of(rest, units));
            (&weight * own.offset, &weight * own.gain, weight)
        });
        let (offset, gain, weight) = weighted.reduce(|a, b| (a.0 + b.0, a.1 + b.1, a.2 + b.2))?;
        let factors = weight.lu();
        Some(Self { offset: factors.solve(&offset)?, gain: factors.solve(&gain)? })
    }
}

impl Trials<'_> {
    /// Follows the realization's own law from the deviation `start`, until its level is at most `home`.
    pub fn bring_home(&mut self, start: Matrix, home: f64, minds_limits: bool) -> Outcome {
        let level = self.rest.regulator.law.level.clone();
        self.run(&Affine::of(self.rest, self.units), start, minds_limits, |link, _| quadratic(&level, link)[0] <= home)
    }

    /// Follows `law` from the realization's equilibrium, whatever limits the states pass, until they stand still.
    pub fn settle(&mut self, law: &Affine) -> Outcome {
        self.run(law, Matrix::zeros(self.units.link_len(), 1), false, |_, change| change < SETTLED)
    }

    /// The inputs are clipped to their bounds and `max_move`. `has_arrived` gets the link and its last change.
    fn run(
        &mut self,
        law: &Affine,
        mut link: Matrix,
        minds_limits: bool,
        has_arrived: impl Fn(&Matrix, f64) -> bool,
    ) -> Outcome {
        let (units, rest, problem) = (self.units, self.rest, self.sampler.problem.clone());
        let (centre, mut change) = (rest.link(units), f64::INFINITY);
        for _ in 0..(PATIENCE * rest.regulator.law.slowness).clamp(SAMPLES.0, SAMPLES.1) as usize {
            if has_arrived(&link, change) {
                return Outcome::Arrived(link);
            }
            let wanted = &law.offset - &law.gain * (&centre + &link);
            let inputs = Matrix::from_fn(wanted.len(), 1, |input, _| {
                let (quantity, place) = (&problem.inputs[input], units.inputs.start + input);
                let (size, mut value) = (units.sizes[place], wanted[input]);
                if let Some((k, most)) = units.remembered.iter().position(|&each| each == input).zip(quantity.max_move)
                {
                    let previous = centre[units.states + k] + link[units.states + k];
                    value = value.clamp(previous - most / size, previous + most / size);
                }
                value.clamp(quantity.limits.min / size, quantity.limits.max / size) - rest.steady.point[place]
            });
            let tried = self.apply(self.realization, &link, inputs);
            if !tried.next.iter().all(|entry| entry.abs() < RUN_AWAY) {
                break;
            }
            if let Some((side, _)) =
                self.worst_breach(&tried, 0).filter(|&(_, breach)| minds_limits && breach > ROUNDING)
            {
                return Outcome::Breaks(side);
            }
            change = (&tried.next - std::mem::replace(&mut link, tried.next.clone())).amax();
        }
        Outcome::Lost(link)
    }
}
