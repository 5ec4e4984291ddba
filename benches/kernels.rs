//! Criterion benchmarks of the hot paths, for tuning: `cargo bench -p smc-benches`.
#![allow(missing_docs, reason = "criterion's macros define public functions")]

use std::hint::black_box;

use criterion::{BenchmarkId, Criterion, Throughput, criterion_group, criterion_main};
use smc_benches::{bare_filter, registered_volatility, resampling_weights};
use smc_core::law::weigh_each;
use smc_core::plugin::ResamplerEntry;
use smc_core::{Stream, math};

fn kernels(criterion: &mut Criterion) {
    const BLOCK: usize = 512;
    let mut rng = Stream::new(1);
    let mut output = vec![0.0; BLOCK];
    let inputs = resampling_weights(BLOCK, 1);
    let mut group = criterion.benchmark_group("block");
    group.throughput(Throughput::Elements(BLOCK as u64));
    group.bench_function("normal", |bencher| {
        bencher.iter(|| rng.fill_normal(black_box(&mut output)))
    });
    group.bench_function("exp", |bencher| {
        bencher.iter(|| weigh_each(&inputs, |&x| math::exp(x), black_box(&mut output)))
    });
    group.bench_function("ln", |bencher| {
        bencher.iter(|| weigh_each(&inputs, |&x| math::ln(x), black_box(&mut output)))
    });
}

fn resamplers(criterion: &mut Criterion) {
    const PARTICLES: usize = 100_000;
    let weights = resampling_weights(PARTICLES, 1);
    let mut ancestors = vec![0; PARTICLES];
    let mut group = criterion.benchmark_group("resample");
    group.throughput(Throughput::Elements(PARTICLES as u64));
    for entry in ResamplerEntry::all() {
        let scheme = entry.with_defaults();
        group.bench_function(entry.name(), |bencher| {
            bencher.iter(|| smc_resample::resample(&*scheme, &weights, 1, &mut ancestors))
        });
    }
}

fn filters(criterion: &mut Criterion) {
    let model = registered_volatility().expect("the model is linked");
    let data = smc_testkit::pound_returns();
    let mut group = criterion.benchmark_group("filter");
    for particles in [100, 1_000, 10_000] {
        group.throughput(Throughput::Elements((particles * data.len()) as u64));
        group.bench_function(BenchmarkId::from_parameter(particles), |bencher| {
            bencher.iter(|| bare_filter(&model, &data, particles, 1))
        });
    }
}

criterion_group!(benches, kernels, resamplers, filters);
criterion_main!(benches);
