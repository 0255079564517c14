//! The user's description of a control problem, checked once.
//!
//! The file reader and the builder both produce an unchecked `document`, which `check` turns into a [`Problem`].

mod accessors;
mod builder;
mod check;
mod description;
mod document;
mod error;
mod formula;
mod limits;
mod overrides;
mod reader;
mod source;
mod wording;
mod writer;

pub use builder::{Builder, Declaration, Expr, IntoExpr, TerminalSettings};
pub use description::Problem;
pub(crate) use description::*;
pub use error::ProblemError;
