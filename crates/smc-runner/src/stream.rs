//! Printing a stream, a line a step.

use std::io::{self, Write};
use std::ops::ControlFlow;

use serde_json::{Map, Value, json};
use smc_io::CsvWriter;
use smc_job::{Context, Error, Job, Line};

use crate::terminal::written;

pub fn run(context: &Context, job: &Job, as_json: bool) -> Result<(), Error> {
    let mut csv = CsvWriter::new(io::stdout());
    let mut names = Vec::new();
    let mut status = Ok(());
    context.stream(job, |line| {
        status = if as_json { print_json(&mut names, line) } else { print_csv(&mut csv, line) };
        if status.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    })?;
    written(status)
}

fn print_csv(csv: &mut CsvWriter<io::Stdout>, line: Line) -> io::Result<()> {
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
    csv.end_row()?;
    csv.flush()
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
