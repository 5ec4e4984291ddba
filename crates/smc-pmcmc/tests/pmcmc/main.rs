//! Particle MCMC against enumeration, the Kalman recursions and ArviZ.

mod diagnostics;
mod fits;
mod likelihoods;
mod paths;
