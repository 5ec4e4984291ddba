//! A job's model, when it is a file in the model language.

use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use smc_core::plugin::{Assignment, Given, ModelFactory, Registry, TargetFactory};
use smc_core::{Error, Result, Team, Warning, fingerprint};

const ENDING: &str = ".smc";
/// Above what the parser takes, so that a huge file is refused without being read whole.
const MOST_BYTES: u64 = 8 << 20;

/// What a job needs of a parsed file. A build without the language has none.
pub trait Parsed: ModelFactory + TargetFactory {
    fn is_static(&self) -> bool;
    fn warnings(&self, given: &Given) -> Result<Vec<Warning>>;
    fn derived(&self, assignment: &Assignment) -> Result<Vec<(String, f64)>>;
    fn findings(&self) -> Result<Vec<(String, String)>>;
}

#[cfg(feature = "language")]
impl Parsed for smc_language::ModelFile {
    fn is_static(&self) -> bool {
        self.is_static()
    }

    fn warnings(&self, given: &Given) -> Result<Vec<Warning>> {
        self.warnings(given)
    }

    fn derived(&self, assignment: &Assignment) -> Result<Vec<(String, f64)>> {
        self.derived(assignment)
    }

    fn findings(&self) -> Result<Vec<(String, String)>> {
        self.findings()
    }
}

/// The text of a model, which is read once, so that what runs is also what is saved.
#[derive(Debug, Clone)]
pub struct ModelText {
    /// The job's `model`.
    pub given: String,
    /// Where it was read, unless it was given in memory.
    pub path: Option<PathBuf>,
    pub text: Arc<str>,
}

pub fn has_ending(name: &str) -> bool {
    name.to_ascii_lowercase().ends_with(ENDING)
}

impl ModelText {
    /// The file that `name` stands for, starting from `folder`. A registered name is never a file.
    pub fn find(
        registry: &Registry,
        team: &Team,
        folder: &Path,
        name: &str,
    ) -> Result<Option<Self>> {
        let models = registry.models().iter().map(|model| model.name());
        let targets = registry.targets().iter().map(|target| target.name());
        if models.chain(targets).any(|known| known == name) {
            return Ok(None);
        }
        let path = folder.join(name);
        let is_path = || has_ending(name) || !name.is_empty() && path.exists();
        let text = team.on_first(|| is_path().then(|| read(&path)).transpose())?;
        Ok(text.map(|text| Self { given: name.into(), path: Some(path), text: text.into() }))
    }

    /// Its name without its folder, which is the same from any working folder.
    pub fn name(&self) -> &str {
        let name = self.path.as_ref().and(Path::new(&self.given).file_name());
        name.and_then(|name| name.to_str()).unwrap_or(&self.given)
    }

    /// The name of its copy in a saved folder.
    pub fn copy_name(&self) -> String {
        let is_unsafe = |letter: char| letter.is_control() || r#"/\:*?"<>|"#.contains(letter);
        let name = self.name().replace(is_unsafe, "-");
        if has_ending(&name) { name } else { name + ENDING }
    }

    /// A hash that comments, indentation and empty lines leave as it is.
    pub fn fingerprint(&self) -> String {
        let lines = self.text.trim_start_matches('\u{feff}').split(['\n', '\r']).map(code);
        let letters =
            lines.filter(|line| !line.is_empty()).flat_map(|line| line.bytes().chain([0]));
        fingerprint(letters.map(f64::from))
    }

    /// A file that does not parse, and has neither a model's name nor its braces, is taken for data
    /// in the wrong place.
    pub fn parse(&self) -> Result<Arc<dyn Parsed>> {
        let is_table = self.path.is_some() && !has_ending(self.name()) && !self.text.contains('{');
        parse(self.name(), &self.text).map_err(|error| match error {
            Error::Unsupported(_) => error,
            _ if is_table => not_a_model(Path::new(&self.given), "it has no block in braces"),
            _ => error,
        })
    }
}

/// A line without its comment.
fn code(line: &str) -> &str {
    let mut is_quoted = false;
    let comment = line.find(|letter| {
        is_quoted ^= letter == '"';
        letter == '#' && !is_quoted
    });
    line[..comment.unwrap_or(line.len())].trim()
}

#[cfg(feature = "language")]
fn parse(name: &str, text: &str) -> Result<Arc<dyn Parsed>> {
    Ok(Arc::new(smc_language::ModelFile::parse(name, text)?))
}

#[cfg(not(feature = "language"))]
fn parse(name: &str, _: &str) -> Result<Arc<dyn Parsed>> {
    Err(Error::unsupported(format!(
        "this smc was built without model files, so it cannot read {name}; install it with the feature `language`"
    )))
}

fn not_a_model(path: &Path, cause: &str) -> Error {
    Error::input(format!(
        "{} is not a model file: {cause}; give the model first and its data after it, as in `smc filter flu.smc cases.csv`",
        path.display()
    ))
}

fn read(path: &Path) -> Result<String> {
    let name = path.display();
    if path.is_dir() {
        return Err(Error::input(format!(
            "{name} is a folder; give a model file such as flu.smc, or a name from `smc list`"
        )));
    }
    let mut bytes = Vec::new();
    let file = std::fs::File::open(path);
    file.and_then(|file| file.take(MOST_BYTES).read_to_end(&mut bytes)).map_err(|error| {
        Error::input(format!("cannot read the model file {name}: {error}; check the path"))
    })?;
    let text = smc_io::decoded(&bytes);
    let is_utf16 = bytes.starts_with(&[0xff, 0xfe]) || bytes.starts_with(&[0xfe, 0xff]);
    if text.contains('\0') && !has_ending(&name.to_string()) {
        return Err(not_a_model(path, "it is not plain text"));
    }
    if text.contains('\0') {
        return Err(Error::input(format!("{name} is not plain text; save it as text in UTF-8")));
    }
    match std::str::from_utf8(&bytes) {
        Err(error) if !is_utf16 && error.error_len().is_some() => {
            let line = bytes[..error.valid_up_to()].split(|&byte| byte == b'\n').count();
            Err(Error::input(format!("{name}: line {line} is not UTF-8; save the file as UTF-8")))
        }
        _ => Ok(text),
    }
}
