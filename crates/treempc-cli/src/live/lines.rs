//! The controller on JSON lines: one answer for each line that it reads.

use std::io::{BufRead, Read, Write};

use serde_json::{Value, json};

use super::session::{Request, Session};
use crate::json;

const LONGEST_LINE: u64 = 4 << 20;

/// The next line, or why it cannot be one. `None` at the end.
pub fn next_line(source: &mut impl BufRead, longest: u64) -> Option<Result<Vec<u8>, String>> {
    let mut line = Vec::new();
    source.take(longest).read_until(b'\n', &mut line).ok().filter(|&bytes| bytes > 0)?;
    if line.len() as u64 == longest && !line.ends_with(b"\n") {
        source.skip_until(b'\n').ok()?;
        return Some(Err(format!("the line is longer than the limit of {} MiB", longest >> 20)));
    }
    Some(Ok(line))
}

pub fn parse(line: &[u8]) -> serde_json::Result<Request> {
    serde_json::from_slice(line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line).trim_ascii_end())
}

pub fn cause(error: serde_json::Error) -> String {
    error.to_string().replace(" at line 1 column", " at column")
}

pub async fn run(session: &mut Session, steps: usize) {
    let (sender, mut lines) = tokio::sync::mpsc::channel(1);
    std::thread::spawn(move || {
        let mut source = std::io::stdin().lock();
        while next_line(&mut source, LONGEST_LINE).is_some_and(|line| sender.blocking_send(line).is_ok()) {}
    });
    let (mut shutdown, mut number, mut taken) = (std::pin::pin!(super::shutdown()), 0, 0);
    while taken < steps {
        let line = tokio::select! { biased; () = &mut shutdown => None, line = lines.recv() => line };
        let Some(line) = line else { break };
        let answer = line.and_then(|line| parse(&line).map_err(cause)).and_then(|request| session.answer(request));
        (number, taken) = (number + 1, taken + usize::from(answer.is_ok()));
        if !say(&answer.unwrap_or_else(|cause| json!({ "error": format!("line {number}: {cause}") }))) {
            break;
        }
    }
}

/// Tells whether anyone still listens.
pub fn say(answer: &Value) -> bool {
    let mut stdout = std::io::stdout().lock();
    stdout.write_all(json::document(answer).as_bytes()).and_then(|()| stdout.flush()).is_ok()
}
