//! A profile likelihood, over a range that it finds for itself.

use smc_core::outcome::Outcome;
use smc_core::{Result, Warning};

use crate::adjusted::{QUANTILE, adjust};
use crate::interval::{self, Held};
use crate::journal::{Journal, Stage};
use crate::score::Effort;
use crate::search::{Found, Search, rescore};
use crate::space::Space;
use crate::{ascent, iterated, newton, simplex};

/// The even points through which the profile is smoothed.
const POINTS: usize = 24;
/// The most times that the range is widened, and the furthest it goes on a log or logit scale.
const WIDENINGS: usize = 12;
const FURTHEST: f64 = 12.0;

struct Profiler<'a> {
    space: &'a Space<'a>,
    found: &'a Found,
    index: usize,
    /// In order of the held unknown's free coordinate.
    points: Vec<Search>,
}

impl Profiler<'_> {
    fn place(&self, point: &Search) -> f64 {
        point.free[self.index]
    }

    /// Maximises with the unknown held at each place, starting between the neighbours there.
    fn solve(&mut self, places: &[f64], journal: &mut Journal) -> Result<Vec<Search>> {
        let Self { space, found, index, .. } = *self;
        let usable: Vec<&Search> =
            self.points.iter().filter(|own| own.score.value.is_finite()).collect();
        let start = |&place: &f64| {
            let after = usable.partition_point(|own| self.place(own) < place);
            let [a, b] =
                [after.saturating_sub(1), after.min(usable.len() - 1)].map(|at| &usable[at].free);
            let share =
                if b[index] > a[index] { (place - a[index]) / (b[index] - a[index]) } else { 0.0 };
            let mut free: Vec<f64> = a.iter().zip(b).map(|(a, b)| a + share * (b - a)).collect();
            free[index] = place;
            Search { index: found.finalists[0].index, free, ..Search::default() }
        };
        let mut searches: Vec<Search> = places.iter().map(start).collect();
        if space.unknowns.len() > 1 {
            searches = if space.likelihood.is_exact() {
                let units = found.units();
                let stage = Stage { name: "profiling", rounds: 1, has_swarm: false };
                journal.rounds(stage, searches, |own, _, _| {
                    newton::climb(space, own, &units, Some(index))
                })?
            } else if found.has_simplex_helped {
                simplex::climb(space, found, Some(index), searches, journal)?
            } else if found.has_gradient_helped == Some(true) {
                let particles = space.task.options.particles.unwrap_or(ascent::PARTICLES);
                ascent::climb(
                    space,
                    found,
                    (found.iterations.div_ceil(2), particles),
                    Some(index),
                    searches,
                    journal,
                )?
            } else {
                // They start near their tops, so they skip the hottest iterations and half of the others.
                let mut plan = found.plan(0..0, Some(index));
                plan.total = found.iterations.div_ceil(2);
                plan.iterations = plan.total / 5..plan.total;
                iterated::climb(space, &plan, searches, journal)?
            };
        }
        rescore(space, &mut searches, Effort { particles: found.particles, repeats: 12 }, journal)?;
        self.points.extend(searches.iter().cloned());
        self.points.sort_by(|a, b| a.free[index].total_cmp(&b.free[index]));
        Ok(searches)
    }

    fn top(&self) -> &Search {
        self.points
            .iter()
            .max_by(|a, b| a.score.value.total_cmp(&b.score.value))
            .unwrap_or(&self.found.finalists[0])
    }

    /// On each side, about where the profile falls well below the cut-off, if a point has.
    fn brackets(&self) -> [Option<f64>; 2] {
        let top = self.top().score;
        let level = top.value - 0.8 * QUANTILE - 3.0 * top.variance.sqrt();
        let is_above = |own: &Search| own.score.value >= level;
        let crossing = |inside: Option<usize>, side: isize| {
            let a = &self.points[inside?];
            let b = self.points.get(inside?.checked_add_signed(side)?)?;
            // The root of the fall is about linear in the distance.
            let [near, cut, far] =
                [a.score.value, level, b.score.value].map(|value| (top.value - value).sqrt());
            let share = if far.is_finite() { (cut - near) / (far - near) } else { 1.0 };
            Some(self.place(a) + share * (self.place(b) - self.place(a)))
        };
        [
            crossing(self.points.iter().position(is_above), -1),
            crossing(self.points.iter().rposition(is_above), 1),
        ]
    }

    /// Steps outwards until the profile has fallen on both sides, or will not.
    fn widen(&mut self, journal: &mut Journal) -> Result<()> {
        let Self { space, found, index, .. } = *self;
        let own = &space.unknowns[index];
        let centre = self.place(&found.finalists[0]);
        let mut reach = 1.5 * found.errors[index].min(found.spreads[index]);
        for _ in 0..WIDENINGS {
            let open =
                self.brackets().into_iter().zip([-1.0, 1.0]).filter(|(end, _)| end.is_none());
            // A maximum at a bound is far from the values that matter.
            let is_near = |place: &f64| {
                !own.is_transformed() || (place - centre).abs() < FURTHEST || place.abs() < FURTHEST
            };
            let places: Vec<f64> = open
                .flat_map(|(_, side)| [1.0, 1.4].map(|times| centre + side * times * reach))
                .filter(is_near)
                .collect();
            if places.is_empty() {
                break;
            }
            self.solve(&places, journal)?;
            reach *= 2.0;
        }
        Ok(())
    }

    /// The free coordinates between which the profile is worth smoothing.
    fn range(&self) -> [f64; 2] {
        let top = self.top().score.value;
        let level = |own: &&Search| own.score.value > top - 1.0;
        let places = || self.points.iter().filter(level).map(|own| self.place(own));
        let shoulders =
            [places().fold(f64::INFINITY, f64::min), places().fold(f64::NEG_INFINITY, f64::max)];
        let all = [self.place(&self.points[0]), self.place(&self.points[self.points.len() - 1])];
        // An open side is shown for a few times the width of the other side's slope.
        let slope = |end: f64, shoulder: f64| {
            (shoulder - end)
                .abs()
                .max(self.found.errors[self.index].min(self.found.spreads[self.index]))
        };
        match self.brackets() {
            [Some(low), Some(high)] => [low, high],
            [Some(low), None] => [low, all[1].min(low + 4.0 * slope(low, shoulders[0]))],
            [None, Some(high)] => [all[0].max(high - 4.0 * slope(high, shoulders[1])), high],
            [None, None] => all,
        }
    }
}

/// Adds the profile of the unknown with this index to the outcome of the search.
pub fn add(
    space: &Space,
    found: &Found,
    index: usize,
    journal: &mut Journal,
    outcome: &mut Outcome,
) -> Result<()> {
    let own = &space.unknowns[index];
    let best = &found.finalists[0];
    let mut profiler = Profiler { space, found, index, points: vec![best.clone()] };
    profiler.widen(journal)?;
    let mut attempts = 0;
    let (adjusted, even) = loop {
        let [low, high] = profiler.range();
        let is_closed = profiler.brackets().map(|end| end.is_some());
        // Each further attempt reaches further, in case the cut-off lies deeper than was thought.
        let margin = 0.25 * f64::from(attempts) * (high - low);
        let place = |at: usize| {
            low - margin + (high - low + 2.0 * margin) * at as f64 / (POINTS - 1) as f64
        };
        let even = profiler.solve(&(0..POINTS).map(place).collect::<Vec<_>>(), journal)?;
        let points = even.iter().map(|point| (point.free[index], point.score.value));
        let adjusted = adjust(
            &points.filter(|point| point.1.is_finite()).collect::<Vec<_>>(),
            space.likelihood.is_exact(),
        );
        attempts += 1;
        match adjusted {
            Some(adjusted)
                if attempts == 3
                    || adjusted
                        .ends
                        .iter()
                        .zip(is_closed)
                        .all(|(end, is_closed)| end.is_some() || !is_closed) =>
            {
                break (adjusted, even);
            }
            None if attempts == 3 => return Err(interval::too_few(own)),
            _ => {}
        }
    };

    let held = |point: &Search| Held {
        values: space.values(&point.free).0,
        log_likelihood: point.score.value,
        error: point.score.variance.sqrt(),
        is_smoothed: even.iter().any(|own| own.free == point.free),
    };
    interval::report(space, index, profiler.points.iter().map(held).collect(), &adjusted, outcome);
    if profiler.top().score.exceeds(best.score, 1.0) {
        let message = format!(
            "the profile reached {:.2}, above the searches' maximum, so the estimates are not the best; use more ‹iterations›, or ‹start› from the best row of the profile",
            profiler.top().score.value
        );
        outcome.warnings.push(Warning::new("searches-disagree", message));
    }

    Ok(())
}
