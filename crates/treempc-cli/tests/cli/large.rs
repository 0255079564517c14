//! The text and the report of plants with many states, or many uncertain parameters.

use std::fs;

use crate::support::*;

const STATES: usize = 40;

/// Lags of rising speed behind one input. The cost pulls `x30` up, until `x35` meets its bound.
fn lags() -> String {
    let state = |k: usize| {
        let (max, rate) = (if k == 35 { 0.5 } else { 9.0 }, 0.5 + k as f64 / 40.0);
        format!("states.x{k} = {{ initial = 0, max = {max}, unit = '<b>' }}\ndynamics.x{k} = '{rate}*(u + d - x{k})'\n")
    };
    let rest = "sample_time = 1\ninputs.u.initial = 0\nuncertain.d.values = [0, 0.001]\nexpressions.miss = 'x30 - 1'\n\
                cost.stage = 'miss^2 + 0.01*u^2'\nintegrator = { method = 'rk4', steps = 2 }\nhorizon.max = 3\n\
                simulation.steps = 4\n";
    (0..STATES).map(state).chain([rest.to_owned()]).collect()
}

/// Twelve pushes towards a bound, so the guard has them all at their highest.
fn pushes() -> String {
    let declared: String = (0..12).map(|k| format!("uncertain.p_{k}.values = [0, 0.01, -0.01]\n")).collect();
    let sum: String = (0..12).map(|k| format!(" + p_{k}")).collect();
    format!(
        "sample_time = 1\nstates.x = {{ initial = 0, max = 1 }}\ninputs.u.initial = 0\nupdate.x = 'x + u{sum}'\n\
         cost.stage = '(x - 2)^2 + 0.1*u^2'\nhorizon = {{ max = 2, selection = 'critical' }}\n\
         simulation.steps = 1\n{declared}"
    )
}

fn with_report(problem: &str, flags: &[&str]) -> (Run, String) {
    let folder = tempfile::tempdir().unwrap();
    let run = on_text("simulate", problem, &[&["--out", folder.path().to_str().unwrap()], flags].concat());
    assert_eq!(run.code, 0, "{}", run.stderr);
    (run, fs::read_to_string(folder.path().join("report.html")).unwrap())
}

#[track_caller]
fn assert_in_order(text: &str, parts: &[&str]) {
    assert_mentions(text, parts);
    assert!(parts.iter().map(|part| text.find(part)).is_sorted(), "{parts:?} are in another order in:\n{text}");
}

#[test]
fn a_run_shows_first_what_matters_and_loses_nothing() {
    let (run, page) = with_report(&lags(), &[]);
    assert_in_order(&run.stdout, &[" u ", "status", " x0 ", " x39\n"]);
    let body = page.split_once("<body>").unwrap().1;
    let first = ["No guarantees", "<b>u</b>", "States at a bound", "<b>x35 (", "in the cost", "<b>x30 (", "<details"];
    assert_in_order(body, &first);
    assert_eq!(body.split_once("<details").unwrap().0.matches("<figure").count(), 3);
    for k in 0..STATES {
        // Once for the run, and once for the first plan.
        assert_eq!(body.matches(&format!("<b>x{k} (&lt;b&gt;)</b>")).count(), 2, "x{k}");
    }
    let folded = body.split("<svg class=\"compact\"").skip(1).map(|rest| rest.split_once("</svg>").unwrap().0);
    assert_eq!(folded.clone().count(), 38 + 35);
    assert!(
        folded.clone().all(|svg| svg.contains("<path stroke=\"#0072B2\"") || svg.contains("<path opacity=\"0.55\""))
    );
    assert!(folded.map(str::len).all(|bytes| bytes < 2500));
}

#[test]
fn a_small_plant_has_no_folds() {
    let (_, page) = with_report(INTEGRATOR, &[]);
    assert!(page.contains("States and inputs") && !page.contains("<details") && !page.contains("No guarantees"));
}

#[test]
fn check_lists_the_worst_errors() {
    let errors = on_text("check", &lags(), &["--json"]).json(0)["integrator"]["errors"].as_object().unwrap().clone();
    let mut names: Vec<_> = errors.keys().map(String::as_str).collect();
    names.sort_by(|a, b| number(&errors[*b]).total_cmp(&number(&errors[*a])));
    let text = on_text("check", &lags(), &[]).stdout;
    let listed = text.lines().filter(|line| line.starts_with('x')).map(|line| line.split(' ').next().unwrap());
    assert_eq!((names.len(), listed.collect::<Vec<_>>()), (STATES, names[..5].to_vec()));
    assert_mentions(&text, &["35 more states", "--json"]);
}

#[test]
fn a_large_design_is_summed_up() {
    let problem = lags().replace("x30 - 1", "x30 - 0.303").replace("0.01*u^2", "(u - 0.303)^2") + "terminal = {}\n";
    let text = on_text("design", &problem, &[]).stdout;
    assert_in_order(&text, &["\nu ", "\nx30 ", "32 more states", "1 × 40", "40 × 40", "--json", "Verdict"]);
    // Under the disturbance the two squares share its 0.001.
    let row = text.lines().find(|line| line.starts_with("x30 ")).unwrap();
    assert_eq!(row.split_whitespace().collect::<Vec<_>>(), ["x30", "0.303", "0.303", "0.3035", "<b>"]);
    assert!(text.len() < 4000, "{text}");
}

#[test]
fn guards_stand_apart_with_their_weights_and_all_parameters() {
    let (run, page) = with_report(&pushes(), &["--json"]);
    let document = run.json(0);
    let tree = list(&document["steps"][0]["selection"]["realizations"]);
    let guard = tree.iter().find(|each| each["guards"][0] == "x.max").unwrap();
    let (guards, others) = page.split_once("<b>Guards</b>").unwrap().1.split_once("<b>Cost only</b>").unwrap();
    let shown = guards.split_once("x.max (1 step)</td><td>").unwrap().1.split_once(" %").unwrap().0;
    assert!((shown.parse::<f64>().unwrap() / 100.0 / number(&guard["weight"]) - 1.0).abs() < 5e-3);
    assert_mentions(guards, &["p_0 0.01▲", "p_11 0.01▲"]);
    assert_mentions(others, &[&format!(": {} realizations", tree.len() - 1), "-0.01▼"]);

    let text = on_text("solve", &pushes(), &[]).stdout;
    assert_in_order(&text, &[&guard["index"].to_string(), "x.max", "p_11             0   0.01", "Cost only"]);
}

#[test]
fn a_plan_of_one_sample_draws_its_input() {
    let (_, page) = with_report(INTEGRATOR, &["--set", "horizon.max=1"]);
    let chart = page.split_once("The first plan").unwrap().1.split_once("<b>u (").unwrap().1;
    let line = chart.lines().find(|line| line.contains("opacity=\"0.55\"")).unwrap();
    assert_eq!(line.matches(',').count(), 2, "{line}");
}
