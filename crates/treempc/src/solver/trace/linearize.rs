//! The residuals and derivatives at a point: first those of the edge, then the node's own.

use super::Leaves;
use super::row::{LinearRow, Row};
use super::symbols::{Node, SCOPES, Tally};
use crate::dynamics::{Elimination, Formulas};
use crate::expr::{Matrix, Sym};
use crate::solver::layout::{HEALTH, STAGE_COST, bank};
use crate::solver::limits::Scope;
use crate::solver::pass::at_point;
use crate::staging::{Shelf, Stores};

/// A residual within this share of its variable is rounding, however small the variable's size was judged.
const ROUNDING: f64 = 4.0 * f64::EPSILON;
/// So many slacks share one logarithm. More could leave the range of a float.
const SLACKS_A_LOGARITHM: usize = 6;

/// What the other passes know of a node, in symbols of the linear bank.
#[derive(Clone)]
pub(super) struct Linearization<'t> {
    /// The edge's unknowns change by `sensitivity · Δv + drift`.
    pub sensitivity: Matrix<'t>,
    pub drift: Vec<Sym<'t>>,
    pub elimination: Elimination<'t>,
    pub cost_gradient: Vec<Sym<'t>>,
    /// Of the multipliers times the edge's equations.
    pub edge_gradient: Vec<Sym<'t>>,
    /// Of the node's part of the Lagrangian.
    pub hessian: Matrix<'t>,
    pub rows: Vec<LinearRow<'t>>,
    tally: Tally<'t>,
}

impl<'t> Linearization<'t> {
    /// The dynamics and the stage cost. Their share of the totals waits on `local`.
    pub fn of_edge(node: Node<'t>, formulas: &Formulas, shelf: &mut Shelf, local: &mut Shelf) -> Self {
        let (tracer, layout) = (node.tracer, node.layout);
        let (variables, multipliers) = (node.variables(bank::POINT), node.multipliers());
        let parameters = node.parameters(&layout.parameters.edge_signals);
        let edge = layout.edge.trace(formulas, &parameters, &variables[..node.unknowns().end], Some(&multipliers));
        let (rows, links) = (edge.residual.len(), node.parent().end);
        let sizes = tracer.variables(bank::CONSTANTS, layout.constants.equation_sizes.clone());
        let weights: Vec<_> = sizes.iter().map(|&size| 1.0 / size).collect();
        let elimination =
            Elimination::new(&edge.jacobian.block(0..rows, node.unknowns()), &layout.edge.blocks, &weights);
        let right =
            Matrix::from_fn(
                tracer,
                rows,
                links + 1,
                |i, j| if j < links { edge.jacobian[(i, j)] } else { edge.residual[i] },
            );
        let solved = elimination.solve(&right);
        let drift = solved.block(0..rows, links..links + 1).entries;

        let mut edge_gradient = edge.jacobian.transposed().times_vector(&multipliers);
        edge_gradient.resize(variables.len(), tracer.zero());
        let mut hessian = Matrix::zeros(tracer, variables.len(), variables.len());
        hessian.add_block(0, 0, &edge.hessian);
        let (cost, mut cost_gradient) = (node.stage_cost(), vec![tracer.zero(); variables.len()]);
        cost.slope.iter().for_each(|&(position, slope)| cost_gradient[position] = slope);
        cost.add_curvature(&mut hessian, |entry| entry);

        let mut tally = Tally::new(node);
        tally.add(at_point::COST, Scope::Edge, cost.value);
        for (row, position) in node.unknowns().enumerate() {
            let error = (drift[row].abs() - ROUNDING * variables[position].abs()) / node.size(position);
            tally.add(at_point::PRIMAL_ERROR, Scope::Edge, error);
            tally.add(at_point::INFEASIBILITY, Scope::Edge, edge.residual[row].abs() * weights[row]);
            tally.add(at_point::MULTIPLIERS, Scope::Edge, multipliers[row].abs() * node.size(position));
        }
        // A derivative that is not finite shows in one of these, even under a multiplier of zero.
        let diagonal = (0..variables.len()).map(|position| hessian[(position, position)]);
        let witnesses = [&edge_gradient, &cost_gradient, &drift].into_iter().flatten().copied().chain(diagonal);
        tally.add(at_point::HEALTH, Scope::Edge, tracer.sum(witnesses));

        shelf.stores.set(bank::LINEAR, STAGE_COST, cost.value);
        let kept = shelf.keep_matrix(&solved);
        Self {
            sensitivity: kept.block(0..rows, 0..links),
            drift: kept.block(0..rows, links..links + 1).entries,
            elimination: elimination.map(|entry| shelf.keep(entry)),
            cost_gradient: shelf.keep_all(&cost_gradient),
            edge_gradient: edge_gradient.iter().map(|&entry| keep_unless_stored(shelf, entry)).collect(),
            hessian: shelf.keep_matrix(&hessian),
            rows: Vec::new(),
            tally: tally.map(|term| local.keep(term)),
        }
    }

    /// Adds the node's own costs and limits. The stores complete the totals.
    pub fn with_node(mut self, node: Node<'t>, rows: &[Row<'t>], leaves: Leaves, shelf: &mut Shelf) -> (Self, Stores) {
        let mut hessian = Matrix::zeros(node.tracer, self.hessian.rows, self.hessian.rows);
        for (scope, cost) in node.node_costs(leaves) {
            self.tally.add(at_point::COST, scope, cost.value);
            for &(position, slope) in &cost.slope {
                self.cost_gradient[position] += shelf.keep(node.within(scope, slope));
                self.tally.add(at_point::HEALTH, scope, slope);
            }
            cost.add_curvature(&mut hessian, |entry| node.within(scope, entry));
        }
        for row in rows {
            let margin = node.margin(row.index);
            margin.add_curvature(&mut hessian, |entry| -node.within(row.scope, row.slack().dual * entry));
            let residual = row.residual(margin.value);
            let mut slope = margin.slope;
            for (_, entry) in slope.iter_mut().filter(|(_, entry)| entry.as_constant().is_none()) {
                self.tally.add(at_point::HEALTH, row.scope, *entry);
                *entry = shelf.keep(node.within(row.scope, *entry));
            }
            tally_row(&mut self.tally, row, residual);
            self.rows.push(LinearRow { row: row.clone(), residual: shelf.keep(residual), slope });
        }
        tally_barrier(&mut self.tally, rows);
        self.hessian.add_block(0, 0, &shelf.keep_matrix(&hessian));

        let mut stores = shelf.take();
        self.tally.store(&mut stores);
        let witnesses =
            [at_point::HEALTH, at_point::COST, at_point::INFEASIBILITY].map(|total| self.tally.share(total));
        stores.set(bank::LINEAR, HEALTH, node.tracer.sum(witnesses));
        (self, stores)
    }
}

/// An explicit edge's gradient by its end is just minus the multipliers, which the point holds already.
fn keep_unless_stored<'t>(shelf: &mut Shelf, value: Sym<'t>) -> Sym<'t> {
    match (-value).node() {
        crate::expr::Node::Variable(variable) if variable.group == bank::POINT => value,
        _ => shelf.keep(value),
    }
}

fn tally_row<'t>(tally: &mut Tally<'t>, row: &Row<'t>, residual: Sym<'t>) {
    if !residual.is_zero() {
        let bound = row.node.constant(&row.node.layout.constants.bounds, row.index);
        let magnitude = row.pairs().fold(bound.abs(), |sum, fields| sum + row.read(bank::POINT, fields).primal);
        tally.add(at_point::INFEASIBILITY, row.scope, residual.abs() / row.size());
        tally.add(at_point::PRIMAL_ERROR, row.scope, (residual.abs() - ROUNDING * magnitude) / row.size());
    }
    for pair in row.pairs().map(|fields| row.read(bank::POINT, fields)) {
        tally.add(at_point::COMPLEMENTARITY, row.scope, pair.primal * pair.dual);
        tally.add(at_point::WORST_COMPLEMENTARITY, row.scope, pair.primal * pair.dual);
    }
    if let Some(excess) = row.excess() {
        tally.add(at_point::COST, row.scope, row.penalty() * excess.primal);
        if row.limit().penalty.is_none() {
            tally.add(at_point::VIOLATION, row.scope, excess.primal / row.size());
        }
    }
    if row.treatment != crate::solver::limits::Treatment::Interior {
        tally.add(at_point::MULTIPLIERS, row.scope, row.slack().dual.abs() * row.size());
    }
}

fn tally_barrier<'t>(tally: &mut Tally<'t>, rows: &[Row<'t>]) {
    for scope in SCOPES {
        let slacks = |row: &Row<'t>| {
            row.pairs().map(|fields| row.read(bank::POINT, fields).primal / row.size()).collect::<Vec<_>>()
        };
        let slacks: Vec<_> = rows.iter().filter(|row| row.scope == scope).flat_map(slacks).collect();
        for group in slacks.chunks(SLACKS_A_LOGARITHM) {
            tally.add(
                at_point::BARRIER,
                scope,
                group[1..].iter().fold(group[0], |product, &slack| product * slack).log(),
            );
        }
    }
}
