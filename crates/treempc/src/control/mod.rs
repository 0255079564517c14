//! The controller: warm start, solve, horizon update and fallback.

mod advanced;
mod changes;
mod estimates;
mod fallback;
mod horizon;
mod lyapunov;
mod plan;
mod recovery;
mod snapshot;
mod start;
mod step;
mod targets;

use std::sync::Arc;
use std::time::Instant;

pub use self::advanced::Feedback;
use self::advanced::Prepared;
pub(crate) use self::estimates::ParameterRange;
use self::lyapunov::LastValue;
use self::plan::SavedPlan;
pub use self::plan::{Plan, PlanNode};
use self::recovery::Failure;
pub(crate) use self::snapshot::ControllerState;
pub use self::step::{ChangeError, Fallback, HorizonReason, InputError, Lyapunov, SetupError, Step};
use self::targets::Targets;
use crate::dynamics::Stepper;
use crate::kernel::Backend;
use crate::problem::Problem;
use crate::solver::{Budget, Outcome, Regularity, Solver, Status};

/// A multi-stage model predictive controller.
///
/// The problem's horizon settings make it standard MPC (`robust = 0`), multi-stage MPC with a fixed horizon, or
/// multi-stage MPC that shortens its horizon as the plant settles.
pub struct Controller {
    /// As the caller gave it.
    given: Arc<Problem>,
    /// The estimated parameters that the solves use, and those that the terminal design uses. Empty if none.
    estimates: [Vec<ParameterRange>; 2],
    /// With those that the solves use.
    problem: Arc<Problem>,
    backend: Backend,
    threads: usize,
    solver: Solver,
    stepper: Stepper,
    targets: Targets,
    plan: SavedPlan,
    /// The samples since the start.
    sample: usize,
    /// The horizon of the next solve.
    horizon: (usize, HorizonReason),
    /// Both of the last step, or the initial ones.
    previous_state: Vec<f64>,
    previous_input: Vec<f64>,
    last_value: Option<LastValue>,
    prepared: Option<Prepared>,
    /// Whether the solver holds the factors of an optimum, and they give its sensitivities.
    has_factors: bool,
    /// A guess of the algebraic variables.
    algebraic: Vec<f64>,
    /// Room for two states and an input.
    spare: [Vec<f64>; 3],
}

impl Controller {
    /// Compiles the model, designs the terminal ingredients and sizes all memory.
    pub fn new(problem: &Problem) -> Result<Self, SetupError> {
        Self::on_backend(problem, Backend::detect())
    }

    pub(crate) fn on_backend(problem: &Problem, backend: Backend) -> Result<Self, SetupError> {
        let problem = Arc::new(problem.clone());
        let mut solver = Solver::new(problem.clone(), backend).map_err(SetupError::TooLarge)?;
        let targets = Targets::new(&mut solver.space, backend)?;
        let mut controller = Self {
            plan: SavedPlan::new(&solver.space),
            stepper: Stepper::new(&problem, backend),
            given: problem.clone(),
            estimates: Default::default(),
            backend,
            threads: 1,
            sample: 0,
            horizon: (0, HorizonReason::First),
            last_value: None,
            prepared: None,
            has_factors: false,
            previous_state: Vec::new(),
            previous_input: Vec::new(),
            algebraic: Vec::new(),
            spare: [&problem.states, &problem.states, &problem.inputs].map(|like| vec![0.0; like.len()]),
            problem,
            solver,
            targets,
        };
        controller.reset();
        Ok(controller)
    }

    /// The problem that this controller solves.
    #[expect(clippy::misnamed_getters, reason = "the field of this name has the estimates in it")]
    pub fn problem(&self) -> &Problem {
        &self.given
    }

    /// How many samples have passed since the start.
    pub fn sample(&self) -> usize {
        self.sample
    }

    /// How many threads a large tree may use; 1 unless set. Results do not depend on it.
    pub fn set_threads(&mut self, threads: usize) {
        self.threads = threads;
        self.solver.set_threads(threads);
    }

    /// Sends each line of the solver's iteration log to `log`. The text is for people, and may change.
    pub fn set_log(&mut self, log: impl FnMut(&str) + Send + 'static) {
        self.solver.log = Some(Box::new(log));
    }

    /// Goes back to time zero and forgets all steps, so that the controller answers as a new one of its problem would.
    pub fn reset(&mut self) {
        self.sample = 0;
        self.use_estimates(&[], true);
        self.targets.given.fill(None);
        self.release_horizon();
        (self.last_value, self.prepared, self.previous_state) = (None, None, self.problem.initial_state());
        self.targets.follow(0, self.horizon, &mut self.solver.space);
        self.previous_input = self.problem.inputs.iter().map(|input| input.initial).collect();
        self.algebraic = self.problem.algebraics.iter().map(|variable| variable.initial).collect();
        self.plan.forget();
        self.has_factors = false;
    }

    /// The input to apply at the measured `state`. Each call advances the signals by one sample.
    ///
    /// A failed solve is not an error: the step then has a fallback input, and says so.
    pub fn step(&mut self, state: &[f64]) -> Result<Step, InputError> {
        let (step, next_horizon) = self.solve(state)?;
        self.conclude(state, &step.input, step.lyapunov, next_horizon);
        Ok(step)
    }

    /// The answer for the present sample, and the horizon for the next. It may be asked for more than once.
    fn solve(&mut self, state: &[f64]) -> Result<(Step, (usize, HorizonReason)), InputError> {
        let began = Instant::now();
        self.check_state(state)?;
        let mut budget = Budget::new(&self.problem.solver);
        self.horizon = self.targets.follow(self.sample, self.horizon, &mut self.solver.space);
        self.plan.follow(&self.solver.space, state, self.sample);
        let solved = self.solve_with_recovery(state, &mut budget);
        let mut step = self.decide(state, &solved, budget.used);
        self.has_factors = step.regularity.is_some_and(|regularity| regularity != Regularity::Flat);
        let next_horizon = self.next_horizon(solved.ok());
        step.next_horizon = self.problem.horizon.adaptive.then_some(next_horizon.0);
        step.solve_seconds = began.elapsed().as_secs_f64();
        Ok((step, next_horizon))
    }

    /// Ends the sample at which `input` was applied.
    fn conclude(
        &mut self,
        state: &[f64],
        input: &[f64],
        value: Option<Lyapunov>,
        next_horizon: (usize, HorizonReason),
    ) {
        self.previous_state.copy_from_slice(state);
        self.previous_input.copy_from_slice(input);
        self.last_value = value.zip(self.targets.ingredients().cloned());
        (self.sample, self.horizon, self.prepared) = (self.sample + 1, next_horizon, None);
    }

    /// The predicted tree of the last optimal solve.
    pub fn plan(&self) -> Option<Plan> {
        self.plan.export(&self.solver.space)
    }

    #[cfg(feature = "profile")]
    pub(crate) fn workspace(&mut self) -> &mut crate::solver::Workspace {
        &mut self.solver.space
    }

    /// The nominal equilibrium's states and inputs, if there is one.
    pub(crate) fn target(&self) -> Vec<f64> {
        let nominal = self.targets.ingredients().map(|all| &all[0].equilibrium);
        nominal.map_or(Vec::new(), |equilibrium| [&equilibrium.state[..], &equilibrium.input].concat())
    }

    fn check_state(&self, state: &[f64]) -> Result<(), InputError> {
        let states = &self.problem.states;
        if state.len() != states.len() {
            return Err(InputError::WrongLength { expected: states.len(), found: state.len() });
        }
        match states.iter().zip(state).find(|(_, value)| !value.is_finite()) {
            Some((state, &value)) => Err(InputError::NotFinite { state: state.name.clone(), value }),
            None => Ok(()),
        }
    }

    fn decide(&mut self, state: &[f64], solved: &Result<Outcome, Failure>, iterations: usize) -> Step {
        let (mut input, fallback) = match solved {
            Ok(_) => (self.root_input(), None),
            Err(failure) => {
                let (input, source) = self.fallback(state, failure);
                (input, Some(source))
            }
        };
        self.keep_within_limits(&mut input);
        let (space, failure) = (&self.solver.space, solved.as_ref().err());
        let causes = failure.map(|failure| failure.diagnosis.clone()).into_iter().chain(self.targets.complaint());
        Step {
            input,
            status: failure.map_or(Status::Optimal, |failure| failure.status),
            fallback,
            diagnosis: causes.reduce(|first, second| format!("{first}; also, {second}")),
            objective: solved.as_ref().ok().map(|outcome| outcome.objective),
            horizon: space.horizon(),
            scenarios: space.tree.at_depth(space.horizon()).len(),
            nodes: space.nodes(),
            iterations,
            solve_seconds: 0.0,
            next_horizon: None,
            horizon_reason: if space.horizon() > self.horizon.0 { HorizonReason::Upset } else { self.horizon.1 },
            regularity: solved.as_ref().ok().map(|outcome| outcome.regularity),
            lyapunov: solved.as_ref().ok().and_then(|outcome| self.lyapunov(outcome.objective)),
        }
    }

    fn root_input(&self) -> Vec<f64> {
        let space = &self.solver.space;
        space.point.values(0, space.layout.point.input.clone()).collect()
    }
}

impl std::fmt::Debug for Controller {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let mut fields = formatter.debug_struct("Controller");
        fields.field("problem", &self.problem.name).field("sample", &self.sample).field("horizon", &self.horizon.0);
        fields.finish_non_exhaustive()
    }
}
