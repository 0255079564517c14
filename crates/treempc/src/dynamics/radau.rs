//! Radau IIA collocation: on each element a polynomial whose slope matches the model at the Radau points.

use super::edge::Assembly;

pub(super) struct Radau {
    /// `slopes[p][q]`: what the value at node `q` adds to the slope at point `p`. Node 0 is the element's start.
    pub slopes: Vec<Vec<f64>>,
}

impl Radau {
    pub fn new(degree: usize) -> Self {
        let nodes: Vec<f64> = [0.0].into_iter().chain(radau_points(degree)).collect();
        let others = |q: usize| (0..=degree).filter(move |&m| m != q);
        let barycentric = |q: usize| 1.0 / others(q).map(|m| nodes[q] - nodes[m]).product::<f64>();
        let apart = |p: usize, q: usize| barycentric(q) / barycentric(p) / (nodes[p] - nodes[q]);
        let slope = |p, q| if p == q { -others(p).map(|m| apart(p, m)).sum::<f64>() } else { apart(p, q) };
        Self { slopes: (1..=degree).map(|p| (0..=degree).map(|q| slope(p, q)).collect()).collect() }
    }

    /// Adds `length · f − slope = 0` and the algebraic residuals at each point, from the unknown `first` on.
    pub fn assemble(
        &self,
        assembly: &mut Assembly<'_, '_>,
        sample_time: f64,
        elements: usize,
        first: usize,
        algebraics: usize,
    ) {
        let (degree, start_len) = (self.slopes.len(), assembly.start_len);
        let point_len = algebraics + assembly.states;
        let state_row = |point: usize| first + point * point_len + algebraics;
        // Node 0 is the start of the sample, and node `k` is point `k − 1`.
        let state_position = |node: usize| node.checked_sub(1).map_or(0, |point| start_len + state_row(point));
        for point in 0..elements * degree {
            let (row, element_start) = (state_row(point), point - point % degree);
            let dynamics = Some((row, sample_time / elements as f64));
            assembly.add_model(state_position(point + 1), row - algebraics..row, dynamics);
            for (node, &slope) in self.slopes[point % degree].iter().enumerate() {
                for state in 0..assembly.states {
                    assembly.add_linear(row + state, -slope, state_position(element_start + node) + state);
                }
            }
        }
    }
}

/// The roots in (0, 1] of the difference of the shifted Legendre polynomials of degrees `n` and `n − 1`.
fn radau_points(n: usize) -> Vec<f64> {
    let difference = |time: f64| {
        let x = 2.0 * time - 1.0;
        let (lower, upper) = (1..n)
            .map(|k| k as f64)
            .fold((1.0, x), |(before, last), k| (last, ((2.0 * k + 1.0) * x * last - k * before) / (k + 1.0)));
        upper - lower
    };
    let bisect = |(mut low, mut high): (f64, f64)| {
        for _ in 0..f64::MANTISSA_DIGITS {
            let middle = 0.5 * (low + high);
            if (difference(low) < 0.0) == (difference(middle) < 0.0) { low = middle } else { high = middle }
        }
        low
    };
    let cells = (0..99).map(|cell| (f64::from(cell) / 100.0, f64::from(cell + 1) / 100.0));
    cells.filter(|&(low, high)| (difference(low) < 0.0) != (difference(high) < 0.0)).map(bisect).chain([1.0]).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn points_match_the_closed_forms() {
        let root = 6f64.sqrt();
        let known = [vec![1.0], vec![1.0 / 3.0, 1.0], vec![(4.0 - root) / 10.0, (4.0 + root) / 10.0, 1.0]];
        for expected in known {
            let points = radau_points(expected.len());
            assert_eq!(points.len(), expected.len());
            assert!(points.iter().zip(&expected).all(|(a, b)| (a - b).abs() < 1e-15), "{points:?}");
        }
    }
}
