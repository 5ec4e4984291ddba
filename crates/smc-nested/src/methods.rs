//! The methods `nested` and `space-time`.

use serde::{Deserialize, Serialize};
use smc_core::engine::Settings;
use smc_core::outcome::Outcome;
use smc_core::plugin::likelihood::{Likelihood, Pass};
use smc_core::plugin::{Command, Method, Online, Task};
use smc_core::sites::Structure;
use smc_core::{Error, Model, Result, Series, register_method};
use smc_filter::methods::driver::{online, tabulate};

use crate::NestedFilter;
use crate::filter::{Running, sites_of};
use crate::levels::Levels;
use crate::sweep::Tuning;

/// N and M unless the user chooses.
const PARTICLES: usize = 100;
/// With more values than this at a site, exact chains cost more than they gain.
const MOST_VALUES: usize = 8;

/// Where the innermost sampler draws a site's value.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum InnerProposal {
    /// The site's own law.
    Prior,
    /// Its law given its observation too, by summing over its values or from the model's guide.
    /// A model with neither is drawn from its own law.
    Optimal,
    /// A whole chain at once, by forward filtering and backward sampling.
    Exact,
}

/// The options of nested SMC.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Nested {
    /// The particles of the sampler over the sites, M.
    pub inner_particles: usize,
    /// Unless it is given: exact for sites with a few values, and otherwise optimal.
    pub inner_proposal: Option<InnerProposal>,
    /// 2 for times and sites; 3 for times, rows and sites. Unless it is given: the fewest that work.
    pub levels: Option<usize>,
    /// The particles of the sampler over the rows.
    pub row_particles: usize,
    /// Whether inner samplers draw by backward simulation, which makes their draws less alike.
    pub backward: bool,
}

impl Default for Nested {
    fn default() -> Self {
        Self {
            inner_particles: PARTICLES,
            inner_proposal: None,
            levels: None,
            row_particles: 20,
            backward: true,
        }
    }
}

register_method! {
    /// Nested SMC, for many sites: each particle's next state comes from a filter over the sites.
    ///
    /// inner_particles is that filter's size. inner_proposal is prior, optimal, or exact for sites
    /// that are Gaussian or have a few values. levels=3 puts row_particles particles over the rows of
    /// a lattice between the two. backward=false draws inner paths from their genealogy.
    "nested" => Nested
}

fn at_least_one(name: &str, count: usize) -> Result<usize> {
    Some(count)
        .filter(|&count| count > 0)
        .ok_or_else(|| Error::input(format!("{name} is 0; use at least 1")))
}

impl Nested {
    pub(crate) fn levels(&self, structure: Structure) -> Result<Levels> {
        let lattice = structure.linked && structure.grid.rows > 1;
        let few = structure.values.is_some_and(|values| values <= MOST_VALUES);
        let by_default = few && !(lattice && self.levels == Some(2));
        let exact =
            self.inner_proposal.map_or(by_default, |proposal| proposal == InnerProposal::Exact);
        if exact && !structure.quadratic && structure.values.is_none() {
            return Err(Error::unsupported(
                "inner_proposal=exact needs sites that are Gaussian or have a few values; use inner_proposal=optimal",
            ));
        }
        let rows = match self.levels {
            None => exact && lattice,
            Some(2) if exact && lattice => {
                return Err(Error::unsupported(
                    "only a row of a lattice can be sampled exactly; use levels=3, or inner_proposal=optimal",
                ));
            }
            Some(levels @ (2 | 3)) => levels == 3,
            Some(levels) => return Err(Error::input(format!("levels is {levels}; use 2 or 3"))),
        };
        let sweep = Tuning {
            particles: at_least_one("inner_particles", self.inner_particles)?,
            optimal: self.inner_proposal != Some(InnerProposal::Prior),
            backward: self.backward,
        };
        Ok(Levels {
            rows: rows.then_some(at_least_one("row_particles", self.row_particles)?),
            sweep,
            exact,
            island: None,
        })
    }

    fn start(&self, task: &Task) -> Result<Running> {
        NestedFilter::new(task.model, self, settings(task)).map(Running)
    }
}

/// The options of the space-time particle filter (Beskos, Crisan, Jasra, Kamatani and Zhou, 2017).
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct SpaceTime {
    /// The particles on an island, M.
    pub inner_particles: usize,
    /// Prior or optimal.
    pub inner_proposal: InnerProposal,
}

impl Default for SpaceTime {
    fn default() -> Self {
        Self { inner_particles: PARTICLES, inner_proposal: InnerProposal::Optimal }
    }
}

register_method! {
    /// The space-time particle filter: islands of particles that are resampled at every site.
    ///
    /// ‹particles› counts the islands, and inner_particles those on each. It keeps them all between
    /// steps. inner_proposal is prior or optimal.
    "space-time" => SpaceTime
}

impl SpaceTime {
    pub(crate) fn levels(&self) -> Result<Levels> {
        if self.inner_proposal == InnerProposal::Exact {
            return Err(Error::unsupported(
                "islands are never sampled exactly; use ‹method› nested, or inner_proposal=optimal",
            ));
        }
        let particles = at_least_one("inner_particles", self.inner_particles)?;
        let sweep = Tuning {
            particles,
            optimal: self.inner_proposal == InnerProposal::Optimal,
            backward: false,
        };
        Ok(Levels { rows: None, sweep, exact: false, island: Some(particles) })
    }

    fn start(&self, task: &Task) -> Result<Running> {
        NestedFilter::space_time(task.model, self, settings(task)).map(Running)
    }
}

impl NestedFilter {
    /// The nested filter. With a threshold of 1 in `settings` it is the fully adapted form.
    pub fn new(model: impl Into<Model>, options: &Nested, settings: Settings) -> Result<Self> {
        let model = model.into();
        let levels = options.levels(sites_of(&model)?.structure())?;
        Self::with_levels(model, levels, settings)
    }

    /// The space-time particle filter, with an island of inner particles for each outer one.
    pub fn space_time(
        model: impl Into<Model>,
        options: &SpaceTime,
        settings: Settings,
    ) -> Result<Self> {
        if !settings.team.is_alone() {
            return Err(Error::unsupported("the space-time filter runs within one process"));
        }
        Self::with_levels(model.into(), options.levels()?, settings)
    }
}

fn settings(task: &Task) -> Settings {
    task.options.over(smc_filter::settings(PARTICLES).ess_threshold(1.0)).team(&task.options.team)
}

/// The likelihood by the nested filter.
struct Estimator<'a> {
    options: Nested,
    task: &'a Task<'a>,
}

impl Nested {
    fn estimator<'a>(&self, task: &'a Task<'a>) -> Option<Box<dyn Likelihood + 'a>> {
        let mut options = self.clone();
        // A fit runs thousands of filters, and an exact chain costs as much as a few particles.
        let structure = sites_of(task.model).ok()?.structure();
        if structure.quadratic && structure.grid.rows == 1 {
            options.inner_proposal.get_or_insert(InnerProposal::Exact);
        }
        Some(Box::new(Estimator { options, task }))
    }
}

impl SpaceTime {
    fn estimator<'a>(&self, _: &Task) -> Option<Box<dyn Likelihood + 'a>> {
        None
    }
}

impl Likelihood for Estimator<'_> {
    fn start(
        &self,
        model: &Model,
        _: Option<&Series>,
        particles: usize,
        seed: u64,
    ) -> Result<Box<dyn Pass>> {
        let usual = smc_filter::settings(particles).ess_threshold(1.0).block_size(particles);
        let settings = self.task.options.inner(usual, particles, seed);
        Ok(Box::new(NestedFilter::new(model, &self.options, settings)?))
    }

    fn cost(&self, model: &Model, particles: usize) -> f64 {
        let levels = sites_of(model).and_then(|sites| self.options.levels(sites.structure()));
        let each = levels.map_or(1, |levels| {
            levels.rows.unwrap_or(1) * if levels.exact { 25 } else { 3 * levels.sweep.particles }
        });
        particles as f64 * model.dimension() as f64 * each as f64
    }
}

macro_rules! site_method {
    ($type:ty, $preference:literal, spreads: $spreads:literal) => {
        impl Method for $type {
            fn commands(&self) -> &[Command] {
                &[Command::Filter, Command::Forecast]
            }

            fn accepts(&self, model: &Model) -> Result<()> {
                sites_of(model).map(drop)
            }

            fn run(&self, task: &Task) -> Result<Outcome> {
                tabulate(&mut self.start(task)?, task)
            }

            fn online(&self, task: &Task) -> Result<Box<dyn Online>> {
                Ok(online(self.start(task)?, task))
            }

            fn likelihood<'a>(&'a self, task: &'a Task<'a>) -> Option<Box<dyn Likelihood + 'a>> {
                self.estimator(task)
            }

            fn resumes(&self, command: Command) -> bool {
                command == Command::Filter
            }

            fn spreads(&self, _: Command) -> bool {
                $spreads
            }

            fn takes_proposal(&self) -> bool {
                false
            }

            fn preference(&self) -> u8 {
                $preference
            }
        }
    };
}

site_method!(Nested, 3, spreads: true);
site_method!(SpaceTime, 0, spreads: false);
