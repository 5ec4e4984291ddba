//! The order in which variables are added.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use smc_core::{Purpose, Stream};

use crate::{FactorGraph, Variable};

const ORDER: Purpose = Purpose::new("ordering");

/// A way to order the variables. A graph that is no lattice is laid out on a square for those
/// that need one.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Ordering {
    /// Left to right on a lattice. Otherwise the cheapest of that, breadth first, and the reverses
    /// of several greedy eliminations that add the fewest edges.
    #[default]
    Auto,
    /// By index, which on a lattice is row by row.
    LeftRight,
    /// One diagonal after another.
    Diagonal,
    /// From the edge in towards the middle.
    Spiral,
    /// A random neighbour of those so far.
    RandomNeighbour,
}

type Neighbours = Vec<BTreeSet<usize>>;

fn neighbours(graph: &FactorGraph) -> Neighbours {
    let mut all = vec![BTreeSet::new(); graph.variables.len()];
    for (scope, _) in &graph.factors {
        scope.iter().for_each(|&variable| {
            all[variable].extend(scope.iter().filter(|&&other| other != variable))
        });
    }
    all
}

/// Grows from `first`; `pick` chooses among the waiting neighbours, which are oldest first.
fn grown(
    neighbours: &Neighbours,
    first: usize,
    mut pick: impl FnMut(usize) -> usize,
) -> Vec<usize> {
    let mut seen = vec![false; neighbours.len()];
    let mut order = Vec::new();
    let mut waiting = std::collections::VecDeque::new();
    for start in std::iter::once(first).chain(0..neighbours.len()) {
        waiting.extend((!std::mem::replace(&mut seen[start], true)).then_some(start));
        while let Some(next) = waiting.swap_remove_front(pick(waiting.len())) {
            order.push(next);
            waiting.extend(
                neighbours[next]
                    .iter()
                    .filter(|&&other| !std::mem::replace(&mut seen[other], true)),
            );
        }
    }
    order
}

/// The reverse of the elimination that always adds the fewest edges, with ties broken by `key`.
/// `None` once it has used up the `budget` of edge look-ups.
fn least_fill(neighbours: &Neighbours, key: u64, budget: &mut i64) -> Option<Vec<usize>> {
    let mut lists: Vec<Vec<usize>> =
        neighbours.iter().map(|set| set.iter().copied().collect()).collect();
    let mut marks = vec![false; lists.len()];
    let mut score = |lists: &[Vec<usize>], variable: usize| {
        let own = &lists[variable];
        own.iter().for_each(|&other| marks[other] = true);
        let linked: usize = own
            .iter()
            .map(|&other| lists[other].iter().filter(|&&third| marks[third]).count())
            .sum();
        own.iter().for_each(|&other| marks[other] = false);
        *budget -= 20 + own.iter().map(|&other| lists[other].len() as i64).sum::<i64>();
        (*budget > 0).then(|| {
            (
                own.len() * own.len().saturating_sub(1) - linked,
                ORDER.seed(key, variable as u64),
                variable,
            )
        })
    };
    let mut scores =
        (0..lists.len()).map(|variable| score(&lists, variable)).collect::<Option<Vec<_>>>()?;
    let mut queue = scores.iter().copied().collect::<BTreeSet<_>>();
    let mut order = Vec::new();
    while let Some((fill, _, variable)) = queue.pop_first() {
        let around = std::mem::take(&mut lists[variable]);
        for &other in &around {
            lists[other].extend(&around);
            lists[other].sort_unstable();
            lists[other].dedup();
            lists[other].retain(|&third| third != other && third != variable);
        }
        // New edges also change the scores of the neighbours' neighbours.
        let further = around.iter().filter(|_| fill > 0).flat_map(|&other| &lists[other]);
        for &other in around.iter().chain(further).collect::<BTreeSet<_>>() {
            queue.remove(&scores[other]);
            scores[other] = score(&lists, other)?;
            queue.insert(scores[other]);
        }
        order.push(variable);
    }
    order.reverse();
    Some(order)
}

/// The log of the work of exact elimination against this order, and an order that costs the same
/// but walks its tree depth first, so that a particle carries few variables at a time.
fn assess(graph: &FactorGraph, neighbours: &Neighbours, order: &[usize]) -> (f64, Vec<usize>) {
    let mut place = vec![0; order.len()];
    order.iter().enumerate().for_each(|(index, &variable)| place[variable] = index);
    let earlier = |index: usize| {
        neighbours[order[index]]
            .iter()
            .map(|&other| place[other])
            .filter(|&other| other < index)
            .collect()
    };
    let mut contexts: Vec<BTreeSet<usize>> = (0..order.len()).map(earlier).collect();
    let log_size = |index: &usize| {
        if let Variable::Discrete(size) = graph.variables[order[*index]] {
            (size as f64).ln()
        } else {
            1.0
        }
    };
    let mut children = vec![Vec::new(); order.len()];
    let mut sizes = vec![1; order.len()];
    let mut costs = Vec::new();
    let mut stack = Vec::new();
    for index in (0..order.len()).rev() {
        let mut context = std::mem::take(&mut contexts[index]);
        if context.len() > 500 {
            return (f64::MAX, order.to_vec());
        }
        costs.push(context.iter().chain([&index]).map(log_size).sum());
        let Some(parent) = context.pop_last() else {
            stack.push(index);
            continue;
        };
        contexts[parent].extend(context);
        sizes[parent] += sizes[index];
        children[parent].push(index);
    }
    let mut walk = Vec::new();
    while let Some(index) = stack.pop() {
        walk.push(order[index]);
        // The largest subtree comes last, when its siblings no longer need their ancestors.
        children[index].sort_by_key(|&child| std::cmp::Reverse(sizes[child]));
        stack.append(&mut children[index]);
    }
    (smc_core::math::log_sum_exp(&costs), walk)
}

impl Ordering {
    /// The variables of a graph in this order. Only the random one depends on the seed.
    pub fn of(self, graph: &FactorGraph, seed: u64) -> Vec<usize> {
        let count = graph.variables.len();
        let width = graph.width.unwrap_or((count - 1).isqrt() + 1);
        let mut order = (0..count).collect::<Vec<_>>();
        let last_row = (count - 1) / width;
        let last_column = width - 1;
        match self {
            Self::Auto if graph.width.is_none() => {
                let neighbours = neighbours(graph);
                let mut budget = 400_000_000;
                let corner =
                    (0..count).min_by_key(|&variable| neighbours[variable].len()).unwrap_or(0);
                let greedy = (0..24).map_while(|key| least_fill(&neighbours, key, &mut budget));
                let candidates =
                    [order.clone(), grown(&neighbours, corner, |_| 0)].into_iter().chain(greedy);
                let best = candidates
                    .map(|candidate| assess(graph, &neighbours, &candidate))
                    .min_by(|a, b| a.0.total_cmp(&b.0));
                order = best.map_or(order, |best| best.1);
            }
            Self::Auto | Self::LeftRight => {}
            Self::Diagonal => {
                order.sort_by_key(|index| (index / width + index % width, index / width))
            }
            Self::Spiral => order.sort_by_key(|index| {
                let row = index / width;
                let column = index % width;
                // The top, the right, the bottom and the left of each ring, each with its direction.
                let sides = [
                    (row, column),
                    (last_column - column, row),
                    (last_row - row, last_column - column),
                    (column, last_row - row),
                ];
                sides.into_iter().enumerate().map(|(side, (ring, along))| (ring, side, along)).min()
            }),
            Self::RandomNeighbour => {
                let rng = &mut Stream::keyed(seed, ORDER, 0, 0);
                order = grown(&neighbours(graph), rng.index(count), |waiting| rng.index(waiting));
            }
        }
        order
    }
}
