//! Sizes against what each plant's variables really reach.

use super::Scaling;
use crate::problem::Problem;

/// `cells` states `z1…` that start at 0 with no bounds. `equation` has the names before, of and after one of them.
fn chain(table: &str, cells: usize, input: &str, equation: impl Fn(&str, &str, &str) -> String, rest: &str) -> Scaling {
    let mut text = format!("sample_time = 1\nhorizon.max = 30\ninputs.u = {{ initial = 0{input} }}\n{rest}\n");
    for k in 1..=cells {
        let before = if k == 1 { "u".to_owned() } else { format!("z{}", k - 1) };
        let formula = equation(&before, &format!("z{k}"), &format!("z{}", cells.min(k + 1)));
        text += &format!("states.z{k}.initial = 0\n{table}.z{k} = '{formula}'\n");
    }
    Scaling::new(&Problem::from_toml(&text).unwrap())
}

#[track_caller]
fn assert_all_near(sizes: &[f64], expected: f64, factor: f64) {
    assert!(sizes.iter().all(|size| (expected / factor..=expected * factor).contains(size)), "{sizes:?}");
}

const BOUNDED: &str = ", min = -2, max = 2";

#[test]
fn a_delay_line_has_the_size_of_what_it_carries() {
    let shift = |before: &str, _: &str, _: &str| before.to_owned();
    assert_all_near(&chain("update", 60, BOUNDED, shift, "cost.stage = 'z60^2'").states, 4.0, 2.0);
    // With no bounds at all, the setpoint sizes the input through the line.
    let unbounded = chain("update", 60, "", shift, "cost.stage = '(z60 - 5e4)^2'");
    assert_all_near(&[unbounded.states, unbounded.inputs].concat(), 5e4, 4.0);
}

#[test]
fn lags_in_series_have_the_size_of_their_steady_gain() {
    let lag = |before: &str, own: &str, _: &str| format!("({before} - {own})/5");
    assert_all_near(&chain("dynamics", 20, BOUNDED, lag, "cost.stage = 'z20^2'").states, 4.0, 3.0);
}

#[test]
fn the_far_end_of_a_diffusion_is_as_large_as_the_near_one() {
    for rate in [0.3, 50.0] {
        let heated = |before: &str, own: &str, after: &str| format!("{rate}*({before} - 2*{own} + {after})");
        assert_all_near(&chain("dynamics", 50, BOUNDED, heated, "cost.stage = 'z50^2'").states, 4.0, 4.0);
    }
    // An insulated rod integrates its heat, and settles nowhere.
    let insulated = |before: &str, own: &str, after: &str| match before {
        "u" => format!("u + {after} - {own}"),
        _ => format!("{before} - 2*{own} + {after}"),
    };
    assert_all_near(&chain("dynamics", 30, BOUNDED, insulated, "cost.stage = 'z30^2'").states, 4.0, 4.0);
}

#[test]
fn integrators_in_series_do_not_grow_with_the_horizon() {
    let integrator = |before: &str, _: &str, _: &str| before.to_owned();
    assert_all_near(&chain("dynamics", 4, BOUNDED, integrator, "cost.stage = 'z4^2'").states, 4.0, 1.01);
}

#[test]
fn a_unit_changes_only_its_own_size() {
    let shift = |before: &str, own: &str, _: &str| match own {
        "z5" => format!("1e-6*{before}"),
        "z6" => format!("1e6*{before}"),
        _ => before.to_owned(),
    };
    let mut sizes = chain("update", 12, BOUNDED, shift, "cost.stage = 'z12^2'").states;
    sizes[4] *= 1e6;
    assert_all_near(&sizes, 4.0, 1.5);
}

#[test]
fn a_residual_is_paired_with_the_variable_that_it_bears_on_most() {
    let text = r#"
        sample_time = 1
        states.x.initial = 1
        inputs.u.initial = 1
        algebraic.a = { initial = 1, residual = "a + 5*b + c - 7*x" }
        algebraic.b = { initial = 1, residual = "a + b + 5*c - 7*u" }
        algebraic.c = { initial = 1, residual = "5*a + b + c - 7" }
        dynamics.x = "a - x"
        cost.stage = "x^2"
        horizon.max = 2
    "#;
    assert_eq!(Scaling::new(&Problem::from_toml(text).unwrap()).partners, [Some(1), Some(2), Some(0)]);
}

#[test]
fn sizes_do_not_depend_on_which_variable_a_residual_is_declared_with() {
    let sizes = |shift: usize| {
        let mut text = "sample_time = 1\nstates.x.initial = 1\ninputs.u.initial = 1\nhorizon.max = 2\n".to_owned();
        for k in 0..5 {
            let residual = format!("a{} + a{} - 3*a{k} + {}*x", (k + 1) % 5, (k + 4) % 5, u8::from(k == 0));
            text += &format!("algebraic.a{} = {{ initial = 0, residual = '{residual}' }}\n", (k + shift) % 5);
        }
        let problem = Problem::from_toml(&(text + "dynamics.x = 'u - a2'\ncost.stage = 'x^2'")).unwrap();
        let mut sizes = Scaling::new(&problem).algebraics;
        sizes.rotate_right(shift);
        sizes
    };
    assert!(sizes(0).iter().zip(sizes(2)).all(|(a, b)| (a - b).abs() < 1e-12), "{:?} {:?}", sizes(0), sizes(2));
}
