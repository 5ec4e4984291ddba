//! The grammar of expressions and laws.

use super::lexer::Kind;
use super::parser::Parser;
use super::{Argument, Call, Expression, Form, Law, Loop, Operator, Place};
use crate::source::{Checked, Span};

/// The binary operators, from the loosest to the tightest but for `^`.
const LEVELS: [&[(&str, Operator)]; 5] = [
    &[("or", Operator::Or)],
    &[("and", Operator::And)],
    &[
        ("<", Operator::Less),
        ("<=", Operator::LessOrEqual),
        (">", Operator::Greater),
        (">=", Operator::GreaterOrEqual),
        ("==", Operator::Equal),
        ("!=", Operator::Unequal),
    ],
    &[("+", Operator::Add), ("-", Operator::Subtract)],
    &[("*", Operator::Multiply), ("/", Operator::Divide)],
];
const COMPARISON: usize = 2;

impl Parser<'_> {
    fn finish(&self, start: Span, form: Form) -> Expression {
        Expression { span: self.since(start), form }
    }

    pub fn expression(&mut self) -> Checked<Expression> {
        self.nested(|parser| parser.level(0))
    }

    fn level(&mut self, level: usize) -> Checked<Expression> {
        let start = self.peek().span;
        let Some(operators) = LEVELS.get(level) else { return self.signed() };
        if level == COMPARISON && self.accept("not") {
            let operand = self.nested(|parser| parser.level(level))?;
            return Ok(self.finish(start, Form::Not(operand.into())));
        }
        let first = self.level(level + 1)?;
        let mut rest = Vec::new();
        while let Some(&(_, operator)) = operators.iter().find(|(sign, _)| self.accept(sign)) {
            rest.push((operator, self.level(level + 1)?));
        }
        if level == COMPARISON && rest.len() > 1 {
            return Err(self
                .since(start)
                .fault("comparisons do not chain", "write a < b and b < c"));
        }
        Ok(if rest.is_empty() {
            first
        } else {
            self.finish(start, Form::Chain(first.into(), rest))
        })
    }

    /// A power binds tighter than a sign before it, and from the right.
    fn signed(&mut self) -> Checked<Expression> {
        let start = self.peek().span;
        if self.accept("+") {
            return self.nested(Self::signed);
        }
        if self.accept("-") {
            let operand = self.nested(Self::signed)?;
            return Ok(self.finish(start, Form::Negative(operand.into())));
        }
        let base = self.atom()?;
        if !self.accept("^") {
            return Ok(base);
        }
        let exponent = self.nested(Self::signed)?;
        Ok(self.finish(start, Form::Chain(base.into(), vec![(Operator::Power, exponent)])))
    }

    fn atom(&mut self) -> Checked<Expression> {
        let token = self.peek();
        let form = if let Kind::Number(value) = token.kind {
            self.take();
            Form::Number(value)
        } else if self.accept("(") {
            let inner = self.expression()?;
            self.expect(")", "is an operator or a bracket missing?")?;
            inner.form
        } else if self.accept("[") {
            self.brackets()?
        } else if self.accept("if") {
            let usage = "write if CONDITION then A else B";
            let condition = self.expression()?;
            self.expect("then", usage)?;
            let then = self.expression()?;
            if !self.accept_below("else") {
                return Err(self.unexpected("`else`", usage));
            }
            Form::If(Box::new([condition, then, self.expression()?]))
        } else if token.kind != Kind::Word {
            let fix =
                if token.text == "*" { "write a power as a^b" } else { "is something missing?" };
            return Err(self.unexpected("a number, a name or a bracket", fix));
        } else if self.ahead(1).text == "(" {
            let name = self.name()?;
            self.take();
            let arguments = self.list(")", Self::argument)?;
            Form::Call(Call { name, arguments, span: self.since(token.span) })
        } else {
            Form::Place(self.place()?)
        };
        Ok(self.finish(token.span, form))
    }

    /// What follows `[`: a list, or one item with its `for`.
    fn brackets(&mut self) -> Checked<Form> {
        let first = self.expression()?;
        if self.accept("for") {
            let over = self.header()?;
            self.expect("]", "a list with `for` has one item")?;
            return Ok(Form::Each(first.into(), over.into()));
        }
        if self.peek().text != "]" {
            self.expect(",", "is a comma, an operator or a bracket missing?")?;
        }
        Ok(Form::List(std::iter::once(first).chain(self.list("]", Self::expression)?).collect()))
    }

    /// An expression that `for i in 1..n` may follow.
    fn item(&mut self) -> Checked<Expression> {
        let body = self.expression()?;
        if !self.accept("for") {
            return Ok(body);
        }
        let over = self.header()?;
        Ok(self.finish(body.span, Form::Each(body.into(), over.into())))
    }

    /// What follows `for`.
    pub fn header(&mut self) -> Checked<Loop> {
        let usage = "write for i in 1..n";
        let index = self.name()?;
        self.expect("in", usage)?;
        let from = self.expression()?;
        self.expect("..", usage)?;
        Ok(Loop { index, from, to: self.expression()? })
    }

    fn argument(&mut self) -> Checked<Argument> {
        let name = (self.ahead(1).text == "=").then(|| self.name()).transpose()?;
        self.accept("=");
        Ok(Argument { name, value: self.item()? })
    }

    /// Both `A[i, j]` and `A[i][j]`.
    pub fn place(&mut self) -> Checked<Place> {
        let name = self.name()?;
        let mut indices = Vec::new();
        while self.accept("[") {
            indices.extend(self.list("]", Self::expression)?);
        }
        Ok(Place { span: self.since(name.span), name, indices })
    }

    /// `(LOW, HIGH)`.
    pub fn bounds(&mut self) -> Checked<[Expression; 2]> {
        let usage = "write the bounds as (LOW, HIGH), with `inf` where there is none";
        let start = self.peek().span;
        self.expect("(", usage)?;
        let bounds = self.list(")", Self::expression)?;
        bounds.try_into().map_err(|_| self.since(start).fault("there must be two bounds", usage))
    }

    pub fn law(&mut self) -> Checked<Law> {
        let name = self.name()?;
        self.expect("(", "a law has arguments, as in normal(0, 1); assign a value with `=`")?;
        let mut arguments = Vec::new();
        let mut components = Vec::new();
        self.list(")", |parser| {
            if name.text == "mixture" && !arguments.is_empty() {
                components.push(parser.nested(Self::law)?);
            } else {
                arguments.push(parser.argument()?);
            }
            Ok(())
        })?;
        let truncated = self.accept("truncated").then(|| self.bounds()).transpose()?;
        let mut censored = [None, None];
        if self.accept("censored") {
            for (side, word) in censored.iter_mut().zip(["below", "above"]) {
                *side = self.accept(word).then(|| self.expression()).transpose()?;
            }
            if censored.iter().all(Option::is_none) {
                return Err(self.unexpected("`below` or `above`", "write censored below A above B"));
            }
        }
        Ok(Law { span: self.since(name.span), name, arguments, components, truncated, censored })
    }
}
