//! The summary for people. It uses nothing that only a detailed run computes.

use smc_core::outcome::{Cells, Estimate, Outcome, Track};
use smc_core::plugin::{Assignment, Origin, Setting};
use smc_io::{Dataset, coverage, rounded, with_error};

use super::Answer;
use crate::{Choice, Data, Verb};

/// Rows in columns that line up. With `numbers`, all but the first are set to the right.
pub fn aligned(rows: &[Vec<String>], indent: &str, numbers: bool) -> String {
    let width = |column: usize| {
        let cells = rows.iter().filter_map(|row| row.get(column));
        cells.map(|cell| cell.chars().count()).max().unwrap_or(0).min(60)
    };
    let widths: Vec<usize> = (0..rows.iter().map(Vec::len).max().unwrap_or(0)).map(width).collect();
    let line = |row: &Vec<String>| {
        let cells = row.iter().zip(&widths).enumerate().map(|(column, (cell, &width))| {
            if numbers && column > 0 { format!("{cell:>width$}") } else { format!("{cell:width$}") }
        });
        format!("{indent}{}\n", cells.collect::<Vec<_>>().join("  ").trim_end())
    };
    rows.iter().map(line).collect()
}

/// Cuts a long table, whose first row is its header, and says so. The files have the rest.
pub(super) fn shorten(table: &mut Vec<Vec<String>>) -> Option<String> {
    const LONG: usize = 24;
    const KEPT: usize = 8;
    (table.len() > LONG).then(|| format!("and {} more", table.drain(KEPT + 1..).len()))
}

/// `name = value` for each entry, with its mark. A long array shows only its first entries and its last.
fn listed(entries: &[(&str, String, &str)]) -> String {
    const LONG: usize = 9;
    fn stem(name: &str) -> &str {
        name.split('[').next().unwrap_or(name)
    }
    let whole = |(name, value, mark): &(&str, String, &str)| format!("{name} = {value}{mark}");
    let shown = |array: &[(&str, String, &str)]| match array {
        [first, second, .., last] if array.len() > LONG => {
            let mark = if array.iter().all(|entry| entry.2 == first.2) {
                first.2
            } else {
                " (some given)"
            };
            let name = stem(first.0);
            format!(
                "{name} = [{}, {}, …, {}] ({} entries){mark}",
                first.1,
                second.1,
                last.1,
                array.len()
            )
        }
        _ => array.iter().map(whole).collect::<Vec<_>>().join(", "),
    };
    entries.chunk_by(|a, b| stem(a.0) == stem(b.0)).map(shown).collect::<Vec<_>>().join(", ")
}

/// A value, or of a long list or a large matrix only its first entries and its last.
pub fn brief(value: &Setting) -> String {
    let entries = match value {
        Setting::List(list) => list.clone(),
        Setting::Rows(rows) => rows.concat(),
        _ => Vec::new(),
    };
    match entries[..] {
        [first, second, .., last] if entries.len() > 16 => {
            format!("[{first}, {second}, …, {last}] ({} entries)", entries.len())
        }
        _ => value.to_string(),
    }
}

/// The value of each parameter, with a mark on those that the user did not give.
pub fn parameter_line(Assignment { parameters, values, origins, .. }: &Assignment) -> String {
    let each = parameters.iter().zip(values).zip(origins).map(|((parameter, value), origin)| {
        let mark = match origin {
            Origin::Given => "",
            Origin::Data => " (default, from the data)",
            _ => " (default)",
        };
        (parameter.name, brief(value), mark)
    });
    Some(listed(&each.collect::<Vec<_>>())).filter(|line| !line.is_empty()).unwrap_or("none".into())
}

fn derived_line(derived: &[(String, f64)]) -> Option<String> {
    let shown = |value: f64| rounded(value, if value.fract() == 0.0 { 1 } else { 5 });
    let each = derived.iter().map(|(name, value)| (name.as_str(), shown(*value), ""));
    (!derived.is_empty()).then(|| listed(&each.collect::<Vec<_>>()))
}

/// All that decides a simulation or a stream, in one line.
pub fn seed_line(seed: u64, assignment: &Assignment, derived: &[(String, f64)]) -> String {
    let derived = derived_line(derived).map(|line| format!("; derived {line}"));
    let values =
        (!assignment.values.is_empty()).then(|| format!("; {}", parameter_line(assignment)));
    format!("seed {seed}{}{}", values.unwrap_or_default(), derived.unwrap_or_default())
}

/// The log evidence with its error.
pub fn evidence(outcome: &Outcome) -> Option<String> {
    let value = outcome.log_evidence?;
    Some(match outcome.log_evidence_se {
        Some(0.0) => format!("{} (exact)", rounded(value, 9)),
        Some(error) => with_error(value, error),
        None => rounded(value, 6),
    })
}

fn plugin(Choice { name, options }: &Choice) -> String {
    let options: Vec<_> = options.iter().map(|(key, value)| format!("{key} = {value}")).collect();
    if options.is_empty() { name.clone() } else { format!("{name} ({})", options.join(", ")) }
}

fn what_was_read(data: &Data, table: &Dataset) -> String {
    // A column without a header is named "column 4".
    let names: Vec<_> =
        table.columns.iter().map(|name| name.trim_start_matches("column ")).collect();
    let columns = match names.as_slice() {
        [one] => format!("column {one}"),
        [first, .., last] if names.len() > 6 => {
            format!("{} columns from {first} to {last}", names.len())
        }
        all => format!("columns {}", all.join(", ")),
    };
    let Dataset { rows, missing, span: [first, last], .. } = table;
    let name = data.name();
    let clock = table.time_column.as_deref().unwrap_or("row");
    let transform = data.read.transform.map(|how| format!("; {how}: {} steps", table.series.len()));
    let sides = table.series.rows().flat_map(|(step, _)| step.sides);
    let bounds = match sides.filter(|&&side| side != 0).count() {
        0 => String::new(),
        count => format!(", {count} known only by a bound"),
    };
    format!(
        "{name}, {columns}: {rows} rows, {missing} missing{bounds}, {clock} {first} to {last}{}",
        transform.unwrap_or_default()
    )
}

/// Means through time, in one line of bars.
fn sparkline(means: &[f64]) -> String {
    const BARS: [char; 8] = ['▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];
    let parts = means.chunks(means.len().div_ceil(50).max(1));
    let means: Vec<f64> = parts.map(|part| part.iter().sum::<f64>() / part.len() as f64).collect();
    let low = means.iter().copied().fold(f64::INFINITY, f64::min);
    let range = smc_core::math::max(&means) - low;
    means.iter().map(|mean| BARS[((8.0 * (mean - low) / range) as usize).min(7)]).collect()
}

/// A mean, with enough digits to show a tenth of its standard deviation.
pub(super) fn mean_and_sd(mean: f64, sd: f64) -> [String; 2] {
    let digits = ((mean / sd).abs().log10() as usize).saturating_add(3).clamp(4, 12);
    [rounded(mean, if sd > 0.0 { digits } else { 4 }), rounded(sd, 3)]
}

impl Answer {
    /// What ran, on what: a label and a text for each row.
    pub(super) fn settings(&self) -> Vec<Vec<String>> {
        let job = &self.job;
        let mut rows = Vec::new();
        let mut add = |label: &str, text: String| rows.push(vec![label.to_owned(), text]);
        add("model", job.model_name().into());
        add(
            if job.command.estimates() { "fixed" } else { "parameters" },
            parameter_line(&self.assignment),
        );
        if !job.per_unit.is_empty() {
            add("per unit", job.per_unit.join(", "));
        }
        derived_line(&self.derived).into_iter().for_each(|line| add("derived", line));
        if let Some((data, table)) = job.data.as_ref().zip(self.data.as_ref()) {
            let rows: usize = self.units.iter().map(|(own, _)| own.rows).sum();
            let panel = job.unit_column().map(|column| {
                format!(
                    "{}, {}: {rows} rows in {} units by {column}",
                    data.name(),
                    table.columns.join(", "),
                    self.units.len()
                )
            });
            add("data", panel.unwrap_or_else(|| what_was_read(data, table)));
            table.notes.iter().for_each(|note| add("", note.clone()));
            self.time.iter().for_each(|text| add("time", text.clone()));
        }
        if let Some(data) = job.data.as_ref().filter(|_| self.data.is_none()) {
            add("data", data.name());
        }
        job.covariate_file.iter().for_each(|table| add("covariates", table.name()));
        self.outcome.settings.iter().for_each(|(label, text)| add(label, text.clone()));
        let parts = [
            job.method.as_ref().map(plugin),
            job.likelihood.as_ref().map(|choice| {
                format!(
                    "{} likelihood",
                    if choice.name == "sqmc" { choice.name.clone() } else { plugin(choice) }
                )
            }),
            job.proposal.as_ref().map(|choice| format!("proposal {}", plugin(choice))),
            job.resample.as_ref().map(|choice| format!("{} resampling", plugin(choice))),
            self.outcome.particles.map(|count| format!("{count} particles")),
            job.seed
                .filter(|_| self.outcome.particles.is_some() || job.likelihood.is_some())
                .map(|seed| format!("seed {seed}")),
        ];
        add("method", parts.into_iter().flatten().collect::<Vec<_>>().join(", "));
        rows
    }

    /// The evidence and the method's other numbers, each with its label.
    pub(super) fn headlines(&self) -> Vec<(String, String)> {
        let Outcome { diagnostics, facts, .. } = &self.outcome;
        let label = if matches!(self.job.command, Verb::Fit | Verb::Sample) {
            "log evidence"
        } else {
            "log-likelihood"
        };
        let mut lines = Vec::from_iter(evidence(&self.outcome).map(|text| (label.into(), text)));
        if let Some(profile) = &self.outcome.profile {
            let [low, high] = [profile.lower, profile.upper]
                .map(|end| end.map_or("no bound".into(), |end| rounded(end, 4)));
            let estimate = rounded(profile.estimate, 4);
            lines.push((
                format!("profile of {}", profile.name),
                format!("{estimate}, 95% from {low} to {high}"),
            ));
        }
        let ess = diagnostics.iter().filter(|(name, _)| name == "ess").flat_map(|(_, ess)| ess);
        if let Some((step, lowest)) = ess.enumerate().min_by(|a, b| a.1.total_cmp(b.1)) {
            lines.push((
                "lowest ESS".into(),
                format!("{lowest:.0} at {}", self.timeline.label(step)),
            ));
        }
        lines.extend(coverage(&self.outcome).map(|text| ("predictions".into(), text)));
        let fact = |value: f64| {
            rounded(
                value,
                if value.fract() == 0.0 {
                    1
                } else if value.abs() > 1e3 {
                    7
                } else {
                    5
                },
            )
        };
        lines.extend(facts.iter().map(|(name, value)| {
            (
                name.replace('_', " ")
                    .replace(" ess", " ESS")
                    .replace("elbo", "ELBO")
                    .replace("aic", "AIC"),
                fact(*value),
            )
        }));
        lines
    }

    /// A header, and a row for each static unknown.
    pub(super) fn estimates(&self) -> Option<Vec<Vec<String>>> {
        let names = self.outcome.parameters.first()?.diagnostics.iter().map(|(name, _)| &**name);
        // A method that finds one best value gives no spread.
        let spread = self.outcome.parameters.iter().any(|estimate| !estimate.marginal.sd.is_nan());
        let columns: &[&str] =
            if spread { &["parameter", "mean", "sd"] } else { &["parameter", "estimate"] };
        let levels = self.outcome.parameters[0]
            .quantiles
            .iter()
            .map(|own| smc_core::outcome::Table::quantile_name(own.0));
        let header = columns.iter().copied().chain(names).map(String::from).chain(levels);
        let row = |Estimate { name, marginal, diagnostics, quantiles, .. }: &Estimate| {
            let measures = diagnostics
                .iter()
                .map(|(name, value)| rounded(*value, if name == "rhat" { 4 } else { 3 }));
            let main = std::iter::once(name.clone()).chain(mean_and_sd(marginal.mean, marginal.sd));
            let quantiles = quantiles.iter().map(|own| mean_and_sd(own.1, marginal.sd)[0].clone());
            main.take(columns.len()).chain(measures).chain(quantiles).collect()
        };
        Some(
            std::iter::once(header.collect())
                .chain(self.outcome.parameters.iter().map(row))
                .collect(),
        )
    }

    /// Each coordinate at the last step, and its course.
    fn last_states(&self) -> Vec<Vec<String>> {
        let last = self.timeline.label(self.timeline.times().len().saturating_sub(1));
        let header = [&format!("state at {last}"), "mean", "sd", "mean through time"];
        let means = |track: &Track| {
            track.marginals.iter().map(|marginal| marginal.mean).collect::<Vec<_>>()
        };
        let states = &self.outcome.states;
        let average = self.outcome.grid.filter(|_| states.len() > 1).and_then(|_| {
            let add = |a: Vec<f64>, b: Vec<f64>| a.iter().zip(b).map(|(a, b)| a + b).collect();
            let sums = states.iter().map(means).reduce(add)?;
            let name = format!("average of {} sites", states.len());
            let last = sums.last()?;
            Some(vec![
                name,
                rounded(last / states.len() as f64, 4),
                String::new(),
                sparkline(&sums),
            ])
        });
        let rows = states.iter().filter_map(|track| {
            let marginal = track.marginals.last()?;
            let [mean, sd] = mean_and_sd(marginal.mean, marginal.sd);
            Some(vec![track.name.clone(), mean, sd, sparkline(&means(track))])
        });
        std::iter::once(header.map(String::from).into()).chain(average).chain(rows).collect()
    }

    /// A track at each step of a forecast, from the one with this index on.
    fn forecast(&self, title: String, track: &Track, from: usize) -> Vec<Vec<String>> {
        let mut levels =
            [&[0.05, 0.95], &self.job.quantiles[..self.job.quantiles.len().min(6)]].concat();
        levels.sort_by(f64::total_cmp);
        levels.dedup();
        let percent = |&level: &f64| format!("{}%", (1e8 * level).round() / 1e6);
        let header =
            [title, "mean".into(), "sd".into()].into_iter().chain(levels.iter().map(percent));
        let rows = track.marginals.iter().enumerate().skip(from).map(|(step, marginal)| {
            let quantiles = levels
                .iter()
                .map(|&level| mean_and_sd(track.quantile(level, step), marginal.sd)[0].clone());
            let label = self.timeline.label(self.first_step() + step).into();
            std::iter::once(label)
                .chain(mean_and_sd(marginal.mean, marginal.sd))
                .chain(quantiles)
                .collect()
        });
        std::iter::once(header.collect()).chain(rows).collect()
    }

    /// A header, and a back-test's scores for each column and horizon.
    pub(super) fn score_rows(&self) -> Option<Vec<Vec<String>>> {
        let table = self.scores()?;
        let Cells::Text(names) = &table.columns.first()?.1 else { return None };
        let header = [
            "column",
            "horizon",
            "forecasts",
            "log score",
            "naive",
            "CRPS",
            "naive",
            "in 90% band",
            "naive",
        ];
        let row = |(row, name): (usize, &String)| {
            let value = |key: &str| table.numbers(key).map_or(f64::NAN, |own| own[row]);
            let shown = |key: &str| match value(key) {
                value if value.is_nan() => String::new(),
                value if key.ends_with("coverage") => format!("{:.0}%", 100.0 * value),
                value if ["horizon", "forecasts"].contains(&key) => value.to_string(),
                score if key == "log_score" && value("log_score_se") > 0.0 => {
                    with_error(score, value("log_score_se"))
                }
                value => rounded(value, 4),
            };
            let keys = [
                "horizon",
                "forecasts",
                "log_score",
                "naive_log_score",
                "crps",
                "naive_crps",
                "coverage",
                "naive_coverage",
            ];
            std::iter::once(name.clone()).chain(keys.map(shown)).collect()
        };
        Some(
            std::iter::once(header.map(String::from).into())
                .chain(names.iter().enumerate().map(row))
                .collect(),
        )
    }

    pub(super) fn inference_summary(&self) -> String {
        let mut rows = self.settings();
        rows.extend(self.headlines().into_iter().map(|(label, text)| vec![label, text]));
        let mut tables = Vec::from_iter(self.estimates());
        if let Some(data) = self.data.as_ref().filter(|_| self.job.command == Verb::Forecast) {
            let transform = self.job.data.as_ref().and_then(|data| data.read.transform);
            let Outcome { observations, totals, untransformed, .. } = &self.outcome;
            for (index, (name, track)) in data.columns.iter().zip(observations).enumerate().take(3)
            {
                let modelled = transform.map_or(name.clone(), |how| format!("{how} of {name}"));
                tables.push(self.forecast(format!("forecast of {modelled}"), track, 0));
                let last = track.marginals.len().saturating_sub(1);
                let total = totals.get(index).filter(|_| last > 0);
                tables.extend(
                    total.map(|track| {
                        self.forecast(format!("total of {modelled} up to"), track, last)
                    }),
                );
                tables.extend(
                    untransformed
                        .get(index)
                        .map(|track| self.forecast(format!("forecast of {name}"), track, 0)),
                );
            }
        }
        tables.extend(
            self.score_rows().into_iter().chain(self.unit_rows()).chain(self.scenario_rows()),
        );
        if !self.outcome.states.is_empty() {
            tables.push(self.last_states());
        }
        let mut text = aligned(&rows, "", false);
        for mut table in tables {
            let rest = shorten(&mut table).map(|rest| rest + "\n").unwrap_or_default();
            text += &format!("\n{}{rest}", aligned(&table, "", true));
        }
        text
    }
}
