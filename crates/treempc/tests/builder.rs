//! The builder gives the problems that files give.

mod common;

use common::*;
use treempc::{Builder, ClosedLoop, Expr, Problem};

const FILE: &str = r#"
sample_time = 0.2
states = { x = { initial = 1, min = 0.5, max = 3, penalty = 10 }, v = { initial = -0.5 } }
inputs.u = { initial = 0.1, min = -2, max = 2, move_penalty = 0.1, max_move = 0.5 }
algebraic.drag = { initial = 0, residual = "drag + drag^3 - d*v" }
constants.k = 1.5
uncertain = { d = {}, m = { values = [1, 1.2], probabilities = [3, 1] } }
realizations = [{ values = { d = 0.3 }, probability = 2 }, { values = { d = 0.5 }, probability = 1 }]
signals.goal = { schedule = [[0, 1], [1, 1.5]], preview = false }
dynamics = { x = "v", v = "(u - drag - k*tanh(x) + exp(-x)) / m" }
cost.stage = "(x - goal)^2 + 0.1*v^2 + 2^-x"
constraints.power = { expr = "u*v", max = 0.3 }
integrator = { method = "radau", degree = 2, steps = 2 }
horizon = { max = 12, min = 3, robust = 2 }
terminal = { Q = [[2, 0.1], [0.1, 1]], R = [[0.5]], region = "ball", radius = 0.2, penalty = 30 }
simulation = { steps = 10, seed = 4, events = [{ step = 7, set = { v = 0.4 } }] }
"#;

#[test]
fn a_built_problem_runs_as_its_file_does() {
    let model = Problem::builder(0.2);
    let x = model.state("x", 1.0).bounds(0.5, 3.0).penalty(10.0).symbol();
    let v = model.state("v", -0.5).symbol();
    let u = model.input("u", 0.1).bounds(-2.0, 2.0).move_penalty(0.1).max_move(0.5).symbol();
    let (drag, k) = (model.algebraic("drag", 0.0).symbol(), model.constant("k", 1.5));
    let d = model.uncertain("d", &[]).symbol();
    let m = model.uncertain("m", &[1.0, 1.2]).probabilities(&[3.0, 1.0]).symbol();
    let goal = model.signal("goal", &[[0.0, 1.0], [1.0, 1.5]]).preview(false).symbol();
    model.realization(&[(d, 0.3)], 2.0).realization(&[(d, 0.5)], 1.0);
    model.residual(drag, drag + drag.powi(3) - d * v);
    model.derivative(x, v).derivative(v, (u - drag - k * x.tanh() + (-x).exp()) / m);
    model.stage_cost((x - goal).powi(2) + 0.1 * v * v + model.expression("two", 2.0).powf(-x));
    model.constraint("power", u * v).max(0.3);
    model.radau(2, 2).horizon(12).min_horizon(3).robust_horizon(2).simulation(10, 4).event(7, v, 0.4);
    model.terminal().weight_matrices(&[&[2.0, 0.1], &[0.1, 1.0]], &[&[0.5]]).radius(&[0.2]).soft(30.0);

    let [built, read] = [model.build().unwrap(), problem(FILE, &[])].map(|each| ClosedLoop::new(&each).unwrap().run());
    assert_eq!(built.steps.len(), 10);
    for (built, read) in built.steps.iter().zip(&read.steps) {
        assert_near(built.control.objective.unwrap(), read.control.objective.unwrap(), 1e-7);
        assert_near(built.control.input[0], read.control.input[0], 1e-7);
    }
}

#[test]
fn a_built_problem_may_have_more_realizations_than_a_whole_tree() {
    let model = Problem::builder(1.0);
    let (x, u) = (model.state("x", 0.0).max(1.0).symbol(), model.input("u", 0.0).symbol());
    let next = (0..16).fold(x + u, |sum, k| sum + model.uncertain(&format!("p_{k}"), &[0.0, 0.01]).symbol());
    model.update(x, next).stage_cost((x - 2.0).powi(2) + 0.1 * u * u).horizon(3).critical_scenarios().simulation(1, 0);
    assert_near(ClosedLoop::new(&model.build().unwrap()).unwrap().run().steps[0].control.input[0], 0.84, 1e-6);
}

#[test]
fn a_built_estimator_runs_as_its_file_does() {
    let file = r#"
        sample_time = 1
        states.x.initial = 1
        inputs.u.initial = 0
        constants.load = 0
        signals.goal = { schedule = [[0, 0], [8, 2]], interpolation = "linear" }
        update.x = "x + u + load"
        cost.stage = "(x - goal)^2 + u^2"
        horizon = { max = 4, blocks = [1, 3] }
        measurements.y = { expr = "2*x", noise = 0.1 }
        measurements.phase = { expr = "x", noise = 0.01, wrap = 0.5 }
        estimator = { method = "mhe", horizon = 3, states.x.process_noise = 0.2, parameters.load.initial_error = 3 }
    "#;
    let folder = tempfile::tempdir().unwrap();
    let csv = folder.path().join("goal.csv");
    std::fs::write(&csv, "time,target\n0,0\n8,2\n").unwrap();
    let model = Problem::builder(1.0);
    let (x, u, load) = (model.state("x", 1.0).symbol(), model.input("u", 0.0).symbol(), model.constant("load", 0.0));
    let goal = model.signal_from_csv("goal", csv.to_str().unwrap(), "target").time_zone("UTC").ramped().symbol();
    model.update(x, x + u + load).stage_cost((x - goal).powi(2) + u * u).horizon(4).blocks(&[1, 3]);
    model.measurement("y", 2.0 * x, 0.1).moving_horizon(3).estimate(x).process_noise(0.2);
    model.wrapping_measurement("phase", x, 0.01, 0.5).estimate(load).initial_error(3.0);

    let [built, read] = [model.build().unwrap(), problem(file, &[])].map(|each| ClosedLoop::new(&each).unwrap().run());
    assert_near(built.cost, read.cost, 1e-9);
}

fn integrator(model: &Builder) -> Expr<'_> {
    let (x, u) = (model.state("x", 1.0).symbol(), model.input("u", 0.0).symbol());
    model.update(x, x + u).horizon(2);
    x
}

#[test]
fn shared_and_deep_formulas_do_not_blow_up() {
    let model = Problem::builder(1.0);
    let x = integrator(&model);
    model.stage_cost((0..500).fold(x * x, |sum, _| 0.5 * (sum + sum)));
    let step = treempc::Controller::new(&model.build().unwrap()).unwrap().step(&[3.0]).unwrap();
    assert_near(step.objective.unwrap(), 9.0, 1e-8);
}

#[test]
fn misuse_is_reported_when_the_problem_is_built() {
    type Misuse = for<'b> fn(&'b Builder, Expr<'b>, Expr<'b>);
    let cases: [(Misuse, &str); 6] = [
        (|model, x, _| _ = model.stage_cost(x * f64::NAN), "must be finite"),
        (|model, x, foreign| _ = model.stage_cost(x + foreign), "another builder"),
        (|model, x, _| _ = model.update(2.0 * x, x), "a declared variable"),
        (|model, x, _| _ = model.update(x, x), "`update.x` is given twice"),
        (|model, _, _| _ = model.state("x", 0.0), "`states.x` is declared twice"),
        (|model, x, _| _ = model.stage_cost(x).input("w", 0.0).penalty(1.0), "unknown key `inputs.w.penalty`"),
    ];
    for (misuse, complaint) in cases {
        let (model, other) = (Problem::builder(1.0), Problem::builder(1.0));
        misuse(&model, integrator(&model), integrator(&other));
        let error = model.build().unwrap_err();
        assert!(error.message().contains(complaint), "{error}");
    }
}
