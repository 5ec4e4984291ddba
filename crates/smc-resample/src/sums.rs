//! Running sums of weights.

/// Writes the running sums of `masses`, on top of `total`, and returns the last. In fours, only one
/// addition waits for the four before; the sums still never fall, and a mass of zero still adds nothing.
#[inline]
pub(crate) fn running_sums(mut total: f64, masses: &[f64], sums: &mut [f64]) -> f64 {
    let (fours, rest) = masses.as_chunks::<4>();
    let (whole, last) = sums[..masses.len()].as_chunks_mut::<4>();
    for (sums, &[a, b, c, d]) in whole.iter_mut().zip(fours) {
        *sums = [a, a + b, a + b + c, a + b + c + d].map(|sum| total + sum);
        total = sums[3];
    }
    for (sum, mass) in last.iter_mut().zip(rest) {
        total += mass;
        *sum = total;
    }
    total
}
