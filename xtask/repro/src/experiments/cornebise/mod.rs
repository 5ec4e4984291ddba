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

/// Algorithm 2 with normal experts and no defensive share.
fn published(experts: usize, draws: usize) -> Experts {
    let mut options = Experts::default();
    (options.experts, options.draws, options.step_size) = (experts, Some(draws), 0.3);
    (options.student, options.pooled, options.defensive) = (false, false, 0.0);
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

/// The weights of one update, in each of several runs.
struct Update(Vec<Vec<f64>>);

impl Update {
    /// Draws 20,000 parents from the initial law, and takes them through one observation.
    fn new(run: &Run, label: &str, model: &Model, row: &[f64], options: Experts) -> Result<Self> {
        let label = format!("{label} {}", options.rounds);
        let weights = run.replicates(&label, run.size(2, 100, 100), |seed| {
            let mut filter = filter(
                model,
                (options.rounds > 0).then_some(options),
                run.size(2_000, 20_000, 20_000),
                seed,
            )?;
            filter.step(&vec![f64::NAN; row.len()])?;
            filter.step(&row.to_vec())?;
            let mut weights = filter.population().weights();
            weights.sort_by(|a, b| b.total_cmp(a));
            Ok(weights)
        });
        weights.map(Self)
    }

    /// One for each of [`ROUNDS`]. A lone round takes the paper's 1,000 draws of the transition.
    fn by_rounds(
        run: &Run,
        label: &str,
        model: &Model,
        row: &[f64],
        options: Experts,
    ) -> Result<Vec<Self>> {
        let after = |rounds| {
            let mut options = options;
            (options.rounds, options.draws) =
                (rounds, if rounds == 1 { Some(500) } else { options.draws });
            Self::new(run, label, model, row, options)
        };
        ROUNDS.into_iter().map(after).collect()
    }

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
