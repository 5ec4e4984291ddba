//! The methods `particle` and `auxiliary`.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use smc_core::engine::{Marginal, Observer, Particles, Summary};
use smc_core::law::Abilities;
use smc_core::outcome::{Outcome, Table};
use smc_core::plugin::likelihood::{Likelihood, Pass};
use smc_core::plugin::{Checkpoint, Command, Method, Online, Task};
use smc_core::proposal::ProposalPlugin;
use smc_core::{Error, Model, Result, Series, States, Step, register_method};

use super::draws::{band_draws, band_from, choose};
use super::driver::{Recursion, online, tabulate};
use crate::ParticleFilter;

/// The number of particles unless the user chooses.
const PARTICLES: usize = 10_000;

/// The particle filter.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Particle {}

register_method! {
    /// The particle filter, with any proposal.
    "particle" => Particle
}

/// The auxiliary particle filter (Pitt and Shephard, 1999).
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Auxiliary {}

register_method! {
    /// The particle filter that looks at the next observation before it resamples.
    ///
    /// With ‹proposal› optimal ‹ess_threshold› 1 it is the fully adapted filter.
    "auxiliary" => Auxiliary
}

/// A filter with its summaries, and whatever else records it.
pub(super) struct Running<O> {
    filter: ParticleFilter,
    summary: Summary,
    pub observer: O,
}

/// The task's filter, with so many particles unless the user chose. `data` is `None` if it is live.
pub(super) fn filter(
    task: &Task,
    data: Option<&Series>,
    particles: usize,
) -> Result<ParticleFilter> {
    let settings = task.options.over(crate::settings(particles)).team(&task.options.team);
    if task.options.detailed && task.command != Command::Smooth && settings.team.is_alone() {
        // The engine's two generations, and three copies on the way to the tables of the last.
        let count = settings.particles;
        let bytes = count as f64 * (5.0 * task.model.example_state()?.bytes_each() as f64 + 48.0);
        let what = format!("{count} particles and their tables");
        smc_core::memory::ensure_particles(count, bytes, &what, "use fewer particles")?;
    }
    let filter = ParticleFilter::new(task.model, settings)?;
    Ok(match task.proposal {
        Some(proposal) => {
            filter.with_proposal(proposal.build(task.model, data, task.options.seed)?)
        }
        None => filter,
    })
}

/// The rows that a filter will be handed one at a time, if they are known.
fn foreseen<'a>(task: &Task<'a>) -> Option<&'a Series> {
    Some(task.data).filter(|data| !data.is_empty())
}

impl<O> Running<O> {
    pub fn new(filter: ParticleFilter, observer: O) -> Self {
        Self {
            summary: Summary::new(&filter.model().shape().state_angles, false),
            filter,
            observer,
        }
    }

    pub fn filter(&self) -> &ParticleFilter {
        &self.filter
    }
}

impl<O: Observer<States> + Send> Online for Running<O> {
    fn update(&mut self, step: &Step, row: &[f64]) -> Result<()> {
        let result =
            self.filter.update_with(step, row, &mut (&mut self.summary, &mut self.observer));
        let Err(error @ Error::ZeroLikelihood { .. }) = result else { return result };
        let population = self.filter.population();
        let indices: Vec<u32> = (0..population.len().min(1 << 20) as u32).collect();
        Err(self.filter.model().explain(step, &population.select(&indices), row).unwrap_or(error))
    }

    fn marginals(&self) -> &[Marginal] {
        self.summary.marginals()
    }

    fn log_evidence(&self) -> f64 {
        self.filter.log_evidence()
    }

    fn ess(&self) -> Option<f64> {
        Some(self.filter.population().ess())
    }

    fn outcome(&self) -> Outcome {
        outcome(&self.filter)
    }
}

pub(super) fn outcome(filter: &ParticleFilter) -> Outcome {
    Outcome::of_evidence(
        filter.population().len(),
        filter.log_evidence(),
        filter.log_evidence_se(),
        filter.warnings(),
    )
}

/// Fails if a checkpoint could not hold the filter.
pub(super) fn can_save(filter: &ParticleFilter) -> Result<()> {
    if !filter.model().shape().numeric_states {
        return Err(Error::unsupported(
            "this model's states are not rows of numbers, so they cannot be saved; leave out ‹checkpoint›",
        ));
    }
    filter.proposal().counts().map(drop).ok_or_else(|| { Error::unsupported(
"this proposal cannot resume, since what it learns on the way is not saved; choose another ‹proposal›, or leave out ‹checkpoint›", ) })
}

impl<O: Observer<States> + Send> Recursion for Running<O> {
    fn can_save(&self) -> Result<()> {
        can_save(&self.filter)
    }

    fn save(&self, checkpoint: &dyn Checkpoint, so_far: &impl Serialize) -> Result<()> {
        self.filter.save(checkpoint, &(self.filter.proposal().counts().unwrap_or_default(), so_far))
    }

    fn resume<T: DeserializeOwned>(&mut self, checkpoint: &dyn Checkpoint) -> Result<Option<T>> {
        let Some((counts, so_far)) = self.filter.resume::<(Vec<usize>, T)>(checkpoint)? else {
            return Ok(None);
        };
        if self.filter.settings().team.is_first() {
            self.filter.proposal_mut().set_counts(&counts);
        }
        Ok(Some(so_far))
    }

    fn expected(&self, step: &Step, precise: bool) -> Result<Vec<Marginal>> {
        let size = (self.filter.population().len(), precise);
        band_from(self.filter.model(), step, size, self.filter.settings().seed, |count, seed| {
            self.subsample(count, seed)
        })
    }

    fn subsample(&self, count: usize, seed: u64) -> Result<(States, Vec<f64>)> {
        Ok(self.filter.population().subsample(count, seed))
    }

    fn add_quantiles(&mut self) {
        self.summary = Summary::new(&self.filter.model().shape().state_angles, true);
    }

    fn samples(&self) -> Result<Vec<Table>> {
        let population = self.filter.population();
        let names = &self.filter.model().shape().state_names;
        if !self.filter.settings().team.is_alone() {
            // No rank can be asked to hold every particle, so a sample stands in.
            let drawn = band_draws(population, true, self.filter.settings().seed)?;
            let column = |table: Table, (index, name)| {
                table.with_numbers(name, drawn.column(index, &mut Vec::new()).iter().copied())
            };
            return Ok(vec![
                names.iter().enumerate().fold(Table::new("particles_equal_weight"), column),
            ]);
        }
        let columns =
            names.iter().zip(0..).map(|(name, index)| (name.clone(), population.column(index)));
        let chosen = choose(&population.weights(), population.len(), self.filter.settings().seed)?;
        let columns: Vec<_> = columns.collect();
        Ok(Table::weighted_sample("particles", &columns, population.log_weights(), &chosen).into())
    }
}

/// The likelihood by a task's particle filter.
struct Estimator<'a>(&'a Task<'a>);

impl Likelihood for Estimator<'_> {
    fn start(
        &self,
        model: &Model,
        data: Option<&Series>,
        particles: usize,
        seed: u64,
    ) -> Result<Box<dyn Pass>> {
        let filter = ParticleFilter::new(
            model,
            self.0.options.inner(crate::settings(particles), particles, seed),
        )?;
        Ok(Box::new(match self.0.proposal {
            Some(proposal) => filter.with_proposal(proposal.build(model, data, seed)?),
            None => filter,
        }))
    }

    fn cost(&self, model: &Model, particles: usize) -> f64 {
        let is_guided = self.0.proposal.is_some_and(|plugin| !plugin.is_model_itself());
        let factor = match (is_guided, model.dimension()) {
            (false, _) => 1,
            (true, 1) => 6,
            _ => 20,
        };
        cost(model, particles.saturating_mul(factor))
    }
}

/// That of a row in the bootstrap filter; see [`Likelihood::cost`].
pub(crate) fn cost(model: &Model, particles: usize) -> f64 {
    let is_simulator = !model.shape().transition.has(Abilities::DENSITY);
    let each = if is_simulator { 100 } else { model.dimension().max(1).pow(2).min(1_000) };
    particles as f64 * each as f64 + 60.0
}

impl Method for Particle {
    fn commands(&self) -> &[Command] {
        &[Command::Filter, Command::Forecast]
    }

    fn accepts(&self, model: &Model) -> Result<()> {
        ParticleFilter::accepts(model)
    }

    fn run(&self, task: &Task) -> Result<Outcome> {
        tabulate(&mut Running::new(filter(task, Some(task.data), PARTICLES)?, ()), task)
    }

    fn likelihood<'a>(&'a self, task: &'a Task<'a>) -> Option<Box<dyn Likelihood + 'a>> {
        Some(Box::new(Estimator(task)))
    }

    fn spreads(&self, _: Command) -> bool {
        true
    }

    fn resumes(&self, command: Command) -> bool {
        command == Command::Filter
    }

    fn online(&self, task: &Task) -> Result<Box<dyn Online>> {
        Ok(online(Running::new(filter(task, foreseen(task), PARTICLES)?, ()), task))
    }

    fn preference(&self) -> u8 {
        1
    }
}

fn auxiliary(task: &Task, data: Option<&Series>) -> Result<Running<()>> {
    let proposal: &dyn ProposalPlugin = task.proposal.unwrap_or(&smc_proposals::Bootstrap {});
    proposal.looks_ahead(task.model).map_err(|cause| {
        Error::unsupported(format!(
            "this proposal cannot look ahead: {cause}. What works: ‹method› particle"
        ))
    })?;
    Ok(Running::new(filter(task, data, PARTICLES)?.auxiliary(true), ()))
}

impl Method for Auxiliary {
    fn commands(&self) -> &[Command] {
        &[Command::Filter, Command::Forecast]
    }

    fn accepts(&self, model: &Model) -> Result<()> {
        ParticleFilter::accepts(model)?;
        let mut proposals =
            smc_core::plugin::ProposalEntry::all().into_iter().map(|entry| entry.with_defaults());
        if proposals
            .any(|proposal| proposal.accepts(model).and(proposal.looks_ahead(model)).is_ok())
        {
            return Ok(());
        }
        smc_proposals::Bootstrap {}.looks_ahead(model)
    }

    fn run(&self, task: &Task) -> Result<Outcome> {
        tabulate(&mut auxiliary(task, Some(task.data))?, task)
    }

    fn spreads(&self, _: Command) -> bool {
        true
    }

    fn resumes(&self, command: Command) -> bool {
        command == Command::Filter
    }

    fn online(&self, task: &Task) -> Result<Box<dyn Online>> {
        Ok(online(auxiliary(task, foreseen(task))?, task))
    }
}
