//! The checker finds the law that is wrong, and no other.

use smc_core::law::Abilities;
use smc_core::{Guide, Law, Model, Step, Stream};
use smc_filter::check::{Checker, Verdict};
use smc_laws::{Gamma, Normal, Poisson, StudentT};
use smc_testkit::{Scalar, UnitWalk};

/// Draws from one law and scores with another.
#[derive(Clone, Copy)]
struct Torn<A, B>(A, B);

impl<T, A: Law<T>, B: Law<T>> Law<T> for Torn<A, B> {
    const ABILITIES: Abilities = Abilities::DENSITY;

    fn sample(&self, rng: &mut Stream) -> T {
        self.0.sample(rng)
    }

    fn log_density(&self, value: &T) -> f64 {
        self.1.log_density(value)
    }
}

/// The variance is 1.21, and the sampler takes it for the standard deviation.
fn confused(mean: f64) -> Torn<Normal, Normal> {
    Torn(Normal::new(mean, 1.21), Normal::new(mean, 1.1))
}

fn faults(model: impl Into<Model>) -> [bool; 3] {
    let model = model.into();
    let checker = Checker::new(&model, 1).unwrap();
    [checker.initial(), checker.transition(), checker.observation()]
        .map(|verdict| verdict != Verdict::Agrees)
}

#[test]
fn a_variance_passed_as_a_standard_deviation_is_found_in_its_own_law() {
    let right = |_: &Step, x| Normal::new(x, 1.1);
    let start = Normal::new(0.0, 1.1);
    assert_eq!(faults(Scalar::new(confused(0.0), right, right)), [true, false, false]);
    assert_eq!(faults(Scalar::new(start, |_, x| confused(x), right)), [false, true, false]);
    assert_eq!(faults(Scalar::new(start, right, |_, x| confused(x))), [false, false, true]);
}

#[test]
fn counts_heavy_tails_and_bounded_laws_pass_when_right_and_fail_when_wrong() {
    let start = Gamma::new(0.5, 2.0);
    let cauchy = |_: &Step, x| StudentT::new(1.0, x, 1.0);
    assert_eq!(faults(Scalar::new(start, cauchy, |_, x| Poisson::new(x.abs()))), [false; 3]);
    let start = Torn(start, Gamma::new(0.5, 0.5));
    let counts = |_: &Step, _| Torn(Poisson::new(3.0), Poisson::new(3.2));
    assert_eq!(faults(Scalar::new(start, cauchy, counts)), [true, false, true]);
}

#[derive(Clone)]
struct Confused;

impl Guide for Confused {
    type Model = UnitWalk<1>;

    fn transition(&self, _: &UnitWalk<1>, _: &Step, x: &f64, [y]: &[f64; 1]) -> impl Law<f64> {
        confused((x + y) / 2.0)
    }
}

#[test]
fn a_wrong_proposal_is_found_with_a_hint() {
    let verdict = Checker::new(&UnitWalk::<1>.into(), 1).unwrap().proposal(&Confused);
    assert!(
        matches!(&verdict, Verdict::Disagrees(fault) if fault.contains("variance")),
        "{verdict:?}"
    );
}
