//! A static target row by row, at its parameters' own values: its log-likelihoods and its simulated data.

use std::collections::HashMap;
use std::sync::Arc;

use smc_core::plugin::Assignment;
use smc_core::{Error, Result, Series, Stream};

use crate::graph::Input;
use crate::lower::{Lowering, Mode};
use crate::machine::{LANES, Program, Workspace};
use crate::posterior::{column, is_column};
use crate::source::{Checked, Source, Span};

pub struct Rowwise {
    source: Arc<Source>,
    rows: usize,
    /// For each of the graph's parameters, its place among the unknowns or else its value.
    parameters: Vec<Result<usize, f64>>,
    score: Program,
    /// Or the statement that cannot be simulated.
    draws: Result<Program, Span>,
    names: Vec<String>,
    columns: HashMap<Input, Vec<f64>>,
}

impl Rowwise {
    /// `unknowns` are the names of the parameters whose values will be given.
    pub fn new(
        source: &Arc<Source>,
        mut lowering: Lowering,
        (assignment, unknowns): (&Assignment, &[String]),
        data: &Series,
    ) -> Checked<Self> {
        let has_bounds = data.rows().any(|(step, _)| step.has_bounds());
        let score =
            lowering.observation(if has_bounds { Mode::Tails } else { Mode::Density })?.results;
        let drawn = lowering.observation(Mode::Draw)?;
        let value = |name: &str| {
            let place = assignment.parameters.iter().position(|own| own.name == name)?;
            assignment.values[place].number()
        };
        let parameters = lowering.parameters.iter().map(|own| {
            let place = unknowns.iter().position(|name| name == own.name);
            place.ok_or_else(|| value(own.name).unwrap_or(f64::NAN))
        });
        let parameters = parameters.collect();
        let graph = lowering.graph;
        let reached = graph.reachable(&[&score[..], &drawn.results].concat());
        let inputs = reached
            .into_iter()
            .filter_map(|id| graph[id].input())
            .filter(|&input| is_column(input));
        // The rows are drawn side by side, so none can read another's draw.
        let looks_back =
            lowering.columns.first().filter(|_| lowering.observed_lags > 0).map(|own| own.1);
        let obstacle = drawn.obstacle.or(looks_back);
        Ok(Self {
            source: source.clone(),
            rows: data.len(),
            parameters,
            score: Program::new(&graph, &score, &is_column),
            draws: obstacle
                .map_or_else(|| Ok(Program::new(&graph, &drawn.results, &is_column)), Err),
            names: lowering.columns.into_iter().map(|(name, _)| name).collect(),
            columns: inputs.map(|input| (input, column(data, input))).collect(),
        })
    }

    fn parameter(&self, values: &[f64], input: Input) -> f64 {
        let Input::Parameter(index) = input else { return f64::NAN };
        self.parameters[index].map_or_else(|value| value, |place| values[place])
    }

    /// Each of the program's results at every row.
    fn run(&self, program: &Program, values: &[f64], rng: &mut Stream) -> Vec<Vec<f64>> {
        let rows = self.rows;
        let mut results = vec![vec![0.0; rows]; program.roots.len()];
        Workspace::with(|Workspace { machine, .. }| {
            machine.begin(program, |input| self.parameter(values, input));
            for first in (0..rows).step_by(LANES) {
                let count = LANES.min(rows - first);
                let columns = &|input| &self.columns[&input][first..];
                machine.run(program, columns, count, rng);
                for (root, result) in results.iter_mut().enumerate() {
                    machine
                        .output(program, root, columns, count)
                        .copy_to(&mut result[first..][..count]);
                }
            }
        });
        results
    }

    pub fn log_likelihoods(&self, values: &[f64]) -> Vec<f64> {
        self.run(&self.score, values, &mut Stream::new(0)).remove(0)
    }

    pub fn simulate(&self, values: &[f64], rng: &mut Stream) -> Result<Vec<(String, Vec<f64>)>> {
        let program = self.draws.as_ref().map_err(|&span| {
            Error::unsupported(format!(
                "line {} of {} has a factor or reads earlier observations, so its rows can be scored but not simulated",
                self.source.line(span),
                self.source.name
            ))
        })?;
        let columns = self.run(program, values, rng);
        let Some(row) = columns.iter().find_map(|own| own.iter().position(|cell| cell.is_nan()))
        else {
            return Ok(self.names.iter().cloned().zip(columns).collect());
        };
        Err(Error::Failed(format!(
            "the simulated value at row {} is not a number; fill in that row's covariates, and check that the priors keep the law's arguments valid",
            row + 1
        )))
    }
}
