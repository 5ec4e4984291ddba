//! `smc list` and `smc describe`.

use serde_json::{Map, Value, json};
use smc_core::Result;
use smc_core::plugin::{
    Columns, Entry, MethodEntry, ModelEntry, Parameter, ProposalEntry, ResamplerEntry,
    SamplerEntry, TargetData, TargetEntry, Wanted, unknown,
};

use crate::choose::{methods_for, options_of, proposals_for, samplers_for};
use crate::job::Verb;
use crate::terminal::aligned;

/// One plugin of any kind.
struct Card {
    name: &'static str,
    headline: &'static str,
    about: String,
    parameters: Vec<Parameter>,
    options: Map<String, Value>,
    /// For each flag or command, what it works with; the default comes first.
    works_with: Vec<(String, Vec<&'static str>)>,
}

impl Card {
    fn of<T>(entry: &Entry<T>) -> Self {
        Self {
            name: entry.name(),
            headline: entry.headline(),
            about: entry.about(),
            parameters: Vec::new(),
            options: Map::new(),
            works_with: Vec::new(),
        }
    }

    fn of_plugin<P: ?Sized + serde::Serialize>(entry: &Entry<fn() -> Box<P>>) -> Self {
        Self { options: options_of(&*entry.with_defaults()), ..Self::of(entry) }
    }

    fn of_model(entry: &ModelEntry) -> Self {
        let mut card = Self { parameters: entry.parameters(), ..Self::of(entry) };
        if let Ok(model) = entry.with_defaults() {
            for (verb, command) in Verb::QUESTIONS {
                card.works_with.push((format!("{verb} --method"), methods_for(command, &model)));
            }
            card.works_with.push(("--proposal".into(), proposals_for(&model)));
        }
        card
    }

    fn of_target(entry: &TargetEntry) -> Self {
        let target =
            entry.assign([], None).and_then(|defaults| entry.build(&defaults.values, &Specimen));
        let methods = target.iter().map(|target| ("sample --method".into(), samplers_for(target)));
        Self { parameters: entry.parameters(), works_with: methods.collect(), ..Self::of(entry) }
    }

    fn combinations(&self, indent: &str) -> String {
        let row = |(flag, names): &(String, Vec<&str>)| {
            vec![flag.clone(), if names.is_empty() { "none".into() } else { names.join(", ") }]
        };
        aligned(&self.works_with.iter().map(row).collect::<Vec<_>>(), indent, false)
    }
}

/// A few rows, with which a target can be built to see what samples it.
struct Specimen;

impl TargetData for Specimen {
    fn columns(&self, _: Wanted) -> Result<Columns> {
        Columns::complete(vec!["y".into()], &smc_core::Series::new([0.0, 1.0, 1.0]), |row| row)
    }
}

/// Every plugin, by kind.
fn cards() -> Vec<(&'static str, Vec<Card>)> {
    vec![
        ("models", ModelEntry::all().into_iter().map(Card::of_model).collect()),
        ("methods", MethodEntry::all().into_iter().map(Card::of_plugin).collect()),
        ("targets", TargetEntry::all().into_iter().map(Card::of_target).collect()),
        ("samplers", SamplerEntry::all().into_iter().map(Card::of_plugin).collect()),
        ("proposals", ProposalEntry::all().into_iter().map(Card::of_plugin).collect()),
        ("resamplers", ResamplerEntry::all().into_iter().map(Card::of_plugin).collect()),
    ]
}

pub fn list(as_json: bool) -> String {
    if as_json {
        let card = |card: Card| {
            let pairs = card.works_with.into_iter().map(|(flag, names)| {
                (flag.trim_end_matches(" --method").trim_start_matches('-').into(), json!(names))
            });
            json!({"name": card.name, "about": card.headline, "works_with": Map::from_iter(pairs)})
        };
        let kind =
            |(kind, cards): (&str, Vec<_>)| (kind.into(), cards.into_iter().map(card).collect());
        return format!("{}\n", Value::Object(cards().into_iter().map(kind).collect()));
    }
    let mut text = String::new();
    for (kind, cards) in cards() {
        let width = cards.iter().map(|card| card.name.len()).max().unwrap_or(0);
        text += &format!("{kind}\n");
        for card in cards {
            text += &format!("  {:width$}  {}\n", card.name, card.headline);
            text += &card.combinations("      ");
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
        in_units(&parameter.default).trim_end().into(),
        parameter.prior.map_or("none".into(), |prior| in_units(&prior).trim_end().into()),
        parameter.about.into(),
    ]
}

pub fn describe(name: &str) -> Result<String> {
    let all = cards();
    let all = || all.iter().flat_map(|(kind, cards)| cards.iter().map(move |card| (kind, card)));
    let mut parts = Vec::new();
    for (kind, card) in all().filter(|(_, card)| card.name == name) {
        parts.push(format!("{name} ({})\n\n{}\n", kind.trim_end_matches('s'), card.about));
        if !card.parameters.is_empty() {
            let header = ["name", "values", "default", "prior", "meaning"].map(String::from);
            let rows =
                std::iter::once(header.into()).chain(card.parameters.iter().map(parameter_row));
            let table = aligned(&rows.collect::<Vec<_>>(), "  ", false);
            parts.push(format!("Parameters (-p NAME=VALUE)\n{table}"));
        }
        if !card.options.is_empty() {
            let row = |(key, value): (&String, &Value)| {
                vec![key.clone(), if value.is_null() { "unset".into() } else { value.to_string() }]
            };
            let table = aligned(&card.options.iter().map(row).collect::<Vec<_>>(), "  ", false);
            parts.push(format!("Options and their defaults (-o NAME=VALUE)\n{table}"));
        }
        if !card.works_with.is_empty() {
            parts.push(format!("Works with (the default first)\n{}", card.combinations("  ")));
        }
    }
    if parts.is_empty() {
        return Err(unknown("name", name, all().map(|(_, card)| card.name)));
    }
    Ok(parts.join("\n"))
}
