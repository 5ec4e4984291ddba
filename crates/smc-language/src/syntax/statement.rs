//! The grammar of statements.

use super::lexer::Kind;
use super::parser::Parser;
use super::{Action, Flow, Operator, Place, Statement};
use crate::source::Checked;

impl Parser<'_> {
    /// Statements between braces.
    pub fn body(&mut self) -> Checked<Vec<Statement>> {
        let open = self.peek().span;
        if !self.accept_below("{") {
            return Err(self.unexpected("`{`", "put the statements between { and }"));
        }
        let mut statements = Vec::new();
        loop {
            self.skip_breaks();
            if self.accept("}") {
                return Ok(statements);
            }
            let next = self.peek();
            let is_block = ["transition", "observation"].contains(&next.text)
                && ["{", "every"].contains(&self.ahead(1).text);
            if next.kind == Kind::End || is_block {
                return Err(open.fault("this brace is never closed", "end its statements with `}`"));
            }
            statements.push(self.nested(Self::statement)?);
            self.end_of_line()?;
        }
    }

    fn statement(&mut self) -> Checked<Statement> {
        let start = self.peek().span;
        let action = if self.accept("for") {
            Action::For(self.header()?.into(), self.body()?)
        } else if self.accept("if") {
            let condition = self.expression()?;
            let then = self.body()?;
            let otherwise = match self.accept_below("else") {
                false => Vec::new(),
                true if self.peek().text == "if" => vec![self.nested(Self::statement)?],
                true => self.body()?,
            };
            Action::If(condition, then, otherwise)
        } else if self.accept("factor") {
            Action::Factor(self.expression()?)
        } else if self.peek().text == "->" {
            self.flow(None, None)?
        } else {
            self.assignment()?
        };
        Ok(Statement { span: self.since(start), action })
    }

    /// A statement that starts with a name.
    fn assignment(&mut self) -> Checked<Action> {
        let is_let = self.accept("let");
        let target = self.place()?;
        let operator = match self.peek().text {
            "=" => None,
            "+=" if !is_let => Some(Operator::Add),
            "-=" if !is_let => Some(Operator::Subtract),
            "~" => {
                self.take();
                return Ok(Action::Draw { is_let, target, law: self.law()?.into() });
            }
            "->" if !is_let => return self.flow(None, Some(target)),
            ":" if !is_let => {
                self.take();
                let from = (self.peek().text != "->").then(|| self.place()).transpose()?;
                return self.flow(Some(target), from);
            }
            _ => {
                let fix = match &*target.name.text {
                    "parameter" | "constant" | "covariate" | "counter" | "derived" | "observed" => {
                        "a declaration stands outside the blocks"
                    }
                    _ => "write x = VALUE, x ~ LAW, or A -> B at RATE",
                };
                return Err(self.unexpected("`=`, `~` or `->`", fix));
            }
        };
        self.take();
        Ok(Action::Assign { is_let, target, operator, value: self.expression()? })
    }

    fn flow(&mut self, counter: Option<Place>, from: Option<Place>) -> Checked<Action> {
        let usage = "write a flow as A -> B at RATE, A -> at RATE, or -> B at RATE";
        self.expect("->", usage)?;
        let has_end = self.peek().text != "at" || from.is_none();
        let to = has_end.then(|| self.place()).transpose()?;
        self.expect("at", usage)?;
        Ok(Action::Flow(Flow { counter, from, to, rate: self.expression()? }.into()))
    }
}
