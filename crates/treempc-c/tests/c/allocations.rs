//! Counts what the steps allocate.
#![allow(unsafe_code, reason = "the tests call the interface as C does")]

use std::ffi::CString;
use std::mem::MaybeUninit;

use treempc::{OutputFeedback, Plant, Problem};
use treempc_c::*;

const SAMPLES: usize = 12;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Way {
    Step,
    Observe,
    PrepareAndFeedback,
}

/// The allocations of each sample of a closed loop. With `signal`, that is set to its first value before each.
fn counts(problem: &Problem, way: Way, signal: bool) -> Vec<u64> {
    let (text, mut controller) = (CString::new(problem.to_toml()).unwrap(), std::ptr::null_mut());
    let (mut plant, mut input, mut step) = (Plant::new(problem), problem.initial_input(), MaybeUninit::uninit());
    let signal = signal.then(|| (CString::new(problem.signal_names()[0]).unwrap(), problem.initial_signals()[0]));
    let ok = |error| assert_eq!(error, Error::TreempcOk);
    // SAFETY: All pointers and lengths are those of living vectors, and a call that succeeds writes `step`.
    unsafe {
        ok(treempc_create(text.as_ptr(), &mut controller));
        let sample = |_| {
            let given = if way == Way::Observe { plant.measurement().to_vec() } else { plant.state().to_vec() };
            let memory = allocation_counter::measure(|| {
                signal.iter().for_each(|(name, value)| ok(treempc_set_signal(controller, name.as_ptr(), value, 1)));
                if way == Way::PrepareAndFeedback {
                    ok(treempc_prepare(controller, step.as_mut_ptr()));
                }
                let call = [treempc_step, treempc_observe, treempc_feedback][way as usize];
                ok(call(controller, given.as_ptr(), given.len(), input.as_mut_ptr(), input.len(), step.as_mut_ptr()));
                ok(treempc_set_applied_input(controller, input.as_ptr(), input.len()));
            });
            assert_eq!(step.assume_init().status, Status::TreempcOptimal, "{}", problem.name());
            plant.step(&input).unwrap();
            memory.count_total
        };
        let counts = (0..SAMPLES).map(sample).collect();
        treempc_free(controller);
        counts
    }
}

fn example(name: &str) -> Problem {
    Problem::from_file(format!("{}/../../examples/{name}.toml", crate::CRATE)).unwrap()
}

#[test]
fn an_optimal_step_allocates_nothing() {
    let examples = crate::examples().into_iter().map(|file| Problem::from_file(file).unwrap());
    for problem in examples.filter(|problem| !problem.selects_critical()) {
        assert_eq!(counts(&problem, Way::Step, false), [0; SAMPLES], "{}", problem.name());
    }
}

#[test]
fn nor_do_dead_times_decisions_or_a_prepared_step() {
    let text = r#"
        sample_time = 1
        states.x.initial = 1
        inputs.u = { initial = 0, min = -1, max = 1, move_penalty = 0.1 }
        decisions.peak = { initial = 1, min = 0, max = 5 }
        constraints.below = { expr = "u - peak", max = 0 }
        dynamics.x = "delay(u, 2.5) - 0.2*x"
        cost.stage = "x^2 + (peak - 0.5)^2"
        horizon.max = 8
    "#;
    for problem in [Problem::from_toml(text).unwrap(), example("lane")] {
        for way in [Way::Step, Way::Observe, Way::PrepareAndFeedback] {
            assert_eq!(counts(&problem, way, false), [0; SAMPLES], "{} {way:?}", problem.name());
        }
    }
}

#[test]
fn a_signal_allocates_only_when_it_is_first_set() {
    assert_eq!(counts(&example("wood_berry"), Way::Step, true)[..3], [1, 0, 0]);
}

#[test]
fn nor_do_the_estimators() {
    // The leak's estimate lies on a bound, and the model's domain has an edge.
    let tanks = r#"
        sample_time = 0.5
        states = { upper.initial = 0.6, lower.initial = 0.5 }
        inputs.inflow = { initial = 0.2, min = 0, max = 1, move_penalty = 0.1 }
        constants.leak = 0.004
        uncertain.valve.values = [0.3, 0.25, 0.35]
        algebraic.flow = { initial = 0.3, residual = "flow + flow^3 - 0.8*upper" }
        dynamics = { upper = "inflow - flow", lower = "flow - valve*sqrt(lower) - leak" }
        cost.stage = "(lower - 0.8)^2"
        horizon.max = 5
        measurements = { flow.noise = 0.02, lower.noise = 0.02 }
        estimator.parameters = { valve = {}, leak = { initial_error = 0.05, min = 0.0035, max = 0.0045 } }
    "#;
    let laboratory = "measurements.sample={ expr = 'upper^2', noise = 0.01, delay = 1.5, every = 2 }";
    let kinds: [&[&str]; 5] = [
        &[],
        &[laboratory],
        &[laboratory, "estimator.method=mhe", "estimator.horizon=4"],
        &["dynamics.upper=delay(inflow, 0.8) - flow"],
        &["terminal={}", "estimator.parameters={}"],
    ];
    for settings in kinds {
        let problem = Problem::from_toml_with(tanks, settings).unwrap();
        assert_eq!(counts(&problem, Way::Observe, false), [0; SAMPLES], "{settings:?}");
    }
    assert_eq!(counts(&example("wood_berry"), Way::Observe, false), [0; SAMPLES]);
}

#[test]
fn nor_does_a_step_after_a_reset_or_a_skipped_sample() {
    let problem = example("wood_berry");
    let (mut feedback, readings) = (OutputFeedback::new(&problem).unwrap(), problem.initial_readings());
    for _ in 0..2 {
        let memory = allocation_counter::measure(|| {
            feedback.step_in_place(&readings).unwrap();
            feedback.skip();
            feedback.step_in_place(&readings).unwrap();
        });
        assert_eq!(memory.count_total, 0);
        feedback.reset();
    }
}

#[test]
fn nor_does_a_search_on_a_tree_with_coupled_inputs() {
    let text = r#"
        sample_time = 1
        states.T = { initial = 1, min = 0, max = 3 }
        inputs.small = { initial = 0, min = 0, max = 1, integer = true, min_dwell = 2 }
        inputs.large = { initial = 0, min = 0, max = 1, integer = true }
        uncertain.loss.values = [0.2, 0.15, 0.25]
        signals.goal.schedule = [[0, 1.7], [8, 2.2]]
        constraints.one = { expr = "small + large", max = 1 }
        update.T = "T - loss*T + 0.3*small + 0.7*large"
        cost.stage = "(T - goal)^2"
        horizon = { max = 6, robust = 1, integer = 3 }
    "#;
    assert_eq!(counts(&Problem::from_toml(text).unwrap(), Way::Step, false), [0; SAMPLES]);
}

#[test]
fn nor_does_a_scheduled_setpoint_that_moves_the_terminal_design() {
    let text = r#"
        sample_time = 1
        states.T = { initial = 1, min = 0, max = 3 }
        inputs.u = { initial = 0, min = 0, max = 1 }
        uncertain.loss.values = [0.2, 0.15, 0.25]
        signals.goal.schedule = [[0, 1.7], [8, 2.2], [14, 1.0]]
        update.T = "T - loss*T^1.5 + u"
        cost.stage = "(T - goal)^2"
        horizon = { max = 6, robust = 1, adaptive = true }
    "#;
    for terminal in ["terminal={}", "terminal={ Q = [1], R = [1] }"] {
        let problem = Problem::from_toml_with(text, &[terminal]).unwrap();
        assert_eq!(counts(&problem, Way::Step, false), [0; SAMPLES], "{terminal}");
    }
}

#[test]
fn critical_scenarios_allocate_only_when_their_tree_changes() {
    let hard = [1, 2, 3].map(|k| format!("states.h_{k}={{ initial = 1.2, min = 0.2, max = 2.0 }}"));
    let sensors = "measurements={ h_1.noise = 0.01, h_2.noise = 0.01, h_3.noise = 0.01 }";
    let kinds: [&[&str]; 4] = [
        &[],
        &hard.each_ref().map(String::as_str),
        &["terminal={}", "horizon.adaptive=true", "signals.storm.schedule=[[0, 0.4]]"],
        &[sensors, "estimator.parameters={ rain_1 = {}, rain_2 = {}, rain_3 = {} }"],
    ];
    for settings in kinds {
        let problem = Problem::from_toml_with(&example("basins").to_toml(), settings).unwrap();
        let (mut feedback, mut plant) = (OutputFeedback::new(&problem).unwrap(), Plant::new(&problem));
        let (mut last_tree, mut counts) = (Vec::new(), Vec::new());
        for _ in 0..2 * SAMPLES {
            let (mut stepped, mut borrowed) = (None, Some(&mut feedback));
            let memory = allocation_counter::measure(|| {
                stepped = borrowed.take().map(|feedback| feedback.step_in_place(plant.measurement()).unwrap().0);
            });
            let step = stepped.unwrap();
            let branches = &step.selection.as_ref().unwrap().realizations;
            let tree: Vec<_> = branches.iter().map(|branch| (branch.index, branch.weight)).collect();
            let is_guarded = branches.iter().any(|branch| !branch.guards.is_empty());
            counts.extend((tree == last_tree && is_guarded && step.diagnosis.is_none()).then_some(memory.count_total));
            last_tree = tree;
            plant.step(&step.input).unwrap();
        }
        assert!(counts.len() >= SAMPLES && counts.iter().all(|&count| count == 0), "{settings:?}: {counts:?}");
    }
}

/// The manual has these figures, and `--nocapture` prints them.
#[test]
fn designs_and_new_trees_allocate_no_more_than_the_manual_says() {
    for (name, most) in [("cstr_estimated", 10_000), ("basins", 2_000)] {
        let counts = counts(&example(name), Way::Observe, false);
        println!("{name}: {counts:?}");
        assert!(counts.iter().all(|&count| count < most), "{name}: {counts:?}");
    }
}
