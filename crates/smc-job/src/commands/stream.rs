//! Filtering rows as they arrive.

use std::ops::ControlFlow;

use smc_core::Error;
use smc_io::RowStream;

use crate::output::evidence;
use crate::setup::Recipe;
use crate::{Context, Job, Live};

/// What a stream yields: one header, and then a row for each step.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub enum Line<'a> {
    /// The names of a row's numbers: each state's mean and sd, `ess` and `log_evidence`.
    Header(&'a [String]),
    /// A step's time as the data spells it, and its numbers.
    Row(&'a str, &'a [f64]),
}

pub fn run(
    context: &Context,
    job: Job,
    each: &mut dyn FnMut(Line) -> ControlFlow<()>,
) -> Result<(), crate::Error> {
    let data = job.data.clone().ok_or_else(|| Error::input("there is no data to stream"))?;
    let source = std::cell::OnceCell::new();
    let open = |recipe: &Recipe| {
        let own = data.source(&context.team, false)?;
        let source = source.get_or_init(|| own);
        let rows = recipe.with_needs(|needs| RowStream::open(source, &data.read, needs))?;
        let width = rows.width();
        let dates = rows.dates();
        Ok((rows, width, dates))
    };
    let (mut rows, mut live) = Live::start(context, job, open)?;
    let _span = super::span(context, &mut live.job().clone());
    let observer = context.observer;
    rows.warnings().iter().for_each(|warning| {
        observer.warning(&smc_core::Warning::new(
            &warning.code,
            context.spelling.spell(&warning.message),
        ))
    });
    let mut flow = each(Line::Header(live.names()));
    while flow.is_continue()
        && let Some(row) = rows.next_row()?
    {
        if observer.is_cancelled() {
            return Err(crate::Error::cancelled("cancelled".into()));
        }
        let numbers = live.update(&row.step, row.values);
        let numbers =
            numbers.map_err(|error| error.located(|_| Some((row.label, Some(row.line)))))?;
        flow = each(Line::Row(row.label, numbers));
        live.new_warnings().iter().for_each(|warning| observer.warning(warning));
    }
    rows.notes().iter().for_each(|note| context.note(note));
    evidence(&live.outcome()).inspect(|value| observer.status(&format!("log-likelihood {value}")));
    Ok(())
}
