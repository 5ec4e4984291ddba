//! The syntax tree, and the parser that builds it.

mod declaration;
mod expression;
mod lexer;
mod parser;
mod statement;

pub use parser::{parse, parse_law};

use crate::source::Span;

#[derive(Debug, Clone)]
pub struct Name {
    pub text: String,
    pub span: Span,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Operator {
    Add,
    Subtract,
    Multiply,
    Divide,
    Power,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    Equal,
    Unequal,
    And,
    Or,
}

#[derive(Debug, Clone)]
pub struct Expression {
    pub span: Span,
    pub form: Form,
}

#[derive(Debug, Clone)]
pub enum Form {
    Number(f64),
    Place(Place),
    Negative(Box<Expression>),
    Not(Box<Expression>),
    /// Operators of one precedence, applied from the left. A list keeps a long sum from nesting.
    Chain(Box<Expression>, Vec<(Operator, Expression)>),
    If(Box<[Expression; 3]>),
    Call(Call),
    List(Vec<Expression>),
    /// `[… for i in 1..n]`, or the same as the argument of `sum`.
    Each(Box<Expression>, Box<Loop>),
}

/// A name, with any indices.
#[derive(Debug, Clone)]
pub struct Place {
    pub name: Name,
    pub indices: Vec<Expression>,
    pub span: Span,
}

#[derive(Debug, Clone)]
pub struct Call {
    pub name: Name,
    pub arguments: Vec<Argument>,
    pub span: Span,
}

#[derive(Debug, Clone)]
pub struct Argument {
    pub name: Option<Name>,
    pub value: Expression,
}

/// `i in FROM..TO`.
#[derive(Debug, Clone)]
pub struct Loop {
    pub index: Name,
    pub from: Expression,
    pub to: Expression,
}

#[derive(Debug, Clone)]
pub struct Law {
    pub name: Name,
    pub arguments: Vec<Argument>,
    /// Those of a mixture.
    pub components: Vec<Law>,
    pub truncated: Option<[Expression; 2]>,
    /// The bounds below and above which it is censored.
    pub censored: [Option<Expression>; 2],
    pub span: Span,
}

#[derive(Debug, Clone)]
pub struct Statement {
    pub span: Span,
    pub action: Action,
}

impl Statement {
    /// What it sets or draws, unless it does so with `let`.
    pub fn target(&self) -> Option<&Place> {
        match &self.action {
            Action::Assign { is_let: false, target, .. }
            | Action::Draw { is_let: false, target, .. } => Some(target),
            _ => None,
        }
    }
}

#[derive(Debug, Clone)]
pub enum Action {
    /// `=`, or with an operator `+=` and `-=`.
    Assign {
        is_let: bool,
        target: Place,
        operator: Option<Operator>,
        value: Expression,
    },
    Draw {
        is_let: bool,
        target: Place,
        law: Box<Law>,
    },
    Flow(Box<Flow>),
    Factor(Expression),
    For(Box<Loop>, Vec<Statement>),
    If(Expression, Vec<Statement>, Vec<Statement>),
}

#[derive(Debug, Clone)]
pub struct Flow {
    pub counter: Option<Place>,
    pub from: Option<Place>,
    pub to: Option<Place>,
    pub rate: Expression,
}

/// Calls `visit` on every statement, and on those inside it.
pub fn walk<'a>(statements: &'a [Statement], visit: &mut impl FnMut(&'a Statement)) {
    for statement in statements {
        visit(statement);
        match &statement.action {
            Action::For(_, body) => walk(body, visit),
            Action::If(_, then, otherwise) => {
                walk(then, visit);
                walk(otherwise, visit);
            }
            _ => {}
        }
    }
}

/// How a covariate is read between its rows.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Reading {
    Linear,
    Held,
    Backward,
}

#[derive(Debug, Clone)]
pub struct Declaration {
    pub name: Name,
    /// The length of each of an array's axes.
    pub sizes: Vec<Expression>,
    /// The comment above it.
    pub about: String,
    pub kind: Declared,
}

#[derive(Debug, Clone)]
pub enum Declared {
    Parameter(Box<Unknown>),
    Constant(Expression),
    Covariate { reading: Option<Reading>, levels: Vec<String> },
    Counter { until_observed: bool },
    Derived(Expression),
    Observed,
}

#[derive(Debug, Clone, Default)]
pub struct Unknown {
    pub default: Option<Expression>,
    pub domain: Option<[Expression; 2]>,
    pub is_simplex: bool,
    pub is_ordered: bool,
    pub is_fixed: bool,
    pub prior: Option<Law>,
}

#[derive(Debug, Clone)]
pub struct Block {
    /// That of its first word.
    pub span: Span,
    /// What follows `at` or `every`.
    pub time: Option<Expression>,
    pub statements: Vec<Statement>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum TimeUnit {
    /// So many to a day.
    PerDay(f64),
    /// So many days to one.
    Days(f64),
    Years,
}

#[derive(Debug, Clone, Default)]
pub struct File {
    /// The comment at its top.
    pub about: String,
    pub unit: Option<TimeUnit>,
    pub declarations: Vec<Declaration>,
    pub initial: Option<Block>,
    pub transition: Option<Block>,
    pub observation: Option<Block>,
}
