//! Work grows in proportion to the length of the series, and memory not at all.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use smc_core::engine::Summary;
use smc_core::{Law, StateSpaceModel, Step, Value};
use smc_filter::{KalmanFilter, ParticleFilter, settings};
use smc_laws::{Normal, Simulator, Stream};
use smc_testkit::UnitWalk;

/// Calls of the model's laws, and copies of its states.
static WORK: AtomicUsize = AtomicUsize::new(0);

struct Position(f64);

impl Clone for Position {
    fn clone(&self) -> Self {
        WORK.fetch_add(1, Relaxed);
        Self(self.0)
    }
}

impl Value for Position {}

/// A unit random walk that counts its work.
struct Counted;

impl StateSpaceModel for Counted {
    type State = Position;
    type Observation = f64;

    fn initial(&self) -> impl Law<Position> {
        Simulator::new(|rng: &mut Stream| Position(rng.normal()))
    }

    fn transition(&self, _: &Step, x: &Position) -> impl Law<Position> {
        WORK.fetch_add(1, Relaxed);
        Simulator::new(|rng: &mut Stream| Position(x.0 + rng.normal()))
    }

    fn observation(&self, _: &Step, x: &Position) -> impl Law<f64> {
        WORK.fetch_add(1, Relaxed);
        Normal::new(x.0, 1.0)
    }
}

#[test]
fn each_step_copies_moves_and_weighs_each_particle_once() {
    let mut filter = ParticleFilter::new(Counted, settings(100).ess_threshold(1.0)).unwrap();
    filter.step(&0.0).unwrap();
    for _ in 0..10_000 {
        WORK.store(0, Relaxed);
        filter.step(&0.0).unwrap();
        assert_eq!(WORK.load(Relaxed), 3 * 100);
    }
}

/// Checks the peak of this thread's heap during runs of two lengths.
#[track_caller]
fn assert_constant_memory(run: impl Fn(usize)) {
    // The first run also fills what the thread keeps for good.
    let [_, short, long] =
        [10, 10_000, 100_000].map(|steps| allocation_counter::measure(|| run(steps)).bytes_max);
    assert!(short > 0);
    assert_eq!(short, long);
}

#[test]
fn the_particle_filters_memory_does_not_grow() {
    assert_constant_memory(|steps| {
        // So few particles are one block, which stays on this thread.
        let mut filter = ParticleFilter::new(UnitWalk::<1>, settings(100)).unwrap();
        let mut summary = Summary::new(&[false], false);
        (0..steps)
            .for_each(|index| filter.update_with(&Step::new(index), &[0.0], &mut summary).unwrap());
    });
}

#[test]
fn the_kalman_filters_memory_does_not_grow() {
    assert_constant_memory(|steps| {
        let mut filter = KalmanFilter::new(UnitWalk::<1>).unwrap();
        (0..steps).for_each(|_| filter.step(&0.0).unwrap());
    });
}
