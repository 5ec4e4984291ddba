//! Three Gaussian proposals for a posterior with two modes, compared by quadrature.

use smc_core::math::log_mean_exp;
use smc_core::outcome::Figure;
use smc_core::proposal::{Context, ProposalPlugin};
use smc_core::{Model, States, Step};
use smc_models::Cubic;
use smc_proposals::{Extended, Laplace, Unscented};

use super::PAPER;
use crate::{Result, Run, Test};

experiment!("gaussian-proposals", PAPER, "Example 7: Laplace, EKF and UKF proposals", run);

const NAMES: [&str; 3] = ["Laplace", "EKF", "UKF"];

/// The posterior and the proposals for one observation, as log densities on a grid.
struct Comparison {
    evidence: f64,
    posterior: Vec<f64>,
    proposals: Vec<Vec<f64>>,
}

impl Comparison {
    fn new(grid: &[f64], observation: f64) -> Result<Self> {
        let model = Model::from(Cubic { observation_variance: 0.5 });
        let step = Step::new(0);
        let row = [observation];
        let states = States::from(grid.to_vec());
        let mut posterior = vec![0.0; grid.len()];
        model.weigh_states(&step, None, &states, &mut posterior)?;
        model.weigh_observation(&step, &states, &row, &mut posterior)?;
        let log_evidence =
            log_mean_exp(&posterior) + (grid.len() as f64 * (grid[1] - grid[0])).ln();
        posterior.iter_mut().for_each(|log| *log -= log_evidence);
        let plugins: [&dyn ProposalPlugin; 3] =
            [&Laplace::default(), &Extended::default(), &Unscented::default()];
        let proposals = plugins.iter().map(|plugin| {
            let mut logs = vec![0.0; grid.len()];
            plugin.build(&model, None, 0)?.weigh(
                &Context::new(&model, &step, &row),
                None,
                &states,
                &mut logs,
            )?;
            Ok(logs)
        });
        Ok(Self {
            evidence: log_evidence.exp(),
            posterior,
            proposals: proposals.collect::<Result<_>>()?,
        })
    }

    /// Peaks under a hundredth of the highest would not show in a plot, and are not counted.
    fn modes(&self) -> usize {
        let floor = self.posterior.iter().copied().fold(f64::MIN, f64::max) - 100f64.ln();
        self.posterior.windows(3).filter(|logs| logs[1] > logs[0].max(logs[2]).max(floor)).count()
    }

    /// KL(posterior ‖ proposal), which is large when the proposal misses mass.
    fn divergence(&self, proposal: usize) -> f64 {
        let terms =
            self.posterior.iter().zip(&self.proposals[proposal]).map(|(p, q)| p.exp() * (p - q));
        terms.sum::<f64>() / self.posterior.iter().map(|p| p.exp()).sum::<f64>()
    }
}

fn run(run: &mut Run) -> Result<()> {
    let grid: Vec<f64> = (-600..=600).map(|index| f64::from(index) / 100.0).collect();
    let observations: Vec<f64> = (-80..=60).map(|index| f64::from(index) / 20.0).collect();
    let all: Vec<_> =
        observations.iter().map(|&y| Comparison::new(&grid, y)).collect::<Result<_>>()?;
    let bimodal = || all.iter().filter(|comparison| comparison.modes() > 1);
    let mass: f64 = bimodal().map(|comparison| comparison.evidence).sum();
    let means = [0, 1, 2].map(|index| {
        bimodal().map(|case| case.evidence * case.divergence(index)).sum::<f64>() / mass
    });
    run.note(format!(
        "The paper does not give its observation y. The KL divergence from the posterior to each proposal is found by quadrature, \
         and averaged under p(y) over the y from −4 to 3 that give two modes. It is {:.3} for Laplace, {:.3} for EKF and {:.3} for UKF.",
        means[0], means[1], means[2]
    ));
    let shown = Comparison::new(&grid, -1.0)?;
    run.claim(
        "Modes of the posterior at y = −1",
        "2",
        shown.modes() as f64,
        Test::within(2.0, 0.0),
    );
    for index in [1, 2] {
        let statement = format!("Divergence of the {} proposal over Laplace's", NAMES[index]);
        run.claim(statement, "likely smaller", means[index] / means[0], Test::Below(1.0));
    }
    let curve = |logs: &[f64]| -> Vec<(f64, f64)> {
        grid.iter()
            .zip(logs)
            .step_by(5)
            .filter(|(x, _)| x.abs() <= 4.0)
            .map(|(&x, log)| (x, log.exp()))
            .collect()
    };
    let mut densities =
        Figure::new("Gaussian proposals for the cubic model, y = −1", "x", "density")
            .caption("No Gaussian follows both modes.")
            .band(
                "posterior",
                curve(&shown.posterior).into_iter().map(|(x, density)| (x, 0.0, density)),
            )
            .line("", curve(&shown.posterior));
    let mut divergences =
        Figure::new("Divergence from the posterior", "observation y", "KL divergence");
    for (index, name) in NAMES.into_iter().enumerate() {
        densities = densities.line(name, curve(&shown.proposals[index]));
        let values = all.iter().map(|comparison| comparison.divergence(index));
        divergences = divergences.line(name, observations.iter().copied().zip(values.clone()));
        run.numbers(name, values);
    }
    run.numbers("observations", observations);
    run.figure("densities", densities);
    run.figure("divergences", divergences);
    Ok(())
}
