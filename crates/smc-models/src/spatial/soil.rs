//! Carbon in the soil of a field.

use std::f64::consts::{PI, TAU};

use smc_core::law::Abilities;
use smc_core::math::{exp, ln, log_normal_cdf};
use smc_core::sites::{Field, Grid, Links, Site, SiteModel};
use smc_core::{Law, Parameter, Step, Stream, register_model};
use smc_laws::matrix::{View, multiply};
use smc_laws::{LogNormal, Normal};

/// Positive stocks on a lattice, with multiplicative shocks that are alike at neighbouring sites
/// (Naesseth, Lindsten and Schön, 2019, High-dimensional filtering using nested sequential Monte
/// Carlo, §4.2). The paper gives no input or start: here ξₜ = ½ sin(2πt / 12) and x₀ = 1.
#[derive(Debug, Clone)]
pub struct SoilCarbon {
    grid: Grid,
    tau: f64,
    lambda: f64,
    observation_sd: f64,
    /// The eigenvalues of the shocks' precision, whose eigenvectors are products of cosines.
    spectrum: Vec<f64>,
    log_constant: f64,
    /// exp(ξₜ) through one cycle. A sine in the loop over the particles would stop it vectorising.
    inputs: [f64; 12],
}

/// A normal law with a positive mean, cut off below zero.
struct Positive {
    mean: f64,
    sd: f64,
}

impl Law<f64> for Positive {
    fn sample(&self, rng: &mut Stream) -> f64 {
        // At least every other draw is kept.
        let mut draws = (0..200).map(|_| self.mean + self.sd * rng.normal());
        draws.find(|&draw| draw >= 0.0).unwrap_or(f64::NAN)
    }

    #[inline(always)]
    fn log_density(&self, value: &f64) -> f64 {
        let density = Normal::new(self.mean, self.sd).log_density(value)
            - log_normal_cdf(self.mean / self.sd);
        if *value < 0.0 { f64::NEG_INFINITY } else { density }
    }
}

/// The eigenvectors of a chain's Laplacian, as the columns of a matrix.
fn cosines(size: usize) -> Vec<f64> {
    let entry = |index: usize| {
        let site = (index / size) as f64;
        let wave = (index % size) as f64;
        let norm = if wave == 0.0 { 1.0 } else { 2.0 } / size as f64;
        norm.sqrt() * (PI * wave * (site + 0.5) / size as f64).cos()
    };
    (0..size * size).map(entry).collect()
}

impl SoilCarbon {
    /// The shocks have precision `tau` I + `lambda` × the lattice's Laplacian.
    pub fn new(grid: Grid, tau: f64, lambda: f64, observation_sd: f64) -> Self {
        let along = |wave: usize, size: usize| 2.0 - 2.0 * (PI * wave as f64 / size as f64).cos();
        let spectrum: Vec<f64> = (0..grid.sites())
            .map(|index| {
                tau + lambda
                    * (along(index / grid.columns, grid.rows)
                        + along(index % grid.columns, grid.columns))
            })
            .collect();
        let log_constant = spectrum.iter().map(|value| 0.5 * ln(value / tau)).sum();
        let inputs =
            std::array::from_fn(|index| exp(0.5 * (TAU * (index + 1) as f64 / 12.0).sin()));
        Self { grid, tau, lambda, observation_sd, spectrum, log_constant, inputs }
    }

    /// The log of a site's value before its shock.
    #[inline(always)]
    fn log_base(&self, step: &Step, previous: Option<&[f64]>, site: usize) -> f64 {
        let input = self.inputs[step.index % 12];
        ln(0.5 * (previous.and_then(|state| state.get(site)).unwrap_or(&1.0) + input))
    }

    /// The shocks to the left and above, each with 1 if there is such a site and 0 if not.
    #[inline(always)]
    fn beside(&self, at: Site) -> [(f64, f64); 2] {
        let left = self.log_base(at.step, at.previous, at.index.saturating_sub(1));
        let above = self.log_base(at.step, at.previous, at.index.saturating_sub(self.grid.columns));
        [
            (ln(at.left.unwrap_or(1.0)) - left, f64::from(at.left.is_some())),
            (ln(at.above.unwrap_or(1.0)) - above, f64::from(at.above.is_some())),
        ]
    }
}

impl SiteModel for SoilCarbon {
    type State = f64;
    type Observation = f64;
    const LINKS: Links = Links::Undirected;
    const GUIDED: bool = true;
    const ABILITIES: Abilities = Abilities::DENSITY;

    fn grid(&self) -> Grid {
        self.grid
    }

    #[inline(always)]
    fn law(&self, at: Site<'_>) -> impl Law<f64> {
        LogNormal::new(self.log_base(at.step, at.previous, at.index), self.tau.sqrt().recip())
    }

    #[inline(always)]
    fn log_factor(&self, at: Site<'_>, value: f64) -> f64 {
        let shock = ln(value) - self.log_base(at.step, at.previous, at.index);
        let [left, above] = self.beside(at);
        -0.5 * self.lambda
            * (left.1 * (shock - left.0).powi(2) + above.1 * (shock - above.0).powi(2))
    }

    fn log_constant(&self, _: &Step, _: Option<&[f64]>) -> f64 {
        self.log_constant
    }

    #[inline(always)]
    fn observation(&self, _: &Step, _: usize, value: f64) -> impl Law<f64> {
        Positive { mean: value, sd: self.observation_sd }
    }

    /// The shock given its neighbours and the observation, which is linearised on the log scale.
    /// It counts half, because the likelihood has a long tail towards zero.
    #[inline(always)]
    fn guide(&self, at: Site<'_>, observation: f64) -> impl Law<f64> {
        let base = self.log_base(at.step, at.previous, at.index);
        let [left, above] = self.beside(at);
        let seen = observation.max(1e-3 * self.observation_sd);
        let sharpness = 0.5 * (seen / self.observation_sd).powi(2);
        let precision = self.tau + self.lambda * (left.1 + above.1) + sharpness;
        let pull =
            self.lambda * (left.1 * left.0 + above.1 * above.0) + sharpness * (ln(seen) - base);
        LogNormal::new(base + pull / precision, precision.sqrt().recip())
    }

    fn draw(&self, step: &Step, previous: Option<&[f64]>, rng: &mut Stream) -> Option<Vec<f64>> {
        let Grid { rows, columns } = self.grid;
        let waves: Vec<f64> =
            self.spectrum.iter().map(|value| rng.normal() / value.sqrt()).collect();
        let mut half = Vec::new();
        let mut shocks = Vec::new();
        multiply(&mut half, View::new(&cosines(rows), rows), View::new(&waves, columns));
        multiply(
            &mut shocks,
            View::new(&half, columns),
            View::new(&cosines(columns), columns).transpose(),
        );
        Some(
            shocks
                .iter()
                .enumerate()
                .map(|(site, shock)| exp(self.log_base(step, previous, site) + shock))
                .collect(),
        )
    }
}

struct Given {
    tau: f64,
    lambda: f64,
    observation_sd: f64,
    rows: usize,
    columns: usize,
}

register_model! {
    /// Positive stocks on a lattice, with shocks that are alike at neighbouring sites.
    ///
    /// x[0] = 1; x[t] = (x[t-1] + exp(sin(2 pi t / 12) / 2)) exp(v[t]) / 2, where v[t] has precision
    /// tau I + lambda L and L is the lattice's Laplacian; y[t] is N(x[t], observation_sd^2) above 0.
    "soil-carbon" => Given {
        /// The precision of a shock on its own.
        tau: Parameter::positive(2.0).prior("gamma(1, 0.2)"),
        /// The precision of the difference between neighbouring shocks.
        lambda: Parameter::positive(1.0).prior("gamma(1, 0.2)"),
        /// The standard deviation of the observation noise.
        observation_sd: Parameter::positive(0.2).prior("half-normal(1)"),
        /// The rows of the lattice, unless the table has `row` and `col` columns.
        rows: Parameter::whole(1, 1000, 6),
        /// The sites in a row, likewise.
        columns: Parameter::whole(1, 1000, 6),
    } then |given, layout| {
        let grid = layout.grid(given.rows, given.columns);
        Ok(Field(SoilCarbon::new(grid, given.tau, given.lambda, given.observation_sd)))
    }
}
