//! Counts as sums of a few parts, which are themselves sums of a few parts.

use std::sync::Arc;

use smc_core::math::{exp, ln, ln_gamma};
use smc_core::plugin::{Matrix, Target, TargetData, Wanted};
use smc_core::{Error, Parameter, Result, register_target};

use crate::{Joint, Latents, Tensor, Var};

/// The shape of every prior, and the rates of the weights and of the top layer.
const SHAPE: f64 = 0.1;
const WEIGHT_RATE: f64 = 0.3;
const TOP_RATE: f64 = 0.1;
/// Keeps a sum of parts that all underflow from being zero.
const TINY: f64 = 1e-100;

/// The sparse gamma deep exponential family (Ranganath, Tang, Charlin and Blei, 2015). Its factors
/// are the activations and then the weights of each layer, from the one next to the data upwards.
#[derive(Debug, Clone)]
pub struct SparseGamma {
    counts: Tensor,
    layers: Vec<usize>,
    log_factorials: f64,
}

impl SparseGamma {
    /// For `counts` with a row for each case, in which NaN is missing, and so many components in
    /// each layer.
    pub fn new(counts: Tensor, layers: &[usize]) -> Result<Self> {
        if layers.is_empty() || layers.contains(&0) {
            return Err(Error::input(
                "give at least one layer, and at least one component in each",
            ));
        }
        Ok(Self {
            log_factorials: super::log_factorials(counts.values())?,
            counts,
            layers: layers.into(),
        })
    }
}

/// The log densities of gamma variables, from their logarithms.
fn log_gamma_prior(logs: Var, rate: f64) -> Var {
    let constant = SHAPE * ln(rate) - ln_gamma(SHAPE);
    logs.map(
        #[inline(always)]
        |log| (constant + (SHAPE - 1.0) * log - rate * exp(log), SHAPE - 1.0 - rate * exp(log)),
    )
}

/// The terms of the log density, each for an entry.
struct Terms<'t> {
    /// Of the counts, without their constant, and then of each layer's activations.
    cases: Vec<Var<'t>>,
    weights: Vec<Var<'t>>,
}

impl SparseGamma {
    fn terms<'t>(&self, latents: &[Var<'t>]) -> Terms<'t> {
        let layers = latents.as_chunks::<2>().0;
        let means = |[activations, weights]: [Var<'t>; 2]| activations.exp().dot(weights.exp());
        let counts = means(layers[0]).map_with(
            self.counts.values(),
            #[inline(always)]
            |mean, count| {
                let mean = mean + TINY;
                if count.is_nan() {
                    (0.0, 0.0)
                } else {
                    (count * ln(mean) - mean, count / mean - 1.0)
                }
            },
        );
        let mut cases = vec![counts];
        for pair in layers.windows(2) {
            // Divided by its mean, an activation has the rate SHAPE.
            let log_means = (means(pair[1]) + TINY).ln();
            cases.push(log_gamma_prior(pair[0][0] - log_means, SHAPE) - log_means);
        }
        cases.push(log_gamma_prior(layers[layers.len() - 1][0], TOP_RATE));
        let weights = layers.iter().map(|layer| log_gamma_prior(layer[1], WEIGHT_RATE)).collect();
        Terms { cases, weights }
    }

    fn total<'t>(&self, Terms { cases, weights }: &Terms<'t>) -> Var<'t> {
        let counts = cases[0].sum() - self.log_factorials;
        cases[1..].iter().chain(weights).fold(counts, |total, terms| total + terms.sum())
    }
}

impl Joint for SparseGamma {
    fn factors(&self) -> Vec<Latents> {
        let below = std::iter::once(self.counts.columns()).chain(self.layers.iter().copied());
        let pair = |(&size, below)| {
            [Latents::Gamma(self.counts.rows(), size), Latents::Gamma(size, below)]
        };
        self.layers.iter().zip(below).flat_map(pair).collect()
    }

    fn log_density<'t>(&self, latents: &[Var<'t>]) -> Var<'t> {
        self.total(&self.terms(latents))
    }

    fn blankets<'t>(&self, latents: &[Var<'t>]) -> (Var<'t>, Vec<Var<'t>>) {
        let terms = self.terms(latents);
        let ones = latents[0].constant(Tensor::filled(1, self.counts.rows(), 1.0));
        let layers = terms.cases.windows(2).zip(&terms.weights);
        let pairs =
            layers.map(|(cases, &own)| [cases[1] + cases[0].row_sums(), own + ones.dot(cases[0])]);
        (self.total(&terms), pairs.flatten().collect())
    }
}

struct Given {
    components: Matrix,
}

fn assemble(Given { components }: Given, data: &dyn TargetData) -> Result<Target> {
    let sizes = components.vector(components.rows().unwrap_or(1))?;
    let layers: Vec<usize> = sizes.iter().map(|&size| size as usize).collect();
    let table = data.columns(Wanted::Any)?;
    let row = |row: usize| table.values.iter().map(move |column| column[row]);
    let counts: Vec<f64> = (0..table.lines.len()).flat_map(row).collect();
    let model = SparseGamma::new(Tensor::new(table.values.len(), counts)?, &layers)?;
    Ok(Target::default().with(Arc::new(model)).with_warnings(table.warning))
}

register_target! {
    /// A table of counts as sums of a few parts: the sparse gamma deep exponential family.
    ///
    /// A count is Poisson, with its row's activations times its column's weights as the mean. Each
    /// further layer explains the activations of the one before in the same way.
    "sparse-gamma" => Given {
        /// The number of parts; or a list with that of each layer, from the one next to the data.
        components: Parameter::whole(1, 10_000, 3),
    } then assemble
}
