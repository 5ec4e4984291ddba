//! A Gaussian Markov random field in 50 to 200 dimensions.

use smc_core::law::{Abilities, Moments};
use smc_core::outcome::{Axis, Figure};
use smc_core::sites::{Field, Grid, Links, Site, SiteModel};
use smc_core::{Law, Model, Step, Stream};
use smc_laws::Normal;
use smc_nested::InnerProposal::{Exact, Prior};

use super::{Filter, METHODS, average, inner, islands};
use crate::{Estimate, Result, Run, Test};

experiment!("nested-dimensions", METHODS, "§6.1: 50, 100 and 200 dimensions", run);

/// xₜ ~ N(Σ xₜ₋₁ / 2, Σ), where Σ⁻¹ is the identity plus the chain's Laplacian.
struct Springs {
    /// The pivots of Σ⁻¹, from its first row.
    pivots: Vec<f64>,
    covariance: Vec<f64>,
}

impl Springs {
    fn new(sites: usize) -> Self {
        let mut field = Self { pivots: Vec::new(), covariance: Vec::new() };
        for site in 0..sites {
            let own = 1.0 + f64::from(site > 0) + f64::from(site + 1 < sites);
            field.pivots.push(own - field.pivots.last().map_or(0.0, |pivot| pivot.recip()));
        }
        let column = |unit| field.solve((0..sites).map(|site| f64::from(site == unit)), || 0.0);
        field.covariance = (0..sites).flat_map(column).collect();
        field
    }

    /// Σ times a vector, plus a draw from N(0, Σ) if `noise` is standard normal.
    fn solve(&self, vector: impl Iterator<Item = f64>, mut noise: impl FnMut() -> f64) -> Vec<f64> {
        let mut carried = 0.0;
        let mut next = 0.0;
        let eliminate = |(value, pivot): (f64, &f64)| {
            carried = (value + carried) / pivot;
            carried
        };
        let mut values: Vec<f64> = vector.zip(&self.pivots).map(eliminate).collect();
        for (value, pivot) in values.iter_mut().zip(&self.pivots).rev() {
            *value += next / pivot + noise() / pivot.sqrt();
            next = *value;
        }
        values
    }

    fn centres(&self, previous: Option<&[f64]>) -> impl Iterator<Item = f64> {
        (0..self.pivots.len()).map(move |site| centre(previous, site))
    }
}

#[inline(always)]
fn centre(previous: Option<&[f64]>, site: usize) -> f64 {
    0.5 * previous.and_then(|state| state.get(site)).unwrap_or(&0.0)
}

impl SiteModel for Springs {
    type State = f64;
    type Observation = f64;
    const LINKS: Links = Links::Undirected;
    const QUADRATIC: bool = true;
    const ABILITIES: Abilities = Abilities::GAUSSIAN;

    fn grid(&self) -> Grid {
        Grid { rows: 1, columns: self.pivots.len() }
    }

    #[inline(always)]
    fn law(&self, at: Site<'_>) -> impl Law<f64> {
        Normal::new(centre(at.previous, at.index), 1.0)
    }

    #[inline(always)]
    fn observation(&self, _: &Step, _: usize, value: f64) -> impl Law<f64> {
        Normal::new(value, 0.1f64.sqrt())
    }

    #[inline(always)]
    fn log_factor(&self, at: Site<'_>, value: f64) -> f64 {
        -0.5 * (value - at.left.unwrap_or(value)).powi(2)
    }

    fn log_constant(&self, _: &Step, previous: Option<&[f64]>) -> f64 {
        let means = self.solve(self.centres(previous), || 0.0);
        let terms = self.centres(previous).zip(means).zip(&self.pivots);
        terms.map(|((centre, mean), pivot)| 0.5 * (pivot.ln() + centre * (centre - mean))).sum()
    }

    fn draw(&self, _: &Step, previous: Option<&[f64]>, rng: &mut Stream) -> Option<Vec<f64>> {
        Some(self.solve(self.centres(previous), || rng.normal()))
    }

    fn moments(&self, _: &Step, previous: Option<&[f64]>, moments: &mut Moments) {
        moments.push_correlated(&self.solve(self.centres(previous), || 0.0), &self.covariance);
    }
}

fn run(run: &mut Run) -> Result<()> {
    let (outer, steps, runs) = run.reduced((4, 2, 2), (500, 10, 8), (500, 100, 100));
    run.note(format!(
        "N = {outer}, M = 2d, {steps} steps and {runs} runs, where the paper has 500, 100 and 100. Every filter has N × M particles from the prior. \
         The ESS is the posterior variance over the squared error of the mean, pooled over sites and steps."
    ));
    for sites in [50, 100, 200] {
        let model = Model::from(Field(Springs::new(sites)));
        let (_, data) = model.simulate(steps, run.seed("data"))?;
        let exact = Filter::Kalman.run(&model, &data, 0)?;
        let mut filters = vec![
            ("nested", Filter::Nested(outer, inner(2 * sites, Prior))),
            ("space-time", Filter::SpaceTime(outer, islands(2 * sites, Prior))),
        ];
        if sites == 50 {
            filters.push(("bootstrap", Filter::Bootstrap(outer * 2 * sites)));
            let adapted = Filter::Nested(outer, inner(1, Exact));
            let ratios = run.replicates("adapted", 50 * runs, |seed| {
                Ok((adapted.run(&model, &data, seed)?.log_evidence - exact.log_evidence).exp())
            })?;
            run.claim(
                "d = 50: mean of Ẑ / Z with exact inner samplers",
                "1",
                Estimate::mean(ratios),
                Test::UNBIASED,
            );
        }
        let mut figure =
            Figure::new(format!("{sites} dimensions"), "step", Axis::Log("ESS".into()));
        let mut errors = Vec::new();
        for (name, filter) in &filters {
            let losses = run.replicates(&format!("{name} {sites}"), runs, |seed| {
                Ok(filter
                    .run(&model, &data, seed)?
                    .losses(&exact, |ours, exact| ((ours.mean - exact.mean) / exact.sd).powi(2)))
            })?;
            let ess = |step: usize| {
                (step as f64 + 1.0, average(losses.iter().map(|run| run[step])).recip())
            };
            figure = figure.line(*name, (0..steps).map(ess));
            errors.push(Estimate::mean(losses.into_iter().map(average)));
        }
        let each = filters
            .iter()
            .zip(&errors)
            .map(|((name, _), error)| format!("{name} {}", Estimate::from(1.0).over(*error)));
        run.note(format!("At d = {sites}: {}.", each.collect::<Vec<_>>().join(", ")));
        for ((name, _), error) in filters.iter().zip(&errors).skip(1) {
            run.claim(
                format!("d = {sites}: ESS, {name} over nested"),
                "lower",
                errors[0].over(*error),
                Test::Below(1.0),
            );
        }
        run.figure(&format!("ess-{sites}"), figure.small());
    }
    Ok(())
}
