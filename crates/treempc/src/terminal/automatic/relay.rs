//! A traced computation whose dense products stay outside the graph, where each entry of a matrix would be a symbol.
//!
//! It is cut into programs. Each leaves a vector in the bank [`WORK`], where a plain product picks it up.

use std::cell::RefCell;
use std::sync::Arc;

use nalgebra::{DVectorView, DVectorViewMut};

use super::regulator::Regulator;
use crate::expr::{Sym, Tracer, gradient};
use crate::kernel::{Lanes, Program};
use crate::staging::{Compiler, Stores};
use crate::terminal::linear::Matrix;

/// For each product in turn: its vector, and then the sum that it adds to.
pub(super) const WORK: u8 = 6;

/// One of a regulator's square matrices.
#[derive(Clone, Copy)]
pub(super) enum Dense {
    Response,
    AlgebraicInverse,
    Cost,
    Level,
}

#[derive(Clone, Copy)]
pub(super) struct Product {
    matrix: Dense,
    is_transposed: bool,
    /// Its first field, and the length of its vector.
    first: usize,
    len: usize,
}

pub(super) struct Relay {
    /// Each product, after the program that prepares it.
    pub legs: Vec<(Program, Product)>,
    pub last: Program,
}

/// The products of the computation that is being traced, each with the symbols of its fields.
pub(super) struct Recorder<'t> {
    tracer: &'t Tracer,
    products: RefCell<Vec<(Product, Vec<Sym<'t>>)>>,
}

impl Dense {
    pub fn of(self, regulator: &Regulator) -> &Matrix {
        match self {
            Self::Response => &regulator.response,
            Self::AlgebraicInverse => &regulator.algebraic_inverse,
            Self::Cost => &regulator.law.tail_cost,
            Self::Level => &regulator.law.level,
        }
    }
}

impl Product {
    fn end(&self) -> usize {
        self.first + 2 * self.len
    }

    /// Takes a regulator for each lane. `room` is as long as `work`.
    pub fn run(&self, regulators: &[Option<Arc<Regulator>>], work: &mut [Lanes], room: &mut [f64]) {
        let (vectors, sums) = work[self.first..self.end()].split_at_mut(self.len);
        let (vector, image) = room[..2 * self.len].split_at_mut(self.len);
        let mut last = None;
        for (lane, regulator) in regulators.iter().enumerate() {
            let Some(regulator) = regulator else { continue };
            // Spare lanes repeat the one before them.
            let is_repeated = last.replace(regulator).is_some_and(|last| Arc::ptr_eq(last, regulator))
                && vectors.iter().zip(&*vector).all(|(lanes, &entry)| lanes.0[lane] == entry);
            if !is_repeated {
                vector.iter_mut().zip(&*vectors).for_each(|(entry, lanes)| *entry = lanes.0[lane]);
                let (matrix, vector) = (self.matrix.of(regulator), DVectorView::from_slice(vector, self.len));
                let mut image = DVectorViewMut::from_slice(image, self.len);
                match self.is_transposed {
                    true => image.gemv_tr(1.0, matrix, &vector, 0.0),
                    false => image.gemv(1.0, matrix, &vector, 0.0),
                }
            }
            sums.iter_mut().zip(&*image).for_each(|(sum, entry)| sum.0[lane] += entry);
        }
    }
}

impl Relay {
    pub fn work_len(&self) -> usize {
        self.legs.last().map_or(0, |(_, product)| product.end())
    }

    pub fn scratch_len(&self) -> usize {
        self.legs.iter().map(|(program, _)| program.scratch_len()).fold(self.last.scratch_len(), usize::max)
    }
}

impl<'t> Recorder<'t> {
    pub fn new(tracer: &'t Tracer) -> Self {
        Self { tracer, products: RefCell::default() }
    }

    /// `start + matrix · vector`.
    pub fn affine(&self, matrix: Dense, start: &[Sym<'t>], vector: &[Sym<'t>]) -> Vec<Sym<'t>> {
        self.record(matrix, false, start, vector).1
    }

    /// As [`gradient`], through the products too.
    pub fn gradient(&self, mut output: Sym<'t>, inputs: &[Sym<'t>]) -> Vec<Sym<'t>> {
        let (tracer, products) = (self.tracer, self.products.borrow().clone());
        for (product, fields) in products.iter().rev() {
            let by_sum = gradient(output, &tracer.variables(WORK, product.first + product.len..product.end()));
            let zeros = vec![tracer.zero(); product.len];
            // Both slopes are now variables, which later gradients take as constants.
            let (by_sum, by_vector) = self.record(product.matrix, !product.is_transposed, &zeros, &by_sum);
            output += tracer.dot(&[by_vector, by_sum].concat(), fields);
        }
        gradient(output, inputs)
    }

    /// The computation that ends in `stores`. The next one starts afresh.
    pub fn compile(&self, compiler: &mut Compiler<'t>, stores: &Stores) -> Relay {
        let leg = |(product, fields): (Product, Vec<Sym<'t>>)| {
            let mut stores = Stores::default();
            stores.set_all(WORK, product.first, &fields);
            (compiler.program(&stores), product)
        };
        let legs = self.products.take().into_iter().map(leg).collect();
        Relay { legs, last: compiler.program(stores) }
    }

    /// The variables that hold the vector and the result.
    fn record(
        &self,
        matrix: Dense,
        is_transposed: bool,
        start: &[Sym<'t>],
        vector: &[Sym<'t>],
    ) -> (Vec<Sym<'t>>, Vec<Sym<'t>>) {
        let mut products = self.products.borrow_mut();
        let (first, len) = (products.last().map_or(0, |(last, _)| last.end()), vector.len());
        products.push((Product { matrix, is_transposed, first, len }, [vector, &start[..len]].concat()));
        (self.tracer.variables(WORK, first..first + len), self.tracer.variables(WORK, first + len..first + 2 * len))
    }
}
