//! A filter that goes on from a checkpoint.

use smc_core::plugin::{Command, Method, Options, Task};
use smc_core::{Model, Series};
use smc_filter::methods::Particle;
use smc_laws::{Normal, Uniform};
use smc_proposals::Laplace;
use smc_testkit::{Memory, Scalar};

#[test]
fn it_resumes_from_every_step_with_its_proposals_warnings() {
    // A flat window has no Gaussian fit from outside it.
    let model: Model = Scalar::new(
        Normal::new(0.0, 1.0),
        |_, x| Normal::new(x, 1.0),
        |_, x| Uniform::new(x - 1.0, x + 1.0),
    )
    .into();
    let data = Series::new([0.0, 1.5, 0.0, 0.5, 2.0]);
    let proposal = Laplace::default();
    let run = |start| {
        let memory = Memory::new(start);
        let mut task = Task::new(Command::Filter, &model, &data, Options::new(1));
        (task.options.particles, task.options.checkpoint) = (Some(500), Some(&memory as _));
        task.proposal = Some(&proposal);
        let outcome = Particle::default().run(&task).unwrap();
        (outcome, memory.saves())
    };
    let (unbroken, states) = run(None);
    assert!(unbroken.warnings.iter().any(|warning| warning.code == "proposal-fallback"));
    for (index, state) in states.iter().enumerate() {
        let (resumed, later) = run(Some(state.clone()));
        assert_eq!(format!("{resumed:?}"), format!("{unbroken:?}"));
        assert!(later == states[index + 1..]);
    }
}
