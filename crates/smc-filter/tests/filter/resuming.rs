//! A filter that goes on from a checkpoint.

use std::sync::Mutex;

use smc_core::plugin::{Checkpoint, Command, Method, Options, Task};
use smc_core::{Model, Result, Series};
use smc_filter::methods::Particle;
use smc_laws::{Normal, Uniform};
use smc_proposals::Laplace;
use smc_testkit::Scalar;

/// A state and its share.
type Saved = (Vec<u8>, Vec<u8>);

/// Starts from one state, and holds every state that is saved.
struct Memory(Option<Saved>, Mutex<Vec<Saved>>);

impl Checkpoint for Memory {
    fn load(&self) -> Option<Vec<u8>> {
        self.0.clone().map(|saved| saved.0)
    }

    fn load_share(&self, bytes: std::ops::Range<u64>) -> Result<Vec<u8>> {
        Ok(self.0.as_ref().unwrap().1[bytes.start as usize..bytes.end as usize].to_vec())
    }

    fn is_due(&self) -> bool {
        true
    }

    fn save(&self, state: Vec<u8>, share: &[u8]) -> Result<()> {
        self.1.lock().unwrap().push((state, share.to_vec()));
        Ok(())
    }
}

#[test]
fn it_resumes_from_every_step_with_its_proposals_warnings() {
    // A flat window has no Gaussian fit from outside it.
    let model: Model = Scalar::new(
        Normal::new(0.0, 1.0),
        |_, x| Normal::new(x, 1.0),
        |_, x| Uniform::new(x - 1.0, x + 1.0),
    )
    .into();
    let (data, proposal) = (Series::new([0.0, 1.5, 0.0, 0.5, 2.0]), Laplace::default());
    let run = |start| {
        let memory = Memory(start, Mutex::default());
        let mut task = Task::new(Command::Filter, &model, &data, Options::new(1));
        (task.options.particles, task.options.checkpoint) = (Some(500), Some(&memory as _));
        task.proposal = Some(&proposal);
        let outcome = Particle::default().run(&task).unwrap();
        let states = memory.1.lock().unwrap().clone();
        (outcome, states)
    };
    let (unbroken, states) = run(None);
    assert!(unbroken.warnings.iter().any(|warning| warning.code == "proposal-fallback"));
    for (index, state) in states.iter().enumerate() {
        let (resumed, later) = run(Some(state.clone()));
        assert_eq!(format!("{resumed:?}"), format!("{unbroken:?}"));
        assert!(later == states[index + 1..]);
    }
}
