//! Filters, smoothers and fits, on the state-space models whose likelihood can be computed.

use smc_core::math::{log_sum_exp, normalise};
use smc_core::outcome::Outcome;
use smc_core::plugin::{
    Command, Family, MethodEntry, ModelEntry, Options, ProposalEntry, Setting, Task,
};
use smc_core::{Model, Result, Series, States};
use smc_filter::{KalmanFilter, kalman_smoother};
use smc_laws::{Law, Normal};

// The linker drops a crate that no source file names, and its plugins with it.
use {smc_nested as _, smc_pmcmc as _, smc_variational as _};

use super::sized;
use crate::case::{Case, Comparison, Draw};

/// A registered model, its parameters and its data.
struct Problem {
    entry: &'static ModelEntry,
    given: Vec<(&'static str, Setting)>,
    model: Model,
    data: Series,
}

/// Parameters from ranges in which every method that accepts the model should work.
fn parameters(name: &str, draw: &mut Draw) -> Vec<(&'static str, Setting)> {
    let mut spread = |name, low, high| (name, Setting::Number(draw.log_uniform(name, low, high)));
    match name {
        "local-level" => vec![
            spread("initial_sd", 0.3, 5.0),
            spread("level_sd", 0.05, 2.0),
            spread("observation_sd", 0.7, 10.0),
        ],
        "non-markov-gaussian" => vec![
            spread("phi", 0.2, 0.99),
            spread("q", 0.05, 2.0),
            spread("beta", 0.1, 0.7),
            spread("r", 0.5, 10.0),
        ],
        "heated-room" => vec![
            spread("time_constant", 0.5, 50.0),
            spread("drift_sd", 0.1, 2.0),
            spread("sensor_sd", 0.7, 5.0),
        ],
        "linear-gaussian" => vec![
            spread("transition_covariance", 0.05, 1.0),
            spread("observation_covariance", 1.0, 10.0),
            ("transition", Setting::Rows(vec![vec![0.8, 0.3], vec![-0.2, 0.9]])),
        ],
        "gaussian-field" => vec![
            spread("a", 0.1, 0.7),
            spread("tau", 1.0, 5.0),
            spread("lambda", 0.2, 5.0),
            spread("observation_sd", 0.1, 0.4),
        ],
        "stochastic-volatility" => vec![spread("rho", 0.5, 0.98), spread("sigma", 0.1, 0.5)],
        "cubic" => vec![spread("observation_variance", 0.05, 2.0)],
        "nonlinear-growth" => {
            vec![spread("state_sd", 2.0, 4.0), spread("observation_sd", 1.0, 4.0)]
        }
        _ => vec![
            spread("stay", 0.6, 0.98),
            spread("calm_sd", 0.05, 0.3),
            spread("turbulent_sd", 0.5, 3.0),
            spread("observation_sd", 0.1, 2.0),
        ],
    }
}

/// Adds an outlier or a jump, or changes the scale.
fn spoil(values: &mut [f64], width: usize, draw: &mut Draw) {
    let scale =
        (values.iter().map(|value| value * value).sum::<f64>() / values.len() as f64).sqrt();
    let start = draw.count("row", 1, values.len() / width - 1) * width;
    let size = draw.log_uniform("size", 0.5, 10.0);
    match draw.pick("fault", &["outlier", "jump", "scale"]) {
        "outlier" => values[start] += size * scale,
        "jump" => values[start..].iter_mut().for_each(|value| *value += size * scale),
        _ => values.iter_mut().for_each(|value| *value *= 2.0 * size),
    }
}

impl Problem {
    fn draw(name: &str, most_rows: usize, draw: &mut Draw) -> Result<Self> {
        let entry = ModelEntry::find("model", name)?;
        let given = parameters(name, draw);
        let assignment = entry.assign(given.iter().map(|(name, value)| (*name, value)), None)?;
        let model = entry.build(&assignment.values, &Default::default())?;
        let rows = draw.count("rows", most_rows / 4, most_rows);
        let mut covariates = vec![0.0; rows * model.shape().covariate_names.len()];
        draw.rng.fill_uniform(&mut covariates);
        let series = |values: Vec<f64>| {
            Series::from_rows(model.width(), values)?.with_covariates(covariates.clone())
        };
        let blank = series(vec![f64::NAN; rows * model.width()])?;
        let simulated = model.simulate_like(&blank, draw.rng.word())?.1;
        let mut values: Vec<f64> = simulated.rows().flat_map(|(_, row)| row).copied().collect();
        if draw.spoiled {
            spoil(&mut values, model.width(), draw);
        }
        let data = series(values)?;
        Ok(Self { entry, given, model, data })
    }

    fn log_evidence(&self) -> Result<f64> {
        match self.entry.name() {
            "stochastic-volatility" => self.by_quadrature(-15.0, 15.0, 600),
            "cubic" => self.by_quadrature(-12.0, 12.0, 1_500),
            "nonlinear-growth" => self.by_quadrature(-110.0, 110.0, 1_500),
            "switching-linear" => Ok(self.by_enumeration()),
            _ => KalmanFilter::new(&self.model)?.run(&self.data),
        }
    }

    /// Filters a scalar state on an even grid.
    fn by_quadrature(&self, low: f64, high: f64, nodes: usize) -> Result<f64> {
        let spacing = (high - low) / nodes as f64;
        let grid: Vec<f64> = (0..nodes).map(|node| low + spacing * node as f64).collect();
        let states = States::from(grid.clone());
        let mut filtered = vec![0.0; nodes];
        for (step, row) in self.data.rows() {
            let mut next = vec![spacing.ln(); nodes];
            if step.index == 0 {
                self.model.weigh_states(&step, None, &states, &mut next)?;
            }
            for (&x, next) in grid.iter().zip(&mut next).filter(|_| step.index > 0) {
                let mut terms = filtered.clone();
                self.model.weigh_states(
                    &step,
                    Some(&states),
                    &vec![x; nodes].into(),
                    &mut terms,
                )?;
                *next += log_sum_exp(&terms);
            }
            self.model.weigh_observation(&step, &states, row, &mut next)?;
            filtered = next;
        }
        Ok(log_sum_exp(&filtered))
    }

    /// A Kalman filter for every sequence of regimes of `switching-linear`.
    fn by_enumeration(&self) -> f64 {
        let [stay, calm, turbulent, noise] = [0, 1, 2, 3].map(|index| match self.given[index].1 {
            Setting::Number(value) => value,
            _ => f64::NAN,
        });
        let given_regimes = |regimes: usize| {
            let mut mean = 0.0;
            let mut variance: f64 = 9.0;
            let mut total = 0.5f64.ln();
            for (step, seen) in self.data.column(0).enumerate() {
                let regime = regimes >> step & 1;
                if step > 0 {
                    let stays = regime == regimes >> (step - 1) & 1;
                    total += if stays { stay } else { 1.0 - stay }.ln();
                    variance += [calm, turbulent][regime].powi(2);
                }
                let spread = variance + noise * noise;
                total += Normal::new(mean, spread.sqrt()).log_density(&seen);
                mean += variance / spread * (seen - mean);
                variance *= noise * noise / spread;
            }
            total
        };
        log_sum_exp(&(0..1 << self.data.len()).map(given_regimes).collect::<Vec<_>>())
    }

    fn run(&self, command: Command, method: &str, options: Options) -> Result<Outcome> {
        let (method, proposal) = method.split_once('+').unwrap_or((method, "bootstrap"));
        let proposal = ProposalEntry::find("proposal", proposal)?.with_defaults();
        let mut training = Outcome::default();
        proposal.train(&self.model, &self.data, &options, &mut training)?;
        let family = self.family()?;
        let mut task = Task::new(command, &self.model, &self.data, options);
        task.proposal = Some(&*proposal);
        task.family = Some(&family);
        let mut outcome = MethodEntry::find("method", method)?.with_defaults().run(&task)?;
        outcome.warnings.extend(training.warnings);
        Ok(outcome)
    }

    /// With `level_sd` left open, for a fit.
    fn family(&self) -> Result<Family> {
        let fixed = self.given.iter().filter(|(name, _)| *name != "level_sd");
        Family::new(self.entry, fixed.map(|(name, value)| (*name, value)), &self.data)
    }
}

fn filter(method: &'static str, model: &'static str) -> Case {
    Case::new(method, model, move |draw| {
        let rows = match model {
            "switching-linear" => 12,
            "cubic" | "nonlinear-growth" | "gaussian-field" => 20,
            _ if method.ends_with("variational") => 20,
            _ => 100,
        };
        let problem = Problem::draw(model, rows, draw)?;
        let options = sized(draw, if model == "gaussian-field" { 200 } else { 4_000 });
        let outcome = problem.run(Command::Filter, method, options)?;
        Ok(Comparison::of_evidence(outcome, problem.log_evidence()?))
    })
}

/// The smoothed mean at a random step, whose error is its sd over the root of `smoothing_ess`.
fn smoother(method: &'static str) -> Case {
    Case::new(method, "local-level", move |draw| {
        let problem = Problem::draw("local-level", 60, draw)?;
        let mut options = Options::new(draw.seed());
        if !["backward", "genealogy", "fixed-lag"].contains(&method) {
            options.iterations = Some(400);
        }
        let outcome = problem.run(Command::Smooth, method, options)?;
        let step = draw.rng.index(problem.data.len());
        let found = outcome.states[0].marginals[step];
        let sizes = outcome.diagnostics.iter().find(|(name, _)| name == "smoothing_ess");
        let error = found.sd / sizes.map_or(f64::NAN, |(_, sizes)| sizes[step].sqrt());
        let exact = kalman_smoother(&problem.model, &problem.data)?.0[step].mean[0];
        Ok(Comparison::new(found.mean, error, exact, outcome.warnings))
    })
}

/// The posterior mean of `level_sd`, against a grid of Kalman filters.
fn fit(method: &'static str) -> Case {
    Case::new(method, "local-level", move |draw| {
        let problem = Problem::draw("local-level", 24, draw)?;
        let mut options = Options::new(draw.seed());
        options.priors = vec![("level_sd".into(), "uniform(0.05, 3)".into())];
        let outcome = problem.run(Command::Fit, method, options)?;
        let family = problem.family()?;
        let place = family.assignment.parameters.iter().position(|own| own.name == "level_sd");
        let grid: Vec<f64> = (0..1_000).map(|node| 0.05 + 2.95e-3 * (node as f64 + 0.5)).collect();
        let at = |&value| {
            KalmanFilter::new(family.with(place.map(|place| (place, value)))?)?.run(&problem.data)
        };
        let mut weights = grid.iter().map(at).collect::<Result<Vec<_>>>()?;
        normalise(&mut weights);
        let found = &outcome.parameters[0];
        let error = found.diagnostics.iter().find(|(name, _)| name == "mean_se");
        let error = error.map_or(f64::NAN, |(_, error)| *error);
        let exact = smc_core::math::dot(&grid, &weights);
        Ok(Comparison::new(found.marginal.mean, error, exact, outcome.warnings))
    })
}

pub fn cases() -> Vec<Case> {
    let linear = ["local-level", "non-markov-gaussian", "heated-room", "linear-gaussian"];
    let curved = ["stochastic-volatility", "cubic", "nonlinear-growth"];
    let mut cases = Vec::new();
    for method in ["particle", "auxiliary", "particle+laplace", "particle+ekf", "particle+ukf"] {
        cases.extend(linear.into_iter().chain(curved).map(|model| filter(method, model)));
    }
    cases.extend(linear.map(|model| filter("particle+optimal", model)));
    for method in
        ["particle+twisted", "particle+experts", "particle+inclusive-kl", "particle+variational"]
    {
        cases.extend(["local-level", "cubic"].map(|model| filter(method, model)));
    }
    cases
        .extend(["particle", "rao-blackwellised"].map(|method| filter(method, "switching-linear")));
    cases.extend(["nested", "space-time"].map(|method| filter(method, "gaussian-field")));
    let smoothers = [
        "backward",
        "genealogy",
        "fixed-lag",
        "pgas",
        "particle-gibbs",
        "pimh",
        "alternate-gibbs",
        "ipmcmc",
    ];
    cases.extend(smoothers.map(smoother));
    cases.extend(["pmmh", "smc2", "pgas", "particle-gibbs"].map(|method| {
        let mut case = fit(method);
        case.name.insert_str(0, "fit:");
        case
    }));
    cases
}
