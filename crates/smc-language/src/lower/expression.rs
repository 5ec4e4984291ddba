//! Expressions, and the names in them.

use std::f64::consts::PI;

use super::table::{Bank, Cell, Role, Table, Value, described, entry_name, keys};
use super::{Lowering, Mode, Stage};
use crate::graph::{Binary, Id, Input, Op, When};
use crate::source::{Checked, Fault, Span, suggest};
use crate::syntax::{Declaration, Declared, Expression, Form, Loop, Name, Operator, Place};

/// The names that mean something unless the file gives them a meaning of its own.
const BUILT_IN: [&str; 5] = ["t", "dt", "first", "pi", "inf"];

/// Reads one cell, given its name.
pub(super) type Reader<'r, 'a> =
    &'r mut dyn FnMut(&mut Lowering<'a>, Cell, &[usize]) -> Checked<Id>;

impl<'a> Lowering<'a> {
    pub(super) fn table(&self, name: &str) -> Option<&Table<'a>> {
        let local = self.locals.iter().rfind(|(known, _)| *known == name).map(|(_, table)| table);
        local.or_else(|| self.filled.get(name)).or_else(|| self.globals.get(name))
    }

    pub(super) fn unknown_name(&self, name: &Name) -> Fault {
        let text = &name.text;
        if self.file.declarations.iter().any(|declaration| declaration.name.text == *text) {
            let fix = "a constant may use only the constants above it, and a prior the parameters above it";
            return name.span.fault(format!("`{text}` has no value yet"), fix);
        }
        let mut is_set_later = false;
        for block in self.file.initial.iter().filter(|_| self.stage == Stage::Initial) {
            crate::syntax::walk(&block.statements, &mut |statement| {
                is_set_later |= statement.target().is_some_and(|target| target.name.text == *text);
            });
        }
        if is_set_later {
            return name
                .span
                .fault(format!("`{text}` is used before it is set"), "set it on an earlier line");
        }
        let locals = self.locals.iter().map(|(name, _)| name);
        let known =
            locals.chain(self.filled.keys()).chain(self.globals.keys()).chain(&BUILT_IN).copied();
        let usual = "declare it as a parameter, a constant or a covariate, set it in `initial`, or name it with `let`";
        name.span.fault(format!("unknown name `{text}`"), suggest(text, known, usual))
    }

    pub(super) fn scalar(&mut self, expression: &'a Expression) -> Checked<Id> {
        match self.value(expression)? {
            Value { sizes, items } if sizes.is_empty() => Ok(items[0]),
            Value { sizes, .. } => {
                let cause = format!("one number is needed here, and this is {}", described(&sizes));
                Err(expression.span.fault(cause, "give it an index, or add it up with sum(…)"))
            }
        }
    }

    /// A number that is known before the model runs.
    pub(super) fn number(&mut self, expression: &'a Expression, what: &str) -> Checked<f64> {
        let id = self.scalar(expression)?;
        self.known(id, expression.span, what)
    }

    pub(super) fn known(&self, id: Id, span: Span, what: &str) -> Checked<f64> {
        self.graph.value(id).ok_or_else(|| {
            match self.graph.find(&[id], |op| matches!(op, Op::Input(_) | Op::Draw(..))) {
                Some(_) => span.fault(
                    format!("{what} must be a constant"),
                    "build it from numbers and constants",
                ),
                None => span.fault(
                    format!("{what} is not a number"),
                    "look for a root or a logarithm of a negative number, or 0 / 0",
                ),
            }
        })
    }

    pub(super) fn whole(&mut self, expression: &'a Expression, what: &str) -> Checked<i64> {
        let value = self.number(expression, what)?;
        let cause = || format!("{what} is {value}, and must be a whole number");
        (value.fract() == 0.0 && value.abs() < 1e15)
            .then_some(value as i64)
            .ok_or_else(|| expression.span.fault(cause(), "round it with floor(…) or round(…)"))
    }

    pub(super) fn value(&mut self, expression: &'a Expression) -> Checked<Value> {
        // The parser limits nesting, but one derived quantity may stand for another.
        if self.depth > 200 {
            let fix = "a derived quantity cannot be defined by itself";
            return Err(expression.span.fault("this is defined too deeply", fix));
        }
        self.depth += 1;
        let value = self.form(expression);
        self.depth -= 1;
        value
    }

    fn form(&mut self, Expression { span, form }: &'a Expression) -> Checked<Value> {
        match form {
            Form::Number(value) => Ok(self.graph.constant(*value).into()),
            Form::Place(place) => self.read(place),
            Form::Negative(operand) | Form::Not(operand) => {
                let operand = self.value(operand)?;
                let is_not = matches!(form, Form::Not(_));
                self.each(*span, &[operand], |own, x| {
                    if is_not { own.graph.not(x[0]) } else { own.graph.negate(x[0]) }
                })
            }
            Form::Chain(first, rest) => {
                let mut value = self.value(first)?;
                for (operator, operand) in rest {
                    let decided = match (operator, &value.items[..]) {
                        (Operator::And, [Id::ZERO]) | (Operator::Or, [Id::ONE]) => {
                            value.sizes.is_empty()
                        }
                        _ => false,
                    };
                    if !decided {
                        let operands = [value, self.value(operand)?];
                        value = self
                            .each(*span, &operands, |own, x| own.operate(*operator, x[0], x[1]))?;
                    }
                }
                Ok(value)
            }
            Form::If(parts) => {
                let condition = self.scalar(&parts[0])?;
                // A side that is never taken may hold an index that is out of range.
                if let Some(holds) = self.graph.value(condition) {
                    return self.value(&parts[if holds == 0.0 { 2 } else { 1 }]);
                }
                let sides = [self.value(&parts[1])?, self.value(&parts[2])?];
                self.each(*span, &sides, |own, x| own.graph.select(condition, x[0], x[1]))
            }
            Form::Call(call) => self.call(call),
            Form::List(items) => {
                let items = items.iter().map(|item| self.value(item)).collect::<Checked<_>>()?;
                stacked(items, *span)
            }
            Form::Each(body, over) => {
                let mut items = Vec::new();
                self.repeat(over, |own| own.value(body).map(|item| items.push(item)))?;
                stacked(items, *span)
            }
        }
    }

    pub(super) fn operate(&mut self, operator: Operator, a: Id, b: Id) -> Id {
        let graph = &mut self.graph;
        match operator {
            Operator::Add => graph.add(a, b),
            Operator::Subtract => graph.subtract(a, b),
            Operator::Multiply => graph.multiply(a, b),
            Operator::Divide => graph.divide(a, b),
            Operator::Power => graph.binary(Binary::Power, a, b),
            Operator::Less => graph.less(a, b),
            Operator::LessOrEqual => graph.at_most(a, b),
            Operator::Greater => graph.less(b, a),
            Operator::GreaterOrEqual => graph.at_most(b, a),
            Operator::Equal => graph.equal(a, b),
            Operator::Unequal => {
                let is_equal = graph.equal(a, b);
                graph.not(is_equal)
            }
            Operator::And | Operator::Or => {
                let is_truth = matches!(
                    graph[b].op,
                    Op::Binary(Binary::Less | Binary::LessOrEqual | Binary::Equal)
                );
                let is_false = graph.not(b);
                let truth = if is_truth { b } else { graph.not(is_false) };
                if operator == Operator::And { graph.and(a, truth) } else { graph.or(a, truth) }
            }
        }
    }

    /// A product, with the factors that all particles share multiplied first. It rounds a little
    /// differently, so only rates and the terms of sums are regrouped.
    pub(super) fn regrouped(&mut self, expression: &'a Expression) -> Checked<Id> {
        let Form::Chain(first, rest) = &expression.form else { return self.scalar(expression) };
        if !matches!(rest[0].0, Operator::Multiply | Operator::Divide) {
            return self.scalar(expression);
        }
        self.spend(rest.len(), expression.span)?;
        let mut factors = vec![(Operator::Multiply, self.scalar(first)?)];
        for (operator, factor) in rest {
            factors.push((*operator, self.scalar(factor)?));
        }
        factors.sort_by_key(|&(_, factor)| self.graph[factor].varies);
        Ok(factors
            .into_iter()
            .fold(Id::ONE, |product, (operator, factor)| self.operate(operator, product, factor)))
    }

    /// Applies a function entry by entry. A single number goes with every entry.
    pub(super) fn each<T>(
        &mut self,
        span: Span,
        operands: &[Value],
        mut function: impl FnMut(&mut Self, &[Id]) -> T,
    ) -> Checked<Value<T>> {
        let mut arrays = operands.iter().filter(|operand| !operand.sizes.is_empty());
        let sizes = arrays.next().map(|first| first.sizes.clone()).unwrap_or_default();
        if let Some(other) = arrays.find(|other| other.sizes != sizes) {
            let cause =
                format!("this joins {} with {}", described(&sizes), described(&other.sizes));
            return Err(
                span.fault(cause, "arrays go together entry by entry, so give them one size")
            );
        }
        let count = sizes.iter().product();
        self.spend(count, span)?;
        let entry = |at: usize| {
            let own =
                |operand: &Value| operand.items[if operand.sizes.is_empty() { 0 } else { at }];
            function(self, &operands.iter().map(own).collect::<Vec<_>>())
        };
        Ok(Value { items: (0..count).map(entry).collect(), sizes })
    }

    /// Runs `body` for each value of a loop's index.
    pub(super) fn repeat(
        &mut self,
        over: &'a Loop,
        mut body: impl FnMut(&mut Self) -> Checked<()>,
    ) -> Checked<()> {
        let from = self.whole(&over.from, "the start of a loop")?;
        let to = self.whole(&over.to, "the end of a loop")?;
        self.spend((to - from + 1).max(0) as usize, over.from.span.to(over.to.span))?;
        // An index may hide a name, since single letters soon run out.
        for index in from..=to {
            let cell = Cell::Node(self.graph.constant(index as f64));
            self.locals.push((&over.index.text, Table::whole(Role::Index, &[], [cell])));
            body(self)?;
            self.locals.pop();
        }
        Ok(())
    }

    fn built_in(&mut self, name: &Name) -> Checked<Id> {
        let input = match &*name.text {
            "pi" => return Ok(self.graph.constant(PI)),
            "inf" => return Ok(self.graph.constant(f64::INFINITY)),
            "first" => Input::First,
            "t" => Input::Time(self.when),
            "dt" if self.stage == Stage::Initial => return Ok(Id::ZERO),
            "dt" => Input::Interval(self.when),
            _ => return Err(self.unknown_name(name)),
        };
        if self.is_static() {
            let fix = format!("to read a column of that name, declare it: covariate {}", name.text);
            return Err(name.span.fault("a model with no states has no time", fix));
        }
        let id = self.graph.input(input);
        self.graph.note(id, || name.text.clone());
        Ok(id)
    }

    /// A derived quantity's value here. It sees none of the local names.
    pub(super) fn expand(&mut self, declaration: &'a Declaration) -> Checked<Value> {
        let Declared::Derived(expression) = &declaration.kind else { return Ok(Id::ZERO.into()) };
        let locals = std::mem::take(&mut self.locals);
        let filled = std::mem::take(&mut self.filled);
        let value = self.value(expression);
        self.locals = locals;
        self.filled = filled;
        self.fitted(value?, declaration, expression.span)
    }

    fn read(&mut self, place: &'a Place) -> Checked<Value> {
        let name = &place.name;
        let Some(table) = self.table(&name.text) else {
            if place.indices.is_empty() {
                return self.built_in(name).map(Value::from);
            }
            return Err(self.unknown_name(name));
        };
        if let Role::Derived(declaration) = table.role {
            let Value { sizes, items } = self.expand(declaration)?;
            let cells = items.into_iter().map(Cell::Node);
            self.locals.push((&name.text, Table::whole(Role::Local, &sizes, cells)));
            let value = self.read(place);
            self.locals.pop();
            return value;
        }
        self.gather(place, &mut |own, cell, key| own.present(cell, name, key))
    }

    /// The entries that a place names, each as `reader` reads it.
    pub(super) fn gather(&mut self, place: &'a Place, reader: Reader<'_, 'a>) -> Checked<Value> {
        let indices =
            place.indices.iter().map(|index| self.scalar(index)).collect::<Checked<Vec<_>>>()?;
        let table = self.table(&place.name.text).ok_or_else(|| self.unknown_name(&place.name))?;
        // The survey meets some counters and columns before the statements that size them.
        if table.is_open && matches!(table.role, Role::Counter | Role::Observed) {
            let sizes = table.sizes.get(indices.len()..).unwrap_or_default().to_vec();
            reader(self, Cell::Slot(Bank::Column, usize::MAX), &[])?;
            let stand_in = self.graph.input(Input::State(usize::MAX));
            return Ok(Value { items: vec![stand_in; sizes.iter().product()], sizes });
        }
        let sizes = table.sizes.clone();
        check_rank(place, &sizes)?;
        let rest = &sizes[indices.len()..];
        let mut items = Vec::new();
        for tail in keys(rest) {
            items.push(self.choose(place, &sizes, &indices, Vec::new(), &tail, reader)?);
        }
        Ok(Value { sizes: rest.into(), items })
    }

    /// One entry. An index that is not a constant chooses among all that it could name.
    fn choose(
        &mut self,
        place: &'a Place,
        sizes: &[usize],
        indices: &[Id],
        mut key: Vec<usize>,
        tail: &[usize],
        reader: Reader<'_, 'a>,
    ) -> Checked<Id> {
        let axis = key.len();
        let Some(&index) = indices.get(axis) else {
            key.extend(tail);
            let name = &place.name;
            let cell = self.table(&name.text).and_then(|table| table.cells.get(&key)).copied();
            return reader(self, cell.ok_or_else(|| unset(name, &key))?, &key);
        };
        if let Some(value) = self.graph.value(index) {
            key.push(in_range(place, axis, value, sizes[axis])?);
            return self.choose(place, sizes, indices, key, tail, reader);
        }
        self.spend(sizes[axis], place.span)?;
        let mut operands = vec![index];
        for entry in 1..=sizes[axis] {
            operands.push(self.choose(
                place,
                sizes,
                indices,
                [&key[..], &[entry]].concat(),
                tail,
                reader,
            )?);
        }
        Ok(self.graph.apply(Op::Index, &operands))
    }

    /// A cell's value at this point of the block.
    fn present(&mut self, cell: Cell, name: &Name, key: &[usize]) -> Checked<Id> {
        let id = match cell {
            Cell::Node(id) => id,
            Cell::Covariate(index) => {
                if self.when != When::Row && self.covariates[index].reading.is_none() {
                    let text = &name.text;
                    let cause =
                        format!("`{text}` is read between its rows here, and does not say how");
                    let fix =
                        format!("declare it as `covariate {text} linear`, `held` or `backward`");
                    return Err(name.span.fault(cause, fix));
                }
                if self.when == When::Substep {
                    self.lags = self.lags.max(1);
                }
                self.graph.input(Input::Covariate(index, self.when))
            }
            Cell::Slot(Bank::Column, usize::MAX) => Id::ZERO,
            Cell::Slot(Bank::Column, _) if self.stage != Stage::Observation => {
                let cause =
                    format!("`{}` is observed, so only `observation` can read it", name.text);
                return Err(name
                    .span
                    .fault(cause, format!("write previous({}) for the row before", name.text)));
            }
            Cell::Slot(Bank::Column, column) if self.mode != Mode::Draw => {
                self.graph.input(Input::Observed(column))
            }
            Cell::Slot(Bank::Column, column) => {
                self.values.get(Bank::Column, column).unwrap_or_else(|| {
                    self.walked.obstacle.get_or_insert(name.span);
                    self.graph.input(Input::Observed(column))
                })
            }
            Cell::Slot(bank, slot) => {
                self.values.get(bank, slot).ok_or_else(|| unset(name, key))?
            }
        };
        self.graph.note(id, || entry_name(&name.text, key));
        Ok(id)
    }
}

pub(super) fn unset(name: &Name, key: &[usize]) -> Fault {
    let cause = format!("`{}` is used before it is set", entry_name(&name.text, key));
    name.span.fault(cause, "set it on an earlier line, and in both branches of any `if`")
}

pub(super) fn check_rank(place: &Place, sizes: &[usize]) -> Checked<()> {
    if place.indices.len() <= sizes.len() {
        return Ok(());
    }
    let cause = format!("`{}` is {}, so it has no such index", place.name.text, described(sizes));
    Err(place.span.fault(cause, "take the index out, or make it an array"))
}

pub(super) fn in_range(place: &Place, axis: usize, index: f64, size: usize) -> Checked<usize> {
    crate::graph::place(index, size).map(|at| at + 1).ok_or_else(|| {
        let cause =
            format!("this index is {index}, which is out of range for `{}`", place.name.text);
        let fix = match size {
            usize::MAX => "an index is a whole number from 1".into(),
            _ => format!("it must be a whole number from 1 to {size}"),
        };
        place.indices[axis].span.fault(cause, fix)
    })
}

/// The array whose rows these are.
fn stacked(rows: Vec<Value>, span: Span) -> Checked<Value> {
    let first = rows.first().ok_or_else(|| span.fault("this list is empty", "give it an entry"))?;
    if rows.iter().any(|row| row.sizes != first.sizes) {
        return Err(
            span.fault("the rows of this array differ in length", "give each as many entries")
        );
    }
    let sizes = [&[rows.len()], &first.sizes[..]].concat();
    Ok(Value { sizes, items: rows.into_iter().flat_map(|row| row.items).collect() })
}
