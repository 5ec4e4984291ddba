//! Values that wander over a lattice.

use smc_core::sites::{Field, Grid, Links, Site, SiteModel};
use smc_core::{Law, Parameter, Step, Stream, math, register_model};
use smc_laws::{Normal, StudentT};

/// Each site takes its own or a neighbour's previous value and adds noise (Beskos, Crisan, Jasra,
/// Kamatani and Zhou, 2017, A stable particle filter for a class of high-dimensional state-space
/// models).
#[derive(Debug, Clone, Copy)]
pub struct SpatialMixture {
    /// The sites.
    pub grid: Grid,
    /// The degrees of freedom of the observation noise, ν.
    pub freedom: f64,
}

/// A unit normal around one of six tickets. The site's own value holds two, since its weight is
/// twice a neighbour's, and the tickets in use come first.
struct Lottery {
    centres: [f64; 6],
    tickets: usize,
}

impl Law<f64> for Lottery {
    const NORMALS: usize = 1;

    fn sample(&self, rng: &mut Stream) -> f64 {
        self.sample_with(&[rng.normal()], rng)
    }

    #[inline(always)]
    fn sample_with(&self, normals: &[f64], rng: &mut Stream) -> f64 {
        self.centres[rng.index(self.tickets)] + normals[0]
    }

    fn log_density(&self, value: &f64) -> f64 {
        let terms = self.centres.map(|centre| Normal::new(centre, 1.0).log_density(value));
        math::log_mean_exp(&terms[..self.tickets])
    }
}

impl SiteModel for SpatialMixture {
    type State = f64;
    type Observation = f64;
    const LINKS: Links = Links::None;

    fn grid(&self) -> Grid {
        self.grid
    }

    #[inline(always)]
    fn law(&self, at: Site<'_>) -> impl Law<f64> {
        let value = |site: usize| *at.previous.and_then(|state| state.get(site)).unwrap_or(&0.0);
        let mut lottery = Lottery { centres: [value(at.index); 6], tickets: 2 };
        for site in self.grid.neighbours(at.index).into_iter().flatten() {
            lottery.centres[lottery.tickets] = value(site);
            lottery.tickets += 1;
        }
        lottery
    }

    #[inline(always)]
    fn observation(&self, _: &Step, _: usize, value: f64) -> impl Law<f64> {
        StudentT::new(self.freedom, value, 1.0)
    }
}

struct Given {
    freedom: f64,
    rows: usize,
    columns: usize,
}

register_model! {
    /// A lattice on which values wander between neighbours, seen through heavy-tailed noise.
    ///
    /// x[1] is standard normal. Each site then takes its own previous value, or with half that
    /// weight each of its four neighbours', and adds N(0, 1). y[t] adds Student-t noise.
    "spatial-mixture" => Given {
        /// The degrees of freedom of the observation noise.
        freedom: Parameter::positive(10.0).prior("gamma(2, 0.1)"),
        /// The rows of the lattice, unless the table has `row` and `col` columns.
        rows: Parameter::whole(1, 1000, 32),
        /// The sites in a row, likewise.
        columns: Parameter::whole(1, 1000, 32),
    } then |given, layout| Ok(Field(SpatialMixture { grid: layout.grid(given.rows, given.columns), freedom: given.freedom }))
}
