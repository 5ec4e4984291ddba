//! Statistical tests that a model's and a proposal's samplers agree with their densities.
//!
//! Each law is tested at a few states of a simulated run. A law whose sampler and density share a
//! mistake passes, because nothing says what it should have been.

mod agreement;

use agreement::{DRAWS, LIMIT, Subject, disagreement, mean_and_variance};
use smc_core::engine::{Block, Particles};
use smc_core::law::{Abilities, Moments};
use smc_core::proposal::{Context, ProposalPlugin};
use smc_core::{Error, Model, Purpose, Result, Series, States, Step, Stream};

use crate::ParticleFilter;

const CHECK: Purpose = Purpose::new("check");
const STEPS: usize = 6;
/// The steps at which laws are tested.
const TESTED: [usize; 3] = [0, 1, STEPS - 1];

/// What a test found.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Verdict {
    /// The draws follow the density, and the stated moments if there are any.
    Agrees,
    /// They do not, and how.
    Disagrees(String),
    /// Why there is nothing to compare.
    Untestable(String),
}

impl From<Result<Option<String>>> for Verdict {
    fn from(result: Result<Option<String>>) -> Self {
        match result {
            Ok(None) => Self::Agrees,
            Ok(Some(fault)) => Self::Disagrees(fault),
            Err(Error::Unsupported(reason)) => Self::Untestable(reason),
            Err(error) => Self::Disagrees(error.to_string()),
        }
    }
}

/// A short simulated run, at whose states and observations the laws are tested.
pub struct Checker<'a> {
    model: &'a Model,
    path: States,
    data: Series,
    seed: u64,
}

/// The first fault at the steps that are tested, with its step.
fn first_fault<'a>(
    rows: impl Iterator<Item = (Step<'a>, &'a [f64])>,
    mut test: impl FnMut(&Step, &[f64]) -> Result<Option<String>>,
) -> Result<Option<String>> {
    for (step, row) in rows {
        if let Some(fault) = test(&step, row)? {
            return Ok(Some(format!("at step {}, {fault}", step.index + 1)));
        }
    }
    Ok(None)
}

fn coordinates(values: &States, size: usize) -> Vec<f64> {
    let mut rows = Vec::new();
    values.rows(size, &mut rows);
    rows
}

/// Whether some column's draws are real numbers that pile up at one of their ends.
fn is_censored(rows: &[f64], width: usize) -> bool {
    (0..width).any(|index| {
        let mut draws: Vec<f64> = rows.iter().skip(index).step_by(width).copied().collect();
        draws.sort_by(f64::total_cmp);
        let last = draws.len() - 1;
        let is_piled = draws[0] == draws[1] || draws[last] == draws[last - 1];
        is_piled && draws.iter().any(|draw| draw.fract() != 0.0)
    })
}

/// Whether the stated moments are those of the draws. A variance is compared only for a Gaussian
/// law, since another's fourth moment may be infinite.
fn wrong_moments(
    subject: &Subject,
    stated: &Moments,
    gaussian: bool,
    rng: &mut Stream,
) -> Result<Option<String>> {
    let size = subject.angles.len();
    let draws = (subject.sample)(DRAWS, rng)?;
    for index in (0..size).filter(|&index| !subject.angles[index]) {
        let mean = stated.mean(0)[index];
        let variance = stated.covariance(0)[index * (size + 1)];
        let (shift, noise) =
            mean_and_variance(draws.iter().skip(index).step_by(size).map(|x| x - mean));
        let seen = noise * DRAWS as f64;
        let count = DRAWS as f64;
        let error = (seen.max(variance) / count).sqrt() + 1e-12 * mean.abs();
        if shift.abs() > LIMIT * error
            || gaussian && (seen - variance).abs() > LIMIT * variance * (2.0 / count).sqrt()
        {
            return Ok(Some(format!(
                "coordinate {} is said to have mean {mean:.4} and variance {variance:.4}, and its draws have {:.4} and {seen:.4}",
                index + 1,
                mean + shift
            )));
        }
    }
    Ok(None)
}

fn require_small(model: &Model) -> Result<()> {
    // Beyond this the law and its reference hardly overlap, so every sampler would pass.
    const MOST_DIMENSIONS: usize = 64;
    if model.dimension().max(model.width()) > MOST_DIMENSIONS {
        return Err(Error::unsupported(format!(
            "the check has no power above {MOST_DIMENSIONS} coordinates; make the model smaller with ‹parameter›"
        )));
    }
    Ok(())
}

impl<'a> Checker<'a> {
    /// Simulates the run, at uneven times and with standard normal covariates.
    pub fn new(model: &'a Model, seed: u64) -> Result<Self> {
        require_small(model)?;
        let mut covariates = vec![0.0; STEPS * model.shape().covariate_names.len()];
        Stream::keyed(seed, CHECK, 0, 0).fill_normal(&mut covariates);
        let design = Series::from_rows(model.width(), vec![f64::NAN; STEPS * model.width()])?;
        let design =
            design.with_times([1.0, 2.0, 3.0, 4.0, 5.0, 7.0])?.with_covariates(covariates)?;
        let simulated = model.simulate_like(&design, seed).or_else(|error| {
            // Its covariates may have to be positive, say, or its times to lie within a table.
            let trial = model.trial_rows()?;
            let Some((last, _)) = trial.rows().next_back() else { return Err(error) };
            let times = (0..STEPS).map(|step| last.time + last.elapsed * (step as f64 - 1.0));
            let design = design.clone().with_times(times.collect::<Vec<_>>())?;
            let design = design.with_covariates(last.covariates.repeat(STEPS))?;
            model.simulate_like(&design, seed).map_err(|_| error)
        });
        let (path, data) = simulated?;
        Ok(Self { model, path, data, seed })
    }

    /// The same at the first times and covariates of a design.
    pub fn like(model: &'a Model, design: &Series, seed: u64) -> Result<Self> {
        require_small(model)?;
        let (path, data) = model.simulate_like(&design.head(STEPS), seed)?;
        Ok(Self { model, path, data, seed })
    }

    fn rows(&self, from: usize, to: usize) -> impl Iterator<Item = (Step<'_>, &[f64])> {
        self.data.rows().take(to).skip(from).filter(|(step, _)| TESTED.contains(&step.index))
    }

    /// `count` copies of the state before this step, if there is one.
    fn parents(&self, step: &Step, count: usize) -> Option<States> {
        Some(self.path.select(&vec![step.index.checked_sub(1)? as u32; count]))
    }

    /// Tests a law of the states, which `draw` samples and `weigh` scores given their parents.
    fn test_states(
        &self,
        step: &Step,
        draw: impl Fn(Option<&States>, &mut Block<States>) -> Result<()>,
        weigh: impl Fn(Option<&States>, &States, &mut [f64]) -> Result<()>,
        then: impl Fn(&Subject, &mut Stream) -> Result<Option<String>>,
    ) -> Result<Option<String>> {
        let shape = self.model.shape();
        let size = self.model.dimension();
        if !shape.numeric_states {
            return Err(Error::unsupported("its states are not rows of numbers"));
        }
        let sample = |count: usize, rng: &mut Stream| {
            let mut states = self.model.no_states();
            let mut log_weights = vec![0.0; count];
            draw(
                self.parents(step, count).as_ref(),
                &mut Block::new(&mut states, &mut log_weights, rng),
            )?;
            Ok(coordinates(&states, size))
        };
        let score = |rows: &[f64]| {
            let mut states = self.model.no_states();
            let mut densities = vec![0.0; rows.len() / size];
            states.set_rows(size, rows)?;
            weigh(self.parents(step, densities.len()).as_ref(), &states, &mut densities)
                .map(|()| densities)
        };
        let subject = Subject { angles: &shape.state_angles, sample: &sample, score: &score };
        let rng = &mut Stream::keyed(self.seed, CHECK, step.index, 1);
        disagreement(&subject, &shape.state_names, rng)?
            .map_or_else(|| then(&subject, rng), |fault| Ok(Some(fault)))
    }

    fn state_law(&self, abilities: Abilities, from: usize, to: usize) -> Verdict {
        let model = self.model;
        let test = |step: &Step, row: &[f64]| {
            abilities.require(Abilities::DENSITY, "law")?;
            self.test_states(
                step,
                |parents, block| Context::new(model, step, row).sample_model(parents, block),
                |parents, states, densities| model.weigh_states(step, parents, states, densities),
                |subject, rng| {
                    if !abilities.has(Abilities::MOMENTS) {
                        return Ok(None);
                    }
                    let mut stated = Moments::default();
                    model.state_moments(step, self.parents(step, 1).as_ref(), true, &mut stated)?;
                    wrong_moments(subject, &stated, abilities.has(Abilities::GAUSSIAN), rng)
                },
            )
        };
        first_fault(self.rows(from, to), test).into()
    }

    /// Tests the initial law.
    pub fn initial(&self) -> Verdict {
        self.state_law(self.model.shape().initial, 0, 1)
    }

    /// Tests the transition.
    pub fn transition(&self) -> Verdict {
        match crate::require_transition_density(self.model) {
            Ok(()) => self.state_law(self.model.shape().transition, 1, STEPS),
            Err(error) => Err(error).into(),
        }
    }

    /// Tests the observation law.
    pub fn observation(&self) -> Verdict {
        let model = self.model;
        let shape = self.model.shape();
        let test = |step: &Step, _: &[f64]| {
            shape.observation.require(Abilities::DENSITY, "observation law")?;
            let copies = |count: usize| self.path.select(&vec![step.index as u32; count]);
            let sample = |count, rng: &mut Stream| {
                Ok(coordinates(
                    &model.sample_observations(step, &copies(count), rng)?,
                    model.width(),
                ))
            };
            if shape.scores_bounds
                && is_censored(&sample(2_000, &mut Stream::new(self.seed))?, model.width())
            {
                return Err(Error::unsupported(
                    "part of its mass lies at a bound, so it has no one density to test",
                ));
            }
            let state = copies(1);
            let score_one = |row: &[f64]| {
                let mut density = [0.0];
                model.weigh_observation(step, &state, row, &mut density).map(|()| density[0])
            };
            let score = |rows: &[f64]| rows.chunks(model.width()).map(score_one).collect();
            let subject =
                Subject { angles: &shape.observation_angles, sample: &sample, score: &score };
            let rng = &mut Stream::keyed(self.seed, CHECK, step.index, 2);
            let mut stated = Moments::default();
            match disagreement(&subject, &shape.observation_names, rng)? {
                None if shape.observation.has(Abilities::MOMENTS) => {
                    model.observation_moments(step, &state, true, &mut stated)?;
                    wrong_moments(
                        &subject,
                        &stated,
                        shape.observation.has(Abilities::GAUSSIAN),
                        rng,
                    )
                }
                fault => Ok(fault),
            }
        };
        first_fault(self.rows(0, STEPS), test).into()
    }

    /// Tests a proposal that accepts the model: its draws against its density, and its weights
    /// against the two densities. One that learns does so from a filter of the simulated data.
    pub fn proposal(&self, plugin: &dyn ProposalPlugin) -> Verdict {
        let model = self.model;
        let run = || {
            model.shape().require_state_laws(Abilities::DENSITY)?;
            crate::require_transition_density(model)?;
            let filter = ParticleFilter::new(model, crate::settings(2_000).seed(self.seed))?;
            let mut filter =
                filter.with_proposal(plugin.build(model, Some(&self.data), self.seed)?);
            first_fault(self.data.rows(), |step, row| {
                filter.update(step, row)?;
                if !TESTED.contains(&step.index) {
                    return Ok(None);
                }
                let at = Context::new(model, step, row);
                let proposal = filter.proposal();
                self.test_states(
                    step,
                    |parents, block| proposal.propose(&at, parents, block),
                    |parents, states, densities| proposal.weigh(&at, parents, states, densities),
                    |_, rng| {
                        let mut states = model.no_states();
                        let parents = self.parents(step, 100);
                        let [mut given, mut own, mut drawn] = [[0.0; 100]; 3];
                        proposal.propose(
                            &at,
                            parents.as_ref(),
                            &mut Block::new(&mut states, &mut given, rng),
                        )?;
                        model.weigh_states(step, parents.as_ref(), &states, &mut own)?;
                        proposal.weigh(&at, parents.as_ref(), &states, &mut drawn)?;
                        let wrong = (0..states.len()).find(|&i| {
                            (given[i] - own[i] + drawn[i]).abs() > 1e-6 * (1.0 + given[i].abs())
                        });
                        Ok(wrong.map(|i| {
                            format!(
                                "a log-weight is {}, where ln f − ln q is {}",
                                given[i],
                                own[i] - drawn[i]
                            )
                        }))
                    },
                )
            })
        };
        run().into()
    }
}
