//! The margins under one course: of the members, and then of the threats.

use super::table::{Table, reserve};

/// Margins are in sizes. One that is less negative than this is rounding, and one below `TOUCHING` lies on its limit.
pub(super) const ROUNDING: f64 = 1e-8;
pub(super) const TOUCHING: f64 = 1e-5;
/// In so many samples any threat counts. With each further one, it must beat the members by this share of their spread.
pub(super) const STRICT_SAMPLES: usize = 3;
const LENIENCE: f64 = 0.005;
/// Once the members are this far apart, borrowed inputs say nothing more about a limit, as on an unstable plant.
const WIDEST_SPREAD: f64 = 1.0;

#[derive(Default)]
pub(super) struct Field {
    pub rows: Table<f64>,
    pub sides: usize,
    /// For each entry, the least margin of them all, and how far apart those of the members are.
    least: Vec<f64>,
    pub spreads: Vec<f64>,
}

impl Field {
    pub fn reserve(&mut self, members: usize, entries: usize) {
        self.rows.reserve(members, entries);
        [&mut self.least, &mut self.spreads].into_iter().for_each(|list| reserve(list, entries));
    }

    /// Takes in new `rows`, of which so many are those of members.
    pub fn survey(&mut self, members: usize, sides: usize) {
        self.sides = sides;
        self.least.clear();
        self.spreads.clear();
        for entry in 0..self.rows[0].len() {
            let margins = self.rows.rows().map(|row| row[entry]);
            let least = margins.clone().take(members).fold(f64::INFINITY, f64::min);
            let most = margins.clone().take(members).fold(f64::NEG_INFINITY, f64::max);
            // Where a side has no bound, all margins are infinite.
            self.spreads.push((most - least).max(0.0));
            self.least.push(margins.skip(members).fold(least, f64::min));
        }
    }

    pub fn add(&mut self, row: &[f64]) {
        self.least.iter_mut().zip(row).for_each(|(least, &margin)| *least = least.min(margin));
        self.rows.add(row);
    }

    /// Those of this side that mean something, by rising depth.
    pub fn entries(&self, side: usize) -> impl Iterator<Item = usize> + Clone {
        let is_meant = |&entry: &usize| entry < STRICT_SAMPLES * self.sides || self.spreads[entry] <= WIDEST_SPREAD;
        (side..self.least.len()).step_by(self.sides).take_while(is_meant)
    }

    pub fn tolerance(&self, entry: usize) -> f64 {
        ROUNDING + LENIENCE * (entry / self.sides + 1).saturating_sub(STRICT_SAMPLES) as f64 * self.spreads[entry]
    }

    /// The margin below which a realization is a threat.
    pub fn threshold(&self, entry: usize) -> f64 {
        (self.least[entry] - self.tolerance(entry)).min(-ROUNDING)
    }

    /// Among the first so many rows.
    pub fn worst_row(&self, entry: usize, among: usize) -> usize {
        let margin = |row: usize| self.rows[row][entry];
        (0..among).fold(0, |worst, row| if margin(row) < margin(worst) - ROUNDING { row } else { worst })
    }
}
