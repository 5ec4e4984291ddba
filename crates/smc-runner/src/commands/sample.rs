//! `smc sample`.

use std::cell::{OnceCell, RefCell};
use std::time::Instant;

use smc_core::plugin::{
    Columns, SamplerEntry, StoredSampler, Target, TargetData, TargetEntry, Wanted,
};
use smc_core::{Error, Result, Warning};
use smc_io::{Needs, Source, Timeline};

use crate::checkpoint::{CheckpointFile, Identity};
use crate::choose::{Pending, needless, options, refusal, samplers_for};
use crate::cli::Delivery;
use crate::job::{Choice, Data, Job};
use crate::output::{Answer, Destination};
use crate::setup::Input;
use crate::terminal::Bar;

/// Reads the job's data when the target asks for it.
struct Reader {
    data: Option<Data>,
    response: Option<String>,
    keep: bool,
    input: OnceCell<Input>,
    /// The files that the target read as text.
    texts: RefCell<Vec<Source>>,
}

impl TargetData for Reader {
    fn text(&self, suffix: &str) -> Result<Option<(String, String)>> {
        let data = self
            .data
            .as_ref()
            .ok_or_else(|| Error::input("this target needs data; give a file after its name"))?;
        crate::cluster::require(false, "a target with a file of its own format")?;
        let mut beside = data.path.clone().into_os_string();
        beside.push(suffix);
        let source = match std::path::PathBuf::from(beside) {
            _ if suffix.is_empty() => data.source(true)?,
            path if !data.is_stdin() && path.exists() => Source::Path(path),
            _ => return Ok(None),
        };
        let (name, bytes) = (source.name(), source.to_bytes()?);
        let text = smc_io::decoded(&bytes);
        self.texts.borrow_mut().push(Source::Bytes(name.clone(), bytes));
        Ok(Some((name, text)))
    }

    fn columns(&self, wanted: Wanted) -> Result<Columns> {
        let data = self
            .data
            .as_ref()
            .ok_or_else(|| Error::input("this target needs data; give a file after its name"))?;
        match (wanted == Wanted::Regression, &self.response) {
            (true, None) => {
                return Err(Error::input(
                    "a regression needs its outcome; name that column with --response",
                ));
            }
            (false, Some(_)) => {
                return Err(Error::input("this target is no regression; leave out --response"));
            }
            _ => {}
        }
        let takes = |count| count == 1 || wanted != Wanted::One;
        let mut needs = Needs::columns(&takes);
        (needs.untimed, needs.response) = (true, self.response.as_deref());
        let input = Input::read(data, &needs, self.keep)?;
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
            "the regression leaves out {}, since a predictor must hold numbers or a few categories; name the predictors with --column",
            names.join(", ")
        );
        Warning::new("columns-left-out", message)
    })
}

pub fn run(mut job: Job, delivery: &Delivery) -> Result<()> {
    let (started, keep) = (Instant::now(), delivery.out.is_some());
    let entry = TargetEntry::find("target", &job.model)
        .map_err(|error| crate::setup::misplaced(error, &job))?;
    let assignment =
        entry.assign(job.parameters.iter().map(|(name, value)| (name.as_str(), value)), None)?;
    let reader = Reader {
        data: job.data.clone(),
        response: job.response.clone(),
        keep,
        input: OnceCell::new(),
        texts: RefCell::default(),
    };
    let target = entry.build(&assignment.values, &reader)?;
    let input = reader.input.get();
    let target = target.with_warnings(input.and_then(columns_left_out));
    let texts = reader.texts.take();
    if job.data.is_some() && input.is_none() && texts.is_empty() {
        return Err(Error::input(format!("`{}` takes no data; leave out the file", job.model)));
    }

    let (mut pending, working) = (Pending::take_from(&mut job), samplers_for(&target));
    if working.is_empty() {
        return Err(own_refusal(&target));
    }
    let choice =
        job.method.get_or_insert_with(|| Choice::named(working.first().copied().unwrap_or("")));
    let (method, name) =
        (pending.build::<dyn StoredSampler>("method", choice)?, choice.name.clone());
    method.accepts(&target).map_err(|cause| refusal("method", &name, &job, &cause, &working))?;
    crate::cluster::require(method.spreads(&target), format_args!("the method `{name}`"))?;
    if job.proposal.is_some() {
        return Err(needless(&job, "proposal"));
    }
    let resampler = pending.resampler(&mut job, method.resampler())?;
    pending.finish()?;
    let mut options = options(&mut job, resampler)?;
    let bytes = texts.iter().flat_map(|source| source.to_bytes().unwrap_or_default());
    let change = job.data.as_mut().and_then(|data| match input {
        Some(input) => input.sign(data),
        None => crate::setup::sign(data, bytes.map(f64::from)),
    });
    let piped = texts.first().filter(|_| job.data.as_ref().is_some_and(Data::is_stdin));
    let identity = Identity { job: &job, assignment: &assignment, input, can_grow: false };
    let checkpoint = CheckpointFile::open(delivery, &identity, method.resumes(&target))?;
    let destination = Destination::prepare(
        delivery,
        &mut job,
        input.map(|input| &input.source).or(piped).into_iter(),
    )?;

    let mut outcome = {
        let bar = Bar::new(!delivery.verbose && !delivery.quiet);
        (options.detailed, options.progress) = (keep, &bar);
        options.checkpoint = checkpoint.as_ref().map(|file| file as _);
        let options = options;
        if job.merged.is_empty() {
            options.run_to_target(|options| method.run(&target, &options))?
        } else {
            super::merge::pooled(&job, None, &options)?
        }
    };
    outcome.settings.extend(job.replicate_setting());
    // A merge has the target's warnings from its runs.
    let warnings = target.warnings().iter().filter(|_| job.merged.is_empty());
    outcome.warnings.extend(warnings.cloned().chain(change));
    let data = input.map(|input| &input.table);
    Answer { job, assignment, data, timeline: Timeline::default(), outcome }.deliver(
        delivery,
        destination,
        started,
    )
}
