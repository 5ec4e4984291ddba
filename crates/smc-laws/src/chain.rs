//! Forward filtering and backward sampling on a discrete chain, exactly.

use smc_core::math::ln;
use smc_core::{Error, Law, Result, Stream};

use crate::Categorical;

/// A chain of sites with the same states, and a factor between each and the next. A strip is a
/// chain whose states are whole rows.
#[derive(Debug, Clone)]
pub struct Chain {
    states: usize,
    /// Tables that the links use in turn: for each state, its factor with each state before.
    links: Vec<f64>,
    /// For each site, the law of its state given the sites up to it.
    filtered: Vec<f64>,
    weights: Vec<f64>,
}

impl Chain {
    /// `link(a, b)` is the factor, not its log, of state `a` followed by state `b`.
    pub fn new(states: usize, link: impl Fn(usize, usize) -> f64) -> Result<Self> {
        smc_core::memory::ensure(
            8.0 * (states as f64).powi(2),
            "the chain's table",
            "use fewer states",
        )?;
        Self::with_tables(
            states,
            (0..states * states).map(|index| link(index % states, index / states)).collect(),
        )
    }

    /// A chain with a table for each link in turn. Entry `b × states + a` of a table is the factor
    /// of state `a` followed by state `b`.
    pub fn with_tables(states: usize, links: Vec<f64>) -> Result<Self> {
        if links.is_empty()
            || !links.len().is_multiple_of(states * states)
            || links.iter().any(|link| !(0.0..f64::INFINITY).contains(link))
        {
            return Err(Error::input(
                "a chain needs states, whole tables, and factors that are finite and not negative",
            ));
        }
        Ok(Self { states, links, filtered: Vec::new(), weights: Vec::new() })
    }

    /// The log of the sum over all paths through so many sites; −∞ if none is possible, and NaN if
    /// the tables run out. `own(site, factors)` writes each state's own factor at that site.
    #[inline]
    pub fn filter(&mut self, sites: usize, mut own: impl FnMut(usize, &mut [f64])) -> f64 {
        let size = self.states;
        let mut log_total = 0.0;
        let mut product = 1.0;
        let tables = self.links.len() / (size * size);
        if tables > 1 && sites > tables + 1 {
            self.filtered.clear();
            return f64::NAN;
        }
        self.filtered.resize(sites * size, 0.0);
        let mut tables = self.links.chunks_exact(size * size).cycle();
        for site in 0..sites {
            let (before, rest) = self.filtered.split_at_mut(site * size);
            let now = &mut rest[..size];
            own(site, now);
            if site > 0
                && let Some(table) = tables.next()
            {
                let before = &before[(site - 1) * size..];
                for (mass, links) in
                    now.iter_mut().zip(table.chunks_exact(size)).filter(|(mass, _)| **mass != 0.0)
                {
                    *mass *= links.iter().zip(before).map(|(link, mass)| link * mass).sum::<f64>();
                }
            }
            let total: f64 = now.iter().sum();
            if total == 0.0 {
                self.filtered.clear();
                return f64::NEG_INFINITY;
            }
            let inverse = total.recip();
            now.iter_mut().for_each(|mass| *mass *= inverse);
            // One logarithm serves many sites, until their product nears the end of the range.
            if !(1e-100..1e100).contains(&(product * total)) {
                log_total += ln(std::mem::replace(&mut product, 1.0));
            }
            product *= total;
        }
        log_total + ln(product)
    }

    /// Draws one path from the law of the latest [`Chain::filter`], and calls `visit(site, state)`
    /// from the last site to the first. It does nothing if no path was possible.
    #[inline]
    pub fn sample(&mut self, rng: &mut Stream, mut visit: impl FnMut(usize, usize)) {
        let mut next: Option<usize> = None;
        let stride = if self.links.len() > self.states.pow(2) { self.states } else { 0 };
        for (site, masses) in self.filtered.chunks_exact(self.states).enumerate().rev() {
            masses.clone_into(&mut self.weights);
            if let Some(next) = next {
                self.weights
                    .iter_mut()
                    .zip(&self.links[(site * stride + next) * self.states..])
                    .for_each(|(weight, link)| *weight *= link);
            }
            visit(site, *next.insert(Categorical::new(&self.weights[..]).sample(rng)));
        }
    }
}
