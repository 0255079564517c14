//! Judges the conditions of the theory, in their general form, for the automatic design.

mod common_part;

use super::designer::Designer;
use super::ellipsoids::has_own_cost;
use super::equations::Units;
use super::fault::{name_mode, name_variables};
use super::rehearsal::Affine;
use super::rest::Rest;
use super::trials::{Demand, Trials};
use crate::problem::Problem;
use crate::terminal::linear::{Matrix, congruence, is_finite, lyapunov, spectral_radius_above};
use crate::terminal::sampler::Sampler;
use crate::terminal::search::Search;
use crate::terminal::{Condition, realization_title};
use crate::wording::short;

/// What is found of one condition: why it holds, or why it fails and what to do.
type Finding = Result<String, String>;

pub(super) struct Judge<'a> {
    pub designer: &'a Designer,
    pub sampler: &'a mut Sampler,
    pub search: &'a Search,
    /// Their regions are set to the levels at which C and D hold.
    pub rests: &'a mut [Rest],
}

impl<'a> Judge<'a> {
    pub fn conditions(&mut self) -> Vec<Condition> {
        let homes = self.levels(Demand::Invariance, &self.rests.iter().map(|rest| rest.room.clear).collect::<Vec<_>>());
        let kept = self.invariance(&homes);
        let homes = homes.ok().filter(|_| self.rests.iter().all(|rest| rest.room.touched.is_empty()));
        let fall = homes.as_ref().map(|homes| self.decrease(homes));
        let common =
            homes.map(
                |homes| {
                    if self.problem().imposes_region() { self.common_ellipsoid() } else { self.common_part(&homes) }
                },
            );
        let judged = |id, title: &str, finding: Option<Finding>| {
            let holds = finding.as_ref().map(Result::is_ok);
            let detail = finding.map_or("There is no region to judge this in, since C fails.".to_owned(), |it| {
                it.unwrap_or_else(|it| it)
            });
            Condition { id, title: title.to_owned(), holds, detail }
        };
        let tail = format!(
            "Each step estimates what its cut loses, as its `cut_error`, and plans further while that is above \
             `horizon.tolerance` = {}.",
            self.problem().horizon.tolerance
        );
        vec![
            judged('A', "steady states that are worth going to", Some(self.worth())),
            judged('B', "stabilizing gains", Some(self.stability())),
            judged('C', "admissible and invariant regions", Some(kept)),
            judged('D', "the terminal cost falls by the stage cost", fall),
            judged('E', "a common part of the regions", common),
            Condition::regularity(),
            Condition { id: 'G', title: "a long enough tail".to_owned(), holds: None, detail: tail },
        ]
    }

    fn problem(&self) -> &'a Problem {
        &self.designer.problem
    }

    fn units(&self) -> &'a Units {
        self.designer.units()
    }

    fn title(&self, realization: usize) -> String {
        realization_title(self.problem(), realization)
    }

    fn trials(&mut self, realization: usize) -> Trials<'_> {
        let (units, has_own_cost) = (self.units(), has_own_cost(self.problem()));
        Trials { sampler: self.sampler, units, rest: &self.rests[realization], realization, has_own_cost }
    }

    /// The entry of the link that this deviation moves most for its size, and by how much in its own unit.
    fn farthest(&self, deviation: &[f64]) -> (&'a str, f64) {
        let entries = self.units().link().zip(deviation).take(self.units().states);
        let (place, by) = entries.max_by(|a, b| a.1.abs().total_cmp(&b.1.abs())).expect("a problem has a state");
        (&self.problem().variable(place).name, by.abs() * self.units().sizes[place])
    }

    /// Words for the smallest of the ellipsoids of these levels.
    fn extent(&self, levels: &[f64]) -> String {
        let share = |k: &usize| levels[*k] / self.rests[*k].unit_level();
        let smallest = (0..levels.len()).min_by(|a, b| share(a).total_cmp(&share(b))).unwrap_or(0);
        let reaches: Vec<_> = self.rests[smallest]
            .regulator
            .law
            .basis
            .row_iter()
            .map(|row| row.norm() * levels[smallest].sqrt())
            .collect();
        let (name, by) = self.farthest(&reaches);
        let (title, samples) = (self.title(smallest), self.search.len());
        format!(
            "The smallest is that of {title}, in which `{name}` ranges by ±{} ({samples} samples each, refined).",
            short(by)
        )
    }

    fn worth(&self) -> Finding {
        let (problem, units) = (self.problem(), self.units());
        let unseen = |names| {
            format!(
                "The stage cost does not see {names}, so nothing brings that to one steady value. Weigh it, or an \
                 output that it moves. If it is not meant to settle, the control is still sound, but nothing is promised."
            )
        };
        if !self.designer.counters.is_empty() {
            return Err(unseen(name_variables(problem, self.designer.counters.iter().copied())));
        }
        if let Some(mode) = self.rests.iter().find_map(|rest| rest.regulator.indifferent.as_ref()) {
            return Err(unseen(format!("a motion of {}", name_mode(problem, units, mode))));
        }
        Ok("Each realization has a best steady state among those found from several starts. No small motion around it \
            costs less, and the cost sees each motion that does not die out by itself (exact)."
            .to_owned())
    }

    fn stability(&self) -> Finding {
        let (problem, units) = (self.problem(), self.units());
        let remedy = "The controller cannot know which realization acts. Narrow the uncertainty, estimate the parameter, or calm the law with a `move_penalty`.";
        let gain = Affine::shared(problem, units, self.rests)
            .ok_or(format!("No one input serves all realizations. {remedy}"))?
            .gain;
        let plants = self.rests.iter().map(|rest| &rest.regulator.plant);
        let loops: Vec<_> = plants.map(|plant| plant.without_conserved(&(&plant.a - &plant.b * &gain))).collect();
        let (slowest, radius) = loops.iter().enumerate().fold((0, 0.0), |(slowest, most), (k, closed)| {
            let radius = spectral_radius_above(closed, 0.999 * most);
            if radius >= most { (k, radius) } else { (slowest, most) }
        });
        if radius >= 1.0 {
            let (title, growth) = (self.title(slowest), short(100.0 * (radius - 1.0)));
            return Err(format!(
                "The input that suits all realizations best lets a deviation of {title} grow by {growth} % a sample (exact). {remedy}"
            ));
        }
        if loops.len() > 1 && !is_stable_on_average(problem, &loops) {
            return Err(format!(
                "Each realization is stable while it lasts, but deviations grow when they change at random (exact). {remedy}"
            ));
        }
        let conserved = self.rests[0]
            .regulator
            .plant
            .conserved
            .column_iter()
            .next()
            .map(|sum| name_mode(problem, units, &sum.into()));
        let conserved = conserved.map_or(String::new(), |names| {
            format!(" Near rest, the plant conserves a quantity in {names}, which no input brings back.")
        });
        Ok(format!(
            "One input stabilizes each realization, whether it lasts or changes at random. The slowest deviation, of \
             {}, shrinks by {} % a sample (exact).{conserved}",
            self.title(slowest),
            short(100.0 * (1.0 - radius))
        ))
    }

    /// The error is a realization that has no such level, and a deviation at which it fails.
    fn levels(&mut self, demand: Demand, ceilings: &[f64]) -> Result<Vec<f64>, (usize, Matrix)> {
        let search = self.search;
        (0..ceilings.len())
            .map(|k| self.trials(k).largest_level(search, demand, ceilings[k]).map_err(|at| (k, at)))
            .collect()
    }

    fn invariance(&self, homes: &Result<Vec<f64>, (usize, Matrix)>) -> Finding {
        let (problem, units) = (self.problem(), self.units());
        if let Some((realization, &side)) =
            self.rests.iter().enumerate().find_map(|(k, rest)| Some((k, rest.room.touched.first()?)))
        {
            return Err(format!(
                "The equilibrium of {} lies on or past {}, and the terminal law cannot keep that limit from every \
                 state nearby. For a guarantee, move the setpoint inside it, or widen it.",
                self.title(realization),
                units.sides[side].title(problem)
            ));
        }
        match homes {
            Ok(_) if problem.blocks.iter().any(|&length| length > 1) => Err(
                "The terminal law moves the inputs at every sample, which `horizon.blocks` forbids. Leave that out."
                    .to_owned(),
            ),
            Ok(_) if problem.imposes_region() => {
                let levels: Vec<_> = self.rests.iter().map(|rest| rest.region).collect();
                Ok(format!(
                    "In each ellipsoid the terminal law keeps every limit, and the state stays inside. {}",
                    self.extent(&levels)
                ))
            }
            Ok(homes) => Ok(format!(
                "A region is all that the terminal law brings, within every limit, into an ellipsoid that it keeps. {}",
                self.extent(homes)
            )),
            Err((realization, at)) => Err(format!(
                "However near to its equilibrium {} starts, the terminal law does not bring `{}` back as it does on the \
                 linearized plant. Smooth the model there (`abs`, `min`, `max`, `sqrt`, a table), or move the setpoint.",
                self.title(*realization),
                self.farthest(at.as_slice()).0
            )),
        }
    }

    fn decrease(&mut self, homes: &[f64]) -> Finding {
        let (problem, is_imposed) = (self.problem(), self.problem().imposes_region());
        let ceilings: Vec<_> =
            homes.iter().zip(&*self.rests).map(|(&home, rest)| if is_imposed { rest.region } else { home }).collect();
        // An imposed ellipsoid has its size already, and D must hold in all of it.
        let search = self.search;
        let in_all = |judge: &mut Self, k: usize| {
            judge.trials(k).failure_at(search, Demand::Decrease, ceilings[k]).map(|at| (k, at))
        };
        let levels = match is_imposed {
            true => (0..ceilings.len()).find_map(|k| in_all(self, k)).map_or(Ok(ceilings.clone()), Err),
            false => self.levels(Demand::DecreaseInside, &ceilings),
        };
        self.rests.iter_mut().zip(levels.as_ref().unwrap_or(&ceilings)).for_each(|(rest, &level)| rest.region = level);
        levels.map(|levels| format!("It does so in an ellipsoid around each equilibrium. {}", self.extent(&levels))).map_err(|(k, at)| {
            let (title, name) = (self.title(k), self.farthest(at.as_slice()).0);
            let remedy = match has_own_cost(problem) {
                true => "Leave `cost.terminal` out, so that the designed one takes its place",
                false => "The plant is far from linear there: smooth a kink if it has one, give a small state its `scale`, or move the setpoint",
            };
            format!("For {title}, the terminal cost falls by less than the stage cost when `{name}` is off its equilibrium. {remedy}.")
        })
    }
}

/// Whether the mean square of a deviation dies out when each sample draws one of the closed loops anew.
///
/// Each round sums, over all samples of the mean loop, what the loops' scatter adds to the round before.
fn is_stable_on_average(problem: &Problem, loops: &[Matrix]) -> bool {
    const MOST_ROUNDS: usize = 200;
    let probabilities = || problem.realizations.iter().map(|each| each.probability);
    let mean: Matrix = loops.iter().zip(probabilities()).map(|(closed, share)| closed * share).sum();
    let scatter: Vec<_> =
        loops.iter().zip(probabilities()).map(|(closed, share)| (closed - &mean) * share.sqrt()).collect();
    let first = lyapunov(&mean, &Matrix::identity(mean.nrows(), mean.nrows()));
    let (mut form, mut halfway) = (first.clone(), f64::INFINITY);
    for round in 0..MOST_ROUNDS {
        form = lyapunov(&mean, &scatter.iter().map(|apart| congruence(&form, apart)).sum());
        if !is_finite(&form) || form.trace() > 1e30 * first.trace() {
            return false;
        }
        // Below the first it has shrunk in every direction, and goes on doing so.
        if (&first - &form).cholesky().is_some() {
            return true;
        }
        halfway = if round == MOST_ROUNDS / 2 { form.trace() } else { halfway };
    }
    form.trace() < halfway
}
