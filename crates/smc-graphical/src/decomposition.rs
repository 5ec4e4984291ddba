//! The method `decomposition`.

use serde::{Deserialize, Serialize};
use smc_core::outcome::Outcome;
use smc_core::plugin::{Options, Sampler, Target};
use smc_core::{Error, Purpose, Result, Warning, register_sampler};

use crate::annealing::Annealing;
use crate::plan::Plan;
use crate::topics::Corpus;
use crate::{Channel, FactorGraph, Ordering, Variable, sequential};

const PILOT: Purpose = Purpose::new("graph pilot");
/// The genealogy sees only the modes that the particles reached. An annealed error of this size means
/// about a hundred families, and with fewer it was seen to be too small.
const TRUSTED: f64 = 0.1;

/// Adds a graph's variables one at a time, each drawn from its law given the earlier ones.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Decomposition {
    /// The order of the variables.
    pub ordering: Ordering,
    /// Whether tables and angles look ahead at the later variables.
    pub twist: bool,
    /// The table entries that the look-ahead may work through; it keeps about 4 bytes for each.
    pub twist_budget: f64,
    /// Whether whole configurations are annealed instead. Unset, pilot runs decide, if the ordering
    /// is automatic and the look-ahead is not exact.
    pub anneal: Option<bool>,
    /// Whether each variable's marginal is estimated. Unset, it is unless all are angles.
    pub marginals: Option<bool>,
    /// For a channel, the columns that are drawn at a time.
    pub strip: usize,
}

impl Default for Decomposition {
    fn default() -> Self {
        Self {
            ordering: Ordering::Auto,
            twist: true,
            twist_budget: 2e8,
            anneal: None,
            marginals: None,
            strip: 3,
        }
    }
}

register_sampler! {
    /// A factor graph's partition function and marginals, by adding one variable at a time.
    ///
    /// ordering: auto, left-right, diagonal, spiral or random-neighbour. twist: look ahead by
    /// mini-buckets or spin waves, within twist_budget entries. anneal: anneal whole configurations
    /// instead; unset, pilot runs decide where the look-ahead is not exact. marginals: estimate them too.
    /// strip: the columns of a channel that are drawn at a time; an ordering makes it go site by site.
    "decomposition" => Decomposition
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

fn cannot_anneal() -> Error {
    Error::input(
        "annealing needs a graph of small tables, over a few thousand variables at most, each with up to 256 values; leave out ‹option› anneal",
    )
}

impl Decomposition {
    /// The partition function of a graph, and its marginals.
    pub fn of_graph(&self, graph: &FactorGraph, options: &Options) -> Result<Outcome> {
        if !(0.0..=1e11).contains(&self.twist_budget) {
            return Err(Error::input("give twist_budget a number from 0 to 1e11"));
        }
        let twist = self.twist.then_some(self.twist_budget);
        let count = graph.variables.len();
        smc_core::memory::ensure(
            4.0 * twist.unwrap_or(0.0),
            "the look-ahead",
            "lower ‹option› twist_budget",
        )?;
        let plan = Plan::new(graph, &self.ordering.of(graph, options.seed), twist);
        if plan.log_constant == f64::NEG_INFINITY {
            return Err(impossible(graph, true));
        }
        let coarse = self.twist && !plan.exact && graph.is_tabular();
        let annealing = match self.anneal {
            Some(true) => Some(Annealing::new(graph).ok_or_else(cannot_anneal)?),
            None if coarse && self.ordering == Ordering::Auto => match Annealing::new(graph) {
                Some(annealing) => if_better(annealing, graph, &plan, options)?,
                None => None,
            },
            _ => None,
        };
        let wanted =
            self.marginals.unwrap_or(graph.variables.iter().any(|&kind| kind != Variable::Angle));
        let trusted = if annealing.is_some() { TRUSTED } else { 2.0 * TRUSTED };
        let outcome = match annealing {
            Some(annealing) => annealing.run(options, wanted),
            None => sequential::run(graph, &plan, options, wanted),
        };
        let mut outcome = outcome.map_err(|error| match error {
            Error::ZeroLikelihood { .. } => impossible(graph, false),
            error => error,
        })?;
        outcome.facts.insert(0, ("variables".into(), count as f64));
        outcome
            .facts
            .extend(graph.width.is_none().then(|| ("observed".into(), graph.observed as f64)));
        if coarse {
            let bound = plan.log_bound();
            outcome.facts.push(("log_evidence_bound".into(), bound));
            if outcome.log_evidence_se.is_some_and(|error| error > trusted) {
                let message = format!(
                    "the look-ahead is too coarse for this graph and the particles may have missed a mode, so ln Z may be higher than its error suggests, up to {bound:.2}; compare with more particles or a larger ‹option› twist_budget"
                );
                outcome.warnings.push(Warning::new("coarse-look-ahead", message));
            }
        }
        Ok(outcome)
    }
}

/// The annealing, unless the plan does better. It is slowed down, twice at most, while neither would
/// give an error to trust.
///
/// A run of each kind is made at an eighth of its usual size. Where they agree, the more precise wins.
/// Where they do not, the higher wins: a missed mode makes a run too low, and its error does not
/// show that. The pilots have their own draws, which keeps the winner's full run unbiased.
fn if_better<'a>(
    mut annealing: Annealing<'a>,
    graph: &FactorGraph,
    plan: &Plan,
    options: &Options,
) -> Result<Option<Annealing<'a>>> {
    let pilot = |usual: usize| {
        let mut pilot = options.clone();
        (pilot.seed, pilot.particles) = (PILOT.seed(options.seed, 0), Some(usual / 8));
        pilot.detailed = false;
        pilot.checkpoint = None;
        pilot
    };
    let estimate = |run: Result<Outcome>| match run {
        Ok(run) => Ok(run.log_evidence.zip(run.log_evidence_se)),
        Err(Error::ZeroLikelihood { .. }) => Ok(None),
        Err(error) => Err(error),
    };
    let added = estimate(sequential::run(graph, plan, &pilot(sequential::particles(plan)), false))?;
    let mut slowings = 0;
    loop {
        let Some((annealed, annealed_se)) =
            estimate(annealing.run(&pilot(Annealing::PARTICLES), false))?
        else {
            return Ok(None);
        };
        let (added, added_se) = added.unwrap_or((f64::NEG_INFINITY, 0.0));
        let agree = (annealed - added).abs() <= 3.0 * annealed_se.hypot(added_se);
        let wins = if agree { annealed_se < added_se } else { annealed > added };
        let error = if wins { annealed_se } else { added_se };
        if error <= TRUSTED * 8f64.sqrt() || slowings == 2 {
            return Ok(wins.then_some(annealing));
        }
        annealing = annealing.slower();
        slowings += 1;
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
            return Err(Error::input("a factor graph has no priors to replace; leave out ‹prior›"));
        }
        if options.iterations.is_some() {
            return Err(Error::input(
                "this method makes one pass; leave out ‹iterations›, and raise ‹particles› for precision",
            ));
        }
        if let Some(corpus) = target.get::<Corpus>() {
            if self.anneal == Some(true) {
                return Err(cannot_anneal());
            }
            return corpus.outcome(options);
        }
        let Some(channel) = target.get::<Channel>() else {
            return self
                .accepts(target)
                .and_then(|()| self.of_graph(&*crate::gibbs::graph_of(target)?, options));
        };
        let by_sites = self.marginals == Some(true) || self.anneal == Some(true);
        let mut outcome = if self.ordering == Ordering::Auto && !by_sites {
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

    fn resumes(&self, target: &Target) -> bool {
        target.get::<Corpus>().is_none()
    }

    fn preference(&self) -> u8 {
        2
    }
}
