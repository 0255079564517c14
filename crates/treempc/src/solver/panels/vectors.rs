//! The sweeps for one right-hand side: back for the slope of the cost-to-go, and forward for the changes.

use super::matrices::Matrices;
use super::{Memory, Nodes, Shape};
use crate::kernel::{LANES, Lanes, Tiles};
use crate::solver::Workspace;
use crate::solver::table::Table;
use crate::solver::trace::slope_fields;

/// The right-hand side of a sweep back.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Side {
    Affine,
    /// On top of the affine one. It has no residuals.
    Centring,
    Feasibility,
}

/// What a sweep forward gives.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Change {
    /// By the affine offsets.
    Probe,
    /// By the latest offsets, with the edges' multipliers and without.
    Direction,
    Repair,
    /// By a change of the root alone.
    Prediction(usize),
}

pub(super) struct VectorScratch {
    /// By position.
    changes: Vec<f64>,
    slopes: Vec<f64>,
    /// By carried variable.
    carried: Vec<Lanes>,
    image: Vec<Lanes>,
    /// One number for each input, and one vector.
    input: Vec<Lanes>,
    input_column: Vec<Lanes>,
}

impl VectorScratch {
    pub fn new(shape: &Shape) -> Self {
        let (zeros, positions) = (|len| vec![Lanes::default(); len], vec![0.0; shape.is_carried.len()]);
        Self {
            changes: positions.clone(),
            slopes: positions,
            carried: zeros(shape.carried_vectors()),
            image: zeros(shape.carried_vectors()),
            input: zeros(shape.inputs.div_ceil(LANES)),
            input_column: zeros(shape.inputs),
        }
    }
}

impl Shape {
    fn pick_carried(&self, values: &[f64], carried: &mut [Lanes]) {
        let (state, moved) = Lanes::flat_mut(carried).split_at_mut(self.states);
        state.copy_from_slice(&values[self.state()]);
        moved.iter_mut().zip(&self.carried[self.states..]).for_each(|(entry, &position)| *entry = values[position]);
    }

    fn add_carried(&self, carried: &[Lanes], values: &mut [f64]) {
        let (state, moved) = Lanes::flat(carried).split_at(self.states);
        add(&mut values[self.state()], state);
        moved.iter().zip(&self.carried[self.states..]).for_each(|(entry, &position)| values[position] += entry);
    }

    /// Where a node's offsets begin among its vectors: those of its input, and then the slope by its edge's unknowns.
    fn offsets(&self, is_affine: bool) -> usize {
        self.links() + if is_affine { 0 } else { self.inputs + self.unknowns }
    }
}

fn add(target: &mut [f64], source: &[f64]) {
    target.iter_mut().zip(source).for_each(|(sum, term)| *sum += term);
}

impl Workspace {
    pub(super) fn sweep_back(&mut self, side: Side) {
        let (nodes, Memory { matrices, vectors, scratch, .. }) = self.split();
        let (shape, len) = (nodes.shape, nodes.shape.vectors_len());
        for node in (0..nodes.tree.len_at(nodes.horizon)).rev() {
            let matrices = shape.matrices(matrices, node);
            nodes.minimize_slope(node, &matrices, side, &mut vectors[node * len..][..len], scratch);
            if node == 0 {
                return;
            }
            if side != Side::Centring {
                scratch.changes.fill(0.0);
                nodes.linear.read(node, shape.eliminator.drift.start, &mut scratch.changes[shape.edge()]);
                shape.pick_carried(&scratch.changes, &mut scratch.carried);
                nodes.add_curvature(node, &matrices, scratch);
            }
            let (circuit, weights) = nodes.circuit(node);
            circuit.adjoint.run(weights, &mut scratch.slopes);
            let (parent, branch) = (&mut vectors[nodes.tree.parent(node) * len..][..shape.links()], nodes.branch(node));
            if nodes.is_last_child(node) {
                parent.fill(0.0);
            }
            parent.iter_mut().zip(&scratch.slopes).for_each(|(sum, slope)| *sum += branch * slope);
        }
    }

    /// Writes the changes of the first `count` nodes to the step.
    pub(super) fn sweep_forward(&mut self, change: Change, count: usize) {
        let (nodes, Memory { matrices, vectors, scratch, step, controls, .. }) = self.split();
        let (shape, point) = (nodes.shape, &nodes.layout.point);
        let first = if let Change::Prediction(index) = change { nodes.layout.prediction(index).start } else { 0 };
        for node in 0..count {
            let matrices = shape.matrices(matrices, node);
            let offsets = &vectors[node * shape.vectors_len() + shape.offsets(change == Change::Probe)..];
            nodes.follow_edge(node, change, (step, first), &mut scratch.changes);
            scratch.input.fill(Lanes::default());
            match change {
                Change::Prediction(index) if node == 0 => nodes.change_root(index, controls, scratch),
                Change::Prediction(_) => {}
                _ => Lanes::flat_mut(&mut scratch.input)[..shape.inputs].copy_from_slice(&offsets[..shape.inputs]),
            }
            shape.pick_carried(&scratch.changes, &mut scratch.carried);
            if !nodes.is_leaf(node) {
                shape.tiles.add_product(matrices.gain, &scratch.carried, &mut scratch.input);
            }
            step.write(node, first, &scratch.changes[shape.state()]);
            step.write(node, first + shape.states, &Lanes::flat(&scratch.input)[..shape.inputs]);
            if !matches!(change, Change::Prediction(_)) {
                step.write(node, point.inner.start, &scratch.changes[shape.links()..shape.state().start]);
            }
            if change == Change::Direction && node > 0 {
                scratch.slopes.fill(0.0);
                scratch.slopes[shape.edge()].copy_from_slice(&offsets[shape.inputs..][..shape.unknowns]);
                nodes.add_curvature(node, &matrices, scratch);
                let (circuit, weights) = nodes.circuit(node);
                circuit.adjoint_to_inlets.run(weights, &mut scratch.slopes);
                step.set_values(node, point.multipliers.clone(), circuit.inlets.iter().map(|&at| scratch.slopes[at]));
            }
        }
        // The programs move every lane of a block, so those without an edge or past the tree must stand still.
        let zeros = std::iter::repeat(0.0);
        (count..count.next_multiple_of(LANES))
            .for_each(|node| step.set_values(node, 0..point.multipliers.end, zeros.clone()));
        if change == Change::Direction {
            step.set_values(0, point.multipliers.clone(), zeros);
        }
    }
}

impl Nodes<'_> {
    /// Adds the children's slope to the node's own, minimizes over the input, and stores the offsets.
    fn minimize_slope(
        self,
        node: usize,
        matrices: &Matrices<&[Lanes], &[f64]>,
        side: Side,
        own: &mut [f64],
        scratch: &mut VectorScratch,
    ) {
        let (shape, first) = (self.shape, slope_fields(self.layout).start);
        let VectorScratch { slopes, image, input, input_column, .. } = scratch;
        let (variables, rest) = slopes.split_at_mut(shape.edge().end);
        self.factor.read(node, first, variables);
        rest.fill(0.0);
        input_column.fill(Lanes::default());
        if !self.is_leaf(node) {
            let by_input = &mut Lanes::flat_mut(input)[..shape.inputs];
            self.factor.read(node, first + shape.edge().end, by_input);
            add(&mut slopes[shape.state()], own);
            add(by_input, &own[shape.states..]);
            shape.fixed_inputs.iter().for_each(|&fixed| by_input[fixed] = 0.0);
            shape.tiles.transposed_product(matrices.gain, by_input, image);
            shape.add_carried(image, slopes);
            input_column.iter_mut().zip(by_input).for_each(|(entry, slope)| *entry = Lanes::splat(*slope));
            Tiles { stride: 1, ..shape.tiles }.solve_symmetric(matrices.input_factors, shape.inputs, input_column, 1);
        }
        let (affine, latest) = own[shape.offsets(true)..].split_at_mut(shape.inputs + shape.unknowns);
        let offsets = if side == Side::Affine { &mut *affine } else { &mut *latest };
        offsets.iter_mut().zip(input_column).for_each(|(offset, solved)| *offset = solved.0[0]);
        offsets[shape.inputs..].copy_from_slice(&slopes[shape.edge()]);
        if side == Side::Centring {
            add(latest, affine);
        }
    }

    /// Adds to the slopes what the changes do to them, but for the curvature among the parent's variables.
    fn add_curvature(self, node: usize, matrices: &Matrices<&[Lanes], &[f64]>, scratch: &mut VectorScratch) {
        let (hessian, values) = self.hessian(node);
        scratch.image.fill(Lanes::default());
        self.shape.tiles.add_product(matrices.curvature, &scratch.carried, &mut scratch.image);
        self.shape.add_carried(&scratch.image, &mut scratch.slopes);
        if hessian.along_edge.len() > 0 {
            hessian.along_edge.run_from(values, &scratch.changes, &mut scratch.slopes);
        }
    }

    /// The changes along the edge, from those of the parent in the step's fields from `first` on.
    fn follow_edge(self, node: usize, change: Change, (step, first): (&Table, usize), changes: &mut [f64]) {
        changes.fill(0.0);
        if node == 0 {
            return;
        }
        let (circuit, weights) = self.circuit(node);
        step.read(self.tree.parent(node), first, &mut changes[..self.shape.links()]);
        if !matches!(change, Change::Prediction(_)) {
            let residuals = self.linear.values(node, self.shape.eliminator.system().residuals.clone());
            circuit.inlets.iter().zip(residuals).for_each(|(&inlet, residual)| changes[inlet] = residual);
        }
        circuit.forward.run(weights, changes);
    }

    /// Takes one prediction's changes of the root's state, its previous input and its own from the controls.
    fn change_root(self, index: usize, controls: &[Lanes], scratch: &mut VectorScratch) {
        let (shape, layout) = (self.shape, self.layout);
        let given = &controls[layout.root_changes.clone()][layout.prediction(index)];
        shape
            .state()
            .chain(shape.states..shape.links())
            .zip(given)
            .for_each(|(at, given)| scratch.changes[at] = given.0[0]);
        let nudges = controls[layout.root_nudges.clone()].iter().skip(index * shape.inputs).take(shape.inputs);
        Lanes::flat_mut(&mut scratch.input).iter_mut().zip(nudges).for_each(|(entry, nudge)| *entry = nudge.0[0]);
    }
}
