//! The filters on small lattices of bits, against enumeration.

use smc_core::sites::{Field, Grid};
use smc_core::{Model, Series, Stream};
use smc_laws::{Categorical, Law, Normal};
use smc_models::Drought;
use smc_nested::{InnerProposal, Nested, NestedFilter, SpaceTime};

use crate::weighting::assert_properly_weighted;

const AGREEMENT: f64 = 0.9;
const PERSISTENCE: f64 = 0.6;
const RAIN: [f64; 12] =
    [700.0, 950.0, f64::NAN, 820.0, 600.0, 900.0, 1000.0, 760.0, 800.0, f64::NAN, 720.0, 880.0];

/// One year's potential, written out from the model's definition.
fn potential(grid: Grid, before: &[f64], bits: &[f64], rain: &[f64]) -> f64 {
    let term = |site: usize| {
        let agrees = |other: usize| f64::from(bits[other] == bits[site]);
        let left = if site.is_multiple_of(grid.columns) { 0.0 } else { agrees(site - 1) };
        let above = site.checked_sub(grid.columns).map_or(0.0, agrees);
        let seen = Normal::new(1000.0 - 300.0 * bits[site], 200.0).log_density(&rain[site]);
        AGREEMENT * (left + above)
            + PERSISTENCE * f64::from(before[site] == bits[site])
            + if seen.is_nan() { 0.0 } else { seen }
    };
    (0..6).map(term).sum::<f64>().exp()
}

fn check(what: &str, grid: Grid, start: impl Fn(&Model, u64) -> NestedFilter) {
    let model = Model::from(Field(Drought::new(grid, AGREEMENT, PERSISTENCE)));
    let data = Series::from_rows(6, RAIN).unwrap();
    let rng = &mut Stream::new(1);
    let mut run = |seed| {
        let mut filter = start(&model, seed);
        let estimate = filter.run(&data).unwrap().exp();
        let chosen = Categorical::new(filter.population().weights()).sample(rng);
        let particle = filter.population().select(&[chosen as u32]);
        let state = rng.index(particle.width() / 6);
        (estimate, particle.row(0)[6 * state..][..6].to_vec())
    };
    let runs: Vec<_> = (0..3000).map(&mut run).collect();
    let target = |bits: &[f64]| {
        let first_years =
            (0..64).map(|code| (0..6).map(|bit| f64::from(code >> bit & 1)).collect::<Vec<_>>());
        first_years
            .map(|first| {
                potential(grid, &[0.0; 6], &first, &RAIN[..6])
                    * potential(grid, &first, bits, &RAIN[6..])
            })
            .sum()
    };
    assert_properly_weighted(what, 6, target, &runs);
}

#[test]
fn two_and_three_levels_match_enumeration() {
    use InnerProposal::{Exact, Optimal, Prior};
    let cases = [
        (1, 2, Optimal, true),
        (1, 2, Prior, false),
        (1, 2, Exact, true),
        (2, 2, Optimal, true),
        (3, 2, Prior, true),
        (6, 2, Optimal, true),
        (2, 2, Optimal, false),
        (2, 3, Optimal, true),
        (3, 3, Exact, true),
        (3, 3, Prior, false),
    ];
    for (index, (rows, levels, proposal, backward)) in cases.into_iter().enumerate() {
        let mut options = Nested::default();
        (options.inner_particles, options.row_particles) = (4 - index % 3, 2 + index % 2);
        (options.levels, options.inner_proposal, options.backward) =
            (Some(levels), Some(proposal), backward);
        let settings = smc_filter::settings(2 + index % 3).ess_threshold([1.0, 0.8][index % 2]);
        check(
            &format!("{rows} rows, {options:?}"),
            Grid { rows, columns: 6 / rows },
            |model, seed| NestedFilter::new(model, &options, settings.clone().seed(seed)).unwrap(),
        );
    }
}

#[test]
fn the_space_time_filter_matches_enumeration() {
    let mut options = SpaceTime::default();
    options.inner_particles = 3;
    for rows in [1, 2] {
        check("space-time", Grid { rows, columns: 6 / rows }, |model, seed| {
            NestedFilter::space_time(
                model,
                &options,
                smc_filter::settings(2).seed(seed).ess_threshold(1.0),
            )
            .unwrap()
        });
    }
}
