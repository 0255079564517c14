//! The edge of a small plant, solved for its unknowns inside the traced code.

use super::symbols::Node;
use crate::dynamics::{EdgeEquations, Elimination};
use crate::expr::{Matrix, Sym};
use crate::solver::layout::bank;
use crate::staging::Shelf;

/// The edge's unknowns change by `sensitivity · Δv + drift`.
pub(super) struct Condensed<'t> {
    pub sensitivity: Matrix<'t>,
    pub drift: Vec<Sym<'t>>,
    pub elimination: Elimination<'t>,
}

impl<'t> Condensed<'t> {
    /// In symbols of the shelf. Also gives the drift as it is computed.
    pub fn new(node: Node<'t>, edge: &EdgeEquations<'t>, shelf: &mut Shelf) -> (Self, Vec<Sym<'t>>) {
        let (tracer, layout, rows, links) = (node.tracer, node.layout, edge.residual.len(), node.parent().end);
        let sizes = tracer.variables(bank::CONSTANTS, layout.constants.equation_sizes.clone());
        let weights: Vec<_> = sizes.iter().map(|&size| 1.0 / size).collect();
        let elimination =
            Elimination::new(&edge.jacobian.dense(0..rows, node.unknowns()), &layout.edge.blocks, &weights);
        let entry = |i, j| if j < links { edge.jacobian.get(i, j) } else { edge.residual[i] };
        let solved = elimination.solve(&Matrix::from_fn(tracer, rows, links + 1, entry));
        let (kept, drift) =
            (shelf.keep_matrix(&solved), |both: &Matrix<'t>| both.block(0..rows, links..links + 1).entries);
        let condensed = Self {
            sensitivity: kept.block(0..rows, 0..links),
            drift: drift(&kept),
            elimination: elimination.map(|entry| shelf.keep(entry)),
        };
        (condensed, drift(&solved))
    }
}
