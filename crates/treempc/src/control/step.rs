//! What a controller answers.

use serde::Serialize;

use crate::solver::Status;
use crate::terminal::DesignError;

/// The result of one control step.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Step {
    /// The input to apply. It is finite and within its bounds, whatever the status.
    pub input: Vec<f64>,
    /// How the solve ended.
    pub status: Status,
    /// Where the input came from, if the status is not optimal.
    pub fallback: Option<Fallback>,
    /// What went wrong and where, in words.
    pub diagnosis: Option<String>,
    /// The optimal cost, if the status is optimal.
    pub objective: Option<f64>,
    /// The depth of the tree that was solved.
    pub horizon: usize,
    /// The leaves of that tree.
    pub scenarios: usize,
    /// The nodes of that tree, its root included.
    pub nodes: usize,
    /// Interior-point iterations, those of retries included.
    pub iterations: usize,
    /// The time of all the work for this step.
    pub solve_seconds: f64,
    /// The horizon chosen for the next step, if the controller adapts it.
    pub next_horizon: Option<usize>,
}

/// Where the input of a failed step came from. They are tried in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Fallback {
    /// The plan that violates the hard state limits and constraints least.
    LeastViolation,
    /// The last optimal plan, along the branch nearest to what happened since.
    LastPlan,
    /// The linear feedback of the terminal region.
    TerminalLaw,
    /// The previous input.
    Hold,
}

/// Why a controller could not be built.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum SetupError {
    /// The tree or the model would not fit in memory. The text says how to shrink it.
    #[error("{0}")]
    TooLarge(String),
    /// The terminal ingredients do not exist.
    #[error(transparent)]
    Design(#[from] DesignError),
}

/// A measurement that the controller refused. The controller is as it was before the call.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum InputError {
    /// The measurement does not have one value for each state.
    #[error("the measurement has {found} values, but the problem has {expected} states")]
    WrongLength {
        /// The number of states.
        expected: usize,
        /// The length of the measurement.
        found: usize,
    },
    /// A measured value is NaN or infinite.
    #[error("the measurement of `{state}` is {value}; it must be a finite number")]
    NotFinite {
        /// The state's name.
        state: String,
        /// What was measured.
        value: f64,
    },
}

impl std::fmt::Display for Fallback {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.pad(match self {
            Self::LeastViolation => "least_violation",
            Self::LastPlan => "last_plan",
            Self::TerminalLaw => "terminal_law",
            Self::Hold => "hold",
        })
    }
}
