//! Proper weighting, and SMC whose every draw comes from another sampler.

use smc_core::engine::{Block, Engine, FeynmanKac, Particles, Rows, Settings};
use smc_core::math::{log_product, normalise};
use smc_core::{Error, Law, Result, Stream};
use smc_laws::Categorical;

/// A sampler that has run on an unnormalised density γ. Its estimate Ẑ and any of its draws X
/// satisfy E[Ẑ f(X)] = ∫ f(x) γ(x) dx for every f.
pub trait ProperlyWeighted {
    /// ln Ẑ, which may be −∞.
    fn log_evidence(&self) -> f64;

    /// Writes one more draw. It is called only if Ẑ is above zero.
    fn draw(&mut self, rng: &mut Stream, output: &mut [f64]) -> Result<()>;
}

/// One piece of a target that is a chain: γ(x₁, x₂, …) = Π γₜ(xₜ | xₜ₋₁). `parent` is the piece
/// before, and `None` for the first.
pub trait Stage: Sync {
    /// The number of values in a piece. It is the same for every stage of a chain.
    fn width(&self) -> usize;

    /// Runs a sampler that is properly weighted for the proposal r(· | parent), which is usually γₜ
    /// itself. The same seed must give the same sampler: it is run again in place of being kept.
    fn sampler<'a>(
        &'a self,
        parent: Option<&'a [f64]>,
        seed: u64,
    ) -> Result<Box<dyn ProperlyWeighted + 'a>>;

    /// ln γₜ − ln r at a piece.
    fn log_weight(&self, _parent: Option<&[f64]>, _piece: &[f64]) -> f64 {
        0.0
    }

    /// The log of the adjustment weight by which this parent is resampled. With `None`, for every
    /// parent, it is the estimate of the parent's own sampler: the fully adapted form.
    fn log_adjustment(&self, _parent: &[f64]) -> Option<f64> {
        None
    }

    /// Adds ln γₜ(piece | parent) for each parent, up to a constant, for backward simulation.
    /// Returns `false` if it cannot; a draw then follows the piece's own parent.
    fn weigh_parents(
        &self,
        _parents: &Rows,
        _piece: &[f64],
        _log_weights: &mut [f64],
    ) -> Result<bool> {
        Ok(false)
    }
}

/// An index in proportion to its weight. The logarithms are overwritten.
pub(crate) fn pick(log_weights: &mut [f64], rng: &mut Stream) -> usize {
    normalise(log_weights);
    Categorical::new(&*log_weights).sample(rng)
}

/// A stage as the engine sees it. A particle is a piece and then the seed of its own sampler for
/// the next stage, so nothing of an inner sampler outlives the call that runs it.
pub(crate) struct Extension<'a>(pub &'a dyn Stage);

impl Extension<'_> {
    pub fn no_particles(width: usize) -> Rows {
        Rows::new(width + 1)
    }
}

/// A seed that an `f64` holds exactly.
fn new_seed(rng: &mut Stream) -> u64 {
    rng.word() >> 11
}

impl FeynmanKac for Extension<'_> {
    type Particles = Rows;

    fn advance(&self, parents: Option<&Rows>, block: &mut Block<'_, Rows>) -> Result<()> {
        let stage = self.0;
        let width = self.0.width();
        block.particles.resize(block.log_weights.len());
        // Offspring of one parent are neighbours, and share one run of its sampler.
        let mut latest: Option<(u64, Box<dyn ProperlyWeighted>)> = None;
        for (index, (row, log_weight)) in
            block.particles.iter_mut().zip(&mut *block.log_weights).enumerate()
        {
            let whole = parents.map(|parents| parents.row(index));
            let parent = whole.map(|whole| &whole[..width]);
            let seed = match whole {
                Some(whole) if stage.log_adjustment(&whole[..width]).is_none() => {
                    whole[width] as u64
                }
                _ => new_seed(block.rng),
            };
            latest.take_if(|(earlier, _)| *earlier != seed);
            let (_, sampler) = match &mut latest {
                Some(run) => run,
                none => none.insert((seed, stage.sampler(parent, seed)?)),
            };
            *log_weight = log_product(*log_weight, sampler.log_evidence());
            if log_weight.is_finite() {
                sampler.draw(block.rng, &mut row[..width])?;
                *log_weight += stage.log_weight(parent, &row[..width]);
            } else if let Some(parent) = parent {
                // A dead particle keeps a value at which the model is defined.
                row[..width].copy_from_slice(parent);
            }
            row[width] = new_seed(block.rng) as f64;
        }
        Ok(())
    }

    fn looks_ahead(&self) -> bool {
        true
    }

    fn look_ahead(&self, parents: &Rows, log_look_ahead: &mut [f64]) -> Result<()> {
        for (whole, guess) in parents.iter().zip(log_look_ahead) {
            let (parent, seed) = whole.split_at(self.0.width());
            *guess = match self.0.log_adjustment(parent) {
                Some(adjustment) => adjustment,
                None => self.0.sampler(Some(parent), seed[0] as u64)?.log_evidence(),
            };
        }
        Ok(())
    }
}

struct Generation {
    pieces: Rows,
    log_weights: Vec<f64>,
    parents: Vec<u32>,
}

/// SMC along a chain of stages. A draw is all their pieces, laid end to end.
pub struct NestedSmc<S> {
    stages: Vec<S>,
    generations: Vec<Generation>,
    log_evidence: f64,
}

impl<S: Stage> NestedSmc<S> {
    /// Runs through the stages.
    pub fn run(stages: Vec<S>, settings: Settings) -> Result<Self> {
        let width = stages.first().map_or(0, S::width);
        if width == 0 || stages.iter().any(|stage| stage.width() != width) {
            return Err(Error::input("give at least one stage, and all of one width above 0"));
        }
        let mut engine =
            Engine::new(&Extension::no_particles(width), settings.standard_error(false))?;
        let mut generations = Vec::new();
        for stage in &stages {
            match engine.step(&Extension(stage), &mut ()) {
                Err(Error::ZeroLikelihood { .. }) => break,
                result => result?,
            }
            let population = engine.population();
            let mut pieces = Rows::new(width);
            population
                .blocks()
                .iter()
                .flat_map(Rows::iter)
                .for_each(|row| pieces.push(row.iter().copied()));
            generations.push(Generation {
                pieces,
                log_weights: population.log_weights(),
                parents: population.ancestors(),
            });
        }
        Ok(Self { stages, generations, log_evidence: engine.log_evidence() })
    }
}

impl<S: Stage> ProperlyWeighted for NestedSmc<S> {
    fn log_evidence(&self) -> f64 {
        self.log_evidence
    }

    fn draw(&mut self, rng: &mut Stream, output: &mut [f64]) -> Result<()> {
        let width = self.stages[0].width();
        let last = self
            .generations
            .get(self.stages.len() - 1)
            .filter(|_| output.len() == width * self.stages.len());
        let mut log_weights = last.ok_or_else(no_draw)?.log_weights.clone();
        let mut chosen = pick(&mut log_weights, rng);
        for (index, piece) in output.chunks_mut(width).enumerate().rev() {
            piece.copy_from_slice(self.generations[index].pieces.row(chosen));
            let Some(before) = self.generations[..index].last() else { break };
            log_weights.clone_from(&before.log_weights);
            chosen = if self.stages[index].weigh_parents(&before.pieces, piece, &mut log_weights)? {
                pick(&mut log_weights, rng).min(before.pieces.len() - 1)
            } else {
                self.generations[index].parents[chosen] as usize
            };
        }
        Ok(())
    }
}

pub(crate) fn no_draw() -> Error {
    Error::input("a draw needs an estimate above zero, and room for exactly its values")
}
