//! The realizations of the tree from step to step: who joins, and who leaves.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::MOST_LISTED;
use super::findings::Findings;
use super::risk::{Ladder, Risk};
use crate::problem::{Choice, Demands, Problem, Quadrature, Robust, Uncertainty};
use crate::sorting::Sorting;

/// The most guards of a tree that branches once, twice, or more often.
const MOST_GUARDS: [usize; 3] = [40, 12, 6];
/// Threats to the coming sample join up to this many instead.
const MOST_URGENT_GUARDS: usize = 400;
/// A guard that had nothing to guard for so many samples leaves, when the tree changes anyway. A risk is not
/// measured again any sooner.
const PATIENCE: usize = 10;

/// The least weight of a realization on a ladder, if its own probability is lower still.
const RAREST_WEIGHT: f64 = 1e-5;
/// Where the realizations are too many to rank, a guard errs on the safe side of a soft limit. It weighs at least this
/// much, or its share of that total.
const UNRANKED_WEIGHT: f64 = 0.05;
const UNRANKED_TOTAL: f64 = 0.2;

/// Snapshots store it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(in crate::control) struct Members {
    /// The core, and then the guards.
    choices: Vec<Choice>,
    weights: Vec<f64>,
    /// The last sample at which each guarded a limit.
    needed: Vec<usize>,
    /// Those that the weights were fitted to.
    risks: Vec<Risk>,
    /// What is to join, the most urgent first.
    waiting: Vec<Applicant>,
    waiting_risks: Vec<Risk>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Applicant {
    choice: Choice,
    /// The member whose plan is the best start for it.
    origin: usize,
    /// Whether it breaks a limit in the coming sample.
    is_urgent: bool,
}

fn core_of(problem: &Problem) -> &[Choice] {
    problem.core.as_deref().unwrap_or_default()
}

fn room_for_guards(problem: &Problem) -> usize {
    let branchings = if let Robust::Depth(depth) = problem.horizon.robust { depth } else { problem.horizon.max };
    MOST_GUARDS[branchings.clamp(1, MOST_GUARDS.len()) - 1]
}

impl Members {
    /// `problem` is as it was given, here and below.
    pub fn core(problem: &Problem) -> Self {
        let (choices, weights) = (core_of(problem).to_vec(), problem.realizations.iter().map(|each| each.probability));
        Self { needed: vec![0; choices.len()], choices, weights: weights.collect(), ..Self::default() }
    }

    /// Whether members that were stored are some that this problem could have come to.
    pub fn suit(&self, problem: &Problem) -> bool {
        let (count, core) = (self.choices.len(), core_of(problem));
        let mut all: Vec<_> = self.choices.iter().chain(self.waiting.iter().map(|each| &each.choice)).collect();
        all.order_by(Ord::cmp);
        let is_sound = self.choices.starts_with(core)
            && count <= core.len() + MOST_URGENT_GUARDS
            && (self.weights.len(), self.needed.len()) == (count, count)
            && self.waiting.iter().all(|each| each.origin < count)
            && all.iter().all(|choice| problem.uncertainty.has(choice))
            && self.risks.iter().chain(&self.waiting_risks).all(|risk| risk.suits(&problem.uncertainty))
            && all.windows(2).all(|pair| pair[0] != pair[1]);
        let is_fitted = |(own, fitted): (&f64, f64)| (own - fitted).abs() <= 1e-3 * fitted;
        let listed = listed(problem, &self.risks);
        is_sound && {
            let ladders = ladders(problem, &self.risks, &listed);
            self.weights.iter().zip(fitted_weights(problem, &self.choices, &ladders)).all(is_fitted)
        }
    }

    pub fn choices(&self) -> &[Choice] {
        &self.choices
    }

    pub fn has_same_tree(&self, other: &Self) -> bool {
        (&self.choices, &self.weights) == (&other.choices, &other.weights)
    }

    /// How many of the first are the same.
    pub fn shared_with(&self, other: &Self) -> usize {
        self.choices.iter().zip(&other.choices).take_while(|(own, other)| own == other).count()
    }

    /// The problem with these as the branches of its tree. It may have estimates.
    pub fn narrow(&self, problem: &Problem) -> Arc<Problem> {
        let branches = self.choices.iter().zip(&self.weights);
        let realizations = branches.map(|(choice, &weight)| problem.uncertainty.realization(choice, weight)).collect();
        Arc::new(Problem { realizations, ..problem.clone() })
    }

    /// Gives the branches of a narrowed problem the values that its uncertainty has now.
    pub fn renew_values(&self, problem: &mut Problem) {
        for (branch, choice) in problem.realizations.iter_mut().zip(&self.choices) {
            problem.uncertainty.entries(choice).for_each(|(parameter, value)| branch.values[parameter] = value);
        }
    }

    pub(super) fn note(&mut self, findings: &Findings, all: &Uncertainty, sample: usize) {
        findings.guarded.iter().for_each(|guard| self.needed[guard.member] = sample);
        let mut threats: Vec<_> = findings.threats.iter().collect();
        threats.order_by(|a, b| a.depth.cmp(&b.depth));
        let applicants = threats.into_iter().map(|threat| Applicant {
            choice: threat.choice.clone(),
            origin: threat.origin,
            is_urgent: threat.depth == 0,
        });
        self.waiting = applicants.collect();
        self.waiting_risks.clear();
        for found in &findings.risks {
            let known = self.risks.iter_mut().find(|risk| risk.is_for_same(found));
            let is_known = known.is_some_and(|known| {
                known.needed = sample;
                sample.saturating_sub(known.measured) < PATIENCE || known.is_like(found, all)
            });
            self.waiting_risks.extend((!is_known).then(|| found.clone()));
        }
    }

    /// The members once what waits has joined, as far as there is room, and for each the present member whose plan
    /// it starts from. `None` if nothing joins.
    pub fn with_waiting(&self, problem: &Problem, sample: usize) -> Option<(Self, Vec<usize>)> {
        (self.waiting.len() + self.waiting_risks.len() > 0).then_some(())?;
        let (mut staying, mut joining) = self.make_room(problem, sample)?;
        let is_current = |risk: &&Risk| {
            sample.saturating_sub(risk.needed) < PATIENCE && self.waiting_risks.iter().all(|new| !new.is_for_same(risk))
        };
        let risks: Vec<_> = self.risks.iter().filter(is_current).chain(&self.waiting_risks).cloned().collect();
        let listed = listed(problem, &risks);
        let ladders = ladders(problem, &risks, &listed);
        self.add_rungs(problem, &ladders, &mut staying, &mut joining);

        let choices = staying.iter().map(|&member| &self.choices[member]).chain(joining.iter().map(|it| &it.choice));
        let choices: Vec<_> = choices.cloned().collect();
        let needed = staying.iter().map(|&member| self.needed[member]).chain(joining.iter().map(|_| sample)).collect();
        let origins = staying.into_iter().chain(joining.iter().map(|each| each.origin)).collect();
        let weights = fitted_weights(problem, &choices, &ladders);
        Some((Self { choices, weights, needed, risks, ..Self::default() }, origins))
    }

    /// The members that stay, and the guards that join them. `None` if the tree has no cause to change.
    fn make_room(&self, problem: &Problem, sample: usize) -> Option<(Vec<usize>, Vec<Applicant>)> {
        let (core, room) = (core_of(problem).len(), room_for_guards(problem));
        let idle = |member: usize| sample.saturating_sub(self.needed[member]);
        let mut staying: Vec<_> = (core..self.choices.len()).filter(|&member| idle(member) < PATIENCE).collect();
        let mut joining = Vec::new();
        for applicant in &self.waiting {
            let guards = staying.len() + joining.len();
            let idlest = (0..staying.len()).max_by_key(|&place| idle(staying[place]));
            let is_spare = |&place: &usize| idle(staying[place]) > usize::from(!applicant.is_urgent);
            match idlest.filter(is_spare) {
                _ if guards < room => {}
                Some(place) => _ = staying.remove(place),
                None if applicant.is_urgent && guards < MOST_URGENT_GUARDS => {}
                None => break,
            }
            joining.push(applicant.clone());
        }
        (joining.len() + self.waiting_risks.len() > 0).then(|| ((0..core).chain(staying).collect(), joining))
    }

    /// Fills the ladders in turn, as far as there is room. A member that was to leave may stay as a rung.
    fn add_rungs(
        &self,
        problem: &Problem,
        ladders: &[Ladder<'_>],
        staying: &mut Vec<usize>,
        joining: &mut Vec<Applicant>,
    ) {
        let most = core_of(problem).len() + room_for_guards(problem);
        for (rung, ladder) in (0..Ladder::RUNGS).flat_map(|rung| ladders.iter().map(move |ladder| (rung, ladder))) {
            let is_served = (staying.iter().map(|&member| &self.choices[member]))
                .chain(joining.iter().map(|each| &each.choice))
                .any(|choice| ladder.serves(rung, choice));
            if is_served || staying.len() + joining.len() >= most {
                continue;
            }
            match self.choices.iter().position(|choice| ladder.serves(rung, choice)) {
                Some(member) => staying.push(member),
                None => {
                    let choice = ladder.rung(rung).clone();
                    let shared =
                        |member: &usize| self.choices[*member].iter().zip(&choice).filter(|(a, b)| a == b).count();
                    let origin = (0..self.choices.len()).max_by_key(shared).unwrap_or(0);
                    joining.push(Applicant { choice, origin, is_urgent: false });
                }
            }
        }
        staying.sort_unstable();
    }
}

/// All realizations, if there are risks to rank them by.
fn listed(problem: &Problem, risks: &[Risk]) -> Vec<Choice> {
    risks.first().and_then(|_| problem.uncertainty.listed(MOST_LISTED)).unwrap_or_default()
}

fn ladders<'a>(problem: &Problem, risks: &'a [Risk], listed: &'a [Choice]) -> Vec<Ladder<'a>> {
    risks.iter().filter(|_| !listed.is_empty()).map(|risk| Ladder::new(risk, &problem.uncertainty, listed)).collect()
}

fn fitted_weights(problem: &Problem, choices: &[Choice], ladders: &[Ladder<'_>]) -> Vec<f64> {
    let (all, guards) = (&problem.uncertainty, core_of(problem).len()..choices.len());
    let least = if all.whole_count() > MOST_LISTED {
        let weight = UNRANKED_WEIGHT.min(UNRANKED_TOTAL / guards.len() as f64);
        guards.map(|guard| (guard, weight)).collect()
    } else {
        let rare = (0..choices.len()).filter(|&k| ladders.iter().any(|ladder| ladder.holds(&choices[k])));
        rare.map(|k| (k, all.probability(&choices[k]).max(RAREST_WEIGHT))).collect()
    };
    let of_mean_one = ladders.iter().flat_map(|ladder| ladder.excesses(choices)).collect();
    Quadrature::new(all).weights(choices, &Demands { of_mean_one, least })
}
