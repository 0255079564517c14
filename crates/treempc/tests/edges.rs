//! The simulated plant on the edge of a formula's domain, against closed forms.

mod common;

use common::*;
use treempc::Plant;

const TANK: &str = r#"
sample_time = 1
states.h = { initial = 0, min = 0, max = 1 }
inputs.u = { initial = 0, min = 0, max = 1 }
dynamics.h = "u - 0.3*sqrt(h)"
cost.stage = "(h - 0.5)^2"
horizon.max = 5
"#;
const METHODS: [&str; 4] = [
    "integrator={method='radau'}",
    "integrator={method='radau', degree=2, steps=4}",
    "integrator={method='rk4', steps=4}",
    "integrator={method='euler', steps=200}",
];
const ROOTS: [&str; 4] = [
    "dynamics.h=u - 0.3*sqrt(h)",
    "dynamics.h=u - 0.3*h^0.5",
    "dynamics.h=u - 0.3*sqrt(max(h, 0))",
    "dynamics.h=u - 0.3*if_else(h > 0, sqrt(h), 0)",
];
const BY_ALGEBRAICS: [&[&str]; 2] = [
    &["dynamics.h=u - q", "algebraic.q={initial=0, residual='q - 0.3*sqrt(h)'}"],
    &["dynamics.h=u - 0.1*sqrt(p)", "algebraic.p={initial=0, residual='p - 9*h'}"],
];

/// How long the tank takes from empty to this level.
fn filling_time(inflow: f64, level: f64) -> f64 {
    let share = 0.3 * level.sqrt() / inflow;
    -2.0 * inflow / 0.09 * (share + (1.0 - share).ln())
}

#[test]
fn a_tank_drains_rests_empty_and_fills_again() {
    let plain = ROOTS.into_iter().flat_map(|root| METHODS.map(|method| vec![root, method]));
    for changes in plain.chain(BY_ALGEBRAICS.map(Vec::from)) {
        let mut plant = Plant::new(&problem(TANK, &[&changes[..], &["states.h.initial=0.25"]].concat()));
        for time in 1..=7 {
            let level = plant.step(&[0.0]).unwrap_or_else(|error| panic!("{changes:?}: {error}"))[0];
            let exact = (0.5 - 0.15 * f64::from(time)).max(0.0).powi(2);
            let tolerance = if exact == 0.0 { 1e-8 } else { 5e-4 };
            assert!((level - exact).abs() < tolerance, "{changes:?}: {level} at {time}");
        }
        for trickle in [1e-12, 1e-8, 1e-5] {
            assert_near(plant.step(&[trickle]).unwrap()[0], 0.0, 1e-7);
        }
        plant.step(&[0.0]).unwrap();
        assert_near(filling_time(0.2, plant.step(&[0.2]).unwrap()[0]), 1.0, 0.01);
    }
}

#[test]
fn a_tank_that_is_all_but_empty_does_not_stick() {
    for start in ["0", "1e-300", "1e-30", "1e-20", "1e-12"] {
        let mut plant = Plant::new(&problem(TANK, &[&format!("states.h.initial={start}")]));
        assert_near(filling_time(0.2, plant.step(&[0.2]).unwrap()[0]), 1.0, 1e-6);
    }
}

#[test]
fn two_empty_tanks_in_series_fill_in_closed_loop() {
    let changes = [
        "states.g={initial=0, min=0, max=1}",
        "inputs.u.max_move=0.1",
        "dynamics={h='0.08*u - 0.04*sqrt(h)', g='0.04*sqrt(h) - 0.04*sqrt(g)'}",
        "cost.stage=(g - 0.5)^2",
        "horizon.max=30",
    ];
    let run = simulate(TANK, &changes);
    assert_eq!((run.failed_steps(), &run.error), (0, &None));
    // By SciPy's `solve_ivp`.
    assert_near(run.steps[1].state[0], 5.873e-3, 1e-6);
    assert_near(run.steps[1].state[1], 1.270e-3, 1e-6);
    assert_near(run.final_state[1], 0.5, 1e-3);
}

#[test]
fn other_edges_are_reached_and_held() {
    // The formula, the start, and the edge.
    let cases = [("sqrt(1 - h)", 0.5, 1.0), ("acos(h)", 0.5, 1.0), ("-h^0.3", 0.5, 0.0), ("-sqrt(h - 0.1)", 0.5, 0.1)];
    for ((rate, start, edge), method) in cases.into_iter().flat_map(|case| METHODS.map(|method| (case, method))) {
        let changes = [&format!("dynamics.h=u + {rate}"), &format!("states.h.initial={start}"), method];
        let mut plant = Plant::new(&problem(TANK, &changes));
        for _ in 0..4 {
            plant.step(&[0.0]).unwrap_or_else(|error| panic!("{changes:?}: {error}"));
        }
        assert_near(plant.state()[0], edge, 1e-8);
    }
}

#[test]
fn joined_tanks_level_out_and_lose_nothing() {
    for method in METHODS {
        let joined = ["states.g.initial=0.6", "dynamics={h='u + 0.3*sqrt(g - h)', g='-0.3*sqrt(g - h)'}", method];
        let mut plant = Plant::new(&problem(TANK, &joined));
        for _ in 0..6 {
            plant.step(&[0.0]).unwrap();
        }
        plant.state().iter().for_each(|&level| assert_near(level, 0.3, 1e-8));
    }
}

#[test]
fn noise_does_not_take_a_tank_below_empty() {
    let mut plant = Plant::new(&problem(TANK, &["simulation.plant.process_noise.h=0.01"]));
    let levels: Vec<_> = (0..20).map(|_| plant.step(&[0.0]).unwrap()[0]).collect();
    assert!(levels.iter().all(|&level| level >= 0.0) && levels.contains(&0.0) && levels.iter().any(|&it| it > 1e-3));
}

#[test]
fn a_model_that_truly_leaves_its_domain_or_diverges_is_an_error() {
    for method in METHODS {
        let mut plant = Plant::new(&problem(TANK, &["states.h.initial=0.01", method]));
        assert!(plant.step(&[-0.1]).unwrap_err().to_string().contains("`h`"), "{method}");
        assert_eq!(plant.state(), [0.01]);
    }
    assert!(Plant::new(&problem(TANK, &["dynamics.h=u + 10*(1 + h^2)"])).step(&[0.0]).is_err());
}

#[test]
fn an_algebraic_variable_does_not_stick_at_its_guess_on_an_edge() {
    let changes =
        ["dynamics.h=u + z", "algebraic.z={initial=0, residual='sqrt(z) - 0.5'}", "measurements.z.noise=1e-9"];
    let mut plant = Plant::new(&problem(TANK, &changes));
    assert_near(plant.measurement()[0], 0.25, 1e-7);
    assert_near(plant.step(&[0.0]).unwrap()[0], 0.25, 1e-7);
}
