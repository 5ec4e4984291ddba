//! A model file as a state-space model.

mod clock;
mod covariates;
mod explain;
mod frame;
mod pathwise;
mod regimes;
mod run;
mod shared;

use std::sync::Arc;

use frame::Frame;
use run::Block;
pub use shared::Shared;
use shared::{Programs, Use};
use smc_core::engine::Particles;
use smc_core::law::Moments;
use smc_core::{
    BlockModel, Error, Extensions, Linearity, Pathwise, PerParticle, Result, Series, Shape,
    StateColumns, States, Step, Stream, TimeInvariant, Varying,
};
use smc_laws::posterior::StatedPriors;
use smc_laws::switching::LinearParts;

use crate::graph::When;
use crate::machine::{self, LANES};
use crate::source::Span;

/// The model at one value of its parameters.
pub struct Instance {
    pub shared: Arc<Shared>,
    /// One for each of the family's parameters.
    pub parameters: Vec<f64>,
    pub priors: Arc<dyn StatedPriors>,
}

/// Programs without draws need no random numbers.
fn idle() -> Stream {
    thread_local!(static IDLE: Stream = Stream::new(0));
    IDLE.with(Stream::clone)
}

impl Instance {
    fn time(&self, time: f64) -> f64 {
        clock::convert(time, self.shared.unit)
    }

    fn spell(&self, time: f64) -> String {
        clock::spell(time, self.shared.unit)
    }

    fn ruled_out(&self, what: &str, span: Span) -> Error {
        let source = &self.shared.compiled.source;
        Error::unsupported(format!(
            "{what}, because of line {} of {}",
            source.line(span),
            source.name
        ))
    }

    fn advance(
        &self,
        programs: &Programs,
        step: &Step,
        parents: Block,
        count: usize,
        rng: &mut Stream,
        output: &mut StateColumns,
    ) -> Result<()> {
        let shared = &*self.shared;
        let frame = Frame::new(self, step, &[])?;
        let dimension = shared.compiled.states.len();
        output.resize(count);
        let mut start = None;
        if parents.states.is_none() {
            (dimension..shared.width()).for_each(|column| output.get_mut(column).fill(0.0));
            frame.write(
                shared.program(programs, Use::Initial),
                parents,
                rng,
                When::Start,
                output,
            )?;
            start = (frame.substeps > 0).then(|| output.clone());
        }
        let parents =
            Block { states: parents.states.or(start.as_ref()), are_parents: true, ..parents };
        if let Some(before) = parents.states {
            let program = shared.program(programs, Use::Transition);
            match shared.compiled.longest_substep {
                None => frame.write(program, parents, rng, When::Row, output)?,
                Some(_) if frame.substeps > 0 => frame.repeat(program, parents, rng, output)?,
                Some(_) => self.stand_still(&frame, parents, output)?,
            }
            for column in shared.simulated(0, 1)..shared.width() {
                output
                    .get_mut(column)
                    .copy_from_slice(before.get(column - shared.compiled.columns.len()));
            }
        }
        // Each path keeps its own simulated observations, for `previous` to read.
        if step.ahead > 0 && shared.width() > dimension {
            let draws = self.observe(
                programs,
                &frame,
                Block { states: Some(output), are_parents: false, ..parents },
                rng,
            )?;
            for column in 0..draws.dimension() {
                output.get_mut(shared.simulated(column, 0)).copy_from_slice(draws.get(column));
            }
        }
        Ok(())
    }

    /// Where a time is repeated no sub-step is taken, but the counters still start afresh.
    fn stand_still(&self, frame: &Frame, parents: Block, output: &mut StateColumns) -> Result<()> {
        let program = self.shared.program(&self.shared.programs, Use::NewRow);
        frame.write(program, parents, &mut idle(), When::Row, output)
    }

    fn observe(
        &self,
        programs: &Programs,
        frame: &Frame,
        block: Block,
        rng: &mut Stream,
    ) -> Result<StateColumns> {
        let compiled = &self.shared.compiled;
        if let Err(span) = compiled.observations {
            return Err(
                self.ruled_out("the model's observations can be scored but not simulated", span)
            );
        }
        let mut draws = StateColumns::new(compiled.columns.len());
        draws.resize(block.states.map_or(0, Particles::len));
        frame.write(
            self.shared.program(programs, Use::Observations),
            block,
            rng,
            When::Row,
            &mut draws,
        )?;
        Ok(draws)
    }

    /// Adds a log density. A NaN stays in its weight, since a proposal may try any state.
    fn weigh(
        &self,
        frame: &Frame,
        (programs, purpose): (&Programs, Use),
        block: Block,
        log_weights: &mut [f64],
    ) -> Result<()> {
        let program = self.shared.program(programs, purpose);
        frame.apply(program, (block, log_weights.len()), &mut idle(), None, |_, range, density| {
            machine::weigh(&mut log_weights[range], density);
        })
    }

    fn score(
        &self,
        programs: &Programs,
        step: &Step,
        block: Block,
        row: &[f64],
        log_weights: &mut [f64],
    ) -> Result<()> {
        let purpose = if step.has_bounds() { Use::ScoreWithBounds } else { Use::Score };
        self.weigh(&Frame::new(self, step, row)?, (programs, purpose), block, log_weights)
    }

    fn moments(&self, law: usize, step: &Step, block: Block, moments: &mut Moments) -> Result<()> {
        let shared = &*self.shared;
        let nodes = shared.compiled.facts[law]
            .moments
            .as_ref()
            .map_err(|&span| self.ruled_out("the law has no known moments", span))?;
        if step.has_bounds() && law == 2 {
            return Err(Error::unsupported(
                "a cell gives only a bound, which needs a particle filter with the bootstrap or the laplace proposal",
            ));
        }
        let count = block.states.map_or(1, Particles::len);
        let frame = Frame::new(self, step, &[])?;
        let program = shared.program(&shared.programs, Use::Moments(law));
        let size = nodes.means.len();
        let places: Vec<_> = nodes.covariances.keys().copied().collect();
        let (means, covariances) = moments.claim(count);
        let mut is_spoilt = false;
        frame.apply(program, (block, count), &mut idle(), None, |root, range, result| {
            is_spoilt |= result.at(0).is_nan();
            let scatter = |values: &mut [f64], start: usize, stride: usize| {
                let places = values.iter_mut().skip(range.start * stride + start).step_by(stride);
                places
                    .zip(0..range.len().min(LANES))
                    .for_each(|(place, lane)| *place = result.at(lane));
            };
            match root.checked_sub(size).map(|entry| places[entry]) {
                None => scatter(means, root, size),
                Some((row, column)) if row == column => {
                    scatter(covariances, row * (size + 1), size * size)
                }
                Some((row, column)) => [row * size + column, column * size + row]
                    .into_iter()
                    .for_each(|at| scatter(covariances, at, size * size)),
            }
        })?;
        // A state that a proposal merely tries may be anywhere, but a gap in the data is an error.
        let checked = is_spoilt
            .then(|| frame.apply(program, (block, 1), &mut idle(), Some(When::Row), |_, _, _| ()));
        checked.and_then(Result::err).filter(Error::is_usage).map_or(Ok(()), Err)
    }
}

fn parents_of(parents: Option<&States>) -> Result<Block<'_>> {
    Ok(Block {
        states: parents.map(States::columns).transpose()?,
        are_parents: true,
        ..Block::default()
    })
}

impl BlockModel for Instance {
    fn shape(&self) -> Shape {
        self.shared.shape.clone()
    }

    fn no_states(&self) -> States {
        StateColumns::new(self.shared.width()).into()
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
        self.advance(
            &self.shared.programs,
            step,
            parents_of(parents)?,
            count,
            rng,
            output.columns_mut()?,
        )
    }

    fn weigh_observation(
        &self,
        step: &Step,
        states: &States,
        row: &[f64],
        log_weights: &mut [f64],
    ) -> Result<()> {
        self.score(&self.shared.programs, step, Block::of(states.columns()?), row, log_weights)
    }

    fn sample_observations(
        &self,
        step: &Step,
        states: &States,
        rng: &mut Stream,
    ) -> Result<States> {
        let shared = &*self.shared;
        let states = states.columns()?;
        if step.ahead == 0 || shared.compiled.observed_lags == 0 {
            return Ok(self
                .observe(&shared.programs, &Frame::new(self, step, &[])?, Block::of(states), rng)?
                .into());
        }
        let mut kept = StateColumns::new(shared.compiled.columns.len());
        kept.resize(states.len());
        for column in 0..kept.dimension() {
            kept.get_mut(column).copy_from_slice(states.get(shared.simulated(column, 0)));
        }
        if (0..kept.dimension()).any(|column| machine::has_nan(kept.get(column))) {
            return Err(Error::unsupported(
                "the model reads its own earlier observations, so only a particle filter can forecast it",
            ));
        }
        Ok(kept.into())
    }

    fn weigh_states(
        &self,
        step: &Step,
        parents: Option<&States>,
        states: &States,
        log_weights: &mut [f64],
    ) -> Result<()> {
        let law = usize::from(parents.is_some());
        self.shared.compiled.facts[law]
            .density
            .map_err(|span| self.ruled_out("the states have no density", span))?;
        let block = Block { next: Some(states.columns()?), ..parents_of(parents)? };
        self.weigh(
            &Frame::new(self, step, &[])?,
            (&self.shared.programs, Use::Density(law)),
            block,
            log_weights,
        )
    }

    fn state_moments(
        &self,
        step: &Step,
        parents: Option<&States>,
        moments: &mut Moments,
    ) -> Result<()> {
        if step.ahead > 0 && self.shared.compiled.observed_lags > 0 {
            return Err(Error::unsupported(
                "the model reads its own earlier observations, so only a particle filter with the bootstrap proposal can forecast it",
            ));
        }
        self.moments(usize::from(parents.is_some()), step, parents_of(parents)?, moments)
    }

    fn observation_moments(
        &self,
        step: &Step,
        states: &States,
        moments: &mut Moments,
    ) -> Result<()> {
        self.moments(2, step, Block::of(states.columns()?), moments)
    }

    fn derive(&self, step: &Step, states: &States) -> Result<StateColumns> {
        let mut derived = StateColumns::new(self.shared.compiled.derived.len());
        derived.resize(states.len());
        let program = self.shared.program(&self.shared.programs, Use::Derived);
        let block = (Block::of(states.columns()?), states.len());
        Frame::new(self, step, &[])?.apply(
            program,
            block,
            &mut idle(),
            None,
            |root, range, result| {
                result.copy_to(&mut derived.get_mut(root)[range]);
            },
        )?;
        Ok(derived)
    }

    fn trial_rows(&self) -> Option<Series> {
        Some(self.shared.trial_rows.clone())
    }

    fn explain(&self, step: &Step, states: &States, row: &[f64]) -> Option<Error> {
        self.explain_row(step, states.columns().ok()?, row).err()
    }

    fn offer(self: Arc<Self>, extensions: &mut Extensions) {
        extensions.provide::<dyn PerParticle>(self.clone());
        extensions.provide::<dyn Pathwise>(self.clone());
        extensions.provide::<dyn Linearity>(self.clone());
        extensions.provide::<dyn StatedPriors>(self.priors.clone());
        if self.shared.is_time_invariant {
            extensions.provide::<dyn TimeInvariant>(Arc::new(()));
        }
        if self.shared.compiled.regimes.is_some()
            && self.shared.shape.observation.has(smc_core::law::Abilities::GAUSSIAN)
        {
            extensions.provide::<dyn LinearParts>(self.clone());
        }
    }
}

impl Linearity for Instance {
    fn transition(&self) -> Result<()> {
        self.shared.compiled.facts[1]
            .linear
            .map_err(|span| self.ruled_out("the transition is not linear and Gaussian", span))
    }

    fn observation(&self) -> Result<()> {
        if self.shared.has_bounds {
            return Err(Error::unsupported(
                "a cell of the data gives only a bound, whose law is not Gaussian",
            ));
        }
        self.shared.compiled.facts[2]
            .linear
            .map_err(|span| self.ruled_out("the observation is not linear and Gaussian", span))
    }
}

impl PerParticle for Instance {
    fn sample(
        &self,
        step: &Step,
        varying: Varying,
        parents: Option<&States>,
        rng: &mut Stream,
        output: &mut States,
    ) -> Result<()> {
        let block = Block { varying: Some(varying), ..parents_of(parents)? };
        let programs = self.shared.programs_with(varying.indices);
        self.advance(&programs, step, block, varying.values.len(), rng, output.columns_mut()?)
    }

    fn weigh_observation(
        &self,
        step: &Step,
        varying: Varying,
        states: &States,
        row: &[f64],
        log_weights: &mut [f64],
    ) -> Result<()> {
        if row.iter().all(|value| value.is_nan()) && !self.shared.shape.scores_blank_rows {
            return Ok(());
        }
        let block = Block { varying: Some(varying), ..Block::of(states.columns()?) };
        self.score(&self.shared.programs_with(varying.indices), step, block, row, log_weights)
    }
}
