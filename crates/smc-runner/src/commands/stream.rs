//! `smc filter --stream`.

use std::io::{self, Write};

use serde_json::{Map, Value, json};
use smc_core::plugin::{Command, Layout, Online, Task};
use smc_core::{Error, Result, Series, Warning};
use smc_io::{CsvWriter, RowStream};

use crate::choose::Plugins;
use crate::cli::Delivery;
use crate::job::Job;
use crate::output::{evidence, parameter_line};
use crate::setup::{Recipe, located};
use crate::terminal::{tell, written};

pub fn run(mut job: Job, delivery: &Delivery) -> Result<()> {
    if job.target_se.is_some() {
        return Err(Error::input(
            "--target-se needs the whole series; with --stream, use --particles",
        ));
    }
    let data = job.data.clone().ok_or_else(|| Error::input("there is no data to stream"))?;
    let (recipe, source) = (Recipe::new(&job)?, data.source(false)?);
    let mut rows = recipe.with_needs(|needs| RowStream::open(&source, &data.read, needs))?;
    let mut layout = Layout::with_columns(rows.width());
    layout.live = true;
    let (model, assignment) = recipe.build(&layout)?;
    let Plugins { method, proposal, options } = Plugins::choose(&mut job, Command::Filter, &model)?;
    tell(format_args!("seed {}; {}", job.settle_seed(), parameter_line(&assignment)));
    let nothing = Series::new([]);
    let mut task = Task::new(Command::Filter, &model, &nothing, options);
    task.proposal = proposal.as_deref().map(|plugin| plugin as _);
    let mut filter = method.online(&task)?;

    let names = model.shape().state_names.iter();
    let names = names.flat_map(|name| [format!("{name}_mean"), format!("{name}_sd")]);
    let names: Vec<String> = names.chain(["ess".into(), "log_evidence".into()]).collect();
    let mut lines = Lines { csv: (!delivery.json).then(|| CsvWriter::new(io::stdout())), names };
    let (mut status, mut told) = (lines.header(), Vec::new());
    while status.is_ok()
        && let Some(row) = rows.next_row()?
    {
        filter
            .update(&row.step, row.values)
            .map_err(|error| located(error, row.label, row.line))?;
        status = lines.row(row.label, &*filter);
        // A live stream may never end, so each kind of warning is given when it first arises.
        for Warning { code, message, .. } in filter.outcome().warnings {
            if !told.contains(&code) {
                tell(format_args!("warning: {message}"));
                told.push(code);
            }
        }
    }
    rows.notes().iter().for_each(|note| tell(format_args!("note: {note}")));
    evidence(&filter.outcome()).inspect(|value| tell(format_args!("log-likelihood {value}")));
    written(status)
}

/// Prints a line a step: CSV, or else a JSON object.
struct Lines {
    csv: Option<CsvWriter<io::Stdout>>,
    names: Vec<String>,
}

impl Lines {
    fn header(&mut self) -> io::Result<()> {
        let Some(csv) = &mut self.csv else { return Ok(()) };
        csv.text("time")?;
        self.names.iter().try_for_each(|name| csv.text(name))?;
        csv.end_row()?;
        csv.flush()
    }

    fn row(&mut self, label: &str, filter: &dyn Online) -> io::Result<()> {
        let numbers = filter.marginals().iter().flat_map(|marginal| [marginal.mean, marginal.sd]);
        let mut numbers = numbers.chain([filter.ess().unwrap_or(f64::NAN), filter.log_evidence()]);
        let Some(csv) = &mut self.csv else {
            let mut object = Map::from_iter([("time".to_owned(), json!(label))]);
            object.extend(self.names.iter().cloned().zip(numbers.map(Value::from)));
            return writeln!(io::stdout(), "{}", Value::Object(object));
        };
        csv.text(label)?;
        numbers.try_for_each(|number| csv.number(number))?;
        csv.end_row()?;
        csv.flush()
    }
}
