//! One pass of SMC over a series, with or without a retained path.

use smc_core::engine::{Block, Engine, FeynmanKac, Particles, Settings};
use smc_core::math::normalise;
use smc_core::proposal::{Context, Proposal, ProposalPlugin};
use smc_core::{Error, Law, Model, Purpose, Result, Series, States, Stream};
use smc_filter::{History, ParticleFilter};
use smc_laws::Categorical;
use smc_proposals::Bootstrap;

const PATH: Purpose = Purpose::new("retained path");

/// The result of one pass of a [`Sweeper`].
#[non_exhaustive]
pub struct Sweep {
    /// The log of its estimate of the evidence, which is biased upwards if a path was retained.
    pub log_evidence: f64,
    /// One of its paths, drawn by weight: a block with the state at each step.
    pub path: States,
    /// All its particles.
    pub history: History,
}

/// Runs particle filters over one series, plain or conditional on a retained path.
#[derive(Clone)]
pub struct Sweeper<'a> {
    pub(crate) model: &'a Model,
    pub(crate) data: &'a Series,
    pub(crate) settings: Settings,
    proposal: Option<&'a dyn ProposalPlugin>,
    ancestor_sampling: bool,
}

struct Assimilation<'a> {
    at: Context<'a>,
    /// `None` draws from the model.
    proposal: Option<&'a dyn Proposal>,
    /// The path, and the parent of its state if the step resamples.
    retained: Option<(&'a States, u32)>,
    size: usize,
}

impl FeynmanKac for Assimilation<'_> {
    type Particles = States;

    fn advance(&self, parents: Option<&States>, block: &mut Block<'_, States>) -> Result<()> {
        let Context { model, step, row, .. } = self.at;
        let last = block.log_weights.len() - 1;
        let carried = block.log_weights[last];
        self.proposal.unwrap_or(&Bootstrap {}).propose(&self.at, parents, block)?;
        if let Some((path, _)) = self.retained.filter(|_| block.first + last + 1 == self.size) {
            block.particles.truncate(last);
            block.particles.extend_from(path, &[step.index as u32]);
            let [mut own, mut drawn] = [[0.0]; 2];
            if let Some(proposal) = self.proposal {
                let parent = parents.map(|parents| parents.select(&[last as u32]));
                let state = path.select(&[step.index as u32]);
                model.weigh_states(step, parent.as_ref(), &state, &mut own)?;
                proposal.weigh(&self.at, parent.as_ref(), &state, &mut drawn)?;
            }
            block.log_weights[last] = carried + own[0] - drawn[0];
        }
        model.weigh_observation(step, block.particles, row, block.log_weights)
    }

    fn pinned_parent(&self) -> Option<u32> {
        self.retained.map(|(_, parent)| parent)
    }
}

impl<'a> Sweeper<'a> {
    /// With these settings, whose resampling must be multinomial if a path is to be retained.
    pub fn new(model: &'a Model, data: &'a Series, settings: Settings) -> Result<Self> {
        ParticleFilter::accepts(model)?;
        settings.validate()?;
        History::ensure_room(model, settings.particles, data.len())?;
        data.rows().try_for_each(|(step, row)| model.validate(&step, row))?;
        Ok(Self {
            model,
            data,
            settings: settings.standard_error(false),
            proposal: None,
            ancestor_sampling: false,
        })
    }

    /// Draws from this proposal. Its look-ahead is not used.
    pub fn with_proposal(self, proposal: Option<&'a dyn ProposalPlugin>) -> Self {
        // The model's own law needs no density, and a simulator has none.
        Self { proposal: proposal.filter(|plugin| !plugin.is_model_itself()), ..self }
    }

    /// Redraws the retained state's parent at each resampling (Lindsten, Jordan and Schön, 2014).
    pub fn ancestor_sampling(self, ancestor_sampling: bool) -> Self {
        Self { ancestor_sampling, ..self }
    }

    /// A parent for the retained state, by weight × transition density.
    fn ancestor(
        &self,
        engine: &Engine<States>,
        at: &Context,
        path: &States,
        seed: u64,
    ) -> Result<u32> {
        let population = engine.population();
        let own = self.settings.particles as u32 - 1;
        let mut weights = population.log_weights();
        let copies = path.select(&vec![at.step.index as u32; population.len()]);
        let gathered;
        let parents = if let [block] = population.blocks() {
            block
        } else {
            gathered = population.particles();
            &gathered
        };
        self.model.weigh_states(at.step, Some(parents), &copies, &mut weights)?;
        // Where no time passes there is no density, and the state rightly keeps its parent.
        if !normalise(&mut weights).is_finite() {
            return Ok(own);
        }
        Ok(Categorical::new(weights).sample(&mut Stream::keyed(seed, PATH, at.step.index, 1))
            as u32)
    }

    /// Plain SMC, or conditional SMC given a path (Andrieu, Doucet and Holenstein, 2010). If that
    /// path is a posterior draw, so is the new one.
    pub fn sweep(&self, retained: Option<&States>, seed: u64) -> Result<Sweep> {
        if retained.is_some_and(|path| path.len() != self.data.len()) {
            return Err(Error::input("the retained path must have a state for each step"));
        }
        let build = |plugin: &dyn ProposalPlugin| plugin.build(self.model, Some(self.data), seed);
        let mut proposal = self.proposal.map(build).transpose()?;
        let mut engine = Engine::new(&self.model.no_states(), self.settings.clone().seed(seed))?;
        let mut history = History::default();
        let size = self.settings.particles;
        for (step, row) in self.data.rows() {
            let at = Context::new(self.model, &step, row);
            proposal
                .as_mut()
                .map(|proposal| proposal.prepare(&at, engine.population()))
                .transpose()?;
            let parent = match retained {
                Some(path) if self.ancestor_sampling && step.index > 0 => {
                    self.ancestor(&engine, &at, path, seed)?
                }
                _ => size as u32 - 1,
            };
            let retained = retained.map(|path| (path, parent));
            engine.step(
                &Assimilation { at, proposal: proposal.as_deref(), retained, size },
                &mut history,
            )?;
        }
        Ok(Sweep {
            log_evidence: engine.log_evidence(),
            path: history.sample_path(PATH.seed(seed, 0))?,
            history,
        })
    }

    /// Plain SMC; `None` if every weight fell to zero, which a sampler rejects.
    pub(crate) fn attempt(&self, seed: u64) -> Result<Option<Sweep>> {
        match self.sweep(None, seed) {
            Err(Error::ZeroLikelihood { .. }) => Ok(None),
            result => result.map(Some),
        }
    }

    /// Plain SMC until a pass survives.
    pub(crate) fn first(&self, seed: u64) -> Result<Sweep> {
        let survivor =
            (1..50).find_map(|attempt| self.attempt(PATH.seed(seed, attempt)).transpose());
        survivor.unwrap_or_else(|| self.sweep(None, seed))
    }
}
