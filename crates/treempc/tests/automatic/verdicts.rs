//! Each condition on plants that are built to break it, and each verdict in closed loop.

use nalgebra::{DMatrix, DVector};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use treempc::{Controller, Plant, Problem, Status, Summary, Verdict, campaign, design};

use crate::common::*;
use crate::plant;

const SOUND: &str = r#"
sample_time = 1
states = { x = { initial = 1, min = -5, max = 5 }, y.initial = 0 }
inputs.u = { initial = 0, min = -2, max = 2 }
uncertain = { a.values = [1.1, 0.9], b.values = [0] }
update = { x = "a*x + 0.05*x^2 + u + b", y = "0.5*y + x" }
cost.stage = "y^2 + u^2"
horizon.max = 6
[terminal]
"#;

/// The conditions that fail, and what is said of them.
fn failing(overrides: &[&str]) -> (String, String) {
    match design(&problem(SOUND, overrides)) {
        Err(error) => (error.condition().into_iter().collect(), error.to_string()),
        Ok(found) => {
            let failed = || found.conditions.iter().filter(|condition| condition.holds == Some(false));
            assert_eq!(found.verdict == Verdict::NoGuarantee, failed().count() > 0);
            (failed().map(|condition| condition.id).collect(), failed().map(|condition| &*condition.detail).collect())
        }
    }
}

#[test]
fn each_condition_is_caught_and_the_message_names_the_cause() {
    let cases: [(&[&str], &str, &str); 18] = [
        (&[], "", ""),
        (&["inputs.u={initial=0, min=0.1, max=2}", "uncertain.a.values=[0.5, 0.6]"], "", ""),
        (&["update.x=x + 3 + u"], "A", "no equilibrium"),
        (&["cost.stage=u^2"], "A", "run away at no cost"),
        (&["update.y=y + x", "cost.stage=x^2 + u^2"], "A", "does not see `y`"),
        (
            &["update.y=y + x", "cost.stage=x^2 + u^2", "states.y.max=9", "uncertain.a.values=[1]"],
            "A",
            "does not see a motion of `y`",
        ),
        (&["update.x=u", "cost.stage=u^2 + 3*x*u + x^2 + 0*y"], "A", "better in motion"),
        (&["update.y=1.05*y"], "B", "`y` does not die out"),
        (&["update.y=y + x*u", "cost.stage=x^2 + y^2 + u^2"], "B", "no input moves `y`"),
        (&["uncertain.a.values=[1, -1]", "update.x=1.2*x + a*u"], "B", "grow by"),
        (
            &["uncertain.a.values=[1, -1]", "update={x='0.5*x + (1 + a)*y + 1e-3*u', y='0.5*y + (1 - a)*x'}"],
            "B",
            "change at random",
        ),
        (&["states.x.min=0"], "C", "the min 0 of `x`"),
        (&["constraints.room={expr='x + y', min=0.5, penalty=100}"], "C", "the constraint `room`"),
        (&["update.x=a*x + 3*abs(x) + u"], "C", "Smooth the model"),
        (&["horizon.blocks=[1, 2]"], "C", "`horizon.blocks`"),
        (&["cost.terminal=0.1*y^2", "horizon.adaptive=false"], "D", "`cost.terminal`"),
        (
            &["uncertain={a.values=[2], b.values=[0, 3]}", "update.x=a*x + u - b", "cost.stage=(x - b)^2 + u^2"],
            "E",
            "`x`",
        ),
        (
            &[
                "uncertain.b.values=[0, 0.5]",
                "inputs.u={initial=0, min=-0.6, max=0.3}",
                "horizon.robust=full",
                "terminal.constraint=hard",
            ],
            "E",
            "ellipsoid",
        ),
    ];
    for (overrides, expected, cause) in cases {
        let (failed, text) = failing(overrides);
        assert!(
            failed.starts_with(expected) && failed.is_empty() == expected.is_empty(),
            "{overrides:?}: {failed}: {text}"
        );
        assert!(text.contains(cause) && !text.contains("eᵀ"), "{overrides:?}: {text}");
    }
}

#[test]
fn the_verdict_follows_the_tree_and_the_terminal_constraint() {
    let cases: [(&[&str], _); 5] = [
        (&[], Verdict::StableWhileFeasible),
        (&["horizon.robust=full"], Verdict::StableWhileFeasible),
        (&["horizon.robust=full", "terminal.constraint=soft"], Verdict::StableWhileFeasible),
        (&["terminal.constraint=hard"], Verdict::StableWhileFeasible),
        (&["horizon.robust=full", "terminal.constraint=hard"], Verdict::RecursivelyFeasible),
    ];
    for (overrides, verdict) in cases {
        assert_eq!(design(&problem(SOUND, overrides)).unwrap().verdict, verdict, "{overrides:?}");
    }
}

#[test]
fn an_imposed_ellipsoid_serves_an_equilibrium_on_a_limit_with_no_guarantee() {
    let given = ["terminal={constraint='soft'}", "horizon.robust=1", "simulation.steps=20"];
    assert_eq!(design(&problem(plant!("automatic/quad_tank"), &given)).unwrap().verdict, Verdict::NoGuarantee);
    assert_eq!(simulate(plant!("automatic/quad_tank"), &given).failed_steps(), 0);
}

fn matrix(rows: &[Vec<f64>]) -> DMatrix<f64> {
    DMatrix::from_fn(rows.len(), rows[0].len(), |i, j| rows[i][j])
}

fn plant_at(problem: &Problem, state: &[f64]) -> Plant {
    let start =
        problem.state_names().into_iter().zip(state).map(|(name, value)| format!("states.{name}.initial={value}"));
    Plant::new(&problem.with(&start.collect::<Vec<_>>()).unwrap())
}

#[test]
fn conditions_c_and_d_hold_on_fresh_samples_of_the_ellipsoid() {
    let (problem, mut random) = (problem(plant!("automatic/pendulum"), &[AUTOMATIC]), ChaCha8Rng::seed_from_u64(9));
    for each in design(&problem).unwrap().realizations.iter().cycle().take(150) {
        let form = |rows: &[Vec<f64>], e: &DVector<f64>| e.dot(&(matrix(rows) * e));
        let direction = DVector::from_fn(2, |_, _| random.random_range(-1.0..1.0));
        let state = &direction / form(&each.shape, &direction).sqrt();
        let input = -(matrix(&each.gain) * &state)[0];
        let next = DVector::from_column_slice(
            plant_at(&problem, state.as_slice()).step_with(&[input], &each.parameters).unwrap(),
        );
        assert!(input.abs() <= 2.0 && form(&each.shape, &next) < 1.0 && state.norm() > 0.05);
        assert!(form(&each.cost, &next) - form(&each.cost, &state) <= -(state.norm_squared() + input * input) + 1e-8);
    }
}

#[test]
fn a_loop_whose_first_plan_ends_inside_converges_as_promised() {
    // With the neighbourhood that is promised, in each state, and how far the starts are from the equilibrium.
    let cases: [(&str, &[f64], &[f64]); 5] = [
        (plant!("automatic/pendulum"), &[1e-4; 2], &[1.5, 1.5]),
        (plant!("chen_allgower"), &[1e-3; 2], &[0.6, 0.6]),
        (LANE, &[1e-3; 5], &[0.9, 0.1, 3.0, 0.5, 0.2]),
        (plant!("automatic/cstr"), &[0.1, 0.03, 1.0, 3.0], &[0.3, 0.2, 4.0, 4.0]),
        (WILLIAMS_OTTO, &[0.01; 6], &[0.03, 0.1, 0.01, 0.1, 0.05, 0.05]),
    ];
    let mut random = ChaCha8Rng::seed_from_u64(4);
    for (text, neighbourhood, reach) in cases {
        let steady = text.replace("[[0.0, 0.5], [0.3, 0.7]]", "[[0, 0.5]]");
        let problem = problem(&steady, &[AUTOMATIC, "horizon.robust=1"]);
        let (found, mut controller, mut promised) = (design(&problem).unwrap(), Controller::new(&problem).unwrap(), 0);
        assert_eq!(found.verdict, Verdict::StableWhileFeasible, "{}", found.reason);
        for (run, lasting) in found.realizations.iter().cycle().take(18).enumerate() {
            let start: Vec<_> =
                lasting.state.iter().zip(reach).map(|(at, by)| at + by * random.random_range(-1.0..1.0)).collect();
            let mut plant = plant_at(&problem, &start);
            controller.reset();
            for sample in 0..250 {
                let step = controller.step(plant.state()).unwrap();
                if sample == 0 && step.ends_inside != Some(true) {
                    break;
                }
                assert_eq!((step.status, step.ends_inside), (Status::Optimal, Some(true)), "{start:?}, step {sample}");
                // Every second run switches at random before its realization lasts.
                let acting =
                    if run % 2 == 1 && sample < 100 { &found.realizations[random.random_range(0..3)] } else { lasting };
                plant.step_with(&step.input, &acting.parameters).unwrap();
            }
            if controller.sample() > 1 {
                promised += 1;
                (0..start.len()).for_each(|k| assert_near(plant.state()[k], lasting.state[k], neighbourhood[k]));
            }
        }
        assert!(promised >= 12, "{promised}");
    }
}

#[test]
fn a_recursively_feasible_loop_never_becomes_infeasible() {
    let hard = "terminal={constraint='hard'}";
    let cases: [(&str, &[&str]); 2] = [
        (SPRING, &[hard, "horizon.max=5", "simulation={steps=12, starts={x1=[-2.5, 2.5], x2=[-3, 3]}}"]),
        (
            SOUND,
            &[
                hard,
                "horizon={max=5, robust='full'}",
                "uncertain.b.values=[0, 0.02]",
                "inputs.u={initial=0, min=-2, max=2, move_penalty=0.5, max_move=1}",
                "simulation={steps=15, starts={x=[-3, 3], y=[-3, 3]}}",
            ],
        ),
    ];
    for (text, settings) in cases {
        let problem = problem(text, settings);
        let found = design(&problem).unwrap();
        assert_eq!(found.verdict, Verdict::RecursivelyFeasible, "{:?}", found.conditions);
        let runs = campaign(&problem, &(0..150).collect::<Vec<_>>(), 2, |_| true).unwrap();
        let summary = Summary::of(&runs.into_iter().filter(|run| !run.infeasible_start).collect::<Vec<_>>());
        assert!(summary.runs >= 60, "{summary:?}");
        assert_eq!((summary.failed_steps, summary.violating_runs), (0, 0), "{summary:?}");
    }
}
