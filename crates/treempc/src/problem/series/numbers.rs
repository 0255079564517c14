//! Numbers with a decimal point or a decimal comma, and marks between their thousands.

use super::Cell;
use crate::problem::wording::quoted;

/// The number that `text` is if `decimal` is its decimal mark.
fn parse_with(text: &str, decimal: char) -> Option<f64> {
    let text = text.replace(['−', '–'], "-");
    let (sign, digits) = text.strip_prefix('-').map_or(("", text.trim_start_matches('+')), |rest| ("-", rest));
    let (whole, rest) = digits.split_at(digits.find([decimal, 'e', 'E']).unwrap_or(digits.len()));
    let groups: Vec<_> = whole.split([if decimal == '.' { ',' } else { '.' }, ' ', '\'', '’']).collect();
    let is_grouped = (1..=3).contains(&groups[0].len())
        && !whole.starts_with('0')
        && groups[1..].iter().all(|group| group.len() == 3);
    let is_plain = !rest.contains(if decimal == '.' { ',' } else { '.' });
    let plain = format!("{sign}{}{}", groups.concat(), rest.replace(decimal, "."));
    plain.parse().ok().filter(|value: &f64| value.is_finite() && is_plain && (groups.len() == 1 || is_grouped))
}

/// The decimal mark, if some cell can be read in only one way, or the file is plain CSV with no comma in a number.
pub(super) fn evident_decimal<'a>(cells: impl Iterator<Item = &'a str>, delimiter: u8) -> Option<char> {
    let mut has_comma = false;
    for cell in cells {
        match (parse_with(cell, '.'), parse_with(cell, ',')) {
            (Some(_), None) => return Some('.'),
            (None, Some(_)) => return Some(','),
            (Some(_), Some(_)) => has_comma |= cell.contains(','),
            (None, None) => {}
        }
    }
    (!has_comma && delimiter != b';').then_some('.')
}

pub(super) fn parse((line, text): &Cell, decimal: Option<char>) -> Result<f64, String> {
    let [by_point, by_comma] = ['.', ','].map(|mark| parse_with(text, decimal.unwrap_or(mark)));
    match by_point.zip(by_comma) {
        Some((first, second)) if first == second => Ok(first),
        Some((first, second)) => {
            Err(format!("{} on line {line} may be {first} or {second}; set `decimal` to \".\" or \",\"", quoted(text)))
        }
        None => Err(format!(
            "{} on line {line} is not a number{}",
            quoted(text),
            decimal.map_or(String::new(), |mark| format!(" with the decimal mark `{mark}`"))
        )),
    }
}
