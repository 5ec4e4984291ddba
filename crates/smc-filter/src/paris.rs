//! Smoothed sums over time, in constant memory: PaRIS (Olsson and Westerborn, 2017).

use serde::Serialize;
use serde::de::DeserializeOwned;
use smc_core::engine::{Marginal, Particles};
use smc_core::math::{dot, exp};
use smc_core::plugin::Checkpoint;
use smc_core::{Error, Purpose, Result, StateColumns, States, Step, Stream, Value};

use crate::history::Generation;
use crate::{ParticleFilter, require_transition_density};

const BACKWARD: Purpose = Purpose::new("backward draws of a sum");

/// A step's terms for a block of states and their parents, with a column for each sum.
type Terms = dyn Fn(&Step, Option<&States>, &States) -> Result<StateColumns> + Send + Sync;

/// A filter that also follows the law of Σₜ h(xₜ₋₁, xₜ) given the rows so far.
///
/// Each particle carries the mean and variance of the sum over the paths that end in it. They are
/// averaged over its parent and over a few Metropolis steps from there (Dau and Chopin, 2023), where the
/// paper draws by rejection: that needs no bound on the transition's density, and takes a fixed time.
///
/// ```
/// use smc_filter::{Paris, ParticleFilter, settings};
/// use smc_models::LocalLevel;
///
/// let model = LocalLevel { initial_mean: 0.0, initial_sd: 1.0, level_sd: 1.0, observation_sd: 0.1 };
/// let squared_step = |_: &smc_core::Step, before: Option<&f64>, now: &f64| before.map_or(0.0, |before| (now - before).powi(2));
/// let mut sums = Paris::new(ParticleFilter::new(model, settings(5_000))?, squared_step)?;
/// smc_core::Series::new([0.0, 1.0, 3.0]).rows().try_for_each(|(step, row)| sums.update(&step, row))?;
/// assert!((sums.sums()[0].mean - 4.9).abs() < 0.2);
/// # Ok::<(), smc_core::Error>(())
/// ```
pub struct Paris {
    filter: ParticleFilter,
    terms: Box<Terms>,
    moves: usize,
    /// For each sum, each particle's mean and variance.
    moments: Vec<[Vec<f64>; 2]>,
    sums: Vec<Marginal>,
}

impl Paris {
    /// Sums `term(step, previous, state)`, which is a number or an array. There is no previous state at
    /// the first step. Fails unless the filter is new, and its model's transition has a density.
    pub fn new<S: Value, T: Value>(
        filter: ParticleFilter,
        term: impl Fn(&Step, Option<&S>, &S) -> T + Send + Sync + 'static,
    ) -> Result<Self> {
        Self::of_blocks(filter, 2, move |step, parents, states| {
            let parents = parents.map(States::typed::<S>).transpose()?;
            let each = states.typed()?.iter().enumerate();
            let terms: Vec<T> =
                each.map(|(at, state)| term(step, parents.map(|own| &own[at]), state)).collect();
            let mut columns = StateColumns::new(terms.first().map_or(0, Value::dimension));
            columns.resize(terms.len());
            for sum in 0..columns.dimension() {
                columns
                    .get_mut(sum)
                    .iter_mut()
                    .zip(&terms)
                    .for_each(|(own, term)| *own = term.coordinate(sum));
            }
            Ok(columns)
        })
    }

    /// The same for any model: `terms` is given blocks of parents and states, and returns a column for each
    /// sum. Each particle takes so many Metropolis `moves`.
    pub fn of_blocks(
        filter: ParticleFilter,
        moves: usize,
        terms: impl Fn(&Step, Option<&States>, &States) -> Result<StateColumns> + Send + Sync + 'static,
    ) -> Result<Self> {
        require_transition_density(filter.model())?;
        if filter.population().steps() > 0 || !(1..=10_000).contains(&moves) {
            return Err(Error::input(
                "PaRIS needs a filter that has taken no row, and from 1 to 10000 moves",
            ));
        }
        Ok(Self { filter, terms: Box::new(terms), moves, moments: Vec::new(), sums: Vec::new() })
    }

    /// The filter.
    pub fn filter(&self) -> &ParticleFilter {
        &self.filter
    }

    /// The mean and standard deviation of each sum, given the rows so far.
    pub fn sums(&self) -> &[Marginal] {
        &self.sums
    }

    /// Takes the next row.
    pub fn update(&mut self, step: &Step, row: &[f64]) -> Result<()> {
        let population = self.filter.population();
        let before = (population.steps() > 0).then(|| Generation::of(population));
        self.filter.update(step, row)?;
        let now = Generation::of(self.filter.population());
        self.moments = match before {
            Some(before) => self.carry(step, &before, &now)?,
            None => {
                let terms = (self.terms)(step, None, &now.particles)?;
                (0..terms.dimension())
                    .map(|sum| [terms.get(sum).into(), vec![0.0; terms.len()]])
                    .collect()
            }
        };
        let law = |(sum, [means, variances]): (usize, &[Vec<f64>; 2])| {
            let mut law = Marginal::weighted(means, &now.weights, false);
            law.sd = (law.sd.powi(2) + dot(variances, &now.weights)).sqrt();
            law.finite(sum, step.index).map_err(|_| Error::Model {
                step: step.index,
                message: format!("term {} of the sums is not a finite number; guard it, as against a division by zero", sum + 1),
            })
        };
        self.sums = self.moments.iter().enumerate().map(law).collect::<Result<_>>()?;
        Ok(())
    }

    fn carry(
        &self,
        step: &Step,
        before: &Generation,
        now: &Generation,
    ) -> Result<Vec<[Vec<f64>; 2]>> {
        let count = now.weights.len();
        let rng = &mut Stream::keyed(self.filter.settings().seed, BACKWARD, step.index, 0);
        let mut parents = now.parents.clone();
        let score = |parents: &[u32]| {
            let parents = before.particles.select(parents);
            let mut densities = vec![0.0; count];
            self.filter.model().weigh_states(
                step,
                Some(&parents),
                &now.particles,
                &mut densities,
            )?;
            Ok::<_, Error>((densities, (self.terms)(step, Some(&parents), &now.particles)?))
        };
        let (mut densities, mut terms) = score(&parents)?;
        let mut totals = vec![[vec![0.0; count], vec![0.0; count]]; self.moments.len()];
        let mut uniforms = vec![0.0; count];
        for round in 0..=self.moves {
            if round > 0 {
                let candidates = before.draw(count, rng.word())?;
                let (proposed, own_terms) = score(&candidates)?;
                rng.fill_uniform(&mut uniforms);
                for at in 0..count {
                    // Where no time passes the density is NaN, and a particle rightly keeps its parent.
                    if uniforms[at] < exp(proposed[at] - densities[at]) {
                        parents[at] = candidates[at];
                        densities[at] = proposed[at];
                        (0..totals.len())
                            .for_each(|sum| terms.get_mut(sum)[at] = own_terms.get(sum)[at]);
                    }
                }
            }
            // Welford's update keeps the digits of a variance beside a large mean.
            let share = 1.0 / (round + 1) as f64;
            for (sum, ([means, variances], [earlier, spreads])) in
                totals.iter_mut().zip(&self.moments).enumerate()
            {
                for at in (0..count).filter(|&at| now.weights[at] > 0.0) {
                    let parent = parents[at] as usize;
                    let gap = earlier[parent] + terms.get(sum)[at] - means[at];
                    means[at] += share * gap;
                    variances[at] +=
                        share * (spreads[parent] + (1.0 - share) * gap * gap - variances[at]);
                }
            }
        }
        Ok(totals)
    }

    pub(crate) fn save(&self, checkpoint: &dyn Checkpoint, state: &impl Serialize) -> Result<()> {
        self.filter.save(checkpoint, &(&self.moments, state))
    }

    pub(crate) fn resume<T: DeserializeOwned>(
        &mut self,
        checkpoint: &dyn Checkpoint,
    ) -> Result<Option<T>> {
        let Some((moments, state)) = self.filter.resume(checkpoint)? else { return Ok(None) };
        self.moments = moments;
        Ok(Some(state))
    }
}
