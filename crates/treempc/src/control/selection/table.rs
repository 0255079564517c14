//! Rows of one length in one vector, which keeps its memory from check to check.

use std::ops::{Index, IndexMut};

/// A list that may need more entries than this grows when it does, as most never will.
const MOST_RESERVED: usize = 1 << 22;

#[derive(Default)]
pub(super) struct Table<T> {
    cells: Vec<T>,
    width: usize,
    len: usize,
}

/// Makes room for so many entries in all.
pub(super) fn reserve<T>(list: &mut Vec<T>, count: usize) {
    list.reserve(count.min(MOST_RESERVED).saturating_sub(list.len()));
}

impl<T: Copy> Table<T> {
    pub fn reserve(&mut self, rows: usize, width: usize) {
        reserve(&mut self.cells, rows.saturating_mul(width));
    }

    pub fn clear(&mut self) {
        self.cells.clear();
        self.len = 0;
    }

    /// The first row sets the length of all.
    pub fn push(&mut self, row: impl Iterator<Item = T>) {
        self.cells.extend(row);
        if self.len == 0 {
            self.width = self.cells.len();
        }
        self.len += 1;
        debug_assert_eq!(self.cells.len(), self.len * self.width);
    }

    pub fn add(&mut self, row: &[T]) {
        self.push(row.iter().copied());
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn rows(&self) -> impl Iterator<Item = &[T]> + Clone {
        (0..self.len).map(|row| &self[row])
    }
}

impl<T> Index<usize> for Table<T> {
    type Output = [T];

    fn index(&self, row: usize) -> &[T] {
        &self.cells[row * self.width..][..self.width]
    }
}

impl<T> IndexMut<usize> for Table<T> {
    fn index_mut(&mut self, row: usize) -> &mut [T] {
        &mut self.cells[row * self.width..][..self.width]
    }
}
