//! One seed gives one answer on any number of threads.

use smc_core::plugin::{Command, Method, Options, Task};
use smc_core::{Model, Series};
use smc_filter::methods::Particle;
use smc_filter::{ParticleFilter, settings};
use smc_testkit::{nile, on_threads, schemes};

use crate::{NILE, filtered};

#[test]
fn every_result_has_the_same_bits_on_1_2_and_7_threads() {
    let model = Model::from(NILE);
    let data = Series::new(nile().column(0).take(12).collect::<Vec<_>>());
    // Either side of a block, of seven blocks, and of the size at which blocks grow.
    for particles in [1, 2, 7, 511, 512, 513, 1025, 3583, 3585, 16_383, 16_385, 50_021] {
        for (name, scheme) in schemes() {
            let mut options = Options::new(5);
            (options.particles, options.resampler) = (Some(particles), Some(scheme));
            (options.ess_threshold, options.detailed) = (Some(0.8), true);
            let task = Task::new(Command::Filter, &model, &data, options);
            let [one, two, seven] = [1, 2, 7]
                .map(|threads| on_threads(threads, || Particle::default().run(&task).unwrap()));
            assert!(one == two && one == seven, "{name}, {particles} particles");
        }
    }
}

#[test]
fn a_restarted_filter_repeats_a_new_one_and_seeds_differ() {
    let result = |filter: &ParticleFilter| {
        (filter.log_evidence(), filter.log_evidence_se(), filter.population().column(0))
    };
    let mut filter = filtered(NILE, &nile(), settings(777).seed(1));
    let first = result(&filter);
    filter.restart(2);
    filter.run(&nile()).unwrap();
    assert_eq!(result(&filter), result(&filtered(NILE, &nile(), settings(777).seed(2))));
    assert_ne!(result(&filter).0, first.0);
}
