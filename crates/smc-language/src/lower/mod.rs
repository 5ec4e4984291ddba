//! From the syntax tree to a graph. Names are resolved, loops unrolled and mistakes found.
//!
//! A block is walked once for each thing that is wanted of it: its draws, its density, and so on.
//! A first walk of all the blocks finds the states and the observed columns.

mod blocks;
mod declaration;
mod expression;
mod flow;
mod function;
mod law;
mod observation;
mod prior;
mod statement;
mod table;
mod target;

use std::collections::HashMap;

pub use blocks::{Mode, Walked};
pub use declaration::{Covariate, Group};
pub use prior::{GivenPrior, Priors};
use smc_core::plugin::{Given, Parameter};
use table::{Bank, Table};

use crate::graph::{Graph, Id, When};
use crate::law::Distribution;
use crate::source::{Checked, Source, Span};
use crate::syntax::File;

/// The most operations, turns of loops and entries of arrays. A full contact matrix of 300 groups
/// takes under half of it.
const MOST_WORK: usize = 1_000_000;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Stage {
    Declarations,
    Initial,
    Transition,
    Observation,
    Derived,
}

/// All that a statement can change, and that two branches therefore merge.
#[derive(Debug, Clone)]
struct Values {
    /// By [`Bank`]; `None` where nothing is set.
    banks: [Vec<Option<Id>>; 5],
    log_density: Id,
}

impl Values {
    fn new() -> Self {
        Self { banks: Default::default(), log_density: Id::ZERO }
    }

    fn get(&self, bank: Bank, slot: usize) -> Option<Id> {
        self.banks[bank as usize].get(slot).copied().flatten()
    }

    fn set(&mut self, bank: Bank, slot: usize, value: Id) {
        let bank = &mut self.banks[bank as usize];
        bank.resize(bank.len().max(slot + 1), None);
        bank[slot] = Some(value);
    }
}

/// One coordinate of the state.
#[derive(Debug, Clone)]
pub struct State {
    pub name: String,
    span: Span,
    counter: Option<Counter>,
}

#[derive(Debug, Clone)]
struct Counter {
    /// If it waits to be observed, the columns that read it.
    until: Option<Vec<usize>>,
}

pub struct Lowering<'a> {
    pub graph: Graph,
    source: &'a Source,
    file: &'a File,
    given: &'a Given<'a>,
    globals: HashMap<&'a str, Table<'a>>,
    /// The names of `let` and `for`, the innermost last.
    locals: Vec<(&'a str, Table<'a>)>,
    /// Arrays that `let` fills entry by entry. They last to the end of the block.
    filled: HashMap<&'a str, Table<'a>>,

    /// The constants and the parameters' entries, in the order of the file.
    pub parameters: Vec<Parameter>,
    pub groups: Vec<Group>,
    pub covariates: Vec<Covariate>,
    pub states: Vec<State>,
    pub columns: Vec<(String, Span)>,
    /// For each state and lag that `previous` reads, the state that holds it.
    lagged: HashMap<(usize, usize), usize>,
    /// The most rows by which a law looks back at the data.
    pub lags: usize,
    /// The same at its observations alone.
    pub observed_lags: usize,
    pub warnings: Vec<(Span, String)>,
    /// The law of each node that is one draw.
    pub laws: HashMap<Id, Distribution>,
    /// The flows of one run of the transition.
    flow_count: usize,

    stage: Stage,
    mode: Mode,
    when: When,
    values: Values,
    /// The values of the branches that are waiting to be merged.
    suspended: Vec<Values>,
    /// Whether the statement in hand runs.
    mask: Id,
    flows: flow::Flows,
    walked: Walked,
    depth: usize,
    work: usize,
}

impl<'a> Lowering<'a> {
    fn blank(source: &'a Source, file: &'a File, given: &'a Given<'a>) -> Self {
        Self {
            graph: Graph::new(),
            source,
            file,
            given,
            globals: HashMap::new(),
            locals: Vec::new(),
            filled: HashMap::new(),
            parameters: Vec::new(),
            groups: Vec::new(),
            covariates: Vec::new(),
            states: Vec::new(),
            columns: Vec::new(),
            lagged: HashMap::new(),
            lags: 0,
            observed_lags: 0,
            warnings: Vec::new(),
            laws: HashMap::new(),
            flow_count: 0,
            stage: Stage::Declarations,
            mode: Mode::Draw,
            when: When::Row,
            values: Values::new(),
            suspended: Vec::new(),
            mask: Id::ONE,
            flows: flow::Flows::default(),
            walked: Walked::default(),
            depth: 0,
            work: 0,
        }
    }

    /// Reads the declarations, with the constants that are `given`, and surveys the blocks.
    pub fn new(source: &'a Source, file: &'a File, given: &'a Given<'a>) -> Checked<Self> {
        let mut lowering = Self::blank(source, file, given);
        lowering.declare()?;
        lowering.survey()?;
        Ok(lowering)
    }

    /// Counts work that is about to be done, and refuses if there is too much of it.
    fn spend(&mut self, amount: usize, span: Span) -> Checked<()> {
        self.work = self.work.saturating_add(amount);
        if self.work > MOST_WORK || self.graph.len() > 4 * MOST_WORK {
            let cause =
                format!("with its loops unrolled, the model has over {MOST_WORK} operations");
            return Err(span.fault(cause, "use smaller arrays and shorter loops"));
        }
        Ok(())
    }

    fn warn(&mut self, span: Span, message: String) {
        if self.warnings.iter().all(|(known, _)| *known != span) {
            self.warnings.push((span, message));
        }
    }
}
