//! The charts of a terminal design.

use std::f64::consts::TAU;

use nalgebra::DMatrix;
use treempc::{Design, Problem, RealizationDesign};

use super::chart::{AIM, Chart, LIMIT, Point, Stroke, colour, with_unit};
use crate::number::short;

const OUTLINE_POINTS: usize = 90;
const MOST_REGIONS: usize = 30;
const MOST_FITS: usize = 3;

/// The inverse of the region's shape.
fn spread(design: &RealizationDesign) -> Option<DMatrix<f64>> {
    DMatrix::from_fn(design.state.len(), design.state.len(), |i, j| design.shape[i][j]).try_inverse()
}

/// The shadow of the region on the plane of two states.
fn outline(design: &RealizationDesign, spread: &DMatrix<f64>, [across, up]: [usize; 2]) -> Vec<Point> {
    let width = spread[(across, across)].sqrt();
    let lean = spread[(across, up)] / width;
    let rest = (spread[(up, up)] - lean * lean).max(0.0).sqrt();
    let at = |k: usize| (TAU * k as f64 / OUTLINE_POINTS as f64).sin_cos();
    let point = |(sin, cos): Point| (design.state[across] + width * cos, design.state[up] + lean * cos + rest * sin);
    (0..=OUTLINE_POINTS).map(at).map(point).collect()
}

/// Pairs of successive states in `order`. An odd one out is paired with the one before it.
pub fn pairs(order: &[usize]) -> Vec<[usize; 2]> {
    let seconds = (1..=order.len()).step_by(2).map(|second| second.min(order.len() - 1));
    seconds.map(|second| [order[second.saturating_sub(1)], order[second]]).collect()
}

/// A chart for each pair of states. A single state's regions are intervals, one above the other.
pub fn regions(problem: &Problem, design: &Design, pairs: &[[usize; 2]]) -> Vec<Chart> {
    let titles: Vec<_> =
        problem.state_names().iter().zip(problem.state_units()).map(|(name, unit)| with_unit(name, unit)).collect();
    let spreads: Vec<_> = design.realizations.iter().take(MOST_REGIONS).map(spread).collect();
    let plane = |&pair: &[usize; 2]| {
        let is_line = pair[0] == pair[1];
        let mut chart = Chart::new(if is_line { "realization" } else { &titles[pair[1]] }, &titles[pair[0]]);
        for (index, (each, spread)) in design.realizations.iter().zip(&spreads).enumerate() {
            let place = |(x, y): Point| (x, if is_line { index as f64 } else { y });
            let label = if design.realizations.len() <= 6 { each.index.to_string() } else { String::new() };
            chart.add(
                &label,
                Stroke::Line,
                colour(index),
                spread.iter().flat_map(|it| outline(each, it, pair)).map(place),
            );
            chart.add("", Stroke::Dots, colour(index), [place((each.state[pair[0]], each.state[pair[1]]))]);
        }
        chart
    };
    pairs.iter().map(plane).collect()
}

pub fn linearization(problem: &Problem, design: &Design) -> Vec<Chart> {
    let fits = treempc::linearization_errors(problem, MOST_FITS).unwrap_or_default();
    let charts = fits.iter().zip(&design.realizations).enumerate().map(|(index, (fit, each))| {
        let mut chart =
            Chart::new(format!("realization {}", crate::guards::label(each.index)), "|e|").logarithmic(true, true);
        chart.add("", Stroke::Dots, colour(index), fit.samples.iter().copied());
        let ends = [f64::min, f64::max].map(|pick| fit.samples.iter().map(|sample| sample.0).fold(f64::NAN, pick));
        let given = each.error_bound.filter(|&given| given != fit.bound).map(|given| ("given", AIM, given));
        for (kind, colour, (factor, exponent)) in [("fitted", LIMIT, fit.bound)].into_iter().chain(given) {
            let label = format!("{kind}: {} |e|^{exponent:.2}", short(factor));
            chart.add(&label, Stroke::Line, colour, ends.map(|distance| (distance, factor * distance.powf(exponent))));
        }
        chart
    });
    charts.collect()
}
