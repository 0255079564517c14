//! The design while setpoints and estimates move, within a deadline, and across a snapshot.

use treempc::{ClosedLoop, HorizonReason, OutputFeedback, Plant, Snapshot, Status, design};

use crate::common::*;
use crate::plant;

const REACTOR: &str = plant!("automatic/cstr");
const RAMP: &str = "signals.c_B_set={schedule=[[0, 0.5], [0.4, 0.8]], preview=false, interpolation='linear'}";
const ESTIMATED: &str = include_str!("../../../../examples/cstr_estimated.toml");

#[test]
fn the_equilibria_follow_a_setpoint_that_moves_at_every_step() {
    let (plain, cut) =
        (simulate(REACTOR, &[RAMP, "horizon.robust=1"]), simulate(REACTOR, &[RAMP, "horizon.robust=1", AUTOMATIC]));
    assert!(
        cut.cost < 1.02 * plain.cost && work(&cut) < 0.2 * work(&plain),
        "{} {}",
        cut.cost / plain.cost,
        work(&cut) / work(&plain)
    );
    for sample in [&cut.steps[33], &cut.steps[119]] {
        let held = format!("signals.c_B_set.schedule=[[0, {}]]", sample.signals[0]);
        let fresh = design(&problem(REACTOR, &[AUTOMATIC, &held])).unwrap().realizations.remove(0);
        sample
            .target
            .iter()
            .zip([fresh.state, fresh.input].concat())
            .for_each(|(&found, fresh)| assert_near(found, fresh, 1e-6 * fresh.abs()));
    }
}

#[test]
fn a_setpoint_can_bring_a_limit_into_play_or_leave_no_design_for_a_while() {
    let text = "sample_time = 1\nstates.x = { initial = 0, max = 2 }\ninputs.u = { initial = 0, min = -1, max = 1, move_penalty = 0.1 }\n\
                signals = { goal.schedule = [[0, 1]], drift.schedule = [[0, 0]] }\nupdate.x = 'x + u + drift'\n\
                cost.stage = '(x - goal)^2'\nhorizon.max = 12\n[terminal]";
    let (mut controller, mut state) = (controller(text, &[]), 0.0);
    let mut hold = |goal: f64, drift: f64, samples: usize| {
        let mut advance = |_| {
            let step = controller.step_with(&[state], &[("goal", &[goal]), ("drift", &[drift])]).unwrap();
            state += step.input[0] + drift;
            step
        };
        let steps: Vec<_> = (0..samples).map(&mut advance).collect();
        assert!(steps.iter().all(|step| step.status == Status::Optimal));
        (state, steps[samples - 1].horizon, steps.iter().filter(|step| step.diagnosis.is_some()).count())
    };
    for (goal, rest) in [(1.0, 1.0), (3.0, 2.0), (0.5, 0.5)] {
        let (state, horizon, told) = hold(goal, 0.0, 20);
        assert_near(state, rest, 1e-6);
        assert_eq!((horizon, told), (1, 0));
    }
    assert_eq!((hold(0.5, -1.1, 20).1, hold(0.5, -1.2, 1).2), (12, 0));
    assert_eq!(hold(0.5, 0.0, 40).1, 1);
    assert_eq!(hold(0.5, -1.1, 20).2, 1);
}

#[test]
fn a_setpoint_that_makes_another_steady_state_the_best_is_followed_there() {
    let goal = [
        "signals.goal.schedule=[[0, 3.14159]]",
        "cost={stage='100*position^2 + 100*(angle - goal)^2 + 0.1*speed^2 + 0.1*turning^2 + 0.01*force^2'}",
        AUTOMATIC,
    ];
    let mut controller = controller(plant!("cart_pole"), &goal);
    let mut plant = Plant::new(controller.problem());
    for sample in 0..140 {
        let goal = if sample < 20 { std::f64::consts::PI } else { 0.0 };
        plant.step(&controller.step_with(plant.state(), &[("goal", &[goal])]).unwrap().input).unwrap();
    }
    assert_near(plant.state()[1], 0.0, 0.01);
}

#[test]
fn estimates_move_the_design_and_leave_no_offset() {
    let (hand_made, run) = (simulate(ESTIMATED, &[]), simulate(ESTIMATED, &[AUTOMATIC, "horizon.min=1"]));
    assert!(
        run.failed_steps() == 0 && run.cost < 1.02 * hand_made.cost && run.mean_horizon() < 4.0,
        "{} {}",
        run.cost / hand_made.cost,
        run.mean_horizon()
    );
}

#[test]
fn a_restored_or_reset_controller_goes_on_with_the_same_inputs() {
    let cases: [(&str, &[&str]); 6] = [
        (REACTOR, &[AUTOMATIC, RAMP]),
        (REACTOR, &["terminal={constraint='soft'}", RAMP, "horizon.robust=1"]),
        (ESTIMATED, &[AUTOMATIC]),
        (plant!("automatic/satellite"), &[AUTOMATIC]),
        (plant!("automatic/brake"), &[AUTOMATIC]),
        (plant!("kite"), &[AUTOMATIC]),
    ];
    for (text, overrides) in cases {
        let problem = problem(text, &[overrides, &["simulation.steps=45"]].concat());
        let run = ClosedLoop::new(&problem).unwrap().run();
        let [mut first, mut second] = [(); 2].map(|()| OutputFeedback::new(&problem).unwrap());
        let check = |feedback: &mut OutputFeedback, sample: usize| {
            let (step, expected) = (feedback.step(&run.steps[sample].readings).unwrap().0, &run.steps[sample].control);
            assert_eq!(
                (&step.input, step.horizon, &step.diagnosis),
                (&expected.input, expected.horizon, &expected.diagnosis),
                "{overrides:?}: {sample}"
            );
        };
        (0..21).for_each(|sample| check(&mut first, sample));
        let stored: Snapshot = serde_json::from_str(&serde_json::to_string(&first.snapshot()).unwrap()).unwrap();
        second.restore(stored).unwrap();
        (21..45).for_each(|sample| check(&mut second, sample));
        second.reset();
        (0..45).for_each(|sample| check(&mut second, sample));
    }
}

#[test]
fn a_snapshot_suits_the_same_plant_under_other_settings() {
    let run = simulate(REACTOR, &[AUTOMATIC, RAMP]);
    let snapshot = |overrides: &[&str]| {
        let mut feedback = OutputFeedback::new(&problem(REACTOR, &[overrides, &[RAMP]].concat())).unwrap();
        run.steps[..20].iter().for_each(|sample| _ = feedback.step(&sample.state).unwrap());
        feedback.snapshot()
    };
    let settings: [&[&str]; 4] = [
        &[],
        &["terminal.region=ellipsoid"],
        &[AUTOMATIC],
        &[AUTOMATIC, "inputs.F.max=inf", "cost.stage=(c_B - c_B_set)^2 + (T_R - 133)^2"],
    ];
    for (written, read) in settings.into_iter().flat_map(|written| settings.map(|read| (written, read))) {
        let mut feedback = OutputFeedback::new(&problem(REACTOR, &[read, &[RAMP]].concat())).unwrap();
        feedback.restore(snapshot(written)).unwrap();
        assert_eq!(feedback.step(&run.steps[20].state).unwrap().0.status, Status::Optimal, "{written:?} {read:?}");
    }
}

#[test]
fn a_deadline_that_has_passed_leaves_a_design_for_later() {
    for terminal in [AUTOMATIC, "terminal.region=ellipsoid"] {
        let mut controller = controller(REACTOR, &[terminal, "solver.deadline=1e-9"]);
        let step = controller.step_with(&controller.problem().initial_state(), &[("c_B_set", &[0.61])]).unwrap();
        assert_eq!(
            (step.status, step.horizon_reason, step.iterations),
            (Status::Deadline, HorizonReason::Deadline, 0),
            "{terminal}"
        );
    }
}

#[test]
fn a_deadline_that_is_far_changes_nothing() {
    for terminal in [AUTOMATIC, "terminal.region=ellipsoid"] {
        let given = [terminal, RAMP, "horizon.robust=1", "simulation.steps=12"];
        let [free, bounded] =
            [&given[..], &[&given[..], &["solver.deadline=1000"]].concat()].map(|given| simulate(REACTOR, given));
        assert_eq!(inputs(&bounded), inputs(&free));
    }
}
