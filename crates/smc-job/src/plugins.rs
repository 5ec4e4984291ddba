//! The plugins of a run on a state-space model.

use smc_core::plugin::{Command, MethodEntry, Options, StoredMethod, StoredProposal};
use smc_core::{Error, Model, Result};

use crate::choose::{Pending, methods_for, needless, options, proposals_for, ranked, refusal};
use crate::likelihood::{AUTO, Fitting};
use crate::spread::require_spread;
use crate::{Choice, Context, Job};

/// The plugins of one run on a state-space model.
pub struct Plugins {
    pub method: Box<dyn StoredMethod>,
    /// For a fit, unless the particle filter gives its likelihood.
    pub likelihood: Option<Box<dyn StoredMethod>>,
    pub proposal: Option<Box<dyn StoredProposal>>,
    pub options: Options<'static>,
}

impl Plugins {
    /// Fills the job's open choices with the defaults for this model.
    pub fn choose(
        context: &Context,
        job: &mut Job,
        command: Command,
        model: &Model,
        fitting: Option<Fitting>,
    ) -> Result<Self> {
        let mut pending = Pending::take_from(job);
        let preferred = || {
            // With no method that works, the usual one gives the reason.
            let any = |method: &dyn StoredMethod| {
                method.commands().contains(&command).then(|| method.preference())
            };
            let names = [methods_for(command, model), ranked(MethodEntry::all(), |m| any(m))];
            Choice::named(names.concat().first().copied().unwrap_or_default())
        };
        let choice = job.method.get_or_insert_with(preferred);
        let method = pending.build::<dyn StoredMethod>("method", choice)?;
        let name = choice.name.clone();
        let fit = if method.commands().contains(&command) {
            method.accepts_for(command, model)
        } else {
            Err(Error::unsupported("it belongs to another command"))
        };
        fit.map_err(|cause| refusal("method", &name, job, &cause, &methods_for(command, model)))?;

        require_spread(
            &context.team,
            method.spreads(command),
            format_args!("the method `{name}`"),
        )?;

        let likelihood = match fitting.filter(|_| method.takes_likelihood()) {
            Some(fitting) => fitting.choose(job, &mut pending)?,
            None if job.likelihood.take().is_some_and(|choice| choice.name != AUTO) => {
                return Err(needless(job, "likelihood"));
            }
            None => None,
        };
        let proposal = if method.takes_proposal() && likelihood.is_none() {
            let preferred = || Choice::named(proposals_for(model).first().copied().unwrap_or(""));
            let choice = job.proposal.get_or_insert_with(preferred);
            let proposal = pending.build::<dyn StoredProposal>("proposal", choice)?;
            let name = choice.name.clone();
            proposal
                .accepts(model)
                .map_err(|cause| refusal("proposal", &name, job, &cause, &proposals_for(model)))?;
            Some(proposal)
        } else if job.proposal.is_some() {
            return Err(needless(job, "proposal"));
        } else {
            None
        };
        let own = likelihood
            .as_deref()
            .map_or(method.resampler(), |filter| method.resampler_with(filter));
        let resampler = pending.resampler(job, own)?;
        pending.finish()?;
        if job.particles.is_some() || job.target_se.is_some() {
            match likelihood.as_ref().zip(job.likelihood.as_ref()) {
                Some((filter, Choice { name, .. })) if !filter.has_particles() => {
                    context.note(&format!("the likelihood `{name}` uses no particles"));
                }
                None if !method.has_particles() => {
                    context.note(&format!("the method `{name}` uses no particles"));
                }
                _ => {}
            }
        }
        Ok(Self { method, likelihood, proposal, options: options(context, job, resampler)? })
    }
}
