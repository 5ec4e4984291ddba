//! Factor graphs over discrete and continuous variables.

use std::sync::Arc;

use smc_core::math::ln;
use smc_core::plugin::Target;
use smc_core::{Error, Result};

use crate::table::{Table, entries};

/// What a variable ranges over.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Variable {
    /// The whole numbers below this one.
    Discrete(usize),
    /// An angle in radians, with Lebesgue measure.
    Angle,
    /// A real number, which comes with a normal density of this mean and standard deviation as a
    /// factor of its own. That keeps every partial graph's integral finite.
    Real(f64, f64),
}

/// A function of the values of some variables that gives the log of a factor.
pub type LogFactor = Arc<dyn Fn(&[f64]) -> f64 + Send + Sync>;

/// A factor, with the indices of its variables.
#[derive(Clone)]
#[non_exhaustive]
pub enum Factor {
    /// Over discrete variables: its values, not their logs, with the last variable changing fastest.
    Table(Vec<usize>, Vec<f64>),
    /// Over two angles: exp(β cos(a − b)), with this β.
    Cosine([usize; 2], f64),
    /// Over two real numbers: exp(−(a − b)² / 2s²), with this s.
    Spring([usize; 2], f64),
    /// Over any variables. A discrete one is still drawn from its exact conditional law; for a
    /// continuous one this factor goes into the weight.
    Custom(Vec<usize>, LogFactor),
}

/// A factor that has been checked.
#[derive(Clone)]
pub(crate) enum Potential {
    Table(Arc<Table>),
    Cosine(f64),
    /// With this precision.
    Spring(f64),
    Custom(LogFactor),
}

/// A product of factors. Its integral is the partition function, Z.
#[derive(Clone)]
pub struct FactorGraph {
    pub(crate) variables: Vec<Variable>,
    pub(crate) factors: Vec<(Vec<usize>, Potential)>,
    /// The length of a row, if the variables form a lattice row by row.
    pub(crate) width: Option<usize>,
    /// The number of variables that evidence fixes.
    pub(crate) observed: usize,
}

impl Potential {
    pub fn of(table: Table) -> (Vec<usize>, Self) {
        (table.scope.iter().map(|part| part.0).collect(), Self::Table(Arc::new(table)))
    }

    /// Its log, at the values of its variables.
    pub fn log_value(&self, values: &[f64]) -> f64 {
        match self {
            Self::Table(table) => {
                table.logs[table
                    .scope
                    .iter()
                    .zip(values)
                    .fold(0, |index, (part, &value)| index * part.1 + value as usize)]
            }
            Self::Cosine(strength) => strength * (values[0] - values[1]).cos(),
            Self::Spring(precision) => -0.5 * precision * (values[0] - values[1]).powi(2),
            Self::Custom(function) => function(values),
        }
    }
}

impl FactorGraph {
    /// These variables, with no factors yet.
    pub fn new(variables: Vec<Variable>) -> Result<Self> {
        let valid = |variable: &Variable| match *variable {
            Variable::Discrete(size) => (1..=1 << 24).contains(&size),
            Variable::Angle => true,
            Variable::Real(mean, sd) => mean.is_finite() && sd > 0.0 && sd.is_finite(),
        };
        if variables.is_empty() || !variables.iter().all(valid) {
            return Err(Error::input(
                "a graph needs variables: discrete ones with 1 to 2^24 values, real ones with a positive sd",
            ));
        }
        Ok(Self { variables, factors: Vec::new(), width: None, observed: 0 })
    }

    /// Says that the variables form a lattice, row by row, which the orderings then follow.
    pub fn on_lattice(self, width: usize) -> Self {
        Self { width: Some(width.max(1)), ..self }
    }

    /// The variables.
    pub fn variables(&self) -> &[Variable] {
        &self.variables
    }

    /// Whether it has only discrete variables and tables.
    pub(crate) fn is_tabular(&self) -> bool {
        self.variables.iter().all(|kind| matches!(kind, Variable::Discrete(_)))
            && self.factors.iter().all(|factor| matches!(factor.1, Potential::Table(_)))
    }

    /// For each discrete variable, which of its values are left once the tables' zeros have been
    /// propagated (arc consistency). The others are impossible; some of these may be too.
    pub(crate) fn possible_values(&self) -> Vec<Vec<bool>> {
        let all = |kind: &Variable| match *kind {
            Variable::Discrete(size) => vec![true; size],
            _ => Vec::new(),
        };
        let mut possible: Vec<_> = self.variables.iter().map(all).collect();
        let mut tables: Vec<_> = self
            .factors
            .iter()
            .filter_map(|factor| match &factor.1 {
                Potential::Table(table) if table.logs.contains(&f64::NEG_INFINITY) => Some(table),
                _ => None,
            })
            .collect();
        while tables.iter().filter(|table| table.rule_out(&mut possible)).count() > 0 {
            // A chain of constraints then takes two passes, whichever way it runs.
            tables.reverse();
        }
        possible
    }

    /// Adds a factor; fails if it does not fit its variables.
    pub fn add(&mut self, factor: Factor) -> Result<()> {
        let scope = match &factor {
            Factor::Table(scope, _) | Factor::Custom(scope, _) => scope.clone(),
            Factor::Cosine(pair, _) | Factor::Spring(pair, _) => pair.to_vec(),
        };
        let mut sorted = scope.clone();
        sorted.sort_unstable();
        if sorted.last() >= Some(&self.variables.len()) || !sorted.is_sorted_by(|a, b| a < b) {
            return Err(Error::input(format!(
                "a factor's variables must differ and be below {}, and these are {scope:?}",
                self.variables.len()
            )));
        }
        let kinds = || scope.iter().map(|&index| self.variables[index]);
        let potential = match factor {
            Factor::Table(_, values) => {
                let size = |(&index, kind)| {
                    if let Variable::Discrete(size) = kind { Some((index, size)) } else { None }
                };
                let sizes: Option<Vec<_>> = scope.iter().zip(kinds()).map(size).collect();
                let fits = |sizes: &Vec<_>| {
                    entries(sizes) == values.len() as f64
                        && values.iter().all(|value| (0.0..f64::INFINITY).contains(value))
                };
                sizes.filter(fits).map(|scope| {
                    Potential::of(Table { scope, logs: values.into_iter().map(ln).collect() }).1
                })
            }
            Factor::Cosine(_, strength) => (strength.is_finite()
                && kinds().all(|kind| kind == Variable::Angle))
            .then_some(Potential::Cosine(strength)),
            Factor::Spring(_, sd) => {
                let real = kinds().all(|kind| matches!(kind, Variable::Real(..)));
                (real && sd > 0.0 && sd.powi(-2).is_finite())
                    .then_some(Potential::Spring(sd.powi(-2)))
            }
            Factor::Custom(_, function) => Some(Potential::Custom(function)),
        };
        let misfit = || {
            Error::input(format!(
                "the factor on {scope:?} does not suit those variables, or has a value that is negative or not finite"
            ))
        };
        let potential = potential.ok_or_else(misfit)?;
        self.factors.push((scope, potential));
        Ok(())
    }

    /// Fixes discrete variables at these values. Z is then the sum over what agrees with them.
    pub fn observe(&mut self, evidence: &[(usize, usize)]) -> Result<()> {
        let mut known = vec![None; self.variables.len()];
        let mut indicators = Vec::new();
        for &(variable, value) in evidence {
            let Some(&Variable::Discrete(size)) = self
                .variables
                .get(variable)
                .filter(|kind| matches!(kind, Variable::Discrete(size) if value < *size))
            else {
                return Err(Error::input(format!(
                    "variable {variable} cannot have the value {value}; both count from 0"
                )));
            };
            // Evidence that contradicts itself leaves two indicators, whose product is zero.
            known[variable] = Some(value);
            let logs =
                (0..size).map(|own| if own == value { 0.0 } else { f64::NEG_INFINITY }).collect();
            indicators.push(Potential::of(Table { scope: vec![(variable, size)], logs }));
        }
        for factor in &mut self.factors {
            for (variable, value) in factor
                .0
                .clone()
                .into_iter()
                .filter_map(|variable| Some((variable, known[variable]?)))
            {
                if let Potential::Table(table) = &factor.1 {
                    *factor = Potential::of(table.given(&[(variable, value)]));
                }
            }
        }
        self.observed += known.iter().flatten().count();
        self.factors.extend(indicators);
        Ok(())
    }

    /// The target that `register_target!` takes.
    pub fn into_target(self) -> Target {
        Target::default().with::<Self>(Arc::new(self))
    }
}
