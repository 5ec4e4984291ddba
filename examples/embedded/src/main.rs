//! Filters and fits simulated readings of any number of gauges: `cargo run --release -p embedded 3`.

use smc_job::{Context, Data, Job, Verb};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let gauges = std::env::args().nth(1).map_or(Ok(2), |count| count.parse())?;
    let registry = embedded::registry(gauges);
    let context = Context::new(&registry);

    let mut job = Job::new(Verb::Simulate, "gauges");
    job.steps = Some(40);
    let mut table = Vec::new();
    context.run(&job)?.write_simulation(&mut table)?;

    for command in [Verb::Filter, Verb::Fit] {
        let mut job = Job::new(command, "gauges");
        job.data = Some(Data::bytes("readings", table.clone()));
        let answer = context.run(&job)?;
        println!("{}", answer.summary());
        answer.outcome().warnings.iter().for_each(|warning| eprintln!("{}", warning.message));
    }
    Ok(())
}
