//! Model files, on tables or on data that they simulate.

use std::path::{Path, PathBuf};

use smc_core::plugin::{Command, Layout, Method, ModelFactory, Named, Options, Setting, Task};
use smc_core::{Error, Model, Result, Series};
use smc_filter::{ParticleFilter, settings};
use smc_io::{Needs, ReadOptions, Source};
use smc_language::ModelFile;

use crate::Timed;
use crate::stopwatch::Stopwatch;

/// Where a model file and its tables are.
#[derive(clap::Args)]
pub(crate) struct Files {
    #[arg(long, default_value = "examples/models/volatility.smc")]
    model: PathBuf,
    /// Without it, the model simulates `steps` rows.
    #[arg(long)]
    data: Option<PathBuf>,
    #[arg(long)]
    covariates: Option<PathBuf>,
}

fn table(path: &Path, needs: &Needs) -> Result<Series> {
    Ok(smc_io::read(&Source::Path(path.into()), &ReadOptions::default(), needs)?.series)
}

impl Files {
    fn parse(&self) -> Result<ModelFile> {
        let name = self.model.display().to_string();
        let text = std::fs::read_to_string(&self.model)
            .map_err(|error| Error::input(format!("cannot read {name}: {error}")))?;
        ModelFile::parse(&name, &text)
    }

    fn layout(&self) -> Result<Layout> {
        let data = self.data.as_ref().map(|path| table(path, &Needs::columns(&|_| true)));
        let mut layout = data.transpose()?.as_ref().map(Layout::of).unwrap_or_default();
        if let Some(path) = &self.covariates {
            let schema = self.parse()?.schema(&[])?.unwrap_or_default();
            let names: Vec<String> = schema.covariates.into_iter().map(|(name, _)| name).collect();
            let columns: Vec<_> = names.iter().map(|name| name.replace(['[', ']'], "")).collect();
            layout.covariates = Some((names, table(path, &Needs::inputs(&columns))?));
        }
        Ok(layout)
    }

    fn compile(&self, layout: &Layout) -> Result<Model> {
        self.parse()?.family(&[], layout)?.with([])
    }

    /// Runs of the bare filter, which resamples at every row as the published filters do.
    pub(crate) fn filter(&self, particles: usize, steps: usize) -> Result<Timed<'static>> {
        let layout = self.layout()?;
        let model = self.compile(&layout)?;
        let data = layout.data.map_or_else(|| model.simulate(steps, 1).map(|both| both.1), Ok)?;
        Ok(Box::new(move |seed| {
            let settings = settings(particles).seed(seed).standard_error(false).ess_threshold(1.0);
            ParticleFilter::new(&model, settings)?.run(&data)
        }))
    }

    /// The seconds of the quickest iteration of IF2, in a search from the file's defaults.
    pub(crate) fn iteration(&self, particles: usize, seed: u64) -> Result<f64> {
        let layout = self.layout()?;
        let data = layout.data.clone().ok_or_else(|| Error::input("this workload needs data"))?;
        let family = self.parse()?.family(&[], &layout)?;
        let model = family.with([])?;
        let stopwatch = Stopwatch::default();
        let mut task = Task::new(Command::Maximise, &model, &data, Options::new(seed));
        task.family = Some(&family);
        task.options.particles = Some(particles);
        // The first stage then has five rounds.
        task.options.iterations = Some(160);
        task.options.checkpoint = Some(&stopwatch);
        task.options.progress = &stopwatch;
        let parameters = family.assignment.parameters.iter().filter(|own| !own.is_fixed);
        task.options.starts =
            parameters.map(|own| (own.name.into(), own.default.to_string())).collect();
        let mut method = smc_maximise::Multistart::default();
        method.searches = Some(1);
        // With a gradient to come, the first stage would be cut to a single round.
        method.gradient = Some(false);
        let stop = method.run(&task).err();
        stopwatch
            .iteration()
            .ok_or_else(|| stop.unwrap_or_else(|| Error::input("it took no rounds")))
    }

    /// Runs from the file to the first row of one particle: a program is made when first needed.
    pub(crate) fn start(&self) -> Result<Timed<'_>> {
        let layout = self.layout()?;
        let data = layout.data.clone().ok_or_else(|| Error::input("this workload needs data"))?;
        let first = Series::new(data.column(0).take(1).collect::<Vec<_>>())
            .with_times(&data.times()[..1])?;
        Ok(Box::new(move |seed| smc_benches::bare_filter(&self.compile(&layout)?, &first, 1, seed)))
    }

    /// The volatility file, at the parameters of the built-in model's workload.
    pub(crate) fn volatility(&self) -> Result<Model> {
        let smc_models::StochasticVolatility { mu, rho, sigma } = smc_benches::VOLATILITY;
        let [mu, rho, sigma] = [mu, rho, sigma].map(Setting::Number);
        let given = [("mu", &mu), ("rho", &rho), ("sigma", &sigma)];
        self.parse()?.family(&given, &Layout::default())?.with([])
    }
}
