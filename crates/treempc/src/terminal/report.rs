//! The results of a design, as plain data.

use std::fmt;

use serde::Serialize;

/// The terminal ingredients of a problem, and what they guarantee.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Design {
    /// One for each realization, in the problem's order.
    pub realizations: Vec<RealizationDesign>,
    /// The conditions A to G of the stability theory, in that order.
    pub conditions: Vec<Condition>,
    /// What the conditions add up to.
    pub verdict: Verdict,
}

/// The terminal ingredients of one realization. Matrices are lists of rows, and `e = x − state`.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct RealizationDesign {
    /// The value of each uncertain parameter.
    pub parameters: Vec<f64>,
    /// The probability of the realization.
    pub probability: f64,
    /// The state at the equilibrium of least stage cost.
    pub state: Vec<f64>,
    /// The input at that equilibrium.
    pub input: Vec<f64>,
    /// The terminal law is `u = input − gain · e`.
    pub gain: Vec<Vec<f64>>,
    /// The terminal cost is `eᵀ cost e`.
    pub cost: Vec<Vec<f64>>,
    /// The terminal region is `eᵀ shape e ≤ 1`.
    pub shape: Vec<Vec<f64>>,
    /// The spectral norm of the linearized closed loop.
    pub sigma: f64,
    /// The radius of the region, if it is a ball.
    pub radius: Option<f64>,
    /// If the region is an ellipsoid, the greatest terminal cost in it.
    pub level: Option<f64>,
    /// `(M, q)`, if the radius comes from a bound `M |e|^q` on the linearization error.
    pub error_bound: Option<(f64, f64)>,
}

/// One condition of the stability theory, judged for a problem.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Condition {
    /// A letter from `A` to `G`.
    pub id: char,
    /// What the condition asks, in a few words.
    pub title: String,
    /// `None` if it cannot be judged offline.
    pub holds: Option<bool>,
    /// The margin or a counter-example, whether it is exact or sampled, and what to change if it fails.
    pub detail: String,
}

/// What the theory promises for a design, provided that conditions F and G hold online.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Verdict {
    /// Conditions A to E hold and the tree covers every sequence of realizations.
    RecursivelyFeasible,
    /// Conditions A to E hold, but the plant can do what the tree does not foresee.
    StableWhileFeasible,
    /// One of the conditions A to E fails.
    NoGuarantee,
}

impl fmt::Display for Verdict {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::RecursivelyFeasible => "recursively feasible and practically stable",
            Self::StableWhileFeasible => "stable only while feasible",
            Self::NoGuarantee => "no guarantee",
        })
    }
}
