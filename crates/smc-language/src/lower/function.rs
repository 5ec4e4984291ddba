//! The language's functions.

use std::f64::consts::TAU;

use super::table::{Bank, Cell, Role, Value};
use super::{Lowering, Stage, State};
use crate::graph::{Binary, Id, Input, Unary, When};
use crate::law::KINDS;
use crate::source::{Checked, Span, suggest};
use crate::syntax::{Argument, Call, Expression, Form, Name};

const UNARY: [(&str, Unary); 13] = [
    ("exp", Unary::Exp),
    ("log", Unary::Ln),
    ("log1p", Unary::Ln1p),
    ("expm1", Unary::Expm1),
    ("sqrt", Unary::Sqrt),
    ("abs", Unary::Abs),
    ("floor", Unary::Floor),
    ("round", Unary::Round),
    ("sin", Unary::Sin),
    ("cos", Unary::Cos),
    ("tanh", Unary::Tanh),
    ("logistic", Unary::Logistic),
    ("lgamma", Unary::LnGamma),
];

const OTHERS: [&str; 9] =
    ["sum", "previous", "min", "max", "mod", "atan2", "logit", "normal_cdf", "normal_pdf"];

const MOST_LAGS: i64 = 10_000;

/// Puts arguments, given in order or by name, in the order of `names`. The first `needed` of those
/// may not be left out.
pub(super) fn arrange<'a>(
    callee: &Name,
    span: Span,
    arguments: &'a [Argument],
    names: &[&str],
    needed: usize,
) -> Checked<Vec<Option<&'a Expression>>> {
    let usage = format!("write {}({})", callee.text, names.join(", "));
    let mut arranged = vec![None; names.len()];
    for (position, Argument { name, value }) in arguments.iter().enumerate() {
        let place = match name {
            Some(name) => names.iter().position(|known| *known == name.text).ok_or_else(|| {
                let cause = format!("`{}` has no argument `{}`", callee.text, name.text);
                name.span.fault(cause, suggest(&name.text, names.iter().copied(), &usage))
            })?,
            None if position < names.len() => position,
            None => return Err(value.span.fault("this is one argument too many", &usage)),
        };
        if arranged[place].replace(value).is_some() {
            return Err(value.span.fault(format!("`{}` is given twice", names[place]), &usage));
        }
    }
    match arranged[..needed].iter().position(Option::is_none) {
        Some(place) => {
            Err(span.fault(format!("the argument `{}` is missing", names[place]), &usage))
        }
        None => Ok(arranged),
    }
}

impl<'a> Lowering<'a> {
    /// The values of the arguments that are given.
    fn arguments(&mut self, call: &'a Call, names: &[&str], needed: usize) -> Checked<Vec<Value>> {
        let arranged = arrange(&call.name, call.span, &call.arguments, names, needed)?;
        // What may be left out is a mean of 0 and a standard deviation of 1.
        let value = |(at, argument): (usize, Option<&'a Expression>)| match argument {
            Some(expression) => self.value(expression),
            None => Ok(if at == 1 { Id::ZERO } else { Id::ONE }.into()),
        };
        arranged.into_iter().enumerate().map(value).collect()
    }

    pub(super) fn call(&mut self, call: &'a Call) -> Checked<Value> {
        let name = &*call.name.text;
        if let Some(&(_, op)) = UNARY.iter().find(|(known, _)| *known == name) {
            let arguments = self.arguments(call, &["x"], 1)?;
            return self.each(call.span, &arguments, |own, x| own.graph.unary(op, x[0]));
        }
        match name {
            "sum" => self.sum(call).map(Value::from),
            "previous" => self.previous(call),
            "min" | "max" => {
                self.extreme(call, if name == "min" { Binary::Min } else { Binary::Max })
            }
            "mod" | "atan2" => {
                let (op, names) = if name == "mod" {
                    (Binary::Mod, ["a", "b"])
                } else {
                    (Binary::Atan2, ["y", "x"])
                };
                let arguments = self.arguments(call, &names, 2)?;
                self.each(call.span, &arguments, |own, x| own.graph.binary(op, x[0], x[1]))
            }
            "logit" => {
                let arguments = self.arguments(call, &["p"], 1)?;
                self.each(call.span, &arguments, |own, p| {
                    let against = own.graph.subtract(1.0, p[0]);
                    let odds = own.graph.divide(p[0], against);
                    own.graph.ln(odds)
                })
            }
            "normal_cdf" | "normal_pdf" => {
                let arguments = self.arguments(call, &["x", "mean", "sd"], 1)?;
                self.each(call.span, &arguments, |own, x| own.normal(name == "normal_cdf", x))
            }
            _ if KINDS.iter().any(|(_, law, _)| *law == name) => {
                let fix = format!("draw from it on a line of its own: let z ~ {name}(…)");
                Err(call.name.span.fault(format!("`{name}` is a law, not a function"), fix))
            }
            _ => {
                let known = UNARY.iter().map(|(name, _)| *name).chain(OTHERS);
                let usual = match name {
                    "ln" => "write log(…)".into(),
                    "pow" => "write a^b".into(),
                    _ if self.table(name).is_some() => {
                        format!("an index goes in square brackets: {name}[…]")
                    }
                    _ => format!(
                        "the functions are {}",
                        known.clone().collect::<Vec<_>>().join(", ")
                    ),
                };
                Err(call
                    .name
                    .span
                    .fault(format!("unknown function `{name}`"), suggest(name, known, &usual)))
            }
        }
    }

    fn normal(&mut self, is_cumulative: bool, arguments: &[Id]) -> Id {
        let graph = &mut self.graph;
        let sd = graph.guard(arguments[2], crate::graph::Constraint::NotNegative, "sd");
        let gap = graph.subtract(arguments[0], arguments[1]);
        let z = graph.divide(gap, sd);
        if is_cumulative {
            return graph.unary(Unary::NormalCdf, z);
        }
        let square = graph.multiply(z, z);
        let log = graph.multiply(-0.5, square);
        let bell = graph.exp(log);
        let area = graph.multiply(sd, TAU.sqrt());
        graph.divide(bell, area)
    }

    fn sum(&mut self, call: &'a Call) -> Checked<Id> {
        let arranged = arrange(&call.name, call.span, &call.arguments, &["… for i in 1..n"], 1)?;
        let mut total = Id::ZERO;
        for terms in arranged.into_iter().flatten() {
            if let Form::Each(body, over) = &terms.form {
                self.repeat(over, |own| {
                    own.regrouped(body).map(|term| total = own.graph.add(total, term))
                })?;
            } else {
                let terms = self.value(terms)?.items;
                self.spend(terms.len(), call.span)?;
                total = self.graph.sum(terms);
            }
        }
        Ok(total)
    }

    /// Of one array's entries, or else entry by entry over the arguments.
    fn extreme(&mut self, call: &'a Call, op: Binary) -> Checked<Value> {
        let values = call.arguments.iter().map(|argument| self.value(&argument.value));
        let mut values = values.collect::<Checked<Vec<_>>>()?;
        if let [only] = &values[..] {
            values = only.items.iter().map(|&item| item.into()).collect();
        }
        if values.is_empty() || call.arguments.iter().any(|argument| argument.name.is_some()) {
            return Err(call
                .span
                .fault("these are not its arguments", format!("write {}(a, b)", call.name.text)));
        }
        self.spend(values.len(), call.span)?;
        self.each(call.span, &values, |own, x| {
            x[1..].iter().fold(x[0], |a, &b| own.graph.binary(op, a, b))
        })
    }

    fn previous(&mut self, call: &'a Call) -> Checked<Value> {
        let arranged =
            arrange(&call.name, call.span, &call.arguments, &["name", "rows", "otherwise"], 1)?;
        let misuse = || {
            let cause = "`previous` looks back at an observed column, a covariate or a state";
            call.span.fault(cause, "give it one such name, as in previous(y, 2, otherwise = 0)")
        };
        let Some(Form::Place(place)) = arranged[0].map(|argument| &argument.form) else {
            return Err(misuse());
        };
        let role = self.table(&place.name.text).ok_or_else(|| self.unknown_name(&place.name))?.role;
        if !matches!(role, Role::Observed | Role::Covariate | Role::State | Role::Counter) {
            return Err(misuse());
        }
        let rows = arranged[1].map_or(Ok(1), |rows| self.whole(rows, "the number of rows"))?;
        if !(1..=MOST_LAGS).contains(&rows) {
            return Err(call.span.fault(
                format!("this looks back {rows} rows"),
                format!("give a number from 1 to {MOST_LAGS}"),
            ));
        }
        let rows = rows as usize;
        self.spend(rows, call.span)?;
        let earlier = self.gather(place, &mut |own, cell, _| {
            if matches!(role, Role::Observed) {
                own.observed_lags = own.observed_lags.max(rows);
            }
            Ok(own.earlier(cell, rows, call.span))
        })?;
        let otherwise = arranged[2].map(|otherwise| self.value(otherwise)).transpose()?;
        let operands: Vec<Value> = std::iter::once(earlier).chain(otherwise).collect();
        let index = self.graph.input(Input::RowIndex);
        let is_early = self.graph.less(index, rows as f64);
        self.each(call.span, &operands, |own, x| {
            let is_blank = if matches!(role, Role::State | Role::Counter) { Id::ZERO } else { own.graph.is_missing(x[0]) };
            let is_lacking = own.graph.or(is_early, is_blank);
            match x.get(1) {
                Some(&otherwise) => own.graph.select(is_lacking, otherwise, x[0]),
                None => {
                    let is_there = own.graph.not(is_lacking);
                    let cause = "`previous` has no such row, or its cell is missing; give it `otherwise = VALUE`";
                    own.graph.require(x[0], is_there, cause)
                }
            }
        })
    }

    /// A cell as it was so many rows before.
    fn earlier(&mut self, cell: Cell, rows: usize, span: Span) -> Id {
        match cell {
            Cell::Node(id) => id,
            Cell::Covariate(index) => {
                self.lags = self.lags.max(rows);
                self.graph.input(Input::PastCovariate(index, rows))
            }
            Cell::Slot(Bank::Column, column) => {
                self.lags = self.lags.max(rows);
                let seen = self.graph.input(Input::PastObserved(column, rows));
                if self.is_static() {
                    return seen;
                }
                let ahead = self.graph.input(Input::Ahead);
                let is_simulated = self.graph.less(rows as f64, ahead);
                let simulated = self.graph.input(Input::Simulated(column, rows));
                self.graph.select(is_simulated, simulated, seen)
            }
            Cell::Slot(..) if self.stage == Stage::Initial => Id::ZERO,
            // A transition that runs once for each row has the row before at hand.
            Cell::Slot(_, state)
                if rows == 1 && self.stage == Stage::Transition && self.when == When::Row =>
            {
                self.walked.parents.get(state).copied().unwrap_or(Id::ZERO)
            }
            Cell::Slot(_, state) => {
                for lag in 1..=rows {
                    self.lagged.entry((state, lag)).or_insert_with(|| {
                        let name = format!("previous({},{lag})", self.states[state].name);
                        self.states.push(State { name, span, counter: None });
                        self.states.len() - 1
                    });
                }
                let holder = self.lagged[&(state, rows)];
                self.values
                    .get(Bank::State, holder)
                    .unwrap_or_else(|| self.graph.input(Input::State(holder)))
            }
        }
    }
}
