//! Particle Gibbs with ancestor sampling on a graph, a block of variables at a time.

use std::sync::Arc;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use smc_core::diagnostics::{ess, rhat};
use smc_core::engine::{Engine, Rows, Settings};
use smc_core::math::{log_product, normalise};
use smc_core::outcome::Outcome;
use smc_core::plugin::{Options, Sampler, Target};
use smc_core::resampling::trace_back;
use smc_core::{Error, Law, Purpose, Result, Stream, Warning, memory, register_sampler};
use smc_laws::Categorical;

use crate::marginals::Marginals;
use crate::plan::{Extension, Known, OUTSIDE, Plan, Source, Term};
use crate::{Channel, FactorGraph, Ordering};

const SWEEP: Purpose = Purpose::new("graph sweep");

/// A block's plan, and for each of its steps the factors that tie the variables before it to the rest.
struct Part {
    plan: Plan,
    crossing: Vec<Vec<Term>>,
}

impl Part {
    fn new(graph: &FactorGraph, order: &[usize], twist: Option<f64>) -> Self {
        let plan = Plan::new(graph, order, twist);
        let mut crossing = order.iter().map(|_| Vec::new()).collect::<Vec<_>>();
        for (scope, potential) in graph.factors.iter().filter(|_| twist.is_none()) {
            let places = || {
                scope
                    .iter()
                    .map(|&variable| plan.places[variable])
                    .filter(|&place| place != OUTSIDE)
            };
            let first = places().min().unwrap_or(0);
            let last = places().max().unwrap_or(0);
            for (step, terms) in crossing.iter_mut().enumerate().take(last + 1).skip(first + 1) {
                terms.push(Term::new(scope, potential, |variable| match plan.places[variable] {
                    place if place < step => Source::Slot(plan.sites[place].slot),
                    _ => Source::Fixed(variable),
                }));
            }
        }
        Self { plan, crossing }
    }

    /// Redraws the block's variables, by conditional SMC if the configuration is to be `retained`.
    fn sweep(&self, values: &mut [f64], retained: bool, settings: Settings) -> Result<()> {
        let size = settings.particles;
        let rng = &mut Stream::keyed(settings.seed, SWEEP, 0, 0);
        let mut engine = Engine::new(&Rows::new(self.plan.width), settings)?;
        let mut past = Vec::new();
        let mut buffer = Vec::new();
        for (step, (site, crossing)) in self.plan.sites.iter().zip(&self.crossing).enumerate() {
            let mut parent = size - 1;
            if retained && step > 0 {
                let mut weights = engine.population().log_weights();
                for (weight, row) in
                    weights.iter_mut().zip(engine.population().blocks().iter().flat_map(Rows::iter))
                {
                    let known = Known { row, fixed: values };
                    *weight = log_product(
                        *weight,
                        crossing.iter().map(|term| term.log_value(known, 0.0, &mut buffer)).sum(),
                    );
                }
                normalise(&mut weights);
                parent = Categorical::new(weights).sample(rng);
            }
            engine.step(
                &Extension {
                    site,
                    fixed: values,
                    retained: retained.then_some((size, parent as u32)),
                },
                &mut (),
            )?;
            past.push((engine.population().column(site.slot), engine.population().ancestors()));
        }
        let mut line = [Categorical::new(engine.population().weights()).sample(rng) as u32];
        for (site, (drawn, parents)) in self.plan.sites.iter().zip(past).rev() {
            values[site.variable] = drawn[line[0] as usize];
            trace_back(&mut line, &parents);
        }
        Ok(())
    }
}

/// A Markov kernel that keeps a graph's law, for any number of particles from two (Naesseth,
/// Lindsten and Schön, 2014, §4).
pub struct BlockedGibbs {
    parts: Vec<Part>,
    /// The whole graph with a look-ahead, to find a possible start.
    whole: Part,
    settings: Settings,
}

impl BlockedGibbs {
    /// Each block lists its variables in the order in which they are added.
    pub fn new(graph: &FactorGraph, blocks: &[Vec<usize>], particles: usize) -> Result<Self> {
        let mut listed = blocks.concat();
        let count = graph.variables.len();
        listed.sort_unstable();
        if !listed.iter().copied().eq(0..count) || blocks.iter().any(Vec::is_empty) {
            return Err(Error::input(
                "the blocks must hold each variable once, and none may be empty",
            ));
        }
        memory::ensure(
            count as f64 * (12.0 * particles as f64 + 8.0 * blocks.len() as f64),
            "the particles' paths",
            "use fewer particles or blocks",
        )?;
        Ok(Self {
            parts: blocks.iter().map(|block| Part::new(graph, block, None)).collect(),
            whole: Part::new(graph, &Ordering::Auto.of(graph, 0), Some(1e6)),
            settings: Settings::new(particles, Arc::new(smc_resample::Multinomial {}))
                .ess_threshold(1.0)
                .standard_error(false),
        })
    }

    /// A configuration to start from, by one pass of plain SMC.
    pub fn start(&self, seed: u64) -> Result<Vec<f64>> {
        let mut values = vec![0.0; self.whole.plan.places.len()];
        let particles = self.settings.particles.max(200);
        let none = || {
            Error::Failed("no possible configuration was found to start from; check the tables and the evidence".into())
        };
        if self.whole.plan.log_constant == f64::NEG_INFINITY {
            return Err(none());
        }
        match self.whole.sweep(
            &mut values,
            false,
            self.settings.clone().particles(particles).seed(seed),
        ) {
            Err(Error::ZeroLikelihood { .. }) => Err(none()),
            result => result.map(|()| values),
        }
    }

    /// Updates every block of a possible configuration in turn.
    pub fn sweep(&self, values: &mut [f64], seed: u64) -> Result<()> {
        let whole = self
            .whole
            .plan
            .sites
            .iter()
            .all(|site| values.get(site.variable).is_some_and(|&value| site.allows(value)));
        if !whole {
            return Err(Error::input(
                "the configuration must have a value for each variable, within its range",
            ));
        }
        self.parts.iter().zip(0..).try_for_each(|(part, index)| {
            part.sweep(values, true, self.settings.clone().seed(SWEEP.seed(seed, index)))
        })
    }
}

/// The marginals of a graph, from four chains of [`BlockedGibbs`].
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct GraphGibbs {
    /// The order of the variables.
    pub ordering: Ordering,
    /// The number of pieces into which that order is cut.
    pub blocks: usize,
}

impl Default for GraphGibbs {
    fn default() -> Self {
        Self { ordering: Ordering::Auto, blocks: 1 }
    }
}

register_sampler! {
    /// A factor graph's marginals, by particle Gibbs with ancestor sampling.
    ///
    /// blocks: the pieces of the ordering that are updated in turn.
    "pgas" => GraphGibbs
}

pub(crate) fn graph_of(target: &Target) -> Result<Arc<FactorGraph>> {
    let channel = || target.get::<Channel>().map(|channel| channel.graph().map(Arc::new));
    target
        .get::<FactorGraph>()
        .map(Ok)
        .or_else(channel)
        .unwrap_or_else(|| Err(Error::unsupported("the target is not a factor graph")))
}

impl Sampler for GraphGibbs {
    fn accepts(&self, target: &Target) -> Result<()> {
        graph_of(target).map(drop)
    }

    fn run(&self, target: &Target, options: &Options) -> Result<Outcome> {
        const CHAINS: u64 = 4;
        if self.blocks == 0 || options.ess_threshold.is_some() || !options.priors.is_empty() {
            return Err(Error::input(
                "give `blocks` a number from 1, and leave out ‹ess_threshold› and ‹prior›",
            ));
        }
        let graph = graph_of(target)?;
        let particles = options.particles.unwrap_or(50);
        let order = self.ordering.of(&graph, options.seed);
        let iterations = options.iterations.unwrap_or(500);
        memory::ensure(
            40.0 * iterations as f64 * order.len() as f64,
            "the draws",
            "use fewer iterations",
        )?;
        let blocks: Vec<_> =
            order.chunks(order.len().div_ceil(self.blocks)).map(<[usize]>::to_vec).collect();
        let kernel = BlockedGibbs::new(&graph, &blocks, particles)?;
        let warm_up = iterations / 5;
        let chain = |chain: u64| {
            let seed = SWEEP.seed(options.seed, chain);
            let mut draws = Vec::new();
            let mut values = kernel.start(seed)?;
            for iteration in 0..warm_up + iterations {
                kernel.sweep(&mut values, SWEEP.seed(seed, iteration as u64))?;
                draws.extend((iteration >= warm_up).then(|| values.clone()));
                options.progress.report("sweeping", iteration + 1, warm_up + iterations);
            }
            Ok(draws)
        };
        let chains = (0..CHAINS)
            .into_par_iter()
            .map(chain)
            .collect::<Vec<_>>()
            .into_iter()
            .collect::<Result<Vec<Vec<Vec<f64>>>>>()?;
        let mut outcome = Outcome::default();
        let mut marginals = Marginals::new(&graph);
        let mut worst = 1f64;
        outcome.particles = Some(particles);
        for variable in 0..order.len() {
            let draws: Vec<Vec<f64>> = chains
                .iter()
                .map(|chain| chain.iter().map(|values| values[variable]).collect())
                .collect();
            let all = draws.concat();
            let rhat = rhat(&draws);
            // Chains from different starts that all stay at one value have no autocorrelation to measure.
            let is_constant = all.len() >= 4 * draws.len() && rhat.is_nan();
            let size = if is_constant { all.len() as f64 } else { ess(&draws).max(1.0) };
            marginals
                .add(variable, &all, &vec![1.0; all.len()], size)
                .diagnostics
                .push(("rhat".into(), rhat));
            worst = worst.max(rhat);
        }
        let remedy = "use more particles or iterations";
        if worst > 1.05 {
            outcome.warnings.push(Warning::new(
                "not-converged",
                format!("the chains disagree: R-hat is up to {worst:.2}; {remedy}"),
            ));
        }
        outcome
            .facts
            .extend([("iterations".into(), iterations as f64), ("highest_rhat".into(), worst)]);
        marginals.finish(&mut outcome, options, remedy);
        Ok(outcome)
    }

    fn resampler(&self) -> Option<&'static str> {
        None
    }
}
