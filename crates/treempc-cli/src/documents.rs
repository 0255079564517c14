//! The library's results as the commands' JSON.

use treempc::{Comparison, Design, Estimate, Problem, Simulation, Step};

use crate::commands;
use crate::json::{Answer, Names, document};

/// That of `design`.
pub fn design(problem: &Problem, design: &Design) -> String {
    document(&commands::design::document(problem, design))
}

/// That of one step.
pub fn step(problem: &Problem, step: &Step, estimate: Option<&Estimate>) -> String {
    document(&Answer::new(step, estimate, &Names::of(problem)))
}

/// That of `simulate`.
pub fn simulation(problem: &Problem, run: &Simulation) -> String {
    document(&commands::simulate::document(&Names::of(problem), run))
}

/// That of `compare`.
pub fn comparison(problem: &Problem, comparison: &Comparison) -> String {
    document(&commands::compare::document(problem, comparison))
}
