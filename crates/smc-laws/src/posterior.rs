//! A prior and a likelihood over real numbers: the target of `smc sample`.

use std::ops::Range;
use std::sync::Arc;

use smc_core::math::LN_SQRT_TWO_PI;
use smc_core::plugin::{Assignment, Target, unknown};
use smc_core::{Error, Law, Result, Stream, Warning};

use crate::Prior;

/// A Bayesian model with a fixed number of real unknowns. A prior that ties unknowns together is
/// stated through independent ones, or as a factor of the first observation's likelihood.
pub trait Posterior: Send + Sync + 'static {
    /// Each unknown's name and prior.
    fn priors(&self) -> Result<Vec<(String, Prior)>>;

    /// The log-likelihood of these observations, given the earlier ones. It is called only
    /// strictly inside the priors' bounds.
    fn log_likelihood(&self, point: &[f64], rows: Range<usize>) -> f64;

    /// The same for each of many points, which are laid end to end.
    fn log_likelihoods(&self, points: &[f64], rows: Range<usize>, values: &mut [f64]) {
        let points = points.chunks((points.len() / values.len().max(1)).max(1));
        for (value, point) in values.iter_mut().zip(points) {
            *value = self.log_likelihood(point, rows.clone());
        }
    }

    /// Whether the likelihood is costly, and does any work in parallel itself. The samplers then ask
    /// for as many points at once as they can, and by default for fewer in all.
    fn is_costly(&self) -> bool {
        false
    }

    /// The number of observations, which a sequential method adds in turn.
    fn observations(&self) -> usize {
        1
    }

    /// Writes the gradient of that log-likelihood and returns `true`, if it is known.
    fn gradient(&self, point: &[f64], rows: Range<usize>, gradient: &mut [f64]) -> bool {
        let _ = (point, rows, gradient);
        false
    }

    /// Moves the point by a kernel that keeps prior × likelihood^`power` invariant, for these
    /// priors and all the observations, and returns `true`, if there is such a kernel.
    fn gibbs(&self, point: &mut [f64], power: f64, rng: &mut Stream) -> bool {
        let _ = (point, power, rng);
        false
    }

    /// For the probability of a rare event under the prior: how far the point is inside the event,
    /// which is where this is above zero. It must rise smoothly towards the event.
    fn margin(&self, point: &[f64]) -> Option<f64> {
        let _ = point;
        None
    }

    /// Rewrites a point as it is to be reported, for instance with weights that add up to one.
    fn present(&self, point: &mut [f64]) {
        let _ = point;
    }

    /// The log-likelihood of each observation, at `values` of the unknowns as they are reported. There is
    /// none by default if [`Posterior::present`] would change those values.
    fn row_log_likelihoods(&self, values: &[f64]) -> Option<Vec<f64>> {
        let mut again = values.to_vec();
        self.present(&mut again);
        let is_point =
            again.iter().zip(values).all(|(again, own)| (again - own).abs() <= 1e-12 * own.abs());
        is_point.then(|| {
            (0..self.observations()).map(|row| self.log_likelihood(values, row..row + 1)).collect()
        })
    }

    /// New data at `values` of the unknowns as they are reported: each observed column's name, and a draw for
    /// every row.
    fn simulate(&self, values: &[f64], rng: &mut Stream) -> Result<Vec<(String, Vec<f64>)>> {
        let _ = (values, rng);
        Err(Error::unsupported("this target has no data that it can simulate"))
    }

    /// Whether the priors that the user gave are already part of it.
    fn has_given_priors(&self) -> bool {
        false
    }

    /// The functions of the unknowns that are reported beside them.
    fn derived_names(&self) -> &[String] {
        &[]
    }

    /// Writes those functions' values at a point.
    fn derive(&self, point: &[f64], derived: &mut [f64]) {
        let _ = (point, derived);
    }

    /// Why the log-likelihood is no number at a point, if the model can tell.
    fn explain(&self, point: &[f64]) -> Option<String> {
        let _ = point;
        None
    }

    /// The target that `register_target!` takes.
    fn into_target(self) -> Target
    where
        Self: Sized,
    {
        Target::default().with::<dyn Posterior>(Arc::new(self))
    }
}

/// Offered as an extension by a state-space model whose priors may tie its parameters together.
pub trait StatedPriors: Send + Sync {
    /// The parameters that a fit estimates, with `priors` in place of their own, and the place of
    /// each in the assignment. The ties are the likelihood, and [`Posterior::present`] gives the
    /// parameters' values.
    fn unknowns(
        &self,
        assignment: &Assignment,
        priors: &[(String, String)],
    ) -> Result<(Arc<dyn Posterior>, Vec<usize>)>;

    /// Scales shares to add up to one and sorts ordered entries, where all of them are among the
    /// parameters at these `places`. Returns the number of degrees of freedom that the shares lose.
    fn tidy(&self, assignment: &Assignment, places: &[usize], values: &mut [f64]) -> usize;
}

/// A posterior on the unconstrained scale, where samplers work: a *free* point has any real
/// coordinates, and its density includes the slope of the map to the unknowns.
#[derive(Clone)]
pub struct Problem {
    posterior: Arc<dyn Posterior>,
    names: Vec<String>,
    priors: Vec<Prior>,
    /// Set if every prior is normal, when the free scale is the unknowns' own.
    normals: Option<Vec<NormalPrior>>,
    /// Whether the priors are those that the posterior's Gibbs moves assume.
    original: bool,
}

/// A normal prior with its constants worked out. Finding them at every point would take a third of
/// the time of a cheap target.
#[derive(Clone, Copy)]
struct NormalPrior {
    mean: f64,
    inverse_sd: f64,
    log_peak: f64,
}

impl NormalPrior {
    fn of(prior: &Prior) -> Option<Self> {
        let unbounded = prior.bounds().low.is_infinite() && prior.bounds().high.is_infinite();
        (unbounded && prior.to_string().starts_with("normal(")).then(|| {
            let mean = prior.free_spread().0;
            let log_peak = prior.log_density(&mean);
            Self { mean, inverse_sd: (log_peak + LN_SQRT_TWO_PI).exp(), log_peak }
        })
    }
}

impl Problem {
    /// With the posterior's own priors.
    pub fn new(posterior: impl Posterior) -> Result<Self> {
        Self::of(&posterior.into_target(), &[])
    }

    /// The posterior that a target offers, with `priors` in place of its own, by name. A new prior
    /// must stay within the bounds of the one that it replaces.
    pub fn of(target: &Target, priors: &[(String, String)]) -> Result<Self> {
        let posterior = target.get::<dyn Posterior>().ok_or_else(|| {
            Error::unsupported(
                "the target is not a prior and a likelihood over a fixed set of real numbers",
            )
        })?;
        let priors = if posterior.has_given_priors() { &[] } else { priors };
        let (names, mut own): (Vec<String>, Vec<Prior>) = posterior.priors()?.into_iter().unzip();
        if names.is_empty() {
            return Err(Error::input("the target has no unknowns; give it at least one prior"));
        }
        for (name, text) in priors {
            let index = names.iter().position(|known| known == name);
            let index = index
                .ok_or_else(|| unknown("parameter", name, names.iter().map(String::as_str)))?;
            let prior = text.parse::<Prior>()?;
            let allowed = own[index].bounds();
            if prior.bounds().low < allowed.low || prior.bounds().high > allowed.high {
                return Err(Error::input(format!(
                    "`{name}` lies between {} and {}, and {prior} does not; choose a prior that does",
                    allowed.low, allowed.high
                )));
            }
            own[index] = prior;
        }
        let normals = own.iter().map(NormalPrior::of).collect();
        Ok(Self { posterior, names, priors: own, normals, original: priors.is_empty() })
    }

    /// The model.
    pub fn posterior(&self) -> &dyn Posterior {
        &*self.posterior
    }

    /// The unknowns' names.
    pub fn names(&self) -> &[String] {
        &self.names
    }

    /// Their priors.
    pub fn priors(&self) -> &[Prior] {
        &self.priors
    }

    /// The priors in one line, with neighbours that share one together.
    pub fn describe_priors(&self) -> String {
        let pairs: Vec<_> =
            self.names.iter().zip(self.priors.iter().map(Prior::to_string)).collect();
        let group = |run: &[(&String, String)]| match run {
            [(first, prior), _, _, _, _, .., (last, _)] => format!("{first} to {last} ~ {prior}"),
            _ => format!(
                "{} ~ {}",
                run.iter().map(|pair| pair.0.as_str()).collect::<Vec<_>>().join(", "),
                run[0].1
            ),
        };
        pairs.chunk_by(|a, b| a.1 == b.1).map(group).collect::<Vec<_>>().join("; ")
    }

    /// Fails unless every prior can be sampled.
    pub fn require_proper(&self) -> Result<()> {
        let flat = self.names.iter().zip(&self.priors).find(|(_, prior)| !prior.is_proper());
        flat.map_or(Ok(()), |(name, _)| {
            Err(Error::unsupported(format!(
                "this method starts from the prior, and that of `{name}` is flat; give a proper one, or use ‹method› mixture-pmc"
            )))
        })
    }

    /// Writes a free point drawn from the prior.
    pub fn sample_prior(&self, rng: &mut Stream, free: &mut [f64]) {
        for (free, prior) in free.iter_mut().zip(&self.priors) {
            *free = prior.sample_free(rng);
        }
    }

    /// Replaces `point` with the unknowns' values, and returns the free point's log prior density.
    /// Where that is −∞, `point` must not be given to the model.
    pub fn constrain(&self, free: &[f64], point: &mut Vec<f64>) -> f64 {
        point.clear();
        self.append(free, point)
    }

    /// The same, at the end of `point`.
    #[inline]
    fn append(&self, free: &[f64], point: &mut Vec<f64>) -> f64 {
        if let Some(normals) = &self.normals {
            point.extend_from_slice(&free[..normals.len().min(free.len())]);
            let term = |(normal, x): (&NormalPrior, &f64)| {
                normal.log_peak - 0.5 * ((x - normal.mean) * normal.inverse_sd).powi(2)
            };
            let total: f64 = normals.iter().zip(free).map(term).sum();
            return if total.is_nan() { f64::NEG_INFINITY } else { total };
        }
        let term = |(prior, &free): (&Prior, &f64)| {
            let found = prior.constrain(free);
            point.push(found.map_or(f64::NAN, |(value, _)| value));
            found.map_or(f64::NEG_INFINITY, |(_, log_density)| log_density)
        };
        self.priors.iter().zip(free).map(term).sum()
    }

    /// The log prior density and the log-likelihood of all the data at a free point. `point` is a
    /// buffer.
    pub fn evaluate(&self, free: &[f64], point: &mut Vec<f64>) -> (f64, f64) {
        match self.constrain(free, point) {
            f64::NEG_INFINITY => (f64::NEG_INFINITY, f64::NEG_INFINITY),
            log_prior => {
                (log_prior, self.posterior.log_likelihood(point, 0..self.posterior.observations()))
            }
        }
    }

    /// Replaces `found` with the log prior density of each free point, and the log-likelihood of
    /// these rows there. The model is asked once. `points` is a buffer.
    pub fn evaluate_all<'a>(
        &self,
        free: impl Iterator<Item = &'a [f64]>,
        rows: Range<usize>,
        points: &mut Vec<f64>,
        found: &mut Vec<[f64; 2]>,
    ) {
        points.clear();
        found.clear();
        for free in free {
            let before = points.len();
            let log_prior = self.append(free, points);
            let is_inside = log_prior > f64::NEG_INFINITY;
            if !is_inside {
                points.truncate(before);
            }
            found.push([log_prior, if is_inside { 0.0 } else { log_prior }]);
        }
        let mut values = vec![0.0; points.len() / self.names.len()];
        if !rows.is_empty() && !values.is_empty() {
            self.posterior.log_likelihoods(points, rows, &mut values);
        }
        let inside = found.iter_mut().filter(|own| own[0] > f64::NEG_INFINITY);
        inside.zip(values).for_each(|(own, value)| own[1] = value);
    }

    /// `usual`, or for a [costly](Posterior::is_costly) likelihood the fewer particles that suffice.
    /// `per_entry` of them are needed for each entry of the unknowns' covariance.
    pub fn particles(&self, usual: usize, per_entry: usize) -> usize {
        let size = self.names.len();
        let needed = (per_entry * size * (size + 1) / 2).max(usual / 10);
        if self.posterior.is_costly() { needed.next_multiple_of(100).min(usual) } else { usual }
    }

    /// The particles in a block: `usual`, or all of them for a costly likelihood.
    pub fn block_size(&self, usual: usize) -> usize {
        if self.posterior.is_costly() { usize::MAX } else { usual }
    }

    /// For the unknowns of a fit, whose likelihood only ties their priors together: replaces `point`
    /// with the parameters' values, and returns the two parts of the log prior density.
    pub fn parameters(&self, free: &[f64], point: &mut Vec<f64>) -> (f64, f64) {
        let (log_prior, log_tie) = self.evaluate(free, point);
        if log_prior > f64::NEG_INFINITY {
            self.posterior.present(point);
        }
        (log_prior, log_tie)
    }

    /// A free point at which the unknowns are reported with about these `values`. Each coordinate is found by
    /// bisection with the others held, which is exact where an unknown rests only on earlier ones.
    pub fn free_point(&self, values: &[f64]) -> Vec<f64> {
        let guess = |(prior, &value): (&Prior, &f64)| {
            Some(prior.bounds().unconstrain(value)).filter(|free| free.is_finite()).unwrap_or(0.0)
        };
        let mut free: Vec<f64> = self.priors.iter().zip(values).map(guess).collect();
        let mut point = Vec::new();
        for (index, &value) in values.iter().enumerate().cycle().take(3 * values.len()) {
            let start = free[index];
            let mut miss = |at: f64| {
                free[index] = at;
                if self.constrain(&free, &mut point) > f64::NEG_INFINITY {
                    self.posterior.present(&mut point);
                }
                point[index] - value
            };
            let off = miss(start);
            let mut reaches =
                (-6..24).flat_map(|power| [1.0, -1.0].map(|sign| start + sign * 2f64.powi(power)));
            let is_off = off.abs() > 1e-9 * value.abs();
            let mut near = start;
            if let Some(mut far) =
                is_off.then(|| reaches.find(|&at| miss(at) * off <= 0.0)).flatten()
            {
                for _ in 0..40 {
                    let middle = near.midpoint(far);
                    *(if miss(middle) * off > 0.0 { &mut near } else { &mut far }) = middle;
                }
            }
            free[index] = near;
        }
        free
    }

    /// Why the log density is no number at a point, in the model's own words if it has some.
    pub fn blame(&self, point: &[f64], value: f64) -> Error {
        Error::Failed(self.posterior.explain(point).unwrap_or_else(|| {
            format!("the log-likelihood is {value} at {point:?}; check the model there")
        }))
    }

    /// Turns the gradient of a function of the unknowns into that of the function plus the log
    /// prior density, over the free coordinates.
    pub fn free_gradient(&self, free: &[f64], gradient: &mut [f64]) {
        for ((prior, &free), slope) in self.priors.iter().zip(free).zip(gradient) {
            let bounds = prior.bounds();
            let height = |free| prior.constrain(free).map_or(f64::NAN, |(_, height)| height);
            let [least, most] = prior.reach();
            let sign = if bounds.high.is_finite() && !bounds.low.is_finite() { -1.0 } else { 1.0 };
            let stretch = if free < least || free > most {
                0.0
            } else {
                bounds.constrain(free).map_or(f64::NAN, |(_, log_slope)| sign * log_slope.exp())
            };
            let step = 1e-6 * (1.0 + free.abs());
            *slope = *slope * stretch + (height(free + step) - height(free - step)) / (2.0 * step);
        }
    }

    /// Applies [`Posterior::gibbs`] to a free point, if there is such a move for these priors.
    pub fn gibbs(&self, free: &mut [f64], power: f64, rng: &mut Stream) -> bool {
        let mut point = Vec::new();
        let moved = self.original
            && self.constrain(free, &mut point).is_finite()
            && self.posterior.gibbs(&mut point, power, rng);
        for ((free, prior), value) in free.iter_mut().zip(&self.priors).zip(point).filter(|_| moved)
        {
            // Beyond a prior's reach, a value that stayed does not tell its free coordinate.
            if prior.constrain(*free).is_none_or(|(old, _)| old != value) {
                *free = prior.bounds().unconstrain(value);
            }
        }
        moved
    }

    /// Warns if weighted free points lie beyond a prior's reach where that matters: the likelihood
    /// still changes there, or the values are without limit.
    pub fn beyond_reach<'a>(
        &self,
        points: impl Iterator<Item = (&'a [f64], f64)>,
    ) -> Option<Warning> {
        /// The share of the posterior that may be misjudged.
        const NEGLIGIBLE: f64 = 1e-3;
        let reaches: Vec<_> = self.priors.iter().map(Prior::reach).collect();
        let mut shares = vec![0.0; reaches.len()];
        let mut point = Vec::new();
        for (free, weight) in points.filter(|(_, weight)| *weight > 0.0) {
            for (index, &[least, most]) in reaches.iter().enumerate() {
                let inward = match free[index] {
                    value if value < least => least + 5.0,
                    value if value > most => most - 5.0,
                    _ => continue,
                };
                let mut moved = free[..reaches.len()].to_vec();
                let before = self.evaluate(&moved, &mut point).1;
                moved[index] = inward;
                let change = self.evaluate(&moved, &mut point).1 - before;
                let endless = free[index] > most && self.priors[index].bounds().high.is_infinite();
                if endless || change.abs() > 1e-3 {
                    shares[index] += weight;
                    if shares[index] > NEGLIGIBLE {
                        let message = format!(
                            "under the prior {}, some of the posterior of `{}` is too near a bound, or too large, for a number to hold. The estimates are not to be trusted; give it a less extreme prior",
                            self.priors[index], self.names[index]
                        );
                        return Some(Warning::new("extreme-prior", message));
                    }
                }
            }
        }
        None
    }

    /// Each unknown's name and its values as reported, for these free points, and then the same for
    /// each derived quantity.
    pub fn columns<'a>(&self, points: impl Iterator<Item = &'a [f64]>) -> Vec<(String, Vec<f64>)> {
        let derived_names = self.posterior.derived_names();
        let names = self.names.iter().chain(derived_names);
        let mut columns: Vec<_> = names.map(|name| (name.clone(), Vec::new())).collect();
        let mut point = Vec::new();
        let mut derived = vec![f64::NAN; derived_names.len()];
        for free in points {
            derived.fill(f64::NAN);
            if self.constrain(free, &mut point) > f64::NEG_INFINITY {
                self.posterior.derive(&point, &mut derived);
                self.posterior.present(&mut point);
            }
            let values = point.iter().chain(&derived);
            columns.iter_mut().zip(values).for_each(|(column, &value)| column.1.push(value));
        }
        columns
    }
}
