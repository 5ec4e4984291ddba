//! Droughts in a century of precipitation, on three levels.

use smc_core::outcome::{Figure, Layer};
use smc_core::sites::Field;
use smc_core::{Error, Model, Series};
use smc_io::{Needs, ReadOptions, Source};
use smc_models::Drought;
use smc_nested::InnerProposal::Prior;

use super::{Course, Filter, METHODS, average, inner};
use crate::{Estimate, Result, Run, Test};

experiment!("nested-drought", METHODS, "§6.3: droughts", run);

fn run(run: &mut Run) -> Result<()> {
    let path = run.file(|files| &files.grid, "precipitation_colorado.csv");
    let mut needs = Needs::columns(&|_| false);
    needs.sites = true;
    let source = Source::Path(path);
    let table = smc_io::read(&source, &ReadOptions::default(), &needs)?;
    let data = &table.series;
    let years = table.series.times();
    let grid = data
        .grid()
        .ok_or_else(|| Error::input("give a table of year, row, col and precipitation"))?;
    let model = Model::from(Field(Drought::new(grid, 0.5, 3.0).with_climates(data, 15.0)?));
    let (outer, rows, size, runs) = run.size((4, 2, 2, 2), (100, 30, 20, 4));
    // The climates are those of all the years, and the filter stops after the last that a claim is on.
    let years = &years[..years.partition_point(|&year| year <= 1956.0).max(years.len().min(50))];
    let rain = data.rows().take(years.len()).flat_map(|(_, row)| row).copied();
    let data = &Series::from_rows(data.width(), rain.collect::<Vec<_>>())?.with_grid(grid)?;
    let mut options = inner(size, Prior);
    (options.levels, options.row_particles) = (Some(3), rows);
    let filter = Filter::Nested(outer, options);
    let courses = run.replicates("filter", runs, |seed| filter.run(&model, data, seed))?;

    let share =
        |course: &Course, step: usize| average(course.steps[step].iter().map(|law| law.mean));
    let mut driest: Vec<usize> = (0..years.len()).collect();
    driest.sort_by(|&a, &b| share(&courses[0], b).total_cmp(&share(&courses[0], a)));
    driest.truncate(8);
    run.note(format!(
        "{} × {} cells over {} years stand in for the paper's grids; `--grid FILE` takes another table. {runs} runs with N = {outer}, {rows} particles over the rows and {size} within each. \
         The years with most drought are {}.",
        grid.rows,
        grid.columns,
        years.len(),
        driest.iter().map(|&step| table.label(step)).collect::<Vec<_>>().join(", ")
    ));
    let over =
        |course: &Course, steps: &[usize]| average(steps.iter().map(|&step| share(course, step)));
    let within = |from: f64, to: f64| {
        (0..years.len()).filter(|&step| (from..=to).contains(&years[step])).collect::<Vec<_>>()
    };
    let all: Vec<usize> = (0..years.len()).collect();
    let rain: Vec<f64> = data
        .rows()
        .map(|(_, row)| average(row.iter().copied().filter(|value| !value.is_nan())))
        .collect();
    let mut by_rain = all.clone();
    by_rain.sort_by(|&a, &b| rain[a].total_cmp(&rain[b]));
    by_rain.truncate(years.len().div_ceil(10));
    for (period, paper, steps) in [
        ("the driest tenth of the years", None, by_rain),
        ("the 1930s", Some("higher: the Dust Bowl"), within(1930.0, 1939.0)),
        ("1956", None, within(1956.0, 1956.0)),
    ] {
        if !steps.is_empty() {
            let excess = Estimate::mean(
                courses.iter().map(|course| over(course, &steps) - over(course, &all)),
            );
            let statement = format!("Share of cells in drought, {period} less all years");
            match paper {
                Some(paper) => run.claim(statement, paper, excess, Test::Above(0.0)),
                None => run.extension(statement, excess, Test::Above(0.0)),
            }
        }
    }
    let mut figure = Figure::new("Cells in drought", "year", "cells");
    for level in [0.5, 0.7, 0.9] {
        let counts = courses[0]
            .steps
            .iter()
            .map(|laws| laws.iter().filter(|law| law.mean > level).count() as f64);
        figure = figure.line(format!("chance above {level}"), years.iter().copied().zip(counts));
    }
    run.figure("cells", figure);
    driest.sort_unstable();
    let map = |&step: &usize| {
        let rows = courses[0].steps[step].chunks(grid.columns);
        (
            table.label(step).to_owned(),
            rows.map(|row| row.iter().map(|law| law.mean).collect()).collect(),
        )
    };
    run.figure(
        "maps",
        Figure::new("The chance of drought", "", "")
            .with(Layer::Maps(driest.iter().map(map).collect())),
    );
    Ok(())
}
