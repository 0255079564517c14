//! What the sensors read at a point, and its slopes by the state.

use nalgebra::DMatrix;

use super::Record;
use crate::algebra::inverse;
use crate::expr::{Graph, Id, Tracer, sparse_jacobian};
use crate::problem::{Problem, group};

pub(super) struct Readings {
    graph: Graph,
    /// The measurements, and then the derivatives that are not zero.
    formulas: Vec<Id>,
    /// Of those: the rows are the measurements and the residuals, and the columns the states and algebraic variables.
    places: Vec<(usize, usize)>,
}

impl Readings {
    pub fn new(problem: &Problem, measured: &[Id]) -> Self {
        let tracer = Tracer::new(problem.model.graph.clone());
        let rows: Vec<_> = measured.iter().chain(&problem.model.residuals).map(|&id| tracer.sym(id)).collect();
        let states = tracer.variables(group::STATE, 0..problem.states.len());
        let variables = [states, tracer.variables(group::ALGEBRAIC, 0..problem.algebraics.len())].concat();
        let slopes = sparse_jacobian(&tracer, &rows, &variables);
        let places = slopes.iter().map(|(row, column, _)| (row, column)).collect();
        let formulas = measured.iter().copied().chain(slopes.iter().map(|(_, _, slope)| slope.id)).collect();
        Self { graph: tracer.into_graph(), formulas, places }
    }

    /// `point` has the states and the algebraic variables that go with them.
    pub fn values(&self, problem: &Problem, record: &Record, point: [&[f64]; 2]) -> Vec<f64> {
        self.evaluate(&self.formulas[..self.sensors()], problem, record, point)
    }

    /// The values, and their slopes unless the residuals do not fix the algebraic variables.
    pub fn expand(&self, problem: &Problem, record: &Record, point: [&[f64]; 2]) -> (Vec<f64>, Option<DMatrix<f64>>) {
        let (mut values, sensors) = (self.evaluate(&self.formulas, problem, record, point), self.sensors());
        let [states, algebraics] = point.map(<[f64]>::len);
        let mut all = DMatrix::zeros(sensors + algebraics, states + algebraics);
        self.places.iter().zip(values.drain(sensors..)).for_each(|(&place, slope)| all[place] = slope);
        let slopes = inverse(all.view((sensors, states), (algebraics, algebraics)).into()).map(|inverse| {
            let following = inverse * all.view((sensors, 0), (algebraics, states));
            all.view((0, 0), (sensors, states)) - all.view((0, states), (sensors, algebraics)) * following
        });
        (values, slopes)
    }

    fn sensors(&self) -> usize {
        self.formulas.len() - self.places.len()
    }

    fn evaluate(
        &self,
        formulas: &[Id],
        problem: &Problem,
        record: &Record,
        [state, algebraic]: [&[f64]; 2],
    ) -> Vec<f64> {
        let constants: Vec<_> = problem.constants.iter().map(|constant| constant.value).collect();
        let point =
            [state, algebraic, &record.previous_input, &problem.realizations[0].values, &record.signals, &constants];
        self.graph.evaluate(formulas, |at| point[at.group as usize][at.index as usize])
    }
}
