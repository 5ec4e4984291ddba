//! The one loop of resampling, moving and weighing.
//!
//! An algorithm describes each step as a [`FeynmanKac`] model and hands it to [`Engine::step`].
//! Particles live in blocks whose size does not depend on the thread count. Each block has its
//! own random stream and sums run in block order, so one seed gives one answer on any number of
//! threads. Work goes to the rayon pool of the calling thread once it is large enough to gain.
//! A [`Team`](crate::Team) shares the blocks among processes, with the same answer again.

mod exchange;
mod feynman_kac;
mod genealogy;
mod health;
mod lineages;
mod observer;
mod particles;
mod population;
mod quantiles;
mod rows;
mod settings;
mod snapshot;
mod subsample;
mod summary;
mod workers;

pub use feynman_kac::{Block, FeynmanKac};
pub use genealogy::Genealogy;
pub use health::Health;
pub use observer::Observer;
pub use particles::Particles;
pub(crate) use particles::{from_bytes, to_bytes};
pub use population::Population;
pub use rows::Rows;
pub use settings::Settings;
pub use snapshot::Snapshot;
pub use summary::{Marginal, Summary};

use crate::law::weigh_each;
use crate::resampling::{self, Share};
use crate::{Error, Purpose, Result, Stream, memory};
use lineages::Lineages;
use population::Slot;
use workers::Workers;

const MOVE: Purpose = Purpose::new("move");

/// A weighted population of particles and its estimate of the evidence, advanced step by step.
pub struct Engine<P> {
    settings: Settings,
    population: Population<P>,
    workers: Workers<Scratch<P>>,
    /// The look-ahead of each block of parents; empty unless a step has used one.
    log_look_ahead: Vec<Vec<f64>>,
    lineages: Option<Lineages>,
    failure: Option<Error>,
}

/// One worker's buffers.
struct Scratch<P> {
    parents: P,
    indices: Vec<u32>,
    log_weights: Vec<f64>,
}

impl<P: Particles> Engine<P> {
    /// An engine whose particles are of the same kind and size as those in `example`.
    pub fn new(example: &P, settings: Settings) -> Result<Self> {
        settings.validate()?;
        // Two generations of particles, a weight, its logarithm, an offspring count and a guess.
        let bytes = settings.particles as f64 / settings.team.place().1 as f64
            * (2.0 * example.bytes_each() as f64 + 28.0);
        let what = format!("{} particles", settings.particles);
        memory::ensure_particles(settings.particles, bytes, &what, "use fewer particles")?;
        if u32::try_from(settings.particles).is_err() {
            return Err(Error::input(
                "at most 4,294,967,295 particles fit in one run; use fewer particles",
            ));
        }
        if !settings.team.is_alone() {
            example.empty().unpack(&example.pack()?)?;
        }
        let population = Population::new(
            example,
            settings.particles,
            settings.block_length(),
            settings.team.clone(),
        );
        let scratch =
            || Scratch { parents: example.empty(), indices: Vec::new(), log_weights: Vec::new() };
        Ok(Self {
            workers: Workers::new(population.own.clone(), scratch),
            lineages: settings.standard_error.then(|| Lineages::new(settings.particles)),
            log_look_ahead: Vec::new(),
            failure: None,
            population,
            settings,
        })
    }

    /// Forgets the run and keeps the buffers, for another run with this seed.
    pub fn restart(&mut self, seed: u64) {
        self.settings.seed = seed;
        self.population.restart();
        self.lineages =
            self.settings.standard_error.then(|| Lineages::new(self.settings.particles));
        self.failure = None;
    }

    /// Gives the steps to come another seed.
    pub fn reseed(&mut self, seed: u64) {
        self.settings.seed = seed;
    }

    /// The particles and weights after the latest step.
    pub fn population(&self) -> &Population<P> {
        &self.population
    }

    /// The error that stopped the run, after which the population means nothing.
    pub fn status(&self) -> Result<()> {
        self.failure.clone().map_or(Ok(()), Err)
    }

    /// Lets `edit` change each block in place, such as to refresh what its particles have cached.
    /// It must keep their number, and the weights stay as they are.
    pub fn edit(&mut self, edit: impl Fn(&mut P) -> Result<()> + Sync) -> Result<()> {
        self.workers.run(&mut self.population.particles, |_, block, _| edit(block))
    }

    /// Whether the next step begins by resampling, unless it looks ahead.
    pub fn will_resample(&self) -> bool {
        let population = &self.population;
        let threshold = self.settings.ess_threshold;
        population.steps > 0
            && (threshold >= 1.0 || population.ess() < threshold * population.len() as f64)
    }

    /// How the engine was set up.
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// The log of the unbiased estimate of the evidence Z: −∞ once every weight was zero, and
    /// NaN after any other failure.
    pub fn log_evidence(&self) -> f64 {
        match self.failure {
            None => self.population.log_evidence(),
            Some(Error::ZeroLikelihood { .. }) => f64::NEG_INFINITY,
            Some(_) => f64::NAN,
        }
    }

    /// The Monte Carlo standard error of [`Engine::log_evidence`], from the run's own genealogy.
    /// `None` if it was switched off, after a failure, or with a single particle.
    pub fn log_evidence_se(&self) -> Option<f64> {
        let usable =
            self.failure.is_none() && self.population.len() > 1 && self.population.steps > 0;
        Some(self.lineages.as_ref().filter(|_| usable)?.variance(&self.population).sqrt())
    }

    /// Resamples if the weights call for it, then moves and weighs every particle and shows the
    /// result to `observer`. After an error the engine repeats it until it is restarted.
    pub fn step(
        &mut self,
        model: &dyn FeynmanKac<Particles = P>,
        observer: &mut dyn Observer<P>,
    ) -> Result<()> {
        self.status()?;
        // Inner runs, which keep no standard error, would flood the trace.
        let span = || tracing::debug_span!("step", number = self.population.steps + 1).entered();
        let _span = self.settings.standard_error.then(span);
        let result = self.try_step(model, observer);
        self.failure = result.as_ref().err().cloned();
        result
    }

    fn try_step(
        &mut self,
        model: &dyn FeynmanKac<Particles = P>,
        observer: &mut dyn Observer<P>,
    ) -> Result<()> {
        let started = self.population.steps > 0;
        let threshold = self.settings.ess_threshold;
        self.population.pinned = model.pinned_parent();
        if let Some(parent) = self.population.pinned {
            if !self.settings.resampler.is_independent() {
                return Err(Error::unsupported(
                    "this resampling scheme is biased once a path is retained; use multinomial",
                ));
            }
            if !self.settings.team.is_alone() {
                return Err(Error::unsupported("conditional SMC runs within one process"));
            }
            if self.population.len() < 2 || parent as usize >= self.population.len() {
                return Err(Error::input(
                    "conditional SMC needs at least 2 particles, and a parent among them",
                ));
            }
            self.lineages = None;
        }
        let looks_ahead =
            started && threshold > 0.0 && self.population.pinned.is_none() && model.looks_ahead();
        if looks_ahead {
            self.look_ahead(model)?;
        }
        self.population.look_ahead_ess =
            if looks_ahead { self.population.ess() } else { f64::INFINITY };
        self.population.lineages = f64::INFINITY;
        self.population.resampled = self.will_resample();
        if self.population.resampled {
            self.resample()?;
            if !self.settings.team.is_alone() {
                self.population.import_parents(looks_ahead.then_some(&mut self.log_look_ahead))?;
            }
        }
        self.advance(model, observer, looks_ahead)?;
        self.population.drop_imports();
        let population = &self.population;
        if self.settings.standard_error {
            tracing::debug!(
                ess = population.ess(),
                resampled = population.resampled,
                log_evidence = population.log_evidence()
            );
        }
        observer.observe(population)
    }

    /// Replaces the weights, but not their logarithms, by weight × guess.
    fn look_ahead(&mut self, model: &dyn FeynmanKac<Particles = P>) -> Result<()> {
        let Population { particles, slots, steps, .. } = &mut self.population;
        self.log_look_ahead.resize_with(slots.len(), Vec::new);
        self.workers.run(slots, |index, slot, scratch| {
            slot.tally.clear();
            slot.log_look_ahead.clear();
            slot.log_look_ahead.resize(slot.weights.len(), 0.0);
            model.look_ahead(&particles[index], &mut slot.log_look_ahead)?;
            scratch.log_weights.clone_from(&slot.log_weights);
            weigh_each(&slot.log_look_ahead, |&guess| guess, &mut scratch.log_weights);
            slot.sums = Slot::<P>::weigh(
                &scratch.log_weights,
                &mut slot.weights,
                &particles[index],
                *steps,
            )?;
            Ok(())
        })?;
        slots
            .iter_mut()
            .zip(&mut self.log_look_ahead)
            .for_each(|(slot, guesses)| std::mem::swap(&mut slot.log_look_ahead, guesses));
        self.population.add_up()
    }

    /// Decides how many offspring each particle has. They are copied as they are moved.
    fn resample(&mut self) -> Result<()> {
        let scheme = &*self.settings.resampler;
        let seed = self.settings.seed;
        let population = &mut self.population;
        population.log_evidence_at_resampling = population.log_evidence();
        let offspring = population.len() as u32 - u32::from(population.pinned.is_some());
        if let Some(lineages) = &mut self.lineages {
            population.lineages = lineages.close_interval(population);
        }
        let mut shares = std::mem::take(&mut population.shares);
        population.allot(scheme, offspring, (seed, population.steps), &mut shares)?;
        population.shares = shares;
        let Population { slots, shares, ends, steps, .. } = population;
        self.workers.run(ends, |index, ends, _| {
            let weights = &slots[index].weights;
            ends.resize(weights.len(), 0);
            resampling::count(scheme, weights, &shares[index], (seed, *steps, index), ends)
        })?;
        if let Some(lineages) = &mut self.lineages {
            lineages.open_interval(population);
        }
        Ok(())
    }

    /// Takes each block through copying, moving, weighing and tallying while it is in the cache.
    fn advance(
        &mut self,
        model: &dyn FeynmanKac<Particles = P>,
        observer: &dyn Observer<P>,
        looked_ahead: bool,
    ) -> Result<()> {
        let Population { steps: step, resampled, block_length, pinned, .. } = self.population;
        let last = self.population.slots.len() - 1;
        let Population { particles, slots, shares, ends, .. } = &mut self.population;
        let seed = self.settings.seed;
        let log_look_ahead = &self.log_look_ahead;
        let exchange = |slots: &mut [Slot<P>], particles: &mut [P]| {
            slots
                .iter_mut()
                .zip(particles)
                .for_each(|(slot, block)| std::mem::swap(&mut slot.next, block));
        };
        if !resampled {
            exchange(slots, particles);
        }
        self.workers.run_timed(slots, |index, slot, scratch| {
            let first = index * block_length;
            let parents = if resampled {
                slot.log_weights.fill(0.0);
                let guesses = looked_ahead.then_some(log_look_ahead.as_slice());
                let pinned = pinned.filter(|_| index == last).map(|parent| parent as usize);
                let drawn = slot.log_weights.len() - usize::from(pinned.is_some());
                scratch.gather(
                    particles,
                    shares,
                    ends,
                    guesses,
                    first,
                    &mut slot.log_weights[..drawn],
                );
                if let Some(parent) = pinned {
                    scratch.parents.extend_from(
                        &particles[parent / block_length],
                        &[(parent % block_length) as u32],
                    );
                }
                Some(&scratch.parents)
            } else {
                // Each block is drawn into the buffer that the one before left in the cache.
                std::mem::swap(&mut slot.next, &mut scratch.parents);
                (step > 0).then_some(&scratch.parents)
            };
            let rng = &mut Stream::keyed(seed, MOVE, step, index);
            model.advance(
                parents,
                &mut Block {
                    particles: &mut slot.next,
                    log_weights: &mut slot.log_weights,
                    rng,
                    first,
                },
            )?;
            rng.status(step)?;
            if slot.next.len() != slot.weights.len() {
                let message = format!(
                    "{} particles were drawn for a block of {}",
                    slot.next.len(),
                    slot.weights.len()
                );
                return Err(Error::Model { step, message });
            }
            slot.sums = Slot::<P>::weigh(&slot.log_weights, &mut slot.weights, &slot.next, step)
                .map_err(|error| model.explain(&slot.next).unwrap_or(error))?;
            slot.tally.clear();
            observer.tally(&slot.next, &slot.weights, slot.sums.sum, &mut slot.tally);
            Ok(())
        })?;
        exchange(slots, particles);
        self.population.add_up()?;
        // The rest of the log evidence lies between −ln N and 0, and would cost a logarithm.
        if !(self.population.log_evidence_at_resampling + self.population.totals.peak).is_finite() {
            let message = "the log-likelihood overflows; check this observation and the parameters";
            return Err(Error::Model { step, message: message.into() });
        }
        self.population.steps += 1;
        Ok(())
    }
}

impl<P: Particles> Scratch<P> {
    /// Copies the parents of the offspring from `first` on, one for each of `log_weights`, and
    /// takes their guesses out of those weights.
    fn gather(
        &mut self,
        particles: &[P],
        shares: &[Share],
        ends: &[Vec<u32>],
        log_look_ahead: Option<&[Vec<f64>]>,
        first: usize,
        mut log_weights: &mut [f64],
    ) {
        self.parents.clear();
        let mut next = first as u32;
        while !log_weights.is_empty() {
            let source = shares.partition_point(|share| share.first + share.count <= next);
            let skip = next - shares[source].first;
            let taken = log_weights.len().min((shares[source].count - skip) as usize);
            self.indices.resize(self.indices.len().max(taken), 0);
            let indices = &mut self.indices[..taken];
            resampling::expand(&ends[source], skip, 0, indices);
            self.parents.extend_from(&particles[source], indices);
            let (done, rest) = log_weights.split_at_mut(taken);
            if let Some(guesses) = log_look_ahead {
                done.iter_mut().zip(&*indices).for_each(|(log_weight, &parent)| {
                    *log_weight = -guesses[source][parent as usize]
                });
            }
            (log_weights, next) = (rest, next + taken as u32);
        }
    }
}
