//! A sequential decomposition, compiled: what each step reads, draws and weighs.
//!
//! A particle is a row of slots. A variable holds one from its own step to that of the last factor
//! that reads it, so a particle is only as wide as the frontier.

use std::ops::RangeInclusive;
use std::sync::Arc;

use smc_core::engine::{Block, FeynmanKac, Rows};
use smc_core::math::{exp, ln, log_product};
use smc_core::{Law, Result, Stream};
use smc_laws::{Categorical, Normal};

use crate::buckets::{Buckets, Message};
use crate::graph::Potential;
use crate::spin_waves::{Spin, spins};
use crate::{FactorGraph, Variable, VonMises};

/// The place of a variable that is not drawn.
pub(crate) const OUTSIDE: usize = usize::MAX;

/// Where a factor finds one of its variables.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Source {
    /// It is the one being drawn.
    Own,
    Slot(usize),
    /// It is this variable of the configuration that is held fixed.
    Fixed(usize),
}

pub(crate) struct Term {
    pub potential: Potential,
    /// With each, its stride if the factor is a table.
    pub sources: Vec<(Source, usize)>,
}

/// The values that a step can read.
#[derive(Clone, Copy)]
pub(crate) struct Known<'a> {
    pub row: &'a [f64],
    pub fixed: &'a [f64],
}

impl Term {
    pub fn new(scope: &[usize], potential: &Potential, source: impl Fn(usize) -> Source) -> Self {
        let stride = |variable| {
            if let Potential::Table(table) = potential { table.stride(variable) } else { 0 }
        };
        Self {
            potential: potential.clone(),
            sources: scope.iter().map(|&variable| (source(variable), stride(variable))).collect(),
        }
    }

    #[inline]
    fn values(&self, known: Known, own: f64) -> impl Iterator<Item = f64> {
        self.sources.iter().map(move |(source, _)| match *source {
            Source::Own => own,
            Source::Slot(slot) => known.row[slot],
            Source::Fixed(variable) => known.fixed[variable],
        })
    }

    #[inline]
    fn table_index(&self, known: Known) -> usize {
        self.values(known, 0.0)
            .zip(&self.sources)
            .map(|(value, source)| value as u32 as usize * source.1)
            .sum()
    }

    /// The log of the factor, if the variable being drawn is `own`.
    pub fn log_value(&self, known: Known, own: f64, buffer: &mut Vec<f64>) -> f64 {
        buffer.clear();
        buffer.extend(self.values(known, own));
        self.potential.log_value(buffer)
    }

    /// The value of a pair's other variable.
    #[inline]
    fn other(&self, known: Known) -> f64 {
        self.values(known, 0.0).sum()
    }
}

/// One step: a variable, with the factors that it completes.
pub(crate) struct Site {
    pub variable: usize,
    kind: Variable,
    pub slot: usize,
    pub terms: Vec<Term>,
    /// The look-ahead messages that this variable sent, to be divided out.
    undone: Vec<Term>,
}

/// A variable's law given the earlier ones; a discrete one's weights are in the buffer.
pub(crate) enum Local {
    Discrete,
    Angle(VonMises),
    Real(Normal),
}

/// Space for the weights of a discrete variable, and for a factor's arguments.
pub(crate) type Buffers = (Vec<f64>, Vec<f64>);

impl Site {
    pub fn allows(&self, value: f64) -> bool {
        if let Variable::Discrete(size) = self.kind {
            (0.0..size as f64).contains(&value)
        } else {
            value.is_finite()
        }
    }

    /// The variable's law under all the factors that allow it, and the log of their integral.
    pub fn local(&self, known: Known, (weights, arguments): &mut Buffers) -> (Local, f64) {
        let pairs = || {
            self.terms.iter().filter_map(|term| match term.potential {
                Potential::Cosine(strength) | Potential::Spring(strength) => {
                    Some((strength, term.other(known)))
                }
                _ => None,
            })
        };
        match self.kind {
            Variable::Discrete(size) => {
                weights.clear();
                weights.resize(size, 0.0);
                for term in &self.terms {
                    if let Potential::Table(table) = &term.potential {
                        let stride = term
                            .sources
                            .iter()
                            .find(|source| source.0 == Source::Own)
                            .map_or(1, |source| source.1);
                        let logs = table.logs[term.table_index(known)..].iter().step_by(stride);
                        weights.iter_mut().zip(logs).for_each(|(weight, log)| *weight += log);
                    } else {
                        weights.iter_mut().zip(0..).for_each(|(weight, value)| {
                            *weight += term.log_value(known, f64::from(value), arguments)
                        });
                    }
                }
                let peak = weights.iter().copied().fold(f64::MIN, f64::max);
                weights.iter_mut().for_each(|weight| {
                    *weight = if *weight == peak { 1.0 } else { exp(*weight - peak) }
                });
                let undone = self.undone.iter().map(|term| match &term.potential {
                    Potential::Table(table) => table.logs[term.table_index(known)],
                    _ => 0.0,
                });
                (
                    Local::Discrete,
                    log_product(peak + ln(weights.iter().sum()), -undone.sum::<f64>()),
                )
            }
            Variable::Angle => {
                let pull = |[x, y]: [f64; 2], (strength, angle): (f64, f64)| {
                    let (sin, cos) = angle.sin_cos();
                    [x + strength * cos, y + strength * sin]
                };
                let law = VonMises::towards(pairs().fold([0.0; 2], pull));
                (Local::Angle(law), law.log_normaliser())
            }
            Variable::Real(centre, sd) => {
                let all = || pairs().chain([(sd.powi(-2), centre)]);
                let precision: f64 = all().map(|pair| pair.0).sum();
                let mean = all().map(|(own, value)| own * value).sum::<f64>() / precision;
                let misfit: f64 = all().map(|(own, value)| own * (value - mean).powi(2)).sum();
                (
                    Local::Real(Normal::new(mean, precision.sqrt().recip())),
                    -0.5 * (misfit + ln(precision * sd * sd)),
                )
            }
        }
    }

    /// Draws the variable, unless it is `given`, and returns it with the log of its weight.
    #[inline]
    pub fn extend(
        &self,
        known: Known,
        given: Option<f64>,
        buffers: &mut Buffers,
        rng: &mut Stream,
    ) -> (f64, f64) {
        let (law, log_mass) = self.local(known, buffers);
        let value = given.unwrap_or_else(|| match &law {
            _ if !log_mass.is_finite() => 0.0,
            Local::Discrete => Categorical::new(&buffers.0[..]).sample(rng) as f64,
            Local::Angle(law) => law.sample(rng),
            Local::Real(law) => law.sample(rng),
        });
        let rest = self.terms.iter().filter(|term| {
            !matches!(law, Local::Discrete) && matches!(term.potential, Potential::Custom(_))
        });
        (
            value,
            log_mass + rest.map(|term| term.log_value(known, value, &mut buffers.1)).sum::<f64>(),
        )
    }
}

pub(crate) struct Plan {
    pub sites: Vec<Site>,
    /// Each variable's place in the order.
    pub places: Vec<usize>,
    /// The slots of a particle.
    pub width: usize,
    /// The log of the factors and messages that have no variables.
    pub log_constant: f64,
    /// Whether the look-ahead is exact, so that all weights are equal.
    pub exact: bool,
    /// The steps from the drawing of a variable to its last reading, for the one held longest.
    pub longest_stay: RangeInclusive<usize>,
    /// The steps that stand in for the sites', where angles look ahead.
    pub spins: Option<Vec<Spin>>,
}

/// The messages under the largest limit on a table that stays within the budget of work.
fn look_ahead(graph: &FactorGraph, places: &[usize], budget: f64) -> (Vec<Message>, bool) {
    let mut buckets = Buckets { places, tables: vec![Vec::new(); places.len()] };
    for (scope, potential) in &graph.factors {
        if let (Potential::Table(table), Some(latest)) =
            (potential, scope.iter().map(|&variable| places[variable]).max())
        {
            buckets.tables[latest].push(table.clone());
        }
    }
    let limits: Vec<f64> = (2..=25).map(|power| 2f64.powi(power)).collect();
    let affordable = limits.partition_point(|&limit| buckets.work(limit) <= budget);
    let (messages, exact) = buckets.eliminate(limits[affordable.saturating_sub(1)]);
    (messages, exact && graph.factors.iter().all(|factor| matches!(factor.1, Potential::Table(_))))
}

impl Plan {
    /// For the variables in `order`, given the others. A look-ahead, with its budget of table
    /// entries, needs all of them in the order.
    pub fn new(graph: &FactorGraph, order: &[usize], twist: Option<f64>) -> Self {
        let mut places = vec![OUTSIDE; graph.variables.len()];
        order.iter().enumerate().for_each(|(place, &variable)| places[variable] = place);
        let (messages, exact) =
            twist.map(|budget| look_ahead(graph, &places, budget)).unwrap_or_default();
        let messages: Vec<_> = messages
            .into_iter()
            .map(|Message { sender, table }| (sender, as_factor(table)))
            .collect();
        let latest = |scope: &[usize]| {
            scope.iter().map(|&variable| places[variable]).filter(|&place| place != OUTSIDE).max()
        };

        // Each use of a factor: its step, and whether it is divided out there.
        let multiplied = graph.factors.iter().chain(messages.iter().map(|message| &message.1));
        let uses =
            multiplied.clone().filter_map(|factor| Some((latest(&factor.0)?, false, factor)));
        let uses: Vec<_> =
            uses.chain(messages.iter().map(|(sender, factor)| (*sender, true, factor))).collect();
        let mut last_reads: Vec<usize> = (0..order.len()).collect();
        for (step, _, (scope, _)) in &uses {
            for place in
                scope.iter().map(|&variable| places[variable]).filter(|&place| place != OUTSIDE)
            {
                last_reads[place] = last_reads[place].max(*step);
            }
        }
        let mut sites = Vec::new();
        let mut freed = vec![Vec::new(); order.len()];
        let mut free = Vec::new();
        let mut width = 0;
        for (place, &variable) in order.iter().enumerate() {
            // A slot that this step reads for the last time can take its own variable.
            free.append(&mut freed[place]);
            let slot = free.pop().unwrap_or_else(|| {
                width += 1;
                width - 1
            });
            if last_reads[place] > place {
                freed[last_reads[place]].push(slot)
            } else {
                free.push(slot)
            }
            sites.push(Site {
                variable,
                kind: graph.variables[variable],
                slot,
                terms: Vec::new(),
                undone: Vec::new(),
            });
        }
        for (step, divided, (scope, potential)) in uses {
            let term = Term::new(scope, potential, |variable| match places[variable] {
                OUTSIDE => Source::Fixed(variable),
                place if place == step => Source::Own,
                place => Source::Slot(sites[place].slot),
            });
            if divided { sites[step].undone.push(term) } else { sites[step].terms.push(term) }
        }
        let log_constant = multiplied
            .filter(|factor| factor.0.is_empty())
            .map(|factor| factor.1.log_value(&[]))
            .sum();
        let longest_stay = (0..order.len())
            .map(|place| place..=last_reads[place])
            .max_by_key(|stay| stay.end() - stay.start())
            .unwrap_or(0..=0);
        let plan = Self { sites, places, width, log_constant, exact, longest_stay, spins: None };
        Self { spins: twist.and_then(|budget| spins(graph, &plan, budget)), ..plan }
    }

    /// The look-ahead's upper bound on ln Z, for a graph of tables. A variable with no factor sends
    /// no message, so its values are counted here.
    pub fn log_bound(&self) -> f64 {
        let free = |site: &Site| match site.kind {
            Variable::Discrete(size) if site.terms.is_empty() => ln(size as f64),
            _ => 0.0,
        };
        self.log_constant + self.sites.iter().map(free).sum::<f64>()
    }
}

fn as_factor(table: Arc<crate::table::Table>) -> (Vec<usize>, Potential) {
    (table.scope.iter().map(|part| part.0).collect(), Potential::Table(table))
}

/// One site as a step of the engine: fully adapted, or conditional on a configuration.
pub(crate) struct Extension<'a> {
    pub site: &'a Site,
    pub fixed: &'a [f64],
    /// For conditional SMC: the number of particles, and the parent of the last.
    pub retained: Option<(usize, u32)>,
}

impl FeynmanKac for Extension<'_> {
    type Particles = Rows;

    fn advance(&self, parents: Option<&Rows>, block: &mut Block<'_, Rows>) -> Result<()> {
        match parents {
            Some(parents) => block.particles.copy_from(parents),
            None => block.particles.resize(block.log_weights.len()),
        }
        let mut buffers = Buffers::default();
        for ((row, log_weight), number) in
            block.particles.iter_mut().zip(block.log_weights.iter_mut()).zip(block.first + 1..)
        {
            let given = self
                .retained
                .filter(|(size, _)| *size == number)
                .map(|_| self.fixed[self.site.variable]);
            let (value, log_factor) =
                self.site.extend(Known { row, fixed: self.fixed }, given, &mut buffers, block.rng);
            (row[self.site.slot], *log_weight) = (value, log_product(*log_weight, log_factor));
        }
        Ok(())
    }

    fn looks_ahead(&self) -> bool {
        true
    }

    fn look_ahead(&self, parents: &Rows, log_look_ahead: &mut [f64]) -> Result<()> {
        let mut buffers = Buffers::default();
        for (guess, row) in log_look_ahead.iter_mut().zip(parents.iter()) {
            *guess = self.site.local(Known { row, fixed: self.fixed }, &mut buffers).1;
        }
        Ok(())
    }

    fn pinned_parent(&self) -> Option<u32> {
        self.retained.map(|(_, parent)| parent)
    }
}
