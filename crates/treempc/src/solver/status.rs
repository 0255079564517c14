//! The outcome of a solve.

use serde::Serialize;

/// How a solve ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Status {
    /// The optimality conditions hold to the tolerance, and every number is finite.
    Optimal,
    /// No nearby plan keeps the hard limits.
    Infeasible,
    /// A formula or one of its derivatives has no finite value where it is needed.
    NonFinite,
    /// The solver ran out of iterations.
    MaxIterations,
    /// The solver ran out of time.
    Deadline,
    /// The solver could make no more progress.
    Stalled,
}

/// Whether a solution is regular, which is condition F of the stability theory. Only then does it change smoothly
/// with the measurement.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Regularity {
    /// None of the faults below was found.
    Regular,
    /// The cost is flat in some direction: the second-order condition fails.
    Flat,
    /// More limits are active than the inputs can keep after a change of the measurement: LICQ fails.
    DependentLimits,
    /// A limit is active with no multiplier: strict complementarity fails.
    WeaklyActive,
}

impl std::fmt::Display for Status {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.pad(match self {
            Self::Optimal => "optimal",
            Self::Infeasible => "infeasible",
            Self::NonFinite => "non_finite",
            Self::MaxIterations => "max_iterations",
            Self::Deadline => "deadline",
            Self::Stalled => "stalled",
        })
    }
}
