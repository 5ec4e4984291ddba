//! Models with a number at each site of a chain or a lattice.

mod drought;
mod gaussian;
mod mixture;
mod soil;

pub use drought::Drought;
pub use gaussian::GaussianField;
pub use mixture::SpatialMixture;
pub use soil::SoilCarbon;
