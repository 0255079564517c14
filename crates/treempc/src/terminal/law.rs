//! Each realization's equilibrium, terminal law and terminal cost.

use super::linear::{self, Matrix, STABLE, from_rows, is_finite, spectral_radius, spectral_radius_above};
use super::measure::Measure;
use super::terrain::Terrain;
use super::{DesignError, Designer, common, is_fully_branched};
use crate::dynamics::Inspection;
use crate::problem::Problem;
use crate::solver::Equilibrium;

/// One realization near its equilibrium: `e⁺ = a e + b v`, at the cost `eᵀ q e + vᵀ r v`.
#[derive(Clone)]
pub(super) struct Linearized {
    pub probability: f64,
    pub a: Matrix,
    pub b: Matrix,
    pub q: Matrix,
    pub r: Matrix,
    /// Half the stage cost's Hessian by the state.
    pub state_curvature: Matrix,
}

#[derive(Clone)]
pub(super) struct Law {
    pub realization: usize,
    pub equilibrium: Equilibrium,
    pub plant: Linearized,
    pub gain: Matrix,
    pub closed_loop: Matrix,
    /// `W`: in the linearized closed loop, the terminal cost falls by `eᵀ W e`.
    pub decrease: Matrix,
    pub cost: Matrix,
}

impl Linearized {
    pub fn closed_loop(&self, gain: &Matrix) -> Matrix {
        &self.a - &self.b * gain
    }

    pub fn decrease(&self, gain: &Matrix) -> Matrix {
        linear::symmetric(&self.q + gain.tr_mul(&self.r) * gain)
    }

    fn regulator(&self, q: &Matrix) -> Option<Matrix> {
        let settles = |gain: &Matrix| spectral_radius_above(&self.closed_loop(gain), STABLE.powi(2)) < STABLE;
        linear::lqr(&self.a, &self.b, q, &self.r).filter(settles)
    }
}

impl Law {
    pub fn terrain(&self, acting: usize, basis: &Matrix, measures: Vec<Measure>) -> Terrain {
        let (centre, basis, gain) = (self.equilibrium.clone(), basis.clone(), self.gain.clone());
        Terrain { centre, acting, basis, gain, remembered: Vec::new(), measures }
    }
}

impl Designer {
    pub(super) fn laws(&mut self, signals: &[f64]) -> Result<Vec<Law>, DesignError> {
        let problem = self.sampler.problem.clone();
        let (equilibria, plants): (Vec<_>, Vec<_>) =
            (0..problem.realizations.len()).map(|k| self.linearize(k, signals)).collect::<Result<_, _>>()?;
        let gains = self.gains(&problem, &plants)?;
        let law = |(realization, ((equilibrium, plant), gain)): (usize, ((Equilibrium, Linearized), Matrix))| {
            let (closed_loop, decrease) = (plant.closed_loop(&gain), plant.decrease(&gain));
            let cost = linear::lyapunov(&closed_loop, &decrease);
            Law { realization, equilibrium, plant, gain, closed_loop, decrease, cost }
        };
        Ok(equilibria.into_iter().zip(plants).zip(gains).enumerate().map(law).collect())
    }

    fn linearize(&mut self, realization: usize, signals: &[f64]) -> Result<(Equilibrium, Linearized), DesignError> {
        let problem = &*self.sampler.problem.clone();
        let (uncertain, fail) =
            (&problem.realizations[realization].values, |cause| DesignError::about(problem, realization, cause));
        let equilibrium = self.equilibria.solve(uncertain, signals).map_err(|cause| {
            fail(format!(
                "has no equilibrium (condition A): {cause}. Widen the bounds, give `initial` values nearer to one, \
                 or, for a plant that never settles, remove `[terminal]`"
            ))
        })?;
        let (a, mut b) = self.sampler.linearize(realization, &equilibrium);
        if !(is_finite(&a) && is_finite(&b)) {
            let Equilibrium { state, algebraic, input } = &equilibrium;
            let cause = Inspection { problem, uncertain, signals }.equations([state, algebraic, input]);
            let cause = cause.unwrap_or("its derivatives are not finite".to_owned());
            return Err(fail(format!("cannot be linearized at its equilibrium: {cause}; move the equilibrium away")));
        }
        for (mut column, input) in b.column_iter_mut().zip(&problem.inputs) {
            column *= f64::from(input.limits.min < input.limits.max);
        }
        let [state_curvature, q, r] = self.stage_cost.weights(&self.sampler, uncertain, signals, &equilibrium);
        let (q, r) = (self.terminal.q.as_deref().map_or(q, from_rows), self.terminal.r.as_deref().map_or(r, from_rows));
        let probability = problem.realizations[realization].probability;
        Ok((equilibrium, Linearized { probability, a, b, q, r, state_curvature }))
    }

    fn gains(&self, problem: &Problem, plants: &[Linearized]) -> Result<Vec<Matrix>, DesignError> {
        let (shared, complaint) = match &self.terminal.gain {
            Some(rows) => (from_rows(rows), "is not stabilized by `terminal.gain`"),
            None => {
                let own = plants.iter().enumerate().map(|(k, plant)| self.own_gain(problem, k, plant));
                let own = own.collect::<Result<Vec<_>, _>>()?;
                if !is_fully_branched(problem) {
                    return Ok(own);
                }
                (common::gain(plants), "is not stabilized by the best common gain that was found for the full tree")
            }
        };
        let radii = plants.iter().map(|plant| spectral_radius(&plant.closed_loop(&shared)));
        let Some((realization, radius)) = radii.enumerate().find(|&(_, radius)| radius >= STABLE) else {
            return Ok(vec![shared; plants.len()]);
        };
        let remedy = match self.terminal.gain {
            Some(_) => "The law is u = u_r − K e: check the signs, or leave `terminal.gain` out",
            None => "Give a `terminal.gain`, narrow the uncertainty, or set `horizon.robust` to a number",
        };
        let cause = format!("{complaint} (condition B): the closed loop's spectral radius is {radius:.4}. {remedy}");
        Err(DesignError::about(problem, realization, cause))
    }

    fn own_gain(&self, problem: &Problem, realization: usize, plant: &Linearized) -> Result<Matrix, DesignError> {
        plant.regulator(&plant.q).ok_or_else(|| {
            let sizes = &self.sampler.scaling.states;
            let unit = self.sampler.scaling.cost;
            let full = Matrix::from_fn(sizes.len(), sizes.len(), |i, j| f64::from(i == j) * unit / sizes[i].powi(2));
            let cause = match plant.regulator(&full) {
                Some(_) => "has an unstable mode that `terminal.Q` does not weigh; give every state a positive weight",
                None => {
                    "is not stabilizable at its equilibrium (condition B): a mode that does not decay is out of the \
                     inputs' reach. Add an input, drop states that only count or accumulate, or remove `[terminal]`"
                }
            };
            DesignError::about(problem, realization, cause)
        })
    }
}
