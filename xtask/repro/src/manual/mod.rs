//! The experiment that docs/experiments.md shows to authors.

mod normal_mean;

use crate::claim::Verdict;
use crate::record::Size;
use crate::{Experiment, Run};

const PAPER: &str = "The manual";

#[test]
fn the_manuals_experiment_is_this_one_and_its_claim_holds() {
    let page = include_str!("../../../../docs/experiments.md");
    assert!(page.contains(&format!("```rust\n{}```", include_str!("normal_mean.rs"))));

    let experiment = inventory::iter::<Experiment>().find(|entry| entry.paper == PAPER).unwrap();
    let mut run = Run::new(experiment, Size::Full);
    (experiment.run)(&mut run).unwrap();
    assert_eq!(run.record.claims[0].verdict(), Verdict::Reproduced);
}
