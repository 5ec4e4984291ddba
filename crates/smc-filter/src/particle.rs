//! The particle filter: bootstrap, guided or auxiliary.

use serde::Serialize;
use serde::de::DeserializeOwned;
use smc_core::engine::{
    Block, Engine, FeynmanKac, Health, Marginal, Observer, Population, Settings, Summary,
};
use smc_core::law::Abilities;
use smc_core::plugin::likelihood::{Carried, Pass};
use smc_core::plugin::{Checkpoint, Command, MethodEntry, ProposalEntry};
use smc_core::proposal::{Context, Proposal};
use smc_core::{Model, Result, Series, States, Step, Value, Warning, Window};
use smc_proposals::Bootstrap;

/// A particle filter that takes one observation at a time, in memory that does not grow.
pub struct ParticleFilter {
    model: Model,
    proposal: Box<dyn Proposal>,
    auxiliary: bool,
    engine: Engine<States>,
    health: Health,
    row: Vec<f64>,
    /// For a model that looks back, the rows that [`ParticleFilter::step`] took.
    window: Option<Window>,
}

/// One step of the filter, as the engine sees it.
struct Assimilation<'a> {
    at: Context<'a>,
    proposal: &'a dyn Proposal,
    auxiliary: bool,
}

impl FeynmanKac for Assimilation<'_> {
    type Particles = States;

    fn advance(&self, parents: Option<&States>, block: &mut Block<'_, States>) -> Result<()> {
        self.proposal.advance(&self.at, parents, block)
    }

    fn explain(&self, states: &States) -> Option<smc_core::Error> {
        self.at.model.explain(self.at.step, states, self.at.row)
    }

    fn looks_ahead(&self) -> bool {
        self.auxiliary || self.proposal.always_looks_ahead()
    }

    fn look_ahead(&self, parents: &States, log_look_ahead: &mut [f64]) -> Result<()> {
        self.proposal.look_ahead(&self.at, parents, log_look_ahead)
    }
}

impl ParticleFilter {
    /// The bootstrap filter of a model.
    pub fn new(model: impl Into<Model>, settings: Settings) -> Result<Self> {
        let model = model.into();
        Self::accepts(&model)?;
        let engine = Engine::new(&model.example_state()?, settings.suiting(&model))?;
        Ok(Self {
            model,
            proposal: Box::new(Bootstrap {}),
            auxiliary: false,
            engine,
            health: Health::default(),
            row: Vec::new(),
            window: None,
        })
    }

    /// Fails unless the model's observations can be scored.
    pub fn accepts(model: &Model) -> Result<()> {
        if model.extension::<dyn smc_core::sites::Sites>().is_some()
            && !model.shape().transition.has(Abilities::DENSITY)
        {
            return Err(smc_core::Error::unsupported(
                "it is a random field, whose whole states cannot be drawn exactly",
            ));
        }
        model.shape().observation.require(Abilities::DENSITY, "observation law")
    }

    /// Draws from this proposal in place of the model's transition.
    pub fn with_proposal(self, proposal: Box<dyn Proposal>) -> Self {
        Self { proposal, ..self }
    }

    /// Makes it the auxiliary filter (Pitt and Shephard, 1999), which resamples with the
    /// proposal's look-ahead at the next observation.
    pub fn auxiliary(self, auxiliary: bool) -> Self {
        Self { auxiliary, ..self }
    }

    /// Forgets the data and keeps the buffers, for another run with this seed.
    pub fn restart(&mut self, seed: u64) {
        self.engine.restart(seed);
        self.window = None;
        self.health = Health::default();
    }

    pub(crate) fn reseed(&mut self, seed: u64) {
        self.engine.reseed(seed);
    }

    /// Saves the run with a `state`; see [`Engine::save`].
    pub(crate) fn save(&self, checkpoint: &dyn Checkpoint, state: &impl Serialize) -> Result<()> {
        self.engine.save(checkpoint, &self.health, state)
    }

    pub(crate) fn resume<T: DeserializeOwned>(
        &mut self,
        checkpoint: &dyn Checkpoint,
    ) -> Result<Option<T>> {
        self.engine.resume(checkpoint, &mut self.health)
    }

    /// Takes the next observation, one unit of time after the last. NaN is a missing value.
    pub fn step(&mut self, observation: &impl Value) -> Result<()> {
        let mut row = std::mem::take(&mut self.row);
        row.clear();
        row.extend(observation.coordinates());
        let step = Step::new(self.population().steps());
        let result = match self.model.shape().lags {
            0 => self.update(&step, &row),
            lags => {
                let mut window = self.window.take().unwrap_or_else(|| Window::new(lags));
                let result =
                    self.update(&window.behind(&step), &row).map(|()| window.push(&step, &row));
                self.window = Some(window);
                result
            }
        };
        self.row = row;
        result
    }

    /// Takes the next row, with its own time and covariates.
    pub fn update(&mut self, step: &Step, row: &[f64]) -> Result<()> {
        self.update_with(step, row, &mut ())
    }

    /// The same, and shows the result to `observer`.
    pub fn update_with(
        &mut self,
        step: &Step,
        row: &[f64],
        observer: &mut dyn Observer<States>,
    ) -> Result<()> {
        self.model.validate(step, row)?;
        let at = Context::new(&self.model, step, row);
        let alone = self.settings().team.is_alone();
        if !alone && self.proposal.counts().is_none() {
            return Err(smc_core::Error::unsupported(
                "this proposal learns from all the particles, so it is not distributed; choose another ‹proposal›, or run on one rank",
            ));
        }
        // A proposal would take a bound for the value itself.
        let assimilation = if step.has_bounds() {
            Assimilation { at, proposal: &Bootstrap {}, auxiliary: false }
        } else {
            self.proposal.prepare(&at, self.engine.population())?;
            Assimilation { at, proposal: &*self.proposal, auxiliary: self.auxiliary }
        };
        self.engine.step(&assimilation, &mut (observer, &mut self.health))?;
        if !alone {
            self.collect_counts();
        }
        Ok(())
    }

    /// Moves the counts behind the proposal's warnings to the first rank, which reports them.
    fn collect_counts(&mut self) {
        let Some(mut counts) = self.proposal.counts().filter(|counts| !counts.is_empty()) else {
            return;
        };
        let team = &self.engine.settings().team;
        let all = team.gather(counts.clone());
        for (index, count) in counts.iter_mut().enumerate() {
            *count =
                if team.is_first() { all.iter().filter_map(|own| own.get(index)).sum() } else { 0 };
        }
        self.proposal.set_counts(&counts);
    }

    /// Takes every row of a series, and returns the log-likelihood.
    pub fn run(&mut self, data: &Series) -> Result<f64> {
        self.run_with(data, &mut ())
    }

    /// The same, and shows each step to `observer`.
    pub fn run_with(&mut self, data: &Series, observer: &mut dyn Observer<States>) -> Result<f64> {
        data.rows().try_for_each(|(step, row)| self.update_with(&step, row, observer))?;
        Ok(self.log_evidence())
    }

    /// The model.
    pub fn model(&self) -> &Model {
        &self.model
    }

    /// The proposal, as it stood for the latest step.
    pub fn proposal(&self) -> &dyn Proposal {
        &*self.proposal
    }

    pub(crate) fn proposal_mut(&mut self) -> &mut dyn Proposal {
        &mut *self.proposal
    }

    /// How the filter was set up.
    pub fn settings(&self) -> &Settings {
        self.engine.settings()
    }

    /// The weighted particles that stand for the latest state.
    pub fn population(&self) -> &Population<States> {
        self.engine.population()
    }

    /// The mean, standard deviation and quantiles of each coordinate of the latest state.
    pub fn marginals(&self) -> Result<Vec<Marginal>> {
        self.engine.status()?;
        let population = self.population();
        let mut summary = Summary::new(&self.model.shape().state_angles, true);
        Ok(summary
            .of_block(
                &population.particles(),
                &population.weights(),
                population.steps().saturating_sub(1),
            )?
            .to_vec())
    }

    /// The log of an unbiased estimate of the likelihood of the data so far.
    pub fn log_evidence(&self) -> f64 {
        self.engine.log_evidence()
    }

    /// The Monte Carlo standard error of [`ParticleFilter::log_evidence`].
    pub fn log_evidence_se(&self) -> Option<f64> {
        self.engine.log_evidence_se()
    }

    /// Reasons to doubt the run so far.
    pub fn warnings(&self) -> Vec<Warning> {
        let mut warnings = self.health.warnings(self.log_evidence_se(), || remedy(&self.model));
        warnings.extend(self.proposal.warnings());
        warnings
    }
}

impl Pass for ParticleFilter {
    fn update(&mut self, step: &Step, row: &[f64]) -> Result<()> {
        self.update(step, row)
    }

    fn log_likelihood(&self) -> f64 {
        self.log_evidence()
    }

    fn carried(&mut self) -> &mut dyn Carried {
        &mut self.engine
    }
}

/// What to try after a collapse: the registered plugins that can serve this model.
pub(crate) fn remedy(model: &Model) -> String {
    let proposals = ProposalEntry::all().into_iter().filter(|entry| {
        entry.name() != "bootstrap" && entry.with_defaults().accepts(model).is_ok()
    });
    let methods = MethodEntry::all().into_iter().filter(|entry| {
        let method = entry.with_defaults();
        method.commands().contains(&Command::Filter)
            && !method.takes_proposal()
// Even points do not mend a collapse.
&& entry.name() != "sqmc"
            && method.accepts(model).is_ok()
    });
    let choices = [
        ("proposal", proposals.map(|entry| entry.name()).collect::<Vec<_>>()),
        ("method", methods.map(|entry| entry.name()).collect()),
    ];
    let others = choices
        .iter()
        .filter(|(_, names)| !names.is_empty())
        .map(|(setting, names)| format!(", or try ‹{setting}› {}", names.join(" | ")));
    format!(
        "check that the parameters suit the data, then use more particles{}",
        others.collect::<String>()
    )
}
