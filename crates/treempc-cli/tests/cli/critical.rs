//! What the commands say of critical scenarios.

use std::fs;

use serde_json::json;

use crate::support::*;

/// The wettest plant, with the least seepage and the weakest pumps.
const WORST: usize = 238;

#[test]
fn a_run_and_its_report_name_the_guards() {
    let folder = tempfile::tempdir().unwrap();
    let out = folder.path().to_str().unwrap();
    let run = treempc(&["simulate", "examples/basins.toml", "--set", "simulation.steps=3", "--json", "--out", out]);
    let selection = &run.json(0)["steps"][2]["selection"];
    assert_eq!((&selection["checked"], &selection["exhaustive"]), (&json!(243), &json!(true)));
    let guard = list(&selection["realizations"]).iter().find(|each| each["index"] == WORST).unwrap();
    assert_eq!((&guard["parameters"]["pumps"], &guard["guards"][0]), (&json!(0.9), &json!("h_1.max")));
    let read = |name| fs::read_to_string(folder.path().join(name)).unwrap();
    assert_mentions(&read("report.html"), &["Critical scenarios", "<td>238</td>", "h_1.max (3 steps)", "of 243"]);
    assert_mentions(&read("steps.csv"), &["selected,guards,unguarded", "238:h_1.max"]);
    assert_mentions(&treempc(&["solve", "examples/basins.toml"]).stdout, &["critical ones of 243", "h_1.max"]);
}

#[test]
fn realizations_past_any_integer_have_no_index() {
    let declared: String = (0..70).map(|k| format!("uncertain.p_{k}.values = [0, 0.01]\n")).collect();
    let sum: String = (0..70).map(|k| format!(" + p_{k}")).collect();
    let text = format!(
        "sample_time = 1\nstates.x = {{ initial = 0, max = 1 }}\ninputs.u.initial = 0\nupdate.x = \"x + u{sum}\"\n\
         cost.stage = \"(x - 2)^2 + 0.1*u^2\"\nhorizon = {{ max = 2, selection = \"critical\" }}\n\
         simulation = {{ steps = 1, seed = 1 }}\n{declared}"
    );
    let step = &on_text("simulate", &text, &["--json"]).json(0)["steps"][0];
    assert!((number(&step["input"]["u"]) - 0.3).abs() < 1e-6);
    assert!(
        step["realization"].is_null() && list(&step["selection"]["realizations"]).last().unwrap()["index"].is_null()
    );
    assert_mentions(&on_text("check", &text, &[]).stdout, &["the critical ones of 1.18e21 realizations"]);
}
