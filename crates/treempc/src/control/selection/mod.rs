//! Critical scenarios: which realizations the tree has, and the check of those that it leaves out.
//!
//! A fixed *core* carries the expected cost. After each solve, omitted realizations are simulated under the inputs of
//! the tree's scenarios. One that breaks a limit, and by more than any of the tree's own, joins it as a *guard*.
//! A soft limit also gets *rungs*, which stand for how likely it is to be broken.

mod effects;
mod members;
mod risk;
mod scene;
mod screen;
mod search;

pub(super) use self::members::Members;
pub(super) use self::scene::Scene;
use self::screen::Screen;
use self::search::{Findings, Search};
use crate::problem::{Choice, Problem, Robust};
use crate::solver::{Budget, Solver};

/// Up to so many realizations are all checked at each step. Past that, it is a sample of so many corners.
const MOST_LISTED: usize = 10_000;
const SAMPLED_CORNERS: usize = 1_000;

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

pub(super) struct Selector {
    members: Members,
    /// `None` if no limit can depend on the parameters.
    screen: Option<Screen>,
    /// The realizations that each check runs through, whatever the sensitivities say.
    pool: Vec<Choice>,
    /// Of the last check.
    findings: Findings,
}

impl Selector {
    /// `None` unless the problem asks for critical scenarios, and its tree branches.
    pub fn new(solver: &Solver) -> Option<Self> {
        let problem = solver.problem();
        (problem.selects_critical() && problem.horizon.robust != Robust::Depth(0)).then(|| {
            let all = &problem.uncertainty;
            Self {
                members: Members::core(problem),
                screen: Screen::new(problem, solver.scaling(), solver.backend()),
                pool: all.listed(MOST_LISTED).unwrap_or_else(|| all.sampled_corners(SAMPLED_CORNERS)),
                findings: Findings::default(),
            }
        })
    }

    pub fn members(&self) -> &Members {
        &self.members
    }

    /// Tells how many of the first members are as before.
    pub fn replace(&mut self, members: Members) -> usize {
        let kept = self.members.shared_with(&members);
        (self.members, self.findings) = (members, Findings::default());
        kept
    }

    /// Takes on members that make the same tree, and gives others back.
    pub fn replace_if_alike(&mut self, members: Members) -> Option<Members> {
        if !members.has_same_tree(&self.members) {
            return Some(members);
        }
        self.replace(members);
        None
    }

    /// Looks for the guards that the scene lacks. They wait among the members to be admitted.
    pub fn check(&mut self, scene: &Scene<'_>, budget: &Budget) {
        let Some(screen) = &mut self.screen else { return };
        screen.adopt(scene.solver.problem());
        self.findings = Search::new(screen, scene, self.members.choices()).run(&self.pool, budget);
        if self.findings.is_done {
            self.members.note(&self.findings, &scene.solver.problem().uncertainty, scene.now.sample);
        }
    }

    /// What the user must be told: that the input is known to let a realization break a limit.
    pub fn complaint(&self) -> Option<String> {
        let threat = self.findings.threats.iter().find(|threat| threat.depth == 0)?;
        Some(format!(
            "a realization that is not in the tree would break `{}` in the coming sample, and this step had no time, \
             iterations or room left to plan for it",
            self.screen.as_ref()?.name(threat.side)
        ))
    }

    /// `problem` is the solver's.
    pub fn report(&self, problem: &Problem) -> Selection {
        let Findings { is_done, guarded, threats, .. } = &self.findings;
        let names = |sides: &mut dyn Iterator<Item = usize>| -> Vec<String> {
            let mut sides: Vec<_> = sides.collect();
            sides.sort_unstable();
            let mut names: Vec<_> = self.screen.iter().flat_map(|it| sides.iter().map(|&side| it.name(side))).collect();
            names.dedup();
            names
        };
        let selected = problem.realizations.iter().enumerate().map(|(member, each)| Selected {
            index: each.index,
            parameters: each.values.clone(),
            weight: each.probability,
            guards: names(&mut guarded.iter().filter(|guard| guard.member == member).map(|guard| guard.side)),
        });
        Selection {
            realizations: selected.collect(),
            checked: if *is_done { self.pool.len() } else { 0 },
            is_exhaustive: self.screen.is_none() || (*is_done && self.pool.len() == problem.uncertainty.whole_count()),
            unguarded: names(&mut threats.iter().map(|threat| threat.side)),
        }
    }
}
