//! The conditions of the theory, and what they promise in closed loop.

mod common;

use common::*;
use treempc::{ClosedLoop, Run, Summary, Verdict, campaign, compare, design, tune};

/// All conditions hold for this one.
const SOUND: &str = r#"
sample_time = 1
states.x = { initial = 1, min = -5, max = 5 }
inputs.u = { initial = 0, min = -2, max = 2 }
uncertain = { a.values = [1.1, 0.9], b.values = [0] }
update.x = "a*x + 0.05*x^2 + u + b"
cost.stage = "x^2 + u^2"
horizon = { max = 4, robust = "full" }
terminal = { Q = [2.5], R = [2.5], constraint = "hard" }
"#;

fn failing(text: &str, overrides: &[&str]) -> String {
    let conditions = design(&problem(text, overrides)).unwrap().conditions;
    conditions.iter().filter(|condition| condition.holds == Some(false)).map(|condition| condition.id).collect()
}

#[test]
fn each_condition_holds_on_one_model_and_is_caught_on_another() {
    assert_eq!(failing(SOUND, &[]), "");
    let robust = "horizon.robust=1";
    let cases: [(&[&str], &str); 8] = [
        (&["states.x.min=0", robust], "AC"),
        (&["cost.stage=u^2 + 1e-3*(x - x)", robust], "A"),
        (&["terminal.level=60", robust], "C"),
        (&["constraints.room={expr='x^2 + u^2', max=0.5}", "terminal.level=3", robust], "C"),
        (&["constraints.room={expr='x^2 + u^2', max=0.5}"], ""),
        (&["terminal.Q=[0.5]"], "D"),
        (&["cost.terminal=0.1*x^2"], "D"),
        (
            &[
                "uncertain.b.values=[0, 3]",
                "cost.stage=(x - b)^2",
                "update.x=0.5*(x + b) + u",
                "terminal.level=1",
                robust,
            ],
            "E",
        ),
    ];
    for (overrides, expected) in cases {
        assert_eq!(failing(SOUND, overrides), expected, "{overrides:?}");
    }
    assert_eq!(design(&problem(SOUND, &["terminal.gain=[0.05]"])).unwrap_err().condition(), Some('B'));
}

#[test]
fn the_verdict_follows_the_tree_and_the_terminal_constraint() {
    let cases = [
        ("name=sound", Verdict::RecursivelyFeasible),
        ("horizon.robust=1", Verdict::StableWhileFeasible),
        ("terminal.constraint=soft", Verdict::StableWhileFeasible),
        ("terminal.constraint=none", Verdict::NoGuarantee),
        ("terminal.Q=[0.5]", Verdict::NoGuarantee),
    ];
    for (change, verdict) in cases {
        assert_eq!(design(&problem(SOUND, &[change])).unwrap().verdict, verdict, "{change}");
    }
}

#[test]
fn the_faults_of_the_published_designs_are_named() {
    let detail = |text, index: usize| design(&problem(text, &[])).unwrap().conditions.remove(index);
    let (ball, tanks) = (detail(SPRING, 2), detail(QUAD_TANK, 0));
    assert!(ball.holds == Some(false) && ball.detail.contains("is not invariant") && ball.detail.contains("x1 = "));
    assert!(tanks.holds == Some(false) && tanks.detail.contains("lies on the bound"), "{tanks:?}");
}

#[test]
fn the_fully_branched_spring_never_becomes_infeasible() {
    let settings = [
        "terminal={Q=[60, 40], R=[2], constraint='hard'}",
        "horizon.max=5",
        "simulation={steps=12, starts={x1=[-2.5, 2.5], x2=[-3, 3]}}",
    ];
    let spring = problem(SPRING, &settings);
    assert_eq!(design(&spring).unwrap().verdict, Verdict::RecursivelyFeasible);
    let runs = campaign(&spring, &(0..1400).collect::<Vec<_>>(), 2, |_| true).unwrap();
    let feasible: Vec<_> = runs.into_iter().filter(|run| !run.infeasible_start).collect();
    let summary = Summary::of(&feasible);
    assert!(summary.runs >= 1000, "{summary:?}");
    assert_eq!((summary.failed_steps, summary.violating_runs), (0, 0), "{summary:?}");
}

#[test]
fn standard_mpc_leaves_the_temperature_band_and_multi_stage_mpc_keeps_it() {
    let batch = problem(POLYMERIZATION, &["simulation.realizations=[8]", "simulation.steps=40"]);
    let found = compare(&batch, 1, || true).unwrap();
    assert_near(found.nominal.steps.iter().map(|sample| sample.state[3]).fold(f64::MAX, f64::min), 359.97, 0.1);
    assert!(found.fixed.steps.iter().all(|sample| (361.15 - 1e-4..365.15 + 1e-4).contains(&sample.state[3])));
}

#[test]
fn adapting_costs_under_three_percent() {
    for text in [CSTR, QUAD_TANK] {
        let found = compare(&problem(text, &["horizon.robust=1"]), 1, || true).unwrap();
        assert!(found.adaptive.cost < 1.03 * found.fixed.cost, "{} {}", found.adaptive.cost, found.fixed.cost);
        assert!(found.adaptive.mean_horizon() < 0.6 * found.fixed.mean_horizon());
        assert!(found.nominal.steps.iter().zip(&found.adaptive.steps).all(|(a, b)| a.realization == b.realization));
    }
}

const NOISY: [&str; 3] = [
    "simulation={steps=15, starts={x=[-1, 1]}, plant={parameters={a=[0.8, 1.2]}, process_noise={x=0.05}}}",
    "simulation.plant.measurement_noise.x=0.02",
    "terminal.constraint=soft",
];

#[test]
fn a_run_depends_on_its_index_alone() {
    let noisy = problem(SOUND, &NOISY);
    let costs = |runs: Vec<Run>| runs.iter().map(|run| (run.index, run.cost)).collect::<Vec<_>>();
    let whole = costs(campaign(&noisy, &(0..20).collect::<Vec<_>>(), 2, |_| true).unwrap());
    assert_eq!(costs(campaign(&noisy, &[17, 3], 1, |_| true).unwrap()), [whole[3], whole[17]]);
    assert_eq!(ClosedLoop::new(&noisy.with(&["simulation.run=11"]).unwrap()).unwrap().run().cost, whole[11].1);
    assert!(whole.windows(2).all(|pair| pair[0].1 != pair[1].1));
}

#[test]
fn the_summary_has_wilson_intervals_and_quantiles() {
    let mut runs = campaign(&problem(SOUND, &NOISY), &(0..100).collect::<Vec<_>>(), 1, |_| true).unwrap();
    for run in &mut runs {
        (run.cost, run.max_violation) = (run.index as f64, f64::from(run.index % 10 == 4));
    }
    let summary = Summary::of(&runs);
    assert_eq!((summary.violating_runs, summary.worst_run, summary.cost.median), (10, Some(94), 49.5));
    assert_near(summary.violation_rate.low, 0.0552, 1e-4);
    assert_near(summary.violation_rate.high, 0.1744, 1e-4);
}

#[test]
fn the_plant_can_differ_from_the_model() {
    let plant = "simulation={steps=4000, plant={parameters={a=0.5, b=[0, 0.2]}, process_noise={x=0.1}}}";
    let run = ClosedLoop::new(&problem(SOUND, &[plant, "horizon.max=1"])).unwrap().run();
    let surprises: Vec<_> = (run.steps.windows(2))
        .map(|pair| (&pair[0], pair[0].state[0], pair[1].state[0]))
        .map(|(sample, x, next)| next - (0.5 * x + 0.05 * x * x + sample.control.input[0] + sample.parameters[1]))
        .collect();
    assert_near((surprises.iter().map(|noise| noise * noise).sum::<f64>() / 4000.0).sqrt(), 0.1, 0.005);
    assert_near(run.steps.iter().map(|sample| sample.parameters[1]).sum::<f64>() / 4000.0, 0.1, 0.005);

    let decay = "sample_time = 1\nstates.x.initial = 1\ninputs.u.initial = 0\nconstants.k = 1\ndynamics.x = 'u - k*x'\n\
                 cost.stage = 'u^2'\nhorizon.max = 1\nintegrator.method = 'euler'";
    let finer = problem(decay, &["simulation.plant={constants={k=2}, integrator={method='rk4', steps=50}}"]);
    assert_near(treempc::Plant::new(&finer).step(&[0.0]).unwrap()[0], (-2.0f64).exp(), 1e-7);
}

#[test]
fn tuning_shortens_the_horizon_and_keeps_the_cost_and_the_conditions() {
    let given = [
        "horizon={max=14, min=6, robust=1}",
        "terminal={Q=[300], R=[2.5]}",
        "inputs.u.min=-0.6",
        "simulation.steps=12",
    ];
    let given = [&given[..], &["states.x.initial=2"]].concat();
    let found = tune(&problem(SOUND, &given), 0.03, 2, |_| ()).unwrap();
    assert!(found.confirmed && found.settings.min < 6 && found.after.mean_horizon < 0.7 * found.before.mean_horizon);
    assert!(found.after.cost <= 1.03 * found.fixed.cost, "{found:?}");
    let weights = [format!("terminal.Q={:?}", found.settings.q), format!("terminal.R={:?}", found.settings.r)];
    assert_eq!(failing(SOUND, &[&given[..], &[&weights[0], &weights[1]]].concat()), "");
}

#[test]
fn a_margin_that_cuts_off_a_coming_limit_is_not_called_safe() {
    // The terminal region is declared far too large, so only the tail of the horizon brakes the cart in time.
    const CART: &str = r#"
    sample_time = 1
    states = { x = { initial = -12, max = 0.5, penalty = 100 }, v = { initial = 3 } }
    inputs.u = { initial = 0, min = -0.5, max = 0.5 }
    update = { x = "x + v", v = "v + u" }
    cost.stage = "x^2 + 0.1*u^2"
    horizon = { max = 12, min = 1 }
    terminal.level = 1e6
    simulation.steps = 20
    "#;
    let found = tune(&problem(CART, &[]), 0.03, 2, |_| ()).unwrap();
    assert!(found.before.max_violation > 1.0 && found.settings.min > 1, "{found:?}");
    assert!(found.confirmed && found.after.max_violation <= 1.03 * found.fixed.max_violation, "{found:?}");
}
