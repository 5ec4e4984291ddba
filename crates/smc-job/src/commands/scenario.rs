//! A scenario as the user writes it: `NAME: beta = 0.7 * beta, gamma = 0.4 from TIME`.

use smc_core::plugin::{Assignment, Family, Scenario};
use smc_core::{Error, Result};
use smc_io::Timeline;

use crate::model_file::ModelText;

/// One whose expressions wait for the parameters' values.
pub struct Written {
    name: String,
    /// A parameter or a whole array, and its new value.
    changes: Vec<(String, String)>,
    delay: usize,
}

/// The parts between those commas and semicolons that are outside brackets.
fn parts(text: &str) -> impl Iterator<Item = &str> {
    let mut depth = 0;
    text.split(move |mark| {
        depth += i32::from("([".contains(mark)) - i32::from(")]".contains(mark));
        depth == 0 && ",;".contains(mark)
    })
}

/// The number of the forecast's steps that end at this time or before.
fn delay(time: &str, timeline: &Timeline, first: usize) -> std::result::Result<usize, String> {
    let times = timeline.times();
    let last = timeline.label(times.len() - 1);
    let is_iso = |label: &str| {
        label.len() >= 10 && label.as_bytes()[4] == b'-' && label[..4].parse::<u32>().is_ok()
    };
    let steps = first - 1..times.len();
    let named = steps.clone().position(|step| timeline.label(step) == time);
    let passed = match time.parse::<f64>() {
        _ if named.is_some() => named.map_or(0, |place| place + 1),
        // A week or a month is one of the forecast's, or none.
        _ if timeline.days_each().is_some_and(|days| days > 1.0) => 0,
        _ if is_iso(time) && is_iso(last) => {
            steps.filter(|&step| step < first || timeline.label(step) <= time).count()
                * usize::from(
                    !is_iso(timeline.label(first - 1)) || timeline.label(first - 1) <= time,
                )
        }
        Ok(time) if !is_iso(last) => steps.filter(|&step| times[step] <= time).count(),
        _ => return Err(format!("`{time}` is not a time; write it like {last}")),
    };
    passed.checked_sub(1).filter(|delay| first + delay < times.len()).ok_or_else(|| {
        format!("it must start from {}, where the data ends, and before {last}, where the forecast does", timeline.label(first - 1))
    })
}

impl Written {
    /// `first` is the index of the forecast's first step in the timeline.
    pub fn parse_all(texts: &[String], timeline: &Timeline, first: usize) -> Result<Vec<Self>> {
        let mut all: Vec<Self> = Vec::new();
        for text in texts {
            let fault = |cause: &str| Error::input(format!("the scenario `{text}`: {cause}"));
            let usage = || {
                fault(
                    "write it as NAME: PARAMETER = EXPRESSION, with `from TIME` after it if it starts later",
                )
            };
            let (name, rest) = text
                .split_once(':')
                .filter(|(name, _)| !name.trim().is_empty() && !name.contains('='))
                .ok_or_else(usage)?;
            // `from TIME` may also stand before the changes.
            let (name, early) =
                name.split_once(" from ").map_or((name, None), |(name, time)| (name, Some(time)));
            let (rest, time) =
                rest.rsplit_once(" from ").map_or((rest, early), |(rest, time)| (rest, Some(time)));
            let change = |part: &str| {
                part.split_once('=').map(|(name, value)| (name.trim().into(), value.into()))
            };
            if all.iter().any(|other| other.name == name.trim()) {
                return Err(fault("another has that name; rename one"));
            }
            all.push(Self {
                name: name.trim().into(),
                changes: parts(rest)
                    .filter(|part| !part.trim().is_empty())
                    .map(change)
                    .collect::<Option<_>>()
                    .filter(|all: &Vec<_>| !all.is_empty())
                    .ok_or_else(usage)?,
                delay: time
                    .map_or(Ok(0), |time| delay(time.trim(), timeline, first))
                    .map_err(|cause| fault(&cause))?,
            });
        }
        Ok(all)
    }

    /// The scenario for the family's model with these `drawn` values.
    pub fn build(&self, family: &Family, drawn: &[(usize, f64)]) -> Result<Scenario> {
        let mut before = family.assignment.clone();
        drawn.iter().for_each(|&(place, value)| {
            before.values[place] = smc_core::plugin::Setting::Number(value)
        });
        let build = || {
            let mut changes = drawn.to_vec();
            for (name, expression) in &self.changes {
                if before.places(name).is_err()
                    && family.with([])?.shape().covariate_names.contains(name)
                {
                    return Err(Error::input(format!(
                        "`{name}` is a covariate; forecast with another table of ‹inputs›, or multiply it in the model by a `parameter factor = 1 fixed`, and change that"
                    )));
                }
                for place in before.places(name)? {
                    changes.push((
                        place,
                        evaluate(expression, &before, before.parameters[place].name)?,
                    ));
                }
            }
            family.with(changes)
        };
        let model = build()
            .map_err(|error| Error::input(format!("the scenario `{}`: {error}", self.name)))?;
        Ok(Scenario::new(&self.name, model, self.delay))
    }
}

/// An expression of the parameters, in the language of model files. Where the `target` is an entry of
/// an array, another array's name stands for its entry in the same place.
fn evaluate(expression: &str, assignment: &Assignment, target: &str) -> Result<f64> {
    let value = |name: &str| {
        let place = assignment.parameters.iter().position(|own| own.name == name)?;
        assignment.values[place].number()
    };
    let entry = &target[target.find('[').unwrap_or(target.len())..];
    let is_letter = |mark: char| mark.is_alphanumeric() || "_.".contains(mark);
    let mut text = String::new();
    let mut rest = expression;
    while let Some(mark) = rest.chars().next() {
        let word =
            &rest[..rest.find(|mark| !is_letter(mark)).unwrap_or(rest.len()).max(mark.len_utf8())];
        let indexed = rest[word.len()..]
            .starts_with('[')
            .then(|| rest.find(']'))
            .flatten()
            .map_or(word, |end| &rest[..=end]);
        let known =
            value(&indexed.replace(' ', "")).or_else(|| value(&format!("{indexed}{entry}")));
        text += &known.map_or_else(|| word.into(), |value| format!("({value:e})"));
        rest = &rest[known.map_or(word, |_| indexed).len()..];
    }
    let file = ModelText {
        given: "scenario".into(),
        path: None,
        text: format!("derived value = {text}").into(),
    }
    .parse()?;
    let values = file.derived(&file.assign(&[])?)?;
    values
        .first()
        .map(|own| own.1)
        .ok_or_else(|| Error::input(format!("`{}` is not a number; check it", expression.trim())))
}
