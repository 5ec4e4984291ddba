//! The statements that score a row of the data.

use super::table::{Bank, Role};
use super::{Lowering, Mode, Stage};
use crate::graph::{Constraint, Id, Input, Op};
use crate::law::{Distribution, Joint};
use crate::source::{Checked, Span};
use crate::syntax::{Expression, Law, Place};

impl<'a> Lowering<'a> {
    pub(super) fn observe(&mut self, target: &'a Place, law: &'a Law) -> Checked<()> {
        let (joint, sizes) = self.law(law)?;
        let indices = self.indices(target)?;
        if let Some(role) = self
            .table(&target.name.text)
            .map(|table| table.role)
            .filter(|role| !matches!(role, Role::Observed))
        {
            let cause = format!(
                "`{}` is {}, and `~` scores a column of the data here",
                target.name.text,
                role.words()
            );
            return Err(target.name.span.fault(cause, "give the column a name of its own"));
        }
        let entries = self.slots(target, &indices, &sizes)?;
        let joint = Self::for_entries(joint, entries.len());
        self.classify(&joint, &entries, law.span);
        let columns: Vec<usize> = entries.iter().flatten().map(|slot| slot.index).collect();
        if self.mode == Mode::Draw {
            for (&column, draw) in columns.iter().zip(self.sampled(&joint)) {
                if self.values.get(Bank::Column, column).is_some() {
                    self.walked.obstacle.get_or_insert(target.span);
                }
                self.values.set(Bank::Column, column, draw);
            }
            return Ok(());
        }
        let cells: Vec<Id> =
            columns.iter().map(|&column| self.graph.input(Input::Observed(column))).collect();
        for (&cell, &column) in cells.iter().zip(&columns) {
            self.graph.note(cell, || self.columns[column].0.clone());
        }
        let Joint::Independent(parts) = &joint else {
            let density = joint.log_density_of_present(&mut self.graph, &cells);
            let density = self.exactly_seen(density, &columns);
            self.walked.scores.extend(columns.iter().map(|&column| (column, density)));
            self.add_density(density);
            return Ok(());
        };
        for ((part, cell), column) in parts.iter().zip(cells).zip(columns) {
            let density = self.score(part, cell, column);
            self.walked.scores.push((column, density));
            self.add_density(density);
        }
        Ok(())
    }

    /// Refuses a cell such as `<1.5` in any of these columns.
    fn exactly_seen(&mut self, mut density: Id, columns: &[usize]) -> Id {
        for &column in columns.iter().filter(|_| self.mode == Mode::Tails) {
            let side = self.graph.input(Input::Side(column));
            let is_exact = self.graph.not(side);
            density = self.graph.require(
                density,
                is_exact,
                "the cell gives only a bound, which this statement cannot score",
            );
        }
        density
    }

    fn score(&mut self, law: &Distribution, cell: Id, column: usize) -> Id {
        let graph = &mut self.graph;
        let is_plain_count = law.is_count() && !matches!(law, Distribution::Censored(..));
        let value = if is_plain_count {
            graph.guard(cell, Constraint::Count, "the observed count")
        } else {
            cell
        };
        let mut density = law.log_density(graph, value);
        if self.mode == Mode::Tails && law.is_angle() {
            density = self.exactly_seen(density, &[column]);
        } else if self.mode == Mode::Tails {
            let side = graph.input(Input::Side(column));
            for (sign, above) in [(-1.0, false), (1.0, true)] {
                let is_bound = graph.equal(side, sign);
                density = law.tail_if(graph, is_bound, (cell, above, false), density);
            }
        }
        let is_missing = self.graph.is_missing(cell);
        self.graph.select(is_missing, 0.0, density)
    }

    pub(super) fn factor(&mut self, term: &'a Expression, span: Span) -> Checked<()> {
        if self.stage != Stage::Observation {
            return Err(
                span.fault("`factor` adds to the log-density of a row", "move it to `observation`")
            );
        }
        if self.mode == Mode::Draw {
            self.walked.obstacle.get_or_insert(span);
            return Ok(());
        }
        self.walked.discrete.get_or_insert(span);
        let term = self.scalar(term)?;
        let reads = self.graph.reachable(&[term]);
        self.spend(reads.len() / 16, span)?;
        let mut term = term;
        for id in reads {
            if let Op::Input(Input::Observed(column)) = self.graph[id].op {
                term = self.exactly_seen(term, &[column]);
                let is_missing = self.graph.is_missing(id);
                term = self.graph.select(is_missing, 0.0, term);
                self.walked.scores.push((column, term));
            }
        }
        self.add_density(term);
        Ok(())
    }
}
