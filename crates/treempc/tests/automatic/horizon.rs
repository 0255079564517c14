//! The horizon that follows the error of its cut, beside the same problem without `[terminal]`.

use treempc::{HorizonReason, Plant, Status, design};

use crate::common::*;
use crate::plant;

#[test]
fn the_control_is_the_same_for_a_share_of_the_work() {
    let cases = [
        (plant!("automatic/cstr"), 0.1),
        (plant!("automatic/quad_tank"), 0.15),
        (plant!("automatic/quadrotor"), 0.2),
        (plant!("automatic/dead_time"), 0.05),
        (plant!("automatic/wood_berry"), 0.05),
        (plant!("automatic/closed_tanks"), 0.1),
        (plant!("automatic/cruise"), 0.1),
        (plant!("automatic/redundant"), 0.1),
        (plant!("automatic/satellite"), 0.4),
        (plant!("automatic/rod"), 0.05),
        (plant!("automatic/inventory"), 0.5),
        (plant!("automatic/heater"), 0.7),
        (plant!("automatic/brake"), 0.8),
        (plant!("automatic/wall"), 1.0),
        (plant!("evaporator"), 0.1),
        (plant!("cart_pole"), 0.3),
    ];
    for (text, share) in cases {
        let (plain, cut) = (simulate(text, &[]), simulate(text, &[AUTOMATIC]));
        let figures =
            format!("{}: cost {} for {}, work {}", &text[..60], cut.cost, plain.cost, work(&cut) / work(&plain));
        assert!(cut.cost <= plain.cost + 0.01 * plain.cost.abs() && work(&cut) < share * work(&plain), "{figures}");
        assert!(cut.failed_steps() == 0 && cut.max_violation() <= plain.max_violation() + 1e-6, "{figures}");
    }
}

#[test]
fn far_from_its_equilibria_a_slow_plant_is_not_left_to_the_terminal_cost() {
    let given = ["simulation={steps=30, realizations=[0]}"];
    let plain = simulate(plant!("distillation"), &given);
    for longest in ["horizon.max=6", "horizon.max=15", "horizon.max=60"] {
        let cut = simulate(plant!("distillation"), &[given[0], AUTOMATIC, longest]);
        assert!(cut.cost < 1.02 * plain.cost, "{longest}: {} for {}", cut.cost, plain.cost);
    }
}

#[test]
fn the_estimate_is_the_loss_of_the_first_move() {
    // The true loss is what a long plan costs more when its first input is held at the short plan's.
    let (text, start) =
        (plant!("automatic/pendulum"), ["uncertain.k.values=[1]", "states.p.initial=0.8", "solver.tolerance=1e-10"]);
    let short = optimum(text, &[&start[..], &[AUTOMATIC, "horizon.tolerance=1e-9"]].concat());
    let mut controller = controller(text, &[&start[..], &[AUTOMATIC, "horizon.tolerance=1e-9"]].concat());
    controller.set_horizon(Some(2)).unwrap();
    let cut = controller.step(&[0.8, 0.0]).unwrap();
    let mut plant = Plant::new(controller.problem());
    let next = plant.step(&cut.input).unwrap().to_vec();
    let mut long = crate::common::controller(text, &[&start[..], &["horizon.max=100"]].concat());
    let [best, rest] = [&[0.8, 0.0][..], &next].map(|state| long.step(state).unwrap().objective.unwrap());
    let stage = 0.8f64.powi(2) + cut.input[0].powi(2);
    let ratio = cut.cut_error.unwrap() / ((stage + rest - best) / stage);
    assert!((0.5..2.0).contains(&ratio), "{ratio}");
    assert!(short.horizon > 5 && short.cut_error.unwrap() <= 1e-9, "{short:?}");
}

#[test]
fn a_tighter_tolerance_plans_further_and_comes_nearer() {
    let long = simulate(&LANE.replace("[terminal]", ""), &["horizon.max=100", "simulation.steps=40"]);
    let [loose, tight] =
        ["horizon.tolerance=0.03", "horizon.tolerance=1e-5"].map(|it| simulate(LANE, &[it, "simulation.steps=40"]));
    assert!(tight.mean_horizon() > 2.0 * loose.mean_horizon());
    assert!((tight.cost - long.cost).abs() < 0.1 * (loose.cost - long.cost).abs());
    assert!(loose.steps.iter().all(|sample| sample.control.cut_error.unwrap() <= 0.03));
}

#[test]
fn the_horizon_starts_short_grows_at_an_upset_and_shrinks_again() {
    let upset = "simulation={steps=90, events=[{step=40, set={p=2.2, v=-1.5}}]}";
    let run = simulate(plant!("automatic/pendulum"), &[AUTOMATIC, "states.p.initial=0.3", upset]);
    let at = |step: usize| (run.steps[step].control.horizon, run.steps[step].control.horizon_reason);
    assert_eq!(
        [at(0), at(39), at(89)],
        [(1, HorizonReason::First), (1, HorizonReason::Predicted), (1, HorizonReason::Predicted)]
    );
    assert!(at(40).0 > 2 && at(40).1 == HorizonReason::Upset, "{:?}", at(40));
    let reactor = simulate(plant!("automatic/cstr"), &[AUTOMATIC]);
    assert!(reactor.steps.iter().all(|sample| (2..10).contains(&sample.control.horizon)));
    assert!(simulate(LANE, &["horizon.min=7"]).steps.iter().all(|sample| sample.control.horizon >= 7));
}

#[test]
fn a_full_tree_keeps_branching_for_as_long_as_that_matters() {
    let given = ["horizon={max=7, robust='full'}", "simulation.steps=15"];
    let (plain, cut) = (
        simulate(plant!("automatic/pendulum"), &given),
        simulate(plant!("automatic/pendulum"), &[given[0], given[1], AUTOMATIC]),
    );
    assert!(
        cut.cost < 1.01 * plain.cost && work(&cut) < 0.1 * work(&plain),
        "{} {}",
        cut.cost / plain.cost,
        work(&cut) / work(&plain)
    );
}

#[test]
fn with_no_steady_state_worth_going_to_it_runs_as_without_the_table_and_says_why_once() {
    let cases: [(&str, &[&str], &str); 8] = [
        (plant!("kite"), &[], "does better in motion"),
        (plant!("automatic/race_car"), &[], "has no equilibrium"),
        (plant!("automatic/building"), &[], "keeps changing within the horizon"),
        (plant!("automatic/unicycle"), &[], "no input moves `y`"),
        (plant!("bioreactor"), &[], "`volume`"),
        (plant!("automatic/cruise"), &["states.s.max=1e5"], "letting `s` drift"),
        (plant!("automatic/brake"), &["states.x.final_min=-1"], "`final_min`"),
        (plant!("automatic/pendulum"), &["cost.stage=u^2"], "run away at no cost"),
    ];
    for (text, given, cause) in cases {
        let given = [given, &["simulation.steps=12"]].concat();
        let (plain, tried) = (simulate(text, &given), simulate(text, &[&given[..], &[AUTOMATIC]].concat()));
        assert_eq!(inputs(&tried), inputs(&plain), "{cause}");
        assert_says(&tried.steps[0].control, &["as it does without `[terminal]`", cause]);
        for (sample, plain) in tried.steps.iter().zip(&plain.steps).skip(1) {
            assert_eq!(
                (&sample.control.diagnosis, sample.control.iterations),
                (&plain.control.diagnosis, plain.control.iterations)
            );
        }
        let error = design(&problem(text, &[&given[..], &[AUTOMATIC]].concat())).unwrap_err();
        assert!(error.condition().is_some() && error.to_string().contains(cause), "{error}");
    }
}

#[test]
fn a_terminal_cost_of_the_problem_counts_at_the_longest_horizon() {
    let given = ["cost.terminal=50*p^2", "horizon={max=4, adaptive=false}"];
    let [own, kept] =
        [&given[..], &[given[0], given[1], AUTOMATIC]].map(|given| optimum(plant!("automatic/pendulum"), given));
    assert_eq!((kept.objective, kept.ends_inside), (own.objective, Some(false)));
}

#[test]
fn a_failed_step_is_labelled_and_the_horizon_recovers() {
    let upset = "simulation={steps=60, events=[{step=20, set={T_R=160}}, {step=21, set={T_R=134}}]}";
    let run = simulate(plant!("automatic/cstr"), &[AUTOMATIC, "horizon.robust=1", upset]);
    assert_eq!((run.failed_steps(), run.steps[20].control.status), (1, Status::Infeasible));
    assert_eq!(run.steps[21].control.horizon_reason, HorizonReason::AfterFailure);
    assert!(run.steps[30..].iter().all(|sample| sample.control.horizon < 10));
}

#[test]
fn a_step_allocates_only_the_input_that_it_returns() {
    for text in [LANE, WILLIAMS_OTTO, plant!("automatic/quad_tank"), plant!("automatic/quadrotor"), plant!("kite")] {
        let mut controller = controller(text, &[AUTOMATIC]);
        let mut plant = Plant::new(controller.problem());
        for sample in 0..40 {
            let (state, mut input) = (plant.state().to_vec(), Vec::new());
            let memory = allocation_counter::measure(|| input = controller.step(&state).unwrap().input);
            assert!(memory.count_total == 1 || (sample == 0 && text == plant!("kite")), "{sample}: {}", &text[..60]);
            plant.step(&input).unwrap();
        }
    }
}

#[test]
fn a_plant_that_rests_on_a_limit_leaves_it_ahead_of_a_price() {
    let battery = r#"
sample_time = 1
states.charge = { initial = 5, min = 0, max = 10 }
inputs = { bought = { initial = 0, min = 0, max = 3 }, sold = { initial = 0, min = 0, max = 3 } }
signals.price.schedule = [[0, 1], [20, 3], [26, 1]]
update.charge = "0.999*charge + 0.95*bought - sold/0.95"
cost.stage = "price*(bought - sold) + 0.05*(bought^2 + sold^2)"
horizon.max = 24
simulation.steps = 60
"#;
    let (cut, plain) = (simulate(battery, &["terminal={}"]), simulate(battery, &[]));
    assert!(cut.cost < plain.cost + 0.005 * plain.cost.abs(), "{} against {}", cut.cost, plain.cost);
    assert!(cut.steps[59].control.horizon < 5);
}

#[test]
fn a_dead_time_past_the_longest_horizon_keeps_the_terminal_cost() {
    let mut text = "sample_time = 1\nstates.y.initial = 0\nupdate.y = '0.85*y + 0.15*d6'\ncost.stage = '(y - 1)^2'\n\
                    inputs.u = { initial = 0, max_move = 0.15, move_penalty = 0.01 }\nhorizon.max = 4\n\
                    simulation.steps = 60\n"
        .to_owned();
    for k in 0..=6 {
        let source = if k == 0 { "u".to_owned() } else { format!("d{}", k - 1) };
        text += &format!("states.d{k}.initial = 0\nupdate.d{k} = '{source}'\n");
    }
    let run = simulate(&text, &["terminal={}"]);
    assert!(run.steps.iter().all(|step| step.control.cut_error.is_some()));
    assert_near(run.steps[59].state[0], 1.0, 1e-2);
}

/// The spring that holds the limit makes the terminal cost far too steep inside it, which presses the feed to its bound.
#[test]
fn a_plant_is_not_rushed_to_the_limit_that_it_will_rest_on() {
    let reactor = r#"
sample_time = 0.3
states = { feed = { initial = 1.0, min = 0 }, product = { initial = 0.5, max = 1.0, penalty = 1 } }
inputs.flow = { initial = 0.3, min = 0, max = 2, move_penalty = 0.1 }
algebraic.rate = { initial = 0.5, residual = "rate*(0.5 + feed + 0.2*rate) - 0.9346*feed" }
dynamics = { feed = "flow - rate - 0.1*feed", product = "rate - 0.6*product" }
cost.stage = "(product - 1.1)^2"
horizon.max = 12
simulation.steps = 30
"#;
    for text in [reactor, &reactor.replace(", penalty = 1 ", " ")] {
        let (cut, plain) = (simulate(text, &["terminal={}"]), simulate(text, &[]));
        assert!(cut.cost < 1.01 * plain.cost, "{} against {}", cut.cost, plain.cost);
        assert!(cut.steps[29].control.horizon < 5);
    }
}
