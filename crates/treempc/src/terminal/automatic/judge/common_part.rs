//! Condition E: the regions have a common part, and one input keeps the plant there whichever realization acts.

use super::{Finding, Judge};
use crate::terminal::automatic::rehearsal::{Affine, Outcome};
use crate::terminal::is_fully_branched;
use crate::terminal::linear::{Matrix, Vector, least_common_level, quadratic};
use crate::terminal::measure::Ratio;
use crate::wording::short;

impl Judge<'_> {
    pub(super) fn common_part(&mut self, homes: &[f64]) -> Finding {
        let (problem, units) = (self.problem(), self.units());
        let remedy = "Narrow the uncertainty or widen the inputs' bounds; a mode that is only very slow needs a longer `sample_time`.";
        let centres: Vec<_> = self.rests.iter().map(|rest| rest.link(units)).collect();
        let mean: Vector =
            centres.iter().zip(&problem.realizations).map(|(centre, each)| centre * each.probability).sum();
        let column = |vector: Vector| Matrix::from_column_slice(vector.len(), 1, vector.as_slice());
        let mut from = |start: &Vector| {
            (0..homes.len()).find_map(|k| {
                match self.trials(k).bring_home(column(start - &centres[k]), homes[k], true) {
                    Outcome::Arrived(_) => None,
                    Outcome::Breaks(side) => Some((k, format!("breaks {}", units.sides[side].title(problem)))),
                    Outcome::Lost(at) => Some((k, format!("does not bring `{}` back", self.farthest(at.as_slice()).0))),
                }
            })
        };
        if let Some((k, what)) = from(&centres[0]).filter(|_| from(&mean).is_some()) {
            return Err(format!(
                "From the nominal equilibrium, the terminal law of {} {what} (simulated). {remedy}",
                self.title(k)
            ));
        }
        let offset = self.settling(homes).map_err(|cause| format!("{cause} {remedy}"))?;
        Ok(format!("There is a state from which every realization's law brings the plant home.{offset}"))
    }

    /// Where the plant comes to rest under the one input that serves all realizations.
    fn settling(&mut self, homes: &[f64]) -> Finding {
        let Some(law) = Affine::shared(self.problem(), self.units(), self.rests).filter(|_| homes.len() > 1) else {
            return Ok(String::new());
        };
        let mut offsets = Vec::new();
        for (k, &home) in homes.iter().enumerate() {
            let mut trials = self.trials(k);
            let outcome = match trials.settle(&law) {
                Outcome::Arrived(at) => {
                    offsets.push(at.clone());
                    trials.bring_home(at, home, false)
                }
                other => other,
            };
            if let Outcome::Lost(at) = outcome {
                let (title, name) = (self.title(k), self.farthest(at.as_slice()).0);
                return Err(format!(
                    "While {title} acts, the input that suits all realizations best does not bring `{name}` to rest \
                     near its equilibrium (simulated)."
                ));
            }
        }
        let (k, at) =
            offsets.iter().enumerate().max_by(|a, b| a.1.amax().total_cmp(&b.1.amax())).expect("a realization");
        let (name, by) = self.farthest(at.as_slice());
        Ok(match at.amax() > 1e-6 {
            true => format!(
                " While one lasts, the plant settles off its equilibrium: most for {}, by about {} in `{name}` (simulated).",
                self.title(k),
                short(by)
            ),
            false => " Whichever lasts, the plant settles at its equilibrium (simulated).".to_owned(),
        })
    }

    pub(super) fn common_ellipsoid(&mut self) -> Finding {
        let (problem, units, search) = (self.problem(), self.units(), self.search);
        let remedy = "Narrow the uncertainty, or leave `terminal.constraint` out, which makes the regions far larger.";
        let regions: Vec<_> =
            self.rests.iter().map(|rest| (rest.link(units), &rest.regulator.law.level / rest.region)).collect();
        let solid = |shape: &Matrix| shape + Matrix::identity(shape.nrows(), shape.nrows()) * (1e-12 * shape.amax());
        if least_common_level(&regions.iter().map(|(centre, shape)| (centre.clone(), solid(shape))).collect::<Vec<_>>())
            >= 1.0
        {
            return Err(format!("The ellipsoids have no common part (computed). {remedy}"));
        }
        let count = if is_fully_branched(problem) { regions.len() } else { 0 };
        for (own, acting) in (0..count).flat_map(|own| (0..count).map(move |acting| (own, acting))) {
            let (level, apart) = (self.rests[own].region, &regions[own].0 - &regions[acting].0);
            let mut trials = self.trials(own);
            let mut hunt = trials.hunt(search, acting, |problem, goals| {
                let (end, goal) = (Some(regions[acting].1.clone()), Some(-&apart));
                let outside = goals.in_user_units(Ratio { constant: -1.0, end, goal, ..Ratio::default() });
                [outside].into_iter().chain(goals.limits(problem)).collect()
            });
            let failure = trials.failure(&mut hunt, level, |trials, starts| {
                let tried = trials.apply_law(acting, starts);
                let levels =
                    quadratic(&regions[acting].1, &tried.next.map_with_location(|row, _, entry| entry + apart[row]));
                let breach = |k: usize| trials.worst_breach(&tried, k).map_or(-1.0, |(_, breach)| breach);
                levels
                    .into_iter()
                    .enumerate()
                    .map(|(k, level)| if level.is_nan() { level } else { breach(k).max(level - 1.0) })
                    .collect()
            });
            if let Some(at) = failure {
                let name = self.farthest(at.as_slice()).0;
                let [own, acting] = [own, acting].map(|k| self.title(k));
                return Err(format!(
                    "From the ellipsoid of {own}, with `{name}` off its equilibrium, {acting} leads outside or past a limit (sampled). {remedy}"
                ));
            }
        }
        let homes: Vec<_> = self.rests.iter().map(|rest| rest.region).collect();
        match count {
            0 => Ok(format!("The ellipsoids overlap (computed).{}", self.settling(&homes).map_err(|cause| format!("{cause} {remedy}"))?)),
            _ => Ok("The ellipsoids overlap (computed), and the law keeps the state inside whichever realization acts (sampled).".to_owned()),
        }
    }
}
