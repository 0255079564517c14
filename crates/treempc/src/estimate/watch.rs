//! Tests each sensor's innovations: how far its readings are from their predictions, in standard deviations.

use serde::{Deserialize, Serialize};

/// Chance passes this once in 1.7 million readings.
const GATE: f64 = 5.0;
/// So many readings in a row on one side of the gate show that the plant has moved.
const JUMP: i32 = 2;
/// An outlier is also at least this far from the reading before it, and so is no slow drift through the gate.
const SUDDEN: f64 = 3.0;
/// Keeps what is remembered finite.
const FARTHEST: f64 = 1e9;
/// The weight of the latest reading in the running means.
const FORGETTING: f64 = 0.05;
/// No one reading counts for more in the tests of a lasting disagreement.
const LARGEST_COUNTED: f64 = 4.0;
/// Squares above this add to the excess. Their mean is 1 if all is well.
const ALLOWED_SQUARE: f64 = 3.0;
/// Chance reaches each less than once in 10⁸ readings.
const EXCESS_ALARM: f64 = 45.0;
const BIAS_ALARM: f64 = 1.0;
/// Neither sum grows past this multiple of its alarm, so that the alarm ends soon after its cause.
const CEILING: f64 = 1.4;

/// What is remembered of one sensor.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Watch {
    /// Whether the last reading was within the gate.
    agreed: bool,
    /// The readings in a row that were beyond it, with their sign.
    run: i32,
    /// The last innovation that was used.
    last: f64,
    /// Running estimates of the innovations' mean, and of their variance from one to the next.
    bias: f64,
    scatter: f64,
    /// Page's cumulative sum of the squares.
    excess: f64,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Finding {
    Usable,
    Outlier,
    Jump,
}

impl Watch {
    pub fn judge(&mut self, innovation: f64) -> Finding {
        let innovation = if innovation.is_nan() { FARTHEST } else { innovation.clamp(-FARTHEST, FARTHEST) };
        let change = (innovation - self.last).abs();
        // Where the model misses more than its noise says, far readings are the rule, and are needed.
        let gate = GATE * (0.5 * self.scatter).max(1.0).sqrt();
        let (is_within, side) = (innovation.abs() <= gate, if innovation < 0.0 { -1 } else { 1 });
        self.run = match is_within {
            true => 0,
            false if self.run.signum() == side => self.run.saturating_add(side),
            false => side,
        };
        let is_outlier = std::mem::replace(&mut self.agreed, is_within) && !is_within && change > SUDDEN;
        if !is_outlier {
            self.scatter += FORGETTING * (0.5 * change.min(gate).powi(2) - self.scatter);
            self.last = innovation;
        }
        let counted = innovation.clamp(-LARGEST_COUNTED, LARGEST_COUNTED);
        self.bias = (self.bias + FORGETTING * (counted - self.bias)).clamp(-CEILING * BIAS_ALARM, CEILING * BIAS_ALARM);
        self.excess = (self.excess + counted * counted - ALLOWED_SQUARE).clamp(0.0, CEILING * EXCESS_ALARM);
        match is_outlier {
            true => Finding::Outlier,
            false if self.run == side * JUMP => Finding::Jump,
            false => Finding::Usable,
        }
    }

    pub fn disagrees(&self) -> bool {
        self.excess > EXCESS_ALARM || self.bias.abs() > BIAS_ALARM
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_distr::{Distribution, StandardNormal};

    use super::*;

    /// The outliers, and the samples with an alarm.
    fn findings(samples: usize, bias: f64, scale: f64) -> (usize, usize) {
        let (mut watch, mut counts) = (Watch::default(), (0, 0));
        let noise = StandardNormal.sample_iter(rand_chacha::ChaCha8Rng::seed_from_u64(1));
        for innovation in noise.map(|noise: f64| bias + scale * noise).take(samples) {
            counts.0 += usize::from(watch.judge(innovation) == Finding::Outlier);
            counts.1 += usize::from(watch.disagrees());
        }
        counts
    }

    #[test]
    fn chance_raises_no_alarm_but_a_bias_or_a_wide_scatter_does() {
        let (outliers, alarms) = findings(500_000, 0.0, 1.0);
        assert!(outliers <= 2 && alarms == 0, "{outliers} {alarms}");
        assert!(findings(1000, 1.5, 1.0).1 > 900);
        let (outliers, alarms) = findings(1000, 0.0, 10.0);
        assert!(outliers < 15 && alarms > 980, "{outliers} {alarms}");
    }
}
