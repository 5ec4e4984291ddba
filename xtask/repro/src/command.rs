//! The command line.

use std::path::Path;
use std::time::Instant;

use clap::Parser;
use smc_core::Error;
use smc_io::Folder;

use crate::index::Stored;
use crate::misses::Misses;
use crate::record::{Record, Size};
use crate::run::Files;
use crate::{Experiment, Result, Run, index};

/// Reruns the papers' experiments, checks their claims, and writes the results to target/repro.
#[derive(Parser)]
#[command(bin_name = "cargo xtask repro")]
pub struct Arguments {
    /// The experiments to run; all of them if none is named.
    #[arg(value_name = "NAME")]
    names: Vec<String>,
    /// Lists the experiments and runs none.
    #[arg(long)]
    list: bool,
    /// Judges the cheap experiments, and runs the others at a token size with no verdicts.
    #[arg(long, conflicts_with = "full")]
    quick: bool,
    /// Runs at the paper's size, however long that takes.
    #[arg(long)]
    full: bool,
    /// Runs none, and writes the tables in docs/ from the stored results.
    #[arg(long, conflicts_with_all = ["quick", "full", "names"])]
    ledger: bool,
    #[command(flatten)]
    files: Files,
}

impl Arguments {
    /// Runs every chosen experiment, and then fails if any of them did.
    pub fn execute(&self) -> Result<()> {
        let mut all: Vec<&Experiment> = inventory::iter::<Experiment>().collect();
        all.sort_by_key(|experiment| (experiment.paper, experiment.name));
        let chosen = self.choose(&all)?;
        if self.list {
            for paper in chosen.chunk_by(|a, b| a.paper == b.paper) {
                println!("{}", paper[0].paper);
                paper.iter().for_each(|entry| println!("  {:<28} {}", entry.name, entry.title));
            }
            return Ok(());
        }
        // Quick results have their own folder, so that they never replace judged ones.
        let (size, place) = match (self.quick, self.full) {
            (true, _) => (Size::Token, "target/repro/quick"),
            (_, true) => (Size::Full, "target/repro"),
            _ => (Size::Reduced, "target/repro"),
        };
        let folder = Folder::prepare(crate::root().join(place))?;
        let misses = Misses::known()?;
        if self.ledger {
            return publish(&load(&folder, &all)?, &all, &misses);
        }
        let mut failed = Vec::new();
        for experiment in chosen {
            println!("{}: {}", experiment.name, experiment.title);
            let run = Run { files: self.files.clone(), ..Run::new(experiment, size) };
            if let Err(error) =
                perform(experiment, run, &folder.path().join(experiment.name), &misses)
            {
                eprintln!("  error: {error}");
                failed.push(experiment.name);
            }
        }
        let stored = load(&folder, &all)?;
        index::write_page(&folder, &stored, &misses)?;
        println!("Wrote {place}/index.html");
        if !failed.is_empty() {
            return Err(Error::Failed(format!("these experiments failed: {}", failed.join(", "))));
        }
        let mut papers = stored.chunk_by(|a, b| a.0.paper == b.0.paper);
        let unjudged = papers.find(|own| own.iter().all(|(record, _)| record.size == Size::Token));
        if let Some([(Record { paper, .. }, _), ..]) = unjudged.filter(|_| self.names.is_empty()) {
            return Err(Error::Failed(format!(
                "a quick run judges nothing of {paper}; add a cheap experiment that has one size"
            )));
        }
        Ok(())
    }

    fn choose<'a>(&self, all: &[&'a Experiment]) -> Result<Vec<&'a Experiment>> {
        let count = |name: &str| all.iter().filter(|experiment| experiment.name == name).count();
        if let Some(twin) = all.iter().find(|experiment| count(experiment.name) > 1) {
            return Err(Error::input(format!(
                "two experiments are named `{}`; rename one",
                twin.name
            )));
        }
        if let Some(name) = self.names.iter().find(|name| count(name) == 0) {
            return Err(Error::input(format!(
                "no experiment is named `{name}`; --list shows the names"
            )));
        }
        let wanted =
            |name: &str| self.names.is_empty() || self.names.iter().any(|given| given == name);
        Ok(all.iter().copied().filter(|experiment| wanted(experiment.name)).collect())
    }
}

/// The results in a folder, of those of the experiments that have one.
fn load(folder: &Folder, experiments: &[&Experiment]) -> Result<Vec<(Record, String)>> {
    let stored = experiments.iter().map(|own| Record::load(&folder.path().join(own.name)));
    stored.filter_map(Result::transpose).collect()
}

fn is_expected(record: &Record, misses: &Misses) -> Result<()> {
    let surprises = misses.surprises(record);
    surprises.is_empty().then_some(()).ok_or_else(|| Error::Failed(surprises.join("\n  ")))
}

/// Writes the docs' tables, if every experiment has a result that is as expected.
fn publish(stored: &Stored, all: &[&Experiment], misses: &Misses) -> Result<()> {
    if let Some(missing) = all.iter().find(|own| stored.iter().all(|kept| kept.0.name != own.name))
    {
        return Err(Error::Failed(format!("`{}` has no result; run it first", missing.name)));
    }
    stored.iter().try_for_each(|(record, _)| is_expected(record, misses))?;
    index::write_ledger(stored, misses)
}

fn perform(experiment: &Experiment, mut run: Run, folder: &Path, misses: &Misses) -> Result<()> {
    let start = Instant::now();
    let outcome = (experiment.run)(&mut run).and_then(|()| run.validate());
    // An earlier result must not stand in for a run that broke.
    if folder.exists() {
        std::fs::remove_dir_all(folder).map_err(|error| {
            Error::Failed(format!("cannot clear {}: {error}", folder.display()))
        })?;
    }
    outcome?;
    run.store(folder)?;
    let record = &run.record;
    if record.size != Size::Token {
        record.notes.iter().for_each(|note| println!("  {note}"));
        for claim in &record.claims {
            let [statement, paper, ours, test, .., verdict] = index::cells(record, claim, misses);
            println!(
                "  - {statement}\n      paper: {paper}; ours: {ours}; test: {test}; {verdict}"
            );
        }
    }
    println!("  done in {:.1} s", start.elapsed().as_secs_f64());
    is_expected(record, misses)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Test;

    fn passes(size: Size, run: fn(&mut Run) -> Result<()>) -> bool {
        let folder = tempfile::tempdir().unwrap();
        let experiment = Experiment { name: "trial", paper: "", title: "", run };
        perform(&experiment, Run::new(&experiment, size), folder.path(), &Misses::known().unwrap())
            .is_ok()
    }

    #[test]
    fn a_quick_run_judges_only_what_it_did_not_shrink() {
        let shrunk = |run: &mut Run| {
            let value = run.size(1.0, 1.0);
            run.claim("", "", value, Test::Below(0.0));
            Ok(())
        };
        let whole = |run: &mut Run| {
            run.claim("", "", 1.0, Test::Below(0.0));
            Ok(())
        };
        assert!(passes(Size::Token, shrunk) && !passes(Size::Reduced, shrunk));
        assert!(!passes(Size::Token, whole));
    }

    #[test]
    fn a_result_that_is_not_finite_fails_even_a_quick_run() {
        let broken = |run: &mut Run| {
            let value = run.size(f64::NAN, 0.0);
            run.claim("", "", value, Test::Below(0.0));
            Ok(())
        };
        assert!(!passes(Size::Token, broken));
    }
}
