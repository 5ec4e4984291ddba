//! Climbing an exact likelihood by L-BFGS, with gradients from differences.

use std::cell::RefCell;

use argmin::core::{CostFunction, Executor, Gradient};
use argmin::solver::linesearch::MoreThuenteLineSearch;
use argmin::solver::quasinewton::LBFGS;
use smc_core::Result;

use crate::search::Search;
use crate::space::{Member, Space};

type Failure = argmin::core::Error;

/// Minus the log-likelihood, at distances from where a search stood, in units of `errors`.
struct Cost<'a> {
    space: &'a Space<'a>,
    origin: Vec<f64>,
    errors: &'a [f64],
    held: Option<usize>,
    /// The log-likelihood at the origin.
    height: f64,
    /// Holds the best point so far, since the solver's own is lost if a line search fails.
    search: &'a RefCell<Search>,
}

impl Cost<'_> {
    fn free(&self, distances: &[f64]) -> Vec<f64> {
        self.origin
            .iter()
            .zip(self.errors)
            .zip(distances)
            .map(|((origin, unit), x)| origin + unit * x)
            .collect()
    }
}

fn total(space: &Space, members: &[Member], free: &[f64]) -> Result<f64> {
    members.iter().map(|member| space.log_likelihood(member, free, 1, 0)).sum()
}

impl CostFunction for Cost<'_> {
    type Param = Vec<f64>;
    type Output = f64;

    fn cost(&self, distances: &Vec<f64>) -> std::result::Result<f64, Failure> {
        let free = self.free(distances);
        let value = total(self.space, &self.space.members, &free)?;
        let mut search = self.search.borrow_mut();
        if value > search.score.value {
            search.score.value = value;
            search.free.clone_from(&free);
            search.trace.push((value, free));
        }
        // A finite wall lets the line search come back from where the model is undefined.
        Ok((self.height - value).min(1e3 + self.height.abs()))
    }
}

impl Gradient for Cost<'_> {
    type Param = Vec<f64>;
    type Gradient = Vec<f64>;

    fn gradient(&self, distances: &Vec<f64>) -> std::result::Result<Vec<f64>, Failure> {
        const STEP: f64 = 1e-4;
        let free = self.free(distances);
        let slope = |index: usize| -> Result<f64> {
            let at = |side: f64| {
                let (free, members) =
                    self.space.moved(&free, index, side * STEP * self.errors[index]);
                total(self.space, members, &free)
            };
            let slope =
                if self.held == Some(index) { 0.0 } else { (at(-1.0)? - at(1.0)?) / (2.0 * STEP) };
            Ok(if slope.is_finite() { slope } else { 0.0 })
        };
        Ok((0..free.len()).map(slope).collect::<Result<_>>()?)
    }
}

/// Climbs from where the search stands, and starts afresh for as long as that gains anything.
pub fn climb(
    space: &Space,
    search: &Search,
    errors: &[f64],
    held: Option<usize>,
) -> Result<Search> {
    let mut search = RefCell::new(search.clone());
    search.get_mut().score.value = total(space, &space.members, &search.get_mut().free.clone())?;
    let mut shrinkage = 1.0;
    for _ in 0..10 {
        let height = search.get_mut().score.value;
        if !height.is_finite() {
            break;
        }
        let origin = search.get_mut().free.clone();
        let errors: Vec<f64> = errors.iter().map(|error| error * shrinkage).collect();
        let start = vec![0.0; origin.len()];
        let cost = Cost { space, origin, errors: &errors, held, height, search: &search };
        let iterations = space.task.options.iterations.unwrap_or(200) as u64;
        let solve = || {
            let solver = LBFGS::new(MoreThuenteLineSearch::new(), 10)
                .with_tolerance_grad(1e-5)?
                .with_tolerance_cost(1e-10)?;
            Executor::new(cost, solver)
                .configure(|state| state.param(start).max_iters(iterations))
                .run()
        };
        if let Err(failure) = solve()
            && let Ok(error) = failure.downcast::<smc_core::Error>()
        {
            return Err(error);
        }
        if search.get_mut().score.value < height + 1e-7 {
            // Its first step may have been too long, which a second try rules out.
            if shrinkage < 1.0 {
                break;
            }
            shrinkage = 0.01;
        }
    }
    Ok(search.into_inner())
}
