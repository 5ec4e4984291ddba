//! Equally weighted values of parameters, from a fit or from the priors.

use rand::seq::SliceRandom;
use smc_core::math::{dot, normalise};
use smc_core::outcome::Table;
use smc_core::plugin::{Origin, Unit};
use smc_core::{Error, Purpose, Result, Stream, Warning};
use smc_io::Dataset;
use smc_laws::posterior::Problem;

use crate::panel;

const PARAMETERS: Purpose = Purpose::new("parameters of a path");

#[derive(Default)]
pub struct Draws {
    pub names: Vec<String>,
    pub rows: Vec<Vec<f64>>,
}

impl Draws {
    pub fn of_dataset(table: &Dataset) -> Self {
        Self {
            names: table.columns.clone(),
            rows: table.series.rows().map(|(_, row)| row.into()).collect(),
        }
    }

    /// Those in an outcome's tables, if it has any.
    pub fn among(tables: &[Table]) -> Option<Self> {
        let table = tables.iter().find(|table| table.name == "draws_equal_weight")?;
        let names: Vec<String> = table.columns.iter().map(|column| column.0.clone()).collect();
        let columns = names.iter().map(|name| table.numbers(name)).collect::<Option<Vec<_>>>()?;
        Some(Self {
            rows: (0..table.rows())
                .map(|row| columns.iter().map(|own| own[row]).collect())
                .collect(),
            names,
        })
    }

    /// So many from the priors. If the problem's likelihood `is_tie` between them, and `holds` is not always
    /// true, many more are drawn and then resampled.
    pub fn of_prior(
        problem: &Problem,
        is_tie: bool,
        holds: impl Fn(&[f64]) -> bool,
        (count, seed): (usize, u64),
    ) -> Result<(Self, Option<Warning>)> {
        if let Some((name, _)) =
            problem.names().iter().zip(problem.priors()).find(|(_, prior)| !prior.is_proper())
        {
            return Err(Error::input(format!(
                "the prior of `{name}` is flat, and cannot be drawn from; give it a ‹prior›"
            )));
        }
        let rng = &mut Stream::keyed(seed, PARAMETERS, 0, 0);
        let mut free = vec![0.0; problem.names().len()];
        let mut draw = |_| {
            let mut point = Vec::new();
            problem.sample_prior(rng, &mut free);
            if problem.constrain(&free, &mut point) == f64::NEG_INFINITY {
                return (point, f64::NEG_INFINITY);
            }
            let posterior = problem.posterior();
            let log_tie = if is_tie {
                posterior.log_likelihood(&point, 0..posterior.observations())
            } else {
                0.0
            };
            posterior.present(&mut point);
            let is_valid = !log_tie.is_nan() && holds(&point);
            (point, if is_valid { log_tie } else { f64::NEG_INFINITY })
        };
        let names = problem.names().to_vec();
        let (mut rows, mut weights): (Vec<_>, Vec<f64>) =
            (0..count.max(100)).map(&mut draw).unzip();
        if weights.iter().all(|&own| own == weights[0] && own.is_finite()) {
            rows.truncate(count);
            return Ok((Self { names, rows }, None));
        }
        (rows, weights) =
            (0..count.saturating_mul(100).clamp(100_000, 2_000_000).max(count)).map(draw).unzip();
        if !normalise(&mut weights).is_finite() {
            return Err(Error::input(
                "no draw from the priors gives a valid model; narrow them with ‹prior›",
            ));
        }
        let mut chosen = vec![0; count];
        smc_resample::resample(
            &smc_resample::Systematic {},
            &weights,
            PARAMETERS.seed(seed, 1),
            &mut chosen,
        )?;
        let worth = dot(&weights, &weights).recip();
        let message = format!(
            "the priors tie the parameters so closely that these draws rest on about {worth:.0} distinct ones; simulate fewer ‹paths›, or loosen the tie"
        );
        let doubt = (worth < count as f64).then(|| Warning::new("few-draws", message));
        Ok((
            Self { names, rows: chosen.iter().map(|&row| rows[row as usize].clone()).collect() },
            doubt,
        ))
    }

    /// So many at random, with no repeats until all have been used.
    pub fn shuffled(mut self, count: usize, seed: u64) -> Self {
        self.rows.shuffle(&mut Stream::keyed(seed, PARAMETERS, 0, 1));
        Self { rows: self.rows.iter().cycle().take(count).cloned().collect(), names: self.names }
    }

    /// For each of the columns that a unit's model sees, its index and its parameter's place. A parameter that
    /// the user fixes again keeps that value.
    pub fn places(&self, unit: &Unit) -> Result<Vec<(usize, usize)>> {
        let assignment = &unit.family.assignment;
        let is_free = |&index: &usize| assignment.origins[index] != Origin::Given;
        let place_of = |name: &str| assignment.parameters.iter().position(|own| own.name == name);
        let of_any_unit = self.names.iter().filter(|name| place_of(name).is_none());
        let stems = of_any_unit.filter_map(|name| Some(name.rsplit_once('[')?.0));
        for stem in stems.filter(|stem| place_of(stem).filter(is_free).is_some()) {
            let own = format!("{stem}[{}]", unit.name);
            if !self.names.contains(&own) {
                return Err(Error::input(format!(
                    "the fit has no draws of `{stem}` for this unit; fit it too, or give `{own}` with ‹parameter›"
                )));
            }
        }
        let place = |(column, name): (usize, &String)| {
            Some((column, panel::place(unit, name).filter(is_free)?))
        };
        Ok(self.names.iter().enumerate().filter_map(place).collect())
    }

    /// One row as changes to the parameters at those places.
    pub fn changes(&self, row: usize, places: &[(usize, usize)]) -> Vec<(usize, f64)> {
        places.iter().map(|&(column, place)| (place, self.rows[row][column])).collect()
    }

    /// The table `draws`, with a row for each path.
    pub fn table(&self) -> Table {
        let table =
            Table::new("draws").with_numbers("path", (1..=self.rows.len()).map(|path| path as f64));
        let add = |table: Table, (column, name): (usize, &String)| {
            table.with_numbers(name, self.rows.iter().map(|row| row[column]))
        };
        self.names.iter().enumerate().fold(table, add)
    }
}
