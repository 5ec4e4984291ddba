//! The operations of a graph, and their values on single numbers.
//!
//! Whatever is impossible gives NaN, and NaN passes through every operation but the side of a
//! selection that is not taken. A run therefore needs no checks until it looks at its results.

use smc_core::math::{self, exp, ln};

use crate::law::Kind;

/// The time at which `t` or a covariate is read.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum When {
    Row,
    /// The start of a sub-step.
    Substep,
    /// That of `initial at`.
    Start,
}

/// A number that comes from outside the graph. Columns count from 0, and lags from 1.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Input {
    Parameter(usize),
    /// A state as the block finds it.
    State(usize),
    /// The value of a state whose density is wanted.
    Next(usize),
    Observed(usize),
    /// −1 for a cell such as `<1.5`, 1 for `>80`, and otherwise 0.
    Side(usize),
    Covariate(usize, When),
    Time(When),
    /// `dt`.
    Interval(When),
    First,
    /// The number of earlier rows.
    RowIndex,
    /// See [`smc_core::Step::ahead`].
    Ahead,
    IsFirstSubstep,
    PastObserved(usize, usize),
    PastCovariate(usize, usize),
    /// A particle's own simulated observation, so many rows back.
    Simulated(usize, usize),
    /// A value that differentiation in reverse supplies: an adjoint, or a draw that was kept.
    Taped(usize),
}

impl Input {
    /// Whether each particle has its own, when they all have the same parameters.
    pub fn is_column(self) -> bool {
        matches!(self, Self::State(_) | Self::Next(_) | Self::Simulated(..) | Self::Taped(_))
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Unary {
    Negate,
    Exp,
    Ln,
    Ln1p,
    Expm1,
    Sqrt,
    Abs,
    Floor,
    Round,
    Sin,
    Cos,
    Tanh,
    Logistic,
    LnGamma,
    Digamma,
    NormalCdf,
    LogNormalCdf,
    WrapAngle,
    Not,
    IsMissing,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Binary {
    Add,
    Subtract,
    Multiply,
    Divide,
    Power,
    Min,
    Max,
    Mod,
    Atan2,
    Less,
    LessOrEqual,
    Equal,
    /// ln(eᵃ + eᵇ).
    LogAdd,
    /// ln(eᵃ − eᵇ).
    LogSubtract,
}

/// What an argument must be.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Constraint {
    NotNegative,
    Positive,
    Probability,
    Count,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Draw {
    Normal,
    Uniform,
    /// Of a shape, with rate 1.
    Gamma,
    Poisson,
    Binomial,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Op {
    /// The bits of a number.
    Constant(u64),
    Input(Input),
    Unary(Unary),
    Binary(Binary),
    /// A condition, and the values if it holds and if not.
    Select,
    /// A number from 1, and the values among which it chooses.
    Index,
    /// Its operand if that meets the constraint. The text says what the operand is.
    Guard(Constraint, &'static str),
    /// Its first operand if the second is true. The text says what is wrong otherwise.
    Require(&'static str),
    /// The log density at a value, of the law with the other operands.
    Density(Kind),
    /// The log of the probability above a value, or else up to and including it.
    Tail(Kind, bool),
    /// The quantile at a level of the law between two bounds.
    Quantile(Kind),
    /// The number keeps two draws from being taken for one.
    Draw(Draw, usize),
}

/// Truth is 1 or 0, and NaN if it rests on NaN.
#[inline(always)]
fn truth(holds: bool, a: f64, b: f64) -> f64 {
    if a.is_nan() | b.is_nan() { f64::NAN } else { f64::from(holds) }
}

#[inline(always)]
pub fn select(condition: f64, then: f64, otherwise: f64) -> f64 {
    let chosen = if condition == 0.0 { otherwise } else { then };
    if condition.is_nan() { condition } else { chosen }
}

/// ψ(x) for x > 0, by its recurrence and its asymptotic series.
fn digamma(mut x: f64) -> f64 {
    let mut total = if x > 0.0 { 0.0 } else { return f64::NAN };
    while x < 12.0 {
        total -= x.recip();
        x += 1.0;
    }
    let w = (x * x).recip();
    total + ln(x) - 0.5 / x - w * (1.0 / 12.0 - w * (1.0 / 120.0 - w * (1.0 / 252.0 - w / 240.0)))
}

impl Unary {
    #[inline(always)]
    pub fn apply(self, x: f64) -> f64 {
        match self {
            Self::Negate => -x,
            // The vector kernel's own, so that equal arguments give equal results, shared or not.
            Self::Exp => {
                let mut result = [0.0];
                math::exponentials(&[x], &mut result);
                result[0]
            }
            Self::Ln => ln(x),
            Self::Ln1p => math::ln_1p(x),
            Self::Expm1 => math::exp_m1(x),
            Self::Sqrt => x.sqrt(),
            Self::Abs => x.abs(),
            Self::Floor => x.floor(),
            Self::Round => x.round_ties_even(),
            Self::Sin => x.sin(),
            Self::Cos => x.cos(),
            Self::Tanh => x.tanh(),
            Self::Logistic => 1.0 / (1.0 + exp(-x)),
            Self::LnGamma if x == 0.0 => f64::INFINITY,
            Self::LnGamma => math::ln_gamma(x),
            Self::Digamma => digamma(x),
            Self::NormalCdf => math::normal_cdf(x),
            Self::LogNormalCdf => math::log_normal_cdf(x),
            Self::WrapAngle => math::wrap_angle(x),
            Self::Not => truth(x == 0.0, x, x),
            Self::IsMissing => f64::from(x.is_nan()),
        }
    }
}

impl Binary {
    #[inline(always)]
    pub fn apply(self, a: f64, b: f64) -> f64 {
        match self {
            Self::Add => a + b,
            Self::Subtract => a - b,
            Self::Multiply => a * b,
            Self::Divide => a / b,
            Self::Power if a.is_nan() | b.is_nan() => f64::NAN,
            Self::Power => a.powf(b),
            Self::Min if (a < b) | a.is_nan() => a,
            Self::Max if (a > b) | a.is_nan() => a,
            Self::Min | Self::Max => b,
            Self::Mod => a - b * (a / b).floor(),
            Self::Atan2 => math::atan2(a, b),
            Self::Less => truth(a < b, a, b),
            Self::LessOrEqual => truth(a <= b, a, b),
            Self::Equal => truth(a == b, a, b),
            Self::LogAdd => math::log_add(a, b),
            Self::LogSubtract if (b >= a) => f64::NEG_INFINITY,
            Self::LogSubtract => a + ln(-math::exp_m1(b - a)),
        }
    }
}

impl Constraint {
    #[inline(always)]
    pub fn apply(self, x: f64) -> f64 {
        let holds = match self {
            Self::NotNegative => x >= 0.0,
            Self::Positive => x > 0.0,
            Self::Probability => (x >= 0.0) & (x <= 1.0),
            Self::Count => (x >= 0.0) & (x.floor() == x) & (x < f64::INFINITY),
        };
        if holds { x } else { f64::NAN }
    }

    pub fn words(self) -> &'static str {
        match self {
            Self::NotNegative => "0 or more",
            Self::Positive => "above 0",
            Self::Probability => "from 0 to 1",
            Self::Count => "a whole number from 0",
        }
    }
}

/// The place of the value that an index from 1 chooses among so many.
#[inline(always)]
pub fn place(index: f64, count: usize) -> Option<usize> {
    let whole = index as usize;
    (whole as f64 == index && (1..=count).contains(&whole)).then(|| whole - 1)
}

impl Op {
    /// Its value on these operands. That of an input or a draw is not a function of them.
    #[inline]
    pub fn apply(self, operands: &[f64]) -> f64 {
        match (self, operands) {
            (Self::Constant(bits), _) => f64::from_bits(bits),
            (Self::Unary(op), &[x]) => op.apply(x),
            (Self::Binary(op), &[a, b]) => op.apply(a, b),
            (Self::Select, &[condition, then, otherwise]) => select(condition, then, otherwise),
            (Self::Index, [index, values @ ..]) => {
                place(*index, values.len()).map_or(f64::NAN, |at| values[at])
            }
            (Self::Guard(constraint, _), &[x]) => constraint.apply(x),
            (Self::Require(_), &[x, condition]) => select(condition, x, f64::NAN),
            _ if operands.iter().any(|x| x.is_nan()) => f64::NAN,
            (Self::Density(kind), [x, arguments @ ..]) => kind.log_density(*x, arguments),
            (Self::Tail(kind, above), [x, arguments @ ..]) => kind.log_tail(*x, arguments, above),
            (Self::Quantile(kind), [level, low, high, arguments @ ..]) => {
                kind.quantile(*level, [*low, *high], arguments)
            }
            _ => f64::NAN,
        }
    }
}
