//! The interpreter. Each instruction is a vector loop over a few hundred particles, in registers
//! that stay in the first-level cache, so choosing the instruction costs next to nothing.

mod kernels;
mod program;

use std::cell::RefCell;
use std::collections::HashMap;

pub use kernels::{Source, has_nan, weigh};
pub use program::Program;
use program::{Code, Instruction, MOST_TERMS, Operand, ScalarStep};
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

type Register = Box<Lanes>;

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
        Self { machine, remembered: Vec::new(), occasion: Vec::new() }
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

    /// The next sub-step of a [repeated](Program::repeated) program, from the results of the last.
    pub fn run_again(
        &mut self,
        program: &Program,
        columns: Columns,
        count: usize,
        rng: &mut Stream,
    ) {
        for &[one, other] in &program.swaps {
            self.registers.swap(one, other);
            self.is_zero.swap(one, other);
        }
        self.execute(&program.instructions[program.hoisted..], columns, count, rng);
    }

    fn execute(
        &mut self,
        instructions: &[Instruction],
        columns: Columns,
        count: usize,
        rng: &mut Stream,
    ) {
        for Instruction { code, operands, target, condition } in instructions {
            if condition.is_some_and(|register| self.is_zero[register]) {
                continue;
            }
            let Self { scalars, registers, is_zero, spare, .. } = self;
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
                Code::Op(Op::Select) => {
                    let side = match operands[0] {
                        Operand::Register(own) if is_zero[own] => Some(2),
                        Operand::Scalar(own) if scalars[own] == 0.0 => Some(2),
                        Operand::Scalar(own) if !scalars[own].is_nan() => Some(1),
                        _ => None,
                    };
                    // A branch that all lanes take, or none, leaves its values where they are.
                    match side.map(|side| (side, operands[side])) {
                        Some((_, Operand::Register(own))) if own == *target || is_zero[own] => {
                            is_zero[*target] = is_zero[own];
                            continue;
                        }
                        Some((_, Operand::Scalar(own))) if scalars[own].to_bits() == 0 => {
                            is_zero[*target] = true;
                            continue;
                        }
                        Some((side, _)) => source(side).copy_to(output),
                        None => kernels::choose(output, source(0), source(1), source(2)),
                    }
                }
                Code::Copy => source(0).copy_to(output),
                Code::Combine(is_minus) => {
                    let sign = if is_minus { -1.0 } else { 1.0 };
                    kernels::combine(output, (source(1), vector(0)), sign, (source(3), vector(2)))
                }
                Code::Dot(are_finite) => {
                    let mut terms = [(0.0, &[][..]); MOST_TERMS];
                    let mut count = 0;
                    for at in (0..operands.len()).step_by(2) {
                        let factor = source(at + 1).at(0);
                        if factor != 0.0 || !are_finite {
                            terms[count] = (factor, vector(at));
                            count += 1;
                        }
                    }
                    kernels::dot(output, &terms[..count])
                }
                Code::MultiplyAdd => kernels::multiply_add(output, vector(0), source(1), source(2)),
                Code::MultiplySubtract => {
                    kernels::multiply_subtract(output, vector(0), source(1), source(2))
                }
                Code::Op(Op::Unary(op)) => kernels::unary(output, op, vector(0)),
                Code::Op(Op::Binary(op)) => kernels::binary(output, op, source(0), source(1)),
                Code::Op(Op::Guard(constraint, _)) => kernels::guard(output, constraint, vector(0)),
                Code::Op(op) => self.execute_long(op, operands, columns, count, rng),
            }
            std::mem::swap(&mut self.spare, &mut self.registers[*target]);
            self.is_zero[*target] = false;
        }
    }

    /// An operation that takes long anyway. Within the loop above, what it needs would be set up for
    /// every instruction.
    #[inline(never)]
    fn execute_long(
        &mut self,
        op: Op,
        operands: &[Operand],
        columns: Columns,
        count: usize,
        rng: &mut Stream,
    ) {
        let Self { scalars, registers, is_zero, spare, sampler, trace, .. } = self;
        let source = |at: usize| read(operands[at], (scalars, registers, is_zero), columns, count);
        let output = &mut spare.0[..count];
        match op {
            Op::Require(_) => {
                kernels::choose(output, source(1), source(0), Source::Scalar(f64::NAN))
            }
            Op::Index => kernels::index(output, source(0), operands.len() - 1, |at| source(at + 1)),
            Op::Draw(kind, _) => {
                draw(output, kind, source, sampler, rng);
                trace.iter_mut().for_each(|trace| drop(trace.insert(op, output.to_vec())));
            }
            _ => {
                let sources: [_; 6] = std::array::from_fn(|at| source(at.min(operands.len() - 1)));
                match op {
                    Op::Density(kind) => kernels::density(output, kind, &sources[..operands.len()]),
                    _ => kernels::lane_by_lane(output, op, &sources[..operands.len()]),
                }
            }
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
