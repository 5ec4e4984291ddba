//! Why a row left every particle without weight, or one with NaN.

use smc_core::engine::Particles;
use smc_core::{Error, Result, StateColumns, Step, Stream};

use super::Instance;
use super::frame::Frame;
use super::run::Block;
use crate::diagnosis::short;
use crate::graph::{Input, When};
use crate::machine::Program;

impl Instance {
    /// Fails with the reason, if the observation block has one.
    pub(super) fn explain_row(
        &self,
        step: &Step,
        states: &StateColumns,
        row: &[f64],
    ) -> Result<()> {
        let shared = &*self.shared;
        let compiled = &shared.compiled;
        let frame = Frame::new(self, step, row)?;
        let rng = &mut Stream::new(0);
        let block = Block::of(states);
        let roots: Vec<_> =
            compiled.scores.iter().map(|&(_, term)| term).chain([compiled.score[1]]).collect();
        let mut terms = StateColumns::new(roots.len());
        terms.resize(states.len());
        let program = Program::new(&shared.compiled.graph, &roots, &Input::is_column);
        frame.write(&program, block, rng, When::Row, &mut terms)?;

        let is_all = |term: usize, value: f64| terms.get(term).iter().all(|&own| own == value);
        if let Some(term) = (0..roots.len()).find(|&term| is_all(term, f64::INFINITY)) {
            let span = compiled.graph.site(roots[term]).span;
            let message = format!(
                "{} line {}: the density of what was seen is infinite; check that value",
                compiled.source.name,
                compiled.source.line(span)
            );
            return Err(Error::Model { step: step.index, message });
        }
        if !is_all(roots.len() - 1, f64::NEG_INFINITY) {
            return Ok(());
        }
        let culprit = (0..compiled.scores.len()).find(|&term| is_all(term, f64::NEG_INFINITY));
        let columns = (0..row.len()).filter(|&column| {
            culprit.map_or(!row[column].is_nan(), |term| compiled.scores[term].0 == column)
        });
        let draws = self.observe(&shared.programs, &frame, block, rng).ok();
        let described = |column: usize| {
            let range = draws.as_ref().map(|draws| {
                let values = || draws.get(column).iter().copied();
                let [low, high] = [
                    values().fold(f64::INFINITY, f64::min),
                    values().fold(f64::NEG_INFINITY, f64::max),
                ]
                .map(short);
                format!(", where they predict from {low} to {high}")
            });
            format!(
                "`{}` = {}{}",
                compiled.columns[column],
                short(row[column]),
                range.unwrap_or_default()
            )
        };
        let span = compiled.graph.site(roots[culprit.unwrap_or(0)]).span;
        let message = format!(
            "none of the {} particles can explain {} ({} line {}); check that value and the parameters, use more particles, or allow for more noise, such as a small background count",
            states.len(),
            columns.take(5).map(described).collect::<Vec<_>>().join(" with "),
            compiled.source.name,
            compiled.source.line(span),
        );
        Err(Error::Unexplained { step: step.index, message })
    }
}
