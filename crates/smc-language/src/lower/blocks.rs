//! Walks of whole blocks.

use super::flow::Flows;
use super::table::{Bank, Cell, Role, Table, Value, entry_name, keys};
use super::{Lowering, Stage, Values};
use crate::graph::{Id, Input, Op, When};
use crate::law::Distribution;
use crate::source::{Checked, Span};
use crate::syntax::{Action, Block, Declared, Statement, walk};

/// What a walk is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    Draw,
    /// The log density of given states, or of a row.
    Density,
    /// That of a row in which some cells give only a bound.
    Tails,
    /// Draws of the other states, given the new value of the first.
    GivenFirst,
}

/// What a walk found.
#[derive(Debug, Default)]
pub struct Walked {
    /// The states or the observations at its end, or else the log density.
    pub results: Vec<Id>,
    /// The first statement that rules out what the walk was for.
    pub obstacle: Option<Span>,
    /// The first whose law is not continuous.
    pub discrete: Option<Span>,
    /// The states or columns that are angles.
    pub angles: Vec<usize>,
    /// The term of the log density that each column has.
    pub scores: Vec<(usize, Id)>,
    /// The states before the transition.
    pub(super) parents: Vec<Id>,
}

fn statements(block: Option<&Block>) -> &[Statement] {
    block.map_or(&[], |block| &block.statements)
}

impl<'a> Lowering<'a> {
    pub fn is_static(&self) -> bool {
        self.file.initial.is_none() && self.file.transition.is_none() && self.states.is_empty()
    }

    fn begin(&mut self, stage: Stage, mode: Mode, when: When) {
        self.stage = stage;
        self.mode = mode;
        self.when = when;
        self.flows = Flows::default();
        self.filled.clear();
        self.work = 0;
    }

    /// Starts afresh, with each state an input or else unset.
    fn reset(&mut self, has_states: bool) {
        self.values = Values::new();
        self.walked = Walked::default();
        for state in (0..self.states.len()).filter(|_| has_states) {
            let input = self.graph.input(Input::State(state));
            self.values.set(Bank::State, state, input);
        }
    }

    /// Finds the states, the counters and the observed columns, and puts them in order.
    pub(super) fn survey(&mut self) -> Checked<()> {
        let file = self.file;
        let mut names = Vec::new();
        walk(statements(file.transition.as_ref()), &mut |statement| {
            if let Action::Flow(flow) = &statement.action {
                names.extend(flow.counter.iter().map(|counter| (&counter.name, Role::Counter)));
            }
        });
        walk(statements(file.observation.as_ref()), &mut |statement| {
            if let Action::Draw { is_let: false, target, .. } = &statement.action {
                names.push((&target.name, Role::Observed));
            }
        });
        let is_set_initially = |name: &str| {
            let mut is_set = false;
            walk(statements(file.initial.as_ref()), &mut |statement| {
                is_set |= statement.target().is_some_and(|target| target.name.text == name);
            });
            is_set
        };
        for (name, role) in names {
            if matches!(role, Role::Counter) || !is_set_initially(&name.text) {
                self.globals.entry(&name.text).or_insert_with(|| Table::open(role));
            }
        }
        self.initial(Mode::Draw)?;
        self.close(|role| matches!(role, Role::State));
        self.transition(Mode::Draw)?;
        self.flow_count = self.flows.seen;
        self.close(|role| matches!(role, Role::Counter));
        self.observation(Mode::Density)?;
        self.close(|_| true);
        self.put_in_order();
        // These walks see the arrays whole, and so find every state that `previous` needs.
        self.transition(Mode::Draw)?;
        self.derived()?;
        let scores = self.observation(Mode::Density)?.scores;
        for state in 0..self.states.len() {
            if let Some(until) =
                self.states[state].counter.as_mut().and_then(|counter| counter.until.as_mut())
            {
                let reads = |&&(_, term): &&(usize, Id)| {
                    self.graph.find(&[term], |op| op == Op::Input(Input::State(state))).is_some()
                };
                *until = scores.iter().filter(reads).map(|&(column, _)| column).collect();
                self.lags = self.lags.max(1);
                if until.is_empty() {
                    return Err(self.states[state].span.fault(
                        "no observation reads this counter",
                        "observe it, or take `until observed` out",
                    ));
                }
            }
        }
        Ok(())
    }

    fn close(&mut self, is_complete: impl Fn(Role) -> bool) {
        self.globals
            .values_mut()
            .filter(|table| is_complete(table.role))
            .for_each(|table| table.is_open = false);
    }

    /// The one state that is drawn from a few values, if there is just one.
    fn regime(&self) -> Option<&'a str> {
        let mut names = Vec::new();
        walk(statements(self.file.transition.as_ref()), &mut |statement| {
            if let Action::Draw { is_let: false, target, law } = &statement.action
                && ["categorical", "bernoulli"].contains(&&*law.name.text)
            {
                names.push(&*target.name.text);
            }
        });
        names.dedup();
        if let [name] = names[..] { Some(name) } else { None }
    }

    /// Keeps each array together, with the counters last. A regime comes first, where the
    /// Rao-Blackwellised filter looks for it.
    fn put_in_order(&mut self) {
        let regime = self.regime();
        for bank in [Bank::State, Bank::Column] {
            let slot = |cell: &Cell| {
                if let Cell::Slot(own, slot) = *cell { (own == bank).then_some(slot) } else { None }
            };
            let rank = |name: &str, first: usize| {
                (
                    Some(name) != regime,
                    bank == Bank::State && self.states[first].counter.is_some(),
                    first,
                )
            };
            let ranked = self.globals.iter_mut().filter_map(|(name, table)| {
                Some((rank(name, table.cells.values().filter_map(slot).min()?), table))
            });
            let mut tables: Vec<_> = ranked.collect();
            tables.sort_by_key(|(rank, _)| *rank);
            let mut order = Vec::new();
            for cell in tables.into_iter().flat_map(|(_, table)| table.cells.values_mut()) {
                order.extend(slot(cell));
                *cell = Cell::Slot(bank, order.len() - 1);
            }
            match bank {
                Bank::State => {
                    self.states = order.iter().map(|&old| self.states[old].clone()).collect()
                }
                _ => self.columns = order.iter().map(|&old| self.columns[old].clone()).collect(),
            }
        }
        self.lagged.clear();
    }

    /// The time after `initial at`, or the longest sub-step, neither of which may differ among
    /// particles.
    pub fn timing(&mut self, block: Option<&'a Block>) -> Checked<Option<Id>> {
        let Some(time) = block.and_then(|block| block.time.as_ref()) else { return Ok(None) };
        self.reset(true);
        self.begin(Stage::Derived, Mode::Draw, When::Row);
        self.graph.enter(time.span);
        let id = self.scalar(time)?;
        if self.graph.find(&[id], |op| matches!(op, Op::Input(input) if !matches!(input, Input::Parameter(_) | Input::First))).is_some() {
            return Err(time.span.fault("this must be the same at every row", "build it from constants, parameters and `first`"));
        }
        Ok(Some(id))
    }

    fn run_initial(&mut self, mode: Mode) -> Checked<()> {
        let block = self.file.initial.as_ref();
        self.reset(false);
        self.begin(
            Stage::Initial,
            mode,
            if block.is_some_and(|block| block.time.is_some()) { When::Start } else { When::Row },
        );
        let counters = self
            .states
            .iter()
            .enumerate()
            .filter(|(_, state)| state.counter.is_some())
            .map(|(state, _)| state);
        counters
            .chain(self.lagged.values().copied())
            .for_each(|state| self.values.set(Bank::State, state, Id::ZERO));
        self.run(statements(block))?;
        match (0..self.states.len()).find(|&state| self.values.get(Bank::State, state).is_none()) {
            Some(state) => {
                let cause =
                    format!("`{}` is set in only one branch of an `if`", self.states[state].name);
                Err(self.states[state].span.fault(cause, "set it in the other too"))
            }
            None => Ok(()),
        }
    }

    fn run_transition(&mut self, mode: Mode) -> Checked<()> {
        let block = self.file.transition.as_ref();
        let has_substeps = block.is_some_and(|block| block.time.is_some());
        self.begin(Stage::Transition, mode, if has_substeps { When::Substep } else { When::Row });
        let is_new_row =
            if has_substeps { self.graph.input(Input::IsFirstSubstep) } else { Id::ONE };
        self.turn_row(is_new_row);
        self.run(statements(block))?;
        self.draw_flows();
        Ok(())
    }

    /// The states after a transition that takes no time.
    pub fn new_row(&mut self) -> Vec<Id> {
        self.reset(true);
        self.mode = Mode::Draw;
        self.turn_row(Id::ONE);
        self.finish_states().results
    }

    /// Resets the counters, and moves the states that `previous` reads back by a row.
    fn turn_row(&mut self, is_new_row: Id) {
        let parents: Vec<Id> = (0..self.states.len())
            .map(|state| self.values.get(Bank::State, state).unwrap_or(Id::ZERO))
            .collect();
        let mut lagged: Vec<_> = self.lagged.iter().map(|(&lag, &holder)| (holder, lag)).collect();
        lagged.sort_unstable();
        for (holder, (state, lag)) in lagged {
            let newer = if lag == 1 { state } else { self.lagged[&(state, lag - 1)] };
            let value = self.graph.select(is_new_row, parents[newer], parents[holder]);
            self.values.set(Bank::State, holder, value);
        }
        for (state, &parent) in parents.iter().enumerate() {
            if let Some(counter) = self.states[state].counter.clone() {
                let was_seen = counter.until.map_or(Id::ONE, |columns| self.was_seen(&columns));
                let resets = self.graph.and(is_new_row, was_seen);
                let value = self.graph.select(resets, 0.0, parent);
                self.values.set(Bank::State, state, value);
            }
        }
        self.walked.parents = parents;
    }

    /// Whether the row before had any of these columns. A simulated row has them all.
    fn was_seen(&mut self, columns: &[usize]) -> Id {
        let ahead = self.graph.input(Input::Ahead);
        let is_simulated = self.graph.less(1.0, ahead);
        columns.iter().fold(is_simulated, |so_far, &column| {
            let cell = self.graph.input(Input::PastObserved(column, 1));
            let is_missing = self.graph.is_missing(cell);
            self.graph.select(is_missing, so_far, 1.0)
        })
    }

    fn finish_states(&mut self) -> Walked {
        let mut results = Vec::new();
        let mut log_density = self.values.log_density;
        for state in 0..self.states.len() {
            let value = self.values.get(Bank::State, state).unwrap_or(Id::ZERO);
            results.push(value);
            if self.mode == Mode::Density {
                let next = self.graph.input(Input::Next(state));
                let exact = Distribution::log_point_mass(&mut self.graph, next, value);
                let drawn = self.values.get(Bank::Drawn, state).unwrap_or(Id::ZERO);
                let term = self.graph.select(drawn, 0.0, exact);
                log_density = self.graph.add(log_density, term);
            }
        }
        let results = if self.mode == Mode::Density { vec![log_density] } else { results };
        Walked { results, ..std::mem::take(&mut self.walked) }
    }

    pub fn initial(&mut self, mode: Mode) -> Checked<Walked> {
        self.run_initial(mode).map(|()| self.finish_states())
    }

    /// One run of the block, which is one sub-step if it has `every`.
    pub fn transition(&mut self, mode: Mode) -> Checked<Walked> {
        self.reset(true);
        self.run_transition(mode).map(|()| self.finish_states())
    }

    /// The state at the first row: `initial`, and after `initial at` a transition without sub-steps.
    pub fn start(&mut self, mode: Mode) -> Checked<Walked> {
        self.run_initial(mode)?;
        if let Some(Block { time: Some(time), .. }) = &self.file.initial {
            let dt = self.graph.input(Input::Interval(When::Row));
            let is_earlier = self.graph.less(0.0, dt);
            self.branch(is_earlier, time.span, |own, side| {
                if side { own.run_transition(mode) } else { Ok(()) }
            })?;
        }
        Ok(self.finish_states())
    }

    pub fn observation(&mut self, mode: Mode) -> Checked<Walked> {
        self.reset(true);
        self.begin(Stage::Observation, mode, When::Row);
        self.run(statements(self.file.observation.as_ref()))?;
        let mut results = vec![self.values.log_density];
        if mode == Mode::Draw {
            let draws: Vec<_> = (0..self.columns.len())
                .map(|column| self.values.get(Bank::Column, column))
                .collect();
            if let Some(column) = draws.iter().position(Option::is_none) {
                self.walked.obstacle.get_or_insert(self.columns[column].1);
            }
            results = draws.into_iter().flatten().collect();
        }
        Ok(Walked { results, ..std::mem::take(&mut self.walked) })
    }

    /// Each derived quantity's entries, with whether they depend on the parameters alone.
    pub fn derived(&mut self) -> Checked<Vec<(String, Id, bool)>> {
        self.reset(true);
        self.begin(Stage::Derived, Mode::Draw, When::Row);
        let mut entries = Vec::new();
        for declaration in
            self.file.declarations.iter().filter(|own| matches!(own.kind, Declared::Derived(_)))
        {
            self.graph.enter(declaration.name.span);
            let Value { sizes, items } = self.expand(declaration)?;
            let changes = self.graph.find(
                &items,
                |op| matches!(op, Op::Input(input) if !matches!(input, Input::Parameter(_))),
            );
            if changes.is_some() && self.is_static() {
                let cause =
                    "in a model with no states, a derived quantity depends on the parameters alone";
                return Err(declaration
                    .name
                    .span
                    .fault(cause, "name it with `let` in `observation`"));
            }
            let entry = |(key, item): (Vec<usize>, Id)| {
                (entry_name(&declaration.name.text, &key), item, changes.is_none())
            };
            entries.extend(keys(&sizes).zip(items).map(entry));
        }
        Ok(entries)
    }
}
