//! Reasons not to trust a maximum.

use smc_core::{Result, Warning};

use crate::journal::Journal;
use crate::score::{Effort, Score, Trial};
use crate::search::{Found, Search, rescore};
use crate::space::{REACH, Space};

/// Two points this many standard errors apart cannot both be near the top of one round hill.
const FAR: f64 = 6.0;

pub fn listed<'a>(names: impl Iterator<Item = &'a str>) -> String {
    let names: Vec<String> = names.map(|name| format!("`{name}`")).collect();
    match names.len() {
        ..=6 => names.join(", "),
        count => format!("{} and {} more", names[..5].join(", "), count - 5),
    }
}

/// The finalists that came within one unit of the best.
pub fn agreeing(found: &Found) -> impl Iterator<Item = &Search> {
    found.finalists.iter().filter(|own| !found.finalists[0].score.exceeds(own.score, 1.0))
}

/// For each unknown, whether the likelihood is as high far towards its lower and its upper bound.
fn open_sides(space: &Space, found: &Found, journal: &mut Journal) -> Result<Vec<[bool; 2]>> {
    let best = &found.finalists[0].free;
    let stride = |index: usize| {
        if space.unknowns[index].is_transformed() { 5.0 } else { 20.0 * found.spreads[index] }
    };
    let three =
        |index: usize| [-1.0, 0.0, 1.0].map(|side| space.moved(best, index, side * stride(index)));
    let trials: Vec<Trial> = (0..best.len()).flat_map(three).collect();
    let scores =
        space.scores(&trials, Effort { particles: found.particles, repeats: 4 }, journal)?;
    // Only the middle's error counts: a hopeless point has a huge one.
    let is_level = |middle: Score, end: Score| {
        middle.value - end.value < 0.05 + (8.0 * middle.variance).sqrt().min(1.0)
    };
    let sides = |(index, own): (usize, &[Score])| {
        let unknown = &space.unknowns[index];
        let mut sides = [0, 2].map(|side| is_level(own[1], own[side]));
        if unknown.is_transformed() && best[index].abs() > REACH / 3.0 {
            // So far out, a step back changes nothing either.
            sides[usize::from(best[index] < 0.0)] &= sides != [true; 2];
        }
        if unknown.value(best[index] + stride(index)) < unknown.value(best[index] - stride(index)) {
            sides.reverse();
        }
        sides
    };
    Ok(scores.chunks(3).enumerate().map(sides).collect())
}

/// Points far out on either side of the best search, on the line through the two that agree and differ
/// most. Searches scatter most along a ridge, even when they end close together on it.
fn probes(
    space: &Space,
    found: &Found,
    open: &[[bool; 2]],
    journal: &mut Journal,
) -> Result<Vec<Search>> {
    let best = &found.finalists[0];
    let step = |a: &Search, b: &Search, at: usize| {
        if open[at] == [false; 2] { a.free[at] - b.free[at] } else { 0.0 }
    };
    // A ridge moves at least two unknowns, so the second largest move is the measure.
    let length = |a: &Search, b: &Search| {
        let mut moves: Vec<f64> =
            (0..open.len()).map(|at| step(a, b, at).abs() / found.errors[at]).collect();
        moves.sort_by(|a, b| b.total_cmp(a));
        moves.get(1).copied().unwrap_or(0.0)
    };
    let pairs = agreeing(found).flat_map(|a| agreeing(found).map(move |b| (a, b, length(a, b))));
    let Some((a, b, length)) = pairs.max_by(|x, y| x.2.total_cmp(&y.2)).filter(|pair| pair.2 > 0.0)
    else {
        return Ok(Vec::new());
    };
    let probe = |side: f64| {
        let moved = |at: usize| best.free[at] + side * FAR / length * step(a, b, at);
        Search { free: (0..open.len()).map(moved).collect(), ..Search::default() }
    };
    let mut probes = vec![probe(-1.05), probe(1.05)];
    rescore(space, &mut probes, Effort { particles: found.particles, repeats: 8 }, journal)?;
    probes.retain(|own| own.score.value > best.score.value - 1.0);
    Ok(probes)
}

/// Warns if equally good points lie far apart in unknowns that are not `open`.
fn apart(
    space: &Space,
    found: &Found,
    open: &[[bool; 2]],
    journal: &mut Journal,
) -> Result<Option<Warning>> {
    let probes = probes(space, found, open, journal)?;
    let good: Vec<&Search> = agreeing(found).chain(&probes).collect();
    let far = |a: &Search, b: &Search| -> Vec<usize> {
        let is_far = |&index: &usize| {
            open[index] == [false; 2]
                && (a.free[index] - b.free[index]).abs() > FAR * found.errors[index]
        };
        (0..open.len()).filter(is_far).collect()
    };
    let pairs = good.iter().flat_map(|a| good.iter().map(move |b| (*a, *b)));
    let distance = |(a, b): &(&Search, &Search)| {
        far(a, b).iter().map(|&at| (a.free[at] - b.free[at]).abs() / found.errors[at]).sum::<f64>()
    };
    let Some((a, b)) = pairs
        .max_by(|x, y| distance(x).total_cmp(&distance(y)))
        .filter(|pair| distance(pair) > 0.0)
    else {
        return Ok(None);
    };
    let names = listed(far(a, b).into_iter().map(|index| space.unknowns[index].name.as_str()));
    let middle = a.free.iter().zip(&b.free).map(|(a, b)| a.midpoint(*b)).collect();
    let between = space.scores(
        &[(middle, &space.members)],
        Effort { particles: found.particles, repeats: 8 },
        journal,
    )?[0];
    let finding = if a.score.exceeds(between, 2.0) && b.score.exceeds(between, 2.0) {
        format!(
            "searches of about the same likelihood ended far apart in {names}, with lower ground between: a curved ridge, or several maxima"
        )
    } else if far(a, b).len() > 1 {
        format!(
            "the likelihood has a ridge: very different values of {names} fit about equally well"
        )
    } else {
        // One unknown alone makes no ridge; its own error was merely misjudged.
        return Ok(None);
    };
    let remedy = "Do not report these estimates alone; profile them, or fix one with ‹parameter›";
    Ok(Some(Warning::new("ridge", format!("{finding}. {remedy}"))))
}

pub fn list(space: &Space, found: &Found, journal: &mut Journal) -> Result<Vec<Warning>> {
    let best = &found.finalists[0];
    let open = open_sides(space, found, journal)?;
    let mut warnings = Vec::from_iter(apart(space, found, &open, journal)?);
    let with = |sides: [bool; 2]| {
        let names = space.unknowns.iter().zip(&open).filter(|(_, own)| **own == sides);
        Some(listed(names.map(|(own, _)| own.name.as_str()))).filter(|names| !names.is_empty())
    };
    warnings.extend(with([true; 2]).map(|names| {
        Warning::new("ridge", format!("the likelihood hardly depends on {names}, so the estimate means little; fix it with ‹parameter›"))
    }));
    for (sides, end) in [([true, false], "lower"), ([false, true], "upper")] {
        warnings.extend(with(sides).map(|names| {
            Warning::new("at-bound", format!("the likelihood is as high at the {end} end of the range of {names}, where the usual intervals and AIC do not hold; a simpler model may do, or a wider range"))
        }));
    }
    if agreeing(found).count() == 1 && found.finalists.len() + found.dropped.len() > 1 {
        let message = "no other search came within one unit of the best log-likelihood, so there may be a higher one; use more ‹iterations› and searches, or narrow the ‹start›";
        warnings.push(Warning::new("searches-disagree", message));
    }
    if let Some(earlier) = best.earlier.filter(|earlier| best.score.exceeds(*earlier, 1.0)) {
        let gain = best.score.value - earlier.value;
        warnings.push(Warning::new("still-climbing", format!("the best search gained {gain:.1} in its last stage, so it may not have reached the top; use more ‹iterations›")));
    }
    if best.failures > 0 {
        let message = format!(
            "the model failed at some values in {} passes of the best search, which were lost; narrow its parameters' ranges to where it is valid",
            best.failures
        );
        warnings.push(Warning::new("invalid-parameters", message));
    }
    Ok(warnings)
}
