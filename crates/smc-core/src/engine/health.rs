//! Noticing that a run cannot be trusted.

use super::{Observer, Particles, Population};
use crate::{Result, Warning};

/// Above this standard error the log evidence is visibly biased, and the error itself too small.
const TRUSTED_ERROR: f64 = 1.0;

/// An observer that notes the steps at which the weights collapse onto a few particles.
#[derive(Debug, Clone, Default, serde::Serialize, serde::Deserialize)]
pub struct Health {
    collapses: usize,
    first: usize,
    /// The step with the lowest effective sample size among the collapses, and that size.
    worst: Option<(usize, f64)>,
    particles: usize,
}

impl Health {
    /// The effective sample size under which the weights of so many particles count as collapsed.
    #[doc(hidden)]
    pub fn collapse_level(particles: usize) -> f64 {
        (particles as f64 / 25.0).clamp(1.1, 10.0).min(particles as f64 / 2.0)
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
        }
        warnings
    }
}

impl<P: Particles> Observer<P> for Health {
    fn observe(&mut self, population: &Population<P>) -> Result<()> {
        let (step, ess) = (population.steps() - 1, population.least_ess());
        self.particles = population.len();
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
