//! Random walks, each read by a noisy gauge. How many there are is known only at run time.

use smc_core::engine::Particles;
use smc_core::plugin::{Registry, Setting};
use smc_core::{BlockModel, Error, Law, Parameter, Result, Shape, StateColumns, States};
use smc_core::{Step, Stream};
use smc_laws::Normal;
// The linker drops a crate that no source file names, and its methods with it.
use smc_pmcmc as _;

/// Each level starts as a standard normal draw.
struct Gauges {
    step_sd: f64,
    noise_sds: Vec<f64>,
}

/// Fills `column` with normal draws of this spread, around `centres` or else zero.
fn scatter(column: &mut [f64], centres: Option<&[f64]>, sd: f64, rng: &mut Stream) {
    rng.fill_normal(column);
    column.iter_mut().for_each(|value| *value *= sd);
    column.iter_mut().zip(centres.unwrap_or_default()).for_each(|(value, centre)| *value += centre);
}

impl BlockModel for Gauges {
    fn shape(&self) -> Shape {
        let names =
            |stem| (1..=self.noise_sds.len()).map(|gauge| format!("{stem}_{gauge}")).collect();
        Shape::new(names("level"), names("reading"))
    }

    fn no_states(&self) -> States {
        StateColumns::new(self.noise_sds.len()).into()
    }

    fn sample(
        &self,
        _: &Step,
        parents: Option<&States>,
        count: usize,
        rng: &mut Stream,
        output: &mut States,
    ) -> Result<()> {
        let parents = parents.map(States::columns).transpose()?;
        let sd = if parents.is_some() { self.step_sd } else { 1.0 };
        let levels = output.columns_mut()?;
        levels.resize(parents.map_or(count, Particles::len));
        for gauge in 0..self.noise_sds.len() {
            scatter(levels.get_mut(gauge), parents.map(|parents| parents.get(gauge)), sd, rng);
        }
        Ok(())
    }

    fn weigh_observation(
        &self,
        _: &Step,
        states: &States,
        row: &[f64],
        log_weights: &mut [f64],
    ) -> Result<()> {
        let levels = states.columns()?;
        for (gauge, reading) in row.iter().enumerate().filter(|(_, reading)| !reading.is_nan()) {
            let noise = Normal::new(0.0, self.noise_sds[gauge]);
            for (log_weight, level) in log_weights.iter_mut().zip(levels.get(gauge)) {
                *log_weight += noise.log_density(&(reading - level));
            }
        }
        Ok(())
    }

    fn sample_observations(&self, _: &Step, states: &States, rng: &mut Stream) -> Result<States> {
        let levels = states.columns()?;
        let mut readings = StateColumns::new(self.noise_sds.len());
        readings.resize(levels.len());
        for (gauge, &sd) in self.noise_sds.iter().enumerate() {
            scatter(readings.get_mut(gauge), Some(levels.get(gauge)), sd, rng);
        }
        Ok(readings.into())
    }
}

/// The registered models, and `gauges` with so many gauges.
pub fn registry(gauges: usize) -> Registry {
    let step_sd = Parameter::positive(0.5).named("step_sd", "The size of a level's step.");
    let noise_sd =
        Parameter::positive(1.0).prior("uniform(0.3, 3)").named("noise_sd", "A gauge's noise.");
    let parameters = std::iter::once(step_sd).chain(noise_sd.entries(gauges)).collect();
    let mut registry = Registry::linked();
    registry.define_model(
        "gauges",
        "Random walks, each read with noise.",
        parameters,
        |values, _| {
            let numbers: Option<Vec<f64>> = values.iter().map(Setting::number).collect();
            let numbers = numbers.ok_or_else(|| Error::input("give each parameter one number"))?;
            Ok(Gauges { step_sd: numbers[0], noise_sds: numbers[1..].to_vec() }.into())
        },
    );
    registry
}
