//! Terminal ingredients against closed forms, published figures and fresh samples.

mod common;

use common::*;
use nalgebra::{DMatrix, DVector};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use treempc::{Design, Plant, Problem, RealizationDesign};

const SCALAR: &str = r#"
sample_time = 1
states.x = { initial = 1, min = -10, max = 10 }
inputs.u = { initial = 0, min = -3, max = 3 }
uncertain.a.values = [1.2]
update.x = "a*x + 0.5*u"
cost.stage = "2*x^2 + 3*u^2"
horizon.max = 5
terminal.region = "ellipsoid"
"#;

fn design(text: &str, overrides: &[&str]) -> Design {
    treempc::design(&problem(text, overrides)).unwrap()
}

fn matrix(rows: &[Vec<f64>]) -> DMatrix<f64> {
    DMatrix::from_fn(rows.len(), rows[0].len(), |i, j| rows[i][j])
}

/// The distance from the equilibrium after one sample under the terminal law.
fn successor(
    text: &str,
    overrides: &[&str],
    law: &RealizationDesign,
    distance: &DVector<f64>,
    acting: &[f64],
) -> DVector<f64> {
    let centre = DVector::from_vec(law.state.clone());
    let (names, state) = (problem(text, overrides), &centre + distance);
    let start =
        names.state_names().into_iter().zip(&state).map(|(name, value)| format!("states.{name}.initial={value}"));
    let overrides: Vec<_> = start.chain(overrides.iter().map(|&each| each.to_owned())).collect();
    let mut plant = Plant::new(&Problem::from_toml_with(text, &overrides).unwrap());
    let input = DVector::from_vec(law.input.clone()) - matrix(&law.gain) * distance;
    DVector::from_column_slice(plant.step_with(input.as_slice(), acting).unwrap()) - centre
}

#[test]
fn a_scalar_plant_has_the_closed_form_regulator() {
    let (a, b, q, r) = (1.2f64, 0.5f64, 2.0, 3.0);
    let linear = r * (1.0 - a * a) - q * b * b;
    let cost = (-linear + (linear * linear + 4.0 * b * b * q * r).sqrt()) / (2.0 * b * b);
    let gain = a * b * cost / (r + b * b * cost);
    // Left out, the weights are those of the stage cost.
    for overrides in [&[][..], &["terminal.Q=[2]", "terminal.R=[3]"]] {
        let found = &design(SCALAR, overrides).realizations[0];
        assert_near(found.cost[0][0], cost, 1e-10);
        assert_near(found.gain[0][0], gain, 1e-10);
        assert_near(found.level.unwrap(), cost * (3.0 / gain).powi(2), 1e-6);
    }
}

#[test]
fn the_quad_tank_has_its_published_radii() {
    let published = [31.77, 19.99, 26.63, 27.04, 30.43, 23.69, 31.57, 12.12, 30.97];
    let found = design(QUAD_TANK, &["integrator.method=euler"]).realizations;
    assert_eq!(found.len(), published.len());
    found.iter().zip(published).for_each(|(each, radius)| assert_near(each.radius.unwrap(), radius, 0.01));
}

#[test]
fn a_fitted_error_bound_holds_on_fresh_samples_and_is_tight() {
    const MAP: &str = r#"
    sample_time = 1
    states = { x = { initial = 0, min = -2, max = 1 }, y = { initial = 0, min = -1, max = 3 } }
    inputs.u.initial = 0
    update = { x = "0.5*x + 0.1*y + 0.2*x*y + u", y = "0.4*y + 0.1*(exp(x) - 1 - x)" }
    cost.stage = "x^2 + y^2 + u^2"
    horizon.max = 5
    terminal.region = "ball"
    "#;
    let (factor, exponent) = design(MAP, &[]).realizations[0].error_bound.unwrap();
    let mut random = ChaCha8Rng::seed_from_u64(77);
    let shares = (0..1_000_000).map(|_| {
        let (x, y): (f64, f64) = (random.random_range(-2.0..1.0), random.random_range(-1.0..3.0));
        (0.2 * x * y).hypot(0.1 * (x.exp_m1() - x)) / (factor * x.hypot(y).powf(exponent))
    });
    let largest = shares.fold(0.0, f64::max);
    assert!((0.95..=1.0).contains(&largest), "{largest} of the bound ({factor}, {exponent})");
}

#[test]
fn a_full_tree_gets_one_ellipsoid_that_every_realization_keeps() {
    let without_gain = SPRING.replace("gain = [[1.7409, 2.0959]]", "");
    let (overrides, mut random) = (["terminal.region=ellipsoid"], ChaCha8Rng::seed_from_u64(5));
    for text in [SPRING, &without_gain] {
        let all = design(text, &overrides).realizations;
        assert!(all.iter().all(|each| each.shape == all[0].shape && each.gain == all[0].gain));
        let shape = matrix(&all[0].shape);
        for acting in all.iter().cycle().take(90) {
            let direction = DVector::from_fn(2, |_, _| random.random_range(-1.0..1.0));
            let on_edge = &direction / direction.dot(&(&shape * &direction)).sqrt();
            let next = successor(text, &overrides, &all[0], &on_edge, &acting.parameters);
            assert!(next.dot(&(&shape * &next)) < 1.0 && on_edge.norm() > 0.1);
            assert!((matrix(&all[0].gain) * on_edge)[0].abs() <= 6.0 + 1e-9);
        }
    }
}

#[test]
fn an_impossible_design_names_the_realization_and_a_remedy() {
    let cases: [(&[&str], &[&str]); 6] = [
        (&["uncertain.a.values=[0, 5]", "update.x=x + u + a"], &["realization 1 (a = 5)", "no equilibrium", "bounds"]),
        (&["uncertain.a.values=[1, 0]", "update.x=2*x + a*u"], &["realization 1 (a = 0)", "not stabilizable", "input"]),
        (
            &["uncertain.a.values=[1, -1]", "update.x=2*x + a*u", "horizon.robust=full"],
            &["common gain", "`horizon.robust`"],
        ),
        (&["terminal.gain=[-1]"], &["realization 0", "`terminal.gain`", "1.7000"]),
        (&["terminal.Q=[0]"], &["`terminal.Q`"]),
        (
            &[
                "update.x=0.5*x + u + sqrt(abs(x))",
                "inputs.u.max=0",
                "inputs.u.min=0",
                "states.x.max=0",
                "states.x.min=0",
            ],
            &["`sqrt`"],
        ),
    ];
    for (overrides, parts) in cases {
        let error = treempc::design(&problem(SCALAR, overrides)).unwrap_err().to_string();
        assert!(parts.iter().all(|part| error.contains(part)), "{error}");
    }
    let error = treempc::design(&problem(CSTR, &["terminal.region=ball"])).unwrap_err().to_string();
    assert!(["realization 0 (E_3 = 8560)", "σ", "ellipsoid"].iter().all(|part| error.contains(part)), "{error}");
}
