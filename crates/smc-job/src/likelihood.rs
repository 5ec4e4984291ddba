//! Choosing the filter that computes a fit's likelihood.

use smc_core::plugin::{Family, MethodEntry, StoredMethod, unknown};
use smc_core::{Error, Result, Series};
use smc_filter::methods::{likelihoods, quasi_random_wins};

use crate::choose::{Pending, options_of, refusal};
use crate::job::{Choice, Job, PARTICLE, Verb};

pub const AUTO: &str = "auto";

/// What the choice depends on, beside the job.
pub struct Fitting<'a> {
    pub family: &'a Family,
    pub series: &'a Series,
    /// The likelihood of the checkpoint from which the fit resumes.
    pub resumed: Option<String>,
}

impl Fitting<'_> {
    fn has_particle_filter(&self) -> Result<bool> {
        let filter = MethodEntry::find("likelihood", PARTICLE)?.with_defaults();
        Ok(filter.accepts(&self.family.with([])?).is_ok())
    }

    /// The best likelihood, unless the job has settings that are meant for the model's particle filter.
    fn automatic(&self, job: &Job, pending: &Pending) -> Result<String> {
        let is_sized = job.particles.is_some() || job.target_se.is_some();
        let is_correlated =
            job.method.as_ref().is_some_and(|own| own.options.contains_key("correlation"));
        let is_resampled = job.resample.is_some() || job.ess_threshold.is_some() || is_correlated;
        let has_filter = self.has_particle_filter()?;
        if has_filter && (is_sized || is_resampled || job.proposal.is_some()) {
            return Ok(PARTICLE.into());
        }
        if let Some(name) = &self.resumed {
            return Ok(name.clone());
        }
        let best = likelihoods(self.family, self.series)?.first().copied().unwrap_or(PARTICLE);
        let is_plain_fit = job.command == Verb::Fit && pending.names().next().is_none();
        if best == PARTICLE && is_plain_fit && quasi_random_wins(self.family, self.series)? {
            return Ok("sqmc".into());
        }
        let own = options_of(&*MethodEntry::find("likelihood", best)?.with_defaults());
        // Any other option can only be for the particle filter's default proposal.
        let has_other = pending.names().any(|name| !own.contains_key(name));
        Ok(if has_filter && has_other { PARTICLE } else { best }.into())
    }

    /// Settles the job's likelihood, and returns its filter unless that is the particle filter.
    pub fn choose(
        &self,
        job: &mut Job,
        pending: &mut Pending,
    ) -> Result<Option<Box<dyn StoredMethod>>> {
        let mut choice = job.likelihood.take().unwrap_or_else(|| Choice::named(AUTO));
        if choice.name == AUTO {
            choice.name = self.automatic(job, pending)?;
        } else if choice.name != PARTICLE || !self.has_particle_filter()? {
            self.require(&choice.name, job)?;
        }
        let filter = if choice.name != PARTICLE {
            Some(pending.build::<dyn StoredMethod>("likelihood", &mut choice)?)
        } else if let Some(option) = choice.options.keys().next() {
            return Err(unknown("`particle` option", option, []));
        } else {
            None
        };
        job.likelihood = Some(choice);
        Ok(filter)
    }

    /// Fails unless the filter of this name serves the model.
    fn require(&self, name: &str, job: &Job) -> Result<()> {
        let working = likelihoods(self.family, self.series)?;
        if working.contains(&name) {
            return Ok(());
        }
        let entry = MethodEntry::find("likelihood", name)
            .map_err(|_| unknown("likelihood", name, [AUTO].into_iter().chain(working.clone())))?;
        let cause = entry.with_defaults().accepts(&self.family.with([])?).err();
        let cause = cause.unwrap_or_else(|| {
            Error::unsupported("it does not give the likelihood at every value of the parameters")
        });
        Err(refusal("likelihood", name, job, &cause, &working))
    }
}
