//! The vectors that go from one step to the next, so that a step need not allocate.

use std::mem::take;

use super::{Controller, Selection, Step};
use crate::problem::Problem;

/// The vectors that a [`Step`] is written to.
#[derive(Default)]
pub(super) struct Room {
    pub input: Vec<f64>,
    pub decisions: Vec<f64>,
    pub selection: Option<Selection>,
}

/// Whoever takes a vector gives it back. One that is lost costs an allocation, and nothing else.
pub(super) struct Spares {
    /// The last step that was only lent out. Its vectors are the next room.
    pub step: Option<Step>,
    room: Room,
    /// For all states, hidden ones included.
    pub state: Vec<f64>,
    /// The same for a prepared step, and its gain.
    pub expected: Vec<f64>,
    pub gain: Vec<f64>,
}

impl Spares {
    pub fn new(problem: &Problem, selection: Option<Selection>) -> Self {
        let (states, inputs) = (problem.states.len(), problem.inputs.len());
        Self {
            step: None,
            room: Room {
                input: Vec::with_capacity(inputs),
                decisions: Vec::with_capacity(problem.decisions().len()),
                selection,
            },
            state: Vec::with_capacity(states),
            expected: Vec::with_capacity(states),
            gain: Vec::with_capacity(problem.declared_states().len() * inputs),
        }
    }

    pub fn room(&mut self) -> Room {
        match self.step.take() {
            Some(Step { input, decisions, selection, .. }) => Room { input, decisions, selection },
            None => take(&mut self.room),
        }
    }
}

impl Controller {
    /// Drops the prepared step, and keeps its vectors.
    pub(super) fn unprepare(&mut self) {
        if let Some(prepared) = self.prepared.take() {
            prepared.retire(&mut self.spares);
        }
    }
}
