//! Every `smc` command, with one more model and one more proposal.
//!
//! `cargo run --release -p spikes -- filter spikes examples/data/thalamus_counts.csv`

mod model;
mod proposal;

fn main() -> std::process::ExitCode {
    smc_runner::main()
}
