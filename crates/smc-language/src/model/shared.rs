//! What all the models of one family share: the programs, and the link to the data.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use smc_core::law::Abilities;
use smc_core::plugin::Layout;
use smc_core::{Result, Series, Shape};

use super::clock;
use super::covariates::Feed;
use super::pathwise::Derivatives;
use crate::compiled::Compiled;
use crate::graph::{Id, Input, Op};
use crate::machine::Program;
use crate::source::Span;
use crate::syntax::TimeUnit;

/// The derivatives, or the statement that rules them out.
type Differentiated = Result<Arc<Derivatives>, Span>;

/// What a program is for.
#[derive(Debug, Clone, Copy)]
pub enum Use {
    Initial,
    Transition,
    NewRow,
    Score,
    ScoreWithBounds,
    Observations,
    Derived,
    /// Of the law with this place in [`Compiled::facts`].
    Density(usize),
    Moments(usize),
}

/// Each is made when it is first needed.
#[derive(Default)]
pub struct Programs {
    /// The parameters that differ among particles.
    varying: Vec<usize>,
    made: [OnceLock<Program>; 13],
}

pub struct Shared {
    pub compiled: Arc<Compiled>,
    pub shape: Shape,
    /// The unit that the data's times are turned into, if they are dates.
    pub unit: Option<TimeUnit>,
    pub feeds: Vec<Feed>,
    /// Those of the covariate file.
    pub times: Vec<f64>,
    pub trial_rows: Series,
    pub is_time_invariant: bool,
    /// Whether a cell of the data gives only a bound.
    pub has_bounds: bool,
    pub programs: Programs,
    per_particle: Mutex<Vec<Arc<Programs>>>,
    derivatives: Mutex<HashMap<Vec<usize>, Differentiated>>,
    timing: OnceLock<Program>,
    /// The draws of [`Compiled::regimes`], and then its maps.
    regime_programs: OnceLock<Vec<Program>>,
}

impl Shared {
    pub fn new(compiled: Arc<Compiled>, layout: &Layout) -> Result<Self> {
        let unit = compiled.unit.filter(|_| layout.dates);
        let table_unit = compiled.unit.filter(|_| layout.covariate_dates);
        // Only a decimal year says where a number lies among dates.
        if layout.covariates.is_some()
            && layout.dates != layout.covariate_dates
            && compiled.unit != Some(TimeUnit::Years)
        {
            let [own, rows] = [layout.covariate_dates, layout.dates]
                .map(|dates| if dates { "dates" } else { "numbers" });
            return Err(smc_core::Error::input(format!(
                "the times in ‹covariate_file› are {own}, and those of the rows are {rows}; write both in the same way"
            )));
        }
        let mut shape = Shape::new(compiled.states.clone(), compiled.columns.clone());
        let table = layout.covariates.as_ref();
        let feed = |covariate: &crate::lower::Covariate| {
            let column = table.and_then(|(names, series)| {
                Some((names.iter().position(|name| *name == covariate.name)?, series))
            });
            column.map_or_else(
                || {
                    shape.covariate_names.push(covariate.name.clone());
                    Feed::Data(shape.covariate_names.len() - 1)
                },
                |(column, series)| {
                    Feed::Table(series.rows().map(|(step, _)| step.covariates[column]).collect())
                },
            )
        };
        let feeds = compiled.covariates.iter().map(feed).collect();
        let times = table.map_or(&[][..], |(_, series)| series.times());
        shape.derived_names = compiled.derived.iter().map(|(name, _)| name.clone()).collect();
        shape.lags = compiled.lags;
        shape.scores_bounds = true;
        shape.carries_observations = true;
        shape.scores_blank_rows = compiled.has_factor;
        compiled.state_angles.iter().for_each(|&state| shape.state_angles[state] = true);
        compiled.column_angles.iter().for_each(|&column| shape.observation_angles[column] = true);
        [shape.initial, shape.transition, shape.observation] =
            compiled.facts.each_ref().map(|facts| facts.abilities());
        let has_bounds =
            layout.data.iter().flat_map(Series::rows).any(|(step, _)| step.has_bounds());
        if has_bounds {
            shape.observation = Abilities::DENSITY;
        }

        let moments: Vec<Id> = compiled.facts[1..]
            .iter()
            .flat_map(|facts| &facts.moments)
            .flat_map(|own| own.roots())
            .collect();
        let changes = |op| matches!(op, Op::Input(input) if !matches!(input, Input::Parameter(_) | Input::State(_)));
        Ok(Self {
            trial_rows: trial_rows(&shape, layout, times)?,
            is_time_invariant: compiled.graph.find(&moments, changes).is_none(),
            times: times.iter().map(|&time| clock::convert(time, table_unit)).collect(),
            has_bounds,
            compiled,
            shape,
            unit,
            feeds,
            programs: Programs::default(),
            per_particle: Mutex::default(),
            derivatives: Mutex::default(),
            timing: OnceLock::new(),
            regime_programs: OnceLock::new(),
        })
    }

    /// The columns of a state: the model's own, and then any simulated observations that it keeps.
    pub fn width(&self) -> usize {
        self.simulated(
            0,
            self.compiled.observed_lags + usize::from(self.compiled.observed_lags > 0),
        )
    }

    /// The column that holds a particle's simulated observation of so many rows before.
    pub fn simulated(&self, column: usize, rows: usize) -> usize {
        self.compiled.states.len() + rows * self.compiled.columns.len() + column
    }

    /// The programs for particles that each carry these parameters.
    pub fn programs_with(&self, varying: &[usize]) -> Arc<Programs> {
        let mut known = self.per_particle.lock().unwrap_or_else(PoisonError::into_inner);
        known.iter().find(|own| own.varying == varying).cloned().unwrap_or_else(|| {
            let programs = Arc::new(Programs { varying: varying.into(), ..Programs::default() });
            known.push(programs.clone());
            programs
        })
    }

    /// The derivatives by these parameters, or the statement that has none.
    pub fn derivatives(&self, places: &[usize]) -> Result<Arc<Derivatives>, Span> {
        let mut known = self.derivatives.lock().unwrap_or_else(PoisonError::into_inner);
        let make = || Derivatives::new(&self.compiled, places).map(Arc::new);
        known.entry(places.into()).or_insert_with(make).clone()
    }

    pub fn program<'a>(&self, programs: &'a Programs, purpose: Use) -> &'a Program {
        let compiled = &*self.compiled;
        let (place, roots): (usize, &dyn Fn() -> Vec<Id>) = match purpose {
            Use::Initial => (0, &|| compiled.initial.clone()),
            Use::Transition => (1, &|| compiled.transition.clone()),
            Use::NewRow => (12, &|| compiled.new_row.clone()),
            Use::Score => (2, &|| vec![compiled.score[0]]),
            Use::ScoreWithBounds => (3, &|| vec![compiled.score[1]]),
            Use::Observations => (4, &|| compiled.observations.clone().unwrap_or_default()),
            Use::Derived => (5, &|| compiled.derived.iter().map(|(_, id)| *id).collect()),
            Use::Density(law) => {
                (6 + law, &move || compiled.facts[law].density.into_iter().collect())
            }
            Use::Moments(law) => (9 + law, &move || {
                compiled.facts[law].moments.iter().flat_map(|own| own.roots()).collect()
            }),
        };
        programs.made[place].get_or_init(|| {
            let is_column = |input| match input {
                Input::Parameter(index) => programs.varying.contains(&index),
                _ => input.is_column(),
            };
            let repeats = matches!(purpose, Use::Transition) && compiled.longest_substep.is_some();
            let schedule = if repeats { Program::repeated } else { Program::new };
            schedule(&compiled.graph, &roots(), &is_column)
        })
    }

    /// The time of `initial at`, and the longest sub-step.
    pub fn timing(&self) -> &Program {
        let Compiled { start_time, longest_substep, .. } = *self.compiled;
        self.timing.get_or_init(|| {
            let roots = [start_time, longest_substep].map(|own| own.map_or(Id::ZERO, |(id, _)| id));
            Program::new(&self.compiled.graph, &roots, &Input::is_column)
        })
    }

    /// These serve one particle at a time, so they take no columns.
    pub fn regime_programs(&self) -> &[Program] {
        self.regime_programs.get_or_init(|| {
            let parts = self
                .compiled
                .regimes
                .iter()
                .flat_map(|own| own.draws.chunks(1).chain(own.maps.iter().map(Vec::as_slice)));
            parts.map(|roots| Program::new(&self.compiled.graph, roots, &|_| false)).collect()
        })
    }
}

/// The data's first rows with their gaps filled, or else made-up ones within the covariate file.
fn trial_rows(shape: &Shape, layout: &Layout, table: &[f64]) -> Result<Series> {
    let width = shape.observation_names.len();
    let inputs = shape.covariate_names.len();
    let data = layout
        .data
        .as_ref()
        .filter(|data| data.rows().all(|(step, _)| step.covariates.len() == inputs));
    let times = match (data.map(Series::times), table) {
        (Some(&[first, ref rest @ ..]), _) => {
            [first, rest.iter().copied().find(|&time| time > first).unwrap_or(first)]
        }
        (_, [.., before, last]) => [*before, *last],
        _ => [1.0, 2.0],
    };
    let typical = |column: usize| {
        let mut values =
            data.into_iter().flat_map(Series::rows).map(|(step, _)| step.covariates[column]);
        values.find(|value| !value.is_nan()).unwrap_or(1.0)
    };
    let covariates: Vec<f64> = (0..inputs).map(typical).collect();
    Series::from_rows(width, vec![1.0; 2 * width])?
        .with_times(times)?
        .with_covariates(covariates.repeat(2))
}
