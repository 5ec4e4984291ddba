//! From a graph to a list of instructions on registers.

use std::collections::{HashMap, HashSet};
use std::sync::atomic::{AtomicU64, Ordering};

use crate::graph::{Binary, Graph, Id, Input, Op, When};

/// The most terms of a [`Code::Dot`].
pub const MOST_TERMS: usize = 8;

/// Where an instruction finds a value.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Operand {
    /// One that all particles share.
    Scalar(usize),
    Register(usize),
    /// A column of the caller's, read in place.
    Column(Input),
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Code {
    Op(Op),
    /// a × b + c, in one pass. It rounds as the two operations do.
    MultiplyAdd,
    /// c − a × b.
    MultiplySubtract,
    /// x × a ± y × b, with a minus if it is set. Both a and b are shared, or neither is.
    Combine(bool),
    /// x × a + y × b + …, for three or more shared a, b, … It is set if x, y, … are parameters. These are
    /// finite, so a term can be left out where its a is zero, as most are in a basis of splines.
    Dot(bool),
    Copy,
}

#[derive(Debug)]
pub struct Instruction {
    pub code: Code,
    pub operands: Box<[Operand]>,
    pub target: usize,
    /// A register such that, while it is all zeros, the target already holds the result.
    pub condition: Option<usize>,
}

impl Instruction {
    fn new(code: Code, operands: Box<[Operand]>, target: usize) -> Self {
        let condition = match (code, &*operands) {
            (Code::Op(Op::Select), &[Operand::Register(own), _, Operand::Register(otherwise)]) => {
                (otherwise == target).then_some(own)
            }
            _ => None,
        };
        Self { code, operands, target, condition }
    }
}

/// An operation on shared values, by their places.
#[derive(Debug)]
pub struct ScalarStep {
    pub op: Op,
    pub operands: Box<[usize]>,
    pub target: usize,
}

/// What computes some nodes for a block of particles.
#[derive(Debug, Default)]
pub struct Program {
    /// The shared values before any step: the constants, and then room for the steps' results.
    pub scalars: Vec<f64>,
    /// What is the same through a row.
    pub row_steps: Vec<ScalarStep>,
    /// What changes with the sub-step. Their results are the last of the scalars.
    pub substeps: Vec<ScalarStep>,
    pub instructions: Vec<Instruction>,
    /// So many of them come first that only the first sub-step of a row needs.
    pub hoisted: usize,
    /// The swaps of registers that make one sub-step's results the states of the next.
    pub swaps: Vec<[usize; 2]>,
    pub registers: usize,
    pub outputs: Vec<Operand>,
    pub roots: Vec<Id>,
    /// No other program has it.
    pub serial: u64,
}

/// How often a value changes.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Level {
    Constant,
    Row,
    Substep,
    Particle,
}

fn level_of(op: Op, is_column: &dyn Fn(Input) -> bool) -> Level {
    match op {
        Op::Constant(_) => Level::Constant,
        Op::Draw(..) => Level::Particle,
        Op::Input(input) if is_column(input) => Level::Particle,
        Op::Input(
            Input::IsFirstSubstep
            | Input::Taped(_)
            | Input::Time(When::Substep)
            | Input::Covariate(_, When::Substep),
        ) => Level::Substep,
        _ => Level::Row,
    }
}

impl Program {
    /// The program for these roots. `is_column` says which inputs differ among particles.
    pub fn new(graph: &Graph, roots: &[Id], is_column: &dyn Fn(Input) -> bool) -> Self {
        Self::schedule(graph, roots, is_column, false)
    }

    /// The program for a sub-step, whose roots are the states of the next. These and the particles' own
    /// parameters stay in registers, which are aligned and found without a search. A result takes the
    /// place of a state that is no longer needed, so that less has to fit in the cache.
    pub fn repeated(graph: &Graph, roots: &[Id], is_column: &dyn Fn(Input) -> bool) -> Self {
        Self::schedule(graph, roots, is_column, true)
    }

    fn schedule(
        graph: &Graph,
        roots: &[Id],
        is_column: &dyn Fn(Input) -> bool,
        repeats: bool,
    ) -> Self {
        let order = graph.reachable(roots);
        let mut levels = HashMap::with_capacity(order.len());
        let mut uses: HashMap<Id, usize> = HashMap::with_capacity(order.len());
        for &id in &order {
            let operands = graph[id].operands.iter();
            let level =
                operands.map(|id| levels[id]).fold(level_of(graph[id].op, is_column), Level::max);
            levels.insert(id, level);
            graph[id].operands.iter().for_each(|&operand| *uses.entry(operand).or_default() += 1);
        }
        roots.iter().for_each(|&root| *uses.entry(root).or_default() += 1);
        let at = |level: Level| {
            order.iter().copied().filter(|id| levels[id] == level).collect::<Vec<_>>()
        };

        static SERIAL: AtomicU64 = AtomicU64::new(0);
        let serial = SERIAL.fetch_add(1, Ordering::Relaxed);
        let mut program = Self { roots: roots.into(), serial, ..Self::default() };
        let mut places = HashMap::with_capacity(order.len());
        for level in [Level::Constant, Level::Row, Level::Substep] {
            for id in at(level) {
                let target = program.scalars.len();
                program.scalars.push(graph.value(id).unwrap_or(0.0));
                places.insert(id, target);
                let operands = graph[id].operands.iter().map(|id| places[id]).collect();
                let step = ScalarStep { op: graph[id].op, operands, target };
                match level {
                    Level::Row => program.row_steps.push(step),
                    Level::Substep => program.substeps.push(step),
                    _ => {}
                }
            }
        }
        let mut places: HashMap<Id, Operand> =
            places.into_iter().map(|(id, at)| (id, Operand::Scalar(at))).collect();
        let varying = at(Level::Particle);
        places.extend(
            varying.iter().filter_map(|&id| Some((id, Operand::Column(graph[id].input()?)))),
        );
        let mut plan = fuse(graph, &varying, &uses, &|id| levels[&id] == Level::Particle);
        let mut steady = HashSet::new();
        for &id in &varying {
            let node = &graph[id];
            let is_steady = |id: &Id| levels[id] <= Level::Row || steady.contains(id);
            if !node.varies && node.operands.iter().all(is_steady) {
                steady.insert(id);
            }
        }
        plan.sort_by_key(|(id, ..)| !steady.contains(id));
        program.hoisted = plan.partition_point(|(id, ..)| steady.contains(id));
        // A further use keeps a register from being freed within a sub-step.
        let later = plan[program.hoisted..].iter().flat_map(|(_, _, sources)| sources);
        later.filter(|id| steady.contains(id)).for_each(|id| *uses.entry(*id).or_default() += 1);
        let read_later: HashSet<Id> =
            plan[program.hoisted..].iter().flat_map(|own| &own.2).copied().collect();
        let is_loaded = |id: &&Id| match graph[**id].input() {
            Some(Input::State(_)) => repeats,
            Some(Input::Parameter(_)) => repeats && read_later.contains(id),
            _ => false,
        };
        let loaded: Vec<Id> = varying.iter().filter(is_loaded).copied().collect();
        for &id in &loaded {
            *uses.entry(id).or_default() += 1;
            plan.insert(program.hoisted, (id, Code::Copy, vec![id]));
            program.hoisted += 1;
        }
        program.allocate(plan, &mut places, uses);
        program.outputs = roots.iter().map(|root| places[root]).collect();
        if repeats {
            let homes = loaded.iter().filter_map(|id| match (graph[*id].input(), places[id]) {
                (Some(Input::State(state)), Operand::Register(home)) => Some((state, home)),
                _ => None,
            });
            let results = program.own_results(|root| steady.contains(&roots[root]));
            program.swaps = swaps(results, homes);
        }
        program
    }

    /// Gives each result a register. The one that was freed last is likeliest to be in the cache.
    fn allocate(
        &mut self,
        plan: Vec<(Id, Code, Vec<Id>)>,
        places: &mut HashMap<Id, Operand>,
        mut uses: HashMap<Id, usize>,
    ) {
        let mut free = Vec::new();
        for (id, code, sources) in plan {
            for source in &sources {
                let left = uses.entry(*source).and_modify(|left| *left -= 1).or_default();
                if let (0, Operand::Register(register)) = (*left, places[source]) {
                    free.push(register);
                }
            }
            let target = free.pop().unwrap_or_else(|| self.new_register());
            let operands = sources.iter().map(|id| places[id]).collect();
            self.instructions.push(Instruction::new(code, operands, target));
            places.insert(id, Operand::Register(target));
        }
    }

    /// Whether it takes this input as a column.
    pub fn reads_column(&self, input: Input) -> bool {
        let operands = self.instructions.iter().flat_map(|instruction| &instruction.operands);
        operands.chain(&self.outputs).any(|&operand| operand == Operand::Column(input))
    }

    fn new_register(&mut self) -> usize {
        self.registers += 1;
        self.registers - 1
    }

    /// Gives each output a register that nothing else needs after the sub-step, and returns these.
    fn own_results(&mut self, is_steady: impl Fn(usize) -> bool) -> Vec<usize> {
        let mut results = Vec::new();
        for root in 0..self.outputs.len() {
            let register = match self.outputs[root] {
                Operand::Register(own) if !is_steady(root) && !results.contains(&own) => own,
                output => {
                    let target = self.new_register();
                    self.instructions.push(Instruction::new(Code::Copy, [output].into(), target));
                    target
                }
            };
            self.outputs[root] = Operand::Register(register);
            results.push(register);
        }
        results
    }
}

/// The swaps that bring each state from its register among the `results` to its home.
fn swaps(mut results: Vec<usize>, homes: impl Iterator<Item = (usize, usize)>) -> Vec<[usize; 2]> {
    let mut swaps = Vec::new();
    for (state, home) in homes {
        let own = results[state];
        if own != home {
            results.iter_mut().filter(|other| **other == home).for_each(|other| *other = own);
            results[state] = home;
            swaps.push([own, home]);
        }
    }
    swaps
}

/// The vector operations in order, each with its operands. A product that only one sum uses
/// becomes part of that sum.
fn fuse(
    graph: &Graph,
    varying: &[Id],
    uses: &HashMap<Id, usize>,
    is_vector: &dyn Fn(Id) -> bool,
) -> Vec<(Id, Code, Vec<Id>)> {
    let mut absorbed = HashSet::new();
    // The terms of each sum of scaled vectors.
    let mut sums: HashMap<Id, Vec<Id>> = HashMap::new();
    let mut plan = Vec::new();
    for &id in varying.iter().filter(|&&id| graph[id].input().is_none()) {
        let is_product = |id: Id| {
            graph[id].op == Op::Binary(Binary::Multiply) && is_vector(id) && uses[&id] == 1
        };
        let scaled = |id: Id| match *graph[id].operands {
            [x, a] | [a, x] if is_product(id) && !is_vector(a) => Some([x, a]),
            _ => None,
        };
        if let (Op::Binary(op @ (Binary::Add | Binary::Subtract)), &[left, right]) =
            (graph[id].op, &*graph[id].operands)
            && let Some(terms) = scaled(left).zip(scaled(right))
        {
            absorbed.extend([left, right]);
            let terms = [terms.0, terms.1].concat();
            sums.extend((op == Binary::Add).then(|| (id, terms.clone())));
            plan.push((id, Code::Combine(op == Binary::Subtract), terms));
            continue;
        }
        if let (Op::Binary(op @ (Binary::Add | Binary::Subtract)), &[left, right]) =
            (graph[id].op, &*graph[id].operands)
            && [left, right].into_iter().all(|own| is_product(own) && scaled(own).is_none())
        {
            absorbed.extend([left, right]);
            let factors = [&*graph[left].operands, &*graph[right].operands].concat();
            plan.push((id, Code::Combine(op == Binary::Subtract), factors));
            continue;
        }
        if let (Op::Binary(Binary::Add), &[sum, product]) = (graph[id].op, &*graph[id].operands)
            && let Some((sum, product, term)) = [(sum, product), (product, sum)]
                .into_iter()
                .filter(|(sum, _)| {
                    uses[sum] == 1 && sums.get(sum).is_some_and(|own| own.len() < 2 * MOST_TERMS)
                })
                .find_map(|(sum, product)| Some((sum, product, scaled(product)?)))
        {
            absorbed.extend([sum, product]);
            let terms = [&sums[&sum][..], &term].concat();
            sums.insert(id, terms.clone());
            let is_parameter = |x: &Id| matches!(graph[*x].input(), Some(Input::Parameter(_)));
            plan.push((id, Code::Dot(terms.iter().step_by(2).all(is_parameter)), terms));
            continue;
        }
        let fused = match (graph[id].op, &*graph[id].operands) {
            (Op::Binary(Binary::Add), &[term, product] | &[product, term])
                if is_product(product) =>
            {
                Some((Code::MultiplyAdd, product, term))
            }
            (Op::Binary(Binary::Subtract), &[term, product]) if is_product(product) => {
                Some((Code::MultiplySubtract, product, term))
            }
            _ => None,
        };
        plan.push(match fused {
            Some((code, product, term)) => {
                absorbed.insert(product);
                let mut operands = graph[product].operands.to_vec();
                operands.sort_by_key(|&factor| !is_vector(factor));
                operands.push(term);
                (id, code, operands)
            }
            None => (id, Code::Op(graph[id].op), graph[id].operands.to_vec()),
        });
    }
    plan.retain(|(id, ..)| !absorbed.contains(id));
    plan
}
