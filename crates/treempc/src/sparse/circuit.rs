//! A solve with the factors, written as sums that each build on earlier ones.
//!
//! Its *values* are the given ones, and then the unknowns. Run backwards with the same weights, the sums solve with the
//! transposed matrix. They are built with a value of its own for each row between the two triangular solves, which then
//! moves into the place of its unknown, since a panel's time goes with the memory that it touches.

use std::ops::Range;

use super::System;
use super::ordering::Ordering;
use crate::kernel::{Backend, LANES, Lanes, PivotRow, Sums, Weights, factor_sparse};

pub(crate) struct Circuit {
    /// From the given values, and the residuals at their inlets, to the unknowns.
    pub forward: Sums,
    /// From slopes by the values to the slopes by the given ones.
    pub adjoint: Sums,
    /// As much of that as gives the slopes by the residuals, at their inlets.
    pub adjoint_to_inlets: Sums,
    /// For each residual, the value that it is added to.
    pub inlets: Vec<usize>,
    /// The number of values.
    pub len: usize,
    given: usize,
    /// The factors end before this field.
    pub(super) fields: usize,
    factors: Vec<Vec<PivotRow>>,
}

impl Circuit {
    /// With `values`, the pivots are chosen for them.
    pub(super) fn new(system: &System, orderings: &[Ordering], values: Option<Weights<'_>>) -> Self {
        let (given, mut orderings) = (system.given, orderings.iter());
        let (mut forward, mut factors, mut fields) = (Sums::default(), Vec::new(), system.fields);
        let (mut inlets, mut len): (Vec<_>, _) =
            ((given..).take(system.residuals.len()).collect(), given + system.rows.len());
        let mut homes = Vec::from_iter(0..len);
        for block in &system.blocks {
            let Some(ordering) = (!block.is_explicit).then(|| orderings.next()).flatten() else {
                block.rows.clone().for_each(|row| forward.push(given + row, system.rows[row].iter().copied()));
                continue;
            };
            let (rows, columns) = ordering.pivots(system, values, fields);
            let own = given + block.rows.start..given + block.rows.end;
            let (between, unknown) = (|step: u32| len + step as usize, |step: u32| own.start + columns[step as usize]);
            for (step, (row, index)) in (0..).zip(rows.iter().zip(&ordering.rows)) {
                let coupling = system.rows[block.rows.start + index].iter().filter(|(column, _)| !own.contains(column));
                let lower = row.lower.iter().map(|&earlier| between(earlier)).zip(row.first..);
                forward.push(between(step), coupling.copied().chain(lower));
                inlets[block.rows.start + index] = between(step);
            }
            for (step, row) in (0..rows.len() as u32).zip(&rows).rev() {
                let upper = row.upper.iter().map(|&later| unknown(later)).zip(row.upper_fields()).rev();
                forward.push(unknown(step), [(between(step), row.pivot_field())].into_iter().chain(upper));
            }
            fields = rows.last().map_or(fields, |row| row.upper_fields().end);
            homes.extend((0..rows.len() as u32).map(unknown));
            len += rows.len();
            factors.push(rows);
        }
        let (adjoint, adjoint_to_inlets) = reversed(&forward, given, len, &inlets);
        let [forward, adjoint, adjoint_to_inlets] =
            [forward, adjoint, adjoint_to_inlets].map(|sums| moved(&sums, &homes));
        let (inlets, len) = (inlets.into_iter().map(|inlet| homes[inlet]).collect(), given + system.rows.len());
        Self { forward, adjoint, adjoint_to_inlets, inlets, len, given, fields, factors }
    }

    /// Fills `rows` with `factor` times the derivatives of all values by the given ones in the vectors `panel`.
    pub fn spread(
        &self,
        backend: Backend,
        weights: Weights<'_>,
        panel: &Range<usize>,
        factor: f64,
        rows: &mut [Lanes],
    ) {
        let (width, columns) = (panel.len(), panel.start * LANES..self.given.min(panel.end * LANES));
        rows[..self.given * width].fill(Lanes::default());
        columns.enumerate().for_each(|(k, row)| Lanes::flat_mut(rows)[row * width * LANES + k] = factor);
        self.forward.run_on_panel(backend, weights, rows, width, &[]);
    }

    /// Gives the growth of the factors in each lane.
    pub(super) fn factor(&self, backend: Backend, fields: &mut [Lanes], work: &mut [Lanes]) -> Lanes {
        let growths = self.factors.iter().map(|rows| factor_sparse(backend, rows, fields, work));
        growths.fold(Lanes::default(), |most, growth| most.zip(growth, f64::max))
    }
}

fn moved(sums: &Sums, homes: &[usize]) -> Sums {
    let mut moved = Sums::default();
    for (target, terms) in sums.iter() {
        let (target, terms) = (homes[target], terms.map(|(source, weight)| (homes[source], weight)));
        if terms.clone().any(|(source, _)| source == target) {
            moved.push_replacing(target, terms);
        } else {
            moved.push(target, terms);
        }
    }
    moved
}

/// The sums with each term turned round, and those of them that the inlets need.
fn reversed(forward: &Sums, given: usize, len: usize, inlets: &[usize]) -> (Sums, Sums) {
    let (mut users, mut order, mut is_needed) =
        (vec![Vec::new(); len], Vec::from_iter((0..given).rev()), vec![false; len]);
    inlets.iter().for_each(|&inlet| is_needed[inlet] = true);
    for (target, terms) in forward.iter() {
        for (source, weight) in terms {
            users[source].push((target, weight));
            is_needed[target] |= is_needed[source];
        }
        order.push(target);
    }
    let (mut all, mut needed) = (Sums::default(), Sums::default());
    for value in order.into_iter().rev() {
        let terms = users[value].iter().rev().copied();
        all.push(value, terms.clone());
        if is_needed[value] && !users[value].is_empty() {
            needed.push(value, terms);
        }
    }
    (all, needed)
}
