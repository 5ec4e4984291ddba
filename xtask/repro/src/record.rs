//! The stored result of an experiment: a folder with its numbers and figures.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use serde::{Deserialize, Serialize};
use smc_core::Error;
use smc_core::outcome::{Figure, Layer};
use smc_io::{Folder, Report, Timeline, svg};

use crate::claim::Claim;
use crate::{Estimate, Experiment, Result, Run};

const RESULT: &str = "result.json";
const GALLERY: &str = "figures.html";

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Size {
    /// Too small to judge.
    Token,
    /// Less than the paper's.
    Reduced,
    /// The paper's, or ours where it gives none.
    Full,
}

impl std::fmt::Display for Size {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str(match self {
            Self::Token => "token",
            Self::Reduced => "reduced",
            Self::Full => "full",
        })
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Record {
    pub name: String,
    pub paper: String,
    pub title: String,
    pub size: Size,
    pub data: String,
    pub notes: Vec<String>,
    pub claims: Vec<Claim>,
    pub numbers: BTreeMap<String, Vec<Estimate>>,
}

impl Record {
    pub fn new(experiment: &Experiment) -> Self {
        Self {
            name: experiment.name.into(),
            paper: experiment.paper.into(),
            title: experiment.title.into(),
            size: Size::Full,
            data: "simulated".into(),
            notes: Vec::new(),
            claims: Vec::new(),
            numbers: BTreeMap::new(),
        }
    }

    /// The record in this folder, if it has one, and the page of its figures.
    pub fn load(folder: &Path) -> Result<Option<(Self, String)>> {
        if !folder.join(RESULT).exists() {
            return Ok(None);
        }
        let unreadable = |error: &dyn std::error::Error| {
            Error::Failed(format!(
                "cannot read {}: {error}; run that experiment again",
                folder.display()
            ))
        };
        let read = |name| fs::read_to_string(folder.join(name)).map_err(|error| unreadable(&error));
        let record = serde_json::from_str(&read(RESULT)?).map_err(|error| unreadable(&error))?;
        Ok(Some((record, read(GALLERY)?)))
    }
}

/// NaN is a gap in a figure, but a layer with nothing else has failed.
fn is_drawable(figure: &Figure) -> bool {
    figure.layers.iter().all(|layer| {
        let values: Vec<f64> = match layer {
            Layer::Line(_, points) | Layer::Points(_, points) => {
                points.iter().map(|(x, y)| x + y).collect()
            }
            Layer::Band(_, spans) => spans.iter().map(|(x, low, high)| x + low + high).collect(),
            Layer::Grid(_, rows) => rows.concat(),
            _ => return true,
        };
        values.iter().any(|value| value.is_finite())
            && !values.iter().any(|value| value.is_infinite())
    })
}

impl Run {
    /// Fails on a run that checks nothing or has a result that is not finite.
    pub(crate) fn validate(&self) -> Result<()> {
        let Record { claims, numbers, .. } = &self.record;
        if claims.is_empty() {
            return Err(Error::Failed("it checks no claim; state one with `Run::claim`".into()));
        }
        let is_twin = |own: &&Claim| {
            claims.iter().filter(|other| other.statement == own.statement).count() > 1
        };
        if let Some(Claim { statement, .. }) = claims.iter().find(is_twin) {
            return Err(Error::Failed(format!("two claims are \"{statement}\"; reword one")));
        }
        let claims = claims
            .iter()
            .map(|claim| (&claim.statement, claim.ours.is_finite() && claim.test.is_finite()));
        let numbers = numbers
            .iter()
            .map(|(name, values)| (name, values.iter().all(|value| value.is_finite())));
        let figures = self.figures.iter().map(|(name, figure)| (name, is_drawable(figure)));
        match claims.chain(numbers).chain(figures).find(|(_, finite)| !finite) {
            Some((name, _)) => Err(Error::Failed(format!("the result \"{name}\" is not finite"))),
            None => Ok(()),
        }
    }

    pub(crate) fn store(&self, folder: &Path) -> Result<()> {
        let folder = Folder::prepare(folder)?;
        let timeline = Timeline::default();
        for (name, figure) in &self.figures {
            folder.write_bytes(&format!("{name}.svg"), svg(figure, &timeline)?)?;
        }
        let mut page = Report::new(&self.record.title, &self.record.paper);
        page.figures(self.figures.iter().map(|(_, figure)| figure), &timeline)?;
        folder.write_bytes(GALLERY, page.html())?;
        // Written last, since its presence marks the folder as complete.
        folder.write(RESULT, |file| Ok(serde_json::to_writer_pretty(file, &self.record)?))
    }
}
