//! The horizon update and its safeguards.

mod common;

use common::*;
use treempc::{Controller, Status};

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
