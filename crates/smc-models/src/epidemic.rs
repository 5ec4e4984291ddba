//! A stochastic epidemic.

use smc_core::math::{exp_m1, vectorised};
use smc_core::plugin::Domain;
use smc_core::{Law, Parameter, StateSpaceModel, Step, Stream, register_model};
use smc_laws::{Binomial, BlockSampler, NegativeBinomial, Simulator};

/// Susceptible, infected and recovered people in a closed population, simulated in binomial steps.
/// The outbreak starts one unit of time before the first row.
#[derive(Debug, Clone, Copy)]
pub struct Sir {
    /// Infections caused by one case in a unit of time, when all are susceptible.
    pub infection_rate: f64,
    /// One over the mean time for which a case is infected.
    pub recovery_rate: f64,
    /// The number of people.
    pub population: usize,
    /// The cases one unit of time before the first row.
    pub initial_infected: usize,
    /// The share of cases that is counted.
    pub reporting: f64,
    /// The mean count when there is no case.
    pub background: f64,
    /// A count with mean m has variance m + m^2 / dispersion.
    pub dispersion: f64,
    /// 1 if a row counts the new cases since the row before; 0 if everyone now infected.
    pub new_cases: usize,
}

/// The steps in a time of 1 / (infection rate + recovery rate). The default rates get ten a day.
const STEPS: f64 = 4.4;

/// Fewer particles than this are quicker one by one.
const FEWEST_IN_A_BLOCK: usize = 24;

/// How a stretch of time is cut into steps.
struct Steps {
    count: u64,
    span: f64,
    recovery: f64,
    contact: f64,
}

impl Steps {
    /// The hazards of infection and of recovery in one step. Both rest on the time that cases spend
    /// infected in it, new ones included. That makes the mean right to second order, and a large
    /// outbreak's final size exact.
    #[inline(always)]
    fn hazards(&self, susceptible: f64, infected: f64) -> [f64; 2] {
        let offspring = self.contact * susceptible;
        let growth = 1.0 + offspring * (0.5 + (offspring + self.recovery) * (1.0 / 6.0));
        let hazard = self.recovery * growth;
        // The series of (1 − exp(−hazard)) / hazard.
        let share = (1.0 - 0.5 * hazard) + hazard * hazard * (1.0 / 6.0 - hazard * (1.0 / 24.0));
        [self.contact * infected * growth * share, hazard]
    }
}

impl Sir {
    fn steps(&self, time: f64) -> Steps {
        let pace = STEPS * (self.infection_rate + self.recovery_rate);
        let count = (pace * time).ceil().clamp(1.0, 1e18);
        let span = (time / count).min(1.0 / pace);
        Steps {
            count: count as u64,
            span,
            recovery: self.recovery_rate * span,
            contact: self.infection_rate * span / self.population as f64,
        }
    }

    /// The susceptible, the infected, and the infections during this time.
    fn spread(
        &self,
        [mut susceptible, mut infected, _]: [u64; 3],
        time: f64,
        rng: &mut Stream,
    ) -> [u64; 3] {
        let before = susceptible;
        let steps = self.steps(time);
        // However many steps there are, the outbreak runs out of cases or of people to infect.
        for step in 0..steps.count {
            if infected == 0 {
                break;
            }
            if susceptible == 0 {
                let hazard = self.recovery_rate * (time - step as f64 * steps.span);
                infected -= Binomial::with_hazard(infected, hazard).sample(rng);
                break;
            }
            // A signed integer becomes a number in one instruction, and each step waits for this.
            let [exposure, hazard] =
                steps.hazards(susceptible as i64 as f64, infected as i64 as f64);
            let infections = Binomial::with_hazard(susceptible, exposure);
            let recoveries = Binomial::with_hazard(infected, hazard);
            let caught = infections.sample(rng);
            susceptible -= caught;
            infected = infected - recoveries.sample(rng) + caught;
        }
        [susceptible, infected, before - susceptible]
    }

    /// The same for a block of states.
    fn spread_all(&self, states: &mut [[u64; 3]], steps: &Steps, rng: &mut Stream) {
        let size = states.len();
        let mut sampler = BlockSampler::default();
        // The susceptible of every particle, and then the infected.
        let column = |index: usize| states.iter().map(move |state| state[index] as f64);
        let mut counts: Vec<f64> = column(0).chain(column(1)).collect();
        let mut chances = vec![0.0; 2 * size];
        let mut moved = vec![0.0; 2 * size];
        for _ in 0..steps.count {
            vectorised(
                &mut chances[..],
                #[inline(always)]
                |chances| {
                    let (infection, recovery) = chances.split_at_mut(size);
                    let people = counts[..size].iter().zip(&counts[size..]);
                    for ((infection, recovery), (&susceptible, &infected)) in
                        infection.iter_mut().zip(recovery).zip(people)
                    {
                        let [exposure, hazard] = steps.hazards(susceptible, infected);
                        *infection = -exp_m1(-exposure);
                        *recovery = -exp_m1(-hazard);
                    }
                },
            );
            sampler.binomial(&counts, &chances, rng, &mut moved);
            counts.iter_mut().zip(&moved).for_each(|(count, moved)| *count -= moved);
            counts[size..].iter_mut().zip(&moved).for_each(|(count, caught)| *count += caught);
        }
        if counts.iter().any(|count| count.is_nan()) {
            rng.fail("the rates of infection and recovery must not be negative");
        }
        for (index, state) in states.iter_mut().enumerate() {
            let susceptible = counts[index] as u64;
            *state = [susceptible, counts[size + index] as u64, state[0] - susceptible];
        }
    }
}

impl StateSpaceModel for Sir {
    type State = [u64; 3];
    type Observation = u64;

    fn initial(&self) -> impl Law<[u64; 3]> {
        let people = self.population as u64;
        let cases = self.initial_infected as u64;
        Simulator::new(move |rng: &mut Stream| {
            self.spread([people.saturating_sub(cases), cases, 0], 1.0, rng)
        })
    }

    fn transition(&self, step: &Step, &counts: &[u64; 3]) -> impl Law<[u64; 3]> {
        Simulator::new(move |rng: &mut Stream| self.spread(counts, step.elapsed, rng))
    }

    fn sample_transitions(
        &self,
        step: &Step,
        parents: &[[u64; 3]],
        rng: &mut Stream,
        output: &mut Vec<[u64; 3]>,
    ) {
        output.clear();
        output.extend_from_slice(parents);
        let steps = self.steps(step.elapsed);
        // One by one, a long stretch ends as soon as its outbreak does.
        if parents.len() < FEWEST_IN_A_BLOCK || steps.count > 1_000 {
            output.iter_mut().for_each(|state| *state = self.spread(*state, step.elapsed, rng));
        } else {
            output.chunks_mut(256).for_each(|states| self.spread_all(states, &steps, rng));
        }
    }

    fn observation(&self, _: &Step, &[_, infected, new]: &[u64; 3]) -> impl Law<u64> {
        let cases = if self.new_cases > 0 { new } else { infected };
        NegativeBinomial::new(self.reporting * cases as f64 + self.background, self.dispersion)
    }

    fn lead_time(&self) -> Option<f64> {
        Some(1.0)
    }

    fn state_names(&self) -> &[&str] {
        &["susceptible", "infected", "new_cases"]
    }

    fn observation_names(&self) -> &[&str] {
        &["cases"]
    }
}

fn checked(model: Sir, _: &smc_core::plugin::Layout) -> smc_core::Result<Sir> {
    if model.initial_infected > model.population {
        return Err(smc_core::Error::input("`initial_infected` is above `population`; lower it"));
    }
    Ok(model)
}

register_model! {
    /// A stochastic SIR epidemic, given as a simulator, with counts at any times.
    ///
    /// The outbreak starts one unit of time before the first row, so a first count of new cases covers
    /// that unit. Dates are in days. The defaults suit influenza in a boarding school of 763.
    "sir" => Sir {
        /// Infections caused by one case in a unit of time, when all are susceptible.
        infection_rate: Parameter::positive(1.8).prior("log-normal(0, 1)"),
        /// One over the mean time for which a case is infected.
        recovery_rate: Parameter::positive(0.47).prior("log-normal(-1, 1)"),
        /// The number of people.
        population: Parameter::whole(1, 1 << 40, 763),
        /// The cases one unit of time before the first row.
        initial_infected: Parameter::whole(1, 1 << 40, 1),
        /// The share of cases that is counted.
        reporting: Parameter::new(Domain::Closed(0.0, 1.0), 1.0).fixed(),
        /// The mean count when there is no case.
        background: Parameter::new(Domain::Closed(0.0, f64::INFINITY), 0.1).fixed(),
        /// A count with mean m has variance m + m^2 / dispersion.
        dispersion: Parameter::positive(20.0).prior("log-normal(3, 1)"),
        /// 1 if a row counts the new cases since the row before; 0 if everyone now infected.
        new_cases: Parameter::whole(0, 1, 0),
    } then checked
}
