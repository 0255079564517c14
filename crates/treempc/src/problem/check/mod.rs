//! The one validation, from an unchecked document to a [`Problem`].

mod field;
mod lowering;
mod model;
mod names;
mod settings;
mod simulation;
mod structure;
mod terminal;
mod uncertainty;
mod variables;

use super::document::{Item, Origin, Table, Value};
use super::error::{Checked, Fault, ProblemError};
use super::source::Source;
use super::writer::Document;
use super::{Problem, limits};
use field::Field;
use names::Names;

type Warnings = Vec<Fault>;

const KEYS: &[&str] = &[
    "name",
    "sample_time",
    "time_unit",
    "states",
    "inputs",
    "algebraic",
    "constants",
    "uncertain",
    "realizations",
    "signals",
    "expressions",
    "dynamics",
    "update",
    "cost",
    "constraints",
    "integrator",
    "horizon",
    "terminal",
    "solver",
    "simulation",
];

pub(super) fn problem(document: Table, source: &Source) -> Result<Problem, ProblemError> {
    let document = Item { value: Value::Table(document), origin: Origin::Nowhere };
    let mut warnings = Warnings::new();
    let mut problem = assemble(&Field::root(&document), &mut warnings).map_err(|fault| source.error(fault))?;
    problem.warnings = warnings.iter().take(limits::WARNINGS).map(|warning| source.headline(warning)).collect();
    if warnings.len() > limits::WARNINGS {
        problem.warnings.push(format!("and {} more", warnings.len() - limits::WARNINGS));
    }
    if let Value::Table(table) = document.value {
        problem.document = Document(table.into());
    }
    Ok(problem)
}

fn assemble(root: &Field, warnings: &mut Warnings) -> Checked<Problem> {
    root.allow(KEYS)?;
    let sample_time = root.require("sample_time")?.positive()?;
    let names = Names::declared_in(root, warnings)?;
    let states = variables::states(root, warnings)?;
    let inputs = variables::inputs(root, warnings)?;
    let algebraics = variables::algebraics(root, warnings)?;
    let constants = variables::constants(root)?;
    let (uncertain, realizations) = uncertainty::read(root)?;
    let signals = variables::signals(root)?;
    let (model, constraints) = model::read(root, &names, &constants, warnings)?;
    let shape = terminal::Shape { states: states.len(), inputs: inputs.len(), realizations: realizations.len() };
    Ok(Problem {
        name: root.label("name")?,
        time_unit: root.label("time_unit")?,
        integrator: settings::integrator(root, root, !algebraics.is_empty(), warnings)?,
        horizon: settings::horizon(root, realizations.len(), warnings)?,
        terminal: root.optional("terminal", |table| terminal::read(table, shape, warnings))?,
        solver: settings::solver(&root.section("solver"))?,
        simulation: simulation::read(root, &names, realizations.len(), warnings)?,
        warnings: Vec::new(),
        document: Document::default(),
        sample_time,
        states,
        algebraics,
        inputs,
        constants,
        uncertain,
        realizations,
        signals,
        model,
        constraints,
    })
}
