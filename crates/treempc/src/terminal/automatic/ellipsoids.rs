//! The ellipsoids that `terminal.constraint` imposes.

use std::sync::Arc;

use super::designer::Designer;
use super::rehearsal::Affine;
use super::rest::Rest;
use super::trials::{Demand, Trials};
use crate::problem::Problem;
use crate::solver::Budget;
use crate::terminal::law::Linearized;
use crate::terminal::linear::Matrix;
use crate::terminal::sampler::Sampler;
use crate::terminal::search::Search;
use crate::terminal::{DesignError, common, is_fully_branched};

/// Whether every plan pays the problem's own terminal cost, because no plan is cut or because its end is imposed.
pub(super) fn has_own_cost(problem: &Problem) -> bool {
    problem.model.terminal_cost.is_some() && (problem.imposes_region() || !problem.horizon.adaptive)
}

/// Sets each realization's `region`. On a full tree they first get one gain and one shape. `None` if time runs out.
pub(super) fn size(
    designer: &mut Designer,
    sampler: &mut Sampler,
    search: &Search,
    rests: &mut [Rest],
    budget: &Budget,
) -> Option<Result<(), DesignError>> {
    let problem = &*designer.problem.clone();
    if let Err(error) = share_law(designer, rests) {
        return Some(Err(error));
    }
    for (realization, rest) in rests.iter_mut().enumerate() {
        (!budget.is_overdue()).then_some(())?;
        let mut trials =
            Trials { sampler, units: designer.units(), rest, realization, has_own_cost: has_own_cost(problem) };
        // Where D fails everywhere, the verdict says so, and the constraint still serves to keep the limits.
        let sized = [Demand::Decrease, Demand::Invariance]
            .into_iter()
            .find_map(|demand| trials.largest_level(search, demand, rest.room.clear).ok());
        let Some(level) = sized else {
            let cause = "has no ellipsoid that the terminal law keeps, however small; the model may have a kink at its \
                         equilibrium. Smooth it, or leave `terminal.constraint` out";
            return Some(Err(DesignError::about(problem, realization, cause)));
        };
        rest.region = level;
    }
    if is_fully_branched(problem) {
        let least = rests.iter().map(|rest| rest.region).fold(f64::INFINITY, f64::min);
        rests.iter_mut().for_each(|rest| rest.region = least);
    }
    Some(Ok(()))
}

/// On a full tree siblings share an input at every depth, so one law must keep one ellipsoid whichever of them acts.
pub(super) fn share_law(designer: &mut Designer, rests: &mut [Rest]) -> Result<(), DesignError> {
    let problem = &*designer.problem.clone();
    if !is_fully_branched(problem) {
        return Ok(());
    }
    let plants: Vec<_> = (rests.iter().zip(&problem.realizations))
        .map(|(rest, each)| {
            let (plant, none) = (&rest.regulator.plant, || Matrix::zeros(0, 0));
            let (a, mut b) = (plant.without_conserved(&plant.a), plant.b.clone());
            let is_held = |input: &usize| rest.regulator.holding(designer.units(), *input).is_some();
            (0..b.ncols()).filter(is_held).for_each(|input| b.column_mut(input).fill(0.0));
            Linearized { probability: each.probability, a, b, q: none(), r: none(), state_curvature: none() }
        })
        .collect();
    let conserved = &rests[0].regulator.plant.conserved;
    let mean: Matrix =
        rests.iter().zip(&plants).map(|(rest, plant)| &rest.regulator.law.level * plant.probability).sum();
    let start = &mean + conserved * conserved.transpose() * mean.amax();
    let gain = Affine::shared(problem, designer.units(), rests)
        .map_or_else(|| rests[0].regulator.law.gain.clone(), |law| law.gain);
    let found = [false, true]
        .into_iter()
        .find_map(|is_gain_free| common::contract(&plants, gain.clone(), &start, is_gain_free));
    // Where no common ellipsoid exists, each realization keeps its own, and condition E says so.
    let (gain, shape) = found.map_or((gain, None), |(gain, shape)| (gain, Some(shape)));

    for (realization, rest) in rests.iter_mut().enumerate() {
        let cause = "is not stabilized by the best common gain that was found for the full tree (condition B). Narrow \
                     the uncertainty, or set `horizon.robust` to a number";
        let closed =
            rest.regulator.plant.close(&gain).ok_or_else(|| DesignError::about(problem, realization, cause))?;
        let law = rest.regulator.law_of(designer.units(), &rest.steady, &closed, shape.as_ref());
        Arc::make_mut(&mut rest.regulator).law = law;
        let anchor = rest.present();
        let here = designer.equations.expand(&anchor.steady.point, &anchor.numbers).expect("as it was a moment ago");
        rest.move_to(problem, designer.units(), anchor, &here);
        designer.measure(rest);
    }
    Ok(())
}
