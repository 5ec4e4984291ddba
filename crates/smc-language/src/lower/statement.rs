//! Statements.

use super::expression::{check_rank, in_range};
use super::table::{Bank, Cell, Role, Table, Value, described, entry_name, keys};
use super::{Counter, Lowering, Mode, Stage, State, Values};
use crate::graph::{Constraint, Id, Input, Op};
use crate::law::{Distribution, Joint};
use crate::source::{Checked, Span, suggest};
use crate::syntax::{Action, Expression, Law, Name, Operator, Place, Statement};

/// A value that a statement sets, if a condition holds.
#[derive(Clone, Copy)]
pub(super) struct Slot {
    pub bank: Bank,
    pub index: usize,
    /// Whether an index that is not a constant names it.
    pub chosen: Id,
}

impl<'a> Lowering<'a> {
    pub(super) fn run(&mut self, statements: &'a [Statement]) -> Checked<()> {
        let names = self.locals.len();
        let slots = self.values.banks[Bank::Local as usize].len();
        for statement in statements {
            self.spend(1, statement.span)?;
            self.graph.enter(statement.span);
            self.statement(statement)?;
        }
        self.locals.truncate(names);
        self.values.banks[Bank::Local as usize].truncate(slots);
        Ok(())
    }

    fn statement(&mut self, Statement { span, action }: &'a Statement) -> Checked<()> {
        match action {
            Action::Assign { is_let, target, operator, value } => {
                self.assign(*is_let, target, *operator, value)
            }
            Action::Draw { is_let: false, target, law } if self.stage == Stage::Observation => {
                self.observe(target, law)
            }
            Action::Draw { .. } if self.stage == Stage::Observation => {
                let fix = "draw it as a state in `transition`, or use a law that allows for it, such as a mixture";
                Err(span
                    .fault("`observation` scores the data, so it cannot draw a hidden value", fix))
            }
            Action::Draw { is_let, target, law } => self.draw(*is_let, target, law),
            Action::Flow(flow) => self.flow(flow, *span),
            Action::Factor(term) => self.factor(term, *span),
            Action::For(over, body) => self.repeat(over, |own| own.run(body)),
            Action::If(condition, then, otherwise) => {
                let holds = self.scalar(condition)?;
                self.branch(holds, condition.span, |own, side| {
                    own.run(if side { then } else { otherwise })
                })
            }
        }
    }

    /// Runs both sides of a branch, and selects between what they leave.
    pub(super) fn branch(
        &mut self,
        condition: Id,
        span: Span,
        mut side: impl FnMut(&mut Self, bool) -> Checked<()>,
    ) -> Checked<()> {
        if let Some(holds) = self.graph.value(condition) {
            return side(self, holds != 0.0);
        }
        self.spend(self.values.banks.iter().map(Vec::len).sum::<usize>() / 64, span)?;
        let site = self.graph.current_site();
        let mask = self.mask;
        self.suspended.push(self.values.clone());
        self.mask = self.graph.and(mask, condition);
        side(self, true)?;
        self.suspended
            .last_mut()
            .into_iter()
            .for_each(|other| std::mem::swap(other, &mut self.values));
        let fails = self.graph.not(condition);
        self.mask = self.graph.and(mask, fails);
        side(self, false)?;
        self.mask = mask;
        self.graph.enter_again(site);
        let then = self.suspended.pop().unwrap_or_else(Values::new);
        self.merge(condition, &then);
        Ok(())
    }

    fn merge(&mut self, condition: Id, then: &Values) {
        let undrawn = self.graph.require(Id::ZERO, Id::ZERO, "no statement draws this column here");
        for (bank, (own, then)) in self.values.banks.iter_mut().zip(&then.banks).enumerate() {
            own.resize(own.len().max(then.len()), None);
            let lacking = match bank {
                _ if bank == Bank::Column as usize => Some(undrawn),
                _ if bank == Bank::Drawn as usize => Some(Id::ZERO),
                _ => None,
            };
            for (slot, own) in own.iter_mut().enumerate() {
                let then = then.get(slot).copied().flatten();
                if then != *own {
                    let sides = then.or(lacking).zip(own.or(lacking));
                    *own = sides
                        .map(|(then, otherwise)| self.graph.select(condition, then, otherwise));
                }
            }
        }
        self.values.log_density =
            self.graph.select(condition, then.log_density, self.values.log_density);
    }

    pub(super) fn require_new(&self, name: &Name) -> Checked<()> {
        self.globals.get(&*name.text).map_or(Ok(()), |table| {
            Err(name.span.fault(
                format!("`{}` is already {}", name.text, table.role.words()),
                "choose another name",
            ))
        })
    }

    /// Makes sure that the name of a target has a table, and one that this block may set.
    fn claim(&mut self, is_let: bool, target: &'a Place) -> Checked<()> {
        let Place { name, indices, .. } = target;
        if is_let {
            self.require_new(name)?;
            if indices.is_empty() {
                self.locals.push((&name.text, Table::open(Role::Local)));
            } else {
                self.filled.entry(&name.text).or_insert_with(|| Table::open(Role::Local));
            }
            return Ok(());
        }
        let Some(table) = self.table(&name.text) else {
            if self.stage == Stage::Initial {
                self.globals.insert(&name.text, Table::open(Role::State));
                return Ok(());
            }
            let is_state = |table: &&Table| matches!(table.role, Role::State | Role::Counter);
            let states =
                self.globals.iter().filter(|(_, table)| is_state(table)).map(|(name, _)| *name);
            let usual = "set it in `initial` to make it one, or write `let` before it";
            return Err(name.span.fault(
                format!("`{}` is not a state", name.text),
                suggest(&name.text, states, usual),
            ));
        };
        match (table.role, self.stage) {
            (Role::Local, _)
            | (Role::State | Role::Counter, Stage::Initial | Stage::Transition) => Ok(()),
            (role, stage) => {
                let cause =
                    format!("`{}` is {}, so this block cannot set it", name.text, role.words());
                let fix = match stage {
                    Stage::Observation => "name a new value with `let`, or score a column with `~`",
                    _ => "choose another name",
                };
                Err(name.span.fault(cause, fix))
            }
        }
    }

    fn table_mut(&mut self, name: &str) -> Option<&mut Table<'a>> {
        let local =
            self.locals.iter_mut().rfind(|(known, _)| *known == name).map(|(_, table)| table);
        local.or_else(|| self.filled.get_mut(name)).or_else(|| self.globals.get_mut(name))
    }

    /// Room for a new entry of an open table.
    fn allocate(&mut self, role: Role, name: &Name, key: &[usize]) -> Cell {
        let own_name = entry_name(&name.text, key);
        match role {
            Role::Observed => {
                self.columns.push((own_name, name.span));
                Cell::Slot(Bank::Column, self.columns.len() - 1)
            }
            Role::Local => {
                let is_scoped = self.locals.iter().any(|(known, _)| *known == name.text);
                let bank = if is_scoped { Bank::Local } else { Bank::Filled };
                // The other side of a branch may have taken slots that this side has not seen.
                let sides = self.suspended.iter().filter(|_| !is_scoped).chain([&self.values]);
                let slot = sides.map(|values| values.banks[bank as usize].len()).max().unwrap_or(0);
                self.values.banks[bank as usize].resize(slot + 1, None);
                Cell::Slot(bank, slot)
            }
            _ => {
                let counter = matches!(role, Role::Counter).then_some(Counter { until: None });
                if counter.is_some() {
                    self.values.set(Bank::State, self.states.len(), Id::ZERO);
                }
                self.states.push(State { name: own_name, span: name.span, counter });
                Cell::Slot(Bank::State, self.states.len() - 1)
            }
        }
    }

    /// For each entry that a target names, the slots that it may be. `sizes` are those of the value
    /// that it is to get; a single number fills every entry.
    pub(super) fn slots(
        &mut self,
        target: &'a Place,
        indices: &[Id],
        sizes: &[usize],
    ) -> Checked<Vec<Vec<Slot>>> {
        let name = &target.name;
        let table = self.table(&name.text).ok_or_else(|| self.unknown_name(name))?;
        let role = table.role;
        let is_new = table.cells.is_empty();
        let is_open = table.is_open
            && (is_new || !matches!(role, Role::Local) || self.filled.contains_key(&*name.text));
        let own = if is_new {
            [&vec![0; indices.len()][..], sizes].concat()
        } else {
            table.sizes.clone()
        };
        check_rank(target, &own)?;
        let rest = &own[indices.len()..];
        if !sizes.is_empty() && sizes != rest {
            let cause =
                format!("this is {}, and its value is {}", described(rest), described(sizes));
            return Err(target.span.fault(cause, "give the two one size"));
        }
        let mut heads = vec![(Vec::new(), Id::ONE)];
        for (axis, &index) in indices.iter().enumerate() {
            let mut choices = Vec::new();
            if let Some(value) = self.graph.value(index) {
                choices.push((
                    in_range(target, axis, value, if is_open { usize::MAX } else { own[axis] })?,
                    Id::ONE,
                ));
            } else if is_new || self.stage == Stage::Observation {
                return Err(target.indices[axis]
                    .span
                    .fault("this index must be a constant", "use the index of a `for` loop"));
            } else {
                let operands: Vec<Id> = std::iter::repeat_n(index, own[axis] + 1).collect();
                let checked = self.graph.apply(Op::Index, &operands);
                choices.extend(
                    (1..=own[axis]).map(|entry| (entry, self.graph.equal(checked, entry as f64))),
                );
            }
            self.spend(
                heads.len() * choices.iter().map(|choice| choice.0).max().unwrap_or(0) / 100,
                target.span,
            )?;
            self.spend(heads.len() * choices.len(), target.span)?;
            let pairs =
                heads.iter().flat_map(|head| choices.iter().map(move |choice| (head, choice)));
            let longer = |((key, so_far), &(entry, is_it)): (&(Vec<usize>, Id), &(usize, Id))| {
                ([&key[..], &[entry]].concat(), self.graph.and(*so_far, is_it))
            };
            heads = pairs.map(longer).collect();
        }
        self.spend(heads.len().saturating_mul(rest.iter().product()), target.span)?;
        let mut entries = Vec::new();
        for tail in keys(rest) {
            let mut slots = Vec::new();
            for (head, chosen) in &heads {
                let key = [&head[..], &tail].concat();
                let known = self.table(&name.text).and_then(|table| table.cells.get(&key)).copied();
                if known.is_none() && !is_open {
                    return Err(super::expression::unset(name, &key));
                }
                let cell = known.unwrap_or_else(|| self.allocate(role, name, &key));
                self.table_mut(&name.text)
                    .into_iter()
                    .for_each(|table| table.insert(key.clone(), cell));
                if let Cell::Slot(bank, index) = cell {
                    slots.push(Slot { bank, index, chosen: *chosen });
                }
            }
            entries.push(slots);
        }
        Ok(entries)
    }

    pub(super) fn indices(&mut self, target: &'a Place) -> Checked<Vec<Id>> {
        target.indices.iter().map(|index| self.scalar(index)).collect()
    }

    fn target(
        &mut self,
        is_let: bool,
        target: &'a Place,
        sizes: &[usize],
    ) -> Checked<Vec<Vec<Slot>>> {
        let indices = self.indices(target)?;
        self.claim(is_let, target)?;
        self.slots(target, &indices, sizes)
    }

    fn store(
        &mut self,
        target: &Place,
        slots: &[Slot],
        mut value: impl FnMut(&mut Self, Option<Id>) -> Option<Id>,
    ) -> Checked<()> {
        for &Slot { bank, index, chosen } in slots {
            if bank == Bank::State {
                self.flows.note_assignment(target.span);
                if self.values.get(Bank::Drawn, index).is_some_and(|drawn| drawn != Id::ZERO) {
                    self.walked.obstacle.get_or_insert(target.span);
                }
            }
            let old = self.values.get(bank, index);
            let new = value(self, old);
            let kept = if chosen == Id::ONE { new } else { old };
            let (new, kept) =
                new.zip(kept).ok_or_else(|| super::expression::unset(&target.name, &[]))?;
            let stored = self.graph.select(chosen, new, kept);
            self.values.set(bank, index, stored);
        }
        Ok(())
    }

    fn assign(
        &mut self,
        is_let: bool,
        target: &'a Place,
        operator: Option<Operator>,
        value: &'a Expression,
    ) -> Checked<()> {
        let Value { sizes, items } = self.value(value)?;
        for (slots, &item) in self.target(is_let, target, &sizes)?.iter().zip(items.iter().cycle())
        {
            self.store(target, slots, |own, old| match operator {
                Some(operator) => Some(own.operate(operator, old?, item)),
                None => Some(item),
            })?;
        }
        Ok(())
    }

    /// A law of one number serves each of so many entries.
    fn for_entries(joint: Joint, count: usize) -> Joint {
        match joint {
            Joint::Independent(parts) if parts.len() != count => {
                Joint::Independent(vec![parts[0].clone(); count])
            }
            joint => joint,
        }
    }

    fn sampled(&mut self, joint: &Joint) -> Vec<Id> {
        let draws = joint.draw(&mut self.graph);
        if let Joint::Independent(parts) = joint {
            self.laws.extend(draws.iter().copied().zip(parts.iter().cloned()));
        }
        draws
    }

    /// Notes what kind of law these slots have.
    fn classify(&mut self, joint: &Joint, entries: &[Vec<Slot>], span: Span) {
        let parts = if let Joint::Independent(parts) = joint { &parts[..] } else { &[] };
        if matches!(joint, Joint::Dirichlet(_)) || !parts.iter().all(Distribution::is_continuous) {
            self.walked.discrete.get_or_insert(span);
        }
        for (_, slots) in parts.iter().zip(entries).filter(|(part, _)| part.is_angle()) {
            let kept = slots.iter().filter(|slot| matches!(slot.bank, Bank::State | Bank::Column));
            self.walked.angles.extend(kept.map(|slot| slot.index));
        }
    }

    fn draw(&mut self, is_let: bool, target: &'a Place, law: &'a Law) -> Checked<()> {
        let (joint, sizes) = self.law(law)?;
        let entries = self.target(is_let, target, &sizes)?;
        let joint = Self::for_entries(joint, entries.len());
        self.classify(&joint, &entries, law.span);
        let is_scored = |slots: &Vec<Slot>| match (self.mode, &slots[..]) {
            (Mode::Density, &[Slot { bank: Bank::State, index, chosen: Id::ONE }]) => Some(index),
            (Mode::GivenFirst, &[Slot { bank: Bank::State, index: 0, chosen: Id::ONE }]) => Some(0),
            _ => None,
        };
        let scored: Option<Vec<usize>> = entries.iter().map(is_scored).collect();
        let values = match &scored {
            Some(states) => {
                let values: Vec<Id> =
                    states.iter().map(|&state| self.graph.input(Input::Next(state))).collect();
                let density = joint.log_density(&mut self.graph, &values);
                self.add_density(density);
                values
            }
            None => {
                if self.mode == Mode::Density {
                    self.walked.obstacle.get_or_insert(target.span);
                }
                self.sampled(&joint)
            }
        };
        for (slots, value) in entries.iter().zip(values) {
            self.store(target, slots, |_, _| Some(value))?;
        }
        scored.into_iter().flatten().for_each(|state| self.values.set(Bank::Drawn, state, Id::ONE));
        Ok(())
    }

    fn add_density(&mut self, term: Id) {
        self.values.log_density = self.graph.add(self.values.log_density, term);
    }

    fn observe(&mut self, target: &'a Place, law: &'a Law) -> Checked<()> {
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

    fn factor(&mut self, term: &'a Expression, span: Span) -> Checked<()> {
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
