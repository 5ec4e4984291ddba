//! What a statement sets: from a name and its indices to slots.

use super::expression::{check_rank, in_range};
use super::table::{Bank, Cell, Role, Table, described, entry_name, keys};
use super::{Counter, Lowering, Stage, State};
use crate::graph::{Id, Op};
use crate::source::{Checked, suggest};
use crate::syntax::{Name, Place};

/// A value that a statement sets, if a condition holds.
#[derive(Clone, Copy)]
pub(super) struct Slot {
    pub bank: Bank,
    pub index: usize,
    /// Whether an index that is not a constant names it.
    pub chosen: Id,
}

impl<'a> Lowering<'a> {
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

    pub(super) fn target(
        &mut self,
        is_let: bool,
        target: &'a Place,
        sizes: &[usize],
    ) -> Checked<Vec<Vec<Slot>>> {
        let indices = self.indices(target)?;
        self.claim(is_let, target)?;
        self.slots(target, &indices, sizes)
    }

    pub(super) fn store(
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
}
