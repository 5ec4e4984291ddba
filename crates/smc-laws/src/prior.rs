//! Priors that users write as text, and the unconstrained scale of a bounded number.

use std::f64::consts::LN_2;
use std::str::FromStr;

use smc_core::law::Abilities;
use smc_core::math::{exp, ln, log_add, log_sigmoid};
use smc_core::plugin::unknown;
use smc_core::{Error, Law, Result, Stream};

use crate::vague::Vague;
use crate::{Beta, Gamma, LogNormal, Normal, StudentT, Uniform, guarded};

/// A model gets a vague prior's values from e⁻²³⁰ to e²³⁰, about 10^±100, so it can square them.
const REACH: f64 = 230.0;

/// An open interval, with a smooth map to it from the whole line.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Bounds {
    /// The lower bound, which may be −∞.
    pub low: f64,
    /// The upper bound, which may be ∞.
    pub high: f64,
}

impl Bounds {
    /// The value for a free coordinate, and the log of the map's slope there. `None` if rounding
    /// puts it on a bound, where a model must not be called.
    #[inline]
    pub fn constrain(self, free: f64) -> Option<(f64, f64)> {
        let Self { low, high } = self;
        let (value, log_slope) = match (low.is_finite(), high.is_finite()) {
            (false, false) => (free, 0.0),
            (true, false) => (low + exp(free), free),
            (false, true) => (high - exp(free), free),
            (true, true) => {
                let log_share = log_sigmoid(free);
                (low + (high - low) * exp(log_share), ln(high - low) + 2.0 * log_share - free)
            }
        };
        (low < value && value < high).then_some((value, log_slope))
    }

    /// The free coordinate of a value. One on a bound counts as just inside it.
    pub fn unconstrain(self, value: f64) -> f64 {
        let Self { low, high } = self;
        let room = |gap: f64, bound: f64| ln(gap.max(1e-300 + 4.0 * f64::EPSILON * bound.abs()));
        match (low.is_finite(), high.is_finite()) {
            (false, false) => value,
            (true, false) => room(value - low, low),
            (false, true) => room(high - value, high),
            (true, true) => room(value - low, low) - room(high - value, high),
        }
    }
}

#[derive(Debug, Clone, Copy)]
enum Distribution {
    Normal(Normal),
    HalfNormal(Normal),
    LogNormal(LogNormal),
    Uniform(Uniform),
    Gamma(Gamma),
    InverseGamma(Gamma),
    Beta(Beta),
    Student(StudentT),
    HalfStudent(StudentT),
    Flat,
}

/// Each law's name and arguments.
const SPELLINGS: [(&str, &str); 12] = [
    ("normal", "mean, sd"),
    ("half-normal", "sd"),
    ("log-normal", "mean, sd"),
    ("uniform", "low, high"),
    ("gamma", "shape, rate"),
    ("exponential", "rate"),
    ("inverse-gamma", "shape, scale"),
    ("beta", "alpha, beta"),
    ("student-t", "freedom, location, scale"),
    ("cauchy", "location, scale"),
    ("half-cauchy", "scale"),
    ("flat", ""),
];

/// The prior of one real number, parsed from text such as `uniform(0, 150)`.
#[derive(Debug, Clone)]
pub struct Prior {
    family: Distribution,
    /// The same law, if some of its mass would round to a bound.
    vague: Option<Vague>,
    bounds: Bounds,
    /// The law is that of `shift` + `scale` × a draw of the family.
    shift: f64,
    scale: f64,
    /// The log of the mass that was within the bounds, if they were narrowed.
    log_mass: f64,
    text: String,
}

impl Prior {
    /// The law with this name and these arguments: `normal`, `half-normal`, `log-normal`,
    /// `uniform`, `gamma`, `exponential`, `inverse-gamma`, `beta`, `student-t`, `cauchy`,
    /// `half-cauchy`, or the improper `flat`.
    pub fn new(name: &str, arguments: &[f64]) -> Result<Self> {
        let (name, usage) = spelling(name)?;
        let all = (f64::NEG_INFINITY, f64::INFINITY);
        let positive = (0.0, f64::INFINITY);
        let (family, (low, high)) = match (name, arguments) {
            _ if arguments.iter().any(|value| !value.is_finite()) => (None, all),
            ("normal", &[mean, sd]) if sd > 0.0 => {
                (Some(Distribution::Normal(Normal::new(mean, sd))), all)
            }
            ("half-normal", &[sd]) if sd > 0.0 => {
                (Some(Distribution::HalfNormal(Normal::new(0.0, sd))), positive)
            }
            ("log-normal", &[mean, sd]) if sd > 0.0 => {
                (Some(Distribution::LogNormal(LogNormal::new(mean, sd))), positive)
            }
            ("uniform", &[low, high]) if low < high => {
                (Some(Distribution::Uniform(Uniform::new(low, high))), (low, high))
            }
            ("gamma", &[a, b]) if a.min(b) > 0.0 => {
                (Some(Distribution::Gamma(Gamma::new(a, b))), positive)
            }
            ("exponential", &[rate]) if rate > 0.0 => {
                (Some(Distribution::Gamma(Gamma::new(1.0, rate))), positive)
            }
            ("inverse-gamma", &[a, b]) if a.min(b) > 0.0 => {
                (Some(Distribution::InverseGamma(Gamma::new(a, b))), positive)
            }
            ("beta", &[a, b]) if a.min(b) > 0.0 => {
                (Some(Distribution::Beta(Beta::new(a, b))), (0.0, 1.0))
            }
            ("student-t", &[nu, at, sd]) if nu.min(sd) > 0.0 => {
                (Some(Distribution::Student(StudentT::new(nu, at, sd))), all)
            }
            ("cauchy", &[at, sd]) if sd > 0.0 => {
                (Some(Distribution::Student(StudentT::new(1.0, at, sd))), all)
            }
            ("half-cauchy", &[sd]) if sd > 0.0 => {
                (Some(Distribution::HalfStudent(StudentT::new(1.0, 0.0, sd))), positive)
            }
            ("flat", []) => (Some(Distribution::Flat), all),
            _ => (None, all),
        };
        let listed: Vec<String> = arguments
            .iter()
            .map(|&value| smc_core::plugin::Setting::Number(value).to_string())
            .collect();
        let text =
            if listed.is_empty() { name.into() } else { format!("{name}({})", listed.join(", ")) };
        let family = family.ok_or_else(|| {
            Error::input(format!("{text} is not a law; write {name}({usage}), with spreads above 0 and bounds in order"))
        })?;
        Ok(Self {
            family,
            vague: Vague::of(name, arguments),
            bounds: Bounds { low, high },
            shift: 0.0,
            scale: 1.0,
            log_mass: 0.0,
            text,
        })
    }

    /// The law of `shift` + `scale` × this, for a positive scale.
    pub fn scaled(self, shift: f64, scale: f64) -> Self {
        let moved = |x: f64| shift + scale * x;
        let text = &self.text;
        Self {
            text: if shift == 0.0 {
                format!("{scale} × {text}")
            } else {
                format!("{shift} + {scale} × {text}")
            },
            bounds: Bounds { low: moved(self.bounds.low), high: moved(self.bounds.high) },
            shift: moved(self.shift),
            scale: scale * self.scale,
            ..self
        }
    }

    /// The law given that the number is between these bounds. Fails if that is very unlikely.
    pub fn within(self, low: f64, high: f64) -> Result<Self> {
        let bounds = Bounds { low: low.max(self.bounds.low), high: high.min(self.bounds.high) };
        if bounds == self.bounds {
            return Ok(self);
        }
        // Midpoints on a grid that is fine near the centre and reaches far into the tails.
        let (centre, spread) = self.free_spread();
        let mass = |index: i32| {
            let z = (f64::from(index) + 0.5) * 1e-4;
            let inside =
                self.constrain(centre + spread * z.sinh()).filter(|(x, _)| low < *x && *x < high);
            inside.map_or(0.0, |(_, log_density)| exp(log_density) * spread * z.cosh() * 1e-4)
        };
        let mass: f64 = if self.is_proper() { (-120_000..120_000).map(mass).sum() } else { 1.0 };
        if mass < 1e-3 {
            return Err(Error::input(format!(
                "{self} has almost no mass between {low} and {high}; choose a prior that does"
            )));
        }
        let text = format!("{self} between {} and {}", bounds.low, bounds.high);
        Ok(Self { bounds, log_mass: self.log_mass + ln(mass), text, ..self })
    }

    /// The same law, printed as `text`.
    pub fn described(self, text: impl Into<String>) -> Self {
        Self { text: text.into(), ..self }
    }

    /// The interval that holds its mass.
    pub fn bounds(&self) -> Bounds {
        self.bounds
    }

    /// Whether it has a total mass of one, and so can be sampled.
    pub fn is_proper(&self) -> bool {
        !matches!(self.family, Distribution::Flat)
    }

    /// A centre and a spread on the unconstrained scale: the mean and the standard deviation where
    /// that law is normal, and 0 and 10 for a flat prior.
    pub fn free_spread(&self) -> (f64, f64) {
        let free = |value: f64| self.bounds.unconstrain(self.shift + self.scale * value);
        let rng = &mut Stream::new(0);
        let [low, middle, high] = match self.family {
            Distribution::Flat => [-10.0, 0.0, 10.0],
            Distribution::Normal(law) if self.log_mass == 0.0 => {
                [-1.0, 0.0, 1.0].map(|z| free(law.sample_with(&[z], rng)))
            }
            Distribution::LogNormal(law) if self.log_mass == 0.0 && self.vague.is_none() => {
                [-1.0, 0.0, 1.0].map(|z| free(law.sample_with(&[z], rng)))
            }
            _ => {
                let mut draws: Vec<f64> = (0..1_000).map(|_| self.sample_free(rng)).collect();
                draws.sort_by(f64::total_cmp);
                [draws[159], draws[500], draws[841]]
            }
        };
        (middle, (high - low) / 2.0)
    }
}

impl Prior {
    /// The value that a model gets for a free coordinate, and that coordinate's log density. A vague
    /// prior's density is exact even where the value stops short, at its [`Self::reach`].
    #[inline]
    pub(crate) fn constrain(&self, free: f64) -> Option<(f64, f64)> {
        let Some(vague) = self.vague else {
            let (value, log_slope) = self.bounds.constrain(free)?;
            return Some((value, self.log_density(&value) + log_slope));
        };
        let Bounds { low, high } = self.bounds;
        let [least, most] = self.reach();
        let value = self.bounds.constrain(free.max(least).min(most))?.0;
        // The logs of the distances to the two bounds.
        let (gaps, log_slope) = if high.is_finite() {
            let gaps = [free, -free].map(|side| ln(high - low) + log_sigmoid(side));
            (gaps, gaps[0] + gaps[1] - ln(high - low))
        } else {
            ([free, f64::NAN], free)
        };
        // The law's own ends lie further out, if its bounds were narrowed.
        let logs =
            [log_add(gaps[0], ln(low - self.shift)), log_add(gaps[1], ln(self.top() - high))];
        let log_scale = ln(self.scale);
        let log_density =
            vague.log_density(logs.map(|log| log - log_scale)) - log_scale - self.log_mass
                + log_slope;
        (log_density > f64::NEG_INFINITY).then_some((value, log_density))
    }

    /// The free coordinates beyond which the value no longer changes.
    pub(crate) fn reach(&self) -> [f64; 2] {
        if self.vague.is_none() {
            return [f64::NEG_INFINITY, f64::INFINITY];
        }
        let Bounds { low, high } = self.bounds;
        let unit = if high.is_finite() { high - low } else { 1.0 };
        let nearest = |bound: f64| ln(8.0 * f64::EPSILON * bound.abs() / unit).max(-REACH);
        [nearest(low), if high.is_finite() { -nearest(high.abs().max(unit)) } else { REACH }]
    }

    /// A draw of the free coordinate.
    pub(crate) fn sample_free(&self, rng: &mut Stream) -> f64 {
        let Some(vague) = self.vague else { return self.bounds.unconstrain(self.sample(rng)) };
        let Bounds { low, high } = self.bounds;
        loop {
            let logs = vague.sample(rng).map(|log| log + ln(self.scale));
            let value = self.shift + exp(logs[0]);
            let above =
                if low == self.shift || value.is_infinite() { logs[0] } else { (value - low).ln() };
            let below = match high {
                f64::INFINITY => 0.0,
                _ if high == self.top() && !logs[1].is_nan() => logs[1],
                _ => (high - value).ln(),
            };
            // A draw outside narrowed bounds has a gap below zero.
            if !(above - below).is_nan() {
                return above - below;
            }
        }
    }

    /// The value for a draw of one from the family, where a beta law ends.
    fn top(&self) -> f64 {
        self.shift + self.scale
    }

    fn excludes(&self, value: f64) -> bool {
        value < self.bounds.low || value > self.bounds.high
    }

    /// A draw that ignores any narrowing of the bounds.
    fn draw(&self, rng: &mut Stream) -> f64 {
        let draw = match self.family {
            Distribution::Normal(law) => law.sample(rng),
            Distribution::HalfNormal(law) => law.sample(rng).abs(),
            Distribution::LogNormal(law) => law.sample(rng),
            Distribution::Uniform(law) => law.sample(rng),
            Distribution::Gamma(law) => law.sample(rng),
            Distribution::InverseGamma(law) => law.sample(rng).recip(),
            Distribution::Beta(law) => law.sample(rng),
            Distribution::Student(law) => law.sample(rng),
            Distribution::HalfStudent(law) => law.sample(rng).abs(),
            Distribution::Flat => {
                rng.fail("a flat prior cannot be sampled");
                f64::NAN
            }
        };
        self.shift + self.scale * draw
    }
}

impl FromStr for Prior {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let misspelt = || {
            Error::input(format!("cannot read the prior `{text}`; write it like uniform(0, 150)"))
        };
        let (law, range) = text.split_once("truncated").unzip();
        let law = law.unwrap_or(text);
        let (name, rest) = law.split_at(law.find('(').unwrap_or(law.len()));
        let usage = spelling(name.trim())?.1;
        let prior = Self::new(name.trim(), &arguments(rest, usage).ok_or_else(misspelt)?)?;
        match range.map(|range| arguments(range, "low, high")) {
            None => Ok(prior),
            Some(bounds) => match bounds.as_deref() {
                Some(&[low, high]) if low < high => prior.within(low, high),
                _ => Err(misspelt()),
            },
        }
    }
}

/// The law with this name in any spelling, and its arguments.
fn spelling(name: &str) -> Result<(&'static str, &'static str)> {
    let plain = |name: &str| name.to_lowercase().replace(['-', '_'], "");
    let found = SPELLINGS.into_iter().find(|(known, _)| plain(known) == plain(name));
    found.ok_or_else(|| unknown("prior", name, SPELLINGS.map(|spelling| spelling.0)))
}

/// The numbers between brackets, in the order of `usage`. Each may be given by name.
fn arguments(text: &str, usage: &str) -> Option<Vec<f64>> {
    if text.is_empty() {
        return Some(Vec::new());
    }
    let list = text.trim().strip_prefix('(')?.strip_suffix(')')?;
    let mut values = vec![None; list.split_terminator(',').count()];
    for (place, argument) in list.split_terminator(',').enumerate() {
        let (place, value) = match argument.split_once('=') {
            None => (place, argument),
            Some((name, value)) => {
                // A log-normal law's arguments are also `meanlog` and `sdlog`.
                let name = name.trim().trim_end_matches("log");
                (usage.split(", ").position(|known| known == name)?, value)
            }
        };
        *values.get_mut(place)? = Some(value.trim().parse().ok()?);
    }
    values.into_iter().collect()
}

impl std::fmt::Display for Prior {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str(&self.text)
    }
}

impl Law<f64> for Prior {
    const ABILITIES: Abilities = Abilities::CONTINUOUS;

    fn sample(&self, rng: &mut Stream) -> f64 {
        loop {
            let draw = self.draw(rng);
            if !self.excludes(draw) {
                return draw;
            }
        }
    }

    fn log_density(&self, value: &f64) -> f64 {
        let x = &((value - self.shift) / self.scale);
        let density = match self.family {
            Distribution::Normal(law) => law.log_density(x),
            Distribution::HalfNormal(law) => guarded(true, *x >= 0.0, LN_2 + law.log_density(x)),
            Distribution::LogNormal(law) => law.log_density(x),
            Distribution::Uniform(law) => law.log_density(x),
            Distribution::Gamma(law) => law.log_density(x),
            Distribution::InverseGamma(law) => {
                guarded(true, *x > 0.0, law.log_density(&x.recip()) - 2.0 * ln(*x))
            }
            Distribution::Beta(law) => law.log_density(x),
            Distribution::Student(law) => law.log_density(x),
            Distribution::HalfStudent(law) => guarded(true, *x >= 0.0, LN_2 + law.log_density(x)),
            Distribution::Flat => 0.0,
        };
        let density = if self.scale == 1.0 { density } else { density - ln(self.scale) };
        guarded(true, !self.excludes(*value), density - self.log_mass)
    }
}
