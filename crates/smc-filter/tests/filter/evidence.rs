//! Likelihoods and filtered means under every scheme and threshold.

use smc_core::outcome::{Cells, Table};
use smc_core::plugin::{Command, Method, Options, Task};
use smc_core::{Model, Series};
use smc_filter::methods::Particle;
use smc_filter::{ParticleFilter, settings};
use smc_laws::{Normal, Uniform};
use smc_testkit::{PoorGuide, Scalar, TwoState, assert_mean, schemes};

use crate::{Case, filtered};

#[test]
fn the_nile_and_the_pound_are_met_under_every_scheme() {
    for case in Case::real() {
        for (name, scheme) in schemes() {
            case.assert_unbiased(name, &settings(2000).resampler(scheme), 40);
        }
    }
}

#[test]
fn four_particles_are_unbiased_at_every_threshold() {
    let case = Case {
        name: "two states",
        model: TwoState.into(),
        data: TwoState::data(),
        log_evidence: TwoState::EVIDENCE.ln(),
        last_mean: TwoState::SMOOTHED[2],
    };
    for (name, scheme) in schemes() {
        for threshold in [0.0, 0.5, 0.8, 1.0] {
            let settings = settings(4).resampler(scheme.clone()).ess_threshold(threshold);
            case.assert_unbiased(&format!("{name} at {threshold}"), &settings, 20_000);
        }
    }
}

#[test]
fn a_poor_proposal_and_look_ahead_stay_unbiased() {
    let data = TwoState::data();
    for (name, scheme) in schemes() {
        for threshold in [0.0, 0.5, 1.0] {
            let settings = settings(4).resampler(scheme.clone()).ess_threshold(threshold);
            let filter = ParticleFilter::new(TwoState, settings).unwrap();
            let mut filter = filter.with_proposal(Box::new(PoorGuide)).auxiliary(true);
            let evidence = |seed| {
                filter.restart(seed);
                filter.run(&data).unwrap().exp()
            };
            assert_mean(name, (0..40_000).map(evidence), TwoState::EVIDENCE);
        }
    }
}

#[test]
fn weights_of_zero_do_not_bias_the_evidence() {
    // Only states within 0.1 of zero explain y = 0, each with density 5.
    let model = Scalar::new(
        Uniform::new(0.0, 1.0),
        |_, x| Normal::new(x, 0.0),
        |_, x| Uniform::new(x - 0.1, x + 0.1),
    );
    let data = Series::new([0.0; 2]);
    let mut filter = ParticleFilter::new(model, settings(3)).unwrap();
    let evidence = |seed| {
        filter.restart(seed);
        filter.run(&data).unwrap_or_else(|_| filter.log_evidence()).exp()
    };
    assert_mean("Z", (0..40_000).map(evidence), 0.1 * 25.0);
}

fn numbers(table: &Table, column: usize) -> &[f64] {
    let Cells::Numbers(values) = &table.columns[column].1 else { panic!("not numbers") };
    values
}

#[test]
fn every_summary_and_export_keeps_the_weights() {
    const PARTICLES: usize = 2000;
    let model = Model::from(Scalar::new(
        Uniform::new(0.0, 1.0),
        |_, x| Normal::new(x, 1.0),
        |_, x| Normal::new(x, 1.0),
    ));
    let data = Series::new([1.0]);
    let means = |seed| {
        let mut options = Options::new(seed);
        (options.particles, options.ess_threshold) = (Some(PARTICLES), Some(0.0));
        let run =
            |options| Particle::default().run(&Task::new(Command::Filter, &model, &data, options));
        let plain = run(options.clone()).unwrap();
        options.detailed = true;
        let detailed = run(options).unwrap();
        let [weighted, equal] = &detailed.tables[..] else { panic!("two tables") };
        let terms = numbers(weighted, 0).iter().zip(numbers(weighted, 1));
        let filter = filtered(&model, &data, settings(PARTICLES).seed(seed));
        [
            ("summary", plain.states[0].marginals[0].mean),
            ("detailed summary", detailed.states[0].marginals[0].mean),
            ("expected observation", detailed.observations[0].marginals[0].mean),
            ("weighted table", terms.map(|(x, log_weight)| x * log_weight.exp()).sum()),
            ("equally weighted table", numbers(equal, 0).iter().sum::<f64>() / PARTICLES as f64),
            ("marginals", filter.marginals().unwrap()[0].mean),
        ]
    };
    let runs: Vec<_> = (0..100).map(means).collect();
    for (index, (name, _)) in runs[0].iter().enumerate() {
        // The mean of N(1, 1) cut to the unit interval.
        assert_mean(name, runs.iter().map(|run| run[index].1), 0.540138);
    }
}
