//! One node's step of the Riccati sweep from the leaves to the root.
//!
//! The node adds its children's cost-to-go to its own quadratic model in `(v, y, u)`, minimizes over its input,
//! replaces the edge's unknowns by `S v + drift`, and hands the resulting quadratic in `v` to its parent.

use std::ops::Range;

use super::linearize::Linearization;
use super::row::{Aim, taken};
use super::symbols::{Node, Tally};
use super::symmetric::SymmetricFactors;
use crate::expr::{Groups, Matrix, Sym};
use crate::solver::layout::{Layout, bank, control, place};
use crate::solver::limits::{Scope, is_fixed};
use crate::solver::pass::of_factors;
use crate::staging::{Shelf, Stores};

/// A pivot below this, in units of the sizes, is zero but for rounding.
const SMALLEST_PIVOT: f64 = 1e-20;

/// A dual residual within this share of the node's largest multiplier is rounding. An unlikely scenario that decides
/// a shared input has multipliers far above the mean.
const ROUNDING: f64 = 1e-13;

/// The first fields of the factor bank: what a node hands to its parent, and its latest [`Offsets`].
pub(in crate::solver) struct FactorFields {
    /// The slope of the cost-to-go, beyond `gradient`.
    pub slope: Range<usize>,
    /// The Lagrangian's gradient by the parent's variables, which completes the parent's dual residual.
    pub gradient: Range<usize>,
    pub curvature: Range<usize>,
    input: Range<usize>,
    unknowns: Range<usize>,
}

/// The part of a solution that depends on the right-hand side.
#[derive(Clone)]
pub(super) struct Offsets<'t> {
    /// The input's change when `v` and `y` do not change.
    pub input: Vec<Sym<'t>>,
    /// The reduced model's slope by `y`.
    pub unknowns: Vec<Sym<'t>>,
}

/// The part that does not, in symbols of the factor bank.
pub(super) struct Factors<'t> {
    /// The input's change by that of `(v, y)`.
    pub gain: Matrix<'t>,
    /// The rows for `y` of the model's Hessian in `(v, y)`, once the input is minimized out.
    pub reduced: Matrix<'t>,
    input: SymmetricFactors<'t>,
}

impl FactorFields {
    pub fn new(layout: &Layout) -> Self {
        let links = layout.link_len();
        let curvature = 2 * links..2 * links + links * (links + 1) / 2;
        let input = curvature.end..curvature.end + layout.point.input.len();
        let unknowns = input.end..input.end + layout.edge.unknowns.len();
        Self { slope: 0..links, gradient: links..2 * links, curvature, input, unknowns }
    }

    pub(super) fn latest<'t>(&self, node: Node<'t>) -> Offsets<'t> {
        let read = |fields: &Range<usize>| node.tracer.variables(bank::FACTOR, fields.clone());
        Offsets { input: read(&self.input), unknowns: read(&self.unknowns) }
    }
}

pub(super) struct Backward<'a, 't> {
    pub node: Node<'t>,
    pub linear: &'a Linearization<'t>,
    pub fields: FactorFields,
}

impl<'t> Backward<'_, 't> {
    /// Factors, measures the dual residual, and solves for the affine direction. Also gives the bank's length.
    pub fn factor(&self) -> (Factors<'t>, Offsets<'t>, Stores, usize) {
        let (node, fields) = (self.node, &self.fields);
        let (outer, branch) = (0..node.input().start, node.place(place::BRANCH));
        let hessian = self.hessian();
        let input = SymmetricFactors::new(&hessian.block(node.input(), node.input()));
        let coupling = hessian.block(node.input(), outer.clone());
        let gain = input.solve(&coupling);
        let reduced = hessian.block(outer.clone(), outer.clone()).plus_symmetric_product(&coupling, &gain);
        let spread = Matrix::identity(node.tracer, node.parent().end).stacked(&self.linear.sensitivity);
        let to_go = Matrix::zeros(node.tracer, spread.columns, spread.columns).plus_congruence(&reduced, &spread);
        let factors = Factors { gain, reduced: reduced.block(node.unknowns(), outer), input };

        let mut stores = Stores::default();
        stores.set_all(bank::FACTOR, fields.curvature.start, &to_go.map(|entry| entry * branch).lower());
        let mut residual = self.dual_residual();
        self.tally(&factors, &residual).store(&mut stores);
        for position in node.parent() {
            let part = std::mem::replace(&mut residual[position], node.tracer.zero());
            stores.set(bank::FACTOR, fields.gradient.start + position, part * branch);
        }
        let affine = self.substitute(&factors, Aim::AFFINE, residual, &mut stores);

        let stable = [bank::CONSTANTS, bank::PARAMETERS, bank::CONTROLS, bank::PLACE, bank::LINEAR];
        let mut shelf = Shelf::new(bank::FACTOR, fields.unknowns.end, Groups::of(&stable));
        let mut kept =
            Factors { gain: shelf.keep_matrix(&factors.gain), reduced: shelf.keep_matrix(&factors.reduced), ..factors };
        kept.input.entries = shelf.keep_all(&kept.input.entries);
        let affine = Offsets { input: shelf.keep_all(&affine.input), unknowns: shelf.keep_all(&affine.unknowns) };
        stores.extend(shelf.take());
        (kept, affine, stores, shelf.len)
    }

    /// Solves for another right-hand side, and stores its offsets, on top of `base`, as the latest.
    pub fn resolve(&self, factors: &Factors<'t>, aim: Aim, base: Option<&Offsets<'t>>) -> Stores {
        let mut stores = Stores::default();
        let offsets = self.substitute(factors, aim, vec![self.node.tracer.zero(); self.node.input().end], &mut stores);
        let mut store = |start, own: &[Sym<'t>], base: Option<&Vec<Sym<'t>>>| {
            for (k, &own) in own.iter().enumerate() {
                stores.set(bank::FACTOR, start + k, base.map_or(own, |base| base[k] + own));
            }
        };
        store(self.fields.input.start, &offsets.input, base.map(|base| &base.input));
        store(self.fields.unknowns.start, &offsets.unknowns, base.map(|base| &base.unknowns));
        stores
    }

    fn fixed_inputs(&self) -> impl Iterator<Item = usize> {
        let inputs = self.node.input().zip(&self.node.problem.inputs);
        inputs.filter(|(_, input)| is_fixed(input.limits)).map(|(position, _)| position)
    }

    /// Adds the children's sum in `fields` to the entries for the node's state and input.
    fn add_children(&self, vector: &mut [Sym<'t>], fields: &Range<usize>) {
        let sums = self.node.tracer.variables(bank::LINKED, fields.clone());
        vector[self.node.state().start..].iter_mut().zip(sums).for_each(|(entry, sum)| *entry += sum);
        self.fixed_inputs().for_each(|position| vector[position] = self.node.tracer.zero());
    }

    fn hessian(&self) -> Matrix<'t> {
        let (node, mut hessian) = (self.node, self.linear.hessian.clone());
        for position in node.own() {
            let unit = node.cost_size() / (node.size(position) * node.size(position));
            let weight = node.control(control::REGULARIZATION);
            // A leaf has no input; a unit curvature holds the unused fields still.
            let weight =
                if node.input().contains(&position) { node.is_in(Scope::Input).select(weight, 1.0) } else { weight };
            hessian[(position, position)] += weight * unit;
        }
        for linear in &self.linear.rows {
            let stiffness = node.within(linear.row.scope, linear.row.stiffness());
            for (k, &(row, first)) in linear.slope.iter().enumerate() {
                for &(column, second) in &linear.slope[..=k] {
                    hessian[(row, column)] += stiffness * first * second;
                }
            }
        }
        let children = node.tracer.variables(bank::LINKED, self.fields.curvature.clone());
        let start = node.state().start;
        hessian.add_block(start, start, &Matrix::symmetric(node.tracer, node.parent().end, &children));
        for fixed in self.fixed_inputs() {
            for other in 0..hessian.rows {
                hessian[(fixed.max(other), fixed.min(other))] = node.tracer.constant(f64::from(other == fixed));
            }
        }
        hessian.mirror_lower()
    }

    fn dual_residual(&self) -> Vec<Sym<'t>> {
        let linear = self.linear;
        let mut residual: Vec<_> =
            linear.edge_gradient.iter().zip(&linear.cost_gradient).map(|(&a, &b)| a + b).collect();
        for linear in &linear.rows {
            let multiplier = self.node.within(linear.row.scope, linear.row.slack().dual);
            linear.slope.iter().for_each(|&(position, slope)| residual[position] -= multiplier * slope);
        }
        self.add_children(&mut residual, &self.fields.gradient);
        residual
    }

    fn tally(&self, factors: &Factors<'t>, residual: &[Sym<'t>]) -> Tally<'t> {
        let (node, mut tally) = (self.node, Tally::new(self.node));
        let mut measure = |scope, error: Sym<'t>| {
            tally.add(of_factors::DUAL_INFEASIBILITY, scope, error);
            tally.add(of_factors::DUAL_ERROR, scope, error);
        };
        let variables = node.variables(bank::POINT);
        // Without a range to go by, the size may have been judged far too small.
        let size =
            |at: usize| if node.has_range(at) { node.size(at) } else { variables[at].abs().larger(node.size(at)) };
        let terms = node.unknowns().map(|position| self.linear.edge_gradient[position].abs() * size(position));
        let rounding = ROUNDING * terms.fold(node.tracer.zero(), Sym::larger).when(node.is_in(Scope::Edge));
        for position in node.own() {
            let scope = if node.input().contains(&position) { Scope::Input } else { Scope::Edge };
            measure(scope, node.tracer.zero().larger(residual[position].abs() * size(position) - rounding));
        }
        for row in self.linear.rows.iter().map(|linear| &linear.row) {
            if let Some(residual) = row.penalty_residual() {
                measure(row.scope, (residual.abs() - 4.0 * f64::EPSILON * row.penalty()).larger(0.0) * row.size());
            }
        }
        for (k, position) in node.input().enumerate().filter(|&(_, at)| self.fixed_inputs().all(|fixed| fixed != at)) {
            let (inverse, size) = (factors.input.inverse_pivot(k), node.size(position));
            let is_good =
                node.tracer.zero().less(inverse).when(inverse.less(size * size / (SMALLEST_PIVOT * node.cost_size())));
            tally.add(of_factors::BAD_PIVOTS, Scope::Input, 1.0 - is_good);
        }
        let children = node.tracer.variables(bank::LINKED, self.fields.curvature.clone());
        let (children, states) = (Matrix::symmetric(node.tracer, node.parent().end, &children), node.state().len());
        for (k, position) in node.state().enumerate() {
            let relief =
                (0..node.input().len()).map(|input| children[(k, states + input)] * factors.gain[(input, position)]);
            let curvature =
                relief.fold(children[(k, k)], |sum, term| sum + term) * (node.size(position) * node.size(position));
            tally.add(of_factors::ROOT_CURVATURE, Scope::Input, node.is_in(Scope::Edge).select(0.0, curvature));
        }
        tally
    }

    /// Carries the model's slope, from `slope` and the limits' pulls, through the elimination to the parent.
    fn substitute(&self, factors: &Factors<'t>, aim: Aim, mut slope: Vec<Sym<'t>>, stores: &mut Stores) -> Offsets<'t> {
        let node = self.node;
        for linear in &self.linear.rows {
            let pull = node.within(linear.row.scope, linear.pull(aim));
            linear.slope.iter().for_each(|&(position, entry)| slope[position] -= pull * entry);
        }
        self.add_children(&mut slope, &self.fields.slope);
        let by_input = slope.split_off(node.input().start);
        let input = factors.input.solve(&Matrix::column(node.tracer, &by_input)).entries;
        let reduced = factors.gain.transposed().affine(&slope, &by_input);
        let drift: Vec<_> = self.linear.drift.iter().map(|&entry| taken(aim.feasibility, entry)).collect();
        let shifted = factors.reduced.transposed().affine(&reduced, &drift);
        let to_go = self.linear.sensitivity.transposed().affine(&shifted[node.parent()], &shifted[node.unknowns()]);
        let to_go: Vec<_> = to_go.into_iter().map(|entry| entry * node.place(place::BRANCH)).collect();
        stores.set_all(bank::FACTOR, self.fields.slope.start, &to_go);
        Offsets { input, unknowns: reduced[node.unknowns()].to_vec() }
    }
}
