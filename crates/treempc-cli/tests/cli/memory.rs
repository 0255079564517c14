//! What the memory guard lets through must fit.

use std::process::Command;

use crate::support::{BINARY, ROOT, Run, assert_mentions};

/// 88573 nodes.
const LARGE: &str = "examples/spring.toml --set horizon.max=10 --set simulation.steps=1";

fn limited(flag: char, megabytes: f64, arguments: &str) -> Run {
    let script = format!("ulimit -c 0; ulimit -{flag} {:.0}; exec \"$0\" {arguments}", megabytes * 1e6 / 1024.0);
    let output = Command::new("sh").current_dir(ROOT).args(["-c", &script, BINARY]).output().unwrap();
    let [stdout, stderr] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    Run { code: output.status.code().unwrap_or_else(|| panic!("{script}: {stderr}")), stdout, stderr }
}

/// The megabytes that a refusal says are needed, and those that it says are available.
fn figures(run: &Run) -> [f64; 2] {
    assert_eq!(run.code, 2, "{}", run.stderr);
    let words: Vec<_> = run.stderr.split(' ').collect();
    let figures = words.windows(2).filter(|pair| pair[1] == "MB").map(|pair| pair[0].parse().unwrap());
    figures.collect::<Vec<_>>().try_into().expect(&run.stderr)
}

#[test]
fn a_tree_runs_under_the_tightest_limit_that_lets_it_through() {
    let folder = tempfile::tempdir().unwrap();
    let out = format!("--out {}", folder.path().join("results").display());
    let hurried = "--set solver.max_iterations=1";
    let cases = [
        ('v', "solve", "--plan --set terminal.penalty=1 --set solver.tolerance=1e-2".to_owned()),
        ('d', "simulate", format!("{hurried} {out}")),
        ('v', "campaign", format!("{hurried} --runs 2 --set terminal={{}}")),
    ];
    for (flag, command, flags) in cases {
        let arguments = format!("{command} {LARGE} {flags}");
        let [needed, available] = figures(&limited(flag, 150.0, &arguments));
        let run = limited(flag, 150.0 + needed - available + 3.0, &arguments);
        assert!(run.code <= 1 && !run.stdout.is_empty(), "{arguments}: {}", run.stderr);
    }
}

#[test]
fn a_model_that_there_is_no_memory_to_compile_is_refused() {
    let run = limited('d', 100.0, "solve examples/spring.toml --set integrator.steps=1000 --set horizon.max=3");
    assert_eq!(run.code, 2);
    assert_mentions(&run.stderr, &["compiling", "MB is available", "integrator.steps"]);
}
