//! Optima that are known in closed form, or that must not move when the problem is only restated.

mod common;

use common::*;
use treempc::Status;

const INTEGRATOR: &str = r#"
sample_time = 1
states = { x = { initial = 0 } }
inputs = { u = { initial = 0 } }
update = { x = "x + u" }
cost = { stage = "(x - 3)^2 + u^2" }
horizon = { max = 4 }
"#;

#[test]
fn a_linear_plant_gets_the_lqr_law_at_any_horizon() {
    // For x⁺ = 2x + u with the cost x² + u², the Riccati equation is p² − 4p − 1 = 0.
    let cost_to_go = 2.0 + 5f64.sqrt();
    for horizon in ["horizon.max=1", "horizon.max=9"] {
        let plant = ["update.x=2*x + u", "cost.stage=x^2 + u^2", "states.x.initial=1.5", "horizon.adaptive=false"];
        let step =
            optimum(INTEGRATOR, &[&plant[..], &["terminal={Q=[1], R=[1], constraint='none'}", horizon]].concat());
        assert_near(step.input[0], -1.5 * 2.0 * cost_to_go / (1.0 + cost_to_go), 1e-9);
        assert_near(step.objective.unwrap(), cost_to_go * 1.5 * 1.5, 1e-9);
        assert_eq!(step.iterations, 1);
    }
}

#[test]
fn the_terminal_cost_weighs_every_scenario_in_any_order() {
    for order in ["0, 1, 2", "0, 2, 1", "1, 0, 2", "1, 2, 0", "2, 0, 1", "2, 1, 0"] {
        let values = format!("uncertain.d.values=[{order}]");
        let step = optimum(
            INTEGRATOR,
            &[&values, "update.x=x + u + d", "cost={stage='0', terminal='x^2'}", "horizon={max=1, robust=1}"],
        );
        assert_near(step.input[0], -1.0, 1e-9);
        assert_near(step.objective.unwrap(), 2.0 / 3.0, 1e-9);
    }
}

#[test]
fn a_state_bound_holds_at_the_last_depth() {
    let mut controller = controller(INTEGRATOR, &["states.x.max=1", "cost={stage='-x', terminal='-x'}"]);
    assert_eq!(controller.step(&[0.0]).unwrap().status, Status::Optimal);
    let plan = controller.plan().unwrap();
    assert_eq!(plan.nodes.len(), 5);
    assert!(plan.nodes[1..].iter().all(|node| (1.0 - 1e-7..=1.0).contains(&node.state[0])), "{plan:?}");
}

#[test]
fn identical_realizations_act_as_one_under_a_soft_constraint() {
    let soft = ["update.x=x + u + d", "constraints.low={expr='x', max=1, penalty=1.5}", "horizon={max=2, robust=2}"];
    for values in ["uncertain.d.values=[0.5]", "uncertain.d.values=[0.5, 0.5, 0.5]"] {
        // The second input ends at −0.75, so the first minimizes u² + (u − 3.5)² + 2 · 1.5 u.
        let step = optimum(INTEGRATOR, &[&soft[..], &[values, "cost.stage=(x - 4)^2 + u^2"]].concat());
        assert_near(step.input[0], 1.0, 1e-6);
    }
}

#[test]
fn the_unit_of_an_input_does_not_move_the_optimum() {
    let reference = optimum(CSTR, &["terminal.level=0.15"]);
    for per_kilojoule in [1e3, 1e-3] {
        let cooling = format!(
            "inputs.Q_J={{initial={:e}, min={:e}, max=0, move_penalty={:e}}}",
            -4495.7 * per_kilojoule,
            -8500.0 * per_kilojoule,
            1e-7 / per_kilojoule / per_kilojoule
        );
        let jacket = format!("dynamics.T_J=(Q_J/{per_kilojoule:e} + k_W*A_R*(T_R - T_J)) / (m_J*c_pJ)");
        let weights = format!("terminal.R=[1e-3, {:e}]", 1e-4 / per_kilojoule / per_kilojoule);
        let step = optimum(CSTR, &["terminal.level=0.15", &cooling, &jacket, &weights]);
        assert_near(step.objective.unwrap(), reference.objective.unwrap(), 1e-9);
        assert_near(step.input[0], reference.input[0], 1e-5);
        assert_near(step.input[1] / per_kilojoule, reference.input[1], 1e-3);
        assert_eq!(step.iterations, reference.iterations);
    }
}

#[test]
fn the_unit_of_the_cost_and_bounds_far_away_do_not_move_the_optimum() {
    let reference = optimum(INTEGRATOR, &["inputs.u.max=1.5"]).input[0];
    assert_near(reference, 1.5, 1e-8);
    for factor in ["1e-9", "1e9"] {
        for far in ["1e3", "1e6", "1e12"] {
            let (cost, bounds) = (
                format!("cost.stage={factor}*((x - 3)^2 + u^2)"),
                format!("states.x={{initial=0, min=-{far}, max={far}}}"),
            );
            assert_near(
                optimum(INTEGRATOR, &["inputs.u.max=1.5", &format!("inputs.u.min=-{far}"), &cost, &bounds]).input[0],
                1.5,
                1e-6,
            );
        }
    }
}

#[test]
fn a_fixed_input_stays_put() {
    let step = optimum(INTEGRATOR, &["inputs.v={initial=0, min=2, max=2}", "update.x=x + u + v", "horizon.max=2"]);
    assert_eq!(step.input[1], 2.0);
    assert_near(step.input[0], 0.5, 1e-9);
}

#[test]
fn equalities_hold_even_when_siblings_repeat_them() {
    let two_inputs =
        ["inputs.v.initial=0", "update.x=x + u + d", "uncertain.d.values=[0, 0.1, -0.1]", "cost.stage=u + v"];
    let step =
        optimum(INTEGRATOR, &[&two_inputs[..], &["constraints.circle={expr='u^2 + v^2', min=2, max=2}"]].concat());
    assert_near(step.input[0], -1.0, 1e-7);
    assert_near(step.input[1], -1.0, 1e-7);
    assert_near(optimum(INTEGRATOR, &["states.x={initial=0, min=0.7, max=0.7}"]).input[0], 0.7, 1e-8);
}

#[test]
fn a_move_limit_holds_from_the_previous_input_on() {
    let mut controller = controller(INTEGRATOR, &["inputs.u.max_move=0.25"]);
    assert_near(controller.step(&[0.0]).unwrap().input[0], 0.25, 1e-8);
    assert_near(controller.step(&[0.25]).unwrap().input[0], 0.5, 1e-8);
}

#[test]
fn a_state_that_rests_on_its_bound_is_no_obstacle() {
    let resting = ["states.y={initial=0, min=0}", "update.y=0.5*y"];
    assert_near(optimum(INTEGRATOR, &resting).input[0], optimum(INTEGRATOR, &[]).input[0], 1e-7);
}

#[test]
fn algebraic_variables_give_the_optimum_of_their_closed_form() {
    let continuous = INTEGRATOR.replace("update", "dynamics");
    for (text, equation) in [(INTEGRATOR, "update.x"), (&continuous[..], "dynamics.x")] {
        let bounded = ["inputs.u={initial=0, min=-1, max=4}"];
        let plain = optimum(
            text,
            &[bounded[0], &format!("{equation}=u + log(2 + x^2)"), "cost.stage=(log(2 + x^2) - 2)^2 + u^2"],
        );
        let algebraic = "algebraic.z={initial=3, residual='exp(z) - 2 - x^2'}";
        let implicit =
            optimum(text, &[bounded[0], algebraic, &format!("{equation}=u + z"), "cost.stage=(z - 2)^2 + u^2"]);
        assert_near(implicit.input[0], plain.input[0], 1e-7);
    }
}

#[test]
fn bounds_hold_on_algebraic_variables_and_on_request_inside_a_sample() {
    let continuous = INTEGRATOR.replace("update", "dynamics");
    let step = optimum(&continuous, &["dynamics.x=z", "algebraic.z={initial=0, residual='z - 2*u', max=0.5}"]);
    assert_near(step.input[0], 0.25, 1e-7);

    // From speed 1 under a constant force, the position t + u t²/2 peaks inside the sample.
    let thrown =
        ["states.v.initial=1", "dynamics={x='v', v='u'}", "states.x.max=0.2", "cost.stage=u^2", "horizon.max=1"];
    let force = |bound_points: bool| {
        let integrator = format!("integrator={{method='radau', degree=2, bound_points={bound_points}}}");
        optimum(&continuous, &[&thrown[..], &[&integrator]].concat()).input[0]
    };
    assert_near(force(false), -1.6, 1e-7);
    assert_near(force(true), -2.4, 1e-7);
}

#[test]
fn a_previewed_setpoint_is_approached_before_it_changes() {
    let first_input = |preview: bool| {
        let signal = format!("signals.goal={{schedule=[[0, 0], [1, 3]], preview={preview}}}");
        optimum(INTEGRATOR, &[&signal, "cost.stage=(x - goal)^2 + u^2", "horizon.max=2"]).input[0]
    };
    assert_near(first_input(true), 1.5, 1e-9);
    assert_near(first_input(false), 0.0, 1e-9);
}

#[test]
fn a_very_unlikely_scenario_may_decide_the_input() {
    const RARE: &str = r#"
    sample_time = 1
    states.x = { initial = 0, max = 1 }
    inputs.u.initial = 0
    uncertain.d = { values = [0.1, 0.7], probabilities = [1, 1e-9] }
    update.x = "0.9*x + 0.3*x^2 + u + d"
    cost = { stage = "(x - 3)^2", terminal = "(x - 3)^2" }
    horizon.max = 4
    "#;
    assert_near(optimum(RARE, &[]).input[0], 0.3, 1e-6);
}

#[test]
fn a_start_on_a_symmetric_maximum_is_left() {
    let hill = r#"
        sample_time = 1
        states.x.initial = 0
        inputs.u = { initial = 0, min = -2, max = 2 }
        update.x = "x + u"
        cost = { stage = "0", terminal = "(x^2 - 1)^2" }
        horizon.max = 1
    "#;
    let step = optimum(hill, &[]);
    assert_near(step.input[0].abs(), 1.0, 1e-6);
}

#[test]
fn an_algebraic_guess_with_no_slope_is_replaced() {
    let root = r#"
        sample_time = 1
        states.x.initial = 3
        inputs.u.initial = 0
        algebraic.z = { initial = 0, min = 0, residual = "z^2 - x - 1" }
        dynamics.x = "u - z"
        cost.stage = "(x - 3)^2"
        horizon.max = 3
    "#;
    assert_near(optimum(root, &[]).input[0], 2.0, 1e-5);
}
