//! Judges factors by one solve, in a way that no choice of units can change.

use super::{Circuit, System};
use crate::kernel::{Backend, Lanes};

/// In each lane, the largest defect of an equation as a share of its terms. It is NaN if the factors have no value.
pub(super) fn errors(
    system: &System,
    circuit: &Circuit,
    backend: Backend,
    fields: &[Lanes],
    values: &mut [Lanes],
) -> Lanes {
    let add = |a: Lanes, b: Lanes| a.zip(b, |a, b| a + b.abs());
    // As large as the row's entries, and in no pattern that the matrix could share.
    let residual = |row: usize| {
        let magnitude = system.rows[row].iter().fold(Lanes::default(), |sum, &(_, field)| add(sum, fields[field]));
        magnitude.zip(Lanes::splat(1.5 + (row as f64).sin()), |magnitude, share| magnitude * share)
    };
    let rows = || system.factored_blocks().flatten();
    values.fill(Lanes::default());
    rows().for_each(|row| values[circuit.inlets[row]] = residual(row));
    circuit.forward.run_on_lanes(backend, fields, values);
    rows().fold(Lanes::default(), |worst, row| {
        let (mut defect, mut terms) = (residual(row), residual(row));
        for &(column, field) in &system.rows[row] {
            let term = fields[field].zip(values[column], |entry, value| entry * value);
            (defect, terms) = (defect.zip(term, |sum, term| sum + term), add(terms, term));
        }
        let error = defect.zip(terms, |defect, terms| defect.abs() / terms);
        worst.zip(error, |worst, error| if error > worst || error.is_nan() { error } else { worst })
    })
}
