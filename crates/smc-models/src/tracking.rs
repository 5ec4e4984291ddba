//! Tracking by range and bearing.

use smc_core::law::weigh_each;
use smc_core::math::{atan2, wrap_angle};
use smc_core::{Law, Parameter, StateSpaceModel, Step, register_model};
use smc_laws::{BivariateNormal, Normal, WrappedNormal};

/// With less noise than this, a bearing's other turns count only where its density is below e⁻⁴⁹⁰.
const NARROW: f64 = 0.1;

/// A target in the plane whose velocity is a Brownian motion, seen by a radar at the origin.
#[derive(Debug, Clone, Copy)]
pub struct RadarTracking {
    /// How far each component of the velocity drifts in one unit of time.
    pub acceleration_sd: f64,
    /// The standard deviation of a measured range.
    pub range_sd: f64,
    /// That of a measured bearing, in radians.
    pub bearing_sd: f64,
    /// The mean of the first position along the x axis.
    pub initial_x: f64,
    /// The same along the y axis.
    pub initial_y: f64,
    /// The standard deviation of the first position along each axis.
    pub position_sd: f64,
    /// That of the first velocity, whose mean is zero.
    pub velocity_sd: f64,
}

impl StateSpaceModel for RadarTracking {
    /// The position and the velocity along each axis.
    type State = [[f64; 2]; 2];
    type Observation = (f64, f64);

    fn initial(&self) -> impl Law<Self::State> {
        let axis = |mean| [Normal::new(mean, self.position_sd), Normal::new(0.0, self.velocity_sd)];
        [axis(self.initial_x), axis(self.initial_y)]
    }

    #[inline(always)]
    fn transition(&self, step: &Step, &[x, y]: &Self::State) -> impl Law<Self::State> {
        // The exact law of a Brownian motion and its integral, over any interval.
        let time = step.elapsed;
        let drift = self.acceleration_sd * step.elapsed.sqrt();
        let sds = [drift * time / 3f64.sqrt(), drift];
        let correlation = 0.75f64.sqrt();
        let axis = |[position, velocity]: [f64; 2]| {
            BivariateNormal::new([position + time * velocity, velocity], sds, correlation)
        };
        [axis(x), axis(y)]
    }

    #[inline(always)]
    fn observation(&self, _: &Step, &[[x, _], [y, _]]: &Self::State) -> impl Law<(f64, f64)> {
        (
            Normal::new((x * x + y * y).sqrt(), self.range_sd),
            WrappedNormal::new(atan2(y, x), self.bearing_sd),
        )
    }

    fn weigh_observations(
        &self,
        step: &Step,
        states: &[Self::State],
        seen: &(f64, f64),
        log_weights: &mut [f64],
    ) {
        if self.bearing_sd > NARROW {
            let density = |state| self.observation(step, state).log_density(seen);
            return weigh_each(states, density, log_weights);
        }
        let range = Normal::new(seen.0, self.range_sd);
        let turn = Normal::new(0.0, self.bearing_sd);
        weigh_each(
            states,
            #[inline(always)]
            |&[[x, _], [y, _]]| range.log_density(&(x * x + y * y).sqrt()),
            log_weights,
        );
        weigh_each(
            states,
            #[inline(always)]
            |&[[x, _], [y, _]]| turn.log_density(&wrap_angle(seen.1 - atan2(y, x))),
            log_weights,
        );
    }

    fn state_names(&self) -> &[&str] {
        &["x", "x_velocity", "y", "y_velocity"]
    }

    fn observation_names(&self) -> &[&str] {
        &["range", "bearing"]
    }
}

register_model! {
    /// A target in the plane, seen as range and bearing from the origin at any times.
    ///
    /// The velocity is a Brownian motion. The two columns are the range and the bearing, in radians
    /// anticlockwise from the x axis; bearings wrap. Set initial_x and initial_y near the first fix.
    "radar-tracking" => RadarTracking {
        /// How far each component of the velocity drifts in one unit of time.
        acceleration_sd: Parameter::positive(0.5).prior("half-normal(2)"),
        /// The standard deviation of a measured range.
        range_sd: Parameter::positive(10.0).prior("half-normal(30)"),
        /// That of a measured bearing, in radians.
        bearing_sd: Parameter::positive(0.02).prior("half-normal(0.1)"),
        /// The mean of the first position along the x axis.
        initial_x: Parameter::real(-500.0),
        /// The same along the y axis.
        initial_y: Parameter::real(0.0),
        /// The standard deviation of the first position along each axis.
        position_sd: Parameter::positive(30.0),
        /// That of the first velocity, whose mean is zero.
        velocity_sd: Parameter::positive(3.0),
    }
}
