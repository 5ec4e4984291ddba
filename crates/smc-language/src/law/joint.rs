//! Laws of several numbers.

use smc_core::math::LN_SQRT_TWO_PI;

use super::Distribution;
use super::density::point_mass;
use super::draw::log_gamma;
use crate::graph::{Constraint, Draw, Graph, Id, Unary};

#[derive(Debug, Clone)]
pub enum Joint {
    Independent(Vec<Distribution>),
    /// The means, and the covariance row by row.
    Normal(Vec<Id>, Vec<Id>),
    Dirichlet(Vec<Id>),
}

/// `start` − Σ a × b.
fn less_products(graph: &mut Graph, start: Id, a: &[Id], b: &[Id]) -> Id {
    a.iter().zip(b).fold(start, |left, (&a, &b)| {
        let product = graph.sparse_product(a, b);
        graph.subtract(left, product)
    })
}

/// a / pivot, and zero in a direction that has no variance.
fn solved(graph: &mut Graph, a: Id, pivot: Id) -> Id {
    if a == Id::ZERO {
        return a;
    }
    let ratio = graph.divide(a, pivot);
    graph.select(pivot, ratio, 0.0)
}

/// The rows of the Cholesky factor, each as far as its diagonal.
fn cholesky(graph: &mut Graph, covariance: &[Id], size: usize) -> Vec<Vec<Id>> {
    let mut rows: Vec<Vec<Id>> = Vec::new();
    for entries in covariance.chunks(size) {
        let mut row = Vec::new();
        for (earlier, &entry) in rows.iter().zip(entries) {
            let left = less_products(graph, entry, &row, earlier);
            row.push(solved(graph, left, earlier[row.len()]));
        }
        let variance = entries[row.len()];
        let left = less_products(graph, variance, &row, &row);
        let [rounding, negative] = [1e-13, -1e-8].map(|share| graph.multiply(share, variance));
        let is_valid = graph.at_most(negative, left);
        let has_spread = graph.less(rounding, left);
        let left = graph.select(has_spread, left, 0.0);
        let left = graph.require(left, is_valid, "the covariance is not positive semidefinite");
        row.push(graph.sqrt(left));
        rows.push(row);
    }
    rows
}

/// The log density of a normal law, in the directions in which it has any spread.
pub fn normal_log_density(graph: &mut Graph, values: &[Id], means: &[Id], covariance: &[Id]) -> Id {
    let mut whitened = Vec::new();
    let mut total = Id::ZERO;
    for ((row, &value), &mean) in
        cholesky(graph, covariance, means.len()).iter().zip(values).zip(means)
    {
        let pivot = row[whitened.len()];
        let left = less_products(graph, value, row, &whitened);
        let gap = graph.subtract(left, mean);
        let z = solved(graph, gap, pivot);
        let square = graph.multiply(z, z);
        let terms = [graph.multiply(0.5, square), graph.ln(pivot), graph.constant(LN_SQRT_TWO_PI)];
        let surprise = graph.sum(terms);
        let density = graph.negate(surprise);
        let expected = graph.subtract(value, gap);
        let exact = point_mass(graph, value, expected);
        let term = graph.select(pivot, density, exact);
        total = graph.add(total, term);
        whitened.push(z);
    }
    total
}

impl Joint {
    pub fn normal(graph: &mut Graph, means: Vec<Id>, mut covariance: Vec<Id>) -> Self {
        let size = means.len();
        for (row, column) in (0..size).flat_map(|row| (0..row).map(move |column| (row, column))) {
            let [lower, upper] =
                [row * size + column, column * size + row].map(|at| covariance[at]);
            if lower != upper {
                let gap = point_mass(graph, lower, upper);
                let is_equal = graph.not(gap);
                covariance[row * size + column] =
                    graph.require(lower, is_equal, "the covariance is not symmetric");
            }
        }
        Self::Normal(means, covariance)
    }

    pub fn dirichlet(graph: &mut Graph, alphas: &[Id]) -> Self {
        Self::Dirichlet(
            alphas.iter().map(|&x| graph.guard(x, Constraint::Positive, "an alpha")).collect(),
        )
    }

    /// The number of values in a draw.
    pub fn len(&self) -> usize {
        match self {
            Self::Independent(parts) => parts.len(),
            Self::Normal(values, _) | Self::Dirichlet(values) => values.len(),
        }
    }

    pub fn draw(&self, graph: &mut Graph) -> Vec<Id> {
        match self {
            Self::Independent(parts) => parts.iter().map(|part| part.draw(graph)).collect(),
            Self::Normal(means, covariance) => {
                // The noise is symmetric, so it may as well be subtracted.
                let noise: Vec<Id> = means.iter().map(|_| graph.draw(Draw::Normal, &[])).collect();
                let rows = cholesky(graph, covariance, means.len());
                rows.iter()
                    .zip(means)
                    .map(|(row, &mean)| less_products(graph, mean, row, &noise))
                    .collect()
            }
            Self::Dirichlet(alphas) => {
                let logs: Vec<Id> = alphas.iter().map(|&alpha| log_gamma(graph, alpha)).collect();
                let total =
                    logs.iter().copied().reduce(|a, b| graph.log_add(a, b)).unwrap_or(Id::ZERO);
                let share = |log: Id| {
                    let gap = graph.subtract(log, total);
                    graph.exp(gap)
                };
                logs.into_iter().map(share).collect()
            }
        }
    }

    pub fn log_density(&self, graph: &mut Graph, values: &[Id]) -> Id {
        match self {
            Self::Independent(parts) => {
                let terms: Vec<Id> =
                    parts.iter().zip(values).map(|(part, &x)| part.log_density(graph, x)).collect();
                graph.sum(terms)
            }
            Self::Normal(means, covariance) => normal_log_density(graph, values, means, covariance),
            Self::Dirichlet(alphas) => {
                let concentration = graph.sum(alphas.iter().copied());
                let mut total = graph.unary(Unary::LnGamma, concentration);
                for (&alpha, &value) in alphas.iter().zip(values) {
                    let power = graph.subtract(alpha, 1.0);
                    let log = graph.ln(value);
                    let product = graph.multiply(power, log);
                    let kernel = graph.select(power, product, 0.0);
                    let constant = graph.unary(Unary::LnGamma, alpha);
                    let term = graph.subtract(kernel, constant);
                    total = graph.add(total, term);
                }
                // Shares in a file are rounded.
                let sum = graph.sum(values.iter().copied());
                let bounds = [0.99, 1.01].map(|bound| graph.constant(bound));
                let adds_up = super::density::is_within(graph, sum, bounds);
                graph.select(adds_up, total, f64::NEG_INFINITY)
            }
        }
    }

    /// The same for cells of a row, of which the missing ones are left out.
    pub fn log_density_of_present(&self, graph: &mut Graph, cells: &[Id]) -> Id {
        let missing: Vec<Id> = cells.iter().map(|&cell| graph.is_missing(cell)).collect();
        let Self::Normal(means, covariance) = self else {
            let count = graph.sum(missing);
            let is_blank = graph.equal(count, cells.len() as f64);
            let is_whole = graph.not(count);
            let density = self.log_density(graph, cells);
            let density = graph.require(density, is_whole, "only some of the shares are missing");
            return graph.select(is_blank, 0.0, density);
        };
        // A missing cell becomes a zero with no spread, whose density adds nothing.
        let blanked = |graph: &mut Graph, values: &[Id]| -> Vec<Id> {
            values.iter().zip(&missing).map(|(&value, &is)| graph.select(is, 0.0, value)).collect()
        };
        let mut kept = Vec::new();
        for (row, &is_missing) in covariance.chunks(means.len()).zip(&missing) {
            for entry in blanked(graph, row) {
                kept.push(graph.select(is_missing, 0.0, entry));
            }
        }
        let [values, means] = [cells, means].map(|values| blanked(graph, values));
        normal_log_density(graph, &values, &means, &kept)
    }
}
