//! The vector loop of each instruction.

use smc_core::math::{exp, exponentials, ln, vectorised};

use super::LANES;
use crate::graph::{Binary, Constraint, Op, Unary, place, select};
use crate::law::Kind;

/// An operand's values.
#[derive(Debug, Clone, Copy)]
pub enum Source<'a> {
    Scalar(f64),
    Vector(&'a [f64]),
}

use Source::{Scalar, Vector};

impl<'a> Source<'a> {
    #[inline]
    pub fn at(self, lane: usize) -> f64 {
        match self {
            Scalar(value) => value,
            Vector(values) => values[lane],
        }
    }

    #[inline]
    pub fn copy_to(self, output: &mut [f64]) {
        match self {
            Scalar(value) => vectorised(
                output,
                #[inline(always)]
                |output| output.fill(value),
            ),
            Vector(values) => output.copy_from_slice(values),
        }
    }

    /// Its values as a slice, for which a scalar is spread over `room`.
    pub fn spread(self, room: &'a mut [f64]) -> &'a [f64] {
        match self {
            Scalar(value) => {
                room.fill(value);
                room
            }
            Vector(values) => values,
        }
    }
}

#[inline(always)]
fn one(output: &mut [f64], a: &[f64], function: impl Fn(f64) -> f64) {
    vectorised(
        output,
        #[inline(always)]
        |output| {
            for (result, &a) in output.iter_mut().zip(a) {
                *result = function(a);
            }
        },
    );
}

#[inline(always)]
fn two(output: &mut [f64], a: &[f64], b: &[f64], function: impl Fn(f64, f64) -> f64) {
    vectorised(
        output,
        #[inline(always)]
        |output| {
            for ((result, &a), &b) in output.iter_mut().zip(a).zip(b) {
                *result = function(a, b);
            }
        },
    );
}

#[inline(always)]
fn three(output: &mut [f64], [a, b, c]: [&[f64]; 3], function: impl Fn(f64, f64, f64) -> f64) {
    vectorised(
        output,
        #[inline(always)]
        |output| {
            for (((result, &a), &b), &c) in output.iter_mut().zip(a).zip(b).zip(c) {
                *result = function(a, b, c);
            }
        },
    );
}

/// A closure that becomes part of the loop that calls it.
macro_rules! inlined {
    ($($closure:tt)*) => {
        std::convert::identity(#[inline(always)] move $($closure)*)
    };
}

/// A loop for each way in which two operands can be shared or not.
#[inline(always)]
fn pair(output: &mut [f64], a: Source, b: Source, function: impl Fn(f64, f64) -> f64) {
    match (a, b) {
        (Vector(a), Vector(b)) => two(output, a, b, function),
        (Vector(a), Scalar(b)) => one(output, a, inlined!(|a| function(a, b))),
        (Scalar(a), Vector(b)) => one(output, b, inlined!(|b| function(a, b))),
        (Scalar(a), Scalar(b)) => output.fill(function(a, b)),
    }
}

/// The same for a vector and two further operands.
#[inline(always)]
fn triple(
    output: &mut [f64],
    a: &[f64],
    b: Source,
    c: Source,
    function: impl Fn(f64, f64, f64) -> f64,
) {
    match (b, c) {
        (Vector(b), Vector(c)) => three(output, [a, b, c], function),
        (Vector(b), Scalar(c)) => two(output, a, b, inlined!(|a, b| function(a, b, c))),
        (Scalar(b), Vector(c)) => two(output, a, c, inlined!(|a, c| function(a, b, c))),
        (Scalar(b), Scalar(c)) => one(output, a, inlined!(|a| function(a, b, c))),
    }
}

pub fn multiply_add(output: &mut [f64], a: &[f64], b: Source, c: Source) {
    triple(output, a, b, c, inlined!(|a: f64, b: f64, c: f64| a * b + c));
}

pub fn multiply_subtract(output: &mut [f64], a: &[f64], b: Source, c: Source) {
    triple(output, a, b, c, inlined!(|a: f64, b: f64, c: f64| c - a * b));
}

/// a × x + sign × b × y, where the sign is ±1. Both a and b are shared, or neither is.
#[inline(always)]
pub fn combine(output: &mut [f64], (a, x): (Source, &[f64]), sign: f64, (b, y): (Source, &[f64])) {
    if let (Vector(a), Vector(b)) = (a, b) {
        return vectorised(
            output,
            #[inline(always)]
            |output| {
                let factors = a.iter().zip(x).zip(b.iter().zip(y));
                for (result, ((a, x), (b, y))) in output.iter_mut().zip(factors) {
                    *result = if sign < 0.0 { x * a - y * b } else { x * a + y * b };
                }
            },
        );
    }
    let a = a.at(0);
    let b = sign * b.at(0);
    two(output, x, y, inlined!(|x: f64, y: f64| x * a + y * b));
}

/// Σ a × x for shared a, in one pass. It rounds as the separate operations do.
pub fn dot(output: &mut [f64], terms: &[(f64, &[f64])]) {
    /// The sums that the processor's own registers hold while the terms go by.
    const TILE: usize = 32;
    #[inline(always)]
    fn sums<const N: usize>(terms: &[(f64, &[f64])], first: usize) -> [f64; N] {
        // Adding to −0 changes nothing, not even the sign of a zero.
        let mut sums = [-0.0; N];
        for (a, x) in terms {
            for (sum, x) in sums.iter_mut().zip(&x[first..][..N]) {
                *sum += x * a;
            }
        }
        sums
    }
    vectorised(
        output,
        #[inline(always)]
        |output| {
            let (tiles, rest) = output.as_chunks_mut();
            for (index, tile) in tiles.iter_mut().enumerate() {
                *tile = sums::<TILE>(terms, index * TILE);
            }
            let (eights, rest) = rest.as_chunks_mut();
            for (index, eight) in eights.iter_mut().enumerate() {
                *eight = sums::<8>(terms, tiles.len() * TILE + index * 8);
            }
            for (index, result) in rest.iter_mut().enumerate() {
                [*result] = sums(terms, tiles.len() * TILE + eights.len() * 8 + index);
            }
        },
    );
}

/// Whether a comparison with a shared number is false in every lane, as that of a rare branch
/// usually is. It writes nothing, so it is several times quicker than the comparison.
pub fn holds_nowhere(op: Binary, a: Source, b: Source) -> bool {
    #[inline(always)]
    fn all(values: &[f64], test: impl Fn(f64) -> bool) -> bool {
        values.first().is_some_and(|&first| test(first))
            && vectorised(
                &mut (),
                #[inline(always)]
                |_| {
                    // A count stays in the lanes of the values, where a flag would be packed.
                    let mut passes = 0;
                    for &value in values {
                        passes += usize::from(test(value));
                    }
                    passes == values.len()
                },
            )
    }
    match (op, a, b) {
        (Binary::Less, Vector(a), Scalar(b)) => all(a, inlined!(|a: f64| a >= b)),
        (Binary::Less, Scalar(a), Vector(b)) => all(b, inlined!(|b: f64| a >= b)),
        (Binary::LessOrEqual, Vector(a), Scalar(b)) => all(a, inlined!(|a: f64| a > b)),
        (Binary::LessOrEqual, Scalar(a), Vector(b)) => all(b, inlined!(|b: f64| a > b)),
        _ => false,
    }
}

pub fn choose(output: &mut [f64], condition: Source, then: Source, otherwise: Source) {
    match condition {
        Vector(condition) => {
            triple(output, condition, then, otherwise, inlined!(|a, b, c| select(a, b, c)))
        }
        Scalar(0.0) => otherwise.copy_to(output),
        Scalar(condition) if condition.is_nan() => output.fill(condition),
        Scalar(_) => then.copy_to(output),
    }
}

#[inline(never)]
pub fn unary(output: &mut [f64], op: Unary, x: &[f64]) {
    macro_rules! loops {
        ($($name:ident)*) => {
            match op {
                $(Unary::$name => one(output, x, inlined!(|x| Unary::$name.apply(x))),)*
                Unary::Exp => exponentials(x, output),
                _ => output.iter_mut().zip(x).for_each(|(result, &x)| *result = op.apply(x)),
            }
        };
    }
    loops!(Negate Ln Ln1p Expm1 Sqrt Abs Floor Round Logistic LnGamma NormalCdf LogNormalCdf WrapAngle Not IsMissing);
}

pub fn guard(output: &mut [f64], constraint: Constraint, x: &[f64]) {
    macro_rules! loops {
        ($($name:ident)*) => {
            match constraint {
                $(Constraint::$name => one(output, x, inlined!(|x| Constraint::$name.apply(x))),)*
            }
        };
    }
    loops!(NotNegative Positive Probability Count);
}

#[inline(always)]
pub fn binary(output: &mut [f64], op: Binary, a: Source, b: Source) {
    macro_rules! loops {
        ($($cheap:ident)*; $($costly:ident)*) => {
            match op {
                $(Binary::$cheap => pair(output, a, b, inlined!(|a, b| Binary::$cheap.apply(a, b))),)*
                $(Binary::$costly => spread_pair(output, [a, b], |output, [a, b]| two(output, a, b, inlined!(|a, b| Binary::$costly.apply(a, b)))),)*
                Binary::Power => spread_pair(output, [a, b], power),
            }
        };
    }
    loops!(Add Subtract Multiply Divide Min Max Less LessOrEqual Equal; Mod Atan2 LogAdd LogSubtract);
}

/// Runs a loop that is too long to be worth compiling for shared operands as well.
#[inline(always)]
pub fn spread<const N: usize>(
    output: &mut [f64],
    sources: [Source; N],
    run: impl FnOnce(&mut [f64], [&[f64]; N]),
) {
    let length = output.len();
    let mut rooms: [Option<[f64; LANES]>; N] = [const { None }; N];
    let mut rooms = rooms.iter_mut();
    let slices = sources.map(|source| match (source, rooms.next()) {
        (Scalar(value), Some(room)) => &room.insert([value; LANES])[..length],
        (source, _) => source.spread(&mut []),
    });
    run(output, slices);
}

/// The same apart from the interpreter's loop, which would else load such a loop's constants for every
/// instruction.
#[inline(never)]
fn spread_pair(output: &mut [f64], sources: [Source; 2], run: fn(&mut [f64], [&[f64]; 2])) {
    spread(output, sources, run);
}

#[inline(never)]
fn power(output: &mut [f64], [base, exponent]: [&[f64]; 2]) {
    // A whole power of a whole number must be whole, and the exponential would round it.
    let quick = inlined!(|base: f64, exponent: f64| {
        let power = exp(exponent * ln(base));
        if exponent.floor() == exponent { f64::NAN } else { power }
    });
    two(output, base, exponent, quick);
    if has_nan(output) {
        for ((result, &base), &exponent) in
            output.iter_mut().zip(base).zip(exponent).filter(|((result, _), _)| result.is_nan())
        {
            *result = Binary::Power.apply(base, exponent);
        }
    }
}

pub fn has_nan(values: &[f64]) -> bool {
    vectorised(
        &mut (),
        #[inline(always)]
        |_| {
            let mut found = 0;
            for value in values {
                found |= u64::from(value.is_nan());
            }
            found != 0
        },
    )
}

/// Multiplies each weight by a factor, in logarithms.
pub fn weigh(log_weights: &mut [f64], log_factors: Source) {
    match log_factors {
        Vector(factors) => smc_core::law::weigh_each(factors, |&factor| factor, log_weights),
        Scalar(factor) => {
            log_weights.iter_mut().for_each(|own| *own = smc_core::math::log_product(*own, factor))
        }
    }
}

/// The laws that a filter usually scores have a loop of their own, in which what depends on the
/// observation alone is worked out once.
pub fn density(output: &mut [f64], kind: Kind, operands: &[Source]) {
    macro_rules! of {
        ($kind:ident, $x:expr, $($argument:expr),*) => { Kind::$kind.log_density($x, &[$($argument),*]) };
    }
    match (kind, operands) {
        (Kind::Poisson, &[x, mean]) => {
            pair(output, x, mean, inlined!(|x, mean| of!(Poisson, x, mean)))
        }
        (Kind::NegativeBinomial, &[Scalar(x), Vector(mean), Scalar(size)]) => {
            one(output, mean, inlined!(|mean| of!(NegativeBinomial, x, mean, size)));
        }
        (Kind::Binomial, &[x, trials, chance]) => {
            spread(output, [x, trials, chance], |output, operands| {
                three(
                    output,
                    operands,
                    inlined!(|x, trials, chance| of!(Binomial, x, trials, chance)),
                );
            })
        }
        (Kind::StudentT, &[x, Scalar(freedom), location, scale]) => {
            spread(output, [x, location, scale], |output, operands| {
                three(
                    output,
                    operands,
                    inlined!(|x, location, scale| of!(StudentT, x, freedom, location, scale)),
                );
            })
        }
        _ => lane_by_lane(output, Op::Density(kind), operands),
    }
}

pub fn index<'a>(
    output: &mut [f64],
    index: Source,
    count: usize,
    value: impl Fn(usize) -> Source<'a>,
) {
    for (lane, result) in output.iter_mut().enumerate() {
        *result = place(index.at(lane), count).map_or(f64::NAN, |at| value(at).at(lane));
    }
}

/// For operations that have no vector form.
pub fn lane_by_lane(output: &mut [f64], op: Op, operands: &[Source]) {
    let mut values = vec![0.0; operands.len()];
    for (lane, result) in output.iter_mut().enumerate() {
        values.iter_mut().zip(operands).for_each(|(value, source)| *value = source.at(lane));
        *result = op.apply(&values);
    }
}
