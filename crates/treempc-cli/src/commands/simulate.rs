//! `treempc simulate`: the closed loop.

use indicatif::ProgressBar;
use serde::Serialize;
use treempc::{ClosedLoop, Problem, Sample, Simulation, Status};

use super::{configure, progress_bar, title};
use crate::arguments::{Options, Output};
use crate::console;
use crate::json::{self, Answer, Named, Names};
use crate::number::{self, count};
use crate::outcome::{Failure, Report};
use crate::report::Folder;
use crate::table::Table;

#[derive(Serialize)]
pub struct Document<'a> {
    steps: Vec<Row<'a>>,
    final_state: Named<'a>,
    cost: f64,
    max_violation: f64,
    violation: Option<Place<'a>>,
    failed_steps: usize,
    solve_seconds: f64,
    setup_seconds: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<String>,
}

#[derive(Serialize)]
struct Row<'a> {
    time: f64,
    state: Named<'a>,
    realization: usize,
    parameters: Named<'a>,
    signals: Named<'a>,
    #[serde(skip_serializing_if = "Option::is_none")]
    measurements: Option<Named<'a>>,
    cost: f64,
    #[serde(flatten)]
    answer: Answer<'a>,
}

#[derive(Serialize)]
struct Place<'a> {
    name: &'a str,
    step: usize,
}

pub fn run(problem: &Problem, options: &Options, output: &Output, as_json: bool) -> Result<Report, Failure> {
    let folder = Folder::claim(output, &["steps"])?;
    let mut closed_loop = ClosedLoop::new(problem)?;
    configure(closed_loop.controller_mut(), options);
    let progress =
        if options.verbose { ProgressBar::hidden() } else { progress_bar(problem.simulation_steps(), "step") };
    for step in 0..problem.simulation_steps() {
        if options.verbose {
            console::tell(&format!("step {step}"));
        }
        if closed_loop.step().is_none() {
            break;
        }
        progress.inc(1);
    }
    progress.finish_and_clear();
    let run = closed_loop.run();
    let output = if as_json { json::document(&document(&Names::of(problem), &run)) } else { text(problem, &run) };
    let unwritten = folder.and_then(|folder| folder.write(problem, &[("steps", &run)]).err());
    Ok(Report { output, failure: unwritten.or(complaint(&run).map(Failure::Unsuccessful)) })
}

fn failed_steps(run: &Simulation) -> impl Iterator<Item = (usize, &Sample)> {
    run.steps.iter().enumerate().filter(|(_, sample)| sample.control.status != Status::Optimal)
}

pub fn complaint(run: &Simulation) -> Option<String> {
    let solves = failed_steps(run).next().map(|(first, sample)| {
        let (failed, all) = (failed_steps(run).count(), count(run.steps.len(), "step"));
        format!("{failed} of {all} failed, the first at step {first} ({})", sample.control.status)
    });
    let plant = run.error.as_ref().map(ToString::to_string);
    plant.into_iter().chain(solves).reduce(|first, second| format!("{first}; also, {second}"))
}

pub fn document<'a>(names: &'a Names<'a>, run: &'a Simulation) -> Document<'a> {
    let steps = run.steps.iter().map(|sample| Row {
        time: sample.time,
        state: Named(&names.states, &sample.state),
        realization: sample.realization,
        parameters: Named(&names.uncertain, &sample.parameters),
        signals: Named(&names.signals, &sample.signals),
        measurements: (sample.readings != sample.state).then_some(Named(&names.readings, &sample.readings)),
        cost: sample.cost,
        answer: Answer::new(&sample.control, sample.estimate.as_ref(), names),
    });
    Document {
        steps: steps.collect(),
        final_state: Named(&names.states, &run.final_state),
        cost: run.cost,
        max_violation: run.max_violation(),
        violation: run.violation.as_ref().map(|worst| Place { name: &worst.name, step: worst.step }),
        failed_steps: run.failed_steps(),
        solve_seconds: run.solve_seconds,
        setup_seconds: run.setup_seconds,
        error: run.error.as_ref().map(ToString::to_string),
    }
}

fn text(problem: &Problem, run: &Simulation) -> String {
    let mut sections = vec![title(problem, "closed loop"), steps(problem, run), diagnoses(run), summary(run)];
    sections.retain(|section| !section.is_empty());
    sections.join("\n")
}

fn steps(problem: &Problem, run: &Simulation) -> String {
    let samples = run.steps.iter();
    let answers = samples.clone().map(|sample| &sample.control);
    let statuses = answers.clone().map(|step| match step.fallback {
        Some(fallback) => format!("{}, fallback {fallback}", step.status),
        None => step.status.to_string(),
    });
    let mut table = Table::default();
    table
        .figures("step", 0..samples.len())
        .numbers("time", problem.time_unit(), samples.clone().map(|sample| sample.time))
        .variables(&problem.state_names(), &problem.state_units(), samples.clone().map(|sample| &sample.state))
        .variables(&problem.input_names(), &problem.input_units(), answers.clone().map(|step| &step.input))
        .figures("real.", samples.map(|sample| sample.realization))
        .figures("horizon", answers.clone().map(|step| step.horizon))
        .figures("scen.", answers.clone().map(|step| step.scenarios))
        .figures("iter.", answers.clone().map(|step| step.iterations))
        .figures("solve", answers.map(|step| number::duration(step.solve_seconds)))
        .text("status", statuses);
    table.to_string()
}

/// Consecutive steps with the same diagnosis share a line.
fn diagnoses(run: &Simulation) -> String {
    let (mut lines, mut first) = (String::new(), 0);
    for alike in run.steps.chunk_by(|a, b| a.control.diagnosis == b.control.diagnosis) {
        if let Some(diagnosis) = alike[0].control.diagnosis.as_deref().map(console::inline) {
            lines += &match alike.len() {
                1 => format!("step {first}: {diagnosis}\n"),
                length => format!("steps {first} to {}: {diagnosis}\n", first + length - 1),
            };
        }
        first += alike.len();
    }
    lines
}

fn summary(run: &Simulation) -> String {
    let violation = run.violation.as_ref().map_or("none".to_owned(), |worst| {
        format!("{}, of {} at step {}", number::short(worst.amount), worst.name, worst.step)
    });
    let slowest = run.steps.iter().map(|sample| sample.control.solve_seconds).fold(0.0, f64::max);
    let mean = run.solve_seconds / run.steps.len().max(1) as f64;
    let [total, mean, slowest] = [run.solve_seconds, mean, slowest].map(number::duration);
    let facts = [
        ("optimal steps", format!("{} of {}", run.steps.len() - failed_steps(run).count(), run.steps.len())),
        ("cost", number::short(run.cost)),
        ("largest violation", violation),
        ("solve time", format!("{total} in all, {mean} a step, {slowest} at worst")),
        ("set-up time", number::duration(run.setup_seconds)),
    ];
    Table::of_facts(&facts).to_string()
}
