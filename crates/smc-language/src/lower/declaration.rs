//! Constants, parameters, covariates, counters and columns.

use std::ops::Range;

use smc_core::plugin::{Domain, Parameter, Setting};

use super::table::{Bank, Cell, Role, Table, Value, described, entry_name, keys};
use super::{Counter, Lowering, State};
use crate::graph::{Id, Input};
use crate::law::{Distribution, Joint, Kind};
use crate::source::{Checked, Span};
use crate::syntax::{Declaration, Declared, Expression, Reading, Unknown};

const EVERYWHERE: [f64; 2] = [f64::NEG_INFINITY, f64::INFINITY];

/// One column that is read as a covariate.
#[derive(Debug, Clone)]
pub struct Covariate {
    pub name: String,
    pub reading: Option<Reading>,
    /// The texts that stand for 1, 2, …, if it holds text.
    pub levels: Vec<String>,
}

/// The entries that one declaration adds to the parameters.
#[derive(Debug, Clone)]
pub struct Group {
    /// Its place among the declarations.
    pub declaration: usize,
    pub places: Range<usize>,
    /// The length of a row.
    pub row: usize,
}

fn setting(sizes: &[usize], values: Vec<f64>) -> Setting {
    match sizes {
        [] => Setting::Number(values[0]),
        [_] => Setting::List(values),
        [.., row] => Setting::Rows(values.chunks(*row).map(<[f64]>::to_vec).collect()),
    }
}

/// A value inside the bounds, for a parameter that has neither a default nor a prior.
fn inside([low, high]: [f64; 2], share: f64) -> f64 {
    match [low, high].map(f64::is_finite) {
        [true, true] => low + share * (high - low),
        [true, false] => low + 2.0 * share,
        [false, true] => high - 2.0 * (1.0 - share),
        [false, false] => 2.0 * share - 1.0,
    }
}

impl<'a> Lowering<'a> {
    pub(super) fn declare(&mut self) -> Checked<()> {
        // Constants come first, so that any other declaration may use any of them.
        let is_constant =
            |declaration: &Declaration| matches!(declaration.kind, Declared::Constant(_));
        let mut declarations: Vec<_> = self.file.declarations.iter().enumerate().collect();
        declarations.sort_by_key(|(_, declaration)| !is_constant(declaration));
        for (place, declaration) in declarations {
            let name = &declaration.name;
            self.require_new(name)?;
            self.graph.enter(name.span);
            let first = self.parameters.len();
            let sizes = self.sizes(declaration)?;
            let table = match &declaration.kind {
                Declared::Constant(value) => self.constant(declaration, value)?,
                Declared::Parameter(unknown) => self.parameter(declaration, unknown, sizes)?,
                Declared::Derived(_) => Table::whole(Role::Derived(declaration), &[], []),
                kind => self.columns_or_counters(declaration, kind, &sizes),
            };
            let row = table.sizes.last().copied().unwrap_or(1);
            self.groups.push(Group {
                declaration: place,
                places: first..self.parameters.len(),
                row,
            });
            self.globals.insert(&name.text, table);
        }
        Ok(())
    }

    fn sizes(&mut self, declaration: &'a Declaration) -> Checked<Vec<usize>> {
        let mut sizes = Vec::new();
        for size in &declaration.sizes {
            let length = self.whole(size, "the size of an array")?;
            if length < 1 {
                return Err(size
                    .span
                    .fault(format!("this size is {length}"), "an array has one entry or more"));
            }
            sizes.push(length as usize);
        }
        self.spend(
            sizes.iter().fold(1, |count: usize, &size| count.saturating_mul(size)),
            declaration.name.span,
        )?;
        Ok(sizes)
    }

    /// The value with the sizes that its declaration gives, if any. One number fills an array.
    pub(super) fn fitted(
        &mut self,
        value: Value,
        declaration: &'a Declaration,
        span: Span,
    ) -> Checked<Value> {
        let sizes = self.sizes(declaration)?;
        if sizes.is_empty() || sizes == value.sizes {
            return Ok(value);
        }
        if value.sizes.is_empty() {
            return Ok(Value { items: value.items.repeat(sizes.iter().product()), sizes });
        }
        let name = &declaration.name.text;
        let cause = format!(
            "`{name}` is {}, and its value is {}",
            described(&sizes),
            described(&value.sizes)
        );
        Err(span.fault(cause, "give it a value for each entry, or one number for all"))
    }

    fn constant(
        &mut self,
        declaration: &'a Declaration,
        value: &'a Expression,
    ) -> Checked<Table<'a>> {
        let name = &declaration.name;
        let given = self.given.iter().rfind(|(known, _)| *known == name.text);
        let mut span = value.span;
        let value = match given {
            Some((_, given)) => {
                let (sizes, numbers) = match given {
                    Setting::List(list) => (vec![list.len()], list.clone()),
                    Setting::Rows(rows) => {
                        (vec![rows.len(), rows.first().map_or(0, Vec::len)], rows.concat())
                    }
                    other => (Vec::new(), Vec::from_iter(other.number())),
                };
                span = name.span;
                if numbers.is_empty() || numbers.len() != sizes.iter().product() {
                    return Err(span.fault(
                        "the rows that were given for this differ in length",
                        "give each as many entries",
                    ));
                }
                Value {
                    sizes,
                    items: numbers.into_iter().map(|number| self.graph.constant(number)).collect(),
                }
            }
            None => self.value(value)?,
        };
        let Value { sizes, items } = self.fitted(value, declaration, span)?;
        let numbers = items
            .iter()
            .map(|&item| self.known(item, span, "its value"))
            .collect::<Checked<Vec<_>>>()?;
        // A registry holds finite numbers alone.
        if numbers.iter().all(|number| number.is_finite()) {
            let mut constant = Parameter::real(0.0).fixed().named(&name.text, &declaration.about);
            constant.default = setting(&sizes, numbers);
            self.parameters.push(constant);
        }
        Ok(Table::whole(Role::Constant, &sizes, items.into_iter().map(Cell::Node)))
    }

    /// The value of a node when the parameters have their defaults.
    pub(super) fn at_defaults(&self, id: Id) -> f64 {
        let default = |input| match input {
            Input::Parameter(index) => {
                self.parameters.get(index).and_then(|own| own.default.number())
            }
            _ => None,
        };
        self.graph.evaluate(&[id], |node| node.input().and_then(default))[&id]
    }

    /// Bounds between which a law has all its mass, whatever the parameters are.
    pub(super) fn support(&self, law: &Distribution) -> [f64; 2] {
        let fixed = |bounds: &[Id]| {
            [0, 1].map(|side| self.graph.value(bounds[side]).unwrap_or(EVERYWHERE[side]))
        };
        match law {
            Distribution::Basic(Kind::Normal | Kind::StudentT | Kind::Cauchy, _) => EVERYWHERE,
            Distribution::Basic(Kind::WrappedNormal, _) => {
                [-std::f64::consts::PI, std::f64::consts::PI]
            }
            Distribution::Basic(Kind::Beta, _) => [0.0, 1.0],
            Distribution::Basic(Kind::Uniform, bounds) => {
                // The lower bound has been checked against the upper one, which hides a constant.
                let low = self.graph[bounds[0]]
                    .operands
                    .first()
                    .filter(|_| matches!(self.graph[bounds[0]].op, crate::graph::Op::Require(_)));
                fixed(&[*low.unwrap_or(&bounds[0]), bounds[1]])
            }
            Distribution::Basic(..) | Distribution::Categorical(_) => [0.0, f64::INFINITY],
            Distribution::Mixture(_, parts) => {
                let each = parts.iter().map(|part| self.support(part));
                each.reduce(|a, b| [a[0].min(b[0]), a[1].max(b[1])]).unwrap_or(EVERYWHERE)
            }
            Distribution::Truncated(law, bounds) | Distribution::Censored(law, bounds) => {
                narrower(self.support(law), fixed(bounds))
            }
        }
    }

    /// The value below which a prior has this share of its mass within the bounds.
    fn typical(&self, law: &Distribution, bounds: [f64; 2], share: f64) -> f64 {
        match law {
            Distribution::Basic(kind, arguments) => {
                let arguments: Vec<f64> =
                    arguments.iter().map(|&id| self.at_defaults(id)).collect();
                kind.quantile(share, bounds, &arguments)
            }
            Distribution::Mixture(_, parts) => self.typical(&parts[0], bounds, share),
            Distribution::Truncated(law, own) => {
                self.typical(law, narrower(bounds, own.map(|id| self.at_defaults(id))), share)
            }
            _ => f64::NAN,
        }
    }

    /// A prior for each entry, or the alphas of each row of a simplex.
    pub(super) fn prior(
        &mut self,
        law: &'a crate::syntax::Law,
        is_simplex: bool,
        count: usize,
        row: usize,
    ) -> Checked<Joint> {
        let (joint, _) = self.law(law)?;
        let fault = |cause: &str, fix: &str| Err(law.span.fault(cause, fix));
        match joint {
            Joint::Dirichlet(_) if !is_simplex => {
                fault("a Dirichlet prior is one of shares", "add `in simplex`")
            }
            Joint::Dirichlet(_) if joint.len() == row => Ok(joint),
            _ if is_simplex => fault(
                "shares need a Dirichlet prior with an alpha for each",
                "write dirichlet([1, 1, …]), or leave the prior out",
            ),
            Joint::Independent(parts) if !parts.iter().all(Distribution::is_continuous) => fault(
                "a parameter takes any value in a range, and this law does not",
                "choose a continuous law, or make it a state",
            ),
            Joint::Independent(parts) if parts.len() == 1 => {
                Ok(Joint::Independent(vec![parts[0].clone(); count]))
            }
            _ if joint.len() == count => Ok(joint),
            _ => fault("the prior and the parameter differ in size", "give them one size"),
        }
    }

    fn parameter(
        &mut self,
        declaration: &'a Declaration,
        unknown: &'a Unknown,
        mut sizes: Vec<usize>,
    ) -> Checked<Table<'a>> {
        let name = &declaration.name;
        let mut defaults = None;
        if let Some(default) = &unknown.default {
            let value = self.value(default)?;
            let value = self.fitted(value, declaration, default.span)?;
            defaults =
                Some(value.items.iter().map(|&item| self.at_defaults(item)).collect::<Vec<_>>());
            sizes = value.sizes;
        }
        let count: usize = sizes.iter().product();
        let row = sizes.last().copied().unwrap_or(1);
        if (unknown.is_simplex || unknown.is_ordered)
            && (row < 2 || unknown.is_simplex == unknown.is_ordered)
        {
            return Err(name.span.fault(
                "a vector may be `in simplex` or `ordered`",
                "give it two entries or more, and one of those",
            ));
        }
        let prior = unknown
            .prior
            .as_ref()
            .map(|law| self.prior(law, unknown.is_simplex, count, row))
            .transpose()?;
        let mut domain = unknown.is_simplex.then_some([0.0, 1.0]);
        if let Some([low, high]) = &unknown.domain {
            let bounds = [self.number(low, "a bound")?, self.number(high, "a bound")?];
            if bounds[0] >= bounds[1] {
                return Err(low
                    .span
                    .to(high.span)
                    .fault("the lower bound is not below the upper one", "swap them"));
            }
            domain = Some(bounds);
        }
        let mut inputs = Vec::new();
        for (at, key) in keys(&sizes).enumerate() {
            let own =
                if let Some(Joint::Independent(parts)) = &prior { Some(&parts[at]) } else { None };
            let bounds = domain.or(own.map(|law| self.support(law))).unwrap_or(EVERYWHERE);
            let share =
                if unknown.is_ordered { (at % row + 1) as f64 / (row + 1) as f64 } else { 0.5 };
            let typical = match &prior {
                _ if defaults.is_some() => f64::NAN,
                _ if unknown.is_simplex => 1.0 / row as f64,
                Some(Joint::Normal(means, _)) => self.at_defaults(means[at]),
                _ => own.map_or(f64::NAN, |law| {
                    self.typical(law, narrower(bounds, self.support(law)), share)
                }),
            };
            // Bisection leaves the middle of a symmetric law a hair from zero.
            let typical: f64 = format!(
                "{:.5e}",
                if typical.abs() < 1e-14 && bounds[0] < 0.0 { 0.0 } else { typical }
            )
            .parse()
            .unwrap_or(f64::NAN);
            let fallback = if typical.is_finite() { typical } else { inside(bounds, share) };
            let default = defaults.as_ref().map_or(fallback, |defaults| defaults[at]);
            let domain = if bounds == EVERYWHERE {
                Domain::REAL
            } else {
                Domain::Closed(bounds[0], bounds[1])
            };
            if !domain.contains(default) {
                let span = unknown.default.as_ref().map_or(name.span, |default| default.span);
                return Err(span.fault(
                    format!("the default is {default}, and must be {domain}"),
                    "change it, or widen `in` or the prior",
                ));
            }
            let parameter = Parameter::new(domain, default)
                .named(&entry_name(&name.text, &key), &declaration.about);
            let parameter = match &unknown.prior {
                Some(law) => parameter.prior(&self.source.quote(law.span)),
                None => parameter,
            };
            inputs.push(self.graph.input(Input::Parameter(self.parameters.len())));
            self.parameters.push(if unknown.is_fixed { parameter.fixed() } else { parameter });
        }
        if unknown.is_simplex {
            inputs = inputs
                .chunks(row)
                .flat_map(|row| crate::law::shares(&mut self.graph, row))
                .collect();
        }
        Ok(Table::whole(Role::Parameter, &sizes, inputs.into_iter().map(Cell::Node)))
    }

    fn columns_or_counters(
        &mut self,
        declaration: &Declaration,
        kind: &Declared,
        sizes: &[usize],
    ) -> Table<'a> {
        let span = declaration.name.span;
        let cell = |key: Vec<usize>| {
            let name = entry_name(&declaration.name.text, &key);
            match kind {
                Declared::Covariate { reading, levels } => {
                    self.covariates.push(Covariate {
                        name,
                        reading: *reading,
                        levels: levels.clone(),
                    });
                    Cell::Covariate(self.covariates.len() - 1)
                }
                Declared::Counter { until_observed } => {
                    let counter = Some(Counter { until: until_observed.then(Vec::new) });
                    self.states.push(State { name, span, counter });
                    Cell::Slot(Bank::State, self.states.len() - 1)
                }
                _ => {
                    self.columns.push((name, span));
                    Cell::Slot(Bank::Column, self.columns.len() - 1)
                }
            }
        };
        let role = match kind {
            Declared::Covariate { .. } => Role::Covariate,
            Declared::Counter { .. } => Role::State,
            _ => Role::Observed,
        };
        Table::whole(role, sizes, keys(sizes).map(cell))
    }
}

pub(super) fn narrower(a: [f64; 2], b: [f64; 2]) -> [f64; 2] {
    [a[0].max(b[0]), a[1].min(b[1])]
}
