//! The gradient of a particle filter's log-likelihood: MOP-α (Tan, Hooker and Ionides, 2024).
//!
//! The paper carries derivatives forwards with the particles. The same sum is taken here from the
//! last row to the first, at the cost of a few filters for any number of parameters.

use smc_core::engine::{Block, Engine, FeynmanKac, Particles};
use smc_core::{
    Error, Model, Pathwise, Purpose, Result, Sensitivity, Series, StateColumns, States, Step,
    Stream,
};

const MOVE: Purpose = Purpose::new("differentiated move");
/// The particles that share a stream.
const BLOCK: usize = 256;

/// A step of the bootstrap filter, whose streams can be made again.
struct Repeatable<'a> {
    model: &'a Model,
    step: &'a Step<'a>,
    row: &'a [f64],
    seed: u64,
}

impl FeynmanKac for Repeatable<'_> {
    type Particles = States;

    fn advance(&self, parents: Option<&States>, block: &mut Block<'_, States>) -> Result<()> {
        let rng = &mut Stream::keyed(self.seed, MOVE, self.step.index, block.first);
        self.model.sample(self.step, parents, block.log_weights.len(), rng, block.particles)?;
        self.model.weigh_observation(self.step, block.particles, self.row, block.log_weights)
    }
}

/// The particles of one row.
struct Generation {
    states: States,
    weights: Vec<f64>,
    ancestors: Vec<u32>,
}

/// The model's simulator, if it is differentiable in the parameters at these places.
pub fn simulator(
    model: &Model,
    data: &Series,
    places: &[usize],
) -> Result<std::sync::Arc<dyn Pathwise>> {
    let simulator = model.extension::<dyn Pathwise>();
    let simulator =
        simulator.ok_or_else(|| Error::unsupported("only a model file can be differentiated"))?;
    simulator.require(places, data).map(|()| simulator)
}

/// The memory that [`estimate`] holds for each particle.
pub fn bytes_each(model: &Model, data: &Series) -> Result<usize> {
    Ok(data.len() * (model.example_state()?.bytes_each() + 12))
}

/// The log-likelihood, and its derivative by each of the parameters at these places.
///
/// `discount` is α: the share of a particle's past that counts at the next row. At 1 the gradient is
/// consistent, and below it has less variance and some bias.
pub fn estimate(
    model: &Model,
    data: &Series,
    places: &[usize],
    (particles, discount): (usize, f64),
    seed: u64,
) -> Result<(f64, Vec<f64>)> {
    let simulator = simulator(model, data, places)?;
    let settings = smc_filter::settings(particles).seed(seed).standard_error(false);
    let settings = settings.ess_threshold(1.0).block_size(BLOCK);
    let mut engine = Engine::new(&model.example_state()?, settings)?;
    let mut generations = Vec::with_capacity(data.len());
    for (step, row) in data.rows() {
        engine.step(&Repeatable { model, step: &step, row, seed }, &mut ())?;
        let population = engine.population();
        generations.push(Generation {
            states: population.particles(),
            weights: population.weights(),
            ancestors: population.ancestors(),
        });
    }

    let zeros = |count: usize| {
        let mut columns = StateColumns::new(model.dimension());
        columns.resize(count);
        columns
    };
    let mut gradient = vec![0.0; places.len()];
    // What each particle's descendants add to its share, and to the adjoint of its state.
    let mut inherited = vec![0.0; particles];
    let mut adjoints = zeros(particles);
    for ((step, row), now) in data.rows().zip(&generations).rev() {
        let before = step.index.checked_sub(1).map(|index| &generations[index].states);
        let shares: Vec<f64> = now.weights.iter().zip(&inherited).map(|(a, b)| a + b).collect();
        let later = std::mem::replace(&mut adjoints, zeros(particles));
        inherited.fill(0.0);
        for first in (0..particles).step_by(BLOCK) {
            let range = first..particles.min(first + BLOCK);
            let shares = &shares[range.clone()];
            let mut states = zeros(range.len());
            for state in 0..model.dimension() {
                states.get_mut(state).copy_from_slice(&later.get(state)[range.clone()]);
            }
            let ancestors = before.map_or(&[][..], |_| &now.ancestors[range]);
            let parents = before.map(|states| states.select(ancestors));
            let rng = &mut Stream::keyed(seed, MOVE, step.index, first);
            let sensitivity =
                Sensitivity { places, shares, states: &mut states, gradient: &mut gradient };
            simulator.pull_back(&step, row, parents.as_ref(), rng, sensitivity)?;
            for (&parent, share) in ancestors.iter().zip(shares) {
                inherited[parent as usize] += discount * (share - (particles as f64).recip());
            }
            for state in 0..model.dimension() {
                let column = adjoints.get_mut(state);
                for (&parent, adjoint) in ancestors.iter().zip(states.get(state)) {
                    column[parent as usize] += adjoint;
                }
            }
        }
    }
    Ok((engine.log_evidence(), gradient))
}

#[cfg(test)]
mod tests {
    use smc_core::plugin::{Family, Layout, ModelFactory};
    use smc_filter::KalmanFilter;
    use smc_language::ModelFile;

    use super::*;

    fn family(text: &str) -> Family {
        ModelFile::parse("test.smc", text).unwrap().family(&[], &Layout::default()).unwrap()
    }

    const PARAMETERS: &str = "
        parameter rho = 0.7
        parameter sigma = 0.8
        parameter tau = 0.9
        parameter origin = 1.5
        observation { y ~ normal(x, tau) }\n";

    /// Compares the gradient of `text` with that of the Kalman likelihood of `linear`.
    fn assert_exact(text: &str, linear: &str) {
        let [family, linear] = [text, linear].map(|text| family(&format!("{PARAMETERS}{text}")));
        let data = Series::new([0.3, 1.9, f64::NAN, -0.8, 0.4, 2.2]);
        let model = family.with([]).unwrap();
        let places = [0, 1, 2, 3];
        let run = |seed| estimate(&model, &data, &places, (20_000, 1.0), seed).unwrap().1;
        let runs: Vec<_> = (0..24).map(run).collect();
        for place in places {
            let value = linear.assignment.values[place].number().unwrap();
            let at = |shift: f64| {
                let model = linear.with([(place, value + shift)]).unwrap();
                KalmanFilter::new(model).unwrap().run(&data).unwrap()
            };
            let (mean, error) = smc_testkit::mean_and_error(runs.iter().map(|run| run[place]));
            assert!(error < 0.02, "{error}");
            smc_testkit::assert_within("a slope", mean, error, (at(1e-5) - at(-1e-5)) / 2e-5);
        }
    }

    #[test]
    fn the_undiscounted_gradient_is_that_of_the_exact_likelihood() {
        let text =
            "initial { x ~ normal(origin, sigma) }\ntransition { x ~ normal(rho * x, sigma) }";
        assert_exact(text, text);
    }

    #[test]
    fn it_passes_through_sub_steps_and_an_early_start() {
        let text = "initial at first - 1 { x = origin }
            transition every 0.5 { x ~ normal(rho * x + 0.1 * exp(rho * t / 4), sigma) }";
        let mean = |from: &str| {
            format!(
                "rho^2 * {from} + 0.1 * (rho * exp(rho * (t - 1) / 4) + exp(rho * (t - 0.5) / 4))"
            )
        };
        let law = |from| format!("x ~ normal({}, sigma * sqrt(1 + rho^2))", mean(from));
        let linear = format!("initial {{ {} }}\ntransition {{ {} }}", law("origin"), law("x"));
        assert_exact(text, &linear);
    }

    #[test]
    fn an_observation_s_law_need_not_be_normal_unless_a_cell_is_a_bound() {
        let text = "parameter rate = 2\ninitial { x = 0 }\ntransition { x = 0 }
            observation { y ~ poisson(rate) }";
        let model = family(text).with([]).unwrap();
        let data = Series::new([1.0, 6.0]);
        let (_, slopes) = estimate(&model, &data, &[0], (10, 1.0), 1).unwrap();
        assert!((slopes[0] - (7.0 / 2.0 - 2.0)).abs() < 1e-9, "{slopes:?}");
        let bounded = data.with_sides(vec![0, 1]).unwrap();
        assert!(simulator(&model, &bounded, &[0]).err().unwrap().to_string().contains("bound"));
    }

    #[test]
    fn counts_and_coins_that_rest_on_a_parameter_are_refused() {
        for law in ["poisson(exp(rho))", "bernoulli(rho)"] {
            let text = format!("{PARAMETERS}initial {{ x = 0 }}\ntransition {{ x ~ {law} }}");
            let model = family(&text).with([]).unwrap();
            assert!(simulator(&model, &Series::new([0.0]), &[2]).is_ok());
            let refusal = simulator(&model, &Series::new([0.0]), &[0]).err().unwrap().to_string();
            assert!(refusal.contains("line 8"), "{refusal}");
        }
    }
}
