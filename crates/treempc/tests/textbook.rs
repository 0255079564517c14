//! Terminal equalities, least times, obstacles and far optima, against IPOPT's numbers and closed forms.

mod common;

use common::*;
use treempc::{Controller, Fallback, Problem, Status, Step};

fn plant(name: &str, overrides: &[&str]) -> Problem {
    let path = format!("{}/../../benches/plants/{name}.toml", env!("CARGO_MANIFEST_DIR"));
    problem(&std::fs::read_to_string(path).unwrap(), overrides)
}

fn cold_step(problem: &Problem, state: &[f64]) -> Step {
    Controller::new(problem).unwrap().step(state).unwrap()
}

#[test]
fn a_lander_meets_its_terminal_equalities() {
    let problem = plant("lander", &["states.height.min=10"]);
    for ([x, height, tilt], ipopt) in
        [([11.5, 37.7, 0.2], 1987.8446), ([15.8, 46.9, 0.1], 2045.3555), ([-13.4, 45.0, -0.1], 2024.2852)]
    {
        let step = cold_step(&problem, &[x, height, tilt, 0.0, 0.0, 0.0]);
        assert_near(step.objective.unwrap() / ipopt, 1.0, 1e-7);
        assert!(step.iterations < 60, "{step:?}");
    }
}

#[test]
fn a_bead_takes_the_time_of_the_cycloid() {
    // The cycloid of radius 2 turns by π in π √(2/g), and moves 2π across and 4 down. Straight pieces take longer.
    let problem = plant("bead", &["inputs.lapse.move_penalty=1e-3"]);
    let step = cold_step(&problem, &[10.0 - 2.0 * std::f64::consts::PI, 9.0, 0.0]);
    let ratio = step.objective.unwrap() / (std::f64::consts::PI * (2.0f64 / 9.81).sqrt());
    assert!((1.0..1.001).contains(&ratio), "{ratio}");
}

#[test]
fn a_cart_without_drag_pushes_and_then_brakes() {
    let least = 2.0 * 4.0f64.sqrt();
    let problem = plant("sprint", &["dynamics.speed=duration*force", "inputs.duration.initial=4"]);
    let step = cold_step(&problem, &[6.0, 0.0]);
    assert_near(step.objective.unwrap(), least, 1e-6);
    assert_near(step.input[0], 1.0, 1e-5);
}

#[test]
fn a_robot_parks_from_rest_where_no_input_moves_it_sideways() {
    let step = cold_step(&plant("parking", &[]), &[-4.0, 2.0, 0.0, 0.0]);
    assert_eq!(step.status, Status::Optimal);
    assert!(step.objective.unwrap() < 4.25 && step.iterations < 150, "{step:?}");
}

#[test]
fn a_car_finds_its_way_past_obstacles() {
    let start = [-0.08911493803563708, -0.9208531449445188, -0.9180529521276106, 0.04958290658558728];
    let step = cold_step(&plant("car", &[]), &start);
    // IPOPT's cost and iterations.
    assert!(step.objective.unwrap() < 1638.483 && step.iterations < 55, "{step:?}");
}

#[test]
fn a_cold_start_stays_with_the_optimum_that_is_near() {
    let problem = plant("core", &[]);
    for power in [0.7, 0.8, 0.9, 1.0] {
        let (mut controller, mut state) = (Controller::new(&problem).unwrap(), problem.initial_state());
        state[..7].iter_mut().for_each(|value| *value *= power / 0.85);
        assert_eq!(controller.step(&state).unwrap().status, Status::Optimal);
        assert!(controller.plan().unwrap().nodes.iter().all(|node| (0.6..1.2).contains(&node.state[0])));
    }
}

#[test]
fn a_lander_that_runs_out_of_iterations_still_fires() {
    let start = [11.5, 37.7, 0.2, 0.0, 0.0, 0.0];
    let best = cold_step(&plant("lander", &[]), &start);
    let step = cold_step(&plant("lander", &[&format!("solver.max_iterations={}", best.iterations - 2)]), &start);
    assert_eq!(
        (step.status, step.fallback, step.objective),
        (Status::MaxIterations, Some(Fallback::BestIterate), None)
    );
    assert_near(step.input[0], best.input[0], 1e-2);
    let step = cold_step(&plant("lander", &["solver.max_iterations=1"]), &start);
    assert_eq!(step.fallback, Some(Fallback::Hold));
}
