//! The points of a profile, as an interval, a table and a figure.

use smc_core::outcome::{Figure, Outcome, Profile, Table};
use smc_core::{Error, Result, Warning};

use crate::adjusted::{Adjusted, adjust};
use crate::space::{Space, Unknown};

/// The maximum with one unknown held.
pub struct Held {
    /// Of every unknown.
    pub values: Vec<f64>,
    pub log_likelihood: f64,
    pub error: f64,
    /// Whether the curve goes through it. The others only served to find the range.
    pub is_smoothed: bool,
}

fn figure(unknown: &Unknown, profile: &Profile, adjusted: &Adjusted) -> Figure {
    let name = unknown.name.as_str();
    let mut curve: Vec<(f64, f64)> =
        adjusted.curve.iter().step_by(9).map(|&(x, y)| (unknown.value(x), y)).collect();
    curve.sort_by(|a, b| a.0.total_cmp(&b.0));
    let ends = [curve[0].0, curve[curve.len() - 1].0];
    let cut = adjusted.peak.1 - adjusted.drop;
    let points = profile.values.iter().copied().zip(profile.log_likelihood.iter().copied());
    let points = points.filter(|&(x, y)| ends[0] <= x && x <= ends[1] && y > cut - 20.0);
    Figure::new(format!("Profile likelihood of {name}"), name, "log-likelihood")
        .points("maximised", points)
        .line("smoothed", curve)
        .line("cut-off", ends.map(|x| (x, cut)))
        .caption("The 95% interval is where the smoothed profile is above the cut-off, which allows for Monte Carlo error.")
}

pub fn too_few(unknown: &Unknown) -> Error {
    Error::Failed(format!(
        "too few values of `{}` have a likelihood for a profile; use more ‹particles›",
        unknown.name
    ))
}

/// Adds the profile of the unknown with this index to an outcome.
pub fn report(
    space: &Space,
    index: usize,
    mut points: Vec<Held>,
    adjusted: &Adjusted,
    outcome: &mut Outcome,
) {
    let own = &space.unknowns[index];
    let mut ends = adjusted.ends.map(|end| end.map(|free| own.value(free)));
    if own.value(1.0) < own.value(0.0) {
        ends.reverse();
    }
    points.sort_by(|a, b| a.values[index].total_cmp(&b.values[index]));
    let mut profile = Profile::default();
    profile.name.clone_from(&own.name);
    let highest = points.iter().max_by(|a, b| a.log_likelihood.total_cmp(&b.log_likelihood));
    // Exact points include the maximum itself, which the smoothed curve would only come near.
    let exact = highest.filter(|_| space.likelihood.is_exact());
    profile.estimate = exact.map_or(own.value(adjusted.peak.0), |point| point.values[index]);
    [profile.lower, profile.upper] = ends;
    profile.values = points.iter().map(|point| point.values[index]).collect();
    profile.log_likelihood = points.iter().map(|point| point.log_likelihood).collect();
    outcome.facts.push(("profile_cut_off".into(), adjusted.drop));
    for (side, _) in ["lower", "upper"].into_iter().zip(ends).filter(|(_, end)| end.is_none()) {
        let message = format!(
            "the data gives `{}` no {side} bound: its profile stays above the cut-off as far as it was followed; report the interval as open",
            own.name
        );
        outcome.warnings.push(Warning::new("open-interval", message));
    }
    if space.task.options.detailed {
        let mut table = Table::new("profile")
            .with_numbers(".log_likelihood", profile.log_likelihood.iter().copied())
            .with_numbers(".log_likelihood_se", points.iter().map(|point| point.error))
            .with_numbers(".smoothed", points.iter().map(|point| point.is_smoothed.into()));
        for (at, unknown) in space.unknowns.iter().enumerate() {
            table = table.with_numbers(&unknown.name, points.iter().map(|own| own.values[at]));
        }
        outcome.tables.push(table);
        outcome.figures.insert(0, figure(own, &profile, adjusted));
    }
    outcome.profile = Some(profile);
}

fn read(space: &Space, table: &Table) -> Option<Vec<Held>> {
    let columns = space.unknowns.iter().map(|own| table.numbers(&own.name));
    let columns = columns.collect::<Option<Vec<_>>>()?;
    let heights = table.numbers(".log_likelihood")?;
    let errors = table.numbers(".log_likelihood_se")?;
    let marks = table.numbers(".smoothed")?;
    let point = |row: usize| Held {
        values: columns.iter().map(|column| column[row]).collect(),
        log_likelihood: heights[row],
        error: errors[row],
        is_smoothed: marks[row] == 1.0,
    };
    Some((0..table.rows()).map(point).collect())
}

/// One curve through the points of several runs.
pub fn pool(space: &Space, tables: &[Table]) -> Result<Outcome> {
    let index = space.profiled()?;
    let own = &space.unknowns[index];
    let each = tables.iter().map(|table| read(space, table)).collect::<Option<Vec<_>>>();
    let damaged = || Error::input("a run's profile.csv lacks a column; run it again");
    let is_exact = space.likelihood.is_exact();
    // Exact runs repeat one another's points, which would leave too few apart to interpolate.
    let runs = each.ok_or_else(damaged)?.into_iter().take(if is_exact { 1 } else { tables.len() });
    let points: Vec<Held> = runs.flatten().collect();
    let smoothed =
        points.iter().filter(|point| point.is_smoothed && point.log_likelihood.is_finite());
    let mut curve: Vec<(f64, f64)> =
        smoothed.map(|point| (own.free(point.values[index]), point.log_likelihood)).collect();
    curve.sort_by(|a, b| a.0.total_cmp(&b.0));
    let adjusted = adjust(&curve, is_exact).ok_or_else(|| too_few(own))?;
    let mut outcome = Outcome::default();
    report(space, index, points, &adjusted, &mut outcome);
    Ok(outcome)
}
