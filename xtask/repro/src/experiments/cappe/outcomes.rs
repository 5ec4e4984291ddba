//! How often each update finds both modes.

use std::ops::Range;

use smc_adapt::{MixturePmc, Update};
use smc_laws::posterior::Problem;
use smc_models::Bimodal;

use super::{Judge, PAPER, SIZE, sized};
use crate::{Estimate, Result, Run, Test};

experiment!("pmc-outcomes", PAPER, "Table 2: the outcomes of four updates, and of ours", run);

const FAILED: (&str, Range<usize>) = ("Disastrous or mediocre", 0..2);
const EXCELLENT: (&str, Range<usize>) = ("Excellent", 3..4);

fn share(outcomes: &[usize], categories: Range<usize>) -> Estimate {
    Estimate::share(outcomes.iter().map(|outcome| categories.contains(outcome)))
}

/// The chances that could have given the paper's share of its 100 runs: Wilson's interval at 99%.
fn plausible(share: f64) -> Test {
    let added = 2.576f64.powi(2) / 100.0;
    let reach = (added * (share * (1.0 - share) + added / 4.0)).sqrt();
    let [least, most] = [-reach, reach]
        .map(|side| (1e3 * (share + added / 2.0 + side) / (1.0 + added)).round() / 1e3);
    if share > 0.0 { Test::Between(least, most) } else { Test::Below(most) }
}

fn run(run: &mut Run) -> Result<()> {
    let (runs, particles) = run.size((4, 500), (400, 5_000));
    run.note(format!(
        "{runs} runs of 20 rounds of {particles} draws, and half as many of four times the draws. By the last proposal's perplexity on exact draws, a run is excellent from 0.8, \
         good from 0.2, mediocre from 10⁻⁵, and else disastrous. A component that turns singular is dropped. A share may be any that could have given the paper's, which is from 100 runs."
    ));
    let problem = Problem::new(Bimodal { dimension: SIZE, shift: 2.0 })?;
    let judge = Judge::new(10_000, run.seed("draws"))?;
    let outcomes = |run: &Run, name: &str, (update, defensive), runs, particles| {
        let mut method = MixturePmc::new(update);
        method.defensive = defensive;
        run.replicates(name, runs, |seed| {
            let adapted = method.adapt(&problem, None, &sized(seed, particles, 20))?;
            let perplexity = (-Estimate::mean(judge.log_ratios(&adapted.proposal)).value).exp();
            Ok([1e-5, 0.2, 0.8].iter().filter(|&&least| perplexity >= least).count())
        })
    };
    let mut failures = Vec::new();
    for (name, method, papers, larger) in [
        ("plain", (Update::Plain, Some(0.0)), [0.55, 0.12], Some(0.07)),
        ("defensive", (Update::Plain, Some(0.1)), [0.64, 0.06], None),
        ("Rao-Blackwellised", (Update::RaoBlackwellised, Some(0.0)), [0.19, 0.11], Some(0.0)),
        ("both", (Update::RaoBlackwellised, Some(0.1)), [0.16, 0.08], None),
    ] {
        let found = outcomes(run, name, method, runs, particles)?;
        run.numbers(
            format!("{name}: disastrous, mediocre, good, excellent"),
            (0..4).map(|kind| share(&found, kind..kind + 1)),
        );
        failures.push(share(&found, FAILED.1));
        for ((what, categories), paper) in [FAILED, EXCELLENT].into_iter().zip(papers) {
            let ours = share(&found, categories);
            run.claim(format!("{what}, {name}"), paper.to_string(), ours, plausible(paper));
        }
        if let Some(paper) = larger {
            let found = outcomes(run, &format!("{name} larger"), method, runs / 2, 4 * particles)?;
            let statement = format!("{}, {name}, with four times the draws", FAILED.0);
            run.claim(statement, paper.to_string(), share(&found, FAILED.1), plausible(paper));
        }
    }
    let gain = failures[0].minus(failures[2]).minus(failures[3].minus(failures[1])).times(0.5);
    run.claim(
        "Failures that Rao-Blackwellisation prevents",
        "0.42",
        gain,
        Test::within(0.42, 0.12),
    );
    let found = outcomes(run, "our default", (Update::Tempered, None), runs / 4, particles)?;
    run.extension("Excellent, our default", share(&found, EXCELLENT.1), Test::Above(0.9));
    Ok(())
}
