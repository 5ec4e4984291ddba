//! The proposals that learn, against exact answers.
mod experts;

mod pmc;

mod inclusive;
mod twisted;
