//! Variational SMC for an ordinary [`Model`](smc_core::Model).
//!
//! With m and L Lᵀ the mean and covariance of the model's own law, a state is m + L z. The
//! proposal pulls z towards a learned target c: z ~ N(k δ + b, e^(2ρ)), coordinate by coordinate,
//! with δ = L⁻¹(c − m). It has no units, and holds the transition times a normal factor as a special
//! case. That product's log normaliser, −Σ (k δ / 2 + b) δ, is its look-ahead.
//!
//! Either of b and c can place the draws, so only one is learned. For fixed parameters it is b, with c
//! at the predicted mean, because c would have to follow every change in k. In a fit or a network
//! that mean moves, so it is c.

mod differences;
mod fit;
mod guided;
mod parameters;
mod proposal;

pub use fit::VariationalEm;
pub use guided::{Gradients, Guided};
pub use proposal::Variational;

use smc_core::law::Abilities;
use smc_core::{Error, Model, Result};

/// The step size of Adam unless the user chooses.
const RATE: f64 = 0.05;

fn accepts(model: &Model) -> Result<()> {
    model.shape().require_state_laws(Abilities::CONTINUOUS)?;
    smc_filter::ParticleFilter::accepts(model)?;
    if model.shape().numeric_states {
        Ok(())
    } else {
        Err(Error::unsupported("the model's states are not rows of numbers"))
    }
}
