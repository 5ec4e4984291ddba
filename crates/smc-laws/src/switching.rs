//! Models that are linear-Gaussian once a regime is known.

use std::sync::Arc;

use smc_core::{Extensions, Law, StateSpaceModel, Step, Stream, Value};

use crate::linear::{Affine, Belief};
use crate::matrix::{View, add_product};
use crate::{Covariance, MultivariateNormal};

/// A Markov regime, and a vector that moves and is observed linearly given the regime.
/// [`Switching`] makes it a model that the Rao-Blackwellised filter can use, like every other.
pub trait ConditionallyLinear: Send + Sync + Sized + 'static {
    /// What the particles sample: a label, or any numbers on which the matrices depend.
    type Regime: Value;

    /// The law of the first regime.
    fn initial_regime(&self) -> impl Law<Self::Regime>;

    /// The law of the regime at `step`, given the one before.
    fn next_regime(&self, step: &Step, previous: &Self::Regime) -> impl Law<Self::Regime>;

    /// The law of the first vector.
    fn initial(&self, regime: &Self::Regime) -> Belief;

    /// The law of the vector at `step`, given the one before and this step's regime.
    fn transition(&self, step: &Step, regime: &Self::Regime) -> Affine;

    /// The law of the observation, given the vector.
    fn observation(&self, step: &Step, regime: &Self::Regime) -> Affine;

    /// Names for the regime's coordinates, then the vector's.
    fn state_names(&self) -> &[&str] {
        &[]
    }

    /// The data columns that the model reads from [`Step::covariates`].
    fn covariate_names(&self) -> &[&str] {
        &[]
    }
}

/// The state-space model whose state is the regime and the vector.
#[derive(Debug, Clone)]
pub struct Switching<M>(pub M);

/// What the Rao-Blackwellised filter asks of a [`Switching`] model, with regimes as coordinates.
pub trait LinearParts: Send + Sync {
    /// The number of coordinates in a regime.
    fn regime_size(&self) -> usize;

    /// Draws a regime, and returns the vector's law given the one before, then the observation's.
    /// At the first step the matrix of the former is zero. `None` if the sizes do not fit.
    fn advance(
        &self,
        step: &Step,
        previous: Option<&[f64]>,
        regime: &mut [f64],
        rng: &mut Stream,
    ) -> Option<[Affine; 2]>;
}

fn fits(map: &Affine, inputs: usize) -> bool {
    let size = map.offset.len();
    map.matrix.len() == size * inputs && map.noise.len() == size * size
}

impl<M: ConditionallyLinear> LinearParts for Switching<M> {
    fn regime_size(&self) -> usize {
        self.0.initial_regime().sample(&mut Stream::new(0)).dimension()
    }

    fn advance(
        &self,
        step: &Step,
        previous: Option<&[f64]>,
        coordinates: &mut [f64],
        rng: &mut Stream,
    ) -> Option<[Affine; 2]> {
        let (regime, transition) = if let Some(previous) = previous {
            let regime = self.0.next_regime(step, &Value::from_coordinates(previous)?).sample(rng);
            let transition = self.0.transition(step, &regime);
            (regime, transition)
        } else {
            let regime = self.0.initial_regime().sample(rng);
            let Belief { mean, covariance } = self.0.initial(&regime);
            (
                regime,
                Affine { matrix: vec![0.0; covariance.len()], offset: mean, noise: covariance },
            )
        };
        coordinates
            .iter_mut()
            .zip(0..)
            .for_each(|(value, index)| *value = regime.coordinate(index));
        let size = transition.offset.len();
        let observation = self.0.observation(step, &regime);
        (fits(&transition, size) && fits(&observation, size)).then_some([transition, observation])
    }
}

/// A normal law that owns its covariance, which is `None` if the model's matrices are invalid.
struct Vector(Vec<f64>, Option<Covariance>);

impl Vector {
    fn given(map: Affine, state: &[f64]) -> Self {
        let valid = fits(&map, state.len()) && !state.is_empty();
        let mut mean = map.offset;
        if valid {
            add_product(&mut mean, 1.0, View::new(&map.matrix, state.len()), View::new(state, 1));
        }
        Self(mean, Covariance::new(map.noise).ok().filter(|_| valid))
    }

    fn law(&self) -> Option<MultivariateNormal<'_, Vec<f64>>> {
        Some(MultivariateNormal::new(self.0.clone(), self.1.as_ref()?))
    }
}

impl Law<Vec<f64>> for Vector {
    fn sample(&self, rng: &mut Stream) -> Vec<f64> {
        self.law().map(|law| law.sample(rng)).unwrap_or_else(|| {
            rng.fail("a regime's matrices do not fit together, or its covariance is not valid");
            self.0.clone()
        })
    }

    fn log_density(&self, value: &Vec<f64>) -> f64 {
        self.law().map_or(f64::NAN, |law| law.log_density(value))
    }

    fn partial_log_density(&self, value: &Vec<f64>, present: &[bool]) -> Option<f64> {
        self.law()?.partial_log_density(value, present)
    }
}

/// The law of a regime, and a function from it to the law of the vector.
struct Joint<L, F>(L, F);

impl<R, L: Law<R>, F: Fn(&R) -> Vector> Law<(R, Vec<f64>)> for Joint<L, F> {
    const ABILITIES: smc_core::law::Abilities = L::ABILITIES.shared(Vector::ABILITIES);

    fn sample(&self, rng: &mut Stream) -> (R, Vec<f64>) {
        let regime = self.0.sample(rng);
        let vector = self.1(&regime).sample(rng);
        (regime, vector)
    }

    fn log_density(&self, (regime, vector): &(R, Vec<f64>)) -> f64 {
        // A regime that cannot occur may have no matrices.
        match self.0.log_density(regime) {
            f64::NEG_INFINITY => f64::NEG_INFINITY,
            density => density + self.1(regime).log_density(vector),
        }
    }
}

impl<M: ConditionallyLinear> StateSpaceModel for Switching<M> {
    type State = (M::Regime, Vec<f64>);
    type Observation = Vec<f64>;

    fn initial(&self) -> impl Law<Self::State> {
        Joint(self.0.initial_regime(), |regime: &M::Regime| {
            let Belief { mean, covariance } = self.0.initial(regime);
            Vector(mean, Covariance::new(covariance).ok())
        })
    }

    fn transition(&self, step: &Step, (regime, vector): &Self::State) -> impl Law<Self::State> {
        let given =
            move |regime: &M::Regime| Vector::given(self.0.transition(step, regime), vector);
        Joint(self.0.next_regime(step, regime), given)
    }

    fn observation(&self, step: &Step, (regime, vector): &Self::State) -> impl Law<Vec<f64>> {
        Vector::given(self.0.observation(step, regime), vector)
    }

    fn state_names(&self) -> &[&str] {
        self.0.state_names()
    }

    fn covariate_names(&self) -> &[&str] {
        self.0.covariate_names()
    }

    fn extend(self: &Arc<Self>, extensions: &mut Extensions) {
        extensions.provide::<dyn LinearParts>(self.clone());
    }
}
