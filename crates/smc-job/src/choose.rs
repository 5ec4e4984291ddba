//! Choosing plugins that work together, and giving them their options.

use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};
use smc_core::plugin::{
    Command, Entry, MethodEntry, Options, ProposalEntry, SamplerEntry, StoredResampler, Target,
    unknown,
};
use smc_core::resampling::Resampler;
use smc_core::{Error, Model, Result};

use crate::{Choice, Context, Job};

type Registered<P> = Entry<fn() -> Box<P>>;

/// A plugin's options, with null for one that is unset.
pub fn options_of<P: ?Sized + Serialize>(plugin: &P) -> Map<String, Value> {
    let Ok(Value::Object(mut options)) = serde_json::to_value(plugin) else { return Map::new() };
    options.shift_remove("name");
    options
}

/// The names of the plugins to which `rank` gives a preference, the most preferred first.
pub fn ranked<P: ?Sized>(
    entries: Vec<&'static Registered<P>>,
    rank: impl Fn(&P) -> Option<u8>,
) -> Vec<&'static str> {
    let mut found: Vec<_> = entries
        .iter()
        .filter_map(|entry| Some((rank(&entry.with_defaults())?, entry.name())))
        .collect();
    found.sort_by_key(|(preference, _)| std::cmp::Reverse(*preference));
    found.into_iter().map(|(_, name)| name).collect()
}

/// The methods that answer this command for this model, the default first.
pub fn methods_for(command: Command, model: &Model) -> Vec<&'static str> {
    ranked(MethodEntry::all(), |method| {
        (method.commands().contains(&command) && method.accepts_for(command, model).is_ok())
            .then(|| method.preference())
    })
}

/// The proposals that serve this model, the default first.
pub fn proposals_for(model: &Model) -> Vec<&'static str> {
    ranked(ProposalEntry::all(), |proposal| {
        proposal.accepts(model).is_ok().then(|| proposal.preference())
    })
}

/// The methods that sample this target, the default first.
pub fn samplers_for(target: &Target) -> Vec<&'static str> {
    ranked(SamplerEntry::all(), |method| {
        method.accepts(target).is_ok().then(|| method.preference())
    })
}

/// The loose options that no plugin has taken yet, and the names that they could have had.
pub struct Pending {
    options: Vec<(String, Value)>,
    known: Vec<String>,
}

impl Pending {
    pub fn take_from(job: &mut Job) -> Self {
        Self { options: std::mem::take(&mut job.options), known: Vec::new() }
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.options.iter().map(|(name, _)| name.as_str())
    }

    /// Builds a plugin from its defaults, the job's options and the loose ones that it has, and
    /// writes all of them back into the job.
    pub fn build<P>(&mut self, kind: &str, choice: &mut Choice) -> Result<Box<P>>
    where
        P: ?Sized + Serialize + 'static,
        Box<P>: DeserializeOwned,
        Registered<P>: inventory::Collect,
    {
        let name = choice.name.clone();
        let mut options = options_of(&*Registered::<P>::find(kind, &name)?.with_defaults());
        let names: Vec<String> = options.keys().cloned().collect();
        let own = self.options.extract_if(.., |(key, _)| names.contains(key));
        let build = |options: &Map<String, Value>| {
            let mut tagged = Map::from_iter([("name".to_owned(), Value::from(name.as_str()))]);
            tagged.extend(options.clone());
            serde_json::from_value::<Box<P>>(Value::Object(tagged))
        };
        for (key, value) in std::mem::take(&mut choice.options).into_iter().chain(own) {
            if !names.contains(&key) {
                return Err(unknown(&format!("`{name}` option"), &key, names.iter().map(|n| &**n)));
            }
            options.insert(key.clone(), value.clone());
            // Trying each in turn lets the error name the option at fault.
            build(&options).map_err(|error| {
                Error::input(format!("{key} = {value}: {error}; see `smc describe {name}`"))
            })?;
        }
        let plugin = build(&options).map_err(|error| Error::input(format!("`{name}`: {error}")))?;
        choice.options = options_of(&*plugin);
        choice.options.retain(|_, value| !value.is_null());
        self.known.extend(names);
        Ok(plugin)
    }

    /// The job's resampling scheme, or else the method's `own`, if it has one.
    pub fn resampler(
        &mut self,
        job: &mut Job,
        own: Option<&str>,
    ) -> Result<Option<Arc<dyn Resampler>>> {
        let Some(own) = own else {
            return job.resample.as_ref().map_or(Ok(None), |_| Err(needless(job, "resample")));
        };
        let choice = job.resample.get_or_insert_with(|| Choice::named(own));
        let scheme: Box<dyn Resampler> = self.build::<dyn StoredResampler>("resampler", choice)?;
        Ok(Some(scheme.into()))
    }

    pub fn finish(self) -> Result<()> {
        let known = self.known.iter().map(String::as_str);
        self.options.first().map_or(Ok(()), |(key, _)| Err(unknown("option", key, known)))
    }
}

/// The error for a setting that the method, or else its likelihood, has no use for.
pub fn needless(job: &Job, setting: &str) -> Error {
    let (kind, choice) = match &job.likelihood {
        Some(_) => ("likelihood", &job.likelihood),
        None => ("method", &job.method),
    };
    let name = choice.as_ref().map_or("", |choice| &choice.name);
    Error::unsupported(format!(
        "the {kind} `{name}` has no use for ‹{setting}›; leave that out, or choose another ‹{kind}›"
    ))
}

/// The error for a plugin that cannot do this job, with those that can.
pub fn refusal(kind: &str, name: &str, job: &Job, cause: &Error, working: &[&str]) -> Error {
    let remedy = match working {
        [] => format!("No {kind} can; see `smc list`"),
        _ => format!("What works: ‹{kind}› {}", working.join(" | ")),
    };
    let command = job.command;
    let model = job.model_name();
    Error::unsupported(format!("the {kind} `{name}` cannot {command} `{model}`: {cause}. {remedy}"))
}

/// The job's sizes and seed, as a method takes them.
pub fn options(
    context: &Context,
    job: &Job,
    resampler: Option<Arc<dyn Resampler>>,
) -> Result<Options<'static>> {
    if job.target_se.is_some_and(|target| !(target > 0.0 && target.is_finite())) {
        return Err(Error::input("‹target_se› must be above 0; 0.1 suits most uses"));
    }
    if job.iterations == Some(0) {
        return Err(Error::input("‹iterations› is 0; use at least 1"));
    }
    let mut options = Options::new(job.method_seed());
    options.team = context.team.clone();
    options.detailed = context.detailed || !job.quantiles.is_empty();
    options.quantiles.clone_from(&job.quantiles);
    options.paths = job.paths;
    options.earlier.clone_from(&job.earlier);
    options.starts = job.starts.clone().into_iter().collect();
    options.profiled.clone_from(&job.profile);
    (options.particles, options.target_se) = (job.particles, job.target_se);
    (options.iterations, options.ess_threshold) = (job.iterations, job.ess_threshold);
    (options.resampler, options.priors) = (resampler, job.priors.clone().into_iter().collect());
    Ok(options)
}
