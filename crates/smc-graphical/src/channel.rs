//! The capacity of a two-dimensional constrained channel (Naesseth, Lindsten and Schön, 2014).

use std::sync::Arc;

use smc_core::engine::{Block, Engine, FeynmanKac, Health, Rows};
use smc_core::math::log_product;
use smc_core::outcome::Outcome;
use smc_core::plugin::{Domain, Matrix, Options, Setting, Target, TargetData};
use smc_core::{Error, Parameter, Result, register_target};

use crate::{Chain, Factor, FactorGraph, Variable};

/// The most rows that a strip may allow.
const MOST_STATES: usize = 512;

/// A square grid of symbols with a free boundary, and a factor on each pair of neighbours.
#[derive(Debug, Clone)]
pub struct Channel {
    size: usize,
    symbols: usize,
    horizontal: Vec<f64>,
    vertical: Vec<f64>,
}

/// A strip of some width as a chain from top to bottom, given the column on its left.
struct Strip {
    chain: Chain,
    /// The last symbol of each row that the strip allows.
    lasts: Vec<f64>,
    /// Each row's own factor: alone, and then beside each symbol on its left.
    factors: Vec<Vec<f64>>,
}

impl Strip {
    fn filter(&self, chain: &mut Chain, sites: usize, left: Option<&[f64]>) -> f64 {
        chain.filter(sites, |site, factors| {
            factors.copy_from_slice(&self.factors[left.map_or(0, |left| 1 + left[site] as usize)])
        })
    }
}

impl FeynmanKac for Strip {
    type Particles = Rows;

    fn advance(&self, parents: Option<&Rows>, block: &mut Block<'_, Rows>) -> Result<()> {
        let mut chain = self.chain.clone();
        block.particles.resize(block.log_weights.len());
        for (index, column) in block.particles.iter_mut().enumerate() {
            let log_mass =
                self.filter(&mut chain, column.len(), parents.map(|parents| parents.row(index)));
            chain.sample(block.rng, |site, row| column[site] = self.lasts[row]);
            block.log_weights[index] = log_product(block.log_weights[index], log_mass);
        }
        Ok(())
    }

    fn looks_ahead(&self) -> bool {
        true
    }

    fn look_ahead(&self, parents: &Rows, log_look_ahead: &mut [f64]) -> Result<()> {
        let mut chain = self.chain.clone();
        log_look_ahead
            .iter_mut()
            .zip(parents.iter())
            .for_each(|(guess, left)| *guess = self.filter(&mut chain, left.len(), Some(left)));
        Ok(())
    }
}

impl Channel {
    /// Each table has a row for the left or upper symbol, and a column for the other.
    pub fn new(size: usize, horizontal: Vec<f64>, vertical: Vec<f64>) -> Result<Self> {
        let symbols = horizontal.len().isqrt();
        let valid = |table: &[f64]| {
            table.len() == symbols * symbols
                && table.iter().all(|value| (0.0..1e50).contains(value))
        };
        if size == 0 || symbols == 0 || !valid(&horizontal) || !valid(&vertical) {
            return Err(Error::input(
                "a channel needs a size from 1, and two square tables of one size with no negative value",
            ));
        }
        Ok(Self { size, symbols, horizontal, vertical })
    }

    /// The (1, ∞) run-length-limited channel: no two neighbouring ones.
    pub fn hard_square(size: usize) -> Result<Self> {
        Self::new(size, vec![1.0, 1.0, 1.0, 0.0], vec![1.0, 1.0, 1.0, 0.0])
    }

    /// The bits in each cell, given ln Z.
    pub fn capacity(&self, log_partition: f64) -> f64 {
        log_partition / std::f64::consts::LN_2 / (self.size as f64).powi(2)
    }

    /// The same model, site by site.
    pub fn graph(&self) -> Result<FactorGraph> {
        let table = |pair: [usize; 2], across: bool| {
            Factor::Table(
                pair.into(),
                if across { &self.horizontal } else { &self.vertical }.clone(),
            )
        };
        FactorGraph::lattice([self.size; 2], false, |_| Variable::Discrete(self.symbols), table)
    }

    fn strip(&self, width: usize) -> Result<Strip> {
        let across = |left: usize, right: usize| self.horizontal[left * self.symbols + right];
        let mut rows: Vec<(Vec<usize>, f64)> = vec![(Vec::new(), 1.0)];
        for _ in 0..width {
            let longer = |(row, factor): &(Vec<usize>, f64), symbol: usize| {
                (
                    [&row[..], &[symbol]].concat(),
                    factor * row.last().map_or(1.0, |&left| across(left, symbol)),
                )
            };
            rows = rows
                .iter()
                .flat_map(|row| (0..self.symbols).map(move |symbol| longer(row, symbol)))
                .filter(|row| row.1 > 0.0)
                .collect();
            if rows.len() > MOST_STATES {
                return Err(Error::input(format!(
                    "a strip of width {width} allows over {MOST_STATES} rows; lower ‹option› strip"
                )));
            }
        }
        if rows.is_empty() {
            return Err(Error::Failed(
                "the constraint allows no row at all, so Z = 0; check `horizontal`".into(),
            ));
        }
        let link = |a: usize, b: usize| {
            rows[a]
                .0
                .iter()
                .zip(&rows[b].0)
                .map(|(upper, lower)| self.vertical[upper * self.symbols + lower])
                .product()
        };
        let beside = |left: Option<usize>| {
            rows.iter()
                .map(|(row, factor)| factor * left.map_or(1.0, |left| across(left, row[0])))
                .collect()
        };
        Ok(Strip {
            chain: Chain::new(rows.len(), link)?,
            lasts: rows.iter().map(|row| row.0[width - 1] as f64).collect(),
            factors: std::iter::once(None).chain((0..self.symbols).map(Some)).map(beside).collect(),
        })
    }

    /// ln Z by fully adapted SMC over strips of so many columns. A particle is its last column.
    pub fn by_strips(&self, width: usize, options: &Options) -> Result<Outcome> {
        if width == 0 {
            return Err(Error::input("strip is 0; draw at least 1 column at a time"));
        }
        let settings =
            options.over(smc_filter::settings(50_000).ess_threshold(1.0).block_size(256));
        let mut engine = Engine::new(&Rows::new(self.size), settings)?;
        let mut health = Health::default();
        let saved = options.checkpoint.map_or(Ok(None), |own| engine.resume(own, &mut health))?;
        for done in (saved.unwrap_or(0)..self.size).step_by(width) {
            engine.step(&self.strip(width.min(self.size - done))?, &mut health).map_err(|error| match error {
                Error::ZeroLikelihood { .. } => Error::Failed(format!("no particle could go on after column {done}; check that the constraint allows a grid of this size")),
                error => error,
            })?;
            options.progress.report("adding columns", done, self.size);
            let next = done.saturating_add(width);
            if let Some(checkpoint) =
                options.checkpoint.filter(|own| own.is_due() || next >= self.size)
            {
                engine.save(checkpoint, &health, &next)?;
            }
        }
        let error =
            engine.log_evidence_se().map(|error| if width >= self.size { 0.0 } else { error });
        let warnings =
            health.warnings(error, || "use more particles, or a wider ‹option› strip".into());
        Ok(Outcome::of_evidence(engine.population().len(), engine.log_evidence(), error, warnings))
    }
}

struct Given {
    size: usize,
    horizontal: Matrix,
    vertical: Matrix,
}

fn no_two_ones() -> Parameter {
    let mut parameter = Parameter::new(Domain::Closed(0.0, f64::INFINITY), 0.0);
    parameter.default = Setting::Rows(vec![vec![1.0, 1.0], vec![1.0, 0.0]]);
    parameter
}

fn assemble(Given { size, horizontal, vertical }: Given, _: &dyn TargetData) -> Result<Target> {
    let symbols = horizontal.rows().unwrap_or(2);
    let channel = Channel::new(
        size,
        horizontal.entries(symbols, symbols)?,
        vertical.entries(symbols, symbols)?,
    )?;
    Ok(Target::default().with::<Channel>(Arc::new(channel)))
}

register_target! {
    /// The capacity of a grid with no two neighbouring ones, or with another constraint. No data.
    ///
    /// Z counts the grids. For another constraint, give both tables, with a row for the left or
    /// upper symbol: ‹parameter› 'horizontal=[[0,1,1],[1,0,1],[1,1,0]]' and the same `vertical` count colourings.
    "hard-square" => Given {
        /// The number of rows, and of columns.
        size: Parameter::whole(1, 10_000, 10),
        /// The factor of each pair side by side.
        horizontal: no_two_ones(),
        /// The factor of each pair one above the other.
        vertical: no_two_ones(),
    } then assemble
}
