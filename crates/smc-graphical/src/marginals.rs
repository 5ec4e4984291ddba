//! A graph's marginals, as estimates, a table and a figure.

use smc_core::Warning;
use smc_core::engine::{Health, Marginal};
use smc_core::outcome::{Estimate, Figure, Layer, Outcome, Table};
use smc_core::plugin::Options;

use crate::{FactorGraph, Variable};

/// Gathers each variable's marginal from weighted values.
pub(crate) struct Marginals<'a> {
    graph: &'a FactorGraph,
    found: Vec<Option<(Estimate, Vec<f64>)>>,
    /// The graph's possible values, once a variable has needed them.
    possible: Option<Vec<Vec<bool>>>,
}

impl<'a> Marginals<'a> {
    pub fn new(graph: &'a FactorGraph) -> Self {
        Self { graph, found: vec![None; graph.variables.len()], possible: None }
    }

    /// The values are worth `ess` independent draws.
    pub fn add(
        &mut self,
        variable: usize,
        values: &[f64],
        weights: &[f64],
        ess: f64,
    ) -> &mut Estimate {
        let kind = self.graph.variables[variable];
        let marginal = if kind == Variable::Angle {
            Marginal::weighted_angles(values, weights, true)
        } else {
            Marginal::weighted(values, weights, true)
        };
        let mut chances = vec![0.0; if let Variable::Discrete(size) = kind { size } else { 0 }];
        if !chances.is_empty() {
            values
                .iter()
                .zip(weights)
                .for_each(|(&value, weight)| chances[value as usize] += weight);
            let total: f64 = chances.iter().sum();
            chances.iter_mut().for_each(|chance| *chance /= total);
        }
        let mut error = marginal.sd / ess.sqrt();
        if chances.iter().filter(|&&chance| chance > 0.0).count() == 1 {
            // A value that was never drawn may still have a chance of about 1 / ESS.
            let possible = self.possible.get_or_insert_with(|| self.graph.possible_values());
            let values = (0u32..).zip(&possible[variable]).filter(|(_, possible)| **possible);
            let distances = values.map(|(value, _)| (f64::from(value) - marginal.mean).abs());
            error = distances.fold(0.0, f64::max).round() / ess;
        }
        let estimate =
            Estimate::new(format!("x{variable}"), marginal).with("mean_se", error).with("ess", ess);
        &mut self.found[variable].insert((estimate, chances)).0
    }

    pub fn finish(self, outcome: &mut Outcome, options: &Options, remedy: &str) {
        let (estimates, chances): (Vec<Estimate>, Vec<Vec<f64>>) =
            self.found.into_iter().flatten().unzip();
        let few = estimates
            .iter()
            .filter(|estimate| {
                estimate.diagnostics[1].1 < Health::collapse_level(outcome.particles.unwrap_or(0))
            })
            .count();
        if few > 0 {
            let message = format!(
                "the marginals of {few} variables rest on under ten independent draws; {remedy}"
            );
            outcome.warnings.push(Warning::new("path-degeneracy", message));
        }
        if options.detailed {
            let cells = || {
                chances.iter().enumerate().flat_map(|(variable, own)| {
                    own.iter().enumerate().map(move |(value, &chance)| (variable, value, chance))
                })
            };
            let table =
                Table::new("marginals").with_numbers("variable", cells().map(|cell| cell.0 as f64));
            let table = table
                .with_numbers("value", cells().map(|cell| cell.1 as f64))
                .with_numbers("probability", cells().map(|cell| cell.2));
            outcome.tables.extend((table.rows() > 0).then_some(table));
            let means: Vec<f64> = estimates.iter().map(|estimate| estimate.marginal.mean).collect();
            outcome.figures.push(match self.graph.width {
                Some(width) => {
                    let grid = Layer::Grid(
                        (1..=width).map(|column| column as f64).collect(),
                        means.chunks(width).map(<[f64]>::to_vec).collect(),
                    );
                    Figure::new("The mean at each site", "column", "row").with(grid)
                }
                None => Figure::new("The mean of each variable", "variable", "mean")
                    .points("", (0..).map(f64::from).zip(means)),
            });
        }
        outcome.parameters = estimates;
    }
}
