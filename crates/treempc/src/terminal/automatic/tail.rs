//! Follows the terminal law from the nodes of a plan, a realization in each lane.
//!
//! That tells whether the law keeps the limits and brings a node home, and how far the slope of the terminal cost is
//! from that of what the law really costs.

use std::ops::Range;
use std::sync::Arc;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use super::equations::Units;
use super::regulator::Regulator;
use super::relay::{Relay, WORK};
use super::rest::Rest;
use super::steady::Contact;
use super::tail_trace::{DESIGN, NEXT, NOW, Programs, SIGNALS, SLOPE, TOTALS, total};
use crate::algebra::cross;
use crate::kernel::{Backend, Frame, LANES, Lanes, Program};
use crate::problem::Problem;
use crate::terminal::linear::{Matrix, lower_triangle, quadratic};

/// A tail is at most this many times as long as the longest horizon.
const LONGEST: usize = 4;
/// The errors of a tail shrink faster than its level, so those after this fall of the level do not matter.
const FALL: f64 = 1.0 / 8.0;
/// A tail that does not get home ends in the very cost that it is to test. That is good enough within this many times
/// the linear level, or after this fall of the level.
const NEARLY_LINEAR: f64 = 100.0;
const DEEP_FALL: f64 = 1e-3;
/// A level below this is rounding.
const AT_REST: f64 = 1e-14;
/// In sizes, how far a margin may be negative: by rounding, and where a spring stands for the limit.
const ROUNDING: f64 = 1e-7;
const GIVE: f64 = 1e-3;
/// The directions in which the nonlinearity is measured.
const PROBES: usize = 4 * LANES;

pub(super) struct Tail {
    programs: Programs,
    /// A block of [`LANES`] realizations after another, and one more for measuring.
    designs: Vec<Lanes>,
    homes: Vec<Home>,
    memory: Memory,
    /// Unit columns.
    probes: Matrix,
    /// Of the link's entries, and of the cost.
    sizes: Vec<f64>,
    cost_size: f64,
}

/// Levels at which a block's tails may stop.
#[derive(Clone, Copy, Default)]
struct Home {
    /// Below this the law keeps the limits, and the plant is nearly linear.
    reached: Lanes,
    /// Below this too, the terminal cost is right to well within the tolerance.
    exact: Lanes,
    linear: Lanes,
}

struct Memory {
    records: Vec<Lanes>,
    record_len: usize,
    signals: Vec<Lanes>,
    slope: Vec<Lanes>,
    totals: [Lanes; total::COUNT],
    scratch: Vec<Lanes>,
    /// For relayed products: the regulator of each lane of each block, the block at hand, their bank and their room.
    regulators: Vec<[Option<Arc<Regulator>>; LANES]>,
    block: usize,
    work: Vec<Lanes>,
    room: Vec<f64>,
}

/// How the tails of some nodes went.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Arrival {
    /// Whether they keep the hard limits, and come near home. If not, their slopes mean nothing.
    pub is_sound: bool,
    /// Whether they keep every limit and come home.
    pub is_inside: bool,
    /// Whether the terminal cost has any error to speak of.
    pub has_error: bool,
    /// In so many their level falls by a factor of e. If they are not sound, after so many they fail.
    pub samples: f64,
}

impl Arrival {
    pub const AT_HOME: Self = Self { is_sound: true, is_inside: true, has_error: false, samples: 0.0 };

    pub fn and(self, other: Self) -> Self {
        Self {
            is_sound: self.is_sound && other.is_sound,
            is_inside: self.is_inside && other.is_inside,
            has_error: self.has_error || other.has_error,
            samples: if other.is_sound { self.samples.max(other.samples) } else { other.samples },
        }
    }
}

impl Tail {
    pub fn new(problem: &Problem, units: &Units, sums: &Matrix, realizations: usize, backend: Backend) -> Self {
        let (programs, blocks) = (Programs::new(problem, units, sums, backend), realizations.div_ceil(LANES));
        let (vector, mut random) = (|len| vec![Lanes::default(); len], ChaCha8Rng::seed_from_u64(0));
        let mut probes = Matrix::from_fn(units.link_len(), PROBES, |_, _| random.sample(StandardNormal));
        probes.column_iter_mut().for_each(|mut column| _ = column.normalize_mut());
        Self {
            designs: vector((blocks + 1) * programs.design_len),
            homes: vec![Home::default(); blocks],
            memory: Memory {
                records: vector((LONGEST * problem.horizon.max + 2) * programs.record_len),
                record_len: programs.record_len,
                signals: vector(problem.signals.len()),
                slope: vector(units.link_len()),
                totals: Default::default(),
                scratch: vector(programs.scratch_len()),
                regulators: vec![Default::default(); blocks + 1],
                block: 0,
                work: vector(programs.work_len()),
                room: vec![0.0; programs.work_len()],
            },
            programs,
            probes,
            sizes: units.link().map(|place| units.sizes[place]).collect(),
            cost_size: units.cost,
        }
    }

    /// Makes room for so many realizations, whose ingredients must all be set again.
    pub fn resize(&mut self, realizations: usize) {
        let blocks = realizations.div_ceil(LANES);
        self.designs.resize((blocks + 1) * self.programs.design_len, Lanes::default());
        self.homes.resize(blocks, Home::default());
        self.memory.regulators.resize(blocks + 1, Default::default());
    }

    /// Takes on one realization's ingredients. Those of a block must come in order, or be there already.
    pub fn set(&mut self, problem: &Problem, units: &Units, realization: usize, rest: &Rest, is_last: bool) {
        // Spare lanes repeat the last realization.
        let (block, lane) = (realization / LANES, realization % LANES);
        let lanes = lane..if is_last { LANES } else { lane + 1 };
        self.write(problem, units, block, lanes.clone(), rest);
        let reached = rest.room.admissible.min(rest.linear);
        // The loss grows with the square of the slope's error, and so with the level over the linear one.
        let exact =
            if rest.margin > problem.horizon.tolerance.sqrt() { 0.0 } else { problem.horizon.tolerance * rest.linear };
        self.homes[block].reached.0[lanes.clone()].fill(reached.max(AT_REST));
        self.homes[block].linear.0[lanes.clone()].fill(rest.linear.max(AT_REST));
        self.homes[block].exact.0[lanes].fill(exact.max(AT_REST));
    }

    fn write(&mut self, problem: &Problem, units: &Units, block: usize, lanes: Range<usize>, rest: &Rest) {
        let (fields, design) = (&self.programs.fields, &mut self.designs[block * self.programs.design_len..]);
        let (regulator, law, steady) = (&*rest.regulator, &rest.regulator.law, &rest.steady);
        let mut put = |fields: &Range<usize>, values: &mut dyn Iterator<Item = f64>| {
            design[fields.clone()].iter_mut().zip(values).for_each(|(field, value)| field.0[lanes.clone()].fill(value));
        };
        if fields.is_relayed {
            self.memory.regulators[block][lanes.clone()].fill(Some(rest.regulator.clone()));
        }
        for (fields, matrix) in [
            (&fields.response, &regulator.response),
            (&fields.algebraic_inverse, &regulator.algebraic_inverse),
            (&fields.gain, &law.gain),
            (&fields.release, &law.release),
        ] {
            put(fields, &mut (0..matrix.len()).map(|k| matrix[(k / matrix.ncols(), k % matrix.ncols())]));
        }
        let inputs = || units.inputs.clone().zip(&problem.inputs);
        put(&fields.lowest, &mut inputs().map(|(at, input)| input.limits.min / units.sizes[at] - steady.point[at]));
        put(&fields.highest, &mut inputs().map(|(at, input)| input.limits.max / units.sizes[at] - steady.point[at]));
        put(&fields.stiffness, &mut (0..units.inputs.len()).map(|k| law.input_curvature[(k, k)]));
        put(&fields.pulls, &mut (0..units.sides.len()).map(|side| steady.pull(units, side)));
        put(
            &fields.slacks,
            &mut regulator.contacts.iter().map(|&it| if it == Contact::Held { GIVE } else { ROUNDING }),
        );
        put(&fields.numbers, &mut rest.numbers.iter().copied());
        put(&fields.centre, &mut steady.point.iter().copied());
        put(&fields.spring, &mut [regulator.spring].into_iter());
        put(&fields.slope, &mut rest.slope.iter().copied());
        put(&fields.cost, &mut lower_triangle(&law.tail_cost));
        put(&fields.level, &mut lower_triangle(&law.level));
        put(&fields.margin, &mut [rest.margin / law.slowness].into_iter());
        self.programs.hoisted.run(Frame::new().write(DESIGN, design), &mut self.memory.scratch);
    }

    /// Follows the laws of the realizations of one `block`, each from `link(lane, entry)` in the user's units.
    /// `signals(k)` are those `k` samples on, which are the design's own unless `is_changing`.
    pub fn follow<'s>(
        &mut self,
        units: &Units,
        block: usize,
        link: impl Fn(usize, usize) -> f64,
        signals: impl Fn(usize) -> &'s [f64],
        is_changing: bool,
    ) -> Arrival {
        let Self { programs, memory, sizes, .. } = self;
        let (design, home) = (&self.designs[block * programs.design_len..][..programs.design_len], self.homes[block]);
        memory.block = block;
        for (entry, place) in units.link().enumerate() {
            let centre = design[programs.fields.centre.start + place];
            memory.records[entry] =
                Lanes(std::array::from_fn(|lane| link(lane, entry) / sizes[entry] - centre.0[lane]));
        }
        let is_below = |levels: Lanes, limits: Lanes| (0..LANES).all(|lane| levels.0[lane] <= limits.0[lane]);
        let mut level = memory.level(programs, design, 0);
        let first = level;
        let goal = level.zip(home.exact, |level, exact| (FALL * level).max(exact)).zip(home.reached, f64::min);
        if !is_changing && is_below(level, goal) {
            return Arrival::AT_HOME;
        }

        memory.totals.fill(Lanes::default());
        memory.set_signals(signals(0));
        let (longest, mut length) = (memory.records.len() / memory.record_len - 2, 0);
        while length < longest && (is_changing || !is_below(level, goal)) {
            for _ in 0..(2 + length / 4).min(longest - length) {
                is_changing.then(|| memory.set_signals(signals(length)));
                memory.run(&programs.forward, design, length);
                length += 1;
            }
            level = memory.level(programs, design, length);
            if !(level.0.iter().all(|level| level.is_finite())
                && is_below(memory.totals[total::HARD_BREACH], Lanes::default()))
            {
                return Arrival { is_sound: false, is_inside: false, has_error: true, samples: length as f64 };
            }
        }
        memory.run(&programs.finish, design, length);
        for sample in (0..length).rev() {
            is_changing.then(|| memory.set_signals(signals(sample)));
            memory.run(&programs.backward, design, sample);
        }
        memory.run(&programs.compare, design, 0);
        let has_come_far =
            is_below(level, first.zip(home.linear, |first, linear| (DEEP_FALL * first).max(NEARLY_LINEAR * linear)));
        let is_sound = has_come_far && memory.slope.iter().all(|slope| slope.0.iter().all(|entry| entry.is_finite()));
        let keeps_limits = is_below(memory.totals[total::BREACH], Lanes::splat(ROUNDING));
        let is_inside = is_sound && !is_changing && keeps_limits && is_below(level, home.reached);
        let fall = first.0.iter().sum::<f64>() / level.0.iter().sum::<f64>();
        Arrival { is_sound, is_inside, has_error: true, samples: length as f64 / fall.ln().max(1e-3) }
    }

    /// By how much the tail's slope exceeds the terminal cost's, after a [`Self::follow`] that found an error.
    pub fn slope_error(&self, lane: usize, entry: usize) -> f64 {
        self.memory.slope[entry].0[lane] * self.cost_size / self.sizes[entry]
    }

    /// About the level at which what is not linear in the plant, or not quadratic in its cost, uses up half of the
    /// level's fall. It is measured in a few directions, from the level `trial` down.
    pub fn linear_level(&mut self, problem: &Problem, units: &Units, rest: &Rest, mut trial: f64) -> f64 {
        let (block, law, plant) = (self.homes.len(), &rest.regulator.law, &rest.regulator.plant);
        self.write(problem, units, block, 0..LANES, rest);
        let Self { programs, memory, .. } = self;
        let design = &mut self.designs[block * programs.design_len..];
        design[programs.fields.margin.start] = Lanes::default();
        programs.hoisted.run(Frame::new().write(DESIGN, design), &mut memory.scratch);
        memory.set_signals(&rest.numbers);
        memory.block = block;
        let starts = &law.basis * &self.probes;
        let linear = (&plant.a - &plant.b * &law.gain) * &starts;
        let [at_start, at_end] = [&starts, &linear].map(|columns| quadratic(&law.level, columns));
        while trial > AT_REST {
            let (mut ends, mut errors, radius) = (starts.clone(), starts.clone(), trial.sqrt());
            memory.totals.fill(Lanes::default());
            for first in (0..PROBES).step_by(LANES) {
                for entry in 0..starts.nrows() {
                    memory.records[entry] = Lanes(std::array::from_fn(|lane| radius * starts[(entry, first + lane)]));
                }
                for (program, sample) in
                    [(&programs.forward, 0), (&programs.finish, 1), (&programs.backward, 0), (&programs.compare, 0)]
                {
                    memory.run(program, design, sample);
                }
                for (entry, lane) in (0..starts.nrows()).flat_map(|entry| (0..LANES).map(move |lane| (entry, lane))) {
                    ends[(entry, first + lane)] = memory.records[memory.record_len + entry].0[lane] / radius;
                    errors[(entry, first + lane)] = memory.slope[entry].0[lane] / radius;
                }
            }
            let (strays, errors) = (quadratic(&law.level, &(ends - &linear)), cross(&law.basis, &errors));
            // The level is `slowness` times the cost, and a sample's error adds up over as many samples.
            let used = (0..PROBES).flat_map(|k| {
                [
                    strays[k].abs().sqrt() / (at_start[k].sqrt() - at_end[k].abs().sqrt()),
                    errors.column(k).norm() * law.slowness.powi(2),
                ]
            });
            let is_kept = memory.totals[total::HARD_BREACH].0.iter().all(|&breach| breach <= 0.0);
            match used.map(|used| if used.is_nan() { f64::INFINITY } else { 2.0 * used }).fold(0.0, f64::max) {
                used if used <= 1.0 && is_kept => return trial / (used * used).max(1e-30),
                used => trial *= (0.5 / (used * used)).clamp(1e-3, 0.25),
            }
        }
        0.0
    }
}

impl Memory {
    fn set_signals(&mut self, values: &[f64]) {
        self.signals.iter_mut().zip(values).for_each(|(lanes, &value)| *lanes = Lanes::splat(value));
    }

    #[inline]
    fn run(&mut self, relay: &Relay, design: &[Lanes], sample: usize) {
        for (program, product) in &relay.legs {
            self.run_program(program, design, sample);
            product.run(&self.regulators[self.block], &mut self.work, &mut self.room);
        }
        self.run_program(&relay.last, design, sample);
    }

    #[inline]
    fn run_program(&mut self, program: &Program, design: &[Lanes], sample: usize) {
        let (now, next) = self.records[sample * self.record_len..].split_at_mut(self.record_len);
        let mut frame = Frame::new();
        frame.read(DESIGN, design).read(SIGNALS, &self.signals).write(NOW, now).write(NEXT, next);
        frame.write(WORK, &mut self.work);
        program.run(frame.write(SLOPE, &mut self.slope).write(TOTALS, &mut self.totals), &mut self.scratch);
    }

    fn level(&mut self, programs: &Programs, design: &[Lanes], sample: usize) -> Lanes {
        self.run(&programs.level, design, sample);
        self.totals[total::LEVEL]
    }
}
