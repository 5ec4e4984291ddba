//! What every inner sampler knows about the step that it works on.

use smc_core::sites::{Site, Sites, Structure};
use smc_core::{Error, Result, Step};

#[derive(Clone, Copy)]
pub(crate) struct InnerTarget<'a> {
    pub sites: &'a dyn Sites,
    pub structure: Structure,
    pub step: &'a Step<'a>,
    pub observations: &'a [f64],
    /// The state before; for the space-time filter, one for each inner particle, end to end.
    pub previous: Option<&'a [f64]>,
    /// The sites to draw: all of them, or one row.
    pub first: usize,
    pub count: usize,
    /// The row above `first`.
    pub above: Option<&'a [f64]>,
}

impl<'a> InnerTarget<'a> {
    /// The site at this offset from the first.
    pub fn site(&self, offset: usize) -> Site<'a> {
        Site::new(self.step, self.first + offset, self.previous)
    }

    /// The value above the site at this offset, where it is given.
    pub fn above(&self, offset: usize) -> f64 {
        self.above.and_then(|row| row.get(offset)).copied().unwrap_or(0.0)
    }

    /// Whether the sites to draw are more than a chain.
    pub fn is_lattice(&self) -> bool {
        self.structure.linked && self.count > self.structure.grid.columns
    }

    /// The model's constant, which goes with the grid's first site.
    pub fn log_constant(&self) -> f64 {
        if self.first == 0 { self.sites.log_constant(self.step, self.previous) } else { 0.0 }
    }

    /// Adds the whole log term of the site at this offset, for each value and its neighbours.
    pub fn weigh(
        &self,
        offset: usize,
        neighbours: &[[f64; 2]],
        values: &[f64],
        log_weights: &mut [f64],
    ) -> Result<()> {
        self.sites.weigh(
            self.site(offset),
            self.observations[self.first + offset],
            neighbours,
            values,
            log_weights,
        )
    }

    /// Adds the log terms of the target's one `row`, for each candidate for the row above it, whose
    /// values are `above(column, candidate)`.
    pub fn weigh_row(
        &self,
        row: &[f64],
        above: impl Fn(usize, usize) -> f64,
        log_weights: &mut [f64],
    ) -> Result<()> {
        let mut neighbours = vec![[0.0; 2]; log_weights.len()];
        let mut values = vec![0.0; log_weights.len()];
        for column in (0..row.len()).rev() {
            for (candidate, near) in neighbours.iter_mut().enumerate() {
                *near = [row[column.saturating_sub(1)], above(column, candidate)];
            }
            values.fill(row[column]);
            self.sites.weigh(self.site(column), f64::NAN, &neighbours, &values, log_weights)?;
        }
        Ok(())
    }

    pub fn fault(&self, offset: usize, message: &str) -> Error {
        Error::Model {
            step: self.step.index,
            message: format!("site {}: {message}", self.first + offset + 1),
        }
    }
}
