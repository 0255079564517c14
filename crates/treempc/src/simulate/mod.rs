//! The plant, and the closed loop around it.

mod accuracy;
mod check;
mod closed_loop;
mod draws;
mod plant;
mod score;
#[cfg(test)]
mod tests;

pub use check::{Accuracy, Check, check};
pub use closed_loop::{ClosedLoop, Sample, Simulation};
pub use plant::{Plant, PlantError};
pub use score::Violation;
