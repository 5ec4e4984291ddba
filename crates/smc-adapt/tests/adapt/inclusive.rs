//! Proposals fitted by the inclusive KL divergence.

use smc_adapt::InclusiveKl;
use smc_core::engine::Block;
use smc_core::proposal::{Context, ProposalPlugin};
use smc_core::{Model, Series, States, Step, Stream};
use smc_laws::Normal;
use smc_proposals::Optimal;
use smc_testkit::{Scalar, assert_mean};

use crate::twisted::{
    assert_passes_check, assert_unbiased, exact, filter, log_evidences, river, variance,
};

fn both() -> [InclusiveKl; 2] {
    [false, true].map(|amortised| {
        let mut plugin = InclusiveKl::default();
        plugin.amortised = amortised;
        plugin
    })
}

/// Compares, over many fits, the law of x₂ given x₁ = 0.5 for a unit random walk seen with unit
/// noise, whose y₂ is 2.
fn assert_learns(mut plugin: InclusiveKl, data: Option<&Series>, mean: f64, variance: f64) {
    let model = Model::from(Scalar::new(
        Normal::new(0.0, 1.0),
        |_, x| Normal::new(x, 1.0),
        |_, x| Normal::new(x, 1.0),
    ));
    (plugin.defensive, plugin.rounds) = (0.0, 3);
    let step = Step::new(1);
    let parents = States::from(vec![0.5; 2000]);
    let fits = (0..30).map(|seed| {
        let mut states = model.no_states();
        let mut weights = vec![0.0; 2000];
        let mut rng = Stream::new(seed);
        let proposal = plugin.build(&model, data, seed).unwrap();
        let at = Context::new(&model, &step, &[2.0]);
        proposal
            .propose(&at, Some(&parents), &mut Block::new(&mut states, &mut weights, &mut rng))
            .unwrap();
        states.typed::<f64>().unwrap().to_vec()
    });
    let fits: Vec<_> = fits.collect();
    assert_mean("mean", fits.iter().map(|draws| draws.iter().sum::<f64>() / 2000.0), mean);
    assert_mean("variance", fits.iter().map(|draws| crate::twisted::variance(draws)), variance);
}

#[test]
fn per_data_set_it_learns_the_posterior_s_own_transition() {
    // Given x₂, y₃ = 3 has variance 2, so the precisions are 1, 1 and 1/2.
    assert_learns(
        both()[0],
        Some(&Series::new([0.0, 2.0, 3.0])),
        (0.5 + 2.0 + 1.5) / 2.5,
        1.0 / 2.5,
    );
}

#[test]
fn amortised_it_learns_the_locally_optimal_proposal_without_data() {
    assert_learns(both()[1], None, (0.5 + 2.0) / 2.0, 0.5);
}

#[test]
fn evidence_is_unbiased_with_three_particles() {
    for mut plugin in both() {
        (plugin.pilot_particles, plugin.rounds) = (40, 1);
        assert_unbiased(&plugin);
    }
}

#[test]
fn on_sharp_observations_of_any_scale_it_comes_near_the_optimal_proposal() {
    for scale in [1e-30, 1e30] {
        let (model, data) = river(scale, 150.0, 10.0);
        let estimates = |plugin: &dyn ProposalPlugin| {
            log_evidences(&mut filter(plugin, &model, &data, 100), &data, 100)
        };
        let answer = exact(&model, &data);
        let least = variance(&estimates(&Optimal::default()));
        for mut plugin in both() {
            plugin.defensive = 0.0;
            let ours = estimates(&plugin);
            assert!(variance(&ours) < 3.0 * least, "{} against {least}", variance(&ours));
            assert_mean("Z over the exact Z", ours.iter().map(|log| (log - answer).exp()), 1.0);
        }
    }
}

#[test]
fn its_draws_follow_its_density() {
    both().iter().for_each(|plugin| assert_passes_check(plugin));
}

#[test]
fn live_data_needs_the_amortised_form() {
    let refusal = both()[0].build(&river(1.0, 38.0, 123.0).0, None, 0).err().unwrap();
    assert!(refusal.to_string().contains("amortised=true"));
}
