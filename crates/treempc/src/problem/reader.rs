//! From a file, or its text, to a problem.

use std::path::Path;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::document::{Entry, Item, Origin, Table, Value};
use super::error::{Checked, Fault, ProblemError};
use super::source::Source;
use super::{Problem, check, limits, overrides, text};

const NO_OVERRIDES: &[&str] = &[];

impl Problem {
    /// Reads and checks a problem file.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self, ProblemError> {
        Self::from_file_with(path, NO_OVERRIDES)
    }

    /// Reads and checks the text of a problem file.
    pub fn from_toml(text: &str) -> Result<Self, ProblemError> {
        Self::from_toml_with(text, NO_OVERRIDES)
    }

    /// As [`Self::from_file`], after applying each `dotted.key=value` in turn.
    ///
    /// The value is read as TOML, or else taken as text: `horizon.max=10`, `integrator.method=euler`.
    pub fn from_file_with(path: impl AsRef<Path>, overrides: &[impl AsRef<str>]) -> Result<Self, ProblemError> {
        let path = path.as_ref();
        let file = path.display().to_string();
        let source = Source { file: Some(&file), ..Source::default() };
        let decoded =
            text::read(path, limits::FILE_BYTES).map_err(|cause| source.error(Fault::new(Origin::Nowhere, cause)))?;
        let mut problem = load(Some(&file), &decoded.text, overrides)?;
        let guess = || {
            format!("{file} is not Unicode, so it was read as Windows-1252; if a name looks wrong, save it as UTF-8")
        };
        problem.warnings.extend(decoded.is_guessed.then(guess));
        Ok(problem)
    }

    /// As [`Self::from_toml`], with the overrides of [`Self::from_file_with`].
    pub fn from_toml_with(text: &str, overrides: &[impl AsRef<str>]) -> Result<Self, ProblemError> {
        load(None, text, overrides)
    }
}

fn check_size(bytes: usize) -> Checked<()> {
    if bytes > limits::FILE_BYTES {
        let message = format!("the file is larger than the limit of {} MiB", limits::FILE_BYTES >> 20);
        return Err(Fault::new(Origin::Nowhere, message));
    }
    Ok(())
}

fn load(file: Option<&str>, text: &str, overrides: &[impl AsRef<str>]) -> Result<Problem, ProblemError> {
    let source = Source { file, text: &text::tidy(text), overrides: &[] };
    finish(parse(source.text, &Origin::File).map_err(|fault| source.error(fault))?, source, overrides)
}

/// Applies the overrides, and checks the result.
pub(super) fn finish(
    mut document: Table,
    source: Source<'_>,
    overrides: &[impl AsRef<str>],
) -> Result<Problem, ProblemError> {
    let overrides: Vec<&str> = overrides.iter().map(AsRef::as_ref).collect();
    let source = Source { overrides: &overrides, ..source };
    for (index, assignment) in overrides.iter().enumerate() {
        overrides::apply(&mut document, assignment, Origin::Override(index)).map_err(|fault| source.error(fault))?;
    }
    check::problem(document, &source)
}

/// Reads TOML. `origin_at` gives the origin of what starts at a byte of `text`.
pub(super) fn parse(text: &str, origin_at: &dyn Fn(usize) -> Origin) -> Checked<Table> {
    check_size(text.len())?;
    let root = DeTable::parse(text).map_err(|error| {
        let origin = error.span().map_or(Origin::Nowhere, |span| origin_at(span.start));
        Fault::new(origin, format!("invalid TOML: {}", error.message()))
    })?;
    table(root.into_inner(), origin_at, 0)
}

fn table(parsed: DeTable, origin_at: &dyn Fn(usize) -> Origin, depth: usize) -> Checked<Table> {
    let entries = parsed.into_iter().map(|(key, value)| {
        let key_origin = origin_at(key.span().start);
        Ok(Entry { key: key.into_inner().into_owned(), key_origin, item: item(value, origin_at, depth + 1)? })
    });
    entries.collect::<Checked<_>>().map(Table)
}

fn item(parsed: Spanned<DeValue>, origin_at: &dyn Fn(usize) -> Origin, depth: usize) -> Checked<Item> {
    let origin = origin_at(parsed.span().start);
    if depth > limits::DOCUMENT_DEPTH {
        let message = format!("tables and lists are nested deeper than the limit of {}", limits::DOCUMENT_DEPTH);
        return Err(Fault::new(origin, message));
    }
    let unreadable = || Fault::new(origin, "this number is malformed or too large");
    let value = match parsed.into_inner() {
        DeValue::Boolean(flag) => Value::Boolean(flag),
        DeValue::Integer(digits) => {
            Value::Integer(i128::from_str_radix(digits.as_str(), digits.radix()).map_err(|_| unreadable())?)
        }
        DeValue::Float(digits) => Value::Number(digits.as_str().parse().map_err(|_| unreadable())?),
        DeValue::String(text) => Value::Text(text.into_owned()),
        DeValue::Datetime(_) => return Err(Fault::new(origin, "no key takes a date or a time of day")),
        DeValue::Array(items) => {
            Value::List(items.into_iter().map(|inner| item(inner, origin_at, depth + 1)).collect::<Checked<_>>()?)
        }
        DeValue::Table(inner) => Value::Table(table(inner, origin_at, depth)?),
    };
    Ok(Item { value, origin })
}
