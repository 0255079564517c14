//! The traced halves of the sweeps of a large plant: what [`crate::solver::panels`] starts from, and what follows from
//! the changes that it finds.

use std::ops::Range;

use super::forward::{along, tally_region};
use super::model::Model;
use super::row::{Aim, taken};
use super::symbols::Tally;
use crate::expr::{Groups, Sym};
use crate::solver::layout::{Layout, STAGE_COST, bank, place};
use crate::solver::limits::Scope;
use crate::solver::panels::{Hessian, Shape};
use crate::staging::{Shelf, Stores};

/// The fields of the linear bank for the Lagrangian's gradient by the parent's variables.
pub(in crate::solver) fn gradient_fields(layout: &Layout) -> Range<usize> {
    STAGE_COST + 1..STAGE_COST + 1 + layout.link_len()
}

/// Those of the factor bank for a slope of the node's own model: the affine one, or another. Its Hessian follows them.
pub(in crate::solver) fn slope_fields(layout: &Layout, is_affine: bool) -> Range<usize> {
    let len = layout.link_len() + layout.edge.unknowns.len() + layout.point.input.len();
    if is_affine { 0..len } else { len..2 * len }
}

impl<'t> Model<'_, 't> {
    /// The last program of the linearization.
    pub fn store_gradient(self) -> Stores {
        let (node, mut stores) = (self.node, Stores::default());
        let residual = self.dual_residual(&node.parent());
        let shares: Vec<_> = node.parent().map(|position| residual[position] * node.place(place::BRANCH)).collect();
        stores.set_all(bank::LINEAR, gradient_fields(node.layout).start, &shares);
        stores
    }

    /// Stores the Hessian and the affine slope, and measures the dual residual. Also gives the bank's length.
    pub fn store_model(self, shape: &Shape) -> (Stores, Hessian, usize) {
        let node = self.node;
        let mut shelf = Shelf::new(bank::FACTOR, slope_fields(node.layout, false).end, Groups::default());
        let hessian = Hessian::new(shape, self.hessian().iter().map(|(i, j, entry)| (i, j, shelf.field_of(entry))));
        let (mut stores, mut residual) = (shelf.take(), self.dual_residual(&node.parent()));
        self.measure(&residual).store(&mut stores);
        residual[node.parent()].fill(node.tracer.zero());
        stores.extend(self.store_slope(Aim::AFFINE, residual));
        (stores, hessian, shelf.len)
    }

    /// Stores the slope that the limits give. That for centrality is on top of the affine one.
    pub fn store_pulls(self, aim: Aim) -> Stores {
        let affine = self.node.tracer.variables(bank::FACTOR, slope_fields(self.node.layout, true));
        self.store_slope(aim, affine.into_iter().map(|slope| taken(aim.centrality, slope)).collect())
    }

    fn store_slope(self, aim: Aim, mut slope: Vec<Sym<'t>>) -> Stores {
        let mut stores = Stores::default();
        self.pull(aim, &mut slope);
        stores.set_all(bank::FACTOR, slope_fields(self.node.layout, aim == Aim::AFFINE).start, &slope);
        stores
    }

    /// The rest of a direction whose changes of the variables are in the step.
    pub fn complete_direction(self, aim: Aim, with_cost_slope: bool) -> Stores {
        let (node, mut change) = (self.node, self.node.variables(bank::STEP));
        node.parent().for_each(|position| change[position] = change[position].when(node.is_in(Scope::Edge)));
        along(self, aim, &change, with_cost_slope)
    }

    /// Whether the states that the step predicts are inside the node's region.
    pub fn check_predictions(self) -> Stores {
        let (node, mut tally, mut stores) = (self.node, Tally::new(self.node), Stores::default());
        for fields in (0..node.layout.predictions).map(|index| node.layout.prediction(index)) {
            let mut change = vec![node.tracer.zero(); node.state().start];
            change.extend(node.tracer.variables(bank::STEP, fields));
            tally_region(node, &change, &mut tally);
        }
        tally.store(&mut stores);
        stores
    }
}
