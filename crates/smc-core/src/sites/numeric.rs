//! A site's law, whatever the type of its values.

use std::marker::PhantomData;

use super::SiteModel;
use crate::law::{Abilities, Moments};
use crate::{Law, Stream, Value};

/// A law over counts or flags, as a law over their numbers.
pub(super) struct Numeric<L, T, M>(L, PhantomData<(T, M)>);

impl<L, T, M> Numeric<L, T, M> {
    #[inline(always)]
    pub fn new(law: L) -> Self {
        Self(law, PhantomData)
    }
}

impl<T: Value, L: Law<T>, M: SiteModel> Law<f64> for Numeric<L, T, M> {
    // A filter that draws whole states would silently target another model if these are inexact.
    const ABILITIES: Abilities =
        if M::ABILITIES.has(Abilities::DENSITY) { L::ABILITIES } else { Abilities::NONE };
    const NORMALS: usize = L::NORMALS;

    #[inline(always)]
    fn sample(&self, rng: &mut Stream) -> f64 {
        self.0.sample(rng).coordinate(0)
    }

    #[inline(always)]
    fn sample_with(&self, normals: &[f64], rng: &mut Stream) -> f64 {
        self.0.sample_with(normals, rng).coordinate(0)
    }

    #[inline(always)]
    fn log_density(&self, &value: &f64) -> f64 {
        match T::from_coordinates(&[value]) {
            Some(value) => self.0.log_density(&value),
            None => f64::NEG_INFINITY,
        }
    }

    fn moments(&self, moments: &mut Moments) {
        self.0.moments(moments);
    }
}
