//! One check: which member guards which limit, and which omitted realizations threaten one more than any member.
//!
//! A realization has no inputs of its own before it is in the tree, so it borrows a member's: first the nominal one's,
//! against all limits, and then each guard's, against that guard's limits. All share the first input, so for the coming
//! sample the margins are the true ones. Later ones only rank the realizations.

use super::effects::Effects;
use super::field::{Field, ROUNDING, STRICT_SAMPLES, TOUCHING};
use super::findings::{Findings, Guard, Threat};
use super::joints::{Joints, MOST_COMBINED};
use super::scene::{Course, Scene, Track};
use super::screen::Screen;
use super::table::{Table, reserve};
use crate::problem::{Choice, Problem, Uncertainty};
use crate::solver::Budget;

/// Effects may add up to this many times their sum: when that is held against a limit, and against the members.
const DOUBTS: [f64; 2] = [1.5, 1.1];
/// Under one course, the most corners that are tried for the later samples.
const MOST_CORNERS: usize = 32;
/// A member stands for a joint corner if on each of its limits it is within this share of their reach.
const JOINT_GAP: f64 = 0.2;
/// A soft limit has one risk for so many of the first samples in which it is at stake, and one for the rest.
const EARLY_SAMPLES: usize = 3;

pub(super) struct Search<'a> {
    pub screen: &'a mut Screen,
    pub scene: &'a Scene<'a>,
    pub members: &'a [Choice],
    pub findings: &'a mut Findings,
}

/// The memory of a check. One that finds no threat needs no more.
pub(super) struct SearchMemory {
    track: Track,
    field: Field,
    effects: Effects,
    inspected: Vec<usize>,
    /// The sides of the member at hand, and their entries.
    watched: Vec<usize>,
    entries: Vec<usize>,
    trials: Trials,
    /// For each entry, the margin to beat, and the place in the pool of the realization that has it.
    worst: Vec<(f64, Option<usize>)>,
    joints: Joints,
    /// A risk, an entry, and the share that this has in it.
    shares: Vec<(usize, usize, f64)>,
}

/// Realizations that are not in the field, and their margins.
#[derive(Default)]
struct Trials {
    choices: Table<u32>,
    rows: Table<f64>,
}

impl SearchMemory {
    pub fn new(problem: &Problem, sides: usize, members: usize) -> Self {
        let (all, entries) = (&problem.uncertainty, sides * problem.horizon.max);
        let (mut field, mut effects, mut trials, mut joints) = <(Field, Effects, Trials, Joints)>::default();
        let (mut all_entries, mut worst, mut shares) = Default::default();
        let tried = (STRICT_SAMPLES * sides + MOST_CORNERS).min(all.whole_count()).max(sides.min(MOST_COMBINED));
        field.reserve(members, entries);
        effects.reserve(all, entries);
        trials.choices.reserve(tried.max(members), all.factors.len());
        trials.rows.reserve(tried, entries);
        joints.reserve(all.factors.len(), sides);
        reserve(&mut all_entries, entries);
        reserve(&mut worst, entries);
        reserve(&mut shares, entries);
        let [inspected, watched] = [members, sides].map(Vec::with_capacity);
        let track = Track::new(problem);
        Self { track, field, effects, inspected, watched, entries: all_entries, trials, worst, joints, shares }
    }
}

impl<'a> Search<'a> {
    pub fn run(mut self, pool: &Table<u32>, memory: &mut SearchMemory, budget: &Budget) {
        self.findings.clear();
        if budget.is_overdue() {
            return;
        }
        memory.inspected.clear();
        memory.watched.clear();
        memory.watched.extend(0..self.screen.sides());
        self.inspect(0, pool, memory);
        while let Some(guard) = self.findings.guarded.iter().find(|guard| !memory.inspected.contains(&guard.member))
            && !(self.is_whole() || budget.is_overdue())
        {
            let member = guard.member;
            let own = self.findings.guarded.iter().filter(|guard| guard.member == member);
            memory.watched.clear();
            memory.watched.extend(own.map(|guard| guard.side));
            self.inspect(member, &Table::default(), memory);
        }
        self.findings.is_done = true;
    }

    /// Holds the watched sides against what the realizations do under this member's inputs.
    fn inspect(&mut self, member: usize, pool: &Table<u32>, memory: &mut SearchMemory) {
        let SearchMemory { track, field, effects, inspected, watched, entries, trials, worst, joints, shares } = memory;
        inspected.push(member);
        let (course, all) = (&self.screen.course(self.scene, member, track), self.all());
        trials.choices.clear();
        self.known().for_each(|choice| trials.choices.add(choice));
        self.measure(course, &trials.choices, &mut field.rows);
        field.survey(self.members.len(), self.screen.sides());
        entries.clear();
        entries.extend(watched.iter().flat_map(|&side| field.entries(side)));
        entries.sort_unstable();
        if self.is_whole() {
            return entries.iter().for_each(|&entry| self.name_guard(field, entry));
        }

        effects.measure(self.screen, course, all, &self.members[member], &field.rows[member]);
        let Trials { choices: candidates, rows } = trials;
        candidates.clear();
        self.worst_of_pool(course, field, pool, worst).into_iter().for_each(|place| candidates.add(&pool[place]));
        self.add_corners(field, effects, entries, candidates);
        self.measure(course, candidates, rows);
        for &entry in &*entries {
            let margin = |candidate: usize| ranked(rows[candidate][entry], entry < field.sides);
            let worst = (0..rows.len()).min_by(|&a, &b| margin(a).total_cmp(&margin(b)));
            if let Some(worst) = worst.filter(|&worst| margin(worst) < field.threshold(entry)) {
                self.add_threat(field, entry, &candidates[worst], &rows[worst]);
            }
        }
        entries.iter().for_each(|&entry| self.name_guard(field, entry));
        joints.list(field, effects, watched, &mut trials.choices);
        self.try_joints(course, field, effects, &joints.served, trials);
        if pool.len() == all.whole_count() && self.scene.fallback.is_none() {
            self.measure_risks(course, field, effects, shares);
        }
    }

    /// From the nominal member. Fast inputs answer to the first samples in which a limit is at stake, and slow ones to
    /// the later samples, in which other parameters may matter most.
    fn measure_risks(
        &mut self,
        course: &Course<'_>,
        field: &Field,
        effects: &Effects,
        shares: &mut Vec<(usize, usize, f64)>,
    ) {
        let all = self.all();
        let is_at_stake = |&entry: &usize| effects.least(entry, 1.0) < TOUCHING && effects.reach(entry) > ROUNDING;
        shares.clear();
        for side in (0..field.sides).filter(|&side| self.screen.is_soft(side)) {
            let mut entries = field.entries(side).filter(is_at_stake);
            let count = entries.clone().count();
            let early = count.min(EARLY_SAMPLES);
            for (count, is_late) in [(early, false), (count - early, true)].into_iter().filter(|part| part.0 > 0) {
                let risk = self.findings.risks.len();
                let share = |entry: usize| (risk, entry, 1.0 / (count as f64 * effects.reach(entry)));
                shares.extend(entries.by_ref().take(count).map(share));
                self.findings.add_risk(all, side, is_late, self.scene.now.sample);
            }
        }
        if let Some(last) = shares.iter().map(|(_, entry, _)| entry / field.sides).max() {
            effects.vary(self.screen, course, last + 1, all, |factor, outcome, margins| {
                for &(risk, entry, share) in &*shares {
                    let fall = share * (field.rows[0][entry] - margins[entry]);
                    self.findings.risks[risk].scores[factor][outcome as usize] +=
                        if fall.is_finite() { fall } else { 0.0 };
                }
            });
        }
    }

    fn all(&self) -> &'a Uncertainty {
        &self.scene.solver.problem().uncertainty
    }

    fn is_whole(&self) -> bool {
        self.members.len() == self.all().whole_count()
    }

    fn known(&self) -> impl Iterator<Item = &[u32]> {
        self.members.iter().chain(self.findings.threats.iter().map(|threat| &threat.choice)).map(Vec::as_slice)
    }

    fn measure(&mut self, course: &Course<'_>, choices: &Table<u32>, rows: &mut Table<f64>) {
        rows.clear();
        self.screen.run(course, course.inputs.len(), self.all(), choices, &mut |_, margins| rows.add(margins));
    }

    /// For each entry of the first samples, the place of the realization that threatens it most, if one does.
    fn worst_of_pool(
        &mut self,
        course: &Course<'_>,
        field: &Field,
        pool: &Table<u32>,
        worst: &mut Vec<(f64, Option<usize>)>,
    ) -> Vec<usize> {
        // The coming sample, and as many more as cost no more than running the members did.
        let samples = (self.members.len() * course.inputs.len() / pool.len().max(1)).clamp(1, course.inputs.len());
        worst.clear();
        worst.extend((0..samples * field.sides).map(|entry| (field.threshold(entry), None)));
        self.screen.run(course, samples, self.all(), pool, &mut |place, margins| {
            for (entry, (worst, &margin)) in worst.iter_mut().zip(margins).enumerate() {
                let margin = ranked(margin, entry < field.sides);
                if margin < worst.0 {
                    *worst = (margin - ROUNDING, Some(place));
                }
            }
        });
        let mut places: Vec<_> = worst.iter().filter_map(|&(_, place)| place).collect();
        places.sort_unstable();
        places.dedup();
        places
    }

    /// Adds those that the effects point to.
    fn add_corners(&self, field: &Field, effects: &Effects, entries: &[usize], candidates: &mut Table<u32>) {
        let mut later = 0;
        for &entry in entries {
            let is_strict = entry < STRICT_SAMPLES * field.sides;
            let may_beat =
                is_strict || (later < MOST_CORNERS && effects.least(entry, DOUBTS[1]) < field.threshold(entry));
            if may_beat && effects.least(entry, DOUBTS[0]) < 0.0 {
                let corner = effects.corner(entry);
                if !self.known().chain(candidates.rows()).any(|other| corner.clone().eq(other.iter().copied())) {
                    candidates.push(corner);
                    later += usize::from(!is_strict);
                }
            }
        }
    }

    fn add_threat(&mut self, field: &mut Field, entry: usize, choice: &[u32], margins: &[f64]) {
        if !self.known().any(|known| known == choice) {
            let (side, depth, origin) =
                (entry % field.sides, entry / field.sides, field.worst_row(entry, self.members.len()));
            self.findings.threats.push(Threat { choice: choice.to_vec(), side, depth, origin });
            field.add(margins);
        }
    }

    /// Names the member that comes nearest to a limit which is at stake, unless one of its guards is as good.
    fn name_guard(&mut self, field: &Field, entry: usize) {
        let (member, side) = (field.worst_row(entry, self.members.len()), entry % field.sides);
        let margin = field.rows[member][entry];
        let is_as_near = |guard: &Guard| field.rows[guard.member][entry] <= margin + field.tolerance(entry);
        let is_guarded = self.findings.guarded.iter().any(|guard| guard.side == side && is_as_near(guard));
        if margin < TOUCHING && field.spreads[entry] > ROUNDING && !is_guarded {
            self.findings.guarded.push(Guard { member, side });
        }
    }

    /// A joint corner is a threat, unless a row of the field is near it on all that it serves.
    fn try_joints(
        &mut self,
        course: &Course<'_>,
        field: &mut Field,
        effects: &Effects,
        served: &[(usize, usize)],
        trials: &mut Trials,
    ) {
        self.measure(course, &trials.choices, &mut trials.rows);
        for served in served.chunk_by(|a, b| a.0 == b.0) {
            let (corner, margins) = (&trials.choices[served[0].0], &trials.rows[served[0].0]);
            let entries = served.iter().map(|&(_, entry)| entry).filter(|&entry| margins[entry] < TOUCHING);
            let Some(first) = entries.clone().next().filter(|_| entries.clone().count() > 1) else { continue };
            let gap = |row: &[f64]| {
                let gaps = entries.clone().map(|entry| (row[entry] - margins[entry]) / effects.reach(entry));
                gaps.fold(0.0, f64::max)
            };
            let nearest = field.rows.rows().map(gap).enumerate().min_by(|a, b| a.1.total_cmp(&b.1));
            match nearest.filter(|&(_, gap)| gap <= JOINT_GAP) {
                None => self.add_threat(field, first, corner, margins),
                Some((member, _)) if member < self.members.len() => {
                    for guard in entries.map(|entry| Guard { member, side: entry % field.sides }) {
                        if !self.findings.guarded.contains(&guard) {
                            self.findings.guarded.push(guard);
                        }
                    }
                }
                Some(_) => {}
            }
        }
    }
}

/// A realization under which the model has no value is the worst in the coming sample. Later, the inputs are to blame.
fn ranked(margin: f64, is_first_sample: bool) -> f64 {
    match margin.is_nan() {
        true if is_first_sample => f64::MIN,
        true => f64::INFINITY,
        false => margin,
    }
}
