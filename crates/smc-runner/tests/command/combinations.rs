//! Every registered model with every method, proposal and resampler: each run works, or is refused
//! before it starts, with a reason.

use std::sync::Mutex;

use serde_json::{Value, json};
use smc_core::plugin::{Registry, Setting};
use smc_job::{Choice, Context, Data, ErrorKind, Job, Spelling};

// The linker drops the plugins of a crate that nothing names.
use smc_runner as _;

use crate::Desk;

/// Options that keep each plugin's run tiny.
fn small(plugin: &str) -> &'static str {
    match plugin {
        "variational" => "-o training_steps=3",
        "twisted" | "inclusive-kl" => "-o pilot_particles=30 -o rounds=1",
        "nested" | "space-time" => "-o inner_particles=8",
        "pmmh" | "particle-gibbs" | "pgas" => "-o chains=1 -o warm_up=2 --iterations 2",
        "smc2" => "-o parameter_particles=6",
        "ipmcmc" => "-o nodes=2 --iterations 2",
        "pimh" | "alternate-gibbs" | "vsmc" | "mixture-pmc" => "--iterations 2",
        _ => "",
    }
}

pub(crate) fn names(list: &Value) -> Vec<&str> {
    list.as_array()
        .into_iter()
        .flatten()
        .map(|entry| entry.get("name").unwrap_or(entry).as_str().unwrap())
        .collect()
}

/// The job of a command line. There are thousands, which are too many for a process each.
fn job(desk: &Desk, line: &str) -> Job {
    let mut words = line.split_whitespace();
    let mut word = || words.next();
    let start = json!({"command": word(), "model": word(), "seed": 1});
    let mut job: Job = serde_json::from_value(start).unwrap();
    while let Some(flag) = word() {
        if !flag.starts_with('-') {
            job.data = Some(Data::at(desk.path(flag)));
            continue;
        }
        let value = word().unwrap();
        let pair = || value.split_once('=').unwrap();
        match flag {
            "-o" => job.options.push((pair().0.into(), pair().1.parse().unwrap())),
            "-p" => {
                job.parameters.insert(pair().0.into(), Setting::Number(pair().1.parse().unwrap()));
            }
            "--particles" => job.particles = value.parse().ok(),
            "--iterations" => job.iterations = value.parse().ok(),
            "--horizon" => job.horizon = value.parse().ok(),
            "--method" => job.method = Some(Choice::named(value)),
            "--proposal" => job.proposal = Some(Choice::named(value)),
            "--resample" => job.resample = Some(Choice::named(value)),
            "--response" => job.response = Some(value.into()),
            "--inputs" => job.inputs = Some(Data::at(desk.path(value))),
            "--column" => {
                job.data.as_mut().unwrap().read.columns =
                    value.split(',').map(Into::into).collect();
            }
            _ => panic!("{flag}"),
        }
    }
    job
}

/// Runs each line, which `smc list` says works, cannot work, or leaves open.
fn assert_all(desk: &Desk, lines: Vec<(String, Option<bool>)>) {
    let lines = Mutex::new(lines);
    let faults = Mutex::new(Vec::new());
    let work = || {
        let registry = Registry::linked();
        let mut context = Context::new(&registry);
        context.spelling = Spelling::Flags;
        while let Some((line, works)) = { lines.lock().unwrap().pop() } {
            let run = context.run(&job(desk, &line));
            let is_right = match &run {
                Ok(answer) => {
                    works != Some(false)
                        && serde_json::to_string(answer).is_ok()
                        && !answer.summary().is_empty()
                }
                Err(error) => {
                    works != Some(true)
                        && matches!(error.kind, ErrorKind::Input | ErrorKind::Unsupported)
                        && ["What works", "smc list", "leave that out", "; use ", "; choose "]
                            .iter()
                            .any(|words| error.to_string().contains(words))
                }
            };
            if !is_right {
                faults.lock().unwrap().push(format!("smc {line}: {:?}\n", run.err()));
            }
        }
    };
    std::thread::scope(|scope| (0..2).for_each(|_| drop(scope.spawn(work))));
    let faults = faults.into_inner().unwrap();
    assert!(faults.is_empty(), "{} combinations fail:\n{}", faults.len(), faults.concat());
}

/// A scheme only decides which particles are copied, so each meets every model and method once, and
/// the proposals in turn.
#[test]
fn every_model_works_or_is_refused() {
    let desk = Desk::new();
    let mut lines = Vec::new();
    let list = desk.json("list");
    let proposals = names(&list["proposals"]);
    let schemes = names(&list["resamplers"]);
    for (turn, model) in list["models"].as_array().unwrap().iter().enumerate() {
        let name = model["name"].as_str().unwrap();
        let works_with = &model["works_with"];
        let size = match desk.ok(&format!("describe {name}")) {
            about if about.contains("`row` and `col`") => "-p rows=1 -p columns=2",
            about if about.contains("number of sites") => "-p sites=2",
            _ => "",
        };
        desk.write(
            &format!("{name}.csv"),
            desk.ok(&format!("simulate {name} {size} --steps 3 --seed 1")),
        );
        desk.write("future.csv", "heater\n1\n");
        for command in ["filter", "smooth", "forecast", "fit"] {
            let ahead = match (command, name) {
                ("forecast", "heated-room") => "--inputs future.csv",
                ("forecast", _) => "--horizon 1",
                _ => "",
            };
            for method in names(&list["methods"]) {
                let start = format!(
                    "{command} {name} {name}.csv {size} {ahead} --particles 30 --method {method}"
                );
                if !names(&works_with[command]).contains(&method) {
                    lines.push((start, Some(false)));
                    continue;
                }
                let start = format!("{start} {}", small(method));
                lines.push((start.clone(), (method != "auxiliary").then_some(true)));
                lines.extend(
                    schemes.iter().map(|scheme| (format!("{start} --resample {scheme}"), None)),
                );
                for (index, proposal) in proposals.iter().enumerate() {
                    let is_conditional =
                        method.contains("gibbs") || ["pgas", "ipmcmc"].contains(&method);
                    let scheme = if is_conditional {
                        "multinomial"
                    } else {
                        schemes[(turn + index) % schemes.len()]
                    };
                    let works =
                        (!names(&works_with["proposal"]).contains(proposal)).then_some(false);
                    lines.push((
                        format!(
                            "{start} --proposal {proposal} {} --resample {scheme}",
                            small(proposal)
                        ),
                        works,
                    ));
                }
            }
        }
    }
    assert_all(&desk, lines);
}

#[test]
fn every_target_works_or_is_refused() {
    let desk = Desk::new();
    let mut lines = Vec::new();
    let list = desk.json("list");
    desk.write("values.csv", "value\n1.0\n1.4\n2.9\n3.3\n4.1\n");
    desk.write("grid.csv", "a,b\n0.1,0.5\n-0.3,0.2\n");
    desk.write("cases.csv", "dose,cured\n1,0\n2,1\n3,0\n4,1\n");
    desk.write("pair.uai", "MARKOV\n2\n2 2\n1\n2 0 1\n4\n1 2 3 4\n");
    desk.write("words.ldac", "2 0:1 1:2\n");
    desk.write("words.ldac.topics", "0.5 0.5\n0.9 0.1\n");
    for (target, entry) in
        names(&list["targets"]).into_iter().zip(list["targets"].as_array().unwrap())
    {
        // The list cannot tell for the targets that need a file of their own kind.
        let suitable = match target {
            "factor-graph" => vec!["decomposition", "pgas"],
            "lda" => vec!["decomposition"],
            _ => names(&entry["works_with"]["sample"]),
        };
        assert!(!suitable.is_empty(), "no method suits {target}");
        let data = match target {
            "factor-graph" => "pair.uai",
            "gaussian-tail" => "-p threshold=1",
            "lda" => "words.ldac",
            "sparse-gamma" => "cases.csv --column dose,cured",
            "gaussian-mrf" => "grid.csv",
            "gaussian-mixture" | "poisson-change-points" => "values.csv",
            "logistic-regression" | "probit-regression" => "cases.csv --response cured",
            "hard-square" | "xy-lattice" | "ising" => "-p size=3",
            _ => "",
        };
        for method in names(&list["samplers"]) {
            let size = match method {
                "mean-field" => "--iterations 20".into(),
                "pgas" => "--particles 300 --iterations 5".into(),
                _ => format!("--particles 300 {}", small(method)),
            };
            let start = format!("sample {target} {data} --method {method} {size}");
            let works = suitable.contains(&method);
            let has_scheme = !["importance", "mixture-pmc", "mean-field", "pgas"].contains(&method);
            let with = |scheme| (format!("{start} --resample {scheme}"), Some(works && has_scheme));
            lines.extend(names(&list["resamplers"]).into_iter().map(with));
            lines.push((start, Some(works)));
        }
    }
    assert_all(&desk, lines);
}
