//! What a search reports.

use smc_core::outcome::{Axis, Estimate, Figure, Outcome, Table};
use smc_core::plugin::{Command, Options, Task};
use smc_core::{Error, Purpose, Result, Warning};
use smc_filter::methods::Particle;

use crate::doubts;
use crate::journal::Journal;
use crate::score::{Effort, Score};
use crate::search::{Found, Point, Search};
use crate::space::{Member, Space};

/// The unknowns whose traces, and whose end points in pairs, the report draws.
const TRACED: usize = 12;
const PAIRED: usize = 4;

/// The states and the checks of a plain filter at the estimate.
fn filtered(space: &Space, member: &Member, free: &[f64], particles: usize) -> Result<Outcome> {
    let given = &space.task.options;
    let mut options =
        Options::new(member.unit.seed(Purpose::new("filter at a maximum").seed(given.seed, 0)));
    options.particles = Some(particles);
    options.detailed = given.detailed;
    let model = space.model(member, free)?;
    let mut task = Task::new(Command::Filter, &model, &member.unit.data, options);
    task.proposal = space.task.proposal;
    match space.task.likelihood.unwrap_or(&Particle::default()).run(&task) {
        Err(error @ (Error::ZeroLikelihood { .. } | Error::Unexplained { .. })) => {
            let mut outcome = Outcome::default();
            let message = format!(
                "a filter at the estimate failed, so there are no states: {}",
                member.unit.blame(error)
            );
            outcome.warnings.push(Warning::new("weight-collapse", message));
            Ok(outcome)
        }
        result => result.map_err(|error| member.unit.blame(error)),
    }
}

fn set_evidence(outcome: &mut Outcome, score: Score) {
    outcome.log_evidence = Some(score.value);
    outcome.log_evidence_se = Some(score.variance.sqrt());
    outcome.diagnostics.clear();
}

fn axis(space: &Space, index: usize) -> Axis {
    let own = &space.unknowns[index];
    let is_log = own.is_transformed() && own.bounds.low == 0.0 && own.bounds.high.is_infinite();
    if is_log { Axis::Log(own.name.clone()) } else { own.name.as_str().into() }
}

fn add_details(space: &Space, found: &Found, outcome: &mut Outcome) {
    let all: Vec<&Search> = found.finalists.iter().chain(&found.dropped).collect();
    let ends: Vec<Vec<f64>> = all.iter().map(|own| space.values(&own.free).0).collect();
    let mut table = Table::new("searches")
        .with_numbers(".search", all.iter().map(|own| own.index as f64 + 1.0))
        .with_numbers(".iterations", all.iter().map(|own| own.trace.len() as f64))
        .with_numbers(".log_likelihood", all.iter().map(|own| own.score.value))
        .with_numbers(".log_likelihood_se", all.iter().map(|own| own.score.variance.sqrt()));
    for (index, own) in space.unknowns.iter().enumerate() {
        table = table.with_numbers(&own.name, ends.iter().map(|values| values[index]));
    }
    outcome.tables.push(table);

    let traces = |figure: Figure, height: &dyn Fn(&Point) -> f64| {
        all.iter().take(12).fold(figure, |figure, own| {
            figure.line("", (1..).map(f64::from).zip(own.trace.iter().map(height)))
        })
    };
    let top = found.finalists[0].score.value;
    let floor = top
        - 30.0
        - 0.2 * space.members.iter().map(|own| own.unit.data.len()).sum::<usize>() as f64;
    let figure = Figure::new("The searches", "iteration", "log-likelihood")
        .caption("The best searches, once near the top. Iterated filtering shows the likelihood of its perturbed model, which nears the true one as the walk cools.");
    outcome.figures.push(traces(figure, &|point| if point.0 > floor { point.0 } else { f64::NAN }));
    for (index, own) in space.unknowns.iter().enumerate().take(TRACED) {
        let figure = Figure::new(format!("Trace of {}", own.name), "iteration", axis(space, index));
        outcome.figures.push(traces(figure.small(), &|point| own.value(point.1[index])));
    }
    let size = space.unknowns.len().min(PAIRED);
    for (x, y) in (0..size).flat_map(|x| (x + 1..size).map(move |y| (x, y))) {
        let within = |from: f64, to: f64| {
            let near = all
                .iter()
                .zip(&ends)
                .filter(move |(own, _)| (from..to).contains(&(top - own.score.value)));
            near.map(move |(_, values)| (values[x], values[y]))
        };
        let figure =
            Figure::new("End points", &*space.unknowns[x].name, &*space.unknowns[y].name).small();
        outcome.figures.push(
            figure
                .points("within 2 of the best", within(f64::MIN, 2.0))
                .points("within 10", within(2.0, 10.0)),
        );
    }
}

pub fn of_maximum(space: &Space, found: &Found, journal: &mut Journal) -> Result<Outcome> {
    let options = &space.task.options;
    let best = &found.finalists[0];
    // The best of several noisy evaluations is too high, so it is made once more.
    let particles =
        options.particles.unwrap_or(found.particles * if space.members.len() > 5 { 2 } else { 5 });
    let effort = Effort { particles, repeats: 16 };
    let parts = space.parts(&[(best.free.clone(), &space.members)], effort, journal)?;
    let total = Score::total(&parts);
    if !total.value.is_finite() {
        return Err(Error::Failed("a fresh evaluation finds no particle that explains the data at the best estimate; use more ‹particles›".into()));
    }
    let mut outcome = Outcome::default();
    for (member, &part) in space.members.iter().zip(&parts) {
        let mut own = filtered(space, member, &best.free, particles)?;
        set_evidence(&mut own, part);
        own.tables.clear();
        // The errors of one filter are not those of the evaluation.
        own.warnings
            .retain(|warning| !["noisy-evidence", "few-lineages"].contains(&&*warning.code));
        match space.task.panel {
            Some(_) => outcome.units.push((member.unit.name.clone(), own)),
            None => outcome = own,
        }
    }
    set_evidence(&mut outcome, total);
    outcome.particles = (!space.likelihood.is_exact()).then_some(found.particles);
    let (values, lost) = space.values(&best.free);
    for (own, value) in space.unknowns.iter().zip(values) {
        outcome.parameters.push(Estimate::point(&own.name, value));
    }
    let freedom = (space.unknowns.len() - lost) as f64;
    outcome.facts = vec![
        ("aic".into(), 2.0 * (freedom - total.value)),
        ("free_parameters".into(), freedom),
        ("searches".into(), (found.finalists.len() + found.dropped.len()) as f64),
        ("searches_finished".into(), found.finalists.len() as f64),
        ("searches_agreeing".into(), doubts::agreeing(found).count() as f64),
    ];
    let how = if space.likelihood.is_exact() {
        "L-BFGS".into()
    } else {
        let initial = doubts::listed(
            space.unknowns.iter().filter(|own| own.is_initial).map(|own| own.name.as_str()),
        );
        let initial = if initial.is_empty() {
            initial
        } else {
            format!("; only the initial state rests on {initial}")
        };
        let iterations = found.iterations;
        let climb = match found.has_gradient_helped {
            Some(true) => format!("IF2 and {iterations} steps up the gradient"),
            _ if found.has_simplex_helped => {
                format!("{iterations} iterations of IF2 and a simplex")
            }
            _ => format!("{iterations} iterations of IF2"),
        };
        format!("{climb}, then {} filters of {particles} particles{initial}", effort.repeats)
    };
    outcome.settings.push(("search".into(), how));
    if total.variance > 1.0 {
        let message = format!(
            "the log-likelihood at the estimate has a standard error of {:.1}, and tends to be too low; use more ‹particles›",
            total.variance.sqrt()
        );
        outcome.warnings.push(Warning::new("noisy-evidence", message));
    }
    outcome.warnings.extend(doubts::list(space, found, journal)?);
    if options.detailed {
        add_details(space, found, &mut outcome);
    }
    Ok(outcome)
}
