//! Robust nonlinear model predictive control on scenario trees.

mod expr;
#[allow(unsafe_code)]
mod kernel;
mod problem;

pub use problem::Problem;
