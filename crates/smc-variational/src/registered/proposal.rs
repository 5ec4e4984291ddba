//! The proposal `variational`, and its file.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use serde::{Deserialize, Serialize, Serializer};
use smc_core::math::exp;
use smc_core::outcome::Outcome;
use smc_core::plugin::Options;
use smc_core::proposal::{Context, Proposal, ProposalPlugin};
use smc_core::{Error, Model, Result, Series, Warning, register_proposal};
use smc_proposals::{Fits, Fitter, Gaussian, Normals};

use super::differences::push_distance;
use super::parameters::{ProposalParameters, Pull};
use super::{Guided, RATE};
use crate::gradient::Tape;
use crate::{Tensor, Training, Vsmc};

/// The version of a saved proposal's format.
const FORMAT: u32 = 1;
const KIND: &str = "smc variational proposal";
/// The share of the model's own draws that guards against a lost mode.
const GUARD: f64 = 0.05;
/// The variance that those draws may add to the log-likelihood. Where observations are sharp they
/// are all wasted, and a share α of N particles adds α T / N over T rows.
const GUARD_VARIANCE: f64 = 0.01;

/// A proposal that is learned by variational SMC.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Variational {
    /// The gradient steps. Unless it is given: 3000, or as few as 300 for a large problem.
    pub training_steps: Option<usize>,
    /// The particles in each training run.
    pub training_particles: usize,
    /// The step size of Adam.
    pub rate: f64,
    /// Whether to learn a network of the observation, which serves other data too.
    pub amortised: bool,
    /// The share of particles drawn from the model's own law, which bounds the weights.
    pub defensive: f64,
    /// Whether to raise that share to as much as 0.05 where a mode could be lost; unset, it is
    /// raised. A run with few particles for its rows gets less, if [`ProposalPlugin::train`] was
    /// told of them.
    pub guarded: Option<bool>,
    /// Where to write the learned proposal.
    #[serde(serialize_with = "absolute")]
    pub save: Option<PathBuf>,
    /// A saved proposal to use in place of training.
    #[serde(serialize_with = "absolute")]
    pub load: Option<PathBuf>,
    /// What was learned first. A fit builds the proposal at every iteration, and reuses this.
    #[serde(skip)]
    learned: Arc<Mutex<Option<Arc<Saved>>>>,
    /// The run's particles for each row, N / T, if they are known.
    #[serde(skip)]
    particles_per_row: Arc<Mutex<Option<f64>>>,
}

/// A job file's paths must hold from any working folder.
fn absolute<S: Serializer>(path: &Option<PathBuf>, serializer: S) -> Result<S::Ok, S::Error> {
    path.as_ref()
        .map(|path| std::path::absolute(path).unwrap_or_else(|_| path.clone()))
        .serialize(serializer)
}

impl Default for Variational {
    fn default() -> Self {
        Self {
            training_steps: None,
            training_particles: 8,
            rate: RATE,
            amortised: false,
            defensive: 0.0,
            guarded: None,
            save: None,
            load: None,
            learned: Arc::default(),
            particles_per_row: Arc::default(),
        }
    }
}

register_proposal! {
    /// Learned by gradient ascent on the log-likelihood's lower bound; for real-valued states.
    ///
    /// It trains on the whole series with training_particles, and then serves any ‹particles›.
    /// training_steps and rate set the training. amortised=true learns a network of the observation,
    /// which serves other data too. save=FILE keeps it, and load=FILE uses one that was kept.
    /// defensive is the share of particles drawn from the model's own law. Unless guarded=false,
    /// it is raised to as much as 0.05 where a mode could be lost and the particles can be spared.
    "variational" => Variational
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Saved {
    kind: String,
    format: u32,
    /// Of the rows on which it was trained.
    fingerprint: String,
    proposal: ProposalParameters,
}

fn fingerprint(data: &Series, rows: usize) -> String {
    smc_core::fingerprint(data.rows().take(rows).flat_map(|(_, row)| row).copied())
}

impl Saved {
    fn read(path: &Path) -> Result<Self> {
        #[derive(Deserialize)]
        struct Head {
            kind: String,
            format: u32,
        }
        let fault =
            |cause: &dyn std::fmt::Display| Error::input(format!("{}: {cause}", path.display()));
        let foreign = |cause: &dyn std::fmt::Display| {
            fault(&format!(
                "it is not a whole saved proposal ({cause}); make one with ‹option› save=FILE"
            ))
        };
        let bytes = std::fs::read(path)
            .map_err(|error| fault(&format!("{error}; give a file that ‹option› save wrote")))?;
        let bytes = bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&bytes);
        match serde_json::from_slice(bytes).map_err(|error| foreign(&error))? {
            Head { kind, .. } if kind != KIND => Err(foreign(&"it is of another kind")),
            Head { format: FORMAT, .. } => {
                serde_json::from_slice(bytes).map_err(|error| foreign(&error))
            }
            Head { format, .. } => Err(fault(&format!(
                "it has format {format}, and this smc reads format {FORMAT}; install a newer smc"
            ))),
        }
    }
}

/// A file that is known to be writable before the training begins, and replaced all at once.
struct Destination<'a> {
    path: &'a Path,
    draft: PathBuf,
}

impl<'a> Destination<'a> {
    fn prepare(path: &'a Path) -> Result<Self> {
        if path.exists() && Saved::read(path).is_err() {
            return Err(Error::input(format!(
                "{} exists and is no saved proposal; name another file",
                path.display()
            )));
        }
        let mut draft = path.as_os_str().to_owned();
        draft.push(format!(".{}.part", std::process::id()));
        let destination = Self { path, draft: draft.into() };
        std::fs::write(&destination.draft, "")
            .and_then(|()| std::fs::remove_file(&destination.draft))
            .map_err(|error| destination.fault(error))?;
        Ok(destination)
    }

    fn fault(&self, error: std::io::Error) -> Error {
        Error::input(format!(
            "cannot write {}: {error}; name a file in a folder that you can write to",
            self.path.display()
        ))
    }

    fn write(&self, saved: &Saved) -> Result<()> {
        let written = serde_json::to_vec(saved)
            .map_err(std::io::Error::from)
            .and_then(|bytes| std::fs::write(&self.draft, bytes));
        written
            .and_then(|()| std::fs::rename(&self.draft, self.path))
            .map_err(|error| self.fault(error))
    }
}

struct Learned(Arc<Saved>);

impl Fitter for Learned {
    fn fit(&self, at: &Context, predicted: &Normals) -> Result<Fits> {
        let family = &self.0.proposal;
        let tape = Tape::default();
        let size = at.model.dimension();
        let output = if family.inputs.is_some() {
            let network: Vec<_> =
                family.parameters.iter().map(|tensor| tape.constant(tensor.clone())).collect();
            family.output(&network, at.step.index, at.row)
        } else {
            tape.constant(Tensor::row(family.parameters[0].at(at.step.index)))
        };
        let Pull { target, gain, push, log_spread } = family.pull(output, at.step.index);
        let [target, gain, push, log_spread] =
            [target, gain, push, log_spread].map(|var| var.value().values);
        let spreads: Vec<f64> = log_spread.into_iter().map(exp).collect();
        let mut fits = Fits::none(predicted);
        let mut mean = Vec::new();
        let mut lower = vec![0.0; size * size];
        for (parent, law) in predicted.iter().enumerate() {
            mean.clear();
            push_distance(&at.model.shape().state_angles, &target, law, &mut mean);
            let mut log_look_ahead = 0.0;
            for (axis, distance) in mean.iter_mut().enumerate() {
                log_look_ahead -= (0.5 * gain[axis] * *distance + push[axis]) * *distance;
                (*distance, lower[axis * (size + 1)]) = match law.1[axis * (size + 1)] {
                    0.0 => (0.0, 1.0),
                    _ => (gain[axis] * *distance + push[axis], spreads[axis]),
                };
            }
            fits.set(parent, &mean, &lower, log_look_ahead);
        }
        Ok(fits)
    }

    fn applies(&self, at: &Context) -> bool {
        let family = &self.0.proposal;
        // A network has learned nothing about the rows of a forecast.
        family.covers(at.step.index)
            && (family.inputs.is_none() || at.row.iter().any(|value| !value.is_nan()))
    }

    fn always_looks_ahead(&self) -> bool {
        self.0.proposal.looks_ahead
    }
}

impl Variational {
    /// The share of draws from the model's own law.
    fn own_share(&self, model: &Model) -> f64 {
        if self.guarded == Some(false) || !(0.0..GUARD).contains(&self.defensive) {
            return self.defensive;
        }
        let per_row = *self.particles_per_row.lock().unwrap_or_else(PoisonError::into_inner);
        let affordable = per_row.map_or(GUARD, |per_row| GUARD.min(GUARD_VARIANCE * per_row));
        self.defensive.max(Gaussian::guard(model, affordable))
    }

    fn learn(
        &self,
        model: &Model,
        data: &Series,
        options: &Options,
        report: &mut Outcome,
    ) -> Result<Saved> {
        let destination = self
            .save
            .as_deref()
            .filter(|_| options.team.is_first())
            .map(Destination::prepare)
            .transpose()?;
        let start = if self.amortised { Guided::amortised } else { Guided::new };
        let guided = start(model, data, options.seed)?;
        let affordable = (3e5 / (data.len() as f64 * guided.cost())).clamp(300.0, 3000.0) as usize;
        let mut training = Training::new(self.training_steps.unwrap_or(affordable), self.rate)
            .progress(options.progress);
        training.checkpoint = options.checkpoint;
        let mut vsmc =
            Vsmc::new(guided, smc_filter::settings(self.training_particles).seed(options.seed))?;
        vsmc.train(std::slice::from_ref(data), &training)?;
        let mut proposal = vsmc.model().family.clone();
        proposal.parameters = vsmc.parameters()[..proposal.parameters.len()].into();
        let saved = Saved {
            kind: KIND.into(),
            format: FORMAT,
            fingerprint: fingerprint(data, data.len()),
            proposal,
        };
        destination.map(|file| file.write(&saved)).transpose()?;
        let remedy = "raise ‹option› training_steps and ‹option› training_particles, add ‹option› defensive=0.5, or use another proposal";
        let rivals = std::slice::from_ref(model);
        super::fit::describe(&vsmc, data, self.training_particles, (rivals, remedy), report)?;
        Ok(saved)
    }

    fn obtain(
        &self,
        model: &Model,
        data: Option<&Series>,
        options: &Options,
        report: &mut Outcome,
    ) -> Result<Arc<Saved>> {
        self.accepts(model)?;
        let suits = |saved: &Saved| {
            let family = &saved.proposal;
            family.inputs.is_some()
                || data.is_none_or(|data| {
                    saved.fingerprint == fingerprint(data, family.centres.rows())
                })
        };
        let slot = || self.learned.lock().unwrap_or_else(PoisonError::into_inner);
        let kept = slot()
            .clone()
            .filter(|saved| saved.proposal.fits(model) && (self.load.is_some() || suits(saved)));
        let saved = match (kept, &self.load, data) {
            (Some(saved), ..) => return Ok(saved),
            (_, Some(_), _) if self.save.is_some() => {
                return Err(Error::input(
                    "a loaded proposal is not trained further; leave out save or load",
                ));
            }
            (_, Some(path), _) => options.team.on_first(|| Saved::read(path))?,
            (_, None, Some(data)) => self.learn(model, data, options, report)?,
            (_, None, None) => {
                return Err(Error::unsupported(
                    "the proposal `variational` learns from a whole series; train it on a file with ‹option› amortised=true ‹option› save=FILE, and give live data ‹option› load=FILE",
                ));
            }
        };
        if !saved.proposal.fits(model) {
            return Err(Error::input(
                "the saved proposal has other sizes than this model; train a new one",
            ));
        }
        if !suits(&saved) {
            let message = "the saved proposal was trained on other data, so it may steer badly; train it again, or with ‹option› amortised=true";
            report.warnings.push(Warning::new("data-changed", message));
        }
        Ok(slot().insert(Arc::new(saved)).clone())
    }
}

impl ProposalPlugin for Variational {
    fn accepts(&self, model: &Model) -> Result<()> {
        super::accepts(model)
    }

    fn train(
        &self,
        model: &Model,
        data: &Series,
        options: &Options,
        report: &mut Outcome,
    ) -> Result<()> {
        *self.particles_per_row.lock().unwrap_or_else(PoisonError::into_inner) =
            options.particles.map(|particles| particles as f64 / data.len() as f64);
        self.obtain(model, Some(data), options, report).map(drop)
    }

    fn build(&self, model: &Model, data: Option<&Series>, seed: u64) -> Result<Box<dyn Proposal>> {
        let saved = self.obtain(model, data, &Options::new(seed), &mut Outcome::default())?;
        Ok(Box::new(Gaussian::new(Learned(saved), self.own_share(model))?))
    }

    fn learns_from_data(&self) -> bool {
        self.load.is_none()
    }
}
