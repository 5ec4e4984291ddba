//! The priors of a fit.
//!
//! Samplers take independent priors. A parameter whose prior depends on others, a share or an ordered
//! entry is therefore a function of an independent *base* number. Where that function does not give
//! the stated prior by itself, the rest is a factor of the likelihood.

use smc_core::plugin::{Assignment, Origin};
use smc_core::{Error, Result};
use smc_laws::Prior;

use super::declaration::narrower;
use super::table::Cell;
use super::{Group, Lowering};
use crate::graph::{Id, Input};
use crate::law::{Distribution, Joint, Kind, shares};
use crate::source::Fault;
use crate::syntax::{Declared, Law, Unknown};

/// The unknowns of a fit. In its graph, [`Input::Parameter`] is an unknown's base number.
#[derive(Default)]
pub struct Priors {
    /// Each one's place among the parameters.
    pub places: Vec<usize>,
    pub bases: Vec<Prior>,
    pub values: Vec<Id>,
    /// The terms of the factor's logarithm.
    pub corrections: Vec<Id>,
}

/// One entry of a parameter, and what is known of it.
#[derive(Clone)]
struct Entry {
    place: usize,
    /// Its value if it is not estimated, and otherwise a typical one.
    value: f64,
    is_open: bool,
    bounds: [f64; 2],
    /// `None` if it has no prior of its own.
    law: Option<Distribution>,
    is_flat: bool,
    /// The prior as the user wrote it.
    text: String,
}

/// A prior that the user gave: the name, the text, and the law unless it is `flat`.
pub type GivenPrior = (String, String, Option<Law>);

fn plain(Fault { cause, fix, .. }: Fault, name: &str) -> Error {
    Error::input(format!("the prior of `{name}`: {cause}; {fix}"))
}

impl<'a> Lowering<'a> {
    /// Makes every parameter a constant or else a function of base numbers.
    pub fn priors(&mut self, assignment: &Assignment, given: &'a [GivenPrior]) -> Result<Priors> {
        let places =
            given.iter().map(|(name, ..)| assignment.places(name)).collect::<Result<Vec<_>>>()?;
        let source = self.source;
        let mut priors = Priors::default();
        for group in self.groups.clone() {
            let declaration = &self.file.declarations[group.declaration];
            let name = &declaration.name.text;
            let own: Vec<_> = given
                .iter()
                .zip(&places)
                .filter(|(_, places)| group.places.contains(&places[0]))
                .collect();
            let Declared::Parameter(unknown) = &declaration.kind else {
                if own.is_empty() {
                    continue;
                }
                return Err(Error::input(format!(
                    "`{name}` is a constant, which is never estimated; declare it as a parameter"
                )));
            };
            self.graph.enter(declaration.name.span);
            let count = group.places.len();
            let mut joint = match &unknown.prior {
                Some(law) => Some(
                    self.prior(law, unknown.is_simplex, count, group.row)
                        .map_err(|fault| source.error(fault))?,
                ),
                None => None,
            };
            let text = unknown.prior.as_ref().map(|law| source.quote(law.span)).unwrap_or_default();
            let mut entries: Vec<Entry> =
                group.places.clone().map(|place| entry(assignment, place, &text)).collect();
            distribute(&mut joint, &mut entries);
            for ((name, text, law), places) in own {
                let chosen = &mut entries[places[0] - group.places.start..][..places.len()];
                if places.iter().any(|&place| assignment.origins[place] == Origin::Given) {
                    return Err(Error::input(format!(
                        "`{name}` is both fixed by ‹parameter› and given a ‹prior›; leave one out"
                    )));
                }
                if places.len() < count
                    && (joint.is_some() || unknown.is_simplex || unknown.is_ordered)
                {
                    return Err(Error::input(format!(
                        "`{name}` shares its prior with other entries; give the prior of the whole"
                    )));
                }
                let law = law
                    .as_ref()
                    .map(|law| self.prior(law, unknown.is_simplex, places.len(), group.row));
                joint = law.transpose().map_err(|fault| plain(fault, name))?;
                for entry in chosen.iter_mut() {
                    *entry = Entry {
                        is_open: true,
                        is_flat: joint.is_none(),
                        law: None,
                        text: text.clone(),
                        ..entry.clone()
                    };
                }
                distribute(&mut joint, chosen);
            }
            let values = self.bind(unknown, &group, &entries, joint, &mut priors);
            let values = values.map_err(|error| Error::input(format!("`{name}`: {error}")))?;
            let cells = self
                .globals
                .get_mut(&**name)
                .into_iter()
                .flat_map(|table| table.cells.values_mut());
            cells.zip(values).for_each(|(cell, value)| *cell = Cell::Node(value));
        }
        if priors.places.is_empty() {
            return Err(Error::input(
                "every parameter is fixed, so there is nothing to estimate; leave out a ‹parameter›, or give a ‹prior›",
            ));
        }
        Ok(priors)
    }

    fn bind(
        &mut self,
        unknown: &Unknown,
        group: &Group,
        entries: &[Entry],
        joint: Option<Joint>,
        priors: &mut Priors,
    ) -> Result<Vec<Id>> {
        let mut values = Vec::new();
        for row in entries.chunks(group.row) {
            values.extend(match &joint {
                _ if unknown.is_simplex => self.simplex(row, joint.as_ref(), priors)?,
                None if unknown.is_ordered && row.iter().any(|entry| entry.is_open) => {
                    self.ordered(row, priors)?
                }
                Some(_) => {
                    row.iter().map(|entry| self.free(entry, None, priors)).collect::<Result<_>>()?
                }
                None => {
                    row.iter().map(|entry| self.single(entry, priors)).collect::<Result<_>>()?
                }
            });
        }
        if let Some(joint) = joint.filter(|_| !unknown.is_simplex) {
            if unknown.is_ordered || unknown.domain.is_some() {
                return Err(Error::input("a multi_normal prior cannot be bounded or ordered"));
            }
            let density = joint.log_density(&mut self.graph, &values);
            self.correct(density, priors);
        }
        let estimated = entries.iter().zip(&values).filter(|(entry, _)| entry.is_open);
        priors.values.extend(estimated.map(|(_, &value)| value));
        Ok(values)
    }

    fn correct(&mut self, term: Id, priors: &mut Priors) {
        priors.corrections.extend(self.graph.value(term).is_none().then_some(term));
    }

    /// A new base number with this prior.
    fn base(&mut self, entry: &Entry, prior: Prior, priors: &mut Priors) -> Id {
        priors.places.push(entry.place);
        priors.bases.push(prior);
        self.graph.input(Input::Parameter(priors.places.len() - 1))
    }

    /// The same for a number that stands in for the entry, under the entry's own description.
    fn standard(
        &mut self,
        entry: &Entry,
        kind: Kind,
        arguments: &[f64],
        priors: &mut Priors,
    ) -> Result<Id> {
        let text = if entry.text.is_empty() { "a weak prior" } else { &entry.text };
        Ok(self.base(entry, Prior::new(kind.name(), arguments)?.described(text), priors))
    }

    /// The same, and takes the base number's own density out again.
    fn unweighted(
        &mut self,
        entry: &Entry,
        kind: Kind,
        arguments: &[f64],
        priors: &mut Priors,
    ) -> Result<Id> {
        let base = self.standard(entry, kind, arguments, priors)?;
        let arguments = arguments.iter().map(|&value| self.graph.constant(value)).collect();
        let density = Distribution::Basic(kind, arguments).log_density(&mut self.graph, base);
        priors.corrections.push(self.graph.negate(density));
        Ok(base)
    }

    /// A value within its bounds, or above `floor` in place of the lower one, whose density the
    /// caller adds. The second part of `floor` is a typical distance from it.
    fn free(&mut self, entry: &Entry, floor: Option<(Id, f64)>, priors: &mut Priors) -> Result<Id> {
        if !entry.is_open {
            return Ok(self.graph.constant(entry.value));
        }
        let [low, high] = entry
            .law
            .as_ref()
            .map_or(entry.bounds, |law| narrower(entry.bounds, self.support(law)));
        let floor = floor
            .or_else(|| low.is_finite().then(|| (self.graph.constant(low), entry.value - low)));
        let scale = |distance: f64| if distance > 0.0 { distance } else { 1.0 };
        Ok(match (floor, high.is_finite()) {
            (Some((floor, _)), true) => {
                let share = self.standard(entry, Kind::Uniform, &[0.0, 1.0], priors)?;
                let room = self.graph.subtract(high, floor);
                priors.corrections.push(self.graph.ln(room));
                let rise = self.graph.multiply(share, room);
                self.graph.add(floor, rise)
            }
            (Some((floor, distance)), false) => {
                let rise = self.unweighted(entry, Kind::HalfCauchy, &[scale(distance)], priors)?;
                self.graph.add(floor, rise)
            }
            (None, true) => {
                let fall =
                    self.unweighted(entry, Kind::HalfCauchy, &[scale(high - entry.value)], priors)?;
                self.graph.subtract(high, fall)
            }
            (None, false) => self.unweighted(
                entry,
                Kind::Cauchy,
                &[entry.value, entry.value.abs().max(1.0)],
                priors,
            )?,
        })
    }

    /// The log of an entry's prior density within its bounds.
    fn log_prior(&mut self, entry: &Entry, value: Id) -> Id {
        let (kind, arguments, shift) = weak(entry);
        let Some(law) = &entry.law else {
            let arguments = arguments.map(|argument| self.graph.constant(argument));
            let law = Distribution::Basic(kind, arguments.into());
            let shifted = self.graph.subtract(value, shift);
            let [low, high] = entry.bounds;
            return self.log_prior(
                &Entry { law: Some(law), bounds: [low - shift, high - shift], ..entry.clone() },
                shifted,
            );
        };
        if narrower(self.support(law), entry.bounds) == self.support(law) {
            return law.log_density(&mut self.graph, value);
        }
        let bounds = entry.bounds.map(|bound| self.graph.constant(bound));
        Distribution::Truncated(law.clone().into(), bounds).log_density(&mut self.graph, value)
    }

    /// The law as a sampler takes it, if its arguments are known.
    fn independent(&self, law: &Distribution) -> Option<Result<Prior>> {
        let known =
            |ids: &[Id]| ids.iter().map(|&id| self.graph.value(id)).collect::<Option<Vec<_>>>();
        match law {
            Distribution::Basic(Kind::GammaNoise | Kind::WrappedNormal, _) => None,
            Distribution::Basic(kind, arguments) => {
                Some(Prior::new(kind.name(), &known(arguments)?))
            }
            Distribution::Truncated(law, bounds) => {
                let bounds = known(bounds)?;
                Some(self.independent(law)?.and_then(|prior| prior.within(bounds[0], bounds[1])))
            }
            _ => None,
        }
    }

    /// A law with a location or a scale as a function of a standard one, which spares a sampler the
    /// funnel of a hierarchical model (Papaspiliopoulos, Roberts and Sköld, 2007).
    fn non_centred(
        &mut self,
        entry: &Entry,
        law: &Distribution,
        priors: &mut Priors,
    ) -> Option<Result<Id>> {
        let Distribution::Basic(kind, arguments) = law else { return None };
        if narrower(self.support(law), entry.bounds) != self.support(law) {
            return None;
        }
        let first = arguments[0];
        let last = arguments[arguments.len() - 1];
        let shape = self.graph.value(first);
        let (standard, location, scale) = match kind {
            Kind::Normal | Kind::LogNormal | Kind::Cauchy => (vec![0.0, 1.0], first, last),
            Kind::Uniform => (vec![0.0, 1.0], first, self.graph.subtract(last, first)),
            Kind::StudentT => (vec![shape?, 0.0, 1.0], arguments[1], last),
            Kind::HalfNormal | Kind::HalfCauchy => (vec![1.0], Id::ZERO, last),
            Kind::Exponential => (vec![1.0], Id::ZERO, self.graph.divide(1.0, last)),
            Kind::Gamma => (vec![shape?, 1.0], Id::ZERO, self.graph.divide(1.0, last)),
            Kind::InverseGamma => (vec![shape?, 1.0], Id::ZERO, last),
            _ => return None,
        };
        let is_log = *kind == Kind::LogNormal;
        Some(
            self.standard(entry, if is_log { Kind::Normal } else { *kind }, &standard, priors).map(
                |base| {
                    let scaled = self.graph.multiply(scale, base);
                    let value = self.graph.add(location, scaled);
                    if is_log { self.graph.exp(value) } else { value }
                },
            ),
        )
    }

    fn single(&mut self, entry: &Entry, priors: &mut Priors) -> Result<Id> {
        if entry.is_open {
            let (kind, arguments, shift) = weak(entry);
            let prior = match &entry.law {
                _ if entry.is_flat => Some(Prior::new("flat", &[])),
                Some(law) => self.independent(law),
                None if shift == 0.0 => Some(Prior::new(kind.name(), &arguments)),
                None => {
                    Some(Prior::new(kind.name(), &arguments).map(|prior| prior.scaled(shift, 1.0)))
                }
            };
            if let Some(prior) = prior {
                return Ok(self.base(
                    entry,
                    prior?.within(entry.bounds[0], entry.bounds[1])?,
                    priors,
                ));
            }
            if let Some(value) =
                entry.law.as_ref().and_then(|law| self.non_centred(entry, law, priors))
            {
                return value;
            }
        }
        let value = self.free(entry, None, priors)?;
        // A value that is fixed still tells something of the parameters on which its prior rests.
        if entry.law.is_some() {
            let density = self.log_prior(entry, value);
            self.correct(density, priors);
        }
        Ok(value)
    }

    fn ordered(&mut self, row: &[Entry], priors: &mut Priors) -> Result<Vec<Id>> {
        if !row.iter().all(|entry| entry.is_open && !entry.is_flat) {
            return Err(Error::input(
                "ordered entries are estimated together, under a proper prior; fix all of them or none",
            ));
        }
        let mut values: Vec<Id> = Vec::new();
        for (at, entry) in row.iter().enumerate() {
            let floor = values.last().map(|&below| (below, entry.value - row[at - 1].value));
            let value = self.free(entry, floor, priors)?;
            // A weak prior is that of the middle entry, since the entries must share one.
            let density =
                self.log_prior(&Entry { value: row[row.len() / 2].value, ..entry.clone() }, value);
            // Of the n! orders of independent draws, one rises.
            priors.corrections.push(self.graph.add(density, (at as f64 + 1.0).ln()));
            values.push(value);
        }
        Ok(values)
    }

    /// Gamma draws, scaled to the share that the fixed entries leave.
    fn simplex(
        &mut self,
        row: &[Entry],
        joint: Option<&Joint>,
        priors: &mut Priors,
    ) -> Result<Vec<Id>> {
        let mut values: Vec<Id> =
            row.iter().map(|entry| self.graph.constant(entry.value)).collect();
        if row.iter().all(|entry| !entry.is_open) {
            return Ok(shares(&mut self.graph, &values));
        }
        let left =
            1.0 - row.iter().filter(|entry| !entry.is_open).map(|entry| entry.value).sum::<f64>();
        if left <= 0.0 {
            return Err(Error::input("its fixed shares leave nothing for the others; lower them"));
        }
        let mut open = Vec::new();
        for (at, entry) in row.iter().enumerate().filter(|(_, entry)| entry.is_open) {
            let alpha =
                if let Some(Joint::Dirichlet(alphas)) = joint { alphas[at] } else { Id::ONE };
            let text =
                if entry.text.is_empty() { "dirichlet(1, …)".into() } else { entry.text.clone() };
            let entry = &Entry { text, ..entry.clone() };
            values[at] = match self.graph.value(alpha) {
                Some(alpha) => self.standard(entry, Kind::Gamma, &[alpha, 1.0], priors)?,
                None => {
                    let base = self.unweighted(entry, Kind::HalfCauchy, &[1.0], priors)?;
                    let law = Distribution::Basic(Kind::Gamma, vec![alpha, Id::ONE]);
                    priors.corrections.push(law.log_density(&mut self.graph, base));
                    base
                }
            };
            open.push(at);
        }
        let draws: Vec<Id> = open.iter().map(|&at| values[at]).collect();
        for (at, share) in open.into_iter().zip(shares(&mut self.graph, &draws)) {
            values[at] = self.graph.multiply(share, left);
        }
        Ok(values)
    }
}

fn entry(assignment: &Assignment, place: usize, text: &str) -> Entry {
    let parameter = &assignment.parameters[place];
    Entry {
        place,
        value: assignment.values[place].number().unwrap_or(f64::NAN),
        is_open: !parameter.is_fixed && assignment.origins[place] != Origin::Given,
        bounds: parameter.domain.bounds().into(),
        law: None,
        is_flat: false,
        text: text.into(),
    }
}

/// Gives each entry its own law, if they are independent. Otherwise the joint one stays.
fn distribute(joint: &mut Option<Joint>, entries: &mut [Entry]) {
    if let Some(Joint::Independent(parts)) =
        joint.take_if(|joint| matches!(joint, Joint::Independent(_)))
    {
        entries.iter_mut().zip(parts).for_each(|(entry, law)| entry.law = Some(law));
    }
}

/// A wide prior around the default: its kind, its arguments, and a shift.
fn weak(&Entry { value, bounds: [low, high], .. }: &Entry) -> (Kind, [f64; 2], f64) {
    if (high - low).is_finite() {
        (Kind::Uniform, [low, high], 0.0)
    } else if low.is_finite() {
        (Kind::LogNormal, [if value > low { (value - low).ln() } else { 0.0 }, 2.0], low)
    } else {
        (Kind::Normal, [value, 10.0 * value.abs().max(1.0)], 0.0)
    }
}
