//! Sorts the entries of a node's own Hessian by where the Riccati step needs them.

use std::collections::BTreeMap;

use super::Shape;
use crate::kernel::{Scatter, Sums, Weights};

/// A row, a column and the field of the factor bank that holds the entry.
type Entry = (usize, usize, usize);

#[derive(Default)]
pub(in crate::solver) struct Hessian {
    /// Lower triangles: among the inputs, among the carried variables, and among the parent's.
    pub(super) inputs: Scatter,
    pub(super) carried: Scatter,
    pub(super) parent: Scatter,
    /// Between an input and a carried variable.
    pub(super) moves: Scatter,
    /// Both triangles of the rest, by position. It has a sum for each carried variable too.
    pub(super) along_edge: Sums,
    /// By position, whether that has a sum.
    pub(super) has_sum: Vec<bool>,
}

impl Hessian {
    /// `entries` are a lower triangle in the node's variables `(v, y, u)`, and then in the hidden ones.
    pub fn new(shape: &Shape, entries: impl Iterator<Item = Entry>) -> Self {
        let (mut hessian, first_input, len) = (Self::default(), shape.edge().end, shape.row_len());
        let input = |at: usize| at.checked_sub(first_input).filter(|&input| input < shape.inputs);
        let position = |at: usize| if at < first_input { at } else { at - shape.inputs };
        let carried: BTreeMap<_, _> = shape.carried.iter().copied().zip(0..).collect();
        let mut rest: BTreeMap<_, Vec<_>> = carried.keys().map(|&position| (position, Vec::new())).collect();
        for (row, column, field) in entries {
            match (input(row), input(column), carried.get(&row), carried.get(&column)) {
                (Some(i), Some(j), ..) => hessian.inputs.push(i * shape.inputs + j, field),
                (Some(i), None, _, k) => {
                    hessian.moves.push(i * len + k.expect("an input meets only its own past"), field)
                }
                _ if row < shape.links() => hessian.parent.push(row * len + column, field),
                (.., Some(&i), Some(&j)) => hessian.carried.push(i.max(j) * len + i.min(j), field),
                _ => {
                    let (row, column) = (position(row), position(column));
                    rest.entry(row).or_default().push((column, field));
                    rest.entry(column).or_default().extend((row != column).then_some((row, field)));
                }
            }
        }
        hessian.has_sum = (0..shape.is_carried.len()).map(|position| rest.contains_key(&position)).collect();
        rest.into_iter().for_each(|(position, terms)| hessian.along_edge.push(position, terms));
        assert!(shape.strips.is_none() || hessian.along_edge.len() == 0, "an explicit edge is linear in its end");
        hessian
    }

    /// Inside the edge of a linear plant, there is only the regularization, which is mostly zero.
    pub(super) fn curves_along_edge(&self, values: Weights<'_>) -> bool {
        self.along_edge.iter().flat_map(|(_, terms)| terms).any(|(_, field)| values.get(field) != 0.0)
    }
}
