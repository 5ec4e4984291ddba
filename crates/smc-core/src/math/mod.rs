//! Functions that the compiler can vectorise, and sums over slices.
//!
//! `f64::exp` and `f64::ln` are library calls, and a loop that holds one runs a value at a time.
//! A model that calls [`exp`] and [`ln`] in their place runs four or eight particles at once.

mod elementary;
mod exponentials;
mod links;
mod reduce;
pub(crate) mod simd;

pub use elementary::{atan2, exp, exp_m1, finite_exp, floor, ln, ln_1p, ln_gamma, wrap_angle};
pub(crate) use elementary::{exp_each, exp_nonpositive};
// For the workspace's own crates. A model calls `exp`, which inlines into its loop.
#[doc(hidden)]
pub use exponentials::exponentials;
pub use links::{
    log_normal_cdf, log_sigmoid, normal_cdf, normal_quantile, sum_log_normal_cdf, sum_log_sigmoid,
};
pub use reduce::{dot, log_mean_exp, log_sum_exp, max, normalise, sum};
pub(crate) use reduce::{exponentiate, sum_pairs};
pub use simd::{instruction_set, vectorised};

/// ln √(2π), the constant of the normal density.
pub const LN_SQRT_TWO_PI: f64 = 0.918_938_533_204_672_8;

/// Multiplies a weight by a factor, both as logarithms. A zero weight stays zero whatever the
/// factor, because a dead particle may be in a state where the model is undefined.
#[inline(always)]
pub fn log_product(log_weight: f64, log_factor: f64) -> f64 {
    if log_weight == f64::NEG_INFINITY { log_weight } else { log_weight + log_factor }
}

/// ln(eᵃ + eᵇ).
#[inline(always)]
pub fn log_add(a: f64, b: f64) -> f64 {
    let peak = a.max(b).max(f64::MIN);
    peak + ln(exp(a - peak) + exp(b - peak))
}
