//! Mean-field variational inference with a choice of gradient estimators.

mod black_box;
mod factor;
mod gamma;
mod rejection;

pub use factor::Latents;
pub use rejection::{RejectionSampler, rejection_gradient};
use smc_core::math::{exp, log_sigmoid, vectorised};
use smc_core::{Error, Purpose, Result, Stream, Warning, memory};

use self::factor::Draw;
use crate::ascent::Ascent;
use crate::gradient::Tape;
use crate::pieces::{PIECE, in_pieces};
use crate::{Tensor, Training, Var};

const START: Purpose = Purpose::new("mean-field start");
const TRAINING: Purpose = Purpose::new("mean-field training");

/// How the gradient of an expectation is estimated.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Estimator {
    /// Through the rejection sampler, with the shape raised by this number, B. A shape below 1 is
    /// raised by at least 1.
    Rejection(usize),
    /// Generalised reparameterisation (Ruiz, Titsias and Blei, 2016).
    Generalised,
    /// The score function.
    Score,
    /// A log-normal family in place of each gamma one (Kucukelbir, Tran, Ranganath, Gelman and Blei, 2017).
    Advi,
    /// The score function, Rao-Blackwellised by [`Joint::blankets`] and with control variates
    /// (Ranganath, Gerrish and Blei, 2014). It takes so many draws, and as many for the control variates.
    BlackBox(usize),
}

/// A joint density of data and latent variables.
pub trait Joint {
    /// The latent variables.
    fn factors(&self) -> Vec<Latents>;

    /// ln p(x, z), given a matrix for each factor; its entries are added up. Positive variables come
    /// as their logarithms, because small shapes give values that underflow. The density is still
    /// that of the variables themselves.
    fn log_density<'t>(&self, latents: &[Var<'t>]) -> Var<'t>;

    /// The log density, and for each factor a matrix with the sum of the terms that involve each
    /// entry, or for a Dirichlet factor its row. Unless it is implemented, all terms count for all.
    fn blankets<'t>(&self, latents: &[Var<'t>]) -> (Var<'t>, Vec<Var<'t>>) {
        let density = self.log_density(latents).sum();
        (density, latents.iter().map(|own| own.map(|_| (0.0, 0.0)) + density).collect())
    }
}

/// The parts of a [`MeanField`] that training leaves alone.
struct Structure<J> {
    joint: J,
    factors: Vec<Latents>,
    estimator: Estimator,
}

/// The unconstrained value whose softplus is this.
fn unconstrain(value: f64) -> f64 {
    value + (-(-value).exp_m1()).ln()
}

#[inline(always)]
fn map(tensor: &Tensor, function: impl Fn(f64) -> f64) -> Tensor {
    let mut mapped = tensor.clone();
    vectorised(
        &mut mapped.values[..],
        #[inline(always)]
        |values| {
            for value in values {
                *value = function(*value);
            }
        },
    );
    mapped
}

impl<J: Joint> Structure<J> {
    fn floors(&self) -> impl Iterator<Item = Option<f64>> {
        self.factors.iter().flat_map(|factor| factor.floors(self.estimator))
    }

    fn constrained(&self, free: &[Tensor]) -> Vec<Tensor> {
        let constrain = |(free, floor): (&Tensor, Option<f64>)| match floor {
            Some(floor) => map(
                free,
                #[inline(always)]
                |x| (-log_sigmoid(-x)).max(floor),
            ),
            None => free.clone(),
        };
        free.iter().zip(self.floors()).map(constrain).collect()
    }

    fn draw(&self, parameters: &[Tensor], estimator: Estimator, seed: u64) -> Vec<Draw> {
        let pairs = self.factors.iter().zip(parameters.as_chunks().0).enumerate();
        pairs.map(|(index, (factor, pair))| factor.draw(pair, estimator, (seed, index))).collect()
    }

    /// The log joint density and the entropy of one draw, and the ELBO's gradient in the constrained
    /// parameters. `baseline` is taken from the density where that multiplies a correction.
    fn gradient(
        &self,
        parameters: &[Tensor],
        seed: u64,
        baseline: f64,
    ) -> Result<(f64, f64, Vec<Tensor>)> {
        if let Estimator::BlackBox(samples) = self.estimator {
            return self.black_box(parameters, seed, samples.max(1));
        }
        let draws = self.draw(parameters, self.estimator, seed);
        let tape = Tape::default();
        let latents: Vec<Var> =
            draws.iter().map(|draw| tape.parameter(draw.values.clone())).collect();
        let density = self.joint.log_density(&latents).sum();
        tape.status()?;
        let value = density.value().values[0];
        let mut gradients = Vec::new();
        for ((factor, draw), mut slopes) in
            self.factors.iter().zip(&draws).zip(tape.gradients([(density, vec![1.0])], &latents))
        {
            factor.pass_back(&draw.values, &mut slopes);
            let [mut first, mut second] = [0, 1].map(|_| vec![0.0; slopes.values.len()]);
            in_pieces(PIECE, &mut first, &mut second, &|start, first, second| {
                let terms = draw.entries[start..].iter().zip(&slopes.values[start..]);
                for ((first, second), (own, slope)) in first.iter_mut().zip(second).zip(terms) {
                    [*first, *second] = [0, 1].map(|which| {
                        slope * own.slopes[which]
                            + (value - baseline) * own.corrections[which]
                            + own.entropy_slopes[which]
                    });
                }
            });
            gradients.extend([first, second].map(|values| Tensor::of(slopes.columns(), values)));
        }
        Ok((value, draws.iter().map(|draw| draw.entropy).sum(), gradients))
    }
}

/// Independent variational laws for the latent variables of a [`Joint`] density. Each factor has two
/// matrices of parameters, which [`Latents`] names.
pub struct MeanField<J> {
    family: Structure<J>,
    ascent: Ascent,
    seed: u64,
    /// The previous iteration's log joint density.
    baseline: Option<f64>,
}

impl<J: Joint> MeanField<J> {
    /// Starts near 0.5 and 0 on the unconstrained scale, where a positive parameter is the softplus.
    pub fn new(joint: J, estimator: Estimator, seed: u64) -> Result<Self> {
        let factors = joint.factors();
        let rng = &mut Stream::keyed(seed, START, 0, 0);
        if factors.iter().any(|factor| factor.shape().0 == 0 || factor.shape().1 == 0) {
            return Err(Error::input("a factor has no rows or no columns; leave it out"));
        }
        if estimator == Estimator::Advi
            && factors.iter().any(|factor| matches!(factor, Latents::Dirichlet(..)))
        {
            return Err(Error::unsupported(
                "ADVI has no family for a Dirichlet factor; use another estimator",
            ));
        }
        let entries: f64 =
            factors.iter().map(|factor| factor.shape().0 as f64 * factor.shape().1 as f64).sum();
        memory::ensure(
            300.0 * entries,
            "the variational parameters",
            "use fewer latent variables",
        )?;
        let mut parameters = Vec::new();
        for factor in &factors {
            let (rows, columns) = factor.shape();
            let centres = if factor.floors(estimator)[0].is_some() { [0.5, 0.0] } else { [0.0; 2] };
            parameters.extend(centres.map(|centre| {
                Tensor::of(
                    columns,
                    (0..rows * columns).map(|_| centre + 0.1 * rng.normal()).collect(),
                )
            }));
        }
        Ok(Self {
            family: Structure { joint, factors, estimator },
            ascent: Ascent::new(parameters),
            seed,
            baseline: None,
        })
    }

    /// Starts from these parameters, laid out as [`MeanField::parameters`] gives them.
    pub fn with_parameters(self, parameters: &[Tensor]) -> Result<Self> {
        let shape = |tensor: &Tensor| (tensor.rows(), tensor.columns());
        let free = |(tensor, floor): (&Tensor, Option<f64>)| {
            floor.map_or_else(|| tensor.clone(), |_| map(tensor, unconstrain))
        };
        let free: Vec<Tensor> = parameters.iter().zip(self.family.floors()).map(free).collect();
        if !parameters.iter().map(shape).eq(self.ascent.parameters.iter().map(shape))
            || free.iter().flat_map(Tensor::values).any(|value| !value.is_finite())
        {
            return Err(Error::input(
                "give two matrices of each factor's shape, with every shape, mean of a gamma and sd above 0",
            ));
        }
        Ok(Self { ascent: Ascent::new(free), ..self })
    }

    /// The two matrices of each factor in turn.
    pub fn parameters(&self) -> Vec<Tensor> {
        self.family.constrained(&self.ascent.parameters)
    }

    /// One draw's estimate of the ELBO and of its gradient in [`MeanField::parameters`], with no
    /// control variate.
    pub fn gradient(&self, seed: u64) -> Result<(f64, Vec<Tensor>)> {
        self.family
            .gradient(&self.parameters(), seed, 0.0)
            .map(|(density, entropy, gradients)| (density + entropy, gradients))
    }

    /// Climbs the ELBO, with the previous iteration's density as a control variate. A later call
    /// goes on from where this ends.
    pub fn train(&mut self, training: &Training) -> Result<()> {
        let Self { family, ascent, seed, baseline } = self;
        ascent.climb(training, &mut (), |free, (), iteration| {
            for (tensor, floor) in free.iter_mut().zip(family.floors()) {
                let least = floor.map_or(f64::NEG_INFINITY, unconstrain);
                tensor.values.iter_mut().for_each(|value| *value = value.max(least));
            }
            let seed = TRAINING.seed(*seed, iteration as u64);
            let (density, entropy, mut gradients) =
                family.gradient(&family.constrained(free), seed, baseline.unwrap_or(0.0))?;
            *baseline = Some(density).filter(|density| density.is_finite()).or(*baseline);
            for ((gradient, free), _) in gradients
                .iter_mut()
                .zip(&*free)
                .zip(family.floors())
                .filter(|item| item.1.is_some())
            {
                let slopes = map(
                    free,
                    #[inline(always)]
                    |x| 1.0 / (1.0 + exp(-x)),
                );
                gradient
                    .values
                    .iter_mut()
                    .zip(slopes.values)
                    .for_each(|(entry, slope)| *entry *= slope);
            }
            Ok((density + entropy, gradients))
        })
    }

    /// The noisy ELBO of each iteration so far; NaN where one was skipped.
    pub fn curve(&self) -> &[f64] {
        &self.ascent.curve
    }

    /// Whether the training diverged.
    pub fn warnings(&self) -> &[Warning] {
        &self.ascent.warnings
    }
}
