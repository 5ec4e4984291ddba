//! An engine in a checkpoint.

use std::ops::Range;
use std::sync::{Arc, Mutex};

use smc_core::Result;
use smc_core::engine::{Engine, Settings};
use smc_core::plugin::Checkpoint;
use smc_resample::Systematic;
use smc_testkit::assert_close;

use crate::Still;

/// The latest state and its share.
#[derive(Default)]
struct Memory(Mutex<Option<(Vec<u8>, Vec<u8>)>>);

impl Checkpoint for Memory {
    fn load(&self) -> Option<Vec<u8>> {
        self.0.lock().unwrap().clone().map(|saved| saved.0)
    }

    fn load_share(&self, bytes: Range<u64>) -> Result<Vec<u8>> {
        let (_, share) = self.0.lock().unwrap().clone().unwrap();
        Ok(share[bytes.start as usize..bytes.end as usize].to_vec())
    }

    fn is_due(&self) -> bool {
        true
    }

    fn save(&self, state: Vec<u8>, share: &[u8]) -> Result<()> {
        *self.0.lock().unwrap() = Some((state, share.to_vec()));
        Ok(())
    }
}

fn engine(particles: usize, block: usize) -> Engine<Vec<usize>> {
    let settings = Settings::new(particles, Arc::new(Systematic {}));
    Engine::new(&Vec::new(), settings.ess_threshold(0.0).block_size(block)).unwrap()
}

#[test]
fn a_run_resumes_in_blocks_of_any_size_but_not_with_other_particles() {
    let (memory, mut first) = (Memory::default(), engine(7, 3));
    assert_eq!(first.resume::<u8>(&memory).unwrap(), None);
    let logs = [1.0f64, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0].map(f64::ln);
    first.step(&Still(&logs), &mut ()).unwrap();
    first.save(&memory, &9u8).unwrap();
    for block in [1, 2, 3, 7] {
        let mut second = engine(7, block);
        assert_eq!(second.resume::<u8>(&memory).unwrap(), Some(9));
        second.step(&Still(&logs), &mut ()).unwrap();
        assert_eq!(second.population().particles(), [0, 1, 2, 3, 4, 5, 6]);
        // The mean of the squares of 1 to 7.
        assert_close(second.log_evidence(), 20f64.ln(), 1e-12);
    }
    let refusal = engine(8, 3).resume::<u8>(&memory).unwrap_err().to_string();
    assert!(refusal.contains("another number of particles"), "{refusal}");
}
