//! A few realizations, and weights with which they stand for all in an expected value.
//!
//! With `z` the parameters in standard deviations from their means, the weights `w` minimize
//! `a |Σ w z|² + |Σ w z zᵀ − E z zᵀ|² + d Σᵢ (Σ w zᵢ² − 1)²`. So a cost that is linear in the parameters gets its true
//! mean, and a quadratic one nearly so. That misfit is `wᵀ K w − 2 wᵀ μ` plus a constant, for the kernel
//! `k(x, y) = s + a x·y + (x·y)² + d Σᵢ xᵢ² yᵢ²` and its mean `μ(x) = E k(x, z)`; `s` holds the sum of the weights at 1.
//!
//! Two moments settle the probabilities of three values, but not of more, and an effect may peak at any of them. So a
//! parameter with more values adds `b Σⱼ (Σ w φⱼ)²` to the misfit, for its [`bends`] `φⱼ`.

use nalgebra::{DMatrix, DVector, RowDVector};

use super::Realization;
use super::uncertainty::{Choice, Factor, Uncertainty, seeded_uniform};

/// The core is picked from all realizations up to this many, and else from a sample of half as many with their mirrors.
const CANDIDATES: usize = 1024;
/// The core has no more scenarios than this, unless that leaves it fewer than the fewest realizations.
const CORE_SCENARIOS: f64 = 128.0;
const CORE_SIZES: (usize, usize) = (3, 41);
/// Leaving some of so few out would save too little for what it loses.
const FEW: usize = 9;
/// `a` while the core is picked, when the means cannot be met yet, and for the weights. Both for each parameter.
const MEAN_WEIGHTS: [f64; 2] = [4.0, 1e3];
/// `d`, for each parameter: a variance matters more than any one covariance.
const VARIANCE_WEIGHT: f64 = 1.0;
/// `b`, while the core is picked and for the weights, for each parameter.
const BEND_WEIGHTS: [f64; 2] = [2.0, 100.0];
/// So each of up to nine values gets its own probability.
const HIGHEST_DEGREE: usize = 8;
/// A polynomial with a lower norm is a sum of the lower ones, but for rounding or for values that nearly coincide.
const DEPENDENT: f64 = 1e-4;
/// `s`, over `a`.
const SUM_WEIGHT: f64 = 100.0;
/// Among weights that fit equally well, this prefers even ones.
const RIDGE: f64 = 1e-3;
/// A branch that weighs next to nothing slows the solver, so each gets at least this much, or this share of an even one.
const LEAST_WEIGHT: f64 = 0.01;
const LEAST_SHARE: f64 = 0.25;
/// Of the square of a demand's error, for each parameter.
const DEMAND_WEIGHT: f64 = 30.0;
const MOST_PIVOTS: usize = 30;

pub(crate) struct Quadrature<'a> {
    uncertainty: &'a Uncertainty,
    factors: Vec<Standardized>,
}

/// What the weights of some realizations are to do besides.
#[derive(Default)]
pub(crate) struct Demands {
    /// The values at each of them of some functions whose true mean is 1.
    pub of_mean_one: Vec<Vec<f64>>,
    /// The places of some, each with a least weight in place of the usual one.
    pub least: Vec<(usize, f64)>,
}

/// A factor in standard deviations from its mean, with a column for each outcome.
struct Standardized {
    outcomes: DMatrix<f64>,
    /// For each outcome `x`, the mean of `(x·z)²`.
    squares: Vec<f64>,
    /// For each parameter, its [`bends`].
    bends: Vec<Vec<RowDVector<f64>>>,
}

struct Point {
    at: DVector<f64>,
    squared: DVector<f64>,
    /// The mean of `(at·z)²`.
    square: f64,
    bends: DVector<f64>,
}

#[derive(Clone, Copy)]
struct Kernel {
    sum: f64,
    mean: f64,
    variance: f64,
    bend: f64,
}

impl Standardized {
    fn new(factor: &Factor) -> Self {
        let (rows, columns) = (factor.parameters.len(), factor.outcomes.len());
        let mut outcomes = DMatrix::from_fn(rows, columns, |row, column| factor.outcomes[column][row]);
        let weights = DVector::from_column_slice(&factor.weights).transpose();
        for mut row in outcomes.row_iter_mut() {
            // Dividing by the largest first keeps the squares finite, and makes values that are all equal exactly so.
            let largest = row.amax().max(f64::MIN_POSITIVE);
            row.unscale_mut(largest);
            row.add_scalar_mut(-row[0]);
            row.add_scalar_mut(-row.dot(&weights));
            let deviation = row.map(|value| value * value).dot(&weights).sqrt();
            // An outcome that hardly ever happens would be so many deviations away that all others drown.
            let unit = deviation.max(0.1 * row.amax()).max(f64::MIN_POSITIVE);
            row.unscale_mut(unit);
        }
        let weighted = DMatrix::from_fn(rows, columns, |row, column| outcomes[(row, column)] * weights[column]);
        let spread = weighted * outcomes.transpose();
        let squares = outcomes.column_iter().map(|outcome| (&spread * outcome).dot(&outcome)).collect();
        let bends = outcomes.row_iter().map(|row| bends(&row.into_owned(), &weights)).collect();
        Self { outcomes, squares, bends }
    }

    /// The outcome that is nearest to the opposite of this one.
    fn mirror(&self, outcome: u32) -> u32 {
        let own = self.outcomes.column(outcome as usize);
        let gap = |other: usize| self.outcomes.column(other).iter().zip(&own).map(|(a, b)| (a + b).powi(2)).sum();
        let gaps = (0..self.outcomes.ncols()).map(|other| (other, gap(other)));
        gaps.min_by(|a: &(usize, f64), b| a.1.total_cmp(&b.1)).map_or(outcome, |(other, _)| other as u32)
    }
}

/// The orthogonal polynomials of a parameter from the second degree on, at its `values`. Their means are 0, and with a
/// line they make up any function of few values.
fn bends(values: &RowDVector<f64>, weights: &RowDVector<f64>) -> Vec<RowDVector<f64>> {
    let product = |a: &RowDVector<f64>, b: &RowDVector<f64>| a.component_mul(b).dot(weights);
    let mut basis = vec![RowDVector::repeat(values.len(), 1.0)];
    for degree in 0..HIGHEST_DEGREE {
        let mut next = basis[degree].component_mul(values);
        for lower in &basis {
            next -= lower * product(&next, lower);
        }
        let norm = product(&next, &next).sqrt();
        if norm < DEPENDENT {
            break;
        }
        basis.push(next / norm);
    }
    // As with the values themselves, a rare outcome must not drown the others.
    basis.iter().skip(2).map(|bend| bend / (0.1 * bend.amax()).max(1.0)).collect()
}

impl Kernel {
    fn new(mean_weight: f64, bend_weight: f64, parameters: usize) -> Self {
        let [mean, variance, bend] = [mean_weight, VARIANCE_WEIGHT, bend_weight].map(|each| each * parameters as f64);
        Self { sum: SUM_WEIGHT * mean, mean, variance, bend }
    }

    fn between(self, x: &Point, y: &Point) -> f64 {
        let product = x.at.dot(&y.at);
        let moments = self.sum + product * (self.mean + product) + self.variance * x.squared.dot(&y.squared);
        moments + self.bend * x.bends.dot(&y.bends)
    }

    fn mean_at(self, x: &Point, variances: &DVector<f64>) -> f64 {
        self.sum + x.square + self.variance * x.squared.dot(variances)
    }
}

impl<'a> Quadrature<'a> {
    pub fn new(uncertainty: &'a Uncertainty) -> Self {
        Self { uncertainty, factors: uncertainty.factors.iter().map(Standardized::new).collect() }
    }

    /// The realizations that carry the expected cost in a tree that branches so many times. The nominal one is first.
    pub fn core(&self, branchings: usize) -> Vec<Choice> {
        let parameters = self.uncertainty.parameter_count();
        let affordable = CORE_SCENARIOS.powf(1.0 / branchings.max(1) as f64) as usize;
        let room = affordable.clamp(CORE_SIZES.0, CORE_SIZES.1);
        let degree = self.degree_for(room);
        let size = self.size_for(degree).clamp(CORE_SIZES.0, room);
        if let Some(all) = self.uncertainty.listed(size.max(FEW.min(affordable))) {
            return all;
        }
        let (candidates, kernel) = (self.candidates(), Kernel::new(MEAN_WEIGHTS[0], BEND_WEIGHTS[0], parameters));
        let (points, variances): (Vec<_>, _) =
            (candidates.iter().map(|each| self.point(each, degree)).collect(), self.variances());
        // A pivoted Cholesky factorization of the kernel, whose pivot is the candidate that lowers the misfit most.
        let mut pulls: Vec<_> = points.iter().map(|point| kernel.mean_at(point, &variances)).collect();
        let mut norms: Vec<_> = points.iter().map(|point| kernel.between(point, point) + RIDGE).collect();
        let (mut columns, mut picked, mut next) = (Vec::<Vec<f64>>::new(), Vec::new(), Some(0));
        while let Some(pivot) = next.filter(|_| picked.len() < size) {
            let root = norms[pivot].sqrt();
            let mut column: Vec<_> = points.iter().map(|point| kernel.between(point, &points[pivot]) / root).collect();
            for earlier in &columns {
                let share = earlier[pivot] / root;
                column.iter_mut().zip(earlier).for_each(|(entry, by)| *entry -= share * by);
            }
            let pull = pulls[pivot] / root;
            pulls.iter_mut().zip(&column).for_each(|(each, entry)| *each -= pull * entry);
            norms.iter_mut().zip(&column).for_each(|(each, entry)| *each = (*each - entry * entry).max(RIDGE));
            columns.push(column);
            picked.push(pivot);
            let gains = (0..points.len()).filter(|k| !picked.contains(k)).map(|k| (k, pulls[k] / norms[k].sqrt()));
            // Symmetric candidates tie, and rounding must not decide between them.
            next = gains.reduce(|a, b| if b.1 > a.1 + 1e-6 * a.1.abs() { b } else { a }).map(|(k, _)| k);
        }
        let mut core: Vec<_> = picked.into_iter().map(|k| candidates[k].clone()).collect();
        core.sort_unstable();
        core
    }

    /// The branches of a tree of these realizations, which all differ.
    pub fn weighted(&self, choices: &[Choice]) -> Vec<Realization> {
        let weights = self.weights(choices, &Demands::default());
        choices.iter().zip(weights).map(|(choice, weight)| self.uncertainty.realization(choice, weight)).collect()
    }

    /// If the choices are all there are, each has its probability.
    pub fn weights(&self, choices: &[Choice], demands: &Demands) -> Vec<f64> {
        let own: Vec<_> = choices.iter().map(|choice| self.uncertainty.probability(choice)).collect();
        let is_whole = choices.len() == self.uncertainty.whole_count() && own.iter().all(|each| each.is_normal());
        if is_whole { own } else { self.fit(choices, demands) }
    }

    fn fit(&self, choices: &[Choice], demands: &Demands) -> Vec<f64> {
        let (count, degree) = (choices.len(), self.degree_for(choices.len()));
        let points: Vec<_> = choices.iter().map(|each| self.point(each, degree)).collect();
        let (kernel, variances) =
            (Kernel::new(MEAN_WEIGHTS[1], BEND_WEIGHTS[1], self.uncertainty.parameter_count()), self.variances());
        let mut gram =
            DMatrix::from_fn(count, count, |i, j| kernel.between(&points[i], &points[j]) + f64::from(i == j) * RIDGE);
        let mut means = DVector::from_iterator(count, points.iter().map(|point| kernel.mean_at(point, &variances)));
        let importance = DEMAND_WEIGHT * self.uncertainty.parameter_count() as f64;
        for values in demands.of_mean_one.iter().map(|values| DVector::from_column_slice(values)) {
            gram.ger(importance, &values, &values, 1.0);
            means.axpy(importance, &values, 1.0);
        }
        let mut least = DVector::repeat(count, LEAST_WEIGHT.min(LEAST_SHARE / count as f64));
        demands.least.iter().for_each(|&(k, weight)| least[k] = weight);
        let weights = least_non_negative(&gram, &(means - &gram * &least)) + least;
        weights.iter().map(|weight| weight / weights.sum()).collect()
    }

    /// With the nominal realization first.
    fn candidates(&self) -> Vec<Choice> {
        self.uncertainty.listed(CANDIDATES).unwrap_or_else(|| {
            let (mut uniform, mut candidates) = (seeded_uniform(), vec![self.uncertainty.choice(0)]);
            let mirrored = |choice: &Choice| self.factors.iter().zip(choice).map(|(it, &at)| it.mirror(at)).collect();
            candidates.extend((1..CANDIDATES / 2).map(|_| self.uncertainty.draw(&mut uniform)));
            candidates.extend(candidates.iter().map(mirrored).collect::<Vec<Choice>>());
            candidates.sort_unstable();
            candidates.dedup();
            candidates
        })
    }

    /// How many weights it takes to meet the moments of each parameter up to this degree.
    fn size_for(&self, degree: usize) -> usize {
        let of_parameters = self.factors.iter().flat_map(|factor| &factor.bends);
        1 + of_parameters.map(|bends| (1 + bends.len()).clamp(2, degree)).sum::<usize>()
    }

    /// The highest that so many weights can meet. To try for more would spoil the lower moments.
    fn degree_for(&self, size: usize) -> usize {
        (3..=HIGHEST_DEGREE).rfind(|&degree| self.size_for(degree) <= size).unwrap_or(2)
    }

    fn point(&self, choice: &[u32], degree: usize) -> Point {
        let (mut at, mut square, mut bends) = (Vec::new(), 0.0, Vec::new());
        for (factor, &outcome) in self.factors.iter().zip(choice) {
            at.extend(factor.outcomes.column(outcome as usize).iter());
            square += factor.squares[outcome as usize];
            // The second degree alone is the variance, which the kernel has already.
            let fitted = factor.bends.iter().map(|all| &all[..all.len().min(degree - 1)]).filter(|own| own.len() > 1);
            bends.extend(fitted.flatten().map(|bend| bend[outcome as usize]));
        }
        let at = DVector::from_vec(at);
        Point { squared: at.component_mul(&at), at, square, bends: DVector::from_vec(bends) }
    }

    /// Each is 1, but for a parameter that never or hardly ever varies.
    fn variances(&self) -> DVector<f64> {
        let of_factors = self.factors.iter().zip(&self.uncertainty.factors).flat_map(|(standardized, factor)| {
            let rows = standardized.outcomes.row_iter();
            rows.map(|row| row.iter().zip(&factor.weights).map(|(value, weight)| weight * value * value).sum())
        });
        DVector::from_vec(of_factors.collect())
    }
}

/// The `x ≥ 0` that minimizes `½ xᵀ matrix x − xᵀ pull`, by block pivoting. Should that cycle, `x` is still not negative.
fn least_non_negative(matrix: &DMatrix<f64>, pull: &DVector<f64>) -> DVector<f64> {
    let (mut is_free, mut solution) = (vec![true; pull.len()], DVector::zeros(pull.len()));
    for pivot in 0..2 * MOST_PIVOTS {
        let free: Vec<_> = (0..pull.len()).filter(|&k| is_free[k]).collect();
        let Some(factors) = matrix.select_rows(&free).select_columns(&free).cholesky() else { break };
        solution.fill(0.0);
        free.iter().zip(&factors.solve(&pull.select_rows(&free))).for_each(|(&k, &value)| solution[k] = value);
        let slopes = matrix * &solution - pull;
        let wanted = |k: usize| if is_free[k] { solution[k] >= 0.0 } else { pivot < MOST_PIVOTS && slopes[k] < 0.0 };
        let wanted: Vec<_> = (0..pull.len()).map(wanted).collect();
        if wanted == std::mem::replace(&mut is_free, wanted.clone()) {
            break;
        }
    }
    solution.map(|value| value.max(0.0))
}
