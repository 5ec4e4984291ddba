//! What every sampler reports of a weighted sample.

use smc_core::engine::Marginal;
use smc_core::math::{exp, log_sum_exp};
use smc_core::outcome::{Estimate, Figure, Outcome, Table};
use smc_core::plugin::Options;
use smc_core::{Error, Purpose, Result};

use crate::{Systematic, resample};

/// The unknowns that get a chart of their own, and those that are shown in pairs.
const CHARTS: (usize, usize) = (24, 4);

/// Adds each column's estimate to an outcome and, if detail is wanted, the draws as tables, their
/// densities and their pairs.
pub fn describe_sample(
    outcome: &mut Outcome,
    columns: &[(String, Vec<f64>)],
    log_weights: &[f64],
    options: &Options,
) -> Result<()> {
    let total = log_sum_exp(log_weights);
    let log_weights: Vec<f64> = log_weights.iter().map(|log_weight| log_weight - total).collect();
    let weights: Vec<f64> = log_weights.iter().map(|&log_weight| exp(log_weight)).collect();
    for (name, values) in columns {
        let marginal = Marginal::weighted(values, &weights, true);
        if !(marginal.mean.is_finite() && marginal.sd.is_finite()) {
            return Err(Error::Failed(format!(
                "the mean or spread of `{name}` overflows; give it a narrower prior"
            )));
        }
        let mut estimate = Estimate::new(name, marginal);
        if !options.quantiles.is_empty() {
            let further = Marginal::quantiles_at(values, &weights, &options.quantiles);
            estimate.quantiles = options.quantiles.iter().copied().zip(further).collect();
        }
        outcome.parameters.push(estimate);
    }
    if !options.detailed {
        return Ok(());
    }
    let mut chosen = vec![0; weights.len()];
    resample(
        &Systematic {},
        &weights,
        Purpose::new("draws for output").seed(options.seed, 0),
        &mut chosen,
    )?;
    outcome.tables.extend(Table::weighted_sample("draws", columns, log_weights, &chosen));
    let densities =
        columns.iter().take(CHARTS.0).map(|(name, values)| Figure::density(name, values, &weights));
    outcome.figures.extend(densities);
    for (index, (y, ys)) in columns.iter().enumerate().take(CHARTS.1) {
        for (x, xs) in &columns[..index] {
            let shown = chosen
                .iter()
                .step_by(chosen.len().div_ceil(600))
                .map(|&row| (xs[row as usize], ys[row as usize]));
            outcome.figures.push(
                Figure::new(format!("{y} against {x}"), x.as_str(), y.as_str())
                    .small()
                    .points("", shown),
            );
        }
    }
    Ok(())
}
