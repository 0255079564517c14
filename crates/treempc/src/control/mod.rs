//! The controller: warm start, solve, horizon update and fallback.

mod advanced;
mod branching;
mod changes;
mod ending;
mod estimates;
mod fallback;
mod horizon;
mod integer;
mod lyapunov;
mod past;
mod plan;
mod predictor;
mod recovery;
mod reuse;
mod rollout;
mod selection;
mod signals;
mod snapshot;
mod step;
mod warm_start;
mod windows;

use std::sync::Arc;
use std::time::Instant;

pub use self::advanced::Feedback;
use self::advanced::Prepared;
use self::ending::{Ending, Findings, Solution};
use self::estimates::Estimates;
pub(crate) use self::estimates::ParameterRange;
use self::horizon::{HorizonRule, Reach};
pub use self::integer::Search;
use self::integer::{SearchRoom, Switches};
use self::past::Past;
pub(crate) use self::past::Rest;
pub use self::plan::{Plan, PlanNode};
use self::predictor::Predictor;
use self::recovery::{ColdStart, Recovery, Solved};
use self::reuse::{Room, Spares};
use self::selection::Selector;
pub use self::selection::{Selected, Selection};
use self::signals::Signals;
pub(crate) use self::snapshot::ControllerState;
pub use self::step::{ChangeError, Fallback, HorizonReason, InputError, Lyapunov, SetupError, Step};
use self::warm_start::WarmStart;
use crate::kernel::Backend;
use crate::problem::Problem;
use crate::solver::{Budget, Regularity, Solver, Status};

/// A multi-stage model predictive controller.
///
/// The problem's horizon settings make it standard MPC (`robust = 0`), multi-stage MPC with a fixed horizon, or
/// multi-stage MPC that shortens its horizon as the plant settles.
pub struct Controller {
    estimates: Estimates,
    /// Only with critical scenarios.
    selector: Option<Selector>,
    solver: Solver,
    signals: Signals,
    ending: Box<dyn Ending>,
    horizon: HorizonRule,
    warm: WarmStart,
    cold: ColdStart,
    predictor: Predictor,
    past: Past,
    /// Only while the problem is the one that it was found for.
    rest: Option<Rest>,
    prepared: Option<Prepared>,
    spares: Spares,
    /// Only with whole-numbered inputs: the memory for searches, and how far the last came.
    search_room: Option<SearchRoom>,
    search: Option<Search>,
    /// Whether the solver must be given the signals again, even if they have not changed.
    is_stale: bool,
    /// Whether the solver holds the factors of an optimum, and they give its sensitivities.
    has_factors: bool,
}

/// What a solve starts from.
#[derive(Clone, Copy)]
struct Moment<'a> {
    state: &'a [f64],
    previous_input: &'a [f64],
    switches: &'a Switches,
    signals: &'a Signals,
    sample: usize,
}

impl Controller {
    /// Compiles the model, designs the terminal ingredients and sizes all memory.
    pub fn new(problem: &Problem) -> Result<Self, SetupError> {
        Self::on_backend(problem, Backend::detect())
    }

    pub(crate) fn on_backend(problem: &Problem, backend: Backend) -> Result<Self, SetupError> {
        let given = Arc::new(problem.clone());
        let mut solver = Solver::new(given.clone(), backend).map_err(SetupError::TooLarge)?;
        let signals = Signals::new(problem);
        solver.set_signals(|signal, depth| signals.at(depth)[signal]);
        let mut selector = Selector::new(&solver);
        Ok(Self {
            estimates: Estimates::new(given),
            ending: ending::new(&mut solver, &signals)?,
            horizon: HorizonRule::new(problem),
            warm: WarmStart::new(&solver),
            cold: ColdStart::new(problem),
            predictor: Predictor::new(problem, backend),
            past: Past::new(problem),
            rest: Some(Rest::of(solver.problem())),
            prepared: None,
            spares: Spares::new(problem, selector.as_mut().map(|selector| selector.room(solver.problem()))),
            search_room: SearchRoom::new(&solver),
            search: None,
            is_stale: false,
            has_factors: false,
            selector,
            solver,
            signals,
        })
    }

    /// The problem that this controller solves.
    pub fn problem(&self) -> &Problem {
        &self.estimates.given
    }

    /// How many samples have passed since the start.
    pub fn sample(&self) -> usize {
        self.past.samples
    }

    /// How many threads a large tree may use; 1 unless set. Results do not depend on it.
    pub fn set_threads(&mut self, threads: usize) {
        self.solver.set_threads(threads);
    }

    /// Sends each line of the solver's iteration log to `log`. The text is for people, and may change.
    pub fn set_log(&mut self, log: impl FnMut(&str) + Send + 'static) {
        self.solver.set_log(Box::new(log));
    }

    /// Goes back to time zero and forgets all steps, so that the controller answers as a new one of its problem would.
    pub fn reset(&mut self) {
        self.use_estimates(&[], true);
        self.select(None);
        self.signals.given.fill(None);
        (self.past, self.prepared, self.has_factors) = (Past::new(self.problem()), None, false);
        self.release_horizon();
        self.follow_signals(0);
        self.restart_ending();
        self.predictor.reset();
        self.warm.forget();
        self.cold.guess = Default::default();
    }

    /// The input to apply at the measured `state`. Each call advances the signals by one sample.
    ///
    /// A failed solve is not an error: the step then has a fallback input, and says so.
    pub fn step(&mut self, state: &[f64]) -> Result<Step, InputError> {
        let began = Instant::now();
        self.check_state(state)?;
        self.step_in(began, state, Room::default())
    }

    /// As [`Self::step`], but the controller keeps the result, so that an optimal step allocates nothing.
    ///
    /// The manual's page on C lists the steps that still do.
    pub fn step_in_place(&mut self, state: &[f64]) -> Result<&Step, InputError> {
        let began = Instant::now();
        self.check_state(state)?;
        Ok(self.step_since(began, state)?)
    }

    /// As [`Self::step_in_place`], for one whose time has run since `began`. The hidden states may follow the declared ones.
    pub(crate) fn step_since(&mut self, began: Instant, state: &[f64]) -> Result<&mut Step, InputError> {
        self.unprepare();
        let room = self.spares.room();
        let step = self.step_in(began, state, room)?;
        Ok(self.spares.step.insert(step))
    }

    fn step_in(&mut self, began: Instant, state: &[f64], room: Room) -> Result<Step, InputError> {
        let mut all = std::mem::take(&mut self.spares.state);
        self.add_memory(state, &mut all);
        let solved = self.solve(began, &all, room);
        if let Ok((step, next_horizon)) = &solved {
            self.conclude(&all, &step.input, step, *next_horizon);
        }
        self.spares.state = all;
        solved.map(|(step, _)| step)
    }

    /// The answer for the present sample, and the horizon for the next. It may be asked for more than once.
    fn solve(&mut self, began: Instant, state: &[f64], mut room: Room) -> Result<(Step, Reach), InputError> {
        self.check_finite(state)?;
        self.follow_signals(self.past.samples);
        let budget = &mut Budget::since(began, &self.solver.problem().solver);
        let solved = self.solve_until_guarded(state, budget);
        let Self { solver, ending, horizon: rule, warm, predictor, past, .. } = self;
        let now = past.moment(state, &self.signals);
        let outcome = solved.as_ref().ok().copied();
        let findings =
            outcome.map(|outcome| ending.findings(solver, outcome.objective, past.lyapunov)).unwrap_or_default();
        let next = match &solved {
            _ if !rule.adapts() => rule.planned,
            Err(failure) => ending.after_failure(solver, rule, failure.status),
            &Ok(outcome) => ending.next(solver, rule, Solution { now, outcome, budget, predictor }),
        };
        let unguarded = self.selector.as_ref().filter(|_| solved.is_ok()).and_then(Selector::complaint);
        let complaints = [ending.complaint(), unguarded, past.switches.complaint(solver.problem(), &past.input)];
        let fallback = solved
            .as_ref()
            .err()
            .map(|failure| fallback::Sources { solver, warm, ending: &**ending, failure }.choose(predictor, now));
        let selection = room.selection.take();
        let mut step = self.decide(&solved, fallback, findings, complaints, room);
        step.selection = self.selection_of(state, &step, selection, budget);
        self.has_factors = outcome.is_some_and(|outcome| outcome.regularity != Regularity::Flat);
        (step.iterations, step.next_horizon) = (budget.used, self.problem().horizon.adaptive.then_some(next.horizon));
        step.decisions.extend(step.input.drain(self.problem().declared_inputs().len()..));
        step.solve_seconds = began.elapsed().as_secs_f64();
        Ok((step, next))
    }

    /// Solves the tree as it is.
    fn solve_tree(&mut self, state: &[f64], budget: &mut Budget) -> Solved {
        let Self { solver, ending, horizon: rule, warm, cold, predictor, past, .. } = self;
        let now = past.moment(state, &self.signals);
        ending.open(solver, rule, now, budget);
        warm.follow(solver, state, now.sample);
        let recovery = Recovery { solver, warm, cold, predictor, now, ending: &mut **ending, rule };
        let Some(room) = &mut self.search_room else { return recovery.solve(budget) };
        let (solved, search) = recovery.solve_whole(room, self.selector.is_some(), budget);
        self.search = Some(search);
        solved
    }

    /// Gives the solver the signals of `sample`.
    fn follow_signals(&mut self, sample: usize) {
        let Self { solver, signals, .. } = self;
        if signals.read(solver.problem(), sample) | std::mem::take(&mut self.is_stale) {
            solver.set_signals(|signal, depth| signals.at(depth)[signal]);
        }
    }

    fn restart_ending(&mut self) {
        self.ending.restart(&mut self.solver, self.signals.at(self.horizon.planned.horizon));
    }

    /// Ends the sample that `step` was solved for, and at which `input` was applied.
    fn conclude(&mut self, state: &[f64], input: &[f64], step: &Step, next: Reach) {
        self.past.switches.pass(self.solver.problem(), &self.past.input);
        self.past.state.copy_from_slice(state);
        self.past.input.iter_mut().zip(input.iter().chain(&step.decisions)).for_each(|(own, &value)| *own = value);
        self.past.signals.copy_from_slice(self.signals.at(0));
        (self.past.samples, self.past.lyapunov) = (self.past.samples + 1, step.lyapunov);
        self.horizon.planned = next;
        self.unprepare();
        self.cold.guess = Default::default();
    }

    /// The predicted tree of the last optimal solve.
    pub fn plan(&self) -> Option<Plan> {
        self.warm.export(&self.solver).map(|plan| plan.declared(self.solver.problem(), &self.signals))
    }

    #[cfg(feature = "profile")]
    pub(crate) fn solver_mut(&mut self) -> &mut Solver {
        &mut self.solver
    }

    /// The nominal equilibrium's states and inputs, if there is one.
    pub(crate) fn target(&self) -> Vec<f64> {
        self.problem().only_declared(self.ending.target())
    }

    fn check_state(&self, state: &[f64]) -> Result<(), InputError> {
        match self.problem().declared_states().len() {
            expected if expected == state.len() => self.check_finite(state),
            expected => Err(InputError::WrongLength { expected, found: state.len() }),
        }
    }

    fn check_finite(&self, state: &[f64]) -> Result<(), InputError> {
        match self.problem().states.iter().zip(state).find(|(_, value)| !value.is_finite()) {
            Some((state, &value)) => Err(InputError::NotFinite { state: state.name.clone(), value }),
            None => Ok(()),
        }
    }

    fn decide(
        &self,
        solved: &Solved,
        fallback: Option<(Vec<f64>, Fallback)>,
        findings: Findings,
        complaints: [Option<String>; 3],
        Room { mut input, mut decisions, .. }: Room,
    ) -> Step {
        let (solver, outcome, failure) = (&self.solver, solved.as_ref().ok(), solved.as_ref().err());
        input.clear();
        decisions.clear();
        match &fallback {
            None => input.extend(solver.input(0)),
            Some((values, _)) => input.extend(values),
        }
        fallback::keep_within_limits(self.problem(), &self.past.input, &mut input);
        self.past.switches.make_whole(self.problem(), &self.past.input, &mut input);
        let causes =
            failure.map(|failure| failure.diagnosis.clone()).into_iter().chain(complaints.into_iter().flatten());
        Step {
            input,
            decisions,
            status: failure.map_or(Status::Optimal, |failure| failure.status),
            fallback: fallback.map(|(_, source)| source),
            diagnosis: causes.reduce(|first, second| format!("{first}; also, {second}")),
            objective: outcome.map(|outcome| outcome.objective),
            horizon: solver.horizon(),
            scenarios: solver.tree().at_depth(solver.horizon()).len(),
            nodes: solver.nodes(),
            iterations: 0,
            solve_seconds: 0.0,
            next_horizon: None,
            horizon_reason: self.horizon.reason_for(solver.horizon()),
            regularity: outcome.map(|outcome| outcome.regularity),
            lyapunov: findings.lyapunov,
            ends_inside: findings.ends_inside,
            cut_error: findings.cut_error,
            selection: None,
            search: self.search,
        }
    }
}

impl std::fmt::Debug for Controller {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let mut fields = formatter.debug_struct("Controller");
        fields.field("problem", &self.problem().name).field("sample", &self.sample());
        fields.field("horizon", &self.horizon.planned.horizon);
        fields.finish_non_exhaustive()
    }
}
