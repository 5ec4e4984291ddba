//! Running statements: loops, branches, assignments and draws.

use super::table::{Bank, Value};
use super::target::Slot;
use super::{Lowering, Mode, Stage, Values};
use crate::graph::{Id, Input};
use crate::law::{Distribution, Joint};
use crate::source::{Checked, Span};
use crate::syntax::{Action, Expression, Law, Operator, Place, Statement};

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
    pub(super) fn for_entries(joint: Joint, count: usize) -> Joint {
        match joint {
            Joint::Independent(parts) if parts.len() != count => {
                Joint::Independent(vec![parts[0].clone(); count])
            }
            joint => joint,
        }
    }

    pub(super) fn sampled(&mut self, joint: &Joint) -> Vec<Id> {
        let draws = joint.draw(&mut self.graph);
        if let Joint::Independent(parts) = joint {
            self.laws.extend(draws.iter().copied().zip(parts.iter().cloned()));
        }
        draws
    }

    /// Notes what kind of law these slots have.
    pub(super) fn classify(&mut self, joint: &Joint, entries: &[Vec<Slot>], span: Span) {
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

    pub(super) fn add_density(&mut self, term: Id) {
        self.values.log_density = self.graph.add(self.values.log_density, term);
    }
}
