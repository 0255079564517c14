//! The memory that a program works on, and the check that it is large enough.

use std::marker::PhantomData;
use std::ptr::NonNull;

use super::tape::{POOL, Place, SCRATCH, Step, Tape};
use super::{BANKS, Lanes};

/// The start of each bank, the program's own two included.
pub(super) type Banks = [*mut Lanes; BANKS + 2];

/// Variable `index` of `group` is entry `index` of bank `group`. Setting a bank again replaces it.
pub(crate) struct Frame<'a> {
    pub(super) banks: Banks,
    lens: [u32; BANKS],
    /// One bit for each bank.
    writable: u32,
    borrow: PhantomData<&'a mut [Lanes]>,
}

/// What a program needs of a frame.
#[derive(Default)]
pub(super) struct Demand {
    lens: [u32; BANKS],
    written: u32,
}

impl<'a> Frame<'a> {
    #[inline]
    pub fn new() -> Self {
        Self { banks: [NonNull::dangling().as_ptr(); BANKS + 2], lens: [0; BANKS], writable: 0, borrow: PhantomData }
    }

    #[inline]
    pub fn read(&mut self, group: u8, bank: &'a [Lanes]) -> &mut Self {
        self.set(group, bank.as_ptr().cast_mut(), bank.len(), false);
        self
    }

    /// A bank that may be both read and written.
    #[inline]
    pub fn write(&mut self, group: u8, bank: &'a mut [Lanes]) -> &mut Self {
        self.set(group, bank.as_mut_ptr(), bank.len(), true);
        self
    }

    #[inline]
    pub(super) fn set(&mut self, group: u8, start: *mut Lanes, len: usize, is_writable: bool) {
        // A length that wraps can only fail the check.
        self.lens[group as usize] = len as u32;
        self.banks[group as usize] = start;
        self.writable = self.writable & !(1 << group) | u32::from(is_writable) << group;
    }

    #[inline]
    pub(super) fn is_writable(&self, group: u8) -> bool {
        self.writable & 1 << group != 0
    }

    /// As [`Self::meets`], for a frame that was set up a while ago.
    #[inline(always)]
    pub(super) fn meets_at_once(&self, demand: &Demand) -> bool {
        self.lens
            .iter()
            .zip(&demand.lens)
            .fold(demand.written & !self.writable == 0, |all, (has, needs)| all & (has >= needs))
    }

    #[inline]
    pub(super) fn meets(&self, demand: &Demand) -> bool {
        // One by one, since a vector load of what was just stored would stall.
        self.lens.iter().zip(&demand.lens).all(|(has, needs)| has >= needs) && demand.written & !self.writable == 0
    }

    #[inline]
    pub(super) fn with_own(&mut self, scratch: &mut [Lanes], pool: &[Lanes]) -> &Banks {
        self.banks[SCRATCH as usize] = scratch.as_mut_ptr();
        self.banks[POOL as usize] = pool.as_ptr().cast_mut();
        &self.banks
    }
}

impl Demand {
    pub fn of(tape: &Tape) -> Self {
        let mut demand = Self::default();
        let stored = tape.steps.iter().filter_map(|step| match step {
            Step::Store { place, .. } => Some((*place, true)),
            _ => None,
        });
        for (Place { bank, index }, is_written) in tape.homes.iter().flatten().map(|&home| (home, false)).chain(stored)
        {
            if let Some(len) = demand.lens.get_mut(bank as usize) {
                *len = (*len).max(index + 1);
                demand.written |= u32::from(is_written) << bank;
            }
        }
        demand
    }
}
