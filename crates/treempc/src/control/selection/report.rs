//! What a step tells of its realizations.

use super::findings::Findings;
use super::screen::Screen;
use super::table::reserve;
use crate::problem::Problem;

/// Names are kept ready for so many guards of each side of a limit, and for so many more.
const NAMES: [usize; 2] = [4, 64];

/// The realizations that one step planned for, and what it checked of the others.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Selection {
    /// The branches of the tree. The first is nominal.
    pub realizations: Vec<Selected>,
    /// Under the step's input, so many realizations were simulated over the coming sample, and held against every
    /// limit. It is 0 if no limit can depend on them, or if `solver.deadline` left no time.
    pub checked: usize,
    /// Whether those were all, or there was nothing to check.
    pub is_exhaustive: bool,
    /// The limits that an omitted realization was still found to threaten, when the step had no more time or room.
    pub unguarded: Vec<String>,
}

/// One realization of a [`Selection`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Selected {
    /// Its place among all realizations, or `usize::MAX` if that is past `isize::MAX`.
    pub index: usize,
    /// The value of each uncertain parameter.
    pub parameters: Vec<f64>,
    /// What stands for its probability in the expected cost.
    pub weight: f64,
    /// The limits that it threatens most, each as `name.min` or `name.max`. With none, it only carries cost.
    pub guards: Vec<String>,
}

/// Writes selections. The default one has no names ready, and makes them as it goes.
#[derive(Default)]
pub(super) struct Reporter {
    spare_names: Vec<String>,
    sides: Vec<usize>,
}

impl Selection {
    pub(super) fn empty() -> Self {
        Self { realizations: Vec::new(), checked: 0, is_exhaustive: false, unguarded: Vec::new() }
    }

    fn resize(&mut self, members: usize) {
        let blank = || Selected { index: 0, parameters: Vec::new(), weight: 0.0, guards: Vec::new() };
        self.realizations.resize_with(members, blank);
    }
}

impl Reporter {
    /// Takes the names out of a selection that is used again, and sizes it for any guards among the problem's branches.
    pub fn make_room(&mut self, selection: &mut Selection, problem: &Problem, screen: Option<&Screen>) {
        let (members, sides) = (problem.realizations.len(), screen.map_or(0, Screen::sides));
        selection.realizations.iter_mut().for_each(|each| self.spare_names.append(&mut each.guards));
        selection.resize(members);
        for each in &mut selection.realizations {
            reserve(&mut each.parameters, problem.uncertain.len());
            reserve(&mut each.guards, sides);
        }
        reserve(&mut self.sides, sides);
        let names = (members * sides).min(NAMES[0] * sides + NAMES[1]);
        if let Some(screen) = screen.filter(|_| self.spare_names.len() < names) {
            let longest = (0..sides).map(|side| screen.name(side).map(str::len).iter().sum()).max();
            self.spare_names.resize_with(names, || String::with_capacity(longest.unwrap_or(0)));
        }
    }

    /// Writes the branches and the limits, of which `selection` must have no names among its guards.
    pub fn write(
        &mut self,
        selection: &mut Selection,
        problem: &Problem,
        screen: Option<&Screen>,
        findings: &Findings,
    ) {
        selection.resize(problem.realizations.len());
        for (member, (own, branch)) in selection.realizations.iter_mut().zip(&problem.realizations).enumerate() {
            (own.index, own.weight) = (branch.index, branch.probability);
            own.parameters.clone_from(&branch.values);
            self.sides.extend(findings.guarded.iter().filter(|guard| guard.member == member).map(|guard| guard.side));
            self.name_sides(screen, &mut own.guards);
        }
        self.spare_names.append(&mut selection.unguarded);
        self.sides.extend(findings.threats.iter().map(|threat| threat.side));
        self.name_sides(screen, &mut selection.unguarded);
    }

    fn name_sides(&mut self, screen: Option<&Screen>, names: &mut Vec<String>) {
        let Some(screen) = screen else { return };
        self.sides.sort_unstable();
        self.sides.dedup();
        for side in self.sides.drain(..) {
            let mut name = self.spare_names.pop().unwrap_or_default();
            name.clear();
            name.extend(screen.name(side));
            names.push(name);
        }
    }
}
