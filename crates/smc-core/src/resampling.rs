//! The [`Resampler`] trait, and the bookkeeping that every scheme shares.
//!
//! Resampling has two stages so that it runs in parallel and stays exact: the offspring are
//! first split among the blocks of parents, and then each block splits its own share. Offspring
//! keep their parents' order.

use crate::math::{self, vectorised};
use crate::{Error, Purpose, Result, Stream};

const ALLOT: Purpose = Purpose::new("allot offspring");
const KEY: Purpose = Purpose::new("shared by the blocks");
const COUNT: Purpose = Purpose::new("count offspring");

/// One block's part in a resampling.
#[derive(Debug, Clone, Copy, Default)]
#[non_exhaustive]
pub struct Share {
    /// A weight of this block times `scale` is that parent's expected number of offspring.
    pub scale: f64,
    /// The expected offspring of all earlier blocks.
    pub start: f64,
    /// The same, including this block. It is exactly the total once no weight is left.
    pub end: f64,
    /// What [`Resampler::certain`] returned.
    pub certain: u32,
    /// The actual offspring of all earlier blocks.
    pub first: u32,
    /// This block's actual offspring, set by [`Resampler::allot`].
    pub count: u32,
    /// Random bits that are the same for every block; see [`Stream::uniform_at`].
    pub key: u64,
}

/// A resampling scheme: each parent's expected offspring must be proportional to its weight.
pub trait Resampler: Send + Sync {
    /// The offspring that a block gets before anything is drawn.
    fn certain(&self, weights: &[f64], scale: f64) -> u32 {
        let _ = (weights, scale);
        0
    }

    /// Whether the offspring are independent draws, so that conditional SMC may fix one of them.
    fn is_independent(&self) -> bool {
        false
    }

    /// Sets each share's `count`, so that they add up to `offspring`.
    fn allot(&self, shares: &mut [Share], offspring: u32, rng: &mut Stream);

    /// Sets `ends[i]` to the offspring of this block's parents up to and including `i`. The
    /// caller repairs a total that rounding left short of or above the share's `count`.
    fn count(&self, weights: &[f64], share: &Share, rng: &mut Stream, ends: &mut [u32]);
}

/// Writes the parent of each offspring, in increasing order. The weights need not add up to one,
/// and there may be more or fewer offspring than parents.
pub fn resample(
    scheme: &dyn Resampler,
    weights: &[f64],
    seed: u64,
    ancestors: &mut [u32],
) -> Result<()> {
    const BLOCK: usize = 2048;
    let refuse =
        || Error::input("weights must be finite and not negative, with a positive, finite sum");
    let (Ok(offspring), Ok(_)) = (u32::try_from(ancestors.len()), u32::try_from(weights.len()))
    else {
        return Err(Error::input("at most 4,294,967,295 particles can be resampled"));
    };
    let block_mass = |block: &[f64]| {
        vectorised(
            &mut (),
            #[inline(always)]
            |_| math::sum_pairs(block, block, |w, _| if w < 0.0 { f64::NAN } else { w }),
        )
    };
    let masses: Vec<f64> = weights.chunks(BLOCK).map(block_mass).collect();
    let total = math::sum(&masses);
    if !(total > 0.0 && total.is_finite()) {
        return Err(refuse());
    }
    if total < 1e-290 {
        // The scale, offspring / total, would overflow.
        let larger: Vec<f64> = weights.iter().map(|weight| weight / total).collect();
        return resample(scheme, &larger, seed, ancestors);
    }
    let mut shares = Vec::new();
    expect(masses.iter().map(|&mass| (1.0, mass)), total, offspring, &mut shares);
    for (share, block) in shares.iter_mut().zip(weights.chunks(BLOCK)) {
        share.certain = scheme.certain(block, share.scale);
    }
    allot(scheme, &mut shares, offspring, seed, 0)?;
    let mut ends = [0; BLOCK];
    for (index, (share, block)) in shares.iter().zip(weights.chunks(BLOCK)).enumerate() {
        let ends = &mut ends[..block.len()];
        count(scheme, block, share, (seed, 0, index), ends)?;
        expand(
            ends,
            0,
            (index * BLOCK) as u32,
            &mut ancestors[share.first as usize..][..share.count as usize],
        );
    }
    Ok(())
}

/// Takes ancestral lines one generation back: each index becomes that of its particle's parent.
#[inline]
pub fn trace_back(indices: &mut [u32], parents: &[u32]) {
    indices.iter_mut().for_each(|index| *index = parents[*index as usize]);
}

/// The effective sample size of equally weighted copies of the particles at these indices.
pub fn diversity(indices: &[u32]) -> f64 {
    let mut copies = vec![0.0; indices.iter().max().map_or(0, |&last| last as usize + 1)];
    indices.iter().for_each(|&index| copies[index as usize] += 1.0);
    (indices.len() as f64).powi(2) / math::dot(&copies, &copies)
}

/// Lays out the expected offspring of blocks given as (factor on its weights, sum of its weights).
pub(crate) fn expect(
    blocks: impl Iterator<Item = (f64, f64)>,
    total: f64,
    offspring: u32,
    shares: &mut Vec<Share>,
) {
    let all = f64::from(offspring);
    let mut reached = 0.0;
    let mut last = 0;
    shares.clear();
    for (factor, sum) in blocks {
        let scale = factor * (all / total);
        let end = (reached + scale * sum).min(all);
        if end > reached {
            last = shares.len();
        }
        shares.push(Share { scale, start: reached, end, ..Share::default() });
        reached = end;
    }
    // What rounding left over goes to the last block that has weight, never to an empty one.
    shares[last].end = all;
    shares[last + 1..].iter_mut().for_each(|share| (share.start, share.end) = (all, all));
}

pub(crate) fn allot(
    scheme: &dyn Resampler,
    shares: &mut [Share],
    offspring: u32,
    seed: u64,
    step: usize,
) -> Result<()> {
    let mut rng = Stream::keyed(seed, ALLOT, step, 0);
    let key = KEY.seed(seed, step as u64);
    shares.iter_mut().for_each(|share| share.key = key);
    scheme.allot(shares, offspring, &mut rng);
    let mut reached = 0;
    for share in shares {
        share.first = reached as u32;
        reached += u64::from(share.count);
    }
    if reached == u64::from(offspring) { Ok(()) } else { Err(faulty_scheme()) }
}

/// Counts one block's offspring; `key` is the seed, step and block.
pub(crate) fn count(
    scheme: &dyn Resampler,
    weights: &[f64],
    share: &Share,
    key: (u64, usize, usize),
    ends: &mut [u32],
) -> Result<()> {
    if share.count == 0 {
        ends.fill(0);
        return Ok(());
    }
    let last = weights.iter().rposition(|&weight| weight > 0.0).ok_or_else(faulty_scheme)?;
    scheme.count(weights, share, &mut Stream::keyed(key.0, COUNT, key.1, key.2), ends);
    ends[last..].fill(share.count);
    let sorted = vectorised(
        ends,
        #[inline(always)]
        |ends| {
            ends.iter_mut().for_each(|end| *end = share.count.min(*end));
            ends.iter().zip(&ends[1..]).fold(true, |sorted, (a, b)| sorted & (a <= b))
        },
    );
    if sorted { Ok(()) } else { Err(faulty_scheme()) }
}

fn faulty_scheme() -> Error {
    Error::Failed(
        "the resampling scheme gave offspring counts that do not add up; use another".into(),
    )
}

/// Writes the parents, numbered from `first_parent`, of a block's offspring from `skip` on.
pub(crate) fn expand(ends: &[u32], skip: u32, first_parent: u32, ancestors: &mut [u32]) {
    const WIDE: usize = 8;
    let from = ends.partition_point(|&end| end <= skip);
    vectorised(
        ancestors,
        #[inline(always)]
        |ancestors| {
            let mut start = 0;
            let length = ancestors.len();
            let mut next = from;
            // While the offspring are far from their end, a run of parents needs no test of that.
            while let Some(run) = ends[next..].first_chunk::<WIDE>()
                && (run[WIDE - 1] - skip) as usize + WIDE <= length
            {
                for (&end, parent) in run.iter().zip(first_parent + next as u32..) {
                    let end = (end - skip) as usize;
                    ancestors[start..start + WIDE].fill(parent);
                    if end > start + WIDE {
                        ancestors[start..end].fill(parent);
                    }
                    start = end;
                }
                next += WIDE;
            }
            for (parent, &end) in (first_parent + next as u32..).zip(&ends[next..]) {
                let end = (end - skip) as usize;
                // One wide store serves any small count with no branch to mispredict; later parents
                // overwrite the excess.
                match ancestors[start..].first_chunk_mut::<WIDE>() {
                    Some(slots) if end - start <= WIDE => *slots = [parent; WIDE],
                    _ if end >= length => return ancestors[start..].fill(parent),
                    _ => ancestors[start..end].fill(parent),
                }
                start = end;
            }
        },
    );
}
