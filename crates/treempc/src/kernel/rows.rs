//! A frame whose banks move down the rows of tables together, so that it is set up once for many blocks.

use super::frame::Frame;
use super::{BANKS, Lanes, Program};

pub(crate) struct Rows<'a> {
    frame: Frame<'a>,
    count: usize,
    /// By bank: where its first row is, how far apart the rows are, and the length of them all.
    starts: [*mut Lanes; BANKS],
    strides: [usize; BANKS],
    lens: [usize; BANKS],
}

impl<'a> Rows<'a> {
    /// For so many rows.
    #[inline(always)]
    pub fn new(count: usize) -> Self {
        let starts = [std::ptr::NonNull::dangling().as_ptr(); BANKS];
        Self { frame: Frame::new(), count, starts, strides: [0; BANKS], lens: [0; BANKS] }
    }

    /// With a `width`, the bank is one row of `table`. Without, it is all of it, in every row.
    #[inline(always)]
    pub fn read(&mut self, group: u8, table: &'a [Lanes], width: Option<usize>) -> &mut Self {
        self.set(group, table.as_ptr().cast_mut(), table.len(), width, false)
    }

    #[inline(always)]
    pub fn write(&mut self, group: u8, table: &'a mut [Lanes], width: Option<usize>) -> &mut Self {
        self.set(group, table.as_mut_ptr(), table.len(), width, true)
    }

    #[inline(always)]
    fn set(&mut self, group: u8, start: *mut Lanes, len: usize, width: Option<usize>, is_writable: bool) -> &mut Self {
        let (bank, stride) = (usize::from(group), width.unwrap_or(0));
        assert!(stride.checked_mul(self.count).is_some_and(|needed| needed <= len), "a table with too few rows");
        (self.starts[bank], self.strides[bank], self.lens[bank]) = (start, stride, len);
        self.frame.set(group, start, width.unwrap_or(len), is_writable);
        self
    }

    /// All of the table `source`, and another one that is writable.
    #[inline(always)]
    pub fn tables(&mut self, source: u8, target: u8) -> (&[Lanes], &mut [Lanes]) {
        assert!(source != target && self.frame.is_writable(target));
        let [source, target] = [source, target].map(usize::from);
        // SAFETY: they are borrowed for as long as this lives, the writable one exclusively, and no program is running.
        unsafe {
            (
                std::slice::from_raw_parts(self.starts[source], self.lens[source]),
                std::slice::from_raw_parts_mut(self.starts[target], self.lens[target]),
            )
        }
    }

    #[inline(always)]
    pub fn go_to(&mut self, row: usize) {
        assert!(row < self.count);
        for (bank, (start, stride)) in self.frame.banks.iter_mut().zip(self.starts.iter().zip(self.strides)) {
            *bank = start.wrapping_add(row * stride);
        }
    }

    #[inline(always)]
    pub fn run(&mut self, program: &Program, scratch: &mut [Lanes]) {
        // SAFETY: that is the check, and each row lies in its table.
        unsafe { program.run_if(self.frame.meets_at_once(&program.demand), &mut self.frame, scratch) }
    }
}
