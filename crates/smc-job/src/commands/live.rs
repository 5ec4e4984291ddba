//! A filter that is handed one row at a time.

use smc_core::outcome::Outcome;
use smc_core::plugin::{Command, Layout, Online, Schema, Task};
use smc_core::{Error, Result, Series, Shape, Step, Warning};

use crate::output::seed_line;
use crate::plugins::Plugins;
use crate::setup::Recipe;
use crate::spread::require_spread;
use crate::{Context, Job, Spelling, Verb};

/// A job's filter, in constant memory; see [`Context::live`].
pub struct Live {
    job: Job,
    filter: Box<dyn Online>,
    shape: Shape,
    schema: Option<Schema>,
    names: Vec<String>,
    numbers: Vec<f64>,
    /// The codes of the warnings that were given.
    told: Vec<String>,
    spelling: Spelling,
}

impl Live {
    /// `open` gives the source of the rows, their number of columns and whether their times are dates.
    pub(crate) fn start<T>(
        context: &Context,
        mut job: Job,
        open: impl FnOnce(&Recipe) -> Result<(T, usize, bool)>,
    ) -> Result<(T, Self)> {
        require_spread(&context.team, false, "‹stream›")?;
        let _span = super::span(context, &mut job);
        if job.command != Verb::Filter || context.checkpoint.is_some() {
            return Err(Error::input("only a filter with no ‹checkpoint› can stream"));
        }
        if job.target_se.is_some() {
            return Err(Error::input(
                "‹target_se› needs the whole series; with ‹stream›, use ‹particles›",
            ));
        }
        let change = job.read_model(context.registry, &context.team)?;
        if job.unit_column().is_some() {
            return Err(Error::unsupported("a stream is one series; leave out ‹unit› or ‹stream›"));
        }
        let recipe = Recipe::new(context.registry, &job, &context.team, false)?;
        let (rows, columns, dates) = open(&recipe)?;
        let mut layout = Layout::with_columns(columns);
        layout.live = true;
        let (model, family) = recipe.build(layout, dates)?;
        let doubts = recipe.warnings()?;
        let derived = recipe.derived(&family.assignment)?;
        let schema = recipe.schema.clone();
        let Plugins { method, proposal, options, .. } =
            Plugins::choose(context, &mut job, Command::Filter, &model, None)?;
        context.observer.status(&seed_line(job.seed(), &family.assignment, &derived));
        doubts.iter().chain(&change).for_each(|warning| context.observer.warning(warning));

        let nothing = Series::new([]);
        let mut task = Task::new(Command::Filter, &model, &nothing, options);
        task.proposal = proposal.as_deref().map(|plugin| plugin as _);
        let shape = model.shape().clone();
        let names = shape.reported_names().into_iter();
        let names = names.flat_map(|name| [format!("{name}_mean"), format!("{name}_sd")]);
        let live = Self {
            filter: method.online(&task)?,
            names: names.chain(["ess".into(), "log_evidence".into()]).collect(),
            numbers: Vec::new(),
            told: Vec::new(),
            spelling: context.spelling,
            job,
            shape,
            schema,
        };
        Ok((rows, live))
    }

    /// The job with every choice settled.
    pub fn job(&self) -> &Job {
        &self.job
    }

    /// What its model observes, and its covariates.
    pub fn shape(&self) -> &Shape {
        &self.shape
    }

    /// The texts that stand for 1, 2, … in a covariate; none if it is a number.
    pub fn levels(&self, covariate: &str) -> &[String] {
        crate::setup::levels(self.schema.as_ref(), covariate)
    }

    /// The names of the numbers that each row yields: each state's mean and sd, `ess` and `log_evidence`.
    pub fn names(&self) -> &[String] {
        &self.names
    }

    /// Takes the next row, and yields those numbers.
    pub fn update(&mut self, step: &Step, row: &[f64]) -> Result<&[f64], crate::Error> {
        let filter = &mut self.filter;
        filter.update(step, row).map_err(|error| crate::Error::from(error).spelt(self.spelling))?;
        self.numbers.clear();
        self.numbers.extend(filter.marginals().iter().flat_map(|law| [law.mean, law.sd]));
        self.numbers.extend([filter.ess().unwrap_or(f64::NAN), filter.log_evidence()]);
        Ok(&self.numbers)
    }

    /// The warnings of a kind that it has not given before, since a stream may never end.
    pub fn new_warnings(&mut self) -> Vec<Warning> {
        let mut warnings = self.filter.outcome().warnings;
        warnings.retain_mut(|warning| {
            let is_new = !self.told.contains(&warning.code);
            self.told.extend(is_new.then(|| warning.code.clone()));
            warning.message = self.spelling.spell(&warning.message);
            is_new
        });
        warnings
    }

    /// The log-likelihood so far, and its error.
    pub fn outcome(&self) -> Outcome {
        self.filter.outcome()
    }
}

impl std::fmt::Debug for Live {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Live").field("job", &self.job).finish_non_exhaustive()
    }
}
