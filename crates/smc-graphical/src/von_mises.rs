//! The von Mises law.

use std::f64::consts::{PI, TAU};

use smc_core::law::Abilities;
use smc_core::math::{ln, wrap_angle};
use smc_core::{Law, Stream};

/// The law of an angle with density proportional to exp(κ cos(θ − μ)).
#[derive(Debug, Clone, Copy)]
pub struct VonMises {
    /// μ and κ as the vector κ (cos μ, sin μ), which is how neighbours' pulls add up.
    pull: [f64; 2],
    concentration: f64,
}

impl VonMises {
    /// With density proportional to exp(x cos θ + y sin θ).
    pub fn towards([x, y]: [f64; 2]) -> Self {
        Self { pull: [x, y], concentration: (x * x + y * y).sqrt() }
    }

    /// The log of that function's integral, 2π I₀(κ).
    pub fn log_normaliser(&self) -> f64 {
        let kappa = self.concentration;
        let series = |ratio: &dyn Fn(f64) -> f64| {
            let mut sum = 1.0;
            let mut term = 1.0;
            let mut index = 1.0;
            while term > 1e-16 * sum {
                term *= ratio(index);
                (sum, index) = (sum + term, index + 1.0);
            }
            sum
        };
        if kappa < 25.0 {
            ln(TAU * series(&|k| kappa * kappa / (4.0 * k * k)))
        } else {
            kappa
                + ln((TAU / kappa).sqrt() * series(&|k| (2.0 * k - 1.0).powi(2) / (8.0 * k * kappa)))
        }
    }
}

impl Law<f64> for VonMises {
    const ABILITIES: Abilities = Abilities::CONTINUOUS;

    /// By rejection from a wrapped Cauchy law (Best and Fisher, 1979).
    fn sample(&self, rng: &mut Stream) -> f64 {
        let kappa = self.concentration;
        let mean = self.pull[1].atan2(self.pull[0]);
        if kappa < 1e-9 {
            return PI * (2.0 * rng.uniform() - 1.0);
        }
        if kappa > 1e8 || kappa.is_nan() {
            return wrap_angle(mean + rng.normal() / kappa.sqrt());
        }
        let half = 0.5 / kappa;
        let r = half + (1.0 + half * half).sqrt();
        loop {
            let z = (PI * rng.uniform()).cos();
            let cosine = (1.0 + r * z) / (r + z);
            let c = kappa * (r - cosine);
            let u = rng.uniform();
            if c * (2.0 - c) > u || ln(c / u) + 1.0 >= c {
                return wrap_angle(
                    mean + cosine.clamp(-1.0, 1.0).acos().copysign(rng.uniform() - 0.5),
                );
            }
        }
    }

    fn log_density(&self, angle: &f64) -> f64 {
        self.pull[0] * angle.cos() + self.pull[1] * angle.sin() - self.log_normaliser()
    }

    fn angles(&self, flags: &mut Vec<bool>) {
        flags.push(true);
    }
}
