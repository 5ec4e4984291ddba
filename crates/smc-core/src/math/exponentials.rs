//! The exponential of a whole slice. AVX-512 can look up a small table and apply an exponent in one
//! instruction each, which the compiler does not find by itself.

use super::elementary::{exp_each, exp_with};
use super::simd::dispatch;
#[cfg(target_arch = "x86_64")]
use super::simd::{Level, level};

/// Writes eˣ of each value, with the accuracy and the special values of [`exp`](super::exp). It may be
/// twice as quick as a loop over that, and differ from it in the last digit.
#[allow(unsafe_code)]
pub fn exponentials(values: &[f64], output: &mut [f64]) {
    #[cfg(target_arch = "x86_64")]
    if level() == Level::Avx512 {
        // SAFETY: the level is never above what the processor has.
        return unsafe { x86::avx512(values, output) };
    }
    dispatch(
        output,
        #[inline(always)]
        |output, fusion| {
            // Both ways give the same digits, but the first does not reach the largest and smallest results.
            let mut moderate = 0;
            for x in values {
                moderate += usize::from(x.abs() < 700.0);
            }
            if moderate == values.len() {
                return exp_each(values, 0.0, fusion, output);
            }
            for (result, &x) in output.iter_mut().zip(values) {
                *result = exp_with(x, fusion);
            }
        },
    );
}

#[cfg(target_arch = "x86_64")]
#[allow(unsafe_code)]
mod x86 {
    //! SAFETY of each `transmute`: it is between an array of numbers and vectors of the same size, for
    //! which every bit pattern is valid.

    use std::arch::x86_64::*;
    use std::f64::consts::LOG2_E;
    use std::mem::transmute;

    use crate::math::elementary::{LN_2_HIGH, LN_2_LOW, ROUNDER};

    type Row = [f64; 8];

    /// 2^(j/16).
    #[allow(clippy::approx_constant)]
    const POWERS: [f64; 16] = [
        1.0,
        1.0442737824274138,
        1.0905077326652577,
        1.1387886347566916,
        1.189207115002721,
        1.241857812073484,
        1.2968395546510096,
        1.3542555469368927,
        1.4142135623730951,
        1.4768261459394993,
        1.5422108254079407,
        1.6104903319492543,
        1.681792830507429,
        1.7562521603732995,
        1.8340080864093424,
        1.9152065613971474,
    ];

    /// eˣ = 2ᵏ·eʳ, where k is a whole number of sixteenths, so that a short series serves for eʳ. The
    /// rows go through each stage together, because one row's operations must wait for each other.
    #[target_feature(enable = "avx512f")]
    #[inline]
    fn rows<const N: usize>(values: &[Row; N], output: &mut [Row; N]) {
        let all = _mm512_set1_pd;
        let [low, high] = unsafe { transmute::<[f64; 16], [__m512d; 2]>(POWERS) };
        let mut rounded = [all(0.0); N];
        let mut r = [all(0.0); N];
        for row in 0..N {
            let x = unsafe { transmute::<Row, __m512d>(values[row]) };
            // A NaN passes through these as their second operand.
            r[row] = _mm512_min_pd(all(710.0), _mm512_max_pd(all(-750.0), x));
            rounded[row] = _mm512_fmadd_pd(r[row], all(LOG2_E), all(ROUNDER / 16.0));
        }
        let k = |row: usize| _mm512_sub_pd(rounded[row], all(ROUNDER / 16.0));
        for part in [LN_2_HIGH, LN_2_LOW] {
            for (row, r) in r.iter_mut().enumerate() {
                *r = _mm512_fnmadd_pd(k(row), all(part), *r);
            }
        }
        let mut series = [all(1.0 / 5040.0); N];
        for factorial in [720.0, 120.0, 24.0, 6.0, 2.0, 1.0] {
            for (series, &r) in series.iter_mut().zip(&r) {
                *series = _mm512_fmadd_pd(*series, r, all(1.0 / factorial));
            }
        }
        for row in 0..N {
            let power = _mm512_permutex2var_pd(low, _mm512_castpd_si512(rounded[row]), high);
            let fraction = _mm512_fmadd_pd(_mm512_mul_pd(power, r[row]), series[row], power);
            output[row] = unsafe { transmute::<__m512d, Row>(_mm512_scalef_pd(fraction, k(row))) };
        }
    }

    #[target_feature(enable = "avx512f")]
    pub(super) fn avx512(values: &[f64], output: &mut [f64]) {
        let count = values.len().min(output.len());
        let (values, last_values) = values[..count].as_chunks();
        let (output, last_output) = output[..count].as_chunks_mut();
        let (fours, values) = values.as_chunks();
        let (four_outputs, output) = output.as_chunks_mut();
        for (values, output) in fours.iter().zip(four_outputs) {
            rows::<4>(values, output);
        }
        for (&values, output) in values.iter().zip(output) {
            rows(&[values], std::array::from_mut(output));
        }
        for (&value, result) in last_values.iter().zip(last_output) {
            let mut output = [[0.0; 8]];
            rows(&[[value; 8]], &mut output);
            *result = output[0][0];
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Stream;

    #[test]
    fn each_is_within_two_ulps_wherever_it_stands() {
        let mut rng = Stream::new(1);
        let edges = [0.0, -0.0, -1e-300, -745.0, 709.78, 709.79, f64::INFINITY, f64::NEG_INFINITY];
        let random = (0..200_003).map(|index| [1520.0, 2.0][index % 2] * (rng.uniform() - 0.5));
        let values: Vec<f64> = edges.into_iter().chain(random).collect();
        let mut results = vec![0.0; values.len()];
        exponentials(&values, &mut results);
        assert_eq!(results[..3], [1.0; 3]);
        assert_eq!(results[5..8], [f64::INFINITY, f64::INFINITY, 0.0]);
        for (&x, &result) in values.iter().zip(&results) {
            assert!(result.to_bits().abs_diff(x.exp().to_bits()) <= 2, "exp({x})");
            let mut alone = [0.0];
            exponentials(&[x], &mut alone);
            assert_eq!(alone, [result]);
        }
        exponentials(&[f64::NAN; 9], &mut results[..9]);
        assert!(results[..9].iter().all(|result| result.is_nan()));
    }
}
