//! The SMC sampler on any space, with any sequence of targets and any kernels.
//!
//! ```
//! use smc_laws::Normal;
//! use smc_samplers::general::{GeneralSampler, Kernels};
//!
//! // From N(0, 1) to exp(−x²), whose integral is √π.
//! let settings = smc_samplers::settings(10_000);
//! let mut sampler = GeneralSampler::new(&Normal::new(0.0, 1.0), |x: &f64| -x * x / 2.0, settings)?;
//! let kernels = Kernels { forward: |x: &f64| Normal::new(0.5 * x, 0.5), backward: |x: &f64| Normal::new(*x, 0.7) };
//! sampler.step(|x: &f64| -x * x, &kernels)?;
//! let gap = sampler.log_evidence() - 0.5 * std::f64::consts::PI.ln();
//! assert!(gap.abs() < 4.0 * sampler.log_evidence_se().unwrap());
//! # Ok::<(), smc_core::Error>(())
//! ```

mod moves;

pub use moves::{Choice, Density, Kernels, Mcmc, Move, NearOptimal, Targets};
use smc_core::engine::{Block, Engine, FeynmanKac, Health, Settings, Snapshot};
use smc_core::math::{log_product, log_sum_exp};
use smc_core::{Error, Law, Result, Stream, Value, Warning};

/// Weighted particles of type `S` that follow one unnormalised target after another. The engine's
/// evidence is the latest target's normalising constant.
pub struct GeneralSampler<'a, S> {
    engine: Engine<Vec<S>>,
    health: Health,
    target: Box<Density<'a, S>>,
}

type Make<'a, S> = dyn Fn(Option<&S>, &mut Stream) -> (S, f64) + Sync + 'a;

/// A step that makes each particle and its log-weight from its parent.
struct Each<'a, S> {
    make: &'a Make<'a, S>,
    guess: Option<&'a Density<'a, S>>,
}

impl<S: Value> FeynmanKac for Each<'_, S> {
    type Particles = Vec<S>;

    fn advance(&self, parents: Option<&Vec<S>>, block: &mut Block<'_, Vec<S>>) -> Result<()> {
        block.particles.clear();
        for (index, log_weight) in block.log_weights.iter_mut().enumerate() {
            let parent = parents.map(|parents| &parents[index]);
            let (state, log_factor) = match parent {
                // A dead particle may be where the kernels are undefined.
                Some(parent) if *log_weight == f64::NEG_INFINITY => (parent.clone(), 0.0),
                _ => (self.make)(parent, block.rng),
            };
            *log_weight = log_product(*log_weight, log_factor);
            block.particles.push(state);
        }
        Ok(())
    }

    fn looks_ahead(&self) -> bool {
        self.guess.is_some()
    }

    fn look_ahead(&self, parents: &Vec<S>, log_look_ahead: &mut [f64]) -> Result<()> {
        if let Some(guess) = self.guess {
            log_look_ahead
                .iter_mut()
                .zip(parents)
                .for_each(|(log_look_ahead, parent)| *log_look_ahead = guess(parent));
        }
        Ok(())
    }
}

impl<'a, S: Value> GeneralSampler<'a, S> {
    /// Draws from `initial`, and weighs the draws for the first target, given as a log density.
    pub fn new(
        initial: &(impl Law<S> + Sync),
        target: impl Fn(&S) -> f64 + Sync + 'a,
        settings: Settings,
    ) -> Result<Self> {
        let mut engine = Engine::new(&vec![initial.sample(&mut Stream::new(0))], settings)?;
        let mut health = Health::default();
        let make = |_: Option<&S>, rng: &mut Stream| {
            let state = initial.sample(rng);
            let log_weight = target(&state) - initial.log_density(&state);
            (state, log_weight)
        };
        engine.step(&Each { make: &make, guess: None }, &mut health)?;
        Ok(Self { engine, health, target: Box::new(target) })
    }

    fn advance(
        &mut self,
        make: &(dyn Fn(&S, &mut Stream) -> (S, f64) + Sync),
        guess: Option<&Density<S>>,
    ) -> Result<()> {
        let first = self
            .engine
            .population()
            .select(&[0])
            .pop()
            .ok_or_else(|| Error::Failed("there are no particles".into()))?;
        let make = |parent: Option<&S>, rng: &mut Stream| make(parent.unwrap_or(&first), rng);
        self.engine.step(&Each { make: &make, guess }, &mut self.health)
    }

    /// Goes on to the next target by this move.
    pub fn step(
        &mut self,
        target: impl Fn(&S) -> f64 + Sync + 'a,
        step: &dyn Move<S>,
    ) -> Result<()> {
        let previous = std::mem::replace(&mut self.target, Box::new(|_| f64::NAN));
        let targets = Targets { previous: &*previous, next: &target };
        let guess = |state: &S| targets.log_ratio(state);
        let result = self.advance(
            &|from, rng| step.apply(&targets, from, rng),
            step.weighs_first().then_some(&guess),
        );
        self.target = Box::new(target);
        result
    }

    /// Goes on with marginal weights: the next target over the whole population's mixture of
    /// forward kernels. It needs no backward kernel, and costs N² densities.
    pub fn step_marginal<L: Law<S>>(
        &mut self,
        target: impl Fn(&S) -> f64 + Sync + 'a,
        forward: impl Fn(&S) -> L + Sync,
    ) -> Result<()> {
        let population = self.engine.population();
        let parents = population.particles();
        let log_weights = population.log_weights();
        let before = population.log_evidence();
        let make = |from: &S, rng: &mut Stream| {
            let state = forward(from).sample(rng);
            let term = |(parent, &log_weight): (&S, &f64)| {
                log_product(log_weight, forward(parent).log_density(&state))
            };
            let terms: Vec<f64> = parents.iter().zip(&log_weights).map(term).collect();
            // These weights stand alone, so the evidence so far is taken out again.
            let log_weight = target(&state) - log_sum_exp(&terms) - before;
            (state, log_weight)
        };
        self.advance(&make, None)?;
        self.target = Box::new(target);
        Ok(())
    }

    /// The particles and the rest of the run, for a checkpoint.
    pub fn snapshot(&self) -> (Vec<S>, Snapshot, Health) {
        (self.engine.population().particles(), self.engine.snapshot(), self.health.clone())
    }

    /// Takes up a run whose latest target was `target`.
    pub fn restore(
        &mut self,
        (particles, snapshot, health): (Vec<S>, Snapshot, Health),
        target: impl Fn(&S) -> f64 + Sync + 'a,
    ) -> Result<()> {
        (self.health, self.target) = (health, Box::new(target));
        self.engine.restore(&particles, &snapshot)
    }

    /// The particles and the evidence. After a marginal step, the evidence's standard error also
    /// counts the earlier steps, and so is too large.
    pub fn engine(&self) -> &Engine<Vec<S>> {
        &self.engine
    }

    /// The log of an unbiased estimate of the latest target's normalising constant.
    pub fn log_evidence(&self) -> f64 {
        self.engine.log_evidence()
    }

    /// Its Monte Carlo standard error.
    pub fn log_evidence_se(&self) -> Option<f64> {
        self.engine.log_evidence_se()
    }

    /// Reasons to doubt the run so far.
    pub fn warnings(&self) -> Vec<Warning> {
        self.health.warnings(self.engine.log_evidence_se(), || {
            "use more particles, or smaller steps".into()
        })
    }
}
