//! A twisting function for every step, learned backwards from a pilot run.

use std::sync::Arc;

use smc_core::math::{ln, log_sum_exp};
use smc_core::proposal::Context;
use smc_core::{Model, Result, Series, Warning};
use smc_proposals::{Fits, Fitter, Normals};

use super::pilot::{Generation, is_gaussian};
use super::potential::Potential;

/// A fit to the observation's log density that misses more variance than this is no safeguard.
const ROUGH: f64 = 0.25;

/// One step's mixture. Each part is scaled so that its mean under the filter is its share.
struct Stage {
    /// Stands for the density of this and all later observations.
    future: Potential,
    /// Stands for this observation's alone. Its draws follow the filtering law, which the others
    /// can miss by far, and so bound the filtering weights.
    present: Option<Potential>,
}

#[derive(Clone)]
pub(super) struct Twist {
    stages: Arc<[Stage]>,
    /// The steps at which no function could be fitted.
    unfitted: usize,
}

/// A fit to each observation's density alone, where one is close enough to serve as a safeguard.
fn guards(
    model: &Model,
    data: &Series,
    generations: &[Generation],
) -> Result<Vec<Option<Potential>>> {
    let mut guards = Vec::new();
    let mut rows = Vec::new();
    for ((step, row), generation) in data.rows().zip(generations) {
        let mut seen = vec![0.0; generation.log_weights.len()];
        model.weigh_observation(&step, &generation.states, row, &mut seen)?;
        generation.states.rows(model.dimension(), &mut rows);
        let fit =
            Potential::fit(&rows, &model.shape().state_angles, &seen, &generation.log_weights);
        guards.push(fit.filter(|fit| fit.1 < ROUGH).map(|fit| fit.0));
    }
    // Many rough fits suggest several modes, and then a close fit may have seen only one of them.
    if 10 * guards.iter().filter(|guard| guard.is_none()).count() > guards.len() {
        guards.fill(None);
    }
    Ok(guards)
}

impl Twist {
    /// The recursion (71) of Elements, from the last step to the first.
    pub fn learn(
        model: &Model,
        data: &Series,
        generations: &[Generation],
        defensive: f64,
    ) -> Result<Self> {
        let size = model.dimension();
        let angles = &model.shape().state_angles;
        let mut stages = Vec::new();
        let mut rows = Vec::new();
        let mut unfitted = 0;
        let mut guards =
            if defensive > 0.0 { guards(model, data, generations)? } else { Vec::new() };
        let mut ahead =
            vec![0.0; generations.last().map_or(0, |generation| generation.log_weights.len())];
        let added =
            |a: &[f64], b: &[f64]| -> Vec<f64> { a.iter().zip(b).map(|(a, b)| a + b).collect() };
        for ((step, row), generation) in data.rows().zip(generations).rev() {
            let at = Context::new(model, &step, row);
            let mut seen = vec![0.0; ahead.len()];
            if !is_gaussian(&at) {
                stages.push(Stage { future: Potential::flat(size), present: None });
                break;
            }
            model.weigh_observation(&step, &generation.states, row, &mut seen)?;
            generation.states.rows(size, &mut rows);
            let future = Potential::fit(
                &rows,
                angles,
                &added(&seen, &ahead),
                &added(&generation.log_weights, &ahead),
            );
            unfitted += usize::from(future.is_none());
            let mut future = future.map_or_else(|| Potential::flat(size), |fit| fit.0);

            let before = step.index.checked_sub(1).map(|index| &generations[index]);
            let predicted = Normals::predicted(&at, before.map(|generation| &generation.states))?;
            let scale = |potential: &mut Potential, share: f64| {
                let logs = potential.twist(&predicted, angles).log_look_ahead().to_vec();
                let mut terms =
                    added(&logs, before.map_or(&[0.0], |generation| &generation.log_weights));
                terms.retain(|term| term.is_finite());
                potential.log_scale =
                    ln(share) - if terms.is_empty() { 0.0 } else { log_sum_exp(&terms) };
                logs
            };
            ahead = scale(&mut future, 1.0 - defensive);
            let present = (defensive > 0.0).then(|| {
                let mut present =
                    guards[step.index].take().unwrap_or_else(|| Potential::flat(size));
                scale(&mut present, defensive);
                present
            });
            stages.push(Stage { future, present });
        }
        Ok(Self { stages: stages.into_iter().rev().collect(), unfitted })
    }
}

impl Fitter for Twist {
    fn fit(&self, at: &Context, predicted: &Normals) -> Result<Fits> {
        let Some(stage) = self.stages.get(at.step.index) else { return Ok(Fits::none(predicted)) };
        let twist =
            |potential: &Potential| potential.twist(predicted, &at.model.shape().state_angles);
        Ok(stage.present.iter().map(twist).fold(twist(&stage.future), Fits::mix))
    }

    /// A missing row is twisted too, towards the later ones.
    fn applies(&self, at: &Context) -> bool {
        at.step.index < self.stages.len() && is_gaussian(at)
    }

    fn always_looks_ahead(&self) -> bool {
        true
    }

    fn warnings(&self) -> Vec<Warning> {
        let message = format!(
            "no twisting function could be fitted at {} of {} steps, which drew from the model's own laws. The answer is still valid; raise ‹option› pilot_particles",
            self.unfitted,
            self.stages.len()
        );
        Vec::from_iter((self.unfitted > 0).then(|| Warning::new("proposal-fallback", message)))
    }
}
