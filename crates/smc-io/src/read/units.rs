//! Telling the series of a panel apart.

use std::collections::BTreeMap;

use smc_core::{Error, Result};

use super::split::Texts;

/// The cells of some columns, and the line of each row.
pub(super) type Rows = (Vec<Texts>, Vec<u32>);

/// Each unit's rows, in order of name. Names that are numbers come first, by their value.
pub(super) fn split(names: &Texts, cells: &[Texts], lines: &[u32]) -> Result<Vec<(String, Rows)>> {
    let mut units: BTreeMap<&str, Rows> = BTreeMap::new();
    for (row, (name, &line)) in names.iter().zip(lines).enumerate() {
        if name.trim().is_empty() {
            return Err(Error::input(format!("line {line} names no unit; fill that cell in")));
        }
        let own = units
            .entry(name.trim())
            .or_insert_with(|| (vec![Texts::default(); cells.len()], Vec::new()));
        own.0.iter_mut().zip(cells).for_each(|(own, all)| own.push(all.get(row)));
        own.1.push(line);
    }
    if units.is_empty() {
        return Err(Error::input("the table has no rows; check the file"));
    }
    let mut units: Vec<_> = units.into_iter().map(|(name, rows)| (name.to_owned(), rows)).collect();
    let number = |name: &str| name.parse().unwrap_or(f64::INFINITY);
    units.sort_by(|a, b| number(&a.0).total_cmp(&number(&b.0)));
    Ok(units)
}
