//! The `treempc` command.

mod arguments;
mod commands;
mod console;
mod json;
mod number;
mod outcome;
mod record;
mod report;
mod table;

use std::process::ExitCode;

use clap::Parser;

use crate::arguments::Arguments;
use crate::outcome::{Failure, Report};

fn main() -> ExitCode {
    let report = match Arguments::try_parse() {
        Ok(Arguments { command, json }) => commands::run(&command, json).unwrap_or_else(|failure| failure.report(json)),
        Err(help) if !help.use_stderr() => Report { output: help.to_string(), failure: None },
        Err(misuse) => {
            let message = misuse.to_string();
            let json = std::env::args_os().any(|argument| argument == "--json");
            Failure::BadInput(message.trim_start_matches("error: ").trim_end().to_owned()).report(json)
        }
    };
    report.deliver()
}
