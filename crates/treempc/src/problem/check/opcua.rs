//! The table `[opcua]`.

use std::path::Path;

use super::Field;
use crate::problem::error::Checked;
use crate::problem::{OpcUaSettings, Problem};

const KEYS: &[&str] = &[
    "url",
    "security",
    "trust",
    "certificate",
    "private_key",
    "period",
    "max_age",
    "read",
    "signals",
    "write",
    "status",
    "heartbeat",
];

/// Files are relative to `folder`.
pub(super) fn read(table: &Field, problem: &Problem, folder: &Path) -> Checked<OpcUaSettings> {
    if let Some(secret) = ["user", "username", "password"].into_iter().find_map(|key| table.get(key)) {
        return Err(secret.key_fault("does not belong in a file; set TREEMPC_OPCUA_USER and TREEMPC_OPCUA_PASSWORD"));
    }
    table.allow(KEYS)?;
    let url = table.require("url")?;
    if !url.text()?.starts_with("opc.tcp://") {
        return Err(url.expected("an address that starts with opc.tcp://"));
    }
    let is_secure = table.optional("security", |field| field.choice(&[("sign_and_encrypt", true), ("none", false)]))?;
    let file = |field: &Field| Ok(folder.join(field.text()?));
    let seconds = |field: &Field| field.number_that("from 0.001 to 1e7 seconds", |time| (1e-3..=1e7).contains(&time));
    let period = match (table.optional("period", seconds)?, problem.unit_seconds()) {
        (Some(period), _) => period,
        (None, Some(unit)) => (problem.sample_time * unit).clamp(1e-3, 1e7),
        _ => return Err(table.key_fault("needs `period`, in seconds, since `time_unit` is not s, min, h or d")),
    };
    // A variable that is not listed has a node of its own name, as `treempc plant` serves it.
    let nodes = |key, names: Vec<&str>| -> Checked<Vec<String>> {
        let section = table.section(key);
        section.allow(&names)?;
        names
            .iter()
            .map(|name| Ok(section.optional(name, Field::text)?.unwrap_or(format!("nsu=urn:treempc:plant;s={name}"))))
            .collect()
    };
    let signals = table.section("signals");
    signals.allow(&problem.signal_names())?;
    let identity = table.get("certificate").or(table.get("private_key"));
    Ok(OpcUaSettings {
        url: url.text()?,
        is_secure: is_secure.unwrap_or(true),
        trust: table.optional("trust", |list| list.list(file))?.unwrap_or_default(),
        identity: identity
            .map(|_| Ok((file(&table.require("certificate")?)?, file(&table.require("private_key")?)?)))
            .transpose()?,
        max_age: table
            .optional("max_age", |field| field.number_that("a positive number", |age| age > 0.0))?
            .unwrap_or(2.0 * period),
        period,
        readings: nodes("read", problem.reading_names())?,
        inputs: nodes("write", problem.input_names())?,
        signals: signals
            .entries(usize::MAX)?
            .iter()
            .map(|field| Ok((field.key.to_owned(), field.text()?)))
            .collect::<Checked<_>>()?,
        status: table.optional("status", Field::text)?,
        heartbeat: table.optional("heartbeat", Field::text)?,
    })
}
