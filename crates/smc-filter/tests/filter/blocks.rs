//! The ways to a model that are open at run time.

use smc_core::engine::Particles;
use smc_core::plugin::{Family, Layout, ModelEntry, Parameter, Registry, Setting};
use smc_core::{Law, Model, Series, StateColumns, StateSpaceModel, States, Step, Stream, Varying};
use smc_filter::{KalmanFilter, settings};
use smc_laws::Normal;
use smc_models::LocalLevel;
use smc_testkit::{assert_close, assert_within};

use crate::{NILE, filtered};

#[test]
fn columns_keep_their_values_as_they_grow_and_travel() {
    let mut states = States::from(StateColumns::new(2));
    states.set_rows(2, &[1.0, 10.0, 2.0, 20.0, 3.0, 30.0]).unwrap();
    let mut grown = states.select(&[2]);
    grown.extend_from(&states, &[0, 0, 1]);
    grown.unpack(&states.select(&[1]).pack().unwrap()).unwrap();
    assert_eq!(grown.columns().unwrap().get(0), [3.0, 1.0, 1.0, 2.0, 2.0]);
    assert_eq!(grown.columns().unwrap().get(1), [30.0, 10.0, 10.0, 20.0, 20.0]);
}

#[test]
fn a_vector_is_given_whole_or_by_its_entries() {
    let mut registry = Registry::linked();
    let sds = Parameter::positive(1.0).named("sd", "").entries(2).collect();
    registry.define_model("pair", "", sds, |values, _| {
        let [level_sd, observation_sd] = [0, 1].map(|index| values[index].number().unwrap());
        Ok(LocalLevel { level_sd, observation_sd, ..NILE }.into())
    });
    let family = |given: &[_]| registry.model("pair").unwrap().family(given, &Layout::default());
    let whole = Setting::List(vec![2.0, 3.0]);
    let model =
        family(&[("sd[2]", &Setting::Number(5.0)), ("sd", &whole)]).unwrap().with([]).unwrap();
    let level = model.typed::<LocalLevel>().unwrap();
    assert_eq!([level.level_sd, level.observation_sd], [2.0, 5.0]);
    let refusal = family(&[("sd", &Setting::List(vec![1.0; 3]))]).unwrap_err();
    assert!(refusal.to_string().contains("has 2 entries"), "{refusal}");
    assert!(Registry::linked().model("pair").is_err());
}

#[test]
fn each_particle_can_carry_its_own_parameters() {
    let family =
        Family::new(ModelEntry::find("model", "local-level").unwrap(), [], &Series::new([0.0]))
            .unwrap();
    let indices =
        ["level_sd", "observation_sd"].map(|name| family.assignment.places(name).unwrap()[0]);
    let mut values = StateColumns::new(2);
    values.resize(2);
    values.get_mut(0).copy_from_slice(&[1e-9, 1e9]);
    values.get_mut(1).copy_from_slice(&[1.0, 2.0]);
    let varying = Varying { indices: &indices, values: &values };
    let model = family.per_particle().unwrap();
    let parents = States::from(vec![3.0, 3.0]);
    let mut states = parents.empty();
    model.sample(&Step::new(1), varying, Some(&parents), &mut Stream::new(1), &mut states).unwrap();
    let moved = states.typed::<f64>().unwrap();
    assert!((moved[0] - 3.0).abs() < 1e-8 && moved[1].abs() > 1e3);
    let mut densities = [0.0; 2];
    model.weigh_observation(&Step::new(1), varying, &parents, &[4.0], &mut densities).unwrap();
    assert_eq!(densities, [1.0, 2.0].map(|sd| Normal::new(3.0, sd).log_density(&4.0)));
}

/// It starts at its first row's covariate.
struct Released;

impl StateSpaceModel for Released {
    type State = f64;
    type Observation = f64;

    fn initial(&self) -> impl Law<f64> {
        Normal::new(0.0, 1.0)
    }

    fn initial_at(&self, first: &Step) -> impl Law<f64> {
        Normal::new(first.covariates[0], 1.0)
    }

    fn transition(&self, _: &Step, x: &f64) -> impl Law<f64> {
        Normal::new(*x, 1.0)
    }

    fn observation(&self, _: &Step, x: &f64) -> impl Law<f64> {
        Normal::new(*x, 1.0)
    }

    fn covariate_names(&self) -> &[&str] {
        &["site"]
    }
}

#[test]
fn the_start_sees_the_first_step() {
    let data = Series::new([8.0]).with_covariates([7.0]).unwrap();
    let exact = Normal::new(7.0, 2f64.sqrt()).log_density(&8.0);
    assert_close(KalmanFilter::new(Released).unwrap().run(&data).unwrap(), exact, 1e-12);
    let filter = filtered(Model::from(Released), &data, settings(10_000));
    assert_within("evidence", filter.log_evidence(), filter.log_evidence_se().unwrap(), exact);
}
