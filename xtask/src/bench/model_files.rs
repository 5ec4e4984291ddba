//! Model files against pypomp, Numba loops and a built-in model; their start, growth and memory.

use std::fs;
use std::num::NonZeroUsize;

use super::filter::Size;
use super::memory::peak_bytes;
use super::peers;
use super::program::{Measurement, Program, in_turns};
use super::report::{FOLDER, Row, Target};
use crate::{Result, shell};

/// A file of `examples/models`, with its data.
pub(super) struct Case {
    model: &'static str,
    /// What the peers call it.
    workload: &'static str,
    tables: &'static str,
    rows: usize,
    particles: usize,
    /// The standard deviation of one filter's log-likelihood with so many particles.
    sd: f64,
}

pub(super) const DACCA: Case = Case {
    model: "dacca.smc",
    workload: "dacca",
    tables: "--data examples/data/dacca.csv --covariates examples/data/dacca_covariates.csv.gz",
    rows: 600,
    particles: 2_000,
    sd: 1.3,
};

const MEASLES: Case = Case {
    model: "measles.smc",
    workload: "measles",
    tables: "--data examples/data/london_measles.csv \
             --covariates examples/data/london_covariates.csv",
    rows: 730,
    particles: 1_000,
    sd: 3.5,
};

const OUTBREAK: Case = Case {
    model: "sir.smc",
    workload: "outbreak",
    tables: "--data examples/data/outbreak.csv",
    rows: 14,
    particles: 10_000,
    sd: 0.06,
};

/// pypomp's compilation, in each turn, takes several times as long as the run that is timed.
pub(super) const MOST_PYPOMP_ROUNDS: NonZeroUsize = NonZeroUsize::new(2).unwrap();

impl Case {
    pub(super) fn files(&self) -> String {
        format!("--model examples/models/{} {}", self.model, self.tables)
    }

    /// Compares the times, provided that the two sides found the same likelihood.
    fn against(
        &self,
        ours: &Program,
        (name, peer): (&str, Program),
        least: f64,
        rounds: NonZeroUsize,
    ) -> Result<Row> {
        let work = self.particles * self.rows;
        let repeats = if work < 500_000 { 9 } else { 3 };
        let size = format!("--particles {} --repeats {repeats}", self.particles);
        let ours = ours.with("file").with(&self.files()).with(&size);
        let peer = peer.with(&size);
        let runs = in_turns(rounds, [&|| ours.run(), &|| peer.run()])?;
        let case = format!("{} against {name}, N = {}", self.model, self.particles);
        let gap = runs[0].number("log_evidence")? - runs[1].number("log_evidence")?;
        if gap.abs() > 4.0 * self.sd * (2.0 / f64::from(repeats)).sqrt() {
            return Err(format!("{case}: the log-likelihoods differ by {gap}; check both").into());
        }
        Row::timed(case, work, Target::Speedup(least), runs)
    }
}

/// Writes an outbreak in so many groups, with no two entries of its contact matrix alike, and
/// returns the workload that filters it. It has three states for each group.
fn age_groups(groups: usize) -> Result<String> {
    let entry = |a: usize, b: usize| 1.0 + (a * groups + b) as f64 / (groups * groups) as f64;
    let row = |a| (0..groups).map(|b| entry(a, b)).collect::<Vec<_>>();
    let contacts: Vec<_> = (0..groups).map(row).collect();
    let text = format!(
        "constant n = {groups}
         constant contacts[n, n] = {contacts:?}
         parameter q = 1.7 in (0, inf)
         initial at first - 1 {{
             for a in 1..n {{ I[a] ~ binomial(10000, 0.005); S[a] = 10000 - I[a] }}
         }}
         transition every 1/7 {{
             for a in 1..n {{
                 let force = q / n / 10000 * sum(contacts[a, b] * I[b] for b in 1..n)
                 infections[a]: S[a] -> I[a] at force
                 I[a] -> at 1.4
             }}
         }}
         observation {{
             for a in 1..n {{ cases[a] ~ negative_binomial(0.5 * infections[a] + 0.1, 10) }}
         }}"
    );
    let path = format!("{FOLDER}/age-groups-{groups}.smc");
    fs::create_dir_all(shell::root().join(FOLDER))?;
    fs::write(shell::root().join(&path), text)?;
    Ok(format!("file --model {path}"))
}

/// The time may grow as the contact matrix does.
fn growth(ours: &Program, groups: [usize; 2], rounds: NonZeroUsize) -> Result<Row> {
    let ours = ours.with("--particles 2000 --steps 10 --repeats 2");
    let more = ours.with(&age_groups(groups[0])?);
    let fewer = ours.with(&age_groups(groups[1])?);
    let case = format!("{} age groups against {}, N = 2000", groups[0], groups[1]);
    let most = (groups[0].pow(2) / groups[1].pow(2)) as f64;
    Row::timed(
        case,
        20_000,
        Target::Cost(most),
        in_turns(rounds, [&|| more.run(), &|| fewer.run()])?,
    )
}

fn volatility(ours: &Program, rounds: NonZeroUsize) -> Result<Row> {
    let size = Size::new(10_000);
    let ours = ours.with(&size.options());
    let sides = ["volatility-file", "filter"].map(|workload| ours.with(workload));
    let runs = in_turns(rounds, [&|| sides[0].run(), &|| sides[1].run()])?;
    let row = size.row(Target::Speedup(0.8), runs)?;
    Ok(Row { case: format!("volatility.smc against the built-in, {}", row.case), ..row })
}

/// One run in each process, as a user has it.
fn start(ours: &Program, rounds: NonZeroUsize) -> Result<Row> {
    let ours = ours.with("file-start --repeats 1").with(&MEASLES.files());
    let runs = (0..rounds.get()).map(|_| ours.run()).collect::<Result<Vec<Measurement>>>()?;
    let seconds = runs.iter().map(|run| run.number("seconds")).collect::<Result<Vec<_>>>()?;
    Ok(Row {
        case: "reading and compiling measles.smc".into(),
        unit: "ms",
        ours: 1e3 * seconds.into_iter().fold(f64::INFINITY, f64::min),
        baseline: 20.0,
        target: Target::Cost(1.0),
        runs,
    })
}

fn memory(filter: &Program, states: usize, particles: usize) -> Result<Row> {
    let run = filter.with(&format!("--particles {particles} --steps 4 --repeats 1")).run()?;
    Ok(Row {
        case: format!("memory of a particle, states = {states}, N = {particles}"),
        unit: "B",
        ours: peak_bytes(&run)? / particles as f64,
        baseline: (20 * states + 32) as f64,
        target: Target::Cost(1.0),
        runs: vec![run],
    })
}

pub(super) fn compare(rounds: NonZeroUsize) -> Result<Vec<Row>> {
    let ours = Program::ours()?;
    let pypomp = peers::jax_script("pypomp_bench.py")?;
    let numba = peers::script("numba_compartments.py")?;
    let mut rows = Vec::new();
    for (case, least) in [(DACCA, 4.0), (MEASLES, 5.0)] {
        let peer = pypomp.with(&format!("pypomp-{}", case.workload));
        rows.push(case.against(&ours, ("pypomp", peer), least, rounds.min(MOST_PYPOMP_ROUNDS))?);
    }
    for (case, least) in [(DACCA, 1.3), (MEASLES, 3.0), (OUTBREAK, 3.0)] {
        let peer = numba.with(case.workload).with(case.tables);
        rows.push(case.against(&ours, ("Numba", peer), least, rounds)?);
    }
    rows.extend([
        volatility(&ours, rounds)?,
        start(&ours, rounds)?,
        growth(&ours, [30, 10], rounds)?,
        growth(&ours, [100, 30], rounds)?,
        memory(&ours.with("file"), 1, 10_000_000)?,
        memory(&ours.with(&age_groups(10)?), 30, 400_000)?,
    ]);
    Ok(rows)
}
