//! Printing a stream, a line a step.

use std::io::{self, Write};
use std::ops::ControlFlow;

use serde_json::{Map, Value, json};
use smc_io::CsvWriter;
use smc_job::{Context, Error, ErrorKind, Job, Line, Verb};

use crate::terminal::written;

/// Prints a long simulation as it is made. It is false if that needs a whole run, and nothing was printed.
pub fn simulate(context: &Context, job: &Job) -> Result<bool, Error> {
    // A short one is made first, so that a failure prints no rows.
    if job.command != Verb::Simulate
        || job.steps.is_none_or(|steps| steps <= 100_000)
        || context.out.is_some()
    {
        return Ok(false);
    }
    let mut csv = CsvWriter::new(io::stdout().lock());
    let mut status = None;
    let streamed = context.stream(job, |line| {
        let is_written = status.insert(write_csv(&mut csv, line)).is_ok();
        if is_written { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    });
    match (streamed, status) {
        (Err(error), None) if error.kind == ErrorKind::Unsupported => Ok(false),
        (streamed, status) => streamed
            .and(written(status.unwrap_or(Ok(())).and_then(|()| csv.flush())))
            .map(|()| true),
    }
}

pub fn run(context: &Context, job: &Job, as_json: bool) -> Result<(), Error> {
    let mut csv = CsvWriter::new(io::stdout());
    let mut names = Vec::new();
    let mut status = Ok(());
    context.stream(job, |line| {
        status = if as_json {
            print_json(&mut names, line)
        } else {
            write_csv(&mut csv, line).and_then(|()| csv.flush())
        };
        if status.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    })?;
    written(status)
}

fn write_csv(csv: &mut CsvWriter<impl Write>, line: Line) -> io::Result<()> {
    match line {
        Line::Header(names) => {
            csv.text("time")?;
            names.iter().try_for_each(|name| csv.text(name))?;
        }
        Line::Row(label, numbers) => {
            csv.text(label)?;
            numbers.iter().try_for_each(|&number| csv.number(number))?;
        }
        _ => return Ok(()),
    }
    csv.end_row()
}

fn print_json(names: &mut Vec<String>, line: Line) -> io::Result<()> {
    match line {
        Line::Header(header) => *names = header.to_vec(),
        Line::Row(label, numbers) => {
            let mut object = Map::from_iter([("time".to_owned(), json!(label))]);
            object.extend(names.iter().cloned().zip(numbers.iter().copied().map(Value::from)));
            writeln!(io::stdout(), "{}", Value::Object(object))?;
        }
        _ => {}
    }
    Ok(())
}
