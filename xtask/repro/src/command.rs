//! The command line.

use std::path::Path;
use std::time::Instant;

use clap::Parser;
use smc_core::Error;
use smc_io::Folder;

use crate::claim::Verdict;
use crate::record::Size;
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
    /// Runs in seconds with no verdicts, and fails only on an error or a result that is not finite.
    #[arg(long, conflicts_with = "full")]
    quick: bool,
    /// Runs at the paper's size, however long that takes.
    #[arg(long)]
    full: bool,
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
            (true, _) => (Size::Quick, "target/repro/quick"),
            (_, true) => (Size::Full, "target/repro"),
            _ => (Size::Default, "target/repro"),
        };
        let folder =
            Folder::prepare(Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").join(place))?;
        let mut failed = Vec::new();
        for experiment in chosen {
            println!("{}: {}", experiment.name, experiment.title);
            let run = Run { files: self.files.clone(), ..Run::new(experiment, size) };
            if let Err(error) = perform(experiment, run, &folder.path().join(experiment.name)) {
                eprintln!("  error: {error}");
                failed.push(experiment.name);
            }
        }
        index::write(&folder, &all)?;
        println!("Wrote {place}/index.html and {place}/table.md");
        if !failed.is_empty() {
            return Err(Error::Failed(format!("these experiments failed: {}", failed.join(", "))));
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

fn perform(experiment: &Experiment, mut run: Run, folder: &Path) -> Result<()> {
    let size = run.record.size;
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
    if size != Size::Quick {
        run.record.notes.iter().for_each(|note| println!("  {note}"));
        for [statement, paper, ours, test, verdict] in
            run.record.claims.iter().map(|claim| claim.cells())
        {
            println!(
                "  - {statement}\n      paper: {paper}; ours: {ours}; test: {test}; {verdict}"
            );
        }
    }
    println!("  done in {:.1} s", start.elapsed().as_secs_f64());
    match run.record.claims.iter().filter(|claim| claim.verdict == Some(Verdict::Fails)).count() {
        0 => Ok(()),
        count => Err(Error::Failed(format!(
            "{count} of its claims failed; find the cause, then mend it or record it with `not_reproducing`"
        ))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::record::Record;
    use crate::{Estimate, Test};

    /// Whether a run succeeds, and the verdict that it stores.
    fn outcome(size: Size, run: fn(&mut Run) -> Result<()>) -> (bool, Option<Verdict>) {
        let folder = tempfile::tempdir().unwrap();
        let experiment = Experiment { name: "trial", paper: "", title: "", run };
        let passed = perform(&experiment, Run::new(&experiment, size), folder.path()).is_ok();
        (
            passed,
            Record::load(folder.path()).unwrap().and_then(|(record, _)| record.claims[0].verdict),
        )
    }

    #[test]
    fn a_claim_within_its_error_of_the_bound_fails_unless_the_run_is_quick() {
        let unclear = |run: &mut Run| {
            run.claim("", "", Estimate { value: 1.0, error: 1.0 }, Test::Above(0.0));
            Ok(())
        };
        assert_eq!(outcome(Size::Default, unclear), (false, Some(Verdict::Fails)));
        assert_eq!(outcome(Size::Quick, unclear), (true, None));
    }

    #[test]
    fn a_recorded_finding_changes_only_a_failure() {
        let recorded = |run: &mut Run| {
            run.claim("", "", run.size(0.0, 1.0, 2.0), Test::Equals(2.0))
                .not_reproducing("too small");
            Ok(())
        };
        assert_eq!(outcome(Size::Default, recorded), (true, Some(Verdict::NotReproducing)));
        assert_eq!(outcome(Size::Full, recorded), (true, Some(Verdict::Holds)));
    }

    #[test]
    fn a_result_that_is_not_finite_fails_even_a_quick_run() {
        let broken = |run: &mut Run| {
            run.claim("", "", f64::NAN, Test::Below(0.0)).not_reproducing("no excuse");
            Ok(())
        };
        assert_eq!(outcome(Size::Quick, broken), (false, None));
    }
}
