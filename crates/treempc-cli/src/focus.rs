//! When a plant is too large to show whole, and which of its states then come first.

use std::collections::HashSet;

use treempc::{Problem, Simulation};

/// A list of up to so many variables, charts or rows is shown whole.
pub const MOST_SHOWN: usize = 16;
/// A state is at a bound if it comes within this share of its own range.
const NEAR: f64 = 0.05;
/// The characters that the parameters may take as columns of a table, and the least that one takes.
const PARAMETER_ROOM: usize = 70;
const PARAMETER_WIDTH: usize = 10;

pub fn is_large(problem: &Problem) -> bool {
    problem.state_names().len() + problem.input_names().len() > MOST_SHOWN
}

/// Whether a column for each would not fit.
pub fn has_many_parameters(problem: &Problem) -> bool {
    let widths = problem.uncertain_names().into_iter().map(|name| PARAMETER_WIDTH.max(name.chars().count() + 2));
    problem.uncertain_names().len() > 1 && widths.sum::<usize>() > PARAMETER_ROOM
}

/// Each state's index is in one of the lists.
pub struct Focus {
    /// Those that pass a bound or come near it, the worst first.
    pub at_bounds: Vec<usize>,
    /// Those that the cost names, and then those that a constraint names.
    pub named: Vec<usize>,
    pub others: Vec<usize>,
    /// All of them. The first two lists take turns, so that a long one does not crowd out the other.
    pub order: Vec<usize>,
}

impl Focus {
    pub fn of_runs<'a>(problem: &Problem, runs: impl Iterator<Item = &'a Simulation>) -> Self {
        let states = |run: &'a Simulation| run.steps.iter().map(|sample| &sample.state).chain([&run.final_state]);
        Self::of(problem, runs.flat_map(states))
    }

    pub fn of<'a>(problem: &Problem, states: impl Iterator<Item = &'a Vec<f64>>) -> Self {
        let bounds = problem.state_bounds();
        let mut ranges = vec![(f64::INFINITY, f64::NEG_INFINITY); bounds.len()];
        for state in states {
            for ((low, high), &value) in ranges.iter_mut().zip(state) {
                (*low, *high) = (low.min(value), high.max(value));
            }
        }
        let room = |index: usize| {
            let ((min, max), (low, high)) = (bounds[index], ranges[index]);
            // A state that stands still is measured by its size, and one that rests on its bound comes last.
            let scale = (high - low).max(1e-3 * high.abs()).max(1e-9);
            let room = (low - min).min(max - high) / scale;
            if high - low < 1e-9 && room.abs() < NEAR { NEAR } else { room }
        };
        let mut at_bounds: Vec<_> = (0..bounds.len()).filter(|&index| room(index) <= NEAR).collect();
        at_bounds.sort_by(|&a, &b| room(a).total_cmp(&room(b)));
        let mut named = problem.judged_states();
        let mut order = Vec::new();
        for turn in 0..bounds.len() {
            order.extend([at_bounds.get(turn), named.get(turn)].into_iter().flatten());
        }
        let mut seen = HashSet::new();
        order.retain(|&index| seen.insert(index));
        let others: Vec<_> = (0..bounds.len()).filter(|index| !seen.contains(index)).collect();
        order.extend(&others);
        named.retain(|index| !at_bounds.contains(index));
        Self { at_bounds, named, others, order }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn states_are_ranked_by_their_bounds_and_by_the_formulas() {
        let mut text = "sample_time = 1\ninputs.u.initial = 0\nhorizon.max = 2\nexpressions.error = 'e - 1'\n\
                        cost.stage = 'error^2 + u^2'\nconstraints.sum = { expr = 'f + d', max = 9 }\n"
            .to_owned();
        for name in ["a", "b", "c", "d", "e", "f", "g"] {
            text += &format!("states.{name} = {{ initial = 0, min = -1, max = 1 }}\nupdate.{name} = '{name} + u'\n");
        }
        let states = [vec![0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0], vec![0.5, 0.99, 0.0, -1.2, 0.1, 0.1, 1.0]];
        let focus = Focus::of(&Problem::from_toml(&text).unwrap(), states.iter());
        assert_eq!([focus.at_bounds, focus.named, focus.others], [vec![3, 1, 6], vec![4, 5], vec![0, 2]]);
        assert_eq!(focus.order, [3, 4, 1, 6, 5, 0, 2]);
    }
}
