//! The default fit of the volatility model, by the time that an effective draw takes.

use std::num::NonZeroUsize;
use std::process::Command;

use serde_json::json;

use super::filter::DATA;
use super::peers;
use super::program::{Measurement, Program};
use super::report::{Row, Target};
use crate::{Result, compat, shell};

fn released() -> Result<Program> {
    let source = compat::released_source()?;
    let mut build = Command::new(env!("CARGO"));
    build.args(["build", "--quiet", "--release", "--locked"]);
    build
        .arg("--manifest-path")
        .arg(source.join("Cargo.toml"))
        .arg("--target-dir")
        .arg(source.join("target"));
    shell::output(&mut build)?;
    Ok(Program::new(source.join("target/release/smc")))
}

/// The whole command, and the least effective sample size among the parameters.
fn fit(smc: &Program, seed: usize) -> Result<Measurement> {
    let flags = format!(
        "fit stochastic-volatility {DATA} --transform log-returns --threads 1 --json --seed {seed}"
    );
    let (run, seconds) = smc.with(&flags).run_timed()?;
    let sizes =
        run.0["parameters"].as_array().into_iter().flatten().filter_map(|own| own["ess"].as_f64());
    Ok(Measurement(
        json!({"seconds": seconds, "ess": sizes.reduce(f64::min), "sigma": run.0["parameters"][2]["mean"]}),
    ))
}

fn milliseconds(runs: &[Measurement]) -> Result<f64> {
    let total = |name| runs.iter().map(|run| run.number(name)).sum::<Result<f64>>();
    Ok(1e3 * total("seconds")? / total("ess")?)
}

/// Each round is one seed of each side, and all of them count.
pub(super) fn compare(rounds: NonZeroUsize) -> Result<Vec<Row>> {
    let smc = Program::new(shell::build("smc-runner")?);
    let released = released()?;
    let numpyro = peers::jax_script("numpyro_bench.py")?.with(&format!("fit --data {DATA}"));
    let [mut ours, mut earlier, mut peer] = [const { Vec::new() }; 3];
    for seed in 1..=rounds.get() {
        ours.push(fit(&smc, seed)?);
        earlier.push(fit(&released, seed)?);
        peer.push(numpyro.with(&format!("--seed {seed}")).run()?);
    }
    let row = |(name, runs, least): (&str, Vec<Measurement>, f64)| {
        if (runs[0].number("sigma")? - ours[0].number("sigma")?).abs() > 0.03 {
            return Err(
                format!("{name} finds another posterior; check the models and priors").into()
            );
        }
        Ok(Row {
            case: format!("an effective draw, against {name}"),
            unit: "ms",
            ours: milliseconds(&ours)?,
            baseline: milliseconds(&runs)?,
            target: Target::Speedup(least),
            runs,
        })
    };
    [("the release", earlier, 4.0), ("NumPyro", peer, 1.0)].into_iter().map(row).collect()
}
