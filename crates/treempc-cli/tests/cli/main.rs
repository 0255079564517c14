//! Tests of the built command.

mod check;
mod commands;
#[cfg(unix)]
mod documentation;
mod errors;
mod ipopt;
mod studies;
mod support;
