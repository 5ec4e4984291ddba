//! A folder for each paper, and a module for each experiment.

mod cappe;
mod cornebise;
mod elements;
mod zhang;
