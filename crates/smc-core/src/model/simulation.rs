//! One simulated series, a row at a time.

use super::{Model, States};
use crate::{Error, Purpose, Result, Step, Stream, Window};

/// A path of a model and its observations, made in constant memory.
pub struct Simulation<'a> {
    model: &'a Model,
    rng: Stream,
    state: States,
    previous: States,
    row: Vec<f64>,
    window: Window,
}

impl<'a> Simulation<'a> {
    /// The series that [`Model::simulate_like`] gives for this seed.
    pub fn new(model: &'a Model, seed: u64) -> Self {
        Self {
            model,
            rng: Stream::keyed(seed, Purpose::new("simulate"), 0, 0),
            state: model.no_states(),
            previous: model.no_states(),
            row: vec![f64::NAN; model.width()],
            window: Window::new(model.shape().lags),
        }
    }

    /// The state and the observations at the next step, which needs no past.
    pub fn next(&mut self, step: &Step) -> Result<(&States, &[f64])> {
        let Self { model, rng, state, previous, row, window } = self;
        let mut whole = window.behind(step);
        whole.ahead = step.index + 1;
        whole.sides = &[];
        model.validate(&whole, row)?;
        std::mem::swap(previous, state);
        model.sample(&whole, (step.index > 0).then_some(previous), 1, rng, state)?;
        model.sample_observations(&whole, state, rng)?.rows(model.width(), row);
        if row.iter().any(|value| !value.is_finite()) {
            let message = format!(
                "the simulated observation is {row:?}; check that the model's laws have valid parameters and do not explode"
            );
            return Err(Error::Model { step: step.index, message });
        }
        window.push(step, row);
        Ok((state, row))
    }
}
