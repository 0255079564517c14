//! Eliminates a block row by row, to find its pivots and the fill of its factors.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::System;
use super::ordering::Ordering;
use crate::kernel::{PivotRow, Weights};

/// The ordering's own choice stays the pivot while it is this share of the row's largest entry, since others add fill.
pub(super) const PIVOT_THRESHOLD: f64 = 0.01;

/// The row that is being eliminated.
struct Row {
    values: Vec<Option<f64>>,
    /// The steps of its columns that have had a pivot, and its other columns.
    earlier: BinaryHeap<Reverse<usize>>,
    open: Vec<usize>,
}

impl Row {
    fn add(&mut self, column: usize, value: f64, steps: &[Option<usize>]) {
        match (&mut self.values[column], steps[column]) {
            (Some(sum), _) => return *sum += value,
            (None, Some(step)) => self.earlier.push(Reverse(step)),
            (None, None) => self.open.push(column),
        }
        self.values[column] = Some(value);
    }

    fn take(&mut self, column: usize) -> f64 {
        self.values[column].take().unwrap_or(0.0)
    }
}

impl Ordering {
    /// The rows of the factors, with fields from `first` on, and the column of each one's pivot. Without `values`,
    /// the pivots are the ordering's own.
    pub fn pivots(
        &self,
        system: &System,
        values: Option<Weights<'_>>,
        mut first: usize,
    ) -> (Vec<PivotRow>, Vec<usize>) {
        let (len, sizes) = (self.block.len(), &system.sizes[self.block.clone()]);
        let entries = |row: usize| system.inside(self.block.start + row, &self.block);
        let (mut preferred, mut steps) = (self.columns.clone(), vec![None; len]);
        let mut row = Row { values: vec![None; len], earlier: BinaryHeap::new(), open: Vec::new() };
        let (mut columns, mut lowers, mut uppers) = (Vec::new(), Vec::new(), Vec::<Vec<(usize, f64)>>::new());
        for (step, &index) in self.rows.iter().enumerate() {
            entries(index).for_each(|(at, field)| row.add(at, values.map_or(0.0, |values| values.get(field)), &steps));
            let mut lower = Vec::new();
            while let Some(Reverse(earlier)) = row.earlier.pop() {
                let entry = row.take(columns[earlier]);
                uppers[earlier].iter().for_each(|&(column, ratio)| row.add(column, -entry * ratio, &steps));
                lower.push(earlier as u32);
            }
            let weight = |column: usize| row.values[column].map_or(0.0, |value| value.abs() * sizes[column]);
            let largest = row.open.iter().copied().max_by(|&a, &b| weight(a).total_cmp(&weight(b)));
            let own = preferred[index];
            let column = largest.filter(|&largest| weight(own) < PIVOT_THRESHOLD * weight(largest)).unwrap_or(own);
            if column != own {
                preferred.iter_mut().filter(|wanted| **wanted == column).for_each(|wanted| *wanted = own);
            }
            let (pivot, others) = (row.take(column), std::mem::take(&mut row.open));
            let reciprocal = if pivot == 0.0 { 0.0 } else { 1.0 / pivot };
            let ratio = |other| (other, row.take(other) * reciprocal);
            uppers.push(others.into_iter().filter(|&other| other != column).map(ratio).collect());
            steps[column] = Some(step);
            columns.push(column);
            lowers.push(lower);
        }
        let step_of = |column: usize| steps[column].expect("each column has a pivot") as u32;
        let rows = self.rows.iter().zip(&columns).zip(lowers.into_iter().zip(uppers));
        let rows = rows.map(|((&index, &column), (lower, upper))| {
            let mut upper: Vec<_> = upper.into_iter().map(|(column, _)| step_of(column)).collect();
            upper.sort_unstable();
            let entries = entries(index).map(|(column, field)| (step_of(column), field as u32)).collect();
            let row = PivotRow { entries, lower, upper, first, size: sizes[column] };
            first = row.upper_fields().end;
            row
        });
        (rows.collect(), columns)
    }
}
