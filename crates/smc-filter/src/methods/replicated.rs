//! Independent runs of a filter side by side, whose spread measures their error.

use rayon::prelude::*;
use serde::Serialize;
use serde::de::DeserializeOwned;
use smc_core::engine::{Marginal, Particles};
use smc_core::math::{log_mean_exp, sum};
use smc_core::outcome::{Outcome, Table};
use smc_core::plugin::{Checkpoint, Online, Task};
use smc_core::{Error, Model, Purpose, Result, States, Step, Warning};

use super::draws::band_from;
use super::held;
use super::recursion::Recursion;

const REPLICATE: Purpose = Purpose::new("replicate of a filter");

pub(super) struct Replicated<R> {
    pub runs: Vec<R>,
    model: Model,
    seed: u64,
    angles: Vec<bool>,
    marginals: Vec<Marginal>,
}

/// The standard error of the mean of a few values. Their own spread is uncertain, so it is widened by
/// Student's law until two errors cover as much as they would if it were known (Fisher's expansion).
pub(super) fn standard_error(values: &[f64]) -> f64 {
    let freedom = values.len() as f64 - 1.0;
    let widening = 1.0
        + 1.25 / freedom
        + 1.54 / freedom.powi(2)
        + 1.43 / freedom.powi(3)
        + 0.9 / freedom.powi(4);
    widening * Marginal::weighted(values, &vec![1.0; values.len()], false).sd / freedom.sqrt()
}

impl<R: Online> Replicated<R> {
    /// `start` makes a run from the task with a seed of its own. `option` is the name of the count, and
    /// `angles` says which of the runs' marginals are angles.
    pub fn new(
        task: &Task,
        (option, count): (&str, usize),
        angles: &[bool],
        start: impl Fn(&Task) -> Result<R>,
    ) -> Result<Self> {
        if !(2..=10_000).contains(&count) {
            return Err(Error::input(format!("give ‹option› {option} a number from 2 to 10000")));
        }
        let each = 2 * task.model.example_state()?.bytes_each()
            + 64 * (1 + task.model.shape().reported_names().len());
        let particles = task.options.particles.unwrap_or(0);
        let bytes = count as f64 * particles as f64 * each as f64;
        smc_core::memory::ensure_particles(
            particles,
            bytes,
            &format!("{count} runs"),
            "use fewer particles",
        )?;
        let run = |index: usize| {
            let mut own = task.clone();
            own.options.seed = REPLICATE.seed(task.options.seed, index as u64);
            start(&own)
        };
        Ok(Self {
            runs: (0..count).map(run).collect::<Result<_>>()?,
            model: task.model.clone(),
            seed: task.options.seed,
            angles: angles.into(),
            marginals: Vec::new(),
        })
    }

    fn log_evidences(&self) -> Vec<f64> {
        self.runs.iter().map(Online::log_evidence).collect()
    }
}

impl<R: Online> Online for Replicated<R> {
    fn update(&mut self, step: &Step, row: &[f64]) -> Result<()> {
        let results: Vec<_> = self.runs.par_iter_mut().map(|run| run.update(step, row)).collect();
        results.into_iter().collect::<Result<()>>()?;
        let weights = vec![1.0; self.runs.len()];
        let pooled = |index: usize| {
            let laws: Vec<_> = self.runs.iter().map(|run| run.marginals()[index]).collect();
            Marginal::pooled(&laws, &weights, self.angles.get(index) == Some(&true))
        };
        self.marginals = (0..self.runs[0].marginals().len()).map(pooled).collect();
        Ok(())
    }

    fn marginals(&self) -> &[Marginal] {
        &self.marginals
    }

    fn log_evidence(&self) -> f64 {
        log_mean_exp(&self.log_evidences())
    }

    fn ess(&self) -> Option<f64> {
        Some(self.runs.iter().map(Online::ess).sum::<Option<f64>>()? / self.runs.len() as f64)
    }

    fn outcome(&self) -> Outcome {
        let logs = self.log_evidences();
        let spread = Marginal::weighted(&logs, &vec![1.0; logs.len()], false).sd;
        let outcomes: Vec<_> = self.runs.iter().map(Online::outcome).collect();
        let Outcome { particles, mut warnings, .. } = Outcome::pool(&outcomes, self.model.shape());
        if spread > 1.0 && warnings.is_empty() {
            let message = format!(
                "the runs' log-likelihoods have a standard deviation of {spread:.1}, and at that size the estimate tends to be too low; check that the parameters suit the data, then use more particles"
            );
            warnings.push(Warning::new("noisy-evidence", message));
        }
        Outcome::of_evidence(
            particles.unwrap_or(0),
            self.log_evidence(),
            Some(standard_error(&logs)),
            warnings,
        )
    }
}

impl<R: Recursion> Recursion for Replicated<R> {
    fn can_save(&self) -> Result<()> {
        self.runs[0].can_save()
    }

    fn save(&self, checkpoint: &dyn Checkpoint, so_far: &impl Serialize) -> Result<()> {
        let runs = self.runs.iter().map(|run| held::pack(run, &())).collect::<Result<Vec<_>>>()?;
        checkpoint.keep(&(runs, so_far))
    }

    fn resume<T: DeserializeOwned>(&mut self, checkpoint: &dyn Checkpoint) -> Result<Option<T>> {
        let Some((saved, so_far)) = checkpoint.resume::<(Vec<Vec<u8>>, T)>()? else {
            return Ok(None);
        };
        self.runs
            .iter_mut()
            .zip(saved)
            .try_for_each(|(run, bytes)| held::unpack::<()>(run, &bytes))?;
        Ok(Some(so_far))
    }

    fn expected(&self, step: &Step, precise: bool) -> Result<Vec<Marginal>> {
        let particles = self.runs.len() * self.ess().unwrap_or(0.0) as usize;
        band_from(&self.model, step, (particles, precise), self.seed, |count, seed| {
            self.subsample(count, seed)
        })
    }

    fn subsample(&self, count: usize, seed: u64) -> Result<(States, Vec<f64>)> {
        let mut all = self.model.no_states();
        let mut shares = Vec::new();
        for (run, index) in self.runs.iter().zip(0..) {
            let (states, weights) =
                run.subsample(count.div_ceil(self.runs.len()), REPLICATE.seed(seed, index))?;
            all.extend_from(&states, &(0..weights.len() as u32).collect::<Vec<_>>());
            let total = sum(&weights);
            shares.extend(weights.iter().map(|weight| weight / total));
        }
        Ok((all, shares))
    }

    fn add_quantiles(&mut self) {
        self.runs.iter_mut().for_each(Recursion::add_quantiles);
    }

    fn samples(&self) -> Result<Vec<Table>> {
        self.runs[0].samples()
    }
}
