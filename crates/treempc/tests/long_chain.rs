//! The solver on a chain of 30 masses, against IPOPT's numbers.

mod common;

use common::*;
use treempc::{Plant, Status};

const MASSES: usize = 30;

/// The benchmark's `chain_60`.
fn chain() -> String {
    let place = |k: usize| if (1..=MASSES).contains(&k) { format!("p{}", k - 1) } else { "0".to_owned() };
    let mut text =
        "sample_time = 0.25\nuncertain.k.values = [1.0, 0.7, 1.4]\nhorizon = { max = 20, robust = 1 }\n".to_owned();
    let mut costs = Vec::new();
    for k in 0..=MASSES {
        text += &format!("expressions.s{k} = 'k*({1} - {0}) + 0.4*({1} - {0})^3'\n", place(k), place(k + 1));
    }
    for k in 0..MASSES {
        let (start, is_pushed) = ((-1f64).powi(k as i32) * (0.6 - 0.01 * k as f64), k % 7 == 0 && k < 28);
        text += &format!("states.p{k} = {{ initial = {start}, min = -1.5, max = 1.5 }}\nstates.v{k}.initial = 0\n");
        let force = if is_pushed { format!("f{k}") } else { "0".to_owned() };
        text += &format!("dynamics.p{k} = 'v{k}'\ndynamics.v{k} = 's{} - s{k} - 0.1*v{k} + {force}'\n", k + 1);
        if is_pushed {
            text += &format!("inputs.f{k} = {{ initial = 0, min = -0.8, max = 0.8 }}\n");
        }
        costs.push(format!("p{k}^2 + 0.2*v{k}^2 + 0.1*{force}^2"));
    }
    text + &format!("cost.stage = '{}'\n", costs.join(" + "))
}

#[test]
fn the_optimum_is_ipopts() {
    let cases = [
        ("rk4", 0, 90.365_105_51),
        ("rk4", 1, 91.310_348_52),
        ("radau", 0, 90.603_597_27),
        ("radau", 1, 91.630_256_40),
    ];
    for (method, robust, expected) in cases {
        let step = optimum(&chain(), &[&format!("integrator.method={method}"), &format!("horizon.robust={robust}")]);
        assert_near(step.objective.unwrap(), expected, 1e-6);
        assert!(step.iterations <= 12, "{step:?}");
    }
}

#[test]
fn many_explicit_stages_reach_the_optimum_of_fine_collocation() {
    let with = |integrator| optimum(&chain(), &[integrator, "horizon={max=5, robust=0}"]).objective.unwrap();
    assert_near(with("integrator={method='rk4', steps=24}"), with("integrator={method='radau', degree=5}"), 1e-6);
}

/// A node that needed pivots of its own would allocate them.
#[test]
fn a_step_allocates_only_the_input_that_it_returns() {
    let radau = (1..=5).map(|degree| format!("integrator={{method='radau', degree={degree}}}"));
    for integrator in radau.chain(["integrator.method=rk4".to_owned()]) {
        let mut controller = controller(&chain(), &[&integrator, "horizon.max=4"]);
        let mut plant = Plant::new(controller.problem());
        for _ in 0..3 {
            let (state, mut step) = (plant.state().to_vec(), None);
            let memory = allocation_counter::measure(|| step = controller.step(&state).ok());
            let step = step.unwrap();
            assert_eq!((step.status, memory.count_total), (Status::Optimal, 1), "{integrator}");
            plant.step(&step.input).unwrap();
        }
    }
}
