//! What an experiment is given, and how it reports.

use std::path::PathBuf;

use rayon::prelude::*;
use smc_core::Purpose;
use smc_core::outcome::Figure;

use crate::claim::Claim;
use crate::record::{Record, Size};
use crate::{Estimate, Result, Test};

/// One experiment, registered with `experiment!`.
pub struct Experiment {
    /// Its name on the command line, and that of its folder.
    pub name: &'static str,
    /// The paper's authors and title. Experiments with the same text share a section.
    pub paper: &'static str,
    /// The place in the paper, and the subject.
    pub title: &'static str,
    /// Does the work.
    pub run: fn(&mut Run) -> Result<()>,
}

inventory::collect!(Experiment);

// The user's own data, in place of the packaged files.
#[derive(Clone, Default, clap::Args)]
pub(crate) struct Files {
    /// A table of year, row, col and precipitation for `nested-drought`, in place of Colorado's.
    #[arg(long, value_name = "FILE")]
    pub grid: Option<PathBuf>,
    /// A table of dates and exchange rates for `vsmc-volatility`.
    #[arg(long, value_name = "FILE")]
    pub rates: Option<PathBuf>,
    /// A table for `vsmc-deep-markov`, with a column `trial` and one of counts for each neuron.
    /// Columns called `target` and `step` are left out.
    #[arg(long, value_name = "FILE")]
    pub spikes: Option<PathBuf>,
    /// Documents in LDA-C format for `rsvi-corpus`.
    #[arg(long, value_name = "FILE")]
    pub corpus: Option<PathBuf>,
    /// A table for `rsvi-faces`, with a row of grey levels for each image and ten images of each person.
    #[arg(long, value_name = "FILE")]
    pub faces: Option<PathBuf>,
}

/// One run of an experiment.
pub struct Run {
    pub(crate) record: Record,
    pub(crate) figures: Vec<(String, Figure)>,
    pub(crate) files: Files,
    /// The least size that the command allows.
    pub(crate) wanted: Size,
}

impl Run {
    pub(crate) fn new(experiment: &Experiment, wanted: Size) -> Self {
        Self {
            record: Record::new(experiment),
            figures: Vec::new(),
            files: Files::default(),
            wanted,
        }
    }

    /// The paper's size, or in a quick run one that takes a moment. A quick run judges only the
    /// experiments that never ask.
    pub fn size<T>(&mut self, token: T, full: T) -> T {
        if self.wanted != Size::Token {
            return full;
        }
        self.record.size = Size::Token;
        token
    }

    /// The same where the paper's size takes too long for any run but `--full`.
    pub fn reduced<T>(&mut self, token: T, reduced: T, full: T) -> T {
        self.record.size = self.wanted;
        match self.wanted {
            Size::Token => token,
            Size::Reduced => reduced,
            Size::Full => full,
        }
    }

    /// Names the data, unless they are simulated.
    pub fn data(&mut self, name: impl Into<String>) {
        self.record.data = name.into();
    }

    /// The file that a flag gave, or else a packaged one. Its name is that of the data.
    pub(crate) fn file(
        &mut self,
        given: fn(&Files) -> &Option<PathBuf>,
        packaged: &str,
    ) -> PathBuf {
        let path = given(&self.files).clone().unwrap_or_else(|| smc_testkit::data_file(packaged));
        self.data(path.file_name().unwrap_or_default().display().to_string());
        path
    }

    /// A seed that depends only on the experiment's name and this label.
    pub fn seed(&self, label: &str) -> u64 {
        Purpose::new(label).seed(Purpose::new(&self.record.name).seed(0, 0), 0)
    }

    /// Does `work` in parallel with `count` seeds, and returns the results in order. Calls with the
    /// same label get the same seeds, so their results are paired; other labels are independent.
    pub fn replicates<T: Send>(
        &self,
        label: &str,
        count: usize,
        work: impl Fn(u64) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let seed = self.seed(label);
        let purpose = Purpose::new("replicate");
        (0..count).into_par_iter().map(|index| work(purpose.seed(seed, index as u64))).collect()
    }

    /// Adds a sentence on the method, the size or a departure from the paper.
    pub fn note(&mut self, text: impl Into<String>) {
        self.record.notes.push(text.into());
    }

    /// Checks a claim of the paper: what is measured, the paper's figure or words for it, and our figure.
    pub fn claim(
        &mut self,
        statement: impl Into<String>,
        paper: impl Into<String>,
        ours: impl Into<Estimate>,
        test: Test,
    ) {
        let paper = Some(paper.into());
        self.record.claims.push(Claim {
            statement: statement.into(),
            paper,
            ours: ours.into(),
            test,
        });
    }

    /// Checks a claim of our own, which is counted apart.
    pub fn extension(
        &mut self,
        statement: impl Into<String>,
        ours: impl Into<Estimate>,
        test: Test,
    ) {
        let statement = statement.into();
        self.record.claims.push(Claim { statement, paper: None, ours: ours.into(), test });
    }

    /// Stores further numbers in the JSON.
    pub fn numbers<T: Into<Estimate>>(
        &mut self,
        name: impl Into<String>,
        values: impl IntoIterator<Item = T>,
    ) {
        self.record.numbers.insert(name.into(), values.into_iter().map(Into::into).collect());
    }

    /// Adds a figure, to be written as `name.svg`.
    pub fn figure(&mut self, name: &str, figure: Figure) {
        self.figures.push((name.into(), figure));
    }
}
