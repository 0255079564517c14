//! Whether a value that was read may be used.

use std::time::Instant;

use opcua::types::{DataValue, DateTime, StatusCode, Variant};

use crate::client::Read;

/// The number, whatever its quality. A Boolean is 0 or 1.
pub fn number(data: &DataValue) -> Result<f64, String> {
    match &data.value {
        Some(Variant::Boolean(flag)) => Ok(f64::from(*flag)),
        Some(Variant::Array(_)) => Err("is an array".to_owned()),
        value => {
            let number = value.as_ref().and_then(Variant::as_f64).filter(|number| number.is_finite());
            number.ok_or("is not a finite number".to_owned())
        }
    }
}

pub fn quality(data: &DataValue) -> StatusCode {
    data.status.unwrap_or(StatusCode::Good)
}

pub fn good_number(data: &DataValue) -> Result<f64, String> {
    if quality(data).is_good() { number(data) } else { Err(format!("has the quality {}", quality(data))) }
}

/// The server's stamp says when it last knew the value to be right. The source's says only when the value last changed
/// (Part 4, 7.11), so it counts only where there is no other.
fn stamp(data: &DataValue) -> Option<DateTime> {
    [data.server_timestamp, data.source_timestamp].into_iter().flatten().find(|stamp| !stamp.is_null())
}

/// The seconds from the stamp to the read, both on the server's clock. Negative for a stamp from the future.
pub fn stated_age(read: &Read) -> Option<f64> {
    Some((read.at - stamp(&read.data)?).as_seconds_f64())
}

/// Watches one reading's stamps. One that stands still grows old, whatever time it shows.
#[derive(Clone, Default)]
pub struct Freshness {
    /// The latest stamp, and when it was first seen.
    latest: Option<(DateTime, Instant)>,
    has_moved: bool,
    /// The latest source stamp, and its value.
    source: Option<(DateTime, f64)>,
    is_replayed: bool,
}

impl Freshness {
    /// The number, or why it must not be used.
    pub fn judge(&mut self, read: &Read, now: Instant, max_age: f64) -> Result<f64, String> {
        let value = self.confirmed(read, now, max_age)?;
        let Some(source) = read.data.source_timestamp.filter(|stamp| !stamp.is_null()) else { return Ok(value) };
        let age = (read.at - source).as_seconds_f64();
        // A gateway may hand out a value from before the last one, and stamp it as it does.
        if let Some((earlier, earlier_value)) = self.source.replace((source, value)).filter(|last| last.0 != source) {
            self.is_replayed = value != earlier_value && age.min((earlier - source).as_seconds_f64()) > max_age;
        }
        if self.is_replayed { Err(format!("is stale: it went back to a value {age:.1} s old")) } else { Ok(value) }
    }

    /// The number, if the server has lately known it to be right.
    fn confirmed(&mut self, read: &Read, now: Instant, max_age: f64) -> Result<f64, String> {
        let Some((stamp, stated_age)) = stamp(&read.data).zip(stated_age(read)) else { return good_number(&read.data) };
        let since = match self.latest {
            Some((latest, since)) if latest == stamp => since,
            earlier => {
                // A stamp that jumps ahead, as at a change of clocks, has yet to show that it runs.
                let step =
                    earlier.map(|(latest, since)| (stamp - latest).as_seconds_f64() - (now - since).as_secs_f64());
                self.has_moved = step.is_some_and(|excess| excess <= max_age);
                now
            }
        };
        self.latest = Some((stamp, since));
        let (value, age) = (good_number(&read.data)?, stated_age.max((now - since).as_secs_f64()));
        match age {
            _ if stated_age < -max_age && !self.has_moved => Err(format!(
                "may be stale: its time stamp is {:.1} s ahead of the server's clock, and has not been seen to run",
                -stated_age
            )),
            age if age > max_age => Err(format!("is stale, {age:.1} s old")),
            _ => Ok(value),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    /// Which of a read each second is usable, from its source's and its server's stamp in seconds.
    fn usable(stamps: impl Fn(i64) -> [Option<i64>; 2]) -> Vec<bool> {
        let time = |seconds: i64| DateTime::from(DateTime::ymd(2020, 1, 1).ticks() + seconds * 10_000_000);
        let (mut freshness, start) = (Freshness::default(), Instant::now());
        let judge = |second: i64| {
            let [source_timestamp, server_timestamp] = stamps(second).map(|stamp| stamp.map(time));
            let data = DataValue { source_timestamp, server_timestamp, ..DataValue::value_only(second as f64) };
            freshness.judge(&Read { data, at: time(second) }, start + Duration::from_secs(second as u64), 2.5).is_ok()
        };
        (0..6).map(judge).collect()
    }

    #[test]
    fn the_servers_stamp_decides_on_the_servers_clock() {
        assert_eq!(usable(|now| [Some(-180), Some(now)]), [true; 6]);
        assert_eq!(usable(|now| [Some(now + 3600), Some(0)]), [true, true, true, false, false, false]);
        assert_eq!(usable(|now| [Some(now - 180), None]), [false; 6]);
        assert_eq!(usable(|_| [None, None]), [true; 6]);
    }

    #[test]
    fn a_value_from_before_the_last_one_is_stale_until_the_next() {
        let source = |now| if (2..4).contains(&now) { -300 } else { now };
        assert_eq!(usable(|now| [Some(source(now)), Some(now)]), [true, true, false, false, true, true]);
    }

    #[test]
    fn a_stamp_from_the_future_counts_only_while_it_runs() {
        assert_eq!(usable(|_| [None, Some(3600)]), [false; 6]);
        assert_eq!(usable(|now| [None, Some(now + 3600)]), [false, true, true, true, true, true]);
        assert_eq!(usable(|now| [None, Some(now.min(1) + 3600)]), [false, true, true, true, false, false]);
        assert_eq!(
            usable(|now| [None, Some(if now < 2 { now } else { 3600 })]),
            [true, true, false, false, false, false]
        );
        // The clock catches up with this one, which makes it no fresher.
        assert_eq!(usable(|_| [None, Some(5)]), [false; 6]);
    }
}
