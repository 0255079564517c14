//! Writes a problem as a file again, and derives changed problems from it.

use std::sync::Arc;

use super::document::{Table, Value};
use super::source::Source;
use super::{Problem, ProblemError, reader};

#[derive(Clone, Debug, Default)]
pub(crate) struct Document(pub(super) Arc<Table>);

impl Problem {
    /// The text of a problem file that gives this problem, overrides included. Comments are not kept.
    pub fn to_toml(&self) -> String {
        table(&self.document.0).to_string()
    }

    /// This problem after each `dotted.key=value`, as in [`Self::from_file_with`].
    pub fn with(&self, overrides: &[impl AsRef<str>]) -> Result<Self, ProblemError> {
        reader::finish((*self.document.0).clone(), Source::default(), overrides)
    }
}

fn table(table: &Table) -> toml::Table {
    table.0.iter().map(|entry| (entry.key.clone(), value(&entry.item.value))).collect()
}

fn value(given: &Value) -> toml::Value {
    match given {
        Value::Boolean(flag) => (*flag).into(),
        Value::Integer(whole) => i64::try_from(*whole).map_or((*whole as f64).into(), Into::into),
        Value::Number(number) => (*number).into(),
        Value::Text(text) => text.as_str().into(),
        Value::List(items) => toml::Value::Array(items.iter().map(|item| value(&item.value)).collect()),
        Value::Table(inner) => table(inner).into(),
    }
}
