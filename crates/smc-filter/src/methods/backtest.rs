//! Forecasts from a rolling origin, in one pass of the filters.

use rand::seq::SliceRandom;
use smc_core::engine::Marginal;
use smc_core::outcome::{Axis, Cells, Figure, Outcome, Table};
use smc_core::plugin::Task;
use smc_core::{Error, Purpose, Result, Step, Stream, Warning, memory};

use super::ensemble::Ensemble;
use super::paths::{Described, Paths, Wanted, describe_all, normal};
use super::scores::{Naive, Scores};
use crate::KalmanFilter;

const ORIGIN: Purpose = Purpose::new("origin of a back-test");
/// The columns that the report draws.
const DRAWN: usize = 3;

/// One forecast of one cell.
struct Forecast {
    step: usize,
    ahead: usize,
    column: usize,
    law: Described,
    seen: f64,
    /// As in [`Step::sides`].
    side: i8,
    own: Scores,
    naive: Scores,
}

/// For each step ahead and each column, its law and its scores.
type Fan = Vec<Vec<(Described, Scores)>>;

fn exact_fan(
    filter: &KalmanFilter,
    rows: &[(Step, &[f64])],
    levels: &[f64],
) -> Result<Option<Fan>> {
    let mut fan = Fan::new();
    let is_known = filter.look_ahead(rows.iter().map(|row| row.0), |[_, laws, _]| {
        let cell = |(&law, &seen)| (normal(law, levels), Scores::of_normal(law, seen));
        fan.push(laws.iter().zip(rows[fan.len()].1).map(cell).collect());
    })?;
    Ok(is_known.then_some(fan))
}

impl Ensemble {
    fn simulated_fan(
        &self,
        task: &Task,
        rows: &[(Step, &[f64])],
        partners: &[u32],
        naive: &[Naive],
    ) -> Result<Fan> {
        let shape = task.model.shape();
        let origin = rows[0].0.index;
        let seed = ORIGIN.seed(task.options.seed, origin as u64);
        let mut paths = Paths::new(shape, &self.groups(partners.len(), origin)?, seed);
        // The filters' own particles are a sample too.
        let inflation = 1.0 + self.ess().map_or(0.0, |ess| partners.len() as f64 / ess);
        let at = |(step, row): &(Step, &[f64])| {
            let alone = |column: usize| {
                let cell = |own| {
                    if own == column {
                        (row[own], *step.sides.get(own).unwrap_or(&0))
                    } else {
                        (f64::NAN, 0)
                    }
                };
                (0..row.len()).map(cell).unzip()
            };
            let scored: Vec<_> = (0..row.len()).map(alone).collect();
            let wanted = Wanted { stays: false, skips_states: true, scored: &scored };
            let members = &self.members;
            let values = paths.advance(|member| &members[member].model, step, wanted)?;
            let draws = values.observations?;
            let laws = describe_all(&draws, &shape.observation_angles, &task.options.quantiles);
            let cells = laws.into_iter().zip(draws).zip(values.log_densities).enumerate();
            let cell =
                |(column, ((law, mut draws), densities)): (usize, ((Described, Vec<f64>), _))| {
                    let seen = naive[column].near(row[column], law.0.mean);
                    if shape.observation_angles[column] {
                        draws
                            .iter_mut()
                            .for_each(|draw| *draw = naive[column].near(*draw, law.0.mean));
                    }
                    let scores = Scores::of_paths((law.0, &draws, partners), densities, seen);
                    (law, Scores { variance: scores.variance * inflation, ..scores })
                };
            Ok(cells.map(cell).collect())
        };
        rows.iter().map(at).collect()
    }

    /// Forecasts each row from number `first` on, from 1 to `horizon` rows earlier, and scores that. The fit
    /// saw the first `fitted` rows, and the others before `first` reweigh its draws. The outcome has the tables
    /// `scores` and `forecasts`, which call the observed columns by these `names`.
    pub fn backtest(
        mut self,
        task: &Task,
        names: &[String],
        [fitted, first, horizon]: [usize; 3],
    ) -> Result<Outcome> {
        let shape = task.model.shape();
        let levels = &task.options.quantiles;
        let total = task.data.len();
        if !(1..total).contains(&first) || !(1..total).contains(&horizon) {
            return Err(Error::input(
                "a back-test needs rows before ‹from› and after it, and a ‹horizon› from 1 to below their number",
            ));
        }
        let cells = ((total - first) * names.len()) as f64 * horizon as f64;
        memory::ensure(
            cells * (600.0 + 40.0 * levels.len() as f64),
            "the forecasts",
            "lower ‹horizon›, or give a later ‹from›",
        )?;
        let mut naive: Vec<_> = shape
            .observation_angles
            .iter()
            .map(|&is_angle| Naive::new(horizon, is_angle))
            .collect();
        let mut kalman = None;
        let mut partners = Vec::new();
        // Only the rows up to the origin are ever in a step's past.
        let mut known = vec![f64::NAN; total * names.len()];
        let mut forecasts = Vec::new();
        for (step, row) in task.data.rows().take(total - 1) {
            self.update(&step, row, (fitted..first).contains(&step.index))?;
            if step.index == 0 {
                kalman = (self.size() == 1 && self.ess().is_none())
                    .then(|| KalmanFilter::new(task.model).ok())
                    .flatten();
                partners = self.partners(task);
            }
            kalman.iter_mut().try_for_each(|filter| filter.update(&step, row))?;
            known[step.index * row.len()..][..row.len()].copy_from_slice(row);
            for (column, naive) in naive.iter_mut().enumerate() {
                naive.push(if step.sides.get(column).is_some_and(|&side| side != 0) {
                    f64::NAN
                } else {
                    row[column]
                });
            }
            task.options.progress.report("back-testing", step.index + 1, total - 1);
            if step.index + horizon < first {
                continue;
            }
            let mut rows: Vec<_> = task.data.rows().skip(step.index + 1).take(horizon).collect();
            for (later, _) in &mut rows {
                later.ahead = later.index - step.index;
                later.past.observations = &known[..later.past.observations.len()];
            }
            let exact = kalman
                .as_ref()
                .map(|filter| exact_fan(filter, &rows, levels))
                .transpose()?
                .flatten();
            let fan =
                exact.map_or_else(|| self.simulated_fan(task, &rows, &partners, &naive), Ok)?;
            for ((later, row), cells) in
                rows.iter().zip(fan).filter(|((later, _), _)| later.index >= first)
            {
                for (column, (law, own)) in cells.into_iter().enumerate() {
                    let seen = row[column];
                    let [own, naive] = match later.sides.get(column) {
                        _ if seen.is_nan() => [Scores::NONE; 2],
                        Some(1 | -1) => {
                            [Scores { crps: f64::NAN, covered: f64::NAN, ..own }, Scores::NONE]
                        }
                        _ => [own, naive[column].scores(later.ahead, seen)],
                    };
                    forecasts.push(Forecast {
                        step: later.index,
                        ahead: later.ahead,
                        column,
                        law,
                        seen,
                        side: later.sides.get(column).copied().unwrap_or(0),
                        own,
                        naive,
                    });
                }
            }
        }
        forecasts.sort_by_key(|own| (own.column, own.ahead, own.step));
        let mut outcome = self.outcome();
        outcome.warnings.extend(doubt(&forecasts));
        outcome.tables.push(mean_scores(&forecasts, names));
        if task.options.detailed {
            outcome.figures = figures(&forecasts, &outcome.tables[0], names, task.data.times());
            outcome.tables.push(table(&forecasts, names, levels));
        }
        Ok(outcome)
    }

    /// For each path of an origin, another at random. There are half as many paths as particles.
    fn partners(&self, task: &Task) -> Vec<u32> {
        let particles = self
            .outcome()
            .particles
            .map_or(10_000, |each| if self.size() > 1 { 10 * each } else { each });
        let count = (particles / if task.model.shape().needs_own_past() { 10 } else { 2 })
            .clamp(200, 100_000);
        let mut order: Vec<u32> = (0..count as u32).collect();
        order.shuffle(&mut Stream::keyed(task.options.seed, ORIGIN, 0, 0));
        let mut partners = vec![0; count];
        order
            .iter()
            .zip(order.iter().cycle().skip(1))
            .for_each(|(&own, &next)| partners[own as usize] = next);
        partners
    }
}

fn doubt(forecasts: &[Forecast]) -> Option<Warning> {
    let doubtful =
        || forecasts.iter().filter(|own| own.own.variance > 0.3 && !own.own.log_score.is_nan());
    let step = doubtful().map(|own| own.step).min()?;
    let message = format!(
        "for {} of the {} forecasts, first at step {}, hardly any path came near the data, so the log scores may be too low; use more ‹particles›, or go by the CRPS",
        doubtful().count(),
        forecasts.len(),
        step + 1
    );
    Some(Warning::new("noisy-score", message).at_step(step))
}

type Measure = (&'static str, fn(&Forecast) -> f64);

const MEASURES: [Measure; 6] = [
    ("log_score", |own| own.own.log_score),
    ("crps", |own| own.own.crps),
    ("coverage", |own| own.own.covered),
    ("naive_log_score", |own| own.naive.log_score),
    ("naive_crps", |own| own.naive.crps),
    ("naive_coverage", |own| own.naive.covered),
];

fn groups(forecasts: &[Forecast]) -> impl Iterator<Item = &[Forecast]> + Clone {
    forecasts.chunk_by(|a, b| (a.column, a.ahead) == (b.column, b.ahead))
}

/// A row for each column and horizon.
fn mean_scores(forecasts: &[Forecast], names: &[String]) -> Table {
    let count = |group: &[Forecast]| group.iter().filter(|own| !own.seen.is_nan()).count() as f64;
    let table = Table::new("scores")
        .with(
            "column",
            Cells::Text(groups(forecasts).map(|group| names[group[0].column].clone()).collect()),
        )
        .with_numbers("horizon", groups(forecasts).map(|group| group[0].ahead as f64))
        .with_numbers("forecasts", groups(forecasts).map(count));
    let add = |table: Table, (name, measure): Measure| {
        let mean = |group: &[Forecast]| {
            let values = || group.iter().map(measure).filter(|value| !value.is_nan());
            values().sum::<f64>() / values().count() as f64
        };
        table.with_numbers(name, groups(forecasts).map(mean))
    };
    let error = |group: &[Forecast]| {
        group.iter().map(|own| own.own.variance).sum::<f64>().sqrt() / count(group)
    };
    MEASURES.into_iter().fold(table, add).with_numbers("log_score_se", groups(forecasts).map(error))
}

fn table(forecasts: &[Forecast], names: &[String], levels: &[f64]) -> Table {
    let all = || forecasts.iter();
    let mut table = Table::new("forecasts")
        .with("origin", Cells::Steps(all().map(|own| own.step - own.ahead).collect()))
        .with("time", Cells::Steps(all().map(|own| own.step).collect()))
        .with_numbers("horizon", all().map(|own| own.ahead as f64))
        .with("column", Cells::Text(all().map(|own| names[own.column].clone()).collect()))
        .with_numbers("mean", all().map(|own| own.law.0.mean))
        .with_numbers("sd", all().map(|own| own.law.0.sd));
    for (index, level) in Marginal::LEVELS.into_iter().enumerate() {
        let values = all().map(|own| own.law.0.quantiles.map_or(f64::NAN, |own| own[index]));
        table = table.with_numbers(Table::quantile_name(level), values);
    }
    for (index, level) in
        levels.iter().enumerate().filter(|(_, level)| !Marginal::LEVELS.contains(level))
    {
        table = table.with_numbers(Table::quantile_name(*level), all().map(|own| own.law.1[index]));
    }
    table = table.with_numbers("observed", all().map(|own| own.seen));
    if all().any(|own| own.side != 0) {
        table = table.with_numbers("side", all().map(|own| own.side.into()));
    }
    MEASURES
        .into_iter()
        .fold(table, |table, (name, measure)| table.with_numbers(name, all().map(measure)))
}

/// For the first columns: the nearest and the furthest forecasts with the data, and the scores by horizon.
fn figures(forecasts: &[Forecast], scores: &Table, names: &[String], times: &[f64]) -> Vec<Figure> {
    let mut figures = Vec::new();
    let horizon = forecasts.last().map_or(1, |own| own.ahead);
    for (column, name) in names.iter().enumerate().take(DRAWN) {
        for group in groups(forecasts)
            .filter(|own| own[0].column == column && [1, horizon].contains(&own[0].ahead))
        {
            let band = group.iter().filter_map(|own| {
                own.law.0.quantiles.map(|[low, _, high]| (times[own.step], low, high))
            });
            let rows = if group[0].ahead == 1 { "1 row".into() } else { format!("{horizon} rows") };
            let figure =
                Figure::new(format!("Forecasts {rows} ahead: {name}"), Axis::Time, name.as_str())
                    .band("90% band", band)
                    .points("data", group.iter().map(|own| (times[own.step], own.seen)))
                    .line("mean", group.iter().map(|own| (times[own.step], own.law.0.mean)));
            figures.push(
                figure.caption(format!(
                    "Each was made {rows} earlier, from nothing that came later."
                )),
            );
        }
        let charts = [
            ("log_score", "Log score", "Higher is better."),
            ("crps", "CRPS", "Lower is better. It is in the data's units."),
            ("coverage", "Coverage", "The share of the data within the 90% band."),
        ];
        for (key, title, caption) in charts.into_iter().filter(|_| horizon > 1) {
            let line = |key: &str| {
                let values = scores
                    .numbers(key)
                    .unwrap_or_default()
                    .iter()
                    .skip(column * horizon)
                    .take(horizon);
                (1..).map(f64::from).zip(values.copied())
            };
            let figure = Figure::new(format!("{title}: {name}"), "rows ahead", title)
                .small()
                .caption(caption);
            figures
                .push(figure.line("model", line(key)).line("naive", line(&format!("naive_{key}"))));
        }
    }
    figures
}
