//! The critical scenarios of a run.

use maud::{Markup, html};
use treempc::{Problem, Simulation};

use crate::focus::{MOST_SHOWN, has_many_parameters};
use crate::guards::{Service, facts, label, services, with_steps};
use crate::number::{count, share, short};

const MOST_ROWS: usize = 150;

/// Empty without critical scenarios.
pub fn section(problem: &Problem, run: &Simulation) -> Markup {
    let selections = run.steps.iter().filter_map(|sample| sample.control.selection.as_ref());
    let (facts, steps) = (facts(problem, selections.clone()), selections.clone().count());
    let (guards, others): (Vec<_>, Vec<_>) = services(selections).into_iter().partition(|it| !it.guarded.is_empty());
    let group = |role: &str, services: &[Service<'_>]| {
        let weight = services.iter().map(|service| service.summed_weight).sum::<f64>() / steps as f64;
        html! {
            @if !services.is_empty() {
                details.fold open[services.len() <= MOST_SHOWN || !services[0].guarded.is_empty()] {
                    summary { b { (role) } ": " (count(services.len(), "realization")) ", with " (share(weight)) " of the weight" }
                    (table(problem, services))
                }
            }
        }
    };
    html! {
        @if !facts.is_empty() {
            h2 { "Critical scenarios" }
            p {
                "A guard is the realization that threatens a limit most. The others only carry the expected cost, in which "
                "a weight stands for a probability. It is the mean over a realization's steps in the tree. "
                "Those left out got no plan of their own, so nothing shows that they could keep the limits past the coming sample."
            }
            table {
                @for (name, fact) in &facts { tr { th { (name) } td.fails[*name == "unguarded"] { (fact) } } }
                @if guards.is_empty() { tr { th { "guards" } td { "none" } } }
            }
            (group("Guards", &guards))
            (group("Cost only", &others))
        }
    }
}

fn table(problem: &Problem, services: &[Service<'_>]) -> Markup {
    let (names, is_wrapped) = (problem.uncertain_names(), has_many_parameters(problem));
    let are_guards = services.iter().any(|service| !service.guarded.is_empty());
    html! {
        div.wide {
            table {
                tr {
                    th { "realization" } @if are_guards { th { "guards" } } th { "weight" } th { "first step" } th { "steps" }
                    @if is_wrapped {
                        th.parameters { "parameters, above (▲) or below (▼) nominal" }
                    } @else {
                        @for name in &names { th { (name) } }
                    }
                }
                @for service in services.iter().take(MOST_ROWS) {
                    tr {
                        td { (label(service.realization.index)) }
                        @if are_guards { td.limits { (with_steps(&service.guarded)) } }
                        td { (share(service.summed_weight / service.steps as f64)) }
                        td { (service.first_step) } td { (service.steps) }
                        @if is_wrapped {
                            td.parameters { (wrapped(&names, service)) }
                        } @else {
                            @for &value in &service.realization.parameters { td { (short(value)) } }
                        }
                    }
                }
            }
        }
        @if services.len() > MOST_ROWS { p { "And " (services.len() - MOST_ROWS) " more; the CSV file lists them all." } }
    }
}

/// Each is as wide as the longest name needs, so that a parameter has the same place in every row.
fn wrapped(names: &[&str], service: &Service<'_>) -> Markup {
    let width = names.iter().map(|name| name.chars().count()).max().unwrap_or(0) + 10;
    let values = service.realization.parameters.iter().zip(&service.nominal.parameters);
    html! {
        div style={ "--width: " (width) "ch" } {
            @for (name, (&value, &nominal)) in names.iter().zip(values) {
                @let mark = if value > nominal { "▲" } else if value < nominal { "▼" } else { "" };
                span.nominal[mark.is_empty()] { (name) " " (short(value)) (mark) }
            }
        }
    }
}
