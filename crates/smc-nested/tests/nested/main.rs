//! Nested SMC against enumeration and the Kalman filter.

mod fields;
mod lattices;
mod weighting;
