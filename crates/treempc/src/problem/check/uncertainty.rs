//! Uncertain parameters, and the realizations that their values make.

use std::sync::Arc;

use super::Field;
use crate::problem::error::Checked;
use crate::problem::uncertainty::Factor;
use crate::problem::wording::{quoted, suggestion};
use crate::problem::{Choice, Horizon, Parameter, Quadrature, Realization, Robust, Uncertainty, limits};

type Core = Arc<[Choice]>;

const UNEVEN: &str = "has probabilities so uneven that one of them rounds to zero";

pub(super) fn read(root: &Field) -> Checked<(Vec<Parameter>, Uncertainty)> {
    let table = root.section("uncertain");
    let fields = table.entries(limits::VARIABLES)?;
    let (mut parameters, mut factors, mut joint) = (Vec::new(), Vec::new(), Vec::new());
    for (index, field) in fields.iter().enumerate() {
        field.allow(&["values", "probabilities", "unit"])?;
        parameters.push(Parameter { name: field.key.to_owned(), unit: field.label("unit")? });
        if root.get("realizations").is_some() && field.get("values").or(field.get("probabilities")).is_none() {
            joint.push(index);
        } else {
            factors.push(independent(field, index)?);
        }
    }
    if let Some(list) = root.get("realizations") {
        factors.insert(0, listed_jointly(&list, &fields, joint)?);
    }
    if factors.iter().any(|factor| factor.outcomes.len() > limits::REALIZATIONS) {
        return Err(table.key_fault(format!("has a list of more than the limit of {} entries", limits::REALIZATIONS)));
    }
    if !factors.iter().flat_map(|factor| &factor.weights).all(|weight| weight.is_normal()) {
        return Err(table.key_fault(UNEVEN));
    }
    Ok((parameters, Uncertainty { factors }))
}

/// The branches of the tree, and the same as a core if the controller is to select them.
pub(super) fn branches(
    root: &Field,
    uncertainty: &Uncertainty,
    horizon: Horizon,
) -> Checked<(Vec<Realization>, Option<Core>)> {
    let selections = [("all", false), ("critical", true)];
    if root.section("horizon").optional("selection", |field| field.choice(&selections))? == Some(true) {
        let quadrature = Quadrature::new(uncertainty);
        let core = quadrature.core(if let Robust::Depth(depth) = horizon.robust { depth } else { horizon.max });
        return Ok((quadrature.weighted(&core), Some(core.into())));
    }
    let (table, count) = (root.section("uncertain"), uncertainty.count());
    let Some(all) = uncertainty.listed(limits::REALIZATIONS) else {
        let count = if count < 1e12 { count.to_string() } else { "over 10^12".to_owned() };
        return Err(table.key_fault(format!(
            "makes {count} realizations, more than the limit of {}; set `horizon.selection = \"critical\"`, or list \
             those that matter as [[realizations]]",
            limits::REALIZATIONS
        )));
    };
    let all: Vec<_> = all.iter().map(|each| uncertainty.realization(each, uncertainty.probability(each))).collect();
    if all.iter().all(|each| each.probability.is_normal()) { Ok((all, None)) } else { Err(table.key_fault(UNEVEN)) }
}

fn independent(field: &Field, index: usize) -> Checked<Factor> {
    let values = field.require("values")?;
    let outcomes = values.list(|value| Ok(vec![value.finite()?]))?;
    if outcomes.is_empty() {
        return Err(values.fault("needs at least one value"));
    }
    let weights = field.optional("probabilities", |list| {
        list.list_of(outcomes.len(), "one for each value", Field::positive).map_err(|fault| values.share_blame(fault))
    })?;
    let weights = normalized(weights.unwrap_or_else(|| vec![1.0; outcomes.len()]));
    Ok(Factor { parameters: vec![index], outcomes, weights })
}

fn listed_jointly(list: &Field, declared: &[Field], parameters: Vec<usize>) -> Checked<Factor> {
    let names: Vec<&str> = parameters.iter().map(|&index| declared[index].key).collect();
    let mut is_weighted = None;
    let rows = list.list(|row| {
        row.allow(&["values", "probability"])?;
        let weight = row.optional("probability", Field::positive)?;
        if *is_weighted.get_or_insert(weight.is_some()) != weight.is_some() {
            return Err(row.fault("differs from the first: give a `probability` to every realization, or to none"));
        }
        Ok((joint_values(&row.require("values")?, &names, declared)?, weight.unwrap_or(1.0)))
    })?;
    if rows.is_empty() {
        return Err(list.fault("needs at least one entry"));
    }
    let (outcomes, weights) = rows.into_iter().unzip();
    Ok(Factor { parameters, outcomes, weights: normalized(weights) })
}

fn joint_values(table: &Field, names: &[&str], declared: &[Field]) -> Checked<Vec<f64>> {
    if let Some(extra) = table.entries(limits::VARIABLES)?.iter().find(|field| !names.contains(&field.key)) {
        return Err(extra.key_fault(if declared.iter().any(|field| field.key == extra.key) {
            "has its own `values` in [uncertain]; give them in one place".to_owned()
        } else {
            let declaration = quoted(&format!("{} = {{}}", extra.key));
            format!("is not declared in [uncertain], as {declaration}{}", suggestion(extra.key, names.iter().copied()))
        }));
    }
    names.iter().map(|name| table.require(name)?.finite()).collect()
}

fn normalized(weights: Vec<f64>) -> Vec<f64> {
    // Dividing by the largest first keeps the sum finite.
    let largest = weights.iter().copied().fold(0.0, f64::max);
    let total: f64 = weights.iter().map(|weight| weight / largest).sum();
    weights.iter().map(|weight| weight / largest / total).collect()
}
