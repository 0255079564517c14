//! Bad input, failed solves and awkward surroundings.

use std::process::{Command, Stdio};

use crate::support::{BINARY, INTEGRATOR, ROOT, Run, assert_mentions, list, number, on_example, on_text, treempc};

/// The JSON document and standard error carry the same message.
#[track_caller]
fn assert_refused(run: &Run, code: i32, parts: &[&str]) {
    let document = run.json(code);
    let message = document["error"].as_str().unwrap();
    assert_mentions(message, parts);
    assert_mentions(&run.stderr, &[&format!("error: {message}")]);
}

#[test]
fn bad_input_exits_with_2_and_names_its_cause() {
    for command in ["check", "design", "solve", "simulate"] {
        assert_refused(&treempc(&[command, "absent.toml", "--json"]), 2, &["absent.toml"]);
        assert_refused(&on_example(command, "cstr", &["horizon.robsut=1"]), 2, &["robsut", "robust"]);
    }
    let misspelt = INTEGRATOR.replace("x + u + d", "x + uu + d");
    assert_refused(&on_text("solve", &misspelt, &["--json"]), 2, &["uu", ":8:", "^"]);
    assert_refused(&treempc(&["solve", "examples/cstr.toml", "--json", "--threads", "0"]), 2, &["--threads"]);
    assert_refused(&treempc(&["solve", "--json"]), 2, &["FILE"]);
    assert_refused(&treempc(&["example", "quadtank", "--json"]), 2, &["did you mean `quad_tank`"]);
    let plain = on_text("solve", &misspelt, &[]);
    assert_eq!((plain.code, plain.stdout.as_str()), (2, ""));
}

#[test]
fn a_tree_too_large_is_refused_with_its_node_count() {
    for command in ["check", "solve", "simulate"] {
        let run = on_example(command, "spring", &["horizon.max=30"]);
        assert_refused(&run, 2, &["nodes", "horizon"]);
        assert_mentions(&run.stderr.replace(',', ""), &[&((3_u64.pow(31) - 1) / 2).to_string()]);
    }
}

#[test]
fn an_impossible_design_exits_with_1() {
    let drifting = INTEGRATOR.replace("x + u + d", "x + u + d + 3") + "[terminal]\nQ = [1]\nR = [1]";
    for command in ["check", "design", "solve", "simulate"] {
        assert_refused(&on_text(command, &drifting, &["--json"]), 1, &["realization"]);
    }
}

#[test]
fn a_failed_solve_exits_with_1_and_still_gives_its_document() {
    let run = on_text("solve", INTEGRATOR, &["--json", "--set", "states.x.initial=8"]);
    let solve = run.json(1);
    assert_eq!([&solve["status"], &solve["fallback"]], ["infeasible", "least_violation"]);
    assert!(solve["objective"].is_null() && (number(&solve["input"]["u"]) + 1.0).abs() < 1e-5);
    assert_mentions(&run.stderr, &[solve["diagnosis"].as_str().unwrap()]);
}

#[test]
fn a_simulation_goes_on_after_failed_steps_and_shows_them() {
    let upset = format!("{INTEGRATOR}simulation.realizations = [0]\nsimulation.events = [{{ step = 1, set.x = 7.5 }}]");
    let run = on_text("simulate", &upset, &["--json"]).json(1);
    let statuses: Vec<_> = list(&run["steps"]).iter().map(|step| &step["status"]).collect();
    assert_eq!(statuses, ["optimal", "infeasible", "infeasible", "optimal", "optimal"]);
    assert_eq!((&run["failed_steps"], &run["violation"]["name"]), (&2.into(), &"x".into()));
    assert!((number(&run["max_violation"]) - 1.5).abs() < 1e-5);
    let text = on_text("simulate", &upset, &[]);
    assert_mentions(&text.stdout, &["infeasible, fallback least_violation", "step 1: ", "3 of 5"]);
    assert_mentions(&text.stderr, &["2 of 5 steps failed"]);
}

#[test]
fn a_plant_that_fails_keeps_the_steps_so_far() {
    let undefined = INTEGRATOR.replace("x + u + d", "sqrt(x + 4) - 2 + u + d");
    let run =
        on_text("simulate", &format!("{undefined}simulation.events = [{{ step = 2, set.x = -4.5 }}]"), &["--json"]);
    assert_refused(&run, 1, &["after step 2", "`x`"]);
    assert_eq!(list(&run.json(1)["steps"]).len(), 3);
}

#[test]
fn control_characters_never_reach_the_terminal() {
    let named = INTEGRATOR.replace("Tank", r"\u001b[2J\u009b\u202e\r\n").replace("m³", r"\u0007") + "[terminal]\n";
    let broken = format!("{INTEGRATOR}\u{1b}[2J = 1");
    let mut runs = vec![on_text("solve", &broken, &[]), treempc(&["example", "\u{9b}"]), treempc(&["\u{9b}"])];
    for command in ["check", "design", "solve", "simulate"] {
        runs.push(on_text(command, &named, &[]));
        assert_mentions(&runs[runs.len() - 1].stdout, &[r"\u001b[2J\u009b\u202e\u000d\u000a"]);
    }
    runs.push(on_text("check", &named, &["--json"]));
    assert_eq!(runs[runs.len() - 1].json(0)["name"], "\u{1b}[2J\u{9b}\u{202e}\r\n");
    for Run { stdout, stderr, .. } in runs {
        let text = stdout + &stderr;
        assert!(!text.contains(|character: char| character.is_control() && character != '\n'), "{text:?}");
    }
}

#[test]
fn closed_pipes_are_no_error() {
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let mut command = Command::new(BINARY);
    command.current_dir(ROOT).args(["simulate", "examples/spring.toml", "--verbose", "--set", "horizon.max=3"]);
    let status = command.stdin(Stdio::null()).stdout(writer.try_clone().unwrap()).stderr(writer).status().unwrap();
    assert_eq!(status.code(), Some(0));
}
