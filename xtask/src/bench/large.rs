//! What long inputs and large outputs cost, against the same job without them.

use std::fs;
use std::num::NonZeroUsize;

use super::program::{Measurement, Program, in_turns};
use super::report::{FOLDER, Row, Target};
use crate::{Result, shell};

const LEVEL: &str = "-p initial_mean=0 -p initial_sd=3 -p level_sd=0.25 -p observation_sd=0.75";

/// Writes a series of this length, and gives its path.
fn series(smc: &Program, rows: usize) -> Result<String> {
    let path = format!("{FOLDER}/level-{rows}.csv");
    smc.with(&format!("simulate local-level --steps {rows} --seed 1")).run_into(&path)?;
    Ok(path)
}

pub(super) fn compare(rounds: NonZeroUsize) -> Result<Vec<Row>> {
    fs::create_dir_all(shell::root().join(FOLDER))?;
    let smc = Program::new(shell::build("smc-runner")?);
    let run = |line: &str| {
        smc.with(line).with("--seed 1 --threads 1 --quiet").run_into(&format!("{FOLDER}/printed"))
    };
    let row = |case: &str, unit, most, runs: [Measurement; 2]| {
        let cost = |run: &Measurement| match unit {
            "s" => run.number("seconds"),
            _ => Ok(run.number("peak_bytes")? / 1e6),
        };
        let [ours, baseline] = [cost(&runs[0])?, cost(&runs[1])?];
        let target = Target::Cost(most);
        Result::Ok(Row { case: case.into(), unit, ours, baseline, target, runs: runs.into() })
    };
    let timed = |case, most, lines: [String; 2]| {
        row(case, "s", most, in_turns(rounds, [&|| run(&lines[0]), &|| run(&lines[1])])?)
    };
    let weighed =
        |case, most, lines: [String; 2]| row(case, "MB", most, [run(&lines[0])?, run(&lines[1])?]);

    let [short, thousand, middling, long] =
        [510, 1_000, 10_000, 1_000_000].map(|rows| series(&smc, rows));
    let [short, thousand, middling, long] = [short?, thousand?, middling?, long?];
    let filter = |data: &str| format!("filter local-level {data} {LEVEL}");
    let backtest = |data: &str| {
        format!(
            "backtest local-level {data} {LEVEL} --method particle --particles 1e4 --from 11 --horizon 10"
        )
    };
    let bare = format!("{} --particles 100", filter(&long));
    let written = [format!("{bare} --out {FOLDER}/out"), bare];
    let stream =
        |data: &str| format!("{} --particles 200 --stream --checkpoint {data}.saved", filter(data));
    let saved = [&long, &thousand].map(|data| shell::root().join(format!("{data}.saved")));
    for path in saved.iter().filter(|path| path.exists()) {
        fs::remove_file(path)?;
    }
    let simulation = |steps| format!("simulate local-level --steps {steps}");
    let fit = |iterations| {
        format!(
            "fit local-level {middling} --particles 100 --iterations {iterations} -o warm_up={iterations}"
        )
    };
    Ok(vec![
        timed(
            "500 origins at horizon 10, against a filter",
            30.0,
            [backtest(&short), filter(&short)],
        )?,
        weighed("990 origins against 500", 1.2, [backtest(&thousand), backtest(&short)])?,
        timed("--out on 10⁶ rows, against none", 6.0, written.clone())?,
        weighed("the same", 2.25, written)?,
        weighed("a stream of 10⁶ rows against 10³", 1.1, [stream(&long), stream(&thousand)])?,
        Row {
            case: "its checkpoint".into(),
            unit: "B",
            ours: saved[0].metadata()?.len() as f64,
            baseline: saved[1].metadata()?.len() as f64,
            target: Target::Cost(1.1),
            runs: Vec::new(),
        },
        weighed("simulating 10⁷ steps against 10⁶", 1.1, [simulation("1e7"), simulation("1e6")])?,
        // Were the last smoothing as costly as the shorter fit's chains, this ratio would be 2 / 3.
        timed("a fit of 10 iterations on 10⁴ rows, against 20", 2.0 / 3.0, [fit(10), fit(20)])?,
    ])
}
