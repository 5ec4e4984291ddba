//! Cornebise, Moulines and Olsson's mixtures of experts.

mod linear;
mod range_only;
mod sharp_nile;
mod tobit;

use smc_adapt::Experts;
use smc_core::Model;
use smc_core::outcome::{Axis, Figure};
use smc_core::proposal::ProposalPlugin;
use smc_filter::{ParticleFilter, settings};

use crate::{Estimate, Result, Run};

const PAPER: &str = "Cornebise, Moulines and Olsson, Adaptive Sequential Monte Carlo by Means of Mixture of Experts";
/// The numbers of rounds after which a fit is measured; 0 is the transition.
const ROUNDS: [usize; 6] = [0, 1, 2, 5, 10, 30];

/// Algorithm 2 as it is printed, with normal experts, and 1,000 draws of the transition to start from.
fn published(experts: usize, draws: usize) -> Experts {
    let mut options = Experts::default();
    options.experts = experts;
    options.draws = Some(draws);
    options.first_draws = Some(1_000);
    (options.student, options.pooled, options.safeguards) = (false, false, false);
    options.defensive = 0.0;
    options
}

/// A filter that resamples at every step; the bootstrap filter if there are no options.
fn filter(
    model: &Model,
    options: Option<Experts>,
    particles: usize,
    seed: u64,
) -> Result<ParticleFilter> {
    let filter = ParticleFilter::new(model, settings(particles).seed(seed).ess_threshold(1.0))?;
    Ok(match options {
        Some(options) => filter.with_proposal(options.build(model, None, seed)?),
        None => filter,
    })
}

/// The estimate of the KL divergence from the target to the proposal: Σ w ln(N w).
fn divergence(weights: &[f64]) -> f64 {
    weights.iter().filter(|&&w| w > 0.0).map(|w| w * (w * weights.len() as f64).ln()).sum()
}

/// Parents from the initial law, and the one observation that they are taken through.
#[derive(Clone, Copy)]
struct Case<'a> {
    model: &'a Model,
    row: &'a [f64],
    runs: usize,
    particles: usize,
}

impl Case<'_> {
    fn update(&self, run: &Run, label: &str, options: Experts) -> Result<Update> {
        let runs = run.replicates(&format!("{label} {}", options.rounds), self.runs, |seed| {
            let options = (options.rounds > 0).then_some(options);
            let mut filter = filter(self.model, options, self.particles, seed)?;
            filter.step(&vec![f64::NAN; self.row.len()])?;
            filter.step(&self.row.to_vec())?;
            let mut weights = filter.population().weights();
            weights.sort_by(|a, b| b.total_cmp(a));
            Ok((weights, filter.log_evidence()))
        })?;
        let (weights, log_evidences) = runs.into_iter().unzip();
        Ok(Update(weights, log_evidences))
    }

    /// One for each of [`ROUNDS`].
    fn by_rounds(&self, run: &Run, label: &str, mut options: Experts) -> Result<Vec<Update>> {
        let after = |rounds| {
            options.rounds = rounds;
            self.update(run, label, options)
        };
        ROUNDS.into_iter().map(after).collect()
    }

    /// The paper gives no step size, so it is the one that does best after 30 rounds of pilot runs.
    fn tuned(&self, run: &mut Run, mut options: Experts) -> Result<Experts> {
        let pilot = Self { runs: self.runs.div_ceil(5), particles: self.particles / 4, ..*self };
        let mut best = (f64::INFINITY, options);
        options.rounds = 30;
        for schedule in [(0.02, 0.0), (0.05, 0.0), (0.1, 0.0), (0.3, 0.0), (0.3, 0.6), (1.0, 0.6)] {
            (options.step_size, options.decay) = schedule;
            let divergence = pilot.update(run, "pilot", options)?.divergence().value;
            if divergence < best.0 {
                best = (divergence, options);
            }
        }
        let Experts { step_size, decay, experts, draws, safeguards, .. } = best.1;
        let whose = if safeguards { "safeguarded" } else { "published" };
        run.note(format!(
            "For {experts} {whose} experts and {} draws, pilot runs chose the step sizes {step_size} ℓ^−{decay} of six.",
            draws.unwrap_or_default()
        ));
        Ok(best.1)
    }
}

/// The weights of one update, from the largest, and its log evidence, in each of several runs.
struct Update(Vec<Vec<f64>>, Vec<f64>);

impl Update {
    fn divergence(&self) -> Estimate {
        Estimate::mean(self.0.iter().map(|weights| divergence(weights)))
    }

    /// The least share of the particles that carries this share of the weight.
    fn carrying(&self, mass: f64) -> Estimate {
        Estimate::mean(self.0.iter().map(|weights| {
            let before = weights
                .iter()
                .scan(0.0, |total, weight| Some(std::mem::replace(total, *total + weight)));
            before.take_while(|&total| total < mass).count() as f64 / weights.len() as f64
        }))
    }
}

/// Records and draws the divergence against the rounds.
fn plot(run: &mut Run, curves: &[(&str, &[Update])]) {
    let mut figure = Figure::new(
        "Divergence of the proposal",
        Axis::Linear("rounds".into()),
        Axis::Log("KL divergence".into()),
    )
    .caption("Round 0 is the transition. Most of the gain comes in the first rounds.");
    for (name, updates) in curves {
        let values: Vec<Estimate> = updates.iter().map(Update::divergence).collect();
        figure = figure
            .line(*name, ROUNDS.iter().zip(&values).map(|(&rounds, kl)| (rounds as f64, kl.value)));
        run.numbers(format!("divergence by rounds, {name}"), values);
    }
    run.numbers("rounds", ROUNDS.map(|rounds| rounds as f64));
    run.figure("divergence", figure);
}
