//! An engine in a checkpoint.

use std::sync::Arc;

use smc_core::engine::{Engine, Health, Settings};
use smc_resample::Systematic;
use smc_testkit::{Memory, assert_close};

use crate::Still;

fn engine(particles: usize, block: usize) -> Engine<Vec<usize>> {
    let settings = Settings::new(particles, Arc::new(Systematic {}));
    Engine::new(&Vec::new(), settings.ess_threshold(0.0).block_size(block)).unwrap()
}

#[test]
fn a_run_resumes_in_blocks_of_any_size_but_not_with_other_particles() {
    let memory = Memory::new(None);
    let mut first = engine(7, 3);
    let mut health = Health::default();
    assert_eq!(first.resume::<u8>(&memory, &mut health).unwrap(), None);
    let logs = [1.0f64, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0].map(f64::ln);
    first.step(&Still(&logs), &mut ()).unwrap();
    first.save(&memory, &health, &9u8).unwrap();
    let memory = Memory::new(memory.saves().pop());
    for block in [1, 2, 3, 7] {
        let mut second = engine(7, block);
        assert_eq!(second.resume::<u8>(&memory, &mut health).unwrap(), Some(9));
        second.step(&Still(&logs), &mut ()).unwrap();
        assert_eq!(second.population().particles(), [0, 1, 2, 3, 4, 5, 6]);
        // The mean of the squares of 1 to 7.
        assert_close(second.log_evidence(), 20f64.ln(), 1e-12);
    }
    let refusal = engine(8, 3).resume::<u8>(&memory, &mut health).unwrap_err().to_string();
    assert!(refusal.contains("another number of particles"), "{refusal}");
}
