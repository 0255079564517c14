//! Solves large linearized equations `G (given, unknowns) + residual = 0` with sparse factors.
//!
//! The entries of `G`, the residuals and the factors are fields of a block of lanes. The pattern is ordered and analysed
//! once. A lane whose numbers do not suit those pivots gets pivots of its own.

mod circuit;
mod ordering;
mod pivots;
mod system;
#[cfg(test)]
mod tests;
mod trial;

use std::ops::Range;
use std::sync::Arc;

pub(crate) use self::circuit::Circuit;
use self::ordering::Ordering;
pub(crate) use self::ordering::estimated_fill;
pub(crate) use self::system::{Equations, System};
use crate::kernel::{Backend, LANES, Lanes, Weights};
use crate::staging::Shelf;

/// An entry of `U` may be so many times its pivot. The factors then keep at least twelve digits.
const MOST_GROWTH: f64 = 1e4;
/// That ratio is in units of sizes, which may be misjudged. So factors that solve a trial this well serve too.
const MOST_TRIAL_ERROR: f64 = 1e-12;

pub(crate) struct Eliminator {
    system: System,
    orderings: Vec<Ordering>,
    shared: Circuit,
    /// The fields for the unknowns that go with given values of zero.
    pub drift: Range<usize>,
    backend: Backend,
}

/// The factors of one lane, if the shared ones do not serve it.
#[derive(Clone, Default)]
pub(crate) struct Exception {
    is_active: bool,
    /// Kept while it is not active, since it is likely to be needed again.
    circuit: Option<Arc<Circuit>>,
    fields: Vec<Lanes>,
}

/// The memory that [`Eliminator::eliminate`] works in.
#[derive(Clone, Default)]
pub(crate) struct Work {
    row: Vec<Lanes>,
    values: Vec<Lanes>,
    /// The pivots that the last exception chose, which its neighbours are likely to need too.
    latest: Option<Arc<Circuit>>,
}

impl Eliminator {
    /// Takes the fields for the factors and the drift from the shelf that `system` was just put on.
    pub fn new(system: System, shelf: &mut Shelf, backend: Backend) -> Self {
        let orderings: Vec<_> = system.factored_blocks().map(|rows| Ordering::new(&system, rows)).collect();
        let shared = Circuit::new(&system, &orderings, None);
        shelf.reserve(shared.fields - system.fields);
        let drift = if system.is_direct() { system.residuals.clone() } else { shelf.reserve(system.residuals.len()) };
        Self { system, orderings, shared, drift, backend }
    }

    pub fn system(&self) -> &System {
        &self.system
    }

    /// Whether the drift is the residual, with nothing to factor or solve.
    pub fn is_direct(&self) -> bool {
        self.drift == self.system.residuals
    }

    /// The one that most lanes use.
    pub fn shared(&self) -> &Circuit {
        &self.shared
    }

    pub fn work(&self) -> Work {
        let zeros = |len| vec![Lanes::default(); len];
        Work { row: zeros(self.system.rows.len()), values: zeros(self.shared.len), latest: None }
    }

    /// Factors the matrices of a block, and writes the drift. `exceptions` are those of the lanes that
    /// count, from `first` on.
    pub fn eliminate(&self, fields: &mut [Lanes], exceptions: &mut [Exception], first: usize, work: &mut Work) {
        if self.is_direct() {
            return;
        }
        let are_sound = self.factor(&self.shared, fields, &mut work.row, &mut work.values);
        let drift = self.solve_for_residuals(&self.shared, fields, &mut work.values);
        fields[self.drift.clone()].copy_from_slice(drift);
        for (lane, exception) in (first..).zip(exceptions) {
            let weights = Weights { fields, lane };
            exception.is_active = !are_sound[lane] && self.system.is_finite(weights);
            if exception.is_active {
                let circuit = self.factor_apart(weights, exception, work);
                let drift = self.solve_for_residuals(&circuit, &exception.fields, &mut work.values);
                fields[self.drift.clone()].iter_mut().zip(drift).for_each(|(field, own)| field.0[lane] = own.0[0]);
            }
        }
    }

    /// What solves with the matrix of one lane, and the weights that it runs on.
    pub fn circuit<'a>(&'a self, weights: Weights<'a>, exception: &'a Exception) -> (&'a Circuit, Weights<'a>) {
        match exception {
            Exception { is_active: true, circuit: Some(own), fields } => (own, Weights { fields, lane: 0 }),
            _ => (&self.shared, weights),
        }
    }

    /// Tells in which lanes the pivots are sound.
    fn factor(
        &self,
        circuit: &Circuit,
        fields: &mut [Lanes],
        row: &mut [Lanes],
        values: &mut [Lanes],
    ) -> [bool; LANES] {
        let is_small = circuit.factor(self.backend, fields, row).0.map(|growth| growth <= MOST_GROWTH);
        if is_small == [true; LANES] {
            return is_small;
        }
        let errors = trial::errors(&self.system, circuit, self.backend, fields, values);
        std::array::from_fn(|lane| is_small[lane] || errors.0[lane] <= MOST_TRIAL_ERROR)
    }

    fn factor_apart(&self, weights: Weights<'_>, exception: &mut Exception, work: &mut Work) -> Arc<Circuit> {
        let fields = &mut exception.fields;
        fields.clear();
        fields.extend((0..self.system.fields).map(|field| Lanes([weights.get(field); LANES])));
        let mut serves = |circuit: &Arc<Circuit>| {
            fields.resize(circuit.fields, Lanes::default());
            self.factor(circuit, fields, &mut work.row, &mut work.values)[0]
        };
        let known = [&exception.circuit, &work.latest].into_iter().flatten().find(|circuit| serves(circuit)).cloned();
        let circuit = known.unwrap_or_else(|| {
            // If not even these serve, the matrix is singular, and the drift shows it.
            let own = Arc::new(Circuit::new(&self.system, &self.orderings, Some(weights)));
            serves(&own);
            own
        });
        (exception.circuit, work.latest) = (Some(circuit.clone()), Some(circuit.clone()));
        circuit
    }

    fn solve_for_residuals<'a>(&self, circuit: &Circuit, fields: &[Lanes], values: &'a mut [Lanes]) -> &'a [Lanes] {
        values.fill(Lanes::default());
        circuit.inlets.iter().zip(&fields[self.system.residuals.clone()]).for_each(|(&at, value)| values[at] = *value);
        circuit.forward.run_on_lanes(self.backend, fields, values);
        &values[self.system.given..][..self.drift.len()]
    }
}
