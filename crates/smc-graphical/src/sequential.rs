//! One pass through a plan: the particles gain a variable at each step.

use serde::{Deserialize, Serialize};
use smc_core::Result;
use smc_core::engine::{Engine, Genealogy, Health, Rows};
use smc_core::outcome::{Axis, Figure, Outcome};
use smc_core::plugin::Options;
use smc_resample::Lines;

use crate::FactorGraph;
use crate::lineages::Lineages;
use crate::marginals::Marginals;
use crate::plan::{Extension, Plan};

/// What a pass keeps beside its particles.
#[derive(Default, Serialize, Deserialize)]
struct Record {
    lineage: Genealogy<Vec<f64>>,
    /// The effective sample size after each variable.
    sizes: Vec<f64>,
    /// The engine's error assumes that the past is forgotten, but a variable that is still to be read
    /// is not: on a torus the first row decides the weights of the last.
    held: Option<Lineages>,
    /// How many of those lineages survived.
    lines: Option<f64>,
}

/// The usual number of particles.
pub(crate) fn particles(plan: &Plan) -> usize {
    if plan.exact { 10_000 } else { (10_000_000 / plan.sites.len()).clamp(10_000, 50_000) }
}

/// The partition function, and the marginals if they are `wanted`.
pub(crate) fn run(
    graph: &FactorGraph,
    plan: &Plan,
    options: &Options,
    wanted: bool,
) -> Result<Outcome> {
    let count = plan.sites.len();
    let settings = options.over(smc_filter::settings(particles(plan))).block_size(256);
    let width = if plan.spins.is_some() { 2 * plan.width + 1 } else { plan.width };
    let mut engine = Engine::new(&Rows::new(width), settings)?;
    let mut health = Health::default();
    let saved = options.checkpoint.map_or(Ok(None), |own| engine.resume(own, &mut health))?;
    let mut record: Record = saved.unwrap_or_default();
    for (place, site) in plan.sites.iter().enumerate().skip(record.sizes.len()) {
        let Record { lineage, sizes, held, lines } = &mut record;
        let slot = if let Some(spins) = &plan.spins {
            engine.step(&spins[place], &mut health)?;
            width - 1
        } else {
            engine.step(&Extension { site, fixed: &[], retained: None }, &mut health)?;
            site.slot
        };
        if wanted {
            lineage.record(engine.population().column(slot), engine.population())?;
        }
        if !plan.exact && plan.longest_stay.contains(&place) {
            Lineages::follow(held, engine.population());
            if place == *plan.longest_stay.end() {
                *lines = held.take().map(|held| held.surviving(engine.population()).0);
            }
        }
        sizes.push(engine.population().ess());
        options.progress.report("adding variables", place + 1, count);
        if let Some(checkpoint) =
            options.checkpoint.filter(|own| own.is_due() || place + 1 == count)
        {
            engine.save(checkpoint, &health, &record)?;
        }
    }
    let Record { lineage, sizes, lines, .. } = record;
    let lines = lines.map(Lines);
    let population = engine.population();
    let error = engine.log_evidence_se().map(|error| if plan.exact { 0.0 } else { error });
    let remedy = "use more particles, a larger twist_budget or another ordering";
    let mut warnings = health.warnings(error, || remedy.into());
    if let Some(lines) = lines {
        lines.warn(&mut warnings, remedy);
    }
    let log_evidence = plan.log_constant + engine.log_evidence();
    let mut outcome = Outcome::of_evidence(population.len(), log_evidence, error, warnings);
    outcome.facts.push(("widest_frontier".into(), plan.width as f64));
    outcome.facts.extend(lines.map(|lines| ("lineages".into(), lines.0.round())));
    if wanted {
        let all = (0..population.len() as u32).collect::<Vec<_>>();
        let weights = population.weights();
        let mut marginals = Marginals::new(graph);
        let share = population.ess() / population.len() as f64;
        for (site, (values, diversity)) in
            plan.sites.iter().rev().zip(lineage.trace(all.clone()).zip(lineage.diversity(all)))
        {
            marginals.add(site.variable, &values, &weights, (share * diversity).max(1.0));
        }
        marginals.finish(
            &mut outcome,
            options,
            "use more particles or ‹method› pgas, or ‹option› marginals=false if only Z matters",
        );
    }
    if options.detailed {
        let figure =
            Figure::new("Effective sample size", "variables added", Axis::Log("particles".into()));
        outcome.figures.push(figure.line("", (1..).map(f64::from).zip(sizes)));
    }
    Ok(outcome)
}
