//! The derivative of a row's simulation and score, with its random numbers held.
//!
//! A row is run again with each sub-step's states and draws kept on a tape, and then differentiated
//! in reverse, so that the cost does not grow with the number of parameters.

use std::collections::{BTreeSet, HashSet};
use std::ops::Range;

use smc_core::engine::Particles;
use smc_core::{Error, Pathwise, Result, Sensitivity, Series, StateColumns, States, Step, Stream};

use super::frame::Frame;
use super::run::chunks;
use super::{Instance, idle};
use crate::compiled::Compiled;
use crate::graph::{Binary, Graph, Id, Input, Op};
use crate::machine::{Machine, Program, Source, Workspace, ZEROS};
use crate::source::Span;

/// The tape of a row with more sub-steps than this would take gigabytes.
const MOST_SUBSTEPS: usize = 4_096;

/// One block of the model's text, with its derivative.
struct Stage {
    /// Its results, and then its draws.
    forward: Program,
    results: usize,
    /// From the results' adjoints to those of the states, and then of the values that all particles
    /// share.
    backward: Program,
    /// From the sums of the latter to the adjoints of the parameters.
    chain: Program,
}

/// A model's stages, for one choice of the parameters by which they are differentiated.
pub struct Derivatives {
    initial: Stage,
    transition: Stage,
    new_row: Stage,
    score: Stage,
    /// For rows with a cell that gives only a bound; few laws' tails have a derivative here.
    bounded_score: Result<Stage, Span>,
}

/// Σ adjoint × node, whose gradient is the product of the adjoints and the nodes' Jacobian.
fn weighed(graph: &mut Graph, nodes: &[Id]) -> Id {
    let term = |(place, &node): (usize, &Id)| {
        let adjoint = graph.input(Input::Taped(place));
        graph.multiply(adjoint, node)
    };
    let terms: Vec<Id> = nodes.iter().enumerate().map(term).collect();
    graph.sum(terms)
}

impl Stage {
    /// Fails with the place of a statement whose result jumps as a state or a parameter moves.
    fn new(compiled: &Compiled, results: &[Id], places: &[usize]) -> Result<Self, Span> {
        let mut graph = compiled.graph.for_paths();
        let order = graph.reachable(results);
        let mut active = HashSet::new();
        let mut noise = HashSet::new();
        let mut shared = BTreeSet::new();
        for &id in &order {
            let node = &graph[id];
            let is_moved = node.operands.iter().any(|operand| active.contains(operand));
            let has_noise = node.operands.iter().any(|operand| noise.contains(operand));
            let is_coin =
                matches!(node.op, Op::Binary(Binary::Less | Binary::LessOrEqual)) && has_noise;
            let is_draw = matches!(node.op, Op::Draw(..));
            if is_moved && (is_coin || is_draw) {
                return Err(graph.site(id).span);
            }
            noise.extend((!is_moved && (is_draw || has_noise)).then_some(id));
            let is_variable = match node.input() {
                Some(Input::Parameter(place)) => places.contains(&place),
                input => matches!(input, Some(Input::State(_))),
            };
            active.extend((is_moved || is_variable).then_some(id));
            shared.extend(node.operands.iter().filter(|_| node.varies));
        }
        shared.extend(results);
        let shared: Vec<Id> =
            shared.into_iter().filter(|id| active.contains(id) && !graph[*id].varies).collect();

        let draws: Vec<Id> =
            order.into_iter().filter(|&id| matches!(graph[id].op, Op::Draw(..))).collect();
        let forward = Program::new(&graph, &[results, &draws].concat(), &Input::is_column);
        for (place, &draw) in draws.iter().enumerate() {
            graph.replace(draw, Input::Taped(results.len() + place));
        }

        let states = (0..compiled.states.len()).map(|state| graph.input(Input::State(state)));
        let variables: Vec<Id> = states.chain(shared.iter().copied()).collect();
        let total = weighed(&mut graph, results);
        let adjoints = graph.gradient(total, &variables).map_err(|id| graph.site(id).span)?;
        let backward = Program::new(&graph, &adjoints, &Input::is_column);

        let parameters: Vec<Id> =
            places.iter().map(|&place| graph.input(Input::Parameter(place))).collect();
        let total = weighed(&mut graph, &shared);
        let adjoints = graph.gradient(total, &parameters).map_err(|id| graph.site(id).span)?;
        let chain = Program::new(&graph, &adjoints, &|_| false);
        Ok(Self { forward, results: results.len(), backward, chain })
    }
}

impl Derivatives {
    pub fn new(compiled: &Compiled, places: &[usize]) -> Result<Self, Span> {
        let is_unknown = |op| matches!(op, Op::Input(Input::Parameter(at)) if places.contains(&at));
        for (time, span) in compiled.start_time.into_iter().chain(compiled.longest_substep) {
            compiled.graph.find(&[time], is_unknown).map_or(Ok(()), |_| Err(span))?;
        }
        let stage = |results: &[Id]| Stage::new(compiled, results, places);
        Ok(Self {
            initial: stage(&compiled.initial)?,
            transition: stage(&compiled.transition)?,
            new_row: stage(&compiled.new_row)?,
            score: stage(&compiled.score[..1])?,
            bounded_score: stage(&compiled.score[1..]),
        })
    }
}

fn columns(width: usize, count: usize) -> StateColumns {
    let mut columns = StateColumns::new(width);
    columns.resize(count);
    columns
}

/// A stage, run so many times in turn.
struct Tape<'a> {
    stage: &'a Stage,
    /// For each time, its results and its draws.
    entries: Vec<StateColumns>,
}

impl<'a> Tape<'a> {
    fn state<'s>(&'s self, start: &'s StateColumns, substep: usize) -> &'s StateColumns {
        substep.checked_sub(1).map_or(start, |before| &self.entries[before])
    }

    fn record(
        stage: &'a Stage,
        (frame, substeps): (&Frame, usize),
        start: &StateColumns,
        rng: &mut Stream,
        machine: &mut Machine,
    ) -> Self {
        let program = &stage.forward;
        let mut entries = vec![columns(program.outputs.len(), start.len()); substeps];
        let mut frame = frame.clone();
        machine.begin(program, |input| frame.input(input));
        for range in chunks(start.len()) {
            for substep in 0..substeps {
                frame.substep = substep;
                machine.begin_substep(program, |input| frame.input(input));
                let (earlier, later) = entries.split_at_mut(substep);
                let states = earlier.last().unwrap_or(start);
                let columns = &|input| match input {
                    Input::State(state) => &states.get(state)[range.start..],
                    _ => &ZEROS.0[..],
                };
                machine.run(program, columns, range.len(), rng);
                for root in 0..program.outputs.len() {
                    let result = machine.output(program, root, columns, range.len());
                    result.copy_to(&mut later[0].get_mut(root)[range.clone()]);
                }
            }
        }
        Self { stage, entries }
    }

    /// The adjoints of `start`, given those of the last results. It adds the parameters' to `gradient`.
    fn rewind(
        &self,
        frame: &Frame,
        start: &StateColumns,
        mut adjoints: StateColumns,
        gradient: &mut [f64],
        machine: &mut Machine,
    ) -> StateColumns {
        let Stage { backward, chain, results, .. } = self.stage;
        let width = frame.model.shared.compiled.states.len();
        let shared = backward.outputs.len() - width;
        let mut frame = frame.clone();
        let mut earlier = columns(width, start.len());
        let mut sums = vec![0.0; self.entries.len() * shared];
        machine.begin(backward, |input| frame.input(input));
        for (substep, entry) in self.entries.iter().enumerate().rev() {
            frame.substep = substep;
            machine.begin_substep(backward, |input| frame.input(input));
            let states = self.state(start, substep);
            for range in chunks(start.len()) {
                let Range { start: first, .. } = range;
                let columns = &|input| match input {
                    Input::State(state) => &states.get(state)[first..],
                    Input::Taped(place) if place < *results => &adjoints.get(place)[first..],
                    Input::Taped(place) => &entry.get(place)[first..],
                    _ => &ZEROS.0[..],
                };
                machine.run(backward, columns, range.len(), &mut idle());
                for root in 0..backward.outputs.len() {
                    let result = machine.output(backward, root, columns, range.len());
                    match (root.checked_sub(width), result) {
                        (None, _) => result.copy_to(&mut earlier.get_mut(root)[range.clone()]),
                        (Some(at), Source::Vector(values)) => {
                            sums[substep * shared + at] += smc_core::math::sum(values);
                        }
                        (Some(at), Source::Scalar(value)) => {
                            sums[substep * shared + at] += value * range.len() as f64;
                        }
                    }
                }
            }
            std::mem::swap(&mut adjoints, &mut earlier);
        }
        machine.begin(chain, |input| frame.input(input));
        for (substep, sums) in sums.chunks(shared.max(1)).enumerate() {
            frame.substep = substep;
            machine.begin_substep(chain, |input| match input {
                Input::Taped(place) => sums[place],
                _ => frame.input(input),
            });
            for (root, slope) in gradient.iter_mut().enumerate() {
                *slope += machine.output(chain, root, &|_| &[], 0).at(0);
            }
        }
        adjoints
    }
}

impl Instance {
    fn derivatives(&self, places: &[usize]) -> Result<std::sync::Arc<Derivatives>> {
        self.shared
            .derivatives(places)
            .map_err(|span| self.ruled_out("the simulator is not differentiable", span))
    }

    /// The stage that scores a row, unless the row cannot be differentiated.
    fn score_stage<'a>(&self, derivatives: &'a Derivatives, frame: &Frame) -> Result<&'a Stage> {
        if frame.substeps > MOST_SUBSTEPS {
            return Err(Error::unsupported(format!("a row has over {MOST_SUBSTEPS} sub-steps")));
        }
        if !frame.step.has_bounds() {
            return Ok(&derivatives.score);
        }
        let refusal = "a cell that gives only a bound cannot be differentiated";
        derivatives.bounded_score.as_ref().map_err(|&span| self.ruled_out(refusal, span))
    }
}

impl Pathwise for Instance {
    fn require(&self, places: &[usize], data: &Series) -> Result<()> {
        let derivatives = self.derivatives(places)?;
        data.rows().try_for_each(|(step, _)| {
            self.score_stage(&derivatives, &Frame::new(self, &step, &[])?).map(drop)
        })
    }

    fn pull_back(
        &self,
        step: &Step,
        row: &[f64],
        parents: Option<&States>,
        rng: &mut Stream,
        Sensitivity { places, shares, states: adjoints, gradient }: Sensitivity,
    ) -> Result<()> {
        let derivatives = self.derivatives(places)?;
        let frame = Frame::new(self, step, &[])?;
        let score = self.score_stage(&derivatives, &frame)?;
        let has_substeps = self.shared.compiled.longest_substep.is_some();
        let transition = match (frame.substeps, parents) {
            (0, None) => None,
            (0, Some(_)) if has_substeps => Some((&derivatives.new_row, 1)),
            (substeps, _) => Some((&derivatives.transition, substeps.max(1))),
        };
        let initial = parents.is_none().then_some((&derivatives.initial, 1));
        let nothing = columns(0, shares.len());
        let parents = parents.map_or(Ok(&nothing), States::columns)?;

        Workspace::with(|Workspace { machine, .. }| {
            let mut tapes: Vec<Tape> = Vec::new();
            for (stage, substeps) in initial.into_iter().chain(transition) {
                let start = tapes.last().and_then(|tape| tape.entries.last()).unwrap_or(parents);
                tapes.push(Tape::record(stage, (&frame, substeps), start, rng, machine));
            }
            let start_of = |index: usize| {
                tapes[..index].last().and_then(|tape| tape.entries.last()).unwrap_or(parents)
            };
            if row.iter().any(|cell| !cell.is_nan()) || self.shared.shape.scores_blank_rows {
                let tape = Tape { stage: score, entries: vec![nothing.clone()] };
                let mut own = columns(1, shares.len());
                own.get_mut(0).copy_from_slice(shares);
                let frame = Frame::new(self, step, row)?;
                let own = tape.rewind(&frame, start_of(tapes.len()), own, gradient, machine);
                for state in 0..own.dimension() {
                    let pairs = adjoints.get_mut(state).iter_mut().zip(own.get(state));
                    pairs.for_each(|(adjoint, own)| *adjoint += own);
                }
            }
            for (index, tape) in tapes.iter().enumerate().rev() {
                let later = std::mem::replace(adjoints, nothing.clone());
                *adjoints = tape.rewind(&frame, start_of(index), later, gradient, machine);
            }
            Ok(())
        })
    }
}
