//! An optimum on a kink is that of the same problem written without one.

mod common;

use common::*;
use treempc::{Plant, Status};

const HEATER: &str = r#"
sample_time = 1
states.T.initial = 20
inputs.u = { initial = 0, min = 0, max = 1, move_penalty = 0.01 }
tables.heat = { x = [0, 0.25, 0.5, 0.75, 1], y = [0, 4, 7, 8.5, 9] }
dynamics.T = "(heat(u) - 0.3*(T - 10))/10"
cost.stage = "(T - 35)^2 + 30*u"
horizon.max = 30
"#;

const CART: &str = r#"
sample_time = 0.2
states = { x = { initial = 2 }, v = { initial = 0 } }
inputs.u = { initial = 0, min = -1, max = 1 }
uncertain.gain.values = [1, 0.8, 1.2]
dynamics = { x = "v", v = "gain*u - 0.1*sin(x)" }
cost.stage = "x^2 + v^2"
horizon = { max = 25, robust = 1 }
"#;

/// `smooth` bounds the kink's value, `t`, by each of its sides.
fn assert_same_optimum(text: &str, kinked: &[&str], smooth: &[&str]) {
    let (kinked, smooth) = (optimum(text, kinked), optimum(text, &[&["inputs.t={initial=5}"], smooth].concat()));
    assert_near(kinked.objective.unwrap() / smooth.objective.unwrap(), 1.0, 1e-6);
    assert_near(kinked.input[0], smooth.input[0], 1e-4);
}

#[test]
fn an_optimum_on_the_points_of_a_table() {
    let pieces = ["16*u", "1 + 12*u", "4 + 6*u", "7 + 2*u"].into_iter().enumerate();
    let mut smooth: Vec<_> =
        pieces.map(|(k, piece)| format!("constraints.c{k}={{expr='{piece} - t', min=0}}")).collect();
    smooth.push("dynamics.T=(t - 0.3*(T - 10))/10".to_owned());
    for method in ["integrator.method=radau", "integrator.method=rk4"] {
        assert_same_optimum(HEATER, &[method], &smooth.iter().map(String::as_str).chain([method]).collect::<Vec<_>>());
    }
    // IPOPT's, on the smooth form.
    assert_near(optimum(HEATER, &[]).objective.unwrap() / 3248.71, 1.0, 2e-6);
}

#[test]
fn an_optimum_on_abs_min_or_max() {
    let sides = ["constraints.a={expr='t - u', min=0}", "constraints.b={expr='t + u', min=0}"];
    for kink in [
        "abs(u)",
        "max(u, -u)",
        "-min(-u, u)",
        "smooth_abs(u, 1e-9)",
        "if_else(u > 0, u, -u)",
        "-if_else(u <= 0, u, -u)",
    ] {
        let cost = format!("cost.stage=x^2 + v^2 + 2*({kink})");
        assert_same_optimum(CART, &[&cost], &[sides[0], sides[1], "cost.stage=x^2 + v^2 + 2*t"]);
    }
}

#[test]
fn a_kink_in_a_constraint_or_an_exact_penalty() {
    let pair = ["constraints.a={expr='u + v', max=0.6, min=-0.6}", "constraints.b={expr='u - v', max=0.6, min=-0.6}"];
    assert_same_optimum(CART, &["constraints.both={expr='abs(u) + abs(v)', max=0.6}"], &pair);
    let sides = ["constraints.a={expr='t + v + 0.5', min=0}", "constraints.b={expr='t', min=0}"];
    assert_same_optimum(
        CART,
        &["cost.stage=x^2 + u^2 + 100*max(0, -0.5 - v)"],
        &[sides[0], sides[1], "cost.stage=x^2 + u^2 + 100*t"],
    );
}

#[test]
fn a_closed_loop_pauses_on_a_point_of_the_table() {
    let run = simulate(HEATER, &["simulation.steps=60"]);
    assert_eq!(run.failed_steps(), 0);
    assert!(run.steps.iter().filter(|step| (step.control.input[0] - 0.75).abs() < 1e-6).count() >= 2);
    assert!(run.steps[1..].iter().map(|step| step.control.iterations).sum::<usize>() < 59 * 40);
}

#[test]
fn a_kink_that_the_optimum_is_not_on_costs_nothing() {
    let [kinked, plain] =
        ["cost.stage=x^2 + v^2 + u^2 + max(0, x - 9)", "cost.stage=x^2 + v^2 + u^2"].map(|cost| optimum(CART, &[cost]));
    assert_eq!(kinked.iterations, plain.iterations);
    assert_near(kinked.input[0], plain.input[0], 1e-12);
}

#[test]
fn a_table_keeps_its_small_values_beside_large_ones() {
    let table = "tables.heat={x=[0, 0.25, 0.5, 1], y=[1e12, 1e3, 3e-9, 3e-9]}";
    let mut plant = Plant::new(&problem(HEATER, &[table, "dynamics.T=1e9*heat(u)"]));
    plant.step(&[0.7]).unwrap();
    assert_near(plant.state()[0], 23.0, 1e-12);
}

#[test]
fn a_kink_still_guards_a_domain() {
    let step = first_step(CART, &["cost.stage=x^2 + 2*abs(u) + sqrt(max(v, 1e-3)) + max(sqrt(x^2 + 1), 1.5)"]);
    assert_eq!(step.status, Status::Optimal);
}

#[test]
fn a_tolerance_below_the_sharpest_rounding_is_met() {
    assert_near(optimum(HEATER, &["solver.tolerance=1e-11"]).objective.unwrap() / 3248.71, 1.0, 2e-6);
}

#[test]
fn a_heater_with_too_few_iterations_still_heats() {
    let step = first_step(HEATER, &["solver.max_iterations=25"]);
    assert_eq!((step.status, step.fallback), (Status::MaxIterations, Some(treempc::Fallback::BestIterate)));
    assert!(step.input[0] > 0.5, "{step:?}");
}
