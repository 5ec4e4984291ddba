//! Compartment models in Rust: flows of individuals, in sub-steps.

use smc_core::Stream;
use smc_core::math::{exp_m1, vectorised};

use crate::BlockSampler;

/// The particles that go through their sub-steps together.
const LANES: usize = 256;
/// Past this many sub-steps, the unit of time is almost surely wrong.
const MOST_SUBSTEPS: f64 = 1e6;

/// The fewest equal sub-steps of an interval that are no longer than `longest`. Times in a file are
/// rounded and years differ in length, so an interval may be 0.1% too long without gaining one.
pub fn substeps(interval: f64, longest: f64) -> f64 {
    let ratio = interval / longest;
    (ratio - (1e-3 * ratio).min(0.05)).ceil().max(f64::from(interval > 0.0))
}

/// A route that individuals take, between coordinates of the state.
#[derive(Debug, Clone, Copy)]
pub struct Flow {
    from: Option<usize>,
    to: Option<usize>,
    counter: Option<usize>,
}

impl Flow {
    /// The rate of a flow is that of each member of `from`. With `None` there, it is the total rate
    /// of Poisson arrivals; with `None` for `to`, those who leave are gone.
    pub fn new(from: impl Into<Option<usize>>, to: impl Into<Option<usize>>) -> Self {
        Self { from: from.into(), to: to.into(), counter: None }
    }

    /// Also adds the flow to this coordinate, which [`Flows::advance`] first sets to zero.
    pub fn counted_in(self, counter: usize) -> Self {
        Self { counter: Some(counter), ..self }
    }
}

/// Flows that are drawn together in each sub-step. Those that leave one compartment compete, by the
/// Euler-multinomial law (Bretó, He, Ionides and King, 2009).
///
/// ```
/// use smc_laws::{Flow, Flows, Stream};
///
/// // The susceptible, the infected, and a count of new cases.
/// let flows = Flows::every(0.1, [Flow::new(0, 1).counted_in(2), Flow::new(1, None)]);
/// let mut particles = [[990.0, 10.0, 0.0]; 100];
/// let rates = |_time, &[_, infected, _]: &[f64; 3]| [1.8 * infected / 1000.0, 0.5];
/// flows.advance(&mut particles, 0.0..7.0, rates, &mut Stream::new(1));
/// assert!(particles.iter().all(|[susceptible, _, cases]| susceptible + cases == 990.0));
/// ```
#[derive(Debug, Clone, Copy)]
pub struct Flows<const F: usize> {
    longest: f64,
    flows: [Flow; F],
}

impl<const F: usize> Flows<F> {
    /// With sub-steps no longer than `longest`.
    pub fn every(longest: f64, flows: [Flow; F]) -> Self {
        Self { longest, flows }
    }

    /// Moves the states through a stretch of time. `rates` gives each flow's rate from the time and
    /// the state at the start of a sub-step. An impossible rate or count fails the stream.
    #[inline(always)]
    pub fn advance<const C: usize>(
        &self,
        states: &mut [[f64; C]],
        times: std::ops::Range<f64>,
        rates: impl Fn(f64, &[f64; C]) -> [f64; F],
        rng: &mut Stream,
    ) {
        let count = substeps(times.end - times.start, self.longest);
        if !(self.longest > 0.0 && times.start <= times.end && count <= MOST_SUBSTEPS) {
            return rng
                .fail("the flows need from 0 to a million sub-steps; check the unit of time");
        }
        let places = self.flows.iter().flat_map(|flow| [flow.from, flow.to, flow.counter]);
        if places.flatten().any(|place| place >= C) {
            return rng.fail("a flow names a coordinate that the state lacks");
        }
        let dt = (times.end - times.start) / count;
        let mut sampler = BlockSampler::default();
        let mut amounts = [[0.0; LANES]; F];
        for states in states.chunks_mut(LANES) {
            for counter in self.flows.iter().filter_map(|flow| flow.counter) {
                states.iter_mut().for_each(|state| state[counter] = 0.0);
            }
            for substep in 0..count as usize {
                let time = times.start + substep as f64 * dt;
                for (lane, state) in states.iter().enumerate() {
                    for (amounts, rate) in amounts.iter_mut().zip(rates(time, state)) {
                        amounts[lane] = if rate >= 0.0 { rate * dt } else { f64::NAN };
                    }
                }
                self.draw(states.as_flattened_mut(), C, &mut amounts, &mut sampler, rng);
            }
        }
        if states.as_flattened().iter().any(|count| count.is_nan()) {
            rng.fail("a flow's rate is negative or not a number, or its source is not a count");
        }
    }

    /// Turns each flow's hazards into the numbers who take it, and moves them.
    fn draw(
        &self,
        states: &mut [f64],
        width: usize,
        amounts: &mut [[f64; LANES]; F],
        sampler: &mut BlockSampler,
        rng: &mut Stream,
    ) {
        let size = states.len() / width;
        let hazards = *amounts;
        let mut left = [0.0; LANES];
        let mut chances = [0.0; LANES];
        for (first, flow) in self.flows.iter().enumerate() {
            let Some(source) = flow.from else {
                sampler.poisson(&hazards[first][..size], rng, &mut amounts[first][..size]);
                continue;
            };
            let exits = |from: usize| (from..F).filter(move |&at| self.flows[at].from == flow.from);
            if exits(0).next() != Some(first) {
                continue;
            }
            let total =
                |from: usize, lane: usize| exits(from).map(|at| hazards[at][lane]).sum::<f64>();
            let mut counts = [0.0; LANES];
            for lane in 0..size {
                counts[lane] = states[lane * width + source];
                chances[lane] = total(first, lane);
            }
            vectorised(
                &mut chances[..size],
                #[inline(always)]
                |chances| chances.iter_mut().for_each(|chance| *chance = -exp_m1(-*chance)),
            );
            sampler.binomial(&counts[..size], &chances[..size], rng, &mut left[..size]);
            for exit in exits(first) {
                if exits(exit + 1).next().is_none() {
                    amounts[exit] = left;
                    break;
                }
                for lane in 0..size {
                    chances[lane] = hazards[exit][lane] / total(exit, lane).max(f64::MIN_POSITIVE);
                }
                sampler.binomial(&left[..size], &chances[..size], rng, &mut amounts[exit][..size]);
                left.iter_mut().zip(&amounts[exit]).for_each(|(left, taken)| *left -= taken);
            }
        }
        for (flow, amounts) in self.flows.iter().zip(amounts) {
            for (place, sign) in [(flow.from, -1.0), (flow.to, 1.0), (flow.counter, 1.0)] {
                let Some(place) = place else { continue };
                let counts = states.iter_mut().skip(place).step_by(width);
                counts.zip(&*amounts).for_each(|(count, amount)| *count += sign * amount);
            }
        }
    }
}
