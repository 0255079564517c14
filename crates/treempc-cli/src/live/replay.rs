//! Takes the steps of a log again, and compares the inputs.

use std::fs::File;
use std::io::BufReader;
use std::path::Path;

use serde_json::Value;

use super::lines::{cause, next_line, parse, say};
use super::session::Session;
use crate::outcome::Failure;

/// A line may hold the snapshot of a large tree.
const LONGEST_LINE: u64 = 1 << 30;
/// A replayed input counts as the same within this share of its size. Another CPU rounds differently.
const SAME_INPUT: f64 = 1e-6;

pub fn run(session: &mut Session, path: &Path, steps: usize) -> Result<(), Failure> {
    let refuse = |cause: String| Failure::BadInput(format!("{}: {cause}", path.display()));
    let mut source = BufReader::new(File::open(path).map_err(|error| refuse(error.to_string()))?);
    let (mut taken, mut differing) = (0, Vec::new());
    for (number, line) in (1..).zip(std::iter::from_fn(|| next_line(&mut source, LONGEST_LINE))) {
        let at_line = |cause: String| refuse(format!("line {number}: {cause}"));
        let mut request = match parse(&line.map_err(at_line)?) {
            // A kill cut it short, before its answer was given.
            Err(error) if error.is_eof() => continue,
            parsed => parsed.map_err(cause).map_err(at_line)?,
        };
        if let Some(snapshot) = request.snapshot.take() {
            session.feedback.restore(snapshot).map_err(|error| at_line(error.to_string()))?;
            continue;
        }
        if let Some(bounds) = request.bounds.take() {
            session.set_bounds(bounds).map_err(at_line)?;
            continue;
        }
        // A log may hold several runs.
        if request.step == Some(0) {
            session.feedback.reset();
        }
        let logged = request.answer.take();
        let answer = session.answer(request).map_err(at_line)?;
        differing.extend(logged.is_some_and(|logged| !is_same(&answer, &logged)).then_some(number));
        taken += 1;
        if !say(&answer) || taken == steps {
            break;
        }
    }
    match differing[..] {
        _ if taken == 0 => Err(refuse("it has no steps".to_owned())),
        [] => Ok(()),
        [first, ..] => Err(Failure::Unsuccessful(format!(
            "{} of {taken} steps did not give their inputs again, the first on line {first}",
            differing.len()
        ))),
    }
}

fn is_same(answer: &Value, logged: &Value) -> bool {
    answer["input"].as_object().into_iter().flatten().all(|(name, value)| {
        let both = value.as_f64().zip(logged["input"][name].as_f64());
        both.is_some_and(|(a, b)| (a - b).abs() <= SAME_INPUT * (1.0 + b.abs()))
    })
}
