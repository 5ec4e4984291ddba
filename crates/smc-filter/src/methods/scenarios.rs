//! Several futures from one filter's last states, with the same random numbers in each.

use smc_core::engine::{Marginal, Particles, Summary};
use smc_core::outcome::{Outcome, Track};
use smc_core::plugin::Task;
use smc_core::{Model, Purpose, Result, Series, States, Step, Stream};

use super::derived;

const FUTURE: Purpose = Purpose::new("scenario");

/// One future, as far as it has come.
struct Future {
    states: States,
    /// The latest value in each path of every state, derived quantity and observation.
    columns: Vec<Vec<f64>>,
    outcome: Outcome,
}

impl Future {
    fn advance(&mut self, model: &Model, step: &Step, weights: &[f64], seed: u64) -> Result<()> {
        let shape = model.shape();
        let stream = |part: usize| Stream::keyed(seed, FUTURE, step.index, part);
        let mut states = model.no_states();
        model.sample(step, Some(&self.states), weights.len(), &mut stream(0), &mut states)?;
        let seen = model.sample_observations(step, &states, &mut stream(1))?;
        let mut laws = Summary::new(&shape.state_angles, true)
            .of_block(&states, weights, step.index)?
            .to_vec();
        laws.extend(derived::laws(model, step, true, || Ok((&states, weights)))?);
        Track::push(&mut self.outcome.states, &laws);
        let mut summary = Summary::new(&shape.observation_angles, true);
        Track::push(&mut self.outcome.observations, summary.of_block(&seen, weights, step.index)?);

        let copies = |of: &States, count: usize| -> Vec<Vec<f64>> {
            (0..count).map(|index| of.column(index, &mut Vec::new()).to_vec()).collect()
        };
        self.columns = copies(&states, model.dimension());
        if !shape.derived_names.is_empty() {
            self.columns
                .extend(copies(&model.derive(step, &states)?.into(), shape.derived_names.len()));
        }
        self.columns.extend(copies(&seen, model.width()));
        self.states = states;
        Ok(())
    }
}

/// Moves each law by the error of the unchanged future's mean, which is known exactly.
fn correct(tracks: &mut [Track], unchanged: &[Track], exact: &[Track]) {
    for ((track, unchanged), exact) in tracks.iter_mut().zip(unchanged).zip(exact) {
        for ((law, unchanged), exact) in
            track.marginals.iter_mut().zip(&unchanged.marginals).zip(&exact.marginals)
        {
            let shift = exact.mean - unchanged.mean;
            law.mean += shift;
            law.quantiles = law.quantiles.map(|quantiles| quantiles.map(|value| value + shift));
        }
    }
}

/// Adds the task's scenarios to its forecast, from weighted draws of the last state. `whole` is the
/// data and then the future. Unless the forecast is exact, it is replaced by that of the same paths.
pub(super) fn add(
    task: &Task,
    whole: &Series,
    (states, weights): (States, Vec<f64>),
    outcome: &mut Outcome,
) -> Result<()> {
    let shape = task.model.shape();
    let everyone: Vec<u32> = (0..weights.len() as u32).collect();
    let start = |_| {
        let mut outcome = Outcome::default();
        outcome.states = Track::named(&shape.reported_names());
        outcome.observations = Track::named(&shape.observation_names);
        outcome.differences = [&outcome.states[..], &outcome.observations].concat();
        Future { states: states.select(&everyone), columns: Vec::new(), outcome }
    };
    let mut unchanged = start(0);
    let mut futures: Vec<Future> = (0..task.scenarios.len()).map(start).collect();
    let angles = [
        &shape.state_angles[..],
        &vec![false; shape.derived_names.len()],
        &shape.observation_angles,
    ]
    .concat();
    for (step, _) in whole.rows().skip(task.data.len()) {
        unchanged.advance(task.model, &step, &weights, task.options.seed)?;
        for (future, scenario) in futures.iter_mut().zip(task.scenarios) {
            let model = if step.ahead > scenario.delay { &scenario.model } else { task.model };
            future.advance(model, &step, &weights, task.options.seed)?;
            let difference = |((own, other), &is_angle): ((&Vec<f64>, &Vec<f64>), &bool)| {
                let gaps: Vec<f64> =
                    own.iter().zip(other).map(|(own, other)| own - other).collect();
                match gaps.iter().all(|gap| gap.is_finite()) {
                    false => Marginal::normal(f64::NAN, f64::NAN),
                    true if is_angle => Marginal::weighted_angles(&gaps, &weights, true),
                    true => Marginal::weighted(&gaps, &weights, true),
                }
            };
            let laws: Vec<_> = future
                .columns
                .iter()
                .zip(&unchanged.columns)
                .zip(&angles)
                .map(difference)
                .collect();
            Track::push(&mut future.outcome.differences, &laws);
        }
    }
    for (Future { outcome: mut own, .. }, scenario) in futures.into_iter().zip(task.scenarios) {
        if outcome.particles.is_none() {
            correct(&mut own.states, &unchanged.outcome.states, &outcome.states);
            correct(&mut own.observations, &unchanged.outcome.observations, &outcome.observations);
        }
        outcome.scenarios.push((scenario.name.clone(), own));
    }
    if outcome.particles.is_some() {
        outcome.states = unchanged.outcome.states;
        outcome.observations = unchanged.outcome.observations;
    }
    Ok(())
}
