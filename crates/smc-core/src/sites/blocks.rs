//! A site model with its type erased, applied to a block of particles at one site.

use super::numeric::Numeric;
use super::{Grid, Links, Site, SiteModel};
use crate::law::{sample_each, weigh_each};
use crate::model::observed;
use crate::{Law, Result, Step, Stream};

/// What a [`SiteModel`] declares about itself.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Structure {
    /// See [`SiteModel::grid`].
    pub grid: Grid,
    /// Whether a site depends on its neighbours' new values.
    pub linked: bool,
    /// See [`SiteModel::VALUES`].
    pub values: Option<usize>,
    /// See [`SiteModel::QUADRATIC`].
    pub quadratic: bool,
    /// See [`SiteModel::GUIDED`].
    pub guided: bool,
}

/// Any [`SiteModel`], as [`Model::extension`](crate::Model::extension) returns it.
///
/// `neighbours` holds each particle's values to the left and above; those that the site does not
/// have are ignored. An `observation` that is NaN adds nothing.
pub trait Sites: Send + Sync {
    /// Its grid and its kind.
    fn structure(&self) -> Structure;

    /// Replaces `values` with a draw for each particle, from the guide if `guided`, and multiplies
    /// its weight by the site's law, factor and observation density over the draw's density.
    fn propose(
        &self,
        at: Site,
        observation: f64,
        guided: bool,
        neighbours: &[[f64; 2]],
        rng: &mut Stream,
        output: (&mut Vec<f64>, &mut [f64]),
    ) -> Result<()>;

    /// Multiplies each weight by the site's law, factor and observation density at a given value.
    fn weigh(
        &self,
        at: Site,
        observation: f64,
        neighbours: &[[f64; 2]],
        values: &[f64],
        log_weights: &mut [f64],
    ) -> Result<()>;

    /// See [`SiteModel::log_constant`].
    fn log_constant(&self, step: &Step, previous: Option<&[f64]>) -> f64;
}

/// One law that a whole block draws from.
struct Shared<'a, L>(&'a L);

impl<L: Law<f64>> Law<f64> for Shared<'_, L> {
    const NORMALS: usize = L::NORMALS;

    #[inline(always)]
    fn sample(&self, rng: &mut Stream) -> f64 {
        self.0.sample(rng)
    }

    #[inline(always)]
    fn sample_with(&self, normals: &[f64], rng: &mut Stream) -> f64 {
        self.0.sample_with(normals, rng)
    }

    fn log_density(&self, value: &f64) -> f64 {
        self.0.log_density(value)
    }
}

/// Gives the site each particle's neighbours.
#[inline(always)]
pub(super) fn placing<'a, M: SiteModel>(
    model: &M,
    at: Site<'a>,
) -> impl Fn(&[f64; 2]) -> Site<'a> + Copy + use<'a, M> {
    let [left, above, ..] =
        model.grid().neighbours(at.index).map(|site| site.is_some() && M::LINKS != Links::None);
    #[inline(always)]
    move |values| Site { left: left.then_some(values[0]), above: above.then_some(values[1]), ..at }
}

#[inline(always)]
pub(super) fn log_term<M: SiteModel>(model: &M, at: Site, value: f64) -> f64 {
    let law = Numeric::<_, _, M>::new(model.law(at)).log_density(&value);
    crate::math::log_product(law, model.log_factor(at, value))
}

fn weigh_observation<M: SiteModel>(
    model: &M,
    at: Site,
    observation: f64,
    values: &[f64],
    log_weights: &mut [f64],
) -> Result<()> {
    if !observation.is_nan() {
        let seen = observed::<M::Observation>(at.step, &[observation])?;
        weigh_each(
            values,
            #[inline(always)]
            |&value| model.observation(at.step, at.index, value).log_density(&seen),
            log_weights,
        );
    }
    Ok(())
}

impl<M: SiteModel> Sites for super::Field<M> {
    fn structure(&self) -> Structure {
        Structure {
            grid: self.0.grid(),
            linked: M::LINKS != Links::None,
            values: M::VALUES,
            quadratic: M::QUADRATIC,
            guided: M::GUIDED,
        }
    }

    fn propose(
        &self,
        at: Site,
        observation: f64,
        guided: bool,
        neighbours: &[[f64; 2]],
        rng: &mut Stream,
        (values, log_weights): (&mut Vec<f64>, &mut [f64]),
    ) -> Result<()> {
        let model = &self.0;
        let place = placing(&self.0, at);
        if M::GUIDED && guided && !observation.is_nan() {
            sample_each(
                neighbours,
                #[inline(always)]
                |near| Numeric::<_, _, M>::new(model.guide(place(near), observation)),
                rng,
                values,
            );
            weigh_each(
                neighbours.iter().zip(&*values),
                #[inline(always)]
                |(near, value)| {
                    let guide = Numeric::<_, _, M>::new(model.guide(place(near), observation));
                    log_term(model, place(near), *value) - guide.log_density(value)
                },
                log_weights,
            );
        } else if M::LINKS == Links::None {
            // Every particle has the same law, which may be costly to set up.
            let law = Numeric::<_, _, M>::new(model.law(at));
            sample_each(
                neighbours,
                #[inline(always)]
                |_| Shared(&law),
                rng,
                values,
            );
        } else {
            sample_each(
                neighbours,
                #[inline(always)]
                |near| Numeric::<_, _, M>::new(model.law(place(near))),
                rng,
                values,
            );
            if M::LINKS == Links::Undirected {
                weigh_each(
                    neighbours.iter().zip(&*values),
                    #[inline(always)]
                    |(near, &value)| model.log_factor(place(near), value),
                    log_weights,
                );
            }
        }
        weigh_observation(model, at, observation, values, log_weights)
    }

    fn weigh(
        &self,
        at: Site,
        observation: f64,
        neighbours: &[[f64; 2]],
        values: &[f64],
        log_weights: &mut [f64],
    ) -> Result<()> {
        let place = placing(&self.0, at);
        weigh_each(
            neighbours.iter().zip(values),
            #[inline(always)]
            |(near, &value)| log_term(&self.0, place(near), value),
            log_weights,
        );
        weigh_observation(&self.0, at, observation, values, log_weights)
    }

    fn log_constant(&self, step: &Step, previous: Option<&[f64]>) -> f64 {
        self.0.log_constant(step, previous)
    }
}
