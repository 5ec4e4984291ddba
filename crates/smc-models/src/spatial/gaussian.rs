//! A Gaussian field on a chain.

use std::sync::OnceLock;

use smc_core::law::{Abilities, Moments};
use smc_core::plugin::Layout;
use smc_core::sites::{Field, Grid, Site, SiteModel};
use smc_core::{Error, Law, Parameter, Result, Step, register_model};
use smc_laws::Normal;

/// Sites that each follow an AR(1) process, with shocks that are alike at neighbouring sites
/// (Naesseth, Lindsten and Schön, 2019, High-dimensional filtering using nested sequential Monte
/// Carlo, §4.1).
#[derive(Debug)]
pub struct GaussianField {
    persistence: f64,
    lambda: f64,
    observation_sd: f64,
    /// The precision of each site's shock given the one to its left, with later sites summed out.
    precisions: Vec<f64>,
    covariance: OnceLock<Vec<f64>>,
}

impl GaussianField {
    /// xₜ = `a` xₜ₋₁ + vₜ, where vₜ has precision `tau` I + `lambda` × the chain's Laplacian.
    pub fn new(sites: usize, a: f64, tau: f64, lambda: f64, observation_sd: f64) -> Self {
        let mut precisions = vec![0.0; sites];
        let mut from_right = 0.0;
        for (site, precision) in precisions.iter_mut().enumerate().rev() {
            let own = tau + from_right;
            *precision = own + if site > 0 { lambda } else { 0.0 };
            from_right = lambda * own / (lambda + own);
        }
        Self { persistence: a, lambda, observation_sd, precisions, covariance: OnceLock::new() }
    }

    #[inline(always)]
    fn centre(&self, previous: Option<&[f64]>, site: usize) -> f64 {
        self.persistence * previous.and_then(|state| state.get(site)).unwrap_or(&0.0)
    }

    /// The mean and the precision of a site, given the one to its left.
    #[inline(always)]
    fn given(&self, at: Site) -> (f64, f64) {
        let precision = *self.precisions.get(at.index).unwrap_or(&f64::NAN);
        let beside = self.centre(at.previous, at.index.saturating_sub(1));
        let shock = at.left.unwrap_or(beside) - beside;
        (self.centre(at.previous, at.index) + self.lambda / precision * shock, precision)
    }

    fn covariance(&self) -> Vec<f64> {
        let size = self.precisions.len();
        let mut entries = vec![0.0; size * size];
        for (site, precision) in self.precisions.iter().enumerate() {
            let slope = self.lambda / precision;
            for other in 0..site {
                entries[site * size + other] = slope * entries[(site - 1) * size + other];
                entries[other * size + site] = entries[site * size + other];
            }
            let inherited = if site > 0 { slope * entries[site * size + site - 1] } else { 0.0 };
            entries[site * size + site] = inherited + 1.0 / precision;
        }
        entries
    }
}

impl SiteModel for GaussianField {
    type State = f64;
    type Observation = f64;
    const QUADRATIC: bool = true;
    const TIME_INVARIANT: bool = true;
    const GUIDED: bool = true;
    const ABILITIES: Abilities = Abilities::GAUSSIAN;

    fn grid(&self) -> Grid {
        Grid { rows: 1, columns: self.precisions.len() }
    }

    #[inline(always)]
    fn law(&self, at: Site<'_>) -> impl Law<f64> {
        let (mean, precision) = self.given(at);
        Normal::new(mean, precision.sqrt().recip())
    }

    #[inline(always)]
    fn observation(&self, _: &Step, _: usize, value: f64) -> impl Law<f64> {
        Normal::new(value, self.observation_sd)
    }

    #[inline(always)]
    fn guide(&self, at: Site<'_>, observation: f64) -> impl Law<f64> {
        let (mean, prior) = self.given(at);
        let sharpness = self.observation_sd.powi(-2);
        let gain = sharpness / (prior + sharpness);
        Normal::new(mean + gain * (observation - mean), (prior + sharpness).sqrt().recip())
    }

    fn moments(&self, _: &Step, previous: Option<&[f64]>, moments: &mut Moments) {
        let mean: Vec<f64> =
            (0..self.precisions.len()).map(|site| self.centre(previous, site)).collect();
        moments.push_correlated(&mean, self.covariance.get_or_init(|| self.covariance()));
    }
}

struct Given {
    a: f64,
    tau: f64,
    lambda: f64,
    observation_sd: f64,
    sites: usize,
}

fn assemble(given: Given, layout: &Layout) -> Result<Field<GaussianField>> {
    let grid = layout.grid(1, layout.columns.unwrap_or(given.sites));
    if grid.rows.min(grid.columns) > 1 {
        return Err(Error::input(format!(
            "this model's sites are a chain, and the table has {} × {}; keep one row of the grid",
            grid.rows, grid.columns
        )));
    }
    Ok(Field(GaussianField::new(
        grid.sites(),
        given.a,
        given.tau,
        given.lambda,
        given.observation_sd,
    )))
}

register_model! {
    /// A chain of sites, one for each column, with shocks that are alike at neighbouring sites.
    ///
    /// x[1] = v[1]; x[t] = a x[t-1] + v[t], where v[t] has precision tau I + lambda L and L is the
    /// chain's Laplacian; y[t] ~ N(x[t], observation_sd^2 I).
    "gaussian-field" => Given {
        /// The persistence of each site.
        a: Parameter::real(0.5).prior("uniform(-1, 1)"),
        /// The precision of a shock on its own.
        tau: Parameter::positive(1.0).prior("gamma(1, 0.2)"),
        /// The precision of the difference between neighbouring shocks.
        lambda: Parameter::positive(1.0).prior("gamma(1, 0.2)"),
        /// The standard deviation of the observation noise.
        observation_sd: Parameter::positive(0.25).prior("half-normal(1)"),
        /// The number of sites, where there is no data to tell.
        sites: Parameter::whole(1, 100_000, 10),
    } then assemble
}
