//! The unknowns of a panel: those that its units share, and each unit's own.

use std::ops::Range;

use smc_core::plugin::{Panel, Task, Unit};
use smc_core::{Error, Result, Stream};
use smc_laws::posterior::{Posterior, Problem};
use smc_laws::{Prior, choose_unknowns};

/// One series of a fit.
#[derive(Clone)]
pub(super) struct Member {
    pub unit: Unit,
    /// The unknowns that it sees, and their places among its model's parameters.
    pub unknowns: Vec<usize>,
    pub places: Vec<usize>,
}

struct Joined {
    priors: Vec<(String, Prior)>,
    /// Each unit's own problem, and where its unknowns are among all.
    parts: Vec<(Problem, Vec<usize>)>,
    /// Whether every unit sees all of the unknowns.
    is_shared: bool,
}

impl Posterior for Joined {
    fn priors(&self) -> Result<Vec<(String, Prior)>> {
        Ok(self.priors.clone())
    }

    fn log_likelihood(&self, point: &[f64], rows: Range<usize>) -> f64 {
        if self.is_shared { self.parts[0].0.posterior().log_likelihood(point, rows) } else { 0.0 }
    }

    fn present(&self, point: &mut [f64]) {
        let bases = point.to_vec();
        for (problem, unknowns) in &self.parts {
            let mut own: Vec<f64> = unknowns.iter().map(|&index| bases[index]).collect();
            problem.posterior().present(&mut own);
            unknowns.iter().zip(own).for_each(|(&index, value)| point[index] = value);
        }
    }

    fn derived_names(&self) -> &[String] {
        if self.is_shared { self.parts[0].0.posterior().derived_names() } else { &[] }
    }

    fn derive(&self, point: &[f64], derived: &mut [f64]) {
        if self.is_shared {
            self.parts[0].0.posterior().derive(point, derived);
        }
    }
}

/// Whether its priors need a factor, which could not be split between shared and own unknowns.
fn has_factor(problem: &Problem) -> bool {
    let rng = &mut Stream::new(0);
    let mut free = vec![0.0; problem.names().len()];
    let factors = [(); 8].map(|()| {
        problem.sample_prior(rng, &mut free);
        problem.evaluate(&free, &mut Vec::new()).1
    });
    factors.iter().any(|factor| *factor != factors[0])
}

/// All the unknowns with their priors, a place among the parameters for each, and the units.
pub(super) fn join(panel: &Panel, task: &Task) -> Result<(Problem, Vec<usize>, Vec<Member>)> {
    let mut joined = Joined { priors: Vec::new(), parts: Vec::new(), is_shared: true };
    let mut indices = Vec::new();
    let mut members = Vec::new();
    for unit in &panel.units {
        let model = unit.family.with([])?;
        let own = Task::new(task.command, &model, &unit.data, task.options.clone());
        let (problem, places) = choose_unknowns(&unit.family, &own)?;
        let mut unknowns = Vec::new();
        for ((name, prior), &place) in problem.names().iter().zip(problem.priors()).zip(&places) {
            let is_own = panel.is_per_unit(name);
            let name = if is_own { format!("{name}[{}]", unit.name) } else { name.clone() };
            let known = joined.priors.iter().position(|(known, _)| *known == name);
            unknowns.push(known.unwrap_or(indices.len()));
            if known.is_none() {
                joined.priors.push((name, prior.clone()));
                indices.push(place);
            }
            joined.is_shared &= !is_own;
        }
        joined.parts.push((problem, unknowns.clone()));
        members.push(Member { unit: unit.clone(), unknowns, places });
    }
    if !joined.is_shared && joined.parts.iter().any(|(problem, _)| has_factor(problem)) {
        return Err(Error::unsupported(
            "with parameters for each unit, a prior may rest on other parameters only through the location and scale of a normal or log-normal law; restate it so",
        ));
    }
    Ok((Problem::new(joined)?, indices, members))
}
