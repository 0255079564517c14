//! What the steps of a run say of their critical scenarios, summed up for the text and for the report.

use treempc::{Problem, Selected, Selection};

use crate::{json, number};

/// One realization over a run.
pub struct Service<'a> {
    pub realization: &'a Selected,
    /// That of its first step.
    pub nominal: &'a Selected,
    /// The steps that had it in their tree, and the first of them.
    pub steps: usize,
    pub first_step: usize,
    /// Over those steps.
    pub summed_weight: f64,
    /// Each limit that it guarded, and in how many steps.
    pub guarded: Vec<(&'a str, usize)>,
}

/// Those that guarded most come first. With estimates, the parameters are those of the first step.
pub fn services<'a>(selections: impl Iterator<Item = &'a Selection>) -> Vec<Service<'a>> {
    let mut services: Vec<Service<'a>> = Vec::new();
    for (step, nominal, realization) in selections
        .enumerate()
        .flat_map(|(k, it)| it.realizations.iter().map(move |each| (k, &it.realizations[0], each)))
    {
        let is_same = |other: &Service<'_>| {
            other.realization.index == realization.index
                && (json::index(realization.index).is_some() || other.realization.parameters == realization.parameters)
        };
        let place = services.iter().position(is_same).unwrap_or_else(|| {
            services.push(Service {
                realization,
                nominal,
                steps: 0,
                first_step: step,
                summed_weight: 0.0,
                guarded: Vec::new(),
            });
            services.len() - 1
        });
        services[place].steps += 1;
        services[place].summed_weight += realization.weight;
        tally(&mut services[place].guarded, &realization.guards);
    }
    services.sort_by_key(|service| std::cmp::Reverse(service.guarded.iter().map(|(_, steps)| steps).sum::<usize>()));
    services
}

fn tally<'a>(counts: &mut Vec<(&'a str, usize)>, limits: &'a [String]) {
    for limit in limits {
        match counts.iter_mut().find(|(name, _)| name == limit) {
            Some((_, count)) => *count += 1,
            None => counts.push((limit, 1)),
        }
    }
}

/// As in `T.max (12 steps)`.
pub fn with_steps(counts: &[(&str, usize)]) -> String {
    counts
        .iter()
        .map(|(limit, steps)| format!("{limit} ({})", number::count(*steps, "step")))
        .collect::<Vec<_>>()
        .join(", ")
}

/// A realization's index, or a dash if it has none.
pub fn label(index: usize) -> String {
    json::index(index).map_or("-".to_owned(), |index| index.to_string())
}

/// The number of all realizations.
pub fn total(problem: &Problem) -> String {
    match problem.realization_count() {
        count @ ..1e15 => count.to_string(),
        f64::INFINITY => "over 1e308".to_owned(),
        count => format!("{count:.2e}"),
    }
}

/// What these steps planned for, what they checked, and what they left unguarded. Empty without critical scenarios.
pub fn facts<'a>(
    problem: &Problem,
    selections: impl Iterator<Item = &'a Selection> + Clone,
) -> Vec<(&'static str, String)> {
    let sizes = selections.clone().map(|each| each.realizations.len());
    let Some((fewest, most)) = sizes.clone().min().zip(sizes.max()) else { return Vec::new() };
    let size = if fewest == most { most.to_string() } else { format!("{fewest} to {most}") };
    let late = selections.clone().filter(|each| each.checked == 0 && !each.is_exhaustive).count();
    let is_exhaustive = selections.clone().any(|each| each.is_exhaustive);
    let mut checked = match selections.clone().map(|each| each.checked).max().unwrap_or(0) {
        0 if is_exhaustive => "nothing, since no limit depends on the parameters".to_owned(),
        0 => "nothing".to_owned(),
        _ if is_exhaustive => "all over the coming sample, and later ones by sensitivities".to_owned(),
        count => format!("{count} sampled corners over the coming sample, and the rest by sensitivities"),
    };
    if late > 0 {
        checked += &format!("; no time in {}", number::count(late, "step"));
    }
    let mut unguarded = Vec::new();
    selections.for_each(|each| tally(&mut unguarded, &each.unguarded));
    let facts = [("realizations", format!("{size} critical ones of {}", total(problem))), ("checked", checked)];
    facts.into_iter().chain((!unguarded.is_empty()).then(|| ("unguarded", with_steps(&unguarded)))).collect()
}
