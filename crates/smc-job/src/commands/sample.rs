//! Sampling a static target.

use std::cell::{OnceCell, RefCell};
use std::path::{Path, PathBuf};

use smc_core::plugin::{Columns, SamplerEntry, Schema, StoredSampler, Target, TargetData, Wanted};
use smc_core::{Error, Result, Series, Team, Warning};
use smc_io::{Needs, Source};
use smc_laws::posterior::Problem;

use crate::checkpoint::{CheckpointFile, Identity, Saved};
use crate::choose::{Pending, needless, options, refusal, samplers_for};
use crate::observer::observed;
use crate::output::Destination;
use crate::setup::{Input, find_target, given};
use crate::spread::require_spread;
use crate::{Answer, Choice, Context, Data, Job, merge};

/// Reads the job's data when the target asks for it.
struct Reader {
    data: Option<Data>,
    response: Option<String>,
    priors: Vec<(String, String)>,
    team: Team,
    keep: bool,
    input: OnceCell<Input>,
    /// The files that the target read as text.
    texts: RefCell<Vec<Source>>,
}

impl Reader {
    fn data(&self) -> Result<&Data> {
        let absent = || Error::input("this target needs data; give a file after its name");
        self.data.as_ref().ok_or_else(absent)
    }
}

/// The file that goes with `x.uai` or `x.uai.gz`: `x.uai.evid` or else `x.evid`, in gzip or not.
fn beside(path: &Path, suffix: &str) -> Option<PathBuf> {
    let is_packed = path.extension().is_some_and(|own| own == "gz");
    let plain = if is_packed { path.with_extension("") } else { path.into() };
    let stems = [path.into(), plain.clone(), plain.with_extension("")];
    let names = stems.into_iter().flat_map(|stem| {
        ["", ".gz"]
            .map(|packing| [stem.as_os_str(), suffix.as_ref(), packing.as_ref()].join("".as_ref()))
    });
    names.map(PathBuf::from).find(|own| own.is_file() && own != path)
}

impl TargetData for Reader {
    fn rows(&self, schema: &Schema) -> Result<(Series, Vec<usize>)> {
        if self.response.is_some() {
            return Err(Error::input("a model file names its own columns; leave out ‹response›"));
        }
        let names: Vec<String> = schema.covariates.iter().map(|(name, _)| name.clone()).collect();
        let mut needs = Needs::columns(&|_| true).with_covariates(&names);
        needs.untimed = true;
        needs.schema = Some(schema);
        let input = Input::read(self.data()?, &needs, &self.team, self.keep)?;
        let table = &self.input.get_or_init(|| input).table;
        let lines = (0..table.series.len()).map(|row| table.line(row).unwrap_or(row + 1));
        Ok((table.series.clone(), lines.collect()))
    }

    fn priors(&self) -> &[(String, String)] {
        &self.priors
    }

    fn text(&self, suffix: &str) -> Result<Option<(String, String)>> {
        let data = self.data()?;
        require_spread(&self.team, false, "a target with a file of its own format")?;
        let source = match beside(&data.path, suffix) {
            _ if suffix.is_empty() => data.source(&self.team, true)?,
            Some(path) if data.is_file() => Source::Path(path),
            _ => return Ok(None),
        };
        let name = source.name();
        let held = Source::Bytes(name.clone(), source.to_bytes()?);
        let text = held.to_text()?;
        self.texts.borrow_mut().push(held);
        Ok(Some((name, text)))
    }

    fn columns(&self, wanted: Wanted) -> Result<Columns> {
        let data = self.data()?;
        match (wanted == Wanted::Regression, &self.response) {
            (true, None) => {
                return Err(Error::input(
                    "a regression needs its outcome; name that column with ‹response›",
                ));
            }
            (false, Some(_)) => {
                return Err(Error::input("this target is no regression; leave out ‹response›"));
            }
            _ => {}
        }
        let takes = |count| count == 1 || wanted != Wanted::One;
        let mut needs = Needs::columns(&takes);
        (needs.untimed, needs.response) = (true, self.response.as_deref());
        let input = Input::read(data, &needs, &self.team, self.keep)?;
        let table = &self.input.get_or_init(|| input).table;
        Columns::complete(table.columns.clone(), &table.series, |row| table.line(row).unwrap_or(0))
    }
}

/// Why no method can sample the target: its own reason, if it has one.
fn own_refusal(target: &Target) -> Error {
    let refusals = SamplerEntry::all().into_iter();
    let mut refusals = refusals.filter_map(|entry| entry.with_defaults().accepts(target).err());
    refusals
        .find(|error| !matches!(error, Error::Unsupported(_)))
        .unwrap_or_else(|| Error::unsupported("no method can sample this target; see `smc list`"))
}

fn columns_left_out(input: &Input) -> Option<Warning> {
    let names: Vec<String> = input.table.left_out.iter().map(|name| format!("`{name}`")).collect();
    (!names.is_empty()).then(|| {
        let message = format!(
            "the regression leaves out {}, since a predictor must hold numbers or a few categories; name the predictors with ‹column›",
            names.join(", ")
        );
        Warning::new("columns-left-out", message)
    })
}

pub fn run(context: &Context, mut job: Job, saved: Option<Saved>) -> Result<Answer, crate::Error> {
    let factory = find_target(context.registry, &job)?;
    if job.covariate_file.is_some() {
        let message = "a static target's rows have no times; give its covariates as columns of the data, and leave out ‹covariate_file›";
        return Err(Error::input(message).into());
    }
    let assignment = factory.assign(&given(&job.parameters))?;
    let reader = Reader {
        data: job.data.clone(),
        response: job.response.clone(),
        priors: job.priors.clone().into_iter().collect(),
        team: context.team.clone(),
        keep: context.detailed,
        input: OnceCell::new(),
        texts: RefCell::default(),
    };
    let target = factory.target(&assignment, &reader)?;
    let read = reader.input.into_inner();
    let input = read.as_ref();
    let doubts = input.into_iter().flat_map(Input::warnings);
    let target = target.with_warnings(doubts.chain(input.and_then(columns_left_out)));
    let texts = reader.texts.take();
    if job.data.is_some() && input.is_none() && texts.is_empty() {
        return Err(
            Error::input(format!("`{}` takes no data; leave out the file", job.model)).into()
        );
    }

    let mut pending = Pending::take_from(&mut job);
    let working = samplers_for(&target);
    if working.is_empty() {
        return Err(own_refusal(&target).into());
    }
    let choice =
        job.method.get_or_insert_with(|| Choice::named(working.first().copied().unwrap_or("")));
    let method = pending.build::<dyn StoredSampler>("method", choice)?;
    let name = choice.name.clone();
    method.accepts(&target).map_err(|cause| refusal("method", &name, &job, &cause, &working))?;
    require_spread(&context.team, method.spreads(&target), format_args!("the method `{name}`"))?;
    if job.proposal.is_some() {
        return Err(needless(&job, "proposal").into());
    }
    let resampler = pending.resampler(&mut job, method.resampler())?;
    pending.finish()?;
    let options = options(context, &job, resampler)?;
    let bytes = texts.iter().flat_map(|source| source.to_bytes().unwrap_or_default());
    let change = job.data.as_mut().and_then(|data| match input {
        Some(input) => input.sign(data),
        None => crate::setup::sign(data, bytes.map(f64::from)),
    });
    let piped = texts.first().filter(|_| job.data.as_ref().is_some_and(|data| !data.is_file()));
    let mut identity = Identity::new(&job, &assignment, input);
    identity.can_grow = method.takes_more_rows(&target) && job.target_se.is_none();
    if identity.can_grow {
        identity.priors =
            Problem::of(&target, &options.priors).ok().map(|problem| problem.describe_priors());
    }
    let checkpoint = CheckpointFile::open(context, saved, &identity, method.resumes(&target))?;
    let lock = Destination::foresee(context, &job, input.map(|input| &input.source).or(piped))?;

    let mut outcome = observed(context, checkpoint.as_ref(), |progress| {
        let mut options = options;
        options.progress = progress;
        options.checkpoint = checkpoint.as_ref().map(|file| file as _);
        if job.merged.is_empty() {
            options.run_to_target(|options| method.run(&target, &options))
        } else {
            merge::pooled(&job, None, &options)
        }
    })?;
    outcome.settings.extend(job.replicate_setting());
    outcome.tables.extend(
        context.detailed.then(|| super::predictive::log_likelihoods(&target, &outcome)).flatten(),
    );
    // A merge has the target's warnings from its runs.
    let warnings = target.warnings().iter().filter(|_| job.merged.is_empty());
    outcome.warnings.extend(warnings.cloned().chain(change));
    let (source, data) = read.map(|input| (input.source, input.table)).unzip();
    let sources = source.or_else(|| piped.cloned()).into_iter().collect();
    // A model file's unknowns are among its parameters, and their defaults played no part.
    let unknowns = outcome.parameters.iter().map(|estimate| estimate.name.as_str());
    let assignment =
        if job.model_text().is_some() { assignment.without(unknowns) } else { assignment };
    let mut answer =
        Answer::new(context, job, assignment, data, outcome).holding(lock).after(checkpoint);
    answer.sources = sources;
    Ok(answer)
}
