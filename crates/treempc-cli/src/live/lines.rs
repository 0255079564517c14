//! The controller on JSON lines: one answer for each line that it reads.

use std::io::{BufRead, BufReader, Read, Write};
use std::path::Path;

use serde_json::{Value, json};

use super::session::{Request, Session};
use crate::json;
use crate::outcome::Failure;

const LONGEST_LINE: u64 = 4 << 20;
/// A replayed input counts as the same within this share of its size. Another CPU rounds differently.
const SAME_INPUT: f64 = 1e-6;

/// The next line, or why it cannot be one. `None` at the end.
fn next_line(source: &mut impl BufRead) -> Option<Result<Vec<u8>, String>> {
    let mut line = Vec::new();
    source.take(LONGEST_LINE).read_until(b'\n', &mut line).ok().filter(|&bytes| bytes > 0)?;
    if line.len() as u64 == LONGEST_LINE && !line.ends_with(b"\n") {
        source.skip_until(b'\n').ok()?;
        return Some(Err(format!("the line is longer than the limit of {} MiB", LONGEST_LINE >> 20)));
    }
    Some(Ok(line))
}

pub async fn run(session: &mut Session, replayed: Option<&Path>, steps: usize) -> Result<(), Failure> {
    let source: Box<dyn Read + Send> = match replayed {
        Some(path) => Box::new(
            std::fs::File::open(path).map_err(|error| Failure::BadInput(format!("{}: {error}", path.display())))?,
        ),
        None => Box::new(std::io::stdin()),
    };
    let (sender, mut lines) = tokio::sync::mpsc::channel(1);
    std::thread::spawn(move || {
        let mut source = BufReader::new(source);
        while next_line(&mut source).is_some_and(|line| sender.blocking_send(line).is_ok()) {}
    });
    let (mut shutdown, mut differing, mut taken) = (std::pin::pin!(super::shutdown()), 0, 0);
    for number in 1.. {
        if taken >= steps {
            break;
        }
        let line = tokio::select! { biased; () = &mut shutdown => None, line = lines.recv() => line };
        let Some(line) = line else { break };
        let parse = |line: Vec<u8>| {
            serde_json::from_slice::<Request>(
                line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&line).trim_ascii_end(),
            )
        };
        let answered = line
            .and_then(|line| parse(line).map_err(|error| error.to_string().replace(" at line 1 column", " at column")))
            .and_then(|mut request| {
                let logged = request.answer.take();
                // A log may hold several runs, each from the start.
                if replayed.is_some() && request.step == Some(0) {
                    session.feedback.reset();
                }
                session.answer(request).map(|answer| (answer, logged))
            });
        differing += usize::from(
            !answered
                .as_ref()
                .is_ok_and(|(answer, logged)| logged.as_ref().is_none_or(|logged| is_same(answer, logged))),
        );
        taken += usize::from(answered.is_ok());
        let answer =
            answered.map_or_else(|cause| json!({ "error": format!("line {number}: {cause}") }), |(answer, _)| answer);
        if !say(&answer) {
            break;
        }
    }
    match replayed {
        Some(_) if differing > 0 => {
            Err(Failure::Unsuccessful(format!("{differing} lines of the log did not give their inputs again")))
        }
        _ => Ok(()),
    }
}

/// Tells whether anyone still listens.
pub fn say(answer: &Value) -> bool {
    let mut stdout = std::io::stdout().lock();
    stdout.write_all(json::document(answer).as_bytes()).and_then(|()| stdout.flush()).is_ok()
}

fn is_same(answer: &Value, logged: &Value) -> bool {
    let mut inputs = answer["input"].as_object().into_iter().flatten();
    inputs.all(|(name, value)| {
        value
            .as_f64()
            .zip(logged["input"][name].as_f64())
            .is_some_and(|(a, b)| (a - b).abs() <= SAME_INPUT * (1.0 + b.abs()))
    })
}
