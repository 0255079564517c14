use super::*;
use crate::problem::Problem;

/// x⁺ = x + u + d + s, with an input that cannot move, so that the loop's path is known in closed form.
const DRIFT: &str = r#"
sample_time = 0.5
states.x = { initial = 0, max = 7, penalty = 1 }
inputs.u = { initial = 3, min = 1, max = 1, move_penalty = 0.25 }
uncertain.d = { values = [0, 1, 2], probabilities = [0.7, 0.2, 0.1] }
signals.s = { schedule = [[0, 0], [1, -1]] }
update.x = "x + u + d + s"
cost.stage = "x^2 + 10*d + 100*s"
horizon.max = 2
simulation = { steps = 4, realizations = [2, 0, 1] }
"#;

fn drift(changes: &[(&str, &str)]) -> Problem {
    let text = changes.iter().fold(DRIFT.to_owned(), |text, (from, to)| text.replace(from, to));
    Problem::from_toml(&text).unwrap()
}

fn flow(derivative: &str, integrator: &str) -> Problem {
    let text = format!(
        "sample_time = 1\nstates.x.initial = 1\ninputs.u = {{ initial = 0, min = 0, max = 0 }}\n\
         dynamics.x = '{derivative}'\ncost.stage = 'x^2 + u^2'\nhorizon.max = 2\nintegrator = {{ {integrator} }}"
    );
    Problem::from_toml(&text).unwrap()
}

fn run(problem: &Problem) -> Simulation {
    ClosedLoop::new(problem).unwrap().run()
}

fn states(run: &Simulation) -> Vec<f64> {
    run.steps.iter().map(|sample| sample.state[0]).collect()
}

fn drawn(seed: u64, count: usize) -> Vec<usize> {
    let mut plant = Plant::new(&drift(&[("realizations = [2, 0, 1]", &format!("seed = {seed}"))]));
    let draw = |_| {
        let realization = plant.realization();
        plant.step(&[0.0]).unwrap();
        realization
    };
    (0..count).map(draw).collect()
}

#[test]
fn the_cost_follows_each_steps_realization_and_signals() {
    let run = run(&drift(&[]));
    assert_eq!(run.steps.iter().map(|sample| sample.realization).collect::<Vec<_>>(), [2, 0, 1, 2]);
    assert_eq!((states(&run), run.final_state[0]), (vec![0.0, 3.0, 4.0, 5.0], 7.0));
    assert_eq!(run.cost, (9.0 + 16.0 + 25.0) + 10.0 * 5.0 - 100.0 * 2.0 + 0.25 * 4.0);
    assert_eq!((run.steps[3].time, run.violation, run.error), (1.5, None, None));
}

#[test]
fn events_come_before_the_solve_and_are_no_violation() {
    let events = "steps = 3, events = [{ step = 0, set.x = 1 }, { step = 2, set.x = 9 }]";
    let run = run(&drift(&[("steps = 4", events), ("[1, -1]", "[1, -5]")]));
    assert_eq!((states(&run), run.max_violation()), (vec![1.0, 4.0, 9.0], 0.0));
}

#[test]
fn the_largest_violation_is_named() {
    let worst = |constraint: &str| {
        let table = format!("constraints.limit = {{ expr = '{constraint}', max = 0, penalty = 1 }}\nhorizon");
        let Violation { name, step, amount } = run(&drift(&[("max = 7", "max = 6"), ("horizon", &table)])).violation?;
        Some((name, step, amount))
    };
    assert_eq!(worst("x - 100"), Some(("x".to_owned(), 3, 1.0)));
    // With an input it holds where a step starts, and without one where it ends.
    assert_eq!(worst("x*u"), Some(("limit".to_owned(), 3, 5.0)));
    assert_eq!(worst("x"), Some(("limit".to_owned(), 3, 7.0)));
}

#[test]
fn the_cost_uses_consistent_algebraic_values() {
    let algebraic = "algebraic.z = { initial = 1, residual = 'z + z^3 - (x + d) - (x + d)^3' }\nhorizon";
    let run = run(&drift(&[("x^2 + 10*d + 100*s", "z"), ("horizon", algebraic)]));
    assert!((run.cost - (12.0 + 5.0 + 1.0)).abs() < 1e-9, "{}", run.cost);
}

#[test]
fn a_plant_that_goes_non_finite_ends_the_run_and_keeps_its_steps() {
    let run = run(&drift(&[("x + u + d + s", "x + u + d + s + 1e-30*sqrt(3.5 - x)")]));
    assert_eq!((states(&run), run.final_state[0]), (vec![0.0, 3.0, 4.0], 4.0));
    let message = run.error.unwrap().to_string();
    assert!(message.contains("after step 2: the equation of `x`"), "{message}");
}

#[test]
fn draws_follow_the_probabilities_and_the_seed() {
    let draws = drawn(1, 10_000);
    for (realization, probability) in [0.7, 0.2, 0.1].into_iter().enumerate() {
        let share = draws.iter().filter(|&&drawn| drawn == realization).count() as f64 / 1e4;
        assert!((share - probability).abs() < 0.015, "{share} for {probability}");
    }
    assert_ne!(drawn(2, 50), draws[..50]);
    // Users replay runs by their seed, so the sequence must never change.
    assert_eq!(draws[..12], [0, 0, 0, 0, 0, 1, 0, 0, 1, 1, 0, 0]);
}

#[test]
fn a_refused_step_leaves_the_plant_as_it_was() {
    let mut plant = Plant::new(&drift(&[]));
    assert!(plant.step(&[]).unwrap_err().to_string().contains("each input (1), but got 0"));
    assert!(plant.step(&[f64::NAN]).unwrap_err().to_string().contains("`u` is NaN"));
    assert!(plant.step_with(&[1.0], &[f64::INFINITY]).unwrap_err().to_string().contains("`d` is inf"));
    assert!(matches!(plant.step_with(&[f64::MAX], &[f64::MAX]), Err(PlantError::NotFinite { step: 0, .. })));
    assert_eq!(plant.step(&[1.0]).unwrap(), [3.0]);
    assert_eq!(plant.step_with(&[1.0], &[0.5]).unwrap(), [4.5]);
}

#[test]
fn the_measured_error_is_that_of_the_closed_form() {
    let check = check(&flow("-x", "method = 'euler', steps = 4"));
    let exact = (-1.0_f64).exp();
    assert!((check.errors[0] - (exact - 0.75_f64.powi(4)) / (1.0 - exact)).abs() < 1e-9, "{check:?}");
    assert_eq!(check.accuracy, Accuracy::Coarse);
    assert!(check.advice.unwrap().contains("integrator.steps = 16"));
}

#[test]
fn each_verdict_has_its_model() {
    for (derivative, integrator, verdict) in [
        ("-x", "method = 'rk4'", Accuracy::Accurate),
        ("x", "method = 'rk4', steps = 2", Accuracy::Accurate),
        ("-x", "method = 'euler'", Accuracy::Inaccurate),
        ("-1e4*x", "method = 'rk4', steps = 4", Accuracy::Unstable),
        ("-1e4*x", "method = 'radau'", Accuracy::Accurate),
        ("log(-x)", "method = 'rk4'", Accuracy::Undefined),
    ] {
        assert_eq!(check(&flow(derivative, integrator)).accuracy, verdict, "{derivative} by {integrator}");
    }
    let discrete = check(&drift(&[]));
    assert_eq!((discrete.accuracy, discrete.scenarios, discrete.nodes), (Accuracy::Exact, 3, 7));
}
