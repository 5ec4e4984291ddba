//! Noticing that a run cannot be trusted.

use super::{Observer, Particles, Population};
use crate::{Result, Warning};

/// Above this standard error the log evidence is visibly biased, and the error itself too small.
const TRUSTED_ERROR: f64 = 1.0;

/// A spread that is measured among fewer lines of descent than this is often far too small.
const FEW_LINEAGES: f64 = 10.0;

/// An observer that notes the steps at which the weights collapse onto a few particles.
#[derive(Debug, Clone, Default, serde::Serialize, serde::Deserialize)]
pub struct Health {
    collapses: usize,
    first: usize,
    /// The step with the lowest effective sample size among the collapses, and that size.
    worst: Option<(usize, f64)>,
    particles: usize,
    /// The step after which the fewest lines of descent were left, if they were few, and their
    /// effective number. A checkpoint holds it apart, since its first format had no place for it.
    #[serde(skip)]
    pub(super) bottleneck: Option<(usize, f64)>,
}

impl Health {
    /// The effective sample size under which the weights of so many particles count as collapsed.
    pub fn collapse_level(particles: usize) -> f64 {
        (particles as f64 / 25.0).clamp(1.1, 10.0).min(0.75 * particles as f64)
    }

    /// The number of particles that it has watched.
    pub fn particles(&self) -> usize {
        self.particles
    }

    /// What to tell the user, given the evidence's standard error and what would help.
    pub fn warnings(
        &self,
        log_evidence_se: Option<f64>,
        remedy: impl Fn() -> String,
    ) -> Vec<Warning> {
        let mut warnings = Vec::new();
        if let Some((step, ess)) = self.worst {
            let others = match self.collapses {
                1 => String::new(),
                count => {
                    format!(" (the worst of {count} such steps, from step {} on)", self.first + 1)
                }
            };
            let message = format!(
                "the weights collapsed at step {}{others}: the effective sample size was {ess:.1} of {} particles. The estimates and their standard error are not to be trusted; {}",
                step + 1,
                self.particles,
                remedy()
            );
            warnings.push(Warning::new("weight-collapse", message).at_step(step));
        } else if let Some(error) = log_evidence_se.filter(|&error| error > TRUSTED_ERROR) {
            let message = format!(
                "the log-likelihood's standard error is {error:.1}, and at that size the estimate tends to be too low; {}",
                remedy()
            );
            warnings.push(Warning::new("noisy-evidence", message));
        } else if self.particles == 1 {
            warnings.push(Warning::new(
                "single-particle",
                "one particle cannot measure its own error; use more particles",
            ));
        } else if log_evidence_se.is_some() {
            warnings.extend(self.few_lineages(remedy));
        }
        warnings
    }

    fn few_lineages(&self, remedy: impl Fn() -> String) -> Option<Warning> {
        let doubt = "so the standard error is unreliable, and the estimate may be far too low";
        if let Some((step, lineages)) = self.bottleneck {
            let message = format!(
                "after step {} the {} particles came from about {lineages:.1} lines of descent, {doubt}; {}",
                step + 1,
                self.particles,
                remedy()
            );
            return Some(Warning::new("few-lineages", message).at_step(step));
        }
        (2..FEW_LINEAGES as usize).contains(&self.particles).then(|| {
            let message = format!("there are {} particles, {doubt}; use more", self.particles);
            Warning::new("few-lineages", message)
        })
    }
}

impl<P: Particles> Observer<P> for Health {
    fn observe(&mut self, population: &Population<P>) -> Result<()> {
        let step = population.steps() - 1;
        let ess = population.least_ess();
        self.particles = population.len();
        // A healthy run measures its error among about √N lineages.
        let few = FEW_LINEAGES.min((self.particles as f64).sqrt() / 6.0);
        if population.lineages < self.bottleneck.map_or(few, |(_, fewest)| fewest) {
            self.bottleneck = Some((step.saturating_sub(1), population.lineages));
        }
        if ess < Self::collapse_level(self.particles) {
            if self.collapses == 0 {
                self.first = step;
            }
            self.collapses += 1;
            if self.worst.is_none_or(|(_, lowest)| ess < lowest) {
                self.worst = Some((step, ess));
            }
        }
        Ok(())
    }
}
