//! The automatic design: its terminal cost, its horizon, its verdicts, and how it follows changes.

mod changes;
#[path = "../common/mod.rs"]
mod common;
mod cost_to_go;
mod horizon;
mod verdicts;
