//! The functions of the state that a model reports beside it.

use smc_core::engine::Marginal;
use smc_core::outcome::Track;
use smc_core::{Model, Result, Shape, States, Step, Warning};

/// The draws behind a derived quantity where the states themselves need none.
pub(super) const FEWEST_DRAWS: usize = 10_000;
pub(super) const MOST_DRAWS: usize = 100_000;
pub(super) const CODE: &str = "undefined-quantity";

/// The law of each derived quantity, from the weighted states that `draw` gives if they are needed.
pub(super) fn laws<S: std::borrow::Borrow<States>, W: AsRef<[f64]>>(
    model: &Model,
    step: &Step,
    with_quantiles: bool,
    draw: impl FnOnce() -> Result<(S, W)>,
) -> Result<Vec<Marginal>> {
    let count = model.shape().derived_names.len();
    if count == 0 {
        return Ok(Vec::new());
    }
    let (states, weights) = draw()?;
    let values = model.derive(step, states.borrow())?;
    let law = |index| {
        let law = Marginal::weighted(values.get(index), weights.as_ref(), false);
        match law.finite(index, step.index) {
            Ok(_) if with_quantiles => {
                Marginal::weighted(values.get(index), weights.as_ref(), true)
            }
            Ok(law) => law,
            Err(_) => Marginal::normal(f64::NAN, f64::NAN),
        }
    };
    Ok((0..count).map(law).collect())
}

/// Says where a derived quantity is left blank. `tracks` are those of [`Shape::reported_names`].
pub(super) fn warning(shape: &Shape, tracks: &[Track]) -> Option<Warning> {
    tracks.iter().skip(shape.state_names.len()).find_map(|track| {
        let step = track.marginals.iter().position(|law| law.mean.is_nan())?;
        let message = format!(
            "the derived quantity `{}` is not a finite number for some particles, first at step {}, and is left blank there; guard it with `if`, as against a division by zero",
            track.name,
            step + 1
        );
        Some(Warning::new(CODE, message).at_step(step))
    })
}
