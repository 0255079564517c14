//! `treempc tune`: the settings that give the shortest horizons.

use indicatif::ProgressBar;
use serde_json::json;
use treempc::{Problem, Trial, TunedSettings, Tuning};

use super::title;
use crate::arguments::Options;
use crate::outcome::{Failure, Report};
use crate::table::Table;
use crate::{json, number};

pub fn run(problem: &Problem, options: &Options, margin: f64, as_json: bool) -> Result<Report, Failure> {
    let progress = ProgressBar::new_spinner().with_message("simulating the fixed horizon");
    progress.enable_steady_tick(std::time::Duration::from_millis(200));
    let report = |horizon| progress.set_message(format!("searching; the mean horizon is {horizon:.1} so far"));
    let tuning = treempc::tune(problem, margin, options.threads(), report);
    progress.finish_and_clear();
    let tuning = tuning?;
    let output = if as_json {
        let mut document = json!(tuning);
        (document["margin"], document["lines"]) = (margin.into(), lines(&tuning.settings).into());
        json::document(&document)
    } else {
        text(problem, &tuning, margin)
    };
    let complaint =
        "no adaptive horizon kept the fixed one's cost and limits; raise `--margin`, or set `horizon.adaptive = false`";
    Ok(Report {
        output,
        failure: (!tuning.confirmed && !tuning.keep_automatic).then(|| Failure::Unsuccessful(complaint.to_owned())),
    })
}

fn lines(settings: &TunedSettings) -> String {
    let matrix = |rows: &[Vec<f64>]| {
        let diagonal: Vec<_> = rows.iter().enumerate().map(|(k, row)| row[k]).collect();
        let filled = |entries: &[f64]| entries.iter().filter(|&&entry| entry != 0.0).count();
        if filled(&rows.concat()) == filled(&diagonal) { format!("{diagonal:?}") } else { format!("{rows:?}") }
    };
    format!(
        "[horizon]\nmin = {}\n\n[terminal]\nQ = {}\nR = {}\n",
        settings.min,
        matrix(&settings.q),
        matrix(&settings.r)
    )
}

fn text(problem: &Problem, tuning: &Tuning, margin: f64) -> String {
    let column = |trial: Trial| {
        [
            format!("{:.1}", trial.mean_horizon),
            number::short(trial.cost),
            format!(
                "{:+.1} %",
                100.0 * (trial.cost - tuning.fixed.cost) / tuning.fixed.cost.abs().max(f64::MIN_POSITIVE)
            ),
            number::short(trial.max_violation),
            trial.failed_steps.to_string(),
            number::duration(trial.solve_seconds),
            format!("{:.0} %", 100.0 * (1.0 - trial.solve_seconds / tuning.fixed.solve_seconds)),
        ]
    };
    let mut table = Table::default();
    table
        .text(
            "",
            ["mean horizon", "cost", "above fixed", "largest violation", "failed steps", "solve time", "time saved"],
        )
        .figures("fixed", column(tuning.fixed))
        .figures("as given", column(tuning.before))
        .figures("tuned", column(tuning.after));
    let heading =
        format!("On runs that the search did not see, with a cost margin of {} %:", number::short(100.0 * margin));
    let advice = match tuning.keep_automatic {
        true => "The automatic design does at least as well, so leave `[terminal]` as it is.\n".to_owned(),
        false => format!("Put these lines into their tables:\n\n{}", lines(&tuning.settings)),
    };
    format!("{}\n{heading}\n{table}\n{advice}", title(problem, "tuning"))
}
