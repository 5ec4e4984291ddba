//! The manual's Rust, as doctests. They see `smc-runner` alone, as a plugin crate does.
//!
//! The command's own tests run the manual's shell commands and jobs.

#[cfg(doctest)]
#[doc = include_str!("../../../README.md")]
mod readme {}

#[cfg(doctest)]
#[doc = include_str!("../../../docs/guides/models.md")]
mod models {}
