//! Regressions of a yes-or-no outcome.

use std::ops::Range;

use smc_core::math::{self, LN_SQRT_TWO_PI, exp, vectorised};
use smc_core::plugin::{Target, TargetData, Wanted};
use smc_core::{Error, Parameter, Result, Stream, register_target};
use smc_laws::Prior;
use smc_laws::posterior::Posterior;

/// The rows whose linear predictors are computed together.
const BATCH: usize = 256;

/// The function from the linear predictor to the chance of a yes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Link {
    /// The normal distribution function.
    Probit,
    /// The logistic function.
    Logistic,
}

/// A binary regression with an intercept, on the data's own scale.
#[derive(Debug, Clone)]
pub struct Regression {
    link: Link,
    prior: Prior,
    names: Vec<String>,
    /// Ones, then each predictor; negated where the outcome is no, since both links are symmetric.
    signed: Vec<Vec<f64>>,
    response: String,
}

impl Regression {
    /// Every coefficient has this prior. Each predictor has a name and a value for each outcome.
    pub fn new(
        link: Link,
        predictors: &[(String, Vec<f64>)],
        outcomes: &[bool],
        prior: Prior,
    ) -> Result<Self> {
        let mut names = vec!["intercept".to_owned()];
        let ones = vec![1.0; outcomes.len()];
        for (name, values) in predictors {
            if values.len() != outcomes.len() || values.iter().any(|value| !value.is_finite()) {
                return Err(Error::input(format!(
                    "the predictor `{name}` needs a finite value for each outcome"
                )));
            }
            // A column may be called like another, or like the intercept.
            names.push(if names.contains(name) {
                format!("{name}_{}", names.len())
            } else {
                name.clone()
            });
        }
        let sign = |column: &Vec<f64>| {
            column.iter().zip(outcomes).map(|(&x, &yes)| if yes { x } else { -x }).collect()
        };
        let signed = std::iter::once(&ones)
            .chain(predictors.iter().map(|(_, values)| values))
            .map(sign)
            .collect();
        Ok(Self { link, prior, names, signed, response: "y".into() })
    }

    /// Calls `visit` with the first row and the signed linear predictors of each batch of rows.
    fn batches(&self, point: &[f64], rows: Range<usize>, mut visit: impl FnMut(usize, &mut [f64])) {
        let end = rows.end.min(self.observations());
        for first in (rows.start..end).step_by(BATCH) {
            let predictors = &mut [0.0; BATCH][..BATCH.min(end - first)];
            vectorised(
                predictors,
                #[inline(always)]
                |predictors| {
                    for (column, &coefficient) in self.signed.iter().zip(point) {
                        predictors
                            .iter_mut()
                            .zip(&column[first..])
                            .for_each(|(sum, x)| *sum += coefficient * x);
                    }
                },
            );
            visit(first, predictors);
        }
    }
}

impl Posterior for Regression {
    fn priors(&self) -> Result<Vec<(String, Prior)>> {
        Ok(self.names.iter().map(|name| (name.clone(), self.prior.clone())).collect())
    }

    fn log_likelihood(&self, point: &[f64], rows: Range<usize>) -> f64 {
        // A sequential method asks for one row at a time, and a batch would be nearly all padding.
        if rows.len() == 1 && rows.start < self.observations() {
            let terms = self.signed.iter().zip(point).map(|(column, x)| column[rows.start] * x);
            return match self.link {
                Link::Probit => math::log_normal_cdf(terms.sum()),
                Link::Logistic => math::log_sigmoid(terms.sum()),
            };
        }
        let mut total = 0.0;
        let sum = if self.link == Link::Probit {
            math::sum_log_normal_cdf
        } else {
            math::sum_log_sigmoid
        };
        self.batches(point, rows, |_, predictors| total += sum(predictors));
        total
    }

    fn observations(&self) -> usize {
        self.signed[0].len()
    }

    fn simulate(&self, values: &[f64], rng: &mut Stream) -> Result<Vec<(String, Vec<f64>)>> {
        let log_chance =
            if self.link == Link::Probit { math::log_normal_cdf } else { math::log_sigmoid };
        let mut outcomes = Vec::new();
        self.batches(values, 0..self.observations(), |first, predictors| {
            let unsigned =
                predictors.iter().zip(&self.signed[0][first..]).map(|(x, sign)| x * sign);
            outcomes.extend(unsigned.map(|x| f64::from(rng.uniform() < exp(log_chance(x)))));
        });
        Ok(vec![(self.response.clone(), outcomes)])
    }

    fn gradient(&self, point: &[f64], rows: Range<usize>, gradient: &mut [f64]) -> bool {
        gradient.fill(0.0);
        self.batches(point, rows, |first, slopes| {
            vectorised(
                slopes,
                #[inline(always)]
                |slopes| match self.link {
                    Link::Probit => {
                        for x in slopes {
                            *x = exp(-0.5 * *x * *x - LN_SQRT_TWO_PI - math::log_normal_cdf(*x));
                        }
                    }
                    Link::Logistic => slopes.iter_mut().for_each(|x| *x = 1.0 / (1.0 + exp(*x))),
                },
            );
            gradient
                .iter_mut()
                .zip(&self.signed)
                .for_each(|(sum, column)| *sum += math::dot(slopes, &column[first..]));
        });
        true
    }
}

struct Spread {
    prior_sd: f64,
}

fn assemble(link: Link, Spread { prior_sd }: Spread, data: &dyn TargetData) -> Result<Target> {
    let table = data.columns(Wanted::Regression)?;
    let mut predictors: Vec<_> = table.names.into_iter().zip(table.values).collect();
    let (name, response) =
        predictors.pop().ok_or_else(|| Error::input("name the outcome with ‹response›"))?;
    if let Some((value, line)) =
        response.iter().zip(&table.lines).find(|(value, _)| ![0.0, 1.0].contains(value))
    {
        return Err(Error::input(format!(
            "line {line}: the response `{name}` is {value}; it must be 0 or 1, yes or no, or true or false"
        )));
    }
    let outcomes: Vec<bool> = response.iter().map(|&value| value == 1.0).collect();
    let regression =
        Regression::new(link, &predictors, &outcomes, Prior::new("normal", &[0.0, prior_sd])?)?;
    Ok(Regression { response: name, ..regression }.into_target().with_warnings(table.warning))
}

register_target! {
    /// A yes-or-no ‹response› whose chance is the normal distribution function of a linear predictor.
    ///
    /// The coefficients are `intercept` and one for each column, on the data's own scale.
    "probit-regression" => Spread {
        /// The standard deviation of each coefficient's normal prior.
        prior_sd: Parameter::positive(10.0),
    } then |spread, data| assemble(Link::Probit, spread, data)
}

register_target! {
    /// A yes-or-no ‹response› whose log-odds are linear in the columns.
    ///
    /// The coefficients are `intercept` and one for each column, on the data's own scale.
    "logistic-regression" => Spread {
        /// The standard deviation of each coefficient's normal prior.
        prior_sd: Parameter::positive(10.0),
    } then |spread, data| assemble(Link::Logistic, spread, data)
}
