//! Every scheme, used alone on a slice.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use smc_resample::{Multinomial, Resampler, Residual, Stratified, Systematic, resample};
use smc_testkit::{assert_mean, schemes};

/// Each parent's number of offspring.
fn counts(scheme: &dyn Resampler, weights: &[f64], offspring: usize, seed: u64) -> Vec<f64> {
    let mut ancestors = vec![u32::MAX; offspring];
    resample(scheme, weights, seed, &mut ancestors).unwrap();
    assert!(ancestors.is_sorted());
    let mut counts = vec![0.0; weights.len()];
    ancestors.iter().for_each(|&parent| counts[parent as usize] += 1.0);
    counts
}

fn expected(weights: &[f64], offspring: usize) -> Vec<f64> {
    let total: f64 = weights.iter().sum();
    weights.iter().map(|weight| weight / total * offspring as f64).collect()
}

/// Skewed weights over several blocks, with one block and every seventh weight zero.
fn long_weights() -> Vec<f64> {
    let weight = |index: usize| match index {
        1000..1600 => 0.0,
        _ => (index % 7).pow(2) as f64 * (1.0 + index as f64 / 500.0),
    };
    (0..2300).map(weight).collect()
}

#[test]
fn mean_offspring_follow_the_weights() {
    let weights = [0.4, 0.3, 0.2, 0.1];
    for (name, scheme) in schemes() {
        for offspring in [1, 4, 7] {
            let runs: Vec<_> =
                (0..20_000).map(|seed| counts(&*scheme, &weights, offspring, seed)).collect();
            for (parent, exact) in expected(&weights, offspring).into_iter().enumerate() {
                assert_mean(name, runs.iter().map(|counts| counts[parent]), exact);
            }
        }
    }
}

#[test]
fn mean_offspring_follow_the_weights_across_blocks() {
    let weights = long_weights();
    let singles = [1, 510, 512, 513, 999, 1600, 2047, 2048, 2299].map(|index| index..index + 1);
    for (name, scheme) in schemes() {
        for offspring in [700, 2300, 9001] {
            let exact = expected(&weights, offspring);
            let runs: Vec<_> =
                (0..2000).map(|seed| counts(&*scheme, &weights, offspring, seed)).collect();
            for range in singles.iter().cloned().chain([0..300, 0..512, 512..1024, 2048..2300]) {
                let total = |counts: &Vec<f64>| counts[range.clone()].iter().sum::<f64>();
                assert_mean(&format!("{name}, {range:?}"), runs.iter().map(total), total(&exact));
            }
        }
    }
}

#[test]
fn multinomial_counts_have_the_binomial_variance_across_blocks() {
    let weights = long_weights();
    let mean: f64 = expected(&weights, 1000)[..700].iter().sum();
    let squares = (0..4000).map(|seed| {
        (counts(&Multinomial {}, &weights, 1000, seed)[..700].iter().sum::<f64>() - mean).powi(2)
    });
    assert_mean("variance", squares, mean * (1.0 - mean / 1000.0));
}

#[test]
fn strata_are_independent_and_systematic_points_are_not() {
    // The middle parent owns the upper half of one stratum and the lower half of the next.
    let middle = |scheme: &dyn Resampler, seed| counts(scheme, &[1.0, 2.0, 1.0], 2, seed)[1];
    assert_mean(
        "variance",
        (0..4000).map(|seed| (middle(&Stratified {}, seed) - 1.0).powi(2)),
        0.5,
    );
    assert!((0..4000).all(|seed| middle(&Systematic {}, seed) == 1.0));
}

#[test]
fn equal_weights_keep_every_particle_under_the_low_noise_schemes() {
    for scheme in [&Systematic {} as &dyn Resampler, &Stratified {}, &Residual {}] {
        for size in [1, 3, 49, 513, 3001] {
            assert_eq!(counts(scheme, &vec![0.1; size], size, 1), vec![1.0; size]);
        }
    }
}

#[test]
fn weights_of_any_size_work() {
    for (name, scheme) in schemes() {
        for unit in [5e-324, 1e-300, 1e-280, 1e307] {
            let last = |seed| counts(&*scheme, &[unit, 0.0, 2.0 * unit], 4, seed)[2];
            assert_mean(&format!("{name}, {unit:e}"), (0..2000).map(last), 8.0 / 3.0);
        }
    }
}

#[test]
fn bad_weights_are_refused() {
    let late_nan = [[1.0; 900].as_slice(), &[f64::NAN]].concat();
    let cases: [&[f64]; 7] = [
        &[],
        &[0.0, 0.0],
        &[2.0, -1.0],
        &[1.0, f64::NAN],
        &[1.0, f64::INFINITY],
        &[f64::MAX, f64::MAX],
        &late_nan,
    ];
    for (_, scheme) in schemes() {
        for weights in cases {
            let error = resample(&*scheme, weights, 0, &mut [0; 3]).unwrap_err();
            assert!(error.is_usage() && error.to_string().contains("weights must be"), "{error}");
        }
    }
}

/// Runs of equal weights, which are zero, ordinary or vanishingly small.
fn awkward_weights() -> impl Strategy<Value = Vec<f64>> {
    let weight = prop_oneof![Just(0.0), Just(0.1), 0.0..1.0, (-745.0..30.0).prop_map(f64::exp)];
    let run = (weight, prop_oneof![1..4usize, 1..700usize]);
    prop::collection::vec(run.prop_map(|(weight, length)| vec![weight; length]), 1..9)
        .prop_map(|runs| runs.concat())
        .prop_filter("some weight", |weights| weights.iter().any(|&weight| weight > 0.0))
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 3000,
        rng_seed: RngSeed::Fixed(0),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn counts_stay_within_each_schemes_bounds(
        weights in awkward_weights(),
        offspring in prop_oneof![0..5usize, 0..3000usize],
        seed: u64,
    ) {
        let exact = expected(&weights, offspring);
        for (name, scheme) in schemes() {
            let counts = counts(&*scheme, &weights, offspring, seed);
            for ((count, exact), &weight) in counts.into_iter().zip(&exact).zip(&weights) {
                let within = match name {
                    "systematic" => (count - exact).abs() < 1.0,
                    "stratified" => (count - exact).abs() < 2.0,
                    "residual" => count >= exact.floor(),
                    _ => true,
                };
                prop_assert!(within && (weight > 0.0 || count == 0.0), "{name}: {count}, {exact}");
            }
        }
    }
}
