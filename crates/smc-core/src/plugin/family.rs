//! A model at any values of its parameters.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use super::{Assignment, Layout, ModelEntry, Setting};
use crate::engine::Particles;
use crate::{Error, Model, PerParticle, Result, Series, States, Step, Stream, Varying};

type Build = dyn Fn(&[Setting]) -> Result<Model> + Send + Sync;

/// A parametric family: a model whose parameters can be given other values.
#[derive(Clone)]
#[non_exhaustive]
pub struct Family {
    /// It is only ever called, so a panic cannot leave it half changed.
    build: Arc<AssertUnwindSafe<Box<Build>>>,
    /// The values from which they start.
    pub assignment: Assignment,
}

impl Family {
    /// A registered model for this data, with these values given and the others at their defaults.
    pub fn new<'a>(
        entry: &'static ModelEntry,
        given: impl IntoIterator<Item = (&'a str, &'a Setting)>,
        data: &Series,
    ) -> Result<Self> {
        let layout = Layout::of(data);
        Ok(Self::from_fn(entry.assign(given, Some(data))?, move |values| {
            entry.build(values, &layout)
        }))
    }

    /// The models that `build` makes from a value for each parameter. A fit calls it at every
    /// iteration, so it should be cheap.
    pub fn from_fn(
        assignment: Assignment,
        build: impl Fn(&[Setting]) -> Result<Model> + Send + Sync + 'static,
    ) -> Self {
        Self { build: Arc::new(AssertUnwindSafe(Box::new(build))), assignment }
    }

    /// The model with new values for the parameters at these indices.
    pub fn with(&self, changes: impl IntoIterator<Item = (usize, f64)>) -> Result<Model> {
        let mut values = self.assignment.values.clone();
        for (index, value) in changes {
            let parameter = self.assignment.parameters.get(index);
            let parameter = parameter.ok_or_else(|| Error::input("there is no such parameter"))?;
            values[index] = Setting::Number(value);
            parameter.check(&values[index])?;
        }
        (self.build.0)(&values)
    }

    /// The model with parameters that differ from particle to particle. Unless it takes them as
    /// columns itself, it is built anew for each particle, which is many times slower.
    pub fn per_particle(&self) -> Result<Arc<dyn PerParticle>> {
        let own = self.with([])?.extension::<dyn PerParticle>();
        Ok(own.unwrap_or_else(|| Arc::new(OneByOne(self.clone()))))
    }
}

impl std::fmt::Debug for Family {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter
            .debug_struct("Family")
            .field("assignment", &self.assignment)
            .finish_non_exhaustive()
    }
}

struct OneByOne(Family);

impl OneByOne {
    fn model(&self, Varying { indices, values }: Varying, particle: usize) -> Result<Model> {
        self.0
            .with(indices.iter().enumerate().map(|(at, &index)| (index, values.get(at)[particle])))
    }
}

impl PerParticle for OneByOne {
    fn sample(
        &self,
        step: &Step,
        varying: Varying,
        parents: Option<&States>,
        rng: &mut Stream,
        output: &mut States,
    ) -> Result<()> {
        output.clear();
        let mut one = output.empty();
        for particle in 0..varying.values.len() {
            let parent = parents.map(|parents| parents.select(&[particle as u32]));
            self.model(varying, particle)?.sample(step, parent.as_ref(), 1, rng, &mut one)?;
            output.extend_from(&one, &[0]);
        }
        Ok(())
    }

    fn weigh_observation(
        &self,
        step: &Step,
        varying: Varying,
        states: &States,
        row: &[f64],
        log_weights: &mut [f64],
    ) -> Result<()> {
        log_weights.chunks_mut(1).enumerate().try_for_each(|(particle, log_weight)| {
            let state = states.select(&[particle as u32]);
            self.model(varying, particle)?.weigh_observation(step, &state, row, log_weight)
        })
    }
}
