//! The files of examples/models, against published likelihoods and the built-in models.

use std::path::PathBuf;

use serde_json::Value;
use smc_testkit::{assert_close, data_file, mean_and_error};

use crate::combinations::names;
use crate::{Desk, number};

/// Each file, its command, and the tables and flags that follow it.
const EXAMPLES: [(&str, &str, &str); 13] = [
    ("age-groups.smc", "filter", "age_groups.csv"),
    ("dacca.smc", "filter", "dacca.csv --covariate-file dacca_covariates.csv.gz"),
    ("flu.smc", "filter", "outbreak.csv"),
    ("gompertz.smc", "filter", "gompertz.csv"),
    ("hierarchical.smc", "sample", "pima.csv"),
    ("leverage.smc", "filter", "gbp_usd.csv --transform log-returns"),
    ("local-level.smc", "filter", "level.csv"),
    ("measles.smc", "filter", "london_measles.csv --covariate-file london_covariates.csv"),
    ("ricker.smc", "filter", "ricker.csv"),
    ("seir.smc", "filter", "seir.csv"),
    ("sir.smc", "filter", "outbreak.csv"),
    ("track.smc", "filter", "track.csv"),
    ("volatility.smc", "filter", "gbp_usd.csv --transform log-returns"),
];

fn folder() -> PathBuf {
    data_file("../models")
}

/// A desk with this example and its tables on it, and the command that runs it.
fn example(name: &str) -> (Desk, String) {
    let (_, command, rest) = EXAMPLES.iter().find(|example| example.0 == name).expect(name);
    let desk = Desk::new();
    std::fs::copy(folder().join(name), desk.path(name)).unwrap();
    for table in rest.split(' ').filter(|word| word.contains(".csv")) {
        std::fs::copy(data_file(table), desk.path(table)).unwrap();
    }
    (desk, format!("{command} {name} {rest}"))
}

#[test]
fn every_example_describes_itself_and_runs_on_its_data() {
    for file in folder().read_dir().unwrap() {
        let name = file.unwrap().file_name().into_string().unwrap();
        let (desk, line) = example(&name);
        let text = desk.read(&name);
        let opening = text.lines().next().unwrap().strip_prefix("# ").unwrap();
        assert!(desk.ok(&format!("describe {name}")).contains(opening), "{name}");
        let answer = desk.json(&format!("{line} --particles 500 --seed 1"));
        assert!(number(&answer["log_evidence"]).is_finite(), "{name}");
        assert!(!answer["warnings"].to_string().contains("doubtful-model"), "{name}");
    }
}

#[test]
fn measles_has_at_most_sixty_lines_of_code() {
    let text = std::fs::read_to_string(folder().join("measles.smc")).unwrap();
    assert!(text.lines().filter(|line| !line.trim_start().starts_with('#')).count() <= 60);
}

/// `sd` is that of one filter of 4,000 particles, whose logarithm is low by half its variance.
fn assert_published(desk: &Desk, line: &str, sd: f64, published: f64, published_error: f64) {
    const RUNS: u32 = 4;
    let run = |seed| desk.json(&format!("{line} --particles 4000 --ess-threshold 1 --seed {seed}"));
    let (mean, _) = mean_and_error((1..=RUNS).map(|seed| number(&run(seed)["log_evidence"])));
    let estimate = mean + sd * sd / 2.0;
    let error = (sd / f64::from(RUNS).sqrt()).hypot(published_error);
    assert!((estimate - published).abs() <= 4.0 * error, "{estimate} ± {error}, not {published}");
}

/// The reference is pypomp's, from 36 filters of 5,000 particles.
#[test]
fn dacca_has_its_published_likelihood() {
    let (desk, line) = example("dacca.smc");
    assert_published(&desk, &line, 0.9, -3748.15, 0.13);
}

/// The reference is pomp's, from 8 filters of 10,000 particles. Its data has 76 for the missing week.
#[test]
fn london_has_its_published_likelihood() {
    let (desk, line) = example("measles.smc");
    desk.write("london_measles.csv", desk.read("london_measles.csv").replace("NA", "76"));
    assert_published(&desk, &line, 1.6, -3801.57, 0.31);
}

/// A file and the built-in model that it restates, on a short series.
struct Twins {
    desk: Desk,
    models: [&'static str; 2],
    works_with: Value,
}

impl Twins {
    fn new(file: &'static str, built_in: &'static str) -> Self {
        let (desk, _) = example(file);
        desk.write("short.csv", desk.ok(&format!("simulate {built_in} --steps 20 --seed 1")));
        let list = desk.json("list");
        let mut cards = list["models"].as_array().unwrap().iter();
        let works_with = cards.find(|card| card["name"] == built_in).unwrap()["works_with"].clone();
        Self { desk, models: [file, built_in], works_with }
    }

    /// Asserts that each of these numbers of the JSON has the same mean over seeds for both. Its
    /// standard error must be small too, and is zero for an exact method.
    fn assert_agree(&self, command: &str, flags: &str, pointers: &[(&str, f64)]) {
        let answers = self.models.map(|model| {
            let line = format!("{command} {model} short.csv {flags} --threads 1");
            (1..=12)
                .map(|seed| self.desk.json(&format!("{line} --seed {seed}")))
                .collect::<Vec<_>>()
        });
        // A chain of paths may give no likelihood.
        let is_given = |pointer| {
            let mut all = answers.iter().flatten();
            command != "smooth" || all.all(|own| !own.pointer(pointer).unwrap().is_null())
        };
        for &(pointer, largest_error) in pointers.iter().filter(|entry| is_given(entry.0)) {
            let [file, built_in] = answers.each_ref().map(|answers| {
                mean_and_error(answers.iter().map(|own| number(own.pointer(pointer).unwrap())))
            });
            let error = file.1.hypot(built_in.1);
            assert!(
                (file.0 - built_in.0).abs() <= 4.0 * error + 1e-9 && error < largest_error,
                "{command} {flags}: {pointer} is {file:?} from the file, and {built_in:?} built in"
            );
        }
    }

    fn assert_states_agree(&self, parameters: &str) {
        let pointers = [("/log_evidence", 0.2), ("/states/0/mean/9", 0.1), ("/states/0/sd/9", 0.1)];
        let agree = |command: &str, kind: &str, name: &str| {
            if name == "paris" {
                return self.assert_agree(
                    command,
                    &format!("{parameters} --method paris"),
                    &[("/parameters/0/mean", 0.1)],
                );
            }
            let options = match name {
                "auxiliary" => "--proposal laplace",
                "variational" => "-o training_steps=20",
                "twisted" | "inclusive-kl" => "-o pilot_particles=200 -o rounds=2",
                "ipmcmc" => "-o nodes=2 --iterations 20",
                "pimh" | "alternate-gibbs" | "particle-gibbs" | "pgas" => "--iterations 20",
                _ => "",
            };
            let flags = format!("{parameters} --particles 300 --{kind} {name} {options}");
            self.assert_agree(command, &flags, &pointers);
        };
        for command in ["filter", "smooth"] {
            names(&self.works_with[command]).iter().for_each(|name| agree(command, "method", name));
        }
        for name in names(&self.works_with["proposal"]) {
            agree("filter --method particle", "proposal", name);
        }
    }

    /// For two unknowns.
    fn assert_fits_agree(&self, flags: &str) {
        let pointers = [("/parameters/0/mean", 0.1), ("/parameters/1/mean", 0.1)];
        let chain = "-o chains=1 --iterations 400";
        for (method, options) in
            [("pmmh", chain), ("pgas", chain), ("smc2", "-o parameter_particles=100")]
        {
            let flags = format!("{flags} --particles 30 --method {method} {options}");
            self.assert_agree("fit", &flags, &pointers);
        }
    }
}

/// The built-in local level scales its defaults and priors to the data, unless they are given.
const FIRST_LEVEL: &str = "-p initial_mean=0 -p initial_sd=3";

#[test]
fn the_local_level_file_has_the_built_in_models_states() {
    let twins = Twins::new("local-level.smc", "local-level");
    twins.assert_states_agree(&format!("{FIRST_LEVEL} -p level_sd=0.25 -p observation_sd=0.75"));
}

#[test]
fn the_local_level_file_has_the_built_in_models_posterior() {
    let priors = "--prior level_sd=half-normal(1) --prior observation_sd=half-normal(1)";
    Twins::new("local-level.smc", "local-level")
        .assert_fits_agree(&format!("{FIRST_LEVEL} {priors}"));
}

#[test]
fn the_volatility_file_has_the_built_in_models_states() {
    Twins::new("volatility.smc", "stochastic-volatility").assert_states_agree("");
}

#[test]
fn the_volatility_file_has_the_built_in_models_posterior() {
    Twins::new("volatility.smc", "stochastic-volatility").assert_fits_agree("-p mu=-1");
}

#[test]
fn the_local_level_file_is_exact_under_kalman_across_gaps() {
    let (desk, _) = example("local-level.smc");
    desk.write("gaps.csv", "time,y\n1,0.4\n2,NA\n3,1.1\n7,-0.2\n");
    let [file, built_in] = ["local-level.smc", "local-level"].map(|model| {
        let parameters = format!("{FIRST_LEVEL} -p level_sd=0.3 -p observation_sd=0.5");
        number(&desk.json(&format!("filter {model} gaps.csv {parameters} --method kalman"))["log_evidence"])
    });
    assert_close(file, built_in, 1e-12);
}
