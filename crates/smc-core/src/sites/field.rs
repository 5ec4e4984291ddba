//! A site model as an ordinary state-space model.

use std::sync::Arc;

use super::blocks::{log_term, placing};
use super::numeric::Numeric;
use super::{Field, Links, Site, SiteModel, Sites};
use crate::law::{Abilities, Moments};
use crate::math::ln;
use crate::{Extensions, Law, StateSpaceModel, Step, Stream, TimeInvariant, Value};

/// The Metropolis sweeps behind one simulated state of an undirected model.
const SWEEPS: usize = 200;

/// The law of all the sites at one step.
struct Whole<'a, 'b, M> {
    model: &'a M,
    step: Step<'static>,
    previous: Option<&'b [f64]>,
}

impl<M: SiteModel> Whole<'_, '_, M> {
    fn at(&self, site: usize, state: &[f64]) -> Site<'_> {
        let [left, above, ..] = self.model.grid().neighbours(site);
        let near = [left, above].map(|site| site.map_or(0.0, |site| state[site]));
        placing(self.model, Site::new(&self.step, site, self.previous))(&near)
    }

    /// The terms that hold a site's value, other than its own law, from which it is proposed.
    fn log_ties(&self, site: usize, state: &[f64]) -> f64 {
        let [.., right, below] = self.model.grid().neighbours(site);
        let later = [right, below].into_iter().flatten();
        self.model.log_factor(self.at(site, state), state[site])
            + later.map(|site| log_term(self.model, self.at(site, state), state[site])).sum::<f64>()
    }
}

impl<M: SiteModel> Law<Vec<f64>> for Whole<'_, '_, M> {
    const ABILITIES: Abilities = M::ABILITIES;

    fn sample(&self, rng: &mut Stream) -> Vec<f64> {
        if let Some(state) = self.model.draw(&self.step, self.previous, rng) {
            return state;
        }
        let draw = |site, state: &[f64], rng: &mut Stream| {
            self.model.law(self.at(site, state)).sample(rng).coordinate(0)
        };
        let mut state = vec![0.0; self.model.grid().sites()];
        for site in 0..state.len() {
            state[site] = draw(site, &state, rng);
        }
        let sweeps = if M::LINKS == Links::Undirected { SWEEPS } else { 0 };
        for site in (0..state.len()).cycle().take(sweeps * state.len()) {
            let old = state[site];
            let before = self.log_ties(site, &state);
            state[site] = draw(site, &state, rng);
            if ln(rng.uniform()) > self.log_ties(site, &state) - before {
                state[site] = old;
            }
        }
        state
    }

    fn log_density(&self, state: &Vec<f64>) -> f64 {
        if state.len() != self.model.grid().sites() {
            return f64::NAN;
        }
        let terms =
            (0..state.len()).map(|site| log_term(self.model, self.at(site, state), state[site]));
        terms.fold(self.model.log_constant(&self.step, self.previous), crate::math::log_product)
    }

    fn moments(&self, moments: &mut Moments) {
        self.model.moments(&self.step, self.previous, moments);
    }
}

impl<M: SiteModel> StateSpaceModel for Field<M> {
    type State = Vec<f64>;
    type Observation = Vec<f64>;

    fn initial(&self) -> impl Law<Vec<f64>> {
        Whole { model: &self.0, step: Step::new(0), previous: None }
    }

    fn transition(&self, step: &Step, previous: &Vec<f64>) -> impl Law<Vec<f64>> {
        Whole {
            model: &self.0,
            step: Step::new(step.index).at(step.time, step.elapsed),
            previous: Some(previous),
        }
    }

    fn observation(&self, step: &Step, state: &Vec<f64>) -> impl Law<Vec<f64>> {
        let law = |(site, &value)| Numeric::<_, _, M>::new(self.0.observation(step, site, value));
        state.iter().enumerate().map(law).collect::<Vec<_>>()
    }

    fn extend(self: &Arc<Self>, extensions: &mut Extensions) {
        extensions.provide::<dyn Sites>(self.clone());
        if M::TIME_INVARIANT {
            extensions.provide::<dyn TimeInvariant>(Arc::new(()));
        }
    }
}
