//! The runs of a panel, taken apart so that each unit is pooled on its own. That has less variance
//! than pooling whole panels (Bretó, Ionides and King, 2020).

use smc_core::Result;

use super::run::{Columns, Run};

/// The tables that pooling reads.
const TABLES: [&str; 6] =
    ["states", "observations", "totals", "untransformed", "predictions", "steps"];

/// A run for each of this one's units.
pub fn split(run: &Run) -> Result<Vec<Run>> {
    let mut units: Vec<Run> = run.summary.units.iter().map(|unit| run.of_unit(unit)).collect();
    for name in TABLES.into_iter().filter(|name| run.has(name)) {
        let groups: Vec<Columns> = run.groups(name, true)?;
        if groups.len() != units.len() {
            return Err(run.damaged(name));
        }
        for (unit, table) in units.iter_mut().zip(groups) {
            unit.held.get_or_insert_default().insert(name, table);
        }
    }
    Ok(units)
}
