//! The 4! modes of a mixture's posterior: tempering against a Gibbs chain.

use std::collections::BTreeSet;

use smc_core::outcome::Figure;
use smc_core::plugin::Sampler;
use smc_core::{Law, Stream};
use smc_laws::posterior::Posterior;
use smc_laws::{Categorical, Gamma, Normal};
use smc_models::GaussianMixture;
use smc_samplers::{Kernel, Tempering};

use super::{PAPER, column, sized};
use crate::{Estimate, Result, Run, Test};

experiment!("mixture-modes", PAPER, "The 4! modes of a four-component mixture", run);

const MEANS: [f64; 4] = [-3.0, 0.0, 3.0, 6.0];
const SD: f64 = 0.55;

/// The orders of the labels among draws that have one mean near each cluster.
fn modes(draws: &[[f64; 4]]) -> f64 {
    let clusters = |draw: &[f64; 4]| draw.map(|mean| (mean / 3.0).round() as i32);
    let complete = |order: &[i32; 4]| (-1..3).all(|cluster| order.contains(&cluster));
    draws.iter().map(clusters).filter(complete).collect::<BTreeSet<_>>().len() as f64
}

/// The means along a Gibbs chain over the allocations, started at the truth. The standard
/// deviations' prior is not conjugate, so they take Metropolis steps.
fn gibbs(model: &GaussianMixture, sweeps: usize, rng: &mut Stream) -> Result<Vec<[f64; 4]>> {
    let priors = model.priors()?;
    let (centre, spread) = priors[0].1.free_spread();
    let sd_prior = &priors[4].1;
    let mut means = MEANS;
    let mut sds = [SD; 4];
    let mut weights = [1.0; 4];
    let sweep = |_| {
        let mut groups: [Vec<f64>; 4] = Default::default();
        for value in &model.values {
            let chances: [f64; 4] = std::array::from_fn(|k| {
                weights[k] * Normal::new(means[k], sds[k]).log_density(value).exp()
            });
            groups[Categorical::new(chances).sample(rng)].push(*value);
        }
        for (k, group) in groups.iter().enumerate() {
            let count = group.len() as f64;
            weights[k] = Gamma::new(1.0 + count, 1.0).sample(rng);
            let precision = spread.powi(-2) + count / sds[k].powi(2);
            let pull = centre / spread.powi(2) + group.iter().sum::<f64>() / sds[k].powi(2);
            means[k] = pull / precision + rng.normal() / precision.sqrt();
            let squares: f64 = group.iter().map(|value| (value - means[k]).powi(2)).sum();
            let height = |sd: f64| {
                sd_prior.log_density(&sd) + (1.0 - count) * sd.ln() - squares / (2.0 * sd * sd)
            };
            let trial = sds[k] * (0.3 * rng.normal()).exp();
            if rng.uniform().ln() < height(trial) - height(sds[k]) {
                sds[k] = trial;
            }
        }
        means
    };
    Ok((0..sweeps).map(sweep).collect())
}

/// The root mean square distance of the four estimated means from their average.
fn asymmetry(draws: &[[f64; 4]]) -> f64 {
    let means: [f64; 4] =
        std::array::from_fn(|k| draws.iter().map(|draw| draw[k]).sum::<f64>() / draws.len() as f64);
    let centre = means.iter().sum::<f64>() / 4.0;
    (means.iter().map(|mean| (mean - centre).powi(2)).sum::<f64>() / 4.0).sqrt()
}

fn run(run: &mut Run) -> Result<()> {
    let (runs, particles, stages, sweeps) = run.size((2, 200, 10, 200), (20, 1_000, 100, 200_000));
    run.note(format!(
        "100 values from equal components at −3, 0, 3 and 6 with a standard deviation of {SD}, under the priors of `gaussian-mixture`, where the lecture's are conjugate. \
         {runs} runs of {particles} particles through the powers (n / {stages})³, with 24 `coordinate` moves a stage, two for each unknown, and resampling when the ESS is below N / 2; as many Gibbs chains of {sweeps} sweeps. \
         By symmetry the four means have one expectation."
    ));
    let rng = &mut Stream::new(run.seed("data"));
    let values = (0..100).map(|index| MEANS[index % 4] + SD * rng.normal()).collect();
    let model = GaussianMixture { values, components: 4, ordered: false };
    let target = model.clone().into_target();
    let mut scheduled = Tempering::default();
    scheduled.schedule = (1..=stages).map(|n| (f64::from(n) / f64::from(stages)).powi(3)).collect();
    (scheduled.moves.kernel, scheduled.moves.moves) = (Kernel::Coordinate, Some(24));
    let clouds = run.replicates("tempering", runs, |seed| {
        let mut options = sized(seed, particles);
        (options.detailed, options.ess_threshold) = (true, Some(0.5));
        let outcome = scheduled.run(&target, &options)?;
        let means = (1..=4).map(|k| column(&outcome, "draws_equal_weight", &format!("mean{k}")));
        let means = means.collect::<Result<Vec<_>>>()?;
        Ok((0..particles).map(|row| std::array::from_fn(|k| means[k][row])).collect::<Vec<_>>())
    })?;
    let chains =
        run.replicates("gibbs", runs, |seed| gibbs(&model, sweeps, &mut Stream::new(seed)))?;

    let average = |runs: &[Vec<[f64; 4]>], measure: fn(&[[f64; 4]]) -> f64| {
        Estimate::mean(runs.iter().map(|draws| measure(draws)))
    };
    run.claim("Modes found by tempering", "24", average(&clouds, modes), Test::Above(23.0));
    run.claim("Modes found by a Gibbs chain", "1", average(&chains, modes), Test::Below(2.0));
    run.claim(
        "Spread of the four estimated means, tempering over Gibbs",
        "good estimates",
        average(&clouds, asymmetry).over(average(&chains, asymmetry)),
        Test::Below(0.5),
    );
    let pairs = |draws: &[[f64; 4]]| -> Vec<_> {
        draws.iter().step_by(draws.len().div_ceil(1_000)).map(|draw| (draw[0], draw[1])).collect()
    };
    let figure = Figure::new("Two of the four means", "mean1", "mean2");
    run.figure(
        "modes",
        figure.points("tempering", pairs(&clouds[0])).points("Gibbs", pairs(&chains[0])),
    );
    Ok(())
}
