//! A state-space model as nodes, for one choice of its constants.

use std::sync::Arc;

use crate::graph::{Graph, Id};
use crate::lower::{Covariate, Lowering, Mode};
use crate::source::{Checked, Source, Span};
use crate::structure::{Facts, Found, Regimes};
use crate::syntax::{Action, File, TimeUnit, walk};

pub struct Compiled {
    pub source: Arc<Source>,
    pub graph: Graph,
    pub unit: Option<TimeUnit>,
    pub states: Vec<String>,
    pub columns: Vec<String>,
    pub covariates: Vec<Covariate>,
    pub lags: usize,
    /// The most rows by which a law looks back at observations.
    pub observed_lags: usize,
    pub state_angles: Vec<usize>,
    pub column_angles: Vec<usize>,

    /// The time of `initial at`, and the longest sub-step, each with its place in the text.
    pub start_time: Option<(Id, Span)>,
    pub longest_substep: Option<(Id, Span)>,
    pub initial: Vec<Id>,
    pub transition: Vec<Id>,
    /// What a transition does before its first statement.
    pub new_row: Vec<Id>,
    /// The log density of a row, without and with cells that give only a bound.
    pub score: [Id; 2],
    /// The second of those, column by column.
    pub scores: Vec<(usize, Id)>,
    /// Whether a `factor` may add to it where no cell is seen.
    pub has_factor: bool,
    pub observations: Found<Vec<Id>>,
    /// The derived quantities that change through time.
    pub derived: Vec<(String, Id)>,

    /// Those of the state at the first row, of the transition and of the observation.
    pub facts: [Facts; 3],
    pub regimes: Option<Regimes>,
}

impl Compiled {
    pub fn new<'a>(
        source: &Arc<Source>,
        file: &'a File,
        mut lowering: Lowering<'a>,
    ) -> Checked<Self> {
        if let Some(block) = file
            .initial
            .as_ref()
            .or(file.transition.as_ref())
            .filter(|_| lowering.states.is_empty())
        {
            return Err(block.span.fault(
                "the model has no states",
                "set them in `initial { … }`, or take these blocks out",
            ));
        }
        if lowering.columns.is_empty() {
            let end = source.text.trim_end().len();
            let span =
                file.observation.as_ref().map_or(Span { start: end, end }, |block| block.span);
            return Err(span.fault(
                "the model observes nothing",
                "add `observation { y ~ LAW }`, where y is a column of the data",
            ));
        }
        let mut timing = |block: Option<&'a crate::syntax::Block>| {
            let span = block.and_then(|block| block.time.as_ref()).map(|time| time.span);
            lowering.timing(block).map(|id| id.zip(span))
        };
        let start_time = timing(file.initial.as_ref())?;
        let longest_substep = timing(file.transition.as_ref())?;
        let initial = lowering.initial(Mode::Draw)?;
        let transition = lowering.transition(Mode::Draw)?;
        let new_row = lowering.new_row();
        let observations = lowering.observation(Mode::Draw)?;
        let score = lowering.observation(Mode::Density)?;
        let tails = lowering.observation(Mode::Tails)?;
        let derived = lowering.derived()?.into_iter().filter(|(_, _, is_fixed)| !is_fixed);
        let derived = derived.map(|(name, id, _)| (name, id)).collect();

        let mut facts = [(); 3]
            .map(|()| Facts::none(longest_substep.map_or(Span::default(), |(_, span)| span)));
        let mut regimes = None;
        if longest_substep.is_none() || start_time.is_none() {
            let start = lowering.start(Mode::Draw)?;
            let scored = lowering.start(Mode::Density)?;
            facts[0] = Facts::of(&mut lowering, &start, &scored);
            if longest_substep.is_none() {
                let scored = lowering.transition(Mode::Density)?;
                facts[1] = Facts::of(&mut lowering, &transition, &scored);
                regimes = Regimes::find(&mut lowering, [&start, &transition, &observations])?;
            }
        }
        facts[2] = Facts::of(&mut lowering, &observations, &score);

        let mut has_factor = false;
        if let Some(block) = &file.observation {
            walk(&block.statements, &mut |own| {
                has_factor |= matches!(own.action, Action::Factor(_))
            });
        }

        Ok(Self {
            has_factor,
            source: source.clone(),
            unit: file.unit,
            states: lowering.states.into_iter().map(|state| state.name).collect(),
            columns: lowering.columns.into_iter().map(|(name, _)| name).collect(),
            covariates: lowering.covariates,
            // The row before also says when a transition begins.
            lags: lowering.lags.max(1),
            observed_lags: lowering.observed_lags,
            state_angles: [initial.angles, transition.angles].concat(),
            column_angles: observations.angles,
            start_time,
            longest_substep,
            initial: initial.results,
            transition: transition.results,
            new_row,
            score: [score.results[0], tails.results[0]],
            scores: tails.scores,
            observations: observations.obstacle.map_or(Ok(observations.results), Err),
            derived,
            facts,
            regimes,
            graph: lowering.graph,
        })
    }
}
