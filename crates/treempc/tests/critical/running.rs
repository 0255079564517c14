//! Critical scenarios from step to step.

use treempc::{OutputFeedback, Plant, Status, Step, TunedSettings, Verdict, campaign, check, design, tune};

use crate::common::{SPRING, assert_near, controller, inputs, problem, simulate};
use crate::{BASINS, REACTOR, critical, guards, members, push, pushed, whole};

/// 81 realizations, whose setpoints lie near their limits.
const CALM: [&str; 3] = ["uncertain.seepage.values=[0.1]", "signals.storm.schedule=[[0, 0.4]]", "simulation.steps=16"];
const ENDINGS: [&str; 4] =
    ["name=plain", "terminal={}", r#"terminal={ constraint = "soft" }"#, r#"terminal={ region = "ellipsoid" }"#];

fn untimed(mut step: Step) -> Step {
    (step.solve_seconds, step.lyapunov) = (0.0, None);
    step
}

#[test]
fn the_loop_costs_what_the_whole_tree_does_under_each_ending() {
    for ending in ENDINGS {
        // The wettest plant, with the weakest pumps.
        let overrides = [&CALM[..], &[ending, "simulation.realizations=[79]"]].concat();
        let (whole, own) = (simulate(BASINS, &whole(&overrides)), simulate(BASINS, &overrides));
        assert_near(own.cost / whole.cost, 1.0, 0.02);
        assert!(own.failed_steps() == 0 && own.max_violation() <= whole.max_violation(), "{ending}");
        assert!(own.steps.iter().all(|sample| sample.control.diagnosis.is_none() && sample.control.scenarios < 30));
        let last = &own.steps[15].control;
        assert_eq!(last.horizon < 16, ending != ENDINGS[0], "{ending}");
    }
}

#[test]
fn a_slow_input_answers_to_the_later_risk_of_a_soft_limit() {
    // This plant comes within 0.02 K of its limit under the whole tree, which takes too long to run here.
    let run = simulate(REACTOR, &critical(&["simulation={ steps = 6, realizations = [696] }"]));
    assert_eq!(run.max_violation(), 0.0);
    assert_near(run.steps[3].control.input[1], -5855.0, 200.0);
}

#[test]
fn a_cheap_soft_limit_whose_threat_peaks_between_the_ends_costs_what_the_whole_tree_does() {
    let text = r#"
        sample_time = 0.3
        states = { s = { initial = 1, min = 0 }, p = { initial = 0.5, max = 1, penalty = 1 } }
        algebraic.r = { initial = 0.5, residual = "r*(K + s + 0.2*r) - v*exp(-(pH - 7.1)^2)*s" }
        inputs.q = { initial = 0.3, min = 0, max = 2, move_penalty = 0.1 }
        uncertain.pH.values = [6.6, 6.4, 7.1, 7.7]
        uncertain.K.values = [0.5, 0.4, 0.6]
        uncertain.v.values = [1.2, 1.1, 1.3]
        uncertain.d.values = [0.6, 0.5, 0.7]
        dynamics = { s = "q - r - 0.1*s", p = "r - d*p" }
        cost.stage = "(p - 1.1)^2"
        horizon.max = 12
        simulation = { steps = 15, realizations = [0] }
    "#;
    assert_near(simulate(text, &critical(&[])).cost / simulate(text, &[]).cost, 1.0, 0.01);
}

#[test]
fn tuning_searches_on_one_tree_and_confirms_with_critical_scenarios() {
    let given = [
        "update.x=x + u + 0.01*(p_0 + p_1 + p_2)",
        "states.x={ initial = 4.9, max = 5.5 }",
        "terminal.region=ellipsoid",
        "horizon={ max = 6, min = 5, selection = \"critical\" }",
        "simulation.steps=5",
    ];
    let found = tune(&problem(&pushed(3), &given), 0.03, 2, |_| ()).unwrap();
    assert!(found.confirmed && found.after.mean_horizon < 0.8 * found.before.mean_horizon, "{found:?}");
    let TunedSettings { min, q, r, .. } = found.settings;
    let lines = [format!("horizon.min={min}"), format!("terminal.Q={q:?}"), format!("terminal.R={r:?}")];
    let tuned = problem(&pushed(3), &[&given[..], &[&lines[0], &lines[1], &lines[2]]].concat());
    let runs = campaign(&tuned, &(1000..1008).collect::<Vec<_>>(), 1, |_| true).unwrap();
    assert_near(runs.iter().map(|run| run.cost).sum::<f64>() / 8.0, found.after.cost, 1e-12);
}

#[test]
fn twenty_parameters_keep_a_hard_limit_on_sampled_corners() {
    let problem = problem(&pushed(20), &["simulation={ steps = 4, draw = \"corner\" }"]);
    let runs = campaign(&problem, &(0..50).collect::<Vec<_>>(), 1, |_| true).unwrap();
    assert!(runs.iter().all(|run| run.max_violation == 0.0 && run.failed_steps == 0));
    // A run does not depend on the guards of those before it.
    assert_eq!(campaign(&problem, &[49], 1, |_| true).unwrap()[0].cost, runs[49].cost);
    assert_eq!((check(&problem).realizations, check(&problem).scenarios), (3_486_784_401, 41));
}

#[test]
fn the_plant_draws_from_all_realizations() {
    let drawn = |text: &str, overrides: &[&str]| -> Vec<_> {
        let run = simulate(text, &[overrides, &["horizon.robust=0"]].concat());
        run.steps.into_iter().map(|sample| (sample.realization, sample.parameters)).collect()
    };
    assert_eq!(drawn(&pushed(5), &[]), drawn(&pushed(5), &["horizon.selection=all"]));
    assert_eq!(drawn(&pushed(20), &["simulation.realizations=[3486784400]"])[0], (3_486_784_400, vec![-1.0; 20]));
    assert!(drawn(&pushed(20), &["simulation.draw=corner"])[0].1.iter().all(|value| value.abs() == 1.0));
    // One random number has too few digits for so many.
    let many = drawn(&pushed(60), &["simulation.steps=300"]);
    for parameter in [0, 33, 59] {
        let raised = many.iter().filter(|(_, values)| values[parameter] == 1.0).count();
        assert!((70..130).contains(&raised), "{raised} of 300");
    }
}

#[test]
fn a_restored_controller_goes_on_the_same_way() {
    for ending in ENDINGS {
        let problem = problem(BASINS, &critical(&[CALM[0], CALM[1], ending, "simulation.realizations=[79]"]));
        let (mut first, mut plant) = (OutputFeedback::new(&problem).unwrap(), Plant::new(&problem));
        let mut second = OutputFeedback::new(&problem).unwrap();
        for sample in 0..12 {
            if sample % 4 == 1 {
                let text = serde_json::to_string(&first.snapshot()).unwrap();
                second.restore(serde_json::from_str(&text).unwrap()).unwrap();
            }
            let [own, other] = [&mut first, &mut second].map(|each| untimed(each.step(plant.state()).unwrap().0));
            assert_eq!((&own.selection, own.horizon), (&other.selection, other.horizon), "{ending}, {sample}");
            own.input.iter().zip(&other.input).for_each(|(&own, &other)| assert_near(own, other, 1e-7));
            assert!(sample < 11 || members(&own).len() > 11, "no guard was stored");
            plant.step(&own.input).unwrap();
        }
    }
}

#[test]
fn a_selection_that_does_not_suit_the_problem_is_made_anew() {
    let feedback = |overrides: &[&str]| OutputFeedback::new(&problem(&pushed(6), overrides)).unwrap();
    let mut stored = feedback(&[]);
    stored.step(&[0.0]).unwrap();
    let snapshot = serde_json::to_value(stored.snapshot()).unwrap();
    let mut damaged = snapshot.clone();
    damaged["controller"]["selection"]["choices"].as_array_mut().unwrap().push(serde_json::json!([7, 0, 0, 0, 0, 0]));
    for (snapshot, change) in
        [(&snapshot, "uncertain.p_5.values=[0, 1]"), (&snapshot, "horizon.selection=all"), (&damaged, "name=same")]
    {
        let mut other = feedback(&[change]);
        other.restore(serde_json::from_value(snapshot.clone()).unwrap()).unwrap();
        assert_near(other.step(&[0.0]).unwrap().0.input[0], 1.0 - (0..6).map(|k| push(k).abs()).sum::<f64>(), 1e-6);
    }
}

#[test]
fn changes_between_steps_are_guarded_too() {
    let mut controller = controller(&pushed(3), &["constants.k=0.1", "update.x=x + u + k*p_0 + 0.02*p_1 + 0.03*p_2"]);
    let first = untimed(controller.step(&[0.0]).unwrap());
    controller.reset();
    assert_eq!(untimed(controller.step(&[0.0]).unwrap()), first);
    let mut expect = |change: &dyn Fn(&mut treempc::Controller), input: f64| {
        change(&mut controller);
        assert_near(controller.step(&[0.0]).unwrap().input[0], input, 1e-6);
    };
    expect(&|it| it.set_constant("k", -0.2).unwrap(), 0.75);
    expect(&|it| it.set_bounds("x", f64::NEG_INFINITY, 2.0).unwrap(), 1.75);
    expect(&|it| it.set_bounds("x", 6.0, 9.0).and_then(|()| it.set_bounds("x", -9.0, 1.0)).unwrap(), 0.75);
    let rows: Vec<_> = (0..40).map(|k| vec![0.0, f64::from(k), 0.0]).collect();
    expect(&|it| it.set_realizations(&rows, &[1.0; 40]).unwrap(), 1.0 - 0.78);
    expect(&|it| it.set_horizon(Some(2)).unwrap(), 1.0 - 0.78);
}

#[test]
fn an_estimate_narrows_the_omitted_realizations_too() {
    let overrides = [
        "update.x=0.5*x + u + 0.3*p_0 + 1e-3*(p_1 + p_2 + p_3)",
        r#"measurements.y={ expr = "x", noise = 1e-3 }"#,
        "estimator={ narrow = true, parameters.p_0.process_noise = 1e-4, states.x.process_noise = 3e-3 }",
        "simulation={ steps = 12, realizations = [54] }",
    ];
    let (own, whole) = (simulate(&pushed(4), &overrides), simulate(&pushed(4), &whole(&overrides)));
    inputs(&own).into_iter().zip(inputs(&whole)).for_each(|(own, whole)| assert_near(own[0], whole[0], 1e-6));
    let last = &own.steps[11].control;
    assert_eq!(last.status, Status::Optimal);
    assert_near(guards(last, "x.max")[0].parameters[0], -1.0, 0.05);
}

#[test]
fn a_tree_that_leaves_realizations_out_is_not_recursively_feasible() {
    let hard = [r#"terminal={ constraint = "hard" }"#];
    let verdict = |overrides: &[&str]| design(&problem(SPRING, overrides)).unwrap();
    assert_eq!(verdict(&critical(&hard)).verdict, Verdict::RecursivelyFeasible);
    let parameter = problem(SPRING, &[]).uncertain_names()[0].to_owned();
    let values: Vec<_> = verdict(&hard).realizations.iter().map(|each| each.parameters[0]).collect();
    let between = [(values[0] + values[1]) / 2.0, (values[0] + values[2]) / 2.0];
    let more = format!("uncertain.{parameter}={{ values = {:?} }}", [&values[..], &between].concat());
    assert_eq!(verdict(&[hard[0], &more]).verdict, Verdict::RecursivelyFeasible);
    let selected = verdict(&critical(&[hard[0], &more]));
    assert_eq!((selected.verdict, selected.realizations.len()), (Verdict::StableWhileFeasible, 5));
    assert!(selected.reason.contains("all 5 realizations") && selected.reason.contains("critical"));

    let sampled = design(&problem(&pushed(20), &["terminal={}", "states.x.max=9"])).unwrap();
    assert!(sampled.reason.contains("only a sample of 105 realizations"), "{}", sampled.reason);
}
