//! What a search moves: the unknowns, each on an unconstrained scale, and the series that see them.

use std::sync::{Arc, LazyLock};

use smc_core::law::Abilities;
use smc_core::math::{exponentials, vectorised};
use smc_core::plugin::likelihood::Likelihood;
use smc_core::plugin::{Origin, Task, Unit, unknown};
use smc_core::{Error, Model, Purpose, Result, Stream};
use smc_filter::methods::Particle;
use smc_laws::posterior::{Problem, StatedPriors};
use smc_laws::{Bounds, Start, choose_unknowns, is_initial_only, sets_first_state};

use crate::Multistart;

static PARTICLE_FILTER: LazyLock<Particle> = LazyLock::new(Particle::default);
const START: Purpose = Purpose::new("start of a search");
/// On a log or logit scale, a value is all but at its bound beyond this.
pub const REACH: f64 = 30.0;

pub struct Unknown {
    pub name: String,
    /// Its place among the model's parameters.
    pub place: usize,
    /// The unit whose own it is; `None` if it is shared.
    pub unit: Option<usize>,
    pub bounds: Bounds,
    is_linear: bool,
    pub is_initial: bool,
    /// Whether it sets the first state of a simulator, as a population's size does, whatever else it does.
    sets_first_state: bool,
    start: Option<Start>,
    /// The sd that the user gave its random walk.
    pub walk: Option<f64>,
    /// The number of rows that can tell of it.
    pub rows: f64,
}

impl Unknown {
    /// Whether it moves on a log or logit scale.
    pub fn is_transformed(&self) -> bool {
        !self.is_linear && (self.bounds.low.is_finite() || self.bounds.high.is_finite())
    }

    /// Whether the search with this index moves it only at the start of a pass.
    ///
    /// If a population's size drifts within a pass, it parts from the compartments that it filled, and the
    /// search is misled. But on a long series, one move in a pass is slow. So the searches share the two ways.
    pub fn moves_once(&self, search: usize) -> bool {
        self.is_initial || self.sets_first_state && search % 2 == 1
    }

    pub fn free(&self, value: f64) -> f64 {
        if self.is_transformed() {
            self.bounds.unconstrain(value).clamp(-REACH, REACH)
        } else {
            value
        }
    }

    pub fn value(&self, free: f64) -> f64 {
        let mut value = [0.0];
        self.values(&[free], &mut value);
        value[0]
    }

    /// The value for each free coordinate, always strictly within the bounds.
    pub fn values(&self, free: &[f64], values: &mut [f64]) {
        let Bounds { low, high } = self.bounds;
        let least = low.next_up().max(low + 1e-100);
        let most = high.next_down().min(1e100);
        // One instruction, where `min` takes three.
        let at_most = |value: f64, most: f64| if value < most { value } else { most };
        let is_transformed = self.is_transformed();
        if is_transformed {
            exponentials(free, values);
        }
        vectorised(
            values,
            #[inline(always)]
            move |values| {
                for (value, &x) in values.iter_mut().zip(free) {
                    let odds = at_most(*value, 1e100);
                    let own = match (is_transformed, low.is_finite(), high.is_finite()) {
                        (false, ..) => x,
                        (_, true, true) => low + (high - low) * (odds / (1.0 + odds)),
                        (_, true, _) => low + *value,
                        _ => high - *value,
                    };
                    *value = at_most(if own > least { own } else { least }, most);
                }
            },
        );
    }
}

/// One series, and what a search needs of it.
pub struct Member {
    pub unit: Unit,
    /// The unknowns that it sees, and their places among the model's parameters.
    pub unknowns: Vec<usize>,
    pub places: Vec<usize>,
    /// The priors of its parameters at these places, from which starts are drawn.
    priors: Option<(Problem, Vec<usize>)>,
    ties: Option<Arc<dyn StatedPriors>>,
}

pub struct Space<'a> {
    pub task: &'a Task<'a>,
    pub method: &'a Multistart,
    pub likelihood: Box<dyn Likelihood + 'a>,
    pub members: Vec<Member>,
    pub unknowns: Vec<Unknown>,
}

fn stem(name: &str) -> &str {
    name.split('[').next().unwrap_or(name)
}

/// Whether the user means this unknown by `given`: itself, or the array or the parameter of a panel
/// that it is one of.
fn means(given: &str, name: &str) -> bool {
    name.strip_prefix(given).is_some_and(|rest| rest.is_empty() || rest.starts_with('['))
}

/// The most particular of the entries that mean this unknown.
fn entry<'a, T>(entries: impl Iterator<Item = (&'a String, T)>, name: &str) -> Option<T> {
    entries
        .filter(|(given, _)| means(given, name))
        .max_by_key(|(given, _)| given.len())
        .map(|(_, value)| value)
}

impl Member {
    fn new(unit: Unit, task: &Task) -> Result<Self> {
        let model = unit.family.with([])?;
        let own = Task::new(task.command, &model, &unit.data, task.options.clone());
        let priors = match choose_unknowns(&unit.family, &own) {
            // All of one unit's parameters may be given.
            Err(_) if task.panel.is_some() && is_all_given(&unit) => None,
            found => Some(found?),
        };
        Ok(Self { ties: model.extension(), unit, unknowns: Vec::new(), places: Vec::new(), priors })
    }
}

fn is_all_given(unit: &Unit) -> bool {
    let assignment = &unit.family.assignment;
    assignment
        .parameters
        .iter()
        .zip(&assignment.origins)
        .all(|(own, origin)| own.is_fixed || *origin == Origin::Given)
}

impl<'a> Space<'a> {
    pub fn new(task: &'a Task<'a>, method: &'a Multistart) -> Result<Self> {
        let family = task
            .family
            .ok_or_else(|| Error::input("a search needs the model's family; set `Task::family`"))?;
        let filter = task.likelihood.unwrap_or(&*PARTICLE_FILTER);
        let likelihood = filter.likelihood(task).ok_or_else(|| {
            Error::unsupported("that method gives no likelihood; choose a filter")
        })?;
        let alone = || vec![Unit::new("", task.data.clone(), family.clone())];
        let units = task.panel.map_or_else(alone, |panel| panel.units.clone());
        let members =
            units.into_iter().map(|unit| Member::new(unit, task)).collect::<Result<_>>()?;
        let mut space = Self { task, method, likelihood, members, unknowns: Vec::new() };
        (0..space.members.len()).try_for_each(|member| space.add_unknowns(member))?;
        space.validate()?;
        Ok(space)
    }

    fn add_unknowns(&mut self, index: usize) -> Result<()> {
        let Self { task, method, members, unknowns, .. } = self;
        let member = &mut members[index];
        let Unit { name: label, data, family, .. } = &member.unit;
        for &place in member.priors.iter().flat_map(|(_, places)| places) {
            let parameter = &family.assignment.parameters[place];
            let unit =
                task.panel.is_some_and(|panel| panel.is_per_unit(parameter.name)).then_some(index);
            let known = unknowns.iter().position(|own| own.place == place && own.unit == unit);
            if known.is_none() {
                let name = unit.map_or_else(
                    || parameter.name.into(),
                    |_| format!("{}[{label}]", parameter.name),
                );
                let is_among = |names: &Vec<String>| names.iter().any(|own| means(own, &name));
                let (low, high) = parameter.domain.bounds();
                let bounds = Bounds { low, high };
                let start =
                    entry(task.options.starts.iter().map(|(given, text)| (given, text)), &name);
                let sibling =
                    unknowns.iter().find(|own| own.place == place).map(|own| own.is_initial);
                let found = || sibling.unwrap_or_else(|| is_initial_only(family, place, data));
                unknowns.push(Unknown {
                    start: start.map(|text| Start::parse(&name, text, bounds)).transpose()?,
                    walk: entry(method.walk.iter().flatten(), &name).copied(),
                    is_linear: method.linear.as_ref().is_some_and(is_among),
                    is_initial: method.initial.as_ref().map_or_else(found, is_among),
                    sets_first_state: method.initial.is_none()
                        && !family.with([])?.shape().transition.has(Abilities::DENSITY)
                        && sets_first_state(family, place, data),
                    rows: 0.0,
                    name,
                    place,
                    unit,
                    bounds,
                });
            }
            let own = known.unwrap_or(unknowns.len() - 1);
            unknowns[own].rows += data.len() as f64;
            member.unknowns.push(own);
            member.places.push(place);
        }
        Ok(())
    }

    fn validate(&self) -> Result<()> {
        let Multistart { searches, walk, cooling, initial, linear, .. } = self.method;
        if self.unknowns.is_empty() {
            return Err(Error::input(
                "every parameter is fixed, so there is nothing to search; leave out a ‹parameter›",
            ));
        }
        let starts = self.task.options.starts.iter().map(|(name, _)| name);
        let lists = initial.iter().chain(linear).flatten();
        for given in starts.chain(walk.iter().flat_map(|walk| walk.keys())).chain(lists) {
            if !self.unknowns.iter().any(|own| means(given, &own.name)) {
                return Err(self.not_estimated(given));
            }
        }
        let fault = if searches.is_some_and(|count| !(1..=100_000).contains(&count)) {
            "give `searches` a number from 1 to 100000"
        } else if cooling.is_some_and(|share| !(share > 0.0 && share <= 1.0)) {
            "give `cooling` a share above 0 and up to 1"
        } else if walk.iter().flatten().any(|(_, sd)| !(*sd > 0.0 && sd.is_finite())) {
            "give each `walk` an sd above 0; to hold a parameter, fix it with ‹parameter›"
        } else if self.task.options.particles.is_some_and(|count| count < 2) {
            "a search needs at least 2 particles; raise ‹particles›"
        } else {
            return Ok(());
        };
        Err(Error::input(fault))
    }

    fn not_estimated(&self, given: &str) -> Error {
        let parameters = &self.members[0].unit.family.assignment.parameters;
        if parameters.iter().any(|own| stem(own.name) == given || own.name == given) {
            return Error::input(format!(
                "`{given}` is not estimated; leave out its ‹parameter›, or give it a ‹prior›"
            ));
        }
        unknown("parameter", given, self.unknowns.iter().map(|own| own.name.as_str()))
    }

    /// The index of the unknown whose profile is wanted.
    pub fn profiled(&self) -> Result<usize> {
        let name = self
            .task
            .options
            .profiled
            .as_ref()
            .ok_or_else(|| Error::input("a profile needs the name of a parameter"))?;
        let index =
            self.unknowns.iter().position(|own| own.name == *name).ok_or_else(|| {
                match self.unknowns.iter().find(|own| means(name, &own.name)) {
                    Some(own) => Error::input(format!(
                        "`{name}` has several values; name one, such as `{}`",
                        own.name
                    )),
                    None => self.not_estimated(name),
                }
            })?;
        // A share is scaled with its fellows, so it could not be held.
        let free = self.start(0);
        let mut moved = free.clone();
        moved[index] += 0.1;
        let changes =
            self.values(&free).0.into_iter().zip(self.values(&moved).0).filter(|(a, b)| a != b);
        if changes.count() > 1 && self.values(&free).1 > 0 {
            return Err(Error::unsupported(format!(
                "`{name}` is one of some shares, and cannot be held alone; state it as a parameter of its own"
            )));
        }
        Ok(index)
    }

    /// The free point from which a search begins. The first is at the defaults, and the others are
    /// drawn from the priors, unless the user said otherwise.
    pub fn start(&self, search: usize) -> Vec<f64> {
        let mut free = vec![f64::NAN; self.unknowns.len()];
        for member in &self.members {
            let Some((problem, places)) = &member.priors else { continue };
            let rng =
                &mut Stream::keyed(member.unit.seed(self.task.options.seed), START, search, 0);
            let mut drawn = vec![0.0; places.len()];
            let mut values = Vec::new();
            problem.sample_prior(rng, &mut drawn);
            problem.parameters(&drawn, &mut values);
            for (&index, drawn) in member.unknowns.iter().zip(values) {
                let own = &self.unknowns[index];
                let default = member.unit.family.assignment.values[own.place].number();
                let default = default.filter(|_| search == 0 || !drawn.is_finite());
                let value = own.start.as_ref().map(|start| start.sample(rng));
                if free[index].is_nan() {
                    free[index] = own.free(value.or(default).unwrap_or(drawn));
                }
            }
        }
        free
    }

    pub fn own_values(&self, member: &Member, free: &[f64]) -> Vec<f64> {
        let mut values: Vec<f64> =
            member.unknowns.iter().map(|&own| self.unknowns[own].value(free[own])).collect();
        let assignment = &member.unit.family.assignment;
        if let Some(ties) = &member.ties {
            ties.tidy(assignment, &member.places, &mut values);
        }
        values
    }

    /// The unknowns' values at a free point, and the degrees of freedom that shares lose.
    pub fn values(&self, free: &[f64]) -> (Vec<f64>, usize) {
        let mut values = vec![f64::NAN; free.len()];
        let mut lost = 0;
        for (index, member) in self.members.iter().enumerate() {
            let own = self.own_values(member, free);
            // Shared shares count once.
            let counts =
                |at: &usize| index == 0 || self.unknowns[member.unknowns[*at]].unit.is_some();
            let places: Vec<usize> =
                (0..own.len()).filter(counts).map(|at| member.places[at]).collect();
            let assignment = &member.unit.family.assignment;
            lost += member
                .ties
                .as_ref()
                .map_or(0, |ties| ties.tidy(assignment, &places, &mut vec![1.0; places.len()]));
            member.unknowns.iter().zip(own).for_each(|(&at, value)| values[at] = value);
        }
        (values, lost)
    }

    /// The same point with its shares scaled and its ordered entries sorted.
    pub fn tidied(&self, free: &[f64]) -> Vec<f64> {
        self.unknowns.iter().zip(self.values(free).0).map(|(own, value)| own.free(value)).collect()
    }

    pub fn model(&self, member: &Member, free: &[f64]) -> Result<Model> {
        member.unit.family.with(member.places.iter().copied().zip(self.own_values(member, free)))
    }

    /// The members that see an unknown.
    pub fn seeing(&self, index: usize) -> &[Member] {
        self.unknowns[index].unit.map_or(&self.members, |unit| &self.members[unit..=unit])
    }
}
