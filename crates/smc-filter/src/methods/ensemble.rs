//! Filters side by side, one at each of a fit's draws, which new rows reweigh.

use rayon::prelude::*;
use smc_core::engine::{Marginal, Particles};
use smc_core::math::{dot, ln, log_sum_exp, normalise};
use smc_core::outcome::{Outcome, Prediction, Track};
use smc_core::plugin::{Command, Method, Online, Options, Scenario, Task};
use smc_core::{Error, Model, Purpose, Result, Step, Warning, memory};

use super::draws::{choose, is_filled};
use super::paths::{Described, Group, Paths, push};
use super::{derived, futures};

const MEMBER: Purpose = Purpose::new("posterior draw");
const DRAWS: Purpose = Purpose::new("states of an ensemble");
/// In each filter of several, unless the user chooses.
const PARTICLES: usize = 1_000;
/// With fewer effective draws than this, a 5% quantile rests on two or three.
const FEW: f64 = 50.0;

/// The model at one draw of the parameters, and its scenarios there.
#[derive(Debug, Clone)]
pub struct Member {
    pub(super) model: Model,
    pub(super) scenarios: Vec<Scenario>,
}

impl Member {
    /// A member from its parts.
    pub fn new(model: Model, scenarios: Vec<Scenario>) -> Self {
        Self { model, scenarios }
    }
}

/// A filter for each of some draws from a posterior. Each row that the fit did not see multiplies a draw's
/// weight by its likelihood of that row, which is importance sampling of the new posterior.
pub struct Ensemble {
    pub(super) members: Vec<Member>,
    /// `None` once a row has left it no weight.
    filters: Vec<Option<Box<dyn Online>>>,
    weights: Vec<f64>,
    new_rows: usize,
    started: bool,
    seed: u64,
}

impl Ensemble {
    /// Starts the method's filter for as many of `draws` members as it can afford. It is
    /// [`Error::Unsupported`] if the method does not go a row at a time.
    pub fn new(
        method: &dyn Method,
        task: &Task,
        draws: usize,
        member: impl Fn(usize) -> Result<Member> + Sync,
    ) -> Result<Self> {
        let particles = task.options.particles.or((draws > 1).then_some(PARTICLES));
        let size = if method.has_particles() { particles.unwrap_or(0) } else { 0 };
        let each = super::cost(task.model, size) * task.data.len() as f64;
        let is_slow = task.model.shape().takes_one_block
            || task.proposal.is_some_and(|own| !own.is_model_itself());
        let count =
            ((1e8 / each) as usize).clamp(200, if is_slow { 200 } else { 2_000 }).min(draws);
        let bytes =
            (count * (2 * task.model.example_state()?.bytes_each() + 48)) as f64 * size as f64;
        memory::ensure_particles(size, bytes, &format!("{count} filters"), "use fewer particles")?;
        let start = |index: usize| {
            let member = member((2 * index + 1) * draws / (2 * count))?;
            let mut own = task.clone();
            // Such a filter spares itself the derived quantities.
            own.command = Command::Forecast;
            own.model = &member.model;
            own.options.particles = particles;
            own.options.detailed = false;
            own.options.progress = &();
            own.options.checkpoint = None;
            if draws > 1 {
                own.options.seed = MEMBER.seed(task.options.seed, index as u64);
            }
            let filter = method.online(&own)?;
            Ok((member, Some(filter)))
        };
        let started: Vec<Result<_>> = (0..count).into_par_iter().map(start).collect();
        let (members, filters) = started.into_iter().collect::<Result<_>>()?;
        let weights = vec![1.0 / count as f64; count];
        Ok(Self { members, filters, weights, new_rows: 0, started: false, seed: task.options.seed })
    }

    /// The number of its members.
    pub fn size(&self) -> usize {
        self.members.len()
    }

    fn living(&self) -> impl Iterator<Item = (usize, &dyn Online)> {
        self.filters.iter().enumerate().filter_map(|(index, own)| Some((index, own.as_deref()?)))
    }

    /// Gives every filter the row, and returns its log density under their mixture.
    pub(super) fn update(&mut self, step: &Step, row: &[f64], reweighs: bool) -> Result<f64> {
        let update = |filter: &mut Option<Box<dyn Online>>| {
            let Some(own) = filter else { return Ok(f64::NEG_INFINITY) };
            let before = own.log_evidence();
            own.update(step, row).map(|()| own.log_evidence() - before)
        };
        let results: Vec<Result<f64>> = self.filters.par_iter_mut().map(update).collect();
        let mut last_loss = None;
        let mut joint = Vec::new();
        for ((result, filter), weight) in
            results.into_iter().zip(&mut self.filters).zip(&mut self.weights)
        {
            let gain = match result {
                Err(error @ (Error::ZeroLikelihood { .. } | Error::Unexplained { .. })) => {
                    last_loss = Some(error);
                    *filter = None;
                    f64::NEG_INFINITY
                }
                gain => gain?,
            };
            joint.push(ln(*weight) + gain);
            *weight = ln(*weight) + if reweighs || filter.is_none() { gain } else { 0.0 };
        }
        if !normalise(&mut self.weights).is_finite() {
            return Err(last_loss.unwrap_or(Error::ZeroLikelihood { step: step.index }));
        }
        self.new_rows += usize::from(reweighs);
        self.started = true;
        Ok(log_sum_exp(&joint))
    }

    /// So many equally weighted states of the mixture.
    pub(super) fn groups(&self, count: usize, key: usize) -> Result<Vec<Group>> {
        let seed = DRAWS.seed(self.seed, key as u64);
        let chosen =
            if self.size() > 1 { choose(&self.weights, count, seed)? } else { vec![0; count] };
        let group = |run: &[u32]| {
            let model = run[0] as usize;
            let seed = DRAWS.seed(seed, model as u64);
            match self.filters[model].as_ref().filter(|_| self.started) {
                Some(filter) => Group::of(model, run.len(), filter.draws(run.len(), seed)?, seed),
                None => Ok(Group { model, count: run.len(), states: None }),
            }
        };
        chosen.chunk_by(|a, b| a == b).map(group).collect()
    }

    /// The effective sample size of all its particles; `None` if the filters are exact.
    pub(super) fn ess(&self) -> Option<f64> {
        let each = self.living().map(|(index, own)| Some(self.weights[index].powi(2) / own.ess()?));
        each.sum::<Option<f64>>().map(f64::recip)
    }

    pub(super) fn effective_draws(&self) -> f64 {
        dot(&self.weights, &self.weights).recip()
    }

    /// The filters' warnings, and how many draws are left.
    pub(super) fn outcome(&self) -> Outcome {
        let each: Vec<_> = self.living().map(|(_, own)| own.outcome()).collect();
        let mut outcome = Outcome::pool(&each, self.members[0].model.shape());
        let left = self.effective_draws();
        let count = self.size();
        if self.new_rows > 0 {
            outcome.facts.extend([
                ("new_rows".into(), self.new_rows as f64),
                ("effective_draws".into(), left.round()),
            ]);
        }
        if left < FEW.min(count as f64 / 2.0) {
            let message = format!(
                "after {} rows that the fit did not see, its {count} draws are worth {left:.1}, which is too few for these bands; fit again on the data so far, with ‹start› DIR to save time",
                self.new_rows
            );
            outcome.warnings.push(Warning::new("few-draws", message));
        }
        outcome
    }

    /// The laws at the step by simulation; see [`Paths::glance`].
    fn glance(&self, step: &Step, stays: bool, levels: &[f64]) -> Result<[Vec<Described>; 2]> {
        let count = if levels.is_empty() { derived::FEWEST_DRAWS } else { derived::MOST_DRAWS / 2 };
        let groups = self.groups(count, step.index + usize::from(stays))?;
        let mut paths = Paths::new(self.members[0].model.shape(), &groups, self.seed);
        let members = &self.members;
        paths.glance(|member| &members[member].model, (step, stays), levels)
    }

    /// Puts the mixture's own mean and spread, which the filters know better, in place of the simulated ones.
    fn sharpen(
        &self,
        laws: &mut [Described],
        weights: &[f64],
        angles: &[bool],
        of: impl Fn(&dyn Online) -> Vec<Marginal>,
    ) {
        let (weights, each): (Vec<f64>, Vec<_>) =
            self.living().map(|(index, own)| (weights[index], of(own))).unzip();
        for (index, ((law, _), &is_angle)) in laws.iter_mut().zip(angles).enumerate() {
            let plain = |own: &Vec<Marginal>| {
                let mut law = *own.get(index)?;
                law.quantiles = None;
                Some(law)
            };
            if let Some(own) = each.iter().map(plain).collect::<Option<Vec<_>>>() {
                let pooled = Marginal::pooled(&own, &weights, is_angle);
                law.mean = pooled.mean;
                law.sd = pooled.sd;
            }
        }
    }

    /// Answers a filter's or a forecast's task. The fit saw the first `fitted` rows of its data.
    pub fn run(mut self, task: &Task, fitted: usize) -> Result<Outcome> {
        let shape = task.model.shape();
        let options = &task.options;
        let levels = &options.quantiles;
        let is_filter = task.future.is_none();
        let blank = |count: usize| vec![(Marginal::default(), Vec::new()); count];
        let mut states = Track::named(&shape.reported_names());
        let mut observations = Track::named(&shape.observation_names);
        let mut predictions: Vec<Prediction> =
            observations.iter().cloned().map(Prediction::from).collect();
        let mut gains = Vec::new();
        let mut sizes = Vec::new();
        for (step, row) in task.data.rows() {
            let before = self.weights.clone();
            let predicted = (is_filter && options.detailed)
                .then(|| self.glance(&step, false, levels).ok())
                .flatten();
            gains.push(self.update(&step, row, step.index >= fitted)?);
            sizes.push(self.effective_draws());
            options.progress.report("filtering", step.index + 1, task.data.len());
            if !is_filter {
                continue;
            }
            let mut predicted = predicted.map_or_else(|| blank(row.len()), |[_, seen]| seen);
            let laws = |own: &dyn Online| own.predictions().iter().map(|cell| cell.0).collect();
            self.sharpen(&mut predicted, &before, &shape.observation_angles, laws);
            for (column, (prediction, (law, further))) in
                predictions.iter_mut().zip(predicted).enumerate()
            {
                let share = |(index, own): (usize, &dyn Online)| {
                    before[index] * own.predictions().get(column).map_or(f64::NAN, |cell| cell.1)
                };
                let total: f64 = self.living().map(|(index, _)| before[index]).sum();
                prediction.pit.push(self.living().map(share).sum::<f64>() / total);
                prediction.track.marginals.push(law);
                prediction.track.push_quantiles(
                    levels,
                    &if further.is_empty() { vec![f64::NAN; levels.len()] } else { further },
                );
            }
            let is_simulated = options.detailed || !shape.derived_names.is_empty();
            let [mut now, seen] = if is_simulated {
                self.glance(&step, true, levels)?
            } else {
                [blank(states.len()), Vec::new()]
            };
            self.sharpen(&mut now, &self.weights, &shape.state_angles, |own| {
                own.marginals().into()
            });
            push(&mut states, &now, levels);
            push(&mut observations, &seen, levels);
        }
        let mut outcome = self.outcome();
        outcome.diagnostics =
            vec![("parameter_ess".into(), sizes), ("log_likelihood".into(), gains)];
        let Some(future) = task.future else {
            observations.retain(|track| options.detailed && is_filled(track));
            outcome.warnings.extend(derived::warning(shape, &states));
            outcome.states = states;
            outcome.observations = observations;
            outcome.predictions = predictions;
            return Ok(outcome);
        };
        let whole = task.data.followed_by(future);
        let steps = whole.rows().skip(task.data.len()).map(|(step, _)| step);
        let count = futures::count(
            task,
            derived::MOST_DRAWS.min(self.size() * outcome.particles.unwrap_or(0)),
        );
        let draw = |count| self.groups(count, task.data.len());
        let mut ahead = futures::of_paths(task, &self.members, (count, draw), steps)?;
        if self.ess().is_none() && shape.derived_names.is_empty() && !shape.needs_own_past() {
            self.correct(task, &mut ahead)?;
        }
        Ok(futures::join(outcome, ahead))
    }

    /// Gives a simulated forecast the means and spreads of the mixture of its exact filters.
    fn correct(&mut self, task: &Task, simulated: &mut Outcome) -> Result<()> {
        let mut exact = futures::tracks(simulated).map(|tracks| tracks.clone());
        let mut total = 0.0;
        for ((filter, member), &weight) in
            self.filters.iter_mut().zip(&self.members).zip(&self.weights)
        {
            let Some(filter) = filter.as_mut().filter(|_| weight > 0.0) else { continue };
            let mut own =
                Task::new(Command::Forecast, &member.model, task.data, Options::new(self.seed));
            own.future = task.future;
            own.options.detailed = false;
            let mut ahead = filter.forecast(&own)?;
            total += weight;
            let share = weight / total;
            let parts = exact.iter_mut().zip(futures::tracks(&mut ahead));
            for (pooled, track) in parts.flat_map(|(pooled, own)| pooled.iter_mut().zip(own.iter()))
            {
                for (law, new) in pooled.marginals.iter_mut().zip(&track.marginals) {
                    let gap = new.mean - law.mean;
                    let earlier = law.sd.powi(2) + share * gap * gap;
                    law.sd = ((1.0 - share) * earlier + share * new.sd.powi(2)).sqrt();
                    law.mean += share * gap;
                }
            }
        }
        futures::correct(simulated, exact);
        Ok(())
    }
}
