//! Normal laws for a block of particles, and the trait that fits them.

use smc_core::engine::Particles;
use smc_core::law::Moments;
use smc_core::math::{exp, ln, log_add};
use smc_core::proposal::Context;
use smc_core::{Result, States, Stream, Warning};
use smc_laws::matrix;

/// Chooses the laws from which a [`Gaussian`](super::Gaussian) proposal draws.
pub trait Fitter: Send + Sync {
    /// For each predicted law, of mean m and factor L, a law of the z in m + L z.
    fn fit(&self, at: &Context, predicted: &Normals) -> Result<Fits>;

    /// Whether to fit at this step. If not, the model's own law is drawn from.
    fn applies(&self, at: &Context) -> bool {
        at.row.iter().any(|value| !value.is_nan())
    }

    /// Whether the fits are the true laws given the observation, and their guesses its true
    /// density, wherever the transition is Gaussian.
    fn is_exact(&self) -> bool {
        false
    }

    /// Whether every filter is to resample with the fits' guesses.
    fn always_looks_ahead(&self) -> bool {
        false
    }

    /// What the user should know about the fits.
    fn warnings(&self) -> Vec<Warning> {
        Vec::new()
    }
}

/// One normal law for each particle of a block, as a mean and a lower Cholesky factor.
#[derive(Debug, Clone)]
pub struct Normals {
    pub(super) size: usize,
    means: Vec<f64>,
    lowers: Vec<f64>,
}

/// Rough moments of a law that states none. Every parent uses the same random numbers, so they are
/// a fixed function of the parent.
fn simulate_moments(at: &Context, parents: Option<&States>, moments: &mut Moments) -> Result<()> {
    const DRAWS: usize = 48;
    let count = parents.map_or(1, States::len);
    let mut draws = at.model.no_states();
    moments.reset(count, at.model.dimension(), true);
    for parent in 0..count as u32 {
        let copies = parents.map(|parents| parents.select(&[parent; DRAWS]));
        at.model.sample(
            at.step,
            copies.as_ref(),
            DRAWS,
            &mut smc_core::Stream::new(0),
            &mut draws,
        )?;
        for coordinate in 0..at.model.dimension() {
            let law = smc_core::engine::Marginal::weighted(
                draws.column(coordinate, &mut Vec::new()),
                &[1.0; DRAWS],
                false,
            );
            moments.push(law.mean, law.sd.powi(2));
        }
    }
    Ok(())
}

impl Normals {
    pub(super) fn standard(count: usize, size: usize) -> Self {
        let identity = matrix::diagonal(&vec![1.0; size]);
        Self { size, means: vec![0.0; count * size], lowers: identity.repeat(count) }
    }

    /// The model's own law of each new state: one for each parent, or the initial law alone.
    pub fn predicted(at: &Context, parents: Option<&States>) -> Result<Self> {
        let size = at.model.dimension();
        let mut moments = Moments::default();
        let shape = at.model.shape();
        if parents
            .map_or(shape.initial, |_| shape.transition)
            .has(smc_core::law::Abilities::MOMENTS)
        {
            at.model.state_moments(at.step, parents, true, &mut moments)?;
        } else {
            simulate_moments(at, parents, &mut moments)?;
        }
        let mut lowers = Vec::with_capacity(moments.means().len() * size);
        for index in 0..parents.map_or(1, States::len) {
            lowers.extend_from_slice(moments.covariance(index));
            let lower = &mut lowers[index * size * size..];
            if matrix::cholesky(lower, size).is_none() {
                // The draw is then NaN, which is reported unless the parent is already dead.
                lower.fill(f64::NAN);
            }
        }
        Ok(Self { size, means: moments.means().to_vec(), lowers })
    }

    /// Each mean m with its factor L, row by row. A direction with no noise has a column of zeros.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (&[f64], &[f64])> {
        self.means.chunks_exact(self.size).zip(self.lowers.chunks_exact(self.size * self.size))
    }

    pub(super) fn len(&self) -> usize {
        self.means.len() / self.size
    }

    #[inline]
    pub(super) fn parts(&self, index: usize) -> (&[f64], &[f64]) {
        let size = self.size;
        (&self.means[index * size..][..size], &self.lowers[index * size * size..][..size * size])
    }

    #[inline]
    pub(super) fn set(&mut self, index: usize, mean: &[f64], lower: &[f64]) {
        self.means[index * self.size..][..mean.len()].copy_from_slice(mean);
        self.lowers[index * lower.len()..][..lower.len()].copy_from_slice(lower);
    }

    /// Appends m + L z.
    #[inline]
    pub(super) fn colour(&self, index: usize, white: &[f64], points: &mut Vec<f64>) {
        let (mean, lower) = self.parts(index);
        for (row, mean) in mean.iter().enumerate() {
            let factors = &lower[row * self.size..][..=row];
            points.push(mean + factors.iter().zip(white).map(|(l, z)| l * z).sum::<f64>());
        }
    }

    /// The log of the product of L's diagonal, over the directions that have noise.
    #[inline]
    pub(super) fn log_volume(&self, index: usize) -> f64 {
        let diagonal = self.parts(index).1.iter().step_by(self.size + 1);
        diagonal.map(|&entry| if entry == 0.0 { 0.0 } else { ln(entry) }).sum()
    }

    /// The log density at `point`, less that of the standard normal law.
    #[inline]
    pub(super) fn log_ratio(&self, index: usize, point: &[f64], buffer: &mut Vec<f64>) -> f64 {
        let (mean, lower) = self.parts(index);
        buffer.clear();
        buffer.extend(point.iter().zip(mean).map(|(x, mean)| x - mean));
        matrix::solve_lower(lower, self.size, buffer);
        0.5 * (squared(point) - squared(buffer)) - self.log_volume(index)
    }
}

#[inline]
pub(super) fn squared(values: &[f64]) -> f64 {
    values.iter().map(|value| value * value).sum()
}

/// For each parent: a law of the noise, and the log of a guess at the parent's weight, such as the
/// observation's predicted density. A parent that is given no fit keeps the standard law.
#[derive(Debug, Clone)]
pub struct Fits {
    pub(super) noise: Normals,
    pub(super) log_predicted: Vec<f64>,
    /// A second component, with the log shares of the first and of itself.
    second: Option<(Normals, Vec<[f64; 2]>)>,
}

impl Fits {
    /// No fit yet for any parent.
    pub fn none(predicted: &Normals) -> Self {
        let count = predicted.len();
        Self {
            noise: Normals::standard(count, predicted.size),
            log_predicted: vec![f64::NAN; count],
            second: None,
        }
    }

    /// Sets one parent's law by its mean and lower Cholesky factor. A coordinate in which the
    /// transition has no noise must stay standard normal, and independent of the others.
    #[inline]
    pub fn set(&mut self, parent: usize, mean: &[f64], lower: &[f64], log_look_ahead: f64) {
        self.noise.set(parent, mean, lower);
        self.log_predicted[parent] = log_look_ahead;
    }

    /// Each parent's log guess; NaN where there is no fit.
    pub fn log_look_ahead(&self) -> &[f64] {
        &self.log_predicted
    }

    /// Mixes two unmixed sets of fits, for each parent in proportion to their guesses, which add up.
    pub fn mix(mut self, other: Self) -> Self {
        let pairs = self.log_predicted.iter_mut().zip(other.log_predicted);
        let shares = pairs.map(|(guess, second)| {
            let first = std::mem::replace(guess, log_add(*guess, second));
            if guess.is_finite() { [first - *guess, second - *guess] } else { [ln(0.5); 2] }
        });
        self.second = Some((other.noise, shares.collect()));
        self
    }

    /// Whether this parent's law is so narrow that rounding its draws changes their density.
    pub(super) fn is_below_rounding(&self, predicted: &Normals, parent: usize) -> bool {
        let size = predicted.size;
        let (mean, outer) = predicted.parts(parent);
        let (shift, inner) = self.noise.parts(parent);
        (0..size).any(|axis| {
            let sd = outer[axis * (size + 1)];
            let magnitude = mean[axis].abs() + sd * shift[axis].abs();
            sd > 0.0 && sd * inner[axis * (size + 1)] < 1e-13 * magnitude
        })
    }

    /// The component from which this parent's next draw comes.
    #[inline]
    pub(super) fn choose(&self, parent: usize, rng: &mut Stream) -> &Normals {
        match &self.second {
            Some((second, shares)) if rng.uniform() < exp(shares[parent][1]) => second,
            _ => &self.noise,
        }
    }

    /// The log density at `point`, less that of the standard normal law.
    #[inline]
    pub(super) fn log_ratio(&self, parent: usize, point: &[f64], buffer: &mut Vec<f64>) -> f64 {
        let first = self.noise.log_ratio(parent, point, buffer);
        let Some((second, shares)) = &self.second else { return first };
        log_add(
            shares[parent][0] + first,
            shares[parent][1] + second.log_ratio(parent, point, buffer),
        )
    }
}
