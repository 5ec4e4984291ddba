//! The claims that are known not to be reproduced, from `misses.toml`.

use serde::{Deserialize, Serialize};
use smc_core::Error;

use crate::claim::{Claim, Verdict};
use crate::record::{Record, Size};
use crate::{Estimate, Result};

/// How far a known miss may move, in the standard errors that were recorded with it. Two runs that
/// differ only in their seeds go further about once in 200 times.
const DRIFT: f64 = 4.0;

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Miss {
    experiment: String,
    size: Size,
    data: String,
    claim: String,
    verdict: Verdict,
    value: f64,
    error: f64,
    finding: String,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Misses {
    miss: Vec<Miss>,
}

impl Misses {
    pub fn known() -> Result<Self> {
        let path = crate::root().join("xtask/repro/misses.toml");
        let fault = |error: &dyn std::error::Error| Error::input(format!("misses.toml: {error}"));
        toml::from_str(&std::fs::read_to_string(path).map_err(|error| fault(&error))?)
            .map_err(|error| fault(&error))
    }

    fn of<'a>(&'a self, record: &Record) -> impl Iterator<Item = &'a Miss> {
        self.miss.iter().filter(|miss| {
            (&miss.experiment, miss.size, &miss.data) == (&record.name, record.size, &record.data)
        })
    }

    /// What is known of why a claim is not reproduced.
    pub fn finding(&self, record: &Record, claim: &Claim) -> Option<&str> {
        let miss = self.of(record).find(|miss| miss.claim == claim.statement)?;
        (claim.verdict() != Verdict::Reproduced).then_some(&miss.finding)
    }

    /// Each way in which a result is not what is known, with its remedy.
    pub fn surprises(&self, record: &Record) -> Vec<String> {
        if record.size == Size::Token {
            return Vec::new();
        }
        let is_gone =
            |miss: &&Miss| record.claims.iter().all(|claim| claim.statement != miss.claim);
        let gone = self.of(record).filter(is_gone);
        let gone =
            gone.map(|miss| format!("no claim is \"{}\"; remove it from misses.toml", miss.claim));
        record.claims.iter().filter_map(|claim| self.surprise(record, claim)).chain(gone).collect()
    }

    fn surprise(&self, record: &Record, claim: &Claim) -> Option<String> {
        let Claim { statement, ours, .. } = claim;
        let known = self.of(record).find(|miss| miss.claim == *statement);
        match (claim.verdict(), known) {
            (Verdict::Reproduced, None) => None,
            (Verdict::Reproduced, Some(_)) => {
                Some(format!("\"{statement}\" is now reproduced; remove it from misses.toml"))
            }
            (_, Some(miss)) if miss.finding.is_empty() => {
                Some(format!("\"{statement}\" has no finding; write one in misses.toml"))
            }
            (verdict, Some(miss)) if verdict != miss.verdict => Some(format!(
                "\"{statement}\" was {}, and is now {verdict} at {ours}; find out why",
                miss.verdict
            )),
            (_, Some(miss)) => {
                let reach = DRIFT * miss.error + 1e-3 * miss.value.abs().min(1.0);
                let was = Estimate::new(miss.value, miss.error);
                ((ours.value - miss.value).abs() > reach).then(|| {
                    format!("\"{statement}\" has moved from {was} to {ours}; find out why")
                })
            }
            (verdict, None) => {
                let miss = vec![Miss {
                    experiment: record.name.clone(),
                    size: record.size,
                    data: record.data.clone(),
                    claim: statement.clone(),
                    verdict,
                    value: ours.value,
                    error: ours.error,
                    finding: String::new(),
                }];
                Some(format!(
                    "\"{statement}\" is {verdict}; mend the cause, or add it to xtask/repro/misses.toml with your finding:\n{}",
                    toml::to_string(&Self { miss }).unwrap_or_default()
                ))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Experiment, Run, Test};

    const KNOWN: &str = "[[miss]]\nexperiment = 'trial'\nsize = 'full'\ndata = 'simulated'\n\
                         claim = 'lead'\nverdict = 'contradicted'\nvalue = -2.0\nerror = 0.1\nfinding = 'too few'";

    fn surprises(statement: &str, ours: Estimate) -> String {
        let experiment = Experiment { name: "trial", paper: "", title: "", run: |_| Ok(()) };
        let mut run = Run::new(&experiment, Size::Full);
        run.claim("lead", "", ours, Test::Above(0.0));
        run.record.claims[0].statement = statement.into();
        toml::from_str::<Misses>(KNOWN).unwrap().surprises(&run.record).concat()
    }

    #[test]
    fn a_known_miss_passes_only_at_its_recorded_size() {
        assert_eq!(surprises("lead", Estimate::new(-2.2, 0.1)), "");
        assert!(surprises("lead", Estimate::new(-3.0, 0.1)).contains("has moved"));
        assert!(surprises("lead", Estimate::new(-3.0, 50.0)).contains("now undecided"));
        assert!(surprises("lead", Estimate::new(-1.0, 0.1)).contains("has moved"));
        assert!(surprises("lead", Estimate::new(1.0, 0.1)).contains("now reproduced"));
    }

    #[test]
    fn a_new_miss_and_a_stale_one_are_both_named() {
        let text = surprises("other", Estimate::new(0.1, 0.1));
        assert!(text.contains("\"other\" is undecided") && text.contains("no claim is \"lead\""));
    }
}
