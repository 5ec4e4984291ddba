//! What a name stands for, entry by entry.

use std::collections::BTreeMap;

use crate::graph::Id;
use crate::syntax::Declaration;

/// A number, or an array with its entries row by row.
#[derive(Debug, Clone, PartialEq)]
pub struct Value<T = Id> {
    pub sizes: Vec<usize>,
    pub items: Vec<T>,
}

impl From<Id> for Value {
    fn from(id: Id) -> Self {
        Self { sizes: Vec::new(), items: vec![id] }
    }
}

/// An array's sizes in words.
pub fn described(sizes: &[usize]) -> String {
    match sizes {
        [] => "one number".into(),
        [length] => format!("a list of {length}"),
        _ => format!(
            "a {} array",
            sizes.iter().map(usize::to_string).collect::<Vec<_>>().join(" × ")
        ),
    }
}

/// The indices of each entry of an array, from 1 and row by row.
pub fn keys(sizes: &[usize]) -> impl Iterator<Item = Vec<usize>> + use<> {
    let sizes = sizes.to_vec();
    (0..sizes.iter().product()).map(move |mut rest: usize| {
        let mut key = vec![0; sizes.len()];
        for (index, size) in key.iter_mut().zip(&sizes).rev() {
            *index = rest % size + 1;
            rest /= size;
        }
        key
    })
}

/// `name`, or `name[1,2]`.
pub fn entry_name(name: &str, key: &[usize]) -> String {
    if key.is_empty() {
        return name.into();
    }
    format!("{name}[{}]", key.iter().map(usize::to_string).collect::<Vec<_>>().join(","))
}

/// The kinds of values that statements set.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Bank {
    State,
    Local,
    Filled,
    /// A simulated observation.
    Column,
    /// Whether a state has been drawn, in a walk for the density.
    Drawn,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Cell {
    Node(Id),
    Covariate(usize),
    Slot(Bank, usize),
}

#[derive(Debug, Clone, Copy)]
pub enum Role<'a> {
    Constant,
    Parameter,
    Covariate,
    State,
    /// One that a flow names, with no declaration.
    Counter,
    Observed,
    Derived(&'a Declaration),
    Local,
    Index,
}

impl Role<'_> {
    pub fn words(self) -> &'static str {
        match self {
            Self::Constant => "a constant",
            Self::Parameter => "a parameter",
            Self::Covariate => "a covariate",
            Self::State => "a state",
            Self::Counter => "a counter",
            Self::Observed => "an observed column",
            Self::Derived(_) => "a derived quantity",
            Self::Local => "named by `let`",
            Self::Index => "the index of a loop",
        }
    }
}

#[derive(Debug, Clone)]
pub struct Table<'a> {
    pub role: Role<'a>,
    /// The highest index on each axis.
    pub sizes: Vec<usize>,
    pub cells: BTreeMap<Vec<usize>, Cell>,
    /// Whether a statement that sets a new entry adds it.
    pub is_open: bool,
}

impl<'a> Table<'a> {
    pub fn open(role: Role<'a>) -> Self {
        Self { role, sizes: Vec::new(), cells: BTreeMap::new(), is_open: true }
    }

    pub fn whole(role: Role<'a>, sizes: &[usize], cells: impl IntoIterator<Item = Cell>) -> Self {
        Self { role, sizes: sizes.into(), cells: keys(sizes).zip(cells).collect(), is_open: false }
    }

    pub fn insert(&mut self, key: Vec<usize>, cell: Cell) {
        self.sizes.resize(key.len(), 0);
        self.sizes.iter_mut().zip(&key).for_each(|(size, &index)| *size = index.max(*size));
        self.cells.insert(key, cell);
    }
}
