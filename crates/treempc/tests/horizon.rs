//! The horizon update and its safeguards.

mod common;

use common::*;
use treempc::{Controller, HorizonReason, Regularity, Status};

/// The bound on the input makes the plant take one step for each unit of distance.
const WALKER: &str = r#"
sample_time = 1
states = { x = { initial = 10.2 } }
inputs = { u = { initial = 0, min = -1, max = 1 } }
signals = { goal = { schedule = [[0, 0], [20, 2]], preview = false } }
update = { x = "x + u" }
cost = { stage = "(x - goal)^2 + 0.01*u^2" }
horizon = { max = 16, min = 2 }
terminal = { Q = [1], R = [0.01], region = "ball", radius = 0.5 }
"#;

/// The horizons of `steps` steps in closed loop.
fn walk(controller: &mut Controller, state: &mut f64, steps: usize) -> Vec<usize> {
    let mut advance = |_| {
        let step = controller.step(&[*state]).unwrap();
        assert_eq!(step.status, Status::Optimal);
        *state += step.input[0];
        step.horizon
    };
    (0..steps).map(&mut advance).collect()
}

#[test]
fn the_horizon_is_the_distance_to_the_region_plus_the_margin() {
    let (controller, state) = (&mut controller(WALKER, &[]), &mut 10.2);
    // A first-order prediction keeps the ten saturated steps, so from 9.2 it overshoots and is back at depth 11.
    assert_eq!(walk(controller, state, 13), [16, 13, 12, 11, 10, 9, 8, 7, 6, 5, 4, 3, 3]);
}

#[test]
fn an_upset_is_solved_again_at_the_longest_horizon() {
    let (controller, state) = (&mut controller(WALKER, &[]), &mut 0.0);
    assert_eq!(walk(controller, state, 3), [16, 3, 3]);
    *state = 7.2;
    assert_eq!(walk(controller, state, 2), [16, 10]);
}

#[test]
fn a_moved_setpoint_restores_the_longest_horizon() {
    let (controller, state) = (&mut controller(WALKER, &[]), &mut 0.0);
    assert_eq!(walk(controller, state, 23)[18..], [3, 3, 16, 3, 3]);
    assert_near(*state, 2.0, 1e-3);
}

#[test]
fn the_horizon_reaches_past_a_change_that_it_can_see() {
    let (controller, state) = (&mut controller(WALKER, &["signals.goal.preview=true"]), &mut 0.0);
    let horizons = walk(controller, state, 20);
    assert_eq!(horizons[1..4], [3, 3, 3]);
    assert!((4..20).all(|step| step + horizons[step] >= 20), "{horizons:?}");
}

#[test]
fn a_setpoint_with_no_design_is_reported_and_still_followed() {
    // The plant has no equilibrium once the drift is stronger than the input.
    let mut controller = controller(WALKER, &["signals.goal.schedule=[[0, 0], [1, 2]]", "update.x=x + u + goal"]);
    assert_eq!(controller.step(&[0.0]).unwrap().diagnosis, None);
    let step = controller.step(&[5.0]).unwrap();
    assert_eq!((step.status, step.horizon, step.next_horizon), (Status::Optimal, 16, Some(16)));
    assert_says(&step, &["no terminal ingredients", "equilibrium"]);
    assert_near(step.input[0], -1.0, 1e-7);
}

#[test]
fn each_step_says_why_its_horizon_is_what_it_is() {
    use HorizonReason::*;
    let reasons = |overrides: &[&str], states: &[f64]| {
        let mut controller = controller(WALKER, overrides);
        states.iter().map(|&state| controller.step(&[state]).unwrap().horizon_reason).collect::<Vec<_>>()
    };
    assert_eq!(reasons(&[], &[0.0, 0.0, 30.0, 0.0]), [First, Predicted, Upset, RegionNotReached]);
    assert_eq!(reasons(&["horizon.adaptive=false"], &[0.0, 0.0]), [Fixed; 2]);
    assert_eq!(reasons(&["states.x.max=20"], &[30.0, 0.0]), [First, AfterFailure]);
    assert_eq!(reasons(&["signals.goal.preview=true"], &[0.0; 5])[3..], [Predicted, EquilibriaMoved]);
    let blip = "signals.goal={schedule=[[0, 0], [8, 0.1], [9, 0]]}";
    assert_eq!(reasons(&[blip], &[0.0; 2]), [First, ChangeAhead]);
}

#[test]
fn on_a_linear_plant_the_lyapunov_value_falls_by_the_stage_cost() {
    // The constant in the cost must not make horizons differ.
    let mut controller = controller(WALKER, &["cost.stage=(x - goal)^2 + 0.01*u^2 + 5"]);
    let mut state = 3.3;
    for sample in 0..6 {
        let step = controller.step(&[state]).unwrap();
        let lyapunov = step.lyapunov.unwrap();
        assert_near(lyapunov.stage_cost, state * state + 0.01 * step.input[0].powi(2), 1e-9);
        assert_eq!(lyapunov.excess.map(|excess| excess.abs() < 1e-5), (sample > 0).then_some(true), "{lyapunov:?}");
        state += step.input[0];
    }
}

#[test]
fn each_fault_of_regularity_is_caught() {
    let base = ["states.x.initial=0", "terminal.constraint=none"];
    let cases: [(&[&str], _); 5] = [
        (&[], Regularity::Regular),
        (&["states.x.initial=3.3"], Regularity::Regular),
        (&["states.x.max=0"], Regularity::WeaklyActive),
        (&["states.x.max=1", "states.x.initial=2"], Regularity::DependentLimits),
        (&["inputs.idle={initial=0}", "terminal.R=[1, 1]"], Regularity::Flat),
    ];
    for (overrides, regularity) in cases {
        assert_eq!(optimum(WALKER, &[&base, overrides].concat()).regularity, Some(regularity), "{overrides:?}");
    }
}
