//! Small models with known answers.

use smc_core::{Guide, Law, Series, StateSpaceModel, Step, Value};
use smc_laws::{Bernoulli, Normal};

/// x₁ ~ N(0, 1); xₜ = xₜ₋₁ + N(0, 1); each of `SENSORS` sensors reads N(xₜ, 1).
#[derive(Debug, Clone, Copy)]
pub struct UnitWalk<const SENSORS: usize>;

impl<const SENSORS: usize> StateSpaceModel for UnitWalk<SENSORS> {
    type State = f64;
    type Observation = [f64; SENSORS];

    fn initial(&self) -> impl Law<f64> {
        Normal::new(0.0, 1.0)
    }

    fn transition(&self, _: &Step, x: &f64) -> impl Law<f64> {
        Normal::new(*x, 1.0)
    }

    fn observation(&self, _: &Step, x: &f64) -> impl Law<[f64; SENSORS]> {
        [Normal::new(*x, 1.0); SENSORS]
    }
}

/// Two states, equally likely at first, kept with chance 0.9 and observed rightly with chance 0.8.
#[derive(Debug, Clone, Copy)]
pub struct TwoState;

impl TwoState {
    /// The likelihood of [`TwoState::data`], by enumeration.
    pub const EVIDENCE: f64 = 0.0962;
    /// P(xₜ = 1) given all of that data.
    pub const SMOOTHED: [f64; 3] = [0.559252, 0.8, 0.839917];

    /// The observations 0, 1, 1.
    pub fn data() -> Series {
        Series::new([0.0, 1.0, 1.0])
    }
}

impl StateSpaceModel for TwoState {
    type State = bool;
    type Observation = bool;

    fn initial(&self) -> impl Law<bool> {
        Bernoulli::new(0.5)
    }

    fn transition(&self, _: &Step, &x: &bool) -> impl Law<bool> {
        Bernoulli::new(if x { 0.9 } else { 0.1 })
    }

    fn observation(&self, _: &Step, &x: &bool) -> impl Law<bool> {
        Bernoulli::new(if x { 0.8 } else { 0.2 })
    }
}

/// A proposal and a look-ahead for [`TwoState`] that both ignore the observation.
#[derive(Debug, Clone, Copy)]
pub struct PoorGuide;

impl Guide for PoorGuide {
    type Model = TwoState;

    fn transition(&self, _: &TwoState, _: &Step, _: &bool, _: &bool) -> impl Law<bool> {
        Bernoulli::new(0.3)
    }

    fn look_ahead(&self, _: &TwoState, _: &Step, &previous: &bool, _: &bool) -> f64 {
        if previous { 10f64.ln() } else { 0.0 }
    }
}

/// A model with one real state, from an initial law and two functions of the state.
pub struct Scalar<I, T, O, Y> {
    initial: I,
    transition: fn(&Step, f64) -> T,
    observation: fn(&Step, f64) -> O,
    observed: std::marker::PhantomData<Y>,
}

impl<I, T, O: Law<Y>, Y> Scalar<I, T, O, Y> {
    /// The model with these three laws.
    pub fn new(
        initial: I,
        transition: fn(&Step, f64) -> T,
        observation: fn(&Step, f64) -> O,
    ) -> Self {
        Self { initial, transition, observation, observed: std::marker::PhantomData }
    }
}

impl<I, T, O, Y> StateSpaceModel for Scalar<I, T, O, Y>
where
    I: Law<f64> + Copy + Send + Sync + 'static,
    T: Law<f64> + 'static,
    O: Law<Y> + 'static,
    Y: Value,
{
    type State = f64;
    type Observation = Y;

    fn initial(&self) -> impl Law<f64> {
        self.initial
    }

    fn transition(&self, step: &Step, &x: &f64) -> impl Law<f64> {
        (self.transition)(step, x)
    }

    fn observation(&self, step: &Step, &x: &f64) -> impl Law<Y> {
        (self.observation)(step, x)
    }
}
