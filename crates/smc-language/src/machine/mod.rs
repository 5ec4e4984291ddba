//! The interpreter. Each instruction is a vector loop over a few hundred particles, in registers
//! that stay in the first-level cache, so choosing the instruction costs next to nothing.

mod kernels;
mod program;

use std::cell::RefCell;
use std::collections::HashMap;

pub use kernels::{Source, has_nan, weigh};
pub use program::Program;
use program::{Code, Instruction, Operand, ScalarStep};
use smc_core::Stream;
use smc_laws::BlockSampler;

use crate::graph::{Binary, Draw, Input, Op};

/// The particles in a register.
pub const LANES: usize = 256;

/// On a cache line's boundary, which halves the cost of a short instruction.
#[derive(Clone)]
#[repr(align(64))]
pub struct Lanes(pub [f64; LANES]);

pub static ZEROS: Lanes = Lanes([0.0; LANES]);

pub type Register = Box<Lanes>;

fn register() -> Register {
    Box::new(Lanes([0.0; LANES]))
}

/// An input's value for each of the particles in hand.
pub type Columns<'a, 'c> = &'a dyn Fn(Input) -> &'c [f64];

/// The draws of a run, for a message about it.
pub type Trace = HashMap<Op, Vec<f64>>;

pub struct Machine {
    scalars: Vec<f64>,
    registers: Vec<Register>,
    /// Which registers stand for all zeros, whatever they hold.
    is_zero: Vec<bool>,
    /// An instruction writes here and then swaps it with its target, which may also be an operand.
    spare: Register,
    sampler: Box<BlockSampler>,
    operands: Vec<f64>,
    /// Set to keep the draws.
    pub trace: Option<Trace>,
}

/// A thread's machine, and the buffers that its callers keep beside it.
pub struct Workspace {
    pub machine: Machine,
    /// The states between two sub-steps.
    pub carried: Vec<Register>,
    /// The shared values of each sub-step of a row.
    pub remembered: Vec<f64>,
    /// All that those values rest on, so that the next block of particles can use them too.
    pub occasion: Vec<u64>,
}

impl Workspace {
    fn new() -> Self {
        let machine = Machine {
            scalars: Vec::new(),
            registers: Vec::new(),
            is_zero: Vec::new(),
            spare: register(),
            sampler: Box::default(),
            operands: Vec::new(),
            trace: None,
        };
        Self { machine, carried: Vec::new(), remembered: Vec::new(), occasion: Vec::new() }
    }

    /// Does some work with this thread's.
    pub fn with<T>(work: impl FnOnce(&mut Self) -> T) -> T {
        thread_local!(static OWN: RefCell<Workspace> = RefCell::new(Workspace::new()));
        OWN.with(|own| match own.try_borrow_mut() {
            Ok(mut own) => work(&mut own),
            // A run that explains a failure starts within the one that failed.
            Err(_) => work(&mut Self::new()),
        })
    }
}

impl Machine {
    fn step(&mut self, steps: &[ScalarStep], input: &impl Fn(Input) -> f64) {
        for ScalarStep { op, operands, target } in steps {
            self.scalars[*target] = match (*op, &**operands) {
                (Op::Input(which), _) => input(which),
                (Op::Binary(op), &[a, b]) => op.apply(self.scalars[a], self.scalars[b]),
                (op, operands) => {
                    self.operands.clear();
                    self.operands.extend(operands.iter().map(|&place| self.scalars[place]));
                    op.apply(&self.operands)
                }
            };
        }
    }

    /// Works out what the particles share through a row. `input` gives the shared inputs.
    pub fn begin(&mut self, program: &Program, input: impl Fn(Input) -> f64) {
        self.scalars.clone_from(&program.scalars);
        if self.registers.len() < program.registers {
            self.registers.resize_with(program.registers, register);
            self.is_zero.resize(program.registers, false);
        }
        self.step(&program.row_steps, &input);
    }

    /// The same for one sub-step.
    pub fn begin_substep(&mut self, program: &Program, input: impl Fn(Input) -> f64) {
        self.step(&program.substeps, &input);
    }

    /// The values that [`Machine::begin`] sets.
    pub fn row_values(&self, program: &Program) -> &[f64] {
        let end = program.scalars.len() - program.substeps.len();
        &self.scalars[end - program.row_steps.len()..end]
    }

    /// The values that [`Machine::begin_substep`] sets.
    pub fn substep_values(&mut self, program: &Program) -> &mut [f64] {
        &mut self.scalars[program.scalars.len() - program.substeps.len()..]
    }

    /// Runs the instructions for so many particles.
    pub fn run(&mut self, program: &Program, columns: Columns, count: usize, rng: &mut Stream) {
        self.execute(&program.instructions, columns, count, rng);
    }

    /// The same for a later sub-step of the same particles.
    pub fn run_again(
        &mut self,
        program: &Program,
        columns: Columns,
        count: usize,
        rng: &mut Stream,
    ) {
        self.execute(&program.instructions[program.hoisted..], columns, count, rng);
    }

    fn execute(
        &mut self,
        instructions: &[Instruction],
        columns: Columns,
        count: usize,
        rng: &mut Stream,
    ) {
        for Instruction { code, operands, target } in instructions {
            let Self { scalars, registers, is_zero, spare, sampler, trace, .. } = self;
            let taken = |condition| match condition {
                Operand::Register(register) if is_zero[register] => Some(false),
                Operand::Scalar(place) if !scalars[place].is_nan() => Some(scalars[place] != 0.0),
                _ => None,
            };
            let source = std::convert::identity(
                #[inline(always)]
                |at: usize| read(operands[at], (scalars, registers, is_zero), columns, count),
            );
            let vector = std::convert::identity(
                #[inline(always)]
                |at: usize| source(at).spread(&mut []),
            );
            let output = &mut spare.0[..count];
            match *code {
                Code::Op(Op::Binary(op @ (Binary::Less | Binary::LessOrEqual)))
                    if kernels::holds_nowhere(op, source(0), source(1)) =>
                {
                    is_zero[*target] = true;
                    continue;
                }
                // A branch that all lanes take, or none, leaves its values where they are.
                Code::Op(Op::Select) if taken(operands[0]).is_some() => {
                    let side = if taken(operands[0]) == Some(true) { 1 } else { 2 };
                    match operands[side] {
                        Operand::Register(own) if own == *target || is_zero[own] => {
                            is_zero[*target] = is_zero[own];
                            continue;
                        }
                        _ => source(side).copy_to(output),
                    }
                }
                Code::Copy => source(0).copy_to(output),
                Code::Combine(is_minus) => {
                    let sign = if is_minus { -1.0 } else { 1.0 };
                    kernels::combine(
                        output,
                        (source(1).at(0), vector(0)),
                        (sign * source(3).at(0), vector(2)),
                    )
                }
                Code::Dot => kernels::dot(output, operands.len() / 2, |at| {
                    (source(2 * at + 1).at(0), vector(2 * at))
                }),
                Code::MultiplyAdd => kernels::multiply_add(output, vector(0), source(1), source(2)),
                Code::MultiplySubtract => {
                    kernels::multiply_subtract(output, vector(0), source(1), source(2))
                }
                Code::Op(Op::Unary(op)) => kernels::unary(output, op, vector(0)),
                Code::Op(Op::Binary(op)) => kernels::binary(output, op, source(0), source(1)),
                Code::Op(Op::Guard(constraint, _)) => kernels::guard(output, constraint, vector(0)),
                Code::Op(Op::Select) => kernels::choose(output, source(0), source(1), source(2)),
                Code::Op(Op::Require(_)) => {
                    kernels::choose(output, source(1), source(0), Source::Scalar(f64::NAN))
                }
                Code::Op(Op::Index) => {
                    kernels::index(output, source(0), operands.len() - 1, |at| source(at + 1))
                }
                Code::Op(op @ Op::Draw(kind, _)) => {
                    draw(output, kind, source, sampler, rng);
                    trace.iter_mut().for_each(|trace| drop(trace.insert(op, output.to_vec())));
                }
                Code::Op(op) => {
                    let sources: [_; 6] =
                        std::array::from_fn(|at| source(at.min(operands.len() - 1)));
                    match op {
                        Op::Density(kind) => {
                            kernels::density(output, kind, &sources[..operands.len()])
                        }
                        _ => kernels::lane_by_lane(output, op, &sources[..operands.len()]),
                    }
                }
            }
            std::mem::swap(spare, &mut registers[*target]);
            is_zero[*target] = false;
        }
    }

    /// The value of one of the roots after a run.
    pub fn output<'a, 'c: 'a>(
        &'a self,
        program: &Program,
        root: usize,
        columns: Columns<'_, 'c>,
        count: usize,
    ) -> Source<'a> {
        read(program.outputs[root], (&self.scalars, &self.registers, &self.is_zero), columns, count)
    }

    /// Swaps the results of a program [with its own outputs](Program::with_own_outputs) with these.
    pub fn exchange(&mut self, program: &Program, results: &mut Vec<Register>) {
        if results.len() < program.outputs.len() {
            results.resize_with(program.outputs.len(), register);
        }
        for (output, result) in program.outputs.iter().zip(results) {
            if let Operand::Register(register) = *output {
                if self.is_zero[register] {
                    self.registers[register].0.fill(0.0);
                }
                std::mem::swap(&mut self.registers[register], result);
            }
        }
    }
}

/// The roots of a program that has no draws and no columns.
pub fn evaluate(program: &Program, input: impl Fn(Input) -> f64, results: &mut [f64]) {
    Workspace::with(|Workspace { machine, .. }| {
        machine.begin(program, input);
        for (root, result) in results.iter_mut().enumerate() {
            *result = machine.output(program, root, &|_| &[], 0).at(0);
        }
    });
}

#[inline(always)]
fn read<'a, 'c: 'a>(
    operand: Operand,
    (scalars, registers, is_zero): (&[f64], &'a [Register], &[bool]),
    columns: Columns<'_, 'c>,
    count: usize,
) -> Source<'a> {
    match operand {
        Operand::Scalar(place) => Source::Scalar(scalars[place]),
        Operand::Register(register) if is_zero[register] => Source::Vector(&ZEROS.0[..count]),
        Operand::Register(register) => Source::Vector(&registers[register].0[..count]),
        Operand::Column(input) => Source::Vector(&columns(input)[..count]),
    }
}

#[inline(never)]
fn draw<'a>(
    output: &mut [f64],
    kind: Draw,
    source: impl Fn(usize) -> Source<'a>,
    sampler: &mut BlockSampler,
    rng: &mut Stream,
) {
    match kind {
        Draw::Normal => rng.fill_inputs(1, output),
        Draw::Uniform => rng.fill_uniform_inputs(output),
        Draw::Gamma => kernels::spread(output, [source(0)], |output, [shapes]| {
            sampler.gamma(shapes, rng, output)
        }),
        Draw::Poisson => kernels::spread(output, [source(0)], |output, [means]| {
            sampler.poisson(means, rng, output)
        }),
        Draw::Binomial => {
            kernels::spread(output, [source(0), source(1)], |output, [trials, chances]| {
                sampler.binomial(trials, chances, rng, output);
            })
        }
    }
}
