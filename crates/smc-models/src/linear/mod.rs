//! Linear-Gaussian models, for which the Kalman filter is exact.

mod general;
mod local_level;

pub use general::LinearGaussian;
pub use local_level::LocalLevel;
