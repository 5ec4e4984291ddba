//! Forward kernels, each with the backward kernel that gives its weights.

use smc_core::math::{ln, log_product};
use smc_core::{Law, Stream};
use smc_laws::Categorical;

/// An unnormalised log density.
pub type Density<'a, S> = dyn Fn(&S) -> f64 + Sync + 'a;

/// The target that the particles leave, γₙ₋₁, and the one that they go to, γₙ.
#[non_exhaustive]
pub struct Targets<'a, S> {
    /// ln γₙ₋₁.
    pub previous: &'a Density<'a, S>,
    /// ln γₙ.
    pub next: &'a Density<'a, S>,
}

impl<S> Targets<'_, S> {
    /// ln γₙ − ln γₙ₋₁ at one state.
    pub fn log_ratio(&self, state: &S) -> f64 {
        (self.next)(state) - (self.previous)(state)
    }
}

/// A way from one target to the next.
pub trait Move<S>: Sync {
    /// Draws x′ given x, and returns it with the log of γₙ(x′) L(x′, x) / (γₙ₋₁(x) K(x, x′)).
    fn apply(&self, targets: &Targets<S>, from: &S, rng: &mut Stream) -> (S, f64);

    /// Whether that weight is [`Targets::log_ratio`] at x, so that resampling can come first.
    fn weighs_first(&self) -> bool {
        false
    }
}

/// Any forward kernel K and backward kernel L, each a function from a state to a law.
pub struct Kernels<F, B> {
    /// The law of the new state, given the old.
    pub forward: F,
    /// A law of the old state, given the new. It must put no mass where the old target has none.
    pub backward: B,
}

impl<S, K: Law<S>, L: Law<S>, F: Fn(&S) -> K + Sync, B: Fn(&S) -> L + Sync> Move<S>
    for Kernels<F, B>
{
    fn apply(&self, targets: &Targets<S>, from: &S, rng: &mut Stream) -> (S, f64) {
        let forward = (self.forward)(from);
        let to = forward.sample(rng);
        let rest = (self.backward)(&to).log_density(from)
            - (targets.previous)(from)
            - forward.log_density(&to);
        let log_weight = log_product((targets.next)(&to), rest);
        (to, log_weight)
    }
}

/// A function that draws from an MCMC kernel which keeps the new target invariant, given that
/// target and a state. Its reversal is the backward kernel, so the weight is γₙ(x) / γₙ₋₁(x).
pub struct Mcmc<F>(pub F);

impl<S, F: Fn(&Density<S>, &S, &mut Stream) -> S + Sync> Move<S> for Mcmc<F> {
    fn apply(&self, targets: &Targets<S>, from: &S, rng: &mut Stream) -> (S, f64) {
        (self.0(targets.next, from, rng), targets.log_ratio(from))
    }

    fn weighs_first(&self) -> bool {
        true
    }
}

/// A forward kernel with the approximately optimal backward kernel, which is proportional to
/// γₙ₋₁(x) K(x, x′). The weight then depends on the new state alone.
pub struct NearOptimal<F, M> {
    /// The law of the new state, given the old.
    pub forward: F,
    /// The log of ∫ γₙ₋₁(x) K(x, x′) dx, as a function of x′.
    pub log_marginal: M,
}

impl<S, K: Law<S>, F: Fn(&S) -> K + Sync, M: Fn(&S) -> f64 + Sync> Move<S> for NearOptimal<F, M> {
    fn apply(&self, targets: &Targets<S>, from: &S, rng: &mut Stream) -> (S, f64) {
        let to = (self.forward)(from).sample(rng);
        let log_weight = log_product((targets.next)(&to), -(self.log_marginal)(&to));
        (to, log_weight)
    }
}

/// One of several moves, chosen with probabilities that may depend on the state.
pub struct Choice<'a, S, A, B, const N: usize> {
    /// The moves.
    pub moves: [&'a dyn Move<S>; N],
    /// The probability α of each, given the old state. They add up to one.
    pub forward: A,
    /// The probability β that each was the one, given the new state. They add up to one.
    pub backward: B,
}

impl<S, A: Fn(&S) -> [f64; N] + Sync, B: Fn(&S) -> [f64; N] + Sync, const N: usize> Move<S>
    for Choice<'_, S, A, B, N>
{
    fn apply(&self, targets: &Targets<S>, from: &S, rng: &mut Stream) -> (S, f64) {
        const { assert!(N > 0, "a choice needs a move") };
        let chances = (self.forward)(from);
        let index = Categorical::new(chances).sample(rng);
        let (to, log_weight) = self.moves[index].apply(targets, from, rng);
        let log_weight = log_product(log_weight, ln((self.backward)(&to)[index] / chances[index]));
        (to, log_weight)
    }
}
