//! Explicit integrators of large models, with the state of each stage as a hidden unknown.
//!
//! Multiplied out, the stages' sparse derivatives would fill in. Left apart, they are a sparse triangular system.

use std::collections::BTreeSet;

use super::edge::Assembly;
use super::runge_kutta::RungeKutta;
use super::{EdgeLayout, Formulas, Stages};
use crate::expr::Sym;

/// A Riccati step solves three times with the stages, for a whole matrix each. Their short sums wait for their stores.
const SOLVES_APART: usize = 3 * 3;
/// A multiplication in long straight code, with its loads and stores, takes as long as so many in a loop.
const TRACED_COST: usize = 4;
/// The Hessian has about one product for so many pairs of entries in a row of the sensitivity.
const CURVED_SHARE: usize = 2;

/// A state on the way, and the position of its first entry.
#[derive(Clone)]
struct Waypoint<'t> {
    state: Vec<Sym<'t>>,
    position: usize,
}

/// An evaluation of the model, of which `factor` times the rates go to the rows from `row` on.
struct Stage<'t> {
    at: Waypoint<'t>,
    row: usize,
    factor: f64,
}

impl RungeKutta {
    /// Puts the state after `steps` steps into the equations, with their gradient if there are multipliers.
    pub fn assemble_apart(&self, assembly: &mut Assembly<'_, '_>, sample_time: f64, steps: usize) {
        let stages = self.forward_apart(assembly, sample_time / steps as f64, steps);
        let Assembly { formulas, parameters, variables, states, start_len, multipliers, .. } = *assembly;
        let Some(multipliers) = multipliers else { return };
        let equations = &mut assembly.equations;
        // A hidden row's multiplier makes the gradient by its own unknown zero.
        let mut gradient = vec![parameters.tracer.zero(); variables.len() + equations.hidden];
        for Stage { at, row, factor } in stages.into_iter().rev() {
            let adjoint = if row == 0 { multipliers.to_vec() } else { gradient[start_len + row..][..states].to_vec() };
            for (k, &adjoint) in adjoint.iter().enumerate() {
                equations.jacobian.row(row + k).for_each(|(column, slope)| gradient[column] += slope * adjoint);
            }
            let weights: Vec<_> = adjoint.iter().map(|&adjoint| adjoint * factor).collect();
            let curvature = formulas.hessian(parameters, [&at.state, &[], &variables[states..start_len]], &weights);
            let position = |k: usize| if k < states { at.position + k } else { k };
            curvature.iter().for_each(|(i, j, entry)| equations.hessian.add_symmetric(position(i), position(j), entry));
        }
        gradient.truncate(variables.len());
        gradient[start_len..].iter_mut().zip(multipliers).for_each(|(entry, &multiplier)| *entry = -multiplier);
        equations.gradient = gradient;
    }

    fn forward_apart<'t>(&self, assembly: &mut Assembly<'_, 't>, length: f64, steps: usize) -> Vec<Stage<'t>> {
        let Assembly { formulas, parameters, variables, states, start_len, .. } = *assembly;
        let (tracer, input, equations) = (parameters.tracer, &variables[states..start_len], &mut assembly.equations);
        let along = |from: &[Sym<'t>], rate: &[Sym<'t>], factor: f64| -> Vec<_> {
            from.iter().zip(rate).map(|(&from, &rate)| from + rate * factor).collect()
        };
        let (mut at, mut stages) = (Waypoint { state: variables[..states].to_vec(), position: 0 }, Vec::new());
        for step in 0..steps {
            let (start, mut end) = (at.clone(), at.state.clone());
            // Each earlier rate is a multiple of the way from the start to the stage after it, so the end of the step
            // is the last rate and these shares of the stages' states.
            let mut shares = vec![(start.position, 1.0)];
            for (index, &(_, weight)) in self.0.iter().enumerate() {
                let (point, advance) = ([&at.state[..], &[], input], self.0.get(index + 1).map(|next| next.0));
                let (rate, factor) = (formulas.values(parameters, point), advance.unwrap_or(weight) * length);
                let is_hidden = advance.is_some() || step + 1 < steps;
                let row = if is_hidden { states + equations.hidden } else { 0 };
                for (k, column, slope) in formulas.jacobian(parameters, point).iter() {
                    equations.jacobian.add(
                        row + k,
                        if column < states { at.position + column } else { column },
                        slope * factor,
                    );
                }
                let from_start = [(start.position, 1.0)];
                let own = Some((start_len + row, -1.0)).filter(|_| is_hidden);
                for &(position, share) in if advance.is_some() { &from_start[..] } else { &shares }.iter().chain(&own) {
                    (0..states).for_each(|k| equations.jacobian.add(row + k, position + k, tracer.constant(share)));
                }
                if let Some(advance) = advance {
                    shares[0].1 -= weight / advance;
                    shares.push((start_len + row, weight / advance));
                }
                end = along(&end, &rate, weight * length);
                equations.hidden += if is_hidden { states } else { 0 };
                let state = if advance.is_some() { along(&start.state, &rate, factor) } else { end.clone() };
                stages.push(Stage {
                    at: std::mem::replace(&mut at, Waypoint { state, position: start_len + row }),
                    row,
                    factor,
                });
            }
        }
        equations.residual = at.state;
        stages
    }
}

impl EdgeLayout {
    /// The form in which the Riccati step of a large model takes less time.
    pub fn cheaper_stages(&self, formulas: &Formulas, inputs: usize) -> Stages {
        let Some((method, steps)) = self.runge_kutta() else { return Stages::MultipliedOut };
        let (states, pattern, count) = (self.unknowns.len(), formulas.pattern(), method.0.len() * steps);
        let apart = SOLVES_APART * count * (pattern.len() + 2 * states) * (states + inputs);
        // For each state and input, the states and inputs at the start that it depends on so far.
        let mut reach: Vec<_> = (0..states + inputs).map(|variable| BTreeSet::from([variable])).collect();
        let mut traced = 0;
        for _ in 0..count {
            let before = reach.clone();
            pattern.iter().for_each(|&(row, column)| reach[row].extend(&before[column]));
            traced += pattern.iter().map(|&(_, column)| before[column].len()).sum::<usize>();
            traced += before.iter().map(|row| row.len() * (row.len() + 1) / CURVED_SHARE).sum::<usize>();
            let filled: usize = reach.iter().map(BTreeSet::len).sum();
            if TRACED_COST * traced + filled * (states + inputs) * 3 / 2 > apart {
                return Stages::Apart;
            }
        }
        Stages::MultipliedOut
    }
}
