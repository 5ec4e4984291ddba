//! `--method decomposition`.

use serde::{Deserialize, Serialize};
use smc_core::engine::{Engine, Genealogy, Health, Marginal, Rows};
use smc_core::outcome::{Estimate, Figure, Layer, Outcome, Table};
use smc_core::plugin::{Options, Sampler, Target};
use smc_core::{Error, Result, Warning, register_sampler};

use crate::plan::{Extension, Plan};
use crate::topics::Corpus;
use crate::{Channel, FactorGraph, Ordering, Variable};

/// Adds a graph's variables one at a time, each drawn from its law given the earlier ones.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Decomposition {
    /// The order of the variables.
    pub ordering: Ordering,
    /// Whether tables look ahead at the later variables.
    pub twist: bool,
    /// The table entries that the look-ahead may work through; it keeps about 4 bytes for each.
    pub twist_budget: f64,
    /// Whether each variable's marginal is estimated. Unset, it is unless all are angles.
    pub marginals: Option<bool>,
    /// For a channel, the columns that are drawn at a time.
    pub strip: usize,
}

impl Default for Decomposition {
    fn default() -> Self {
        Self { ordering: Ordering::Auto, twist: true, twist_budget: 2e8, marginals: None, strip: 3 }
    }
}

register_sampler! {
    /// A factor graph's partition function and marginals, by adding one variable at a time.
    ///
    /// ordering: auto, left-right, diagonal, spiral or random-neighbour. twist: look ahead by
    /// mini-buckets, within twist_budget table entries. marginals: estimate them too.
    /// strip: the columns of a channel that are drawn at a time; an ordering makes it go site by site.
    "decomposition" => Decomposition
}

/// Gathers each variable's marginal from weighted values.
pub(crate) struct Marginals<'a> {
    graph: &'a FactorGraph,
    found: Vec<Option<(Estimate, Vec<f64>)>>,
}

impl<'a> Marginals<'a> {
    pub fn new(graph: &'a FactorGraph) -> Self {
        Self { graph, found: vec![None; graph.variables.len()] }
    }

    /// The values are worth `ess` independent draws.
    pub fn add(
        &mut self,
        variable: usize,
        values: &[f64],
        weights: &[f64],
        ess: f64,
    ) -> &mut Estimate {
        let kind = self.graph.variables[variable];
        let marginal = if kind == Variable::Angle {
            Marginal::weighted_angles(values, weights, true)
        } else {
            Marginal::weighted(values, weights, true)
        };
        let mut chances = vec![0.0; if let Variable::Discrete(size) = kind { size } else { 0 }];
        if !chances.is_empty() {
            values
                .iter()
                .zip(weights)
                .for_each(|(&value, weight)| chances[value as usize] += weight);
            let total: f64 = chances.iter().sum();
            chances.iter_mut().for_each(|chance| *chance /= total);
        }
        let estimate = Estimate::new(format!("x{variable}"), marginal)
            .with("mean_se", marginal.sd / ess.sqrt())
            .with("ess", ess);
        &mut self.found[variable].insert((estimate, chances)).0
    }

    pub fn finish(self, outcome: &mut Outcome, options: &Options, remedy: &str) {
        let (estimates, chances): (Vec<Estimate>, Vec<Vec<f64>>) =
            self.found.into_iter().flatten().unzip();
        let few = estimates
            .iter()
            .filter(|estimate| {
                estimate.diagnostics[1].1 < Health::collapse_level(outcome.particles.unwrap_or(0))
            })
            .count();
        if few > 0 {
            let message = format!(
                "the marginals of {few} variables rest on under ten independent draws; {remedy}"
            );
            outcome.warnings.push(Warning::new("path-degeneracy", message));
        }
        if options.detailed {
            let cells = || {
                chances.iter().enumerate().flat_map(|(variable, own)| {
                    own.iter().enumerate().map(move |(value, &chance)| (variable, value, chance))
                })
            };
            let table =
                Table::new("marginals").with_numbers("variable", cells().map(|cell| cell.0 as f64));
            let table = table
                .with_numbers("value", cells().map(|cell| cell.1 as f64))
                .with_numbers("probability", cells().map(|cell| cell.2));
            outcome.tables.extend((table.rows() > 0).then_some(table));
            let means: Vec<f64> = estimates.iter().map(|estimate| estimate.marginal.mean).collect();
            outcome.figures.push(match self.graph.width {
                Some(width) => {
                    let grid = Layer::Grid(
                        (1..=width).map(|column| column as f64).collect(),
                        means.chunks(width).map(<[f64]>::to_vec).collect(),
                    );
                    Figure::new("The mean at each site", "column", "row").with(grid)
                }
                None => Figure::new("The mean of each variable", "variable", "mean")
                    .points("", (0..).map(f64::from).zip(means)),
            });
        }
        outcome.parameters = estimates;
    }
}

fn impossible(graph: &FactorGraph, certain: bool) -> Error {
    let (what, check) = if graph.observed > 0 {
        ("the evidence is impossible", "the evidence")
    } else {
        ("no configuration is possible", "the tables")
    };
    Error::Failed(if certain {
        format!("{what}: every configuration has a factor of zero, so Z = 0; check {check}")
    } else {
        format!(
            "every particle met a factor of zero, so it may be that {what}; check {check}, then use more particles or a larger twist_budget"
        )
    })
}

impl Decomposition {
    /// The partition function of a graph, and its marginals.
    pub fn of_graph(&self, graph: &FactorGraph, options: &Options) -> Result<Outcome> {
        if !(0.0..=1e11).contains(&self.twist_budget) {
            return Err(Error::input("give twist_budget a number from 0 to 1e11"));
        }
        let (twist, count) = (self.twist.then_some(self.twist_budget), graph.variables.len());
        smc_core::memory::ensure(
            4.0 * twist.unwrap_or(0.0),
            "the look-ahead",
            "lower -o twist_budget",
        )?;
        let plan = Plan::new(graph, &self.ordering.of(graph, options.seed), twist);
        if plan.log_constant == f64::NEG_INFINITY {
            return Err(impossible(graph, true));
        }
        let usual = if plan.exact { 10_000 } else { (10_000_000 / count).clamp(10_000, 50_000) };
        let mut engine = Engine::new(
            &Rows::new(plan.width),
            options.over(smc_filter::settings(usual)).block_size(256),
        )?;
        let wanted =
            self.marginals.unwrap_or(graph.variables.iter().any(|&kind| kind != Variable::Angle));
        let (mut health, mut lineage, mut sizes) =
            (Health::default(), Genealogy::<Vec<f64>>::default(), Vec::new());
        for (place, site) in plan.sites.iter().enumerate() {
            engine.step(&Extension { site, fixed: &[], retained: None }, &mut health).map_err(
                |error| match error {
                    Error::ZeroLikelihood { .. } => impossible(graph, false),
                    error => error,
                },
            )?;
            if wanted {
                lineage.record(engine.population().column(site.slot), engine.population())?;
            }
            sizes.push(engine.population().ess());
            options.progress.report("adding variables", place + 1, count);
        }
        let (population, error) = (
            engine.population(),
            engine.log_evidence_se().map(|error| if plan.exact { 0.0 } else { error }),
        );
        let warnings = health.warnings(error, || {
            "use more particles, a larger twist_budget or another ordering".into()
        });
        let mut outcome = Outcome::of_evidence(
            population.len(),
            plan.log_constant + engine.log_evidence(),
            error,
            warnings,
        );
        outcome.facts.extend([
            ("variables".into(), count as f64),
            ("widest_frontier".into(), plan.width as f64),
        ]);
        outcome
            .facts
            .extend(graph.width.is_none().then(|| ("observed".into(), graph.observed as f64)));
        if self.twist && !plan.exact && graph.is_tabular() {
            let bound = plan.log_bound();
            outcome.facts.push(("log_evidence_bound".into(), bound));
            // The genealogy sees only the modes that the particles reached.
            if error.is_some_and(|error| error > 0.2) {
                let message = format!(
                    "the look-ahead is too coarse for this graph and may hide a mode, so ln Z may be higher than its error suggests, up to {bound:.2}; compare with a larger -o twist_budget"
                );
                outcome.warnings.push(Warning::new("coarse-look-ahead", message));
            }
        }
        if wanted {
            let (all, weights) =
                ((0..population.len() as u32).collect::<Vec<_>>(), population.weights());
            let (mut marginals, share) =
                (Marginals::new(graph), population.ess() / population.len() as f64);
            for (site, (values, diversity)) in
                plan.sites.iter().rev().zip(lineage.trace(all.clone()).zip(lineage.diversity(all)))
            {
                marginals.add(site.variable, &values, &weights, (share * diversity).max(1.0));
            }
            marginals.finish(
                &mut outcome,
                options,
                "use more particles or --method pgas, or -o marginals=false if only Z matters",
            );
        }
        if options.detailed {
            let figure = Figure::new(
                "Effective sample size",
                "variables added",
                smc_core::outcome::Axis::Log("particles".into()),
            );
            outcome.figures.push(figure.line("", (1..).map(f64::from).zip(sizes)));
        }
        Ok(outcome)
    }
}

impl Sampler for Decomposition {
    fn accepts(&self, target: &Target) -> Result<()> {
        let known = target.get::<FactorGraph>().is_some()
            || target.get::<Channel>().is_some()
            || target.get::<Corpus>().is_some();
        known.then_some(()).ok_or_else(|| Error::unsupported("the target is not a factor graph"))
    }

    fn run(&self, target: &Target, options: &Options) -> Result<Outcome> {
        if !options.priors.is_empty() {
            return Err(Error::input("a factor graph has no priors to replace; leave out --prior"));
        }
        if options.iterations.is_some() {
            return Err(Error::input(
                "this method makes one pass; leave out --iterations, and raise --particles for precision",
            ));
        }
        if let Some(corpus) = target.get::<Corpus>() {
            return corpus.outcome(options);
        }
        let Some(channel) = target.get::<Channel>() else {
            return self
                .accepts(target)
                .and_then(|()| self.of_graph(&*crate::gibbs::graph_of(target)?, options));
        };
        let mut outcome = if self.ordering == Ordering::Auto && self.marginals != Some(true) {
            channel.by_strips(self.strip, options)?
        } else {
            Self { marginals: self.marginals.or(Some(false)), ..*self }
                .of_graph(&channel.graph()?, options)?
        };
        let facts = [("capacity", outcome.log_evidence), ("capacity_se", outcome.log_evidence_se)];
        outcome.facts.splice(
            0..0,
            facts.into_iter().filter_map(|(name, log)| Some((name.into(), channel.capacity(log?)))),
        );
        Ok(outcome)
    }

    fn preference(&self) -> u8 {
        2
    }
}
