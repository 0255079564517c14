//! `treempc solve`: the first step.

use serde::Serialize;
use treempc::{Controller, Plan, PlanNode, Problem, Selection, Status, Step};

use super::{configure, title};
use crate::arguments::Options;
use crate::json::{self, Answer, Named, Names};
use crate::outcome::{Failure, Report};
use crate::table::Table;
use crate::{guards, number};

#[derive(Serialize)]
struct Document<'a> {
    #[serde(flatten)]
    answer: Answer<'a>,
    #[serde(skip_serializing_if = "Option::is_none")]
    plan: Option<Vec<Node<'a>>>,
}

#[derive(Serialize)]
struct Node<'a> {
    parent: Option<usize>,
    depth: usize,
    realization: Option<usize>,
    probability: f64,
    state: Named<'a>,
    algebraic: Named<'a>,
    input: Named<'a>,
}

pub fn run(problem: &Problem, options: &Options, with_plan: bool, as_json: bool) -> Result<Report, Failure> {
    let mut controller = Controller::new(problem)?;
    configure(&mut controller, options);
    let step = controller.step(&problem.initial_state()).map_err(|error| Failure::BadInput(error.to_string()))?;
    let plan = with_plan.then(|| controller.plan()).flatten();
    // The text of a large plan needs the memory that the controller has.
    drop(controller);
    let output = if as_json { document(problem, &step, plan.as_ref()) } else { text(problem, &step, plan.as_ref()) };
    let failure = (step.status != Status::Optimal).then(|| {
        let cause = step.diagnosis.as_ref().map_or(String::new(), |diagnosis| format!(": {diagnosis}"));
        Failure::Unsuccessful(format!("the solve failed ({}){cause}", step.status))
    });
    Ok(Report { output, failure })
}

fn document(problem: &Problem, step: &Step, plan: Option<&Plan>) -> String {
    let names = Names::of(problem);
    let plan = plan.map(|plan| plan.nodes.iter().map(|node| Node::new(node, &names)).collect());
    json::document(&Document { answer: Answer::new(step, None, &names), plan })
}

impl<'a> Node<'a> {
    fn new(node: &'a PlanNode, names: &'a Names<'a>) -> Self {
        Self {
            parent: node.parent,
            depth: node.depth,
            realization: json::index(node.realization),
            probability: node.probability,
            state: Named(&names.states, &node.state),
            algebraic: Named(&names.algebraics, &node.algebraic),
            input: Named(&names.inputs, &node.input),
        }
    }
}

fn text(problem: &Problem, step: &Step, plan: Option<&Plan>) -> String {
    let facts = [
        ("status", Some(step.status.to_string())),
        ("fallback", step.fallback.map(|fallback| fallback.to_string())),
        // That of a failed solve is in the error message.
        ("diagnosis", step.diagnosis.clone().filter(|_| step.status == Status::Optimal)),
        ("objective", step.objective.map(number::short)),
        ("horizon", Some(step.horizon.to_string())),
        ("next horizon", step.next_horizon.map(|horizon| horizon.to_string())),
        ("scenarios", Some(step.scenarios.to_string())),
        ("nodes", Some(step.nodes.to_string())),
        ("iterations", Some(step.iterations.to_string())),
        ("solve time", Some(number::duration(step.solve_seconds))),
    ];
    let facts: Vec<_> = facts
        .into_iter()
        .filter_map(|(label, fact)| Some((label, fact?)))
        .chain(guards::facts(problem, step.selection.iter()))
        .collect();
    let mut inputs = Table::default();
    inputs
        .text("input", problem.input_names())
        .figures("value", step.input.iter().copied().map(number::short))
        .text("", problem.input_units());
    let sections = [title(problem, "first step"), Table::of_facts(&facts).to_string(), inputs.to_string()];
    let selection = step.selection.as_ref().map(|selection| branches(problem, selection));
    sections.into_iter().chain(selection).chain(plan.map(|plan| tree(problem, plan))).collect::<Vec<_>>().join("\n")
}

fn branches(problem: &Problem, selection: &Selection) -> String {
    let (all, mut table) = (selection.realizations.iter(), Table::default());
    table
        .figures("realization", all.clone().map(|each| guards::label(each.index)))
        .numbers("weight", "", all.clone().map(|each| each.weight))
        .variables(&problem.uncertain_names(), &problem.uncertain_units(), all.clone().map(|each| &each.parameters))
        .text("guards", all.map(|each| each.guards.join(", ")));
    table.to_string()
}

fn tree(problem: &Problem, plan: &Plan) -> String {
    let nodes = plan.nodes.iter();
    let mut table = Table::default();
    table
        .figures("node", 0..nodes.len())
        .figures("parent", nodes.clone().map(|node| node.parent.map_or(String::new(), |parent| parent.to_string())))
        .figures("depth", nodes.clone().map(|node| node.depth))
        .figures("realization", nodes.clone().map(|node| guards::label(node.realization)))
        .figures("probability", nodes.clone().map(|node| number::short(node.probability)))
        .variables(&problem.state_names(), &problem.state_units(), nodes.clone().map(|node| &node.state))
        .variables(&problem.input_names(), &problem.input_units(), nodes.map(|node| &node.input));
    table.to_string()
}
