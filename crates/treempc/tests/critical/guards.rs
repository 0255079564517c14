//! Which realizations one step selects, and what its input is then.

use treempc::{Controller, Fallback, Problem, Status};

use crate::common::{assert_near, assert_says, controller, first_step, optimum, problem};
use crate::{BASINS, REACTOR, critical, guards, members, push, pushed, whole};

/// Gives the critical step, after checking that its input is that of the whole tree, from fewer scenarios.
#[track_caller]
fn like_whole(text: &str, overrides: &[&str], tolerance: f64) -> treempc::Step {
    let (whole, own) = (optimum(text, &whole(overrides)), optimum(text, &critical(overrides)));
    own.input.iter().zip(&whole.input).for_each(|(&own, &whole)| assert_near(own, whole, tolerance));
    assert!(2 * own.scenarios < whole.scenarios, "{} of {}", own.scenarios, whole.scenarios);
    assert!(whole.selection.is_none() && own.selection.as_ref().unwrap().unguarded.is_empty());
    own
}

#[test]
fn the_worst_corner_guards_a_hard_limit_however_many_there_are() {
    for count in [4, 8, 20, 45] {
        let mut controller = controller(&pushed(count), &[]);
        let step = controller.step(&[0.0]).unwrap();
        assert_near(step.input[0], 1.0 - (0..count).map(|k| push(k).abs()).sum::<f64>(), 1e-6);
        let ([guard], selection) = (&guards(&step, "x.max")[..], step.selection.as_ref().unwrap()) else { panic!() };
        assert_eq!(guard.parameters, (0..count).map(|k| push(k).signum()).collect::<Vec<_>>());
        let digits = (0..count).map(|k| if push(k) > 0.0 { 1 } else { 2 });
        let index = usize::try_from(digits.fold(0u128, |index, digit| 3 * index + digit)).unwrap_or(usize::MAX);
        assert_eq!(guard.index, index);
        assert!(controller.plan().unwrap().nodes.iter().any(|node| node.realization == index));
        assert_eq!(selection.is_exhaustive, count <= 8);
        assert_eq!(selection.checked, if count <= 8 { 3usize.pow(count as u32) } else { 1000 });
        assert!(step.scenarios <= 42);
    }
}

#[test]
fn the_weights_give_the_means_of_uneven_parameters() {
    let text = r#"
        sample_time = 1
        states.x.initial = 0
        inputs.u = { initial = 0, min = -30, max = 30 }
        uncertain.a = { values = [0, 1], probabilities = [3, 1] }
        uncertain.b = { values = [1, 0, 2, 3, 7], probabilities = [4, 1, 2, 2, 1] }
        uncertain.c.values = [2, -1, 3]
        uncertain.d.values = [5, 5]
        uncertain.e.values = [1e9, 2e9]
        update.x = "x + u + a + b + c + d + 1e-9*e"
        cost.stage = "x^2 + 0.1*u^2"
        horizon.max = 3
    "#;
    let step = like_whole(text, &[], 0.01);
    let mean = |k: usize| members(&step).iter().map(|each| each.weight * each.parameters[k]).sum::<f64>();
    [0.25, 2.1, 4.0 / 3.0, 5.0].into_iter().enumerate().for_each(|(k, expected)| assert_near(mean(k), expected, 0.005));
    assert_near(members(&step).iter().map(|each| each.weight).sum(), 1.0, 1e-12);
    // Only the input has limits, so there is nothing to check.
    let selection = step.selection.unwrap();
    assert_eq!((selection.checked, selection.is_exhaustive, selection.realizations[0].index), (0, true, 0));
}

#[test]
fn each_of_several_values_gets_its_own_probability() {
    for shares in [&[1.0; 4][..], &[4.0, 1.0, 2.0, 2.0, 1.0], &[1.0; 9]] {
        let values: Vec<_> = (0..shares.len()).map(|k| (k as f64).sqrt()).collect();
        let several = format!("uncertain.p_0={{ values = {values:?}, probabilities = {shares:?} }}");
        let step = optimum(&pushed(5), &[&several, "states.x.max=100"]);
        for (value, share) in values.into_iter().zip(shares) {
            let having = members(&step).iter().filter(|each| each.parameters[0] == value);
            assert_near(having.map(|each| each.weight).sum(), share / shares.iter().sum::<f64>(), 0.01);
        }
    }
}

#[test]
fn the_worst_may_lie_between_the_ends_or_need_two_parameters_at_once() {
    let hill = [
        "uncertain.p_0.values=[0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1]",
        "update.x=x + u + 0.3 - (p_0 - 0.6)^2 + 0.01*(p_1 + p_2 + p_3 + p_4 + p_5 + p_6 + p_7 + p_8 + p_9)",
    ];
    assert_near(optimum(&pushed(10), &hill).input[0], 1.0 - 0.39, 1e-6);
    let product = ["update.x=x + u + 0.2*p_0*p_1*p_2*(p_3 - 0.5) + 0.01*p_4"];
    assert_near(optimum(&pushed(5), &product).input[0], 1.0 - 0.31, 1e-6);
}

#[test]
fn a_limit_that_binds_deep_in_the_tree_moves_the_first_input() {
    // The input reaches the position only in the second sample, and the brakes are weak.
    let text = r#"
        sample_time = 1
        states = { s = { initial = 0, max = 10 }, v.initial = 2 }
        inputs.a = { initial = 0, min = -0.6, max = 1 }
        uncertain.grip.values = [1, 0.8, 1.2]
        uncertain.slope.values = [0, 0.05, -0.05]
        uncertain.wind.values = [0, 0.1, -0.1]
        uncertain.drag.values = [0.02, 0.01, 0.03]
        update = { s = "s + v + wind", v = "v + grip*a + slope - drag*v" }
        cost.stage = "(s - 12)^2 + a^2"
        horizon.max = 9
    "#;
    let step = like_whole(text, &[], 1e-5);
    assert!(step.input[0] < optimum(text, &["horizon.robust=0"]).input[0] - 0.2);
    assert!(guards(&step, "s.max").iter().any(|guard| guard.parameters == [0.8, 0.05, 0.1, 0.01]));
}

#[test]
fn limits_that_share_an_input_get_a_guard_together() {
    // Either inflow alone can be pumped off in time, and both cannot.
    let text = r#"
        sample_time = 1
        states = { a = { initial = 0.6, max = 1 }, b = { initial = 0.6, max = 1 }, c = { initial = 0.6, max = 1 } }
        inputs = { u = { initial = 0, min = 0 }, v = { initial = 0, min = 0 }, w = { initial = 0, min = 0 } }
        uncertain.p.values = [0.2, 0.1, 0.15, 0.25, 0.3]
        uncertain.q.values = [0.2, 0.1, 0.15, 0.25, 0.3]
        uncertain.r.values = [0.2, 0.1, 0.15, 0.25, 0.3]
        update = { a = "a + p - u", b = "b + q - v", c = "c + r - w" }
        constraints.pump = { expr = "u + v + w", max = 0.75 }
        cost.stage = "(a - 1)^2 + (b - 1)^2 + (c - 1)^2 + 0.01*(u^2 + v^2 + w^2)"
        horizon.max = 6
    "#;
    let step = optimum(text, &critical(&[]));
    // In six samples 5.4 flows in, there is room for 1.2, and the later five pump 3.75.
    assert_near(step.input.iter().sum(), 0.45, 1e-6);
    assert!(guards(&step, "b.max").iter().any(|guard| guard.parameters == [0.3; 3]));
}

#[test]
fn a_soft_limit_is_broken_as_readily_as_in_the_whole_tree() {
    let fewer = ["uncertain.A_1.values=[1.287e12]", "horizon.max=10", "inputs.Q_J.min=-4700", "inputs.Q_J.max=-4700"];
    let flow = |penalty: &str| {
        // Within 5 % of its range.
        let step = like_whole(REACTOR, &[&fewer[..], &[penalty]].concat(), 0.05 * 35.0);
        step.input[0]
    };
    assert!(flow("states.T_R.penalty=1") > flow("states.T_R.penalty=1000") + 4.0);
}

#[test]
fn a_tree_that_branches_twice_has_the_input_of_the_whole() {
    let step = like_whole(&pushed(3), &["horizon.robust=2"], 1e-6);
    assert_eq!(step.scenarios, members(&step).len().pow(2));
    let step = optimum(&pushed(20), &["horizon.robust=full", "horizon.max=3"]);
    assert_near(step.input[0], 1.0 - (0..20).map(|k| push(k).abs()).sum::<f64>(), 1e-6);
}

#[test]
fn algebraic_variables_and_constraints_are_guarded_in_both_kinds_of_model() {
    let text = r#"
        sample_time = 0.5
        states.x.initial = 1
        algebraic.z = { initial = 1, residual = "z + 0.1*z^3 - c*x - 0.2*u" }
        inputs.u = { initial = 0, min = -2, max = 2 }
        uncertain = { a.values = [1, 0.8, 1.2], b.values = [0, 0.2, -0.2], c.values = [1, 0.9, 1.1], d.values = [1, 2] }
        cost.stage = "(x - 4)^2 + 0.01*u^2"
        horizon.max = 4
    "#;
    for model in ["dynamics.x=a*u - 0.1*d*z + b", "update.x=x + 0.5*(a*u - 0.1*d*z + b)"] {
        for (limit, name) in [
            ("algebraic.z.max=1.4", "z.max"),
            (r#"constraints.load={ expr = "z*u*a", max = 1.5 }"#, "load.max"),
            (r#"constraints.room={ expr = "3 - c*x^2", min = 0 }"#, "room.min"),
        ] {
            assert!(!guards(&like_whole(text, &[model, limit], 1e-5), name).is_empty(), "{model}, {limit}");
        }
    }
}

#[test]
fn a_list_of_realizations_is_searched_row_by_row() {
    let rows = (0..60).map(f64::from).map(|k| format!("{{ values = {{ a = {}, b = {} }} }}", k.sin(), (2.3 * k).cos()));
    let list = format!("realizations=[{}]", rows.collect::<Vec<_>>().join(", "));
    let overrides = ["uncertain.a={}", "uncertain.b={}", &list, "update.x=x + u + 0.1*a - 0.2*b + 0.01*p_0"];
    let step = like_whole(&pushed(1), &overrides, 1e-6);
    let worst = (0..60).map(f64::from).map(|k| 0.1 * k.sin() - 0.2 * (2.3 * k).cos()).fold(0.0, f64::max);
    assert_near(step.input[0], 0.99 - worst, 1e-6);
}

#[test]
fn a_few_realizations_are_all_kept_with_their_probabilities() {
    let overrides = ["uncertain.p_0.probabilities=[2, 1, 1]"];
    let (own, whole) = (optimum(&pushed(1), &overrides), optimum(&pushed(1), &whole(&overrides)));
    assert_eq!((own.objective, &own.input), (whole.objective, &whole.input));
    assert_eq!(guards(&own, "x.max")[0].index, 2);
    assert!(optimum(&pushed(20), &["horizon.robust=0"]).selection.is_none());
}

#[test]
fn an_omitted_realization_that_cannot_keep_a_hard_limit_makes_the_step_infeasible() {
    // The worst corner pushes by 0.39, and no member of the core by more than 0.3.
    let step = first_step(&pushed(20), &["inputs.u.min=0.65", "horizon.max=1"]);
    assert_eq!((step.status, step.fallback), (Status::Infeasible, Some(Fallback::LeastViolation)));
    assert!(!guards(&step, "x.max").is_empty());
}

#[test]
fn a_guard_that_a_step_has_no_iterations_for_is_named_and_joins_the_next() {
    let solved = |limit: usize| {
        let mut controller = controller(&pushed(20), &[&format!("solver.max_iterations={limit}")]);
        Some((controller.step(&[0.0]).ok().filter(|step| step.status == Status::Optimal)?, controller))
    };
    let (first, mut controller) = (1..50).find_map(solved).unwrap();
    assert_eq!(first.selection.as_ref().unwrap().unguarded, ["x.max"]);
    assert_says(&first, &["not in the tree", "`x.max`"]);
    assert_eq!(members(&controller.step(&[0.0]).unwrap()).len(), members(&first).len() + 1);
}

#[test]
fn a_large_plant_gets_a_guard_for_each_of_its_limits() {
    // Neighbours are pushed opposite ways, so no corner is the worst for two of them.
    let cell = |k: usize| {
        format!(
            "states.x_{k} = {{ initial = 0, max = 1 }}\ninputs.u_{k}.initial = 0\nuncertain.p_{k}.values = [0, 0.1, -0.1]
             update.x_{k} = \"0.5*x_{k} + u_{k} + p_{k} - p_{} + 0.5*p_{}\"\n",
            (k + 1) % 14,
            (k + 5) % 14
        )
    };
    let cost: Vec<_> = (0..14).map(|k| format!("(x_{k} - 2)^2 + 0.01*u_{k}^2")).collect();
    let cells: String = (0..14).map(cell).collect();
    let text = format!("sample_time = 1\nhorizon.max = 3\ncost.stage = \"{}\"\n{cells}", cost.join(" + "));
    for robust in ["horizon.robust=1", "horizon.robust=2"] {
        let step = optimum(&text, &critical(&[robust]));
        step.input.iter().for_each(|&input| assert_near(input, 0.75, 1e-6));
        assert!((0..14).all(|k| !guards(&step, &format!("x_{k}.max")).is_empty()));
    }
}

#[test]
fn refusals_point_to_critical_scenarios() {
    let refusal = |text: &str, change: &str| Problem::from_toml_with(text, &[change]).unwrap_err().to_string();
    let hint = "`horizon.selection = \"critical\"`";
    assert!(refusal(&pushed(9), "horizon.selection=all").contains(hint));
    assert!(Controller::new(&problem(BASINS, &whole(&["horizon.robust=6"]))).unwrap_err().to_string().contains(hint));
    assert!(refusal(BASINS, "horizon.selection=critcal").contains("`all` or `critical`"));
    assert!(refusal(&pushed(20), "simulation.realizations=[3486784401]").contains("from 0 to 3486784400"));
}

#[test]
fn a_sample_of_corners_repeats_none_and_has_all_if_they_are_few() {
    for (parameters, corners) in [(9, 512), (10, 1000)] {
        let problem = treempc::Problem::from_toml(&pushed(parameters)).unwrap();
        let selection = treempc::Controller::new(&problem).unwrap().step(&[0.0]).unwrap().selection.unwrap();
        assert_eq!((selection.checked, selection.is_exhaustive), (corners, false));
    }
}
