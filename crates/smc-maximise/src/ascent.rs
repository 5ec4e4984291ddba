//! Finishing a search by the gradient: IFAD (Tan, Hooker and Ionides, 2024), with Adam's steps
//! (Kingma and Ba, 2015).

use std::f64::consts::PI;

use smc_core::{Error, Purpose, Result};

use crate::journal::{Journal, Stage};
use crate::score::Effort;
use crate::search::{FINALISTS, Found, Search, rescore};
use crate::space::{Member, Space};
use crate::{gradient, iterated};

/// The paper's α for cholera in Dacca.
const DISCOUNT: f64 = 0.97;
/// How slowly Adam forgets the gradient, and its square.
const MEMORIES: [f64; 2] = [0.9, 0.99];
/// The steps between two chances to save, and those over which the rate rises.
const ROUND: usize = 8;
const WARM_UP: f64 = 10.0;

/// The most particles that a gradient takes unless the user chooses; its noise averages out over the
/// steps.
pub const PARTICLES: usize = 1_000;
/// A record of the filter that is larger than this is kept only on request.
const MOST_BYTES: usize = 1 << 30;

/// The memory that one search holds, or the reason why it cannot follow the gradient.
fn bytes(space: &Space) -> Result<usize> {
    let task = space.task;
    if task.likelihood.is_some() || task.proposal.is_some_and(|own| !own.is_model_itself()) {
        return Err(Error::unsupported(
            "it is that of the particle filter with the bootstrap proposal",
        ));
    }
    space.members.iter().try_fold(0, |most, member| {
        let model = member.unit.family.with([])?;
        gradient::simulator(&model, &member.unit.data, &member.places)?;
        let each = gradient::bytes_each(&model, &member.unit.data)?;
        Ok(most.max(each.saturating_mul(task.options.particles.unwrap_or(PARTICLES))))
    })
}

/// Whether the searches may finish with the gradient. It fails if the user asks in vain.
pub fn is_available(space: &Space) -> Result<bool> {
    let bytes = match (space.method.gradient, bytes(space)) {
        (Some(true), Err(cause)) => {
            return Err(Error::unsupported(format!(
                "there is no gradient to follow: {cause}; leave out ‹option› gradient"
            )));
        }
        (Some(true), Ok(bytes)) | (None, Ok(bytes @ ..=MOST_BYTES)) => bytes,
        _ => return Ok(false),
    };
    smc_core::memory::ensure(
        bytes as f64 * rayon::current_num_threads().min(3 * FINALISTS) as f64,
        "the gradient's record of the filters",
        "use fewer ‹particles› or threads, or ‹option› gradient=false",
    )?;
    Ok(true)
}

/// Adds one series' part to the gradient on the free scale, and returns its log-likelihood.
fn add_gradient(
    space: &Space,
    member: &Member,
    free: &[f64],
    (particles, seed): (usize, u64),
    total: &mut [f64],
) -> Result<f64> {
    const SHIFT: f64 = 1e-6;
    let model = space.model(member, free)?;
    let effort = (particles, DISCOUNT);
    let seed = member.unit.seed(seed);
    let (height, slopes) =
        gradient::estimate(&model, &member.unit.data, &member.places, effort, seed)?;
    // Shares are scaled together, so one free coordinate may move several values.
    for &index in &member.unknowns {
        let at = |shift: f64| space.own_values(member, &space.moved(free, index, shift).0);
        let changes = at(SHIFT).into_iter().zip(at(-SHIFT)).map(|(a, b)| (a - b) / (2.0 * SHIFT));
        total[index] += changes.zip(&slopes).map(|(change, slope)| change * slope).sum::<f64>();
    }
    Ok(height)
}

/// The log-likelihood and its gradient; `None` where the model fails, or its derivative does.
fn slope(space: &Space, free: &[f64], effort: (usize, u64)) -> Option<(f64, Vec<f64>)> {
    let mut total = vec![0.0; free.len()];
    let members = space.members.iter().filter(|member| !member.unknowns.is_empty());
    let heights = members.map(|member| add_gradient(space, member, free, effort, &mut total).ok());
    let height = heights.sum::<Option<f64>>()?;
    total.iter().all(|slope| slope.is_finite()).then_some((height, total))
}

/// The log-likelihood below which a step to this point has gone over a cliff, as where a simulator turns
/// unstable. The gradient gives no sign of such an edge, and beyond it shows no way back.
///
/// A step moves each unknown by about a standard error, so neither that nor noise costs nearly so much.
fn floor(search: &Search, point: &[f64]) -> f64 {
    if search.swarm.last().is_none_or(|last| last == point) {
        return f64::NEG_INFINITY;
    }
    let median = |mut values: Vec<f64>| {
        values.sort_by(f64::total_cmp);
        values[values.len() / 2]
    };
    let heights = search.trace.iter().rev().take(search.swarm.len().min(ROUND)).map(|own| own.0);
    let typical = median(heights.clone().collect());
    let scatter = median(heights.map(|height| (height - typical).abs()).collect());
    typical - 10.0 * (point.len() as f64 + 2.0 * scatter)
}

/// Takes each search so many steps up the gradient, with fresh random numbers at each. It ends at the mean of
/// its last steps.
pub fn climb(
    space: &Space,
    found: &Found,
    (steps, particles): (usize, usize),
    held: Option<usize>,
    searches: Vec<Search>,
    journal: &mut Journal,
) -> Result<Vec<Search>> {
    let rounds = steps.div_ceil(ROUND);

    let averaged = steps.div_ceil(4);
    // Among many unknowns the ridges are long and need the full stride. Among few it only adds noise.
    let stride = (space.unknowns.len() as f64 / 12.0).sqrt().min(1.0);
    let units = found.units();
    let stage = Stage { name: "following the gradient", rounds, has_swarm: true };
    journal.rounds(stage, searches, |search, round, seed| {
        let mut search = search.clone();
        if round == 0 {
            // The swarm holds the points that had a gradient, and then the next to try.
            search.swarm = vec![search.free.clone()];
            search.tally = [(); 2].map(|()| vec![0.0; search.free.len()]);
        }
        for step in (round * ROUND..steps).take(ROUND) {
            let seed = Purpose::new("gradient").seed(seed, step as u64);
            let mut point = search.swarm.pop().unwrap_or_else(|| search.free.clone());
            let floor = floor(&search, &point);
            let reached = slope(space, &point, (particles, seed));
            let Some((height, slopes)) = reached.filter(|(height, _)| *height >= floor) else {
                // Its momentum would carry it over the same edge again.
                search.tally[0].fill(0.0);
                search.swarm.push(search.swarm.last().unwrap_or(&search.free).clone());
                continue;
            };
            search.swarm.push(point.clone());
            search.trace.push((height, point.clone()));
            let count = step as f64 + 1.0;
            let fading = 0.525 + 0.475 * (PI * count / steps as f64).cos();
            let rate = (count / WARM_UP).min(1.0) * fading * stride;
            let [means, squares] = &mut search.tally;
            let [quick, slow] = MEMORIES;
            for index in (0..point.len()).filter(|&index| held != Some(index)) {
                means[index] += (1.0 - quick) * (slopes[index] - means[index]);
                squares[index] += (1.0 - slow) * (slopes[index].powi(2) - squares[index]);
                let mean = means[index] / (1.0 - quick.powf(count));
                let size = (squares[index] / (1.0 - slow.powf(count))).sqrt();
                let unit = units[index].min(0.2 * found.spreads[index]);
                point[index] += rate * unit * mean / size.max(f64::MIN_POSITIVE);
            }
            search.swarm.push(point);
        }
        if round + 1 == rounds {
            let mut points = std::mem::take(&mut search.swarm);
            points.pop();
            search.tally = Default::default();
            let last = &points[points.len().saturating_sub(averaged)..];
            for index in (0..search.free.len()).filter(|&at| held != Some(at) && !last.is_empty()) {
                search.free[index] =
                    last.iter().map(|point| point[index]).sum::<f64>() / last.len() as f64;
            }
        }
        Ok(search)
    })
}

/// Tries the gradient on the finalists, and returns whether it has finished the search. It does not
/// if it gains little, since a chaotic simulator's gradient is all noise.
pub fn finish(space: &Space, found: &mut Found, journal: &mut Journal) -> Result<bool> {
    let given = space.task.options.particles;
    let trial = (found.iterations.div_ceil(3), given.unwrap_or(PARTICLES / 2));
    let moved = climb(space, found, trial, None, found.finalists.clone(), journal)?;
    let effort = Effort { particles: found.particles, repeats: 8 };
    if !found.improve(space, (moved, false), effort, journal)? && space.method.gradient.is_none() {
        return Ok(false);
    }
    found.keep(FINALISTS);
    found.choose_particles(space, effort, 5_000);
    let effort = Effort { particles: found.particles, repeats: 16 };
    // They were chosen by noisy values, which are therefore too high to compare with.
    rescore(space, &mut found.finalists, effort, journal)?;
    let whole = (found.iterations, given.unwrap_or(PARTICLES));
    let moved = climb(space, found, whole, None, found.finalists.clone(), journal)?;
    found.improve(space, (moved, true), effort, journal)?;
    // The discount and any thresholds bias the gradient, and IF2 has no such bias.
    let mut plan = found.plan(found.iterations * 9 / 10..found.iterations, None);
    plan.particles = given.unwrap_or(2 * PARTICLES);
    let moved = iterated::climb(space, &plan, found.finalists.clone(), journal)?;
    found.improve(space, (moved, false), effort, journal).map(|_| true)
}
