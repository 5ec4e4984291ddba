//! Weights and evidence in cases small enough to work out by hand.

use std::sync::Arc;

use smc_core::engine::{Block, Engine, FeynmanKac, Settings, Summary};
use smc_core::resampling::{Resampler, Share};
use smc_core::{Error, Result, Stream};
use smc_resample::Systematic;
use smc_testkit::{assert_close, assert_mean, on_threads, schemes};

use crate::Still;

const ZERO: f64 = f64::NEG_INFINITY;

fn settings(particles: usize) -> Settings {
    Settings::new(particles, Arc::new(Systematic {}))
}

/// Engines with all particles in one block, and with a block for each.
fn engines(particles: usize, threshold: f64) -> [Engine<Vec<usize>>; 2] {
    [particles, 1].map(|block| {
        let settings = settings(particles).ess_threshold(threshold).block_size(block);
        Engine::new(&Vec::new(), settings).unwrap()
    })
}

#[test]
fn a_step_that_skips_resampling_carries_its_weights_into_the_evidence() {
    for mut engine in engines(2, 0.0) {
        for _ in 0..2 {
            engine.step(&Still(&[0.9, 0.1].map(f64::ln)), &mut ()).unwrap();
        }
        assert_close(engine.log_evidence().exp(), 0.41, 1e-12);
    }
}

#[test]
fn resampling_leaves_the_mean_evidence_alone() {
    for (name, scheme) in schemes() {
        let settings = settings(2).resampler(scheme).ess_threshold(1.0);
        let mut engine = Engine::new(&Vec::new(), settings).unwrap();
        let evidence = |seed| {
            engine.restart(seed);
            (0..2).for_each(|_| engine.step(&Still(&[0.9, 0.1].map(f64::ln)), &mut ()).unwrap());
            engine.log_evidence().exp()
        };
        assert_mean(name, (0..10_000).map(evidence), 0.41);
    }
}

#[test]
fn weights_do_not_survive_resampling() {
    for mut engine in engines(4, 1.0) {
        engine.step(&Still(&[0.25, 0.75, 0.0, 0.0].map(f64::ln)), &mut ()).unwrap();
        engine.step(&Still(&[0.0; 4]), &mut ()).unwrap();
        let population = engine.population();
        assert_eq!(population.particles(), [0, 1, 1, 1]);
        assert_eq!(population.ancestors(), [0, 1, 1, 1]);
        assert_eq!(population.weights(), [0.25; 4]);
    }
}

#[test]
fn resampling_happens_only_below_the_threshold() {
    // These weights have an effective sample size of 2 in 4.
    for (threshold, resampled) in [(0.0, false), (0.5, false), (0.51, true), (1.0, true)] {
        for mut engine in engines(4, threshold) {
            engine.step(&Still(&[0.0, ZERO, 0.0, ZERO]), &mut ()).unwrap();
            assert_eq!(engine.population().ess(), 2.0);
            engine.step(&Still(&[0.0; 4]), &mut ()).unwrap();
            assert_eq!(engine.population().resampled(), resampled);
            assert_close(engine.log_evidence().exp(), 0.5, 1e-12);
        }
    }
}

#[test]
fn tiny_likelihoods_do_not_underflow() {
    for mut engine in engines(2, 0.0) {
        let mut summary = Summary::new(&[false], false);
        engine.step(&Still(&[-1000.0, -1001.0]), &mut summary).unwrap();
        assert_close(summary.marginals()[0].mean, 0.268941, 1e-6);
        assert_close(summary.marginals()[0].sd, (0.268941f64 * 0.731059).sqrt(), 1e-6);
        assert_close(engine.log_evidence(), -1000.379885, 1e-6);
    }
}

#[test]
fn a_weight_that_underflows_can_come_back() {
    for mut engine in engines(2, 0.0) {
        engine.step(&Still(&[0.0, -800.0]), &mut ()).unwrap();
        assert_eq!(engine.population().log_weights(), [0.0, -800.0]);
        engine.step(&Still(&[-800.0, 0.0]), &mut ()).unwrap();
        assert_eq!(engine.population().weights(), [0.5, 0.5]);
        assert_close(engine.log_evidence(), -800.0, 1e-12);
    }
}

#[test]
fn a_weight_that_is_no_number_names_its_step_and_state() {
    for bad in [f64::NAN, f64::INFINITY] {
        for others in [0.0, ZERO] {
            for mut engine in engines(3, 0.0) {
                engine.step(&Still(&[0.0; 3]), &mut ()).unwrap();
                let error = engine.step(&Still(&[others, bad, others]), &mut ()).unwrap_err();
                let start = format!("step 2: the log-weight is {bad} at state [1.0]");
                assert!(error.to_string().starts_with(&start), "{error}");
                assert_eq!(engine.log_evidence_se(), None);
                assert_eq!(engine.step(&Still(&[0.0; 3]), &mut ()), Err(error));
                engine.restart(0);
                engine.step(&Still(&[0.0; 3]), &mut ()).unwrap();
                assert_eq!(engine.log_evidence(), 0.0);
            }
        }
    }
}

#[test]
fn the_first_bad_particle_is_named_on_any_number_of_threads() {
    let log_weights: Vec<f64> =
        (0..999).map(|i| if i % 100 == 77 { f64::NAN } else { 0.0 }).collect();
    for threads in [1, 2, 7] {
        let error = on_threads(threads, || {
            let mut engine = Engine::new(&Vec::new(), settings(999).block_size(10)).unwrap();
            engine.step(&Still(&log_weights), &mut ()).unwrap_err()
        });
        assert!(error.to_string().contains("[77.0]"), "{error}");
    }
}

#[test]
fn settings_out_of_range_are_refused_with_the_cause() {
    let cases = [
        (settings(0), "particles is 0"),
        (settings(usize::MAX), "use fewer particles"),
        (settings(5).ess_threshold(1.5), "threshold is 1.5"),
        (settings(5).ess_threshold(f64::NAN), "threshold is NaN"),
    ];
    for (settings, cause) in cases {
        let error = Engine::new(&Vec::<f64>::new(), settings).err().unwrap();
        assert!(error.is_usage() && error.to_string().contains(cause), "{error}");
    }
}

#[test]
fn a_move_that_loses_particles_is_an_error() {
    struct Forgetful;

    impl FeynmanKac for Forgetful {
        type Particles = Vec<usize>;

        fn advance(&self, _: Option<&Vec<usize>>, _: &mut Block<Vec<usize>>) -> Result<()> {
            Ok(())
        }
    }

    for mut engine in engines(3, 0.5) {
        assert!(matches!(engine.step(&Forgetful, &mut ()), Err(Error::Model { step: 0, .. })));
    }
}

#[test]
fn a_scheme_that_miscounts_is_an_error() {
    /// Gives each block this many offspring, with running counts that fall.
    struct Faulty(u32);

    impl Resampler for Faulty {
        fn allot(&self, shares: &mut [Share], _: u32, _: &mut Stream) {
            shares.iter_mut().for_each(|share| share.count = self.0);
        }

        fn count(&self, _: &[f64], _: &Share, _: &mut Stream, ends: &mut [u32]) {
            ends.copy_from_slice(&[2, 1, 0]);
        }
    }

    for count in [0, 3, u32::MAX] {
        let settings = settings(3).ess_threshold(1.0).resampler(Arc::new(Faulty(count)));
        let mut engine = Engine::new(&Vec::new(), settings).unwrap();
        engine.step(&Still(&[0.0; 3]), &mut ()).unwrap();
        assert!(matches!(engine.step(&Still(&[0.0; 3]), &mut ()), Err(Error::Failed(_))));
    }
}
