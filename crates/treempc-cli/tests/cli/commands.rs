//! What the commands print when all goes well.

use serde_json::{Value, json};

use crate::support::{EXAMPLES, INTEGRATOR, ROOT, assert_mentions, list, number, on_example, on_text, treempc};

fn keys(object: &Value) -> String {
    object.as_object().unwrap().keys().map(String::as_str).collect::<Vec<_>>().join(" ")
}

#[test]
fn design_has_its_fields() {
    let design = on_example("design", "cstr", &[]).json(0);
    assert_eq!(keys(&design["realizations"][0]), "parameters probability state input K P S sigma level");
    assert_eq!(keys(&design["realizations"][0]["state"]), "c_A c_B T_R T_J");
    let conditions = list(&design["conditions"]);
    assert_eq!(conditions.iter().map(|condition| condition["id"].as_str().unwrap()).collect::<String>(), "ABCDEFG");
    for condition in conditions {
        assert!(matches!(condition.get("holds"), Some(Value::Bool(_) | Value::Null)), "{condition}");
        assert!(!condition["detail"].as_str().unwrap().is_empty());
    }
    let ball = &on_example("design", "quad_tank", &[]).json(0)["realizations"][0];
    assert!(ball["radius"].is_number() && ball.get("level").is_none());
    assert_eq!(ball["error_bound"], json!({ "M": 0.0056, "q": 2.0 }));
}

#[test]
fn solve_has_its_fields() {
    let solve = on_example("solve", "spring", &["horizon.max=3"]).json(0);
    assert!(keys(&solve).starts_with("status objective input horizon scenarios nodes iterations solve_seconds next_"));
    assert!(keys(&solve).ends_with("next_horizon horizon_reason regularity lyapunov"));
    assert_eq!(solve["nodes"], 1 + 3 + 9 + 27);
    assert!(number(&solve["iterations"]) > 0.0 && number(&solve["solve_seconds"]) > 0.0);
}

#[test]
fn the_plan_follows_the_model_and_gives_the_objective() {
    let solve = on_text("solve", INTEGRATOR, &["--json", "--plan"]).json(0);
    let plan = list(&solve["plan"]);
    assert_eq!((plan.len(), &plan[0]["parent"], &plan[9]["input"]), (10, &Value::Null, &json!({})));
    assert_eq!(plan[0]["input"], solve["input"]);
    let parent = |node: &Value| node["parent"].as_u64().map(|index| &plan[index as usize]);
    let mut objective = 0.0;
    for node in &plan[1..] {
        let from = parent(node).unwrap();
        let (x, u) = (number(&from["state"]["x"]), number(&from["input"]["u"]));
        let d = [0.0, 0.1, -0.1][number(&node["realization"]) as usize];
        assert!((number(&node["state"]["x"]) - (x + u + d)).abs() < 1e-7);
        let before = parent(from).map_or(0.0, |earlier| number(&earlier["input"]["u"]));
        objective += number(&node["probability"]) * (x * x + u * u + 0.5 * (u - before).powi(2));
    }
    assert!((objective - number(&solve["objective"])).abs() < 1e-6);
}

#[test]
fn simulate_has_its_fields_and_its_sums_add_up() {
    let run = on_text("simulate", INTEGRATOR, &["--json"]).json(0);
    assert_eq!(keys(&run), "steps final_state cost max_violation violation failed_steps solve_seconds setup_seconds");
    let steps = list(&run["steps"]);
    assert_eq!(
        keys(&steps[4]),
        "time state realization parameters signals cost status objective input horizon scenarios nodes iterations \
         solve_seconds horizon_reason regularity lyapunov"
    );
    let (mut cost, mut seconds, mut before) = (0.0, 0.0, 0.0);
    for step in steps {
        let (x, u) = (number(&step["state"]["x"]), number(&step["input"]["u"]));
        cost += x * x + u * u + 0.5 * (u - std::mem::replace(&mut before, u)).powi(2);
        seconds += number(&step["solve_seconds"]);
    }
    assert!((number(&run["cost"]) - cost).abs() < 1e-12 && (number(&run["solve_seconds"]) - seconds).abs() < 1e-12);
    assert!(number(&run["setup_seconds"]) > 0.0);
}

#[test]
fn the_threads_do_not_change_the_result() {
    let [one, two] = ["1", "2"].map(|n| treempc(&["solve", "examples/spring.toml", "--json", "--threads", n]).json(0));
    assert_eq!((&one["objective"], &one["input"]), (&two["objective"], &two["input"]));
}

#[test]
fn the_log_and_the_warnings_go_to_standard_error() {
    assert_eq!(on_text("simulate", INTEGRATOR, &[]).stderr, "");
    let logged = on_text("solve", INTEGRATOR, &["--json", "--verbose"]);
    assert!(logged.stderr.lines().count() as f64 > number(&logged.json(0)["iterations"]));
    let warned = on_example("design", "spring", &["terminal.level=1"]);
    warned.json(0);
    assert_mentions(&warned.stderr, &["warning: ", "level"]);
}

#[test]
fn tables_are_aligned_and_have_units() {
    let text = on_text("simulate", INTEGRATOR, &[]).stdout;
    let lines: Vec<_> = text.lines().collect();
    let end_of = |line: &str, word: &str| line[..line.find(word).unwrap() + word.len()].chars().count();
    assert_eq!(lines[0], "Tank: closed loop");
    assert_eq!(end_of(lines[2], " x"), end_of(lines[3], "m³"));
    assert_eq!(end_of(lines[2], " u"), end_of(lines[3], "l/s"));
    assert_eq!(end_of(lines[2], " x"), end_of(lines[4], "1.0000"));
    assert!(lines[4..9].iter().all(|line| end_of(line, "optimal") == end_of(lines[2], "status") + 1), "{text}");
}

#[test]
fn the_binary_carries_the_examples() {
    assert_mentions(&treempc(&["example"]).stdout, &EXAMPLES);
    assert_eq!(list(&treempc(&["example", "--json"]).json(0)["examples"]).len(), EXAMPLES.len());
    for name in EXAMPLES {
        let file = std::fs::read_to_string(format!("{ROOT}/examples/{name}.toml")).unwrap();
        assert!(treempc(&["example", name]).stdout.lines().eq(file.lines()));
    }
}
