//! Limits that draw on the same inputs may be easy to keep one by one, and hard at once. So the corner of each watched
//! side is also turned against the others that are at stake.

use super::effects::{Effects, Joint};
use super::field::{Field, ROUNDING, TOUCHING};
use super::table::{Table, reserve};

/// The most limits that are combined under one course, and so the most corners.
pub(super) const MOST_COMBINED: usize = 64;

#[derive(Default)]
pub(super) struct Joints {
    /// For each side its tightest entry, the tightest first.
    at_stake: Vec<usize>,
    joint: Joint,
    /// The place of a corner, and an entry that it is turned against.
    pub served: Vec<(usize, usize)>,
}

impl Joints {
    pub fn reserve(&mut self, factors: usize, sides: usize) {
        let combined = sides.min(MOST_COMBINED);
        reserve(&mut self.at_stake, combined + 1);
        reserve(&mut self.served, combined * combined);
        self.joint.reserve(factors, combined);
    }

    /// Writes the `corners` that serve more than one entry.
    pub fn list(&mut self, field: &Field, effects: &Effects, watched: &[usize], corners: &mut Table<u32>) {
        let Self { at_stake, joint, served } = self;
        let least = |entry: usize| effects.least(entry, 1.0);
        let tightest = |side| {
            let varying = field.entries(side).filter(|&entry| effects.reach(entry) > ROUNDING);
            varying.filter(|&entry| least(entry) < TOUCHING).min_by(|&a, &b| least(a).total_cmp(&least(b)))
        };
        at_stake.clear();
        for entry in (0..field.sides).filter_map(tightest) {
            at_stake.insert(at_stake.partition_point(|&other| least(other) <= least(entry)), entry);
            at_stake.truncate(MOST_COMBINED);
        }
        corners.clear();
        served.clear();
        for &first in at_stake.iter().filter(|&entry| watched.contains(&(entry % field.sides))) {
            if served.iter().all(|&(_, entry)| entry != first) {
                effects.joint_corner(first, at_stake, joint);
                if joint.served.len() > 1 {
                    served.extend(joint.served.iter().map(|&entry| (corners.len(), entry)));
                    corners.add(&joint.corner);
                }
            }
        }
    }
}
