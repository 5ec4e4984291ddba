//! The two hot loops. They are compiled for each model and each instruction set.

use super::Law;
use crate::Stream;
use crate::math::{log_product, vectorised};

/// How many normals are drawn ahead of the loop that uses them.
const NOISE: usize = 256;

/// Replaces `output` with one draw from `law(input)` for each input.
#[inline(always)]
pub fn sample_each<'a, X, T: Clone, L: Law<T>>(
    inputs: &'a [X],
    law: impl Fn(&'a X) -> L,
    rng: &mut Stream,
    output: &mut Vec<T>,
) {
    if L::NORMALS == 0 || L::NORMALS > NOISE {
        output.clear();
        return vectorised(
            output,
            #[inline(always)]
            |output| {
                for input in inputs {
                    output.push(law(input).sample(rng));
                }
            },
        );
    }
    // The loop below overwrites, which vectorises where pushing does not, so it needs placeholders.
    if output.len() != inputs.len() {
        output.clear();
        if let Some(input) = inputs.first() {
            output.resize(inputs.len(), law(input).sample(&mut rng.clone()));
        }
    }
    let mut noise = [0.0; NOISE];
    let batch = NOISE / L::NORMALS;
    let count = inputs.len();
    for (number, (inputs, output)) in inputs.chunks(batch).zip(output.chunks_mut(batch)).enumerate()
    {
        let noise = &mut noise[..inputs.len() * L::NORMALS];
        rng.seek(number * batch, count);
        rng.fill_inputs(L::NORMALS, noise);
        vectorised(
            output,
            #[inline(always)]
            |output| {
                for ((draw, input), normals) in
                    output.iter_mut().zip(inputs).zip(noise.chunks_exact(L::NORMALS))
                {
                    *draw = law(input).sample_with(normals, rng);
                }
            },
        );
    }
}

/// Replaces `output` with `count` draws from one law. It is not compiled for each instruction set.
pub(crate) fn sample_many<T, L: Law<T>>(
    law: &L,
    count: usize,
    rng: &mut Stream,
    output: &mut Vec<T>,
) {
    output.clear();
    if L::NORMALS == 0 {
        return output.extend((0..count).map(|_| law.sample(rng)));
    }
    let mut noise = vec![0.0; count * L::NORMALS];
    rng.seek(0, count);
    rng.fill_inputs(L::NORMALS, &mut noise);
    output.extend(noise.chunks_exact(L::NORMALS).map(|normals| law.sample_with(normals, rng)));
}

/// Multiplies each weight by a factor that depends on its particle, in logarithms.
#[inline(always)]
pub fn weigh_each<X>(
    inputs: impl IntoIterator<Item = X>,
    log_factor: impl Fn(X) -> f64,
    log_weights: &mut [f64],
) {
    vectorised(
        log_weights,
        #[inline(always)]
        |log_weights| {
            for (log_weight, input) in log_weights.iter_mut().zip(inputs) {
                *log_weight = log_product(*log_weight, log_factor(input));
            }
        },
    );
}
