//! Seeded random graphs that are small enough to enumerate.

use rayon::prelude::*;
use smc_core::outcome::Outcome;
use smc_core::{Law, Stream};
use smc_graphical::{BlockedGibbs, Chain, Decomposition, Factor, FactorGraph, Ordering, Variable};
use smc_laws::Categorical;
use smc_testkit::{assert_close, assert_mean};

use crate::sized;

struct Case {
    graph: FactorGraph,
    /// Every configuration with its weight.
    all: Vec<(Vec<usize>, f64)>,
}

fn case(seed: u64) -> Case {
    let rng = &mut Stream::new(seed);
    let sizes: Vec<usize> = (0..4 + rng.index(3)).map(|_| 2 + rng.index(2)).collect();
    let mut graph =
        FactorGraph::new(sizes.iter().map(|&size| Variable::Discrete(size)).collect()).unwrap();
    let longer = |all: Vec<Vec<usize>>, &size: &usize| {
        all.iter().flat_map(|x| (0..size).map(move |value| [&x[..], &[value]].concat())).collect()
    };
    let mut all: Vec<_> =
        sizes.iter().fold(vec![vec![]], longer).into_iter().map(|x| (x, 1.0)).collect();
    for number in 0..2 * sizes.len() {
        let mut scope: Vec<usize> = (0..sizes.len()).collect();
        scope.sort_by_cached_key(|_| rng.word());
        scope.truncate(rng.index(4));
        let length = scope.iter().map(|&variable| sizes[variable]).product();
        let table: Vec<f64> = (0..length)
            .map(|_| if length > 3 && rng.uniform() < 0.07 { 0.0 } else { 0.3 + rng.uniform() })
            .collect();
        let shape: Vec<usize> = scope.iter().map(|&variable| sizes[variable]).collect();
        let entry = move |values: &mut dyn Iterator<Item = usize>| {
            values.zip(&shape).fold(0, |index, (value, size)| index * size + value)
        };
        all.iter_mut().for_each(|(x, weight)| {
            *weight *= table[entry(&mut scope.iter().map(|&variable| x[variable]))]
        });
        let factor = if number == 0 && seed.is_multiple_of(2) {
            Factor::Custom(
                scope,
                std::sync::Arc::new(move |x| {
                    table[entry(&mut x.iter().map(|&value| value as usize))].ln()
                }),
            )
        } else {
            Factor::Table(scope, table)
        };
        graph.add(factor).unwrap();
    }
    if seed.is_multiple_of(3) {
        graph.observe(&[(1, 1)]).unwrap();
        all.retain(|(x, _)| x[1] == 1);
    }
    Case { graph, all }
}

impl Case {
    fn total(&self) -> f64 {
        self.all.iter().map(|entry| entry.1).sum()
    }

    fn mean(&self, function: impl Fn(&[usize]) -> usize) -> f64 {
        self.all.iter().map(|(x, weight)| function(x) as f64 * weight).sum::<f64>() / self.total()
    }

    /// Z and each variable's mean, over runs of three particles.
    fn assert_unbiased(&self, label: &str, method: Decomposition, runs: u64) {
        let runs: Vec<_> =
            (0..runs).map(|seed| method.of_graph(&self.graph, &sized(seed, 3)).ok()).collect();
        let ratio = |run: &Outcome| run.log_evidence.unwrap().exp() / self.total();
        assert_mean(label, runs.iter().map(|run| run.as_ref().map_or(0.0, ratio)), 1.0);
        for variable in 0..self.graph.variables().len() {
            let weighted = |run: &Outcome| ratio(run) * run.parameters[variable].marginal.mean;
            let means = runs.iter().map(|run| run.as_ref().map_or(0.0, weighted));
            assert_mean(&format!("{label}, x{variable}"), means, self.mean(|x| x[variable]));
        }
    }
}

#[test]
fn z_and_the_marginals_are_unbiased_under_every_ordering_and_twist() {
    let orderings = [
        Ordering::LeftRight,
        Ordering::Diagonal,
        Ordering::Spiral,
        Ordering::RandomNeighbour,
        Ordering::Auto,
    ];
    (0..8).into_par_iter().map(case).filter(|case| case.total() > 0.0).for_each(|case| {
        // With no budget the buckets are split, and with one they are exact.
        for (ordering, budget) in orderings
            .into_iter()
            .flat_map(|ordering| [None, Some(0.0), Some(1e6)].map(|budget| (ordering, budget)))
        {
            let mut method = Decomposition::default();
            (method.ordering, method.twist, method.twist_budget) =
                (ordering, budget.is_some(), budget.unwrap_or(0.0));
            method.anneal = Some(false);
            case.assert_unbiased(&format!("{ordering:?}, {budget:?}"), method, 400);
        }
    });
}

#[test]
fn z_and_the_marginals_are_unbiased_under_annealing() {
    let mut method = Decomposition::default();
    method.anneal = Some(true);
    // Odd seeds give graphs of tables alone.
    let cases = (0..8).into_par_iter().map(|seed| case(2 * seed + 1));
    cases.filter(|case| case.total() > 0.0).for_each(|case| {
        case.assert_unbiased("annealing", method, 2_000);
    });
    let refusal = method.of_graph(&case(2).graph, &sized(1, 3)).unwrap_err().to_string();
    assert!(refusal.contains("leave out ‹option› anneal"), "{refusal}");
}

#[test]
fn annealing_gives_no_weight_to_a_zero_that_another_table_favours() {
    let mut graph = FactorGraph::new(vec![Variable::Discrete(2); 2]).unwrap();
    graph.add(Factor::Table(vec![0, 1], vec![0.0, 1.0, 1.0, 0.0])).unwrap();
    graph.add(Factor::Table(vec![0, 1], vec![1e5, 1.0, 2.0, 1.0])).unwrap();
    let all = vec![(vec![0, 1], 1.0), (vec![1, 0], 2.0)];
    let mut method = Decomposition::default();
    method.anneal = Some(true);
    Case { graph, all }.assert_unbiased("a favoured zero", method, 2_000);
}

/// Two fully linked layers of 14 bits, with couplings of either sign.
fn frustrated(seed: u64) -> FactorGraph {
    let mut graph = FactorGraph::new(vec![Variable::Discrete(2); 28]).unwrap();
    let rng = &mut Stream::new(seed);
    for (a, b) in (0..14).flat_map(|a| (14..28).map(move |b| (a, b))) {
        let same = (4.0 * rng.uniform() - 2.0).exp();
        graph.add(Factor::Table(vec![a, b], vec![same, 1.0 / same, 1.0 / same, same])).unwrap();
    }
    graph
}

#[test]
fn the_pilots_anneal_only_where_the_look_ahead_is_poor() {
    let has = |run: &Outcome, fact: &str| run.facts.iter().any(|(name, _)| name == fact);
    let run = |graph: &FactorGraph, budget: f64| {
        let mut method = Decomposition::default();
        method.twist_budget = budget;
        method.of_graph(graph, &sized(1, 2_000)).unwrap()
    };
    let chain_like = FactorGraph::ising([12, 4], false, 0.2, 0.1).unwrap();
    for (graph, budget, anneals) in
        [(frustrated(1), 0.0, true), (frustrated(2), 0.0, true), (chain_like, 1e3, false)]
    {
        let exact = run(&graph, 1e7);
        let coarse = run(&graph, budget);
        assert!(!has(&exact, "log_evidence_bound") && has(&coarse, "log_evidence_bound"));
        assert_eq!(has(&coarse, "annealing_sweeps"), anneals);
        let gap = coarse.log_evidence.unwrap() - exact.log_evidence.unwrap();
        let error = coarse.log_evidence_se.unwrap();
        assert!(gap.abs() < smc_testkit::TOLERANCE * error && error < 0.1, "{gap} ± {error}");
    }
}

#[test]
fn a_full_look_ahead_is_exact_or_proves_the_graph_impossible() {
    for case in (1..200).step_by(2).map(case) {
        match Decomposition::default().of_graph(&case.graph, &sized(1, 2)) {
            Ok(outcome) => assert_close(outcome.log_evidence.unwrap(), case.total().ln(), 1e-10),
            Err(error) => {
                assert!(case.total() == 0.0 && error.to_string().contains("Z = 0"), "{error}")
            }
        }
    }
}

#[test]
fn one_blocked_sweep_from_an_exact_draw_keeps_the_law() {
    (0..4).into_par_iter().map(case).filter(|case| case.total() > 0.0).for_each(|case| {
        let count = case.graph.variables().len();
        let weights = case.all.iter().map(|entry| entry.1).collect::<Vec<_>>();
        for blocks in [
            vec![(0..count).collect()],
            vec![vec![2, 0, 3], (1..count).filter(|&x| x != 2 && x != 3).collect()],
        ] {
            let kernel = BlockedGibbs::new(&case.graph, &blocks, 2).unwrap();
            let after = |seed| {
                let before =
                    &case.all[Categorical::new(&weights[..]).sample(&mut Stream::new(seed))].0;
                let mut values: Vec<f64> = before.iter().map(|&value| value as f64).collect();
                kernel.sweep(&mut values, seed).unwrap();
                values
            };
            let draws: Vec<_> = (0..15_000).map(after).collect();
            for (a, b) in (0..count).flat_map(|a| (0..=a).map(move |b| (a, b))) {
                assert_mean(
                    &format!("x{a} x{b}"),
                    draws.iter().map(|x| x[a] * x[b]),
                    case.mean(|x| x[a] * x[b]),
                );
            }
        }
    });
}

#[test]
fn a_chain_is_summed_and_sampled_exactly() {
    let link = |a: usize, b: usize| [[1.0, 2.0], [0.5, 0.0]][a][b];
    let own = [[1.0, 3.0], [2.0, 1.0], [1.0, 4.0]];
    let weight = |x: usize| {
        own[0][x & 1]
            * own[1][x >> 1 & 1]
            * own[2][x >> 2]
            * link(x & 1, x >> 1 & 1)
            * link(x >> 1 & 1, x >> 2)
    };
    let mut chain = Chain::new(2, link).unwrap();
    let total = (0..8).map(weight).sum::<f64>();
    let rng = &mut Stream::new(1);
    assert_close(
        chain.filter(3, |site, factors| factors.copy_from_slice(&own[site])),
        total.ln(),
        1e-12,
    );
    let mut paths = vec![0; 20_000];
    paths.iter_mut().for_each(|path| chain.sample(rng, |site, state| *path |= state << site));
    (0..8).for_each(|x| {
        assert_mean("path", paths.iter().map(|&path| f64::from(path == x)), weight(x) / total)
    });
    assert_close(
        Chain::new(1, |_, _| 1e-30).unwrap().filter(1_001, |_, factors| factors[0] = 1.0),
        -3e4 * 10f64.ln(),
        1e-6,
    );
}

#[test]
fn each_link_of_a_chain_has_its_own_table() {
    // The first link keeps the state, and the second flips it.
    let mut chain = Chain::with_tables(2, vec![2.0, 0.0, 0.0, 3.0, 0.0, 5.0, 7.0, 0.0]).unwrap();
    let log_total = chain.filter(3, |_, factors| factors.fill(1.0));
    smc_testkit::assert_close(log_total, (2.0f64 * 7.0 + 3.0 * 5.0).ln(), 1e-12);
    let mut path = [0; 3];
    let rng = &mut Stream::new(1);
    for _ in 0..20 {
        chain.sample(rng, |site, state| path[site] = state);
        assert!(path == [0, 0, 1] || path == [1, 1, 0], "{path:?}");
    }
}
