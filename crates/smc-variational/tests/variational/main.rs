//! Variational SMC and the gradient estimators, against exact answers.

mod estimators;
mod gradients;
mod proposals;
mod sequences;
