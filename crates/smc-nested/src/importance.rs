//! Importance sampling, plain and nested.

use smc_core::engine::Rows;
use smc_core::math::{log_mean_exp, log_product};
use smc_core::{Error, Purpose, Result, Stream};

use crate::ProperlyWeighted;
use crate::nest::{no_draw, pick};

const DRAWS: Purpose = Purpose::new("importance draws");

/// Independent weighted draws.
pub struct ImportanceSampler {
    draws: Rows,
    log_weights: Vec<f64>,
}

impl ImportanceSampler {
    /// Makes `count` draws of `width` values. `propose` writes one, and returns ln γ − ln q there.
    pub fn run(
        count: usize,
        width: usize,
        seed: u64,
        mut propose: impl FnMut(&mut Stream, &mut [f64]) -> Result<f64>,
    ) -> Result<Self> {
        if count == 0 || width == 0 {
            return Err(Error::input(
                "importance sampling needs at least one draw of at least one value",
            ));
        }
        smc_core::memory::ensure(
            8.0 * count as f64 * (width as f64 + 1.0),
            "the draws",
            "use fewer",
        )?;
        let mut draws = Rows::new(width);
        let rng = &mut Stream::keyed(seed, DRAWS, 0, 0);
        draws.resize(count);
        let log_weights =
            draws.iter_mut().map(|draw| propose(rng, draw)).collect::<Result<Vec<_>>>()?;
        rng.status(0)?;
        if log_weights.iter().any(|value| value.is_nan() || *value == f64::INFINITY) {
            return Err(Error::Failed(
                "an importance weight is NaN or infinite; check the target and the proposal".into(),
            ));
        }
        Ok(Self { draws, log_weights })
    }

    /// Nested importance sampling: each draw comes from its own `sampler(seed)`, which is properly
    /// weighted for a proposal r, and `log_ratio` gives ln γ − ln r.
    pub fn nested<S: ProperlyWeighted>(
        count: usize,
        width: usize,
        seed: u64,
        sampler: impl Fn(u64) -> Result<S>,
        log_ratio: impl Fn(&[f64]) -> f64,
    ) -> Result<Self> {
        Self::run(count, width, seed, |rng, draw| {
            let mut inner = sampler(rng.word())?;
            if inner.log_evidence().is_finite() {
                inner.draw(rng, draw)?;
            }
            Ok(log_product(inner.log_evidence(), log_ratio(draw)))
        })
    }
}

impl ProperlyWeighted for ImportanceSampler {
    fn log_evidence(&self) -> f64 {
        log_mean_exp(&self.log_weights)
    }

    fn draw(&mut self, rng: &mut Stream, output: &mut [f64]) -> Result<()> {
        if output.len() != self.draws.width() || self.log_evidence() == f64::NEG_INFINITY {
            return Err(no_draw());
        }
        output.copy_from_slice(self.draws.row(pick(&mut self.log_weights.clone(), rng)));
        Ok(())
    }
}
