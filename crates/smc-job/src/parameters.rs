//! Many values of parameters at once, from a table or from the folder of a search.

use std::path::Path;

use smc_core::plugin::Setting;
use smc_core::{Error, Result, Team};

use crate::commands::posterior::{Fitted, summary_in};
use crate::{Data, Job, Verb};

type Values = Vec<(String, Setting)>;

fn of_search(job: &mut Job, folder: &Path, team: &Team) -> Result<Values> {
    let search = Job::load(folder, team)?;
    if !search.command.searches() {
        return Err(Error::input(format!(
            "{} holds `smc {}`; give the folder of `smc maximise`, or a fit's with ‹posterior›",
            folder.display(),
            search.command
        )));
    }
    let summary = summary_in(folder)?;
    if job.command == Verb::Backtest {
        job.fitted = Fitted::of(&summary, &search);
    }
    let mut values: Values = search.parameters.into_iter().collect();
    values.extend(of_table(job, &folder.join("parameters.csv"), team)?);
    job.per_unit.extend(search.per_unit);
    Ok(values)
}

/// A row for each parameter, with its name and then its value; or a column for each, with one row,
/// or one for each unit.
fn of_table(job: &mut Job, path: &Path, team: &Team) -> Result<Values> {
    let fault = |cause: String| Error::input(format!("{}: {cause}", path.display()));
    let text = smc_io::decoded(&Data::at(path).source(team, false)?.to_bytes()?);
    let first = text.lines().find(|line| !line.starts_with('#')).unwrap_or_default();
    let separator =
        [b'\t', b';'].into_iter().find(|&mark| first.contains(char::from(mark))).unwrap_or(b',');
    let mut reader = csv::ReaderBuilder::new();
    reader.has_headers(false).delimiter(separator).comment(Some(b'#')).trim(csv::Trim::All);
    let rows = reader.from_reader(text.as_bytes()).into_records().collect::<csv::Result<Vec<_>>>();
    let rows = rows.map_err(|error| fault(format!("{error}; give every row the same cells")))?;
    let rows: Vec<csv::StringRecord> =
        rows.iter().map(|row| row.iter().map(smc_io::unguarded).collect()).collect();
    let value = |name: String, cell: &str| {
        let number = if separator == b';' { cell.replace(',', ".").parse() } else { cell.parse() };
        let number = number.map_err(|_| fault(format!("`{name}` is `{cell}`; give a number")))?;
        Ok((name, Setting::Number(number)))
    };
    let Some((header, rows)) = rows.split_first().filter(|(_, rows)| !rows.is_empty()) else {
        return Err(fault("it has no values; give a row of names and a row of numbers".into()));
    };
    let unit = header
        .iter()
        .position(|name| job.unit_column().is_some_and(|own| own.eq_ignore_ascii_case(name)));
    let is_long = header.len() > 1 && ["parameter", "name"].contains(&&*header[0].to_lowercase());
    match (unit, rows) {
        (Some(unit), _) => {
            let columns = || header.iter().enumerate().filter(move |(column, _)| *column != unit);
            job.per_unit.extend(columns().map(|(_, name)| name.into()));
            // A blank cell leaves that unit's parameter as it would be.
            let cells = rows.iter().flat_map(|row| {
                columns().map(move |(column, name)| (name, &row[unit], &row[column]))
            });
            cells
                .filter(|cell| !cell.2.is_empty())
                .map(|(name, unit, cell)| value(format!("{name}[{unit}]"), cell))
                .collect()
        }
        _ if is_long => rows.iter().map(|row| value(row[0].into(), &row[1])).collect(),
        (_, [row]) => header.iter().zip(row).map(|(name, cell)| value(name.into(), cell)).collect(),
        _ => Err(fault(format!(
            "it has {} rows of values; keep one, or name the column of their units with ‹unit›",
            rows.len()
        ))),
    }
}

/// Gives the job these values, where it has none of its own.
pub fn attach(mut job: Job, path: &Path, team: &Team) -> Result<Job> {
    let read = if team.on_first(|| Ok(path.is_dir()))? { of_search } else { of_table };
    let values = read(&mut job, path, team)?;
    if let Some((name, _)) = values
        .iter()
        .enumerate()
        .find(|(at, own)| values[..*at].iter().any(|other| other.0 == own.0))
        .map(|(_, own)| own)
    {
        return Err(Error::input(format!("{} gives `{name}` twice; keep one", path.display())));
    }
    let is_kept = |name: &String| {
        let is_given =
            name.match_indices('[').any(|(at, _)| job.parameters.contains_key(&name[..at]));
        !is_given && (job.command != Verb::Profile || job.profile.as_ref() != Some(name))
    };
    let values: Values = values.into_iter().filter(|(name, _)| is_kept(name)).collect();
    job.parameters = values.into_iter().chain(job.parameters).collect();
    job.per_unit.sort();
    job.per_unit.dedup();
    Ok(job)
}
