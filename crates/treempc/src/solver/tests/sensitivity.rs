//! Sensitivities against re-solves, and the back ends and thread counts against each other.

use super::*;
use crate::problem::SolverSettings;

const OSCILLATOR: &str = r#"
sample_time = 0.3
states = { position = { initial = 1.0 }, speed = { initial = 0.5, min = -0.55 } }
inputs = { force = { initial = 0.2, min = -1.2, max = 1.2, move_penalty = 0.1 } }
uncertain = { damping = { values = [1.0, 0.6, 1.3], probabilities = [0.5, 0.3, 0.2] } }
dynamics = { position = "speed", speed = "damping*(1 - position^2)*speed - log(1 + exp(position)) + force" }
cost = { stage = "position^2 + 0.1*speed^2 + 0.1*force^2", terminal = "3*position^2" }
horizon = { max = 8, robust = 2 }
solver = { tolerance = 1e-11 }
"#;

fn states(solver: &Solver) -> Vec<f64> {
    (0..solver.space.nodes()).flat_map(|node| solver.space.point.values(node, 0..2)).collect()
}

/// Each integrator with each method that tells it from the others.
fn variants() -> impl Iterator<Item = (Problem, Method)> {
    let with = |name: &str| Problem::from_toml_with(OSCILLATOR, &[format!("integrator.method={name}")]).unwrap();
    METHODS.map(|method| (with("rk4"), method)).into_iter().chain([0, 1].map(|k| (with("radau"), METHODS[k])))
}

#[test]
fn predictions_match_re_solves() {
    for (problem, method) in variants() {
        // Differences need tight solves. The factors lose digits as the barrier vanishes, so they need the usual one.
        let usual = Problem { solver: SolverSettings { tolerance: 1e-8, ..problem.solver }, ..problem.clone() };
        let [solver, tight] = &mut [usual, problem].map(|each| cold_solver(&each, Backend::detect(), method));
        assert_eq!(solve(solver).regularity, Regularity::Regular);
        let solution = states(solver);
        assert!(solution.iter().any(|state| (state + 0.55).abs() < 1e-7), "the state bound must be active");

        let changes = [[0.3, -0.7, 0.5], [-0.4, 0.1, 0.0], [0.0, 0.2, -0.9]];
        assert_eq!(solver.space.layout.predictions, changes.len());
        (0..).zip(changes).for_each(|(index, change)| solver.set_root_change(index, change.into_iter()));
        solver.predict();
        for (index, change) in changes.into_iter().enumerate() {
            let [after, before] = [1e-4, -1e-4].map(|step| {
                start_at(tight, &[1.0 + step * change[0], 0.5 + step * change[1]], &[0.2 + step * change[2]]);
                solve(tight);
                states(tight)
            });
            for (k, solved) in solution.iter().enumerate() {
                let (found, expected) = (solver.predicted(index, k / 2, k % 2) - solved, (after[k] - before[k]) / 2e-4);
                assert!(
                    (found - expected).abs() < 1e-5,
                    "{method:?}, change {index}, entry {k}: {found} is not {expected}"
                );
            }
        }
    }
}

#[test]
fn the_fastest_back_end_agrees_with_the_portable_one() {
    for (problem, method) in variants() {
        let [fastest, portable] = [Backend::detect(), Backend::Portable].map(|backend| {
            let solver = &mut cold_solver(&problem, backend, method);
            solve(solver);
            states(solver)
        });
        assert!(fastest.iter().zip(portable).all(|(a, b)| (a - b).abs() < 1e-9));
    }
}

#[test]
fn threads_do_not_change_a_bit() {
    let problem = Problem::from_toml_with(OSCILLATOR, &["horizon.robust=7", "integrator.method=rk4"]).unwrap();
    for method in &METHODS[..2] {
        let [alone, shared] = [1, 2].map(|threads| {
            let solver = &mut cold_solver(&problem, Backend::detect(), *method);
            solver.set_threads(threads);
            assert_eq!(solver.pool.is_some(), threads > 1);
            (solve(solver).objective, states(solver))
        });
        assert_eq!(alone, shared);
    }
}
