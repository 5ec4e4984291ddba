//! `smc simulate`.

use smc_core::engine::Particles;
use smc_core::outcome::{Cells, Table};
use smc_core::{Error, Purpose, Result, Stream};
use smc_io::{CsvWriter, Needs, Timeline};

use crate::cli::Delivery;
use crate::job::Job;
use crate::output::{Destination, parameter_line};
use crate::setup::{Input, Recipe, steps_ahead};
use crate::terminal::{tell, written};

pub fn run(mut job: Job, delivery: &Delivery) -> Result<()> {
    if delivery.json {
        return Err(Error::input("a simulation is printed as CSV; leave out --json"));
    }
    let seed = job.settle_seed();
    let (model, assignment) = Recipe::new(&job)?.unscaled;
    let (shape, mut timeline) = (model.shape(), Timeline::default());
    let needs = Needs::inputs(&shape.covariate_names);
    let read = |inputs| Input::read(inputs, &needs, delivery.out.is_some());
    let inputs = job.inputs.as_ref().map(read).transpose()?;
    let given = inputs.as_ref().map(|inputs| &inputs.table);
    let mut design = steps_ahead(&model, &mut timeline, ("--steps", job.steps), given)?;
    if given.is_none() && !shape.covariate_names.is_empty() {
        let mut covariates = vec![0.0; design.len() * shape.covariate_names.len()];
        Stream::keyed(seed, Purpose::new("covariates"), 0, 0).fill_normal(&mut covariates);
        design = design.with_covariates(covariates)?;
        tell("note: the covariates are standard normal draws; give your own with --inputs FILE");
    }
    let sources = inputs.iter().map(|inputs| &inputs.source);
    let destination = Destination::prepare(delivery, &mut job, sources)?;
    let (path, series) = model.simulate_like(&design, seed)?;

    let timed = |name| Table::new(name).with("time", Cells::Steps((0..series.len()).collect()));
    let (mut data, mut states) = (timed("data"), timed("states"));
    for (index, name) in shape.observation_names.iter().enumerate() {
        data = data.with_numbers(name, series.column(index));
    }
    for (index, name) in shape.covariate_names.iter().enumerate() {
        data = data.with_numbers(name, series.rows().map(|(step, _)| step.covariates[index]));
    }
    for (index, name) in shape.state_names.iter().enumerate() {
        states = states.with_numbers(name, path.column(index, &mut Vec::new()).iter().copied());
    }
    if let Some(destination) = destination {
        destination.tables([&data, &states], &timeline)?;
        destination.job(&job)?;
    }
    if job.states {
        data.columns.extend(states.columns.drain(1..));
    }
    tell(format_args!("seed {seed}; {}", parameter_line(&assignment)));
    written(CsvWriter::new(std::io::stdout().lock()).table(&data, &timeline))
}
