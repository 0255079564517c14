//! Places a fault in the text that it came from.

use super::document::Origin;
use super::error::{Fault, Position, ProblemError};
use super::wording::{printable, quoted};

/// How many characters of a long line are shown on each side of the caret.
const CONTEXT: usize = 70;

/// What a description was read from. All of it is empty for the builder.
#[derive(Clone, Copy, Default)]
pub(super) struct Source<'a> {
    pub file: Option<&'a str>,
    pub text: &'a str,
    pub overrides: &'a [&'a str],
}

impl Source<'_> {
    pub fn error(&self, fault: Fault) -> ProblemError {
        let offset = self.offset(&fault);
        let position = offset.map(|offset| position(self.text, offset));
        let excerpt = match (offset.zip(position), &fault.within) {
            (Some((offset, position)), _) => excerpt(self.text, offset, &position.line.to_string()),
            (None, Some((formula, offset))) => excerpt(formula, *offset, ""),
            (None, None) => String::new(),
        };
        ProblemError { report: self.headline(&fault) + &excerpt, message: fault.message, position }
    }

    /// The place and the message, on one line.
    pub fn headline(&self, fault: &Fault) -> String {
        let position = self.offset(fault).map(|offset| position(self.text, offset));
        let place = match (fault.origin, self.file, position) {
            (Origin::Override(index), ..) => format!("override {}: ", quoted(self.overrides[index])),
            (_, Some(file), Some(Position { line, column })) => format!("{file}:{line}:{column}: "),
            (_, None, Some(Position { line, column })) => format!("line {line}, column {column}: "),
            (_, Some(file), None) => format!("{file}: "),
            (_, None, None) => String::new(),
        };
        place.chars().chain(fault.message.chars()).map(printable).collect()
    }

    fn offset(&self, fault: &Fault) -> Option<usize> {
        let Origin::File(start) = fault.origin else { return None };
        let start = (0..=start.min(self.text.len())).rfind(|&byte| self.text.is_char_boundary(byte))?;
        Some(start + fault.within.as_ref().map_or(0, |(_, offset)| offset_in_literal(&self.text[start..], *offset)))
    }
}

fn line_start(text: &str, offset: usize) -> usize {
    text[..offset].rfind('\n').map_or(0, |newline| newline + 1)
}

fn position(text: &str, offset: usize) -> Position {
    let line = 1 + text[..offset].bytes().filter(|&byte| byte == b'\n').count();
    Position { line, column: 1 + text[line_start(text, offset)..offset].chars().count() }
}

/// Where byte `target` of a string's value stands in the valid TOML literal at the start of `literal`.
fn offset_in_literal(literal: &str, target: usize) -> usize {
    let has_escapes = literal.starts_with('"');
    let mut rest = match literal.strip_prefix("\"\"\"").or_else(|| literal.strip_prefix("'''")) {
        Some(body) => body.strip_prefix('\n').or_else(|| body.strip_prefix("\r\n")).unwrap_or(body),
        None => literal.get(1..).unwrap_or_default(),
    };
    let mut decoded = 0;
    while let Some(character) = rest.chars().next() {
        let (written, meant) = match rest.strip_prefix('\\') {
            Some(escape) if has_escapes => escape_lengths(escape),
            _ => (character.len_utf8(), character.len_utf8()),
        };
        decoded += meant;
        if decoded > target {
            break;
        }
        rest = rest.get(written..).unwrap_or_default();
    }
    literal.len() - rest.len()
}

/// The bytes that an escape takes with its backslash, and the bytes that it stands for.
fn escape_lengths(escape: &str) -> (usize, usize) {
    let digits = match escape.chars().next() {
        Some('x') => 2,
        Some('u') => 4,
        Some('U') => 8,
        Some(' ' | '\t' | '\r' | '\n') => {
            return (1 + escape.len() - escape.trim_start_matches([' ', '\t', '\r', '\n']).len(), 0);
        }
        _ => return (2, 1),
    };
    let code = escape.get(1..=digits).and_then(|hex| u32::from_str_radix(hex, 16).ok());
    (2 + digits, code.and_then(char::from_u32).map_or(1, char::len_utf8))
}

/// The line around `offset`, and a caret below it.
fn excerpt(text: &str, offset: usize, label: &str) -> String {
    let mut before: Vec<char> = text[line_start(text, offset)..offset].chars().rev().take(CONTEXT + 1).collect();
    let mut after: Vec<char> = text[offset..].lines().next().unwrap_or_default().chars().take(CONTEXT + 1).collect();
    for side in [&mut before, &mut after] {
        if let Some(last) = side.get_mut(CONTEXT) {
            *last = '…';
        }
    }
    let indent: usize = before.iter().copied().map(cells).sum();
    let line: String = before.into_iter().rev().chain(after).map(printable).collect();
    format!("\n {label} | {}\n {} | {}^", line.trim_end(), " ".repeat(label.len()), " ".repeat(indent))
}

/// The width on a terminal: none for accents that combine, and two for East Asian scripts and emoji.
fn cells(character: char) -> usize {
    match u32::from(character) {
        0x300..=0x36F | 0x200B..=0x200F | 0x20D0..=0x20FF | 0xFE00..=0xFE0F => 0,
        0x2E80..=0xA4CF | 0xAC00..=0xD7A3 | 0xF900..=0xFAFF | 0xFF01..=0xFF60 | 0x1F300..=0x1FAFF => 2,
        _ => 1,
    }
}
