//! The passes that write the point: starting strictly inside the limits, and moving along a step.

use super::row::Row;
use super::symbols::Node;
use crate::expr::Sym;
use crate::solver::layout::{Pair, bank, control};
use crate::solver::limits::{Scope, Subject, Treatment};
use crate::staging::Stores;

/// The base point plus the step.
pub(super) fn advance<'t>(node: Node<'t>, rows: &[Row<'t>]) -> Stores {
    along_step(node, rows, bank::BASE, true)
}

/// Adds the step to the point's primal variables.
pub(super) fn nudge<'t>(node: Node<'t>, rows: &[Row<'t>]) -> Stores {
    along_step(node, rows, bank::POINT, false)
}

fn along_step<'t>(node: Node<'t>, rows: &[Row<'t>], from: u8, with_duals: bool) -> Stores {
    let (mut stores, fields) = (Stores::default(), &node.layout.point);
    let mut advance = |field, length| {
        let (start, change) = (node.tracer.variable(from, field), node.tracer.variable(bank::STEP, field));
        stores.set(bank::POINT, field, start + node.control(length) * change);
    };
    let pairs = rows.iter().flat_map(Row::pairs);
    (0..fields.inner.end)
        .chain(pairs.clone().map(|pair| pair.primal))
        .for_each(|field| advance(field, control::PRIMAL_LENGTH));
    if with_duals {
        let equalities =
            rows.iter().filter(|row| row.treatment == Treatment::Equality).map(|row| row.fields.slack.dual);
        fields.multipliers.clone().chain(equalities).for_each(|field| advance(field, control::PRIMAL_LENGTH));
        pairs.for_each(|pair| advance(pair.dual, control::DUAL_LENGTH));
    }
    stores
}

/// The least slack for a limit whose multiplier was `dual`, which is zero where there was none.
fn least_slack<'t>(row: &Row<'t>, dual: Sym<'t>) -> Sym<'t> {
    (row.node.control(control::BARRIER) / dual.larger(0.0)).smaller(row.node.control(control::PUSH) * row.size())
}

/// Moves the variables inside the bounds that iterates must keep.
pub(super) fn push_inside<'t>(node: Node<'t>, rows: &[Row<'t>]) -> Stores {
    let before = node.variables(bank::POINT);
    let mut after = before.clone();
    for row in rows.iter().filter(|row| row.treatment == Treatment::Interior) {
        let position = match row.limit().subject {
            Subject::Unknown(unknown) => node.unknowns().start + unknown,
            Subject::Input(input) => node.input().start + input,
            _ => continue,
        };
        let (bound, room) =
            (node.constant(&node.layout.constants.bounds, row.index), least_slack(row, row.slack().dual));
        let value = after[position];
        after[position] = if row.limit().is_upper { value.smaller(bound - room) } else { value.larger(bound + room) };
    }
    let mut stores = Stores::default();
    for position in node.own() {
        let is_movable =
            if node.input().contains(&position) { node.tracer.constant(1.0) } else { node.is_in(Scope::Edge) };
        stores.set(bank::POINT, node.field(position), is_movable.select(after[position], before[position]));
    }
    stores
}

/// Sets the slacks from the variables, and lifts each product with its multiplier to the barrier parameter.
pub(super) fn start_slacks<'t>(node: Node<'t>, rows: &[Row<'t>]) -> Stores {
    let (mut stores, barrier) = (Stores::default(), node.control(control::BARRIER));
    let mut store = |fields: Pair, primal: Sym<'t>, dual: Sym<'t>| {
        stores.set(bank::POINT, fields.primal, primal);
        stores.set(bank::POINT, fields.dual, dual.larger(barrier / primal));
    };
    for row in rows.iter().filter(|row| row.treatment != Treatment::Equality) {
        let (margin, dual) = (node.margin(row.index).value, row.slack().dual);
        let Some(excess) = row.fields.excess else {
            store(row.fields.slack, margin.larger(least_slack(row, dual)), dual);
            continue;
        };
        // Without an earlier multiplier, take the central point: s − t = g, and μ/s + μ/t = ρ.
        let (is_warm, floor, half) = (node.tracer.zero().less(dual), barrier / row.penalty(), 0.5 * margin);
        let common = floor + floor * floor / ((half * half + floor * floor).sqrt() + half.abs());
        let dual = dual.smaller(row.penalty());
        for (fields, side, dual) in [(row.fields.slack, margin, dual), (excess, -margin, row.penalty() - dual)] {
            store(
                fields,
                is_warm.select(side.larger(least_slack(row, dual)), side.larger(0.0) + common),
                dual.when(is_warm),
            );
        }
    }
    stores
}
