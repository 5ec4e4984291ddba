//! Searches from many starts, in stages, after each of which the poorest are dropped.

use serde::{Deserialize, Serialize};
use smc_core::{Error, Result};

use crate::iterated::{self, Plan};
use crate::journal::{Journal, Stage};
use crate::score::{Effort, Score, Trial};
use crate::space::Space;
use crate::{ascent, newton, simplex};

/// The fewest searches that are run to the end, so that they can be compared.
pub const FINALISTS: usize = 4;
/// A gain in log-likelihood that is not worth seeking.
pub const SLIGHT: f64 = 0.15;
/// Where each stage ends, as a share of the iterations.
const STAGES: [f64; 5] = [0.12, 0.3, 0.6, 0.82, 1.0];

/// A log-likelihood, and the free point that has it.
pub type Point = (f64, Vec<f64>);

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Search {
    /// Its number, from 0.
    pub index: usize,
    /// Where it stands, and a fresh evaluation there.
    pub free: Vec<f64>,
    pub score: Score,
    /// The evaluation before its last stage.
    pub earlier: Option<Score>,
    /// The log-likelihood and the point after each iteration.
    pub trace: Vec<Point>,
    /// The passes that were lost because the model failed.
    pub failures: usize,
    /// Within a stage: each unknown's value in each particle, and the sums and counts of its means.
    pub swarm: Vec<Vec<f64>>,
    pub tally: [Vec<f64>; 2],
}

/// What the searches found.
pub struct Found {
    /// Those that ran to the end, the best first.
    pub finalists: Vec<Search>,
    pub dropped: Vec<Search>,
    /// As in a [`Plan`].
    pub errors: Vec<f64>,
    pub spreads: Vec<f64>,
    pub iterations: usize,
    pub particles: usize,
    /// Whether the gradient took them clearly higher, if it was tried.
    pub has_gradient_helped: Option<bool>,
    /// Whether the simplex took them clearly higher than IF2 had.
    pub has_simplex_helped: bool,
}

impl Found {
    pub fn plan(&self, iterations: std::ops::Range<usize>, held: Option<usize>) -> Plan<'_> {
        let Self { errors, spreads, particles, .. } = self;
        Plan { iterations, total: self.iterations, particles: *particles, errors, spreads, held }
    }

    /// A fair step in each unknown. Far from the top, the curvature alone may suggest a huge one.
    pub fn units(&self) -> Vec<f64> {
        self.errors.iter().zip(&self.spreads).map(|(error, spread)| error.min(*spread)).collect()
    }

    /// Sets the particles, up to the `most`, so that the log-likelihood of one filter of one series has a
    /// variance of about a half. The finalists were last evaluated with this `effort`.
    pub fn choose_particles(&mut self, space: &Space, effort: Effort, most: usize) {
        let typical = &self.finalists[..self.finalists.len().min(FINALISTS)];
        let variance = typical.iter().map(|own| own.score.variance).sum::<f64>()
            / (typical.len() * space.members.len()) as f64;
        let wanted = (2.0 * variance * (effort.repeats * effort.particles) as f64) as usize;
        let chosen = wanted.clamp(2_000, most).next_multiple_of(500);
        self.particles = space.task.options.particles.unwrap_or(chosen);
    }

    /// Evaluates where the finalists have `moved`. Each stays where it was unless that proves higher;
    /// but a move that `is_finer` stands unless it is clearly lower.
    /// Returns whether the better half gained clearly.
    pub fn improve(
        &mut self,
        space: &Space,
        (mut moved, is_finer): (Vec<Search>, bool),
        effort: Effort,
        journal: &mut Journal,
    ) -> Result<bool> {
        moved.iter_mut().for_each(|search| search.free = space.tidied(&search.free));
        rescore(space, &mut moved, effort, journal)?;
        let has_gained = has_risen(&self.finalists, &moved);
        for (search, moved) in self.finalists.iter_mut().zip(moved) {
            search.earlier = None;
            let stands = is_finer
                && moved.score.value.is_finite()
                && !search.score.exceeds(moved.score, 0.0);
            if stands || moved.score.value > search.score.value {
                *search = moved;
            }
        }
        self.keep(usize::MAX);
        Ok(has_gained)
    }

    /// Keeps the best so many.
    pub fn keep(&mut self, count: usize) {
        self.finalists.sort_by(|a, b| b.score.value.total_cmp(&a.score.value));
        let alive = self.finalists.iter().filter(|own| own.score.value.is_finite()).count();
        let count = if alive > 0 { count.min(alive) } else { count.min(self.finalists.len()) };
        self.dropped.extend(self.finalists.drain(count..));
    }
}

/// Whether the better half of the searches stands clearly higher than it did. One search that is lost
/// may fall by more than all the others gain, and says nothing of them.
fn has_risen(before: &[Search], after: &[Search]) -> bool {
    let half = before.len().div_ceil(2);
    let total = |all: &[Search]| {
        let mut scores: Vec<Score> = all.iter().map(|own| own.score).collect();
        scores.sort_by(|a, b| b.value.total_cmp(&a.value));
        Score::total(&scores[..half])
    };
    total(after).exceeds(total(before), SLIGHT * half as f64)
}

/// Evaluates each search afresh where it stands.
pub fn rescore(
    space: &Space,
    searches: &mut [Search],
    effort: Effort,
    journal: &mut Journal,
) -> Result<()> {
    let trials: Vec<Trial> =
        searches.iter().map(|own| (own.free.clone(), &space.members[..])).collect();
    for (search, score) in searches.iter_mut().zip(space.scores(&trials, effort, journal)?) {
        search.earlier = Some(std::mem::replace(&mut search.score, score));
    }
    Ok(())
}

/// How far each unknown may roam in one pass: a fair part of a log or logit scale, or else about the
/// spread of its starts.
fn spreads(space: &Space, starts: &[Search]) -> Vec<f64> {
    let spread = |index: usize| {
        let mut values: Vec<f64> = starts.iter().map(|own| own.free[index]).collect();
        values.sort_by(f64::total_cmp);
        let [low, middle, high] = [1, 2, 3].map(|quarter| values[quarter * (values.len() - 1) / 4]);
        match high - low {
            _ if space.unknowns[index].is_transformed() => 1.0,
            0.0 => middle.abs().max(1.0),
            range => 0.5 * range,
        }
    };
    (0..space.unknowns.len()).map(spread).collect()
}

/// The model's own reason why it fails at the first start.
fn hopeless(space: &Space) -> Error {
    let start = space.start(0);
    let reason = space.members.iter().find_map(|member| {
        let estimate = |model| space.likelihood.estimate(&model, &member.unit.data, 1_000, 0);
        space.model(member, &start).and_then(estimate).err().map(|error| member.unit.blame(error))
    });
    let reason = reason.map_or_else(String::new, |error| format!(". At the first start: {error}"));
    Error::Failed(format!(
        "no search reached parameters that can explain the data; give better ones with ‹start›{reason}"
    ))
}

pub fn maximise(space: &Space, journal: &mut Journal) -> Result<Found> {
    let options = &space.task.options;
    let is_exact = space.likelihood.is_exact();
    let has_gradient = !is_exact && ascent::is_available(space)?;
    // A panel's units are searched one by one, and its shared unknowns see many passes in one.
    let size = space.members.iter().map(|member| member.unknowns.len()).max().unwrap_or(0);
    let is_large = space.members.len() > 5;
    let count =
        space.method.searches.unwrap_or(if is_large { FINALISTS } else { (8 + 3 * size).min(40) });
    let start = |index: usize| Search {
        index,
        free: space.start(index),
        score: Score::NONE,
        ..Search::default()
    };
    let starts: Vec<Search> = (0..4 * count.max(4)).map(start).collect();
    let spreads = spreads(space, &starts);
    let mut found = Found {
        finalists: starts,
        dropped: Vec::new(),
        errors: spreads
            .iter()
            .zip(&space.unknowns)
            .map(|(spread, own)| spread / own.rows.sqrt())
            .collect(),
        spreads,
        iterations: options.iterations.unwrap_or(if is_large { 50 } else { 100 } + 10 * size),
        particles: options.particles.unwrap_or(1_000),
        has_gradient_helped: None,
        has_simplex_helped: false,
    };
    let screening = Effort { particles: found.particles.div_ceil(2), repeats: 1 };
    rescore(space, &mut found.finalists, screening, journal)?;
    found.finalists.sort_by(|a, b| b.score.value.total_cmp(&a.score.value));
    found.finalists.truncate(count);
    found.finalists.iter_mut().enumerate().for_each(|(index, search)| search.index = index);

    let iterations = found.iterations;
    if has_gradient {
        // Where the gradient works, a long hot walk only strays along ridges, so a short one comes first.
        narrow(space, &mut found, (iterations.div_ceil(6), 3 * FINALISTS), true, journal)?;
        found.has_gradient_helped = Some(ascent::finish(space, &mut found, journal)?);
    }
    if found.has_gradient_helped != Some(true) {
        narrow(space, &mut found, (iterations, FINALISTS), false, journal)?;
    }
    if !found.finalists[0].score.value.is_finite() {
        return Err(hopeless(space));
    }
    if !is_exact && found.has_gradient_helped != Some(true) {
        found.has_simplex_helped = simplex::finish(space, &mut found, journal)?;
    }
    if !is_exact {
        pool(space, &mut found, journal)?;
    }
    Ok(found)
}

/// Moves the best search to the mean of those that agree with it, unless that proves lower. Around one
/// peak their errors cancel, which noisy evaluations are too coarse to show.
fn pool(space: &Space, found: &mut Found, journal: &mut Journal) -> Result<()> {
    let best = &found.finalists[0];
    let agrees = |own: &&Search| own.score.value.is_finite() && !best.score.exceeds(own.score, 0.5);
    let agreeing: Vec<&Search> = found.finalists.iter().filter(agrees).collect();
    if agreeing.len() < 2 {
        return Ok(());
    }
    let mean = |index: usize| {
        agreeing.iter().map(|own| own.free[index]).sum::<f64>() / agreeing.len() as f64
    };
    let mean = space.tidied(&(0..best.free.len()).map(mean).collect::<Vec<_>>());
    let trials = [&mean, &best.free].map(|free| (free.clone(), &space.members[..]));
    let scores =
        space.scores(&trials, Effort { particles: found.particles, repeats: 16 }, journal)?;
    if scores[0].value.is_finite()
        && scores[0].value > scores[1].value - (scores[0].variance + scores[1].variance).sqrt()
    {
        found.finalists[0].free = mean;
    }
    Ok(())
}

/// Takes the searches through the stages of so many iterations, and halves them down to the `fewest`.
/// A `brief` run keeps to its first number of particles.
fn narrow(
    space: &Space,
    found: &mut Found,
    (iterations, fewest): (usize, usize),
    is_brief: bool,
    journal: &mut Journal,
) -> Result<()> {
    let is_exact = space.likelihood.is_exact();
    let mut done = 0;
    for (stage, share) in STAGES.into_iter().enumerate().take(if is_exact { 2 } else { usize::MAX })
    {
        let end = (share * iterations as f64).ceil() as usize;
        if end == done && !is_exact {
            continue;
        }
        let best = &found.finalists[0];
        if best.score.value.is_finite() && stage < 4 {
            found.errors =
                space.sensitivities(&best.free, &found.errors, found.particles, journal)?;
        }
        let searches = std::mem::take(&mut found.finalists);
        found.finalists = if is_exact {
            let units = found.units();
            let stage = Stage { name: "searching", rounds: 1, has_swarm: false };
            journal.rounds(stage, searches, |own, _, _| newton::climb(space, own, &units, None))?
        } else {
            let plan = Plan { total: iterations, ..found.plan(done..end, None) };
            iterated::climb(space, &plan, searches, journal)?
        };
        done = end;
        found.finalists.iter_mut().for_each(|search| search.free = space.tidied(&search.free));
        let repeats = if is_brief { [1, 2, 2, 2, 8] } else { [2, 4, 4, 8, 16] }[stage];
        let effort = Effort { particles: found.particles, repeats };
        rescore(space, &mut found.finalists, effort, journal)?;
        found.keep(if is_exact {
            usize::MAX
        } else {
            found.finalists.len().div_ceil(2).max(fewest)
        });
        if !is_brief {
            found.choose_particles(space, effort, [2_000, 5_000, 10_000, 10_000, 10_000][stage]);
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lost_search_neither_hides_a_gain_nor_makes_one() {
        let at = |values: [f64; 4]| {
            values
                .map(|value| Search { score: Score { value, variance: 0.5 }, ..Search::default() })
        };
        let before = at([-70.0, -75.0, -80.0, -90.0]);
        for lost in [-20_000.0, f64::NEG_INFINITY] {
            assert!(has_risen(&before, &at([lost, -50.0, -55.0, -60.0])));
            assert!(!has_risen(&at([-70.0, -75.0, -80.0, lost]), &before));
        }
    }
}
