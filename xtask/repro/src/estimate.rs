//! Numbers with their Monte Carlo errors.

use std::fmt;

use serde::{Deserialize, Serialize};

/// The chance that an [`Estimate::interval`] holds the truth.
const CONFIDENCE: f64 = 0.99;
/// So many degrees of freedom stand for any more.
const MANY: f64 = 1e4;

/// The half-width of Student's interval, in standard errors. With t = √ν tan θ, the density of θ is
/// in proportion to cos θ to the power ν − 1.
fn student(freedom: f64) -> f64 {
    const PARTS: u32 = 100_000;
    let angle =
        |part: u32| std::f64::consts::FRAC_PI_2 * (f64::from(part) + 0.5) / f64::from(PARTS);
    let density = |part: u32| angle(part).cos().powf(freedom - 1.0);
    let mut left = CONFIDENCE * (0..PARTS).map(density).sum::<f64>();
    let edge = (0..PARTS).find(|&part| {
        left -= density(part);
        left < 0.0
    });
    freedom.sqrt() * angle(edge.unwrap_or(PARTS - 1)).tan()
}

/// A number and its standard error. A plain `f64` converts to one with no error.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Estimate {
    /// The number.
    pub value: f64,
    /// Its standard error.
    pub error: f64,
    /// The degrees of freedom of that error, ν.
    freedom: f64,
    /// The reach of the interval of what it was divided by, as a share of that.
    blur: f64,
}

impl Estimate {
    /// With an error that rests on many draws.
    pub fn new(value: f64, error: f64) -> Self {
        Self { value, error, freedom: MANY, blur: 0.0 }
    }

    /// The share of independent trials that succeed. Its interval covers that of Agresti and Coull
    /// (1998), which has some width even when all or none do.
    pub fn share(trials: impl IntoIterator<Item = bool>) -> Self {
        let trials: Vec<bool> = trials.into_iter().collect();
        let count = trials.len() as f64;
        let successes = trials.iter().filter(|&&success| success).count() as f64;
        let added = student(MANY).powi(2);
        let shrunk = (successes + added / 2.0) / (count + added);
        let shift = (successes / count - shrunk).abs() / added.sqrt();
        Self::new(successes / count, (shrunk * (1.0 - shrunk) / (count + added)).sqrt() + shift)
    }
    /// The mean of independent draws. For a paired comparison, pass the differences.
    pub fn mean(draws: impl IntoIterator<Item = f64>) -> Self {
        let draws: Vec<f64> = draws.into_iter().collect();
        let freedom = (draws.len() as f64 - 1.0).clamp(1.0, MANY);
        let (value, error) = smc_testkit::mean_and_error(draws);
        Self { value, error, freedom, blur: 0.0 }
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
            ..self
        }
    }

    /// The difference from an independent estimate.
    pub fn minus(self, other: Self) -> Self {
        let error = self.error.hypot(other.error);
        // Welch and Satterthwaite's rule.
        let part = |own: Self| (own.error / error).powi(4) / own.freedom;
        let freedom = if error > 0.0 { (part(self) + part(other)).recip().min(MANY) } else { MANY };
        Self { value: self.value - other.value, error, freedom, blur: self.blur.max(other.blur) }
    }

    /// The ratio to an independent estimate, with its error by the delta method.
    pub fn over(self, other: Self) -> Self {
        let value = self.value / other.value;
        let ratio = self.minus(other.times(value)).times(other.value.recip());
        let own = student(other.freedom) * other.error / other.value.abs();
        Self { value, blur: ratio.blur.max(own), ..ratio }
    }

    /// The product with an exact number.
    pub fn times(self, factor: f64) -> Self {
        Self { value: self.value * factor, error: self.error * factor.abs(), ..self }
    }

    /// Student's interval, at 99%. A ratio's is longer on the side that a smaller divisor leads to, as
    /// Fieller's is, and has no ends if the divisor may be zero.
    pub(crate) fn interval(self) -> (f64, f64) {
        if self.blur >= 1.0 {
            return (f64::NEG_INFINITY, f64::INFINITY);
        }
        let reach = student(self.freedom) * self.error;
        let outward = reach / (1.0 - self.blur);
        let (down, up) = if self.value < 0.0 { (outward, reach) } else { (reach, outward) };
        (self.value - down, self.value + up)
    }

    pub(crate) fn is_finite(self) -> bool {
        self.value.is_finite() && self.error.is_finite()
    }
}

impl From<f64> for Estimate {
    fn from(value: f64) -> Self {
        Self::new(value, 0.0)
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

#[cfg(test)]
mod tests {
    use smc_testkit::assert_close;

    use super::*;

    #[test]
    fn intervals_match_the_tables_of_students_law() {
        for (freedom, quantile) in [(1.0, 63.657), (3.0, 5.841), (9.0, 3.250), (MANY, 2.576)] {
            assert_close(student(freedom), quantile, 1e-3 * quantile);
        }
        let few = Estimate::mean([1.0, 2.0, 3.0, 4.0]);
        assert_close(few.minus(few).freedom, 6.0, 1e-9);
        assert_close(few.over(2.0.into()).freedom, 3.0, 1e-9);
    }
}
