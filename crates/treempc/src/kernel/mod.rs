//! Compiles expression graphs to programs that run on SIMD lanes. The only home of unsafe code.

use crate::expr::{Graph, Id, Variable};

pub(crate) const LANES: usize = 4;
/// How many variable groups a program can address.
pub(crate) const BANKS: usize = 10;

/// One number for each of [`LANES`] independent evaluations.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[repr(C, align(32))]
pub(crate) struct Lanes(pub [f64; LANES]);

impl Lanes {
    pub const fn splat(value: f64) -> Self {
        Self([value; LANES])
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Backend {
    Portable,
    Avx2,
    Native,
}

impl Backend {
    /// The fastest that this CPU supports.
    pub fn detect() -> Self {
        todo!()
    }
}

/// The memory that a program works on: variable `index` of `group` is entry `index` of bank `group`.
pub(crate) struct Frame<'a>(std::marker::PhantomData<&'a mut [Lanes]>);

impl<'a> Frame<'a> {
    pub fn new() -> Self {
        todo!()
    }

    pub fn read(&mut self, _group: u8, _bank: &'a [Lanes]) -> &mut Self {
        todo!()
    }

    /// A bank that may be both read and written.
    pub fn write(&mut self, _group: u8, _bank: &'a mut [Lanes]) -> &mut Self {
        todo!()
    }
}

pub(crate) struct Program;

impl Program {
    /// A program that computes each node and stores it in its variable. All loads see the values from before the run.
    pub fn compile(_graph: &Graph, _stores: &[(Variable, Id)], _backend: Backend) -> Self {
        todo!()
    }

    pub fn scratch_len(&self) -> usize {
        todo!()
    }

    /// Arithmetic instructions in one run, those inside dense routines included.
    pub fn operations(&self) -> usize {
        todo!()
    }

    pub fn run(&self, _frame: &mut Frame<'_>, _scratch: &mut [Lanes]) {
        todo!()
    }
}

/// `target[i][lane] = source[i][from]`, where `(source, from) = sources[lane]`.
pub(crate) fn gather(_target: &mut [Lanes], _sources: [(&[Lanes], usize); LANES]) {
    todo!()
}

/// As [`gather`], but adds to `target`.
pub(crate) fn gather_add(_target: &mut [Lanes], _sources: [(&[Lanes], usize); LANES]) {
    todo!()
}
