//! Equally weighted paths that go on from a filter's states, or from those of several filters.

use rayon::prelude::*;
use smc_core::engine::{Marginal, Particles};
use smc_core::math::wrap_angle;
use smc_core::outcome::{Axis, Cells, Figure, Outcome, Table, Track};
use smc_core::{Model, Purpose, Result, Shape, States, Step, Stream};

use super::draws::choose;

const FUTURE: Purpose = Purpose::new("scenario");
/// The paths that one thread moves at a time.
const BLOCK: usize = 4_096;
/// The paths that are written out unless the user chooses.
pub(super) const KEPT: usize = 20;

/// Some paths' latest states, with the number of the model that moves them. There are no states before the
/// first row.
pub(super) struct Group {
    pub model: usize,
    pub count: usize,
    pub states: Option<States>,
}

impl Group {
    /// So many equally weighted states from weighted ones.
    pub fn of(
        model: usize,
        count: usize,
        (states, weights): (States, Vec<f64>),
        seed: u64,
    ) -> Result<Self> {
        Ok(Self { model, count, states: Some(states.select(&choose(&weights, count, seed)?)) })
    }
}

/// A quantity's law, and its further quantiles.
pub(super) type Described = (Marginal, Vec<f64>);

/// Those of weighted values; blank if one of them is no finite number.
pub(super) fn described(
    values: &[f64],
    weights: &[f64],
    is_angle: bool,
    levels: &[f64],
) -> Described {
    let summarise = if is_angle { Marginal::weighted_angles } else { Marginal::weighted };
    let law = summarise(values, weights, true);
    if law.finite(0, 0).is_err() {
        return (Marginal::normal(f64::NAN, f64::NAN), vec![f64::NAN; levels.len()]);
    }
    let further = match levels {
        [] => Vec::new(),
        _ if is_angle => {
            let unwrapped = values.iter().map(|angle| law.mean + wrap_angle(angle - law.mean));
            Marginal::quantiles_at(&unwrapped.collect::<Vec<_>>(), weights, levels)
        }
        _ => Marginal::quantiles_at(values, weights, levels),
    };
    (law, further)
}

/// The same for each of some columns of equally weighted values.
pub(super) fn describe_all(
    columns: &[Vec<f64>],
    angles: &[bool],
    levels: &[f64],
) -> Vec<Described> {
    let weights = vec![1.0; columns.first().map_or(0, Vec::len)];
    let each = |(index, values): (usize, &Vec<f64>)| {
        described(values, &weights, angles.get(index) == Some(&true), levels)
    };
    columns.par_iter().enumerate().map(each).collect()
}

pub(super) fn normal(law: Marginal, levels: &[f64]) -> Described {
    (
        law,
        levels
            .iter()
            .map(|&level| law.mean + law.sd * smc_core::math::normal_quantile(level))
            .collect(),
    )
}

/// Appends one step to every track.
pub(super) fn push(tracks: &mut [Track], laws: &[Described], levels: &[f64]) {
    for (track, (law, further)) in tracks.iter_mut().zip(laws) {
        track.marginals.push(*law);
        track.push_quantiles(levels, further);
    }
}

/// What is done at a step.
#[derive(Clone, Copy, Default)]
pub(super) struct Wanted<'a> {
    /// Whether the states are already at the step.
    pub stays: bool,
    pub skips_states: bool,
    /// Rows to score, each with its sides.
    pub scored: &'a [(Vec<f64>, Vec<i8>)],
}

/// Columns with a value for each path.
pub(super) struct Values {
    /// The states, and then the derived quantities.
    pub reported: Vec<Vec<f64>>,
    /// Or why the model cannot simulate them.
    pub observations: Result<Vec<Vec<f64>>>,
    /// Of each scored row; NaN if the model cannot score it.
    pub log_densities: Vec<Vec<f64>>,
}

pub(super) fn columns(of: &impl Particles, count: usize) -> Vec<Vec<f64>> {
    (0..count).map(|index| of.column(index, &mut Vec::new()).to_vec()).collect()
}

fn append(all: &mut [Vec<f64>], own: Vec<Vec<f64>>) {
    all.iter_mut().zip(own).for_each(|(all, own)| all.extend(own));
}

struct Block {
    group: Group,
    /// For a lone path whose model looks back, its own latest observations.
    own_past: Vec<f64>,
}

impl Block {
    fn advance(
        &mut self,
        model: &Model,
        step: &Step,
        wanted: Wanted,
        stream: impl Fn(usize) -> Stream,
    ) -> Result<Values> {
        let shape = model.shape();
        let width = model.width();
        let mut step = *step;
        step.sides = &[];
        let looks_back = shape.needs_own_past() && step.ahead > 0;
        let mut seen = Vec::new();
        if looks_back {
            let past = &mut step.past;
            let skipped = past.times.len().saturating_sub(shape.lags);
            past.covariates = &past.covariates[skipped * step.covariates.len()..];
            past.times = &past.times[skipped..];
            seen.extend(
                &past.observations[skipped * width..past.observations.len() - self.own_past.len()],
            );
            seen.extend(&self.own_past);
            past.observations = &seen;
        }
        let states = match self.group.states.take() {
            Some(states) if wanted.stays => states,
            parents => {
                let mut states = model.no_states();
                model.sample(
                    &step,
                    parents.as_ref(),
                    self.group.count,
                    &mut stream(0),
                    &mut states,
                )?;
                states
            }
        };
        let states = self.group.states.insert(states);
        let mut reported = columns(states, if wanted.skips_states { 0 } else { model.dimension() });
        if !wanted.skips_states && !shape.derived_names.is_empty() {
            reported.extend(columns(&model.derive(&step, states)?, shape.derived_names.len()));
        }
        let score = |(row, sides): &(Vec<f64>, Vec<i8>)| {
            let mut step = step;
            step.sides = sides;
            let mut densities = vec![0.0; states.len()];
            if model.weigh_observation(&step, states, row, &mut densities).is_err() {
                densities.fill(f64::NAN);
            }
            densities
        };
        let log_densities = wanted.scored.iter().map(score).collect();
        let observations = model
            .sample_observations(&step, states, &mut stream(1))
            .map(|own| columns(&own, width));
        if looks_back {
            self.own_past.extend(observations.as_ref().map_err(Clone::clone)?.iter().flatten());
            self.own_past.drain(..self.own_past.len().saturating_sub(shape.lags * width));
        }
        Ok(Values { reported, observations, log_densities })
    }
}

pub(super) struct Paths {
    blocks: Vec<Block>,
    seed: u64,
    /// Whether another model is to take the same random numbers.
    pub is_paired: bool,
}

impl Paths {
    pub fn new(shape: &Shape, groups: &[Group], seed: u64) -> Self {
        let length = match shape.takes_one_block {
            _ if shape.needs_own_past() => 1,
            true => usize::MAX,
            false => BLOCK,
        };
        let mut blocks = Vec::new();
        for Group { model, count, states } in groups {
            for first in (0..*count).step_by(length) {
                let indices: Vec<u32> = (first as u32..*count as u32).take(length).collect();
                let states = states.as_ref().map(|states| states.select(&indices));
                blocks.push(Block {
                    group: Group { model: *model, count: indices.len(), states },
                    own_past: Vec::new(),
                });
            }
        }
        Self { blocks, seed, is_paired: false }
    }

    /// Takes every path to the step, by the model that has its group's number.
    pub fn advance<'m>(
        &mut self,
        model: impl Fn(usize) -> &'m Model + Sync,
        step: &Step,
        wanted: Wanted,
    ) -> Result<Values> {
        let Self { seed, is_paired, .. } = *self;
        let each = |(index, block): (usize, &mut Block)| {
            let stream = |part: usize| {
                let stream = Stream::keyed(seed, FUTURE, step.index, 2 * index + part);
                if is_paired { stream.paired() } else { stream }
            };
            block.advance(model(block.group.model), step, wanted, stream)
        };
        let mut parts =
            self.blocks.par_iter_mut().enumerate().map(each).collect::<Vec<_>>().into_iter();
        let mut all =
            parts.next().unwrap_or_else(|| Err(smc_core::Error::input("there are no paths")))?;
        for own in parts {
            let own = own?;
            append(&mut all.reported, own.reported);
            append(&mut all.log_densities, own.log_densities);
            match (&mut all.observations, own.observations) {
                (Ok(all), Ok(own)) => append(all, own),
                (all @ Ok(_), error) => *all = error,
                _ => {}
            }
        }
        Ok(all)
    }

    /// The laws at a step of the data: those of the states and derived quantities, and those of the
    /// observations, which are blank if the model cannot simulate them.
    pub fn glance<'m>(
        &mut self,
        model: impl Fn(usize) -> &'m Model + Sync,
        (step, stays): (&Step, bool),
        levels: &[f64],
    ) -> Result<[Vec<Described>; 2]> {
        let shape = model(0).shape();
        let values =
            self.advance(model, step, Wanted { stays, skips_states: !stays, scored: &[] })?;
        let seen = values
            .observations
            .unwrap_or_else(|_| vec![vec![f64::NAN]; shape.observation_names.len()]);
        Ok([
            describe_all(&values.reported, &shape.state_angles, levels),
            describe_all(&seen, &shape.observation_angles, levels),
        ])
    }
}

/// Adds the table `paths`, and a figure of the column with the index `drawn`. Each of the `steps` has every
/// path's values in turn, one for each name. The first of them has the index `first` in the whole series.
pub(super) fn add_table(
    outcome: &mut Outcome,
    (names, drawn): (&[String], usize),
    steps: &[&[f64]],
    (first, times): (usize, &[f64]),
) {
    const DRAWN: usize = 5;
    let count = steps.iter().map(|own| own.len()).min().unwrap_or(0) / names.len().max(1);
    let Some(name) = names.get(drawn).filter(|_| count > 0) else { return };
    let path =
        |path: usize, column: usize| steps.iter().map(move |own| own[path * names.len() + column]);
    let mut table = Table::new("paths")
        .with_numbers(
            "path",
            (0..count).flat_map(|path| steps.iter().map(move |_| path as f64 + 1.0)),
        )
        .with("time", Cells::Steps((0..count).flat_map(|_| first..first + steps.len()).collect()));
    for (column, name) in names.iter().enumerate() {
        table = table.with_numbers(name, (0..count).flat_map(|index| path(index, column)));
    }
    outcome.tables.push(table);
    let mut figure = Figure::new(format!("Sampled paths: {name}"), Axis::Time, name.as_str());
    for index in 0..count.min(DRAWN) {
        figure = figure.line("", times.iter().copied().zip(path(index, drawn)));
    }
    outcome.figures.push(figure.caption("Each line is one whole course that the data allows."));
}
