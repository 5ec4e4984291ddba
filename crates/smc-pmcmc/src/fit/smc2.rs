//! SMC² (Chopin, Jacob and Papaspiliopoulos, 2013): particles for the parameters, each with a
//! particle filter of its own.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use serde::{Deserialize, Serialize};
use smc_adapt::describe_sample;
use smc_core::engine::{Block, Engine, FeynmanKac, Health, Particles};
use smc_core::math::{ln, log_product};
use smc_core::outcome::Outcome;
use smc_core::plugin::Task;
use smc_core::{Error, Model, Result, Step, Stream, Warning};

use super::chains::{Run, Update};
use super::jumps::{Jumps, Shape};
use super::report::{STATE_DRAWS, add_states};
use super::swarm::{Inner, Particle, Swarm};
use super::{Fit, or_zero};
use crate::Smc2;

/// The sizes between which exchange steps take a filter, unless its first is given.
const EXCHANGED: std::ops::RangeInclusive<usize> = 100..=100_000;

/// What a run has counted and tuned.
#[derive(Serialize, Deserialize)]
struct Tuned {
    particles: usize,
    shape: Shape,
    /// The share of the latest rejuvenation's moves that were accepted.
    acceptance: f64,
    rejuvenations: usize,
    invalid: u64,
    /// The effective sample size and the log evidence after each step.
    steps: Vec<(f64, f64)>,
}

struct Assimilation<'a, 'f> {
    fit: &'f Fit<'f>,
    step: &'a Step<'a>,
    row: &'a [f64],
    particles: usize,
    /// The proposal, and the PMMH moves of each particle before this step.
    moves: (&'a Jumps, usize),
    /// Whether each filter is first exchanged for one of the present size.
    exchanges: bool,
    /// Whether any step may do so.
    grows: bool,
    accepted: AtomicU64,
    invalid: AtomicU64,
}

impl Assimilation<'_, '_> {
    /// A fresh filter on the data before this step, and its log-likelihood.
    fn replay(
        &self,
        model: Model,
        invalid: &mut u64,
        rng: &mut Stream,
    ) -> Result<(f64, Option<Inner>)> {
        let mut filter = self.fit.likelihood.start(&model, None, self.particles, rng.word())?;
        let mut past = self.fit.task.data.rows().take(self.step.index);
        let past = past.try_for_each(|(step, row)| filter.update(&step, row));
        let log_likelihood = or_zero(past.map(|()| filter.log_likelihood()), invalid)?;
        let state = log_likelihood.is_finite().then(|| filter.carried().suspend());
        Ok((log_likelihood, state.map(|state| Inner { model, state })))
    }

    /// Gives a particle a fresh filter, and returns the log of its weight for that.
    fn exchange(
        &self,
        particle: &mut Particle,
        invalid: &mut u64,
        rng: &mut Stream,
    ) -> Result<f64> {
        let Some(Inner { model, .. }) = particle.inner.take() else { return Ok(f64::NEG_INFINITY) };
        let before = particle.log_likelihood;
        (particle.log_likelihood, particle.inner) = self.replay(model, invalid, rng)?;
        Ok(particle.log_likelihood - before)
    }

    /// One PMMH move, on the data before this step.
    fn rejuvenate(
        &self,
        particle: &mut Particle,
        invalid: &mut u64,
        rng: &mut Stream,
    ) -> Result<()> {
        let (free, log_ratio) = self.moves.0.propose(&particle.free, 0.8, rng);
        let Some(candidate) = self.fit.candidate(&free) else { return Ok(()) };
        let (log_likelihood, inner) = self.replay(candidate.model, invalid, rng)?;
        if ln(rng.uniform())
            < candidate.log_prior + log_likelihood - particle.log_prior - particle.log_likelihood
                + log_ratio
        {
            *particle = Particle { free, log_prior: candidate.log_prior, log_likelihood, inner };
            self.accepted.fetch_add(1, Relaxed);
        }
        Ok(())
    }
}

impl<'f> FeynmanKac for Assimilation<'_, 'f> {
    type Particles = Swarm<'f>;

    fn advance(&self, parents: Option<&Swarm<'f>>, block: &mut Block<'_, Swarm<'f>>) -> Result<()> {
        let mut invalid = 0;
        block.particles.clear();
        for (index, log_weight) in block.log_weights.iter_mut().enumerate() {
            let (mut particle, model) = if let Some(parents) = parents {
                let mut particle = parents.particles[index].clone();
                if self.exchanges {
                    let ratio = self.exchange(&mut particle, &mut invalid, block.rng)?;
                    *log_weight = log_product(*log_weight, ratio);
                }
                (0..self.moves.1)
                    .try_for_each(|_| self.rejuvenate(&mut particle, &mut invalid, block.rng))?;
                let model = particle.inner.as_ref().map(|inner| inner.model.clone());
                (particle, model)
            } else {
                let mut free = vec![0.0; self.fit.indices.len()];
                self.fit.problem.sample_prior(block.rng, &mut free);
                let candidate = self.fit.candidate(&free);
                *log_weight += candidate.as_ref().map_or(0.0, |candidate| candidate.log_tie);
                let (log_prior, model) = candidate.map(|own| (own.log_prior, own.model)).unzip();
                (
                    Particle {
                        free,
                        log_prior: log_prior.unwrap_or(0.0),
                        log_likelihood: 0.0,
                        inner: None,
                    },
                    model,
                )
            };
            let mut gain = f64::NEG_INFINITY;
            if let Some(model) = model {
                let mut filter =
                    self.fit.likelihood.start(&model, None, self.particles, block.rng.word())?;
                particle
                    .inner
                    .take()
                    .map(|inner| filter.carried().take_over(&inner.state))
                    .transpose()?;
                let now = or_zero(
                    filter.update(self.step, self.row).map(|()| filter.log_likelihood()),
                    &mut invalid,
                )?;
                if self.grows && now == f64::NEG_INFINITY {
                    // An exchange cannot bring back a value whose small filter died by chance.
                    return Err(Error::Failed(
                        "a filter lost every particle, and exchange steps would then bias the fit; leave out ‹option› exchange".into(),
                    ));
                }
                gain = now - std::mem::replace(&mut particle.log_likelihood, now);
                particle.inner =
                    now.is_finite().then(|| Inner { model, state: filter.carried().suspend() });
            }
            *log_weight = log_product(*log_weight, gain);
            block.particles.particles.push(particle);
        }
        self.invalid.fetch_add(invalid, Relaxed);
        Ok(())
    }
}

/// Unless they can grow, the filters get the particles that a short PMMH warm-up finds they need on
/// all the data.
fn tuned(fit: &Fit, grows: bool) -> Result<Tuned> {
    let pilot = || {
        let mut run = Run::start(fit, Update::Marginal, 4, 300)?;
        run.finish(fit, Update::Marginal, true).map(|()| run.particles)
    };
    let given = fit.task.options.particles.or(fit.likelihood.is_exact().then_some(1));
    let particles = given.or(grows.then_some(*EXCHANGED.start())).map_or_else(pilot, Ok)?;
    let shape = Shape::like_prior(&fit.problem, 1.0)?;
    Ok(Tuned { particles, shape, acceptance: 0.5, rejuvenations: 0, invalid: 0, steps: Vec::new() })
}

pub(crate) fn run_smc2(task: &Task, method: Smc2) -> Result<Outcome> {
    if method.exchange.is_some_and(|rate| !(rate > 0.0 && rate < 1.0)) {
        return Err(Error::input("give ‹option› exchange a rate between 0 and 1, such as 0.2"));
    }
    let fit = Fit::new(task)?;
    let options = &task.options;
    if options.iterations.is_some() {
        return Err(Error::input(
            "smc2 has no iterations; set its size with ‹option› parameter_particles=N",
        ));
    }
    if task.proposal.is_some_and(|plugin| {
        plugin.learns_from_data() && plugin.build(task.model, None, options.seed).is_err()
    }) {
        return Err(Error::unsupported(
            "smc2 adds the rows one at a time, and this proposal must see them all first; choose another ‹proposal›, or ‹method› pmmh",
        ));
    }
    // The engine's size depends on the tuning, so that is read first.
    let saved = options.resumed::<(Health, Tuned)>()?;
    let least_acceptance = method.exchange.filter(|_| !fit.likelihood.is_exact());
    let start = || tuned(&fit, least_acceptance.is_some());
    let saved_count = saved.as_ref().map(|(health, _)| health.particles());
    let mut tuning = saved.map_or_else(start, |(_, tuning)| Ok(tuning))?;
    let affordable = (3e8 / fit.work(tuning.particles)) as usize;
    let count = saved_count
        .or(method.parameter_particles)
        .unwrap_or(affordable.clamp(500, 8_000).next_multiple_of(100));
    let bytes = (task.model.example_state()?.bytes_each() + 8) as f64;
    let room = |particles: usize| {
        let each = 2.0 * (particles as f64 * bytes + 400.0);
        smc_core::memory::ensure(
            count as f64 * each / options.team.place().1 as f64,
            "the filters",
            "lower ‹particles› or ‹option› parameter_particles",
        )
    };
    room(tuning.particles)?;
    let settings = options.over(smc_filter::settings(count)).particles(count).block_size(32);
    let swarm = Swarm { fit: &fit, particles: Vec::new() };
    let mut engine = Engine::new(&swarm, settings.team(&options.team))?;
    let mut health = Health::default();
    if let Some(checkpoint) = options.checkpoint {
        engine.resume::<Tuned>(checkpoint, &mut health)?;
    }

    let mut exchanges = false;
    for (step, row) in task.data.rows().skip(tuning.steps.len()) {
        if exchanges {
            tuning.particles *= 2;
        }
        let population = engine.population();
        let mut moves = 0;
        if engine.will_resample() {
            tuning.shape = tuning.shape.refit(
                points(&engine).iter().map(Vec::as_slice),
                &population.weights(),
                4,
            )?;
            // Enough moves that about nine particles in ten leave their place.
            moves = (0.1f64.ln() / (1.0 - tuning.acceptance.clamp(0.01, 0.9)).ln()).ceil().min(10.0)
                as usize;
        }
        let jumps = tuning.shape.jumps()?;
        let particles = tuning.particles;
        let stage = Assimilation {
            fit: &fit,
            step: &step,
            row,
            particles,
            moves: (&jumps, moves),
            exchanges,
            grows: least_acceptance.is_some(),
            accepted: 0.into(),
            invalid: 0.into(),
        };
        engine.step(&stage, &mut health)?;
        let counts = options.team.gather([stage.accepted.into_inner(), stage.invalid.into_inner()]);
        let [accepted, invalid] =
            [0, 1].map(|which| counts.iter().map(|own| own[which]).sum::<u64>());
        if moves > 0 {
            tuning.acceptance = accepted as f64 / (moves * count) as f64;
            tuning.rejuvenations += 1;
        }
        tuning.invalid += invalid;
        tuning.steps.push((engine.population().ess(), engine.log_evidence()));
        options.progress.report("adding data", step.index + 1, task.data.len());
        let is_last = step.index + 1 == task.data.len();
        let is_stuck = moves > 0 && least_acceptance.is_some_and(|least| tuning.acceptance < least);
        exchanges = is_stuck && !is_last && 2 * particles <= *EXCHANGED.end() && {
            let fits = u64::from(room(2 * particles).is_ok());
            options.team.gather([fits]).iter().all(|own| own[0] == 1)
        };
        // A checkpoint does not record an exchange that is still to come, so it waits for that.
        if !exchanges && let Some(checkpoint) = options.due_checkpoint(is_last) {
            engine.save(checkpoint, &health, &tuning)?;
        }
    }
    report(&fit, &engine, &tuning, &health)
}

/// Each particle's parameters, without its filter.
fn points(engine: &Engine<Swarm>) -> Vec<Vec<f64>> {
    let own = engine.population().blocks().iter().flat_map(|block| &block.particles);
    engine.settings().team.join(own.map(|particle| particle.free.clone()).collect())
}

fn report(fit: &Fit, engine: &Engine<Swarm>, tuning: &Tuned, health: &Health) -> Result<Outcome> {
    let population = engine.population();
    let error = engine.log_evidence_se();
    let options = &fit.task.options;
    if population.steps() == 0 {
        return Err(Error::input("there is no data to fit"));
    }
    let warnings = health
        .warnings(error, || "raise ‹option› parameter_particles, or narrow the priors".into());
    let mut outcome =
        Outcome::of_evidence(tuning.particles, engine.log_evidence(), error, warnings);
    outcome.particles.take_if(|_| fit.likelihood.is_exact());
    if tuning.acceptance < 0.05 {
        let message = format!(
            "the last moves were accepted {:.1}% of the time, so few distinct values are left; use more ‹particles›",
            100.0 * tuning.acceptance
        );
        outcome.warnings.push(Warning::new("poor-mixing", message));
    }
    let particles = points(engine);
    let columns = fit.problem.columns(particles.iter().map(Vec::as_slice));
    describe_sample(&mut outcome, &columns, &population.log_weights(), options)?;
    let draws = particles.iter().map(Vec::as_slice).zip(population.weights());
    outcome.warnings.extend(fit.problem.beyond_reach(draws));
    // Copies of one value count as one draw.
    let mut weighted: Vec<_> =
        particles.iter().map(|free| free[0]).zip(population.weights()).collect();
    weighted.sort_by(|a, b| a.0.total_cmp(&b.0));
    let squares = weighted
        .chunk_by(|a, b| a.0 == b.0)
        .map(|copies| copies.iter().map(|copy| copy.1).sum::<f64>().powi(2));
    let ess = squares.sum::<f64>().recip();
    if ess < 100.0 {
        let message = format!(
            "the draws are worth {ess:.0} independent ones, under 100; raise ‹option› parameter_particles"
        );
        outcome.warnings.push(Warning::new("low-ess", message));
    }
    for estimate in &mut outcome.parameters {
        estimate
            .diagnostics
            .extend([("mean_se".into(), estimate.marginal.sd / ess.sqrt()), ("ess".into(), ess)]);
    }
    outcome.facts.extend([
        ("parameter_particles".into(), particles.len() as f64),
        ("rejuvenations".into(), tuning.rejuvenations as f64),
    ]);
    outcome
        .facts
        .extend((tuning.rejuvenations > 0).then(|| ("acceptance_rate".into(), tuning.acceptance)));
    let gains = tuning
        .steps
        .iter()
        .scan(0.0, |before, step| Some(step.1 - std::mem::replace(before, step.1)));
    outcome.diagnostics = vec![
        ("parameter_ess".into(), tuning.steps.iter().map(|step| step.0).collect()),
        ("log_likelihood".into(), gains.collect()),
    ];
    let mut chosen = [0; STATE_DRAWS];
    smc_resample::resample(
        &smc_resample::Systematic {},
        &population.weights(),
        options.seed,
        &mut chosen,
    )?;
    add_states(
        fit,
        &mut outcome,
        &chosen.map(|index| &particles[index as usize][..]),
        (tuning.invalid, 4.0 * particles.len() as f64 * fit.work(tuning.particles)),
    );
    Ok(outcome)
}
