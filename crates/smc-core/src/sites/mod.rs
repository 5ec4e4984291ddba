//! Models of many sites, stated one site at a time, which is what nested SMC needs.
//!
//! Implement [`SiteModel`], and register [`Field`]`(model)`.

mod blocks;
mod field;
mod numeric;

pub use crate::grid::Grid;
pub use blocks::{Sites, Structure};

use crate::law::{Abilities, Moments};
use crate::{Law, Step, Stream, Value};

/// One site, and what is known when its turn comes.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Site<'a> {
    /// The step's index and time.
    pub step: &'a Step<'a>,
    /// The site's number.
    pub index: usize,
    /// Every site's value at the step before; `None` at the first step.
    pub previous: Option<&'a [f64]>,
    /// The new value of the site to the left; `None` in the first column.
    pub left: Option<f64>,
    /// The new value of the site above; `None` in the first row.
    pub above: Option<f64>,
}

impl<'a> Site<'a> {
    /// A site with no neighbours.
    pub fn new(step: &'a Step<'a>, index: usize, previous: Option<&'a [f64]>) -> Self {
        Self { step, index, previous, left: None, above: None }
    }
}

/// How a site's new value depends on its neighbours' new values.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Links {
    /// Not at all: [`Site::left`] and [`Site::above`] are always `None`.
    None,
    /// Through [`SiteModel::law`] alone.
    Directed,
    /// Through [`SiteModel::log_factor`] too, as in a Markov random field.
    Undirected,
}

/// A state-space model with one number at each site of a grid, and one observation of each.
///
/// The density of a state, given the one before, is the product over the sites of their laws and
/// factors, times a constant.
pub trait SiteModel: Send + Sync + Sized + 'static {
    /// A site's value: `f64`, or `bool` or `usize` with [`SiteModel::VALUES`].
    type State: Value;
    /// A site's observation: `f64`, or `u64` for a count.
    type Observation: Value;

    /// How sites depend on their neighbours.
    const LINKS: Links = Links::Directed;
    /// If a site takes only the values 0, 1, …, their number. They are then summed over exactly.
    const VALUES: Option<usize> = None;
    /// Whether the logs of the laws, factors and observation densities are quadratic in the sites'
    /// new values, so that a chain can be sampled exactly.
    const QUADRATIC: bool = false;
    /// Whether the laws are the same at every step; see [`TimeInvariant`](crate::TimeInvariant).
    const TIME_INVARIANT: bool = false;
    /// Whether [`SiteModel::guide`] is given.
    const GUIDED: bool = false;
    /// What the law of a whole state can do. With none, only the methods for sites serve the
    /// model. An undirected one has a density if it gives its exact constant and its draws.
    const ABILITIES: Abilities =
        if matches!(Self::LINKS, Links::Undirected) { Abilities::NONE } else { Abilities::DENSITY };

    /// The sites.
    fn grid(&self) -> Grid;

    /// The law of a site's new value.
    fn law(&self, at: Site<'_>) -> impl Law<Self::State>;

    /// The law of a site's observation, given its value.
    fn observation(&self, step: &Step, site: usize, value: f64) -> impl Law<Self::Observation>;

    /// Where to draw a site's value, given its observation too.
    fn guide(&self, at: Site<'_>, _observation: f64) -> impl Law<Self::State> {
        self.law(at)
    }

    /// The log of a further factor that ties a site's value to its neighbours'.
    #[inline(always)]
    fn log_factor(&self, _at: Site<'_>, _value: f64) -> f64 {
        0.0
    }

    /// The log of the constant.
    fn log_constant(&self, _step: &Step, _previous: Option<&[f64]>) -> f64 {
        0.0
    }

    /// An exact draw of a whole state of an undirected model. Without it, simulations use 200
    /// sweeps of a Metropolis chain.
    fn draw(&self, _step: &Step, _previous: Option<&[f64]>, _rng: &mut Stream) -> Option<Vec<f64>> {
        None
    }

    /// Appends the mean and covariance of a whole state, if [`SiteModel::ABILITIES`] offers them.
    fn moments(&self, _step: &Step, _previous: Option<&[f64]>, _moments: &mut Moments) {}
}

/// The [`StateSpaceModel`](crate::StateSpaceModel) whose state is all the sites of a [`SiteModel`], row by row.
#[derive(Debug, Clone)]
pub struct Field<M>(pub M);
