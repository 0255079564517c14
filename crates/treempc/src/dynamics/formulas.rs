//! The model's equations and their derivatives, formed once and then copied to each point of an integrator.

use crate::expr::{Graph, Id, Sparse, Sym, Tracer, sparse_hessian, sparse_jacobian};
use crate::problem::{Problem, group};

/// The group after the problem's own: one weight for each equation.
const MULTIPLIER: u8 = group::CONSTANT + 1;

/// The symbols that stand for everything but a formula's states, algebraic variables and inputs.
#[derive(Clone)]
pub(crate) struct Parameters<'t> {
    pub tracer: &'t Tracer,
    pub uncertain: Vec<Sym<'t>>,
    pub signals: Vec<Sym<'t>>,
    pub constants: Vec<Sym<'t>>,
}

/// Equations are the dynamics and then the algebraic residuals. A *point* is `[states, algebraics, inputs]`.
pub(crate) struct Formulas {
    graph: Graph,
    equations: Vec<Id>,
    jacobian: Entries,
    hessian: Entries,
}

/// Those of a matrix that are not zero.
struct Entries {
    places: Vec<(usize, usize)>,
    formulas: Vec<Id>,
}

impl Entries {
    fn new(matrix: &Sparse<'_>) -> Self {
        let (places, formulas) = matrix.iter().map(|(row, column, entry)| ((row, column), entry.id)).unzip();
        Self { places, formulas }
    }

    fn matrix<'t>(&self, tracer: &'t Tracer, values: Vec<Sym<'t>>) -> Sparse<'t> {
        Sparse::of(tracer, self.places.iter().zip(values).map(|(&(row, column), value)| (row, column, value)))
    }
}

pub(crate) type Point<'a, 't> = [&'a [Sym<'t>]; 3];

impl<'t> Parameters<'t> {
    /// The formulas `roots` of a problem's graph at `point`.
    pub fn apply(&self, graph: &Graph, roots: &[Id], point: Point<'_, 't>) -> Vec<Sym<'t>> {
        self.apply_weighted(graph, roots, point, &[])
    }

    fn apply_weighted(&self, graph: &Graph, roots: &[Id], point: Point<'_, 't>, weights: &[Sym<'t>]) -> Vec<Sym<'t>> {
        let [states, algebraics, inputs] = point;
        let arguments = [states, algebraics, inputs, &self.uncertain, &self.signals, &self.constants, weights];
        self.tracer.substitute(graph, roots, &arguments)
    }
}

impl Formulas {
    pub fn new(problem: &Problem) -> Self {
        Self::with_first_order(problem, None)
    }

    /// The Hessian takes the constant `first_order` as zero.
    pub fn with_first_order(problem: &Problem, first_order: Option<usize>) -> Self {
        let tracer = Tracer::with_invariant(&group::GIVEN);
        let mut parameters = Parameters {
            tracer: &tracer,
            uncertain: tracer.variables(group::UNCERTAIN, 0..problem.uncertain.len()),
            signals: tracer.variables(group::SIGNAL, 0..problem.signals.len()),
            constants: tracer.variables(group::CONSTANT, 0..problem.constants.len()),
        };
        let states = tracer.variables(group::STATE, 0..problem.states.len());
        let algebraics = tracer.variables(group::ALGEBRAIC, 0..problem.algebraics.len());
        let inputs = tracer.variables(group::INPUT, 0..problem.inputs.len());
        let model = &problem.model;
        let roots = [&model.dynamics[..], &model.residuals].concat();
        let equations = parameters.apply(&model.graph, &roots, [&states, &algebraics, &inputs]);
        let curved = first_order.map(|index| {
            parameters.constants[index] = tracer.zero();
            parameters.apply(&model.graph, &roots, [&states, &algebraics, &inputs])
        });
        let point = [states, algebraics, inputs].concat();
        let jacobian = Entries::new(&sparse_jacobian(&tracer, &equations, &point));
        let weighted =
            tracer.dot(&tracer.variables(MULTIPLIER, 0..equations.len()), curved.as_ref().unwrap_or(&equations));
        let (hessian, equations) = (Entries::new(&sparse_hessian(weighted, &point)), Sym::ids(&equations));
        Self { graph: tracer.into_graph(), equations, jacobian, hessian }
    }

    /// The rows and columns of the Jacobian's entries, row after row.
    pub fn pattern(&self) -> &[(usize, usize)] {
        &self.jacobian.places
    }

    /// The operations in one evaluation of the equations and both derivatives.
    pub fn size(&self) -> usize {
        self.graph.len()
    }

    pub fn values<'t>(&self, parameters: &Parameters<'t>, point: Point<'_, 't>) -> Vec<Sym<'t>> {
        parameters.apply(&self.graph, &self.equations, point)
    }

    pub fn jacobian<'t>(&self, parameters: &Parameters<'t>, point: Point<'_, 't>) -> Sparse<'t> {
        self.jacobian.matrix(parameters.tracer, parameters.apply(&self.graph, &self.jacobian.formulas, point))
    }

    /// The lower triangle of the Hessian of the sum of the equations times `weights`.
    pub fn hessian<'t>(&self, parameters: &Parameters<'t>, point: Point<'_, 't>, weights: &[Sym<'t>]) -> Sparse<'t> {
        let values = parameters.apply_weighted(&self.graph, &self.hessian.formulas, point, weights);
        self.hessian.matrix(parameters.tracer, values)
    }
}
