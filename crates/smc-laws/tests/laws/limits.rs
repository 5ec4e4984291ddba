//! Densities near the limits of their parameters.

use smc_laws::{Beta, Binomial, Gamma, Law, NegativeBinomial, Poisson, StudentT};

/// The values come from each law's textbook formula in 400-digit arithmetic. At arguments of 10¹⁵,
/// the last bit of a parameter moves a density by 10⁻⁸.
#[test]
fn densities_keep_their_digits() {
    let cases = [
        (Poisson::new(1000000000000000.0).log_density(&1_000_000_030_000_000), -18.63832674116),
        (Poisson::new(1e-300).log_density(&3), -2074.11834316387),
        (Poisson::new(10000000000.0).log_density(&10_000_000_000), -12.43186399818),
        (Binomial::new(1_000_000_000_000_000, 5e-15).log_density(&5), -1.74030218061),
        (Binomial::new(100_000_000_000_000, 0.3).log_density(&30_000_004_000_000), -16.63766271961),
        (
            Binomial::new(1_000_000_000_000, 0.999999999997).log_density(&999_999_999_998),
            -1.49593748916,
        ),
        (NegativeBinomial::new(5.0, 1e-200).log_density(&7), -462.46292874786),
        (NegativeBinomial::new(5.0, 1e-08).log_density(&7), -20.36659108281),
        (NegativeBinomial::new(5.0, 100000000.0).log_density(&7), -2.25909598903),
        (NegativeBinomial::new(5.0, 1000000000000000.0).log_density(&7), -2.25909597403),
        (NegativeBinomial::new(5.0, 1e17).log_density(&7), -2.25909597403),
        (NegativeBinomial::new(5.0, 1e25).log_density(&7), -2.25909597403),
        (NegativeBinomial::new(5.0, 1e300).log_density(&7), -2.25909597403),
        (NegativeBinomial::new(5.0, 1e-200).log_density(&0), 0.0),
        (
            NegativeBinomial::new(10000000000000.0, 100000000000000.0)
                .log_density(&10_000_002_000_000),
            -16.11521500525,
        ),
        (
            NegativeBinomial::new(10000000000000.0, 2.0).log_density(&10_000_000_000_000),
            -30.5473118478,
        ),
        (Gamma::new(100000000000000.0, 100000000000000.0).log_density(&1.0000001), 14.6991570505),
        (Gamma::new(0.001, 0.001).log_density(&1e-320), 729.17632700942),
        (Gamma::new(1e-200, 2.0).log_density(&0.5), -460.82387141825),
        (Beta::new(100000000000000.0, 300000000000000.0).log_density(&0.25000002), 16.30262581072),
        (Beta::new(2.0, 1000000000000000.0).log_density(&1e-15), 33.53877639491),
        (Beta::new(2.5, 1e40).log_density(&3e-40), 90.46663928229),
        (Beta::new(1e-100, 1e-100).log_density(&1e-300), 459.82387141825),
        (StudentT::new(1e-100, 1.0, 2.0).log_density(&4.0), -232.05026876863),
        (StudentT::new(1000000000.0, 1.0, 2.0).log_density(&4.0), -2.73708571387),
        (StudentT::new(1000000000000000.0, 1.0, 2.0).log_density(&4.0), -2.73708571376),
        (StudentT::new(1e17, 1.0, 2.0).log_density(&4.0), -2.73708571376),
        (StudentT::new(1e300, 1.0, 2.0).log_density(&4.0), -2.73708571376),
        (StudentT::new(3.0, 0.0, 1e-200).log_density(&2e-200), 457.82153402841),
        (Binomial::with_hazard(3, 50.0).log_density(&2), 3f64.ln() - 50.0),
    ];
    for (index, (found, exact)) in cases.into_iter().enumerate() {
        assert!((found - exact).abs() < 2e-8, "case {index}: {found}, not {exact}");
    }
}
