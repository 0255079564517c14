//! The programs that follow the terminal law on the nonlinear model, and carry the slope of its cost back.
//!
//! A sample adds `response · balances` to the state. That is the problem's own integrator for the linear part of the
//! model, and of first order for the rest, at the price of one evaluation and with no equations to solve. Algebraic
//! variables take a few steps of Newton's method with the slopes that they have at rest.

use std::ops::Range;

use nalgebra::DMatrix;

use super::equations::{Rows, Units};
use super::relay::{Dense, Recorder, Relay};
use crate::algebra::is_large;
use crate::expr::{Matrix, Sym, Tracer};
use crate::kernel::{Backend, Program};
use crate::problem::{Integrator, Problem};
use crate::staging::{Compiler, Stores};

/// One realization's ingredients, in the order of [`Fields`].
pub(super) const DESIGN: u8 = 0;
pub(super) const SIGNALS: u8 = 1;
/// The record of a sample: the link's deviation at its start, that of its inputs, and the pull of each side.
pub(super) const NOW: u8 = 2;
pub(super) const NEXT: u8 = 3;
/// The slope of the cost by the link.
pub(super) const SLOPE: u8 = 4;
pub(super) const TOTALS: u8 = 5;

pub(super) mod total {
    /// The farthest past a hard limit and its slack, and the farthest past any limit.
    pub const HARD_BREACH: usize = 0;
    pub const BREACH: usize = 1;
    pub const LEVEL: usize = 2;
    pub const COUNT: usize = 3;
}

/// The first gets the linear part right, so the third leaves an error of the fourth order.
const ALGEBRAIC_STEPS: usize = 3;

/// Matrices go row after row, and the symmetric ones are lower triangles.
pub(super) struct Fields {
    /// Whether the square matrices are too large to have fields, and their products are relayed.
    pub is_relayed: bool,
    /// As [`Units::numbers`], of which the signals are not read.
    pub numbers: Range<usize>,
    pub centre: Range<usize>,
    pub response: Range<usize>,
    pub algebraic_inverse: Range<usize>,
    pub gain: Range<usize>,
    pub release: Range<usize>,
    /// For each input: the least and the greatest deviation, and the curvature of the cost-to-go by it.
    pub lowest: Range<usize>,
    pub highest: Range<usize>,
    pub stiffness: Range<usize>,
    /// For each side: its multiplier at rest, and how far past it still counts as on it.
    pub pulls: Range<usize>,
    pub slacks: Range<usize>,
    pub spring: Range<usize>,
    pub slope: Range<usize>,
    pub cost: Range<usize>,
    pub level: Range<usize>,
    /// The multiple of the level that the terminal cost has beyond the cost-to-go.
    pub margin: Range<usize>,
}

pub(super) struct Programs {
    pub fields: Fields,
    pub design_len: usize,
    pub record_len: usize,
    /// Fills in what depends on the design alone.
    pub hoisted: Program,
    pub forward: Relay,
    pub level: Relay,
    /// Sets the slope to that of the quadratic cost-to-go.
    pub finish: Relay,
    pub backward: Relay,
    /// Takes the slope of the terminal cost off the slope.
    pub compare: Relay,
}

struct Symbols<'a, 't> {
    tracer: &'t Tracer,
    problem: &'a Problem,
    units: &'a Units,
    sums: &'a DMatrix<f64>,
    fields: &'a Fields,
    link: Vec<Sym<'t>>,
    recorder: Recorder<'t>,
}

/// The deviations that one input may take in a sample.
struct Room<'t> {
    lowest: Sym<'t>,
    highest: Sym<'t>,
}

impl Fields {
    fn new(problem: &Problem, units: &Units) -> Self {
        let (mut len, link, inputs, sides) = (0, units.link_len(), units.inputs.len(), units.sides.len());
        let mut take = |count: usize| {
            len += count;
            len - count..len
        };
        let is_relayed = is_large(link.max(units.algebraics.len()));
        let traced = |count: usize| if is_relayed { 0 } else { count };
        Self {
            is_relayed,
            numbers: take(units.numbers_len(problem)),
            centre: take(units.sizes.len()),
            response: take(if problem.integrator == Integrator::Discrete { 0 } else { traced(units.states.pow(2)) }),
            algebraic_inverse: take(traced(units.algebraics.len().pow(2))),
            gain: take(inputs * link),
            release: take(inputs * link),
            lowest: take(inputs),
            highest: take(inputs),
            stiffness: take(inputs),
            pulls: take(sides),
            slacks: take(sides),
            spring: take(1),
            slope: take(link),
            cost: take(traced(link * (link + 1) / 2)),
            level: take(traced(link * (link + 1) / 2)),
            margin: take(1),
        }
    }
}

impl Programs {
    /// `sums` are the conserved sums of the states.
    pub fn new(problem: &Problem, units: &Units, sums: &DMatrix<f64>, backend: Backend) -> Self {
        let (tracer, fields) = (&Tracer::with_invariant(&[DESIGN]), Fields::new(problem, units));
        let (link, recorder) = (tracer.variables(NOW, 0..units.link_len()), Recorder::new(tracer));
        let symbols = Symbols { tracer, problem, units, sums, fields: &fields, link, recorder };
        let mut compiler = Compiler::new(tracer, backend, &[(DESIGN, fields.margin.end)]);
        let [forward, level, finish, backward, compare] =
            [Symbols::forward, Symbols::level, Symbols::finish, Symbols::backward, Symbols::compare]
                .map(|trace| symbols.recorder.compile(&mut compiler, &trace(&symbols)));
        let record_len = symbols.pull_field(symbols.sides().count());
        let (hoisted, design_len) = compiler.finish().remove(0);
        Self { fields, design_len, record_len, hoisted, forward, level, finish, backward, compare }
    }

    pub fn scratch_len(&self) -> usize {
        self.relays().map(Relay::scratch_len).fold(self.hoisted.scratch_len(), usize::max)
    }

    pub fn work_len(&self) -> usize {
        self.relays().map(Relay::work_len).fold(0, usize::max)
    }

    fn relays(&self) -> impl Iterator<Item = &Relay> {
        [&self.forward, &self.level, &self.finish, &self.backward, &self.compare].into_iter()
    }
}

impl<'t> Symbols<'_, 't> {
    fn read(&self, fields: &Range<usize>) -> Vec<Sym<'t>> {
        self.tracer.variables(DESIGN, fields.clone())
    }

    fn matrix(&self, fields: &Range<usize>, columns: usize) -> Matrix<'t> {
        Matrix { tracer: self.tracer, rows: fields.len() / columns.max(1), columns, entries: self.read(fields) }
    }

    /// `start + matrix · vector`.
    fn affine(&self, matrix: Dense, start: &[Sym<'t>], vector: &[Sym<'t>]) -> Vec<Sym<'t>> {
        let (fields, size) = (self.fields, start.len());
        let traced = match matrix {
            _ if fields.is_relayed => return self.recorder.affine(matrix, start, &vector[..size]),
            Dense::Response => self.matrix(&fields.response, size),
            Dense::AlgebraicInverse => self.matrix(&fields.algebraic_inverse, size),
            Dense::Cost => Matrix::symmetric(self.tracer, size, &self.read(&fields.cost)),
            Dense::Level => Matrix::symmetric(self.tracer, size, &self.read(&fields.level)),
        };
        traced.affine(start, vector)
    }

    fn image(&self, matrix: Dense) -> Vec<Sym<'t>> {
        self.affine(matrix, &vec![self.tracer.zero(); self.link.len()], &self.link)
    }

    /// Those that clipping does not keep.
    fn sides(&self) -> impl Iterator<Item = usize> {
        (0..self.units.sides.len()).filter(|&side| self.units.input_of(&self.units.sides[side]).is_none())
    }

    fn pull_field(&self, index: usize) -> usize {
        self.link.len() + self.units.inputs.len() + index
    }

    fn input_size(&self, input: usize) -> f64 {
        self.units.sizes[self.units.inputs.start + input]
    }

    /// Within the bounds alone, and within `max_move` too as far as the bounds allow.
    fn rooms(&self, input: usize) -> [Room<'t>; 2] {
        let [lowest, highest] = [&self.fields.lowest, &self.fields.highest].map(|fields| self.read(fields)[input]);
        let paced = match (self.previous(input), self.problem.inputs[input].max_move) {
            (Some(place), Some(most)) => {
                [-most, most].map(|by| (self.link[place] + by / self.input_size(input)).larger(lowest).smaller(highest))
            }
            _ => [lowest, highest],
        };
        [Room { lowest, highest }, Room { lowest: paced[0], highest: paced[1] }]
    }

    /// The place in the link of this input's last value.
    fn previous(&self, input: usize) -> Option<usize> {
        self.units.remembered.iter().position(|&each| each == input).map(|k| self.units.states + k)
    }

    fn law(&self) -> Vec<Sym<'t>> {
        let clip = |(input, feedback): (usize, Sym<'t>)| {
            let [_, room] = self.rooms(input);
            (-feedback).larger(room.lowest).smaller(room.highest)
        };
        self.matrix(&self.fields.gain, self.link.len())
            .times_vector(&self.link)
            .into_iter()
            .enumerate()
            .map(clip)
            .collect()
    }

    /// The formulas at these deviations. `algebraic` comes in as a guess, and leaves improved.
    fn rows(&self, state: &[Sym<'t>], algebraic: &mut Vec<Sym<'t>>, input: &[Sym<'t>]) -> Rows<'t> {
        let (centre, mut numbers) = (self.read(&self.fields.centre), self.read(&self.fields.numbers));
        numbers.splice(..self.problem.signals.len(), self.tracer.variables(SIGNALS, 0..self.problem.signals.len()));
        let trace = |algebraic: &[Sym<'t>]| {
            let point: Vec<_> =
                [state, algebraic, input].concat().into_iter().zip(&centre).map(|(by, &at)| at + by).collect();
            self.units.trace(self.problem, &point, &numbers)
        };
        for _ in 0..if algebraic.is_empty() { 0 } else { ALGEBRAIC_STEPS } {
            let misses: Vec<_> = trace(algebraic).balances[state.len()..].iter().map(|&balance| -balance).collect();
            *algebraic = self.affine(Dense::AlgebraicInverse, algebraic, &misses);
        }
        trace(algebraic)
    }

    /// The cost of a sample under these inputs, the link after it, and the margins of [`Self::sides`].
    fn sample(&self, input: &[Sym<'t>]) -> (Sym<'t>, Vec<Sym<'t>>, Vec<Sym<'t>>) {
        let (units, state) = (self.units, &self.link[..self.units.states]);
        let mut algebraic = vec![self.tracer.zero(); units.algebraics.len()];
        let start = self.rows(state, &mut algebraic, input);
        let mut next = match self.problem.integrator {
            Integrator::Discrete => state.iter().zip(&start.balances).map(|(&at, &change)| at + change).collect(),
            _ => self.affine(Dense::Response, state, &start.balances),
        };
        let (end, mut cost) = (self.rows(&next, &mut algebraic, input), start.cost);
        for (&index, &previous) in units.remembered.iter().zip(&self.link[state.len()..]) {
            let weight = self.problem.inputs[index].move_penalty * self.input_size(index).powi(2) / units.cost;
            cost += weight * ((input[index] - previous) * (input[index] - previous));
            next.push(input[index]);
        }
        let margin = |side: usize| if units.sides[side].is_at_end { end.margins[side] } else { start.margins[side] };
        (cost, next, self.sides().map(margin).collect())
    }

    fn forward(&self) -> Stores {
        let (mut stores, input) = (Stores::default(), self.law());
        let (_, next, margins) = self.sample(&input);
        stores.set_all(NOW, self.link.len(), &input);
        stores.set_all(NEXT, 0, &next);
        let [pulls, slacks, spring] =
            [&self.fields.pulls, &self.fields.slacks, &self.fields.spring].map(|it| self.read(it));
        let [mut hard, mut any] = [total::HARD_BREACH, total::BREACH].map(|field| self.tracer.variable(TOTALS, field));
        for (index, (side, margin)) in self.sides().zip(margins).enumerate() {
            let (limit, pull) = (self.units.sides[side], pulls[side] - spring[0] * margin);
            let (pull, breach) = if limit.is_equality { (pull, margin.abs()) } else { (pull.larger(0.0), -margin) };
            let is_soft = limit.penalty.is_finite();
            stores.set(NOW, self.pull_field(index), if is_soft { pull.smaller(limit.penalty) } else { pull });
            any = breach.larger(any);
            hard = if is_soft { hard } else { (breach - slacks[side]).larger(hard) };
        }
        stores.set_all(TOTALS, total::HARD_BREACH, &[hard, any]);
        stores
    }

    fn level(&self) -> Stores {
        let rows = if self.fields.is_relayed {
            self.image(Dense::Level)
        } else {
            let form = Matrix::symmetric(self.tracer, self.link.len(), &self.read(&self.fields.level));
            let row =
                |i: usize| form[(i, i)] * self.link[i] + 2.0 * self.tracer.dot(&form.row(i)[..i], &self.link[..i]);
            (0..self.link.len()).map(row).collect()
        };
        let mut stores = Stores::default();
        stores.set(TOTALS, total::LEVEL, self.tracer.dot(&rows, &self.link));
        stores
    }

    fn quadratic_slope(&self) -> Vec<Sym<'t>> {
        self.image(Dense::Cost).into_iter().zip(self.read(&self.fields.slope)).map(|(a, b)| a + b).collect()
    }

    fn finish(&self) -> Stores {
        let mut stores = Stores::default();
        stores.set_all(SLOPE, 0, &self.quadratic_slope());
        stores
    }

    fn compare(&self) -> Stores {
        let (mut stores, margin) = (Stores::default(), self.read(&self.fields.margin)[0]);
        let slopes = self.quadratic_slope().into_iter().zip(self.image(Dense::Level)).enumerate();
        let mut errors: Vec<_> =
            slopes.map(|(k, (slope, added))| self.tracer.variable(SLOPE, k) - slope - margin * added).collect();
        // No input changes a conserved sum, so an error along it does no harm.
        for sum in self.sums.column_iter() {
            let along = self.tracer.sum(errors.iter().zip(&sum).map(|(&error, &weight)| error * weight));
            errors.iter_mut().zip(&sum).for_each(|(error, &weight)| *error -= along * weight);
        }
        stores.set_all(SLOPE, 0, &errors);
        stores
    }

    fn backward(&self) -> Stores {
        let (tracer, link) = (self.tracer, self.link.len());
        let input = tracer.variables(NOW, link..self.pull_field(0));
        let (cost, next, margins) = self.sample(&input);
        let pulls = tracer.variables(NOW, self.pull_field(0)..self.pull_field(margins.len()));
        let lagrangian = cost - tracer.dot(&pulls, &margins) + tracer.dot(&tracer.variables(SLOPE, 0..link), &next);
        let mut slope = self.recorder.gradient(lagrangian, &[&self.link[..], &input].concat());
        let (by_input, release) = (slope.split_off(link), self.matrix(&self.fields.release, link));
        for (index, stiffness) in self.read(&self.fields.stiffness).into_iter().enumerate() {
            // The optimal plan would move each input to where its slope vanishes, or as far towards that as it can.
            let [bounds, room] = self.rooms(index);
            let [least, most] = [room.highest, room.lowest].map(|limit| stiffness * (input[index] - limit));
            let pull = by_input[index].larger(least).smaller(most);
            slope.iter_mut().zip(release.row(index)).for_each(|(entry, &gain)| *entry -= gain * pull);
            if let Some(place) = self.previous(index).filter(|_| self.problem.inputs[index].max_move.is_some()) {
                let blocked = by_input[index] - pull;
                let is_paced =
                    blocked.less(0.0).select(room.highest.less(bounds.highest), bounds.lowest.less(room.lowest));
                slope[place] += blocked.when(is_paced);
            }
        }
        let mut stores = Stores::default();
        stores.set_all(SLOPE, 0, &slope);
        stores
    }
}
