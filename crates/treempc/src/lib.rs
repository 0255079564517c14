//! Robust nonlinear model predictive control on scenario trees.

mod control;
mod dynamics;
mod expr;
#[allow(unsafe_code)]
mod kernel;
mod problem;
mod scaling;
mod simulate;
mod solver;
mod staging;
mod terminal;
mod tree;
mod wording;

pub use control::*;
pub use problem::*;
pub use simulate::*;
pub use solver::*;
pub use terminal::*;

#[cfg(feature = "profile")]
#[doc(hidden)]
pub use solver::profile::{peak_operations, profile_passes};
