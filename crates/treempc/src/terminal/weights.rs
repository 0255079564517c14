//! The terminal weights that the stage cost implies.

use super::linear::{Matrix, eigen, symmetric};
use super::sampler::Sampler;
use crate::algebra::{cross, inverse};
use crate::expr::{Graph, Id, Sym, Tracer, hessian, jacobian};
use crate::problem::{Problem, group};
use crate::solver::Equilibrium;

/// A direction whose curvature, in units of the sizes, is below this share of the largest has none...
const FLAT: f64 = 1e-9;
/// ...and gets this share.
const FILLED: f64 = 1e-2;

/// Derivatives by the states, the inputs and then the algebraic variables.
pub(super) struct StageCost {
    graph: Graph,
    hessian: Vec<Id>,
    residual_slopes: Vec<Id>,
}

impl StageCost {
    pub fn new(problem: &Problem) -> Self {
        let tracer = Tracer::new(problem.model.graph.clone());
        let vectors =
            [(group::STATE, &problem.states), (group::INPUT, &problem.inputs), (group::ALGEBRAIC, &problem.algebraics)];
        let variables = vectors.map(|(group, all)| tracer.variables(group, 0..all.len())).concat();
        let residuals: Vec<_> = problem.model.residuals.iter().map(|&id| tracer.sym(id)).collect();
        let hessian = Sym::ids(&hessian(tracer.sym(problem.model.stage_cost), &variables).entries);
        let residual_slopes = Sym::ids(&jacobian(&tracer, &residuals, &variables).entries);
        Self { graph: tracer.into_graph(), hessian, residual_slopes }
    }

    /// Half the Hessian by the state, that made positive definite, and the same for the input.
    pub fn weights(&self, sampler: &Sampler, uncertain: &[f64], signals: &[f64], at: &Equilibrium) -> [Matrix; 3] {
        let (problem, scaling) = (&sampler.problem, &sampler.scaling);
        let constants: Vec<_> = problem.constants.iter().map(|constant| constant.value).collect();
        let values = [&at.state[..], &at.algebraic, &at.input, uncertain, signals, &constants];
        let (states, inputs, algebraics) = (at.state.len(), at.input.len(), at.algebraic.len());
        let (free, all) = (states + inputs, states + inputs + algebraics);
        let evaluate = |ids: &[Id]| {
            let entries = self.graph.evaluate(ids, |variable| values[variable.group as usize][variable.index as usize]);
            let entries = entries.into_iter().map(|entry| if entry.is_finite() { entry } else { 0.0 });
            Matrix::from_row_iterator(ids.len() / all, all, entries)
        };
        // The algebraic variables follow the others, to first order.
        let (slopes, mut spread) = (evaluate(&self.residual_slopes), Matrix::identity(all, free));
        if let Some(inverse) = inverse(slopes.columns(free, algebraics).into_owned()) {
            spread.rows_mut(free, algebraics).copy_from(&(-inverse * slopes.columns(0, free)));
        }
        let curvature = symmetric(cross(&spread, &evaluate(&self.hessian)) * spread * 0.5);

        let sizes = [&scaling.states[..], &scaling.inputs].concat();
        let areas = Matrix::from_fn(free, free, |i, j| sizes[i] * sizes[j]);
        let scaled = curvature.component_mul(&areas);
        let largest = Some(scaled.amax()).filter(|largest| largest.is_normal()).unwrap_or(scaling.cost / FILLED);
        let definite = |start: usize, len: usize| {
            let mut spectrum = eigen(&scaled.view((start, start), (len, len)).into_owned());
            let lift = |value: f64| if value > FLAT * largest { value } else { value.abs().max(FILLED * largest) };
            spectrum.eigenvalues.apply(|value| *value = lift(*value));
            symmetric(spectrum.recompose()).component_div(&areas.view((start, start), (len, len)))
        };
        [curvature.view((0, 0), (states, states)).into_owned(), definite(0, states), definite(states, inputs)]
    }
}
