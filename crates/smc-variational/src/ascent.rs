//! Stochastic gradient ascent, and noticing when it diverges.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use smc_core::outcome::Figure;
use smc_core::plugin::{Checkpoint, Progress};
use smc_core::{Error, Result, Warning};

use crate::Tensor;
use crate::pieces::{PIECE, in_pieces};

/// The iterations over which the ELBO is averaged to judge the parameters.
const WINDOW: usize = 25;

/// How step sizes follow the gradients.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Rule {
    /// Adam (Kingma and Ba, 2015). Its rate falls to a fiftieth over the second half of a training.
    Adam,
    /// η n^(−1/2) / (1 + √s), where s is a running mean of the squared gradient (Kucukelbir, Tran,
    /// Ranganath, Gelman and Blei, 2017).
    Decaying,
}

/// How long and how fast to train.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct Training<'a> {
    /// The number of gradient steps.
    pub iterations: usize,
    /// The step size, η.
    pub rate: f64,
    /// How it adapts.
    pub rule: Rule,
    /// Where to report progress.
    pub progress: &'a dyn Progress,
    /// Where to save progress, and to take it up from. It serves one training.
    pub checkpoint: Option<&'a dyn Checkpoint>,
}

impl Training<'_> {
    /// So many steps of Adam at this rate.
    pub fn new(iterations: usize, rate: f64) -> Self {
        Self { iterations, rate, rule: Rule::Adam, progress: &(), checkpoint: None }
    }

    /// Sets the rule.
    pub fn rule(self, rule: Rule) -> Self {
        Self { rule, ..self }
    }

    /// Reports progress here, and keeps no checkpoint.
    pub fn progress(self, progress: &dyn Progress) -> Training<'_> {
        Training {
            iterations: self.iterations,
            rate: self.rate,
            rule: self.rule,
            progress,
            checkpoint: None,
        }
    }
}

/// Parameters on their way up.
#[derive(Serialize, Deserialize)]
pub(crate) struct Ascent {
    pub parameters: Vec<Tensor>,
    /// For each entry, the running means of its gradient and of its square.
    moments: Vec<Vec<[f64; 2]>>,
    steps: usize,
    /// The ELBO at each iteration; NaN where it or its gradient was not finite.
    pub curve: Vec<f64>,
    pub warnings: Vec<Warning>,
}

/// How far one training has come.
#[derive(Serialize, Deserialize)]
struct Climb {
    done: usize,
    /// The highest mean ELBO of a window, with the parameters for which it vouches.
    best: (f64, Vec<Tensor>),
    /// The parameters with which this window began.
    opening: Vec<Tensor>,
    /// A mean ELBO below this has diverged.
    floor: Option<f64>,
}

/// The mean and the standard deviation of the finite values, and their number.
pub(crate) fn spread(values: &[f64]) -> (f64, f64, usize) {
    let finite = || values.iter().filter(|value| value.is_finite());
    let count = finite().count();
    let mean = finite().sum::<f64>() / count as f64;
    (
        mean,
        (finite().map(|value| (value - mean).powi(2)).sum::<f64>() / (count as f64 - 1.0)).sqrt(),
        count,
    )
}

impl Ascent {
    pub fn new(parameters: Vec<Tensor>) -> Self {
        Self { parameters, moments: Vec::new(), steps: 0, curve: Vec::new(), warnings: Vec::new() }
    }

    /// `left` is the share of the training that is still to come.
    fn step(&mut self, gradients: &[Tensor], training: &Training, left: f64) {
        if self.moments.is_empty() {
            self.moments =
                gradients.iter().map(|tensor| vec![[0.0; 2]; tensor.values.len()]).collect();
        }
        self.steps += 1;
        let count = self.steps as f64;
        let adam =
            training.rate * (2.0 * left).clamp(0.02, 1.0) * (1.0 - 0.99f64.powf(count)).sqrt()
                / (1.0 - 0.9f64.powf(count));
        let decaying = training.rate / count.sqrt();
        let memory = if self.steps == 1 { 0.0 } else { 0.9 };
        let rule = training.rule;
        for ((parameter, gradient), moments) in
            self.parameters.iter_mut().zip(gradients).zip(&mut self.moments)
        {
            in_pieces(PIECE, &mut parameter.values, moments, &|start, values, moments| {
                for ((value, slope), [mean, square]) in
                    values.iter_mut().zip(&gradient.values[start..]).zip(moments)
                {
                    *value += if rule == Rule::Adam {
                        (*mean, *square) =
                            (0.9 * *mean + 0.1 * slope, 0.99 * *square + 0.01 * slope * slope);
                        adam * *mean / (square.sqrt() + 1e-8)
                    } else {
                        *square = memory * *square + (1.0 - memory) * slope * slope;
                        decaying * slope / (1.0 + square.sqrt())
                    };
                }
            });
        }
    }

    /// Climbs. `estimate(parameters, carried, iteration)` gives the ELBO and its gradient. If that stops being
    /// finite, or falls far below where it began, the best parameters return with a warning.
    pub fn climb<S: Serialize + DeserializeOwned>(
        &mut self,
        training: &Training,
        carried: &mut S,
        mut estimate: impl FnMut(&mut [Tensor], &mut S, usize) -> Result<(f64, Vec<Tensor>)>,
    ) -> Result<()> {
        if !(training.rate > 0.0 && training.rate.is_finite()) {
            return Err(Error::input(format!(
                "the rate is {}; use a number above 0, such as 0.05",
                training.rate
            )));
        }
        let best = (f64::NEG_INFINITY, self.parameters.clone());
        let mut climb = Climb { done: 0, best, opening: self.parameters.clone(), floor: None };
        if let Some(saved) = training.checkpoint.map_or(Ok(None), |own| own.resume())? {
            (*self, climb, *carried) = saved;
        }
        let mut failure = None;
        while climb.done < training.iterations {
            climb.done += 1;
            let done = climb.done;
            let finite = |(elbo, gradients): &(f64, Vec<Tensor>)| {
                elbo.is_finite()
                    && gradients.iter().all(|tensor| {
                        smc_core::math::dot(&tensor.values, &tensor.values).is_finite()
                    })
            };
            let found = match estimate(&mut self.parameters, carried, self.curve.len()) {
                Err(error) if error.is_usage() && climb.floor.is_none() => return Err(error),
                result => {
                    result.inspect_err(|error| failure = Some(error.clone())).ok().filter(finite)
                }
            };
            self.curve.push(found.as_ref().map_or(f64::NAN, |found| found.0));
            if let Some((elbo, gradients)) = found {
                climb.floor.get_or_insert(elbo - 10.0 * elbo.abs() - 1000.0);
                self.step(&gradients, training, 1.0 - done as f64 / training.iterations as f64);
            }
            training.progress.report("training", done, training.iterations);
            if done.is_multiple_of(WINDOW) || done == training.iterations {
                if climb.floor.is_none() {
                    return Err(failure.unwrap_or_else(|| Error::Failed("the ELBO is not finite at the starting parameters; check that they suit the data".into())));
                }
                self.judge_window(&mut climb, training);
            }
            let is_last = climb.done == training.iterations;
            if let Some(checkpoint) = training.checkpoint.filter(|own| own.is_due() || is_last) {
                checkpoint.keep(&(&*self, &climb, &*carried))?;
            }
        }
        Ok(())
    }

    /// Ends the climb at its best parameters if the latest window has diverged.
    fn judge_window(&mut self, climb: &mut Climb, training: &Training) {
        let length = climb.done.min(WINDOW);
        let (mean, _, count) = spread(&self.curve[self.curve.len() - length..]);
        if 5 * count < length || climb.floor.is_some_and(|floor| mean < floor) {
            let message = format!(
                "the training diverged by iteration {}, and stopped with the last good parameters; lower the rate from {}",
                self.curve.len(),
                training.rate
            );
            self.warnings.push(Warning::new("training-diverged", message));
            self.parameters = std::mem::take(&mut climb.best.1);
            self.moments.clear();
            self.steps = 0;
            climb.done = training.iterations;
            return;
        }
        // A window vouches for the parameters with which it began.
        let vouched = std::mem::replace(&mut climb.opening, self.parameters.clone());
        if mean > climb.best.0 {
            climb.best = (mean, vouched);
        }
    }
}

/// The ELBO through a training. The first tenth is left out if it would flatten the rest.
pub(crate) fn curve_figure(curve: &[f64]) -> Figure {
    let length = curve.len().div_ceil(200).max(1);
    let means: Vec<f64> = curve.chunks(length).map(|chunk| spread(chunk).0).collect();
    let last = means.last().copied().unwrap_or(0.0);
    let early = means.get(means.len() / 10).copied().unwrap_or(0.0);
    let lowest = last - 10.0 * (last - early).abs() - 5.0;
    let points = means.iter().enumerate().skip_while(|(_, mean)| **mean < lowest);
    Figure::new("Training", "iteration", "ELBO")
        .line("", points.map(|(index, &mean)| ((index * length + 1) as f64, mean)))
        .caption("A lower bound on the log-likelihood, without any very low start. If it still rises at the end, train for longer.")
}
