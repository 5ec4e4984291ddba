//! R-hat and the effective sample sizes.

use smc_core::engine::Marginal;
use smc_core::outcome::Estimate;
use smc_pmcmc::diagnostics::{bulk_ess, ess, judge, rhat, tail_ess};
use smc_testkit::assert_close;

/// Four skewed AR(1) chains with ties, from the Lehmer generator with multiplier 48271.
fn chains(persistence: f64, shift: f64, length: usize) -> Vec<Vec<f64>> {
    let mut state = 1u64;
    let chain = |index: i32| {
        let mut x = 0.0;
        let draw = |_| {
            state = state * 48_271 % 2_147_483_647;
            x = persistence * x + (state as f64 / 2_147_483_647.0 - 0.5);
            (100.0 * (x + shift * f64::from(index)).exp()).round() / 100.0
        };
        (0..length).map(draw).collect()
    };
    (0..4).map(chain).collect()
}

#[test]
fn they_agree_with_arviz_on_the_same_draws() {
    // From `rhat` and `ess` (bulk, tail, mean) of ArviZ 0.23.4.
    for (draws, expected) in [
        (
            chains(0.0, 0.0, 200),
            [1.001342196167272, 751.3920581245663, 726.0051645198498, 763.6813866780858],
        ),
        (
            chains(0.9, 0.0, 1001),
            [1.0321895782662573, 213.95048134462522, 443.17496168961105, 224.4630684697594],
        ),
        (
            chains(0.5, 0.2, 300),
            [1.213895454233092, 14.183708606335731, 174.88289262628308, 16.23318262574015],
        ),
        (
            chains(-0.6, 0.0, 400),
            [0.9995877414123553, 5126.591972249479, 1385.0674581510768, 5126.591972249479],
        ),
    ] {
        for (measure, expected) in [rhat, bulk_ess, tail_ess, ess].into_iter().zip(expected) {
            assert_close(measure(&draws), expected, 1e-6 * expected);
        }
    }
}

#[test]
fn short_or_stuck_chains_do_not_look_converged() {
    assert!(
        [rhat, bulk_ess, tail_ess, ess]
            .iter()
            .all(|measure| measure(&[vec![1.0, 2.0]]).is_nan() && measure(&[]).is_nan())
    );
    assert!(rhat(&[vec![1.0; 50], vec![2.0; 50]]) > 2.0);
}

#[test]
fn chains_that_never_move_have_no_diagnostics() {
    let still = vec![vec![0.1; 50]; 4];
    assert!([rhat, bulk_ess, tail_ess, ess].iter().all(|measure| measure(&still).is_nan()));
}

#[test]
fn a_few_brief_excursions_are_worth_few_draws() {
    let draw = |index: u32| if index % 500 == 250 { f64::from(index) } else { 0.5 };
    let columns = [("a".to_owned(), (0..4_000).map(draw).collect())];
    let mut estimates = [Estimate::new("a", Marginal::normal(0.5, 1.0))];
    let warnings = judge(&mut estimates, &columns, 1_000, ["", ""]);
    assert_eq!(estimates[0].diagnostics[1], ("ess".into(), 16.0));
    assert!(warnings[0].message.contains("moved only 16 times"));
}
