//! A mixture of normal laws, whose posterior has a mode for each order of the labels.

use std::ops::Range;

use smc_core::math::{self, LN_SQRT_TWO_PI, exp, ln, vectorised};
use smc_core::plugin::{Target, TargetData, Wanted};
use smc_core::{Error, Law, Parameter, Result, Stream, register_target};
use smc_laws::posterior::Posterior;
use smc_laws::{Categorical, Prior};

use super::numbered;

/// Data from a mixture of normal laws. With R the data's range, each mean is N(its middle, R²),
/// each standard deviation is log-normal about R / 20, and the weights are uniform on the simplex.
#[derive(Debug, Clone)]
pub struct GaussianMixture {
    /// The observations.
    pub values: Vec<f64>,
    /// The number of components.
    pub components: usize,
    /// Whether the components are reported in order of their means, which folds the modes into one.
    pub ordered: bool,
}

impl Posterior for GaussianMixture {
    fn priors(&self) -> Result<Vec<(String, Prior)>> {
        let high = math::max(&self.values);
        let low = self.values.iter().copied().fold(f64::INFINITY, f64::min);
        if high <= low {
            return Err(Error::input("a mixture needs at least two different values"));
        }
        let short = |value: f64| format!("{value:.3e}").parse().unwrap_or(value);
        let count = self.components;
        let range = high - low;
        Ok([
            numbered("mean", count, "normal", &[low + short(range / 2.0), short(range)])?,
            numbered("sd", count, "log-normal", &[short(ln(range / 20.0)), 1.0])?,
            // Independent exponentials, divided by their sum, are uniform on the simplex.
            numbered("weight", count, "exponential", &[1.0])?,
        ]
        .concat())
    }

    fn log_likelihood(&self, point: &[f64], rows: Range<usize>) -> f64 {
        const BATCH: usize = 128;
        let (means, rest) = point.split_at(self.components);
        let count = self.components;
        let (sds, weights) = rest.split_at(count);
        let mut total = 0.0;
        let all: f64 = weights.iter().sum();
        let parts: Vec<_> = (0..count)
            .map(|k| {
                let level = ln(weights[k] / all) - ln(sds[k]) - LN_SQRT_TWO_PI;
                (means[k], sds[k].recip().min(f64::MAX), level)
            })
            .collect();
        for values in self.values.get(rows).unwrap_or_default().chunks(BATCH) {
            let mut peaks = [f64::MIN; BATCH];
            let mut sums = [0.0; BATCH];
            vectorised(
                &mut sums,
                #[inline(always)]
                |sums| {
                    let term = |x: f64, (mean, sharpness, level): (f64, f64, f64)| {
                        level - 0.5 * ((x - mean) * sharpness).powi(2)
                    };
                    for &part in &parts {
                        for (peak, &x) in peaks.iter_mut().zip(values) {
                            *peak = if term(x, part) > *peak { term(x, part) } else { *peak };
                        }
                    }
                    for &part in &parts {
                        for ((sum, peak), &x) in sums.iter_mut().zip(&peaks).zip(values) {
                            *sum += exp(term(x, part) - peak);
                        }
                    }
                    for (sum, peak) in sums.iter_mut().zip(&peaks[..values.len()]) {
                        *sum = peak + ln(*sum);
                    }
                },
            );
            total += math::sum(&sums[..values.len()]);
        }
        total
    }

    fn observations(&self) -> usize {
        self.values.len()
    }

    fn simulate(&self, values: &[f64], rng: &mut Stream) -> Result<Vec<(String, Vec<f64>)>> {
        let count = self.components;
        let choice = Categorical::new(&values[2 * count..3 * count]);
        let draw = |_| {
            let component = choice.sample(rng);
            values[component] + values[count + component] * rng.normal()
        };
        Ok(vec![("y".into(), self.values.iter().map(draw).collect())])
    }

    fn present(&self, point: &mut [f64]) {
        let count = self.components;
        let old = point.to_vec();
        let mut order = (0..count).collect::<Vec<_>>();
        let all = old[2 * count..].iter().sum::<f64>();
        if self.ordered {
            order.sort_by(|&a, &b| old[a].total_cmp(&old[b]));
        }
        for (to, from) in order.into_iter().enumerate() {
            (point[to], point[count + to], point[2 * count + to]) =
                (old[from], old[count + from], old[2 * count + from] / all);
        }
    }
}

struct Given {
    components: usize,
    ordered: usize,
}

fn assemble(Given { components, ordered }: Given, data: &dyn TargetData) -> Result<Target> {
    let table = data.columns(Wanted::One)?;
    let model = GaussianMixture { values: table.values.concat(), components, ordered: ordered > 0 };
    Ok(model.into_target().with_warnings(table.warning))
}

register_target! {
    /// One column, as draws from a mixture of normal laws.
    ///
    /// The priors follow the data's range. The weights' priors are before they are divided by their sum.
    "gaussian-mixture" => Given {
        /// The number of components.
        components: Parameter::whole(1, 100, 4),
        /// 1 reports the components in order of their means; 0 keeps the sampler's labels.
        ordered: Parameter::whole(0, 1, 1),
    } then assemble
}
