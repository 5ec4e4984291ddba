//! How often each update finds both modes.

use smc_adapt::{MixturePmc, Update};
use smc_laws::posterior::Problem;
use smc_models::Bimodal;

use super::{Judge, PAPER, SIZE, sized};
use crate::{Estimate, Result, Run, Test};

experiment!("pmc-outcomes", PAPER, "Table 2: the outcomes of four updates, and of ours", run);

/// The share of runs in these categories, with the error of the paper's hundred runs added to ours.
fn share(outcomes: &[usize], categories: std::ops::Range<usize>, paper: Option<f64>) -> Estimate {
    let ours =
        Estimate::mean(outcomes.iter().map(|outcome| f64::from(categories.contains(outcome))));
    let theirs = paper.map_or(0.0, |share| (share * (1.0 - share) / 100.0).sqrt());
    Estimate { error: ours.error.hypot(theirs), ..ours }
}

fn run(run: &mut Run) -> Result<()> {
    let (runs, particles) = run.size((2, 500), (100, 5_000), (100, 5_000));
    run.note(format!(
        "{runs} runs of 20 rounds of {particles} draws. By the last proposal's perplexity on exact draws, a run is excellent from 0.8, \
         good from 0.2, mediocre from 10⁻⁵, and else disastrous. A component that turns singular is dropped. Errors include the paper's."
    ));
    let problem = Problem::new(Bimodal { dimension: SIZE, shift: 2.0 })?;
    let judge = Judge::new(10_000, run.seed("draws"))?;
    let mut failures = Vec::new();
    for (name, update, defensive, papers) in [
        ("plain", Update::Plain, Some(0.0), Some((0.55, 0.12))),
        ("defensive", Update::Plain, Some(0.1), Some((0.64, 0.06))),
        ("Rao-Blackwellised", Update::RaoBlackwellised, Some(0.0), Some((0.19, 0.11))),
        ("both", Update::RaoBlackwellised, Some(0.1), Some((0.16, 0.08))),
        ("our default", Update::Tempered, None, None),
    ] {
        let mut method = MixturePmc::new(update);
        method.defensive = defensive;
        let outcomes = run.replicates(name, runs, |seed| {
            let adapted = method.adapt(&problem, None, &sized(seed, particles, 20))?;
            let perplexity = (-Estimate::mean(judge.log_ratios(&adapted.proposal)).value).exp();
            Ok([1e-5, 0.2, 0.8].iter().filter(|&&least| perplexity >= least).count())
        })?;
        run.numbers(
            format!("{name}: disastrous, mediocre, good, excellent"),
            (0..4).map(|kind| share(&outcomes, kind..kind + 1, None)),
        );
        failures.push(share(&outcomes, 0..2, None));
        let Some((failed, excellent)) = papers else {
            run.claim(
                format!("Excellent, {name}"),
                "not in the paper",
                share(&outcomes, 3..4, None).value,
                Test::Between(0.9, 1.0),
            );
            continue;
        };
        run.claim(
            format!("Disastrous or mediocre, {name}"),
            failed.to_string(),
            share(&outcomes, 0..2, Some(failed)),
            Test::Equals(failed),
        );
        run.claim(
            format!("Excellent, {name}"),
            excellent.to_string(),
            share(&outcomes, 3..4, Some(excellent)),
            Test::Equals(excellent),
        );
    }
    let gain = failures[0].minus(failures[2]).minus(failures[3].minus(failures[1]));
    let gain = Estimate { value: gain.value / 2.0, error: gain.error / 2.0 };
    run.claim("Failures that Rao-Blackwellisation prevents", "0.42", gain, Test::Above(0.0));
    Ok(())
}
