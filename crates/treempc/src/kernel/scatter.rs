//! Adds fields to scattered entries of a matrix.

use super::{LANES, Weights};

#[derive(Clone, Debug, Default)]
pub(crate) struct Scatter {
    /// Each entry's place among the matrix's numbers, and that of its field among the first lane's.
    entries: Vec<(u32, u32)>,
    /// One past the largest place, and the largest field.
    places: usize,
    fields: usize,
}

impl Scatter {
    pub fn push(&mut self, place: usize, field: usize) {
        let index = |value: usize| u32::try_from(value).expect("an index of 32 bits");
        self.entries.push((index(place), index(field * LANES)));
        (self.places, self.fields) = (self.places.max(place + 1), self.fields.max(field + 1));
    }

    #[inline]
    pub fn add(&self, values: Weights<'_>, factor: f64, matrix: &mut [f64]) {
        assert!(self.places <= matrix.len() && self.fields <= values.fields.len());
        let first = values.first();
        for &(place, field) in &self.entries {
            // SAFETY: both were just checked.
            unsafe { *matrix.get_unchecked_mut(place as usize) += factor * *first.add(field as usize) };
        }
    }
}
