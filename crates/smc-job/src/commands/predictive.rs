//! A static target at its draws: simulated data, and each row's log-likelihood.

use std::cell::RefCell;

use rayon::prelude::*;
use smc_core::outcome::{Outcome, Table};
use smc_core::plugin::{Columns, Origin, Schema, Target, TargetData, Wanted};
use smc_core::{Error, Purpose, Result, Series, Stream, memory};
use smc_io::{Needs, Source};
use smc_laws::posterior::{Posterior, Problem};

use super::draws::Draws;
use super::posterior;
use super::simulate::{numbered, with_covariates};
use crate::output::Destination;
use crate::setup::{Input, find_target, given};
use crate::{Answer, Context, Job};

/// The table `log_likelihood`, with a row for each of some draws and a column for each observation.
pub fn log_likelihoods(target: &Target, outcome: &Outcome) -> Option<Table> {
    /// About the size of the table, unless that leaves too few draws.
    const CELLS: usize = 1_000_000;
    const FEWEST: usize = 400;
    let posterior = target.get::<dyn Posterior>()?;
    let rows =
        Some(posterior.observations()).filter(|&rows| (2..=20 * CELLS / FEWEST).contains(&rows))?;
    let draws = Draws::among(&outcome.tables)?;
    let unknowns = draws.names.len().checked_sub(posterior.derived_names().len())?;
    let total = draws.rows.len();
    let count = (CELLS / rows).clamp(FEWEST, 4_000).min(total);
    let kept = || (0..count).map(|index| index * total / count);
    let at = |draw: usize| posterior.row_log_likelihoods(&draws.rows[draw][..unknowns]);
    let values = kept().collect::<Vec<_>>().into_par_iter().map(at).collect::<Option<Vec<_>>>()?;
    let mut table =
        Table::new("log_likelihood").with_numbers("draw", kept().map(|draw| draw as f64 + 1.0));
    // A row in which nothing was observed has no likelihood. Six decimals halve the file.
    for row in (0..rows).filter(|&row| values.iter().any(|own| own[row] != 0.0)) {
        table = table.with_numbers(
            format!("row_{}", row + 1),
            values.iter().map(|own| (own[row] * 1e6).round() / 1e6),
        );
    }
    Some(table)
}

/// The rows at which a target is simulated. They need hold no observations.
struct Design {
    job: Job,
    priors: Vec<(String, String)>,
    source: RefCell<Option<Source>>,
    /// What the target read, beside its observations.
    predictors: RefCell<Option<Table>>,
}

impl Design {
    fn read(&self, needs: &Needs) -> Result<Input> {
        let absent = || {
            Error::input("this target needs rows to simulate at; give a table with ‹inputs› FILE")
        };
        let input = Input::read(
            self.job.inputs.as_ref().ok_or_else(absent)?,
            needs,
            &Default::default(),
            true,
        )?;
        self.source.replace(Some(input.source.clone()));
        Ok(input)
    }
}

impl TargetData for Design {
    fn rows(&self, schema: &Schema) -> Result<(Series, Vec<usize>)> {
        let names: Vec<String> = schema.covariates.iter().map(|(name, _)| name.clone()).collect();
        let read = |needs: Needs| {
            let mut needs = needs;
            needs.untimed = true;
            needs.schema = Some(schema);
            self.read(&needs).map(|input| input.table.series)
        };
        let given = match (self.job.steps, &self.job.inputs) {
            (Some(rows), None) if names.is_empty() && rows > 0 => {
                memory::ensure(64.0 * rows as f64, "the rows", "lower ‹steps›")
                    .map(|()| Series::new(vec![0.0; rows]))?
            }
            _ => read(Needs::columns(&|_| true).with_covariates(&names))
                .or_else(|_| read(Needs::inputs(&names)))?,
        };
        let given = given.head(self.job.steps.unwrap_or(usize::MAX));
        let width = schema.observed.len().max(1);
        let covariates: Vec<f64> =
            given.rows().flat_map(|(step, _)| step.covariates).copied().collect();
        let series = Series::from_rows(width, vec![f64::NAN; width * given.len()])?
            .with_partial_covariates(covariates)?;
        self.predictors.replace(Some(with_covariates(
            Table::new("data"),
            &names,
            Some(schema),
            &series,
        )));
        Ok((series, Vec::new()))
    }

    fn priors(&self) -> &[(String, String)] {
        &self.priors
    }

    fn columns(&self, wanted: Wanted) -> Result<Columns> {
        let takes = |count| count == 1 || wanted != Wanted::One;
        let read = |response| {
            let mut needs = Needs::columns(&takes);
            needs.untimed = true;
            needs.response = response;
            let table = self.read(&needs)?.table;
            Columns::complete(table.columns.clone(), &table.series, |row| {
                table.line(row).unwrap_or(0)
            })
        };
        if wanted != Wanted::Regression {
            return read(None);
        }
        let response = self.job.response.as_deref().unwrap_or("y");
        let mut columns = read(Some(response)).or_else(|_| {
            let mut columns = read(None)?;
            columns.names.push(response.into());
            columns.values.push(vec![0.0; columns.lines.len()]);
            Ok::<_, Error>(columns)
        })?;
        columns.values.last_mut().into_iter().for_each(|outcomes| outcomes.fill(0.0));
        let predictors = columns.names.iter().zip(&columns.values).take(columns.names.len() - 1);
        let add = |table: Table, (name, values): (&String, &Vec<f64>)| {
            table.with_numbers(name, values.iter().copied())
        };
        self.predictors.replace(Some(predictors.fold(Table::new("data"), add)));
        Ok(columns)
    }
}

/// Simulates a static target's data.
pub fn run(context: &Context, job: Job) -> Result<Answer> {
    let factory = find_target(context.registry, &job)?;
    let assignment = factory.assign(&given(&job.parameters))?;
    let is_file = job.model_text().is_some();
    let mut open = assignment.clone();
    if is_file && !job.from_prior {
        // The target needs unknowns, and the values that were given are put in their place below.
        let unfixed =
            open.origins.iter_mut().zip(&open.parameters).filter(|(_, own)| !own.is_fixed);
        unfixed.for_each(|(origin, _)| *origin = Origin::Default);
    }
    let priors = job.priors.clone().into_iter().collect();
    let design = Design { job: job.clone(), priors, source: None.into(), predictors: None.into() };
    let target = factory.target(&open, &design)?;
    let problem = Problem::of(&target, &design.priors).map_err(|error| {
        if target.get::<dyn Posterior>().is_some() {
            error
        } else {
            Error::unsupported(format!(
                "`{}` is a static target with no data to simulate; use `smc sample`",
                job.model
            ))
        }
    })?;
    let fit = job
        .posterior
        .as_ref()
        .map(|draws| posterior::read_all(draws, &context.team))
        .transpose()?;
    let sources: Vec<_> =
        design.source.take().into_iter().chain(fit.iter().map(|own| own.source.clone())).collect();
    let lock = Destination::foresee(context, &job, &sources)?;
    let count = job.paths.unwrap_or(1);
    let predictors = design.predictors.take().unwrap_or_else(|| Table::new("data"));
    let cells = problem.posterior().observations() as f64 * (predictors.columns.len() + 3) as f64
        + problem.names().len() as f64;
    memory::ensure(48.0 * count as f64 * cells, &format!("{count} paths"), "lower ‹paths›")?;
    let mut outcome = Outcome::default();
    let draws = match &fit {
        Some(fit) => Draws::of_dataset(&fit.table).shuffled(count, job.seed()),
        None if job.from_prior => {
            let (draws, doubt) = Draws::of_prior(&problem, is_file, |_| true, (count, job.seed()))?;
            outcome.warnings.extend(doubt);
            draws
        }
        None => Draws { names: Vec::new(), rows: vec![Vec::new(); count] },
    };
    let value = |name: &String, row: &[f64]| {
        let place = assignment.parameters.iter().position(|own| own.name == name);
        let is_given = place.is_some_and(|place| assignment.origins[place] == Origin::Given);
        let drawn = draws
            .names
            .iter()
            .position(|own| own == name)
            .filter(|_| !is_given)
            .map(|column| row[column]);
        drawn.or_else(|| assignment.values[place.filter(|_| is_given || fit.is_none())?].number()).ok_or_else(|| {
            Error::input(format!("there is no value of `{name}`; give ‹from_prior›, or with ‹posterior› a fit on the same columns"))
        })
    };
    let mut data = Table::new("data");
    for (path, row) in draws.rows.iter().enumerate() {
        let values =
            problem.names().iter().map(|name| value(name, row)).collect::<Result<Vec<_>>>()?;
        let columns = problem
            .posterior()
            .simulate(&values, &mut Stream::keyed(job.seed(), Purpose::new("simulate"), path, 0))?;
        let rows = columns.first().map_or(0, |own| own.1.len());
        let table = Table::new("data").with_numbers("row", (1..=rows).map(|row| row as f64));
        let mut table = columns
            .into_iter()
            .fold(table, |table, (name, values)| table.with_numbers(name, values));
        table.columns.extend_from_slice(&predictors.columns);
        data.append(numbered(table, job.paths.map(|_| path)));
    }
    outcome.tables.extend(job.paths.map(|_| {
        let mut paths = data.clone();
        paths.name = "paths".into();
        paths.columns.truncate(data.columns.len() - predictors.columns.len());
        paths
    }));
    outcome.tables.insert(0, data);
    outcome.tables.extend((!draws.names.is_empty()).then(|| draws.table()));
    outcome.warnings.extend(target.warnings().iter().cloned().chain(posterior::doubts(&job)));
    let assignment = assignment.without(draws.names.iter().map(String::as_str));
    let mut answer = Answer::new(context, job, assignment, None, outcome).holding(lock);
    answer.sources = sources;
    Ok(answer)
}
