//! Setting each stage's kernels from the particles, and from how the last stage went.

use serde::{Deserialize, Serialize};
use smc_adapt::FittedMixture;
use smc_core::engine::{Population, Rows};
use smc_core::math::exp;
use smc_core::{Error, Result, Stream};
use smc_laws::matrix;

use super::target::{IntermediateTarget, Value};

const MOST_COMPONENTS: usize = 8;
/// The acceptance rate below which independent draws get only the least effort.
const LEAST_FIT: f64 = 0.5;

/// What one kernel did in a stage.
#[derive(Debug, Clone, Copy, Default, serde::Serialize, serde::Deserialize)]
pub(super) struct Record {
    pub tries: f64,
    pub accepted: f64,
    /// Squared jumps, in whitened coordinates.
    pub distance: f64,
    /// In evaluations of the likelihood.
    pub cost: f64,
}

#[derive(serde::Serialize, serde::Deserialize)]
pub(super) struct Tuning {
    pub mixture: FittedMixture,
    /// The Cholesky factor of the components' pooled covariance.
    pub lower: Vec<f64>,
    /// Each kernel in use, with its scale.
    pub kernels: Vec<(Kernel, f64)>,
    pub chances: Vec<f64>,
    /// The moves after which a chain has forgotten all but 1/e of where it was.
    pub memory: f64,
    /// Whether the independent draws are accepted so often that more components would not pay.
    fits_well: bool,
    /// The stages at which no covariance could be fitted.
    pub fallbacks: usize,
}

impl Tuning {
    /// `specimen` is a free point at which to find out what the target offers.
    pub fn new(wanted: Kernel, target: &IntermediateTarget, specimen: &[f64]) -> Result<Self> {
        let size = specimen.len() as f64;
        let has_gradient = target.gradient(specimen, &mut Vec::new(), &mut specimen.to_vec());
        let has_gibbs = target.gibbs(&mut specimen.to_vec(), &mut Stream::new(0));
        let all = [
            (Kernel::Independent, 1.0, true),
            (Kernel::Walk, 2.38 / size.sqrt(), true),
            (Kernel::Coordinate, 1.0, true),
            (Kernel::Mala, 1.2 * size.powf(-1.0 / 6.0), has_gradient && wanted == Kernel::Mala),
            (Kernel::Hmc, size.powf(-0.25), has_gradient),
            (Kernel::Gibbs, 1.0, has_gibbs),
        ];
        let usable = all
            .into_iter()
            .filter(|&(kernel, _, usable)| usable && [kernel, Kernel::Auto].contains(&wanted));
        let kernels: Vec<_> = usable.map(|(kernel, scale, _)| (kernel, scale)).collect();
        if kernels.is_empty() {
            let lack = if wanted == Kernel::Gibbs { "move of its own" } else { "gradient" };
            return Err(Error::unsupported(format!(
                "the target has no {lack} for this method and these priors; leave out ‹option› kernel"
            )));
        }
        // Past a level the margin falls off exponentially, and that tail is the next stages' bulk.
        // Normal components hardly ever reach it, and the probability comes out too low.
        let freedom = (target.value == Value::Margin).then_some(4.0);
        let mixture = FittedMixture::like_prior(&target.problem, freedom)?;
        let chances = kernels
            .iter()
            .map(|&(kernel, _)| if kernel == Kernel::Hmc { 0.05 } else { 1.0 })
            .collect();
        let lower = mixture
            .parts()
            .flat_map(|part| part.1.scale())
            .map(|variance| variance.sqrt())
            .collect();
        Ok(Self {
            mixture,
            lower,
            kernels,
            chances,
            memory: 1.0 + size / 2.0,
            fits_well: false,
            fallbacks: 0,
        })
    }

    /// Fits the mixture to weighted particles. If they are too alike, the last fit stays.
    pub fn refit(&mut self, population: &Population<Rows>, weights: &[f64]) {
        let size = self.mixture.dimension();
        // Neighbours in a chain say much the same, so a few thousand particles are enough.
        let stride = (weights.len() / (2_000 + 10 * size * size)).max(1) | 1;
        let kept: Vec<f64> = weights.iter().copied().step_by(stride).collect();
        let particles =
            population.select(&(0..weights.len() as u32).step_by(stride).collect::<Vec<_>>());
        let most = if self.fits_well { 0 } else { MOST_COMPONENTS };
        let Ok(mixture) = self.mixture.refit(particles.iter(), &kept, most) else {
            self.fallbacks += 1;
            return;
        };
        let mut pooled = vec![0.0; size * size];
        for (weight, component) in mixture.parts() {
            pooled
                .iter_mut()
                .zip(component.scale())
                .for_each(|(sum, entry)| *sum += weight * entry);
        }
        if matrix::cholesky(&mut pooled, size) == Some(size) {
            self.lower = pooled;
        }
        self.mixture = mixture;
    }

    /// Moves each scale towards its best acceptance rate, and the effort towards the kernels that
    /// went furthest. Each keeps a fiftieth of the effort, so that it can come back.
    pub fn learn(&mut self, records: &[Record]) {
        let merit = |(&(kernel, _), record): (&(Kernel, f64), &Record)| {
            // Draws from a poor fit jump far, yet miss the narrow regions that later stages need.
            // Left to crowd out the local moves, they make a mixture's evidence far too low.
            let misfit =
                kernel == Kernel::Independent && record.accepted < LEAST_FIT * record.tries;
            if misfit { 0.0 } else { (record.distance / record.cost.max(1.0)).powi(3) }
        };
        let merits: Vec<f64> = self.kernels.iter().zip(records).map(merit).collect();
        let total: f64 = merits.iter().sum();
        for (((kernel, scale), chance), (record, merit)) in
            self.kernels.iter_mut().zip(&mut self.chances).zip(records.iter().zip(merits))
        {
            let best = match kernel {
                Kernel::Walk => 0.25,
                Kernel::Coordinate => 0.4,
                Kernel::Mala => 0.57,
                _ => 0.75,
            };
            let rate = (record.accepted + 5.0 * best) / (record.tries + 5.0);
            *scale *= exp((rate - best) / (2.0 * best));
            self.fits_well =
                if *kernel == Kernel::Independent { rate > 0.75 } else { self.fits_well };
            let effort = 0.02 + if total > 0.0 { merit / total } else { 0.0 };
            *chance = effort * (record.tries + 0.1) / (record.cost + 0.1);
        }
    }
}

/// A kind of move.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Kernel {
    /// All that apply, each as often as it has been moving the particles far for its cost.
    #[default]
    Auto,
    /// An independent draw from a mixture fitted to the particles.
    Independent,
    /// A random walk shaped like that mixture's components.
    Walk,
    /// A random walk of one coordinate, on a random scale.
    Coordinate,
    /// The Metropolis-adjusted Langevin step, for a target with gradients.
    Mala,
    /// Hamiltonian Monte Carlo, for a target with gradients.
    Hmc,
    /// The target's own move.
    Gibbs,
}
