//! Changes a document by `dotted.key=value`.

use super::document::{Item, Origin, Table, Value};
use super::error::{Checked, Fault};
use super::wording::quoted;
use super::{limits, reader};

pub(super) fn apply(document: &mut Table, assignment: &str, origin: Origin) -> Checked<()> {
    let malformed = || Fault::new(origin, "expected `dotted.key=value`, such as `horizon.max=10`");
    let (keys, value) = split(assignment).ok_or_else(malformed)?;
    let (last, parents) = keys.split_last().ok_or_else(malformed)?;
    if keys.len() > limits::DOCUMENT_DEPTH {
        return Err(Fault::new(origin, format!("the key has more parts than the limit of {}", limits::DOCUMENT_DEPTH)));
    }
    let mut table = document;
    for (depth, key) in parents.iter().enumerate() {
        let Value::Table(inner) = &mut table.entry(key, origin).value else {
            let path = quoted(&keys[..=depth].join("."));
            return Err(Fault::new(origin, format!("{path} is not a table, so it can only be set as a whole")));
        };
        table = inner;
    }
    *table.entry(last, origin) = item(value.trim(), origin);
    Ok(())
}

/// The parts of the key, which may be in quotes, and what follows the `=`.
fn split(assignment: &str) -> Option<(Vec<&str>, &str)> {
    let (mut keys, mut rest) = (Vec::new(), assignment);
    loop {
        rest = rest.trim_start();
        let (key, after) = match rest.chars().next()? {
            quote @ ('"' | '\'') => rest[1..].split_once(quote)?,
            _ => rest.find(['.', '=']).map(|end| (rest[..end].trim_end(), &rest[end..]))?,
        };
        keys.push(Some(key).filter(|key| !key.is_empty())?);
        match after.trim_start().strip_prefix('.') {
            Some(next) => rest = next,
            None => return Some((keys, after.trim_start().strip_prefix('=')?)),
        }
    }
}

fn item(text: &str, origin: Origin) -> Item {
    match reader::parse(&format!("value = {text}"), &|_| origin) {
        Ok(Table(mut entries)) if entries.len() == 1 => entries.remove(0).item,
        _ => Item { value: Value::Text(text.to_owned()), origin },
    }
}
