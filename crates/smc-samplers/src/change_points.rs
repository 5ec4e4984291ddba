//! A Poisson process whose rate changes at an unknown number of unknown times.

use std::sync::Arc;

use smc_adapt::describe_sample;
use smc_core::engine::{Marginal, Settings};
use smc_core::math::{ln, ln_gamma, log_sum_exp};
use smc_core::outcome::{Figure, Outcome, Table};
use smc_core::plugin::{Options, Target, TargetData, Wanted};
use smc_core::{Error, Law, Parameter, Purpose, Result, Stream, register_target};
use smc_laws::{Gamma, Poisson};

use crate::OwnSequence;
use crate::general::{Density, GeneralSampler, Mcmc, Move, Targets};

/// The stages in which the window grows to the whole span.
const STAGES: usize = 100;
/// The birth, death and shift moves of each particle in a stage.
const SWEEPS: usize = 6;

/// The change-point model of Del Moral, Doucet and Jasra (2006), with independent gamma rates.
/// Those integrate out, so a particle is its sorted change times alone.
#[derive(Debug, Clone)]
pub struct ChangePoints {
    /// The times of the events, in order. The window runs from the first to the last.
    pub events: Vec<f64>,
    /// The prior mean of the number of changes, which is Poisson.
    pub expected_changes: f64,
    /// The prior is conditioned on at most so many.
    pub most_changes: usize,
    /// The shape of each rate's gamma prior, whose mean is the overall rate of the events.
    pub rate_shape: f64,
    /// Whether the likelihood counts; without it the sampler returns the prior.
    pub use_data: bool,
}

/// The law with no change, from which the empty window starts.
struct Nothing;

impl Law<Vec<f64>> for Nothing {
    fn sample(&self, _: &mut Stream) -> Vec<f64> {
        Vec::new()
    }

    fn log_density(&self, _: &Vec<f64>) -> f64 {
        0.0
    }
}

/// Extends the window, and draws the changes in its new part from the prior.
struct Extend<'a>(&'a ChangePoints, [f64; 2]);

impl Move<Vec<f64>> for Extend<'_> {
    fn apply(
        &self,
        targets: &Targets<Vec<f64>>,
        from: &Vec<f64>,
        rng: &mut Stream,
    ) -> (Vec<f64>, f64) {
        let Self(model, [old, new]) = self;
        let mut to = from.clone();
        let mean = model.change_rate() * (new - old);
        let count = Poisson::new(mean).sample(rng);
        to.extend((0..count).map(|_| old + (new - old) * rng.uniform()));
        to[from.len()..].sort_by(f64::total_cmp);
        let log_weight = (targets.next)(&to)
            - (targets.previous)(from)
            - (count as f64 * ln(model.change_rate()) - mean);
        (to, log_weight)
    }
}

impl ChangePoints {
    fn window(&self) -> [f64; 2] {
        [self.events.first(), self.events.last()].map(|time| time.copied().unwrap_or(f64::NAN))
    }

    fn change_rate(&self) -> f64 {
        let [start, end] = self.window();
        self.expected_changes / (end - start)
    }

    fn prior_rate(&self) -> f64 {
        let [start, end] = self.window();
        self.rate_shape * (end - start) / self.events.len() as f64
    }

    /// For each stretch between changes up to `end`: its end, and the shape and rate of its
    /// intensity's gamma posterior.
    fn stretches(&self, changes: &[f64], end: f64) -> impl Iterator<Item = (f64, f64, f64)> {
        let (mut from, mut counted, used) = (self.window()[0], 0, f64::from(self.use_data));
        changes.iter().copied().chain([end]).map(move |to| {
            let reached = if to > self.events[0] {
                self.events.partition_point(|&event| event <= to)
            } else {
                0
            };
            let count = reached - std::mem::replace(&mut counted, reached);
            let length = to - std::mem::replace(&mut from, to);
            (to, self.rate_shape + used * count as f64, self.prior_rate() + used * length)
        })
    }

    /// The log of prior × likelihood in the window up to `end`.
    fn log_target(&self, changes: &[f64], end: f64) -> f64 {
        if changes.len() > self.most_changes {
            return f64::NEG_INFINITY;
        }
        let mass = |shape: f64, rate: f64| ln_gamma(shape) - shape * ln(rate);
        let masses: f64 =
            self.stretches(changes, end).map(|(_, shape, rate)| mass(shape, rate)).sum();
        let count = changes.len() as f64;
        masses - (count + 1.0) * mass(self.rate_shape, self.prior_rate())
            + count * ln(self.change_rate())
            - self.change_rate() * (end - self.window()[0])
    }

    /// Reversible-jump moves (Green, 1995): a birth anywhere, the death of any change, or a shift.
    fn sweep(
        &self,
        target: &Density<Vec<f64>>,
        from: &[f64],
        end: f64,
        rng: &mut Stream,
    ) -> Vec<f64> {
        let start = self.window()[0];
        let mut changes = from.to_vec();
        let mut trial = Vec::new();
        let length = end - start;
        let mut height = target(&changes);
        for _ in 0..SWEEPS {
            trial.clone_from(&changes);
            let kind = rng.index(3);
            let count = changes.len() as f64;
            let (born, log_ratio) = match kind {
                0 => (Some(start + length * rng.uniform()), ln(length / (count + 1.0))),
                _ if changes.is_empty() => continue,
                _ => {
                    let old = trial.remove(rng.index(changes.len()));
                    if kind == 1 {
                        (None, ln(count / length))
                    } else {
                        (Some(old + 0.03 * length * rng.normal()), 0.0)
                    }
                }
            };
            if let Some(time) = born {
                if time <= start || time >= end {
                    continue;
                }
                trial.insert(trial.partition_point(|&change| change < time), time);
            }
            let new = target(&trial);
            if ln(rng.uniform()) < new - height + log_ratio {
                (height, changes) = (new, trial.clone());
            }
        }
        changes
    }

    /// The intensity with its band, and where the changes lie.
    fn describe(&self, particles: &[Vec<f64>], weights: &[f64], seed: u64, outcome: &mut Outcome) {
        const POINTS: usize = 200;
        let [start, end] = self.window();
        let rng = &mut Stream::keyed(seed, Purpose::new("intensities"), 0, 0);
        let times: Vec<f64> = (0..POINTS)
            .map(|point| start + (end - start) * (point as f64 + 0.5) / POINTS as f64)
            .collect();
        let mut draw = |changes: &Vec<f64>| -> Vec<(f64, f64)> {
            self.stretches(changes, end)
                .map(|(to, shape, rate)| (to, Gamma::new(shape, rate).sample(rng)))
                .collect()
        };
        let paths: Vec<_> = particles.iter().map(&mut draw).collect();
        let at = |&time: &f64| {
            let rates = paths.iter().map(|path| {
                path.iter().find(|stretch| stretch.0 >= time).map_or(f64::NAN, |stretch| stretch.1)
            });
            Marginal::weighted(&rates.collect::<Vec<_>>(), weights, true)
        };
        let marginals: Vec<Marginal> = times.iter().map(at).collect();
        let quantile = |index: usize| {
            marginals
                .iter()
                .map(move |marginal| marginal.quantiles.map_or(f64::NAN, |all| all[index]))
        };
        let means = || marginals.iter().map(|marginal| marginal.mean);
        let table = Table::new("intensity")
            .with_numbers("time", times.clone())
            .with_numbers("mean", means());
        outcome.tables.push(
            table
                .with_numbers("q05", quantile(0))
                .with_numbers("q50", quantile(1))
                .with_numbers("q95", quantile(2)),
        );
        let band = times
            .iter()
            .zip(quantile(0).zip(quantile(2)))
            .map(|(&time, (low, high))| (time, low, high));
        let figure =
            Figure::new("Intensity", "time", "events in a unit of time").band("90% band", band);
        let figure = figure.line("mean", times.iter().copied().zip(means()));
        outcome
            .figures
            .insert(0, figure.points("events", self.events.iter().map(|&event| (event, 0.0))));
        let mut chances = vec![0.0; particles.iter().map(Vec::len).max().unwrap_or(0) + 1];
        particles
            .iter()
            .zip(weights)
            .for_each(|(changes, weight)| chances[changes.len()] += weight);
        let counts = || chances.iter().enumerate().map(|(count, &chance)| (count as f64, chance));
        // A count has probabilities, and no density.
        if let Some(figure) = outcome.figures.iter_mut().find(|figure| figure.title == "changes") {
            *figure = Figure::new("changes", "changes", "probability")
                .small()
                .line("", counts())
                .points("", counts());
        }
        let changes = particles
            .iter()
            .zip(weights)
            .flat_map(|(changes, &weight)| changes.iter().map(move |&time| (time, weight)));
        let (changes, weights): (Vec<f64>, Vec<f64>) = changes.unzip();
        outcome.figures.extend(
            (!changes.is_empty()).then(|| Figure::density("time of a change", &changes, &weights)),
        );
    }
}

impl OwnSequence for ChangePoints {
    fn resumes(&self) -> bool {
        true
    }

    fn run(&self, options: &Options) -> Result<Outcome> {
        crate::refuse_iterations(options)?;
        let [start, end] = self.window();
        if !(self.events.is_sorted()
            && start < end
            && (end - start).is_finite()
            && self.change_rate() > 0.0)
        {
            return Err(Error::input(
                "give the sorted times of at least two events that differ, and expect some changes",
            ));
        }
        let settings = options.over(Settings::new(10_000, Arc::new(smc_resample::Systematic {})));
        let mut sampler = GeneralSampler::new(&Nothing, |_: &Vec<f64>| 0.0, settings)?;
        let mut reached = start;
        let mut done = 0;
        if let Some((stage, now, saved)) = options.resumed()? {
            (done, reached) = (stage, now);
            sampler.restore(saved, move |changes| self.log_target(changes, now))?;
        }
        for stage in done + 1..=STAGES {
            let now = if stage == STAGES {
                end
            } else {
                start + (end - start) * stage as f64 / STAGES as f64
            };
            let target = move |changes: &Vec<f64>| self.log_target(changes, now);
            sampler.step(target, &Extend(self, [reached, now]))?;
            sampler.step(
                target,
                &Mcmc(|target: &Density<Vec<f64>>, from: &Vec<f64>, rng: &mut Stream| {
                    self.sweep(target, from, now, rng)
                }),
            )?;
            options.progress.report("extending", stage, STAGES);
            options.keep(stage == STAGES, || (stage, now, sampler.snapshot()))?;
            reached = now;
        }
        let engine = sampler.engine();
        let law = Poisson::new(self.expected_changes);
        let allowed: Vec<f64> =
            (0..=self.most_changes as u64).map(|count| law.log_density(&count)).collect();
        let particles = engine.population().particles();
        let log_evidence = engine.log_evidence() - log_sum_exp(&allowed);
        let mut outcome = Outcome::of_evidence(
            particles.len(),
            log_evidence,
            engine.log_evidence_se(),
            sampler.warnings(),
        );
        let column = |name: &str, value: &dyn Fn(&Vec<f64>) -> f64| {
            (name.to_owned(), particles.iter().map(value).collect())
        };
        let columns = [
            column("changes", &|changes| changes.len() as f64),
            column("first_change", &|changes| *changes.first().unwrap_or(&end)),
        ];
        describe_sample(&mut outcome, &columns, &engine.population().log_weights(), options)?;
        if options.detailed {
            self.describe(&particles, &engine.population().weights(), options.seed, &mut outcome);
        }
        Ok(outcome)
    }
}

struct Given {
    expected_changes: f64,
    most_changes: usize,
    rate_shape: f64,
    use_data: usize,
}

fn assemble(
    Given { expected_changes, most_changes, rate_shape, use_data }: Given,
    data: &dyn TargetData,
) -> Result<Target> {
    let table = data.columns(Wanted::One)?;
    let mut events = table.values.concat();
    events.sort_by(f64::total_cmp);
    let model =
        ChangePoints { events, expected_changes, most_changes, rate_shape, use_data: use_data > 0 };
    Ok(Target::default().with::<dyn OwnSequence>(Arc::new(model)).with_warnings(table.warning))
}

register_target! {
    /// Events whose rate changes at unknown times. The data is the time of each event, as a number.
    ///
    /// The window runs from the first event to the last. `first_change` is its end if there is none.
    "poisson-change-points" => Given {
        /// The prior mean of the number of changes.
        expected_changes: Parameter::between(0.0, 1_000.0, 3.0),
        /// The most changes allowed.
        most_changes: Parameter::whole(0, 10_000, 1_000),
        /// The shape of each rate's gamma prior, whose mean is the overall rate.
        rate_shape: Parameter::positive(2.0),
        /// 0 switches the likelihood off, which shows the prior.
        use_data: Parameter::whole(0, 1, 1),
    } then assemble
}
