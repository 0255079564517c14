//! Critical scenarios: which realizations the tree has, and the check of those that it leaves out.
//!
//! A fixed *core* carries the expected cost. After each solve, omitted realizations are simulated under the inputs of
//! the tree's scenarios. One that breaks a limit, and by more than any of the tree's own, joins it as a *guard*.
//! A soft limit also gets *rungs*, which stand for how likely it is to be broken.

mod effects;
mod field;
mod findings;
mod joints;
mod members;
mod report;
mod risk;
mod scene;
mod screen;
mod search;
mod table;

use self::findings::Findings;
pub(super) use self::members::Members;
use self::report::Reporter;
pub use self::report::{Selected, Selection};
pub(super) use self::scene::Scene;
use self::screen::Screen;
use self::search::{Search, SearchMemory};
use self::table::Table;
use crate::problem::{Problem, Robust};
use crate::solver::{Budget, Solver};

/// Up to so many realizations are all checked at each step. Past that, it is a sample of so many corners.
const MOST_LISTED: usize = 10_000;
const SAMPLED_CORNERS: usize = 1_000;

pub(super) struct Selector {
    members: Members,
    /// `None` if no limit can depend on the parameters.
    screen: Option<Screen>,
    /// The realizations that each check runs through, whatever the sensitivities say.
    pool: Table<u32>,
    memory: SearchMemory,
    /// Of the last check.
    findings: Findings,
    reporter: Reporter,
}

impl Selector {
    /// `None` unless the problem asks for critical scenarios, and its tree branches.
    pub fn new(solver: &Solver) -> Option<Self> {
        let problem = solver.problem();
        (problem.selects_critical() && problem.horizon.robust != Robust::Depth(0)).then_some(())?;
        let (all, mut pool) = (&problem.uncertainty, Table::default());
        let pooled = all.listed(MOST_LISTED).unwrap_or_else(|| all.sampled_corners(SAMPLED_CORNERS));
        pooled.iter().for_each(|choice| pool.add(choice));
        let mut selector = Self {
            members: Members::default(),
            screen: Screen::new(problem, solver.scaling(), solver.backend()),
            pool,
            memory: SearchMemory::new(problem, 0, 0),
            findings: Findings::default(),
            reporter: Reporter::default(),
        };
        selector.replace(problem, Members::core(problem));
        Some(selector)
    }

    pub fn members(&self) -> &Members {
        &self.members
    }

    /// Tells how many of the first members are as before.
    pub fn replace(&mut self, problem: &Problem, members: Members) -> usize {
        let (kept, count) = (self.members.shared_with(&members), members.choices().len());
        if let Some(screen) = &self.screen {
            let (all, sides) = (&problem.uncertainty, screen.sides());
            let ranked = (0..sides).filter(|&side| screen.is_soft(side) && self.pool.len() == all.whole_count());
            self.findings.reserve(all, count * sides, 2 * ranked.count());
            self.memory = SearchMemory::new(problem, sides, count);
        }
        self.members = members;
        kept
    }

    /// Takes on members that make the same tree, and gives others back.
    pub fn replace_if_alike(&mut self, problem: &Problem, members: Members) -> Option<Members> {
        if !members.has_same_tree(&self.members) {
            return Some(members);
        }
        self.replace(problem, members);
        None
    }

    /// Looks for the guards that the scene lacks. They wait among the members to be admitted.
    pub fn check(&mut self, scene: &Scene<'_>, budget: &Budget) {
        let Some(screen) = &mut self.screen else { return };
        screen.adopt(scene.solver.problem());
        let search = Search { screen, scene, members: self.members.choices(), findings: &mut self.findings };
        search.run(&self.pool, &mut self.memory, budget);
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
            self.screen.as_ref()?.name(threat.side).concat()
        ))
    }

    /// One for [`Self::report`] to write to.
    pub fn room(&mut self, problem: &Problem) -> Selection {
        let mut selection = Selection::empty();
        self.reporter.make_room(&mut selection, problem, self.screen.as_ref());
        selection
    }

    /// `problem` is the solver's. With `room`, it allocates nothing for the same members as before.
    pub fn report(&mut self, problem: &Problem, mut room: Option<Selection>) -> Selection {
        let (screen, is_done, mut fresh) = (self.screen.as_ref(), self.findings.is_done, Reporter::default());
        room.iter_mut().for_each(|room| self.reporter.make_room(room, problem, screen));
        let reporter = if room.is_some() { &mut self.reporter } else { &mut fresh };
        let mut selection = room.unwrap_or_else(Selection::empty);
        reporter.write(&mut selection, problem, screen, &self.findings);
        selection.checked = if is_done { self.pool.len() } else { 0 };
        selection.is_exhaustive = screen.is_none() || selection.checked == problem.uncertainty.whole_count();
        selection
    }
}
