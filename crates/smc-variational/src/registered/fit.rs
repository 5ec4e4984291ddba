//! The method `vsmc`.

use serde::{Deserialize, Serialize};
use smc_core::engine::{Rows, Summary};
use smc_core::outcome::{Estimate, Outcome, Track};
use smc_core::plugin::{Command, Method, Task};
use smc_core::{Model, Result, Series, Warning, register_method};

use super::{Guided, RATE};
use crate::ascent::spread;
use crate::{Training, Vsmc};

/// The paths behind the reported states.
const PATHS: usize = 200;

/// Variational expectation–maximisation.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct VariationalEm {
    /// The step size of Adam.
    pub rate: f64,
    /// Whether the gradient has its score term.
    pub unbiased: bool,
    /// See [`Guided::plain`].
    pub plain: bool,
}

impl Default for VariationalEm {
    fn default() -> Self {
        Self { rate: RATE, unbiased: false, plain: false }
    }
}

register_method! {
    /// One best value for each parameter, learned with the proposal by variational SMC.
    ///
    /// It climbs a lower bound on the log-likelihood, plus the log prior, so it gives no sd. With
    /// ‹ess_threshold› 0 it is IWAE, and with ‹particles› 1 structured variational inference. rate
    /// is the step size. unbiased=true adds the gradient's noisy score term. plain=true leaves
    /// out the look-ahead and the quieter gradient, which the paper does not have.
    "vsmc" => VariationalEm
}

/// Adds a finished training's ELBO, curve and warnings to a report. The ELBO should come near the
/// log-likelihood of each of the `rivals`, and `remedy` says what follows if it does not.
pub(super) fn describe(
    vsmc: &Vsmc<Guided>,
    data: &Series,
    particles: usize,
    (rivals, remedy): (&[Model], &str),
    report: &mut Outcome,
) -> Result<()> {
    let (elbo, error) = vsmc.elbo(data, particles, 100)?;
    if elbo.is_finite() {
        report.facts.extend([("elbo".into(), elbo), ("elbo_se".into(), error)]);
    }
    report.settings.push((
        "training".into(),
        format!("{} iterations with {particles} particles", vsmc.curve().len()),
    ));
    report.figures.push(vsmc.figure());
    report.warnings.extend_from_slice(vsmc.warnings());
    let bootstrap = |model: &Model| {
        let settings = smc_filter::settings(1000).standard_error(false);
        smc_filter::ParticleFilter::new(model, settings).ok()?.run(data).ok()
    };
    // Even a good proposal loses a little at each step.
    let gap = rivals.iter().filter_map(bootstrap).fold(f64::NEG_INFINITY, f64::max) - elbo;
    if gap > 5.0 + 0.05 * data.len() as f64 {
        let message = format!(
            "the ELBO is {gap:.0} below the log-likelihood that a bootstrap filter finds, as when the states have several modes or the training is short; {remedy}"
        );
        report.warnings.push(Warning::new("loose-bound", message));
    }
    Ok(())
}

/// A warning if the bound was still rising fast just before the rate began to fall.
fn unfinished(curve: &[f64]) -> Option<Warning> {
    let part =
        |eighth: usize| spread(&curve[curve.len() * eighth / 8..curve.len() * (eighth + 1) / 8]);
    let before = part(2);
    let after = part(3);
    let gain = after.0 - before.0;
    let noise = before.1.hypot(after.1) / (after.2 as f64).sqrt();
    (curve.len() < 100 || gain > 1.0 + 5.0 * noise).then(|| {
        Warning::new(
            "training-unfinished",
            "the ELBO may not have reached its top; use more ‹iterations›",
        )
    })
}

impl Method for VariationalEm {
    fn commands(&self) -> &[Command] {
        &[Command::Fit]
    }

    fn accepts(&self, model: &Model) -> Result<()> {
        super::accepts(model)
    }

    fn resumes(&self, _: Command) -> bool {
        true
    }

    fn run(&self, task: &Task) -> Result<Outcome> {
        if task.data.rows().any(|(step, _)| step.has_bounds()) {
            return Err(smc_core::Error::unsupported(
                "a cell gives only a bound, which a variational fit cannot score; use ‹method› pmmh",
            ));
        }
        let guided = Guided::fitting(task)?.plain(self.plain);
        let data = task.data;
        let settings = task.options.over(smc_filter::settings(8).ess_threshold(if self.unbiased {
            1.0
        } else {
            0.5
        }));
        let affordable =
            (1.5e6 / (data.len() as f64 * guided.cost())).clamp(1000.0, 4000.0) as usize;
        let mut training = Training::new(task.options.iterations.unwrap_or(affordable), self.rate)
            .progress(task.options.progress);
        training.checkpoint = task.options.checkpoint;
        let mut outcome = Outcome::default();
        outcome.settings.push(("priors".into(), guided.priors()));
        let particles = *outcome.particles.insert(settings.particles);
        let mut vsmc = Vsmc::new(guided, settings)?;
        if self.unbiased {
            vsmc = vsmc.unbiased()?;
        }
        vsmc.train(std::slice::from_ref(data), &training)?;
        // A user's prior may rightly keep the fit from the starting values.
        let start = task.options.priors.is_empty().then(|| task.model.clone());
        let rivals: Vec<_> =
            start.into_iter().chain(vsmc.model().fitted(vsmc.parameters())).collect();
        let remedy = "the estimates may be far off, so use more ‹particles› and ‹iterations›, or ‹method› pmmh";
        describe(&vsmc, data, particles, (&rivals, remedy), &mut outcome)?;
        outcome.warnings.extend(unfinished(vsmc.curve()).filter(|_| vsmc.warnings().is_empty()));
        let point = |(name, value): (String, f64)| Estimate::point(name, value);
        outcome.parameters =
            vsmc.model().estimates(vsmc.parameters()).into_iter().map(point).collect();
        if task.options.detailed {
            let shape = task.model.shape();
            let paths = vsmc.draws(data, particles.max(32), PATHS)?;
            let mut summary = Summary::new(&shape.state_angles, true);
            outcome.states = Track::named(&shape.state_names);
            for step in 0..data.len() {
                let mut states = Rows::new(task.model.dimension());
                paths.iter().for_each(|path| states.push(path.at(step).iter().copied()));
                Track::push(&mut outcome.states, summary.of_block(&states, &[1.0; PATHS], step)?);
            }
        }
        Ok(outcome)
    }

    fn takes_proposal(&self) -> bool {
        false
    }

    fn resampler(&self) -> Option<&'static str> {
        Some(if self.unbiased { "multinomial" } else { "systematic" })
    }
}
