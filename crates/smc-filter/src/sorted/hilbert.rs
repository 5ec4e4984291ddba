//! The order of particles along a Hilbert curve, which for one coordinate is that of their values.
//! Any order leaves a filter unbiased, so near ties need not be settled.

use smc_core::States;
use smc_core::engine::Particles;
use smc_core::math::{floor, sum, vectorised};

/// The bits of a key: two passes of a radix sort.
const BITS: usize = 22;
/// So few particles are ranked by comparing every pair, which has no branch and no table.
const FEW: usize = 128;

/// The buffers of a sort.
#[derive(Default)]
pub(super) struct Sorter {
    column: Vec<f64>,
    cells: Vec<u32>,
    keys: Vec<u32>,
    spare: Vec<u32>,
    order: Vec<u32>,
}

/// Writes each value's cell among 2^`bits`, on a scale that squeezes the tails. Returns whether the
/// values differ.
fn place(values: &[f64], bits: usize, cells: &mut [u32]) -> bool {
    let tame = |x: f64| if x.abs() < 1e150 { x } else { 0.0 };
    let mut centre = sum(values) / values.len() as f64;
    if !centre.is_finite() {
        centre = values.iter().map(|&x| tame(x)).sum::<f64>() / values.len() as f64;
    }
    let probes = values.iter().step_by(values.len().div_ceil(8));
    let spread = probes.map(|&x| tame(x - centre).abs()).sum::<f64>() / 4.0;
    let half = f64::from(1u32 << bits) / 2.0;
    vectorised(
        cells,
        #[inline(always)]
        |cells| {
            for (cell, value) in cells.iter_mut().zip(values) {
                let share = (value - centre) / (spread + (value - centre).abs());
                *cell = floor(half + half * if share.abs() < 1.0 { share } else { 0.0 })
                    .0
                    .min((1 << bits) - 1);
            }
        },
    );
    values.iter().any(|&value| value != values[0])
}

/// Turns columns of cells into places along the curve (Skilling, 2004, Programming the Hilbert curve).
#[inline(always)]
fn along_curve(cells: &mut [u32], bits: usize, keys: &mut [u32]) {
    let count = keys.len();
    let (first, others) = cells.split_at_mut(count);
    for bit in (1..bits).rev() {
        let lower = (1u32 << bit) - 1;
        first.iter_mut().for_each(|x| *x ^= if *x >> bit & 1 == 1 { lower } else { 0 });
        for column in others.chunks_mut(count) {
            for (x, y) in first.iter_mut().zip(column) {
                let is_set = *y >> bit & 1 == 1;
                let swapped = if is_set { 0 } else { (*x ^ *y) & lower };
                *x ^= if is_set { lower } else { swapped };
                *y ^= swapped;
            }
        }
    }
    keys.fill(0);
    for bit in (0..bits).rev() {
        for column in cells.chunks(count) {
            // The interleaved bits are a Gray code.
            keys.iter_mut()
                .zip(column)
                .for_each(|(key, x)| *key = *key << 1 | (*key ^ x >> bit) & 1);
        }
    }
}

impl Sorter {
    /// The indices of the states in order.
    pub fn order(&mut self, states: &States, dimension: usize) -> &[u32] {
        let count = states.len();
        let axes = dimension.clamp(1, BITS / 2);
        let bits = BITS / axes;
        self.cells.resize(axes * count, 0);
        let mut used = 0;
        for axis in 0..axes.min(dimension) {
            let cells = &mut self.cells[used * count..][..count];
            used += usize::from(place(states.column(axis, &mut self.column), bits, cells));
        }
        if used > 1 {
            self.keys.resize(count, 0);
            let cells = &mut self.cells[..used * count];
            vectorised(
                &mut self.keys[..],
                #[inline(always)]
                |keys| along_curve(cells, bits, keys),
            );
        } else {
            self.cells.truncate(count);
            std::mem::swap(&mut self.cells, &mut self.keys);
        }
        self.order.resize(count, 0);
        if count <= FEW {
            self.rank()
        } else {
            self.radix_sort()
        }
        &self.order
    }

    fn rank(&mut self) {
        let keys = &self.keys[..];
        vectorised(
            &mut self.order[..],
            #[inline(always)]
            |order| {
                let mut distinct = [i32::MAX; FEW];
                for ((distinct, key), index) in distinct.iter_mut().zip(keys).zip(0..) {
                    *distinct = (key << 7 | index) as i32;
                }
                let mut ranks = [0u32; FEW];
                for others in distinct[..keys.len().next_multiple_of(8)].as_chunks::<8>().0 {
                    for (rank, key) in
                        ranks.iter_mut().zip(&distinct[..keys.len().next_multiple_of(8)])
                    {
                        *rank += others.iter().map(|other| u32::from(other < key)).sum::<u32>();
                    }
                }
                for (index, &rank) in (0..).zip(&ranks[..keys.len()]) {
                    order[rank as usize] = index;
                }
            },
        );
    }

    fn radix_sort(&mut self) {
        const DIGIT: usize = BITS / 2;
        const MASK: usize = (1 << DIGIT) - 1;
        let mut starts = [[0u32; 2]; 1 << DIGIT];
        for &key in &self.keys {
            starts[key as usize & MASK][0] += 1;
            starts[key as usize >> DIGIT & MASK][1] += 1;
        }
        let mut passed = [0; 2];
        for start in &mut starts {
            passed = [passed[0] + start[0], passed[1] + start[1]];
            *start = [passed[0] - start[0], passed[1] - start[1]];
        }
        self.spare.resize(self.keys.len(), 0);
        for (&key, index) in self.keys.iter().zip(0..) {
            let start = &mut starts[key as usize & MASK][0];
            self.spare[*start as usize] = index;
            *start += 1;
        }
        for &index in &self.spare {
            let start = &mut starts[self.keys[index as usize] as usize >> DIGIT & MASK][1];
            self.order[*start as usize] = index;
            *start += 1;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_curve_passes_from_each_cell_to_a_neighbour() {
        for axes in [2, 3, 4] {
            let count = 1usize << (3 * axes);
            let cell = |point: usize, axis: usize| (point >> (3 * axis) & 7) as u32;
            let mut cells: Vec<u32> =
                (0..axes * count).map(|at| cell(at % count, at / count)).collect();
            let mut keys = vec![0; count];
            along_curve(&mut cells, 3, &mut keys);
            let mut order: Vec<usize> = (0..count).collect();
            order.sort_by_key(|&point| keys[point]);
            for pair in order.windows(2) {
                let gap = |axis| cell(pair[0], axis).abs_diff(cell(pair[1], axis));
                assert_eq!((0..axes).map(gap).sum::<u32>(), 1);
            }
        }
    }

    #[test]
    fn numbers_come_out_in_order() {
        for count in [1, 5, FEW, FEW + 1, 3000] {
            let values: Vec<f64> = (0..count).map(|index| (index * 7919 % 1000) as f64).collect();
            let mut sorter = Sorter::default();
            let order = sorter.order(&values.clone().into(), 1);
            assert!(order.iter().map(|&index| values[index as usize]).is_sorted());
            assert_eq!(
                order.iter().map(|&index| index as usize).sum::<usize>(),
                (0..count).sum::<usize>()
            );
        }
    }
}
