//! The critical scenarios of a run.

use maud::{Markup, html};
use treempc::{Problem, Simulation};

use crate::guards::{facts, label, services, with_steps};
use crate::number::short;

const MOST_ROWS: usize = 150;

/// Empty without critical scenarios.
pub fn section(problem: &Problem, run: &Simulation) -> Markup {
    let selections = run.steps.iter().filter_map(|sample| sample.control.selection.as_ref());
    let (facts, services) = (facts(problem, selections.clone()), services(selections));
    html! {
        @if !facts.is_empty() {
            h2 { "Critical scenarios" }
            p {
                "A guard is the realization that threatens a limit most. The others carry the expected cost. "
                "Those left out got no plan of their own, so nothing shows that they could keep the limits past the coming sample."
            }
            table { @for (name, fact) in &facts { tr { th { (name) } td.fails[*name == "unguarded"] { (fact) } } } }
            div.wide {
                table {
                    tr {
                        th { "realization" } th { "guards" } th { "first step" } th { "steps" }
                        @for name in problem.uncertain_names() { th { (name) } }
                    }
                    @for service in services.iter().take(MOST_ROWS) {
                        tr {
                            td { (label(service.realization.index)) } td.limits { (with_steps(&service.guarded)) }
                            td { (service.first_step) } td { (service.steps) }
                            @for &value in &service.realization.parameters { td { (short(value)) } }
                        }
                    }
                }
            }
            @if services.len() > MOST_ROWS { p { "And " (services.len() - MOST_ROWS) " more; the CSV file lists them all." } }
        }
    }
}
