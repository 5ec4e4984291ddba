//! The [`Law`] trait, and the loops that apply a law to a block of particles.
//!
//! Arrays, vectors and pairs of laws are laws too, with independent parts.

mod each;
mod moments;
mod product;

pub(crate) use each::sample_many;
pub use each::{sample_each, weigh_each};
pub use moments::Moments;

use crate::{Error, Result, Stream};

/// What a law can do beyond being sampled.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Abilities(u8);

impl Abilities {
    /// It can only be sampled.
    pub const NONE: Self = Self(0);
    /// [`Law::log_density`] works.
    pub const DENSITY: Self = Self(1);
    /// [`Law::moments`] works.
    pub const MOMENTS: Self = Self(2);
    /// It has a density, and that is over real coordinates rather than counts.
    pub const CONTINUOUS: Self = Self(4).with(Self::DENSITY);
    /// It is the normal law with its moments.
    pub const GAUSSIAN: Self = Self(8).with(Self::CONTINUOUS).with(Self::MOMENTS);

    /// The abilities of either.
    pub const fn with(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    /// The abilities of both.
    pub const fn shared(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }

    /// Whether all of `other` are among these.
    pub const fn has(self, other: Self) -> bool {
        self.0 & other.0 == other.0
    }

    /// Fails, in words for the user, unless the model's `law` has all that is `needed`.
    pub fn require(self, needed: Self, law: &str) -> Result<()> {
        let lacks = [
            (Self::DENSITY, "has no density that can be evaluated"),
            (Self::CONTINUOUS, "is not over real numbers"),
            (Self::MOMENTS, "has no known mean and variance"),
            (Self::GAUSSIAN, "is not Gaussian"),
        ];
        let lack = lacks.iter().find(|(ability, _)| needed.has(*ability) && !self.has(*ability));
        lack.map_or(Ok(()), |(_, words)| {
            Err(Error::unsupported(format!("the model's {law} {words}")))
        })
    }

    /// Those of the law that a function returns, without calling it.
    pub fn of<X, T, L: Law<T>>(_: impl FnOnce(X) -> L) -> Self {
        L::ABILITIES
    }
}

/// A probability law over `T` that can be sampled and, usually, scored.
///
/// A law with impossible parameters does not panic: its density is NaN, and its draws are NaN
/// or call [`Stream::fail`]. The engine turns either into an error that names the step.
pub trait Law<T> {
    /// What the law can do. Models return `impl Law`, which hides any further trait, so the
    /// optional methods are declared here and a method that needs one checks before it starts.
    const ABILITIES: Abilities = Abilities::DENSITY;

    /// How many standard normals [`Law::sample_with`] takes.
    const NORMALS: usize = 0;

    /// One draw.
    fn sample(&self, rng: &mut Stream) -> T;

    /// The log of the density or probability at `value`; −∞ outside the support.
    fn log_density(&self, value: &T) -> f64;

    /// One draw, made from [`Law::NORMALS`] standard normals that were drawn beforehand. If it
    /// leaves `rng` alone, a whole block of draws is vectorised.
    #[inline(always)]
    fn sample_with(&self, normals: &[f64], rng: &mut Stream) -> T {
        let _ = normals;
        self.sample(rng)
    }

    /// The log density of the coordinates of `value` that are `present`; `None` if the law
    /// cannot leave the others out. At least one is present and at least one is not.
    fn partial_log_density(&self, value: &T, present: &[bool]) -> Option<f64> {
        let _ = (value, present);
        None
    }

    /// For a law of one number: the log of the probability strictly `above` the bound, or else strictly below
    /// it. With this, the law can be censored or truncated, and scores a cell such as `<1.5`.
    fn log_tail(&self, bound: f64, above: bool) -> Option<f64> {
        let _ = (bound, above);
        None
    }

    /// The log density of a row in which some cell gives only a bound; see
    /// [`Step::sides`](crate::Step::sides). NaN is missing. Only a law of several numbers need replace it.
    fn bounded_log_density(&self, row: &[f64], sides: &[i8]) -> Option<f64> {
        let (&[bound], &[side]) = (row, sides) else { return None };
        self.log_tail(bound, side > 0)
    }

    /// Appends the mean and covariance.
    fn moments(&self, moments: &mut Moments) {
        let _ = moments;
    }

    /// Appends, for each coordinate, whether it is an angle in radians. A law that appends
    /// nothing has no angles.
    fn angles(&self, flags: &mut Vec<bool>) {
        let _ = flags;
    }
}
