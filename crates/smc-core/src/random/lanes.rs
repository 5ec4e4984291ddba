//! Eight xoshiro256++ generators stepped together. The compiler does not vectorise their
//! rotations by itself, so each instruction set has its own few lines; all give the same words.

#[cfg(target_arch = "x86_64")]
use crate::math::simd::{Level, level};
use crate::math::vectorised;

pub(super) const LANES: usize = 8;
type Row = [u64; LANES];

/// Output number `index` of the SplitMix64 generator seeded with `key`.
#[inline(always)]
pub(super) const fn mix(key: u64, index: u64) -> u64 {
    let z = key.wrapping_add(index.wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15));
    let z = (z ^ z >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let z = (z ^ z >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    z ^ z >> 31
}

/// One step of xoshiro256++ on the state `$s`, in terms of the given operations.
macro_rules! next {
    ($s:expr, $add:expr, $xor:expr, $shift_17:expr, $rotate_23:expr, $rotate_45:expr) => {{
        let word = $add($rotate_23($add($s[0], $s[3])), $s[0]);
        let shifted = $shift_17($s[1]);
        $s[2] = $xor($s[2], $s[0]);
        $s[3] = $xor($s[3], $s[1]);
        $s[1] = $xor($s[1], $s[2]);
        $s[0] = $xor($s[0], $s[3]);
        $s[2] = $xor($s[2], shifted);
        $s[3] = $rotate_45($s[3]);
        word
    }};
}

#[derive(Clone)]
pub(super) struct Lanes([Row; 4]);

impl Lanes {
    #[inline]
    pub(super) fn new(key: u64) -> Self {
        let mut state = [[0; LANES]; 4];
        vectorised(
            state.as_flattened_mut(),
            #[inline(always)]
            |words| {
                words.iter_mut().zip(0..).for_each(|(word, index)| *word = mix(key, index));
            },
        );
        Self(state)
    }

    #[allow(unsafe_code)]
    pub(super) fn fill(&mut self, rows: &mut [Row]) {
        #[cfg(target_arch = "x86_64")]
        match level() {
            // SAFETY: the level is never above what the processor has.
            Level::Avx512 => return unsafe { x86::avx512(&mut self.0, rows) },
            // SAFETY: as above.
            Level::Avx2 => return unsafe { x86::avx2(&mut self.0, rows) },
            Level::Portable => {}
        }
        for lane in 0..LANES {
            let mut s = self.0.map(|row| row[lane]);
            for row in rows.iter_mut() {
                row[lane] = next!(
                    s,
                    u64::wrapping_add,
                    |a, b| a ^ b,
                    |a| a << 17,
                    |a: u64| a.rotate_left(23),
                    |a: u64| a.rotate_left(45)
                );
            }
            self.0.iter_mut().zip(s).for_each(|(row, word)| row[lane] = word);
        }
    }
}

#[cfg(target_arch = "x86_64")]
#[allow(unsafe_code)]
mod x86 {
    //! SAFETY of each `transmute`: it is between integer arrays and integer vectors of one size,
    //! for which every bit pattern is valid.

    use std::arch::x86_64::*;
    use std::mem::transmute;

    use super::Row;

    #[target_feature(enable = "avx512f")]
    pub(super) fn avx512(state: &mut [Row; 4], rows: &mut [Row]) {
        let mut s = unsafe { transmute::<[Row; 4], [__m512i; 4]>(*state) };
        for row in rows {
            let word = next!(
                s,
                _mm512_add_epi64,
                _mm512_xor_si512,
                _mm512_slli_epi64::<17>,
                _mm512_rol_epi64::<23>,
                _mm512_rol_epi64::<45>
            );
            *row = unsafe { transmute::<__m512i, Row>(word) };
        }
        *state = unsafe { transmute::<[__m512i; 4], [Row; 4]>(s) };
    }

    #[target_feature(enable = "avx2")]
    pub(super) fn avx2(state: &mut [Row; 4], rows: &mut [Row]) {
        let rotate_23 = |a| _mm256_or_si256(_mm256_slli_epi64::<23>(a), _mm256_srli_epi64::<41>(a));
        let rotate_45 = |a| _mm256_or_si256(_mm256_slli_epi64::<45>(a), _mm256_srli_epi64::<19>(a));
        let next = |s: &mut [__m256i; 4]| {
            next!(
                s,
                _mm256_add_epi64,
                _mm256_xor_si256,
                _mm256_slli_epi64::<17>,
                rotate_23,
                rotate_45
            )
        };
        let pairs = unsafe { transmute::<[Row; 4], [[__m256i; 2]; 4]>(*state) };
        let mut low = pairs.map(|pair| pair[0]);
        let mut high = pairs.map(|pair| pair[1]);
        for row in rows {
            *row = unsafe { transmute::<[__m256i; 2], Row>([next(&mut low), next(&mut high)]) };
        }
        let pairs = [0, 1, 2, 3].map(|index| [low[index], high[index]]);
        *state = unsafe { transmute::<[[__m256i; 2]; 4], [Row; 4]>(pairs) };
    }
}

#[cfg(test)]
mod tests {
    use rand::rngs::Xoshiro256PlusPlus;
    use rand::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn each_lane_is_the_reference_generator() {
        let start = Lanes::new(5);
        let mut lanes = start.clone();
        let mut rows = [[0; LANES]; 6];
        rows.chunks_mut(3).for_each(|rows| lanes.fill(rows));
        for lane in 0..LANES {
            let seed = start.0.map(|row| row[lane].to_le_bytes());
            let mut reference =
                Xoshiro256PlusPlus::from_seed(seed.as_flattened().try_into().unwrap());
            rows.iter().for_each(|row| assert_eq!(row[lane], reference.next_u64()));
        }
    }
}
