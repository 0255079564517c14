//! The page itself.

use maud::{DOCTYPE, Markup, PreEscaped, html};
use treempc::{Design, Problem};

use super::chart::Chart;
use super::{Named, design, runs, selection};
use crate::commands::compare::{FIGURES, figures};
use crate::commands::design::judgement;

const MOST_DIAGNOSES: usize = 20;

pub fn render(problem: &Problem, runs: &[Named<'_>]) -> String {
    let name = Some(problem.name()).filter(|name| !name.is_empty()).unwrap_or("treempc report");
    let (designed, first) = (treempc::design(problem), runs[0].1.steps.first());
    let fan = first.and_then(|sample| runs::fan(problem, sample)).unwrap_or_default();
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'";
                title { (name) }
                style { (PreEscaped(include_str!("style.css"))) }
            }
            body {
                h1 { (name) }
                (summary(runs))
                (section("States and inputs", "A setpoint is the nominal realization's equilibrium.", &runs::trajectories(problem, runs)))
                (section("Estimates", "Thin lines are two standard deviations away.", &runs::estimates(problem, runs)))
                (selection::section(problem, runs[runs.len() - 1].1))
                (section("Effort", "", &runs::effort(problem, runs)))
                (section("The first plan", "Each line is a scenario, coloured by its last realization.", &fan))
                @match &designed {
                    Ok(designed) => (guarantees(problem, designed, runs)),
                    Err(error) => { h2 { "Guarantees" } p { "None: " (error) "." } }
                }
            }
        }
    };
    page.into_string()
}

fn section(title: &str, note: &str, charts: &[Chart]) -> Markup {
    let drawn: String = charts.iter().map(|chart| chart.render().into_string()).collect();
    html! { @if !drawn.is_empty() { h2 { (title) } p { (note) } div.charts { (PreEscaped(drawn)) } } }
}

fn summary(runs: &[Named<'_>]) -> Markup {
    let diagnoses = runs.iter().flat_map(|(name, run)| {
        let steps = run.steps.iter().enumerate();
        let title = if runs.len() > 1 { format!("{name}, step") } else { "Step".to_owned() };
        steps.filter_map(move |(step, sample)| Some(format!("{title} {step}: {}", sample.control.diagnosis.as_ref()?)))
    });
    let diagnoses: Vec<_> = diagnoses.collect();
    html! {
        table {
            tr { @if runs.len() > 1 { th {} } @for figure in FIGURES { th { (figure) } } }
            @for (name, run) in runs {
                tr { @if runs.len() > 1 { th { (name) } } @for figure in figures(run) { td { (figure) } } }
            }
        }
        @if !diagnoses.is_empty() {
            details {
                summary.fails { (diagnoses.len()) " steps have a diagnosis; the CSV files list them all" }
                ul { @for diagnosis in diagnoses.iter().take(MOST_DIAGNOSES) { li { (diagnosis) } } }
            }
        }
    }
}

fn guarantees(problem: &Problem, designed: &Design, runs: &[Named<'_>]) -> Markup {
    let falling = "The optimal cost above that of the equilibria. It should fall by the stage cost, but for the spread of the realizations.";
    let errors = "How far one sample under the terminal law strays from the linearized plant, against the distance from the equilibrium.";
    html! {
        (section("Lyapunov function", falling, &runs::lyapunov(problem, runs)))
        (section("Terminal regions", "Each realization's equilibrium and ellipsoid at time 0, projected on pairs of states. Under the automatic design, the region is all that the terminal law brings into it.", &design::regions(problem, designed)))
        (section("Linearization error", errors, &design::linearization(problem, designed)))
        h2 { "Conditions" }
        p { "Verdict: " b { (designed.verdict) } " (" (designed.reason) ")." }
        table {
            @for condition in &designed.conditions {
                tr { th { (condition.id) } td { (condition.title) } td class=(judgement(condition)) { (judgement(condition)) } td { (condition.detail) } }
            }
        }
    }
}
