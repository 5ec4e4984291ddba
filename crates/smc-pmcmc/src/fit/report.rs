//! What a fit reports.

use smc_adapt::describe_sample;
use smc_core::outcome::{Figure, Outcome, Table};
use smc_core::plugin::{Command, Method, Task};
use smc_core::{Purpose, Result, Warning};
use smc_filter::methods::{Backward, Genealogy};

use super::Fit;
use super::chains::{Run, Update};
use crate::diagnostics::{bulk_ess, ess, rhat, tail_ess};
use crate::paths::in_order;

/// The parameter draws over which the states are averaged.
pub(super) const STATE_DRAWS: usize = 48;

/// Adds the priors, and the states smoothed at each of these equally weighted free points.
pub(super) fn add_states(
    fit: &Fit,
    outcome: &mut Outcome,
    points: &[&[f64]],
    invalid: u64,
) -> Result<()> {
    let (task, backward, genealogy) = (fit.task, Backward::default(), Genealogy::default());
    let method: &dyn Method =
        if backward.accepts(task.model).is_ok() { &backward } else { &genealogy };
    let runs = in_order(points.len(), |index| {
        let Some(candidate) = fit.candidate(points[index]) else { return Ok(None) };
        let mut options = smc_core::plugin::Options::new(
            Purpose::new("states of a fit").seed(task.options.seed, index as u64),
        );
        (options.particles, options.detailed) =
            (Some(outcome.particles.unwrap_or(0).max(400)), task.options.detailed);
        let mut smoothing = Task::new(Command::Smooth, &candidate.model, task.data, options);
        smoothing.proposal = task.proposal;
        match method.run(&smoothing) {
            Err(smc_core::Error::ZeroLikelihood { .. }) => Ok(None),
            result => result.map(Some),
        }
    })?;
    let pooled = Outcome::pool(&runs.into_iter().flatten().collect::<Vec<_>>(), task.model.shape());
    (outcome.states, outcome.observations) = (pooled.states, pooled.observations);
    outcome.settings.push(("priors".into(), fit.problem.describe_priors()));
    if invalid > 0 {
        let message = format!(
            "the model gave NaN at {invalid} proposed values, which were rejected; check its laws, or narrow the priors to where they are valid"
        );
        outcome.warnings.push(Warning::new("invalid-parameters", message));
    }
    Ok(())
}

fn judge(outcome: &mut Outcome, acceptance: f64, update: Update) {
    let remedy = match update {
        Update::Marginal if acceptance < 0.05 => {
            "few moves were accepted, so use more --particles or a guided --proposal"
        }
        Update::Marginal => {
            "run more --iterations, or fix with -p or narrow with --prior what the data cannot tell"
        }
        Update::Gibbs { .. } => {
            "run more --iterations, or use --method pmmh, which suits parameters that the path pins down"
        }
    };
    let measure = |index: usize| {
        outcome
            .parameters
            .iter()
            .map(move |estimate| (&estimate.name, estimate.diagnostics[index].1))
    };
    let too_few = measure(1)
        .chain(measure(2))
        .filter(|(_, ess)| ess.is_nan() || *ess < 400.0)
        .min_by(|a, b| a.1.total_cmp(&b.1));
    let apart = measure(3).filter(|(_, rhat)| *rhat > 1.01).max_by(|a, b| a.1.total_cmp(&b.1));
    let warnings = [
        apart.map(|(name, rhat)| {
            Warning::new(
                "not-converged",
                format!(
                    "the chains disagree on `{name}`: R-hat is {rhat:.3}, above 1.01; {remedy}"
                ),
            )
        }),
        too_few.map(|(name, ess)| {
            Warning::new(
                "low-ess",
                format!(
                    "the draws of `{name}` are worth {:.0} independent ones, under 400; {remedy}",
                    ess.max(0.0)
                ),
            )
        }),
    ];
    outcome.warnings.extend(warnings.into_iter().flatten());
}

pub(super) fn of_chains(fit: &Fit, run: &Run, update: Update) -> Result<Outcome> {
    let (options, size, kept) = (&fit.task.options, fit.indices.len(), run.iteration - run.warm_up);
    let points: Vec<&[f64]> =
        run.chains.iter().flat_map(|chain| chain.draws.chunks(size + 2)).collect();
    let (columns, length) =
        (fit.problem.columns(points.iter().copied()), points.len() / run.chains.len());
    let mut outcome = Outcome::default();
    outcome.particles = Some(run.particles);
    describe_sample(&mut outcome, &columns, &vec![0.0; points.len()], options)?;
    for (estimate, (name, values)) in outcome.parameters.iter_mut().zip(&columns) {
        let chains: Vec<Vec<f64>> = values.chunks(length).map(<[f64]>::to_vec).collect();
        let measures = [
            estimate.marginal.sd / ess(&chains).sqrt(),
            bulk_ess(&chains),
            tail_ess(&chains),
            rhat(&chains),
        ];
        estimate.diagnostics.extend(
            ["mean_se", "ess", "tail_ess", "rhat"].map(String::from).into_iter().zip(measures),
        );
        if options.detailed {
            let mut figure =
                Figure::new(format!("Trace of {name}"), "iteration", name.as_str()).small();
            for chain in chains.iter().take(8) {
                let trace = chain.iter().enumerate().step_by(length.div_ceil(150));
                figure = figure
                    .line("", trace.map(|(index, &value)| ((index * run.thinning) as f64, value)));
            }
            outcome.figures.push(figure);
        }
    }
    let acceptance = run.chains.iter().map(|chain| chain.accepted).sum::<f64>()
        / (kept * run.chains.len()) as f64;
    outcome
        .facts
        .extend([("iterations".into(), kept as f64), ("acceptance_rate".into(), acceptance)]);
    let thinned = if run.thinning > 1 {
        format!(", of which one in {} is kept", run.thinning)
    } else {
        String::new()
    };
    outcome.settings.push((
        "chains".into(),
        format!(
            "{} of {kept} iterations{thinned}, after {} of warm-up",
            run.chains.len(),
            run.warm_up
        ),
    ));
    judge(&mut outcome, acceptance, update);
    if options.detailed {
        for (index, (heights, accepted)) in
            run.column(size).into_iter().zip(run.column(size + 1)).enumerate()
        {
            let mut table = Table::new(format!("chain_{}", index + 1))
                .with_numbers("lp__", heights)
                .with_numbers("accept_stat__", accepted);
            for (name, values) in &columns {
                table =
                    table.with_numbers(name, values[index * length..][..length].iter().copied());
            }
            outcome.tables.push(table);
        }
    }
    let spread: Vec<&[f64]> =
        points.iter().copied().step_by(points.len().div_ceil(STATE_DRAWS)).collect();
    add_states(fit, &mut outcome, &spread, run.chains.iter().map(|chain| chain.invalid).sum())?;
    Ok(outcome)
}
