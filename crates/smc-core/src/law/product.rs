//! Independent laws side by side.

use super::{Abilities, Law, Moments};
use crate::{Stream, Value};

/// The log density of one part, whose flags are taken from the front of `present`.
#[inline]
fn part_density<T: Value>(law: &impl Law<T>, value: &T, present: &mut &[bool]) -> Option<f64> {
    let flags = present.split_off(..value.dimension())?;
    match flags.iter().filter(|&&flag| flag).count() {
        0 => Some(0.0),
        count if count == flags.len() => Some(law.log_density(value)),
        _ => law.partial_log_density(value, flags),
    }
}

/// The same for a row with bounds, whose cells and sides are taken from the front of `rest`.
fn part_bounded<T: Value>(law: &impl Law<T>, rest: &mut (&[f64], &[i8])) -> Option<f64> {
    let row = rest.0.split_off(..T::DIMENSION?)?;
    let sides = rest.1.split_off(..row.len())?;
    if sides.iter().any(|&side| side != 0) {
        return law.bounded_log_density(row, sides);
    }
    let (present, filled): (Vec<bool>, Vec<f64>) =
        row.iter().map(|&cell| if cell.is_nan() { (false, 0.0) } else { (true, cell) }).unzip();
    part_density(law, &T::from_coordinates(&filled)?, &mut &present[..])
}

/// Appends one part's flags, padded so that the next part's land in their place.
fn part_angles<T: Value>(law: &impl Law<T>, flags: &mut Vec<bool>) {
    let end =
        flags.len() + T::DIMENSION.unwrap_or_else(|| law.sample(&mut Stream::new(0)).dimension());
    law.angles(flags);
    flags.resize(end, false);
}

/// The methods that arrays and vectors of laws share.
macro_rules! sequence_methods {
    ($values:ty) => {
        const ABILITIES: Abilities = L::ABILITIES;

        #[inline(always)]
        fn log_density(&self, values: &$values) -> f64 {
            let mut total = if self.len() == values.len() { 0.0 } else { f64::NAN };
            for (law, value) in self.iter().zip(values) {
                total += law.log_density(value);
            }
            total
        }

        fn partial_log_density(&self, values: &$values, mut present: &[bool]) -> Option<f64> {
            if self.len() != values.len() {
                return Some(f64::NAN);
            }
            self.iter().zip(values).map(|(law, value)| part_density(law, value, &mut present)).sum()
        }

        fn bounded_log_density(&self, row: &[f64], sides: &[i8]) -> Option<f64> {
            let mut rest = (row, sides);
            self.iter().map(|law| part_bounded(law, &mut rest)).sum()
        }

        #[inline]
        fn moments(&self, moments: &mut Moments) {
            self.iter().for_each(|law| law.moments(moments));
        }

        fn angles(&self, flags: &mut Vec<bool>) {
            self.iter().for_each(|law| part_angles(law, flags));
        }
    };
}

impl<T: Value, L: Law<T>, const N: usize> Law<[T; N]> for [L; N] {
    const NORMALS: usize = N * L::NORMALS;

    #[inline]
    fn sample(&self, rng: &mut Stream) -> [T; N] {
        std::array::from_fn(|index| self[index].sample(rng))
    }

    #[inline(always)]
    fn sample_with(&self, normals: &[f64], rng: &mut Stream) -> [T; N] {
        std::array::from_fn(
            #[inline(always)]
            |index| self[index].sample_with(&normals[index * L::NORMALS..][..L::NORMALS], rng),
        )
    }

    sequence_methods!([T; N]);
}

impl<T: Value, L: Law<T>> Law<Vec<T>> for Vec<L> {
    fn sample(&self, rng: &mut Stream) -> Vec<T> {
        self.iter().map(|law| law.sample(rng)).collect()
    }

    sequence_methods!(Vec<T>);
}

impl<T: Value, U: Value, A: Law<T>, B: Law<U>> Law<(T, U)> for (A, B) {
    const ABILITIES: Abilities = A::ABILITIES.shared(B::ABILITIES);
    const NORMALS: usize = A::NORMALS + B::NORMALS;

    #[inline]
    fn sample(&self, rng: &mut Stream) -> (T, U) {
        (self.0.sample(rng), self.1.sample(rng))
    }

    #[inline(always)]
    fn sample_with(&self, normals: &[f64], rng: &mut Stream) -> (T, U) {
        let (first, second) = normals.split_at(A::NORMALS);
        (self.0.sample_with(first, rng), self.1.sample_with(second, rng))
    }

    #[inline(always)]
    fn log_density(&self, value: &(T, U)) -> f64 {
        self.0.log_density(&value.0) + self.1.log_density(&value.1)
    }

    fn partial_log_density(&self, value: &(T, U), mut present: &[bool]) -> Option<f64> {
        Some(
            part_density(&self.0, &value.0, &mut present)?
                + part_density(&self.1, &value.1, &mut present)?,
        )
    }

    fn bounded_log_density(&self, row: &[f64], sides: &[i8]) -> Option<f64> {
        let mut rest = (row, sides);
        Some(part_bounded(&self.0, &mut rest)? + part_bounded(&self.1, &mut rest)?)
    }

    #[inline]
    fn moments(&self, moments: &mut Moments) {
        self.0.moments(moments);
        self.1.moments(moments);
    }

    fn angles(&self, flags: &mut Vec<bool>) {
        part_angles(&self.0, flags);
        part_angles(&self.1, flags);
    }
}
