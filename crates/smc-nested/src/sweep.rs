//! The innermost SMC, which takes the sites one at a time.
//!
//! A particle is one site's value. On a lattice it also names its ancestor at the end of the row
//! above; those ancestors' rows are traced once a row, so a site costs O(M) on any grid.

use std::cell::Cell;
use std::mem::take;
use std::sync::{Mutex, PoisonError};

use smc_core::engine::{Block, Engine, FeynmanKac};
use smc_core::math::{exp, ln, log_product};
use smc_core::{Error, Law, Result, Stream, Value};
use smc_laws::Categorical;

use crate::ProperlyWeighted;
use crate::nest::pick;
use crate::target::InnerTarget;

#[derive(Clone, Copy)]
struct Walker {
    value: f64,
    /// Its ancestor at the end of the row above.
    root: u32,
    /// Which of the previous states it continues.
    origin: u32,
}

impl Value for Walker {
    fn dimension(&self) -> usize {
        1
    }

    fn coordinate(&self, _: usize) -> f64 {
        self.value
    }
}

#[derive(Default)]
struct Scratch {
    neighbours: Vec<[f64; 2]>,
    values: Vec<f64>,
    table: Vec<f64>,
}

/// One site, as the engine sees it.
struct Visit<'a> {
    target: InnerTarget<'a>,
    optimal: bool,
    offset: usize,
    /// For each column, the value of each root's row there.
    roots: Vec<f64>,
    scratch: Mutex<Scratch>,
}

impl Visit<'_> {
    /// Draws from the site's exact conditional law, by summing over its values.
    fn enumerate(
        &self,
        target: &InnerTarget,
        size: usize,
        scratch: &mut Scratch,
        rng: &mut Stream,
        log_weights: &mut [f64],
    ) -> Result<()> {
        let Scratch { neighbours, values, table } = scratch;
        let count = log_weights.len();
        table.clear();
        table.resize(size * (count + 1), 0.0);
        let (terms, chances) = table.split_at_mut(size * count);
        for (value, terms) in terms.chunks_mut(count).enumerate() {
            values.clear();
            values.resize(count, value as f64);
            target.weigh(self.offset, neighbours, values, terms)?;
        }
        for (particle, (value, log_weight)) in values.iter_mut().zip(log_weights).enumerate() {
            let terms = || terms[particle..].iter().step_by(count);
            let peak = terms().fold(f64::MIN, |peak, &term| peak.max(term));
            chances.iter_mut().zip(terms()).for_each(|(chance, term)| *chance = exp(term - peak));
            *log_weight = log_product(*log_weight, peak + ln(chances.iter().sum()));
            if log_weight.is_finite() {
                *value = Categorical::new(&*chances).sample(rng) as f64;
            }
        }
        Ok(())
    }
}

impl FeynmanKac for Visit<'_> {
    type Particles = Vec<Walker>;

    fn advance(
        &self,
        parents: Option<&Vec<Walker>>,
        block: &mut Block<'_, Vec<Walker>>,
    ) -> Result<()> {
        let grid = self.target.structure.grid;
        let count = block.log_weights.len();
        let several = self.target.previous.is_some_and(|states| states.len() > grid.sites());
        match parents {
            Some(parents) => block.particles.clone_from(parents),
            None => {
                let start =
                    |index| Walker { value: 0.0, root: 0, origin: if several { index } else { 0 } };
                *block.particles = (0..count as u32).map(start).collect();
            }
        }
        let scratch = &mut *self.scratch.lock().unwrap_or_else(PoisonError::into_inner);
        let roots = self.roots.chunks(count).nth(self.offset % grid.columns);
        let given = self.target.above(self.offset);
        let mut done = 0;
        while done < count {
            // Offspring keep their parents' order, so those of one origin are together.
            let origin = block.particles[done].origin;
            let end = if several {
                block.particles.partition_point(|walker| walker.origin <= origin)
            } else {
                count
            };
            let walkers = &mut block.particles[done..end];
            let log_weights = &mut block.log_weights[done..end];
            let previous = self
                .target
                .previous
                .map(|states| &states[origin as usize * grid.sites()..][..grid.sites()]);
            let target = InnerTarget { previous, ..self.target };
            scratch.neighbours.clear();
            scratch.neighbours.extend(walkers.iter().map(|walker| {
                [walker.value, roots.map_or(given, |roots| roots[walker.root as usize])]
            }));
            if self.offset == 0 {
                log_weights.fill(target.log_constant());
            }
            match target.structure.values.filter(|_| self.optimal) {
                Some(size) => self.enumerate(&target, size, scratch, block.rng, log_weights)?,
                None => target.sites.propose(
                    target.site(self.offset),
                    target.observations[target.first + self.offset],
                    self.optimal,
                    &scratch.neighbours,
                    block.rng,
                    (&mut scratch.values, log_weights),
                )?,
            }
            walkers
                .iter_mut()
                .zip(&scratch.values)
                .for_each(|(walker, &value)| walker.value = value);
            done = end;
        }
        Ok(())
    }
}

/// What a sweep needs beside its target.
#[derive(Clone, Copy)]
pub(crate) struct Tuning {
    /// M.
    pub particles: usize,
    pub optimal: bool,
    pub backward: bool,
}

/// A finished run over the target's sites. Each table has M entries for each site.
pub(crate) struct Sweep<'a> {
    target: InnerTarget<'a>,
    tuning: Tuning,
    values: Vec<f64>,
    parents: Vec<u32>,
    /// Of every site for backward simulation, and otherwise of the last.
    log_weights: Vec<f64>,
    log_evidence: f64,
}

thread_local! {
    /// The tables of this thread's latest sweep. Fresh ones would be fresh pages, and mapping those
    /// took a third of the time.
    static SPARE: Cell<(Vec<f64>, Vec<u32>, Vec<f64>)> = Cell::default();
}

impl Drop for Sweep<'_> {
    fn drop(&mut self) {
        self.values.clear();
        self.parents.clear();
        self.log_weights.clear();
        SPARE.set((take(&mut self.values), take(&mut self.parents), take(&mut self.log_weights)));
    }
}

impl<'a> Sweep<'a> {
    pub fn run(target: InnerTarget<'a>, tuning: Tuning, seed: u64) -> Result<Self> {
        let count = tuning.particles;
        let columns = target.structure.grid.columns;
        let settings =
            smc_filter::settings(count).seed(seed).ess_threshold(1.0).standard_error(false);
        let mut engine = Engine::new(&Vec::<Walker>::new(), settings.block_size(count))?;
        let (values, parents, log_weights) = SPARE.take();
        let mut sweep =
            Self { target, tuning, values, parents, log_weights, log_evidence: f64::NEG_INFINITY };
        let mut visit = Visit {
            target,
            optimal: tuning.optimal,
            offset: 0,
            roots: Vec::new(),
            scratch: Mutex::default(),
        };
        for offset in 0..target.count {
            visit.offset = offset;
            if target.is_lattice() && offset > 0 && offset % columns == 0 {
                visit.roots.resize(columns * count, 0.0);
                let mut trace = sweep.tracer(offset - columns);
                for (column, values) in visit.roots.chunks_mut(count).enumerate().rev() {
                    values
                        .iter_mut()
                        .enumerate()
                        .for_each(|(root, value)| *value = trace(column, root));
                }
                engine.edit(|walkers| {
                    walkers.iter_mut().zip(0..).for_each(|(walker, root)| walker.root = root);
                    Ok(())
                })?;
            }
            match engine.step(&visit, &mut ()) {
                Err(Error::ZeroLikelihood { .. }) => return Ok(sweep),
                Err(Error::Model { message, .. }) => return Err(target.fault(offset, &message)),
                result => result?,
            }
            let population = engine.population();
            sweep.values.extend(population.blocks()[0].iter().map(|walker| walker.value));
            sweep.parents.extend(population.ancestors());
            if tuning.backward || offset + 1 == target.count {
                sweep.log_weights.extend(population.log_weights());
            }
        }
        sweep.log_evidence = engine.log_evidence();
        Ok(sweep)
    }

    /// Follows every particle back through the sites from `start` on. The result gives a particle's
    /// value at a distance from `start`, and must be asked for each in turn, the furthest first.
    fn tracer(&self, start: usize) -> impl FnMut(usize, usize) -> f64 {
        let count = self.tuning.particles;
        let mut ancestors: Vec<usize> = (0..count).collect();
        move |distance, particle| {
            let place = (start + distance) * count + ancestors[particle];
            ancestors[particle] = self.parents[place] as usize;
            self.values[place]
        }
    }

    fn final_log_weights(&self) -> &[f64] {
        &self.log_weights[self.log_weights.len() - self.tuning.particles..]
    }

    /// For each particle before the site at `offset`: the log terms that its path gives the later
    /// sites of `path` from above, and its value above that site itself. Paths soon merge, and each
    /// distinct ancestor is weighed once, which makes the cost about M ln C for C columns.
    fn links_from_above(&self, offset: usize, path: &[f64]) -> Result<Vec<[f64; 2]>> {
        let count = self.tuning.particles;
        let columns = self.target.structure.grid.columns;
        let mut ancestors: Vec<u32> = (0..count as u32).collect();
        let mut links = vec![[0.0, self.target.above(offset)]; count];
        // For each site: its ancestors' terms, and the place of each among those of the site before.
        let mut generations = Vec::new();
        for site in (offset.saturating_sub(columns)..offset).rev() {
            let value = |&particle: &u32| self.values[site * count + particle as usize];
            let below = site + columns - offset;
            if below == 0 {
                links = ancestors.iter().map(|own| [0.0, value(own)]).collect();
                break;
            }
            let mut terms = vec![0.0; ancestors.len()];
            if let Some(&drawn) = path.get(below) {
                let near: Vec<_> =
                    ancestors.iter().map(|own| [path[below - 1], value(own)]).collect();
                let at = self.target.site(offset + below);
                self.target.sites.weigh(
                    at,
                    f64::NAN,
                    &near,
                    &vec![drawn; near.len()],
                    &mut terms,
                )?;
            }
            let mut earlier = Vec::new();
            for ancestor in &mut ancestors {
                let parent = self.parents[site * count + *ancestor as usize];
                if earlier.last() != Some(&parent) {
                    earlier.push(parent);
                }
                *ancestor = earlier.len() as u32 - 1;
            }
            generations.push((terms, std::mem::replace(&mut ancestors, earlier)));
        }
        for (terms, places) in generations.into_iter().rev() {
            let link = |(term, place): (f64, u32)| {
                let [sum, above] = links[place as usize];
                [log_product(sum, term), above]
            };
            links = terms.into_iter().zip(places).map(link).collect();
        }
        Ok(links)
    }

    /// The weights of the particles before the site at `offset`, given the `path` from it on.
    fn weigh_backward(&self, offset: usize, path: &[f64], scratch: &mut Scratch) -> Result<()> {
        let Scratch { neighbours, values, table } = scratch;
        let target = &self.target;
        let count = self.tuning.particles;
        let before = (offset - 1) * count..offset * count;
        self.log_weights[before.clone()].clone_into(table);
        if !target.structure.linked {
            return Ok(());
        }
        neighbours.clear();
        neighbours.extend(self.values[before].iter().map(|&left| [left, target.above(offset)]));
        if target.is_lattice() {
            let links = self.links_from_above(offset, path)?;
            for ((near, log_weight), [terms, above]) in
                neighbours.iter_mut().zip(&mut *table).zip(links)
            {
                near[1] = above;
                *log_weight = log_product(*log_weight, terms);
            }
        }
        values.clear();
        values.resize(count, path[0]);
        target.sites.weigh(target.site(offset), f64::NAN, neighbours, values, table)
    }

    fn path(&self, mut chosen: usize, rng: &mut Stream, output: &mut [f64]) -> Result<()> {
        let mut scratch = Scratch::default();
        for offset in (0..self.target.count).rev() {
            let place = offset * self.tuning.particles + chosen;
            output[offset] = self.values[place];
            chosen = if self.tuning.backward && offset > 0 {
                self.weigh_backward(offset, &output[offset..], &mut scratch)?;
                pick(&mut scratch.table, rng)
            } else {
                self.parents[place] as usize
            };
        }
        Ok(())
    }
}

impl ProperlyWeighted for Sweep<'_> {
    fn log_evidence(&self) -> f64 {
        self.log_evidence
    }

    /// Fills `output` with as many paths as it has room for.
    fn draw(&mut self, rng: &mut Stream, output: &mut [f64]) -> Result<()> {
        let weights: Vec<f64> =
            self.final_log_weights().iter().map(|&weight| exp(weight)).collect();
        let mut chosen = vec![0; output.len() / self.target.count];
        smc_resample::resample(&smc_resample::Systematic {}, &weights, rng.word(), &mut chosen)?;
        let mut paths = output.chunks_mut(self.target.count).zip(chosen);
        paths.try_for_each(|(path, chosen)| self.path(chosen as usize, rng, path))
    }
}
