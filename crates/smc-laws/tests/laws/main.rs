//! Each law's sampler, density and moments against each other and against known values.

mod blocks;
mod impossible;
mod limits;
mod multivariate;
mod priors;
mod sampling;
mod scalar;

use smc_core::law::Moments;
use smc_laws::{Law, Stream};

/// Draws made one at a time, and draws made by the loop that the filters use.
fn draws<T: Clone>(law: &(impl Law<T> + Clone)) -> [Vec<T>; 2] {
    const COUNT: usize = 50_000;
    let rng = &mut Stream::new(1);
    let mut block = Vec::new();
    smc_core::law::sample_each(&[(); COUNT], |()| law.clone(), rng, &mut block);
    let single = (0..COUNT).map(|_| law.sample(rng)).collect();
    rng.status(0).unwrap();
    [single, block]
}

/// The mean and covariance that the law states.
fn stated_moments<T>(law: &impl Law<T>, dimension: usize) -> (Vec<f64>, Vec<f64>) {
    let mut moments = Moments::default();
    law.moments(moments.reset(1, dimension, true));
    (moments.mean(0).to_vec(), moments.covariance(0).to_vec())
}
