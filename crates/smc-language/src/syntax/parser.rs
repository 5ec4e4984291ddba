//! A place among the tokens, and the steps that every rule of the grammar takes.

use super::lexer::{Kind, Token, tokens};
use super::{File, Law, Name};
use crate::source::{Checked, Fault, Span};

/// Far above any real model, and far below what overflows a thread's stack.
const DEEPEST: usize = 64;

/// The words that cannot be names, since a line would then have two readings.
const RESERVED: [&str; 11] =
    ["let", "for", "in", "if", "then", "else", "and", "or", "not", "at", "factor"];

pub(super) struct Parser<'a> {
    pub text: &'a str,
    tokens: Vec<Token<'a>>,
    at: usize,
    depth: usize,
}

pub fn parse(text: &str) -> Checked<File> {
    Parser::new(text)?.file()
}

/// A law on its own, as a user gives a prior.
pub fn parse_law(text: &str) -> Checked<Law> {
    let mut parser = Parser::new(text)?;
    let law = parser.law()?;
    parser.end_of_line().map(|()| law)
}

impl<'a> Parser<'a> {
    fn new(text: &'a str) -> Checked<Self> {
        Ok(Self { text, tokens: tokens(text)?, at: 0, depth: 0 })
    }

    /// The token so many after the next.
    pub fn ahead(&self, count: usize) -> Token<'a> {
        self.tokens[(self.at + count).min(self.tokens.len() - 1)]
    }

    pub fn peek(&self) -> Token<'a> {
        self.ahead(0)
    }

    pub fn take(&mut self) -> Token<'a> {
        let token = self.peek();
        self.at = (self.at + 1).min(self.tokens.len() - 1);
        token
    }

    /// From `start` to the last token that was taken.
    pub fn since(&self, start: Span) -> Span {
        let last = self.tokens[self.at.saturating_sub(1)].span;
        if last.end < start.end { start } else { start.to(last) }
    }

    /// Takes the next token if it is this word or sign.
    pub fn accept(&mut self, text: &str) -> bool {
        let found = self.peek().text == text;
        self.at += usize::from(found);
        found
    }

    /// The same, where it may stand at the start of the next line.
    pub fn accept_below(&mut self, text: &str) -> bool {
        let is_below = self.peek().text == "\n" && self.ahead(1).text == text;
        self.at += usize::from(is_below);
        self.accept(text)
    }

    pub fn unexpected(&self, wanted: &str, fix: impl Into<String>) -> Fault {
        let token = self.peek();
        let found = match token.text {
            "" => "the file ends".into(),
            "\n" => "the line ends".into(),
            text => format!("there is `{}`", text.chars().take(40).collect::<String>()),
        };
        token.span.fault(format!("{wanted} should come here, and {found}"), fix)
    }

    pub fn expect(&mut self, text: &str, fix: &str) -> Checked<()> {
        if self.accept(text) { Ok(()) } else { Err(self.unexpected(&format!("`{text}`"), fix)) }
    }

    pub fn name(&mut self) -> Checked<Name> {
        match self.peek() {
            Token { kind: Kind::Word, text, span } if !RESERVED.contains(&text) => {
                self.take();
                Ok(Name { text: text.into(), span })
            }
            Token { kind: Kind::Word, text, .. } => {
                Err(self.unexpected("a name", format!("`{text}` is a word of the language")))
            }
            _ => Err(self.unexpected("a name", "a name starts with a letter")),
        }
    }

    pub fn skip_breaks(&mut self) {
        while self.peek().kind == Kind::Break {
            self.take();
        }
    }

    pub fn end_of_line(&mut self) -> Checked<()> {
        let token = self.peek();
        if matches!(token.kind, Kind::Break | Kind::End) || token.text == "}" {
            return Ok(());
        }
        let fix = match token.kind {
            Kind::Word | Kind::Number(_) => "is an operator missing? Write 2 * x, not 2x",
            _ if token.text == "=" => "compare with `==`",
            _ => "put one statement on each line",
        };
        Err(self.unexpected("the end of the line", fix))
    }

    /// Items between commas, up to and including the `close`.
    pub fn list<T>(
        &mut self,
        close: &str,
        mut item: impl FnMut(&mut Self) -> Checked<T>,
    ) -> Checked<Vec<T>> {
        let mut items = Vec::new();
        while !self.accept(close) {
            items.push(item(self)?);
            if self.peek().text != close && !self.accept(",") {
                let wanted = format!("`,` or `{close}`");
                return Err(
                    self.unexpected(&wanted, "is a comma, an operator or a bracket missing?")
                );
            }
        }
        Ok(items)
    }

    /// Applies a rule that may lead back to itself.
    pub fn nested<T>(&mut self, rule: impl FnOnce(&mut Self) -> Checked<T>) -> Checked<T> {
        if self.depth == DEEPEST {
            let cause = format!("this is nested more than {DEEPEST} deep");
            return Err(self.peek().span.fault(cause, "name some of its parts with `let`"));
        }
        self.depth += 1;
        let result = rule(self);
        self.depth -= 1;
        result
    }
}
