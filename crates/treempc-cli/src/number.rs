//! Numbers as people read them.

use std::ops::Range;

const DIGITS: usize = 5;
/// Sizes outside this range are written with an exponent.
const PLAIN: Range<f64> = 1e-3..1e7;

/// Five significant digits, without trailing zeros.
pub fn short(value: f64) -> String {
    let text = in_column_of(value.abs(), value);
    let (digits, exponent) = text.split_at(text.find('e').unwrap_or(text.len()));
    let digits = if digits.contains('.') { digits.trim_end_matches('0').trim_end_matches('.') } else { digits };
    format!("{digits}{exponent}")
}

/// With the same decimals throughout, so that the points line up.
pub fn column(values: &[f64]) -> Vec<String> {
    let largest = values.iter().filter(|value| value.is_finite()).fold(0.0, |largest, value| value.abs().max(largest));
    let mut texts: Vec<_> = values.iter().map(|&value| in_column_of(largest, value)).collect();
    let has_idle_end = |text: &String| text.contains('.') && !text.contains('e') && text.ends_with(['0', '.']);
    while !texts.is_empty() && texts.iter().all(has_idle_end) {
        texts.iter_mut().for_each(|text| text.truncate(text.len() - 1));
    }
    texts
}

fn in_column_of(largest: f64, value: f64) -> String {
    if largest == 0.0 || !value.is_finite() {
        return (value + 0.0).to_string();
    }
    if !PLAIN.contains(&largest) {
        return format!("{value:.*e}", DIGITS - 1);
    }
    let decimals = (DIGITS as f64 - 1.0 - largest.log10().floor()).max(0.0) as usize;
    let text = format!("{value:.decimals$}");
    // What rounds to zero has no sign.
    if text.contains(|digit| matches!(digit, '1'..='9')) { text } else { text.replace('-', "") }
}

pub fn duration(seconds: f64) -> String {
    let (value, unit) = match seconds {
        ..1e-3 => (seconds * 1e6, "µs"),
        ..1.0 => (seconds * 1e3, "ms"),
        _ => (seconds, "s"),
    };
    format!("{value:.*} {unit}", usize::from(value < 100.0) + usize::from(value < 10.0))
}

/// A fraction in per cent, to three digits.
pub fn share(fraction: f64) -> String {
    format!("{} %", short(format!("{:.2e}", 100.0 * fraction).parse().unwrap_or(f64::NAN)))
}

/// As in "1 state" and "4 states".
pub fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_number_has_five_digits_at_most() {
        let values = [0.0, -0.0, 100.0, 0.5, -4060.344, 0.118_125_5, 123_456.7, 1e-12, -2.5e20, f64::INFINITY];
        assert_eq!(
            values.map(short),
            ["0", "0", "100", "0.5", "-4060.3", "0.11813", "123457", "1e-12", "-2.5e20", "inf"]
        );
    }

    #[test]
    fn a_column_shares_its_decimals() {
        assert_eq!(column(&[38.542_04, -7e-12, 1.5]), ["38.542", "0.000", "1.500"]);
        assert_eq!(column(&[0.0, 0.005, 0.01]), ["0.000", "0.005", "0.010"]);
        assert_eq!(column(&[10.0, 20.0]), ["10", "20"]);
        assert_eq!(column(&[2e-9, f64::NAN]), ["2.0000e-9", "NaN"]);
    }
}
