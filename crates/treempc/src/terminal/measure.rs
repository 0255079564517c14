//! The smooth quantities that a terminal law must keep below zero over a sample, with their slopes.

use super::linear::{Matrix, Vector};
use super::sampler::{Sampler, Samples, Slopes};

/// One sample from each column of `links`: the states and the remembered inputs, less their values at `centre`.
pub(super) struct Moved<'a> {
    pub sampler: &'a Sampler,
    pub centre: &'a [f64],
    pub acting: usize,
    pub links: &'a Matrix,
    pub next: Matrix,
    pub samples: &'a Samples,
    /// The same from the centre itself.
    pub rest: &'a Samples,
}

pub(super) enum Measure {
    Ratio(Box<Ratio>),
    /// The farthest past one of these, as a share of the room that it leaves at rest.
    Limits(Vec<Limit>),
}

/// For a link `e` that goes to `n`, with the stage cost `l` and the problem's own terminal cost `V`:
///
/// `constant + (eᵀ start e + nᵀ end n + slopeᵀ (n − e) + stage_cost (l − l₀) + terminal_cost (V(n) − V(e))) / eᵀ unit e`
#[derive(Default)]
pub(super) struct Ratio {
    pub constant: f64,
    pub start: Option<Matrix>,
    pub end: Option<Matrix>,
    /// What `n` is measured from, if not from where the centre goes.
    pub goal: Option<Vector>,
    pub slope: Option<Vector>,
    pub stage_cost: f64,
    pub terminal_cost: f64,
    pub unit: Option<Matrix>,
}

#[derive(Clone, Copy)]
pub(super) struct Limit {
    /// Among the next states, and then the [`Samples::limited`].
    pub row: usize,
    pub bound: f64,
    pub is_upper: bool,
    pub size: f64,
}

impl From<Ratio> for Measure {
    fn from(ratio: Ratio) -> Self {
        Self::Ratio(Box::new(ratio))
    }
}

impl Measure {
    /// Its value for each column, and its slopes by the link, the next link and the outputs.
    pub fn of(&self, moved: &Moved<'_>) -> (Vec<f64>, Matrix, Slopes) {
        let zeros = || Matrix::zeros(moved.links.nrows(), moved.links.ncols());
        let (mut by_link, mut slopes) = (zeros(), Slopes::new(zeros(), moved.samples));
        let values = match self {
            Self::Ratio(ratio) => ratio.of(moved, &mut by_link, &mut slopes),
            Self::Limits(limits) => {
                let factors: Vec<_> = limits.iter().map(|limit| limit.factor(moved.centre, moved.rest)).collect();
                let worst = |column: usize| {
                    let past = limits.iter().zip(&factors).map(|(limit, factor)| {
                        let past = factor * (limit.value(moved.centre, moved.samples, column) - limit.bound);
                        if past.is_nan() { f64::INFINITY } else { past }
                    });
                    let Some((k, past)) = past.enumerate().max_by(|a, b| a.1.total_cmp(&b.1)) else { return -1.0 };
                    *limits[k].slope(moved.centre, &mut slopes, column) = factors[k];
                    past
                };
                (0..moved.links.ncols()).map(worst).collect()
            }
        };
        (values, by_link, slopes)
    }
}

impl Ratio {
    fn of(&self, moved: &Moved<'_>, by_link: &mut Matrix, slopes: &mut Slopes) -> Vec<f64> {
        let Moved { links, samples, rest, .. } = *moved;
        let (mut next, states) = (moved.next.clone(), moved.centre.len());
        let goal =
            self.goal.clone().unwrap_or_else(|| rest.next.column(0).into_owned().resize_vertically(next.nrows(), 0.0));
        next.column_iter_mut().for_each(|mut column| column -= &goal);
        let [start, end, unit] = [(&self.start, links), (&self.end, &next), (&self.unit, links)]
            .map(|(form, columns)| form.as_ref().map(|form| form * columns));
        let later =
            (self.terminal_cost != 0.0).then(|| moved.sampler.terminal_costs(moved.centre, moved.acting, &next));
        let value = |k: usize| {
            let (link, next) = (links.column(k), next.column(k));
            let divisor = unit.as_ref().map_or(1.0, |image| image.column(k).dot(&link));
            let mut ratio = self.stage_cost * (samples.stage_cost(k) - rest.stage_cost(0)) / divisor;
            *slopes.stage_cost(k) = self.stage_cost / divisor;
            if let Some((costs, by_state)) = &later {
                ratio += self.terminal_cost * (costs[k] - samples.given_terminal_cost(k)) / divisor;
                *slopes.given_terminal_cost(k) = -self.terminal_cost / divisor;
                slopes.next.column_mut(k).rows_mut(0, states).axpy(
                    self.terminal_cost / divisor,
                    &by_state.column(k),
                    1.0,
                );
            }
            let (mut by_link, mut by_next) = (by_link.column_mut(k), slopes.next.column_mut(k));
            for (image, column, by) in [(&start, &link, &mut by_link), (&end, &next, &mut by_next)] {
                let Some(image) = image else { continue };
                ratio += image.column(k).dot(column) / divisor;
                by.axpy(2.0 / divisor, &image.column(k), 1.0);
            }
            if let Some(slope) = &self.slope {
                ratio += (slope.dot(&next) - slope.dot(&link)) / divisor;
                by_next.axpy(1.0 / divisor, slope, 1.0);
                by_link.axpy(-1.0 / divisor, slope, 1.0);
            }
            unit.iter().for_each(|image| by_link.axpy(-2.0 * ratio / divisor, &image.column(k), 1.0));
            self.constant + ratio
        };
        (0..links.ncols()).map(value).collect()
    }
}

impl Limit {
    /// Makes the distance past the bound a share of the room at rest.
    pub fn factor(&self, centre: &[f64], rest: &Samples) -> f64 {
        let sign = if self.is_upper { 1.0 } else { -1.0 };
        sign / (sign * (self.bound - self.value(centre, rest, 0))).max(1e-9 * self.size)
    }

    fn value(&self, centre: &[f64], samples: &Samples, column: usize) -> f64 {
        match self.row.checked_sub(centre.len()) {
            None => centre[self.row] + samples.next[(self.row, column)],
            Some(index) => samples.limited(index, column),
        }
    }

    pub fn slope<'a>(&self, centre: &[f64], slopes: &'a mut Slopes, column: usize) -> &'a mut f64 {
        match self.row.checked_sub(centre.len()) {
            None => &mut slopes.next[(self.row, column)],
            Some(index) => slopes.limited(index, column),
        }
    }
}
