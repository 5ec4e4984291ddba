//! The pruned genealogy against one that keeps everything.

use smc_core::Result;
use smc_core::engine::{Block, Engine, FeynmanKac, Genealogy, Settings};
use smc_testkit::schemes;

/// A random walk that is observed at zero.
struct Walk;

impl FeynmanKac for Walk {
    type Particles = Vec<f64>;

    fn advance(&self, parents: Option<&Vec<f64>>, block: &mut Block<Vec<f64>>) -> Result<()> {
        block.particles.clear();
        for (index, log_weight) in block.log_weights.iter_mut().enumerate() {
            let state = parents.map_or(0.0, |parents| parents[index]) + block.rng.normal();
            block.particles.push(state);
            *log_weight -= 0.5 * state * state;
        }
        Ok(())
    }
}

#[test]
fn pruning_keeps_every_living_path() {
    for (name, scheme) in schemes() {
        let mut engine = Engine::new(&Vec::new(), Settings::new(37, scheme).block_size(8)).unwrap();
        let mut genealogy = Genealogy::default();
        let mut paths = vec![Vec::new(); 37];
        for step in 0..200 {
            engine.step(&Walk, &mut genealogy).unwrap();
            let population = engine.population();
            paths = (population.ancestors().into_iter().zip(population.particles()))
                .map(|(parent, state)| [paths[parent as usize].as_slice(), &[state]].concat())
                .collect();
            let whole = (0..=step).rev().map(|at| paths.iter().map(|path| path[at]).collect());
            let traced = genealogy.trace((0..37).collect());
            assert!(traced.eq(whole.collect::<Vec<Vec<f64>>>()), "{name}, step {step}");
        }
    }
}

#[test]
fn the_stored_genealogy_grows_by_one_path_and_not_by_the_population() {
    const PARTICLES: usize = 100;
    let [(_, scheme), ..] = schemes();
    let mut engine = Engine::new(&Vec::new(), Settings::new(PARTICLES, scheme)).unwrap();
    let mut genealogy = Genealogy::default();
    // The tree holds T + c N ln N particles, and may double between prunings.
    let crown = (10.0 * PARTICLES as f64 * (PARTICLES as f64).ln()) as usize;
    for steps in 1..=100_000 {
        engine.step(&Walk, &mut genealogy).unwrap();
        assert!((steps..2 * (steps + crown)).contains(&genealogy.stored()), "step {steps}");
    }
}
