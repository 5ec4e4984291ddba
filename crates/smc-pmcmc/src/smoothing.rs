//! `smc smooth` by chains of paths.

use std::sync::Arc;

use smc_core::engine::{Particles, Settings};
use smc_core::outcome::Outcome;
use smc_core::plugin::Task;
use smc_core::{Result, Warning, memory};
use smc_filter::methods::Smoothed;
use smc_laws::sampling::WeightedSample;
use smc_resample::Multinomial;

use crate::{PathChains, Scheme, Sweeper};
use smc_core::diagnostics::{ess, most_ess, moves, rhat};

/// The paths kept over all chains, for the quantiles and the diagnostics.
const KEPT: usize = 4_000;

/// Multinomial resampling at every step, which conditional SMC is valid with and mixes best with.
pub(crate) fn conditional_settings(particles: usize) -> Settings {
    Settings::new(particles, Arc::new(Multinomial {})).ess_threshold(1.0)
}

pub(crate) fn smooth(
    task: &Task,
    scheme: Scheme,
    nodes: usize,
    ancestor_sampling: bool,
) -> Result<Outcome> {
    let options = &task.options;
    let steps = task.data.len();
    let shape = task.model.shape();
    // Without ancestor sampling, the particles must keep up with the length of the series.
    let particles = if ancestor_sampling { 32 } else { (3 * steps).clamp(100, 2_000) };
    let usual = if scheme == Scheme::Independent {
        smc_filter::settings(particles)
    } else {
        conditional_settings(particles)
    };
    let settings = options.over(usual);
    let particles = settings.particles;
    let work = (settings.particles as f64 + 100.0) * (steps * nodes) as f64;
    let iterations = options.iterations.unwrap_or((4e8 / work).clamp(100.0, 2_000.0) as usize);
    let bytes = task.model.example_state()?.bytes_each() * steps * (KEPT + nodes);
    memory::ensure(
        bytes as f64,
        "the sampled paths",
        "smooth the series in parts, or use ‹method› backward",
    )?;
    let sweeper = Sweeper::new(task.model, task.data, settings)?.with_proposal(task.proposal);
    let mut chains = PathChains::new(sweeper.ancestor_sampling(ancestor_sampling), scheme, nodes)?
        .team(&options.team);

    let warm_up = iterations / 10;
    let count = chains.paths().len();
    let thinning = iterations.saturating_mul(count).div_ceil(KEPT).min(iterations);
    let mut kept: Vec<_> = (0..steps).map(|_| task.model.no_states()).collect();
    for iteration in 0..warm_up.saturating_add(iterations) {
        if iteration == warm_up {
            chains.forget();
        }
        chains.iterate()?;
        options.progress.report(
            "sampling paths",
            iteration + 1,
            warm_up.saturating_add(iterations),
        );
        if iteration >= warm_up && (iteration + 1 - warm_up).is_multiple_of(thinning) {
            for path in chains.paths() {
                kept.iter_mut()
                    .zip(0..)
                    .for_each(|(states, step)| states.extend_from(path, &[step]));
            }
        }
    }

    let mut smoothed = Smoothed::new(task, 20)?;
    let mut worst = (1.0, 0);
    let mut stuck = None;
    for ((step, _), states) in task.data.rows().zip(&kept) {
        let mut lowest = states.len() as f64;
        let mut buffer = Vec::new();
        for coordinate in 0..task.model.dimension().min(8) {
            let values = states.column(coordinate, &mut buffer);
            // Another pass began here. A count may well stay at one value, and so may a constant.
            let elsewhere = chains.origin[step.index * task.model.dimension() + coordinate];
            let is_whole = values.iter().all(|value| value.fract() == 0.0);
            let is_certain =
                values.iter().all(|&value| value == if is_whole { values[0] } else { elsewhere });
            if is_certain {
                continue;
            }
            let chains: Vec<Vec<f64>> = (0..count)
                .map(|chain| values[chain..].iter().copied().step_by(count).collect())
                .collect();
            if moves(&chains) == 0 && chains[0].len() >= 4 {
                stuck.get_or_insert(step.index);
                lowest = 1.0;
                continue;
            }
            lowest = lowest.min(ess(&chains));
            if !is_whole {
                lowest = lowest.min(most_ess(&chains).max(1.0));
            }
            worst = Some((rhat(&chains), step.index))
                .filter(|found| found.0 > worst.0)
                .unwrap_or(worst);
        }
        // The first draws become the paths that are written out, so they should lie far apart.
        let spread: Vec<u32> =
            (0..97).flat_map(|start| (start..states.len() as u32).step_by(97)).collect();
        smoothed.record_draws(&step, &states.select(&spread), lowest)?;
    }
    if stuck.is_some() {
        worst.0 = f64::NAN;
    }
    let mut outcome = Outcome::default();
    outcome.particles = Some(particles);
    if let Ok(passes) =
        WeightedSample::new(vec![(); chains.log_evidences().len()], chains.log_evidences())
    {
        let (log_evidence, error) = passes.log_evidence();
        // A few lucky passes would make this estimate and its error meaningless.
        (outcome.log_evidence, outcome.log_evidence_se) =
            (passes.ess() >= 20.0).then_some((log_evidence, error)).unzip();
    }
    outcome
        .facts
        .extend([("iterations".into(), iterations as f64), ("highest_rhat".into(), worst.0)]);
    outcome.facts.extend(chains.switching_rate().map(|rate| ("switching_rate".into(), rate)));
    let remedy = if ancestor_sampling {
        "use more particles or iterations"
    } else {
        "use more particles or iterations, or ‹method› pgas"
    };
    if let Some(step) = stuck {
        let message = format!(
            "the chains never moved the state at step {}, so it has no R-hat or effective size; {remedy}",
            step + 1
        );
        outcome.warnings.push(Warning::new("not-converged", message).at_step(step));
    } else if worst.0 > 1.05 {
        let message = format!(
            "the chains disagree on the state at step {}: R-hat is {:.2}; {remedy}",
            worst.1 + 1,
            worst.0
        );
        outcome.warnings.push(Warning::new("not-converged", message).at_step(worst.1));
    }
    let mut outcome = smoothed.finish(outcome, remedy);
    for (index, all) in chains.marginals().into_iter().enumerate() {
        let step = index / shape.state_angles.len();
        let coordinate = index % shape.state_angles.len();
        if !shape.state_angles[coordinate] {
            let marginal = &mut outcome.states[coordinate].marginals[step];
            (marginal.mean, marginal.sd) = (all.mean, all.sd);
        }
    }
    Ok(outcome)
}
