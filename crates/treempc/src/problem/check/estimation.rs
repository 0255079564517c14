//! The table `[estimator]`.

use super::names::{Meaning, Names};
use super::{Field, Warnings, variables};
use crate::problem::error::Checked;
use crate::problem::wording::suggestion;
use crate::problem::{Estimated, Estimation, Measurement, group, limits};

pub(super) fn read(
    root: &Field,
    names: &Names,
    measurements: Vec<Measurement>,
    warnings: &mut Warnings,
) -> Checked<Option<Estimation>> {
    let table = root.section("estimator");
    table.allow(&["method", "horizon", "narrow", "states", "parameters"])?;
    if measurements.is_empty() {
        return root.get("estimator").map_or(Ok(None), |table| Err(table.key_fault("needs [measurements]")));
    }
    let is_moving = table.optional("method", |field| field.choice(&[("ekf", false), ("mhe", true)]))? == Some(true);
    let window = table.optional("horizon", |field| field.whole(1..=limits::INTEGRATOR_STEPS))?.unwrap_or(10);

    let (states, parameters) = (table.section("states"), table.section("parameters").entries(limits::VARIABLES)?);
    names.keyed(&states, group::STATE, |_| Ok(()))?;
    let mut unknowns = Vec::new();
    let state_fields = names.of_group(group::STATE).map(|state| (states.section(state.key), true));
    for (field, is_state) in state_fields.chain(parameters.into_iter().map(|field| (field, false))) {
        let variable = match names.meaning(field.key) {
            Some(Meaning::Variable(variable))
                if is_state || [group::UNCERTAIN, group::CONSTANT].contains(&variable.group) =>
            {
                variable
            }
            _ => {
                let known =
                    names.of_group(group::UNCERTAIN).chain(names.of_group(group::CONSTANT)).map(|each| each.key);
                return Err(
                    field.key_fault(format!("is no uncertain parameter or constant{}", suggestion(field.key, known)))
                );
            }
        };
        field.allow(&["initial_error", "process_noise", "min", "max"])?;
        let bounds = variables::bounds(&field, warnings)?;
        unknowns.push(Estimated {
            name: field.key.to_owned(),
            variable,
            initial_error: field.optional("initial_error", Field::positive)?,
            process_noise: field.optional("process_noise", Field::non_negative)?,
            bounds: (bounds.min, bounds.max),
        });
    }
    let narrows = table.optional("narrow", Field::flag)?.unwrap_or(true);
    Ok(Some(Estimation { measurements, window: is_moving.then_some(window), narrows, unknowns }))
}
