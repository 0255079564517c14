//! One node's step of the sweep from the root to the leaves, which turns the factors into a direction.

use super::backward::{Factors, Offsets};
use super::condensed::Condensed;
use super::model::Model;
use super::row::{Aim, Row, taken};
use super::symbols::{Node, Tally};
use crate::expr::Sym;
use crate::solver::REGION_EDGE;
use crate::solver::layout::{Pair, bank, place};
use crate::solver::limits::{Scope, Treatment};
use crate::solver::pass::{DEEPEST_OUTSIDE, LEAST_DECIDED, of_step};
use crate::staging::Stores;

pub(super) struct Forward<'a, 't> {
    pub model: Model<'a, 't>,
    pub edge: &'a Condensed<'t>,
    pub factors: &'a Factors<'t>,
}

impl<'t> Forward<'_, 't> {
    /// The change of the node's variables. If it is the root, `at_root` is that of its state, of its previous input,
    /// and of its input beyond what those call for. What is left out there is zero.
    fn propagate(&self, parent: &[Sym<'t>], offsets: Option<&Offsets<'t>>, at_root: &[Sym<'t>]) -> Vec<Sym<'t>> {
        let (node, zero) = (self.model.node, self.model.node.tracer.zero());
        let drift: Vec<_> = self.edge.drift.iter().map(|&entry| taken(offsets.is_some(), entry)).collect();
        let mut change = [parent, &self.edge.sensitivity.affine(&drift, parent)].concat();

        let mut given = vec![zero; change.len()];
        let positions = node.state().chain(node.state().len()..node.parent().end);
        positions.zip(at_root).for_each(|(position, &entry)| given[position] = entry);
        change.iter_mut().zip(given).for_each(|(entry, root)| *entry = node.is_in(Scope::Edge).select(*entry, root));
        let mut start = offsets.map_or(vec![zero; node.input().len()], |offsets| offsets.input.clone());
        let nudges = at_root.iter().skip(node.parent().end);
        start.iter_mut().zip(nudges).for_each(|(entry, &nudge)| *entry = node.is_in(Scope::Edge).select(*entry, nudge));
        change.extend(self.factors.gain.affine(&start, &change));
        change
    }

    /// A direction: the changes of the variables, the slacks and their multipliers, and if asked the edge's.
    pub fn direction(&self, aim: Aim, offsets: &Offsets<'t>, with_edge_multipliers: bool) -> Stores {
        let node = self.model.node;
        let change = self.propagate(&node.tracer.variables(bank::LINKED, node.parent()), Some(offsets), &[]);
        let mut stores = along(self.model, aim, &change, with_edge_multipliers);
        node.own().for_each(|position| stores.set(bank::STEP, node.field(position), change[position]));
        if with_edge_multipliers {
            let slope = self.factors.reduced.affine(&offsets.unknowns, &change);
            let multipliers = self.edge.elimination.solve_transposed(&slope);
            stores.set_all(bank::STEP, node.layout.point.multipliers.start, &multipliers);
        }
        stores
    }

    /// The sensitivities to the root's changes, and whether the states that they predict are inside the node's region.
    pub fn predictions(&self) -> Stores {
        let (node, mut tally, mut stores) = (self.model.node, Tally::new(self.model.node), Stores::default());
        let layout = node.layout;
        let [changes, nudges] = [&layout.root_changes, &layout.root_nudges]
            .map(|fields| node.tracer.variables(bank::CONTROLS, fields.clone()));
        let nudged = nudges.len() / layout.predictions;
        for (index, fields) in (0..layout.predictions).map(|index| (index, layout.prediction(index))) {
            let parent = node.tracer.variables(bank::LINKED, fields.clone());
            let change = self.propagate(
                &parent,
                None,
                &[&changes[fields.clone()], &nudges[index * nudged..][..nudged]].concat(),
            );
            stores.set_all(bank::STEP, fields.start, &change[node.state().start..]);
            tally_region(node, &change, &mut tally);
        }
        tally.store(&mut stores);
        stores
    }
}

/// The changes of the slacks and their multipliers that go with `change` of the variables, and the direction's totals.
pub(super) fn along<'t>(model: Model<'_, 't>, aim: Aim, change: &[Sym<'t>], with_cost_slope: bool) -> Stores {
    let (node, mut tally, mut stores) = (model.node, Tally::new(model.node), Stores::default());
    for linear in &model.linear.rows {
        let row = &linear.row;
        for (k, (fields, change)) in linear.changes(aim, change).into_iter().enumerate() {
            // A limit that applies at other horizons must not drift meanwhile.
            let still = |change| if row.scope == Scope::Input { change } else { node.within(row.scope, change) };
            stores.set(bank::STEP, fields.dual, still(change.dual));
            if row.treatment != Treatment::Equality {
                stores.set(bank::STEP, fields.primal, still(change.primal));
                tally_pair(&mut tally, row, row.read(bank::POINT, fields), change);
            }
            if k > 0 {
                tally.add(of_step::COST_SLOPE, row.scope, row.penalty() * change.primal);
            }
        }
    }
    for (position, &gradient) in model.linear.cost_gradient.iter().enumerate().filter(|_| with_cost_slope) {
        let scope = if node.input().contains(&position) { Scope::Input } else { Scope::Edge };
        tally.add(of_step::COST_SLOPE, scope, gradient * change[position]);
    }
    tally.store(&mut stores);
    stores
}

/// Under a hand-made design, counts the node if `change` would take it outside its region.
pub(super) fn tally_region<'t>(node: Node<'t>, change: &[Sym<'t>], tally: &mut Tally<'t>) {
    if node.problem.terminal.is_some() && !node.problem.has_automatic_design() {
        let moved: Vec<_> = node.variables(bank::POINT).into_iter().zip(change).map(|(a, &b)| a + b).collect();
        let is_inside = node.region(&moved).value.less(REGION_EDGE);
        let depth = node.place(place::DEPTH).when(node.place(place::IS_COMMITTED));
        tally.add(DEEPEST_OUTSIDE, Scope::Edge, is_inside.select(0.0, depth));
    }
}

fn tally_pair<'t>(tally: &mut Tally<'t>, row: &Row<'t>, pair: Pair<Sym<'t>>, change: Pair<Sym<'t>>) {
    let reciprocals = pair.reciprocals();
    tally.add(of_step::BY_PRIMAL, row.scope, change.primal * pair.dual);
    tally.add(of_step::BY_DUAL, row.scope, pair.primal * change.dual);
    tally.add(of_step::BY_BOTH, row.scope, change.primal * change.dual);
    tally.add(of_step::BARRIER_SLOPE, row.scope, change.primal * reciprocals.primal);
    tally.add(of_step::PRIMAL_USE, row.scope, -(change.primal * reciprocals.primal));
    tally.add(of_step::DUAL_USE, row.scope, -(change.dual * reciprocals.dual));
}

/// The totals of a step that is already stored, against the present point.
pub(super) fn measure<'t>(node: Node<'t>, rows: &[Row<'t>]) -> Stores {
    let (mut stores, mut tally) = (Stores::default(), Tally::new(node));
    for row in rows {
        row.pairs().for_each(|fields| {
            tally_pair(&mut tally, row, row.read(bank::POINT, fields), row.read(bank::STEP, fields))
        });
    }
    tally.store(&mut stores);
    stores
}

/// How near a limit comes to being active with no multiplier.
pub(super) fn assess<'t>(node: Node<'t>, rows: &[Row<'t>]) -> Stores {
    let (mut stores, mut tally) = (Stores::default(), Tally::new(node));
    for row in rows {
        for pair in row.pairs().map(|fields| row.read(bank::POINT, fields)) {
            let smaller = (pair.primal / row.size()).smaller(pair.dual * (row.size() / node.cost_size()));
            tally.add(LEAST_DECIDED, row.scope, smaller);
        }
    }
    tally.store(&mut stores);
    stores
}
