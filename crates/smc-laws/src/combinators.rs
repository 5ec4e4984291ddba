//! Laws made from other laws, or from plain code.

use smc_core::law::Abilities;
use smc_core::math::{exp, ln};
use smc_core::{Law, Stream};

use crate::Categorical;

/// A law that can only be sampled, such as a step of an epidemic. The bootstrap filter and what
/// is built on it need no more.
#[derive(Debug, Clone, Copy)]
pub struct Simulator<F>(F);

impl<T, F: Fn(&mut Stream) -> T> Simulator<F> {
    /// The law of what `draw` returns. Any `rand_distr` sampler can use the stream it is given.
    #[inline(always)]
    pub fn new(draw: F) -> Self {
        Self(draw)
    }
}

impl<T, F: Fn(&mut Stream) -> T> Law<T> for Simulator<F> {
    const ABILITIES: Abilities = Abilities::NONE;

    #[inline(always)]
    fn sample(&self, rng: &mut Stream) -> T {
        self.0(rng)
    }

    fn log_density(&self, _: &T) -> f64 {
        f64::NAN
    }
}

/// One of several laws of one type, chosen at random.
#[derive(Debug, Clone, Copy)]
pub struct Mixture<L, const N: usize> {
    choice: Categorical<[f64; N]>,
    components: [L; N],
}

impl<L, const N: usize> Mixture<L, N> {
    /// With a weight for each component; the weights need not add up to one.
    #[inline]
    pub fn new(weights: [f64; N], components: [L; N]) -> Self {
        const { assert!(N > 0, "a mixture needs a component") };
        Self { choice: Categorical::new(weights), components }
    }

    #[inline]
    fn mix(&self, mut terms: [f64; N]) -> f64 {
        terms
            .iter_mut()
            .zip(0..)
            .for_each(|(term, index)| *term += self.choice.log_density(&index));
        let peak = terms.iter().fold(f64::MIN, |peak, &term| peak.max(term));
        peak + ln(terms.iter().map(|term| exp(term - peak)).sum())
    }
}

impl<T, L: Law<T>, const N: usize> Law<T> for Mixture<L, N> {
    const ABILITIES: Abilities = L::ABILITIES.shared(Abilities::CONTINUOUS);

    #[inline]
    fn sample(&self, rng: &mut Stream) -> T {
        self.components[self.choice.sample(rng)].sample(rng)
    }

    #[inline]
    fn log_density(&self, value: &T) -> f64 {
        self.mix(self.components.each_ref().map(|component| component.log_density(value)))
    }

    fn partial_log_density(&self, value: &T, present: &[bool]) -> Option<f64> {
        let mut terms = [0.0; N];
        for (term, component) in terms.iter_mut().zip(&self.components) {
            *term = component.partial_log_density(value, present)?;
        }
        Some(self.mix(terms))
    }

    fn log_tail(&self, bound: f64, above: bool) -> Option<f64> {
        let mut terms = [0.0; N];
        for (term, component) in terms.iter_mut().zip(&self.components) {
            *term = component.log_tail(bound, above)?;
        }
        Some(self.mix(terms))
    }

    fn angles(&self, flags: &mut Vec<bool>) {
        self.components[0].angles(flags);
    }
}
