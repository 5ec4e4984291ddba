//! The exact filter and smoother of a linear-Gaussian model.

use smc_core::engine::Marginal;
use smc_core::law::Abilities;
use smc_core::{Error, Model, Purpose, Result, Series, Step, Stream, Value, memory};
use smc_laws::linear::{Affine, Belief, FactoredBelief, Workspace};
use smc_proposals::linearity::{Part, initial_belief};

use crate::innovations::{Innovations, Saved, singular};

/// The Kalman (1960) filter of any model whose laws are Gaussian, with means that are linear in
/// the state and variances that do not depend on it. It carries a square root of the covariance,
/// so that a nearly diffuse start or a nearly exact observation costs no digits.
#[derive(Debug, Clone)]
pub struct KalmanFilter {
    recursion: Innovations,
    /// The recursion's state, multiplied out.
    belief: Belief,
    predicted: Vec<(f64, f64)>,
}

pub(crate) fn marginals(belief: &Belief) -> Vec<Marginal> {
    belief.mean.iter().zip(belief.sds()).map(|(&mean, sd)| Marginal::normal(mean, sd)).collect()
}

impl KalmanFilter {
    /// The filter of a model; fails if the model is not linear-Gaussian.
    pub fn new(model: impl Into<Model>) -> Result<Self> {
        let model = model.into();
        Self::accepts(&model)?;
        let mut belief = Belief::default();
        for (step, _) in model.trial_rows()?.rows().take(1) {
            belief = initial_belief(&model, &step)?;
        }
        Ok(Self { recursion: Innovations::new(model), belief, predicted: Vec::new() })
    }

    pub(crate) fn accepts(model: &Model) -> Result<()> {
        // A model that knows its own structure gives the best reason.
        model.extension::<dyn smc_core::Linearity>().map_or(Ok(()), |known| known.transition())?;
        model.shape().require_state_laws(Abilities::GAUSSIAN)?;
        if !model.shape().numeric_states {
            return Err(Error::unsupported("the model's states are not rows of real numbers"));
        }
        Part::Transition.require_linear(model)?;
        Part::Observation.require_linear(model)
    }

    /// Takes the next observation, one unit of time after the last. NaN is a missing value.
    pub fn step(&mut self, observation: &impl Value) -> Result<()> {
        self.update(
            &Step::new(self.recursion.steps),
            &observation.coordinates().collect::<Vec<_>>(),
        )
    }

    /// Takes the next row, with its own time and covariates.
    pub fn update(&mut self, step: &Step, row: &[f64]) -> Result<()> {
        let recursion = &mut self.recursion;
        recursion.model.validate(step, row)?;
        recursion.predict(step, row)?;
        self.predicted.clear();
        self.predicted.extend(
            (0..recursion.sensor.offset.len())
                .map(|cell| recursion.state.marginal_of(&recursion.sensor, cell)),
        );
        self.predicted.resize(row.len(), (f64::NAN, f64::NAN));
        recursion.correct(step, row)?;
        recursion.state.expand(&mut self.belief);
        self.belief.mean.iter().zip(self.belief.sds()).enumerate().try_for_each(
            |(index, (&mean, sd))| Marginal::normal(mean, sd).finite(index, step.index).map(drop),
        )
    }

    /// Takes every row of a series, and returns the log-likelihood.
    pub fn run(&mut self, data: &Series) -> Result<f64> {
        data.rows().try_for_each(|(step, row)| self.update(&step, row))?;
        Ok(self.log_evidence())
    }

    pub(crate) fn saved(&self) -> Saved {
        self.recursion.saved()
    }

    /// Takes up what a checkpoint of this `format` holds. The first has the covariance itself.
    pub(crate) fn restore(&mut self, saved: Saved, format: u32) -> Result<()> {
        self.recursion.restore(saved);
        let Innovations { state, steps, work, .. } = &mut self.recursion;
        if format == 1 {
            let FactoredBelief { mean, root: covariance } = std::mem::take(state);
            state.set(&mean, &covariance, work).ok_or_else(|| singular(*steps))?;
        }
        state.expand(&mut self.belief);
        Ok(())
    }

    /// The mean and standard deviation of each coordinate of the latest row, missing or not,
    /// given the rows before it.
    pub(crate) fn predicted(&self) -> &[(f64, f64)] {
        &self.predicted
    }

    /// Shows `visit` the laws of the state, of the observation and of the observations' running total at each
    /// of these steps to come. It is false, with no visit, if the model reads its own earlier observations.
    pub(crate) fn look_ahead<'a>(
        &self,
        steps: impl Iterator<Item = Step<'a>>,
        mut visit: impl FnMut([&[Marginal]; 3]),
    ) -> Result<bool> {
        let model = self.model();
        if model.shape().needs_own_past() {
            return Ok(false);
        }
        let size = model.dimension();
        let whole = size + model.width();
        let work = &mut Workspace::default();
        let mut state = self.belief.clone();
        // The state, and then the totals.
        let mut joint = Belief {
            mean: state.mean.clone(),
            covariance: padded(&state.covariance, [size, 0, whole]),
        };
        joint.mean.resize(whole, 0.0);
        for step in steps {
            let transition = match Part::Transition.affine(model, &step, &state) {
                Err(Error::Unsupported(_)) if step.ahead == 1 => return Ok(false),
                map => map?,
            };
            state.predict(&transition, work);
            let sensor = Part::Observation.affine(model, &step, &state)?;
            let mut seen = state.clone();
            seen.predict(&sensor, work);
            joint.predict(&embedded(&transition, 0, whole), work);
            joint.predict(&embedded(&sensor, size, whole), work);
            let laws = marginals(&joint);
            laws.iter()
                .enumerate()
                .try_for_each(|(index, law)| law.finite(index, step.index).map(drop))?;
            visit([&laws[..size], &marginals(&seen), &laws[size..]]);
        }
        Ok(true)
    }

    /// The model.
    pub fn model(&self) -> &Model {
        &self.recursion.model
    }

    /// The law of the latest state.
    pub fn belief(&self) -> &Belief {
        &self.belief
    }

    /// The mean, standard deviation and quantiles of each coordinate of the latest state.
    pub fn marginals(&self) -> Result<Vec<Marginal>> {
        marginals(&self.belief)
            .into_iter()
            .enumerate()
            .map(|(index, law)| law.finite(index, self.recursion.steps.saturating_sub(1)))
            .collect()
    }

    /// The log-likelihood of the data so far.
    pub fn log_evidence(&self) -> f64 {
        self.recursion.log_likelihood
    }
}

/// A square matrix of this `size`, on the diagonal of a `whole` one of zeros from the `first` row on.
fn padded(matrix: &[f64], [size, first, whole]: [usize; 3]) -> Vec<f64> {
    let mut padded = vec![0.0; whole * whole];
    for (row, values) in padded.chunks_mut(whole).skip(first).zip(matrix.chunks(size)) {
        row[first..][..size].copy_from_slice(values);
    }
    padded
}

/// A map of the state as one of the state and the totals. At `first` = 0 it replaces the state, and otherwise
/// it adds to the totals.
fn embedded(map: &Affine, first: usize, whole: usize) -> Affine {
    let rows = map.offset.len();
    let mut matrix = smc_laws::matrix::diagonal(&vec![1.0; whole]);
    for (row, slopes) in
        matrix.chunks_mut(whole).skip(first).zip(map.matrix.chunks(map.matrix.len() / rows))
    {
        row[..slopes.len()].copy_from_slice(slopes);
    }
    let mut offset = vec![0.0; whole];
    offset[first..][..rows].copy_from_slice(&map.offset);
    Affine { matrix, offset, noise: padded(&map.noise, [rows, first, whole]) }
}

/// The law of the observation at a step, given that of the state.
pub(crate) fn expected_observation(model: &Model, step: &Step, state: &Belief) -> Result<Belief> {
    let mut belief = state.clone();
    belief.predict(&Part::Observation.affine(model, step, state)?, &mut Workspace::default());
    Ok(belief)
}

/// The law of the state at each step given all the data (Rauch, Tung and Striebel, 1965), and
/// the log-likelihood.
pub fn kalman_smoother(model: impl Into<Model>, data: &Series) -> Result<(Vec<Belief>, f64)> {
    smoothing(&model.into(), data, 0, 0).map(|own| (own.beliefs, own.log_likelihood))
}

pub(crate) struct Smoothing {
    pub beliefs: Vec<Belief>,
    /// For each step, every path's state in turn.
    pub paths: Vec<Vec<f64>>,
    pub log_likelihood: f64,
}

/// The same with so many paths, each drawn from the last step to the first (Carter and Kohn, 1994).
pub(crate) fn smoothing(
    model: &Model,
    data: &Series,
    count: usize,
    seed: u64,
) -> Result<Smoothing> {
    let mut filter = KalmanFilter::new(model)?;
    let size = model.dimension();
    let each = 24.0 * (size as f64).powi(2) + 300.0 + 24.0 * count as f64 * (size + 1) as f64;
    let remedy =
        if count > 1 { "lower ‹paths›, or smooth it in parts" } else { "smooth it in parts" };
    memory::ensure(data.len() as f64 * each, "smoothing this series", remedy)?;
    let mut earlier = Vec::new();
    for (step, row) in data.rows() {
        let before = filter.recursion.state.clone();
        filter.update(&step, row)?;
        if step.index > 0 {
            earlier.push((before, filter.recursion.transition.clone()));
        }
    }
    let mut beliefs = Vec::from_iter((!data.is_empty()).then_some(filter.belief));
    let mut later = filter.recursion.state;
    let rng = &mut Stream::keyed(seed, Purpose::new("paths of the Kalman smoother"), 0, 0);
    let mut paths = vec![(0..count).flat_map(|_| later.sample(rng)).collect::<Vec<f64>>()];
    while let Some((mut state, transition)) = earlier.pop() {
        let mut draws = Vec::new();
        for next in paths[paths.len() - 1].chunks(size) {
            let mut given = state.clone();
            let known = FactoredBelief { mean: next.into(), root: vec![0.0; size * size] };
            given
                .smooth(&transition, &known, &mut filter.recursion.work)
                .ok_or_else(|| singular(earlier.len()))?;
            draws.extend(given.sample(rng));
        }
        paths.push(draws);
        state
            .smooth(&transition, &later, &mut filter.recursion.work)
            .ok_or_else(|| singular(earlier.len()))?;
        let mut belief = Belief::default();
        state.expand(&mut belief);
        beliefs.push(belief);
        later = state;
    }
    beliefs.reverse();
    paths.reverse();
    Ok(Smoothing { beliefs, paths, log_likelihood: filter.recursion.log_likelihood })
}
