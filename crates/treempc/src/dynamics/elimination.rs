//! Solves with the derivative of an edge's equations by its unknowns, block after block.

use std::ops::Range;

use crate::expr::{Matrix, Routine, Sym};

#[derive(Clone)]
pub(crate) struct Elimination<'t> {
    /// The entries left of the diagonal blocks.
    coupling: Matrix<'t>,
    blocks: Vec<Block<'t>>,
}

#[derive(Clone)]
struct Block<'t> {
    range: Range<usize>,
    /// The LU factors of the block with its rows times `weights`, so that pivoting does not depend on units.
    /// `None` for a block that is minus the identity, as that of an explicit step is.
    factors: Option<Vec<Sym<'t>>>,
    weights: Vec<Sym<'t>>,
}

impl<'t> Elimination<'t> {
    /// `matrix` is block lower triangular. `weights` are the reciprocals of the sizes of its rows.
    pub fn new(matrix: &Matrix<'t>, ranges: &[Range<usize>], weights: &[Sym<'t>]) -> Self {
        let (tracer, mut coupling) = (matrix.tracer, matrix.clone());
        let blocks = ranges.iter().map(|range| {
            let (size, weights) = (range.len(), weights[range.clone()].to_vec());
            let block = matrix.block(range.clone(), range.clone());
            range.clone().for_each(|i| range.clone().for_each(|j| coupling[(i, j)] = tracer.zero()));
            let is_explicit =
                Sym::ids(&block.map(|entry| -entry).entries) == Sym::ids(&Matrix::identity(tracer, size).entries);
            let factor =
                || tracer.call(Routine::Factor { size, pivoting: true }, [&weigh(&block, &weights).entries, &[]]);
            Block { range: range.clone(), factors: (!is_explicit).then(factor), weights }
        });
        Self { blocks: blocks.collect(), coupling }
    }

    /// The same elimination on other symbols, such as stored copies.
    pub fn map(&self, mut change: impl FnMut(Sym<'t>) -> Sym<'t>) -> Self {
        let mut result = Self { coupling: self.coupling.map(&mut change), blocks: self.blocks.clone() };
        let factors = result.blocks.iter_mut().filter_map(|block| block.factors.as_mut()).flatten();
        factors.for_each(|entry| *entry = change(*entry));
        result
    }

    /// `X` with `matrix · X + right = 0`.
    pub fn solve(&self, right: &Matrix<'t>) -> Matrix<'t> {
        let mut solved = Matrix::zeros(right.tracer, 0, right.columns);
        for block in &self.blocks {
            let coupling = self.coupling.block(block.range.clone(), 0..block.range.start);
            let own = right.block(block.range.clone(), 0..right.columns).plus_product(&coupling, &solved);
            solved = solved.stacked(&block.solve(own, false));
        }
        solved
    }

    /// `x` with `matrixᵀ · x + right = 0`.
    pub fn solve_transposed(&self, right: &[Sym<'t>]) -> Vec<Sym<'t>> {
        let tracer = self.coupling.tracer;
        let mut solved = Matrix::zeros(tracer, 0, 1);
        for block in self.blocks.iter().rev() {
            let coupling = self.coupling.block(block.range.end..right.len(), block.range.clone()).transposed();
            let own = Matrix::column(tracer, &right[block.range.clone()]).plus_product(&coupling, &solved);
            solved = block.solve(own, true).stacked(&solved);
        }
        solved.entries
    }
}

impl<'t> Block<'t> {
    fn solve(&self, right: Matrix<'t>, transposed: bool) -> Matrix<'t> {
        let Some(factors) = &self.factors else { return right };
        let negated: Vec<_> = self.weights.iter().map(|&weight| -weight).collect();
        let routine = Routine::Solve { size: right.rows, columns: right.columns, transposed };
        let solve =
            |right: &Matrix<'t>| Matrix { entries: right.tracer.call(routine, [factors, &right.entries]), ..*right };
        if transposed { weigh(&solve(&right), &negated) } else { solve(&weigh(&right, &negated)) }
    }
}

fn weigh<'t>(matrix: &Matrix<'t>, weights: &[Sym<'t>]) -> Matrix<'t> {
    Matrix::from_fn(matrix.tracer, matrix.rows, matrix.columns, |i, j| matrix[(i, j)] * weights[i])
}
