//! Running a program over a block of particles.

use std::ops::Range;

use smc_core::engine::Particles;
use smc_core::{Error, Result, StateColumns, Stream, Varying};

use super::frame::Frame;
use crate::diagnosis::Diagnosis;
use crate::graph::{Input, Node, Op, When};
use crate::machine::{Columns, LANES, Machine, Program, Source, Trace, Workspace, ZEROS, has_nan};

/// The shared values of a row's sub-steps are kept for the next particles, up to so many.
const MOST_REMEMBERED: usize = 1 << 16;

/// What a block's particles each have.
#[derive(Clone, Copy, Default)]
pub struct Block<'a> {
    pub states: Option<&'a StateColumns>,
    /// Whether those are the states of the row before.
    pub are_parents: bool,
    pub next: Option<&'a StateColumns>,
    pub varying: Option<Varying<'a>>,
}

impl<'a> Block<'a> {
    pub fn of(states: &'a StateColumns) -> Self {
        Self { states: Some(states), ..Self::default() }
    }

    /// An input's values from the `first` particle on.
    fn column(&self, frame: &Frame, input: Input, first: usize) -> &'a [f64] {
        let column = match input {
            Input::State(state) => self.states.map(|states| states.get(state)),
            Input::Next(state) => self.next.map(|states| states.get(state)),
            Input::Simulated(column, rows) => {
                let place =
                    frame.model.shared.simulated(column, rows - usize::from(self.are_parents));
                self.states.map(|states| states.get(place))
            }
            Input::Parameter(index) => self.varying.and_then(|Varying { indices, values }| {
                indices.iter().position(|&own| own == index).map(|at| values.get(at))
            }),
            _ => None,
        };
        column.map_or(&ZEROS.0, |column| &column[first..])
    }
}

pub fn chunks(count: usize) -> impl Iterator<Item = Range<usize>> {
    (0..count).step_by(LANES).map(move |first| first..count.min(first + LANES))
}

/// The first lane in which a result is NaN.
fn spoilt<'a>(mut results: impl Iterator<Item = Source<'a>>) -> Option<usize> {
    results.find_map(|result| match result {
        Source::Scalar(value) => value.is_nan().then_some(0),
        Source::Vector(values) if has_nan(values) => values.iter().position(|value| value.is_nan()),
        Source::Vector(_) => None,
    })
}

impl Frame<'_> {
    /// The error for the NaN of one lane.
    fn diagnose(
        &self,
        program: &Program,
        columns: Columns,
        (trace, lane): (&Trace, usize),
        when: When,
    ) -> Error {
        let compiled = &self.model.shared.compiled;
        let leaf = |node: &Node| match node.op {
            Op::Input(input) if program.reads_column(input) || node.varies => {
                Some(columns(input)[lane])
            }
            Op::Input(input) => Some(self.input(input)),
            op => trace.get(&op).map(|draws| draws[lane]),
        };
        match Diagnosis::of(&compiled.source, &compiled.graph, &program.roots, leaf) {
            Some(diagnosis) => self.error(diagnosis, when),
            None => Error::Model {
                step: self.step.index,
                message: "the model gave NaN; check its parameters".into(),
            },
        }
    }

    /// Runs a program once, and shows `take` each result for each run of particles. With `checked`,
    /// a NaN is an error, which is told at that time.
    pub fn apply(
        &self,
        program: &Program,
        (block, count): (Block, usize),
        rng: &mut Stream,
        checked: Option<When>,
        mut take: impl FnMut(usize, Range<usize>, Source),
    ) -> Result<()> {
        Workspace::with(|Workspace { machine, .. }| {
            machine.begin(program, |input| self.input(input));
            let mut start = checked.map(|_| rng.clone());
            for range in chunks(count) {
                let columns = &|input| block.column(self, input, range.start);
                rng.seek(range.start, count);
                machine.run(program, columns, range.len(), rng);
                let results = || {
                    (0..program.outputs.len())
                        .map(|root| machine.output(program, root, columns, range.len()))
                };
                if let Some((when, rng)) = checked.zip(start.as_mut())
                    && let Some(lane) = spoilt(results())
                {
                    // The same random numbers again, and this time the draws are kept.
                    machine.trace = Some(Trace::new());
                    for earlier in chunks(range.end) {
                        rng.seek(earlier.start, count);
                        machine.run(
                            program,
                            &|input| block.column(self, input, earlier.start),
                            earlier.len(),
                            rng,
                        );
                    }
                    let trace = machine.trace.take().unwrap_or_default();
                    return Err(self.diagnose(program, columns, (&trace, lane), when));
                }
                results().enumerate().for_each(|(root, result)| take(root, range.clone(), result));
            }
            Ok(())
        })
    }

    /// The same, into the first columns of `output`. Any NaN is an error.
    pub fn write(
        &self,
        program: &Program,
        block: Block,
        rng: &mut Stream,
        when: When,
        output: &mut StateColumns,
    ) -> Result<()> {
        self.apply(program, (block, output.len()), rng, Some(when), |root, range, result| {
            result.copy_to(&mut output.get_mut(root)[range]);
        })
    }

    /// Runs a program for each sub-step, each time on the states that the one before left.
    pub fn repeat(
        &self,
        program: &Program,
        block: Block,
        rng: &mut Stream,
        output: &mut StateColumns,
    ) -> Result<()> {
        Workspace::with(|work| {
            work.machine.begin(program, |input| self.input(input));
            let numbers =
                self.circumstances().chain(work.machine.row_values(program).iter().copied());
            let occasion = numbers.map(f64::to_bits).chain([program.serial]);
            if !occasion.clone().eq(work.occasion.iter().copied()) {
                work.occasion.clear();
                work.occasion.extend(occasion);
                work.remembered.clear();
            }
            for range in chunks(output.len()) {
                rng.seek(range.start, output.len());
                let start = rng.clone();
                self.substeps(program, (block, range.clone()), rng, work)?;
                let results = || {
                    let result = |root| work.machine.output(program, root, &|_| &[], range.len());
                    (0..program.outputs.len()).map(result)
                };
                if spoilt(results()).is_some() {
                    work.machine.trace = Some(Trace::new());
                    let again = self.substeps(program, (block, range), &mut start.clone(), work);
                    work.machine.trace = None;
                    return again;
                }
                results().enumerate().for_each(|(state, values)| {
                    values.copy_to(&mut output.get_mut(state)[range.clone()])
                });
            }
            Ok(())
        })
    }

    /// While the machine keeps a trace, the first NaN is an error.
    fn substeps(
        &self,
        program: &Program,
        (block, range): (Block, Range<usize>),
        rng: &mut Stream,
        work: &mut Workspace,
    ) -> Result<()> {
        let Workspace { machine, remembered, .. } = work;
        let mut frame = self.clone();
        let columns = &|input| block.column(self, input, range.start);
        // A sub-step overwrites its states, which the explanation of a NaN needs.
        let mut traced: Vec<Vec<f64>> = Vec::new();
        for substep in 0..self.substeps {
            frame.substep = substep;
            recall(machine, program, &frame, remembered);
            let run = if substep == 0 { Machine::run } else { Machine::run_again };
            run(machine, program, columns, range.len(), rng);
            let Some(trace) = &machine.trace else { continue };
            let results = (0..program.outputs.len())
                .map(|root| machine.output(program, root, columns, range.len()));
            if let Some(lane) = spoilt(results.clone()) {
                let columns = &|input| match input {
                    Input::State(state) if substep > 0 => &traced[state][..],
                    _ => columns(input),
                };
                return Err(frame.diagnose(program, columns, (trace, lane), When::Substep));
            }
            let lanes = |result: Source| (0..range.len()).map(|lane| result.at(lane)).collect();
            traced = results.map(lanes).collect();
        }
        Ok(())
    }
}

/// Sets the values that a sub-step's particles share, from memory if earlier particles needed them.
fn recall(machine: &mut Machine, program: &Program, frame: &Frame, remembered: &mut Vec<f64>) {
    let size = program.substeps.len();
    if let Some(values) = remembered.get(frame.substep * size..(frame.substep + 1) * size) {
        return machine.substep_values(program).copy_from_slice(values);
    }
    machine.begin_substep(program, |input| frame.input(input));
    if remembered.len() < MOST_REMEMBERED {
        remembered.extend_from_slice(machine.substep_values(program));
    }
}
