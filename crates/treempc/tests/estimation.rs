//! The estimators against the Kalman filter, and control from their estimates.

mod common;

use common::*;
use nalgebra::{Matrix2, Matrix2x3, Matrix3, Vector2, Vector3};
use treempc::{ClosedLoop, OutputFeedback, Plant, Sample, Snapshot, Status};

const ESTIMATED: &str = include_str!("../../../examples/cstr_estimated.toml");
const METHODS: [&str; 2] = ["estimator.method=ekf", "estimator.method=mhe"];

const LINEAR: &str = r#"
sample_time = 0.5
states = { p.initial = 1, v.initial = 0 }
inputs.u = { initial = 0.2, min = -2, max = 2, move_penalty = 0.1 }
constants.load = 0
cost.stage = "(p - 0.5)^2 + 0.1*v^2"
horizon.max = 15
measurements = { p.noise = 0.05, mixed = { expr = "p + 2*v + u", noise = 0.2 } }
simulation.plant = { constants.load = 0.4, initial.v = 0.3 }
[estimator]
horizon = 4
states = { p = { initial_error = 0.5, process_noise = 0.01 }, v = { initial_error = 1, process_noise = 0.03 } }
parameters.load = { initial_error = 0.7, process_noise = 0.02 }
"#;

/// The same sample three times: as a map, as a double integrator, and as that with an algebraic variable.
const FORMS: [&[&str]; 3] = [
    &["update={p='p + 0.5*v + 0.125*(u + load)', v='v + 0.5*(u + load)'}"],
    &["dynamics={p='v', v='u + load'}", "integrator.method=rk4"],
    &[
        "dynamics={p='v', v='a'}",
        "algebraic.a={initial=0, residual='a - u - load'}",
        "measurements.mixed.expr=p + 2*v + a - load",
    ],
];

#[test]
fn both_estimators_equal_the_kalman_filter_on_a_linear_plant() {
    let (a, b) = (Matrix3::new(1.0, 0.5, 0.125, 0.0, 1.0, 0.5, 0.0, 0.0, 1.0), Vector3::new(0.125, 0.5, 0.0));
    let (c, q) =
        (Matrix2x3::new(1.0, 0.0, 0.0, 1.0, 2.0, 0.0), Matrix3::from_diagonal(&Vector3::new(1e-4, 9e-4, 4e-4)));
    for (form, method) in FORMS.into_iter().flat_map(|form| METHODS.map(|method| (form, method))) {
        let problem = problem(LINEAR, &[form, &[method]].concat());
        let (mut feedback, mut plant) = (OutputFeedback::new(&problem).unwrap(), Plant::new(&problem));
        let (mut x, mut p, mut u) =
            (Vector3::new(1.0, 0.0, 0.0), Matrix3::from_diagonal(&Vector3::new(0.25, 1.0, 0.49)), 0.2);
        for sample in 0..25 {
            // A reading that is missing is one of endless variance.
            let is_missing = [sample % 4 == 1, sample % 3 == 1];
            let r =
                Matrix2::from_diagonal(&Vector2::from_fn(|k, _| if is_missing[k] { 1e30 } else { [0.0025, 0.04][k] }));
            let gain = p * c.transpose() * (c * p * c.transpose() + r).try_inverse().unwrap();
            x += gain * (Vector2::from_column_slice(plant.measurement()) - c * x - Vector2::new(0.0, u));
            p -= gain * c * p;

            let readings: Vec<_> =
                (0..2).map(|k| if is_missing[k] { f64::NAN } else { plant.measurement()[k] }).collect();
            let (step, Some(estimate)) = feedback.step(&readings).unwrap() else { panic!("no estimate") };
            assert_eq!(step.diagnosis, None, "{form:?} {method}");
            (0..3).for_each(|k| assert_near(estimate.values[k], x[k], 1e-7));
            (0..3).for_each(|k| assert_near(estimate.deviations[k], p[(k, k)].sqrt(), 1e-9));
            u = step.input[0];
            plant.step(&step.input).unwrap();
            (x, p) = (a * x + b * u, a * p * a.transpose() + q);
        }
    }
}

fn mean(samples: &[Sample], of: impl Fn(&Sample) -> f64) -> f64 {
    samples.iter().map(of).sum::<f64>() / samples.len() as f64
}

#[test]
fn an_estimated_disturbance_leaves_no_offset() {
    let offset = |change| {
        let run = ClosedLoop::new(&problem(LINEAR, &[FORMS[0][0], "simulation.steps=400", change])).unwrap().run();
        mean(&run.steps[100..], |sample| sample.state[0] - 0.5).abs()
    };
    assert!(offset("name=estimated") < 0.01 && offset("estimator.parameters={}") > 0.1);
}

#[test]
fn the_reactor_tracks_both_setpoints_from_three_noisy_sensors() {
    for method in METHODS {
        for plant in ["simulation.plant.parameters.E_3=8450", "simulation.plant.parameters.E_3=8700"] {
            let run = ClosedLoop::new(&problem(ESTIMATED, &[method, plant])).unwrap().run();
            assert!(run.steps.iter().all(|sample| sample.control.diagnosis.is_none()), "{method}");
            for settled in [&run.steps[30..60], &run.steps[90..]] {
                assert_near(mean(settled, |sample| sample.state[1] - sample.signals[0]), 0.0, 0.005);
            }
            assert_near(run.steps[119].estimate.as_ref().unwrap().values[4], run.steps[119].parameters[0], 30.0);
        }
    }
}

#[test]
fn the_realizations_close_in_on_a_parameter_as_it_becomes_known() {
    let offset = |change| {
        let run = ClosedLoop::new(&problem(ESTIMATED, &[change])).unwrap().run();
        mean(&run.steps[90..], |sample| sample.state[1] - sample.signals[0]).abs()
    };
    assert!(offset("estimator.narrow=false") > 5.0 * offset("estimator.narrow=true"));
}

#[test]
fn a_bound_in_the_moving_horizon_corrects_the_other_estimates_too() {
    let first = |method| {
        let bounded = problem(LINEAR, &[FORMS[0][0], "estimator.states.v.min=0", method]);
        OutputFeedback::new(&bounded).unwrap().step(&[1.0, 0.2]).unwrap().1.unwrap().values
    };
    // With v = 0, p is the weighted mean of the prior and the two readings.
    let values = first(METHODS[1]);
    assert_near(values[0], (4.0 + 400.0) / (4.0 + 400.0 + 25.0), 1e-6);
    assert_near(values[1], 0.0, 1e-6);
    assert_eq!(first(METHODS[0])[1], 0.0);
}

#[test]
fn an_estimate_stays_where_the_model_has_a_value() {
    let tank = r#"
        sample_time = 0.5
        states.level = { initial = 1.0, min = 0.2, max = 2.2 }
        inputs.inflow = { initial = 0.5, min = 0, max = 2, move_penalty = 0.1 }
        dynamics.level = "inflow - 0.5*sqrt(level)"
        cost.stage = "(level - 1.8)^2"
        horizon.max = 20
        measurements.flow = { expr = "0.5*sqrt(level)", noise = 0.01 }
        estimator.states.level.initial_error = 0.5
        simulation = { steps = 30, plant.initial.level = 0.2 }
    "#;
    for (method, bound) in METHODS.into_iter().flat_map(|method| ["0", "-1"].map(|min| (method, min))) {
        let bounded = problem(tank, &[method, &format!("estimator.states.level.min={bound}")]);
        let run = ClosedLoop::new(&bounded).unwrap().run();
        assert_eq!(run.max_violation(), 0.0, "{method} {bound}");
        assert_near(run.steps[29].state[0], 1.8, 0.03);
    }
}

#[test]
fn a_restored_controller_goes_on_with_the_same_inputs() {
    for text in [ESTIMATED, CSTR] {
        let problem = problem(text, if text == CSTR { &["horizon.robust=1"] } else { &METHODS[1..] });
        let (mut whole, mut plant) = (OutputFeedback::new(&problem).unwrap(), Plant::new(&problem));
        let mut restarted = OutputFeedback::new(&problem).unwrap();
        for sample in 0..64 {
            let stored = serde_json::to_string(&whole.snapshot()).unwrap();
            restarted.restore(serde_json::from_str(&stored).unwrap()).unwrap();
            let [(step, _), (again, _)] = [&mut whole, &mut restarted].map(|each| {
                (sample == 20).then(|| each.controller_mut().set_signal("c_B_set", &[0.5, 0.55, 0.6]).unwrap());
                (sample == 40).then(|| each.controller_mut().set_signal("c_B_set", &[]).unwrap());
                each.step(plant.measurement()).unwrap()
            });
            assert_eq!(
                (&step.input, step.horizon, step.iterations),
                (&again.input, again.horizon, again.iterations),
                "{sample}"
            );
            plant.step(&step.input).unwrap();
        }
    }
}

#[test]
fn a_stored_snapshot_of_format_1_still_opens() {
    let stored: Snapshot = serde_json::from_str(include_str!("stored/snapshot-1.json")).unwrap();
    let mut feedback = OutputFeedback::new(&problem(include_str!("stored/snapshot-1.toml"), &[])).unwrap();
    feedback.restore(stored.clone()).unwrap();
    assert_eq!(feedback.controller().sample(), 2);
    let (step, _) = feedback.step(&[0.7]).unwrap();
    assert_eq!(step.status, Status::Optimal);
    assert_near(step.input[0], include_str!("stored/snapshot-1.next").trim().parse().unwrap(), 1e-6);
    assert!(
        OutputFeedback::new(&problem(CSTR, &[]))
            .unwrap()
            .restore(stored)
            .unwrap_err()
            .to_string()
            .contains("other variables")
    );
}
