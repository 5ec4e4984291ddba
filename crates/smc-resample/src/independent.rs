//! The schemes that draw offspring independently.
//!
//! Binomial draws split the offspring among the blocks. Within a block each draw finds its
//! parent through a guide table (Chen and Asau, 1974), in constant expected time.

use std::cell::RefCell;

use rand_distr::{Binomial, Distribution};
use serde::{Deserialize, Serialize};
use smc_core::math::{floor, vectorised};
use smc_core::resampling::{Resampler, Share};
use smc_core::{Stream, register_resampler};

use crate::sums::running_sums;

/// N independent draws.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Multinomial {}

/// The whole part of each expected count for certain, and independent draws for the rest (Liu
/// and Chen, 1998).
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Residual {}

register_resampler! {
    /// N independent draws: the noisiest, and the one that most theory assumes.
    "multinomial" => Multinomial
}

register_resampler! {
    /// The whole part of each expected count for certain, and independent draws for the rest.
    "residual" => Residual
}

/// Gives each block its certain offspring and a multinomial share of the others.
fn allot(shares: &mut [Share], offspring: u32, rng: &mut Stream) {
    let mass = |share: &Share| (share.end - share.start - f64::from(share.certain)).max(0.0);
    let last = shares.iter().rposition(|share| mass(share) > 0.0);
    let mut mass_left: f64 = shares.iter().map(mass).sum();
    let mut left = offspring.saturating_sub(shares.iter().map(|share| share.certain).sum());
    for (index, share) in shares.iter_mut().enumerate() {
        let chance =
            if Some(index) == last { 1.0 } else { mass(share) / mass_left.max(mass(share)) };
        // The chance is NaN only after the last block with mass, when nothing is left to give.
        let drawn = Binomial::new(left.into(), chance).map_or(0, |law| law.sample(rng) as u32);
        share.count = share.certain + drawn;
        left -= drawn;
        mass_left -= mass(share);
    }
}

/// Adds `draws` independent offspring to `counts`, in proportion to `mass(weight)`, and then
/// turns the counts into running totals.
#[inline(always)]
fn scatter(
    weights: &[f64],
    mass: impl Fn(f64) -> f64,
    draws: u32,
    rng: &mut Stream,
    counts: &mut [u32],
) {
    /// The running sums that three comparisons search without a branch.
    const WINDOW: usize = 8;
    thread_local!(static TABLES: RefCell<(Vec<f64>, Vec<u32>)> = const { RefCell::new((Vec::new(), Vec::new())) });
    TABLES.with_borrow_mut(|(sums, guide)| {
        let parents = weights.len();
        sums.resize(parents + WINDOW, 0.0);
        sums[parents..].fill(f64::INFINITY);
        let mut points = [0.0; 128];
        let mut total = 0.0;
        for (weights, sums) in weights.chunks(points.len()).zip(sums.chunks_mut(points.len())) {
            vectorised(
                &mut points,
                #[inline(always)]
                |masses| {
                    masses.iter_mut().zip(weights).for_each(|(own, &weight)| *own = mass(weight))
                },
            );
            total = running_sums(total, &points[..weights.len()], sums);
        }
        // One cell a parent keeps nearly every search within one window.
        let cells = parents;
        let to_cells = if total > 0.0 { cells as f64 / total } else { 0.0 };
        guide.clear();
        guide.resize(cells + 2, 0);
        let mut starts = [0; 128];
        for sums in sums[..parents].chunks(starts.len()) {
            whole_parts(sums, |sum| sum * to_cells, &mut starts);
            starts[..sums.len()].iter().for_each(|&cell| guide[cell as usize + 1] += 1);
        }
        running_totals(guide);
        for done in (0..draws as usize).step_by(points.len()) {
            let points = &mut points[..starts.len().min(draws as usize - done)];
            rng.fill_uniform(points);
            whole_parts(points, |point| point * total * to_cells, &mut starts);
            let sums = sums.as_slice();
            let guide = guide.as_slice();
            for (point, start) in points.iter().zip(&mut starts) {
                // Numbers that are not negative compare as their bits do, which is quicker.
                let point = (point * total).to_bits();
                let first = guide[*start as usize] as usize;
                let window = &sums[first..][..WINDOW];
                let mut passed = 4 * usize::from(window[3].to_bits() < point);
                passed += 2 * usize::from(window[passed + 1].to_bits() < point);
                passed += usize::from(window[passed].to_bits() < point);
                if passed == WINDOW - 1 {
                    passed = sums[first..].partition_point(|sum| sum.to_bits() < point);
                }
                *start = (first + passed) as u32;
            }
            starts[..points.len()].iter().for_each(|&parent| counts[parent as usize] += 1);
        }
    });
    running_totals(counts);
}

#[inline(always)]
fn whole_parts(values: &[f64], position: impl Fn(f64) -> f64, cells: &mut [u32]) {
    vectorised(
        cells,
        #[inline(always)]
        |cells| {
            cells.iter_mut().zip(values).for_each(|(cell, &value)| *cell = floor(position(value)).0)
        },
    );
}

fn running_totals(counts: &mut [u32]) {
    let mut total = 0;
    for count in counts {
        total += *count;
        *count = total;
    }
}

impl Resampler for Multinomial {
    fn is_independent(&self) -> bool {
        true
    }

    fn allot(&self, shares: &mut [Share], offspring: u32, rng: &mut Stream) {
        allot(shares, offspring, rng);
    }

    fn count(&self, weights: &[f64], share: &Share, rng: &mut Stream, ends: &mut [u32]) {
        ends.fill(0);
        scatter(weights, |weight| weight * share.scale, share.count, rng, ends);
    }
}

/// The certain offspring and the remainder. Equal weights can come out a hair under one
/// offspring each, and would all be drawn at random if that were rounded down.
#[inline(always)]
fn split(expected: f64) -> (u32, f64) {
    let whole = floor(expected * (1.0 + 1e-12)).0;
    let rest = expected - f64::from(whole);
    (whole, if rest > 0.0 { rest } else { 0.0 })
}

impl Resampler for Residual {
    fn certain(&self, weights: &[f64], scale: f64) -> u32 {
        vectorised(
            &mut (),
            #[inline(always)]
            |_| weights.iter().map(|weight| split(weight * scale).0).fold(0, u32::wrapping_add),
        )
    }

    fn allot(&self, shares: &mut [Share], offspring: u32, rng: &mut Stream) {
        allot(shares, offspring, rng);
    }

    fn count(&self, weights: &[f64], share: &Share, rng: &mut Stream, ends: &mut [u32]) {
        vectorised(
            ends,
            #[inline(always)]
            |ends| {
                ends.iter_mut()
                    .zip(weights)
                    .for_each(|(end, weight)| *end = split(weight * share.scale).0)
            },
        );
        scatter(
            weights,
            |weight| split(weight * share.scale).1,
            share.count - share.certain,
            rng,
            ends,
        );
    }
}
