//! The values of the status node and of the heartbeat, in each type that they may have.

use opcua::types::{Variant, VariantScalarTypeId as Scalar};

use super::kind::Kind;

/// The plant got no move.
pub const SKIPPED: &str = "skipped";
/// It got only a part of one, or may have.
pub const PARTIAL: &str = "partial";
pub const STOPPED: &str = "stopped";
/// A status node that holds a number gets the index in this list.
const STATUSES: [&str; 9] =
    ["optimal", "infeasible", "non_finite", "max_iterations", "deadline", "stalled", SKIPPED, STOPPED, PARTIAL];
/// The count wraps early enough for a 16-bit node.
const LONGEST_COUNT: usize = 1 << 15;

pub fn status(kind: Kind, word: &str) -> Variant {
    match STATUSES.iter().position(|known| *known == word).unwrap_or(STATUSES.len()) {
        _ if kind.is_text() => kind.text(word),
        code if kind.0 == Scalar::Boolean => (code == 0).into(),
        code => kind.number(code as f64),
    }
}

/// A Boolean turns over from its `last` value. The count's parity would stand still when every other sample is missed.
pub fn heartbeat(kind: Kind, samples: usize, last: Option<&Variant>) -> Variant {
    if kind.0 == Scalar::Boolean {
        return (last != Some(&Variant::Boolean(true))).into();
    }
    let cycle = kind.whole_range().map_or(LONGEST_COUNT, |(_, greatest)| LONGEST_COUNT.min((greatest + 1.0) as usize));
    kind.number((samples % cycle) as f64)
}
