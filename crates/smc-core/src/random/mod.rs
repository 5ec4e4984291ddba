//! Random streams that are a pure function of a key.

mod lanes;
mod normals;
mod supply;

use crate::math::vectorised;
use lanes::{LANES, Lanes, mix};
use std::convert::Infallible;

/// How many values a stream keeps ready for draws made one at a time.
const BUFFER: usize = 32;
/// How many normals are made in one pass: few enough that their words stay on the stack.
const BATCH: usize = 256;

/// What a stream is for. Streams with different purposes are independent under one seed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Purpose(u64);

impl Purpose {
    /// The purpose with this name.
    pub const fn new(name: &str) -> Self {
        let bytes = name.as_bytes();
        let mut hash = 0;
        let mut index = 0;
        while index < bytes.len() {
            hash = mix(hash, bytes[index] as u64);
            index += 1;
        }
        Self(hash)
    }

    /// The seed of the `index`-th independent run made for this purpose under `seed`.
    pub const fn seed(self, seed: u64, index: u64) -> u64 {
        mix(mix(mix(0, seed), self.0), index)
    }
}

/// A source of random numbers: eight interleaved xoshiro256++ generators (Blackman and Vigna,
/// 2021). It implements [`rand::Rng`], so any `rand_distr` sampler can draw from it.
#[derive(Clone)]
pub struct Stream {
    key: u64,
    /// Seeded on first use, since many streams are never drawn from.
    lanes: Option<Lanes>,
    words: [u64; BUFFER],
    normals: [f64; BUFFER],
    words_used: usize,
    normals_used: usize,
    fault: Option<&'static str>,
    is_paired: bool,
    supply: Option<Box<supply::Supply>>,
}

impl Stream {
    /// A stream for use on its own.
    pub fn new(seed: u64) -> Self {
        Self::keyed(seed, Purpose(0), 0, 0)
    }

    /// The stream of one block of particles at one step.
    #[inline]
    pub fn keyed(seed: u64, purpose: Purpose, step: usize, block: usize) -> Self {
        Self {
            key: mix(purpose.seed(seed, step as u64), block as u64),
            lanes: None,
            words: [0; BUFFER],
            normals: [0.0; BUFFER],
            words_used: BUFFER,
            normals_used: BUFFER,
            fault: None,
            is_paired: false,
            supply: None,
        }
    }

    /// The same stream, for a simulation that is to be compared with another on the same random
    /// numbers. Each draw then takes the same count of them whatever its law's arguments, and rises
    /// with them as nearly as it can. That is slower.
    pub fn paired(self) -> Self {
        Self { is_paired: true, ..self }
    }

    /// Whether it is [paired](Stream::paired).
    #[inline]
    pub fn is_paired(&self) -> bool {
        self.is_paired
    }

    /// 64 random bits.
    #[inline]
    pub fn word(&mut self) -> u64 {
        if self.words_used >= BUFFER {
            seeded(&mut self.lanes, self.key).fill(self.words.as_chunks_mut().0);
            self.words_used = 0;
        }
        self.words_used += 1;
        self.words[self.words_used - 1]
    }

    /// A uniform draw strictly between 0 and 1.
    #[inline]
    pub fn uniform(&mut self) -> f64 {
        open_unit(self.word())
    }

    /// The uniform draw at position `index` of the sequence named by `key`, for parallel workers
    /// that must agree on it.
    #[inline(always)]
    pub fn uniform_at(key: u64, index: u64) -> f64 {
        open_unit(mix(key, index))
    }

    /// A uniform draw from `0..count`.
    #[inline]
    pub fn index(&mut self, count: usize) -> usize {
        ((u128::from(self.word()) * count as u128) >> 64) as usize
    }

    /// A standard normal draw.
    #[inline]
    pub fn normal(&mut self) -> f64 {
        if self.normals_used >= BUFFER {
            self.refill_normals();
        }
        self.normals_used += 1;
        self.normals[self.normals_used - 1]
    }

    #[inline(never)]
    fn refill_normals(&mut self) {
        box_muller(seeded(&mut self.lanes, self.key), &mut [0; BUFFER / 2], &mut self.normals);
        self.normals_used = 0;
    }

    /// Fills a slice with uniform draws strictly between 0 and 1.
    pub fn fill_uniform(&mut self, output: &mut [f64]) {
        let mut words = [0; BATCH];
        for batch in output.chunks_mut(BATCH) {
            seeded(&mut self.lanes, self.key)
                .fill(words[..batch.len().next_multiple_of(LANES)].as_chunks_mut().0);
            vectorised(
                batch,
                #[inline(always)]
                |batch| {
                    batch
                        .iter_mut()
                        .zip(&words)
                        .for_each(|(value, &word)| *value = open_unit(word));
                },
            );
        }
    }

    /// Fills a slice with standard normal draws.
    pub fn fill_normal(&mut self, output: &mut [f64]) {
        if output.len() < 2 * LANES {
            return output.fill_with(|| self.normal());
        }
        let mut words = [0; BATCH / 2];
        for batch in output.chunks_mut(BATCH) {
            let words = &mut words[..batch.len().div_ceil(2).next_multiple_of(LANES)];
            if batch.len() == 2 * words.len() {
                box_muller(seeded(&mut self.lanes, self.key), words, batch);
            } else {
                // One longer pass is quicker than a second, short one.
                let mut whole = [0.0; BATCH];
                box_muller(seeded(&mut self.lanes, self.key), words, &mut whole[..2 * words.len()]);
                batch.copy_from_slice(&whole[..batch.len()]);
            }
        }
    }

    /// Reports that a law could not be sampled, which stops the run with this reason. It is for
    /// laws whose values, such as counts, have no NaN to return.
    #[cold]
    pub fn fail(&mut self, reason: &'static str) {
        self.fault.get_or_insert(reason);
    }

    /// Turns a reason given to [`Stream::fail`] into an error at this step.
    pub fn status(&self, step: usize) -> crate::Result<()> {
        self.fault.map_or(Ok(()), |reason| {
            let message = format!("{reason}; check the model and its parameters");
            Err(crate::Error::Model { step, message })
        })
    }
}

#[inline]
fn seeded(lanes: &mut Option<Lanes>, key: u64) -> &mut Lanes {
    lanes.get_or_insert_with(|| Lanes::new(key))
}

/// The top 52 bits as the midpoint of one of 2⁵² equal parts of (0, 1).
#[inline(always)]
fn open_unit(word: u64) -> f64 {
    f64::from_bits(word >> 12 | 1f64.to_bits()) - (1.0 - f64::EPSILON / 2.0)
}

#[inline(always)]
fn box_muller(lanes: &mut Lanes, words: &mut [u64], output: &mut [f64]) {
    lanes.fill(words.as_chunks_mut().0);
    normals::transform::<{ BATCH / 2 }>(words, output);
}

impl rand::TryRng for Stream {
    type Error = Infallible;

    #[inline]
    fn try_next_u32(&mut self) -> Result<u32, Infallible> {
        Ok((self.word() >> 32) as u32)
    }

    #[inline]
    fn try_next_u64(&mut self) -> Result<u64, Infallible> {
        Ok(self.word())
    }

    fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> Result<(), Infallible> {
        for chunk in bytes.chunks_mut(8) {
            chunk.copy_from_slice(&self.word().to_le_bytes()[..chunk.len()]);
        }
        Ok(())
    }
}

impl std::fmt::Debug for Stream {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Stream").finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Pearson's statistic for a grid of equally likely cells, in standard deviations.
    fn grid_score(pairs: impl Iterator<Item = (f64, f64)>) -> f64 {
        const SIDE: usize = 20;
        let cell = |z: f64| (0.5 * libm::erfc(-z / 2f64.sqrt()) * SIDE as f64) as usize;
        let mut counts = [0.0; SIDE * SIDE];
        pairs.for_each(|(a, b)| counts[cell(a) * SIDE + cell(b)] += 1.0);
        let expected = counts.iter().sum::<f64>() / counts.len() as f64;
        let statistic: f64 = counts.iter().map(|count| (count - expected).powi(2) / expected).sum();
        let freedom = counts.len() as f64 - 1.0;
        (statistic - freedom) / (2.0 * freedom).sqrt()
    }

    #[test]
    fn normals_are_normal_and_independent_within_a_stream() {
        let mut draws = vec![0.0; 1 << 20];
        Stream::new(1).fill_normal(&mut draws);
        // Half a batch apart are the two draws that share a radius.
        for lag in [1, LANES, BATCH / 2] {
            let pairs =
                draws.chunks(2 * lag).flat_map(|run| (0..lag).map(move |i| (run[i], run[i + lag])));
            assert!(grid_score(pairs).abs() < 4.0, "lag {lag}");
        }
        let beyond_three = draws.iter().filter(|z| z.abs() > 3.0).count() as f64;
        let expected = 0.002_699_8 * draws.len() as f64;
        assert!((beyond_three - expected).abs() < 4.0 * expected.sqrt());
    }

    #[test]
    fn neighbouring_keys_give_independent_streams() {
        let first =
            |seed, step, block| Stream::keyed(seed, Purpose::new("test"), step, block).normal();
        let pairs = || (0..100_000).map(|i| 2 * i);
        assert!(
            grid_score(pairs().map(|i| (first(i as u64, 0, 0), first(i as u64 + 1, 0, 0)))).abs()
                < 4.0
        );
        assert!(grid_score(pairs().map(|i| (first(1, i, 0), first(1, i + 1, 0)))).abs() < 4.0);
        assert!(grid_score(pairs().map(|i| (first(1, i, 1), first(1, 1, i)))).abs() < 4.0);
    }

    #[test]
    fn uniforms_never_reach_the_ends() {
        assert!(open_unit(0) > 0.0 && open_unit(u64::MAX) < 1.0);
    }
}
