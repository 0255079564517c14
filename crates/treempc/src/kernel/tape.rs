//! Straight code in which each value is computed once: what both back ends start from.

use super::call::Call;
use super::{BANKS, Lanes};

/// The two banks that belong to the program: its temporaries and its constants.
pub(super) const SCRATCH: u8 = BANKS as u8;
pub(super) const POOL: u8 = SCRATCH + 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Place {
    pub bank: u8,
    pub index: u32,
}

/// An index of [`Tape::homes`].
pub(super) type Value = usize;

/// Comparisons give a mask: all bits set where they hold, and none elsewhere.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Op {
    Copy,
    Sqrt,
    /// Shifts by the width of the significand, to and from the exponent's bits.
    ShiftLeft,
    ShiftRight,
    Add,
    Sub,
    Mul,
    Div,
    /// These two give `b` if either is NaN.
    Larger,
    Smaller,
    Less,
    LessEqual,
    NotEqual,
    Unordered,
    And,
    /// `!a & b`.
    AndNot,
    Or,
    Xor,
    /// `a b + c`.
    MulAdd,
    /// `a b − c`.
    MulSub,
    /// `c − a b`.
    NegMulAdd,
    /// `b` where the mask `a` is set, else `c`.
    Blend,
}

pub(super) const OP_COUNT: usize = Op::Blend as usize + 1;

#[derive(Clone, Copy, Debug)]
pub(super) enum Step {
    /// An operation of fewer than three operands repeats its last.
    Compute { op: Op, operands: [Value; 3], result: Value },
    /// A place outside the scratch bank is stored to once, after the last use of its old value.
    Store { place: Place, value: Value },
    /// An index of [`Tape::calls`].
    Call(usize),
}

#[derive(Default)]
pub(super) struct Tape {
    pub steps: Vec<Step>,
    /// For each value that no step computes, where it is found.
    pub homes: Vec<Option<Place>>,
    pub calls: Vec<Call>,
    pub pool: Vec<Lanes>,
    /// The part of the scratch bank that calls use.
    pub reserved: u32,
}

/// Hands out the places of the scratch bank that calls leave free.
pub(super) struct Slots {
    pub len: u32,
    free: Vec<Place>,
    reserved: u32,
}

impl Place {
    pub fn offset(self, by: usize) -> Self {
        Self { index: self.index + by as u32, ..self }
    }
}

impl Step {
    pub fn operands(&self) -> &[Value] {
        match self {
            Self::Compute { operands, .. } => operands,
            Self::Store { value, .. } => std::slice::from_ref(value),
            Self::Call(_) => &[],
        }
    }
}

impl Tape {
    pub fn operations(&self) -> usize {
        let computed = self.steps.iter().filter(|step| matches!(step, Step::Compute { .. })).count();
        computed + self.calls.iter().map(Call::operations).sum::<usize>()
    }

    pub fn slots(&self) -> Slots {
        Slots { len: self.reserved, free: Vec::new(), reserved: self.reserved }
    }
}

impl Slots {
    pub fn take(&mut self) -> Place {
        self.free.pop().unwrap_or_else(|| {
            self.len += 1;
            Place { bank: SCRATCH, index: self.len - 1 }
        })
    }

    /// Takes back a place if it is one of those handed out.
    pub fn release(&mut self, place: Option<Place>) {
        self.free.extend(place.filter(|place| place.bank == SCRATCH && place.index >= self.reserved));
    }
}
