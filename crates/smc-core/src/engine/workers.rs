//! Sharing blocks among threads. Nothing here can change a result, only how soon it comes.

use std::iter::Enumerate;
use std::ops::Range;
use std::slice::IterMut;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use rayon::prelude::*;

use crate::{Error, Result};

/// A step with less work than this loses more by waking the pool than it gains.
const WORTH_SHARING: Duration = Duration::from_micros(24);

/// After sharing has lost so much time, as when another program holds a core, the caller works alone
/// for so many times as long.
const PATIENCE: (f64, f64) = (0.000_5, 30.0);

/// The most seconds of earlier gains that may be set against a loss.
const MOST_GAIN: f64 = 0.02;

/// One thread's blocks, on cache lines of their own.
#[repr(align(128))]
struct Queue<'a, T>(Mutex<Enumerate<IterMut<'a, T>>>);

pub(super) struct Workers<S> {
    /// One for each thread.
    scratch: Vec<Padded<S>>,
    parallel: bool,
    /// The least time that an item took on any thread, in the latest shared call.
    quickest: Duration,
    /// The seconds that sharing has lately saved.
    gain: f64,
    alone_until: Option<Instant>,
    /// The items of this process.
    own: Range<usize>,
}

#[repr(align(128))]
struct Padded<S>(S);

impl<S: Send> Workers<S> {
    pub fn new(own: Range<usize>, scratch: impl FnMut() -> S) -> Self {
        let blocks = own.len();
        // Asking for the thread count starts rayon's pool, which a single block never needs.
        let threads = if blocks > 1 { rayon::current_num_threads().min(blocks) } else { 1 };
        Self {
            scratch: std::iter::repeat_with(scratch).map(Padded).take(threads).collect(),
            parallel: threads > 1,
            quickest: Duration::ZERO,
            gain: 0.0,
            alone_until: None,
            own,
        }
    }

    /// Calls `work(index, item, scratch)` for each own item, and returns the first error in item order.
    ///
    /// Each thread has the same range of items at every step, so they stay in its cache. When it
    /// is done it takes single items from the far end of another's range, so that all finish
    /// together: a thread that waits goes to sleep, and waking it costs as much as twenty blocks.
    pub fn run<T: Send>(
        &mut self,
        items: &mut [T],
        work: impl Fn(usize, &mut T, &mut S) -> Result<()> + Sync,
    ) -> Result<()> {
        let items = &mut items[self.own.clone()];
        let first = self.own.start;
        let work = |index: usize, item: &mut T, scratch: &mut S| work(first + index, item, scratch);
        if !self.parallel {
            return items
                .iter_mut()
                .enumerate()
                .try_for_each(|(index, item)| work(index, item, &mut self.scratch[0].0));
        }
        let length = items.len().div_ceil(self.scratch.len());
        let queues: Vec<_> = items
            .chunks_mut(length)
            .map(|range| Queue(Mutex::new(range.iter_mut().enumerate())))
            .collect();
        let drain = |(own, scratch): (usize, &mut Padded<S>)| {
            let mut failure: Option<(usize, Error)> = None;
            let start = Instant::now();
            let mut done = 0;
            for range in (own..own + queues.len()).map(|range| range % queues.len()) {
                let take = || {
                    queues[range].0.lock().ok().and_then(|mut queue| {
                        if range == own { queue.next() } else { queue.next_back() }
                    })
                };
                while let Some((offset, item)) = take() {
                    let index = range * length + offset;
                    done += 1;
                    if let Err(error) = work(index, item, &mut scratch.0)
                        && failure.as_ref().is_none_or(|(first, _)| index < *first)
                    {
                        failure = Some((index, error));
                    }
                }
            }
            (failure, start.elapsed().checked_div(done))
        };
        let (failures, times): (Vec<_>, Vec<_>) =
            self.scratch.par_iter_mut().enumerate().map(drain).unzip();
        self.quickest = times.into_iter().flatten().min().unwrap_or_default();
        let first_failure = failures.into_iter().flatten().min_by_key(|(index, _)| *index);
        first_failure.map_or(Ok(()), |(_, error)| Err(error))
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
            let taken = start.elapsed();
            let mut alone = taken;
            if self.parallel {
                alone = self.quickest * self.own.len() as u32;
                self.gain = (self.gain + alone.as_secs_f64() - taken.as_secs_f64()).min(MOST_GAIN);
            }
            if self.gain < -PATIENCE.0 {
                let pause = Duration::from_secs_f64(-PATIENCE.1 * std::mem::take(&mut self.gain));
                self.alone_until = Some(start + taken + pause.min(Duration::from_secs(10)));
            }
            self.parallel = alone > WORTH_SHARING && self.alone_until.is_none_or(|end| start > end);
        }
        result
    }
}
