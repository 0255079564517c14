//! `treempc design`: the terminal ingredients.

use serde_json::{Value, json};
use treempc::{Design, Problem, RealizationDesign};

use super::title;
use crate::json::{self, Named, Names};
use crate::outcome::{Failure, Report};
use crate::table::Table;
use crate::{console, number};

pub fn run(problem: &Problem, as_json: bool) -> Result<Report, Failure> {
    let design = treempc::design(problem)?;
    let output = if as_json { document(problem, &design) } else { text(problem, &design) };
    Ok(Report { output, failure: None })
}

fn document(problem: &Problem, design: &Design) -> String {
    let names = Names::of(problem);
    let realizations: Vec<_> = design.realizations.iter().map(|each| realization(&names, each)).collect();
    let conditions: Vec<_> = (design.conditions.iter())
        .map(|condition| json!({ "id": condition.id, "holds": condition.holds, "detail": condition.detail }))
        .collect();
    json::document(&json!({ "realizations": realizations, "conditions": conditions, "verdict": design.verdict }))
}

fn realization(names: &Names<'_>, design: &RealizationDesign) -> Value {
    let mut object = json!({
        "parameters": Named(&names.uncertain, &design.parameters),
        "probability": design.probability,
        "state": Named(&names.states, &design.state),
        "input": Named(&names.inputs, &design.input),
        "K": design.gain,
        "P": design.cost,
        "S": design.shape,
        "sigma": design.sigma,
    });
    for (key, size) in [("radius", design.radius), ("level", design.level)] {
        if let Some(size) = size {
            object[key] = size.into();
        }
    }
    if let Some((factor, exponent)) = design.error_bound {
        object["error_bound"] = json!({ "M": factor, "q": exponent });
    }
    object
}

fn text(problem: &Problem, design: &Design) -> String {
    let (names, all) = (Names::of(problem), design.realizations.iter());
    let mut equilibria = Table::default();
    equilibria
        .figures("realization", 0..all.len())
        .numbers("probability", "", all.clone().map(|each| each.probability))
        .variables(&names.uncertain, &problem.uncertain_units(), all.clone().map(|each| &each.parameters))
        .variables(&names.states, &problem.state_units(), all.clone().map(|each| &each.state))
        .variables(&names.inputs, &problem.input_units(), all.clone().map(|each| &each.input));
    let sections = [
        title(problem, "terminal design"),
        format!("Equilibria\n{equilibria}"),
        format!(
            "Gains K, of the law u = u_r - K (x - x_r)\n{}",
            matrices(design, &names.inputs, &names, |each| &each.gain)
        ),
        format!("Terminal cost matrices P\n{}", matrices(design, &names.states, &names, |each| &each.cost)),
        format!("Regions\n{}", regions(design)),
        format!("Conditions\n{}", conditions(design)),
        format!("Verdict: {}\n", console::inline(&design.verdict.to_string())),
    ];
    sections.join("\n")
}

/// Each realization's matrix, one below the other, with a column for each state.
fn matrices(
    design: &Design,
    rows: &[&str],
    names: &Names<'_>,
    matrix: fn(&RealizationDesign) -> &Vec<Vec<f64>>,
) -> Table {
    let labels = (0..design.realizations.len() * rows.len())
        .map(|line| if line % rows.len() == 0 { (line / rows.len()).to_string() } else { String::new() });
    let mut table = Table::default();
    table.figures("realization", labels).text("", rows.repeat(design.realizations.len()));
    for (column, name) in names.states.iter().enumerate() {
        // The entries of a column have different units, so each keeps its own digits.
        table.figures(name, design.realizations.iter().flat_map(matrix).map(|row| number::short(row[column])));
    }
    table
}

fn regions(design: &Design) -> Table {
    let figures = |each: &RealizationDesign| {
        let (factor, exponent) = each.error_bound.unzip();
        [Some(each.sigma), each.radius, each.level, factor, exponent]
    };
    let mut table = Table::default();
    table.figures("realization", 0..design.realizations.len());
    for (index, heading) in ["sigma", "radius", "level", "M", "q"].into_iter().enumerate() {
        if let Some(values) = design.realizations.iter().map(|each| figures(each)[index]).collect::<Option<Vec<_>>>() {
            table.numbers(heading, "", values);
        }
    }
    table
}

fn conditions(design: &Design) -> Table {
    let all = design.conditions.iter();
    let words = all.clone().map(|condition| match condition.holds {
        Some(true) => "holds",
        Some(false) => "fails",
        None => "not judged",
    });
    let mut table = Table::default();
    table.text("", all.clone().map(|condition| &condition.id)).text("", words).text("", all.map(|each| &each.detail));
    table
}
