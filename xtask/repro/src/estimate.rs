//! Numbers with their Monte Carlo errors.

use std::fmt;

use serde::{Deserialize, Serialize};

/// A number and its standard error. A plain `f64` converts to one with no error.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Estimate {
    /// The number.
    pub value: f64,
    /// Its standard error.
    pub error: f64,
}

impl Estimate {
    /// The mean of independent draws. For a paired comparison, pass the differences.
    pub fn mean(draws: impl IntoIterator<Item = f64>) -> Self {
        let (value, error) = smc_testkit::mean_and_error(draws);
        Self { value, error }
    }

    /// The variance of independent draws.
    pub fn variance(draws: impl IntoIterator<Item = f64>) -> Self {
        let draws: Vec<f64> = draws.into_iter().collect();
        let mean = Self::mean(draws.iter().copied()).value;
        let count = draws.len() as f64;
        Self::mean(draws.iter().map(|draw| (draw - mean).powi(2) * count / (count - 1.0)))
    }

    /// The root mean square of independent errors.
    pub fn root_mean_square(errors: impl IntoIterator<Item = f64>) -> Self {
        Self::mean(errors.into_iter().map(|error| error * error)).sqrt()
    }

    /// The square root, with its error by the delta method.
    pub fn sqrt(self) -> Self {
        let value = self.value.sqrt();
        Self {
            value,
            error: if value == 0.0 { self.error.sqrt() } else { self.error / (2.0 * value) },
        }
    }

    /// The difference from an independent estimate.
    pub fn minus(self, other: Self) -> Self {
        Self { value: self.value - other.value, error: self.error.hypot(other.error) }
    }

    /// The ratio to an independent estimate, with its error by the delta method.
    pub fn over(self, other: Self) -> Self {
        let value = self.value / other.value;
        Self { value, error: self.error.hypot(value * other.error) / other.value.abs() }
    }

    pub(crate) fn is_finite(self) -> bool {
        self.value.is_finite() && self.error.is_finite()
    }
}

impl From<f64> for Estimate {
    fn from(value: f64) -> Self {
        Self { value, error: 0.0 }
    }
}

impl fmt::Display for Estimate {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        if self.error == 0.0 {
            return formatter.write_str(&short(self.value, 4));
        }
        formatter.write_str(&smc_io::with_error(self.value, self.error))
    }
}

/// A number to this many significant digits, without trailing zeros.
pub(crate) fn short(value: f64, digits: usize) -> String {
    let text = smc_io::rounded(value, digits);
    if text.contains('.') && !text.contains('e') {
        return text.trim_end_matches('0').trim_end_matches('.').into();
    }
    text
}
