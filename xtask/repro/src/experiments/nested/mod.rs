//! Two papers of Naesseth, Lindsten and Schön on nested SMC (2015 and 2019).

mod drought;
mod gaussian;
mod independent;
mod mixture;
mod random_field;
mod soil;
mod weighting;

use smc_core::engine::{Marginal, Summary};
use smc_core::{Model, Series, Step};
use smc_filter::{KalmanFilter, ParticleFilter};
use smc_nested::{InnerProposal, Nested, NestedFilter, SpaceTime};

use crate::Result;

const METHODS: &str = "Naesseth, Lindsten and Schön, Nested Sequential Monte Carlo Methods";
const FILTERING: &str =
    "Naesseth, Lindsten and Schön, High-dimensional Filtering using Nested Sequential Monte Carlo";

/// A filter, with its number of outer particles.
enum Filter {
    Kalman,
    Bootstrap(usize),
    Nested(usize, Nested),
    SpaceTime(usize, SpaceTime),
}

/// The log-likelihood, and each site's marginal at each step.
struct Course {
    log_evidence: f64,
    steps: Vec<Vec<Marginal>>,
}

impl Course {
    fn last(&self) -> &[Marginal] {
        self.steps.last().map_or(&[], Vec::as_slice)
    }

    /// The mean over the sites, at each step, of a loss against a reference.
    fn losses(&self, reference: &Self, loss: impl Fn(&Marginal, &Marginal) -> f64) -> Vec<f64> {
        let steps = self.steps.iter().zip(&reference.steps);
        steps
            .map(|(ours, exact)| average(ours.iter().zip(exact).map(|(a, b)| loss(a, b))))
            .collect()
    }
}

fn average(values: impl IntoIterator<Item = f64>) -> f64 {
    smc_testkit::mean_and_error(values).0
}

fn inner(particles: usize, proposal: InnerProposal) -> Nested {
    let mut options = Nested::default();
    (options.inner_particles, options.inner_proposal) = (particles, Some(proposal));
    options
}

fn islands(particles: usize, proposal: InnerProposal) -> SpaceTime {
    let mut options = SpaceTime::default();
    (options.inner_particles, options.inner_proposal) = (particles, proposal);
    options
}

impl Filter {
    fn run(&self, model: &Model, data: &Series, seed: u64) -> Result<Course> {
        type Update<'a> = &'a mut dyn FnMut(&Step, &[f64]) -> Result<(f64, Vec<Marginal>)>;
        let follow = |update: Update| {
            let (logs, steps): (Vec<f64>, _) = data
                .rows()
                .map(|(step, row)| update(&step, row))
                .collect::<Result<(Vec<_>, Vec<_>)>>()?;
            Ok(Course { log_evidence: logs.last().copied().unwrap_or(0.0), steps })
        };
        let settings = |particles| smc_filter::settings(particles).seed(seed).ess_threshold(1.0);
        let mut filter = match self {
            Self::Kalman => {
                let mut filter = KalmanFilter::new(model)?;
                let size = model.dimension();
                return follow(&mut |step, row| {
                    filter.update(step, row)?;
                    let belief = filter.belief();
                    let site = |site: usize| {
                        Marginal::normal(
                            belief.mean[site],
                            belief.covariance[site * (size + 1)].sqrt(),
                        )
                    };
                    Ok((filter.log_evidence(), (0..size).map(site).collect()))
                });
            }
            Self::Bootstrap(count) => {
                let mut filter = ParticleFilter::new(model, settings(*count))?;
                let mut summary = Summary::new(&vec![false; model.dimension()], false);
                return follow(&mut |step, row| {
                    filter.update_with(step, row, &mut summary)?;
                    Ok((filter.log_evidence(), summary.marginals().to_vec()))
                });
            }
            Self::Nested(count, options) => NestedFilter::new(model, options, settings(*count))?,
            Self::SpaceTime(count, options) => {
                NestedFilter::space_time(model, options, settings(*count))?
            }
        };
        follow(&mut |step, row| {
            filter.update(step, row)?;
            Ok((filter.log_evidence(), filter.marginals()?))
        })
    }
}
