//! The same proposals for one Gaussian state and one observed number, as vector loops over a block.
//! A block in which anything is unusual is left to the general code.

use std::cell::RefCell;

use smc_core::engine::{Block, Particles};
use smc_core::law::{Abilities, Moments, weigh_each};
use smc_core::math::{LN_SQRT_TWO_PI, exp, ln, vectorised};
use smc_core::proposal::Context;
use smc_core::{Result, States};

use super::laplace::{CLOSE, STRIDE};

/// Newton's steps before a block is given up.
const ROUNDS: usize = 12;

/// How the law of the noise is fitted.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Rule {
    /// From the observation's moments at the mean and so far to either side, and whether they are averaged.
    Linearised(f64, bool),
    Laplace,
}

#[derive(Default)]
struct Work {
    predicted: Moments,
    probed: Moments,
    sds: Vec<f64>,
    /// The fitted law of each particle's noise.
    shifts: Vec<f64>,
    spreads: Vec<f64>,
    /// Where the model is asked, in three columns.
    points: Vec<f64>,
    heights: Vec<f64>,
    noise: Vec<f64>,
    choices: Vec<f64>,
}

/// Fills a column from each index, in a vector loop.
#[inline(always)]
fn tabulate(column: &mut [f64], value: impl Fn(usize) -> f64) {
    vectorised(
        column,
        #[inline(always)]
        |column| {
            for (index, entry) in column.iter_mut().enumerate() {
                *entry = value(index);
            }
        },
    );
}

#[inline(always)]
fn thirds(values: &[f64], count: usize) -> [&[f64]; 3] {
    [0, 1, 2].map(|part| &values[part * count..][..count])
}

impl Work {
    /// Puts the states at each fit's centre, and `reach` of its standard deviations to either side.
    fn probe(&mut self, reach: f64, states: &mut States) -> Result<()> {
        let count = self.sds.len();
        let means = &self.predicted.means()[..count];
        let [sds, shifts, spreads] =
            [&self.sds, &self.shifts, &self.spreads].map(|own| &own[..count]);
        self.points.resize(3 * count, 0.0);
        for (points, side) in self.points.chunks_exact_mut(count).zip([0.0, reach, -reach]) {
            tabulate(
                points,
                #[inline(always)]
                |at| means[at] + sds[at] * (shifts[at] + side * spreads[at]),
            );
        }
        states.set_rows(1, &self.points)
    }

    /// A Kalman step. It leaves the residual and its variance in `points`.
    fn linearise(
        &mut self,
        at: &Context,
        (reach, averaged): (f64, bool),
        states: &mut States,
    ) -> Result<()> {
        self.probe(reach, states)?;
        at.model.observation_moments(at.step, states, true, &mut self.probed)?;
        let count = self.sds.len();
        let [centre, up, down] = thirds(self.probed.means(), count);
        let [noise, above, below] = thirds(self.probed.covariances(), count);
        let pair = if averaged { reach.powi(-2) } else { 0.0 };
        let inverse = 0.5 / reach;
        let seen = at.row[0];
        let (residuals, totals) = self.points[..2 * count].split_at_mut(count);
        let columns = [residuals, totals, &mut self.shifts, &mut self.spreads];
        vectorised(
            &mut (),
            #[inline(always)]
            |_| {
                let [residuals, totals, shifts, spreads] = columns.map(|own| &mut own[..count]);
                for at in 0..count {
                    let slope = (up[at] - down[at]) * inverse;
                    let bend = 0.5 * (up[at] + down[at]) - centre[at];
                    let curvature =
                        0.5 * (above[at] + below[at]) - noise[at] + (1.0 - pair) * bend * bend;
                    let noise = noise[at] + pair * curvature;
                    residuals[at] = seen - centre[at] - pair * bend;
                    totals[at] = slope * slope + noise;
                    let precision = totals[at].recip();
                    shifts[at] = slope * residuals[at] * precision;
                    spreads[at] = (noise * precision).sqrt();
                }
            },
        );
        Ok(())
    }

    /// Newton's steps, each halved if it went down. Returns whether nearly all came to an end; the others
    /// stand where they are, which costs precision and no bias.
    fn climb(&mut self, at: &Context, states: &mut States) -> Result<bool> {
        let count = self.sds.len();
        self.noise.fill(f64::NEG_INFINITY);
        for _ in 0..ROUNDS {
            self.probe(STRIDE, states)?;
            self.heights.clear();
            self.heights.resize(3 * count, 0.0);
            at.model.weigh_observation(at.step, states, at.row, &mut self.heights)?;
            let [centre, up, down] = thirds(&self.heights, count);
            let [spreads, records, bests] = [&mut self.spreads, &mut self.noise, &mut self.choices]
                .map(|own| &mut own[..count]);
            let unfinished = vectorised(
                &mut self.shifts[..count],
                #[inline(always)]
                |shifts| {
                    let mut unfinished = 0;
                    for at in 0..count {
                        let inverse = (STRIDE * spreads[at]).recip();
                        let precision =
                            1.0 + (2.0 * centre[at] - up[at] - down[at]) * inverse * inverse;
                        let gradient = 0.5 * (up[at] - down[at]) * inverse - shifts[at];
                        // Where the surface is flat or convex, the step and the fit's width stay bounded.
                        let spread = if precision < 0.25 { 1.0 } else { precision }.sqrt().recip();
                        let distance = gradient * spread;
                        let height = centre[at] - 0.5 * shifts[at] * shifts[at];
                        let is_done = distance.abs() < CLOSE;
                        let went_down = (height < records[at]) & !is_done;
                        let next = if went_down {
                            0.5 * (shifts[at] + bests[at])
                        } else {
                            shifts[at] + distance * spread
                        };
                        bests[at] = if went_down { bests[at] } else { shifts[at] };
                        records[at] = if went_down { records[at] } else { height };
                        spreads[at] = if went_down { spreads[at] } else { spread };
                        shifts[at] = next;
                        unfinished += usize::from(!is_done);
                    }
                    unfinished
                },
            );
            if 20 * unfinished <= count {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Whether every fit is a law, and wide enough that rounding its draws leaves their density alone.
    fn is_usable(&self) -> bool {
        let count = self.sds.len();
        let [means, sds, shifts, spreads] =
            [self.predicted.means(), &self.sds, &self.shifts, &self.spreads]
                .map(|own| &own[..count]);
        vectorised(
            &mut (),
            #[inline(always)]
            |_| {
                let mut is_usable = true;
                for at in 0..count {
                    is_usable &= sds[at] * spreads[at]
                        > 1e-13 * (means[at].abs() + sds[at] * shifts[at].abs());
                }
                is_usable
            },
        )
    }

    /// Draws each particle's noise into `choices`, and adds ln f − ln q to its weight.
    fn draw_with_weights(&mut self, defensive: f64, block: &mut Block<'_, States>) {
        let count = self.sds.len();
        let [noise, shifts, spreads] =
            [&self.noise, &self.shifts, &self.spreads].map(|own| &own[..count]);
        if defensive == 0.0 {
            tabulate(
                &mut self.choices[..count],
                #[inline(always)]
                |at| shifts[at] + spreads[at] * noise[at],
            );
            let parts = self.choices.iter().zip(noise).zip(spreads);
            return weigh_each(
                parts,
                #[inline(always)]
                |((z, white), &spread)| 0.5 * (white * white - z * z) + ln(spread),
                block.log_weights,
            );
        }
        block.rng.fill_uniform(&mut self.choices);
        let ratios = &mut self.points[..count];
        vectorised(
            &mut self.choices[..count],
            #[inline(always)]
            |choices| {
                for at in 0..count {
                    let z = if choices[at] < defensive {
                        noise[at]
                    } else {
                        shifts[at] + spreads[at] * noise[at]
                    };
                    let white = (z - shifts[at]) / spreads[at];
                    choices[at] = z;
                    ratios[at] = 0.5 * (z * z - white * white);
                }
            },
        );
        // q / f is split at its larger term, so that a fit far out in the tail does not overflow.
        let excess = &mut self.heights[..count];
        tabulate(
            excess,
            #[inline(always)]
            |at| exp(-ratios[at].abs()),
        );
        let parts = ratios.iter().zip(&*excess).zip(spreads);
        weigh_each(
            parts,
            #[inline(always)]
            |((&ratio, &small), spread)| {
                let fitted = (1.0 - defensive) / spread;
                let sum = if ratio > 0.0 {
                    fitted + defensive * small
                } else {
                    fitted * small + defensive
                };
                -ln(sum) - if ratio > 0.0 { ratio } else { 0.0 }
            },
            block.log_weights,
        );
    }
}

/// A filter's whole move. Returns whether it was made; if not, the weights are as they were.
pub(super) fn advance(
    (rule, is_exact, defensive): (Rule, bool, f64),
    at: &Context,
    parents: &States,
    block: &mut Block<'_, States>,
) -> Result<bool> {
    thread_local!(static WORK: RefCell<Work> = RefCell::default());
    let shape = at.model.shape();
    let is_plain = shape.state_angles == [false] && shape.observation_angles == [false];
    if !is_plain || !shape.transition.has(Abilities::GAUSSIAN) {
        return Ok(false);
    }
    // It is taken out, since a model's own laws may run a filter.
    let mut work = WORK.take();
    let count = parents.len();
    at.model.state_moments(at.step, Some(parents), true, &mut work.predicted)?;
    for (column, start) in [(&mut work.shifts, 0.0), (&mut work.spreads, 1.0)] {
        column.clear();
        column.resize(count, start);
    }
    for column in [&mut work.sds, &mut work.noise, &mut work.choices, &mut work.heights] {
        column.resize(count, 0.0);
    }
    let variances = &work.predicted.covariances()[..count];
    tabulate(
        &mut work.sds[..count],
        #[inline(always)]
        |at| variances[at].sqrt(),
    );
    let is_fitted = match rule {
        Rule::Linearised(reach, averaged) => {
            work.linearise(at, (reach, averaged), block.particles).map(|()| true)?
        }
        Rule::Laplace => work.climb(at, block.particles)?,
    };
    let is_made = is_fitted && work.is_usable();
    if is_made {
        block.rng.fill_normal(&mut work.noise);
        if is_exact {
            let [noise, shifts, spreads] =
                [&work.noise, &work.shifts, &work.spreads].map(|own| &own[..count]);
            tabulate(
                &mut work.choices[..count],
                #[inline(always)]
                |at| shifts[at] + spreads[at] * noise[at],
            );
            let parts = work.points.iter().zip(&work.points[count..]);
            weigh_each(
                parts,
                #[inline(always)]
                |(residual, &total)| {
                    -0.5 * (residual * residual / total + ln(total)) - LN_SQRT_TWO_PI
                },
                block.log_weights,
            );
        } else {
            work.draw_with_weights(defensive, block);
        }
        let [means, sds, choices] =
            [work.predicted.means(), &work.sds, &work.choices].map(|own| &own[..count]);
        tabulate(
            &mut work.noise[..count],
            #[inline(always)]
            |at| means[at] + sds[at] * choices[at],
        );
        block.particles.set_rows(1, &work.noise)?;
        if !is_exact {
            at.model.weigh_observation(at.step, block.particles, at.row, block.log_weights)?;
        }
    }
    WORK.set(work);
    Ok(is_made)
}
