//! What can go wrong, and what can make an answer doubtful.

use serde::{Deserialize, Serialize};

/// The result of anything in the toolkit that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a run was refused or stopped. Steps are stored from 0 and printed from 1.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A setting, a parameter or the data is wrong.
    #[error("{0}")]
    Input(String),
    /// The model lacks something that the method or proposal needs.
    #[error("{0}")]
    Unsupported(String),
    /// An observation is not of the kind that the model takes.
    #[error("step {}: {message}", step + 1)]
    Observation {
        /// The step's index.
        step: usize,
        /// The cause and the remedy.
        message: String,
    },
    /// Every weight is zero, so the estimate of the evidence is zero.
    #[error(
        "step {}: every particle has zero weight, so the log-likelihood estimate is -inf; check \
         this observation and the parameters, or use more particles", step + 1
    )]
    ZeroLikelihood {
        /// The step's index.
        step: usize,
    },
    /// [`Error::ZeroLikelihood`] from a filter whose model can say what it did not expect.
    #[error("step {}: {message}", step + 1)]
    Unexplained {
        /// The step's index.
        step: usize,
        /// The observation, and what the particles predicted.
        message: String,
    },
    /// A model or proposal returned something that is not a number or not a law.
    #[error("step {}: {message}", step + 1)]
    Model {
        /// The step's index.
        step: usize,
        /// What it returned, and for which state.
        message: String,
    },
    /// The inference failed for another reason.
    #[error("{0}")]
    Failed(String),
}

impl Error {
    /// An [`Error::Input`].
    pub fn input(message: impl Into<String>) -> Self {
        Self::Input(message.into())
    }

    /// An [`Error::Unsupported`].
    pub fn unsupported(message: impl Into<String>) -> Self {
        Self::Unsupported(message.into())
    }

    /// Whether the request was at fault, as opposed to the inference.
    pub fn is_usage(&self) -> bool {
        matches!(self, Self::Input(_) | Self::Unsupported(_) | Self::Observation { .. })
    }

    /// The index of the step at which it happened, if it happened at one.
    pub fn step(&self) -> Option<usize> {
        match self {
            Self::Observation { step, .. }
            | Self::ZeroLikelihood { step }
            | Self::Unexplained { step, .. }
            | Self::Model { step, .. } => Some(*step),
            _ => None,
        }
    }
}

/// A reason to doubt an answer, with its remedy.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Warning {
    /// A stable name for scripts, such as `weight-collapse`.
    pub code: String,
    /// The cause and the remedy, in plain words.
    pub message: String,
    /// The index of the step that it concerns.
    pub step: Option<usize>,
}

impl Warning {
    /// A warning about the whole run.
    pub fn new(code: &str, message: impl Into<String>) -> Self {
        Self { code: code.into(), message: message.into(), step: None }
    }

    /// Ties the warning to the step with this index.
    pub fn at_step(self, step: usize) -> Self {
        Self { step: Some(step), ..self }
    }
}
