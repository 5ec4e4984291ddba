//! An answer as JSON.

use serde_json::{Map, Value, json};
use smc_core::outcome::{Cells, Estimate, Outcome, Prediction, Table, Track};
use smc_core::plugin::Origin;
use smc_io::{Dataset, Timeline};

use super::Answer;
use crate::job::{Choice, Verb};

/// The version of this object's format.
const FORMAT: u32 = 1;

fn predictions(predictions: &[Prediction]) -> Value {
    let prediction = |prediction: &Prediction| {
        let mut object = track(&prediction.track);
        object["pit"] = json!(prediction.pit);
        object
    };
    predictions.iter().map(prediction).collect()
}

fn track(Track { name, marginals, .. }: &Track) -> Value {
    let (mean, sd): (Vec<f64>, Vec<f64>) =
        marginals.iter().map(|marginal| (marginal.mean, marginal.sd)).unzip();
    json!({"name": name, "mean": mean, "sd": sd})
}

fn tracks(tracks: &[Track]) -> Value {
    tracks.iter().map(track).collect()
}

fn numbers(named: &[(String, f64)]) -> impl Iterator<Item = (String, Value)> {
    named.iter().map(|(name, value)| (name.clone(), json!(value)))
}

fn estimate(Estimate { name, marginal, diagnostics, .. }: &Estimate) -> Value {
    let main = [("name", json!(name)), ("mean", json!(marginal.mean)), ("sd", json!(marginal.sd))];
    let main = main.into_iter().map(|(key, value)| (key.to_owned(), value));
    let point = marginal.sd.is_nan().then(|| ("estimate".to_owned(), json!(marginal.mean)));
    Value::Object(main.chain(point).chain(numbers(diagnostics)).collect())
}

fn with_untransformed(mut object: Value, outcome: &Outcome) -> Value {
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
        with_untransformed(object, own)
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

impl serde::Serialize for Answer {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.json().serialize(serializer)
    }
}

impl Answer {
    /// The answer for programs, as summary.json holds it.
    pub fn json(&self) -> Value {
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
            with_untransformed(object, own)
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
        *object = with_untransformed(object.take(), &self.outcome);
        if !self.outcome.scenarios.is_empty() {
            object["scenarios"] = scenarios(&self.outcome);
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
        let times = (self.first_step()..timeline.times().len()).map(|step| timeline.label(step));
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
            "times": times.collect::<Value>(),
            "states": tracks(&outcome.states),
            "observations": tracks(if forecast { &outcome.observations } else { &[] }),
            "predictions": predictions(&outcome.predictions),
        })
    }
}
