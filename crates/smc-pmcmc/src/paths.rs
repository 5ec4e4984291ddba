//! Markov chains over whole paths, for fixed parameters.

use rayon::prelude::*;
use smc_core::engine::{Marginal, Particles};
use smc_core::math::{dot, exp, normalise};
use smc_core::{Error, Law, Purpose, Result, States, Stream, Team};
use smc_filter::History;
use smc_laws::Categorical;

use crate::{Sweep, Sweeper};

const NODE: Purpose = Purpose::new("node");

/// How the chains of [`PathChains`] get their next paths.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Scheme {
    /// Particle independent Metropolis–Hastings: each node proposes a fresh pass.
    Independent,
    /// Particle Gibbs: each node runs conditional SMC.
    Gibbs,
    /// The alternate-move sampler (Holenstein, 2009): a step of each, in two passes.
    Alternate,
    /// Interacting particle MCMC (Rainforth et al., 2016), with so many conditional nodes. The
    /// others run plain SMC, and any may take over a retained path.
    Interacting(usize),
}

/// A pass, reduced to what an iteration needs of it.
struct Node {
    log_evidence: f64,
    path: States,
    /// For each step and coordinate, the weighted mean and mean square of all its paths, about
    /// the chains' origin.
    moments: Vec<[f64; 2]>,
    /// All its particles, if someone is to see them.
    history: Option<History>,
    /// Its share of this iteration's estimate.
    share: f64,
}

type Visit<'a> = &'a mut dyn FnMut(f64, &History);

/// Several chains of paths, and the estimate that uses all their particles.
pub struct PathChains<'a> {
    sweeper: Sweeper<'a>,
    scheme: Scheme,
    nodes: usize,
    team: Team,
    retained: Vec<Node>,
    /// The coordinates of the first path, which keep the squares from cancelling.
    pub(crate) origin: Vec<f64>,
    sums: Vec<[f64; 2]>,
    /// The iterations so far, and those in `sums`.
    iterations: (u64, f64),
    /// The chances that a path had to pass to a plain pass, and how often it did.
    switches: (f64, f64),
    log_evidences: Vec<f64>,
}

impl<'a> PathChains<'a> {
    /// Starts each chain from a pass of plain SMC.
    pub fn new(sweeper: Sweeper<'a>, scheme: Scheme, nodes: usize) -> Result<Self> {
        let chains =
            if let Scheme::Interacting(conditional) = scheme { conditional } else { nodes };
        if chains == 0 || chains > nodes || nodes > 100_000 {
            return Err(Error::input(
                "give from 1 to 100000 chains or nodes, of which at least one and at most all are conditional",
            ));
        }
        let seed = sweeper.settings.seed;
        let mut origin = Vec::new();
        sweeper.first(seed)?.path.rows(sweeper.model.dimension(), &mut origin);
        smc_core::memory::ensure(
            64.0 * (nodes * origin.len()) as f64,
            "the nodes' paths",
            "use fewer nodes",
        )?;
        let sums = vec![[0.0; 2]; origin.len()];
        let mut this = Self {
            sweeper,
            scheme,
            nodes,
            team: Team::default(),
            retained: Vec::new(),
            origin,
            sums,
            iterations: (0, 0.0),
            switches: (0.0, 0.0),
            log_evidences: Vec::new(),
        };
        this.retained =
            in_order(chains, |node| Ok(this.reduce(this.sweeper.first(this.seed(node))?, false)))?;
        Ok(this)
    }

    /// Shares the nodes of each iteration among these processes.
    pub fn team(self, team: &Team) -> Self {
        Self { team: team.clone(), ..self }
    }

    /// Every process's passes, in order.
    fn join(&self, own: Vec<Option<Node>>) -> Result<Vec<Option<Node>>> {
        if self.team.is_alone() {
            return Ok(own);
        }
        let pack = |node: Node| Ok((node.log_evidence, node.path.pack()?, node.moments));
        let unpack = |(log_evidence, bytes, moments): (f64, Vec<u8>, _)| {
            let mut path = self.sweeper.model.no_states();
            path.unpack(&bytes).map(|()| Node {
                log_evidence,
                path,
                moments,
                history: None,
                share: 0.0,
            })
        };
        let own = own.into_iter().map(|node| node.map(pack).transpose()).collect::<Result<_>>()?;
        self.team.join(own).into_iter().map(|node| node.map(unpack).transpose()).collect()
    }

    fn seed(&self, node: usize) -> u64 {
        NODE.seed(NODE.seed(self.sweeper.settings.seed, self.iterations.0), node as u64)
    }

    fn reduce(&self, Sweep { log_evidence, path, history }: Sweep, whole: bool) -> Node {
        let size = self.sweeper.model.dimension();
        let mut moments = vec![[0.0; 2]; self.origin.len()];
        let mut buffer = Vec::new();
        let mut gaps = Vec::new();
        for (step, (states, weights)) in (0..path.len()).rev().zip(history.weighted_ancestors()) {
            for (coordinate, moments) in moments[step * size..][..size].iter_mut().enumerate() {
                let origin = self.origin[step * size + coordinate];
                let values = states.column(coordinate, &mut buffer).iter().zip(&weights);
                gaps.clear();
                gaps.extend(
                    values.map(|(value, &weight)| if weight > 0.0 { value - origin } else { 0.0 }),
                );
                moments[0] = dot(&gaps, &weights);
                gaps.iter_mut().for_each(|gap| *gap *= *gap);
                moments[1] = dot(&gaps, &weights);
            }
        }
        Node { log_evidence, path, moments, history: whole.then_some(history), share: 0.0 }
    }

    /// One iteration of every chain, with the passes in parallel.
    pub fn iterate(&mut self) -> Result<()> {
        self.advance(None)
    }

    /// The same, and shows `visit` each pass that the iteration's estimate uses, with its share of it.
    /// Only passes that this method made, in a lone process, are shown.
    pub fn iterate_with(&mut self, mut visit: impl FnMut(f64, &History)) -> Result<()> {
        self.advance(Some(&mut visit))
    }

    fn advance(&mut self, visit: Option<Visit>) -> Result<()> {
        let whole = visit.is_some();
        self.iterations = (self.iterations.0 + 1, self.iterations.1 + 1.0);
        let chains = self.retained.len();
        let (conditional, plain) = match self.scheme {
            Scheme::Independent => (0, chains),
            Scheme::Alternate => (chains, chains),
            _ => (chains, self.nodes - chains),
        };
        let own = self.team.share(conditional + plain);
        let passes = in_order(own.len(), |offset| {
            let node = own.start + offset;
            let sweep = match self.retained[..conditional].get(node) {
                Some(retained) => Some(self.sweeper.sweep(Some(&retained.path), self.seed(node))?),
                None => self.sweeper.attempt(self.seed(node))?,
            };
            Ok(sweep.map(|sweep| self.reduce(sweep, whole)))
        })?;
        let mut passes = self.join(passes)?;
        let mut spare = passes.split_off(conditional);
        self.retained
            .iter_mut()
            .zip(passes.into_iter().flatten())
            .for_each(|(old, new)| *old = new);
        let height =
            |node: &Option<Node>| node.as_ref().map_or(f64::NEG_INFINITY, |node| node.log_evidence);
        self.log_evidences.extend(spare.iter().map(height));

        let rng = &mut Stream::keyed(self.seed(0), NODE, 0, 0);
        for (chain, retained) in self.retained.iter_mut().enumerate() {
            // Each rival's chance of holding the path next, and then that of the node that holds it.
            let (rivals, chances) = if let Scheme::Interacting(_) = self.scheme {
                let mut chances: Vec<f64> =
                    spare.iter().map(height).chain([retained.log_evidence]).collect();
                normalise(&mut chances);
                (&mut spare[..], chances)
            } else if let Some(rival) = spare.get_mut(chain) {
                let chance = exp(height(rival) - retained.log_evidence).min(1.0);
                (std::slice::from_mut(rival), vec![chance, 1.0 - chance])
            } else {
                (&mut [][..], vec![1.0])
            };
            let nodes = rivals.iter_mut().map(Option::as_mut).chain([Some(&mut *retained)]);
            for (node, chance) in nodes.zip(&chances) {
                node.into_iter().for_each(|node| node.share += chance / chains as f64);
            }
            self.switches.0 += f64::from(!rivals.is_empty());
            if let Some(Some(rival)) = rivals.get_mut(Categorical::new(chances).sample(rng)) {
                std::mem::swap(rival, retained);
                self.switches.1 += 1.0;
            }
        }
        self.tally(&mut spare, visit);
        Ok(())
    }

    /// Adds each pass to the estimate, by its share.
    fn tally(&mut self, spare: &mut [Option<Node>], mut visit: Option<Visit>) {
        for node in self.retained.iter_mut().chain(spare.iter_mut().flatten()) {
            let share = std::mem::take(&mut node.share);
            for (sums, moments) in self.sums.iter_mut().zip(&node.moments) {
                *sums = [0, 1].map(|power| sums[power] + share * moments[power]);
            }
            if let (Some(visit), Some(history)) = (&mut visit, &node.history) {
                visit(share, history);
            }
        }
    }

    /// Leaves the iterations so far out of the estimates, as a warm-up.
    pub fn forget(&mut self) {
        self.sums.fill([0.0; 2]);
        (self.iterations.1, self.switches) = (0.0, (0.0, 0.0));
    }

    /// Each chain's current path.
    pub fn paths(&self) -> impl ExactSizeIterator<Item = &States> {
        self.retained.iter().map(|node| &node.path)
    }

    /// The mean and standard deviation of each coordinate at each step, one step after another.
    /// Every particle of every pass counts, by its chance of being retained.
    pub fn marginals(&self) -> Vec<Marginal> {
        let marginal = |(sums, origin): (&[f64; 2], &f64)| {
            let mut marginal = Marginal::default();
            let [mean, square] = sums.map(|sum| sum / self.iterations.1);
            (marginal.mean, marginal.sd) = (origin + mean, (square - mean * mean).max(0.0).sqrt());
            marginal
        };
        self.sums.iter().zip(&self.origin).map(marginal).collect()
    }

    /// How often a chain's path passed to a rival node; `None` if there are none.
    pub fn switching_rate(&self) -> Option<f64> {
        (self.switches.0 > 0.0).then(|| self.switches.1 / self.switches.0)
    }

    /// The log evidence of each plain pass; these are independent, and unbiased on the natural scale.
    pub fn log_evidences(&self) -> &[f64] {
        &self.log_evidences
    }
}

/// Does the work in parallel, and fails with the first error in order.
pub(crate) fn in_order<T: Send>(
    count: usize,
    work: impl Fn(usize) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    (0..count).into_par_iter().map(&work).collect::<Vec<_>>().into_iter().collect()
}
