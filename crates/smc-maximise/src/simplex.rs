//! Finishing a search by the simplex of Nelder and Mead (1965), where the filter has little noise.
//!
//! IF2 lets the parameters drift within a pass. A model with little noise of its own uses that drift to follow
//! the data, and the search is led away from the top. Such a model's likelihood is precise enough to climb
//! directly.

use argmin::core::{CostFunction, Executor, State};
use argmin::solver::neldermead::NelderMead;
use smc_core::{Error, Result};

use crate::journal::{Journal, Stage};
use crate::score::Effort;
use crate::search::{Found, Search};
use crate::space::Space;

/// With more unknowns, a simplex needs too many filters.
const MOST_UNKNOWNS: usize = 12;
/// The most variance of a filter's log-likelihood, times its particles.
const MOST_NOISE: f64 = 50.0;
/// Noise shrinks a simplex early, so it is set up afresh, with edges of so many standard errors.
const EDGES: [f64; 3] = [8.0, 4.0, 2.0];
/// Further out on a logit scale, the likelihood is too flat to show the way back.
const INNER: f64 = 3.0;

/// Minus the log-likelihood, on one seed.
struct Cost<'a> {
    space: &'a Space<'a>,
    particles: usize,
    seed: u64,
}

impl CostFunction for Cost<'_> {
    type Param = Vec<f64>;
    type Output = f64;

    fn cost(&self, free: &Vec<f64>) -> std::result::Result<f64, argmin::core::Error> {
        let Self { space, particles, seed } = *self;
        let each = space.members.iter().map(|own| space.log_likelihood(own, free, particles, seed));
        Ok((-each.sum::<Result<f64>>()?).min(1e100))
    }
}

/// Takes each search up the likelihood, with the unknown that is `held` left as it is.
pub fn climb(
    space: &Space,
    found: &Found,
    held: Option<usize>,
    searches: Vec<Search>,
    journal: &mut Journal,
) -> Result<Vec<Search>> {
    let units = found.units();
    let particles = space.task.options.particles.unwrap_or(1_000);
    let stage = Stage { name: "searching directly", rounds: EDGES.len(), has_swarm: false };
    journal.rounds(stage, searches, |search, round, seed| {
        let mut search = search.clone();
        let moving = (0..units.len()).filter(|&index| held != Some(index));
        for index in moving.clone().filter(|_| round == 0) {
            let own = &space.unknowns[index];
            if own.is_transformed() && (own.bounds.high - own.bounds.low).is_finite() {
                search.free[index] = search.free[index].clamp(-INNER, INNER);
            }
        }
        let corner = |index: usize| {
            let edge = (EDGES[round] * units[index]).min(found.spreads[index]);
            space.moved(&search.free, index, -edge.copysign(search.free[index])).0
        };
        let corners: Vec<_> = moving.map(corner).chain([search.free.clone()]).collect();
        let steps = 25 * corners.len() as u64;
        let solve = || {
            let solver = NelderMead::new(corners).with_sd_tolerance(0.02)?;
            let cost = Cost { space, particles, seed };
            Executor::new(cost, solver).configure(|state| state.max_iters(steps)).run()
        };
        let failed = |cause: argmin::core::Error| {
            cause.downcast().unwrap_or_else(|cause| Error::Failed(cause.to_string()))
        };
        let end = solve().map_err(failed)?.state;
        if let Some(free) = end.get_best_param().filter(|_| end.get_best_cost() < 1e100) {
            search.free.clone_from(free);
            search.trace.push((-end.get_best_cost(), free.clone()));
        }
        Ok(search)
    })
}

/// Tries the simplex on the finalists if the problem suits it, and returns whether they gained clearly.
pub fn finish(space: &Space, found: &mut Found, journal: &mut Journal) -> Result<bool> {
    // The effort of the last stage, whose scores the finalists have.
    let effort = Effort { particles: found.particles, repeats: 16 };
    let noise = found.finalists[0].score.variance * (effort.repeats * effort.particles) as f64;
    if space.unknowns.len() > MOST_UNKNOWNS || noise > MOST_NOISE {
        return Ok(false);
    }
    let moved = climb(space, found, None, found.finalists.clone(), journal)?;
    let has_gained = found.improve(space, (moved, false), effort, journal)?;
    // A simplex stops by itself, so what it gained is no sign of more to come.
    found.finalists.iter_mut().filter(|_| has_gained).for_each(|search| search.earlier = None);
    Ok(has_gained)
}
