//! Time stamps, as seconds since the first of them.

use chrono::{DateTime, NaiveDate, NaiveDateTime, NaiveTime};

use super::Cell;
use crate::problem::wording::quoted;

/// `%Y` takes two digits too, as a year of the first century, so the short forms are tried in its place.
const DATES: [&str; 12] = [
    "%Y-%m-%d",
    "%Y/%m/%d",
    "%Y.%m.%d",
    "%d.%m.%Y",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d-%m-%Y",
    "%m-%d-%Y",
    "%d %B %Y",
    "%d-%b-%Y",
    "%B %d, %Y",
    "%B %d %Y",
];
const TIMES: [&str; 4] = ["%H:%M:%S%.f", "%H:%M", "%I:%M:%S%.f %p", "%I:%M %p"];

/// Whether the cell is meant as a date or a time of day, and not as a number.
pub(super) fn is_stamp(text: &str) -> bool {
    let parts = text.split(|each: char| !each.is_alphanumeric()).filter(|part| !part.is_empty()).count();
    text.contains(':')
        || (parts >= 3 && !text.contains(['e', 'E']) && !text.contains(','))
        || parts >= 3 && text.contains(' ') && text.contains(char::is_alphabetic)
}

/// Every way of reading the dates that fits all rows must give the same times.
pub(super) fn seconds(cells: &[Cell], format: Option<&str>) -> Result<Vec<f64>, String> {
    let short_years = DATES.map(|date| date.replace("%Y", "%y"));
    let known = DATES.into_iter().chain(short_years[3..].iter().map(String::as_str)).chain([""]);
    let (mut readings, mut farthest) = (Vec::new(), 0);
    for date in format.map_or(known.collect(), |format| vec![format]) {
        let read: Vec<_> = cells.iter().map_while(|(_, text)| stamp(text, date)).collect();
        farthest = farthest.max(read.len());
        if read.len() == cells.len() {
            readings.push((date, read.iter().map(|&each| (each - read[0]).as_seconds_f64()).collect::<Vec<_>>()));
        }
    }
    if readings.iter().any(|(_, times)| times.is_sorted()) {
        readings.retain(|(_, times)| times.is_sorted());
    }
    let Some((first, times)) = readings.first() else {
        let (line, text) = &cells[farthest];
        return Err(format!(
            "{} on line {line} is not a time stamp like those above it; `date_format` can name its form",
            quoted(text)
        ));
    };
    match readings.iter().find(|(_, other)| other != times) {
        Some((second, _)) => Err(format!("its dates may be {first} or {second}; say which in `date_format`")),
        None => Ok(times.clone()),
    }
}

/// In UTC if the text has a zone. An empty `date` is for times of day alone.
fn stamp(text: &str, date: &str) -> Option<NaiveDateTime> {
    let (day, rest) = match NaiveDate::parse_and_remainder(text, date) {
        _ if date.is_empty() => (NaiveDate::MAX.pred_opt()?.pred_opt()?, text),
        Ok((day, _)) if date.contains("%H") || date.contains("%I") => {
            return NaiveDateTime::parse_from_str(text, date).ok().filter(|at| at.date() == day);
        }
        parsed => parsed.ok().filter(|(day, _)| chrono::Datelike::year(day) >= 1000)?,
    };
    let rest = rest
        .trim_start_matches(['T', ',', ' '])
        .trim_end_matches(['Z', 'z'])
        .trim_end_matches("UTC")
        .trim()
        .replace(',', ".");
    if rest.is_empty() {
        return (!date.is_empty()).then(|| day.into());
    }
    TIMES.iter().find_map(|time| {
        let with_zone = || DateTime::parse_from_str(&format!("{day} {rest}"), &format!("%Y-%m-%d {time}%#z")).ok();
        NaiveTime::parse_from_str(&rest, time)
            .ok()
            .map(|time| day.and_time(time))
            .or_else(|| Some(with_zone()?.naive_utc()))
    })
}

/// Dates that are counts: their `date_format`, the seconds in one, and the counts of the present decades.
const COUNTS: [(&str, f64, std::ops::Range<f64>); 3] =
    [("days", 86400.0, 3e4..7e4), ("seconds", 1.0, 5e8..4e9), ("milliseconds", 1e-3, 5e11..4e12)];

pub(super) fn count_unit(format: &str) -> Option<f64> {
    COUNTS.iter().find(|(name, ..)| *name == format).map(|&(_, unit, _)| unit)
}

/// To the millisecond, since spreadsheets round their fractions of a day.
pub(super) fn counted_seconds(counts: &[f64], unit: f64) -> Vec<f64> {
    counts.iter().map(|count| ((count - counts[0]) * unit * 1e3).round() / 1e3).collect()
}

/// The seconds in a count, if the numbers are a spreadsheet's dates or Unix times, and not times from zero.
pub(super) fn calendar_unit(times: &[f64], heading: &str, line: u64) -> Result<Option<f64>, String> {
    let (first, span) = (times[0], times[times.len() - 1] - times[0]);
    match COUNTS.iter().find(|(.., range)| range.contains(&first) && first > 10.0 * span) {
        None => Ok(None),
        Some((_, unit, _)) if ["date", "stamp"].iter().any(|word| heading.to_lowercase().contains(word)) => {
            Ok(Some(*unit))
        }
        Some((name, ..)) => Err(format!(
            "the time {first} on line {line} may be a date; if so set `date_format = \"{name}\"`, and else add a row for the time 0"
        )),
    }
}
