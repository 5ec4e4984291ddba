//! Linear-Gaussian models, where the Kalman filter gives the evidence.

use std::sync::Arc;

use rayon::prelude::*;
use smc_core::engine::Settings;
use smc_core::plugin::ProposalEntry;
use smc_core::{Extensions, Law, Model, Series, StateSpaceModel, Step, Stream};
use smc_filter::{KalmanFilter, ParticleFilter, settings};
use smc_laws::linear::{Affine, Belief};
use smc_models::LinearGaussian;
use smc_variational::{Diagonal, Differentiable, Gradients, Guided, Tensor, Training, Var};

use super::{SEQUENTIAL, elbo, highest, lowest, published, trained};
use crate::{Estimate, Result, Run, Test};

experiment!(
    "vsmc-linear",
    SEQUENTIAL,
    "Table 1: learned, locally optimal and bootstrap proposals",
    run
);

/// x₁ ~ N(0, I), xₜ ~ N(A xₜ₋₁, σ² I) with Aᵢⱼ = 0.42^(|i − j| + 1), and yₜ ~ N(C xₜ, I).
#[derive(Debug, Clone)]
pub(super) struct Linear {
    laws: Arc<LinearGaussian>,
    /// A, Cᵀ and a row of ln σ.
    matrices: [Tensor; 3],
}

fn matrix(rows: usize, columns: usize, mut entry: impl FnMut(usize, usize) -> f64) -> Vec<f64> {
    (0..rows * columns).map(|index| entry(index / columns, index % columns)).collect()
}

impl Linear {
    /// A dense C is drawn from the seed; a sparse one reads the first coordinates.
    pub fn new(size: usize, width: usize, dense: bool, sd: f64, seed: u64) -> Result<Self> {
        let rng = &mut Stream::new(seed);
        let a = matrix(size, size, |i, j| 0.42f64.powi(i.abs_diff(j) as i32 + 1));
        let c = matrix(width, size, |i, j| if dense { rng.normal() } else { f64::from(i == j) });
        let scaled = |size, variance| matrix(size, size, |i, j| variance * f64::from(i == j));
        let matrices = [
            Tensor::new(size, a.clone())?,
            Tensor::new(width, matrix(size, width, |i, j| c[j * size + i]))?,
            Tensor::filled(1, size, sd.ln()),
        ];
        let laws = LinearGaussian::new(
            Belief { mean: vec![0.0; size], covariance: scaled(size, 1.0) },
            Affine { matrix: a, offset: vec![0.0; size], noise: scaled(size, sd * sd) },
            Affine { matrix: c, offset: vec![0.0; width], noise: scaled(width, 1.0) },
        )?;
        Ok(Self { laws: Arc::new(laws), matrices })
    }

    /// A simulated series and its log evidence.
    pub fn data(&self, steps: usize, seed: u64) -> Result<(Series, f64)> {
        let model = Model::from(self.clone());
        let data = model.simulate(steps, seed)?.1;
        KalmanFilter::new(&model)?.run(&data).map(|exact| (data, exact))
    }
}

impl StateSpaceModel for Linear {
    type State = Vec<f64>;
    type Observation = Vec<f64>;

    fn initial(&self) -> impl Law<Vec<f64>> {
        self.laws.initial()
    }

    fn transition(&self, step: &Step, previous: &Vec<f64>) -> impl Law<Vec<f64>> {
        self.laws.transition(step, previous)
    }

    fn observation(&self, step: &Step, state: &Vec<f64>) -> impl Law<Vec<f64>> {
        self.laws.observation(step, state)
    }

    fn extend(self: &Arc<Self>, extensions: &mut Extensions) {
        extensions.provide::<dyn Gradients>(self.clone());
    }
}

impl Gradients for Linear {
    fn unknowns(&self) -> Vec<(&'static str, Tensor)> {
        ["a", "c", "log_sd"].into_iter().zip(self.matrices.clone()).collect()
    }

    fn constrain(&self, _: usize, free: &Tensor) -> Vec<f64> {
        free.values().into()
    }

    fn transition<'t>(&self, own: &[Var<'t>], _: &Step, parents: Option<Var<'t>>) -> Diagonal<'t> {
        match parents {
            Some(parents) => Diagonal { mean: parents.dot(own[0]), log_sd: own[2] },
            None => Diagonal { mean: own[2] * 0.0, log_sd: own[2] * 0.0 },
        }
    }

    fn log_likelihood<'t>(&self, own: &[Var<'t>], _: &Step, row: &[f64], x: Var<'t>) -> Var<'t> {
        let term = |mean: f64, y: f64| {
            (-0.5 * (y - mean).powi(2) - smc_core::math::LN_SQRT_TWO_PI, y - mean)
        };
        x.dot(own[1]).map_with(row, term).row_sums()
    }
}

/// The model with the paper's proposal, N(μₜ + βₜ A xₜ₋₁, σₜ²), for so many steps.
pub(super) struct Published<'a>(pub &'a Linear, pub usize);

impl Differentiable for Published<'_> {
    fn dimension(&self) -> usize {
        self.0.matrices[0].columns()
    }

    fn parameters(&self) -> Vec<Tensor> {
        [0.0, 1.0, 0.0].map(|start| Tensor::filled(self.1, self.dimension(), start)).into()
    }

    fn advance<'t>(
        &self,
        tables: &[Var<'t>],
        step: &Step,
        row: &[f64],
        parents: Option<Var<'t>>,
        noise: Var<'t>,
    ) -> Result<(Var<'t>, Var<'t>)> {
        let own = self.0.matrices.clone().map(|matrix| noise.constant(matrix));
        let prior = Gradients::transition(self.0, &own, step, parents);
        let [shift, gain, log_ratio] = [0, 1, 2].map(|index| tables[index].rows(&[step.index]));
        // μ and σ are learned in units of the prior's spread, so that one rate suits every step.
        let proposal = Diagonal {
            mean: shift * prior.log_sd.exp() + gain * prior.mean,
            log_sd: prior.log_sd + log_ratio,
        };
        let states = proposal.draw(noise);
        let joint = prior.log_density(states) + self.0.log_likelihood(&own, step, row, states);
        Ok((states, joint - proposal.log_density(states)))
    }
}

const STEPS: usize = 25;
const PARTICLES: usize = 4;
const NAMES: [&str; 3] = ["the bootstrap", "the locally optimal proposal", "VSMC"];
const FORMS: [&str; 2] = ["The paper's form", "Our form"];

/// The exact log evidence less the ELBO, in each of [`FORMS`] and for each of [`NAMES`].
fn gaps(run: &Run, index: usize, (iterations, runs): (usize, usize)) -> Result<[[Estimate; 3]; 2]> {
    let seed = |label: &str| run.seed(&format!("{label} {index}"));
    let linear = Linear::new(10, 10, true, 0.1, seed("model"))?;
    let (data, exact) = linear.data(STEPS, seed("data"))?;
    let model = Model::from(linear.clone());

    let schemes: [fn(usize, u64) -> Settings; 2] =
        [published, |particles, seed| settings(particles).seed(seed)];
    let fixed = |name: &str, form: usize| -> Result<Estimate> {
        let plugin = ProposalEntry::find("proposal", name)?.with_defaults();
        let estimates = run.replicates(name, runs, |seed| {
            let filter = ParticleFilter::new(&model, schemes[form](PARTICLES, seed))?;
            filter.with_proposal(plugin.build(&model, Some(&data), seed)?).run(&data)
        });
        estimates.map(Estimate::mean)
    };
    let [every_step, adaptive] = schemes.map(|scheme| scheme(PARTICLES, seed("training")));
    let training = Training::new(iterations, 0.02);
    let theirs = trained(Published(&linear, STEPS), every_step, &data, &training)?;
    let ours = trained(Guided::new(&model, &data, seed("pilot"))?, adaptive, &data, &training)?;
    let bounds = [
        [fixed("bootstrap", 0)?, fixed("optimal", 0)?, elbo(&theirs, &data, PARTICLES, runs)?],
        [fixed("bootstrap", 1)?, fixed("optimal", 1)?, elbo(&ours, &data, PARTICLES, 10 * runs)?],
    ];
    Ok(bounds.map(|form| form.map(|bound| Estimate::from(exact).minus(bound))))
}

fn run(run: &mut Run) -> Result<()> {
    run.note(
        "The printed settings do not give the printed table, so this has ten observed coordinates and a dense C, with Q = 0.01 I, R = I, T = 25 and N = 4, on five simulated data sets. \
         In the paper's form VSMC has the paper's proposal, and all three filters resample multinomially at every step. In ours it is `Guided`, and all three resample systematically below half the particles.",
    );
    let (count, size) = run.size((1, (20, 2)), (5, (30_000, 2_000)));
    let sets = (0..count).into_par_iter().map(|index| gaps(run, index, size));
    let sets = sets.collect::<Result<Vec<_>>>()?;
    for (index, form) in FORMS.into_iter().enumerate() {
        let own = || sets.iter().map(|set| set[index]);
        for (which, name) in NAMES.into_iter().enumerate() {
            run.numbers(
                format!("{form}: gap to the evidence of {name}"),
                own().map(|set| set[which]),
            );
        }
        let mut claim = |statement: String, paper: &str, ours, test| match index {
            0 => run.claim(statement, paper, ours, test),
            _ => run.extension(statement, ours, test),
        };
        for other in [0, 1] {
            let lead = lowest(own().map(|set| set[other].minus(set[2])));
            let statement = format!("{form}: least lead of VSMC over {}", NAMES[other]);
            claim(statement, "ahead", lead, Test::Above(0.0));
        }
        let statement = format!("{form}: VSMC's largest gap to the evidence");
        claim(statement, "0.9", highest(own().map(|set| set[2])), Test::Below(2.0));
    }
    let least = lowest(sets.iter().flatten().flatten().copied());
    run.claim("Least gap to the evidence of any ELBO", "a bound", least, Test::Above(0.0));
    Ok(())
}
