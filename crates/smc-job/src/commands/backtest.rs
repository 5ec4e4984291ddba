//! A back-test: a fit of the early rows, and then forecasts of the later ones.

use smc_core::outcome::Outcome;
use smc_core::plugin::{Command, Method, Task, Unit};
use smc_core::{Error, Purpose, Result, Warning};
use smc_io::{Dataset, Timeline};

use super::average::Uncertain;
use super::draws::Draws;
use crate::likelihood::Fitting;
use crate::plugins::Plugins;
use crate::{Context, Job, Verb, clock};

#[derive(Clone, Copy)]
pub struct Plan {
    /// The rows up to the earliest origin. Nothing else may shape the model.
    pub fitted: usize,
    /// The index of the first row that is forecast.
    first: usize,
    horizon: usize,
}

impl Plan {
    pub fn of(job: &Job, table: &Dataset) -> Result<Self> {
        if job.unit_column().is_some() || job.target_se.is_some() || !job.merged.is_empty() {
            return Err(Error::unsupported(
                "a back-test is one run on one series; leave out ‹unit› and ‹target_se›, and set ‹particles›",
            ));
        }
        let rows = table.series.len();
        let horizon = job.horizon.unwrap_or(1);
        if !(1..rows).contains(&horizon) {
            return Err(Error::input(format!(
                "give ‹horizon› a number from 1 to below that of the rows, {rows}"
            )));
        }
        let from = job
            .from
            .as_deref()
            .ok_or_else(|| Error::input("give the first time to forecast with ‹from›"))?;
        let [start, end] = [0, rows - 1].map(|step| table.label(step));
        let first = clock::steps_before(&Timeline::of(table), from).map(|(before, _)| before);
        let first = first.ok_or_else(|| {
            Error::input(format!(
                "‹from› is `{from}`; write it as the data's times are, like {end}"
            ))
        })?;
        let first = Some(first).filter(|first| (1..rows).contains(first)).ok_or_else(|| {
            Error::input(format!("‹from› is `{from}`; give a time after the data's first, {start}, and up to its last, {end}"))
        })?;
        Ok(Self { fitted: first.saturating_sub(horizon) + 1, first, horizon })
    }

    /// The fit of the early rows, unless no parameter is unknown.
    fn fit(
        &self,
        context: &Context,
        job: &Job,
        unit: &Unit,
        task: &Task,
    ) -> Result<Option<Outcome>> {
        let early = unit.data.head(self.fitted);
        let family = &unit.family;
        match smc_laws::choose_unknowns(
            family,
            &Task::new(Command::Fit, task.model, &early, task.options.clone()),
        ) {
            Err(Error::Input(message)) if message.starts_with("every parameter is fixed") => {
                return Ok(None);
            }
            unknowns => unknowns?,
        };
        let mut fit = Job::new(Verb::Fit, &job.model);
        fit.seed = Some(Purpose::new("fit of a back-test").seed(task.options.seed, 0));
        fit.priors.clone_from(&job.priors);
        fit.iterations = job.iterations;
        let fitting = Fitting { family, series: &early, resumed: None };
        let plugins = Plugins::choose(context, &mut fit, Command::Fit, task.model, Some(fitting))?;
        let mut own = Task::new(Command::Fit, task.model, &early, plugins.options.clone());
        own.family = Some(family);
        own.likelihood = plugins.likelihood.as_deref().map(|plugin| plugin as _);
        own.proposal = plugins.proposal.as_deref().map(|plugin| plugin as _);
        own.options.progress = task.options.progress;
        own.options.detailed = true;
        plugins.method.run(&own).map(Some)
    }

    pub fn run(
        &self,
        context: &Context,
        job: &Job,
        (unit, table): (&Unit, &Dataset),
        method: &dyn Method,
        task: &Task,
    ) -> Result<Outcome> {
        if task.proposal.is_some_and(|proposal| proposal.learns_from_data()) {
            return Err(Error::unsupported(
                "this proposal learns from the whole series, later rows too; choose another ‹proposal›",
            ));
        }
        let fit = self.fit(context, job, unit, task)?;
        let known = Draws { names: Vec::new(), rows: vec![Vec::new()] };
        let mut draws = fit.as_ref().and_then(|fit| Draws::among(&fit.tables)).unwrap_or(known);
        // Their number must not depend on how many rows come later.
        draws.rows = draws.rows.iter().step_by(draws.rows.len().div_ceil(200)).cloned().collect();
        let uncertain = Uncertain { unit, draws: &draws, scenarios: &[] };
        let ensemble = uncertain.ensemble(method, task)?;
        let setting = uncertain.setting(ensemble.size())?;
        let mut outcome =
            ensemble.backtest(task, &table.columns, [self.fitted, self.first, self.horizon])?;
        outcome.facts.clear();
        let rows = table.series.len() - self.first;
        let span = format!(
            "{rows} rows from {}, each 1 to {} rows ahead",
            table.label(self.first),
            self.horizon
        );
        outcome.settings.push(("forecasts".into(), span));
        if let Some(fit) = fit {
            outcome.settings.push((
                "fitted".into(),
                format!("on the {} rows up to {}", self.fitted, table.label(self.fitted - 1)),
            ));
            outcome.settings.extend(
                fit.settings.into_iter().filter(|(label, _)| label == "priors").chain([setting]),
            );
            let doubt = |own: &Warning| {
                Warning::new(
                    "doubtful-posterior",
                    format!("the forecasts rest on a fit that warned: {}", own.message),
                )
            };
            outcome.warnings.extend(fit.warnings.first().map(doubt));
            outcome.parameters = fit.parameters;
        }
        for warning in outcome.warnings.iter_mut().filter(|own| own.code == "few-draws") {
            warning.message = "the rows between the earliest origin and ‹from› left few of the fit's draws any weight; give a later ‹from›, or a shorter ‹horizon›".into();
        }
        Ok(outcome)
    }
}
