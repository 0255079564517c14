//! The automatic design at time 0, as callers see it.

use super::designer::Designer;
use super::judge::Judge;
use super::rest::Rest;
use super::{ellipsoids, obstacle};
use crate::kernel::Backend;
use crate::problem::Problem;
use crate::scaling::Scaling;
use crate::solver::Budget;
use crate::terminal::law::{Law, Linearized};
use crate::terminal::linear::{Matrix, Vector, congruence, eigenvalues, to_rows};
use crate::terminal::report::{Design, LinkDesign};
use crate::terminal::sampler::Sampler;
use crate::terminal::search::{SAMPLES, Search};
use crate::terminal::{DesignError, Extent, formula_signals};

/// Past so many realizations, they share the samples that these would get, down to the fewest for each.
const FULLY_SAMPLED: usize = 16;
const FEWEST_SAMPLES: usize = 200;

/// With the laws and ellipsoids over the states alone, for the previous inputs at rest.
pub(in crate::terminal) struct Described {
    pub design: Design,
    pub sampler: Sampler,
    pub laws: Vec<Law>,
    pub extents: Vec<Extent>,
}

pub(in crate::terminal) fn describe(problem: &Problem) -> Result<Described, DesignError> {
    let (backend, count) = (Backend::detect(), problem.realizations.len());
    let seen =
        |depth| problem.signals.iter().map(move |it| it.at(if it.preview { depth } else { 0 }, problem.sample_time));
    let signals: Vec<Vec<f64>> = (0..=problem.horizon.max).map(|depth| seen(depth).collect()).collect();
    let in_the_way =
        obstacle(problem, &formula_signals(problem), |depth| &signals[depth]).filter(|_| !problem.imposes_region());
    let runs_anyway = |error: DesignError| match problem.has_hard_end() {
        true => error,
        false => DesignError(format!("{error}. The controller runs as it does without `[terminal]`")),
    };
    in_the_way.map_or(Ok(()), |obstacle| Err(runs_anyway(DesignError(obstacle.describe(problem)))))?;

    let mut designer = Designer::new(problem, &Scaling::new(problem), count, backend);
    let mut rests = designer.design_all(count, &designer.setting(&signals[0])).map_err(runs_anyway)?;
    let mut sampler = Sampler::new(&designer.problem, backend);
    let samples = if problem.imposes_region() {
        SAMPLES
    } else {
        (SAMPLES * FULLY_SAMPLED / count).clamp(FEWEST_SAMPLES, SAMPLES)
    };
    let search = &Search::of(problem, designer.units().link_len(), samples);
    if problem.imposes_region() {
        ellipsoids::size(&mut designer, &mut sampler, search, &mut rests, &Budget::UNLIMITED)
            .expect("there is no deadline")?;
    }
    let conditions = Judge { designer: &designer, sampler: &mut sampler, search, rests: &mut rests }.conditions();

    let (laws, (extents, links)): (Vec<_>, (Vec<_>, Vec<_>)) =
        (0..count).map(|k| over_states(&designer, k, &mut rests[k])).collect();
    let mut design = Design::new(problem, &laws, &extents, conditions);
    for (described, (slope, link)) in design.realizations.iter_mut().zip(links) {
        (described.slope, described.with_previous_input) = (slope, link);
    }
    Ok(Described { design, sampler, laws, extents })
}

/// The terminal cost's slope, and the ingredients over the whole link.
type Extras = (Vec<f64>, Option<LinkDesign>);

fn over_states(designer: &Designer, realization: usize, rest: &mut Rest) -> (Law, (Extent, Extras)) {
    let (units, states) = (designer.units(), designer.units().states);
    // Where C fails there is no region, and the ellipsoid shows where the plant is nearly linear.
    if rest.region == 0.0 {
        rest.region = rest.linear.clamp(1e-12 * rest.unit_level(), rest.unit_level());
    }
    rest.room.clear = rest.region;
    let (mut target, regulator) = (rest.in_user_units(units), &*rest.regulator);
    let sizes = Vector::from_iterator(units.link_len(), units.link().map(|place| units.sizes[place]));
    // Along a conserved quantity the ellipsoid has no end. It is shown around the value that the design is for.
    let across =
        &regulator.plant.conserved * regulator.plant.conserved.transpose() * (regulator.law.level.amax() / rest.region);
    target.shape += across.component_div(&(&sizes * sizes.transpose()));

    let block = |matrix: &Matrix| matrix.view((0, 0), (states, states)).into_owned();
    let closed_loop = (&regulator.plant.a - &regulator.plant.b * &regulator.law.gain)
        .component_mul(&(&sizes * sizes.map(f64::recip).transpose()));
    let none = || Matrix::zeros(0, 0);
    let probability = designer.problem.realizations[realization].probability;
    let law = Law {
        realization,
        equilibrium: rest.steady.equilibrium(units),
        plant: Linearized { probability, a: none(), b: none(), q: none(), r: none(), state_curvature: none() },
        gain: target.gain.columns(0, states).into(),
        closed_loop: block(&closed_loop),
        decrease: none(),
        cost: block(&target.cost),
    };
    let level =
        eigenvalues(&congruence(&rest.curvature(), &regulator.law.basis)).max() * 0.5 * rest.region * units.cost;
    let link = (!units.remembered.is_empty()).then(|| LinkDesign {
        inputs: units.remembered.clone(),
        gain: to_rows(&target.gain),
        cost: to_rows(&target.cost),
        shape: to_rows(&target.shape),
    });
    let extent = Extent { shape: block(&target.shape), radius: None, level: Some(level), error_bound: None };
    (law, (extent, (target.slope.as_slice()[..states].to_vec(), link)))
}
