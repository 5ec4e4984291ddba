//! The switching model against enumeration, and the models in continuous time.

use smc_core::{Law, Model, Series, StateSpaceModel, Step, Stream};
use smc_filter::{KalmanFilter, ParticleFilter, RaoBlackwellisedFilter, settings};
use smc_laws::Normal;
use smc_laws::switching::Switching;
use smc_models::{HeatedRoom, RadarTracking, Sir, SwitchingLevel};
use smc_testkit::{assert_close, assert_mean};

const LEVEL: SwitchingLevel = SwitchingLevel {
    stay: 0.8,
    persistence: 0.9,
    calm_sd: 0.2,
    turbulent_sd: 2.0,
    observation_sd: 0.5,
    initial_mean: 0.0,
    initial_sd: 1.0,
};
const READINGS: [f64; 6] = [0.3, 0.1, 2.9, f64::NAN, 2.0, 2.2];

/// Z, and Z times the last regime, the last level and its square: a scalar Kalman filter for each
/// of the 64 sequences of regimes.
fn enumerated() -> [f64; 4] {
    let mut sums = [0.0; 4];
    for regimes in 0..1u32 << READINGS.len() {
        let regime = |step: usize| regimes >> step & 1;
        let mut weight = 0.5;
        let mut mean = 0.0;
        let mut variance = 1.0;
        for (step, reading) in READINGS.into_iter().enumerate() {
            if step > 0 {
                weight *= if regime(step) == regime(step - 1) { 0.8 } else { 0.2 };
                (mean, variance) =
                    (0.9 * mean, 0.81 * variance + if regime(step) == 1 { 4.0 } else { 0.04 });
            }
            if !reading.is_nan() {
                weight *= Normal::new(mean, f64::sqrt(variance + 0.25)).log_density(&reading).exp();
                let gain = variance / (variance + 0.25);
                (mean, variance) = (mean + gain * (reading - mean), variance * (1.0 - gain));
            }
        }
        let terms = [1.0, f64::from(regime(5)), mean, mean * mean + variance];
        sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += weight * term);
    }
    sums
}

#[test]
fn the_rao_blackwellised_filter_and_the_plain_one_match_enumeration() {
    let model = Model::from(Switching(LEVEL));
    let data = Series::new(READINGS);
    let exact = enumerated();
    let terms = |log_evidence: f64, state: Vec<smc_core::engine::Marginal>| {
        [1.0, state[0].mean, state[1].mean, state[1].mean.powi(2) + state[1].sd.powi(2)]
            .map(|term| term * log_evidence.exp() / exact[0])
    };
    let marginalised = (0..30_000).map(|seed| {
        let mut filter = RaoBlackwellisedFilter::new(&model, settings(3).seed(seed)).unwrap();
        terms(filter.run(&data).unwrap(), filter.marginals().unwrap())
    });
    let plain = (0..100).map(|seed| {
        let mut filter = ParticleFilter::new(&model, settings(1_000).seed(seed)).unwrap();
        terms(filter.run(&data).unwrap(), filter.marginals().unwrap())
    });
    for (name, runs) in
        [("marginalised", marginalised.collect::<Vec<_>>()), ("plain", plain.collect())]
    {
        for term in 0..4 {
            assert_mean(
                &format!("{name}, term {term}"),
                runs.iter().map(|run| run[term]),
                exact[term] / exact[0],
            );
        }
    }
}

#[test]
fn a_count_of_new_cases_covers_the_time_since_the_row_before() {
    // With everyone susceptible and nobody recovering, the cases grow as exp(t / 2).
    let model = Model::from(Sir {
        infection_rate: 0.5,
        recovery_rate: 1e-12,
        population: 1 << 40,
        initial_infected: 100,
        reporting: 1.0,
        background: 0.0,
        dispersion: 1e3,
        new_cases: 1,
    });
    let design = Series::new([f64::NAN; 3]).with_times([1.0, 2.0, 4.0]).unwrap();
    let runs: Vec<_> =
        (0..2_000).map(|seed| model.simulate_like(&design, seed).unwrap().1).collect();
    for (row, (from, to)) in [(0.0, 1.0), (1.0, 2.0), (2.0, 4.0)].into_iter().enumerate() {
        let counts = runs.iter().map(|run| run.column(0).nth(row).unwrap());
        assert_mean(
            &format!("row {row}"),
            counts,
            100.0 * (f64::exp(to / 2.0) - f64::exp(from / 2.0)),
        );
    }
}

#[test]
fn a_block_of_outbreaks_has_the_law_of_single_ones() {
    let sir = Sir {
        infection_rate: 1.8,
        recovery_rate: 0.47,
        population: 763,
        initial_infected: 1,
        reporting: 1.0,
        background: 0.0,
        dispersion: 20.0,
        new_cases: 0,
    };
    let step = Step::new(1).at(4.0, 3.0);
    let rng = &mut Stream::new(1);
    for start in [[760, 3, 9], [400, 250, 0], [0, 50, 0]] {
        let mut block = Vec::new();
        sir.sample_transitions(&step, &vec![start; 20_000], rng, &mut block);
        let pairs: Vec<_> =
            block.iter().map(|own| (own, sir.transition(&step, &start).sample(rng))).collect();
        for (index, power) in [(0, 1), (1, 1), (2, 1), (1, 2)] {
            let moment = |state: &[u64; 3]| (state[index] as f64).powi(power);
            let unit = (pairs.iter().map(|(_, own)| moment(own)).sum::<f64>() / 2e5).max(1.0);
            let gaps = pairs.iter().map(|(a, b)| (moment(a) - moment(b)) / unit);
            assert_mean("the gap, in tenths of the moment", gaps, 0.0);
        }
    }
}

#[test]
fn an_unobserved_row_in_between_changes_nothing_in_continuous_time() {
    let room = HeatedRoom {
        ambient: 15.0,
        gain: 5.0,
        time_constant: 5.0,
        drift_sd: 1.0,
        sensor_sd: 0.5,
        initial_sd: 5.0,
    };
    let evidence = |readings: &[f64], times: &[f64], power: f64| {
        let data =
            Series::new(readings)
                .with_times(times)
                .unwrap()
                .with_covariates(vec![power; times.len()]);
        KalmanFilter::new(room).unwrap().run(&data.unwrap()).unwrap()
    };
    let heated = evidence(&[15.0, 19.0], &[0.0, 3.0], 2.0);
    assert_close(evidence(&[15.0, f64::NAN, 19.0], &[0.0, 0.7, 3.0], 2.0), heated, 1e-9);
    assert!(heated > evidence(&[15.0, 19.0], &[0.0, 3.0], 0.0) + 5.0);

    let radar = Model::from(RadarTracking {
        acceleration_sd: 2.0,
        range_sd: 1.0,
        bearing_sd: 0.01,
        initial_x: 0.0,
        initial_y: 0.0,
        position_sd: 1e-9,
        velocity_sd: 1e-9,
    });
    for times in [&[0.0, 3.0][..], &[0.0, 0.7, 3.0]] {
        let design = Series::from_rows(2, vec![f64::NAN; 2 * times.len()])
            .unwrap()
            .with_times(times)
            .unwrap();
        let last = |seed| {
            radar.simulate_like(&design, seed).unwrap().0.typed::<[[f64; 2]; 2]>().unwrap()
                [times.len() - 1][0]
        };
        assert_mean("variance", (0..20_000).map(|seed| last(seed)[0].powi(2)), 4.0 * 27.0 / 3.0);
        assert_mean(
            "covariance",
            (0..20_000).map(|seed| last(seed).iter().product()),
            4.0 * 9.0 / 2.0,
        );
    }
}
