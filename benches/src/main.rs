//! Times one workload and prints one line of JSON, as the peers' scripts do.

mod errors;
mod files;
mod stopwatch;

use std::cell::Cell;
use std::time::Instant;

use clap::{Parser, ValueEnum};
use smc_benches::{
    VOLATILITY, bare_filter, registered_volatility, resampling_weights, static_filter,
    stream_filter,
};
use smc_core::plugin::{Family, ModelEntry, ProposalEntry, ResamplerEntry, Setting};
use smc_core::sites::{Field, Grid};
use smc_filter::{ParticleFilter, sequential_quasi_monte_carlo};
use smc_laws::posterior::Posterior;
use smc_models::{Bimodal, GaussianField, SpatialMixture};
use smc_nested::{Nested, NestedFilter};
use smc_samplers::{Sequential, Tempering};
use smc_variational::{Estimator, MeanField, Rule, SparseGamma, Tensor, Training};

#[derive(Clone, Copy, ValueEnum)]
enum Workload {
    /// The volatility filter, through the registry.
    Filter,
    /// One scrambling of SQMC on the same.
    Sqmc,
    /// The bare filter of the model `name` with a `proposal`, on data that it simulates.
    Guided,
    /// The method `name` with a `proposal` on the Nile, with its reported error.
    Nile,
    /// Tempering on two modes in as many dimensions as `sites`.
    TwoModes,
    /// Keeps a core busy for ever.
    Spin,
    /// The bare filter of `radar-tracking`, on a simulated track.
    Radar,
    /// That of `sir`, on a simulated outbreak.
    Epidemic,
    /// The bare filter of a model file.
    File,
    /// An iteration of IF2 on a model file.
    FileIteration,
    /// Reading and compiling a model file.
    FileStart,
    /// The volatility filter, from its model file.
    VolatilityFile,
    /// The volatility filter, compiled for that one model.
    StaticFilter,
    /// The filter with its error estimate, on a stream that repeats the data without end.
    Stream,
    /// One resampling of a slice of weights.
    Resample,
    /// Rao-Blackwellised mixture PMC on two modes in ten dimensions, for `steps` rounds.
    Pmc,
    /// Tempering on the Pima probit regression.
    Tempering,
    /// Sequential Bayes on the same.
    Sequential,
    /// A fit of the volatility model by one PMMH chain.
    Pmmh,
    /// The nested filter on the spatial mixture, with 100 inner particles.
    NestedMixture,
    /// The same on the Gaussian field.
    NestedField,
    /// Training the sparse gamma model on 320 faces, through the rejection sampler.
    SparseGamma,
}

#[derive(Parser)]
struct Arguments {
    workload: Workload,
    #[arg(long, default_value_t = 10_000)]
    particles: usize,
    /// The number of observations to use.
    #[arg(long, default_value_t = 750)]
    steps: usize,
    /// The number of sites; 32 to a row on a lattice.
    #[arg(long, default_value_t = 1024)]
    sites: usize,
    /// The length of a chain, with its warm-up.
    #[arg(long, default_value_t = 20_000)]
    iterations: usize,
    #[arg(long, default_value_t = 5)]
    repeats: u64,
    /// The seed of the first repeat.
    #[arg(long, default_value_t = 1)]
    seed: u64,
    #[arg(long, default_value_t = 1)]
    threads: usize,
    #[arg(long, default_value = "systematic")]
    scheme: String,
    #[arg(long, default_value = "particle")]
    name: String,
    #[arg(long, default_value = "bootstrap")]
    proposal: String,
    #[command(flatten)]
    files: files::Files,
}

/// The most memory that this process has held, where the system tells.
fn peak_bytes() -> Option<f64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?;
    Some(1024.0 * line.split_whitespace().next()?.parse::<f64>().ok()?)
}

/// One run from its seed, which gives a log evidence.
type Timed<'a> = Box<dyn FnMut(u64) -> smc_core::Result<f64> + 'a>;

fn guided(
    name: &str,
    proposal: &str,
    particles: usize,
    steps: usize,
) -> smc_core::Result<Timed<'static>> {
    let model = ModelEntry::find("model", name)?.with_defaults()?;
    let plugin = ProposalEntry::find("proposal", proposal)?.with_defaults();
    let (_, data) = model.simulate(steps, 1)?;
    Ok(Box::new(move |seed| {
        let settings = smc_filter::settings(particles).seed(seed).standard_error(false);
        let proposal = plugin.build(&model, Some(&data), seed)?;
        ParticleFilter::new(&model, settings)?.with_proposal(proposal).run(&data)
    }))
}

/// Runs of a registered model's bare filter, on the first steps of an example file.
fn on_example(
    name: &str,
    given: &[(&str, f64)],
    file: &str,
    particles: usize,
    steps: usize,
) -> smc_core::Result<Timed<'static>> {
    let data = smc_testkit::series(file, steps);
    let given: Vec<_> = given.iter().map(|&(name, value)| (name, Setting::Number(value))).collect();
    let family = Family::new(
        ModelEntry::find("model", name)?,
        given.iter().map(|(name, value)| (*name, value)),
        &data,
    )?;
    let model = family.with([])?;
    Ok(Box::new(move |seed| bare_filter(&model, &data, particles, seed)))
}

/// Runs of the nested filter on a series that the model simulates.
fn nested(
    model: smc_core::Model,
    particles: usize,
    steps: usize,
) -> smc_core::Result<Timed<'static>> {
    let (_, data) = model.simulate(steps, 1)?;
    Ok(Box::new(move |seed| {
        let settings = smc_filter::settings(particles).seed(seed).ess_threshold(1.0);
        NestedFilter::new(&model, &Nested::default(), settings)?.run(&data)
    }))
}

/// Each run goes on with one training, on eight faces of each person.
fn sparse_gamma(iterations: usize) -> smc_core::Result<Timed<'static>> {
    let source = smc_io::Source::Path(smc_testkit::data_file("orl_faces_64.csv.gz"));
    let mut options = smc_io::ReadOptions::default();
    options.time = Some("none".into());
    let faces = smc_io::read(&source, &options, &smc_io::Needs::columns(&|_| true))?.series;
    let kept = faces.rows().filter(|(step, _)| step.index % 10 < 8).flat_map(|(_, row)| row);
    let counts = Tensor::new(faces.width(), kept.copied().collect::<Vec<_>>())?;
    let model = SparseGamma::new(counts, &[100, 40, 15])?;
    let mut family = MeanField::new(model, Estimator::Rejection(4), 1)?;
    let training = Training::new(iterations, 0.75).rule(Rule::Decaying);
    Ok(Box::new(move |_| family.train(&training).map(|()| f64::NAN)))
}

fn measure(arguments: &Arguments) -> smc_core::Result<serde_json::Value> {
    let &Arguments { particles, steps, repeats, .. } = arguments;
    let data = &smc_core::Series::new(
        smc_testkit::pound_returns().column(0).take(steps).collect::<Vec<_>>(),
    );
    let covered = Cell::new(None);
    let pima = || smc_benches::pima_probit().map(|target| (target, smc_testkit::PIMA.0));
    let mut run: Timed = match arguments.workload {
        Workload::Filter => {
            Box::new(|seed| bare_filter(&registered_volatility()?, data, particles, seed))
        }
        Workload::Radar => on_example("radar-tracking", &[], "radar_track.csv", particles, steps)?,
        Workload::Epidemic => {
            on_example("sir", &[("initial_infected", 5.0)], "outbreak.csv", particles, steps)?
        }
        Workload::File => arguments.files.filter(particles, steps)?,
        Workload::FileIteration => {
            let seconds = arguments.files.iteration(particles, arguments.seed)?;
            return Ok(serde_json::json!({ "seconds": seconds }));
        }
        Workload::FileStart => arguments.files.start()?,
        Workload::VolatilityFile => {
            let model = arguments.files.volatility()?;
            Box::new(move |seed| bare_filter(&model, data, particles, seed))
        }
        Workload::StaticFilter => {
            Box::new(|seed| static_filter(&VOLATILITY, data, particles, seed))
        }
        Workload::Stream => Box::new(|seed| {
            let observations = std::iter::repeat_with(|| data.column(0)).flatten().take(steps);
            stream_filter(&registered_volatility()?, observations, particles, seed)
        }),
        Workload::Pmc => Box::new(|seed| smc_benches::mixture_pmc(particles, steps, seed)),
        Workload::Tempering => {
            errors::of_sampler(Box::new(Tempering::default()), pima()?, particles, &covered)
        }
        Workload::Sequential => {
            errors::of_sampler(Box::new(Sequential::default()), pima()?, particles, &covered)
        }
        Workload::TwoModes => {
            let target = Bimodal { dimension: arguments.sites, shift: 2.0 }.into_target();
            errors::of_sampler(Box::new(Tempering::default()), (target, 0.0), particles, &covered)
        }
        Workload::Nile => {
            errors::of_filter(&arguments.name, &arguments.proposal, particles, &covered)?
        }
        Workload::Guided => guided(&arguments.name, &arguments.proposal, particles, steps)?,
        Workload::Sqmc => Box::new(|seed| {
            sequential_quasi_monte_carlo(registered_volatility()?, particles, seed)?.run(data)
        }),
        Workload::Spin => loop {
            std::hint::black_box(());
        },
        Workload::Pmmh => Box::new(|seed| {
            smc_benches::pmmh(data, particles, arguments.iterations, seed).map(|()| f64::NAN)
        }),
        Workload::NestedMixture => {
            let grid = Grid { rows: arguments.sites.div_ceil(32), columns: 32 };
            nested(Field(SpatialMixture { grid, freedom: 10.0 }).into(), particles, steps)?
        }
        Workload::NestedField => nested(
            Field(GaussianField::new(arguments.sites, 0.5, 1.0, 1.0, 0.25)).into(),
            particles,
            steps,
        )?,
        Workload::SparseGamma => sparse_gamma(arguments.iterations)?,
        Workload::Resample => {
            let scheme = ResamplerEntry::find("scheme", &arguments.scheme)?.with_defaults();
            let weights = resampling_weights(particles, 1);
            Box::new(move |seed| {
                // The peer allocates its result too.
                let mut ancestors = vec![0; particles];
                smc_resample::resample(&*scheme, &weights, seed, &mut ancestors)?;
                std::hint::black_box(ancestors);
                Ok(f64::NAN)
            })
        }
    };
    let mut seconds = f64::INFINITY;
    let mut evidences = Vec::new();
    let began = Instant::now();
    for seed in (arguments.seed..).take(repeats as usize) {
        let start = Instant::now();
        evidences.push(run(seed)?);
        seconds = seconds.min(start.elapsed().as_secs_f64());
    }
    let (mean, error) = smc_testkit::mean_and_error(evidences);
    Ok(serde_json::json!({
        "seconds": seconds,
        "mean_seconds": began.elapsed().as_secs_f64() / repeats as f64,
        "log_evidence": mean,
        "log_evidence_sd": error * (repeats as f64).sqrt(),
        "covered": covered.get(),
        "peak_bytes": peak_bytes(),
        "instruction_set": smc_core::math::instruction_set(),
    }))
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let arguments = Arguments::parse();
    let pool = rayon::ThreadPoolBuilder::new().num_threads(arguments.threads).build()?;
    println!("{}", pool.install(|| measure(&arguments))?);
    Ok(())
}
