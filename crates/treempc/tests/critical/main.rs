//! Critical scenarios, against the whole tree and against optima that are known in closed form.

#[path = "../common/mod.rs"]
mod common;
mod guards;
mod running;

use treempc::{Selected, Step};

const BASINS: &str = include_str!("../../../../examples/basins.toml");
const REACTOR: &str = plant!("critical/six_parameters");

/// `x` is pushed by each `p_k` in (0, 1, −1) times [`push`], wants to be at 5, and must stay below 1.
fn pushed(parameters: usize) -> String {
    let declared: String = (0..parameters).map(|k| format!("uncertain.p_{k}.values = [0, 1, -1]\n")).collect();
    let sum: String = (0..parameters).map(|k| format!(" + ({})*p_{k}", push(k))).collect();
    format!(
        "sample_time = 1
         states.x = {{ initial = 0, max = 1 }}
         inputs.u = {{ initial = 0, min = -3, max = 3 }}
         update.x = \"x + u{sum}\"
         cost.stage = \"(x - 5)^2 + 0.1*u^2\"
         horizon = {{ max = 4, selection = \"critical\" }}
         {declared}"
    )
}

fn push(parameter: usize) -> f64 {
    (0.01 + 0.001 * parameter as f64) * if parameter.is_multiple_of(3) { -1.0 } else { 1.0 }
}

fn members(step: &Step) -> &[Selected] {
    &step.selection.as_ref().expect("the step has critical scenarios").realizations
}

fn guards<'a>(step: &'a Step, limit: &str) -> Vec<&'a Selected> {
    members(step).iter().filter(|each| each.guards.iter().any(|own| own == limit)).collect()
}

fn critical<'a>(overrides: &[&'a str]) -> Vec<&'a str> {
    [overrides, &["horizon.selection=critical"]].concat()
}

fn whole<'a>(overrides: &[&'a str]) -> Vec<&'a str> {
    [overrides, &["horizon.selection=all"]].concat()
}
