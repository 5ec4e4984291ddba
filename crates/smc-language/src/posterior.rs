//! A file's priors and, if it has no states, its likelihood: the rows are then the lanes.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use smc_core::{Error, Result, Series, Stream};
use smc_laws::Prior;
use smc_laws::posterior::Posterior;

use crate::diagnosis::Diagnosis;
use crate::graph::{Graph, Id, Input, Node};
use crate::lower::{Lowering, Mode, Priors};
use crate::machine::{self, LANES, Program, Source as Values, Workspace};
use crate::rows::Rowwise;
use crate::source::{Checked, Source};

/// A function of the base numbers, and its gradient if it has one.
struct Term {
    value: Program,
    slopes: Option<Vec<Id>>,
    gradient: OnceLock<Program>,
}

pub struct FilePosterior {
    source: Arc<Source>,
    graph: Graph,
    priors: Vec<(String, Prior)>,
    /// The unknowns' own values.
    values: Program,
    derived_names: Vec<String>,
    derived: Program,
    /// The factor that the priors need, and the log density of a row.
    correction: Term,
    row: Term,
    /// Each input of that density, row by row.
    columns: HashMap<Input, Vec<f64>>,
    rows: usize,
    /// For a file with no states.
    pub rowwise: Option<Rowwise>,
}

pub fn is_column(input: Input) -> bool {
    !matches!(input, Input::Parameter(_))
}

impl Term {
    fn new(graph: &mut Graph, root: Id, unknowns: usize) -> Self {
        let bases: Vec<Id> =
            (0..unknowns).map(|base| graph.input(Input::Parameter(base))).collect();
        let slopes = graph.gradient(root, &bases).ok();
        Self { value: Program::new(graph, &[root], &is_column), slopes, gradient: OnceLock::new() }
    }
}

/// An input's value at each row.
pub fn column(data: &Series, input: Input) -> Vec<f64> {
    let rows: Vec<_> = data.rows().collect();
    let cell = |at: usize| {
        let (step, row) = &rows[at];
        let earlier = |lag: usize| at.checked_sub(lag).map(|at| &rows[at]);
        match input {
            Input::Observed(column) => row.get(column).copied(),
            Input::Side(column) => {
                Some(step.sides.get(column).map_or(0.0, |&side| f64::from(side)))
            }
            Input::Covariate(column, _) => step.covariates.get(column).copied(),
            Input::PastObserved(column, lag) => earlier(lag).map(|(_, row)| row[column]),
            Input::PastCovariate(column, lag) => {
                earlier(lag).map(|(step, _)| step.covariates[column])
            }
            _ => Some(at as f64),
        }
    };
    (0..rows.len()).map(|at| cell(at).unwrap_or(f64::NAN)).collect()
}

impl FilePosterior {
    /// `data` is given for a file with no states. `names` are those of the unknowns.
    pub fn new(
        source: &Arc<Source>,
        mut lowering: Lowering,
        priors: Priors,
        names: Vec<String>,
        data: Option<&Series>,
    ) -> Checked<Self> {
        let has_bounds =
            data.iter().flat_map(|data| data.rows()).any(|(step, _)| step.has_bounds());
        let mode = if has_bounds { Mode::Tails } else { Mode::Density };
        let score = if data.is_some() { lowering.observation(mode)?.results[0] } else { Id::ZERO };
        let derived = lowering.derived()?.into_iter().filter(|(_, _, is_fixed)| *is_fixed);
        // One that rests on fixed values alone has no posterior.
        let derived = derived.filter(|(_, id, _)| lowering.graph.value(*id).is_none());
        let (derived_names, derived): (Vec<_>, Vec<_>) =
            derived.map(|(name, id, _)| (name, id)).unzip();
        let mut graph = lowering.graph;
        let correction = graph.sum(priors.corrections);
        let inputs = graph
            .reachable(&[score])
            .into_iter()
            .filter_map(|id| graph[id].input())
            .filter(|&input| is_column(input));
        let columns = inputs.filter_map(|input| Some((input, column(data?, input)))).collect();
        Ok(Self {
            source: source.clone(),
            values: Program::new(&graph, &priors.values, &is_column),
            derived_names,
            derived: Program::new(&graph, &derived, &is_column),
            correction: Term::new(&mut graph, correction, names.len()),
            row: Term::new(&mut graph, score, names.len()),
            priors: names.into_iter().zip(priors.bases).collect(),
            columns,
            rows: data.map_or(1, Series::len),
            rowwise: None,
            graph,
        })
    }

    /// Adds each root's sum over the rows to its total.
    fn add_up(&self, program: &Program, point: &[f64], rows: Range<usize>, totals: &mut [f64]) {
        thread_local!(static IDLE: std::cell::RefCell<Stream> = Stream::new(0).into());
        Workspace::with(|Workspace { machine, .. }| {
            machine.begin(program, |input| base(point, input));
            for first in rows.clone().step_by(LANES) {
                let count = LANES.min(rows.end - first);
                let columns = &|input| &self.columns[&input][first..];
                IDLE.with_borrow_mut(|rng| machine.run(program, columns, count, rng));
                for (root, total) in totals.iter_mut().enumerate() {
                    *total += match machine.output(program, root, columns, count) {
                        Values::Scalar(value) => value * count as f64,
                        Values::Vector(values) => smc_core::math::sum(values),
                    };
                }
            }
        });
    }

    /// The terms of the log-likelihood of these rows, each with its own rows.
    fn terms(&self, rows: Range<usize>) -> impl Iterator<Item = (&Term, Range<usize>)> {
        let has_correction =
            rows.start == 0 && rows.end > 0 && self.correction.value.roots != [Id::ZERO];
        has_correction.then_some((&self.correction, 0..1)).into_iter().chain([(&self.row, rows)])
    }

    /// Why the log-likelihood is NaN at a point, and the row at which it is.
    fn diagnose(&self, point: &[f64]) -> Option<(Diagnosis, usize)> {
        self.terms(0..self.rows).find_map(|(term, mut rows)| {
            let row = rows.find(|&row| {
                let mut value = [0.0];
                self.add_up(&term.value, point, row..row + 1, &mut value);
                value[0].is_nan()
            })?;
            let leaf = |node: &Node| node.input().map(|input| self.columns.get(&input).map_or_else(|| base(point, input), |column| column[row]));
            let mut diagnosis = Diagnosis::of(&self.source, &self.graph, &term.value.roots, leaf)?;
            if diagnosis.input.is_some() {
                diagnosis.cause = "a cell that it needs is blank; fill that in, or blank the row's observation too".into();
            }
            Some((diagnosis, row))
        })
    }

    /// Fails if the data has a fault that no value of the parameters could mend. `line` gives a
    /// row's line in its file.
    pub fn check(&self, line: impl Fn(usize) -> usize) -> Result<()> {
        let centre: Vec<f64> = self
            .priors
            .iter()
            .map(|(_, prior)| prior.bounds().constrain(0.0).map_or(0.0, |(value, _)| value))
            .collect();
        let is_spoilt = self.log_likelihood(&centre, 0..self.rows).is_nan();
        match is_spoilt.then(|| self.diagnose(&centre)).flatten() {
            Some((diagnosis, row)) if diagnosis.is_in_data => {
                Err(Error::input(diagnosis.message(&format!("on line {} of the data", line(row)))))
            }
            _ => Ok(()),
        }
    }
}

fn base(point: &[f64], input: Input) -> f64 {
    if let Input::Parameter(index) = input { point[index] } else { f64::NAN }
}

impl Posterior for FilePosterior {
    fn priors(&self) -> Result<Vec<(String, Prior)>> {
        Ok(self.priors.clone())
    }

    fn log_likelihood(&self, point: &[f64], rows: Range<usize>) -> f64 {
        let mut total = [0.0];
        for (term, rows) in self.terms(rows) {
            // Outside the prior's support, the model may be undefined.
            if total[0] > f64::NEG_INFINITY {
                self.add_up(&term.value, point, rows, &mut total);
            }
        }
        total[0]
    }

    fn observations(&self) -> usize {
        self.rows
    }

    fn gradient(&self, point: &[f64], rows: Range<usize>, gradient: &mut [f64]) -> bool {
        gradient.fill(0.0);
        self.terms(rows).all(|(term, rows)| {
            let Some(slopes) = &term.slopes else { return false };
            let program =
                term.gradient.get_or_init(|| Program::new(&self.graph, slopes, &is_column));
            self.add_up(program, point, rows, &mut gradient[..slopes.len()]);
            true
        })
    }

    fn present(&self, point: &mut [f64]) {
        let bases = point.to_vec();
        machine::evaluate(
            &self.values,
            |input| base(&bases, input),
            &mut point[..self.priors.len()],
        );
    }

    fn row_log_likelihoods(&self, values: &[f64]) -> Option<Vec<f64>> {
        Some(self.rowwise.as_ref()?.log_likelihoods(values))
    }

    fn simulate(&self, values: &[f64], rng: &mut Stream) -> Result<Vec<(String, Vec<f64>)>> {
        let rows = self
            .rowwise
            .as_ref()
            .ok_or_else(|| Error::unsupported("the model has no rows to simulate"))?;
        rows.simulate(values, rng)
    }

    fn has_given_priors(&self) -> bool {
        true
    }

    fn derived_names(&self) -> &[String] {
        &self.derived_names
    }

    fn derive(&self, point: &[f64], derived: &mut [f64]) {
        machine::evaluate(&self.derived, |input| base(point, input), derived);
    }

    fn explain(&self, point: &[f64]) -> Option<String> {
        self.diagnose(point)
            .map(|(diagnosis, row)| diagnosis.message(&format!("at row {}", row + 1)))
    }
}
