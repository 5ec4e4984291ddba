//! Droughts on a map.

use smc_core::engine::Marginal;
use smc_core::math::{exp, ln};
use smc_core::plugin::Layout;
use smc_core::sites::{Field, Grid, Links, Site, SiteModel};
use smc_core::{Error, Law, Parameter, Result, Series, Step, register_model};
use smc_laws::{Bernoulli, Normal};

/// A cell's mean precipitation in a normal year and in a drought, and its log standard deviation.
#[derive(Debug, Clone, Copy)]
struct Climate {
    means: [f64; 2],
    log_sd: f64,
}

/// The climate of a simulated cell, and of one with no data: 1000 or 700 mm, ± 200.
const TYPICAL: Climate = Climate { means: [1000.0, 700.0], log_sd: 5.298_317_366_548_036 };

/// Whether each cell of a map is in drought (Fu, Banerjee, Liess and Snyder, 2012, Drought
/// detection of the last century). It is a Markov random field in space and time, so its evidence
/// is a normalising constant and no likelihood.
#[derive(Debug, Clone)]
pub struct Drought {
    grid: Grid,
    agreement: f64,
    /// The chance of staying as last year, neighbours apart.
    staying: f64,
    climates: Vec<Climate>,
}

fn climate(mut years: Vec<f64>, percentile: f64) -> Option<Climate> {
    years.retain(|value| !value.is_nan());
    years.sort_by(f64::total_cmp);
    let Some(last) = years.len().checked_sub(1) else { return Some(TYPICAL) };
    let limit = years[(percentile / 100.0 * last as f64) as usize];
    let (dry, rest) = years.split_at(years.partition_point(|&value| value <= limit));
    let law = |values: &[f64]| Marginal::weighted(values, &vec![1.0; values.len()], false);
    (!rest.is_empty())
        .then(|| Climate { means: [law(rest).mean, law(dry).mean], log_sd: ln(law(&years).sd) })
}

impl Drought {
    /// `agreement` and `persistence` are the log-potentials of a cell that agrees with a neighbour
    /// and with its previous year. All cells have the same climate.
    pub fn new(grid: Grid, agreement: f64, persistence: f64) -> Self {
        Self {
            grid,
            agreement,
            staying: 1.0 / (1.0 + exp(-persistence)),
            climates: vec![TYPICAL; grid.sites()],
        }
    }

    /// Takes each cell's climate from the data. Its drought mean is that of its years at or below
    /// this percentile, and its normal mean that of the others.
    pub fn with_climates(mut self, data: &Series, percentile: f64) -> Result<Self> {
        if data.width() != self.grid.sites() || !(0.0..100.0).contains(&percentile) {
            return Err(Error::input(
                "give a column for each cell, and a percentile from 0 to below 100",
            ));
        }
        for (site, cell) in self.climates.iter_mut().enumerate() {
            *cell = climate(data.column(site).collect(), percentile).ok_or_else(|| {
                Error::input(format!(
                    "cell {} (counting row by row from 1) has no year above its driest ones, so a drought cannot be told; give more years, or mark its values as missing",
                    site + 1
                ))
            })?;
        }
        Ok(self)
    }
}

impl SiteModel for Drought {
    type State = bool;
    type Observation = f64;
    const LINKS: Links = Links::Undirected;
    const VALUES: Option<usize> = Some(2);

    fn grid(&self) -> Grid {
        self.grid
    }

    #[inline(always)]
    fn law(&self, at: Site<'_>) -> impl Law<bool> {
        let was_dry = at.previous.and_then(|state| state.get(at.index)) == Some(&1.0);
        Bernoulli::new(if was_dry { self.staying } else { 1.0 - self.staying })
    }

    #[inline(always)]
    fn log_factor(&self, at: Site<'_>, value: f64) -> f64 {
        self.agreement * (f64::from(at.left == Some(value)) + f64::from(at.above == Some(value)))
    }

    fn log_constant(&self, _: &Step, _: Option<&[f64]>) -> f64 {
        -(self.grid.sites() as f64) * ln(1.0 - self.staying)
    }

    #[inline(always)]
    fn observation(&self, _: &Step, site: usize, value: f64) -> impl Law<f64> {
        let Climate { means: [normal, dry], log_sd } = *self.climates.get(site).unwrap_or(&TYPICAL);
        Normal::with_log_sd(if value == 1.0 { dry } else { normal }, log_sd)
    }
}

struct Given {
    agreement: f64,
    persistence: f64,
    percentile: f64,
    rows: usize,
    columns: usize,
}

fn assemble(given: Given, layout: &Layout) -> Result<Field<Drought>> {
    let model =
        Drought::new(layout.grid(given.rows, given.columns), given.agreement, given.persistence);
    match &layout.data {
        Some(data) => model.with_climates(data, given.percentile).map(Field),
        None if layout.live => {
            Err(Error::input("each cell's climate comes from all its years; leave out ‹stream›"))
        }
        None => Ok(Field(model)),
    }
}

register_model! {
    /// Whether each cell of a map is in drought, from yearly precipitation.
    ///
    /// Give a table of year, row, col and precipitation. A cell is 0 (normal) or 1 (drought), so its
    /// mean is the chance of drought. Its precipitation is normal, with a mean for each state and a
    /// variance that come from its own years. The evidence is the field's normalising constant.
    "drought" => Given {
        /// The log-potential of two neighbours in the same state.
        agreement: Parameter::between(-20.0, 20.0, 0.5),
        /// The log-potential of a cell in last year's state.
        persistence: Parameter::between(-20.0, 20.0, 3.0),
        /// A cell's drought mean is that of its years at or below this percentile.
        percentile: Parameter::between(0.0, 100.0, 15.0),
        /// The rows of the map, unless the table has `row` and `col` columns.
        rows: Parameter::whole(1, 1000, 5),
        /// The cells in a row, likewise.
        columns: Parameter::whole(1, 1000, 8),
    } then assemble
}
