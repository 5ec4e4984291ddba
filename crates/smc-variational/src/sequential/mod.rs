//! Variational SMC: the gradient of E[ln Ẑ], the surrogate ELBO.

mod inclusive;
mod model;
mod runner;
mod taping;

use rayon::prelude::*;
use smc_core::engine::Settings;
use smc_core::outcome::Figure;
use smc_core::{Error, Law, Purpose, Result, Series, Stream, Warning};
use smc_laws::Categorical;

pub use self::model::Differentiable;
use self::runner::{Runner, Scores};
use self::taping::Layer;
use crate::ascent::{Ascent, curve_figure, spread};
use crate::gradient::Tape;
use crate::{Tensor, Training, Var};

const TRAINING: Purpose = Purpose::new("training run");
const TRIAL: Purpose = Purpose::new("trial run");

/// One run's estimate of the surrogate ELBO and of its gradient, which is the sum of two terms.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Gradient {
    /// ln Ẑ.
    pub elbo: f64,
    /// The term through the states, g_rep, for each parameter.
    pub reparameterised: Vec<Tensor>,
    /// The term through the random choices, g_score; empty unless [`Vsmc::unbiased`] or
    /// [`Vsmc::score_function`].
    pub score: Vec<Tensor>,
}

fn add(sums: &mut [Tensor], factor: f64, terms: &[Tensor]) {
    for (sum, term) in sums.iter_mut().zip(terms) {
        sum.values.iter_mut().zip(&term.values).for_each(|(sum, term)| *sum += factor * term);
    }
}

/// Variational SMC. With a threshold of 0 in its settings it is the importance-weighted
/// autoencoder (Burda, Grosse and Salakhutdinov, 2016), and with one particle it is structured
/// variational inference.
pub struct Vsmc<M> {
    runner: Runner<M>,
    batch: usize,
    ascent: Ascent,
    baselines: Vec<Vec<f64>>,
}

impl<M: Differentiable> Vsmc<M> {
    /// The model at its starting parameters.
    pub fn new(model: M, settings: Settings) -> Result<Self> {
        settings.validate()?;
        let ascent = Ascent::new(model.parameters());
        Ok(Self {
            runner: Runner { model, settings, scores: Scores::None },
            batch: 1,
            ascent,
            baselines: Vec::new(),
        })
    }

    /// Sets the number of sequences that each iteration draws; it is 1 at first.
    pub fn batch(self, sequences: usize) -> Self {
        Self { batch: sequences.max(1), ..self }
    }

    /// Adds the score term, which removes the gradient's bias and adds much noise.
    pub fn unbiased(mut self) -> Result<Self> {
        let Settings { resampler, ess_threshold, .. } = &self.runner.settings;
        if *ess_threshold > 0.0 && (*ess_threshold < 1.0 || !resampler.is_independent()) {
            return Err(Error::unsupported(
                "the unbiased gradient needs multinomial resampling at every step; set both",
            ));
        }
        self.runner.scores = Scores::Ancestors;
        self.runner.model.be_exact();
        if self.runner.model.along_paths() > 0 {
            return Err(Error::unsupported(
                "the unbiased gradient needs the proposal's own score; have `be_exact` put it back, and `along_paths` then give 0",
            ));
        }
        Ok(self)
    }

    /// As [`unbiased`](Self::unbiased), with the score of the states too (the paper's appendix A.3).
    /// It serves states that cannot be reparameterised, such as discrete ones. The model must give
    /// them as constants, and have a [`log_proposal`](Differentiable::log_proposal).
    pub fn score_function(self) -> Result<Self> {
        let mut vsmc = self.unbiased()?;
        vsmc.runner.scores = Scores::AncestorsAndStates;
        Ok(vsmc)
    }

    /// Starts from other parameters, of the same shapes.
    pub fn with_parameters(self, parameters: Vec<Tensor>) -> Result<Self> {
        let shape = |tensor: &Tensor| (tensor.rows(), tensor.columns());
        if !parameters.iter().map(shape).eq(self.parameters().iter().map(shape)) {
            return Err(Error::input("the parameters have other shapes than the model's"));
        }
        Ok(Self { ascent: Ascent::new(parameters), ..self })
    }

    /// The gradient from one run on one sequence, at the present parameters.
    pub fn gradient(&mut self, data: &Series, seed: u64) -> Result<Gradient> {
        self.baselines.resize_with(self.baselines.len().max(1), Vec::new);
        self.runner.gradient(&self.ascent.parameters, data, seed, &mut self.baselines[0])
    }

    /// Climbs the mean ELBO of independent sequences. A later call goes on from where this ends.
    pub fn train(&mut self, sequences: &[Series], training: &Training) -> Result<()> {
        if sequences.is_empty() {
            return Err(Error::input("there are no sequences to train on"));
        }
        let runner = &self.runner;
        let batch = self.batch;
        let baselines = &mut self.baselines;
        baselines.resize_with(sequences.len(), Vec::new);
        self.ascent.climb(training, baselines, |parameters, baselines, iteration| {
            let rng = &mut Stream::keyed(runner.settings.seed, TRAINING, iteration, 0);
            let chosen: Vec<(usize, u64)> =
                (0..batch).map(|_| (rng.index(sequences.len()), rng.word())).collect();
            let run = |&(index, seed): &(usize, u64)| {
                let mut own = baselines[index].clone();
                runner
                    .gradient(parameters, &sequences[index], seed, &mut own)
                    .map(|gradient| (gradient, own))
            };
            let runs: Vec<_> = if batch == 1 {
                chosen.iter().map(run).collect()
            } else {
                chosen.par_iter().map(run).collect()
            };
            let tape = Tape::default();
            let vars = tape.parameters(parameters);
            let prior = runner
                .model
                .log_prior(&vars)?
                .map(|density| (density.sum(), vec![1.0 / sequences.len() as f64]));
            let mut elbo = 0.0;
            let mut total = tape.gradients(prior, &vars);
            let share = 1.0 / batch as f64;
            for (run, (index, _)) in runs.into_iter().zip(chosen) {
                let gradient;
                (gradient, baselines[index]) = run?;
                elbo += share * gradient.elbo;
                add(&mut total, share, &gradient.reparameterised);
                add(&mut total, share, &gradient.score);
            }
            Ok((elbo, total))
        })
    }

    /// Runs at the present parameters, and lets `read` look at each run.
    fn trials<T: Send>(
        &self,
        data: &Series,
        particles: usize,
        runs: usize,
        read: impl Fn(&[Layer], &mut Stream) -> T + Sync,
    ) -> Vec<Result<T>> {
        let run = |index: usize| {
            let tape = Tape::default();
            let rng = &mut Stream::keyed(self.runner.settings.seed, TRIAL, index, 0);
            let vars: Vec<Var> =
                self.parameters().iter().map(|value| tape.constant(value.clone())).collect();
            Ok(read(&self.runner.run(&tape, &vars, data, particles, rng.word())?, rng))
        };
        (0..runs).into_par_iter().map(run).collect()
    }

    /// The surrogate ELBO with any number of particles, and its standard error, from fresh runs.
    /// It is −∞ if some run loses every particle.
    pub fn elbo(&self, data: &Series, particles: usize, runs: usize) -> Result<(f64, f64)> {
        let estimates = self.trials(data, particles, runs.max(2), |layers, _| {
            layers[layers.len() - 1].log_evidence
        });
        match estimates.into_iter().collect::<Result<Vec<_>>>() {
            Err(Error::ZeroLikelihood { .. }) => Ok((f64::NEG_INFINITY, 0.0)),
            estimates => {
                let (mean, sd, count) = spread(&estimates?);
                Ok((mean, sd / (count as f64).sqrt()))
            }
        }
    }

    /// Independent draws from the variational posterior with any number of particles. Each is a
    /// path with a row for each step.
    pub fn draws(&self, data: &Series, particles: usize, count: usize) -> Result<Vec<Tensor>> {
        let path = |layers: &[Layer], rng: &mut Stream| {
            let mut chosen = Categorical::new(&layers[layers.len() - 1].weights).sample(rng);
            let mut rows = Vec::new();
            for layer in layers.iter().rev() {
                rows.push(layer.states.rows(&[chosen]).value().values);
                chosen = layer.parents.get(chosen).copied().unwrap_or(0);
            }
            rows.reverse();
            Tensor::of(self.runner.model.dimension(), rows.concat())
        };
        self.trials(data, particles, count, path).into_iter().collect()
    }

    /// The model.
    pub fn model(&self) -> &M {
        &self.runner.model
    }

    /// The parameters as they stand, in the model's order.
    pub fn parameters(&self) -> &[Tensor] {
        &self.ascent.parameters
    }

    /// The noisy ELBO of each iteration so far; NaN where one was skipped.
    pub fn curve(&self) -> &[f64] {
        &self.ascent.curve
    }

    /// Whether the training diverged.
    pub fn warnings(&self) -> &[Warning] {
        &self.ascent.warnings
    }

    pub(crate) fn figure(&self) -> Figure {
        curve_figure(self.curve())
    }
}
