//! The proposal itself: it learns from the population before a step, then draws that step.

use smc_core::engine::{Block, Particles, Population};
use smc_core::math::{ln, log_add, log_product, max};
use smc_core::proposal::{Context, Proposal};
use smc_core::{Purpose, Result, States, Stream, Warning, memory};
use smc_resample::{Systematic, resample};

use super::Experts;
use super::em::{Batch, ess};
use super::frame::{Frame, anchors, columns};
use super::mixture::FittedMixture;
use super::multipliers::Multipliers;
use super::start::first_fit;
use crate::component::transposed;

const LEARN: Purpose = Purpose::new("learn experts");
/// The most rounds that a step adds for an observation far in the tail.
const SPARE_ROUNDS: usize = 10;

/// The experts, mixed with the model's own law.
#[derive(Clone, Copy)]
struct Kernel<'a> {
    frame: &'a Frame,
    mixture: &'a FittedMixture,
    defensive: f64,
}

impl Kernel<'_> {
    /// ln q, given ln f.
    fn log_densities(&self, inputs: &[f64], responses: &[f64], own: &[f64]) -> Vec<f64> {
        let mut densities = self.mixture.score(inputs, responses, own.len()).log_densities;
        let log_fitted = ln(1.0 - self.defensive);
        let log_own = ln(self.defensive);
        for (density, own) in densities.iter_mut().zip(own) {
            *density = log_add(*density + log_fitted, own + log_own);
        }
        densities
    }

    /// Draws a block and adds ln f − ln q to its weights. Returns the inputs and the responses.
    fn draw(
        &self,
        at: &Context,
        parents: Option<&States>,
        block: &mut Block<'_, States>,
    ) -> Result<(Vec<f64>, Vec<f64>)> {
        // The model's draws supply the defensive share and the coordinates without noise.
        at.sample_model(parents, block)?;
        let count = block.log_weights.len();
        let mut states = columns(at, block.particles);
        let anchors = anchors(at, parents, count)?;
        let inputs = self.frame.inputs(&anchors);
        let drawn = self.mixture.sample(&inputs, count, block.rng);
        for point in (0..count).filter(|_| block.rng.uniform() >= self.defensive) {
            for (index, axis) in self.frame.free.iter().enumerate() {
                states[axis * count + point] =
                    anchors[axis * count + point] + drawn[index * count + point];
            }
        }
        block.particles.set_rows(at.model.dimension(), &transposed(&states, count))?;
        let responses = self.frame.responses(&anchors, &states);
        let mut own = vec![0.0; count];
        at.model.weigh_states(at.step, parents, block.particles, &mut own)?;
        let densities = self.log_densities(&inputs, &responses, &own);
        for ((log_weight, own), density) in block.log_weights.iter_mut().zip(own).zip(densities) {
            *log_weight = log_product(*log_weight, log_product(own, -density));
        }
        Ok((inputs, responses))
    }
}

/// What was learned for one step. Without a mixture, the step draws from the transition.
struct StepProposal {
    frame: Frame,
    mixture: Option<FittedMixture>,
    multipliers: Option<Multipliers>,
    stalled: bool,
}

pub(super) struct Learner {
    options: Experts,
    seed: u64,
    learned: Option<StepProposal>,
    /// The observed steps, those with no fit at all, and those whose fit stalled in part.
    steps: usize,
    failed: usize,
    stalled: usize,
}

/// Whether a round has some weight, and only numbers.
fn is_usable(batch: &Batch) -> bool {
    batch.log_weights.iter().all(|value| *value < f64::INFINITY)
        && max(&batch.log_weights).is_finite()
        && batch.inputs.iter().chain(&batch.responses).all(|value| value.is_finite())
}

impl Learner {
    pub fn new(options: Experts, seed: u64) -> Self {
        Self { options, seed, learned: None, steps: 0, failed: 0, stalled: 0 }
    }

    fn kernel(&self) -> Option<Kernel<'_>> {
        let StepProposal { frame, mixture, .. } = self.learned.as_ref()?;
        Some(Kernel { frame, mixture: mixture.as_ref()?, defensive: self.options.defensive })
    }

    /// `None` if nothing could be fitted.
    fn learn(&self, at: &Context, population: &Population<States>) -> Result<Option<StepProposal>> {
        let options = self.options;
        let dimension = at.model.dimension();
        let each = options.round_size(population.len(), dimension);
        let count = options.first_draws.unwrap_or(2 * each);
        let most = each.max(count / 2);
        let kept =
            if options.multipliers { options.rounds as f64 * (dimension + 2) as f64 } else { 0.0 };
        let numbers = (kept + 16.0) * (dimension + 1) as f64 + 8.0 * options.experts as f64;
        memory::ensure(
            8.0 * numbers * most as f64,
            &format!("rounds of {most} draws"),
            "lower the proposal's share or draws",
        )?;

        let rng = &mut Stream::keyed(self.seed, LEARN, population.steps(), 0);
        let weights = (population.steps() > 0).then(|| population.weights());
        let choose = |count: usize, rng: &mut Stream| -> Result<Option<States>> {
            let (Some(weights), mut indices) = (&weights, vec![0; count]) else { return Ok(None) };
            resample(&Systematic {}, weights, rng.word(), &mut indices)?;
            Ok(Some(population.select(&indices)))
        };

        let mut states = at.model.no_states();
        let parents = choose(count, rng)?;
        at.model.sample(at.step, parents.as_ref(), count, rng, &mut states)?;
        let twins = columns(at, &states);
        at.model.sample(at.step, parents.as_ref(), count, rng, &mut states)?;
        let anchors = anchors(at, parents.as_ref(), count)?;
        let drawn = columns(at, &states);
        let Some(frame) = Frame::new(&anchors, &drawn, &twins, count) else { return Ok(None) };
        if frame.free.is_empty() {
            return Ok(Some(StepProposal {
                frame,
                mixture: None,
                multipliers: None,
                stalled: false,
            }));
        }
        let mut log_weights = vec![0.0; count];
        at.model.weigh_observation(at.step, &states, at.row, &mut log_weights)?;
        let pilot = Batch {
            inputs: frame.inputs(&anchors),
            responses: frame.responses(&anchors, &drawn),
            log_weights,
        };
        if !is_usable(&pilot) {
            return Ok(None);
        }
        let (weights, far) = pilot.tempered(options);
        let Some(mut fit) = first_fit(options, &pilot, (&weights, far), &drawn, rng) else {
            return Ok(None);
        };

        let mut rounds = Vec::new();
        let mut efficiency = 1.0;
        let mut last = if far { options.rounds.max(3) } else { options.rounds };
        for round in 1..options.rounds.saturating_add(SPARE_ROUNDS) {
            if round >= last {
                break;
            }
            let parents = choose(each, rng)?;
            let mut log_weights = vec![0.0; each];
            let kernel =
                Kernel { frame: &frame, mixture: &fit.mixture, defensive: options.defensive };
            let (inputs, responses) = kernel.draw(
                at,
                parents.as_ref(),
                &mut Block::new(&mut states, &mut log_weights, rng),
            )?;
            at.model.weigh_observation(at.step, &states, at.row, &mut log_weights)?;
            let batch = Batch { inputs, responses, log_weights };
            if !is_usable(&batch) {
                return Ok(None);
            }
            let (weights, tempered) = batch.tempered(options);
            fit.update(&batch, &weights, tempered);
            if tempered {
                // The target is still far, and two rounds must follow that are near it.
                last = last.max(round + 3);
            }
            efficiency = ess(&batch.weights(1.0)) / each as f64;
            if options.multipliers && 2 * round >= options.rounds {
                rounds.push(batch);
            }
        }
        // After a vague observation the transition is nearly optimal, and a fit only adds noise.
        let needless =
            options.safeguards && ess(&pilot.weights(1.0)) / count as f64 > efficiency.max(0.5);
        let wanted = options.multipliers && parents.is_some();
        let multipliers = wanted
            .then(|| {
                Multipliers::fit(if rounds.is_empty() {
                    std::slice::from_ref(&pilot)
                } else {
                    &rounds
                })
            })
            .flatten();
        let stalled = fit.stalled && !needless || wanted && multipliers.is_none();
        Ok(Some(StepProposal {
            frame,
            mixture: (!needless).then_some(fit.mixture),
            multipliers,
            stalled,
        }))
    }
}

impl Proposal for Learner {
    fn prepare(&mut self, at: &Context, population: &Population<States>) -> Result<()> {
        if population.steps() == 0 {
            *self = Self::new(self.options, self.seed);
        }
        self.learned = None;
        if at.row.iter().any(|value| !value.is_nan()) {
            self.learned = self.learn(at, population)?;
            self.steps += 1;
            self.failed += usize::from(self.learned.is_none());
            self.stalled +=
                usize::from(self.learned.as_ref().is_some_and(|learned| learned.stalled));
        }
        Ok(())
    }

    fn propose(
        &self,
        at: &Context,
        parents: Option<&States>,
        block: &mut Block<'_, States>,
    ) -> Result<()> {
        match self.kernel() {
            Some(kernel) => kernel.draw(at, parents, block).map(drop),
            None => at.sample_model(parents, block),
        }
    }

    fn weigh(
        &self,
        at: &Context,
        parents: Option<&States>,
        states: &States,
        log_weights: &mut [f64],
    ) -> Result<()> {
        let Some(kernel) = self.kernel().filter(|_| !states.is_empty()) else {
            return at.model.weigh_states(at.step, parents, states, log_weights);
        };
        let frame = kernel.frame;
        let count = states.len();
        let anchors = anchors(at, parents, count)?;
        let given = columns(at, states);
        let mut own = vec![0.0; count];
        at.model.weigh_states(at.step, parents, states, &mut own)?;
        let mut densities =
            kernel.log_densities(&frame.inputs(&anchors), &frame.responses(&anchors, &given), &own);
        if frame.free.len() < at.model.dimension() {
            // Any draw shows the one value that a coordinate without noise can take.
            let mut draws = at.model.no_states();
            at.model.sample(at.step, parents, count, &mut Stream::new(0), &mut draws)?;
            for (index, (given, only)) in given.iter().zip(columns(at, &draws)).enumerate() {
                if *given != only && !frame.free.contains(&(index / count)) {
                    densities[index % count] = f64::NEG_INFINITY;
                }
            }
        }
        log_weights
            .iter_mut()
            .zip(densities)
            .for_each(|(total, density)| *total = log_product(*total, density));
        Ok(())
    }

    fn look_ahead(&self, at: &Context, parents: &States, log_look_ahead: &mut [f64]) -> Result<()> {
        if let Some(StepProposal { frame, multipliers: Some(multipliers), .. }) = &self.learned
            && !parents.is_empty()
        {
            multipliers
                .weigh(&frame.inputs(&anchors(at, Some(parents), parents.len())?), log_look_ahead);
        }
        Ok(())
    }

    fn always_looks_ahead(&self) -> bool {
        self.options.multipliers
    }

    fn warnings(&self) -> Vec<Warning> {
        let Self { steps, failed, stalled, .. } = *self;
        let failure = (failed > 0).then(|| format!(
            "the experts found no fit at {failed} of {steps} steps, which drew from the transition. The answer is still valid; a larger share or another ‹proposal› may be more precise"
        ));
        // A spare expert now and then costs nothing.
        let stall = (10 * stalled > steps).then(|| format!(
            "at {stalled} of {steps} steps an expert had too few draws or a singular covariance, and kept its earlier fit. The answer is still valid; use fewer experts or a larger share"
        ));
        failure
            .into_iter()
            .chain(stall)
            .map(|message| Warning::new("proposal-fallback", message))
            .collect()
    }
}
