//! An answer as JSON.

use serde::ser::{Serialize, SerializeMap, Serializer};
use serde_json::{Map, Value, json};
use smc_core::outcome::{Cells, Estimate, Outcome, Prediction, Table, Track};
use smc_core::plugin::Origin;
use smc_io::{Dataset, Timeline};

use super::Answer;
use crate::job::{Choice, Verb};

/// The version of this object's format.
const FORMAT: u32 = 1;

/// A list that is written as it is made, since one with an entry for each step may be long.
struct Listed<F>(F);

impl<I: Iterator<Item: Serialize>, F: Fn() -> I> Serialize for Listed<F> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.0())
    }
}

/// A track, with its transforms if it is a prediction.
struct Written<'a>(&'a Track, Option<&'a [f64]>);

impl Serialize for Written<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Self(track, pit) = self;
        let laws = &track.marginals;
        let mut object = serializer.serialize_map(None)?;
        object.serialize_entry("name", &track.name)?;
        object.serialize_entry("mean", &Listed(|| laws.iter().map(|law| law.mean)))?;
        object.serialize_entry("sd", &Listed(|| laws.iter().map(|law| law.sd)))?;
        pit.iter().try_for_each(|pit| object.serialize_entry("pit", pit))?;
        if !track.quantiles.is_empty() {
            let level = |&(level, _): &(f64, _)| {
                (
                    level.to_string(),
                    (0..laws.len()).map(|step| track.quantile(level, step)).collect(),
                )
            };
            object
                .serialize_entry("quantiles", &Map::from_iter(track.quantiles.iter().map(level)))?;
        }
        object.end()
    }
}

fn predictions(predictions: &[Prediction]) -> impl Serialize {
    Listed(move || predictions.iter().map(|own| Written(&own.track, Some(&own.pit))))
}

fn track(track: &Track) -> Value {
    json!(Written(track, None))
}

fn tracks(tracks: &[Track]) -> impl Serialize {
    Listed(move || tracks.iter().map(|own| Written(own, None)))
}

/// A table's rows as objects. Its first column is their `name`.
fn scores(table: &Table) -> Value {
    let row = |row: usize| {
        let cell = |(key, cells): &(String, Cells)| match cells {
            Cells::Text(names) => Some(("name".to_owned(), json!(names[row]))),
            Cells::Numbers(values) if ["horizon", "forecasts"].contains(&key.as_str()) => {
                Some((key.clone(), json!(values[row] as u64)))
            }
            Cells::Numbers(values) => Some((key.clone(), json!(values[row]))),
            _ => None,
        };
        Value::Object(table.columns.iter().filter_map(cell).collect())
    };
    (0..table.rows()).map(row).collect()
}

fn numbers(named: &[(String, f64)]) -> impl Iterator<Item = (String, Value)> {
    named.iter().map(|(name, value)| (name.clone(), json!(value)))
}

fn estimate(Estimate { name, marginal, diagnostics, quantiles, .. }: &Estimate) -> Value {
    let main = [("name", json!(name)), ("mean", json!(marginal.mean)), ("sd", json!(marginal.sd))];
    let main = main.into_iter().map(|(key, value)| (key.to_owned(), value));
    let point = marginal.sd.is_nan().then(|| ("estimate".to_owned(), json!(marginal.mean)));
    let further =
        Map::from_iter(quantiles.iter().map(|(level, value)| (level.to_string(), json!(value))));
    let further = (!further.is_empty()).then(|| ("quantiles".to_owned(), further.into()));
    Value::Object(main.chain(point).chain(numbers(diagnostics)).chain(further).collect())
}

/// The object with the outcome's totals and its untransformed forecast, if it has them.
fn with_sums(mut object: Value, outcome: &Outcome) -> Value {
    if !outcome.totals.is_empty() {
        object["totals"] = json!(tracks(&outcome.totals));
    }
    for (own, observed) in outcome.untransformed.iter().zip(&outcome.observations) {
        let mut own = track(own);
        own["name"] = json!(observed.name);
        match &mut object["untransformed"] {
            Value::Array(all) => all.push(own),
            nothing => *nothing = json!([own]),
        }
    }
    object
}

fn scenarios(outcome: &Outcome) -> Value {
    let interval = |own: &Track| {
        let mut object = track(own);
        for (key, level) in [("q05", 0), ("q95", 2)] {
            object[key] = own
                .marginals
                .iter()
                .map(|law| json!(law.quantiles.map(|all| all[level])))
                .collect();
        }
        object
    };
    let scenario = |(name, own): &(String, Outcome)| {
        let differences: Value = own.differences.iter().map(interval).collect();
        let object = json!({"name": name, "states": tracks(&own.states), "observations": tracks(&own.observations), "differences": differences});
        with_sums(object, own)
    };
    outcome.scenarios.iter().map(scenario).collect()
}

/// A table's columns of numbers.
fn columns(table: &Table) -> Value {
    let column = |(name, cells): &(String, Cells)| match cells {
        Cells::Numbers(values) => Some(json!({"name": name, "values": values})),
        _ => None,
    };
    table.columns.iter().filter_map(column).collect()
}

impl Serialize for Answer {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Self { job, outcome, timeline, .. } = self;
        let outline = self.outline();
        let mut object = serializer.serialize_map(None)?;
        let labels =
            Listed(|| (self.first_step()..timeline.times().len()).map(|step| timeline.label(step)));
        let observations =
            if job.command == Verb::Forecast { &outcome.observations[..] } else { &[] };
        for (key, value) in outline.as_object().into_iter().flatten() {
            match (key.as_str(), value) {
                ("times", Value::Null) => object.serialize_entry(key, &labels),
                ("states", Value::Null) => object.serialize_entry(key, &tracks(&outcome.states)),
                ("observations", Value::Null) => object.serialize_entry(key, &tracks(observations)),
                ("predictions", Value::Null) => {
                    object.serialize_entry(key, &predictions(&outcome.predictions))
                }
                _ => object.serialize_entry(key, value),
            }?;
        }
        object.end()
    }
}

impl Answer {
    /// The answer for programs, as summary.json holds it. To serialise the answer itself takes far less memory.
    pub fn json(&self) -> Value {
        json!(self)
    }

    /// That object, with null in place of the lists that have an entry for each step of an inference.
    fn outline(&self) -> Value {
        let Self { job, outcome, timeline, checks, .. } = self;
        let mut object = json!({"model": job.model_name(), "seed": job.seed});
        match job.command {
            Verb::Check => {
                let check = |row: &Vec<String>| json!({"law": row[0], "verdict": row[1], "message": row[2]});
                object["checks"] = checks.iter().map(check).collect();
            }
            Verb::Simulate => {
                object["times"] =
                    (0..timeline.times().len()).map(|step| timeline.label(step)).collect();
                outcome.tables.iter().for_each(|table| object[&table.name] = columns(table));
            }
            _ => object = self.inference_json(),
        }
        self.add_parts(&mut object);
        if !self.derived.is_empty() {
            object["derived"] = Value::Object(numbers(&self.derived).collect());
        }
        object
    }

    /// The keys that only some jobs have.
    fn add_parts(&self, object: &mut Value) {
        let is_forecast = self.job.command == Verb::Forecast;
        let unit = |(name, own, data, timeline): (&str, &Outcome, &Dataset, &Timeline)| {
            let first = if is_forecast { data.series.len() } else { 0 };
            let warnings =
                own.warnings.iter().map(|own| json!({"code": own.code, "message": own.message}));
            let object = json!({
                "name": name,
                "log_evidence": own.log_evidence,
                "log_evidence_se": own.log_evidence_se,
                "warnings": warnings.collect::<Value>(),
                "times": (first..timeline.times().len()).map(|step| timeline.label(step)).collect::<Value>(),
                "states": tracks(&own.states),
                "observations": tracks(if is_forecast { &own.observations } else { &[] }),
                "predictions": predictions(&own.predictions),
                "scenarios": scenarios(own),
            });
            with_sums(object, own)
        };
        let tables = || {
            self.units
                .iter()
                .map(|(own, _)| own)
                .chain(self.data.iter().filter(|_| self.units.is_empty()))
        };
        if self.data.is_some() {
            let rows = tables().flat_map(|own| own.series.rows());
            let cells = rows.flat_map(|(step, row)| {
                // A regression scores only its response, and only in complete rows.
                let scored = match self.job.response {
                    None => row,
                    Some(_) if row.iter().any(|cell| cell.is_nan()) => &[],
                    Some(_) => &row[row.len() - 1..],
                };
                scored.iter().copied().chain(step.sides.iter().map(|&side| side.into()))
            });
            object["data"]["observations"] =
                json!(smc_core::fingerprint(cells.filter(|cell| !cell.is_nan())));
        }
        if !self.units.is_empty() {
            object["data"]["rows"] = json!(tables().map(|own| own.rows).sum::<usize>());
            object["data"]["missing"] = json!(tables().map(|own| own.missing).sum::<usize>());
            object["units"] = self.each_unit().map(unit).collect();
        }
        *object = with_sums(object.take(), &self.outcome);
        if !self.outcome.scenarios.is_empty() {
            object["scenarios"] = scenarios(&self.outcome);
        }
        if let Some(table) = self.scores() {
            object["scores"] = scores(table);
        }
        if let Some(profile) = &self.outcome.profile {
            object["profile"] = json!(profile);
        }
    }

    fn inference_json(&self) -> Value {
        let Self { job, outcome, assignment, timeline, .. } = self;
        let name = |choice: &Option<Choice>| choice.as_ref().map(|choice| choice.name.clone());
        let fixed = assignment.parameters.iter().zip(&assignment.values).zip(&assignment.origins);
        let fixed = fixed.map(|((parameter, value), &origin)| {
            json!({"name": parameter.name, "value": value, "default": origin != Origin::Given})
        });
        let data = self.data.as_ref().map(|data| {
            json!({
                "columns": data.columns, "time_column": data.time_column,
                "transform": job.data.as_ref().and_then(|data| data.read.transform),
                "rows": data.rows, "missing": data.missing,
                "first": data.span[0], "last": data.span[1], "notes": data.notes, "time": self.time,
            })
        });
        let warnings = outcome.warnings.iter().map(|warning| {
            let step = warning.step.map(|index| index + 1);
            json!({"code": warning.code, "message": warning.message, "step": step})
        });
        let times = self.first_step()..timeline.times().len();
        let forecast = job.command == Verb::Forecast;
        json!({
            "format": FORMAT,
            "command": job.command,
            "model": job.model_name(),
            "method": name(&job.method),
            "likelihood": name(&job.likelihood),
            "proposal": name(&job.proposal),
            "resample": name(&job.resample),
            "seed": job.seed,
            "replicate": job.replicate,
            "particles": outcome.particles,
            "log_evidence": outcome.log_evidence,
            "log_evidence_se": outcome.log_evidence_se,
            "steps": if forecast { Some(times.len()) } else { self.series().map(|data| data.series.len()) },
            "data": data,
            "fixed_parameters": fixed.collect::<Value>(),
            "parameters": outcome.parameters.iter().map(estimate).collect::<Value>(),
            "settings": outcome.settings.iter().map(|(label, text)| (label.clone(), json!(text))).collect::<Map<_, _>>(),
            "facts": numbers(&outcome.facts).collect::<Map<_, _>>(),
            "warnings": warnings.collect::<Value>(),
            "times": null,
            "states": null,
            "observations": null,
            "predictions": null,
        })
    }
}
