//! A claim, and the rule that judges it.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::estimate::{Estimate, short};

/// The values at which a claim is true. It is stated before the experiment runs.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Test {
    /// From the first to the second. An equality is a range that is small against the effect.
    Between(f64, f64),
    /// More than this.
    Above(f64),
    /// Less than this.
    Below(f64),
}

impl Test {
    /// For the mean of an estimate over its exact value.
    pub const UNBIASED: Self = Self::Between(0.95, 1.05);

    /// Up to `tolerance` either side of `centre`.
    pub fn within(centre: f64, tolerance: f64) -> Self {
        Self::Between(centre - tolerance, centre + tolerance)
    }

    /// Up to a `factor` either side of a positive `centre`.
    pub fn around(centre: f64, factor: f64) -> Self {
        Self::Between(centre / factor, centre * factor)
    }

    /// A wider interval can only make the verdict undecided.
    fn judge(self, ours: Estimate) -> Verdict {
        let (low, high) = ours.interval();
        let (inside, outside) = match self {
            Self::Between(least, most) => {
                (least <= low && high <= most, high < least || most < low)
            }
            Self::Above(bound) => (low > bound, high <= bound),
            Self::Below(bound) => (high < bound, low >= bound),
        };
        match (inside, outside) {
            (true, _) => Verdict::Reproduced,
            (_, true) => Verdict::Contradicted,
            _ => Verdict::Undecided,
        }
    }

    pub(crate) fn is_finite(self) -> bool {
        match self {
            Self::Above(bound) | Self::Below(bound) => bound.is_finite(),
            Self::Between(least, most) => least.is_finite() && most.is_finite(),
        }
    }
}

impl fmt::Display for Test {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let text = |bound| short(bound, 6);
        match *self {
            Self::Between(least, most) if least == most => write!(formatter, "= {}", text(least)),
            Self::Between(least, most) => write!(formatter, "{} to {}", text(least), text(most)),
            Self::Above(bound) => write!(formatter, "> {}", text(bound)),
            Self::Below(bound) => write!(formatter, "< {}", text(bound)),
        }
    }
}

/// Where our confidence interval lies: inside the test's values, outside them, or across their edge.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Verdict {
    Reproduced,
    Contradicted,
    Undecided,
}

impl Verdict {
    pub const ALL: [Self; 3] = [Self::Reproduced, Self::Contradicted, Self::Undecided];
}

impl fmt::Display for Verdict {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(match self {
            Self::Reproduced => "reproduced",
            Self::Contradicted => "contradicted",
            Self::Undecided => "undecided",
        })
    }
}

/// One statement, with our figure for it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Claim {
    pub statement: String,
    /// The paper's figure or words; `None` for an extension of ours.
    pub paper: Option<String>,
    pub ours: Estimate,
    pub test: Test,
}

impl Claim {
    pub fn verdict(&self) -> Verdict {
        self.test.judge(self.ours)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn noise_only_ever_leads_to_undecided() {
        for (test, value, verdict) in [
            (Test::Between(7.0, 8.0), 7.5, Verdict::Reproduced),
            (Test::Between(7.0, 8.0), 9.12, Verdict::Contradicted),
            (Test::Above(0.0), 1.0, Verdict::Reproduced),
            (Test::Above(0.0), -1.0, Verdict::Contradicted),
            (Test::Below(0.0), -1.0, Verdict::Reproduced),
            (Test::Below(0.0), 1.0, Verdict::Contradicted),
        ] {
            assert_eq!(test.judge(Estimate::new(value, 0.1)), verdict);
            assert_eq!(test.judge(Estimate::new(value, 0.5)), Verdict::Undecided);
        }
    }

    #[test]
    fn a_few_lucky_runs_decide_nothing() {
        assert_eq!(Test::Above(0.0).judge(Estimate::mean([1.0, 1.1])), Verdict::Undecided);
        assert_eq!(Test::Above(0.9).judge(Estimate::share([true; 10])), Verdict::Undecided);
        let most = Estimate::share((0..100).map(|trial| trial >= 3));
        assert_eq!(Test::Above(0.9).judge(most), Verdict::Undecided);
        let ratio = Estimate::from(0.1).over(Estimate::new(1.0, 3.0));
        assert_eq!(Test::Below(1.0).judge(ratio), Verdict::Undecided);
    }
}
