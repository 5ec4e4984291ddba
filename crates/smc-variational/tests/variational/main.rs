//! Variational SMC and the gradient estimators, against exact answers.

mod estimators;
mod proposals;
mod sequences;
