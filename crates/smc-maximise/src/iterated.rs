//! Iterated filtering, IF2. On a panel it takes the marginalised form (Wheeler, Abkemeier and
//! Ionides, 2025): a unit's data resamples only the unknowns that the unit sees.

use std::ops::Range;

use smc_core::engine::{Engine, Summary};
use smc_core::{Error, Purpose, Result};
use smc_resample::Systematic;

use crate::journal::{Journal, Stage};
use crate::search::Search;
use crate::space::{Member, Space};
use crate::swarm::{Perturbed, Swarm};

/// The iterations between two chances to save.
const ROUND: usize = 4;
/// The rows of a series at which the swarm's mean is taken.
const LOOKS: usize = 50;

/// A stretch of the cooling schedule.
pub struct Plan<'a> {
    /// Which of the iterations these are, and how many there are in all.
    pub iterations: Range<usize>,
    pub total: usize,
    pub particles: usize,
    /// For each unknown, its standard error were the others known, and the spread of its starts.
    pub errors: &'a [f64],
    pub spreads: &'a [f64],
    /// The unknown that a profile holds.
    pub held: Option<usize>,
}

impl Plan<'_> {
    /// The sd of an unknown's walk over one whole pass through its rows.
    ///
    /// It starts at a tenth of a standard error for each row, and ends at a twentieth of one for each
    /// root of a row. An unknown that the data hardly bounds is kept from flying off by its spread.
    fn walk(&self, space: &Space, index: usize, iteration: usize) -> f64 {
        let own = &space.unknowns[index];
        let rows = own.rows.max(25.0);
        let heat = match space.method.cooling {
            Some(share) => share.powf(iteration as f64 / 50.0),
            None => (0.5 / rows.sqrt()).powf(iteration as f64 / self.total as f64),
        };
        match own.walk {
            _ if self.held == Some(index) => 0.0,
            Some(sd) => heat * sd * if own.is_initial { 1.0 } else { own.rows.sqrt() },
            None => (heat * 0.1 * rows * self.errors[index]).min(heat.sqrt() * self.spreads[index]),
        }
    }
}

/// Sums over the looks at a swarm, for each unknown.
struct Tally<'a> {
    sums: &'a mut [f64],
    counts: &'a mut [f64],
}

/// Filters one series, and hands the swarm on. Returns the perturbed model's log-likelihood.
fn pass(
    space: &Space,
    member: &Member,
    (walks, search): (&[f64], usize),
    swarm: &mut [Vec<f64>],
    mut tally: Option<Tally>,
    seed: u64,
) -> Result<f64> {
    let particles = swarm[0].len();
    let family = &member.unit.family;
    let model = family.per_particle()?;
    let settings = space.task.options.inner(smc_filter::settings(particles), particles, seed);
    let plain = family.with([])?;
    let example = Swarm::new(plain.example_state()?, member.unknowns.len());
    let mut engine = Engine::new(&example, settings.suiting(&plain))?;
    let length = member.unit.data.len();
    let sds = |is_first: bool| -> Vec<f64> {
        let sd = |(own, walk): (&crate::space::Unknown, &f64)| match own.moves_once(search) {
            true => f64::from(is_first) * walk * (length as f64 / own.rows).sqrt(),
            false => walk / own.rows.sqrt(),
        };
        space.unknowns.iter().zip(walks).map(sd).collect()
    };
    let [later, first] = [false, true].map(sds);
    let mut summary = Summary::new(&vec![false; member.unknowns.len()], false);
    for (step, row) in member.unit.data.rows() {
        let sds = if step.index == 0 { &first } else { &later };
        let perturbed =
            Perturbed { space, member, model: &*model, arrived: swarm, sds, step: &step, row };
        let looks =
            tally.is_some() && (length - 1 - step.index).is_multiple_of(length.div_ceil(LOOKS));
        engine.step(&perturbed, &mut looks.then_some(&mut summary))?;
        if let Some(Tally { sums, counts }) = tally.as_mut().filter(|_| looks) {
            for (&index, law) in member.unknowns.iter().zip(summary.marginals()) {
                sums[index] += law.mean;
                counts[index] += 1.0;
            }
        }
    }
    let drawn = engine.population().draw(&Systematic {}, particles as u32, seed)?;
    for (column, &index) in member.unknowns.iter().enumerate() {
        swarm[index].copy_from_slice(drawn.free.get(column));
    }
    Ok(engine.log_evidence())
}

/// One iteration. In the later half of a plan, it adds to the search's running mean.
fn iterate(
    space: &Space,
    plan: &Plan,
    iteration: usize,
    search: &mut Search,
    seed: u64,
) -> Result<()> {
    let walks: Vec<f64> =
        (0..space.unknowns.len()).map(|index| plan.walk(space, index, iteration)).collect();
    let is_averaged = 2 * iteration + 1 >= plan.iterations.start + plan.iterations.end;
    let mut log_likelihood = 0.0;
    for member in space.members.iter().filter(|member| !member.unknowns.is_empty()) {
        let [sums, counts] = &mut search.tally;
        let tally = is_averaged.then_some(Tally { sums, counts });
        let seed = member.unit.seed(Purpose::new("iteration").seed(seed, iteration as u64));
        match pass(space, member, (&walks, search.index), &mut search.swarm, tally, seed) {
            Ok(own) => log_likelihood += own,
            // Some particle has wandered to where the model is undefined, so this pass is lost.
            Err(Error::Model { .. } | Error::Input(_)) => {
                search.failures += 1;
                log_likelihood = f64::NAN;
            }
            Err(error) => return Err(member.unit.blame(error)),
        }
    }
    let mean = |column: &Vec<f64>| smc_core::math::sum(column) / column.len() as f64;
    search.trace.push((log_likelihood, search.swarm.iter().map(mean).collect()));
    Ok(())
}

/// Takes each search through the plan.
///
/// A search ends at its swarm's mean averaged over rows and iterations. The last mean alone leans
/// towards the last rows, unless the walk is too slow to get anywhere.
pub fn climb(
    space: &Space,
    plan: &Plan,
    searches: Vec<Search>,
    journal: &mut Journal,
) -> Result<Vec<Search>> {
    let Range { start, end } = plan.iterations;
    let rounds = (end - start).div_ceil(ROUND);
    let bytes = 3 * 8 * searches.len() * plan.particles * space.unknowns.len();
    smc_core::memory::ensure(
        bytes as f64,
        "the searches' parameters",
        "use fewer ‹particles› or searches",
    )?;
    let name = if plan.held.is_some() { "profiling" } else { "searching" };
    journal.rounds(Stage { name, rounds, has_swarm: true }, searches, |search, round, seed| {
        let mut search = search.clone();
        if round == 0 {
            search.swarm = search.free.iter().map(|&free| vec![free; plan.particles]).collect();
            search.tally = [(); 2].map(|()| vec![0.0; search.free.len()]);
        }
        for iteration in (start + round * ROUND..end).take(ROUND) {
            iterate(space, plan, iteration, &mut search, seed)?;
        }
        if round + 1 == rounds {
            search.swarm.clear();
            let [sums, counts] = std::mem::take(&mut search.tally);
            for index in
                (0..sums.len()).filter(|&index| counts[index] > 0.0 && plan.held != Some(index))
            {
                search.free[index] = sums[index] / counts[index];
            }
        }
        Ok(search)
    })
}
