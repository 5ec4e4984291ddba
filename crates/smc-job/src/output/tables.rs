//! An answer's tables, for a program that wants no files.

use smc_core::Series;
use smc_core::outcome::{Cells, Table};
use smc_io::{Dataset, standard_tables};

use super::Answer;
use super::parts::{spell_times, stack};
use crate::{Error, panel};

fn rows_of(data: &Dataset, series: &Series) -> Table {
    let mut table = Table::new("observed");
    let labels = (0..series.len()).map(|step| data.label(step).into());
    table = table.with("time", Cells::Text(labels.collect()));
    let columns = data.columns.iter().enumerate();
    columns.fold(table, |table, (index, name)| table.with_numbers(name, series.column(index)))
}

impl Answer {
    /// The tables that are made from the outcome's tracks and estimates.
    fn standard_tables(&self) -> Vec<Table> {
        let mut tables = standard_tables(&self.outcome, self.series(), &self.timeline);
        tables.extend(self.part_tables());
        tables
    }

    /// The tables that [`Answer::save`] writes, with their times as text.
    pub fn tables(&self) -> Vec<Table> {
        let mut tables = self.standard_tables();
        tables.extend_from_slice(&self.outcome.tables);
        tables.iter_mut().for_each(|table| spell_times(table, &self.timeline));
        tables
    }

    /// One table of the series that `of` gives for each of the data's, by its index.
    fn stacked(
        &self,
        of: impl Fn(usize, &Dataset) -> smc_core::Result<Series>,
    ) -> smc_core::Result<Option<Table>> {
        if self.units.is_empty() {
            return self.data.as_ref().map(|data| Ok(rows_of(data, &of(0, data)?))).transpose();
        }
        let mut all = Vec::new();
        for (index, ((data, timeline), unit)) in self.units.iter().zip(&self.models).enumerate() {
            stack(&mut all, ("unit", &unit.name), [rows_of(data, &of(index, data)?)], timeline);
        }
        Ok(all.pop())
    }

    /// The observations as the model saw them, after any `unit` and the `time`.
    pub fn observed(&self) -> Option<Table> {
        self.stacked(|_, data| Ok(data.series.clone())).ok()?
    }

    /// A table like that, simulated with these values of the unknowns. At a draw from a fit, it is
    /// one from the posterior predictive law.
    pub fn replicated(&self, values: &[(String, f64)], seed: u64) -> Result<Table, Error> {
        let lack =
            || smc_core::Error::unsupported("only a state-space model's data can be simulated");
        let simulate = |index: usize, _: &Dataset| {
            let unit = self.models.get(index).ok_or_else(lack)?;
            let own =
                values.iter().filter_map(|(name, value)| Some((panel::place(unit, name)?, *value)));
            Ok(unit.family.with(own)?.simulate_like(&unit.data, unit.seed(seed))?.1)
        };
        let table = self.stacked(simulate).and_then(|table| table.ok_or_else(lack));
        table.map_err(|error| Error::from(error).spelt(self.spelling))
    }
}
