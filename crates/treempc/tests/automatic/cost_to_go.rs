//! The terminal cost against closed forms, and against a horizon so long that its end does not matter.

use treempc::design;

use crate::common::*;
use crate::plant;

const ONE_STEP: [&str; 2] = [AUTOMATIC, "horizon={max=1, adaptive=false, tolerance=1e-12}"];

#[test]
fn a_linear_plant_has_the_closed_form_regulator() {
    let text = "sample_time = 1\nstates.x = { initial = 1, min = -10, max = 10 }\ninputs.u = { initial = 0, min = -3, max = 3 }\n\
                update.x = '1.2*x + 0.5*u'\ncost.stage = '2*x^2 + 3*u^2'\nhorizon.max = 5\n[terminal]";
    let (a, b, q, r) = (1.2f64, 0.5f64, 2.0, 3.0);
    let linear = r * (1.0 - a * a) - q * b * b;
    let cost = (-linear + (linear * linear + 4.0 * b * b * q * r).sqrt()) / (2.0 * b * b);
    let gain = a * b * cost / (r + b * b * cost);
    let found = &design(&problem(text, &[])).unwrap().realizations[0];
    assert_near(found.cost[0][0], cost, 1e-10);
    assert_near(found.gain[0][0], gain, 1e-10);
    assert_near(found.shape[0][0], (gain / 3.0).powi(2), 1e-10);
    let step = optimum(text, &[]);
    assert_eq!((step.horizon, step.ends_inside), (1, Some(true)));
    assert_near(step.objective.unwrap(), cost, 1e-7);
}

#[test]
fn the_model_of_growth_has_its_closed_form_slope_and_curvature() {
    // With output A k^α, the cost-to-go is −α/(1 − α) log k.
    let given = [AUTOMATIC, "uncertain.productivity.values=[5]", "horizon.tolerance=1e-14"];
    let found = &design(&problem(plant!("growth"), &given)).unwrap().realizations[0];
    let (capital, factor) = ((0.34f64 * 5.0).powf(1.0 / 0.66), 0.34 / 0.66);
    assert_near(found.state[0], capital, 1e-9);
    assert_near(found.slope[0], -factor / capital, 1e-9);
    assert_near(found.cost[0][0], 0.5 * factor / capital.powi(2), 1e-7);
    assert_near(found.gain[0][0], -0.34, 1e-8);
}

/// How far the first input of one step with the terminal cost is from that of a plan of `long` samples without it,
/// and how far that is from the equilibrium's, when every state and last input is off by about `share`.
fn errors(text: &str, given: &[&str], long: usize, share: f64) -> (f64, f64) {
    let designed = problem(text, &[given, &ONE_STEP].concat());
    let at = &design(&designed).unwrap().realizations[0];
    let off = |values: &[f64]| {
        (1..).zip(values).map(|(k, at)| at + share * (at.abs() + 0.1) * f64::from(k).cos()).collect::<Vec<_>>()
    };
    let answer = |overrides: &[&str]| {
        let mut controller = controller(text, &[given, overrides, &["solver.tolerance=1e-11"]].concat());
        controller.set_applied_input(&off(&at.input)).unwrap();
        controller.step(&off(&at.state)).unwrap().input
    };
    let (short, long) = (answer(&ONE_STEP), answer(&[&format!("horizon.max={long}")]));
    let distance = |a: &[f64]| {
        a.iter().zip(&long).zip(&at.input).map(|((a, b), at)| (a - b).abs() / (at.abs() + 0.1)).fold(0.0, f64::max)
    };
    (distance(&short), distance(&at.input))
}

#[test]
fn one_step_with_the_terminal_cost_is_an_endless_plan_to_first_order() {
    let williams_otto = WILLIAMS_OTTO.replace("[terminal]", "");
    let reactor = |integrator| (&*williams_otto, vec!["uncertain.FA.values=[1.8]", integrator], 200);
    let cases = [
        reactor("integrator={method='radau', degree=3}"),
        reactor("integrator={method='radau', degree=1, steps=2}"),
        reactor("integrator={method='rk4', steps=8}"),
        reactor("integrator={method='euler', steps=20}"),
        // An input that its bound holds.
        (&williams_otto, vec!["uncertain.FA.values=[1.8]", "inputs.T.max=85"], 200),
        // Algebraic variables in an economic cost, and no bound that holds.
        (
            plant!("evaporator"),
            vec![
                "uncertain.X1.values=[5]",
                "cost.stage=10.09*F2 + 600*Q100/36.6 + 0.6*F200 + 9*(X2 - 30)^2 + (P2 - 60)^2",
            ],
            600,
        ),
        (plant!("automatic/cstr"), vec!["uncertain.E_3.values=[8560]"], 300),
        (plant!("automatic/ph"), vec!["uncertain.ca.values=[0.005]", "cost.stage=(pH - 4.9)^2"], 200),
    ];
    for (text, given, long) in cases {
        let [(near, moved), (far, _)] = [1e-4, 1e-3].map(|share| errors(text, &given, long, share));
        assert!(
            near < 0.05 * moved && (near < 0.03 * far || near < 1e-7),
            "{given:?}: {near:e} of {moved:e}, and {far:e}"
        );
    }
}

#[test]
fn on_a_limit_the_plant_rests_where_an_endless_plan_leaves_it() {
    // Each of these holds the steady state, at the end of a sample or at its start.
    let text = "sample_time = 0.5\nstates = { x.initial = 0.5, y.initial = 0.5 }\nhorizon.max = 150\nsimulation.steps = 80\n\
                integrator.degree = 1\n\
                inputs = { u = { initial = 0, move_penalty = 0.1 }, v = { initial = 0, move_penalty = 0.1 } }\n\
                algebraic.w = { initial = 1, residual = 'w - x - 0.2*y^2 - 0.5*u' }\n\
                dynamics = { x = 'u - x + 0.3*y', y = 'v - y - 0.1*x^2' }\ncost.stage = '(x - 2)^2 + (y - 1)^2 + 0.3*(u^2 + v^2)'";
    let limits = [
        "states.x.max=1",
        "algebraic.w.max=1.5",
        "constraints.c={expr='x*y', max=0.6}",
        "constraints.c={expr='x + u^2', max=1.5}",
        "constraints.c={expr='x - y', min=0.1, max=0.1}",
        "states.x={initial=0.5, max=1, penalty=0.3}",
    ];
    for limit in limits {
        let (endless, cut) = (simulate(text, &[limit]), simulate(text, &[limit, AUTOMATIC]));
        assert!(cut.mean_horizon() < 4.0 && cut.failed_steps() == 0, "{limit}: {}", cut.mean_horizon());
        cut.final_state
            .iter()
            .zip(&endless.final_state)
            .for_each(|(&found, &expected)| assert_near(found, expected, 1e-6));
        assert_near(cut.cost, endless.cost, 2e-3 * endless.cost);
    }
}

#[test]
fn the_best_steady_state_is_found_from_beside_a_worse_one() {
    let hanging = design(&problem(plant!("cart_pole"), &[AUTOMATIC])).unwrap();
    hanging.realizations.iter().for_each(|each| assert_near(each.state[1], 0.0, 1e-8));
}

#[test]
fn a_conserved_sum_keeps_the_value_that_the_plant_has() {
    let found = design(&problem(plant!("automatic/closed_tanks"), &[AUTOMATIC])).unwrap();
    found
        .realizations
        .iter()
        .for_each(|each| assert_near(each.state[0] + each.state[1] + 2.0 * each.state[2], 5.5, 1e-9));
    let run = simulate(plant!("automatic/closed_tanks"), &[AUTOMATIC]);
    let volume = |state: &[f64]| state[0] + state[1] + 2.0 * state[2];
    assert!(volume(&run.final_state) > 7.0);
    assert_near(volume(&run.steps[199].target), volume(&run.final_state), 1e-6);
}

#[test]
fn an_economic_lyapunov_value_falls_to_zero_by_the_stage_cost() {
    let run = simulate(WILLIAMS_OTTO, &["uncertain.FA.values=[1.8]", "horizon.min=12", "simulation.steps=40"]);
    for lyapunov in run.steps[1..].iter().map(|sample| sample.control.lyapunov.unwrap()) {
        assert!(lyapunov.excess.unwrap() < 1e-4, "{lyapunov:?}");
    }
    assert_near(run.steps[39].control.lyapunov.unwrap().value, 0.0, 1e-3);
}
