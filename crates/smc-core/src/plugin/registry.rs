//! The models and targets that a job can name.

use std::sync::Arc;

use super::{
    Assignment, Family, Layout, ModelEntry, Parameter, Schema, Setting, Target, TargetData,
    TargetEntry, unknown,
};
use crate::{Error, Model, Result};

/// The values that a user gave to parameters, by name.
pub type Given<'a> = [(&'a str, &'a Setting)];

/// What a registry shows of a model or a target.
pub trait Named: Send + Sync {
    /// The name that jobs use.
    fn name(&self) -> &str;

    /// What it is. The first line stands alone in lists.
    fn about(&self) -> String;

    /// The columns that it reads at these values, if it finds them by name.
    fn schema(&self, given: &Given) -> Result<Option<Schema>> {
        let _ = given;
        Ok(None)
    }
}

/// Makes a state-space model from the values of its parameters.
pub trait ModelFactory: Named {
    /// The models for data of this layout, starting from these values and the others' defaults.
    fn family(&self, given: &Given, layout: &Layout) -> Result<Family>;
}

/// Makes a static target from the values of its parameters and from its data.
pub trait TargetFactory: Named {
    /// These values, and the other parameters' defaults.
    fn assign(&self, given: &Given) -> Result<Assignment>;

    /// The target at values that [`TargetFactory::assign`] gave.
    fn target(&self, assignment: &Assignment, data: &(dyn TargetData + 'static)) -> Result<Target>;
}

impl<T: Sync> Named for &'static super::Entry<T> {
    fn name(&self) -> &str {
        super::Entry::name(self)
    }

    fn about(&self) -> String {
        super::Entry::about(self)
    }
}

impl ModelFactory for &'static ModelEntry {
    fn family(&self, given: &Given, layout: &Layout) -> Result<Family> {
        let entry = *self;
        let assignment = entry.assign(given.iter().copied(), layout.data.as_ref())?;
        let layout = layout.clone();
        Ok(Family::from_fn(assignment, move |values| entry.build(values, &layout)))
    }
}

impl TargetFactory for &'static TargetEntry {
    fn assign(&self, given: &Given) -> Result<Assignment> {
        TargetEntry::assign(self, given.iter().copied(), None)
    }

    fn target(&self, assignment: &Assignment, data: &(dyn TargetData + 'static)) -> Result<Target> {
        self.build(&assignment.values, data)
    }
}

/// A model that a closure builds.
struct Defined<F> {
    name: String,
    about: String,
    parameters: Vec<Parameter>,
    build: Arc<F>,
}

impl<F: Send + Sync> Named for Defined<F> {
    fn name(&self) -> &str {
        &self.name
    }

    fn about(&self) -> String {
        self.about.clone()
    }
}

impl<F: Fn(&[Setting], &Layout) -> Result<Model> + Send + Sync + 'static> ModelFactory
    for Defined<F>
{
    fn family(&self, given: &Given, layout: &Layout) -> Result<Family> {
        let assignment =
            Assignment::new(self.parameters.clone(), given.iter().copied(), layout.data.as_ref())?;
        let build = self.build.clone();
        let layout = layout.clone();
        Ok(Family::from_fn(assignment, move |values| build(values, &layout)))
    }
}

/// Models and targets by name. Cloning shares them.
#[derive(Clone, Default)]
pub struct Registry {
    models: Vec<Arc<dyn ModelFactory>>,
    targets: Vec<Arc<dyn TargetFactory>>,
}

/// The one of `all` with this name. `kind` is the word for it in an error.
pub(super) fn only<'a, T>(
    kind: &str,
    name: &str,
    all: &'a [T],
    name_of: impl Fn(&'a T) -> &'a str,
) -> Result<&'a T> {
    match all.iter().filter(|entry| name_of(entry) == name).collect::<Vec<_>>()[..] {
        [entry] => Ok(entry),
        [] => Err(unknown(kind, name, all.iter().map(name_of))),
        _ => Err(Error::input(format!(
            "more than one {kind} is registered as `{name}`; rename your plugin"
        ))),
    }
}

impl Registry {
    /// Everything that the program's crates register with `register_model!` and `register_target!`.
    pub fn linked() -> Self {
        Self {
            models: ModelEntry::all().into_iter().map(|entry| Arc::new(entry) as _).collect(),
            targets: TargetEntry::all().into_iter().map(|entry| Arc::new(entry) as _).collect(),
        }
    }

    /// Adds a model, in place of any with its name.
    pub fn add_model(&mut self, model: Arc<dyn ModelFactory>) {
        self.models.retain(|other| other.name() != model.name());
        self.models.push(model);
    }

    /// Adds a target, in place of any with its name.
    pub fn add_target(&mut self, target: Arc<dyn TargetFactory>) {
        self.targets.retain(|other| other.name() != target.name());
        self.targets.push(target);
    }

    /// Adds the model that `build` makes from a value for each of the parameters, in their order.
    pub fn define_model(
        &mut self,
        name: &str,
        about: &str,
        parameters: Vec<Parameter>,
        build: impl Fn(&[Setting], &Layout) -> Result<Model> + Send + Sync + 'static,
    ) {
        let build = Arc::new(build);
        self.add_model(Arc::new(Defined {
            name: name.into(),
            about: about.into(),
            parameters,
            build,
        }));
    }

    /// The state-space models.
    pub fn models(&self) -> &[Arc<dyn ModelFactory>] {
        &self.models
    }

    /// The static targets.
    pub fn targets(&self) -> &[Arc<dyn TargetFactory>] {
        &self.targets
    }

    /// The state-space model with this name.
    pub fn model(&self, name: &str) -> Result<&Arc<dyn ModelFactory>> {
        only("model", name, &self.models, |model| model.name())
    }

    /// The static target with this name.
    pub fn target(&self, name: &str) -> Result<&Arc<dyn TargetFactory>> {
        only("target", name, &self.targets, |target| target.name())
    }
}
