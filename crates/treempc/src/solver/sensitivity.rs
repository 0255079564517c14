//! How the solution changes with its root, to first order, by the factors that a solve leaves.

use super::Solver;
use super::pass::DEEPEST_OUTSIDE;
use super::threads::on_threads;
use super::trace::Task;

impl Solver {
    /// How many predictions one call of [`Self::predict`] makes.
    pub fn predictions(&self) -> usize {
        self.space.layout.predictions
    }

    /// Sets the change of the root's state and previous input for one prediction, and for those after it, so that
    /// none is left over from an earlier sweep.
    pub fn set_root_change(&mut self, prediction: usize, change: impl Iterator<Item = f64> + Clone) {
        for index in prediction..self.space.layout.predictions {
            let (first, fields) = (self.space.layout.root_changes.start, self.space.layout.prediction(index));
            self.space.set_controls(first + fields.start..first + fields.end, change.clone());
        }
        self.space.set_controls(self.space.layout.root_nudges.clone(), std::iter::repeat(0.0));
    }

    /// Makes each prediction that of raising one input of the root by 1, from the input `first` on.
    /// Only under the automatic design.
    pub fn nudge_root_inputs(&mut self, first: usize) {
        self.set_root_change(0, std::iter::repeat(0.0));
        let (fields, inputs) = (self.space.layout.root_nudges.clone(), self.space.problem.inputs.len());
        self.space.set_controls(fields, (0..).map(|k| f64::from(k % inputs == first + k / inputs)));
    }

    /// Predicts the solutions after the root's changes. Gives the depth of the deepest predicted node outside its
    /// region, or 0, among those past the last branching.
    pub fn predict(&mut self) -> usize {
        on_threads(&mut self.pool, &mut self.space, |space| space.run(Task::Predict)[DEEPEST_OUTSIDE] as usize)
    }

    /// In one of the predictions, the changes of a node's state and then of its input, if it has one.
    pub fn change(&self, prediction: usize, node: usize) -> impl Iterator<Item = f64> {
        let (space, fields) = (&self.space, self.space.layout.prediction(prediction));
        let is_leaf = node >= space.tree.at_depth(space.horizon).start;
        let len = if is_leaf { space.layout.point.state.len() } else { fields.len() };
        space.step.values(node, fields.start..fields.start + len)
    }

    /// One entry of [`Self::change`].
    pub fn change_at(&self, prediction: usize, node: usize, entry: usize) -> f64 {
        self.space.step.get(node, self.space.layout.prediction(prediction).start + entry)
    }

    /// One of a node's states in one of the predictions.
    pub fn predicted(&self, prediction: usize, node: usize, state: usize) -> f64 {
        self.state_at(node, state) + self.change_at(prediction, node, state)
    }

    /// The derivatives of the root's input by one of its states.
    pub fn root_gain(&mut self, state: usize) -> impl Iterator<Item = f64> {
        self.set_root_change(0, (0..).map(|k| f64::from(k == state)));
        let space = &mut self.space;
        space.run_on_first(Task::Predict, 1);
        space.step.values(0, space.layout.point.input.clone())
    }
}
