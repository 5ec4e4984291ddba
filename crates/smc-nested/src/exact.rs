//! Exact forward filtering and backward sampling along a chain of sites.

use std::f64::consts::TAU;

use smc_core::math::{self, exp, ln};
use smc_core::sites::Structure;
use smc_core::{Result, Stream};
use smc_laws::Chain;

use crate::ProperlyWeighted;
use crate::target::InnerTarget;

/// The factors of sites with a few values each, for every value of their neighbours. They depend
/// only on the previous state, so all the particles over the rows share them.
pub(crate) struct Factors {
    size: usize,
    /// How many values of the site above are told apart.
    aboves: usize,
    /// By site, value above, own value and value to the left.
    tables: Vec<f64>,
    /// The log of what each table was divided by.
    peaks: Vec<f64>,
}

impl Factors {
    /// The values of the site above that need a table each.
    pub fn aboves(structure: Structure, size: usize) -> usize {
        if structure.linked && structure.grid.rows > 1 { size } else { 1 }
    }

    /// Tabulates a target of all the sites.
    pub fn new(target: &InnerTarget, size: usize) -> Result<Self> {
        let aboves = Self::aboves(target.structure, size);
        let pairs = size * size;
        let (values, neighbours): (Vec<f64>, Vec<[f64; 2]>) = (0..aboves * pairs)
            .map(|case| {
                ((case / size % size) as f64, [(case % size) as f64, (case / pairs) as f64])
            })
            .unzip();
        let mut tables = vec![0.0; target.count * values.len()];
        for (offset, terms) in tables.chunks_mut(values.len()).enumerate() {
            target.weigh(offset, &neighbours, &values, terms)?;
            if terms.iter().any(|term| term.is_nan() || *term == f64::INFINITY) {
                let message = "a log-weight is NaN or +inf; check that the model's laws have valid parameters";
                return Err(target.fault(offset, message));
            }
        }
        let lower = |table: &mut [f64]| {
            let peak = table.iter().fold(f64::MIN, |peak, &term| peak.max(term));
            table.iter_mut().for_each(|term| *term -= peak);
            peak
        };
        let peaks = tables.chunks_mut(pairs).map(lower).collect();
        math::vectorised(
            &mut tables[..],
            #[inline(always)]
            |tables| {
                for term in tables {
                    *term = exp(*term);
                }
            },
        );
        Ok(Self { size, aboves, tables, peaks })
    }
}

/// Sites with a few values each.
pub(crate) struct FiniteChain {
    chain: Chain,
    log_evidence: f64,
}

impl FiniteChain {
    pub fn run(target: &InnerTarget, factors: &Factors) -> Result<Self> {
        let size = factors.size;
        let pairs = factors.size * factors.size;
        let mut tables = Vec::with_capacity(target.count * pairs);
        let mut log_scale = target.log_constant();
        for offset in 0..target.count {
            let above = (target.above(offset) as usize).min(factors.aboves - 1);
            let case = (target.first + offset) * factors.aboves + above;
            tables.extend_from_slice(&factors.tables[case * pairs..][..pairs]);
            log_scale += factors.peaks[case];
        }
        // The first site has nothing to its left, so its table is its own factor.
        let opening: Vec<f64> = tables.iter().step_by(size).take(size).copied().collect();
        tables.rotate_left(size * size);
        let mut chain = Chain::with_tables(size, tables)?;
        let own = |site, factors: &mut [f64]| {
            if site == 0 { factors.copy_from_slice(&opening) } else { factors.fill(1.0) }
        };
        Ok(Self {
            log_evidence: math::log_product(chain.filter(target.count, own), log_scale),
            chain,
        })
    }
}

impl ProperlyWeighted for FiniteChain {
    fn log_evidence(&self) -> f64 {
        self.log_evidence
    }

    fn draw(&mut self, rng: &mut Stream, output: &mut [f64]) -> Result<()> {
        self.chain.sample(rng, |site, state| output[site] = state as f64);
        Ok(())
    }
}

/// A site's law given the next: with d the distances from the centres, its log density is
/// (`linear` − `coupling` × d of the next) × d − `precision` × d² / 2.
#[derive(Clone, Copy, Default)]
struct Conditional {
    centre: f64,
    precision: f64,
    linear: f64,
    coupling: f64,
}

/// Sites whose log terms are quadratic, so that six values of a term give it whole.
pub(crate) struct GaussianChain {
    sites: Vec<Conditional>,
    log_evidence: f64,
}

impl GaussianChain {
    pub fn run(target: &InnerTarget) -> Result<Self> {
        let mut sites = Vec::<Conditional>::with_capacity(target.count);
        let mut log_evidence = target.log_constant();
        for offset in 0..target.count {
            // Probing near the answer, and on its scale, keeps the differences accurate.
            let index = target.first + offset;
            let seen = Some(target.observations[index]).filter(|value| !value.is_nan());
            let centre = seen.or(target.previous.map(|state| state[index])).unwrap_or(0.0);
            let left = sites.last().map_or(0.0, |site| site.centre);
            let reach = 1.0 + centre.abs().max(left.abs());
            let values = [0.0, 1.0, -1.0, 0.0, 0.0, 1.0].map(|side| centre + side * reach);
            let neighbours = [0.0, 0.0, 0.0, 1.0, -1.0, 1.0]
                .map(|side| [left + side * reach, target.above(offset)]);
            let mut terms = [0.0; 6];
            target.weigh(offset, &neighbours, &values, &mut terms)?;
            let [middle, up, down, left_up, left_down, both] = terms;
            let slope = |up: f64, down: f64| (up - down) / (2.0 * reach);
            let bend = |up: f64, down: f64| (2.0 * middle - up - down) / (reach * reach);
            let mut site = Conditional {
                centre,
                precision: bend(up, down),
                linear: slope(up, down),
                coupling: 0.0,
            };
            if let Some(before) = sites.last_mut() {
                before.precision += bend(left_up, left_down);
                before.linear += slope(left_up, left_down);
                before.coupling = (up + left_up - both - middle) / (reach * reach);
                site.precision -= before.coupling.powi(2) / before.precision;
                site.linear -= before.coupling * before.linear / before.precision;
            }
            log_evidence += middle;
            sites.push(site);
        }
        for (offset, site) in sites.iter().enumerate() {
            log_evidence += 0.5 * (ln(TAU / site.precision) + site.linear.powi(2) / site.precision);
            if !log_evidence.is_finite() {
                return Err(target.fault(
                    offset,
                    "the model is not a proper Gaussian here; check its parameters",
                ));
            }
        }
        Ok(Self { sites, log_evidence })
    }
}

impl ProperlyWeighted for GaussianChain {
    fn log_evidence(&self) -> f64 {
        self.log_evidence
    }

    fn draw(&mut self, rng: &mut Stream, output: &mut [f64]) -> Result<()> {
        let mut distance = 0.0;
        for (site, value) in self.sites.iter().zip(output).rev() {
            distance = (site.linear - site.coupling * distance) / site.precision
                + rng.normal() / site.precision.sqrt();
            *value = site.centre + distance;
        }
        Ok(())
    }
}
