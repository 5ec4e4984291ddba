//! The workloads that the benchmarks time. Each matches one of the peers' in `peers/`.

use smc_core::engine::{Block, Engine, FeynmanKac};
use smc_core::law::{sample_each, weigh_each};
use smc_core::plugin::{
    Command, Family, Method, ModelEntry, Options, Sampler, Setting, Target, Task,
};
use smc_core::{Error, Law, Model, Result, Series, StateSpaceModel, Step, Stream};
use smc_filter::{ParticleFilter, settings};
use smc_laws::posterior::{Posterior, Problem};
use smc_models::{Link, Regression, StochasticVolatility};

/// The parameters that every peer uses.
pub const VOLATILITY: StochasticVolatility =
    StochasticVolatility { mu: -1.02, rho: 0.9702, sigma: 0.178 };

/// The volatility model, found by name as the command finds it.
pub fn registered_volatility() -> Result<Model> {
    let StochasticVolatility { mu, rho, sigma } = VOLATILITY;
    ModelEntry::find("model", "stochastic-volatility")?
        .build(&[mu, rho, sigma].map(Setting::Number), &Default::default())
}

/// The bootstrap filter's log-likelihood, with no summaries and no error estimate.
pub fn bare_filter(model: &Model, data: &Series, particles: usize, seed: u64) -> Result<f64> {
    ParticleFilter::new(model, settings(particles).seed(seed).standard_error(false))?.run(data)
}

/// The filter with its error estimate, fed one observation at a time so that no series is held.
pub fn stream_filter(
    model: &Model,
    mut observations: impl Iterator<Item = f64>,
    particles: usize,
    seed: u64,
) -> Result<f64> {
    let mut filter =
        ParticleFilter::new(model, settings(particles).seed(seed).standard_error(true))?;
    observations.try_for_each(|observation| filter.step(&observation))?;
    Ok(filter.log_evidence())
}

/// The bare filter compiled for one model, with no erased type between it and the engine.
pub fn static_filter(
    model: &StochasticVolatility,
    data: &Series,
    particles: usize,
    seed: u64,
) -> Result<f64> {
    struct Static<'a>(&'a StochasticVolatility, Step<'a>, f64);

    impl FeynmanKac for Static<'_> {
        type Particles = Vec<f64>;

        fn advance(
            &self,
            parents: Option<&Vec<f64>>,
            block: &mut Block<'_, Vec<f64>>,
        ) -> Result<()> {
            let Self(model, step, observation) = self;
            match parents {
                Some(parents) => sample_each(
                    parents,
                    #[inline(always)]
                    |x| model.transition(step, x),
                    block.rng,
                    block.particles,
                ),
                None => {
                    sample_each(block.log_weights, |_| model.initial(), block.rng, block.particles)
                }
            }
            weigh_each(
                &*block.particles,
                #[inline(always)]
                |x| model.observation(step, x).log_density(observation),
                block.log_weights,
            );
            Ok(())
        }
    }

    let mut engine =
        Engine::new(&Vec::new(), settings(particles).seed(seed).standard_error(false))?;
    data.rows().try_for_each(|(step, row)| engine.step(&Static(model, step, row[0]), &mut ()))?;
    Ok(engine.log_evidence())
}

/// Log-normal weights, whose effective sample size is about N / e.
pub fn resampling_weights(count: usize, seed: u64) -> Vec<f64> {
    let mut rng = Stream::new(seed);
    (0..count).map(|_| rng.normal().exp()).collect()
}

/// The log evidence after these rounds of Rao-Blackwellised mixture PMC, with three components.
pub fn mixture_pmc(particles: usize, rounds: usize, seed: u64) -> smc_core::Result<f64> {
    let problem = Problem::new(smc_models::Bimodal { dimension: 10, shift: 2.0 })?;
    let mut options = Options::new(seed);
    (options.particles, options.iterations) = (Some(particles), Some(rounds));
    let method = smc_adapt::MixturePmc::new(smc_adapt::Update::RaoBlackwellised);
    Ok(method.adapt(&problem, None, &options)?.draws.weighted()?.log_evidence().0)
}

/// The probit regression on all 532 Pima records, with N(0, 10²) priors.
pub fn pima_probit() -> Result<Target> {
    let (predictors, outcomes) = smc_testkit::pima(532);
    Regression::new(Link::Probit, &predictors, &outcomes, "normal(0, 10)".parse()?)
        .map(Posterior::into_target)
}

/// A sampler's log evidence and its standard error.
pub fn evidence(
    method: &dyn Sampler,
    target: &Target,
    particles: usize,
    seed: u64,
) -> Result<(f64, f64)> {
    let mut options = Options::new(seed);
    options.particles = Some(particles);
    let outcome = method.run(target, &options)?;
    let both = outcome.log_evidence.zip(outcome.log_evidence_se);
    both.ok_or_else(|| Error::Failed("the sampler gave no evidence with an error".into()))
}

/// A whole fit of the volatility model by one PMMH chain, a tenth of whose iterations are warm-up.
pub fn pmmh(data: &Series, particles: usize, iterations: usize, seed: u64) -> Result<()> {
    let family = Family::new(ModelEntry::find("model", "stochastic-volatility")?, [], data)?;
    let model = family.with([])?;
    let mut options = Options::new(seed);
    (options.particles, options.iterations) = (Some(particles), Some(iterations - iterations / 10));
    let priors = [("mu", "normal(0, 2)"), ("rho", "uniform(-1, 1)"), ("sigma", "gamma(2, 2)")];
    options.priors = priors.map(|(name, prior)| (name.into(), prior.into())).into();
    let mut task = Task::new(Command::Fit, &model, data, options);
    let mut method = smc_pmcmc::Pmmh::default();
    (task.family, method.chains, method.warm_up) = (Some(&family), 1, Some(iterations / 10));
    method.run(&task).map(drop)
}
