//! `smc check`.

use serde_json::json;
use smc_core::plugin::StoredProposal;
use smc_core::{Error, Result};
use smc_filter::check::{Checker, Verdict};

use crate::choose::{Pending, proposals_for, refusal};
use crate::cli::Delivery;
use crate::job::{Choice, Job};
use crate::output::{Destination, parameter_line};
use crate::setup::Recipe;
use crate::terminal::{aligned, print};

pub fn run(mut job: Job, delivery: &Delivery) -> Result<()> {
    let (seed, mut pending) = (job.settle_seed(), Pending::take_from(&mut job));
    let (model, assignment) = Recipe::new(&job)?.unscaled;
    let working = proposals_for(&model);
    let all = || working.iter().map(|&name| Choice::named(name)).collect();
    let mut proposals = Vec::new();
    for mut choice in job.proposal.clone().map_or_else(all, |choice| vec![choice]) {
        let proposal = pending.build::<dyn StoredProposal>("proposal", &mut choice)?;
        proposal
            .accepts(&model)
            .map_err(|cause| refusal("proposal", &choice.name, &job, &cause, &working))?;
        proposals.push((format!("proposal {}", choice.name), proposal));
        job.proposal.iter_mut().for_each(|given| *given = choice.clone());
    }
    pending.finish()?;
    let destination = Destination::prepare(delivery, &mut job, std::iter::empty())?;

    let checker = Checker::new(&model, seed)?;
    let mut verdicts = vec![
        ("initial law".to_owned(), checker.initial()),
        ("transition".into(), checker.transition()),
        ("observation law".into(), checker.observation()),
    ];
    verdicts
        .extend(proposals.into_iter().map(|(name, proposal)| (name, checker.proposal(&*proposal))));
    let row = |(law, verdict): (String, Verdict)| match verdict {
        Verdict::Disagrees(fault) => vec![law, "failed".into(), fault],
        Verdict::Untestable(reason) => vec![law, "skipped".into(), reason],
        _ => vec![law, "passed".into(), String::new()],
    };
    let rows: Vec<_> = verdicts.into_iter().map(row).collect();
    print(if delivery.json {
        let checks =
            rows.iter().map(|row| json!({"law": row[0], "verdict": row[1], "message": row[2]}));
        format!(
            "{}\n",
            json!({"model": job.model, "seed": seed, "checks": checks.collect::<Vec<_>>()})
        )
    } else {
        format!(
            "{}, seed {seed}: {}\n\n{}",
            job.model,
            parameter_line(&assignment),
            aligned(&rows, "", false)
        )
    })?;
    destination.map(|destination| destination.job(&job)).transpose()?;
    let failed: Vec<&str> =
        rows.iter().filter(|row| row[1] == "failed").map(|row| &*row[0]).collect();
    if failed.is_empty() {
        return Ok(());
    }
    Err(Error::Failed(format!(
        "sampler and density disagree in: {}; mend the first of these",
        failed.join(", ")
    )))
}
