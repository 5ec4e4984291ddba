//! A whole table, read into a series.

use smc_core::plugin::DataScale;
use smc_core::sites::Grid;
use smc_core::{Error, Result, Series, Warning};

use super::body::Body;
use super::calendar::Calendar;
use super::cell::Kind;
use super::column::{Numbers, Transformer};
use super::layout::Record;
use super::select::Selection;
use super::split::Texts;
use super::time::{Reading, Times};
use super::units::{Rows, Suspect};
use super::{MOST_TEXT, Needs, ReadOptions, Source, Transform, factor, quoted, within};

/// A series that was read from a table, with its column names, times and notes.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Dataset {
    /// The observations, earliest first and transformed.
    pub series: Series,
    /// The names of the observed columns.
    pub columns: Vec<String>,
    /// The model's names for the series' covariates.
    pub covariates: Vec<String>,
    /// The name of the time column, if there is one.
    pub time_column: Option<String>,
    /// Whether times are dates, as days since 1970.
    pub dates: bool,
    /// The number of data rows, before any transform.
    pub rows: usize,
    /// The number of missing observations in them.
    pub missing: usize,
    /// The times of the earliest and the latest row, as the file spells them.
    pub span: [String; 2],
    /// The earliest and the latest value in the first observed column, before any transform.
    pub ends: [f64; 2],
    /// What was skipped, reordered or assumed.
    pub notes: Vec<String>,
    /// Reasons to doubt that the table was read as it was meant.
    pub warnings: Vec<Warning>,
    /// Set if the times are weeks or months.
    pub(crate) calendar: Option<Calendar>,
    /// The columns that a regression could not take as predictors, such as dates and names.
    pub left_out: Vec<String>,
    /// The way back from a forecast to the scale before the transform, if there was one.
    pub data_scale: Option<DataScale>,
    pub(crate) transform: Option<Transform>,
    pub(crate) labels: Texts,
    /// The file's own numbers for a grid's first row and column.
    pub(crate) origin: [f64; 2],
    lines: Vec<u32>,
}

impl Dataset {
    /// A series that came from no file, with a name for each observed column. It fails unless the
    /// series is what the model `needs`.
    pub fn of(series: Series, columns: Vec<String>, needs: &Needs) -> Result<Self> {
        let width = series.width();
        let covariates = series.rows().next().map(|(step, _)| step.covariates.len());
        let covariates = covariates.ok_or_else(|| Error::input("the series has no rows"))?;
        if columns.len() != width {
            return Err(Error::input(format!(
                "the series has {width} columns and {} names; name each column",
                columns.len()
            )));
        }
        let observed = width.saturating_sub(needs.response.iter().count());
        let differs = needs.schema.is_some_and(|schema| schema.observed.len() != observed);
        if needs.takes.is_some_and(|takes| differs || !takes(observed)) {
            return Err(Error::input(format!(
                "the series has {width} columns, which the model does not take; give one for each thing that it observes"
            )));
        }
        if covariates != needs.covariates.len() {
            return Err(Error::input(format!(
                "the series has {covariates} covariates, and the model reads {}; give those, in its order",
                needs.covariates.len()
            )));
        }
        if needs.response.is_some_and(|response| columns.last().is_none_or(|last| last != response))
        {
            return Err(Error::input("a regression's response must be the series' last column"));
        }
        let mut labels = Texts::default();
        series.times().iter().for_each(|time| labels.push(&time.to_string()));
        let present = || {
            series
                .rows()
                .filter_map(|(_, row)| row.first().copied())
                .filter(|value| !value.is_nan())
        };
        let ends = [present().next(), present().next_back()].map(|end| end.unwrap_or(f64::NAN));
        Ok(Self {
            columns,
            covariates: needs.covariates.into(),
            time_column: (!needs.untimed).then(|| "time".into()),
            dates: false,
            rows: series.len(),
            missing: series.rows().flat_map(|(_, row)| row).filter(|value| value.is_nan()).count(),
            span: [0, series.len() - 1].map(|step| labels.get(step).into()),
            ends,
            notes: Vec::new(),
            warnings: Vec::new(),
            calendar: None,
            left_out: Vec::new(),
            data_scale: None,
            transform: None,
            labels,
            origin: [1.0; 2],
            lines: Vec::new(),
            series,
        })
    }

    /// The time of the step with this index, as the file spells it, or else its row number.
    pub fn label(&self, step: usize) -> &str {
        self.labels.get(step)
    }

    /// What its times count, in words, if they are dates, weeks or months.
    pub fn time_unit(&self) -> Option<&'static str> {
        self.calendar.as_ref().map(Calendar::unit).or(self.dates.then_some("days"))
    }

    /// The time of a step as a number that does not depend on its calendar, for a fingerprint: a week
    /// or a month such as 202401 as it is written.
    pub fn written_time(&self, step: usize) -> f64 {
        let code = self.calendar.as_ref().and_then(|_| self.label(step).parse().ok());
        code.unwrap_or(self.series.times()[step])
    }

    /// The line of the file that holds the step with this index.
    pub fn line(&self, step: usize) -> Option<usize> {
        self.lines.get(step).map(|&line| line as usize)
    }
}

/// Reads a table. What is ambiguous is an error that names the option that settles it.
pub fn read(source: &Source, options: &ReadOptions, needs: &Needs) -> Result<Dataset> {
    if options.unit.is_some() {
        return Err(Error::input("this command takes one series; leave out ‹unit›"));
    }
    Ok(read_units(source, options, needs)?.remove(0).1)
}

/// Reads a table as one series for each name in the column [`ReadOptions::unit`], in order of name.
/// Without that column there is one series, whose name is empty.
pub fn read_units(
    source: &Source,
    options: &ReadOptions,
    needs: &Needs,
) -> Result<Vec<(String, Dataset)>> {
    let read = || {
        source.check_length()?;
        let mut body = Body::open(source, options, needs, false)?;
        let Collected { mut cells, lines, empty_lines, suspects } = collect(&mut body)?;
        let mut notes = body.notes();
        let Some(names) = body.selection.unit.and_then(|_| cells.pop()) else {
            notes.extend(
                (empty_lines > 0)
                    .then(|| format!("{empty_lines} empty lines were read as missing values")),
            );
            return Ok(vec![(
                String::new(),
                read_rows(&body, (cells, lines), &suspects, notes, options, needs)?,
            )]);
        };
        let unit = |(name, rows): (String, _)| {
            let table = read_rows(&body, rows, &[], notes.clone(), options, needs);
            table
                .map_err(|error| within(&format!("unit {}", quoted(&name)), error))
                .map(|table| (name, table))
        };
        super::units::split(&names, &cells, &lines)?.into_iter().map(unit).collect()
    };
    read().map_err(|error| within(&source.name(), error))
}

/// The text of a table's columns that are in use.
struct Collected {
    /// Those of the time, observed, covariate and unit columns, in that order.
    cells: Vec<Texts>,
    lines: Vec<u32>,
    empty_lines: usize,
    suspects: Vec<Suspect>,
}

/// The steps in a row for a whole year, as rows of their own. A year may end early.
fn seasons<'a>(selection: &'a Selection, year: &'a Record) -> impl Iterator<Item = Record> + 'a {
    let Selection { seasons, time, .. } = selection;
    seasons.iter().zip(1..).map(move |(&season, nth)| {
        let stamp = year.cells.get(time[0]);
        let stamp =
            if seasons.len() == 4 { format!("{stamp}Q{nth}") } else { format!("{stamp}-{nth:02}") };
        let mut cells = Texts::default();
        for column in 0..year.cells.len().max(seasons[0] + 1) {
            cells.push(if column == time[0] {
                &stamp
            } else {
                year.cells.get(if column == seasons[0] { season } else { column })
            });
        }
        Record { cells, ..*year }
    })
}

fn collect(body: &mut Body) -> Result<Collected> {
    let selection = &body.selection;
    let used = [
        selection.time.as_slice(),
        &selection.observed,
        &selection.covariates,
        selection.unit.as_slice(),
    ]
    .concat();
    let mut suspects = Suspect::all(body, &[&used[..], &selection.seasons].concat());
    let mut cells = vec![Texts::default(); used.len()];
    let mut lines = Vec::new();
    let mut record = Record::default();
    let mut blanks = Vec::new();
    let mut empty_lines = 0;
    let mut bytes = 0;
    while body.next(&mut record)? {
        // Empty lines count only if data follows them.
        if record.is_blank() {
            blanks.extend(body.selection.unit.is_none().then_some(record.line as u32));
            continue;
        }
        empty_lines += blanks.len();
        for line in blanks.drain(..) {
            lines.push(line);
            cells.iter_mut().for_each(|cells| cells.push(""));
        }
        let mut add = |record: &Record| {
            lines.push(record.line as u32);
            for (cells, &column) in cells.iter_mut().zip(&used) {
                bytes += record.cells.get(column).len() + 4;
                cells.push(record.cells.get(column));
            }
            suspects.iter_mut().for_each(|own| own.push(record.cells.get(own.column)));
        };
        if body.selection.seasons.is_empty() {
            add(&record);
        } else {
            seasons(&body.selection, &record).for_each(|season| add(&season));
        }
        if bytes > MOST_TEXT {
            return Err(Error::input(
                "the columns in use hold more than the limit of 2 GiB; choose fewer, or filter with ‹stream›",
            ));
        }
    }
    Ok(Collected { cells, lines, empty_lines, suspects })
}

/// Why these times are not those of one series, if a column shows it.
fn several_series(body: &Body, suspects: &[Suspect], times: &[f64]) -> Option<String> {
    if times.is_sorted_by(|a, b| a < b) || times.is_sorted_by(|a, b| a > b) {
        return None;
    }
    let (suspect, count) = suspects.iter().find_map(|own| Some((own, own.series(times)?)))?;
    let name = quoted(&body.layout.label(suspect.column));
    Some(format!(
        "the times repeat because the table holds {count} series, which column {name} tells apart; name that column with ‹unit›, or keep the rows of one"
    ))
}

fn read_rows(
    body: &Body,
    (mut cells, mut lines): Rows,
    suspects: &[Suspect],
    mut notes: Vec<String>,
    options: &ReadOptions,
    needs: &Needs,
) -> Result<Dataset> {
    let selection = &body.selection;
    let mut times = Times::read(
        Reading { body, lines: &lines, options, first: None },
        cells.drain(..selection.time.len()).collect(),
    )?;
    notes.append(&mut times.notes);
    let mut columns = Vec::new();
    let mut names = Vec::new();
    // For each observed column, if the model scores bounds.
    let mut sides: Vec<Vec<i8>> = Vec::new();
    let places_from = cells.len() - if selection.long { 2 } else { 0 };
    for (index, (cells, &column)) in
        cells.into_iter().zip(selection.observed.iter().chain(&selection.covariates)).enumerate()
    {
        let name = body.layout.label(column);
        let is_predictor = needs.response.is_some() && index + 1 < selection.observed.len();
        if is_predictor
            && body.layout.kinds[column] == Kind::Text
            && let Some(levels) = factor::levels(cells.iter(), options)
        {
            notes.push(format!(
                "column {} holds categories, and each is compared with {}",
                quoted(&name),
                quoted(levels[0])
            ));
            for level in &levels[1..] {
                names.push(format!("{name}_{level}"));
                columns.push(factor::indicator(cells.iter(), level, options));
            }
            continue;
        }
        names.extend((index < selection.observed.len()).then_some(name));
        let cells = || lines.iter().map(|&line| line as usize).zip(cells.iter());
        let covariate = index.checked_sub(selection.observed.len());
        let levels = covariate.and_then(|at| selection.levels.get(at));
        let levels = levels.map_or(&[][..], |(_, levels)| levels);
        let reader = Numbers::settle(body, column, options, cells().filter(|_| levels.is_empty()))?;
        if covariate.is_none() {
            notes.extend(reader.undetected(cells().map(|(_, cell)| cell)));
        }
        if covariate.is_none() && selection.takes_bounds {
            let parse = |(line, cell)| reader.observation(body, line, cell, options);
            let (values, own) = cells().map(parse).collect::<Result<(Vec<_>, Vec<_>)>>()?;
            columns.push(values);
            sides.push(own);
            continue;
        }
        let parse = |(line, cell)| match covariate {
            None => reader.parse(line, cell),
            Some(_) if index >= places_from => reader.require(line, cell, "site's"),
            Some(_) => reader.covariate(body, levels, line, cell),
        };
        columns.push(cells().map(parse).collect::<Result<Vec<f64>>>()?);
    }
    let given = lines.len();
    let mut places = None;
    if selection.long {
        let found = super::long::widen(&mut times, &mut lines, &mut columns)?;
        let Grid { rows, columns } = found.grid;
        notes.push(format!(
            "{given} rows of {} were read as {} maps of {rows} × {columns} sites",
            quoted(&names[0]),
            lines.len()
        ));
        (names, places) = (found.names(&names[0]), Some(found));
    }
    let (observed, covariates) = columns.split_at(names.len());
    if let Some(name) =
        names.first().filter(|_| observed.iter().flatten().all(|value| value.is_nan()))
    {
        return Err(Error::input(format!(
            "column {} has no values, only missing ones; choose another with ‹column›",
            quoted(name)
        )));
    }

    let ordering = ReadOptions { repeats: needs.repeats(options), ..options.clone() };
    let several = several_series(body, suspects, &times.values);
    let order = times.order(&lines, &ordering, &mut notes);
    let order = order.map_err(|error| several.clone().map_or(error, Error::input))?;
    let mut order: Vec<usize> = order.into_iter().map(|row| row as usize).collect();
    // The months of the last year that are still to come are no steps.
    while !selection.seasons.is_empty() && order.pop_if(|row| observed[0][*row].is_nan()).is_some()
    {
    }
    let spliced = several.map(|text| {
        Warning::new("several-series", format!("the rows were taken as one series, though {text}"))
    });
    let mut step_sides = Vec::new();
    let label = |row: usize| {
        if times.values.is_empty() {
            (row + 1).to_string()
        } else {
            times.labels.get(row).to_owned()
        }
    };
    let mut transformer = Transformer::new(options.transform);
    let mut row = vec![f64::NAN; observed.len().max(1)];
    let mut values = Vec::new();
    let mut inputs = Vec::new();
    let mut step_times = Vec::new();
    let mut labels = Texts::default();
    let mut step_lines = Vec::new();
    for &index in &order {
        row.iter_mut().zip(observed).for_each(|(value, column)| *value = column[index]);
        if transformer.apply(lines[index] as usize, &mut row)? {
            values.extend_from_slice(&row);
            step_sides.extend(sides.iter().map(|column| column[index]));
            inputs.extend(covariates.iter().map(|column| column[index]));
            step_times.push(times.values.get(index).copied().unwrap_or(index as f64 + 1.0));
            labels.push(&label(index));
            step_lines.push(lines[index]);
        }
    }
    if step_times.is_empty() || !observed.is_empty() && values.iter().all(|value| value.is_nan()) {
        return Err(Error::input(
            "no observation is left; differences need values in two rows that follow each other",
        ));
    }
    let mut present = order
        .iter()
        .filter_map(|&index| Some(observed.first()?[index]))
        .filter(|value| !value.is_nan());
    let earliest = present.next().unwrap_or(f64::NAN);
    let time_names: Vec<String> =
        selection.time.iter().map(|&column| body.layout.label(column)).collect();
    let mut series = Series::from_rows(row.len(), values)?
        .with_times(step_times)?
        .with_partial_covariates(inputs)?;
    if !sides.is_empty() {
        series = series.with_sides(step_sides)?;
    }
    let repeats = series.times().windows(2).filter(|pair| pair[0] == pair[1]).count();
    if repeats > 0 && options.repeats.is_none() {
        notes.push(format!(
            "rows at the time of the row before: {repeats}; each is a step of its own"
        ));
    }
    let unit = if times.are_dates { " days" } else { "" };
    notes.extend(super::order::gap(series.times(), unit, |step| labels.get(step)));
    if let Some(places) = &places {
        series = series.with_grid(places.grid)?;
    }
    Ok(Dataset {
        series,
        origin: places.map_or([0.0; 2], |places| places.origin),
        columns: if selection.seasons.is_empty() { names } else { vec!["value".into()] },
        warnings: selection.warnings.iter().cloned().chain(spliced).collect(),
        calendar: times.calendar.clone(),
        covariates: selection.levels.iter().map(|(name, _)| name.clone()).collect(),
        time_column: (!time_names.is_empty()).then(|| time_names.join("-")),
        dates: times.are_dates,
        rows: order.len(),
        missing: observed
            .iter()
            .map(|column| order.iter().filter(|&&index| column[index].is_nan()).count())
            .sum(),
        span: [label(order[0]), label(order[order.len() - 1])],
        ends: [earliest, present.next_back().unwrap_or(earliest)],
        notes,
        left_out: selection.left_out.iter().map(|&column| body.layout.label(column)).collect(),
        data_scale: transformer.data_scale(),
        transform: options.transform,
        labels,
        lines: step_lines,
    })
}
