//! What the user and the model can say about a file.

use serde::{Deserialize, Serialize};
use smc_core::plugin::Schema;

/// Defines an option's choices, with the one spelling that flags and job files share.
macro_rules! choices {
    ($(#[$about:meta])* $name:ident { $($(#[$meaning:meta])* $variant:ident = $text:literal,)* }) => {
        $(#[$about])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
        #[non_exhaustive]
        pub enum $name {
            $($(#[$meaning])* #[serde(rename = $text)] $variant,)*
        }

        impl std::str::FromStr for $name {
            type Err = smc_core::Error;

            fn from_str(text: &str) -> smc_core::Result<Self> {
                match text {
                    $($text => Ok(Self::$variant),)*
                    _ => Err(smc_core::plugin::unknown("choice", text, [$($text),*])),
                }
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                formatter.write_str(match self { $(Self::$variant => $text,)* })
            }
        }
    };
}

choices! {
    /// What is done to the observed columns. Differences use up the first row.
    Transform {
        /// The natural logarithm.
        Log = "log",
        /// The change since the previous row.
        Diff = "diff",
        /// 100 × the change in the logarithm.
        LogReturns = "log-returns",
    }
}

choices! {
    /// The decimal mark; the other one then separates thousands.
    Decimal {
        /// 1,234.5
        Point = "point",
        /// 1.234,5
        Comma = "comma",
    }
}

choices! {
    /// How to read a date such as 01/02/2024.
    DateOrder {
        /// The first of February.
        DayFirst = "day-first",
        /// The second of January.
        MonthFirst = "month-first",
    }
}

choices! {
    /// What to do with rows that have the same time.
    Repeats {
        /// Each is a step of its own.
        Keep = "keep",
        /// The one furthest down the file counts.
        Last = "last",
    }
}

choices! {
    /// Which weeks a year has. The first is the one with at least four of its days.
    Weeks {
        /// They start on Monday, as in ISO 8601.
        Iso = "iso",
        /// They start on Sunday, as in the surveillance reports of the Americas.
        Epi = "epi",
    }
}

/// How to read a file. Whatever is left unset is worked out from the file.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct ReadOptions {
    /// The observed columns, by name or by position from 1.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub columns: Vec<String>,
    /// The time column; or several, such as a year and a week, with commas between; or `none`.
    pub time: Option<String>,
    /// `NAME=COLUMN` for each covariate whose column has another name.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub covariates: Vec<String>,
    /// What is done to the observed columns.
    pub transform: Option<Transform>,
    /// Further marks or numbers that stand for a missing value.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub missing: Vec<String>,
    /// One character, `tab`, `space` or `none`.
    pub separator: Option<String>,
    /// The decimal mark.
    pub decimal: Option<Decimal>,
    /// Whether the day or the month comes first.
    pub dates: Option<DateOrder>,
    /// The rule by which weeks are numbered.
    pub weeks: Option<Weeks>,
    /// What to do with repeated times.
    pub repeats: Option<Repeats>,
    /// Whether to sort rows that are in no order of time.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub sort: bool,
    /// The encoding of a file with no byte-order mark, such as `windows-1251`.
    pub encoding: Option<String>,
    /// The worksheet, by name or by position from 1.
    pub sheet: Option<String>,
    /// The column that tells a panel's series apart, for [`read_units`](crate::read_units).
    pub unit: Option<String>,
}

/// What the model needs from a file.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct Needs<'a> {
    /// Whether it takes this many observed columns; `None` if only times and covariates are read.
    pub takes: Option<&'a dyn Fn(usize) -> bool>,
    /// The names of its covariates.
    pub covariates: &'a [String],
    /// Whether rows have no time, and so stay in the order of the file.
    pub untimed: bool,
    /// A column to read after the observed ones, which `takes` does not count.
    pub response: Option<&'a str>,
    /// Whether the columns are sites, so that a long table of time, `row`, `col` and value will do.
    pub sites: bool,
    /// The columns of a model that finds them by name. Those of its covariates that `covariates`
    /// leaves out come from another table, and must not be in this one too.
    pub schema: Option<&'a Schema>,
    /// Whether this is a table of covariates on their own times, which may hold any of them.
    pub is_covariate_table: bool,
    /// Whether it scores cells such as `<1.5`, as any model with a schema does.
    pub bounds: bool,
}

impl<'a> Needs<'a> {
    /// As many observed columns as `takes` accepts.
    pub fn columns(takes: &'a dyn Fn(usize) -> bool) -> Self {
        Self { takes: Some(takes), ..Self::inputs(&[]) }
    }

    /// Times and covariates, and no observations.
    pub fn inputs(covariates: &'a [String]) -> Self {
        Self {
            takes: None,
            covariates,
            untimed: false,
            response: None,
            sites: false,
            schema: None,
            is_covariate_table: false,
            bounds: false,
        }
    }

    /// These covariates too.
    pub fn with_covariates(self, covariates: &'a [String]) -> Self {
        Self { covariates, ..self }
    }

    pub(super) fn takes_bounds(&self) -> bool {
        self.bounds || self.schema.is_some()
    }

    /// What to do with repeated times. A model with a schema knows that no time has passed.
    pub(super) fn repeats(&self, options: &ReadOptions) -> Option<Repeats> {
        let takes_them = self.schema.is_some() && !self.is_covariate_table;
        options.repeats.or(takes_them.then_some(Repeats::Keep))
    }
}
