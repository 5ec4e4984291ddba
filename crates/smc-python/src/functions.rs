//! A state-space model whose laws are Python functions of the whole population.
//!
//! It calls the package's `Adapter`, which checks what the user's functions return. States pass as
//! their columns, laid end to end.

use std::sync::Arc;

use numpy::{IntoPyArray, PyReadonlyArray1};
use pyo3::prelude::*;
use smc_core::engine::Particles;
use smc_core::law::{Abilities, weigh_each};
use smc_core::plugin::{Domain, Registry};
use smc_core::{
    BlockModel, Error, Extensions, Parameter, PerParticle, Result, Shape, StateColumns, States,
    Step, Stream, Varying,
};
use smc_laws::Prior;

use crate::session::Session;

/// What the adapter says of its model.
#[derive(FromPyObject)]
pub struct Description {
    name: String,
    states: Vec<String>,
    /// Empty if the data decides.
    observations: Vec<String>,
    covariates: Vec<String>,
    /// Each one's name, default and any prior.
    parameters: Vec<(String, f64, Option<String>)>,
    has_observation: bool,
    has_log_transition: bool,
}

struct Functions {
    adapter: Arc<Py<PyAny>>,
    session: Session,
    shape: Shape,
    has_observation: bool,
    parameters: Vec<f64>,
}

/// A parameter is estimated only under a prior, whose range it then has.
fn parameter(name: &str, default: f64, prior: Option<&str>) -> Result<Parameter> {
    let Some(text) = prior else { return Ok(Parameter::real(default).fixed().named(name, "")) };
    let law = text.parse::<Prior>().map_err(|error| Error::input(format!("`{name}`: {error}")))?;
    let domain = Domain::Open(law.bounds().low, law.bounds().high);
    let centre = law.bounds().constrain(law.free_spread().0).map_or(default, |(value, _)| value);
    let default = if domain.contains(default) { default } else { centre };
    Ok(Parameter::new(domain, default).prior(text).named(name, ""))
}

pub fn register(
    registry: &mut Registry,
    description: Description,
    adapter: Py<PyAny>,
    session: Session,
) -> Result<()> {
    let each = description.parameters.iter();
    let parameters = each.map(|(name, default, prior)| parameter(name, *default, prior.as_deref()));
    let parameters = parameters.collect::<Result<_>>()?;
    let adapter = Arc::new(adapter);
    let name = description.name.clone();
    registry.define_model(&name, "A model in Python.", parameters, move |values, layout| {
        let observations = match (&description.observations[..], layout.columns) {
            ([], None | Some(1)) => vec!["y".into()],
            ([], Some(count)) => (1..=count).map(|column| format!("y{column}")).collect(),
            (names, _) => names.into(),
        };
        let mut shape = Shape::new(description.states.clone(), observations);
        shape.covariate_names.clone_from(&description.covariates);
        shape.takes_one_block = true;
        if description.has_log_transition {
            shape.transition = Abilities::DENSITY;
        }
        let number = |value: &smc_core::plugin::Setting| {
            value.number().ok_or_else(|| Error::input("each parameter takes one number"))
        };
        Ok(Functions {
            adapter: Arc::clone(&adapter),
            session: session.clone(),
            shape,
            has_observation: description.has_observation,
            parameters: values.iter().map(number).collect::<Result<_>>()?,
        }
        .into())
    });
    Ok(())
}

fn flat(columns: &StateColumns) -> Vec<f64> {
    (0..columns.dimension()).map(|index| columns.get(index)).collect::<Vec<_>>().concat()
}

fn fill(columns: &mut StateColumns, count: usize, values: &[f64]) {
    columns.resize(count);
    for (index, column) in values.chunks(count.max(1)).enumerate() {
        columns.get_mut(index).copy_from_slice(column);
    }
}

/// What differs between two calls of the adapter at one step.
#[derive(Default)]
struct Arguments<'a> {
    count: usize,
    rng: Option<&'a mut Stream>,
    varying: Option<Varying<'a>>,
    arrays: Vec<Vec<f64>>,
}

impl Functions {
    /// The `width` columns that a method of the adapter returns.
    fn call(
        &self,
        method: &'static str,
        step: &Step,
        width: usize,
        arguments: Arguments,
    ) -> Result<Vec<f64>> {
        let Arguments { count, rng, varying, arrays } = arguments;
        let adapter = Arc::clone(&self.adapter);
        let words = rng.map(|rng| [(); 4].map(|()| rng.word()));
        let place = (step.index, step.time, step.elapsed, step.covariates.to_vec());
        let shared = self.parameters.clone();
        let own = varying.map(|own| (own.indices.to_vec(), flat(own.values)));
        let values = self.session.call(move |py| {
            let own = own.map(|(places, values)| (places, values.into_pyarray(py)));
            let arrays: Vec<_> = arrays.into_iter().map(|own| own.into_pyarray(py)).collect();
            let arguments = (method, (count, width), words, place, (shared, own), arrays);
            let found = adapter.bind(py).call1(arguments)?;
            Ok(found.extract::<PyReadonlyArray1<f64>>()?.as_slice()?.to_vec())
        })?;
        if values.len() == count * width {
            Ok(values)
        } else {
            Err(Error::Failed(format!("`{method}` gave {} numbers", values.len())))
        }
    }

    fn draw(
        &self,
        step: &Step,
        parents: Option<&States>,
        mut arguments: Arguments,
        output: &mut States,
    ) -> Result<()> {
        let count = arguments.count;
        arguments.arrays.extend(parents.map(States::columns).transpose()?.map(flat));
        let method = if parents.is_some() { "transition" } else { "initial" };
        let values = self.call(method, step, self.shape.state_names.len(), arguments)?;
        fill(output.columns_mut()?, count, &values);
        Ok(())
    }

    fn weigh(
        &self,
        method: &'static str,
        step: &Step,
        arguments: Arguments,
        log_weights: &mut [f64],
    ) -> Result<()> {
        let arguments = Arguments { count: log_weights.len(), ..arguments };
        weigh_each(&self.call(method, step, 1, arguments)?, |&value| value, log_weights);
        Ok(())
    }
}

impl BlockModel for Functions {
    fn shape(&self) -> Shape {
        self.shape.clone()
    }

    fn no_states(&self) -> States {
        StateColumns::new(self.shape.state_names.len()).into()
    }

    fn sample(
        &self,
        step: &Step,
        parents: Option<&States>,
        count: usize,
        rng: &mut Stream,
        output: &mut States,
    ) -> Result<()> {
        let count = parents.map_or(count, States::len);
        self.draw(
            step,
            parents,
            Arguments { count, rng: Some(rng), ..Arguments::default() },
            output,
        )
    }

    fn weigh_observation(
        &self,
        step: &Step,
        states: &States,
        row: &[f64],
        log_weights: &mut [f64],
    ) -> Result<()> {
        let arrays = vec![row.to_vec(), flat(states.columns()?)];
        self.weigh(
            "log_observation",
            step,
            Arguments { arrays, ..Arguments::default() },
            log_weights,
        )
    }

    fn sample_observations(
        &self,
        step: &Step,
        states: &States,
        rng: &mut Stream,
    ) -> Result<States> {
        if !self.has_observation {
            return Err(Error::unsupported(
                "the model cannot draw observations; give `Model.from_functions` an `observation`",
            ));
        }
        let count = states.len();
        let width = self.shape.observation_names.len();
        let arrays = vec![flat(states.columns()?)];
        let arguments = Arguments { count, rng: Some(rng), varying: None, arrays };
        let mut draws = StateColumns::new(width);
        fill(&mut draws, count, &self.call("observation", step, width, arguments)?);
        Ok(draws.into())
    }

    fn weigh_states(
        &self,
        step: &Step,
        parents: Option<&States>,
        states: &States,
        log_weights: &mut [f64],
    ) -> Result<()> {
        let parents =
            parents.ok_or_else(|| Error::unsupported("the initial law has no density"))?;
        let arrays = vec![flat(states.columns()?), flat(parents.columns()?)];
        self.weigh(
            "log_transition",
            step,
            Arguments { arrays, ..Arguments::default() },
            log_weights,
        )
    }

    fn offer(self: Arc<Self>, extensions: &mut Extensions) {
        extensions.provide::<dyn PerParticle>(self);
    }
}

impl PerParticle for Functions {
    fn sample(
        &self,
        step: &Step,
        varying: Varying,
        parents: Option<&States>,
        rng: &mut Stream,
        output: &mut States,
    ) -> Result<()> {
        let count = varying.values.len();
        let arguments =
            Arguments { count, rng: Some(rng), varying: Some(varying), arrays: Vec::new() };
        self.draw(step, parents, arguments, output)
    }

    fn weigh_observation(
        &self,
        step: &Step,
        varying: Varying,
        states: &States,
        row: &[f64],
        log_weights: &mut [f64],
    ) -> Result<()> {
        if row.iter().all(|cell| cell.is_nan()) {
            return Ok(());
        }
        let arrays = vec![row.to_vec(), flat(states.columns()?)];
        let arguments = Arguments { varying: Some(varying), arrays, ..Arguments::default() };
        self.weigh("log_observation", step, arguments, log_weights)
    }
}
