//! What a fit reports.

use smc_adapt::describe_sample;
use smc_core::outcome::{Figure, Outcome, Table};
use smc_core::plugin::{Command, Method, Task};
use smc_core::sites::Sites;
use smc_core::{Error, Purpose, Result, Warning};
use smc_filter::History;
use smc_filter::methods::{Backward, Genealogy, Kalman};

use super::chains::{Run, Update};
use super::{Fit, Member};
use crate::paths::in_order;
use smc_core::diagnostics::judge;

/// The parameter draws over which the states are averaged.
pub(super) const STATE_DRAWS: usize = 48;

/// The points, and the particles at each, with which smoothing costs under half of the fit's `work`, and
/// fits in memory. The fit's `own` particles are kept where they can be. A short fit still gets a fraction of a second for it.
fn affordable<'a>(
    fit: &Fit,
    points: &[&'a [f64]],
    own: usize,
    work: f64,
) -> (Vec<&'a [f64]>, usize) {
    /// A backward pass with its summaries, in passes of the bootstrap filter.
    const PASSES: f64 = 24.0;
    /// The particles of all steps that are held at once.
    const MOST_HELD: usize = 20_000_000;
    let pass = |particles: usize| PASSES * fit.work(particles);
    let budget = |share: f64| (share * work).max(3e7);
    let held = MOST_HELD / (fit.rows() * fit.task.model.dimension()).max(1);
    let spare = 400.0 * (budget(0.05) / (points.len() as f64 * pass(400))).min(1.0);
    let particles = own.max(spare as usize).min(held).max(100);
    let count = ((budget(0.5) / pass(particles)) as usize).clamp(2, STATE_DRAWS);
    (points.iter().copied().step_by(points.len().div_ceil(count).max(1)).collect(), particles)
}

/// Adds the priors, and the states smoothed at these equally weighted free points. `invalid` counts the
/// proposals at which the model gave NaN, and `work` is that of the fit.
pub(super) fn add_states(
    fit: &Fit,
    outcome: &mut Outcome,
    points: &[&[f64]],
    (invalid, work): (u64, f64),
) {
    // The draws are the answer, and must outlive a failure here.
    if let Err(error) = smooth(fit, outcome, points, work) {
        outcome.units.clear();
        let message = format!(
            "the draws are whole, but the states could not be smoothed ({error}); try `smc smooth` with ‹posterior›"
        );
        outcome.warnings.push(Warning::new("no-states", message));
    }
    outcome.settings.push(("priors".into(), fit.problem.describe_priors()));
    if invalid > 0 {
        let message = format!(
            "the model gave NaN at {invalid} proposed values, which were rejected; check its laws, or narrow the priors to where they are valid"
        );
        outcome.warnings.push(Warning::new("invalid-parameters", message));
    }
}

fn smooth(fit: &Fit, outcome: &mut Outcome, points: &[&[f64]], work: f64) -> Result<()> {
    let task = fit.task;
    let levels = &task.options.quantiles;
    let backward = Backward::default();
    let genealogy = Genealogy::default();
    let kalman = Kalman::default();
    // A plain particle smoother would collapse on the sites that the nested filter is there for.
    let has_sites = task.model.extension::<dyn Sites>().is_some();
    let (method, command): (&dyn Method, _) = match task.likelihood {
        Some(_)
            if (has_sites || fit.likelihood.is_exact()) && kalman.accepts(task.model).is_ok() =>
        {
            (&kalman, Command::Smooth)
        }
        Some(filter) if has_sites && !filter.takes_proposal() => (filter, Command::Filter),
        _ if backward.accepts(task.model).is_ok() => (&backward, Command::Smooth),
        _ => (&genealogy, Command::Smooth),
    };
    if command == Command::Filter {
        outcome.settings.push(("states".into(), "each given the data up to its time".into()));
    }
    task.options.progress.report("smoothing the states", 0, points.len());
    let (points, mut particles) = affordable(fit, points, outcome.particles.unwrap_or(0), work);
    // Each run checks only its own need, and what an earlier one freed may still count as used.
    let held = points.len().min(rayon::current_num_threads()) + 1;
    while particles >= 200
        && History::ensure_room(task.model, held * particles, fit.rows()).is_err()
    {
        particles /= 2;
    }
    if points.len() < STATE_DRAWS / 4 {
        let text =
            format!("at {} of the draws; `smc smooth` with ‹posterior› takes more", points.len());
        outcome.settings.push(("smoothed".into(), text));
    }
    for (place, Member { unit, .. }) in fit.members.iter().enumerate() {
        let runs = in_order(points.len(), |index| {
            let Some(candidate) = fit.candidate(points[index]) else { return Ok(None) };
            let Some(model) = candidate.models().nth(place) else { return Ok(None) };
            let seed =
                Purpose::new("states of a fit").seed(unit.seed(task.options.seed), index as u64);
            let mut options = smc_core::plugin::Options::new(seed);
            options.particles = Some(particles);
            options.detailed = task.options.detailed;
            options.paths = Some(0);
            if !levels.is_empty() {
                options.quantiles = smc_core::engine::Marginal::knots(levels);
            }
            let mut smoothing = Task::new(command, model, &unit.data, options);
            smoothing.proposal = task.proposal;
            match method.run(&smoothing) {
                Err(Error::ZeroLikelihood { .. } | Error::Unexplained { .. }) => Ok(None),
                result => result.map(Some).map_err(|error| unit.blame(error)),
            }
        })?;
        let mut pooled = Outcome::pool_at(
            &runs.into_iter().flatten().collect::<Vec<_>>(),
            task.model.shape(),
            levels,
        );
        if task.panel.is_some() {
            pooled.warnings.clear();
            outcome.units.push((unit.name.clone(), pooled));
        } else {
            outcome.states = pooled.states;
            outcome.observations = pooled.observations;
        }
    }
    Ok(())
}

/// What to do about chains that disagree, and about chains that are stuck.
fn remedies(acceptance: f64, update: Update) -> [&'static str; 2] {
    let remedy = match update {
        Update::Marginal if acceptance < 0.05 => {
            "few moves were accepted, so use more ‹particles› or a guided ‹proposal›"
        }
        Update::Marginal => {
            "run more ‹iterations›, or fix with ‹parameter› or narrow with ‹prior› what the data cannot tell"
        }
        Update::Gibbs { .. } => {
            "run more ‹iterations›, or use ‹method› pmmh, which suits parameters that the path pins down"
        }
    };
    let unsticking = match update {
        Update::Marginal => {
            "the likelihood is likely too noisy, so use more ‹particles› or a guided ‹proposal›"
        }
        Update::Gibbs { .. } => "use ‹method› pmmh, which suits parameters that the path pins down",
    };
    [remedy, unsticking]
}

pub(super) fn of_chains(fit: &Fit, run: &Run, update: Update) -> Result<Outcome> {
    let options = &fit.task.options;
    let size = fit.indices.len();
    let kept = run.iteration - run.warm_up;
    let points: Vec<&[f64]> =
        run.chains.iter().flat_map(|chain| chain.draws.chunks(size + 2)).collect();
    let columns = fit.problem.columns(points.iter().copied());
    let length = points.len() / run.chains.len();
    let mut outcome = Outcome::default();
    outcome.particles = (!fit.likelihood.is_exact()).then_some(run.particles);
    describe_sample(&mut outcome, &columns, &vec![0.0; points.len()], options)?;
    if options.detailed {
        for (name, values) in &columns {
            let mut figure =
                Figure::new(format!("Trace of {name}"), "iteration", name.as_str()).small();
            for chain in values.chunks(length).take(8) {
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
    let doubts = judge(&mut outcome.parameters, &columns, length, remedies(acceptance, update));
    outcome.warnings.extend(doubts);
    let share = 1.0 / points.len() as f64;
    outcome.warnings.extend(fit.problem.beyond_reach(points.iter().map(|&free| (free, share))));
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
    let invalid = run.chains.iter().map(|chain| chain.invalid).sum();
    let work = fit.work(run.particles) * (run.iteration * run.chains.len()) as f64;
    add_states(fit, &mut outcome, &spread, (invalid, work));
    Ok(outcome)
}
