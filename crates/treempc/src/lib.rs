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

#[macro_export]
#[doc(hidden)]
macro_rules! tune { ($name:literal, $default:expr) => {{ static V: std::sync::OnceLock<f64> = std::sync::OnceLock::new(); *V.get_or_init(|| std::env::var($name).map_or($default, |v| v.parse().unwrap())) }}; }
