//! The lattice models' partition functions.

use std::sync::Arc;

use smc_core::outcome::Outcome;
use smc_core::plugin::{Options, Sampler};
use smc_core::{Law, Stream};
use smc_graphical::{
    Channel, Decomposition, Factor, FactorGraph, GraphGibbs, Ordering, Variable, VonMises,
};
use smc_laws::matrix;
use smc_testkit::{assert_close, assert_mean, assert_within, on_threads};

use crate::sized;

#[track_caller]
fn assert_evidence(outcome: &Outcome, exact: f64, rounding: f64) {
    let value = outcome.log_evidence.unwrap();
    let error = outcome.log_evidence_se.unwrap();
    assert_close(value, exact, smc_testkit::TOLERANCE * error + rounding);
}

#[test]
fn hard_squares_match_their_transfer_matrices() {
    for (size, exact) in [
        (2, 7f64.ln()),
        (3, 63f64.ln()),
        (4, 1234f64.ln()),
        (7, 1_280_128_950f64.ln()),
        (10, 42.1545916),
        (16, 106.5285041),
    ] {
        let channel = Channel::hard_square(size).unwrap();
        (1..=3).for_each(|width| {
            assert_evidence(&channel.by_strips(width, &sized(1, 5_000)).unwrap(), exact, 1e-7)
        });
        assert_evidence(
            &Decomposition::default().of_graph(&channel.graph().unwrap(), &sized(1, 10)).unwrap(),
            exact,
            1e-7,
        );
    }
    let channel = Channel::hard_square(4).unwrap();
    assert_mean(
        "Z",
        (0..5_000)
            .map(|seed| channel.by_strips(1, &sized(seed, 2)).unwrap().log_evidence.unwrap().exp()),
        1234.0,
    );
    assert_close(Channel::hard_square(10).unwrap().capacity(42.1545916), 0.6081622, 1e-7);
}

#[test]
fn a_lopsided_constraint_gives_one_answer_by_strips_and_by_sites() {
    let channel = Channel::new(
        5,
        vec![1.0, 2.0, 0.0, 0.5, 1.0, 1.0, 1.0, 0.0, 3.0],
        vec![0.0, 1.0, 2.0, 1.0, 1.0, 0.0, 1.0, 0.3, 1.0],
    )
    .unwrap();
    let exact = Decomposition::default()
        .of_graph(&channel.graph().unwrap(), &sized(1, 2))
        .unwrap()
        .log_evidence
        .unwrap();
    [1, 2, 5].into_iter().for_each(|width| {
        assert_evidence(&channel.by_strips(width, &sized(1, 2_000)).unwrap(), exact, 1e-9)
    });
}

#[test]
fn the_xy_model_matches_its_character_expansion_on_any_threads() {
    for (beta, exact, twist) in
        [(0.5, 31.60327, true), (1.1, 42.37492, true), (1.1, 42.37492, false)]
    {
        for ordering in
            [Ordering::Auto, Ordering::Diagonal, Ordering::Spiral, Ordering::RandomNeighbour]
        {
            let mut method = Decomposition::default();
            let graph = FactorGraph::xy(4, beta).unwrap();
            (method.ordering, method.twist) = (ordering, twist);
            let [one, seven] = [1, 7].map(|threads| {
                on_threads(threads, || method.of_graph(&graph, &sized(1, 10_001)).unwrap())
            });
            assert_evidence(&one, exact, 5e-6);
            assert_eq!(one, seven);
        }
    }
}

#[test]
fn von_mises_draws_follow_a_density_of_unit_mass() {
    for kappa in [0.0, 0.01, 1.0, 24.0, 26.0, 500.0] {
        let law = VonMises::towards([-0.6 * kappa, 0.8 * kappa]);
        let rng = &mut Stream::new(1);
        let step = std::f64::consts::TAU / 2_000.0;
        let integral = |function: fn(f64) -> f64| {
            (0..2_000)
                .map(|index| f64::from(index) * step)
                .map(|x| function(x) * law.log_density(&x).exp() * step)
                .sum()
        };
        assert_close(integral(|_| 1.0), 1.0, 1e-11);
        assert_mean("cosine", (0..20_000).map(|_| law.sample(rng).cos()), integral(f64::cos));
        assert_mean(
            "second harmonic",
            (0..20_000).map(|_| (2.0 * law.sample(rng)).sin()),
            integral(|x| (2.0 * x).sin()),
        );
    }
}

#[test]
fn a_gaussian_field_matches_linear_algebra() {
    let seen = [1.0, -1.0, 0.5, 2.0, 0.0, 3.0];
    let mut precision = matrix::diagonal(&[1.0; 6]);
    for (a, b) in [(0, 1), (1, 2), (3, 4), (4, 5), (0, 3), (1, 4), (2, 5)] {
        for (at, sign) in [(a * 7, 1.0), (b * 7, 1.0), (a * 6 + b, -1.0), (b * 6 + a, -1.0)] {
            precision[at] += sign * 4.0;
        }
    }
    let mut means = seen;
    matrix::cholesky(&mut precision, 6).unwrap();
    matrix::solve(&precision, 6, &mut means);
    let exact = 0.5 * seen.iter().zip(means).map(|(y, mean)| y * (mean - y)).sum::<f64>()
        - matrix::log_determinant(&precision, 6);
    let graph = FactorGraph::gaussian_field(&seen, 3, 1.0, 0.5).unwrap();
    assert_evidence(
        &Decomposition::default().of_graph(&graph, &Options::new(1)).unwrap(),
        exact,
        0.0,
    );
    let mut gibbs = GraphGibbs::default();
    gibbs.blocks = 2;
    for (estimate, mean) in
        gibbs.run(&graph.into_target(), &sized(1, 10)).unwrap().parameters.iter().zip(means)
    {
        assert_within("mean", estimate.marginal.mean, estimate.diagnostics[0].1, mean);
    }
}

#[test]
fn a_variable_that_never_moves_is_certain_only_if_the_graph_says_so() {
    // Evidence fixes x0, and through it x1 and x2. x3 is only very likely to be 0.
    let mut graph = FactorGraph::new(vec![Variable::Discrete(2); 4]).unwrap();
    for pair in [[1, 2], [0, 1]] {
        graph.add(Factor::Table(pair.into(), vec![1.0, 0.0, 0.0, 1.0])).unwrap();
    }
    graph.add(Factor::Table(vec![3], vec![1.0, 1e-9])).unwrap();
    graph.observe(&[(0, 1)]).unwrap();
    let mut options = sized(1, 10);
    options.iterations = Some(100);
    let found = GraphGibbs::default().run(&graph.into_target(), &options).unwrap().parameters;
    let errors: Vec<_> = found.iter().map(|estimate| estimate.diagnostics[0].1).collect();
    assert_eq!(errors, [0.0, 0.0, 0.0, 1.0 / 400.0]);
}

#[test]
fn a_custom_factor_can_join_a_discrete_and_a_real_variable() {
    // The sum over k of the mean of exp(k x) under N(0, 1) is 1 + √e, in either order.
    for variables in [
        [Variable::Discrete(2), Variable::Real(0.0, 1.0)],
        [Variable::Real(0.0, 1.0), Variable::Discrete(2)],
    ] {
        let mut graph = FactorGraph::new(variables.into()).unwrap();
        let mut method = Decomposition::default();
        graph.add(Factor::Custom(vec![0, 1], Arc::new(|x| x[0] * x[1]))).unwrap();
        method.ordering = Ordering::LeftRight;
        let evidence = (0..10_000).map(|seed| {
            method.of_graph(&graph, &sized(seed, 3)).unwrap().log_evidence.unwrap().exp()
        });
        assert_mean("Z", evidence, 1.0 + 0.5f64.exp());
    }
}

#[test]
fn a_particle_is_as_wide_as_the_lattice_whatever_its_length() {
    for rows in [10, 1_000] {
        let outcome = Decomposition::default()
            .of_graph(&FactorGraph::ising([rows, 5], false, 0.4, 0.1).unwrap(), &sized(1, 10))
            .unwrap();
        assert!(outcome.facts.contains(&("widest_frontier".into(), 5.0)), "{:?}", outcome.facts);
    }
    let chain = Decomposition::default()
        .of_graph(&FactorGraph::ising([50, 1], false, 0.4, 0.0).unwrap(), &sized(1, 2))
        .unwrap();
    assert_evidence(&chain, 2f64.ln() + 49.0 * (2.0 * 0.4f64.cosh()).ln(), 1e-10);
}

#[test]
fn a_wide_look_ahead_is_exact_and_a_narrow_one_bounds_z() {
    let graph = Channel::hard_square(16).unwrap().graph().unwrap();
    let mut method = Decomposition::default();
    let exact = 106.528_504_1;
    smc_testkit::assert_close(
        method.of_graph(&graph, &sized(1, 10)).unwrap().log_evidence.unwrap(),
        exact,
        1e-6,
    );
    (method.twist_budget, method.anneal) = (1e4, Some(false));
    let outcome = method.of_graph(&graph, &sized(1, 2_000)).unwrap();
    assert_evidence(&outcome, exact, 1e-6);
    assert!(
        outcome.facts.iter().any(|(name, bound)| name == "log_evidence_bound" && *bound > exact)
    );
}

#[test]
fn spin_waves_keep_z_unbiased_at_two_particles_on_a_frustrated_ring() {
    // On a ring, Z is (2π)ⁿ times the sum over k of the product of the edges' Iₖ(β).
    let strengths = [1.5, -0.7, 2.0, 1.0, 0.4];
    let bessel = |order: i32, beta: f64| {
        let angles = (0..200).map(|node| std::f64::consts::TAU * f64::from(node) / 200.0);
        angles.map(|x| (beta * x.cos()).exp() * (f64::from(order) * x).cos() / 200.0).sum::<f64>()
    };
    let sum: f64 = (-10..=10)
        .map(|order| strengths.iter().map(|&beta| bessel(order, beta)).product::<f64>())
        .sum();
    let exact = sum.ln() + 5.0 * std::f64::consts::TAU.ln();
    let mut graph = FactorGraph::new(vec![Variable::Angle; 5]).unwrap();
    for (site, beta) in strengths.into_iter().enumerate() {
        graph.add(Factor::Cosine([site, (site + 1) % 5], beta)).unwrap();
    }
    let mut method = Decomposition::default();
    method.ordering = Ordering::LeftRight;
    let ratio = |seed| {
        (method.of_graph(&graph, &sized(seed, 2)).unwrap().log_evidence.unwrap() - exact).exp()
    };
    assert_mean("Z", (0..10_000).map(ratio), 1.0);
}

#[test]
fn spin_waves_cut_the_error_on_a_cold_torus() {
    let graph = FactorGraph::xy(16, 1.7).unwrap();
    let [plain, guided] = [false, true].map(|twist| {
        let mut method = Decomposition::default();
        method.twist = twist;
        let log = |seed| method.of_graph(&graph, &sized(seed, 200)).unwrap().log_evidence.unwrap();
        smc_testkit::mean_and_error((0..20).map(log)).1
    });
    assert!(4.0 * guided < plain, "{guided} against {plain}");
}
