//! The user's description of a control problem, checked once.

mod description;

pub use description::Problem;
pub(crate) use description::*;
