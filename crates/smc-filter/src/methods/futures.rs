//! Whole paths from a filter's last states: for scenarios, which all take the same random numbers,
//! and for the scale that the data had before its transform.

use smc_core::engine::{Marginal, Particles, Summary};
use smc_core::math::exp;
use smc_core::outcome::{Outcome, Track};
use smc_core::plugin::{DataScale, Task};
use smc_core::{Model, Purpose, Result, Series, States, Step, Stream, Warning};

use super::derived;

const FUTURE: Purpose = Purpose::new("scenario");

/// The law of a quantity over the paths; blank if it is no finite number in one of them.
fn law(values: &[f64], weights: &[f64], is_angle: bool) -> Marginal {
    match values.iter().all(|value| value.is_finite()) {
        false => Marginal::normal(f64::NAN, f64::NAN),
        true if is_angle => Marginal::weighted_angles(values, weights, true),
        true => Marginal::weighted(values, weights, true),
    }
}

/// One future, as far as it has come.
struct Future {
    states: States,
    /// The latest value in each path of every state, derived quantity and observation, and then of
    /// any untransformed one.
    columns: Vec<Vec<f64>>,
    /// Where differences are observed, what each column's have added up to in each path.
    levels: Vec<Vec<f64>>,
    outcome: Outcome,
}

impl Future {
    /// Takes the latest observations, which end its columns, back to the data's own scale.
    fn untransform(&mut self, scale: &DataScale, width: usize, weights: &[f64]) {
        let seen = &self.columns[self.columns.len() - width..];
        if let Some((factor, _)) = scale.differences {
            let pairs = self.levels.iter_mut().flatten().zip(seen.iter().flatten());
            pairs.for_each(|(level, difference)| *level += difference / factor);
        } else {
            self.levels = seen.into();
        }
        for (levels, track) in self.levels.iter().zip(&mut self.outcome.untransformed) {
            let values = levels.iter().map(|&level| if scale.is_log { exp(level) } else { level });
            let values: Vec<f64> = values.collect();
            track.marginals.push(law(&values, weights, false));
            self.columns.push(values);
        }
    }

    fn advance(&mut self, model: &Model, step: &Step, weights: &[f64], task: &Task) -> Result<()> {
        let shape = model.shape();
        let stream = |part: usize| {
            let stream = Stream::keyed(task.options.seed, FUTURE, step.index, part);
            if task.scenarios.is_empty() { stream } else { stream.paired() }
        };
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
        task.data_scale.inspect(|scale| self.untransform(scale, model.width(), weights));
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

/// Adds the task's scenarios and its data's scale to its forecast, from weighted draws of the last
/// state. `whole` is the data and then the future. Beside scenarios, a forecast that is not exact is
/// replaced by that of the same paths.
pub(super) fn add(
    task: &Task,
    whole: &Series,
    (states, weights): (States, Vec<f64>),
    outcome: &mut Outcome,
) -> Result<()> {
    let shape = task.model.shape();
    let everyone: Vec<u32> = (0..weights.len() as u32).collect();
    let last_levels = task.data_scale.and_then(|scale| scale.differences.as_ref());
    let last_levels = last_levels.map_or(&[][..], |(_, levels)| levels);
    let start = |_| {
        let mut outcome = Outcome::default();
        outcome.states = Track::named(&shape.reported_names());
        outcome.observations = Track::named(&shape.observation_names);
        if task.data_scale.is_some() {
            let names = shape.observation_names.iter().map(|name| format!("untransformed {name}"));
            outcome.untransformed = Track::named(&names.collect::<Vec<_>>());
        }
        outcome.differences =
            [&outcome.states[..], &outcome.observations, &outcome.untransformed].concat();
        let levels = last_levels.iter().map(|&level| vec![level; weights.len()]).collect();
        Future { states: states.select(&everyone), columns: Vec::new(), levels, outcome }
    };
    let mut unchanged = start(0);
    let mut futures: Vec<Future> = (0..task.scenarios.len()).map(start).collect();
    let angles = [
        &shape.state_angles[..],
        &vec![false; shape.derived_names.len()],
        &shape.observation_angles,
        &vec![false; task.model.width()],
    ]
    .concat();
    for (step, _) in whole.rows().skip(task.data.len()) {
        unchanged.advance(task.model, &step, &weights, task)?;
        for (future, scenario) in futures.iter_mut().zip(task.scenarios) {
            let model = if step.ahead > scenario.delay { &scenario.model } else { task.model };
            future.advance(model, &step, &weights, task)?;
            let difference = |((own, other), &is_angle): ((&Vec<f64>, &Vec<f64>), &bool)| {
                let gaps: Vec<f64> =
                    own.iter().zip(other).map(|(own, other)| own - other).collect();
                law(&gaps, &weights, is_angle)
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
    outcome.untransformed = unchanged.outcome.untransformed;
    if outcome.untransformed.iter().flat_map(|track| &track.marginals).any(|law| law.sd.is_nan()) {
        let message = if last_levels.iter().any(|level| level.is_nan()) {
            "the last row has a missing value, so that column's differences have no level to add up from, and its forecast on the data's own scale is blank; end the data at a complete row"
        } else {
            "on the data's own scale some paths overflow, and the forecast is blank there; shorten the ‹horizon›"
        };
        outcome.warnings.push(Warning::new(derived::CODE, message));
    }
    if outcome.particles.is_some() && !task.scenarios.is_empty() {
        outcome.states = unchanged.outcome.states;
        outcome.observations = unchanged.outcome.observations;
    }
    Ok(())
}
