//! The change-point sampler against its prior and against quadrature.

use rayon::prelude::*;
use smc_core::math::{ln_gamma, log_sum_exp};
use smc_samplers::{ChangePoints, OwnSequence};
use smc_testkit::{assert_mean, only_column};

use crate::{assert_right, sized};

fn coal(most_changes: usize, use_data: bool) -> ChangePoints {
    ChangePoints {
        events: only_column("coal.csv"),
        expected_changes: 3.0,
        most_changes,
        rate_shape: 2.0,
        use_data,
    }
}

#[test]
fn without_the_likelihood_the_changes_are_a_poisson_process() {
    let model = coal(1_000, false);
    let runs: Vec<_> =
        (0..30).into_par_iter().map(|seed| model.run(&sized(seed, 300)).unwrap()).collect();
    assert_right("prior", &runs, 0.0, 3.0);
    let moments = || runs.iter().map(|run| run.parameters[0].marginal);
    assert_mean(
        "variance",
        moments().map(|changes| changes.sd.powi(2) + (changes.mean - 3.0).powi(2)),
        3.0,
    );
    let start = model.events[0];
    let span = model.events[190] - model.events[0];
    assert_mean(
        "first",
        runs.iter().map(|run| run.parameters[1].marginal.mean),
        start + span * (1.0 - (-3f64).exp()) / 3.0,
    );
}

#[test]
fn with_at_most_one_change_it_matches_quadrature() {
    // On the first 60 disasters, no change and one change are both likely.
    for (count, particles) in [(60, 300), (191, 1_000)] {
        let mut model = coal(1, true);
        model.events.truncate(count);
        let start = model.events[0];
        let span = model.events[count - 1] - model.events[0];
        let prior = 2.0 * span / count as f64;
        let stretch = |events: usize, length: f64| {
            2.0 * prior.ln() + ln_gamma(2.0 + events as f64)
                - (2.0 + events as f64) * (prior + length).ln()
        };
        let lengths: Vec<f64> =
            (0..100_000).map(|index| span * (f64::from(index) + 0.5) / 1e5).collect();
        // Given at most one change, the prior chances of none and one are 1/4 and 3/4.
        let one = |&length: &f64| {
            let before = model.events.partition_point(|&event| event <= start + length);
            (0.75f64 / 1e5).ln() + stretch(before, length) + stretch(count - before, span - length)
        };
        let terms = lengths.iter().map(one).collect::<Vec<_>>();
        let none = 0.25f64.ln() + stretch(count, span);
        let total = log_sum_exp(&[log_sum_exp(&terms), none]);
        let runs: Vec<_> = (0..30)
            .into_par_iter()
            .map(|seed| model.run(&sized(seed, particles)).unwrap())
            .collect();
        assert_right("one change", &runs, total, 1.0 - (none - total).exp());
        let first = start
            + span * (none - total).exp()
            + terms
                .iter()
                .zip(&lengths)
                .map(|(term, length)| (term - total).exp() * length)
                .sum::<f64>();
        let errors = runs.iter().map(|run| {
            (run.log_evidence.unwrap() - total).exp() * (run.parameters[1].marginal.mean - first)
        });
        assert_mean("its time", errors, 0.0);
    }
}
