//! Solves of random sparse systems against dense ones.

use nalgebra::{DMatrix, DVector};
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::*;
use crate::expr::{Groups, Sparse, Tracer};
use crate::kernel::{Frame, Program};

const GIVEN: usize = 3;

/// Each lane has a matrix `[given columns, unknowns, residual]` of the same pattern.
struct Case {
    eliminator: Eliminator,
    fields: Vec<Lanes>,
    matrices: [DMatrix<f64>; LANES],
}

impl Case {
    fn new(pattern: &[(usize, usize)], blocks: &[Range<usize>], mut value: impl FnMut(usize, usize) -> f64) -> Self {
        let (tracer, size) = (&Tracer::default(), blocks[blocks.len() - 1].end);
        let places: Vec<_> = pattern.iter().copied().chain((0..size).map(|row| (row, GIVEN + size))).collect();
        let symbols = tracer.variables(0, 0..places.len());
        let jacobian = Sparse::of(tracer, pattern.iter().zip(&symbols).map(|(&(row, column), &it)| (row, column, it)));
        let (residual, sizes, partners) = (&symbols[pattern.len()..], vec![1.0; size], (0..size).map(Some).collect());
        let equations = Equations {
            jacobian: &jacobian,
            residual,
            given: GIVEN,
            hidden: 0,
            blocks,
            period: blocks[0].len(),
            sizes,
            partners,
        };
        let mut shelf = Shelf::new(1, 0, Groups::default());
        let eliminator = Eliminator::new(System::new(equations, &mut shelf), &mut shelf, Backend::detect());

        let numbers: Vec<_> = (0..places.len()).map(|k| Lanes(std::array::from_fn(|lane| value(k, lane)))).collect();
        let program = Program::compile(&tracer.graph(), shelf.take().as_slice(), Backend::detect());
        let (mut fields, mut scratch) =
            (vec![Lanes::default(); shelf.len], vec![Lanes::default(); program.scratch_len()]);
        program.run(Frame::new().read(0, &numbers).write(1, &mut fields), &mut scratch);
        let matrices = std::array::from_fn(|lane| {
            let mut matrix = DMatrix::zeros(size, GIVEN + size + 1);
            places.iter().zip(&numbers).for_each(|(&place, number)| matrix[place] = number.0[lane]);
            matrix
        });
        Self { eliminator, fields, matrices }
    }

    /// Checks the drift, the sensitivities and the transposed solve. Tells which lanes chose their own pivots.
    fn check(mut self) -> [bool; LANES] {
        let (eliminator, mut exceptions) = (&self.eliminator, <[Exception; LANES]>::default());
        eliminator.eliminate(&mut self.fields, &mut exceptions, 0, &mut eliminator.work());
        for (lane, matrix) in self.matrices.iter().enumerate() {
            let (size, own) = (matrix.nrows(), Weights { fields: &self.fields, lane });
            let solved = -matrix.columns(GIVEN, size).into_owned().try_inverse().unwrap();
            let assert_close = |found: Vec<f64>, expected: DVector<f64>| {
                assert!(
                    (DVector::from_vec(found) - &expected).amax() <= 1e-9 * expected.amax().max(1.0),
                    "lane {lane}"
                );
            };
            let drift = eliminator.drift.clone().map(|field| own.get(field)).collect();
            assert_close(drift, &solved * matrix.column(GIVEN + size));

            let (circuit, weights) = eliminator.circuit(own, &exceptions[lane]);
            let seeded = |at: Range<usize>| {
                let seed = DVector::from_fn(at.len(), |k, _| (k as f64).cos());
                let mut values = vec![0.0; circuit.len];
                values[at].copy_from_slice(seed.as_slice());
                (values, seed)
            };
            let (mut values, given) = seeded(0..GIVEN);
            circuit.forward.run(weights, &mut values);
            assert_close(values[GIVEN..][..size].to_vec(), &solved * matrix.columns(0, GIVEN) * given);
            let (mut values, slope) = seeded(GIVEN..GIVEN + size);
            let mut partial = values.clone();
            circuit.adjoint.run(weights, &mut values);
            assert_close(values[..GIVEN].to_vec(), (&solved * matrix.columns(0, GIVEN)).tr_mul(&slope));
            circuit.adjoint_to_inlets.run(weights, &mut partial);
            assert_close(circuit.inlets.iter().map(|&inlet| partial[inlet]).collect(), solved.tr_mul(&slope));
        }
        exceptions.map(|exception| exception.is_active)
    }
}

#[test]
fn random_blocks_with_gaps_in_their_diagonals_match_a_dense_solve() {
    let mut random = ChaCha8Rng::seed_from_u64(3);
    for _ in 0..30 {
        let size = random.random_range(1..=20);
        let (blocks, mut pattern) = ([0..size, size..2 * size], std::collections::BTreeSet::new());
        for block in &blocks {
            let mut columns = Vec::from_iter(block.clone());
            columns.shuffle(&mut random);
            for (row, column) in block.clone().zip(columns) {
                pattern.extend([GIVEN + column, random.random_range(0..GIVEN + block.end)].map(|column| (row, column)));
            }
        }
        let pattern = Vec::from_iter(pattern);
        Case::new(&pattern, &blocks, |_, _| random.random_range(0.5..1.5) * if random.random() { 1.0 } else { -1.0 })
            .check();
    }
}

#[test]
fn a_lane_with_a_vanishing_pivot_chooses_its_own() {
    let pattern: Vec<_> = (0..3).flat_map(|row| (0..GIVEN + 3).map(move |column| (row, column))).collect();
    let case = Case::new(&pattern, std::slice::from_ref(&(0..3)), |k, lane| match pattern.get(k) {
        Some(&(row, column)) if column == GIVEN + row => [5.0, 0.0, 1e-13, -4.0][lane],
        _ => 1.0 + (k as f64).sin() / 2.0,
    });
    assert_eq!(case.check(), [false, true, true, false]);
}

#[test]
fn a_misjudged_size_is_no_reason_for_other_pivots() {
    let pattern: Vec<_> = (0..3).flat_map(|row| (GIVEN..GIVEN + 3).map(move |column| (row, column))).collect();
    let case = Case::new(&pattern, std::slice::from_ref(&(0..3)), |k, _| match pattern.get(k) {
        Some(&(row, column)) => [1e-6, 1.0, 1e6][column - GIVEN] * if column == GIVEN + row { 5.0 } else { 1.0 },
        None => 1.0,
    });
    assert_eq!(case.check(), [false; LANES]);
}

#[test]
fn a_chain_has_no_fill_in_any_numbering() {
    let mut order = Vec::from_iter(0..50);
    order.shuffle(&mut ChaCha8Rng::seed_from_u64(1));
    let links = order.windows(2).flat_map(|pair| [(pair[0], GIVEN + pair[1]), (pair[1], GIVEN + pair[0])]);
    let pattern: Vec<_> = (0..50).map(|row| (row, GIVEN + row)).chain(links).collect();
    let case = Case::new(&pattern, std::slice::from_ref(&(0..50)), |k, _| if k < 50 { 3.0 } else { 1.0 });
    assert_eq!(case.eliminator.shared().forward.len(), pattern.len());
    case.check();
}
