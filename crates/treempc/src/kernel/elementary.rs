//! `exp`, `log` and powers, spelled out in the tape's own operations so that they run on all lanes at once.

use std::f64::consts::{LOG2_E, SQRT_2};

use super::lower::Lowering;
use super::tape::{Op, Value};

/// ln 2 in two parts; the first has so few bits that its products with exponents are exact.
const LN_2_HIGH: f64 = 0.693_147_180_369_123_8;
const LN_2_LOW: f64 = 1.908_214_929_270_587_7e-10;
/// A sum with this has no fraction, and the integer that was added in its lowest bits.
const ROUNDER: f64 = (3u64 << 51) as f64;
const EXPONENT_BIAS: f64 = 1023.0;
const SIGNIFICAND_BITS: u64 = (1 << 52) - 1;
/// Past these, `exp` is zero or infinite.
const EXP_RANGE: (f64, f64) = (-746.0, 710.0);
/// Terms of the two series, for an error below half a unit in the last place.
const EXP_TERMS: usize = 14;
const LOG_TERMS: usize = 10;
const LARGEST_MULTIPLIED_POWER: f64 = 64.0;

impl Lowering<'_> {
    /// With `x = n ln 2 + r`, it is `2ⁿ eʳ`.
    pub fn exp(&mut self, x: Value) -> Value {
        let (lowest, highest) = (self.constant(EXP_RANGE.0), self.constant(EXP_RANGE.1));
        let x = self.compute(Op::Larger, [lowest, x]);
        let x = self.compute(Op::Smaller, [highest, x]);
        let shifted = self.affine(x, LOG2_E, ROUNDER);
        let n = self.with(Op::Sub, shifted, ROUNDER);
        let r = [LN_2_HIGH, LN_2_LOW].into_iter().fold(x, |rest, part| self.add_multiple(rest, n, -part));

        let factorial = |k: usize| (1..=k).map(|factor| factor as f64).product::<f64>();
        let tail = self.polynomial(r, &(1..EXP_TERMS).map(|k| 1.0 / factorial(k)).collect::<Vec<_>>());
        let one = self.constant(1.0);
        let series = self.compute(Op::MulAdd, [tail, r, one]);

        // 2ⁿ comes in two halves, each in range, so that the product overflows and underflows as it should.
        let first = self.affine(n, 0.5, ROUNDER + EXPONENT_BIAS);
        let taken = self.with(Op::Sub, first, ROUNDER + 2.0 * EXPONENT_BIAS);
        let second = self.compute(Op::Sub, [shifted, taken]);
        [first, second].into_iter().fold(series, |product, biased| {
            let power = self.compute(Op::ShiftLeft, [biased]);
            self.compute(Op::Mul, [product, power])
        })
    }

    /// With `x = 2ⁿ m` and `s = (m − 1) / (m + 1)`, it is `n ln 2 + 2 atanh s`.
    pub fn log(&mut self, x: Value) -> Value {
        let is_subnormal = self.with(Op::Less, x, f64::MIN_POSITIVE);
        let lifted = self.with(Op::Mul, x, 2f64.powi(54));
        let normal = self.compute(Op::Blend, [is_subnormal, lifted, x]);
        let exponent = self.compute(Op::ShiftRight, [normal]);
        let exponent = self.with(Op::Or, exponent, ROUNDER);
        let exponent = self.with(Op::Sub, exponent, ROUNDER + EXPONENT_BIAS);
        let lift = self.with(Op::And, is_subnormal, 54.0);
        let exponent = self.compute(Op::Sub, [exponent, lift]);
        let fraction = self.with(Op::And, normal, f64::from_bits(SIGNIFICAND_BITS));
        let significand = self.with(Op::Or, fraction, 1.0);

        // The series is shortest with m between √½ and √2.
        let root = self.constant(SQRT_2);
        let is_high = self.compute(Op::Less, [root, significand]);
        let carry = self.with(Op::And, is_high, 1.0);
        let (n, unit) = (self.compute(Op::Add, [exponent, carry]), self.with(Op::Add, carry, 1.0));
        let (above, sum) = (self.compute(Op::Sub, [significand, unit]), self.compute(Op::Add, [significand, unit]));
        let s = self.compute(Op::Div, [above, sum]);
        let square = self.compute(Op::Mul, [s, s]);
        let series = self.polynomial(square, &(0..LOG_TERMS).map(|k| 2.0 / (2 * k + 1) as f64).collect::<Vec<_>>());
        let small = self.compute(Op::Mul, [series, s]);
        let result = [LN_2_LOW, LN_2_HIGH].into_iter().fold(small, |sum, part| self.add_multiple(sum, n, part));

        let [zero, lowest, nan] = [0.0, f64::NEG_INFINITY, f64::NAN].map(|number| self.constant(number));
        let (is_finite, is_positive) = (self.with(Op::Less, x, f64::INFINITY), self.compute(Op::Less, [zero, x]));
        let is_zero = self.compute(Op::LessEqual, [zero, x]);
        let if_positive = self.compute(Op::Blend, [is_finite, result, x]);
        let otherwise = self.compute(Op::Blend, [is_zero, lowest, nan]);
        self.compute(Op::Blend, [is_positive, if_positive, otherwise])
    }

    pub fn power(&mut self, base: Value, exponent: f64) -> Value {
        let size = exponent.abs();
        if size.fract() != 0.0 && (size.fract() != 0.5 || size > LARGEST_MULTIPLIED_POWER) {
            let logarithm = self.log(base);
            let scaled = self.with(Op::Mul, logarithm, exponent);
            return self.exp(scaled);
        }
        let mut product = (size.fract() != 0.0).then(|| self.compute(Op::Sqrt, [base]));
        let (mut square, mut bits) = (base, size as u32);
        while bits > 0 {
            if bits % 2 == 1 {
                product = Some(product.map_or(square, |product| self.compute(Op::Mul, [product, square])));
            }
            bits /= 2;
            if bits > 0 {
                square = self.compute(Op::Mul, [square, square]);
            }
        }
        match product {
            Some(product) if exponent > 0.0 => product,
            _ => {
                let one = self.constant(1.0);
                self.compute(Op::Div, [one, product.unwrap_or(one)])
            }
        }
    }

    fn affine(&mut self, x: Value, factor: f64, term: f64) -> Value {
        let term = self.constant(term);
        self.add_multiple(term, x, factor)
    }

    fn add_multiple(&mut self, sum: Value, x: Value, factor: f64) -> Value {
        let factor = self.constant(factor);
        self.compute(Op::MulAdd, [x, factor, sum])
    }

    /// Horner's rule on the even and the odd terms apart, which halves the chain of dependent operations.
    fn polynomial(&mut self, x: Value, coefficients: &[f64]) -> Value {
        let square = self.compute(Op::Mul, [x, x]);
        let mut sums = [None; 2];
        for (k, &coefficient) in coefficients.iter().enumerate().rev() {
            let term = self.constant(coefficient);
            sums[k % 2] = Some(sums[k % 2].map_or(term, |sum| self.compute(Op::MulAdd, [sum, square, term])));
        }
        let [even, odd] = sums.map(|sum| sum.unwrap_or_else(|| self.constant(0.0)));
        self.compute(Op::MulAdd, [odd, x, even])
    }
}
