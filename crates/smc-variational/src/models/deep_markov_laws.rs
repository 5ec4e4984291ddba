//! The deep Markov model as three laws, for any filter or fit.

use std::sync::Arc;

use smc_core::math::exp;
use smc_core::plugin::Layout;
use smc_core::{Extensions, Law, Parameter, Result, StateSpaceModel, Step, register_model};
use smc_laws::{Normal, Poisson};

use super::DeepMarkov;
use crate::{Diagonal, Gradients, Tensor, Var};

/// The matrices of the transition's network, and then those of the rates'.
const NAMES: [&str; 8] = [
    "transition_hidden_weight",
    "transition_hidden_bias",
    "transition_output_weight",
    "transition_output_bias",
    "rate_hidden_weight",
    "rate_hidden_bias",
    "rate_output_weight",
    "rate_output_bias",
];

/// [`DeepMarkov`] without its proposal.
struct Laws {
    dimension: usize,
    networks: Vec<Tensor>,
    log_rate: f64,
}

/// [`Var::through`] for one row, with no tape.
fn through(input: &[f64], network: &[Tensor]) -> Vec<f64> {
    let layer = |input: &[f64], weights: &Tensor, biases: &Tensor| {
        let mut output = biases.values().to_vec();
        for (x, row) in input.iter().zip(weights.values().chunks(weights.columns())) {
            output.iter_mut().zip(row).for_each(|(sum, weight)| *sum += x * weight);
        }
        output
    };
    let mut hidden = layer(input, &network[0], &network[1]);
    hidden.iter_mut().for_each(|unit| *unit = unit.tanh());
    layer(&hidden, &network[2], &network[3])
}

impl Laws {
    fn after(&self, previous: &[f64]) -> Vec<Normal> {
        let output = through(previous, &self.networks[..4]);
        let (means, log_sds) = output.split_at(self.dimension);
        means
            .iter()
            .zip(log_sds)
            .map(|(&mean, &log_sd)| Normal::with_log_sd(mean, log_sd))
            .collect()
    }
}

impl StateSpaceModel for Laws {
    type State = Vec<f64>;
    type Observation = Vec<u64>;

    fn initial(&self) -> impl Law<Vec<f64>> {
        self.after(&vec![0.0; self.dimension])
    }

    fn transition(&self, _: &Step, previous: &Vec<f64>) -> impl Law<Vec<f64>> {
        self.after(previous)
    }

    fn observation(&self, _: &Step, state: &Vec<f64>) -> impl Law<Vec<u64>> {
        let outputs = through(state, &self.networks[4..]).into_iter();
        outputs.map(|output| Poisson::new(exp(self.log_rate + output))).collect::<Vec<_>>()
    }

    fn extend(self: &Arc<Self>, extensions: &mut Extensions) {
        extensions.provide::<dyn Gradients>(self.clone());
    }
}

impl Gradients for Laws {
    fn unknowns(&self) -> Vec<(&'static str, Tensor)> {
        NAMES.into_iter().zip(self.networks.iter().cloned()).collect()
    }

    fn constrain(&self, _: usize, free: &Tensor) -> Vec<f64> {
        free.values().to_vec()
    }

    fn transition<'t>(
        &self,
        networks: &[Var<'t>],
        _: &Step,
        parents: Option<Var<'t>>,
    ) -> Diagonal<'t> {
        let zero = || networks[0].constant(Tensor::filled(1, self.dimension, 0.0));
        Diagonal::from_halves(parents.unwrap_or_else(zero).through(&networks[..4]))
    }

    fn log_likelihood<'t>(
        &self,
        networks: &[Var<'t>],
        _: &Step,
        row: &[f64],
        states: Var<'t>,
    ) -> Var<'t> {
        super::log_poisson(states.through(&networks[4..]) + self.log_rate, row)
            - super::log_factorials(row).unwrap_or(f64::NAN)
    }
}

struct Given {
    dimension: usize,
    hidden_units: usize,
    network_seed: usize,
    log_rate: f64,
}

fn assemble(given: Given, layout: &Layout) -> Result<Laws> {
    let Given { dimension, hidden_units, network_seed, log_rate } = given;
    let width = layout.columns.unwrap_or(2);
    let mut networks = DeepMarkov::new(dimension, width, hidden_units, network_seed as u64).start;
    networks.truncate(NAMES.len());
    Ok(Laws { dimension, networks, log_rate })
}

register_model! {
    /// Columns of counts, driven by a hidden state whose dynamics are neural networks.
    ///
    /// x[t] ~ N(m(x[t-1]), s(x[t-1])^2) from x[0] = 0; y[t] ~ Poisson(exp(log_rate + r(x[t]))). The
    /// networks m, s and r have one hidden layer, and random weights. The fit `vsmc` learns the
    /// weights, and the other fits estimate log_rate alone.
    "deep-markov" => Given {
        /// The number of hidden coordinates.
        dimension: Parameter::whole(1, 1000, 2),
        /// The number of units in each network's hidden layer.
        hidden_units: Parameter::whole(1, 1000, 4),
        /// The seed of the networks' weights.
        network_seed: Parameter::whole(0, 1_000_000, 1),
        /// What is added to the log of every rate.
        log_rate: Parameter::real(1.0).prior("normal(0, 3)"),
    } then assemble
}
