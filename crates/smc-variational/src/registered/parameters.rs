//! The learned numbers of a proposal, and where they start.

use serde::{Deserialize, Serialize};
use smc_core::engine::Marginal;
use smc_core::math::ln;
use smc_core::proposal::Context;
use smc_core::{Model, Purpose, Result, Series, Stream};
use smc_filter::ParticleFilter;
use smc_proposals::Normals;

use crate::ascent::spread;
use crate::{Tensor, Var};

const PILOT: Purpose = Purpose::new("variational pilot");
const HIDDEN_UNITS: usize = 16;

/// A proposal's numbers: a table with a row for each step, or a network that reads the observation.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct ProposalParameters {
    /// What a target of 0 and a step of 1 in it mean: a row for each step, or for a network one for
    /// the first step and one for the others.
    pub centres: Tensor,
    pub scales: Tensor,
    /// The log-odds of k at the start, in the same rows.
    pub offsets: Tensor,
    /// For a network, the mean and the standard deviation of each observed column.
    pub inputs: Option<Vec<[f64; 2]>>,
    /// The table; or the network's shortcut from input to output, and then its layers.
    pub parameters: Vec<Tensor>,
    pub looks_ahead: bool,
    /// Whether b is learned and c stays at its centre, or the reverse.
    pub anchored: bool,
}

/// c, k, b and ρ at one step.
pub(super) struct Pull<'t> {
    pub target: Var<'t>,
    pub gain: Var<'t>,
    pub push: Var<'t>,
    pub log_spread: Var<'t>,
}

/// For each step: the predicted means and sds, and the sds of the model's noise alone.
fn pilot(model: &Model, data: &Series, seed: u64) -> Result<Vec<[Vec<f64>; 3]>> {
    let settings = smc_filter::settings(1000).seed(PILOT.seed(seed, 0)).standard_error(false);
    let mut filter = ParticleFilter::new(model, settings)?;
    let size = model.dimension();
    let mut steps = Vec::new();
    for (step, row) in data.rows() {
        let mut chosen = [0; 16];
        let parents = (step.index > 0).then(|| {
            let population = filter.population();
            let scheme = &*filter.settings().resampler;
            smc_core::resampling::resample(scheme, &population.weights(), seed, &mut chosen)
                .map(|()| population.select(&chosen))
        });
        let parents = parents.transpose()?;
        filter.update(&step, row)?;
        let predicted = Normals::predicted(&Context::new(model, &step, row), parents.as_ref())?;
        let mut centres = Vec::new();
        let mut totals = Vec::new();
        let mut noises = Vec::new();
        for axis in 0..size {
            let means: Vec<f64> = predicted.iter().map(|(mean, _)| mean[axis]).collect();
            let own = predicted.iter().map(|(_, lower)| lower[axis * (size + 1)]).sum::<f64>()
                / means.len() as f64;
            let summarise = if model.shape().state_angles[axis] {
                Marginal::weighted_angles
            } else {
                Marginal::weighted
            };
            let between = summarise(&means, &vec![1.0; means.len()], false);
            let total = between.sd.hypot(own);
            centres.push(between.mean);
            totals.push(if total > 0.0 { total } else { 1.0 });
            noises.push(own);
        }
        steps.push([centres, totals, noises]);
    }
    Ok(steps)
}

impl ProposalParameters {
    /// Close to the model's own law, on the scales that a pilot run finds.
    pub fn start(model: &Model, data: &Series, amortised: bool, seed: u64) -> Result<Self> {
        let size = model.dimension();
        let mut steps = pilot(model, data, seed)?;
        let mut centres = Vec::new();
        let mut scales = Vec::new();
        let mut offsets = Vec::new();
        let over_time =
            |axis: usize| spread(&steps.iter().map(|step| step[0][axis]).collect::<Vec<_>>());
        let overall: Vec<_> = (0..size).map(over_time).collect();
        if amortised {
            steps = vec![steps[0].clone(), steps[steps.len() - 1].clone()];
            for [means, totals, _] in &mut steps {
                *means = overall.iter().map(|law| law.0).collect();
                totals.iter_mut().zip(&overall).for_each(|(total, law)| *total = total.max(law.1));
            }
        }
        for [means, totals, noises] in steps {
            // A pull of more than the noise can undo would make the first weights wild.
            offsets.extend(
                noises
                    .iter()
                    .zip(&totals)
                    .map(|(own, total)| 2.0 * ln((own / total).max(1e-6)) - 2.0),
            );
            centres.extend(means);
            scales.extend(totals);
        }
        let column = |index| {
            let (mean, sd, _) = spread(&data.column(index).collect::<Vec<_>>());
            if sd > 0.0 { [mean, sd] } else { [0.0, 1.0] }
        };
        let mut parameters = vec![Tensor::filled(
            if amortised { 2 * data.width() + 1 } else { data.len() },
            3 * size,
            0.0,
        )];
        if amortised {
            let rng = &mut Stream::keyed(seed, PILOT, 0, 0);
            parameters
                .extend(Tensor::network(&[2 * data.width() + 1, HIDDEN_UNITS, 3 * size], rng));
        }
        Ok(Self {
            centres: Tensor::of(size, centres),
            scales: Tensor::of(size, scales),
            offsets: Tensor::of(size, offsets),
            inputs: amortised.then(|| (0..data.width()).map(column).collect()),
            parameters,
            looks_ahead: true,
            anchored: !amortised,
        })
    }

    /// Whether its sizes fit each other and the model, as those of a file may not.
    pub fn fits(&self, model: &Model) -> bool {
        let size = model.dimension();
        let steps = self.centres.rows();
        let mut expected = vec![(steps, size), (steps, size), (steps, size), (steps, 3 * size)];
        if self.inputs.is_some() {
            let inputs = 2 * model.width() + 1;
            let hidden = self.parameters.get(1).map_or(0, Tensor::columns);
            expected.splice(
                3..,
                [
                    (inputs, 3 * size),
                    (inputs, hidden),
                    (1, hidden),
                    (hidden, 3 * size),
                    (1, 3 * size),
                ],
            );
        }
        let tensors =
            [&self.centres, &self.scales, &self.offsets].into_iter().chain(&self.parameters);
        tensors.map(|tensor| (tensor.rows(), tensor.columns())).eq(expected)
            && self.inputs.as_ref().is_none_or(|inputs| inputs.len() == model.width() && steps == 2)
    }

    /// Whether it has numbers for the step with this index.
    pub fn covers(&self, step: usize) -> bool {
        self.inputs.is_some() || step < self.centres.rows()
    }

    /// The row of learned numbers for a step that it covers.
    pub fn output<'t>(&self, parameters: &[Var<'t>], step: usize, row: &[f64]) -> Var<'t> {
        let Some(inputs) = &self.inputs else { return parameters[0].rows(&[step]) };
        let feature = |(value, [mean, sd]): (&f64, &[f64; 2])| {
            if value.is_nan() { [0.0, 1.0] } else { [(value - mean) / sd, 0.0] }
        };
        let features: Vec<f64> =
            row.iter().zip(inputs).flat_map(feature).chain([f64::from(step == 0)]).collect();
        let features = parameters[0].constant(Tensor::row(features));
        features.dot(parameters[0]) + features.through(&parameters[1..self.parameters.len()])
    }

    /// The row of `centres`, `scales` and `offsets` for this step.
    pub fn place(&self, step: usize) -> usize {
        step.min(self.centres.rows() - 1)
    }

    pub fn pull<'t>(&self, output: Var<'t>, step: usize) -> Pull<'t> {
        let size = self.centres.columns();
        let place = self.place(step);
        let shift = |x, offset| (x + offset, 1.0);
        let log_odds = output.columns(size..2 * size).map_with(self.offsets.at(place), shift);
        let learned = output.columns(0..size);
        let zeros = output.constant(Tensor::filled(1, size, 0.0));
        let (distance, push) = if self.anchored { (zeros, learned) } else { (learned, zeros) };
        Pull {
            target: distance
                .map_with(self.scales.at(place), |x, scale| (x * scale, scale))
                .map_with(self.centres.at(place), shift),
            gain: log_odds.sigmoid(),
            push,
            // With nothing more learned, the spread is that of the product of the two normal laws.
            log_spread: output.columns(2 * size..3 * size) - log_odds.softplus() * 0.5,
        }
    }
}
