//! Three forms of nested SMC against the independent resampling filter (Lamberti, Petetin,
//! Desbouvries and Septier, 2017, Independent resampling sequential Monte Carlo algorithms).

use smc_core::outcome::{Axis, Figure};
use smc_core::sites::{Field, Site, SiteModel};
use smc_core::{Law, Model, Series, Step, Stream};
use smc_models::GaussianField;
use smc_nested::{ImportanceSampler, InnerProposal, NestedSmc, ProperlyWeighted, Stage};

use super::{FILTERING, Filter, average, inner};
use crate::{Estimate, Result, Run, Test};

experiment!("nested-independent", FILTERING, "Appendix C.1: against independent resampling", run);

const SITES: usize = 10;

fn field() -> GaussianField {
    GaussianField::new(SITES, 0.5, 1.0, 1.0, 0.25)
}

/// A time step, whose inner sampler has `size` particles. Parents are resampled by weight alone.
#[derive(Clone, Copy)]
struct Time<'a> {
    field: &'a GaussianField,
    row: &'a [f64],
    size: usize,
    /// Whether the inner sampler is SMC over the sites, or importance sampling of whole states.
    sequential: bool,
}

impl Time<'_> {
    /// Draws the sites from `first` on from the prior, and returns their log-likelihood.
    fn propose(
        &self,
        previous: Option<&[f64]>,
        first: usize,
        mut left: Option<f64>,
        rng: &mut Stream,
        values: &mut [f64],
    ) -> f64 {
        let step = Step::new(0);
        let mut log_weight = 0.0;
        for (value, site) in values.iter_mut().zip(first..) {
            let mut at = Site::new(&step, site, previous);
            at.left = left;
            *value = *left.insert(self.field.law(at).sample(rng));
            log_weight += self.field.observation(&step, site, *value).log_density(&self.row[site]);
        }
        log_weight
    }
}

impl Stage for Time<'_> {
    fn width(&self) -> usize {
        SITES
    }

    fn sampler<'a>(
        &'a self,
        previous: Option<&'a [f64]>,
        seed: u64,
    ) -> Result<Box<dyn ProperlyWeighted + 'a>> {
        if self.sequential {
            let places = (0..SITES).map(|site| Place(*self, previous, site)).collect();
            return Ok(Box::new(NestedSmc::run(places, settings(self.size, seed))?));
        }
        let propose =
            |rng: &mut Stream, state: &mut [f64]| Ok(self.propose(previous, 0, None, rng, state));
        Ok(Box::new(ImportanceSampler::run(self.size, SITES, seed, propose)?))
    }

    fn log_adjustment(&self, _: &[f64]) -> Option<f64> {
        Some(0.0)
    }
}

/// One site, given the previous state.
struct Place<'a>(Time<'a>, Option<&'a [f64]>, usize);

impl Stage for Place<'_> {
    fn width(&self) -> usize {
        1
    }

    fn sampler<'a>(
        &'a self,
        left: Option<&'a [f64]>,
        seed: u64,
    ) -> Result<Box<dyn ProperlyWeighted + 'a>> {
        let Self(time, previous, site) = self;
        let left = left.map(|piece| piece[0]);
        let propose = |rng: &mut Stream, value: &mut [f64]| {
            Ok(time.propose(*previous, *site, left, rng, value))
        };
        Ok(Box::new(ImportanceSampler::run(1, 1, seed, propose)?))
    }

    fn log_adjustment(&self, _: &[f64]) -> Option<f64> {
        Some(0.0)
    }
}

fn settings(size: usize, seed: u64) -> smc_core::engine::Settings {
    smc_filter::settings(size).seed(seed).ess_threshold(1.0)
}

fn means(states: &[[f64; SITES]]) -> Vec<f64> {
    (0..SITES).map(|site| average(states.iter().map(|state| state[site]))).collect()
}

/// The mean of the last state, from enough draws that their own noise hardly counts.
fn nested(times: Vec<Time>, size: usize, seed: u64) -> Result<Vec<f64>> {
    let mut path = vec![[0.0; SITES]; times.len()];
    let rng = &mut Stream::new(seed);
    let mut sampler = NestedSmc::run(times, settings(size, seed))?;
    let last = path.len() - 1;
    let draw = |_| sampler.draw(rng, path.as_flattened_mut()).map(|()| path[last]);
    Ok(means(&(0..30 * size).map(draw).collect::<Result<Vec<_>>>()?))
}

/// Each new particle is chosen from its own candidates, one for each parent, and all weigh the same.
fn independent(times: Vec<Time>, size: usize, seed: u64) -> Result<Vec<f64>> {
    let mut states = Vec::<[f64; SITES]>::new();
    let rng = &mut Stream::new(seed);
    for time in times {
        let parents = std::mem::replace(&mut states, vec![[0.0; SITES]; size]);
        for state in &mut states {
            let mut parents = parents.iter().map(|parent| &parent[..]);
            let propose = |rng: &mut Stream, state: &mut [f64]| {
                Ok(time.propose(parents.next(), 0, None, rng, state))
            };
            ImportanceSampler::run(size, SITES, rng.word(), propose)?.draw(rng, state)?;
        }
    }
    Ok(means(&states))
}

fn estimate(
    method: usize,
    model: &Model,
    data: &Series,
    size: usize,
    seed: u64,
) -> Result<Vec<f64>> {
    let field = &field();
    let times =
        data.rows().map(|(_, row)| Time { field, row, size, sequential: method == 2 }).collect();
    match method {
        0 => independent(times, size, seed),
        1 | 2 => nested(times, size, seed),
        _ => {
            let course =
                Filter::Nested(size, inner(size, InnerProposal::Prior)).run(model, data, seed)?;
            Ok(course.last().iter().map(|law| law.mean).collect())
        }
    }
}

fn run(run: &mut Run) -> Result<()> {
    let model = Model::from(Field(field()));
    let sizes = run.size([4, 10], [10, 100]);
    let (_, data) = model.simulate(5, run.seed("data"))?;
    let exact = Filter::Kalman.run(&model, &data, 0)?;
    let runs = run.size([2, 2], [200, 100]);
    run.note(format!(
        "The paper only cites its model, so the Gaussian field of §4.1 stands in, with {SITES} sites and 5 steps. \
         The error is that of the last state's mean, over {} and {} runs. The independent resampling filter is the form with equal weights.",
        runs[0], runs[1]
    ));
    let names =
        ["independent resampling", "inner importance sampling", "inner SMC", "fully adapted form"];
    let mut lines = [const { Vec::new() }; 4];
    for (size, runs) in sizes.into_iter().zip(runs) {
        let mut errors = Vec::new();
        for (method, name) in names.iter().enumerate() {
            let losses = run.replicates(&format!("{name} {size}"), runs, |seed| {
                let means = estimate(method, &model, &data, size, seed)?;
                Ok(average(
                    means.iter().zip(exact.last()).map(|(ours, law)| (ours - law.mean).powi(2)),
                ))
            })?;
            errors.push(Estimate::mean(losses).sqrt());
            lines[method].push((size as f64, errors[method].value));
        }
        for (name, error) in names.iter().zip(&errors).skip(1) {
            run.claim(
                format!("N = M = {size}: RMSE, {name} over independent resampling"),
                "smaller",
                error.over(errors[0]),
                Test::Below(1.0),
            );
        }
        run.claim(
            format!("N = M = {size}: RMSE, fully adapted form over inner SMC"),
            "smaller",
            errors[3].over(errors[2]),
            Test::Below(1.0),
        );
    }
    let figure = Figure::new(
        "Error of the filtered mean",
        Axis::Log("N = M".into()),
        Axis::Log("RMSE".into()),
    );
    run.figure(
        "error",
        names.into_iter().zip(lines).fold(figure, |figure, (name, line)| figure.line(name, line)),
    );
    Ok(())
}
