//! Explicit integrators. Sensitivities go forward through the stages and adjoints go back.

use super::edge::Assembly;
use crate::expr::{Matrix, Sparse, Sym};

/// For each stage, how far it goes along the stage before it, and its weight in the step.
pub(super) struct RungeKutta(pub &'static [(f64, f64)]);

/// The point at which one stage evaluates the model.
struct Stage<'t> {
    state: Vec<Sym<'t>>,
    /// The derivatives of this stage's state and input by those at the start of the sample.
    sensitivity: Matrix<'t>,
    jacobian: Matrix<'t>,
}

impl RungeKutta {
    pub const EULER: Self = Self(&[(0.0, 1.0)]);
    pub const CLASSIC: Self = Self(&[(0.0, 1.0 / 6.0), (0.5, 1.0 / 3.0), (0.5, 1.0 / 3.0), (1.0, 1.0 / 6.0)]);

    /// Puts the state after `steps` steps into the equations.
    pub fn assemble(&self, assembly: &mut Assembly<'_, '_>, sample_time: f64, steps: usize) {
        let length = sample_time / steps as f64;
        let stages = self.forward(assembly, length, steps);
        self.backward(assembly, length, &stages);
    }

    fn forward<'t>(&self, assembly: &mut Assembly<'_, 't>, length: f64, steps: usize) -> Vec<Stage<'t>> {
        let Assembly { formulas, parameters, variables, states, start_len, .. } = *assembly;
        let (tracer, input) = (parameters.tracer, &variables[states..start_len]);
        let identity = Matrix::identity(tracer, start_len);
        let input_sensitivity = identity.block(states..start_len, 0..start_len);
        // A state and its sensitivity obey the same recurrence, so they travel as one vector.
        let mut flow = [&variables[..states], &identity.entries[..states * start_len]].concat();
        let along = |from: &[Sym<'t>], rate: &[Sym<'t>], share: f64| -> Vec<_> {
            from.iter().zip(rate).map(|(&from, &rate)| from + rate * (share * length)).collect()
        };
        let mut stages = Vec::new();
        for _ in 0..steps {
            let (start, mut rate) = (flow.clone(), flow.clone());
            for &(advance, weight) in self.0 {
                let mut state = along(&start, &rate, advance);
                let entries = state.split_off(states);
                let sensitivity = Matrix { tracer, rows: states, columns: start_len, entries };
                let sensitivity = sensitivity.stacked(&input_sensitivity);
                rate = formulas.values(parameters, [&state, &[], input]);
                let jacobian = formulas.jacobian(parameters, [&state, &[], input]).dense(0..states, 0..start_len);
                rate.extend(jacobian.times(&sensitivity).entries);
                flow = along(&flow, &rate, weight);
                stages.push(Stage { state, sensitivity, jacobian });
            }
        }
        let entries = flow.split_off(states);
        assembly.equations.residual = flow;
        assembly.equations.jacobian =
            Sparse::of(tracer, Matrix { tracer, rows: states, columns: start_len, entries }.iter());
        stages
    }

    /// The Hessian is the sum over the stages of the model's own, weighted by that stage's adjoint.
    fn backward<'t>(&self, assembly: &mut Assembly<'_, 't>, length: f64, stages: &[Stage<'t>]) {
        let Assembly { formulas, parameters, variables, states, start_len, multipliers, .. } = *assembly;
        let Some(multipliers) = multipliers else { return };
        let mut hessian = Matrix::zeros(parameters.tracer, start_len, start_len);
        let mut adjoint = multipliers.to_vec();
        for step in stages.chunks(self.0.len()).rev() {
            let (at_end, mut from_next, mut next_advance) = (adjoint.clone(), adjoint.clone(), 0.0);
            for (stage, &(advance, weight)) in step.iter().zip(self.0).rev() {
                let weights: Vec<_> = (at_end.iter().zip(&from_next))
                    .map(|(&end, &next)| end * (weight * length) + next * (next_advance * length))
                    .collect();
                let curvature =
                    formulas.hessian(parameters, [&stage.state, &[], &variables[states..start_len]], &weights);
                hessian = hessian.plus_congruence(&curvature.dense_symmetric(start_len), &stage.sensitivity);
                from_next = stage.jacobian.block(0..states, 0..states).transposed().times_vector(&weights);
                adjoint.iter_mut().zip(&from_next).for_each(|(sum, &term)| *sum += term);
                next_advance = advance;
            }
        }
        assembly.equations.hessian = Sparse::of(parameters.tracer, hessian.iter()).lower();
    }
}
