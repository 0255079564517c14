//! The integrators against closed forms, and their derivatives against finite differences.

use super::*;
use crate::expr::{Sym, Tracer};
use crate::kernel::Backend;
use crate::problem::Problem;

const PENDULUM: &str = r#"
sample_time = 0.3
states = { angle = { initial = 0.4 }, rate = { initial = -0.2 } }
inputs = { torque = { initial = 0.5 } }
dynamics = { angle = "rate*exp(0.1*torque)", rate = "-sin(angle) - 0.3*rate^3 + torque*cos(angle)" }
cost = { stage = "angle^2" }
horizon = { max = 1 }
"#;

/// `z = x²` for `u = 0`, so `x(t) = 1 / (1/x(0) + t)`.
const DECAY: &str = r#"
sample_time = 0.5
states = { x = { initial = 1.0 } }
inputs = { u = { initial = 0.0 } }
algebraic = { z = { initial = 2.0, residual = "z^3 + z - x^6 - x^2 - u*z" } }
dynamics = { x = "u - z" }
cost = { stage = "z^2" }
horizon = { max = 1 }
"#;

fn models() -> Vec<Problem> {
    let discrete = |text: &str| Problem::from_toml(&text.replace("dynamics", "update")).unwrap();
    let with =
        |text, integrator: &str| Problem::from_toml_with(text, &[format!("integrator={{{integrator}}}")]).unwrap();
    vec![
        discrete(PENDULUM),
        discrete(DECAY),
        with(PENDULUM, "method='euler', steps=3"),
        with(PENDULUM, "method='rk4', steps=2"),
        with(PENDULUM, "method='radau', degree=1"),
        with(PENDULUM, "method='radau', degree=3, steps=2"),
        with(DECAY, "method='radau', degree=2, steps=2"),
    ]
}

fn central_difference(function: impl FnMut(&[f64]) -> Vec<f64>, at: &[f64], k: usize) -> Vec<f64> {
    let moved = [1e-6, -1e-6]
        .map(|step| at.iter().enumerate().map(|(i, &x)| if i == k { x + step } else { x }).collect::<Vec<_>>());
    let [after, before] = moved.each_ref().map(Vec::as_slice).map(function);
    after.iter().zip(before).map(|(after, before)| (after - before) / 2e-6).collect()
}

fn assert_close(found: impl IntoIterator<Item = f64>, expected: Vec<f64>, problem: &Problem) {
    for (found, expected) in found.into_iter().zip(expected) {
        assert!((found - expected).abs() < 1e-7, "{:?}: {found} is not {expected}", problem.integrator);
    }
}

#[test]
fn edge_derivatives_match_finite_differences() {
    for problem in models() {
        let (layout, tracer) = (EdgeLayout::new(&problem, true), &Tracer::default());
        let (rows, columns) = (layout.unknowns.len(), problem.states.len() + 1 + layout.unknowns.len());
        let multipliers: Vec<_> = (0..rows).map(|row| tracer.constant((row as f64 + 1.0).sin())).collect();
        let parameters = Parameters { tracer, uncertain: Vec::new(), signals: Vec::new(), constants: Vec::new() };
        let (formulas, variables) = (Formulas::new(&problem), tracer.variables(0, 0..columns));
        let [edge, apart] = [Stages::MultipliedOut, Stages::Apart]
            .map(|stages| layout.trace(&formulas, &parameters, &variables, Some(&multipliers), stages));
        let evaluate = |what: &[Sym<'_>], at: &[f64]| {
            tracer.graph().evaluate(&Sym::ids(what), |variable| at[variable.index as usize])
        };
        let at: Vec<_> = (0..columns).map(|k| 0.5 + 0.3 * (k as f64).cos()).collect();
        let (jacobian, hessian) = (edge.jacobian.dense(0..rows, 0..columns), edge.hessian.dense_symmetric(columns));
        for k in 0..columns {
            let slope = central_difference(|at| evaluate(&edge.residual, at), &at, k);
            assert_close(evaluate(jacobian.transposed().row(k), &at), slope, &problem);
            let curvature = central_difference(|at| evaluate(&edge.gradient, at), &at, k);
            assert_close(evaluate(hessian.row(k), &at), curvature, &problem);
        }
        assert_close(
            evaluate(&edge.gradient, &at),
            evaluate(&jacobian.transposed().times_vector(&multipliers), &at),
            &problem,
        );
        assert_close(evaluate(&apart.gradient, &at), evaluate(&edge.gradient, &at), &problem);
    }
}

fn next_state(stepper: &mut Stepper, problem: &Problem, start: &[f64]) -> Vec<f64> {
    let ((state, input), mut next) = (start.split_at(problem.states.len()), problem.initial_state());
    stepper.step_one(state, &mut vec![2.0; problem.algebraics.len()], input, &mut next);
    next
}

#[test]
fn linearization_matches_finite_differences() {
    for (problem, is_sparse) in models().into_iter().flat_map(|problem| [(problem.clone(), false), (problem, true)]) {
        let (mut stepper, state) =
            (Stepper::with_factors(&problem, Backend::detect(), is_sparse), problem.initial_state());
        let (by_state, by_input) = stepper.linearize(&state, &vec![2.0; problem.algebraics.len()], &[0.5]);
        let start = [&state[..], &[0.5]].concat();
        for (k, column) in by_state.column_iter().chain(by_input.column_iter()).enumerate() {
            let expected = central_difference(|at| next_state(&mut stepper, &problem, at), &start, k);
            assert_close(column.iter().copied(), expected, &problem);
        }
    }
}

fn error_after_a_sample(text: &str, integrator: String, exact: f64) -> f64 {
    let problem = Problem::from_toml_with(text, &[format!("integrator={{{integrator}}}")]).unwrap();
    let [dense, sparse] = next_by_both_factors(&problem);
    assert!((dense - sparse).abs() < 1e-14, "{dense} is not {sparse}");
    (dense - exact).abs()
}

fn next_by_both_factors(problem: &Problem) -> [f64; 2] {
    let stepper = |is_sparse| Stepper::with_factors(problem, Backend::detect(), is_sparse);
    [false, true].map(|is_sparse| next_state(&mut stepper(is_sparse), problem, &[1.0, 0.0])[0])
}

fn growth(rate: &str) -> String {
    let without_algebraics = DECAY.lines().filter(|line| !line.starts_with("algebraic")).collect::<Vec<_>>().join("\n");
    without_algebraics.replace("u - z", &format!("u + {rate}")).replace("z^2", "x^2")
}

#[test]
fn each_method_has_its_order() {
    let radau = (1..=5).map(|degree| (format!("method='radau', degree={degree}"), 2 * degree - 1));
    for (method, order) in [("method='euler'".to_owned(), 1), ("method='rk4'".to_owned(), 4)].into_iter().chain(radau) {
        // The higher the order, the faster the plant must be for its error to stand above rounding.
        let rate = -0.5 * f64::from(order);
        let error = |steps| {
            error_after_a_sample(&growth(&format!("{rate}*x")), format!("{method}, steps={steps}"), (0.5 * rate).exp())
        };
        let measured = (error(4) / error(8)).log2();
        assert!((measured - f64::from(order)).abs() < 0.2, "{method} has order {measured}");
    }
}

#[test]
fn radau_solves_an_algebraic_loop_and_a_stiff_plant() {
    assert!(error_after_a_sample(DECAY, "method='radau', degree=5, steps=2".to_owned(), 1.0 / 1.5) < 1e-12);
    assert!(error_after_a_sample(&growth("1e9*(8 - x^3)"), "method='radau', degree=3".to_owned(), 2.0) < 1e-8);
}

#[test]
fn a_step_with_no_solution_is_nan() {
    let problem = Problem::from_toml(&DECAY.replace("z^3 + z - x^6 - x^2 - u*z", "z^2 + x^2 + 1")).unwrap();
    assert!(next_by_both_factors(&problem).iter().all(|next| next.is_nan()));
}
