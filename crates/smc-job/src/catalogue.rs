//! Listing and describing what is registered.

use std::path::Path;

use serde_json::{Map, Value, json};
use smc_core::plugin::{
    Columns, Entry, Layout, MethodEntry, ModelFactory, Named, Parameter, ProposalEntry,
    ResamplerEntry, SamplerEntry, Schema, TargetData, TargetFactory, Wanted, unknown,
};
use smc_core::{Error, Model, Result, Series};

use crate::choose::{methods_for, options_of, proposals_for, samplers_for};
use crate::model_file::ModelText;
use crate::output::{aligned, brief};
use crate::{Context, Spelling, Verb};

/// One plugin of any kind.
struct Card {
    name: String,
    about: String,
    parameters: Vec<Parameter>,
    options: Map<String, Value>,
    /// For each setting or command, what it works with; the default comes first.
    works_with: Vec<(String, Vec<&'static str>)>,
}

impl Card {
    fn of(named: &dyn Named) -> Self {
        Self {
            name: named.name().into(),
            about: named.about(),
            parameters: Vec::new(),
            options: Map::new(),
            works_with: Vec::new(),
        }
    }

    fn of_plugin<P: ?Sized + serde::Serialize>(entry: &'static Entry<fn() -> Box<P>>) -> Self {
        Self { options: options_of(&*entry.with_defaults()), ..Self::of(&entry) }
    }

    fn of_model(factory: &dyn ModelFactory) -> Self {
        let mut card = Self::of(factory);
        let Ok(family) = factory.family(&[], &Layout::default()) else { return card };
        if let Ok(model) = family.with([]) {
            for (verb, command) in Verb::QUESTIONS {
                card.works_with.push((format!("{verb} ‹method›"), methods_for(command, &model)));
            }
            card.works_with.push(("‹proposal›".into(), proposals_for(&model)));
        }
        Self { parameters: family.assignment.parameters, ..card }
    }

    fn of_target(factory: &dyn TargetFactory) -> Self {
        let mut card = Self::of(factory);
        let Ok(defaults) = factory.assign(&[]) else { return card };
        if let Ok(target) = factory.target(&defaults, &Specimen) {
            card.works_with.push(("sample ‹method›".into(), samplers_for(&target)));
        }
        Self { parameters: defaults.parameters, ..card }
    }

    fn headline(&self, spelling: Spelling) -> String {
        spelling.spell(self.about.lines().next().unwrap_or_default().trim())
    }

    fn uses(&self, spelling: Spelling) -> Option<String> {
        let table = self.combinations("  ", spelling);
        (!table.is_empty()).then(|| format!("Works with (the default first)\n{table}"))
    }

    fn combinations(&self, indent: &str, spelling: Spelling) -> String {
        let row = |(setting, names): &(String, Vec<&str>)| {
            vec![
                spelling.spell(setting),
                if names.is_empty() { "none".into() } else { names.join(", ") },
            ]
        };
        aligned(&self.works_with.iter().map(row).collect::<Vec<_>>(), indent, false)
    }
}

/// A few rows, with which a target can be built to see what samples it.
struct Specimen;

impl TargetData for Specimen {
    fn columns(&self, _: Wanted) -> Result<Columns> {
        Columns::complete(vec!["y".into()], &Series::new([0.0, 1.0, 1.0]), |row| row)
    }

    fn rows(&self, schema: &Schema) -> Result<(Series, Vec<usize>)> {
        let series = Series::from_rows(
            schema.observed.len().max(1),
            vec![f64::NAN; schema.observed.len().max(1)],
        )?;
        Ok((series.with_covariates(vec![1.0; schema.covariates.len()])?, vec![1]))
    }
}

/// Every plugin, by kind.
fn cards(context: &Context) -> Vec<(&'static str, Vec<Card>)> {
    vec![
        (
            "models",
            context.registry.models().iter().map(|model| Card::of_model(&**model)).collect(),
        ),
        ("methods", MethodEntry::all().into_iter().map(Card::of_plugin).collect()),
        (
            "targets",
            context.registry.targets().iter().map(|target| Card::of_target(&**target)).collect(),
        ),
        ("samplers", SamplerEntry::all().into_iter().map(Card::of_plugin).collect()),
        ("proposals", ProposalEntry::all().into_iter().map(Card::of_plugin).collect()),
        ("resamplers", ResamplerEntry::all().into_iter().map(Card::of_plugin).collect()),
    ]
}

pub fn list_json(context: &Context) -> Value {
    let card = |card: Card| {
        let pairs = card.works_with.iter().map(|(label, names)| {
            let word = label.split(' ').next().unwrap_or(label);
            (word.trim_matches(['‹', '›']).into(), json!(names))
        });
        let about = card.headline(context.spelling);
        json!({"name": card.name, "about": about, "works_with": Map::from_iter(pairs)})
    };
    let kind = |(kind, cards): (&str, Vec<_>)| (kind.into(), cards.into_iter().map(card).collect());
    Value::Object(cards(context).into_iter().map(kind).collect())
}

pub fn list(context: &Context) -> String {
    let mut text = String::new();
    for (kind, cards) in cards(context) {
        let width = cards.iter().map(|card| card.name.len()).max().unwrap_or(0);
        text += &format!("{kind}\n");
        for card in cards {
            text += &format!("  {:width$}  {}\n", card.name, card.headline(context.spelling));
            text += &card.combinations("      ", context.spelling);
        }
        text += "\n";
    }
    text + "The first name in each row is the default. `smc describe NAME` says more.\n"
}

fn parameter_row(parameter: &Parameter) -> Vec<String> {
    let in_units = |value: &dyn std::fmt::Display| format!("{value} {}", parameter.units());
    vec![
        parameter.name.into(),
        parameter.domain.to_string(),
        in_units(&brief(&parameter.default)).trim_end().into(),
        parameter.prior.map_or(if parameter.is_fixed { "fixed" } else { "none" }.into(), |prior| {
            in_units(&prior).trim_end().into()
        }),
        parameter.about.into(),
    ]
}

/// A header and a row for each parameter. A long array shows only its first entries and its last.
fn parameter_table(parameters: &[Parameter], spelling: Spelling) -> Option<String> {
    const LONG: usize = 9;
    let mut rows = vec![["name", "values", "default", "prior", "meaning"].map(String::from).into()];
    for array in parameters.chunk_by(|a, b| a.name.split('[').next() == b.name.split('[').next()) {
        let start = rows.len();
        match array {
            [first, second, .., last] if array.len() > LONG => rows.extend([
                parameter_row(first),
                parameter_row(second),
                vec!["…".into()],
                parameter_row(last),
            ]),
            _ => rows.extend(array.iter().map(parameter_row)),
        }
        // The entries of an array share one comment.
        for row in rows[start + 1..].iter_mut() {
            row.pop_if(|about| *about == array[0].about);
        }
    }
    let heading = spelling.spell("Parameters (‹parameter› NAME=VALUE)");
    (!parameters.is_empty()).then(|| format!("{heading}\n{}", aligned(&rows, "  ", false)))
}

/// Why each method and proposal that a model cannot use refuses it.
fn refusals(model: &Model, spelling: Spelling) -> Vec<Vec<String>> {
    let mut rows = Vec::new();
    let mut add = |kind: &str, name: &str, refusal: Option<Error>| {
        rows.extend(refusal.map(|cause| {
            [format!("‹{kind}› {name}"), cause.to_string()].map(|text| spelling.spell(&text)).into()
        }));
    };
    for entry in MethodEntry::all() {
        let method = entry.with_defaults();
        let verdicts =
            || method.commands().iter().map(|&command| method.accepts_for(command, model));
        let refusal =
            verdicts().find_map(Result::err).filter(|_| verdicts().all(|own| own.is_err()));
        add("method", entry.name(), refusal);
    }
    for entry in ProposalEntry::all() {
        add("proposal", entry.name(), entry.with_defaults().accepts(model).err());
    }
    rows
}

/// Only the headings are spelt, since the rest is the user's own text.
fn describe_file(text: &ModelText, spelling: Spelling) -> Result<String> {
    let file = text.parse()?;
    let findings: Vec<_> =
        file.findings()?.into_iter().map(|(label, text)| vec![label, text]).collect();
    let assignment = file.assign(&[])?;
    let (kind, card, refused) = if file.is_static() {
        ("static target", Card::of_target(&*file), Vec::new())
    } else {
        let model = file.family(&[], &Layout::default())?.with([])?;
        ("state-space model", Card::of_model(&*file), refusals(&model, spelling))
    };
    let mut parts = vec![format!("{} ({kind})\n", card.name)];
    parts.extend((!card.about.is_empty()).then(|| format!("{}\n", card.about)));
    parts.extend(parameter_table(&assignment.parameters, spelling));
    parts.push(format!("What follows from the text\n{}", aligned(&findings, "  ", false)));
    parts.extend(card.uses(spelling));
    parts.extend(
        (!refused.is_empty()).then(|| format!("Ruled out\n{}", aligned(&refused, "  ", false))),
    );
    parts.extend(
        file.warnings(&[])?.iter().map(|warning| format!("warning: {}\n", warning.message)),
    );
    Ok(parts.join("\n").replace('\t', " "))
}

pub fn describe(context: &Context, name: &str) -> Result<String> {
    let all = cards(context);
    let all = || all.iter().flat_map(|(kind, cards)| cards.iter().map(move |card| (kind, card)));
    if all().all(|(_, card)| card.name != name)
        && let Some(text) = ModelText::find(context.registry, &context.team, Path::new(""), name)?
    {
        return describe_file(&text, context.spelling);
    }
    let mut parts = Vec::new();
    for (kind, card) in all().filter(|(_, card)| card.name == name) {
        parts.push(format!("{name} ({})\n\n{}\n", kind.trim_end_matches('s'), card.about));
        parts.extend(parameter_table(&card.parameters, context.spelling));
        if !card.options.is_empty() {
            let row = |(key, value): (&String, &Value)| {
                vec![key.clone(), if value.is_null() { "unset".into() } else { value.to_string() }]
            };
            let table = aligned(&card.options.iter().map(row).collect::<Vec<_>>(), "  ", false);
            parts.push(format!("Options and their defaults (‹option› NAME=VALUE)\n{table}"));
        }
        parts.extend(card.uses(context.spelling));
    }
    if parts.is_empty() {
        return Err(unknown("name", name, all().map(|(_, card)| &*card.name)));
    }
    Ok(context.spelling.spell(&parts.join("\n")))
}
