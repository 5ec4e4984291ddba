//! Pilot runs, from which a proposal learns before the run that counts.

use smc_core::engine::{Observer, Particles, Population};
use smc_core::law::Abilities;
use smc_core::proposal::{Context, Proposal};
use smc_core::{Error, Model, Purpose, Result, Series, States, Warning, memory};
use smc_filter::ParticleFilter;
use smc_proposals::{Fits, Fitter, Gaussian, Normals};

/// Pilots have their own random numbers, which keeps the later run's evidence unbiased.
const PILOT: Purpose = Purpose::new("pilot");

/// Fails unless the transition is Gaussian given the previous state.
pub(crate) fn require_gaussian(model: &Model) -> Result<()> {
    let shape = model.shape();
    shape.transition.require(Abilities::GAUSSIAN, "transition")?;
    if !shape.numeric_states {
        return Err(Error::unsupported("the model's states are not rows of real numbers"));
    }
    shape.observation.require(Abilities::DENSITY, "observation law")
}

/// Whether this step's state has a Gaussian law; the first need not.
pub(crate) fn is_gaussian(at: &Context) -> bool {
    at.step.index > 0 || at.model.shape().initial.has(Abilities::GAUSSIAN)
}

/// Fails unless the options of a learning proposal are in range.
pub(crate) fn validate(pilot_particles: usize, rounds: usize, defensive: f64) -> Result<()> {
    let fault = if pilot_particles < 20 {
        format!("pilot_particles = {pilot_particles}; give at least 20")
    } else if !(1..=1000).contains(&rounds) {
        format!("rounds = {rounds}; give from 1 to 1000")
    } else if !(0.0..1.0).contains(&defensive) {
        format!("defensive = {defensive}; give a share of at least 0 and below 1")
    } else {
        return Ok(());
    };
    Err(Error::input(fault))
}

/// One step's particles, with their filtering weights.
pub(crate) struct Generation {
    pub states: States,
    pub log_weights: Vec<f64>,
    pub ancestors: Vec<u32>,
}

struct Generations(Vec<Generation>);

impl Observer<States> for Generations {
    fn observe(&mut self, population: &Population<States>) -> Result<()> {
        self.0.push(Generation {
            states: population.particles(),
            log_weights: population.log_weights(),
            ancestors: population.ancestors(),
        });
        Ok(())
    }
}

/// How well a pilot estimated the evidence.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Score {
    log_evidence: f64,
    error: f64,
}

impl Score {
    /// Whether this run is clearly the better. A collapsed run understates its error, but gives
    /// itself away by an estimate that is too low.
    pub fn beats(self, other: Self) -> bool {
        let lead = self.log_evidence - other.log_evidence;
        if lead.abs() > 4.0 * self.error.hypot(other.error) + 1e-6 {
            return lead > 0.0;
        }
        self.error + 1e-6 < 0.75 * other.error
    }
}

/// Runs of one size on one series.
pub(crate) struct Pilots<'a> {
    model: &'a Model,
    data: &'a Series,
    particles: usize,
    seed: u64,
}

impl<'a> Pilots<'a> {
    pub fn new(model: &'a Model, data: &'a Series, particles: usize, seed: u64) -> Result<Self> {
        let each = model.example_state()?.bytes_each() + 12;
        let fits = 64.0 * (model.dimension() as f64 + 2.0).powi(2);
        memory::ensure(
            data.len() as f64 * (2.0 * particles as f64 * each as f64 + fits),
            &format!("pilot runs of {particles} particles over {} steps", data.len()),
            "lower ‹option› pilot_particles, or use another ‹proposal›",
        )?;
        Ok(Self { model, data, particles, seed })
    }

    /// Filters with this proposal, or with the model's own laws. `None` if the run failed; a fault
    /// of the data or the model then shows in the run that counts.
    pub fn run(
        &self,
        round: usize,
        proposal: Option<Gaussian>,
    ) -> Option<(Vec<Generation>, Score)> {
        let settings =
            smc_filter::settings(self.particles).seed(PILOT.seed(self.seed, round as u64));
        let mut filter = ParticleFilter::new(self.model, settings).ok()?;
        let mut generations = Generations(Vec::new());
        if let Some(proposal) = proposal {
            filter = filter.with_proposal(Box::new(proposal));
        }
        let log_evidence = filter.run_with(self.data, &mut generations).ok()?;
        Some((
            generations.0,
            Score { log_evidence, error: filter.log_evidence_se().unwrap_or(0.0) },
        ))
    }
}

/// Fits nothing, and says why.
struct Abandoned(&'static str);

impl Fitter for Abandoned {
    fn fit(&self, _: &Context, predicted: &Normals) -> Result<Fits> {
        Ok(Fits::none(predicted))
    }

    fn applies(&self, _: &Context) -> bool {
        false
    }

    fn warnings(&self) -> Vec<Warning> {
        let message = format!(
            "{}, so the run drew from the model's own laws. The answer is still valid; raise ‹option› pilot_particles, or try another ‹proposal›",
            self.0
        );
        vec![Warning::new("proposal-fallback", message)]
    }
}

pub(crate) const FAILED: &str = "the pilot run from which the proposal learns failed";
pub(crate) const NO_BETTER: &str = "the learned proposal did no better than none in its pilot runs";

/// The bootstrap proposal, with a warning that gives this reason for it.
pub(crate) fn fallback(reason: &'static str) -> Result<Box<dyn Proposal>> {
    Ok(Box::new(Gaussian::new(Abandoned(reason), 0.0)?))
}
