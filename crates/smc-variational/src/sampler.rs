//! Mean-field inference as a method for static targets.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use smc_core::outcome::{Cells, Outcome, Table};
use smc_core::plugin::{Options, Sampler, Target};
use smc_core::{Error, Result, register_sampler};

use crate::ascent::{curve_figure, spread};
use crate::{Estimator, MeanField, Rule, SparseGamma, Tensor, Training};

const ITERATIONS: usize = 2000;

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct MeanFieldFit {
    rate: f64,
}

impl Default for MeanFieldFit {
    fn default() -> Self {
        Self { rate: 0.75 }
    }
}

register_sampler! {
    /// Independent gamma laws that approximate the posterior, by gradient ascent on the ELBO.
    ///
    /// It gives a lower bound on the log evidence, and approximate means. rate: the step size.
    "mean-field" => MeanFieldFit
}

fn model(target: &Target) -> Result<Arc<SparseGamma>> {
    target.get().ok_or_else(|| Error::unsupported("the target has no mean-field family"))
}

/// A matrix of means as a table, with numbered columns.
fn table(name: String, means: &Tensor) -> Table {
    (0..means.columns()).fold(Table::new(name), |table, column| {
        let values = means.values()[column..].iter().step_by(means.columns()).copied();
        table.with(format!("mean[{}]", column + 1), Cells::Numbers(values.collect()))
    })
}

impl Sampler for MeanFieldFit {
    fn accepts(&self, target: &Target) -> Result<()> {
        model(target).map(drop)
    }

    fn run(&self, target: &Target, options: &Options) -> Result<Outcome> {
        let unused = [
            (options.particles.is_some(), "a number of particles"),
            (options.target_se.is_some(), "a standard error to reach"),
            (!options.priors.is_empty(), "another prior"),
        ];
        if let Some((_, what)) = unused.iter().find(|(is_given, _)| *is_given) {
            return Err(Error::input(format!(
                "`mean-field` has no use for {what}; leave that out"
            )));
        }
        let joint = SparseGamma::clone(&*model(target)?);
        let mut fit = MeanField::new(joint, Estimator::Rejection(4), options.seed)?;
        let training = Training::new(options.iterations.unwrap_or(ITERATIONS), self.rate);
        fit.train(&training.rule(Rule::Decaying).progress(options.progress))?;

        let curve = fit.curve();
        let mut outcome = Outcome::default();
        outcome.facts.push(("elbo".into(), spread(&curve[curve.len() * 9 / 10..]).0));
        outcome.facts.push(("iterations".into(), curve.len() as f64));
        outcome.warnings.extend_from_slice(fit.warnings());
        if options.detailed {
            outcome.figures.push(curve_figure(curve));
            for (layer, [_, activations, _, weights]) in (1..).zip(fit.parameters().as_chunks().0) {
                outcome.tables.push(table(format!("activations_{layer}"), activations));
                outcome.tables.push(table(format!("weights_{layer}"), weights));
            }
        }
        Ok(outcome)
    }

    fn resampler(&self) -> Option<&'static str> {
        None
    }
}
