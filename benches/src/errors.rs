//! Runs whose reported errors are set against an exact answer.

use std::cell::Cell;

use smc_core::plugin::{Command, MethodEntry, Options, ProposalEntry, Sampler, Target, Task};
use smc_core::{Model, Result};
use smc_filter::KalmanFilter;
use smc_models::LocalLevel;

use crate::Timed;

/// The runs so far that have the exact answer within two standard errors.
pub(crate) type Covered = Cell<Option<usize>>;

fn counted(covered: &Covered, exact: f64, (value, error): (f64, f64)) -> f64 {
    let covers = (value - exact).abs() <= 2.0 * error;
    covered.set(Some(covered.get().unwrap_or(0) + usize::from(covers)));
    value
}

pub(crate) fn of_sampler(
    method: Box<dyn Sampler>,
    (target, exact): (Target, f64),
    particles: usize,
    covered: &Covered,
) -> Timed<'_> {
    Box::new(move |seed| {
        Ok(counted(covered, exact, smc_benches::evidence(&*method, &target, particles, seed)?))
    })
}

/// A registered filter of the Nile's flow, with a registered proposal if it takes one.
pub(crate) fn of_filter<'a>(
    method: &str,
    proposal: &str,
    particles: usize,
    covered: &'a Covered,
) -> Result<Timed<'a>> {
    let model = Model::from(LocalLevel {
        initial_mean: 1120.0,
        initial_sd: 500.0,
        level_sd: 38.0,
        observation_sd: 123.0,
    });
    let data = smc_testkit::nile();
    let exact = KalmanFilter::new(&model)?.run(&data)?;
    let method = MethodEntry::find("method", method)?.with_defaults();
    let proposal = ProposalEntry::find("proposal", proposal)?.with_defaults();
    Ok(Box::new(move |seed| {
        let mut task = Task::new(Command::Filter, &model, &data, Options::new(seed));
        task.options.particles = Some(particles);
        task.proposal = Some(&*proposal);
        let outcome = method.run(&task)?;
        let found = outcome.log_evidence.zip(outcome.log_evidence_se);
        Ok(counted(covered, exact, found.unwrap_or((f64::NAN, f64::NAN))))
    }))
}
