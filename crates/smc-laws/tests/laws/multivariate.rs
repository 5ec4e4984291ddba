//! Laws of several numbers, and the matrices behind them.

use std::f64::consts::TAU;

use smc_core::Value;
use smc_laws::matrix::{self, View};
use smc_laws::*;
use smc_testkit::{assert_close, assert_mean};

use crate::{draws, stated_moments};

const MEAN: [f64; 3] = [1.0, -2.0, 0.5];
const COVARIANCE: [f64; 9] = [2.0, 0.6, -0.4, 0.6, 1.0, 0.3, -0.4, 0.3, 1.5];

#[track_caller]
fn check_moments<T: Value>(law: impl Law<T> + Clone, mean: &[f64], covariance: &[f64]) {
    let size = mean.len();
    assert_eq!(stated_moments(&law, size), (mean.to_vec(), covariance.to_vec()));
    for draws in draws(&law) {
        let centred =
            |axis: usize| draws.iter().map(move |draw| draw.coordinate(axis) - mean[axis]);
        for row in 0..size {
            assert_mean("a mean", centred(row), 0.0);
            for column in 0..=row {
                let products = centred(row).zip(centred(column)).map(|(a, b)| a * b);
                assert_mean("a covariance", products, covariance[row * size + column]);
            }
        }
    }
}

#[test]
fn multivariate_normal_draws_have_their_moments() {
    let singular = [1.0, 2.0, 0.5, 2.0, 4.0, 1.0, 0.5, 1.0, 3.0];
    for entries in [COVARIANCE, singular] {
        let covariance = Covariance::new(entries).unwrap();
        assert_eq!(covariance.is_singular(), entries == singular);
        check_moments(MultivariateNormal::new(MEAN, &covariance), &MEAN, &entries);
    }
}

#[test]
fn a_partial_density_is_the_integral_over_what_is_missing() {
    let covariance = Covariance::new(COVARIANCE).unwrap();
    let law = MultivariateNormal::new(MEAN, &covariance);
    let point = [0.2, -1.0, 2.0];
    for missing in [0, 1, 2, 0] {
        let slice = (-400..400).map(|index| {
            let mut point = point;
            point[missing] = f64::from(index) * 0.05;
            0.05 * law.log_density(&point).exp()
        });
        let partial = law.partial_log_density(&point, &[0, 1, 2].map(|axis| axis != missing));
        assert_close(partial.unwrap(), slice.sum::<f64>().ln(), 1e-10);
    }
    let last_alone = law.partial_log_density(&point, &[false, false, true]).unwrap();
    assert_close(last_alone, -0.75 - 0.5 * (1.5 * TAU).ln(), 1e-12);
}

#[test]
fn the_multivariate_density_is_a_product_of_conditionals() {
    let covariance = Covariance::new([4.0, 1.2, 1.2, 1.0]).unwrap();
    let chain = Normal::new(1.0, 2.0).log_density(&2.0) + Normal::new(-1.7, 0.8).log_density(&0.0);
    let law = MultivariateNormal::new([1.0, -2.0], &covariance);
    assert_close(law.log_density(&[2.0, 0.0]), chain, 1e-12);
}

#[test]
fn laws_side_by_side_are_independent() {
    let normals = [Normal::new(1.0, 2.0), Normal::new(0.0, 1.0)];
    let counts = Poisson::new(3.0);
    check_moments(normals.to_vec(), &[1.0, 0.0], &[4.0, 0.0, 0.0, 1.0]);
    let law = (normals, (counts, normals[1]));
    check_moments(law, &[1.0, 0.0, 3.0, 0.0], &matrix::diagonal(&[4.0, 1.0, 3.0, 1.0]));
    let value = ([0.5, 2.0], (4, -1.0));
    let kept = normals[1].log_density(&2.0) + counts.log_density(&4);
    let others = normals[0].log_density(&0.5) + normals[1].log_density(&-1.0);
    assert_close(law.log_density(&value), kept + others, 1e-12);
    assert_close(
        law.partial_log_density(&value, &[false, true, true, false]).unwrap(),
        kept,
        1e-12,
    );
}

#[test]
fn solving_undoes_multiplying_at_small_and_large_sizes() {
    let rng = &mut Stream::new(1);
    for size in [1, 3, 13, 60] {
        let mut random = |count: usize| (0..count).map(|_| rng.normal()).collect::<Vec<_>>();
        let root = random(size * size);
        let unknown = random(size * 2);
        let mut square = matrix::diagonal(&vec![1.0; size]);
        let mut product = Vec::new();
        let root = View::new(&root, size);
        matrix::add_product(&mut square, 1.0, root, root.transpose());
        matrix::multiply(&mut product, View::new(&square, size), View::new(&unknown, 2));
        assert_eq!(matrix::cholesky(&mut square, size), Some(size));
        matrix::solve(&square, size, &mut product);
        product.iter().zip(unknown).for_each(|(&found, exact)| assert_close(found, exact, 1e-10));
    }
}
