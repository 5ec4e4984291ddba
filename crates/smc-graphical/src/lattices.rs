//! Models on a rectangular lattice.

use smc_core::plugin::{Target, TargetData, Wanted};
use smc_core::{Parameter, Result, memory, register_target};

use crate::{Factor, FactorGraph, Variable};

impl FactorGraph {
    /// A lattice of so many rows and columns, which may wrap round into a torus. `edge` gets a site
    /// and the one to its right (`true`) or below it (`false`).
    pub fn lattice(
        [rows, columns]: [usize; 2],
        wraps: bool,
        site: impl Fn(usize) -> Variable,
        edge: impl Fn([usize; 2], bool) -> Factor,
    ) -> Result<Self> {
        memory::ensure(2_000.0 * rows as f64 * columns as f64, "the lattice", "use a smaller one")?;
        let mut graph = Self::new((0..rows * columns).map(site).collect())?.on_lattice(columns);
        for (row, column) in (0..rows).flat_map(|row| (0..columns).map(move |column| (row, column)))
        {
            let here = row * columns + column;
            for (other, across) in [
                (row * columns + (column + 1) % columns, true),
                ((row + 1) % rows * columns + column, false),
            ] {
                if other > here || wraps && other != here {
                    graph.add(edge([here, other], across))?;
                }
            }
        }
        Ok(graph)
    }

    /// The classical XY model on a torus: exp(β Σ cos(θᵢ − θⱼ)) over its edges.
    pub fn xy(size: usize, beta: f64) -> Result<Self> {
        Self::lattice([size; 2], true, |_| Variable::Angle, |pair, _| Factor::Cosine(pair, beta))
    }

    /// The Ising model, exp(β Σ sᵢsⱼ + h Σ sᵢ), where the values 0 and 1 stand for the spins −1 and 1.
    pub fn ising(shape: [usize; 2], wraps: bool, beta: f64, field: f64) -> Result<Self> {
        let table = |pair: [usize; 2], _| {
            Factor::Table(pair.into(), [beta, -beta, -beta, beta].map(f64::exp).into())
        };
        let mut graph = Self::lattice(shape, wraps, |_| Variable::Discrete(2), table)?;
        (0..graph.variables.len()).try_for_each(|site| {
            graph.add(Factor::Table(vec![site], vec![(-field).exp(), field.exp()]))
        })?;
        Ok(graph)
    }

    /// A Gaussian field seen through noise, in rows of `columns` observations: the normal density of
    /// each site about its observation, times a spring on each edge.
    pub fn gaussian_field(
        observations: &[f64],
        columns: usize,
        observation_sd: f64,
        neighbour_sd: f64,
    ) -> Result<Self> {
        let site = |index: usize| Variable::Real(observations[index], observation_sd);
        Self::lattice([observations.len() / columns.max(1), columns], false, site, |pair, _| {
            Factor::Spring(pair, neighbour_sd)
        })
    }
}

struct Xy {
    size: usize,
    beta: f64,
}

register_target! {
    /// Angles on a torus that pull their neighbours into line. It takes no data.
    ///
    /// The density is exp(beta x the sum over edges of the cosine of the difference).
    "xy-lattice" => Xy {
        /// The number of rows, and of columns.
        size: Parameter::whole(2, 10_000, 16),
        /// The inverse temperature.
        beta: Parameter::between(-1e6, 1e6, 1.1),
    } then |Xy { size, beta }, _| Ok(FactorGraph::xy(size, beta)?.into_target())
}

struct Ising {
    size: usize,
    rows: usize,
    beta: f64,
    field: f64,
    torus: usize,
}

register_target! {
    /// Spins of -1 and 1 on a lattice, reported as 0 and 1. It takes no data.
    "ising" => Ising {
        /// The number of columns.
        size: Parameter::whole(1, 10_000, 10),
        /// The number of rows; 0 for a square.
        rows: Parameter::whole(0, 10_000_000, 0),
        /// The coupling of neighbours.
        beta: Parameter::between(-100.0, 100.0, 0.44),
        /// The external field.
        field: Parameter::between(-100.0, 100.0, 0.0),
        /// 1 wraps the edges round.
        torus: Parameter::whole(0, 1, 0),
    } then |Ising { size, rows, beta, field, torus }, _| {
        Ok(FactorGraph::ising([if rows == 0 { size } else { rows }, size], torus > 0, beta, field)?.into_target())
    }
}

struct Field {
    observation_sd: f64,
    neighbour_sd: f64,
}

fn assemble(
    Field { observation_sd, neighbour_sd }: Field,
    data: &dyn TargetData,
) -> Result<Target> {
    let table = data.columns(Wanted::Any)?;
    if table.warning.is_some() {
        return Err(smc_core::Error::input(
            "the grid has a missing value; this target needs one at every site",
        ));
    }
    let rows =
        (0..table.lines.len()).flat_map(|row| table.values.iter().map(move |column| column[row]));
    Ok(FactorGraph::gaussian_field(
        &rows.collect::<Vec<_>>(),
        table.names.len(),
        observation_sd,
        neighbour_sd,
    )?
    .into_target())
}

register_target! {
    /// A smooth Gaussian field behind a grid of noisy values; the table is the grid.
    "gaussian-mrf" => Field {
        /// The standard deviation of the noise at each site.
        observation_sd: Parameter::positive(1.0),
        /// The scale of the difference between neighbours.
        neighbour_sd: Parameter::positive(0.5),
    } then assemble
}
