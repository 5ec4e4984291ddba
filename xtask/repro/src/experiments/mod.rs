//! A folder for each paper, and a module for each experiment.

mod elements;
mod zhang;
