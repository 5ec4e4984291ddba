//! One factor of a mean-field family: its draws, its entropy and their gradients.

use rayon::prelude::*;
use smc_core::math::{LN_SQRT_TWO_PI, exp, ln, ln_gamma, log_sum_exp};
use smc_core::{Purpose, Stream};

use super::Estimator;
use super::gamma::{self, polygamma};
use crate::Tensor;
use crate::pieces::in_pieces;

const DRAWS: Purpose = Purpose::new("mean-field draws");
/// The entries that share a random stream.
const CHUNK: usize = 2048;

/// A matrix of latent variables with this many rows and columns, and their variational family.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Latents {
    /// Each is normal, with a mean and a standard deviation.
    Normal(usize, usize),
    /// Each is gamma, with a shape and a mean. Under [`Estimator::Advi`] it is log-normal, with the
    /// mean and the standard deviation of its logarithm.
    Gamma(usize, usize),
    /// Each row is Dirichlet, with a concentration for each entry. Its second parameter is unused.
    Dirichlet(usize, usize),
}

/// What one entry's draw adds to the gradient of each of its two parameters.
#[derive(Clone, Copy, Default)]
pub(super) struct Entry {
    /// The slopes of the value that the joint density sees.
    pub slopes: [f64; 2],
    /// What multiplies the joint density itself.
    pub corrections: [f64; 2],
    pub entropy_slopes: [f64; 2],
}

/// Touching fresh memory is slow, so the threads share it.
fn blank(count: usize) -> Vec<Entry> {
    if count <= CHUNK {
        return vec![Entry::default(); count];
    }
    (0..count).into_par_iter().map(|_| Entry::default()).collect()
}

pub(super) struct Draw {
    pub values: Tensor,
    pub entries: Vec<Entry>,
    pub entropy: f64,
}

#[inline(always)]
fn normal(
    [mean, sd]: [f64; 2],
    is_log: bool,
    estimator: Estimator,
    rng: &mut Stream,
) -> (f64, Entry, f64) {
    let noise = rng.normal();
    let mut entry = Entry { entropy_slopes: [f64::from(is_log), 1.0 / sd], ..Entry::default() };
    if estimator == Estimator::Score {
        entry.corrections = [noise / sd, (noise * noise - 1.0) / sd];
    } else {
        entry.slopes = [1.0, noise];
    }
    (mean + sd * noise, entry, ln(sd) + LN_SQRT_TWO_PI + 0.5 + if is_log { mean } else { 0.0 })
}

#[inline(always)]
fn scaled_gamma(
    [shape, mean]: [f64; 2],
    [psi @ .., log_gamma]: [f64; 4],
    estimator: Estimator,
    rng: &mut Stream,
) -> (f64, Entry, f64) {
    let inverses = [1.0 / shape, 1.0 / mean];
    let unit = gamma::draw(shape, psi, estimator, rng);
    let log_scale = ln(mean * inverses[0]);
    let mut entry = Entry {
        entropy_slopes: [1.0 - inverses[0] + (1.0 - shape) * psi[1], inverses[1]],
        ..Entry::default()
    };
    if estimator == Estimator::Score {
        let excess = exp(unit.log_value) - shape;
        entry.corrections = [unit.correction - excess * inverses[0], excess * inverses[1]];
    } else {
        (entry.slopes, entry.corrections) =
            ([unit.slope - inverses[0], inverses[1]], [unit.correction, 0.0]);
    }
    (unit.log_value + log_scale, entry, shape + log_scale + log_gamma + (1.0 - shape) * psi[0])
}

/// An entry's part of a Dirichlet draw, before its row is normalised.
fn dirichlet_part(
    shape: f64,
    [psi @ .., log_gamma]: [f64; 4],
    estimator: Estimator,
    rng: &mut Stream,
) -> (f64, Entry, f64) {
    let unit = gamma::draw(shape, psi, estimator, rng);
    let entry = Entry {
        slopes: [unit.slope, 0.0],
        corrections: [unit.correction, 0.0],
        entropy_slopes: [(1.0 - shape) * psi[1], 0.0],
    };
    (unit.log_value, entry, log_gamma + (1.0 - shape) * psi[0])
}

impl Latents {
    pub(super) fn shape(self) -> (usize, usize) {
        let (Self::Normal(rows, columns)
        | Self::Gamma(rows, columns)
        | Self::Dirichlet(rows, columns)) = self;
        (rows, columns)
    }

    /// Whether the entries, or their logarithms, have normal laws.
    fn is_normal(self, estimator: Estimator) -> bool {
        matches!(self, Self::Normal(..)) || estimator == Estimator::Advi
    }

    /// The least value of each parameter; `None` if it may be any number.
    pub(super) fn floors(self, estimator: Estimator) -> [Option<f64>; 2] {
        if self.is_normal(estimator) { [None, Some(1e-12)] } else { [Some(1e-3), Some(1e-4)] }
    }

    /// `key` is the seed and the factor's index.
    pub(super) fn draw(
        self,
        parameters: &[Tensor; 2],
        estimator: Estimator,
        key: (u64, usize),
    ) -> Draw {
        let (rows, columns) = self.shape();
        let mut values = Tensor::filled(rows, columns, 0.0);
        let mut entries = blank(rows * columns);
        let entropies =
            in_pieces(CHUNK, &mut values.values, &mut entries, &|start, values, entries| {
                let rng = &mut Stream::keyed(key.0, DRAWS, key.1, start / CHUNK);
                let mut entropy = 0.0;
                let [first, second] =
                    parameters.each_ref().map(|all| &all.values[start..][..values.len()]);
                let special = if self.is_normal(estimator) {
                    Vec::new()
                } else {
                    gamma::special_functions(first)
                };
                for (index, (value, entry)) in values.iter_mut().zip(entries).enumerate() {
                    let pair = [first[index], second[index]];
                    let own = &mut 0.0;
                    (*value, *entry, *own) = match self {
                        Self::Normal(..) => normal(pair, false, estimator, rng),
                        Self::Gamma(..) if estimator == Estimator::Advi => {
                            normal(pair, true, estimator, rng)
                        }
                        Self::Gamma(..) => scaled_gamma(pair, special[index], estimator, rng),
                        Self::Dirichlet(..) => {
                            dirichlet_part(pair[0], special[index], estimator, rng)
                        }
                    };
                    entropy += *own;
                }
                entropy
            });
        let mut entropy = entropies.iter().sum();
        if let Self::Dirichlet(..) = self {
            let rows = values.values.chunks_mut(columns).zip(entries.chunks_mut(columns));
            for ((logs, entries), shapes) in rows.zip(parameters[0].values.chunks(columns)) {
                let log_total = log_sum_exp(logs);
                let total = shapes.iter().sum::<f64>();
                let psi = polygamma(total);
                let excess = total - columns as f64;
                logs.iter_mut().for_each(|log| *log -= log_total);
                entries.iter_mut().for_each(|entry| entry.entropy_slopes[0] += excess * psi[1]);
                entropy += excess * psi[0] - ln_gamma(total);
            }
        }
        Draw { values, entries, entropy }
    }

    /// Takes the gradient in the values that the joint density saw to that in the entries' own draws.
    pub(super) fn pass_back(self, values: &Tensor, gradient: &mut Tensor) {
        let Self::Dirichlet(_, columns) = self else { return };
        for (slopes, logs) in gradient.values.chunks_mut(columns).zip(values.values.chunks(columns))
        {
            let total: f64 = slopes.iter().sum();
            slopes.iter_mut().zip(logs).for_each(|(slope, &log)| *slope -= total * exp(log));
        }
    }
}
