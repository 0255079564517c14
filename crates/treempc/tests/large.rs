//! Designs, estimators and `check` on plants with many states, against what is worked out here.

mod common;

use common::*;
use nalgebra::{DMatrix, DVector};
use treempc::{Accuracy, OutputFeedback, Plant, Problem, RealizationDesign, Verdict, check, design};

const CELLS: usize = 48;

/// A rod that is heated at one end and at its middle, and loses `loss` in each cell, in which `#` is the cell. Its
/// fluxes are formulas or algebraic variables.
fn rod(loss: &str, is_algebraic: bool) -> String {
    let mut text = "sample_time = 0.5\nhorizon = { max = 20, robust = 0 }\nintegrator.method = 'radau'\n".to_owned();
    text += "inputs = { a = { initial = 0, min = -9, max = 9 }, b = { initial = 0, min = -9, max = 9 } }\n";
    for k in 0..CELLS {
        let flux = |k: usize| if (1..CELLS).contains(&k) { format!("q{k}") } else { "0".to_owned() };
        let heater = [(0, "+ a"), (CELLS / 2, "+ b")].iter().find(|it| it.0 == k).map_or("", |it| it.1);
        text += &format!("states.T{k} = {{ initial = {}, scale = 1 }}\n", 0.3 * (0.2 * k as f64).cos());
        text += &format!(
            "dynamics.T{k} = '{} - {} - ({}) {heater}'\n",
            flux(k),
            flux(k + 1),
            loss.replace('#', &k.to_string())
        );
        text += &match (k, is_algebraic) {
            (0, _) => String::new(),
            (_, true) => format!("algebraic.q{k} = {{ initial = 0, residual = 'q{k} - 3*(T{} - T{k})' }}\n", k - 1),
            (_, false) => format!("expressions.q{k} = '3*(T{} - T{k})'\n", k - 1),
        };
    }
    let squares: Vec<_> = (0..CELLS).map(|k| format!("T{k}^2")).collect();
    text + &format!("cost.stage = '{} + 0.1*(a^2 + b^2)'\n", squares.join(" + "))
}

const LINEAR: &str = "0.2*T#";
/// It runs away when it is hot.
const REACTING: &str = "0.2*T# - T#^2";

/// The sample of the linear rod, by the stability function of Radau's method of degree 3.
fn linear_sample() -> (DMatrix<f64>, DMatrix<f64>) {
    let rates = DMatrix::from_fn(CELLS + 2, CELLS + 2, |i, j| match (i, j) {
        (CELLS.., _) => 0.0,
        (_, CELLS..) => f64::from(i == (j - CELLS) * CELLS / 2),
        _ if i == j => -0.2 - if i == 0 || i == CELLS - 1 { 3.0 } else { 6.0 },
        _ => 3.0 * f64::from(i.abs_diff(j) == 1),
    }) * 0.5;
    let polynomial =
        |factors: &[f64]| (0..).zip(factors).map(|(k, &factor)| rates.pow(k) * factor).sum::<DMatrix<f64>>();
    let both = polynomial(&[1.0, -0.6, 0.15, -1.0 / 60.0]).lu().solve(&polynomial(&[1.0, 0.4, 0.05])).unwrap();
    (both.view((0, 0), (CELLS, CELLS)).into(), both.view((0, CELLS), (CELLS, 2)).into())
}

fn matrix(rows: &[Vec<f64>]) -> DMatrix<f64> {
    DMatrix::from_fn(rows.len(), rows[0].len(), |i, j| rows[i][j])
}

#[test]
fn both_designs_of_a_linear_rod_solve_the_riccati_equation() {
    let (a, b) = linear_sample();
    let mut cost = DMatrix::zeros(CELLS, CELLS);
    for _ in 0..150 {
        let gain =
            (DMatrix::identity(2, 2) * 0.1 + b.transpose() * &cost * &b).lu().solve(&(b.transpose() * &cost * &a));
        cost = DMatrix::identity(CELLS, CELLS) + a.transpose() * &cost * (&a - &b * gain.unwrap());
    }
    for (is_algebraic, terminal) in [(false, AUTOMATIC), (true, AUTOMATIC), (true, "terminal.region=ellipsoid")] {
        let design = design(&problem(&rod(LINEAR, is_algebraic), &[terminal])).unwrap();
        assert!((matrix(&design.realizations[0].cost) - &cost).amax() < 1e-7 * cost.amax());
        assert_eq!(design.verdict, Verdict::StableWhileFeasible, "{:?}", design.conditions);
    }
}

/// The largest growth of the level in a sample under the law, from where each cell is hottest in the region times `size`.
fn growth(text: &str, design: &RealizationDesign, size: f64) -> f64 {
    let (shape, gain) = (matrix(&design.shape), matrix(&design.gain));
    let spread = shape.clone().try_inverse().unwrap();
    let starts: Vec<_> = (0..CELLS).map(|k| spread.column(k) * size / spread[(k, k)].sqrt()).collect();
    let event = |(step, start): (usize, &DVector<f64>)| {
        let values: Vec<_> = start.iter().enumerate().map(|(k, value)| format!("T{k} = {value:e}")).collect();
        format!("{{ step = {step}, set = {{ {} }} }}", values.join(", "))
    };
    // A start is set at every other sample, so that the one between shows where it led.
    let events: Vec<_> = (0..).step_by(2).zip(&starts).map(event).collect();
    let mut plant =
        Plant::new(&problem(text, &["simulation.steps=100", &format!("simulation.events=[{}]", events.join(", "))]));
    let level = |start: &DVector<f64>| {
        let next = DVector::from_column_slice(plant.step((-&gain * start).as_slice()).ok()?);
        plant.step((-&gain * &next).as_slice()).ok()?;
        Some(next.dot(&(&shape * &next)) / (size * size))
    };
    starts.iter().map(level).try_fold(0.0, |most, level| Some(level?.max(most))).unwrap_or(f64::INFINITY)
}

#[test]
fn the_region_of_a_reacting_rod_is_invariant_and_not_far_too_small() {
    for (is_algebraic, terminal) in [(false, "terminal.constraint=hard"), (true, "terminal.region=ellipsoid")] {
        let text = rod(REACTING, is_algebraic);
        let design = &design(&problem(&text, &[terminal])).unwrap().realizations[0];
        assert!(growth(&text, design, 1.0) < 1.0 && growth(&text, design, 4.0) > 1.0, "{terminal}");
    }
}

#[test]
fn a_fault_in_one_cell_of_many_is_found() {
    // Only near its extreme in the region does this cell heat itself.
    let hand_made = "terminal={ region = 'ellipsoid', level = 1 }";
    let healthy = design(&problem(&rod(LINEAR, false), &[hand_made])).unwrap();
    let reach = matrix(&healthy.realizations[0].shape).try_inverse().unwrap()[(37, 37)].sqrt();
    let hot_spot = format!("dynamics.T37=q37 - q38 - 0.2*T37 + 3000*max(T37 - {}, 0)^2/(1 + 100*T37^2)", 0.5 * reach);
    let faulty = design(&problem(&rod(LINEAR, false), &[hand_made, &hot_spot])).unwrap();
    let [before, after] = [&healthy, &faulty].map(|design| &design.conditions[3]);
    assert_eq!((before.holds, after.holds), (Some(true), Some(false)), "{}", after.detail);
    assert!(after.detail.contains("at T37 = "), "{}", after.detail);
}

#[test]
fn cut_plans_control_a_rod_as_whole_ones_do() {
    for is_algebraic in [false, true] {
        let text = rod("0.2*T# + T#^3 - 0.2*T#^2", is_algebraic);
        let [whole, cut] =
            [&[][..], &[AUTOMATIC]].map(|more| simulate(&text, &[&["simulation.steps=12"], more].concat()));
        assert_eq!(cut.failed_steps(), 0);
        assert_near(cut.cost / whole.cost, 1.0, 0.005);
        assert!(cut.mean_horizon() < 6.0, "{}", cut.mean_horizon());
    }
}

/// With a sensor in every fourth cell. `keys` are those of each state's estimate.
fn measured(method: &str, keys: &str) -> Problem {
    let mut text = rod(LINEAR, true) + &format!("estimator.method = '{method}'\nestimator.horizon = {WINDOW}\n");
    text.extend((0..CELLS).step_by(4).map(|k| format!("measurements.T{k}.noise = 0.05\n")));
    text.extend(
        (0..CELLS).map(|k| format!("estimator.states.T{k} = {{ initial_error = 0.2, process_noise = 0.03{keys} }}\n")),
    );
    problem(&text, &["horizon.max=2"])
}

const WINDOW: usize = 3;

fn sensors() -> DMatrix<f64> {
    DMatrix::from_fn(CELLS / 4, CELLS, |i, j| f64::from(j == 4 * i))
}

#[test]
fn both_estimators_of_a_linear_rod_equal_the_kalman_filter() {
    let ((a, b), c, identity) = (linear_sample(), sensors(), |size| DMatrix::<f64>::identity(size, size));
    for method in ["ekf", "mhe"] {
        let problem = measured(method, "");
        let (mut feedback, mut plant) = (OutputFeedback::new(&problem).unwrap(), Plant::new(&problem));
        let (mut x, mut p) = (DVector::from_vec(problem.initial_state()), identity(CELLS) * 0.04);
        for _ in 0..7 {
            let gain =
                &p * c.transpose() * (&c * &p * c.transpose() + identity(c.nrows()) * 0.0025).try_inverse().unwrap();
            x += &gain * (DVector::from_column_slice(plant.measurement()) - &c * &x);
            p -= gain * &c * &p;
            let (step, estimate) = feedback.step(plant.measurement()).unwrap();
            let estimate = estimate.unwrap();
            assert!((DVector::from_vec(estimate.values) - &x).amax() < 1e-9 && estimate.diagnosis.is_none());
            assert!((DVector::from_vec(estimate.deviations) - p.diagonal().map(f64::sqrt)).amax() < 1e-9);
            plant.step(&step.input).unwrap();
            (x, p) = (&a * x + &b * DVector::from_vec(step.input), &a * p * a.transpose() + identity(CELLS) * 9e-4);
        }
    }
}

#[test]
fn a_window_with_many_bounds_is_fitted_as_by_projected_descent() {
    let (problem, (a, b), c) = (measured("mhe", ", min = -0.3, max = 0.3"), linear_sample(), sensors());
    let mut feedback = OutputFeedback::new(&problem).unwrap();
    let (start, mut readings, mut pushes, mut last) =
        (DVector::from_vec(problem.initial_state()), Vec::new(), Vec::new(), Vec::new());
    for _ in 0..=WINDOW {
        readings.push(&c * &start * 1.3);
        let (step, estimate) = feedback.step(readings[readings.len() - 1].as_slice()).unwrap();
        pushes.push(&b * DVector::from_vec(step.input));
        last = estimate.unwrap().values;
    }
    let mut window = vec![start.clone(); WINDOW + 1];
    for k in (0..=WINDOW).cycle().take(6000) {
        let noise = |k: usize| (&window[k + 1] - &a * &window[k] - &pushes[k]) / 9e-4;
        let mut slope = c.tr_mul(&(&c * &window[k] - &readings[k])) / 0.0025;
        slope += if k == 0 { (&window[0] - &start) / 0.04 } else { noise(k - 1) };
        slope -= if k < WINDOW { a.tr_mul(&noise(k)) } else { DVector::zeros(CELLS) };
        window[k] = (&window[k] - slope / 1500.0).map(|value| value.clamp(-0.3, 0.3));
    }
    assert!(window.iter().flatten().filter(|value| value.abs() == 0.3).count() > 10);
    assert!((DVector::from_vec(last) - &window[WINDOW]).amax() < 1e-6);
}

#[test]
fn check_tells_where_an_explicit_method_turns_unstable_on_a_rod() {
    // The fastest mode decays at just under 12.2, and Euler's method is stable up to 2 of that in a step.
    let verdict =
        |steps| check(&problem(&rod(LINEAR, false), &[&format!("integrator={{ method = 'euler', steps = {steps} }}")]));
    assert_eq!(verdict(2).accuracy, Accuracy::Unstable);
    assert!(verdict(4).accuracy.is_acceptable());
    assert_eq!(check(&problem(&rod(LINEAR, true), &["integrator.steps=2"])).accuracy, Accuracy::Accurate);
}

#[test]
fn a_failed_plant_names_the_states_around_the_fault() {
    let problem = problem(&rod(LINEAR, false), &["dynamics.T30=q30 - q31 + log(T30 - 5)"]);
    let message = Plant::new(&problem).step(&[0.0, 0.0]).unwrap_err().to_string();
    assert!(message.contains("`T30` has no finite value at T29 = ") && !message.contains("T32"), "{message}");
}
