//! Sharing blocks among threads. Nothing here can change a result, only how soon it comes.

use std::time::{Duration, Instant};

use rayon::prelude::*;

use crate::Result;

/// A step with less work than this loses more by waking the pool than it gains.
const WORTH_SHARING: Duration = Duration::from_micros(24);
/// More parts than threads even out blocks of unequal cost.
const PARTS_PER_THREAD: usize = 4;

pub(super) struct Workers<S> {
    scratch: Vec<S>,
    parallel: bool,
}

impl<S: Send> Workers<S> {
    pub fn new(blocks: usize, scratch: impl FnMut() -> S) -> Self {
        // Asking for the thread count starts rayon's pool, which a single block never needs.
        let threads = if blocks > 1 { rayon::current_num_threads() } else { 1 };
        let parts = if threads > 1 { blocks.min(PARTS_PER_THREAD * threads) } else { 1 };
        Self { scratch: std::iter::repeat_with(scratch).take(parts).collect(), parallel: parts > 1 }
    }

    /// Calls `work(index, item, scratch)` for each item, and returns the first error in item order.
    pub fn run<T: Send>(
        &mut self,
        items: &mut [T],
        work: impl Fn(usize, &mut T, &mut S) -> Result<()> + Sync,
    ) -> Result<()> {
        let run_part = |first: usize, part: &mut [T], scratch: &mut S| {
            (first..).zip(part).try_for_each(|(index, item)| work(index, item, scratch))
        };
        if !self.parallel {
            return run_part(0, items, &mut self.scratch[0]);
        }
        let length = items.len().div_ceil(self.scratch.len());
        let parts = items.par_chunks_mut(length).zip(&mut self.scratch).enumerate();
        parts
            .map(|(index, (part, scratch))| run_part(index * length, part, scratch))
            .reduce(|| Ok(()), Result::and)
    }

    /// The same, and decides from the time taken whether the next calls use the pool.
    pub fn run_timed<T: Send>(
        &mut self,
        items: &mut [T],
        work: impl Fn(usize, &mut T, &mut S) -> Result<()> + Sync,
    ) -> Result<()> {
        let start = (self.scratch.len() > 1).then(Instant::now);
        let result = self.run(items, work);
        if let Some(start) = start {
            let threads =
                if self.parallel { self.scratch.len().div_ceil(PARTS_PER_THREAD) } else { 1 };
            self.parallel = start.elapsed() * threads as u32 > WORTH_SHARING;
        }
        result
    }
}
