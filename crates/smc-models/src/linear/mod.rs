//! Models that are linear-Gaussian, at least given a regime.

mod general;
mod heated_room;
mod local_level;
mod switching;

pub use general::LinearGaussian;
pub use heated_room::HeatedRoom;
pub use local_level::LocalLevel;
pub use switching::SwitchingLevel;
