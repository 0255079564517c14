//! Robust nonlinear model predictive control on scenario trees.

mod control;
mod dynamics;
mod expr;
#[allow(unsafe_code)]
mod kernel;
mod problem;
mod simulate;
mod solver;
mod terminal;

pub use control::*;
pub use problem::*;
pub use simulate::*;
pub use solver::*;
pub use terminal::*;
