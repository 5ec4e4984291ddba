//! The samplers as plugins.

use serde::{Deserialize, Serialize};
use smc_core::law::Abilities;
use smc_core::outcome::Outcome;
use smc_core::plugin::{Command, Method, Task};
use smc_core::sites::Sites;
use smc_core::{Error, Model, Result, register_method};
use smc_filter::{ParticleFilter, require_transition_density};

use crate::Scheme;
use crate::fit::{Fit, Update, run_chains, run_smc2};
use crate::smoothing::smooth;

/// Refuses a scheme that conditional SMC cannot use, before any work is done.
fn conditional(task: &Task) -> Result<()> {
    if task.options.resampler.as_ref().is_some_and(|scheme| !scheme.is_independent()) {
        return Err(Error::unsupported(
            "this resampling scheme is biased once a path is retained. What works: ‹resample› multinomial",
        ));
    }
    Ok(())
}

/// What a fit needs to move the parameters given a path.
fn scores_paths(model: &Model) -> Result<()> {
    model
        .shape()
        .require_state_laws(Abilities::DENSITY)
        .and_then(|()| require_transition_density(model))
}

/// A random field has no particle filter, but it has the nested one.
fn has_likelihood(model: &Model) -> Result<()> {
    model.extension::<dyn Sites>().map_or_else(|| ParticleFilter::accepts(model), |_| Ok(()))
}

/// The options of a method that runs several chains, with a warm-up if it fits parameters.
macro_rules! chain_options {
    ($(#[$about:meta])* $name:ident $(, $warm_up:ident)?) => {
        $(#[$about])*
        #[derive(Debug, Clone, Copy, Serialize, Deserialize)]
        #[serde(default, deny_unknown_fields)]
        #[non_exhaustive]
        pub struct $name {
            /// The number of chains.
            pub chains: usize,
            $(
                /// The iterations of a fit that tune the chains and are thrown away; chosen if unset.
                pub $warm_up: Option<usize>,
            )?
        }

        impl Default for $name {
            fn default() -> Self {
                Self { chains: 4, $($warm_up: None)? }
            }
        }
    };
}

/// What the methods share that need only a likelihood.
macro_rules! fits_by_likelihood {
    () => {
        fn commands(&self) -> &[Command] {
            &[Command::Fit]
        }

        fn accepts(&self, model: &Model) -> Result<()> {
            has_likelihood(model)
        }

        fn takes_likelihood(&self) -> bool {
            true
        }

        fn spreads(&self, _: Command) -> bool {
            true
        }

        fn resumes(&self, command: Command) -> bool {
            command == Command::Fit
        }
    };
}

/// What the methods share that only draw paths.
macro_rules! smooths {
    () => {
        fn commands(&self) -> &[Command] {
            &[Command::Smooth]
        }

        fn accepts(&self, model: &Model) -> Result<()> {
            ParticleFilter::accepts(model)
        }
    };
}

/// Particle Gibbs, with or without ancestor sampling.
macro_rules! gibbs_method {
    ($name:ident, ancestor_sampling: $sampling:literal) => {
        impl Method for $name {
            fn commands(&self) -> &[Command] {
                &[Command::Smooth, Command::Fit]
            }

            fn accepts(&self, model: &Model) -> Result<()> {
                self.accepts_for(Command::Smooth, model)
            }

            fn accepts_for(&self, command: Command, model: &Model) -> Result<()> {
                ParticleFilter::accepts(model)?;
                if $sampling || command == Command::Fit { scores_paths(model) } else { Ok(()) }
            }

            fn run(&self, task: &Task) -> Result<Outcome> {
                conditional(task)?;
                let update = Update::Gibbs { ancestor_sampling: $sampling };
                match task.command {
                    Command::Fit => run_chains(&Fit::new(task)?, update, self.chains, self.warm_up),
                    _ => smooth(task, Scheme::Gibbs, self.chains, $sampling),
                }
            }

            fn extends_chains(&self) -> bool {
                true
            }

            fn resumes(&self, command: Command) -> bool {
                command == Command::Fit
            }

            fn resampler(&self) -> Option<&'static str> {
                Some("multinomial")
            }
        }
    };
}

/// Particle marginal Metropolis–Hastings (Andrieu, Doucet and Holenstein, 2010).
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Pmmh {
    /// The number of chains.
    pub chains: usize,
    /// The iterations that tune the chains and are thrown away; chosen if unset.
    pub warm_up: Option<usize>,
    /// That of the filter's random numbers from one iteration to the next; see [`smc_filter::Correlated`].
    pub correlation: Option<f64>,
}

impl Default for Pmmh {
    fn default() -> Self {
        Self { chains: 4, warm_up: None, correlation: None }
    }
}

register_method! {
    /// Metropolis-Hastings on the parameters, with a filter for the likelihood: for any model.
    ///
    /// It tunes its proposal and its particles in the warm-up. Without ‹iterations› it runs until the
    /// chains agree and are worth 2000 draws, or 400 for a costly model. correlation: such as 0.99,
    /// keeps most of the filter's random numbers from one iteration to the next, so that fewer particles do.
    "pmmh" => Pmmh
}

impl Method for Pmmh {
    fits_by_likelihood!();

    fn extends_chains(&self) -> bool {
        true
    }

    fn takes_panel(&self) -> bool {
        true
    }

    fn resampler_with(&self, likelihood: &dyn Method) -> Option<&'static str> {
        likelihood.resampler()
    }

    fn run(&self, task: &Task) -> Result<Outcome> {
        let mut fit = Fit::new(task)?;
        if let Some(correlation) = self.correlation {
            fit.correlate(correlation)?;
        }
        run_chains(&fit, Update::Marginal, self.chains, self.warm_up)
    }

    fn preference(&self) -> u8 {
        1
    }
}

chain_options! {
    /// Particle Gibbs (Andrieu, Doucet and Holenstein, 2010).
    ParticleGibbs, warm_up
}

register_method! {
    /// Chains of paths by conditional SMC; a fit also moves the parameters given each path.
    "particle-gibbs" => ParticleGibbs
}

gibbs_method!(ParticleGibbs, ancestor_sampling: false);

chain_options! {
    /// Particle Gibbs with ancestor sampling (Lindsten, Jordan and Schön, 2014).
    Pgas, warm_up
}

register_method! {
    /// Particle Gibbs with ancestor sampling, which mixes with few particles on long series.
    "pgas" => Pgas
}

gibbs_method!(Pgas, ancestor_sampling: true);

/// SMC² (Chopin, Jacob and Papaspiliopoulos, 2013).
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Smc2 {
    /// The number of parameter particles; from 500 to 8,000 by the model's cost if unset.
    pub parameter_particles: Option<usize>,
    /// The acceptance rate below which the filters double in size, by the paper's exchange step.
    /// Unset, their size is fixed, and by default suits all the data.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub exchange: Option<f64>,
}

register_method! {
    /// Particles for the parameters, each with a filter: it also gives the model's evidence.
    ///
    /// ‹particles› is the size of each filter, and parameter_particles their number. With exchange=0.2
    /// the filters start small, and double whenever under that share of the moves is accepted.
    "smc2" => Smc2
}

impl Method for Smc2 {
    fits_by_likelihood!();

    fn takes_more_rows(&self) -> bool {
        true
    }

    fn run(&self, task: &Task) -> Result<Outcome> {
        run_smc2(task, *self)
    }
}

chain_options! {
    /// Particle independent Metropolis–Hastings.
    Pimh
}

register_method! {
    /// Chains of paths that accept or reject a fresh filter each time.
    "pimh" => Pimh
}

impl Method for Pimh {
    smooths!();

    fn run(&self, task: &Task) -> Result<Outcome> {
        smooth(task, Scheme::Independent, self.chains, false)
    }
}

chain_options! {
    /// The alternate-move particle Gibbs sampler (Holenstein, 2009).
    Alternate
}

register_method! {
    /// Chains of paths that take a step of particle-gibbs and one of pimh in turn.
    "alternate-gibbs" => Alternate
}

impl Method for Alternate {
    smooths!();

    fn run(&self, task: &Task) -> Result<Outcome> {
        conditional(task).and_then(|()| smooth(task, Scheme::Alternate, self.chains, false))
    }

    fn resampler(&self) -> Option<&'static str> {
        Some("multinomial")
    }
}

/// Interacting particle MCMC (Rainforth et al., 2016).
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Ipmcmc {
    /// The number of nodes, M.
    pub nodes: usize,
    /// How many are conditional, P; half if unset.
    pub conditional: Option<usize>,
}

impl Default for Ipmcmc {
    fn default() -> Self {
        Self { nodes: 16, conditional: None }
    }
}

register_method! {
    /// Conditional and plain filters side by side, which pass the retained paths among them.
    ///
    /// nodes: the filters of an iteration. conditional: how many retain a path; half if unset.
    "ipmcmc" => Ipmcmc
}

impl Method for Ipmcmc {
    fn spreads(&self, _: Command) -> bool {
        true
    }

    smooths!();

    fn run(&self, task: &Task) -> Result<Outcome> {
        conditional(task)?;
        smooth(
            task,
            Scheme::Interacting(self.conditional.unwrap_or(self.nodes.div_ceil(2))),
            self.nodes,
            false,
        )
    }

    fn resampler(&self) -> Option<&'static str> {
        Some("multinomial")
    }
}
