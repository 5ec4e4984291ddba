//! The general linear-Gaussian model.

use std::sync::Arc;

use smc_core::plugin::{Layout, Matrix};
use smc_core::{
    Error, Extensions, Law, Parameter, Result, StateSpaceModel, Step, TimeInvariant, register_model,
};
use smc_laws::linear::{Affine, Belief};
use smc_laws::matrix::{View, add_product};
use smc_laws::{Covariance, MultivariateNormal};

/// One of the model's laws: a mean that is linear in the state, and Gaussian noise.
#[derive(Debug)]
struct Link {
    matrix: Vec<f64>,
    offset: Vec<f64>,
    noise: Covariance,
}

impl Link {
    fn new(name: &str, Affine { matrix, offset, noise }: Affine, inputs: usize) -> Result<Self> {
        let noise = Covariance::new(noise)
            .map_err(|error| Error::input(format!("`{name}_covariance`: {error}")))?;
        if noise.size() != offset.len() || matrix.len() != offset.len() * inputs {
            return Err(Error::input(format!(
                "the sizes of the {name} law's matrix, mean and covariance do not fit each other"
            )));
        }
        Ok(Self { matrix, offset, noise })
    }

    fn given(&self, state: &[f64]) -> MultivariateNormal<'_, Vec<f64>> {
        let mut mean = self.offset.clone();
        if !self.matrix.is_empty() {
            add_product(&mut mean, 1.0, View::new(&self.matrix, state.len()), View::new(state, 1));
        }
        MultivariateNormal::new(mean, &self.noise)
    }
}

/// A linear-Gaussian model whose sizes are chosen at run time.
#[derive(Debug)]
pub struct LinearGaussian {
    initial: Link,
    transition: Link,
    observation: Link,
}

impl LinearGaussian {
    /// The model with these three laws.
    pub fn new(initial: Belief, transition: Affine, observation: Affine) -> Result<Self> {
        let size = initial.mean.len();
        if transition.offset.len() != size {
            return Err(Error::input("the transition must keep the size of the state"));
        }
        Ok(Self {
            initial: Link::new(
                "initial",
                Affine { matrix: Vec::new(), offset: initial.mean, noise: initial.covariance },
                0,
            )?,
            transition: Link::new("transition", transition, size)?,
            observation: Link::new("observation", observation, size)?,
        })
    }
}

impl StateSpaceModel for LinearGaussian {
    type State = Vec<f64>;
    type Observation = Vec<f64>;

    fn initial(&self) -> impl Law<Vec<f64>> {
        self.initial.given(&[])
    }

    fn transition(&self, _: &Step, state: &Vec<f64>) -> impl Law<Vec<f64>> {
        self.transition.given(state)
    }

    fn observation(&self, _: &Step, state: &Vec<f64>) -> impl Law<Vec<f64>> {
        self.observation.given(state)
    }

    fn extend(self: &Arc<Self>, extensions: &mut Extensions) {
        extensions.provide::<dyn TimeInvariant>(self.clone());
    }
}

impl TimeInvariant for LinearGaussian {}

struct Matrices {
    initial_mean: Matrix,
    initial_covariance: Matrix,
    transition: Matrix,
    transition_covariance: Matrix,
    observation: Matrix,
    observation_covariance: Matrix,
}

fn assemble(given: Matrices, layout: &Layout) -> Result<LinearGaussian> {
    let stated_width = given.observation.rows().or(given.observation_covariance.rows());
    let stated_size = [
        &given.transition,
        &given.transition_covariance,
        &given.initial_mean,
        &given.initial_covariance,
    ]
    .into_iter()
    .find_map(Matrix::rows)
    .or(given.observation.columns());
    let width = stated_width
        .or(layout.columns.filter(|&columns| stated_size.is_none_or(|size| columns <= size)))
        .or(stated_size)
        .unwrap_or(1);
    let size = stated_size.unwrap_or(width);
    smc_core::memory::ensure(
        80.0 * (size.max(width) as f64).powi(2),
        "the model's matrices",
        "use fewer columns",
    )?;
    let link = |matrix: &Matrix, noise: &Matrix, rows: usize| {
        Ok::<_, Error>(Affine {
            matrix: matrix.entries(rows, size)?,
            offset: vec![0.0; rows],
            noise: noise.entries(rows, rows)?,
        })
    };
    LinearGaussian::new(
        Belief {
            mean: given.initial_mean.vector(size)?,
            covariance: given.initial_covariance.entries(size, size)?,
        },
        link(&given.transition, &given.transition_covariance, size)?,
        link(&given.observation, &given.observation_covariance, width)?,
    )
}

register_model! {
    /// A linear-Gaussian model of any size, given by its matrices.
    ///
    /// x[1] ~ N(initial_mean, initial_covariance); x[t] ~ N(transition x[t-1], transition_covariance);
    /// y[t] ~ N(observation x[t], observation_covariance).
    /// Write a matrix as rows, ‹parameter› 'transition=[[1,1],[0,1]]', or give its diagonal as a list or as
    /// one number. Unless a matrix says otherwise, the state has one coordinate for each column.
    "linear-gaussian" => Matrices {
        /// The mean of the first state.
        initial_mean: Parameter::real(0.0),
        /// The covariance of the first state.
        initial_covariance: Parameter::real(1.0),
        /// The matrix that takes one state to the mean of the next.
        transition: Parameter::real(0.9).prior("uniform(-1, 1)"),
        /// The covariance of the state's noise.
        transition_covariance: Parameter::real(1.0).prior("gamma(1, 0.2)"),
        /// The matrix that takes a state to the mean of its observation.
        observation: Parameter::real(1.0).fixed(),
        /// The covariance of the observation noise.
        observation_covariance: Parameter::real(1.0).prior("gamma(1, 0.2)"),
    } then assemble
}
