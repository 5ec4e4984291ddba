//! Finding the columns that a model's schema names.

use smc_core::plugin::{Schema, unknown};
use smc_core::{Error, Result};

use super::layout::{Layout, is_time_name};
use super::quoted;

/// What a file may call a name: `y[1,2]` is also `y_1_2`, `y1_2`, `y12` and `y[1][2]`.
fn spellings(name: &str) -> Vec<String> {
    let Some((stem, indices)) = name.strip_suffix(']').and_then(|name| name.split_once('[')) else {
        return vec![name.into()];
    };
    let joined = |mark| indices.replace(',', mark);
    vec![
        name.into(),
        format!("{stem}[{}]", joined(", ")),
        format!("{stem}[{}]", joined("][")),
        format!("{stem}_{}", joined("_")),
        format!("{stem}{}", joined("_")),
        format!("{stem}{}", joined("")),
    ]
}

/// The column that has one of the spellings of `name`, if there is one.
pub(super) fn find(layout: &Layout, schema: &Schema, name: &str) -> Result<Option<usize>> {
    let names = || schema.observed.iter().chain(schema.covariates.iter().map(|(name, _)| name));
    let spellings = spellings(name);
    let is_spelt = |label: &str| spellings.iter().any(|own| own == label);
    // A covariate `T` is not the time column `t`.
    let is_like = |label: &str| {
        spellings.iter().any(|own| own.eq_ignore_ascii_case(label)) && !is_time_name(label)
    };
    let tests: [&dyn Fn(&str) -> bool; 3] = [&|label| label == name, &is_spelt, &is_like];
    for test in tests {
        let fits =
            |label: &str| test(label) && (label == name || names().all(|other| other != label));
        let found: Vec<usize> =
            (0..layout.names.len()).filter(|&column| fits(&layout.names[column])).collect();
        match found[..] {
            [] => {}
            [column] => return Ok(Some(column)),
            [first, second, ..] => {
                return Err(Error::input(format!(
                    "columns {} and {} could both be {}; rename one of them",
                    first + 1,
                    second + 1,
                    quoted(name)
                )));
            }
        }
    }
    Ok(None)
}

/// The error for a name that no column has, with the nearest that one does.
pub(super) fn absent(layout: &Layout, name: &str) -> Error {
    let labels: Vec<String> = (0..layout.names.len()).map(|column| layout.label(column)).collect();
    unknown("column", name, labels.iter().map(String::as_str))
}

pub(super) fn unobserved(layout: &Layout, name: &str) -> Error {
    Error::input(format!(
        "the model observes `{name}`; give a column that name, or give the observed columns in the model's order with ‹column› ({})",
        absent(layout, name)
    ))
}

/// The observed columns. There are none if the model has just one, and no column has its name.
pub(super) fn observed(layout: &Layout, schema: &Schema) -> Result<Vec<usize>> {
    let mut columns: Vec<usize> = Vec::new();
    for name in &schema.observed {
        let Some(column) = find(layout, schema, name)? else {
            return if schema.observed.len() == 1 {
                Ok(columns)
            } else {
                Err(unobserved(layout, name))
            };
        };
        if let Some(other) = columns.iter().position(|&other| other == column) {
            return Err(Error::input(format!(
                "column {} could be `{}` or `{name}`; give each a column with its own name",
                quoted(&layout.names[column]),
                schema.observed[other]
            )));
        }
        columns.push(column);
    }
    Ok(columns)
}
