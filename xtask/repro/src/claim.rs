//! A paper's claim, and the rule that judges it.

use std::fmt;

use serde::{Deserialize, Serialize};
use smc_testkit::TOLERANCE;

use crate::estimate::{Estimate, short};

/// What our figure must do for a claim to hold. The margin is the test suite's [`TOLERANCE`], in
/// standard errors, and no experiment can change it.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Test {
    /// Lie within the margin of this exact value.
    Equals(f64),
    /// Lie within the margin of this interval, such as what a printed figure was rounded from.
    Between(f64, f64),
    /// Exceed this value by more than the margin.
    Above(f64),
    /// Fall short of this value by more than the margin.
    Below(f64),
}

impl Test {
    fn passes(self, ours: Estimate) -> bool {
        let low = ours.value - TOLERANCE * ours.error;
        let high = ours.value + TOLERANCE * ours.error;
        match self {
            Self::Equals(exact) => low <= exact && exact <= high,
            Self::Between(least, most) => low <= most && least <= high,
            Self::Above(bound) => low > bound,
            Self::Below(bound) => high < bound,
        }
    }

    pub(crate) fn is_finite(self) -> bool {
        match self {
            Self::Equals(bound) | Self::Above(bound) | Self::Below(bound) => bound.is_finite(),
            Self::Between(least, most) => least.is_finite() && most.is_finite(),
        }
    }
}

impl fmt::Display for Test {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let text = |bound| short(bound, 6);
        match *self {
            Self::Equals(exact) => write!(formatter, "= {}", text(exact)),
            Self::Between(least, most) => write!(formatter, "{} to {}", text(least), text(most)),
            Self::Above(bound) => write!(formatter, "> {}", text(bound)),
            Self::Below(bound) => write!(formatter, "< {}", text(bound)),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Verdict {
    Holds,
    Fails,
    NotReproducing,
}

/// One statement of a paper, with our figure for it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Claim {
    pub(crate) statement: String,
    paper: String,
    pub(crate) ours: Estimate,
    pub(crate) test: Test,
    /// A quick run is too small to judge.
    pub(crate) verdict: Option<Verdict>,
    finding: Option<String>,
}

impl Claim {
    pub(crate) const HEADER: [&str; 5] = ["Claim", "Paper", "Ours", "Test", "Verdict"];

    pub(crate) fn new(statement: String, paper: String, ours: Estimate, test: Test) -> Self {
        let verdict = Some(if test.passes(ours) { Verdict::Holds } else { Verdict::Fails });
        Self { statement, paper, ours, test, verdict, finding: None }
    }

    /// Records what an inquiry into this claim's failure found. The failure then shows as "does not
    /// reproduce" and does not fail the run. A claim that holds is unaffected.
    pub fn not_reproducing(&mut self, finding: impl Into<String>) {
        if self.verdict == Some(Verdict::Fails) {
            (self.verdict, self.finding) = (Some(Verdict::NotReproducing), Some(finding.into()));
        }
    }

    /// The cells under [`Claim::HEADER`].
    pub(crate) fn cells(&self) -> [String; 5] {
        let verdict = match self.verdict {
            None => "not judged".into(),
            Some(Verdict::Holds) => "holds".into(),
            Some(Verdict::Fails) => "FAILS".into(),
            Some(Verdict::NotReproducing) => {
                format!("does not reproduce: {}", self.finding.as_deref().unwrap_or_default())
            }
        };
        [
            self.statement.clone(),
            self.paper.clone(),
            self.ours.to_string(),
            self.test.to_string(),
            verdict,
        ]
    }
}
