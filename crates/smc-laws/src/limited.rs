//! Laws with limits: censored and truncated.

use std::f64::consts::LN_2;

use smc_core::law::Abilities;
use smc_core::math::ln;
use smc_core::{Law, Stream, Value};

use crate::tails::{complement, first_where};

const NEVER: f64 = f64::NEG_INFINITY;

/// The log probability at a bound or beyond it; NaN if the law has no [`Law::log_tail`].
fn at_or_beyond<T>(law: &impl Law<T>, bound: f64, above: bool) -> f64 {
    let inside = if above { bound.next_down() } else { bound.next_up() };
    law.log_tail(inside, above).unwrap_or(f64::NAN)
}

/// The value with this coordinate, or else a failure of the stream.
fn value_at<T: Value>(coordinate: f64, otherwise: T, rng: &mut Stream) -> T {
    T::from_coordinates(&[coordinate]).filter(|_| !coordinate.is_nan()).unwrap_or_else(|| {
        rng.fail("a censored or truncated law needs limits that its values can take, with some probability between them");
        otherwise
    })
}

/// A law as an instrument with limits reads it. A value at or past a limit is scored by the tail there, and
/// is drawn as the limit. The law needs a [`Law::log_tail`].
#[derive(Debug, Clone, Copy)]
pub struct Censored<L> {
    law: L,
    low: f64,
    high: f64,
}

impl<L> Censored<L> {
    /// Either limit may be infinite.
    pub fn new(law: L, low: f64, high: f64) -> Self {
        Self { law, low, high }
    }
}

impl<T: Value, L: Law<T>> Law<T> for Censored<L> {
    fn sample(&self, rng: &mut Stream) -> T {
        let draw = self.law.sample(rng);
        match draw.coordinate(0) {
            value if value < self.low => value_at(self.low, draw, rng),
            value if value > self.high => value_at(self.high, draw, rng),
            _ => draw,
        }
    }

    fn log_density(&self, value: &T) -> f64 {
        match value.coordinate(0) {
            _ if self.low >= self.high => f64::NAN,
            value if value <= self.low => at_or_beyond(&self.law, self.low, false),
            value if value >= self.high => at_or_beyond(&self.law, self.high, true),
            _ => self.law.log_density(value),
        }
    }

    fn log_tail(&self, bound: f64, above: bool) -> Option<f64> {
        match above {
            true if bound >= self.high => Some(at_or_beyond(&self.law, self.high, true)),
            false if bound <= self.low => Some(at_or_beyond(&self.law, self.low, false)),
            _ if bound < self.low || bound > self.high => Some(0.0),
            _ => self.law.log_tail(bound, above),
        }
    }
}

/// A law given that its value lies between two limits, or at one. The law needs a [`Law::log_tail`].
#[derive(Debug, Clone, Copy)]
pub struct Truncated<L> {
    law: L,
    low: f64,
    high: f64,
}

impl<L> Truncated<L> {
    /// Either limit may be infinite.
    pub fn new(law: L, low: f64, high: f64) -> Self {
        Self { law, low, high }
    }

    /// The log probability from `low` to `high`, both included.
    fn between<T>(&self, low: f64, high: f64) -> f64
    where
        L: Law<T>,
    {
        let tail = |bound, above| self.law.log_tail(bound, above).unwrap_or(f64::NAN);
        // In the upper half of a law, only the upper tail keeps its digits.
        let [whole, outside] = if tail(low, false) > -LN_2 {
            [at_or_beyond(&self.law, low, true), tail(high, true)]
        } else {
            [at_or_beyond(&self.law, high, false), tail(low, false)]
        };
        if low > high || whole == NEVER { NEVER } else { whole + complement(outside - whole) }
    }
}

impl<T: Value, L: Law<T>> Law<T> for Truncated<L> {
    const ABILITIES: Abilities = L::ABILITIES.shared(Abilities::CONTINUOUS);

    fn sample(&self, rng: &mut Stream) -> T {
        let mut draw = self.law.sample(rng);
        // A paired stream must take the same numbers whatever the parameters are.
        for _ in 0..if rng.is_paired() { 0 } else { 8 } {
            if (self.low..=self.high).contains(&draw.coordinate(0)) {
                return draw;
            }
            draw = self.law.sample(rng);
        }
        let target = self.between(self.low, self.high) + ln(rng.uniform());
        let found =
            first_where([self.low.next_down(), self.high], |x| self.between(self.low, x) >= target);
        value_at(if target.is_finite() { found } else { f64::NAN }, draw, rng)
    }

    fn log_density(&self, value: &T) -> f64 {
        let is_inside = (self.low..=self.high).contains(&value.coordinate(0));
        let mass = self.between(self.low, self.high);
        crate::guarded(mass > NEVER, is_inside, self.law.log_density(value) - mass)
    }

    fn log_tail(&self, bound: f64, above: bool) -> Option<f64> {
        self.law.log_tail(bound, above)?;
        let part = if above {
            self.between(self.low.max(bound.next_up()), self.high)
        } else {
            self.between(self.low, self.high.min(bound.next_down()))
        };
        Some(part - self.between(self.low, self.high))
    }
}
