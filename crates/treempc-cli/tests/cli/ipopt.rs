//! Agreement with what CasADi and IPOPT find for the examples, as recorded in `data/ipopt.json`.

use serde::Deserialize;
use serde_json::Value;

use crate::support::{list, number, on_example};

#[derive(Deserialize)]
struct Case {
    command: String,
    example: String,
    set: Vec<String>,
    expected: Value,
}

/// Runs each recorded case of this command and example, and gives our document beside IPOPT's.
fn results(command: &str, example: &str) -> Vec<(Value, Value)> {
    let mut cases: Vec<Case> = serde_json::from_str(include_str!("../data/ipopt.json")).unwrap();
    cases.retain(|case| case.command == command && case.example == example);
    assert!(!cases.is_empty());
    let run = |case: Case| {
        let overrides: Vec<_> = case.set.iter().map(String::as_str).collect();
        (on_example(command, example, &overrides).json(0), case.expected)
    };
    cases.into_iter().map(run).collect()
}

/// Every number is within `tolerance · (1 + |theirs|)`.
fn assert_near(ours: &Value, theirs: &Value, tolerance: f64, place: &str) {
    match theirs {
        Value::Object(fields) => {
            for (key, field) in fields {
                assert_near(&ours[key], field, tolerance, &format!("{place}.{key}"));
            }
        }
        Value::Array(entries) => {
            assert_eq!(list(ours).len(), entries.len(), "{place}");
            for (index, entry) in entries.iter().enumerate() {
                assert_near(&ours[index], entry, tolerance, &format!("{place}[{index}]"));
            }
        }
        _ => {
            let (ours, theirs) = (number(ours), number(theirs));
            assert!((ours - theirs).abs() <= tolerance * (1.0 + theirs.abs()), "{place}: {ours}, IPOPT {theirs}");
        }
    }
}

#[track_caller]
fn assert_ratio(ours: &Value, theirs: &Value, tolerance: f64) {
    let (ours, theirs) = (number(ours), number(theirs));
    assert!((ours - theirs).abs() <= tolerance * ours.abs().max(theirs.abs()), "{ours}, IPOPT {theirs}");
}

/// A prediction that grazes a region's edge may fall on either side, so a horizon may be off by one.
fn horizons_agree(ours: &Value, theirs: &Value) -> bool {
    (number(ours) - number(theirs)).abs() <= 1.0
}

/// Gives our steps of each case.
fn agree_in_closed_loop(example: &str) -> Vec<Vec<Value>> {
    let compare = |(ours, theirs): (Value, Value)| {
        let (steps, horizons) = (list(&ours["steps"]), list(&theirs["horizons"]));
        assert_eq!(steps.len(), horizons.len());
        assert!(steps.iter().all(|step| step["status"] == "optimal"));
        if horizons.iter().all(|horizon| *horizon == horizons[0]) {
            assert_ratio(&ours["cost"], &theirs["cost"], 1e-4);
            let states = steps.iter().step_by(10).map(|step| step["state"].clone()).collect();
            assert_near(&states, &theirs["every_tenth_state"], 1e-3, "every tenth state");
        } else {
            assert_ratio(&ours["cost"], &theirs["cost"], 1e-2);
            let apart = steps.iter().zip(horizons).filter(|(step, theirs)| !horizons_agree(&step["horizon"], theirs));
            assert!(10 * apart.count() <= steps.len(), "the horizons differ on more than a tenth of the steps");
        }
        steps.to_vec()
    };
    results("simulate", example).into_iter().map(compare).collect()
}

#[test]
fn designs() {
    for (ours, mut theirs) in ["spring", "cstr", "quad_tank"].into_iter().flat_map(|name| results("design", name)) {
        for (index, expected) in theirs["realizations"].as_array_mut().unwrap().iter_mut().enumerate() {
            // Both sides find an ellipsoid's level by sampling.
            if let Some(level) = expected.as_object_mut().unwrap().remove("level") {
                assert_ratio(&ours["realizations"][index]["level"], &level, 0.2);
            }
        }
        assert_near(&ours, &theirs, 1e-4, "design");
    }
}

#[test]
fn first_steps() {
    for (ours, theirs) in
        ["spring", "cstr", "quad_tank", "polymerization"].into_iter().flat_map(|name| results("solve", name))
    {
        for key in ["status", "horizon", "scenarios"] {
            assert_eq!(ours[key], theirs[key], "{key}");
        }
        assert_ratio(&ours["objective"], &theirs["objective"], 1e-5);
        assert_near(&ours["input"], &theirs["input"], 1e-3, "input");
        match theirs.get("next_horizon") {
            Some(next) => assert!(horizons_agree(&ours["next_horizon"], next), "{ours}, IPOPT {theirs}"),
            None => assert_eq!(ours.get("next_horizon"), None),
        }
    }
}

#[test]
fn the_spring_goes_from_6561_scenarios_to_27_from_both_published_starts() {
    let ends = |steps: &Vec<Value>| {
        let (first, last) = (&steps[0], &steps[steps.len() - 1]);
        [&first["state"]["x1"], &first["state"]["x2"], &first["scenarios"], &last["scenarios"]].map(number)
    };
    let runs: Vec<_> = agree_in_closed_loop("spring").iter().map(ends).collect();
    assert_eq!(runs, [[5.3, 2.0, 6561.0, 27.0], [-4.0, 4.0, 6561.0, 27.0]]);
}

#[test]
fn the_cstr_in_closed_loop() {
    agree_in_closed_loop("cstr");
}

#[test]
fn the_quad_tank_in_closed_loop() {
    agree_in_closed_loop("quad_tank");
}

#[test]
fn the_polymerization_in_closed_loop() {
    agree_in_closed_loop("polymerization");
}
