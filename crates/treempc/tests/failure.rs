//! A failed step says why, gives a safe input, and does no lasting harm.

mod common;

use common::*;
use treempc::{Controller, Fallback, InputError, SetupError, Status, Step};

const TANK: &str = r#"
sample_time = 1
states = { level = { initial = 1, min = 0, max = 2, unit = "m" } }
inputs = { inflow = { initial = 0.25, min = 0, max = 1 } }
uncertain = { leak = { values = [0.3, 0.2] } }
expressions = { outflow = "leak*sqrt(level)" }
dynamics = { level = "inflow - outflow" }
cost = { stage = "(level - 1.2)^2 + 0.1*inflow^2" }
integrator = { method = "euler" }
horizon = { max = 5 }
"#;

fn timeless(mut step: Step) -> Step {
    step.solve_seconds = 0.0;
    step
}

#[test]
fn an_empty_tank_is_filled() {
    for method in ["integrator.method=euler", "integrator.method=radau"] {
        let [empty, nearly] =
            ["states.level.initial=0", "states.level.initial=1e-10"].map(|at| optimum(TANK, &[method, at]));
        assert_near(empty.input[0], nearly.input[0], 1e-4);
    }
}

#[test]
fn a_formula_with_no_derivative_is_located() {
    let step = first_step(TANK, &["expressions.outflow=leak*sqrt(level - 1)"]);
    assert_eq!((step.status, step.fallback, &step.input[..]), (Status::NonFinite, Some(Fallback::Hold), &[0.25][..]));
    assert_says(
        &step,
        &["`sqrt` has no derivative at 0", "the equation of `level`", "the expression `outflow`", "level = 1"],
    );
}

#[test]
fn a_model_with_no_value_at_an_empty_tank_is_not_moved_off_it() {
    assert_eq!(
        first_step(TANK, &["states.level.initial=0", "cost.stage=inflow^2 - log(level)"]).status,
        Status::NonFinite
    );
}

#[test]
fn the_diagnosis_names_the_share_of_the_iterations_that_ran_out() {
    // With a horizon of 1 there is no other start, and this cost has no minimum.
    let slow = ["horizon.max=1", "inputs.inflow={initial=20}", "states.level={initial=1}", "cost.stage=-log(inflow)"];
    let step = first_step(TANK, &[&slow[..], &["solver.max_iterations=700"]].concat());
    assert_eq!((step.status, step.iterations), (Status::MaxIterations, 350));
    assert_says(&step, &["the 350 iterations that the cold start gets", "`solver.max_iterations` = 700"]);
}

#[test]
fn a_formula_with_no_value_is_located() {
    let step = first_step(TANK, &["constraints.odd={expr='log(level - 5) + inflow', max=3}"]);
    assert_eq!(step.status, Status::NonFinite);
    assert_says(&step, &["`log` has no value at -4", "the constraint `odd`", "level = 1"]);
}

#[test]
fn the_solver_backs_off_from_values_that_are_not_finite() {
    // A full Newton step from 10 lands at a negative input, which no bound forbids.
    let step =
        optimum(TANK, &["inputs.inflow={initial=10}", "states.level={initial=1}", "cost.stage=inflow - log(inflow)"]);
    assert_near(step.input[0], 1.0, 1e-7);
}

#[test]
fn a_state_outside_its_bounds_is_brought_back_if_one_step_can() {
    assert_near(optimum(TANK, &["states.level.initial=2.25"]).input[0], 0.0, 1e-7);
}

#[test]
fn a_state_too_far_outside_is_diagnosed_and_moved_back_as_fast_as_possible() {
    let step = first_step(TANK, &["states.level.initial=4"]);
    assert_eq!(
        (step.status, step.fallback, step.objective),
        (Status::Infeasible, Some(Fallback::LeastViolation), None)
    );
    assert_says(&step, &["`level` is above its max 2 by 1.6", " m at depth 1", "[1]", "leak = 0.2"]);
    assert_near(step.input[0], 0.0, 1e-7);
}

#[test]
fn an_unreachable_constraint_or_region_is_named() {
    let step = first_step(TANK, &["constraints.demand={expr='inflow + level', min=3.5}"]);
    assert_eq!(step.status, Status::Infeasible);
    assert_says(&step, &["the constraint `demand` is below its min 3.5", "at depth 0"]);

    let far = ["terminal.constraint=hard", "horizon.max=3", "states.x1.initial=5.3", "states.x2.initial=2"];
    let step = first_step(SPRING, &far);
    assert_eq!(step.status, Status::Infeasible);
    assert_says(&step, &["outside the terminal region", "at depth 3"]);
}

#[test]
fn fallbacks_come_in_order_and_the_controller_recovers() {
    // The cost has no value at the level 0.5, so a measurement there fails whatever the plan.
    let trap =
        ["cost.stage=(level - 1.2)^2 + 0.1*inflow^2 + 1e-12*log((level - 0.5)^2)", "horizon={max=3, adaptive=false}"];
    for (terminal, last_resort) in [(None, Fallback::Hold), (Some("terminal={Q=[1], R=[1]}"), Fallback::TerminalLaw)] {
        let mut controller = controller(TANK, &trap.into_iter().chain(terminal).collect::<Vec<_>>());
        let first = controller.step(&[1.0]).unwrap();
        let plan = controller.plan().unwrap();
        let steps = [(); 3].map(|()| controller.step(&[0.5]).unwrap());
        assert_eq!(
            steps.each_ref().map(|step| step.fallback),
            [Fallback::LastPlan, Fallback::LastPlan, last_resort].map(Some)
        );
        // The larger leak, which is the first realization, comes nearest to the low level.
        assert_eq!((&steps[0].input, &steps[1].input), (&plan.nodes[1].input, &plan.nodes[3].input));
        assert!(if terminal.is_some() {
            steps[2].input[0] > steps[1].input[0]
        } else {
            steps[2].input == steps[1].input
        });
        assert_near(controller.step(&[1.0]).unwrap().input[0], first.input[0], 1e-7);
    }
}

#[test]
fn the_limits_on_iterations_and_time_end_a_step() {
    let step = first_step(CSTR, &["solver.max_iterations=3"]);
    assert_eq!((step.status, step.iterations, step.fallback), (Status::MaxIterations, 3, Some(Fallback::TerminalLaw)));
    assert_eq!(step.next_horizon, Some(40));
    let step = first_step(CSTR, &["solver.deadline=1e-9"]);
    assert_eq!((step.status, step.iterations), (Status::Deadline, 0));
    assert_says(&step, &["solver.deadline"]);
}

#[test]
fn a_cost_with_no_minimum_is_not_called_optimal() {
    let step = first_step(TANK, &["inputs.inflow={initial=1}", "states.level={initial=1}", "cost.stage=-inflow"]);
    assert_ne!(step.status, Status::Optimal);
    assert_eq!(step.input, [1.0]);
}

#[test]
fn a_bad_measurement_leaves_the_controller_as_it_was() {
    let [mut troubled, mut calm] = [(); 2].map(|()| controller(CSTR, &["horizon.robust=1"]));
    let state = calm.problem().initial_state();
    for _ in 0..2 {
        assert_eq!(troubled.step(&state[1..]), Err(InputError::WrongLength { expected: 4, found: 3 }));
        let error = troubled.step(&[0.8, 0.5, f64::NAN, 134.0]).unwrap_err();
        assert!(error.to_string().contains("`T_R` is NaN"), "{error}");
        assert_eq!(troubled.step(&state).map(timeless), calm.step(&state).map(timeless));
    }
}

#[test]
fn reset_forgets_everything() {
    let mut controller = controller(CSTR, &["horizon.robust=1", "signals.c_B_set.schedule=[[0, 0.5], [0.01, 0.7]]"]);
    let states =
        [[0.8, 0.5, 134.14, 134.0], [0.79, 0.5, 134.0, 133.0], [0.7, 0.5, 134.0, 132.0], [0.7, 0.5, 170.0, 132.0]];
    let mut run = || {
        let steps = states.map(|state| timeless(controller.step(&state).unwrap()));
        controller.reset();
        assert_eq!(controller.plan(), None);
        steps
    };
    let first = run();
    assert_eq!(first[3].status, Status::Infeasible);
    assert_eq!(first, run());
}

#[test]
fn what_cannot_fit_is_refused_with_advice() {
    let refusal = |text, setting| match Controller::new(&problem(text, &[setting])) {
        Err(SetupError::TooLarge(text)) => text,
        other => panic!("{other:?}"),
    };
    let text = refusal(SPRING, "horizon.max=25");
    assert!(text.contains("1270932914164 nodes") && text.contains("horizon.robust"), "{text}");
    assert!(refusal(POLYMERIZATION, "integrator={method='radau', degree=5, steps=100}").contains("integrator.steps"));
}

#[test]
fn factors_that_would_fill_in_past_all_bounds_are_refused() {
    let names: Vec<_> = (0..150).map(|k| format!("x{k}")).collect();
    let states: String =
        names.iter().map(|x| format!("states.{x}.initial = 1\ndynamics.{x} = 'u + total - 200*{x}'\n")).collect();
    let text = format!(
        "sample_time = 1\ninputs.u.initial = 0\nexpressions.total = '{}'\ncost.stage = 'x0^2'\nhorizon.max = 2\n{states}",
        names.join(" + ")
    );
    let error =
        Controller::new(&problem(&text, &["integrator={method='radau', degree=5, steps=25}"])).unwrap_err().to_string();
    assert!(error.contains("the factors of one sample") && error.contains("integrator.steps"), "{error}");
}
