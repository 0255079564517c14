//! One sample of the plant as equations `G(v, y) = 0`.
//!
//! `v` is the state and input at the start. The unknowns `y` end with the next state; before it come the
//! collocation points and algebraic variables, if there are any. There is one equation for each unknown.

use std::ops::Range;

use super::radau::Radau;
use super::runge_kutta::RungeKutta;
use super::{Formulas, Parameters};
use crate::expr::{Sparse, Sym};
use crate::problem::{Integrator, Problem};
use crate::scaling::Scaling;
use crate::sparse::Equations;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Unknown {
    State(usize),
    Algebraic(usize),
}

#[derive(Clone, Debug)]
pub(crate) struct EdgeLayout {
    pub unknowns: Vec<Unknown>,
    /// Groups of unknowns that can be solved for one after the other.
    pub blocks: Vec<Range<usize>>,
    /// Where the algebraic variables of the start of the sample are; empty unless something needs them.
    pub start_algebraics: Range<usize>,
    /// Where the last algebraic variables of the sample are.
    pub end_algebraics: Range<usize>,
    integrator: Integrator,
    sample_time: f64,
    states: usize,
}

/// What becomes of the stages of an explicit integrator.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Stages {
    MultipliedOut,
    /// Their states are hidden unknowns, with rows and columns after the others.
    Apart,
}

/// `G` and its derivatives by `(v, y)`. If there are multipliers, also the gradient of `multipliers · G`, and the
/// lower triangle of its Hessian.
pub(crate) struct EdgeEquations<'t> {
    pub residual: Vec<Sym<'t>>,
    pub jacobian: Sparse<'t>,
    pub gradient: Vec<Sym<'t>>,
    pub hessian: Sparse<'t>,
    /// The number of hidden unknowns.
    pub hidden: usize,
}

/// Builds [`EdgeEquations`] piece by piece. Positions count through `(v, y)`.
pub(super) struct Assembly<'a, 't> {
    pub formulas: &'a Formulas,
    pub parameters: &'a Parameters<'t>,
    pub variables: &'a [Sym<'t>],
    pub multipliers: Option<&'a [Sym<'t>]>,
    /// The length of `v`.
    pub start_len: usize,
    pub states: usize,
    pub equations: EdgeEquations<'t>,
}

impl Unknown {
    pub fn size(self, scaling: &Scaling) -> f64 {
        match self {
            Self::State(index) => scaling.states[index],
            Self::Algebraic(index) => scaling.algebraics[index],
        }
    }

    /// The size of the terms of the equation that stands in this unknown's row.
    pub fn equation_size(self, scaling: &Scaling) -> f64 {
        match self {
            Self::State(index) => scaling.equations[index],
            Self::Algebraic(index) => scaling.equations[scaling.states.len() + index],
        }
    }
}

impl EdgeLayout {
    pub fn new(problem: &Problem, needs_start_algebraics: bool) -> Self {
        let states: Vec<_> = (0..problem.states.len()).map(Unknown::State).collect();
        let algebraics: Vec<_> = (0..problem.algebraics.len()).map(Unknown::Algebraic).collect();
        let (start, rest) = match problem.integrator {
            Integrator::Radau { steps, degree, .. } => {
                let element = [&algebraics[..], &states].concat().repeat(degree);
                (if needs_start_algebraics { algebraics.clone() } else { Vec::new() }, vec![element; steps])
            }
            _ => (algebraics.clone(), vec![states.clone()]),
        };
        let (mut unknowns, mut blocks) = (Vec::new(), Vec::new());
        for block in [&start].into_iter().chain(&rest).filter(|block| !block.is_empty()) {
            blocks.push(unknowns.len()..unknowns.len() + block.len());
            unknowns.extend(block);
        }
        let inner = unknowns.len() - states.len();
        Self {
            unknowns,
            blocks,
            start_algebraics: 0..start.len(),
            end_algebraics: inner - algebraics.len()..inner,
            integrator: problem.integrator,
            sample_time: problem.sample_time,
            states: states.len(),
        }
    }

    /// The number of unknowns before the next state.
    pub fn inner_len(&self) -> usize {
        self.unknowns.len() - self.states
    }

    /// Whether the next state is a formula of the start.
    pub fn is_explicit(&self) -> bool {
        self.inner_len() == 0 && !matches!(self.integrator, Integrator::Radau { .. })
    }

    /// The equations at `variables = (v, y)`.
    pub fn trace<'t>(
        &self,
        formulas: &Formulas,
        parameters: &Parameters<'t>,
        variables: &[Sym<'t>],
        multipliers: Option<&[Sym<'t>]>,
        stages: Stages,
    ) -> EdgeEquations<'t> {
        let (tracer, rows, columns) = (parameters.tracer, self.unknowns.len(), variables.len());
        let equations = EdgeEquations {
            residual: vec![tracer.zero(); rows],
            jacobian: Sparse::new(tracer),
            gradient: Vec::new(),
            hessian: Sparse::new(tracer),
            hidden: 0,
        };
        let (start_len, states) = (columns - rows, self.states);
        let mut assembly = Assembly { formulas, parameters, variables, multipliers, start_len, states, equations };
        let algebraics = self.start_algebraics.clone();
        if self.integrator != Integrator::Discrete && !algebraics.is_empty() {
            assembly.add_model(0, algebraics.clone(), None);
        }
        match (self.integrator, self.runge_kutta()) {
            (Integrator::Radau { steps, degree, .. }, _) => {
                let algebraic_count = self.end_algebraics.len();
                Radau::new(degree).assemble(&mut assembly, self.sample_time, steps, algebraics.end, algebraic_count);
            }
            (_, None) => assembly.add_model(0, algebraics, Some((self.inner_len(), 1.0))),
            (_, Some((method, steps))) => match stages {
                Stages::MultipliedOut => method.assemble(&mut assembly, self.sample_time, steps),
                Stages::Apart => method.assemble_apart(&mut assembly, self.sample_time, steps),
            },
        }
        if !matches!(self.integrator, Integrator::Radau { .. }) {
            (self.inner_len()..rows).for_each(|row| assembly.add_linear(row, -1.0, start_len + row));
        }
        let mut equations = assembly.equations;
        if let Some(multipliers) = multipliers.filter(|_| equations.gradient.is_empty()) {
            equations.gradient = equations.jacobian.transposed_times(multipliers, columns);
        }
        equations
    }

    /// The method and its steps, if the integrator is one of these.
    pub(super) fn runge_kutta(&self) -> Option<(RungeKutta, usize)> {
        match self.integrator {
            Integrator::Euler { steps } => Some((RungeKutta::EULER, steps)),
            Integrator::Rk4 { steps } => Some((RungeKutta::CLASSIC, steps)),
            Integrator::Discrete | Integrator::Radau { .. } => None,
        }
    }

    /// The traced equations, as the sparse factors take them. `given` is the length of `v`.
    pub fn for_sparse_factors<'a, 't>(
        &'a self,
        edge: &'a EdgeEquations<'t>,
        given: usize,
        scaling: &Scaling,
    ) -> Equations<'a, 't> {
        let partner = |(row, &unknown): (usize, &Unknown)| match unknown {
            Unknown::State(_) => Some(row),
            Unknown::Algebraic(index) => Some(row - index + scaling.partners[index]?),
        };
        Equations {
            jacobian: &edge.jacobian,
            residual: &edge.residual,
            given,
            hidden: edge.hidden,
            blocks: &self.blocks,
            period: self.states + self.end_algebraics.len(),
            sizes: self.unknowns.iter().map(|unknown| unknown.size(scaling)).collect(),
            partners: self.unknowns.iter().enumerate().map(partner).collect(),
        }
    }
}

impl Assembly<'_, '_> {
    /// Adds `factor` times the variable at `position` to the equation `row`.
    pub fn add_linear(&mut self, row: usize, factor: f64, position: usize) {
        self.equations.residual[row] += self.variables[position] * factor;
        self.equations.jacobian.add(row, position, self.parameters.tracer.constant(factor));
    }

    /// Adds the model at the states from position `state_at` on and the unknowns `algebraics`. The residuals go to
    /// the rows `algebraics`; with `dynamics = (row, factor)`, `factor` times the dynamics go to the rows from `row` on.
    pub fn add_model(&mut self, state_at: usize, algebraics: Range<usize>, dynamics: Option<(usize, f64)>) {
        let ranges = [
            state_at..state_at + self.states,
            self.start_len + algebraics.start..self.start_len + algebraics.end,
            self.states..self.start_len,
        ];
        let positions: Vec<_> = ranges.clone().into_iter().flatten().collect();
        let point = ranges.map(|range| &self.variables[range]);
        let dynamic_rows = (0..self.states).map(|state| dynamics.map(|(row, factor)| (row + state, factor)));
        let targets: Vec<_> = dynamic_rows.chain(algebraics.map(|row| Some((row, 1.0)))).collect();

        let values = self.formulas.values(self.parameters, point);
        let slopes = self.formulas.jacobian(self.parameters, point);
        for (equation, &target) in targets.iter().enumerate() {
            let Some((row, factor)) = target else { continue };
            self.equations.residual[row] += values[equation] * factor;
            slopes.row(equation).for_each(|(k, slope)| self.equations.jacobian.add(row, positions[k], slope * factor));
        }
        let Some(multipliers) = self.multipliers else { return };
        let zero = self.parameters.tracer.zero();
        let weights: Vec<_> =
            targets.iter().map(|target| target.map_or(zero, |(row, factor)| multipliers[row] * factor)).collect();
        let curvature = self.formulas.hessian(self.parameters, point, &weights);
        for (i, j, entry) in curvature.iter() {
            self.equations.hessian.add_symmetric(positions[i], positions[j], entry);
        }
    }
}
