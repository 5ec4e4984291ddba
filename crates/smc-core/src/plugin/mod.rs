//! Finding models, proposals, resamplers and methods by name.
//!
//! A crate registers its plugins with [`register_model!`](crate::register_model),
//! [`register_proposal!`](crate::register_proposal),
//! [`register_resampler!`](crate::register_resampler) and
//! [`register_method!`](crate::register_method). The linker drops a crate that no source file
//! names, and its plugins with it, so a program says `use that_crate as _;`. A [`Registry`] starts
//! from those models and targets, and takes more at run time.

mod assignment;
mod checkpoint;
mod definition;
mod family;
mod layout;
pub mod likelihood;
mod macros;
mod method;
mod options;
mod parameter;
mod registry;
mod study;
mod target;
mod target_error;

pub use assignment::{Assignment, Origin};
pub use checkpoint::{CHECKPOINT_FORMAT, Checkpoint};
pub use definition::{Argument, Definition, ModelEntry};
pub use family::Family;
pub use layout::{Layout, Schema};
pub use method::{Command, Method, Online, Task};
pub use options::{EarlierFit, Options, Progress};
pub use parameter::{Domain, Matrix, Parameter, Setting};
pub use registry::{Given, ModelFactory, Named, Registry, TargetFactory};
pub use study::{DataScale, Panel, Scenario, Unit};
pub use target::{Columns, Sampler, Target, TargetData, TargetEntry, Wanted};

use crate::proposal::ProposalPlugin;
use crate::resampling::Resampler;
use crate::{Error, Result};

/// A registered method's options, as a job file stores them.
#[typetag::serde(tag = "name")]
pub trait StoredMethod: Method {}

/// A registered proposal's options, as a job file stores them.
#[typetag::serde(tag = "name")]
pub trait StoredProposal: ProposalPlugin {}

/// A registered resampler's options, as a job file stores them.
#[typetag::serde(tag = "name")]
pub trait StoredResampler: Resampler {}

/// A registered sampler's options, as a job file stores them.
#[typetag::serde(tag = "name")]
pub trait StoredSampler: Sampler {}

/// One plugin: its name, its description, and what makes it.
#[derive(Debug)]
pub struct Entry<T> {
    name: &'static str,
    about: &'static str,
    item: T,
}

/// A registered method.
pub type MethodEntry = Entry<fn() -> Box<dyn StoredMethod>>;
/// A registered method for static targets.
pub type SamplerEntry = Entry<fn() -> Box<dyn StoredSampler>>;
/// A registered proposal.
pub type ProposalEntry = Entry<fn() -> Box<dyn StoredProposal>>;
/// A registered resampling scheme.
pub type ResamplerEntry = Entry<fn() -> Box<dyn StoredResampler>>;

inventory::collect!(ModelEntry);
inventory::collect!(TargetEntry);
inventory::collect!(MethodEntry);
inventory::collect!(SamplerEntry);
inventory::collect!(ProposalEntry);
inventory::collect!(ResamplerEntry);

impl<T> Entry<T> {
    /// An entry with its name and its help, as the registering macros write it.
    pub const fn new(name: &'static str, about: &'static str, item: T) -> Self {
        Self { name, about, item }
    }

    /// The name that commands and job files use.
    pub fn name(&self) -> &'static str {
        self.name
    }

    /// The whole description.
    pub fn about(&self) -> String {
        let lines: Vec<_> =
            self.about.lines().map(|line| line.strip_prefix(' ').unwrap_or(line)).collect();
        lines.join("\n")
    }

    /// The first line of the description.
    pub fn headline(&self) -> &'static str {
        self.about.lines().next().unwrap_or_default().trim()
    }
}

impl<P: ?Sized> Entry<fn() -> Box<P>> {
    /// The plugin with its default options.
    pub fn with_defaults(&self) -> Box<P> {
        (self.item)()
    }
}

impl<T> Entry<T>
where
    Self: inventory::Collect,
{
    /// Every plugin of this kind, in order of name.
    pub fn all() -> Vec<&'static Self> {
        let mut entries: Vec<&Self> = inventory::iter::<Self>.into_iter().collect();
        entries.sort_by_key(|entry| entry.name);
        entries
    }

    /// The plugin with this name. `kind` is the word for it in an error.
    pub fn find(kind: &str, name: &str) -> Result<&'static Self> {
        registry::only(kind, name, &Self::all(), |entry| entry.name).copied()
    }
}

/// The error for a name that is not among the `known`, with the nearest of them.
pub fn unknown<'a>(kind: &str, name: &str, known: impl IntoIterator<Item = &'a str>) -> Error {
    const SHOWN: usize = 30;
    let known: Vec<&str> = known.into_iter().collect();
    let likeness = |other: &str| {
        let name = name.to_lowercase();
        let other = other.to_lowercase();
        strsim::jaro_winkler(&name, &other)
            + if name.len() > 2 && other.contains(&name) { 0.7 } else { 0.0 }
    };
    let nearest = known
        .iter()
        .max_by(|a, b| likeness(a).total_cmp(&likeness(b)))
        .filter(|other| likeness(other) > 0.7);
    let hint = nearest.map_or(".".into(), |other| format!("; did you mean `{other}`?"));
    let choices = match known.len() {
        0 => "There are none to choose from".into(),
        count if count > SHOWN => {
            format!("Choose from: {}, and {} more", known[..SHOWN].join(", "), count - SHOWN)
        }
        _ => format!("Choose from: {}", known.join(", ")),
    };
    Error::input(format!("unknown {kind} `{name}`{hint} {choices}"))
}
