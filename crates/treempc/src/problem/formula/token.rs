//! Splits a formula into numbers, names and symbols.

use super::SyntaxError;
use crate::problem::wording::quoted;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Kind {
    Number(f64),
    Name,
    /// One of `+ - * / ^ ( ) , < > ≤ ≥ = ≠`. `**` is `^`, and the last four are written with `=`.
    Symbol(char),
    End,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Token<'a> {
    pub kind: Kind,
    pub text: &'a str,
    pub offset: usize,
}

fn starts_name(character: char) -> bool {
    character.is_alphabetic() || character == '_'
}

fn continues_name(character: char) -> bool {
    // Combining accents make names such as ṁ. `x²` is no name, so that it gets a hint about `^`.
    let is_accent = ('\u{300}'..='\u{36f}').contains(&character);
    (character.is_alphanumeric() || character == '_' || is_accent) && !matches!(character, '²' | '³')
}

/// Whether a formula can refer to `text`.
pub(crate) fn is_name(text: &str) -> bool {
    text.starts_with(starts_name) && text.chars().all(continues_name)
}

/// The first token at or after byte `from`. The end of the formula is placed right at `from`.
pub(super) fn next(formula: &str, from: usize) -> Result<Token<'_>, SyntaxError> {
    let mut rest = formula[from..].trim_start();
    while rest.starts_with('#') {
        rest = rest.split_once('\n').map_or("", |(_, after)| after.trim_start());
    }
    let offset = formula.len() - rest.len();
    let (kind, length) = match rest.chars().next() {
        None => return Ok(Token { kind: Kind::End, text: "", offset: from }),
        Some('*') if rest.starts_with("**") => (Kind::Symbol('^'), 2),
        Some(first @ ('<' | '>' | '=' | '!')) if rest[1..].starts_with('=') => {
            (Kind::Symbol(['≤', '≥', '=', '≠']["<>=!".find(first).unwrap_or(0)]), 2)
        }
        Some(symbol @ ('+' | '-' | '*' | '/' | '^' | '(' | ')' | ',' | '<' | '>')) => (Kind::Symbol(symbol), 1),
        Some('0'..='9' | '.') => number(rest, offset)?,
        Some(first) if starts_name(first) => (Kind::Name, rest.len() - rest.trim_start_matches(continues_name).len()),
        Some(other) => {
            let shown = quoted(other.encode_utf8(&mut [0; 4]));
            return SyntaxError::at(offset, format!("unexpected character {shown}{}", hint(other)));
        }
    };
    Ok(Token { kind, text: &rest[..length], offset })
}

fn number(text: &str, offset: usize) -> Result<(Kind, usize), SyntaxError> {
    let is_digit = |character: char| character.is_ascii_digit();
    let mut rest = text.trim_start_matches(|character| is_digit(character) || matches!(character, '.' | '_'));
    let exponent = rest.strip_prefix(['e', 'E']).map(|signed| signed.strip_prefix(['+', '-']).unwrap_or(signed));
    if let Some(digits) = exponent.filter(|digits| digits.starts_with(is_digit)) {
        rest = digits.trim_start_matches(is_digit);
    }
    let written = &text[..text.len() - rest.len()];
    match written.replace('_', "").parse::<f64>() {
        Ok(value) if value.is_finite() => Ok((Kind::Number(value), written.len())),
        Ok(_) => SyntaxError::at(offset, format!("the number {} is too large", quoted(written))),
        Err(_) => SyntaxError::at(offset, format!("{} is not a number", quoted(written))),
    }
}

fn hint(character: char) -> &'static str {
    match character {
        '−' | '–' | '—' => "; write `-`",
        '×' | '·' | '⋅' => "; write `*`",
        '÷' => "; write `/`",
        '²' | '³' => "; write a power with `^`",
        '[' | ']' | '{' | '}' => "; group with `(` and `)`",
        '=' | '≤' | '≥' => "; a formula is a value, and a constraint has its limits in `min` and `max`",
        _ => "",
    }
}
