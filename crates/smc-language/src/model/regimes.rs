//! The matrices of a model that is linear and Gaussian given its first state.

use smc_core::{Step, Stream};
use smc_laws::linear::Affine;
use smc_laws::switching::LinearParts;

use super::Instance;
use super::frame::Frame;
use crate::graph::Input;
use crate::machine::{self, Workspace};

impl LinearParts for Instance {
    fn regime_size(&self) -> usize {
        1
    }

    fn advance(
        &self,
        step: &Step,
        previous: Option<&[f64]>,
        regime: &mut [f64],
        rng: &mut Stream,
    ) -> Option<[Affine; 2]> {
        let compiled = &self.shared.compiled;
        let programs = self.shared.regime_programs();
        let frame = Frame::new(self, step, &[]).ok()?;
        let later = usize::from(previous.is_some());
        let before = previous.map_or(f64::NAN, |regime| regime[0]);
        let inputs = |state: f64, next: f64| {
            let frame = &frame;
            move |input| match input {
                Input::State(_) => state,
                Input::Next(_) => next,
                _ => frame.input(input),
            }
        };
        regime[0] = Workspace::with(|Workspace { machine, .. }| {
            machine.begin(&programs[later], inputs(before, f64::NAN));
            machine.run(&programs[later], &|_| &[], 1, rng);
            machine.output(&programs[later], 0, &|_| &[], 1).at(0)
        });
        let size = compiled.states.len() - 1;
        let map = |program: usize, rows: usize, state: f64| {
            let mut offset = vec![0.0; programs[program].outputs.len()];
            machine::evaluate(&programs[program], inputs(state, regime[0]), &mut offset);
            let mut matrix = offset.split_off(rows);
            let noise = matrix.split_off(rows * size);
            Affine { matrix, offset, noise }
        };
        let transition = map(2 + later, size, before);
        let is_valid = !regime[0].is_nan() && transition.offset.iter().all(|value| !value.is_nan());
        is_valid.then(|| [transition, map(4, compiled.columns.len(), regime[0])])
    }
}
