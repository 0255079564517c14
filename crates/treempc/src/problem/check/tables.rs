//! Look-up tables, as piecewise polynomials in the graph.

use super::Field;
use crate::expr::{Binary, Graph, Groups, Id};
use crate::problem::error::Checked;
use crate::problem::{group, limits};

/// The first and the last piece are the straight lines that continue the table.
pub(super) struct LookUp {
    pub has_kinks: bool,
    /// Where each piece starts, and its coefficients in the distance from there, by rising power.
    pieces: Vec<(f64, [f64; 4])>,
}

pub(super) fn read(table: &Field) -> Checked<LookUp> {
    table.allow(&["x", "y", "kind"])?;
    let (field, is_spline) =
        (table.require("x")?, table.optional("kind", |kind| kind.choice(&[("linear", false), ("spline", true)]))?);
    let x = field.list(Field::finite)?;
    if !(2..=limits::TABLE_POINTS).contains(&x.len()) || !x.is_sorted_by(|a, b| a < b) {
        return Err(field.fault(format!("must be 2 to {} rising numbers", limits::TABLE_POINTS)));
    }
    let y = table.require("y")?.list_of(x.len(), "one for each `x`", Field::finite)?;
    let widths: Vec<_> = x.windows(2).map(|pair| pair[1] - pair[0]).collect();
    let slopes: Vec<_> = y.windows(2).zip(&widths).map(|(pair, width)| (pair[1] - pair[0]) / width).collect();
    let bends = if is_spline == Some(true) { natural_spline(&widths, &slopes) } else { vec![0.0; x.len()] };

    let piece = |k: usize| {
        let slope = slopes[k] - widths[k] * (2.0 * bends[k] + bends[k + 1]) / 6.0;
        (x[k], [y[k], slope, bends[k] / 2.0, (bends[k + 1] - bends[k]) / (6.0 * widths[k])])
    };
    let last = widths.len() - 1;
    let before = (x[0], [y[0], piece(0).1[1], 0.0, 0.0]);
    let after = (x[last + 1], [y[last + 1], slopes[last] + widths[last] * bends[last] / 6.0, 0.0, 0.0]);
    let pieces = [before].into_iter().chain((0..=last).map(piece)).chain([after]).collect();
    Ok(LookUp { has_kinks: is_spline != Some(true) && last > 0, pieces })
}

/// The second derivative at each point, from the tridiagonal system that makes the slope continuous.
fn natural_spline(widths: &[f64], slopes: &[f64]) -> Vec<f64> {
    let (mut ratios, mut bends) = (vec![0.0; widths.len() + 1], vec![0.0; widths.len() + 1]);
    for k in 1..widths.len() {
        let pivot = 2.0 * (widths[k - 1] + widths[k]) - widths[k - 1] * ratios[k - 1];
        ratios[k] = widths[k] / pivot;
        bends[k] = (6.0 * (slopes[k] - slopes[k - 1]) - widths[k - 1] * bends[k - 1]) / pivot;
    }
    (1..widths.len()).rev().for_each(|k| bends[k] -= ratios[k] * bends[k + 1]);
    bends
}

impl LookUp {
    /// Lanes cannot branch, so each one selects its piece's numbers from all of them.
    pub fn apply(&self, graph: &mut Graph, at: Id) -> Id {
        let numbers = |graph: &mut Graph, &(start, [a, b, c, d]): &(f64, [f64; 4])| {
            [start, a, b, c, d].map(|each| graph.constant(each))
        };
        let mut chosen = numbers(graph, &self.pieces[0]);
        for piece in &self.pieces[1..] {
            let own = numbers(graph, piece);
            let is_reached = graph.binary(Binary::LessEqual, own[0], at);
            chosen = std::array::from_fn(|k| graph.select(is_reached, own[k], chosen[k]));
        }
        let distance = graph.binary(Binary::Sub, at, chosen[0]);
        let value = chosen[1..4].iter().rev().fold(chosen[4], |sum, &coefficient| {
            let product = graph.binary(Binary::Mul, sum, distance);
            graph.binary(Binary::Add, product, coefficient)
        });
        let is_given = graph.groups(at).is_within(Groups::of(&group::GIVEN));
        if self.has_kinks && !is_given { self.mark_corners(graph, at, value) } else { value }
    }

    /// Adds each corner as a `max`, and takes it away as a product. That is exactly zero until the solver rounds the
    /// `max` off. A table that was a sum of corners would lose its small values to rounding errors.
    fn mark_corners(&self, graph: &mut Graph, at: Id, value: Id) -> Id {
        let corners = self.pieces.windows(2).map(|pair| (pair[1].0, pair[1].1[1] - pair[0].1[1]));
        corners.filter(|&(_, bend)| bend != 0.0).fold(value, |sum, (corner, bend)| {
            let [corner, bend, zero] = [corner, bend, 0.0].map(|each| graph.constant(each));
            let past = graph.binary(Binary::Sub, at, corner);
            let is_past = graph.binary(Binary::LessEqual, zero, past);
            let (kink, product) = (graph.binary(Binary::Max, past, zero), graph.binary(Binary::Mul, is_past, past));
            let mark = graph.binary(Binary::Sub, kink, product);
            let term = graph.binary(Binary::Mul, bend, mark);
            graph.binary(Binary::Add, sum, term)
        })
    }
}
