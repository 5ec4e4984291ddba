//! What a model's laws can do beyond being simulated, and which statement rules out the rest.

use std::collections::{BTreeMap, HashSet};

use smc_core::law::Abilities;

use crate::graph::{Affine, Draw, Graph, Id, Input, Op};
use crate::law::normal_log_density;
use crate::lower::{Lowering, Mode, Walked};
use crate::source::{Checked, Span};

/// Something that a law has, or else the statement that rules it out.
pub type Found<T = ()> = Result<T, Span>;

/// A joint density from a covariance takes the cube of its size.
const LARGEST_JOINT: usize = 30;
const MOST_COVARIANCES: usize = 100_000;

#[derive(Debug, Clone)]
pub struct MomentNodes {
    pub means: Vec<Id>,
    /// The entries on and below the diagonal that are not always zero, by row and column.
    pub covariances: BTreeMap<(usize, usize), Id>,
}

impl MomentNodes {
    /// The whole covariance, row by row.
    fn matrix(&self) -> Vec<Id> {
        let size = self.means.len();
        let entry = |at: usize| {
            self.covariances.get(&((at / size).max(at % size), (at / size).min(at % size)))
        };
        (0..size * size).map(|at| entry(at).copied().unwrap_or(Id::ZERO)).collect()
    }

    pub fn roots(&self) -> Vec<Id> {
        self.means.iter().chain(self.covariances.values()).copied().collect()
    }
}

/// One of a model's three laws.
#[derive(Debug, Clone)]
pub struct Facts {
    pub density: Found<Id>,
    pub continuous: Found,
    pub moments: Found<MomentNodes>,
    pub gaussian: Found,
    /// Whether it is Gaussian, with a mean that is linear in the state and a variance free of it.
    pub linear: Found,
}

/// The nodes of a model that is linear and Gaussian given its first state.
#[derive(Debug)]
pub struct Regimes {
    /// The regime's draw at the first row, and at a later one.
    pub draws: [Id; 2],
    /// For the start, the transition and the observation: the offset, the matrix and the covariance,
    /// end to end.
    pub maps: [Vec<Id>; 3],
}

fn is_draw(op: Op) -> bool {
    matches!(op, Op::Draw(..))
}

fn is_state(op: Op) -> bool {
    matches!(op, Op::Input(Input::State(_)))
}

/// The moments, if the results are linear in normal draws.
fn gaussian(graph: &mut Graph, results: &[Id]) -> Found<MomentNodes> {
    let span = |graph: &Graph, id: Id| graph.site(id).span;
    if let Some(other) =
        graph.find(results, |op| matches!(op, Op::Draw(kind, _) if kind != Draw::Normal))
    {
        return Err(span(graph, other));
    }
    let forms = graph.affine(results, is_draw).map_err(|id| span(graph, id))?;
    let mut loadings: BTreeMap<Id, Vec<(usize, Id)>> = BTreeMap::new();
    for (row, form) in forms.iter().enumerate() {
        form.slopes
            .iter()
            .for_each(|(&draw, &slope)| loadings.entry(draw).or_default().push((row, slope)));
    }
    let mut covariances = BTreeMap::new();
    let mut count = 0;
    for (&draw, loading) in &loadings {
        count += loading.len().pow(2) / 2;
        if count > MOST_COVARIANCES {
            return Err(span(graph, draw));
        }
        for (at, &(row, a)) in loading.iter().enumerate() {
            for &(column, b) in &loading[..=at] {
                let product = graph.sparse_product(a, b);
                let total = covariances.entry((row, column)).or_insert(Id::ZERO);
                *total = graph.add(*total, product);
            }
        }
    }
    Ok(MomentNodes { means: forms.iter().map(|form| form.offset).collect(), covariances })
}

/// The mean and variance of a result that is no more than one draw from a law.
fn marginal(lowering: &mut Lowering, id: Id, depth: usize) -> Found<[Id; 2]> {
    let graph = &mut lowering.graph;
    let span = graph.site(id).span;
    if let Some(law) =
        lowering.laws.get(&id).filter(|law| graph.find(&law.arguments(), is_draw).is_none())
    {
        return law.moments(graph).ok_or(span);
    }
    match (graph[id].op, graph[id].operands.to_vec().as_slice()) {
        _ if graph.find(&[id], is_draw).is_none() => Ok([id, Id::ZERO]),
        (Op::Select, &[condition, then, otherwise])
            if depth < 32 && graph.find(&[condition], is_draw).is_none() =>
        {
            let then = marginal(lowering, then, depth + 1)?;
            let otherwise = marginal(lowering, otherwise, depth + 1)?;
            Ok([0, 1].map(|which| lowering.graph.select(condition, then[which], otherwise[which])))
        }
        _ => Err(span),
    }
}

/// The moments, if the results are independent and each has a law with formulas for them.
fn independent(lowering: &mut Lowering, results: &[Id]) -> Found<MomentNodes> {
    let mut used = HashSet::new();
    let mut moments = MomentNodes { means: Vec::new(), covariances: BTreeMap::new() };
    for (row, &result) in results.iter().enumerate() {
        let [mean, variance] = marginal(lowering, result, 0)?;
        let graph = &lowering.graph;
        if graph
            .reachable(&[result])
            .into_iter()
            .any(|id| is_draw(graph[id].op) && !used.insert(id))
        {
            return Err(graph.site(result).span);
        }
        moments.means.push(mean);
        moments.covariances.insert((row, row), variance);
    }
    Ok(moments)
}

/// The means as linear functions of some states, on which the covariance does not depend.
fn linear(
    graph: &mut Graph,
    moments: &MomentNodes,
    is_variable: impl Fn(Op) -> bool,
) -> Found<Vec<Affine>> {
    let forms = graph.affine(&moments.means, &is_variable).map_err(|id| graph.site(id).span)?;
    let spreads: Vec<Id> = moments.covariances.values().copied().collect();
    // The state itself belongs to no statement, so the first operation on it is named.
    let mut order = graph.reachable(&spreads).into_iter();
    let user =
        order.find(|&id| graph[id].operands.iter().any(|&operand| is_variable(graph[operand].op)));
    user.map_or(Ok(forms), |id| Err(graph.site(id).span))
}

impl Facts {
    /// Those of a law that can only be simulated, because of this statement.
    pub fn none(span: Span) -> Self {
        Self {
            density: Err(span),
            continuous: Err(span),
            moments: Err(span),
            gaussian: Err(span),
            linear: Err(span),
        }
    }

    /// From a walk for the draws and one for the density.
    pub fn of(lowering: &mut Lowering, draws: &Walked, scored: &Walked) -> Self {
        let results = draws.obstacle.map_or(Ok(&draws.results), Err);
        let normal = results.and_then(|results| gaussian(&mut lowering.graph, results));
        let gaussian = normal.as_ref().map(drop).map_err(|span| *span);
        let linear = normal
            .as_ref()
            .map_err(|span| *span)
            .and_then(|moments| linear(&mut lowering.graph, moments, is_state).map(drop));
        let density = match (scored.obstacle, &normal) {
            (None, _) => Ok(scored.results[0]),
            (_, Ok(moments)) if moments.means.len() <= LARGEST_JOINT => {
                let graph = &mut lowering.graph;
                let values: Vec<Id> =
                    (0..moments.means.len()).map(|state| graph.input(Input::Next(state))).collect();
                Ok(normal_log_density(graph, &values, &moments.means, &moments.matrix()))
            }
            (Some(span), _) => Err(span),
        };
        let continuous = density.and_then(|_| scored.discrete.map_or(Ok(()), Err));
        let moments = normal.or_else(|_| independent(lowering, results?));
        Self {
            density,
            continuous,
            moments,
            gaussian: continuous.and(gaussian),
            linear: continuous.and(linear),
        }
    }

    pub fn abilities(&self) -> Abilities {
        let all = [
            (self.density.is_ok(), Abilities::DENSITY),
            (self.continuous.is_ok(), Abilities::CONTINUOUS),
            (self.moments.is_ok(), Abilities::MOMENTS),
            (self.gaussian.is_ok(), Abilities::GAUSSIAN),
        ];
        all.into_iter()
            .filter(|(has, _)| *has)
            .fold(Abilities::NONE, |so_far, (_, own)| so_far.with(own))
    }
}

impl Regimes {
    /// `draws` are the walks of the start, the transition and the observation.
    pub fn find(lowering: &mut Lowering, draws: [&Walked; 3]) -> Checked<Option<Self>> {
        let size = lowering.states.len();
        let is_vector = |op| matches!(op, Op::Input(Input::State(1..)));
        let regime = [draws[0].results[0], draws[1].results[0]];
        let is_foreign = |op| {
            is_vector(op)
                || matches!(op, Op::Input(Input::Simulated(..)))
                || matches!(op, Op::Draw(kind, _) if kind != Draw::Uniform)
        };
        let graph = &lowering.graph;
        if !(2..=LARGEST_JOINT).contains(&size)
            || graph.find(&regime[1..], is_draw).is_none()
            || graph.find(&regime, is_foreign).is_some()
        {
            return Ok(None);
        }
        let given = [lowering.start(Mode::GivenFirst)?, lowering.transition(Mode::GivenFirst)?];
        let graph = &mut lowering.graph;
        let mut map = |walked: &Walked, skipped: usize| {
            let (regime, rest) = walked.results.split_at(skipped);
            (walked.obstacle.is_none() && graph.find(regime, is_draw).is_none()).then_some(())?;
            let moments = gaussian(graph, rest).ok()?;
            let forms = linear(graph, &moments, is_vector).ok()?;
            let states: Vec<Id> = (1..size).map(|state| graph.input(Input::State(state))).collect();
            let slopes =
                forms.iter().flat_map(|form| states.iter().map(|&state| form.slope(state)));
            Some(
                forms
                    .iter()
                    .map(|form| form.offset)
                    .chain(slopes)
                    .chain(moments.matrix())
                    .collect(),
            )
        };
        let mut maps = || Some([map(&given[0], 1)?, map(&given[1], 1)?, map(draws[2], 0)?]);
        Ok(maps().map(|maps| Self { draws: regime, maps }))
    }
}
