//! Annealing whole configurations, for graphs of tables that are too wide for a good look-ahead.
//!
//! It is the SMC sampler of Del Moral, Doucet and Jasra (2006): the tables are raised to a power
//! that rises from 0 to 1, and Gibbs sweeps move the particles at each. The powers and the sweeps
//! are fixed before a run, so the estimate of Z is unbiased.

use smc_core::engine::{Block, Engine, FeynmanKac, Health, Rows};
use smc_core::math::{exp, ln, log_product, vectorised};
use smc_core::outcome::Outcome;
use smc_core::plugin::Options;
use smc_core::{Result, Stream};
use smc_resample::Lines;

use crate::graph::Potential;
use crate::marginals::Marginals;
use crate::table::{Table, entries};
use crate::{FactorGraph, Variable};

/// The table look-ups of all of one particle's sweeps.
const WORK: f64 = 1.2e6;
/// A variable's tables are merged up to this many entries, which spares look-ups.
const MERGED: f64 = 512.0;
/// The most entries in all variables' copies of their tables, before merging.
const COPIED: usize = 1_000_000;
/// Until the end, a zero counts as this far below the log of its table's least other entry.
const PENALTY: f64 = 12.0;

/// A graph of tables, arranged for sweeps.
pub(crate) struct Annealing<'a> {
    graph: &'a FactorGraph,
    sizes: Vec<usize>,
    /// Each table, and the same without zeros.
    tables: Vec<(&'a Table, Table)>,
    /// For each variable, the tables without zeros that hold it. It is the last of their scopes.
    around: Vec<Vec<Table>>,
    /// The powers are sinh(`span` × t) / sinh(`span`), for t from 0 to 1 in so many stages.
    span: f64,
    stages: usize,
    sweeps: usize,
}

fn softened(table: &Table) -> Table {
    let least = table.logs.iter().copied().filter(|log| log.is_finite()).reduce(f64::min);
    let floor = least.unwrap_or(0.0) - PENALTY;
    Table {
        scope: table.scope.clone(),
        logs: table.logs.iter().map(|log| log.max(floor)).collect(),
    }
}

/// Multiplies a table into the last of a variable's, or starts another.
fn merge(merged: &mut Vec<Table>, own: (usize, usize), table: &Table) {
    let scope = |known: &[(usize, usize)]| {
        let mut scope = [known, &table.scope].concat();
        scope.sort_unstable_by_key(|&part| (part == own, part));
        scope.dedup();
        scope
    };
    let last = merged.pop_if(|last| entries(&scope(&last.scope)) <= MERGED);
    let mut product = Table::filled(scope(last.as_ref().map_or(&[], |last| &last.scope)), 0.0);
    last.iter().chain([table]).for_each(|part| product.multiply(part));
    merged.push(product);
}

impl<'a> Annealing<'a> {
    /// The usual number of particles.
    pub const PARTICLES: usize = 2_048;

    /// `None` unless the graph is all tables, over at most 256 values each, and is small enough
    /// for a sweep at each power.
    pub fn new(graph: &'a FactorGraph) -> Option<Self> {
        let size = |kind: &Variable| match *kind {
            Variable::Discrete(size @ ..=256) => Some(size),
            _ => None,
        };
        let sizes: Vec<usize> = graph.variables.iter().map(size).collect::<Option<_>>()?;
        let tables = graph.factors.iter().map(|factor| match &factor.1 {
            Potential::Table(table) => Some(&**table),
            _ => None,
        });
        let tables: Vec<&Table> = tables.collect::<Option<_>>()?;
        let copied: usize = tables.iter().map(|table| table.logs.len() * table.scope.len()).sum();
        if copied > COPIED || sizes.len() > 10_000 {
            return None;
        }
        let tables: Vec<_> = tables.into_iter().map(|table| (table, softened(table))).collect();
        let mut around = vec![Vec::new(); sizes.len()];
        let mut variance = 0.0;
        for (_, table) in &tables {
            table.scope.iter().for_each(|&own| merge(&mut around[own.0], own, table));
            let count = table.logs.len() as f64;
            let mean = table.logs.iter().sum::<f64>() / count;
            variance += table.logs.iter().map(|log| (log - mean).powi(2)).sum::<f64>() / count;
        }
        // The log-product's spread is level until a variable's share of it, times the power, is
        // about 1, and then falls as 1 / power. These steps keep the weights' variance level too.
        let count = sizes.len() as f64;
        let span = (variance / count).sqrt().max(1e-3).asinh();
        let stages = (3.0 * span * count.sqrt()).ceil();

        let sweep: usize =
            around.iter().zip(&sizes).map(|(tables, size)| (tables.len() + 1) * size / 2).sum();
        let raising: usize = around.iter().flatten().map(|table| table.logs.len()).sum();
        let sweeps = ((WORK / stages - (raising / 256) as f64) / sweep as f64).min(count) as usize;
        let stages = stages as usize;
        (sweeps > 0).then_some(Self { graph, sizes, tables, around, span, stages, sweeps })
    }

    /// The same with four times the stages.
    pub fn slower(self) -> Self {
        Self { stages: 4 * self.stages, ..self }
    }

    fn power(&self, stage: usize) -> f64 {
        (self.span * (stage as f64 / self.stages as f64)).sinh() / self.span.sinh()
    }

    /// The partition function, and the marginals if they are `wanted`.
    pub fn run(&self, options: &Options, wanted: bool) -> Result<Outcome> {
        let count = self.sizes.len();
        let stages = self.stages;
        let settings = options.over(smc_filter::settings(Self::PARTICLES)).block_size(128);
        let mut engine = Engine::new(&Rows::new(count + 1), settings)?;
        let mut health = Health::default();
        let saved = options.checkpoint.map_or(Ok(None), |own| engine.resume(own, &mut health))?;
        for stage in saved.unwrap_or(0)..=stages {
            engine.step(&Stage::new(self, stage), &mut health)?;
            if let Some(checkpoint) =
                options.checkpoint.filter(|own| own.is_due() || stage == stages)
            {
                engine.save(checkpoint, &health, &(stage + 1))?;
            }
            options.progress.report("annealing", stage, stages);
        }
        // Cold particles stay in their modes, so a family is everything that descends from a start.
        let population = engine.population();
        let weights = engine.population().weights();
        let founders = population.column(count).into_iter().map(|founder| founder as usize);
        let lines = Lines::of(founders, &weights);
        let of_families = (1.0 / lines.0 - 1.0 / population.len() as f64).max(0.0).sqrt();
        let error = engine.log_evidence_se().map(|error| error.max(of_families));
        let mut warnings = health.warnings(error, || "use more particles".into());
        lines.warn(&mut warnings, "use more particles");
        let log_volume: f64 = self.sizes.iter().map(|&size| ln(size as f64)).sum();
        let log_evidence = log_volume + engine.log_evidence();
        let mut outcome = Outcome::of_evidence(population.len(), log_evidence, error, warnings);
        outcome.facts.push(("annealing_sweeps".into(), (stages * self.sweeps) as f64));
        if wanted {
            let mut marginals = Marginals::new(self.graph);
            for variable in 0..count {
                marginals.add(variable, &population.column(variable), &weights, lines.0);
            }
            marginals.finish(&mut outcome, options, "use more particles");
        }
        Ok(outcome)
    }
}

/// A block's configurations, a variable at a time, so that every loop runs over the particles.
struct Columns {
    values: Vec<Vec<u8>>,
    indices: Vec<u32>,
}

impl Columns {
    /// For each particle, its place in a table over `scope`.
    #[inline(always)]
    fn index(&mut self, scope: &[(usize, usize)]) -> &[u32] {
        self.indices.fill(0);
        for &(variable, size) in scope {
            for (index, &value) in self.indices.iter_mut().zip(&self.values[variable]) {
                *index = *index * size as u32 + u32::from(value);
            }
        }
        &self.indices
    }
}

/// Sweeps at one power, and weighs for the next. The last weighs for the true zeros.
/// A particle is a configuration, and then the number of the start that it descends from.
struct Stage<'a> {
    annealing: &'a Annealing<'a>,
    /// The rise in power that it weighs for; `None` at the end.
    rise: Option<f64>,
    /// The tables `around` each variable to this power, with 1 as the peak of each row.
    raised: Vec<Vec<Vec<f64>>>,
}

impl<'a> Stage<'a> {
    fn new(annealing: &'a Annealing<'a>, stage: usize) -> Self {
        let power = annealing.power(stage);
        let raise = |table: &Table, size: usize| {
            let mut raised = table.logs.clone();
            for row in raised.chunks_mut(size) {
                let peak = row.iter().copied().fold(f64::MIN, f64::max);
                row.iter_mut().for_each(|log| *log = exp(power * (*log - peak)));
            }
            raised
        };
        let raised = annealing.around.iter().zip(&annealing.sizes);
        let raised =
            raised.map(|(tables, &size)| tables.iter().map(|table| raise(table, size)).collect());
        let rise = (stage < annealing.stages).then(|| annealing.power(stage + 1) - power);
        Self { annealing, rise, raised: raised.collect() }
    }

    /// Draws each variable in turn from its law given the others.
    #[inline(always)]
    fn sweep(&self, columns: &mut Columns, rng: &mut Stream) {
        let lanes = columns.indices.len();
        let mut sums = Vec::new();
        let mut levels = vec![0.0; lanes];
        for (variable, &size) in self.annealing.sizes.iter().enumerate() {
            sums.clear();
            sums.resize(size * lanes, 1.0);
            for (table, raised) in
                self.annealing.around[variable].iter().zip(&self.raised[variable])
            {
                let rows = columns.index(&table.scope[..table.scope.len() - 1]);
                for (value, weights) in sums.chunks_exact_mut(lanes).enumerate() {
                    for (weight, &row) in weights.iter_mut().zip(rows) {
                        *weight *= raised[row as usize * size + value];
                    }
                }
            }
            for value in 1..size {
                let (lower, own) = sums[(value - 1) * lanes..].split_at_mut(lanes);
                own.iter_mut().zip(lower).for_each(|(sum, lower)| *sum += *lower);
            }
            let (partial, totals) = sums.split_at((size - 1) * lanes);
            rng.fill_uniform(&mut levels);
            let own = &mut columns.values[variable];
            for ((value, level), &total) in own.iter_mut().zip(&mut levels).zip(totals) {
                // Where every weight underflows the value stays, which also keeps the law.
                let usable = total > 1e-280;
                (*value, *level) = if usable { (0, *level * total) } else { (*value, -1.0) };
            }
            for sums in partial.chunks_exact(lanes) {
                for ((value, level), sum) in own.iter_mut().zip(&levels).zip(sums) {
                    *value += u8::from(level >= sum);
                }
            }
        }
    }

    #[inline(always)]
    fn weigh(&self, columns: &mut Columns, logs: &mut [f64]) {
        for (table, soft) in &self.annealing.tables {
            for (log, &index) in logs.iter_mut().zip(columns.index(&table.scope)) {
                let index = index as usize;
                *log += match self.rise {
                    Some(rise) => rise * soft.logs[index],
                    None => table.logs[index] - soft.logs[index],
                };
            }
        }
    }
}

impl FeynmanKac for Stage<'_> {
    type Particles = Rows;

    fn advance(&self, parents: Option<&Rows>, block: &mut Block<'_, Rows>) -> Result<()> {
        let count = self.annealing.sizes.len();
        let lanes = block.log_weights.len();
        if let Some(parents) = parents {
            block.particles.copy_from(parents);
        } else {
            block.particles.resize(lanes);
            for (row, number) in block.particles.iter_mut().zip(block.first..) {
                row[count] = number as f64;
            }
        }
        let column = |variable| block.particles.iter().map(|row| row[variable] as u8).collect();
        let mut columns =
            Columns { values: (0..count).map(column).collect(), indices: vec![0; lanes] };
        // At power 0, one sweep gives exact draws.
        let sweeps = if parents.is_some() { self.annealing.sweeps } else { 1 };
        let mut logs = vec![0.0; lanes];
        vectorised(
            &mut columns,
            #[inline(always)]
            |columns| {
                for _ in 0..sweeps {
                    self.sweep(columns, block.rng);
                }
                self.weigh(columns, &mut logs);
            },
        );
        for (lane, row) in block.particles.iter_mut().enumerate() {
            row.iter_mut().zip(&columns.values).for_each(|(own, all)| *own = all[lane].into());
            block.log_weights[lane] = log_product(block.log_weights[lane], logs[lane]);
        }
        Ok(())
    }
}
