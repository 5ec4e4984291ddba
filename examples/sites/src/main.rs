//! Every `smc` command, with one more model that is stated site by site.
//!
//! `cargo run --release -p pests -- simulate pests --steps 20 > traps.csv`
//! `cargo run --release -p pests -- filter pests traps.csv --out orchard`

use smc_core::sites::{Field, Grid, Site, SiteModel};
use smc_core::{Law, Parameter, Step, register_model};
use smc_laws::{Normal, Poisson};

struct Pests {
    grid: Grid,
    rho: f64,
    spread: f64,
}

impl SiteModel for Pests {
    type State = f64;
    type Observation = u64;

    fn grid(&self) -> Grid {
        self.grid
    }

    fn law(&self, at: Site<'_>) -> impl Law<f64> {
        let before = at.previous.map_or(0.0, |state| state[at.index]);
        let upwind = at.left.unwrap_or(0.0) + at.above.unwrap_or(0.0);
        Normal::new(self.rho * before + self.spread * upwind, 0.4)
    }

    fn observation(&self, _: &Step, _site: usize, log_abundance: f64) -> impl Law<u64> {
        Poisson::new(5.0 * smc_core::math::exp(log_abundance))
    }
}

struct Given {
    rho: f64,
    spread: f64,
    rows: usize,
    columns: usize,
}

register_model! {
    /// Insects caught in a grid of traps, with the wind from the north-west.
    "pests" => Given {
        /// The persistence of a trap's log-abundance.
        rho: Parameter::between(-1.0, 1.0, 0.4),
        /// The weight of each of its two upwind neighbours.
        spread: Parameter::between(-0.5, 0.5, 0.2),
        /// The rows of traps, unless the table has `row` and `col` columns.
        rows: Parameter::whole(1, 1000, 6),
        /// The traps in a row, likewise.
        columns: Parameter::whole(1, 1000, 6),
    } then |given, layout| {
        let grid = layout.grid(given.rows, given.columns);
        Ok(Field(Pests { grid, rho: given.rho, spread: given.spread }))
    }
}

fn main() -> std::process::ExitCode {
    smc_runner::main()
}
