//! A section of charts, of which a long run is folded away.

use maud::{Markup, PreEscaped, html};

use super::chart::Chart;
use crate::focus::MOST_SHOWN;
use crate::number::count;

/// So many charts of a long run stay in sight, and so many share a fold.
pub const IN_SIGHT: usize = 6;
const IN_A_FOLD: usize = 24;

/// Each chart has a name, by which it is found in a fold.
pub struct Gallery<'a>(Vec<(&'a str, &'a Chart)>);

impl<'a> Gallery<'a> {
    pub fn of(charts: &'a [Chart]) -> Self {
        Self(charts.iter().map(|chart| (chart.title(), chart)).collect())
    }

    /// The charts at these indices. `names` has one for each of `charts`.
    pub fn pick(charts: &'a [Chart], names: &[&'a str], indices: impl IntoIterator<Item = usize>) -> Self {
        Self(indices.into_iter().filter_map(|index| Some((*names.get(index)?, charts.get(index)?))).collect())
    }

    /// A short run is shown whole.
    pub fn section(&self, title: &str, note: &str) -> Markup {
        self.folded_after(if self.0.len() <= MOST_SHOWN { MOST_SHOWN } else { IN_SIGHT }, title, note)
    }

    /// Nothing if no chart has points.
    pub fn folded_after(&self, in_sight: usize, title: &str, note: &str) -> Markup {
        let charts: Vec<_> = self.0.iter().filter(|(_, chart)| !chart.is_empty()).collect();
        let (shown, folded) = charts.split_at(in_sight.min(charts.len()));
        let drawn: String = shown.iter().map(|(_, chart)| chart.render().into_string()).collect();
        let folds = html! {
            @for fold in folded.chunks(IN_A_FOLD) {
                details {
                    summary { (fold.iter().map(|(name, _)| *name).collect::<Vec<_>>().join(", ")) }
                    div.charts { @for (_, chart) in fold { (chart.render_compactly()) } }
                }
            }
        };
        let noun = if shown.is_empty() { "chart" } else { "more chart" };
        html! {
            @if !charts.is_empty() { h2 { (title) } p { (note) } }
            @if !shown.is_empty() { div.charts { (PreEscaped(drawn)) } }
            @if folded.len() > IN_A_FOLD {
                details.fold { summary { (count(folded.len(), noun)) } (folds) }
            } @else if !folded.is_empty() {
                div.fold { (folds) }
            }
        }
    }
}
