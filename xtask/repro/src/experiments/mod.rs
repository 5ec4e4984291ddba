//! A folder for each paper, and a module for each experiment.

mod cappe;
mod cornebise;
mod doucet;
mod elements;
mod graphical;
mod nested;
mod rainforth;
mod variational;
mod zhang;
