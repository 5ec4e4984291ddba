//! Proposals that minimise KL(posterior ‖ proposal): Algorithm 6 of Naesseth, Lindsten and Schön,
//! Elements of Sequential Monte Carlo.

use smc_core::{Error, Result, Series, Stream};

use super::{Differentiable, TRAINING, Vsmc};
use crate::gradient::Tape;
use crate::{Tensor, Training};

impl<M: Differentiable> Vsmc<M> {
    /// Fits the proposal to the weighted paths of its own runs, by equation (44). The model must
    /// have a [`log_proposal`](Differentiable::log_proposal), and its own parameters stay as they are.
    pub fn train_inclusive(&mut self, data: &Series, training: &Training) -> Result<()> {
        let runner = &self.runner;
        self.ascent.climb(training, &mut (), |parameters, (), iteration| {
            let tape = Tape::default();
            let vars = tape.parameters(parameters);
            let frozen: Vec<_> = vars.iter().map(|var| var.frozen()).collect();
            let seed = Stream::keyed(runner.settings.seed, TRAINING, iteration, 0).word();
            let layers = runner.run(&tape, &frozen, data, runner.settings.particles, seed)?;
            let last = &layers[layers.len() - 1];
            let rows: Vec<_> = data.rows().collect();
            let mut weights = last.weights.clone();
            let mut seeds = Vec::new();
            for (layer, now) in layers.iter().zip(rows).rev() {
                let mut earlier = vec![0.0; weights.len()];
                layer
                    .parents
                    .iter()
                    .zip(&weights)
                    .for_each(|(&parent, own)| earlier[parent] += own);
                let column = runner.log_proposal(&vars, now, layer.inherited, layer.states)?;
                seeds.push((column, std::mem::replace(&mut weights, earlier)));
            }
            tape.status()?;
            Ok((last.log_evidence, tape.gradients(seeds, &vars)))
        })
    }

    /// Fits the proposal to simulations, by equation (48). From a seed, `simulate` gives a path with
    /// a row for each step, and its observations. The [`curve`](Self::curve) is then of ln r.
    pub fn train_amortised(
        &mut self,
        simulate: impl Fn(u64) -> Result<(Tensor, Series)>,
        training: &Training,
    ) -> Result<()> {
        let runner = &self.runner;
        let batch = self.batch;
        self.ascent.climb(training, &mut (), |parameters, (), iteration| {
            let tape = Tape::default();
            let vars = tape.parameters(parameters);
            let rng = &mut Stream::keyed(runner.settings.seed, TRAINING, iteration, 0);
            let mut total = tape.constant(Tensor::row([0.0]));
            for _ in 0..batch {
                let (path, data) = simulate(rng.word())?;
                if (path.rows(), path.columns()) != (data.len(), runner.model.dimension()) {
                    return Err(Error::input(
                        "a simulated path needs a row for each step, and a column for each coordinate",
                    ));
                }
                let path = tape.constant(path);
                for (index, now) in data.rows().enumerate() {
                    let parent = index.checked_sub(1).map(|before| path.rows(&[before]));
                    total = total + runner.log_proposal(&vars, now, parent, path.rows(&[index]))?;
                }
            }
            let mean = total * (1.0 / batch as f64);
            tape.status()?;
            Ok((mean.value().values[0], tape.gradients([(mean, vec![1.0])], &vars)))
        })
    }
}
