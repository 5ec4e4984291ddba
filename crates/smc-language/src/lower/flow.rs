//! Flows between compartments, drawn together as Euler-multinomial steps (Bretó, He, Ionides and
//! King, 2009).

use super::table::{Bank, Role};
use super::target::Slot;
use super::{Lowering, Mode, Stage};
use crate::graph::{Binary, Constraint, Draw, Id, Input, Op, Unary};
use crate::source::{Checked, Span};
use crate::syntax::{Flow, Place};

struct Pending {
    /// The source, and its count.
    from: Option<(usize, Id)>,
    /// The destination and the counter.
    gains: Vec<usize>,
    /// Zero where the statement does not run.
    rate: Id,
    mask: Id,
    site: usize,
}

/// The flows of one run of a block.
#[derive(Default)]
pub(super) struct Flows {
    pending: Vec<Pending>,
    pub seen: usize,
    /// An assignment to a state since the first of them.
    assignment: Option<Span>,
}

impl Flows {
    pub fn note_assignment(&mut self, span: Span) {
        if self.seen > 0 {
            self.assignment.get_or_insert(span);
        }
    }
}

impl<'a> Lowering<'a> {
    fn compartment(&mut self, place: &'a Place) -> Checked<usize> {
        let indices = self.indices(place)?;
        let role = self.table(&place.name.text).ok_or_else(|| self.unknown_name(&place.name))?.role;
        if !matches!(role, Role::State | Role::Counter) {
            let cause = format!(
                "`{}` is {}, and a flow moves between states",
                place.name.text,
                role.words()
            );
            return Err(place.name.span.fault(cause, "set it in `initial`"));
        }
        match &self.slots(place, &indices, &[])?.concat()[..] {
            &[Slot { index, chosen: Id::ONE, .. }] => Ok(index),
            _ => Err(place
                .span
                .fault("a flow names one compartment at each end", "index it by a `for` loop")),
        }
    }

    /// Whether a product has this node as a factor, and is not divided by it again.
    fn is_proportional(&self, product: Id, factor: Id) -> bool {
        let mut stack = vec![product];
        let mut budget = 100;
        while let Some(id) = stack.pop().filter(|_| budget > 0) {
            budget -= 1;
            match self.graph[id].op {
                _ if id == factor => return true,
                Op::Binary(Binary::Multiply) => stack.extend(&self.graph[id].operands),
                Op::Binary(Binary::Divide) if self.graph[id].operands[1] == factor => return false,
                Op::Binary(Binary::Divide) => stack.push(self.graph[id].operands[0]),
                _ => {}
            }
        }
        false
    }

    pub(super) fn flow(&mut self, flow: &'a Flow, span: Span) -> Checked<()> {
        if self.stage != Stage::Transition {
            return Err(span.fault("a flow takes time", "move it to `transition`"));
        }
        if let Some(assignment) = self.flows.assignment {
            let cause = "a state is set between two flows, which are drawn together";
            return Err(
                assignment.fault(cause, "move this line above the first flow, or below the last")
            );
        }
        if self.mode != Mode::Draw {
            self.walked.obstacle.get_or_insert(span);
        }
        let rate = self.regrouped(&flow.rate)?;
        let mut from = None;
        if let Some(place) = &flow.from {
            let state = self.compartment(place)?;
            let count = self.values.get(Bank::State, state).unwrap_or(Id::ZERO);
            self.graph.note(count, || self.states[state].name.clone());
            if self.graph[count].varies && self.is_proportional(rate, count) {
                let name = &self.states[state].name;
                let message = format!(
                    "the rate is that of each member of `{name}`, and this one is also proportional to `{name}`; take that factor out, unless crowding is meant"
                );
                self.warn(flow.rate.span, message);
            }
            from = Some((state, count));
        }
        let ends = flow.to.iter().chain(&flow.counter);
        let gains = ends.map(|place| self.compartment(place)).collect::<Checked<_>>()?;
        let rate = self.graph.guard(rate, Constraint::NotNegative, "the rate");
        let rate = self.graph.select(self.mask, rate, 0.0);
        let site = self.graph.current_site();
        self.flows.pending.push(Pending { from, gains, rate, mask: self.mask, site });
        self.flows.seen += 1;
        if self.flows.seen == self.flow_count {
            self.draw_flows();
        }
        Ok(())
    }

    /// Adds to a state here, and in the branches that wait: a flow is zero where it does not run.
    fn change(&mut self, state: usize, op: Binary, amount: Id) {
        for values in self.suspended.iter_mut().chain([&mut self.values]) {
            let old = values.get(Bank::State, state).unwrap_or(Id::ZERO);
            values.set(Bank::State, state, self.graph.binary(op, old, amount));
        }
    }

    /// Draws the flows that wait, and applies them.
    pub(super) fn draw_flows(&mut self) {
        let mut pending = std::mem::take(&mut self.flows.pending);
        pending.sort_by_key(|flow| flow.from.map(|(state, _)| state));
        let dt = self.graph.input(Input::Interval(self.when));
        let share_source =
            |a: &Pending, b: &Pending| a.from.zip(b.from).is_some_and(|(a, b)| a.0 == b.0);
        for exits in pending.chunk_by(share_source) {
            self.graph.enter_again(exits[0].site);
            let amounts = match exits[0].from {
                Some(source) => self.compete(source, exits, dt),
                None => {
                    let mean = self.graph.multiply(exits[0].rate, dt);
                    vec![self.graph.draw(Draw::Poisson, &[mean])]
                }
            };
            for (flow, amount) in exits.iter().zip(amounts) {
                flow.gains.iter().for_each(|&state| self.change(state, Binary::Add, amount));
            }
        }
    }

    /// Takes out those who leave a compartment, and returns how many take each exit.
    fn compete(&mut self, (state, first): (usize, Id), exits: &[Pending], dt: Id) -> Vec<Id> {
        let graph = &mut self.graph;
        let counts = exits.iter().filter_map(|flow| Some((flow.mask, flow.from?.1)));
        let count = counts.fold(first, |count, (mask, own)| graph.select(mask, own, count));
        // The total rate of each exit and those after it.
        let mut remaining = vec![Id::ZERO; exits.len() + 1];
        for (at, flow) in exits.iter().enumerate().rev() {
            remaining[at] = graph.add(flow.rate, remaining[at + 1]);
        }
        let minus_dt = graph.negate(dt);
        let log_stay = graph.multiply(remaining[0], minus_dt);
        let minus_chance = graph.unary(Unary::Expm1, log_stay);
        let chance = graph.negate(minus_chance);
        let leaving = graph.draw(Draw::Binomial, &[count, chance]);
        let mut left = leaving;
        let mut amounts = Vec::new();
        for (flow, &total) in exits[..exits.len() - 1].iter().zip(&remaining) {
            // Where no exit has a rate nobody leaves, and the share only has to be a number.
            let total = graph.max(total, f64::MIN_POSITIVE);
            let share = graph.divide(flow.rate, total);
            let amount = graph.draw(Draw::Binomial, &[left, share]);
            left = graph.subtract(left, amount);
            amounts.push(amount);
        }
        amounts.push(left);
        self.change(state, Binary::Subtract, leaving);
        amounts
    }
}
