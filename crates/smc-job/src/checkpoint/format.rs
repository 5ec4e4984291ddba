//! The checkpoint's bytes, and the identity of the job that they belong to.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek, Write};
use std::ops::Range;
use std::path::Path;

use serde::{Deserialize, Serialize};
use smc_core::plugin::CHECKPOINT_FORMAT as FORMAT;
use smc_core::{Error, Result, Team};

use crate::job::PARTICLE;
use crate::output::Signing;

const MAGIC: &[u8] = b"SMCCKPT\n";

/// What decides a run's result. It names no path and nothing of the machine.
#[derive(Serialize, Deserialize)]
pub struct Header {
    pub seed: u64,
    /// The job's choices, each as JSON.
    pub job: BTreeMap<String, String>,
    /// The value of every parameter, as JSON.
    pub parameters: BTreeMap<String, String>,
    pub rows: usize,
    pub fingerprint: String,
    /// Those of a static target whose data may grow, since they may rest on that data.
    // Never skipped when empty: the ranks pass a header on in an encoding that has no field names.
    pub priors: Option<String>,
}

/// The error for a file that is not used, and not touched.
pub fn refused(path: &Path, cause: impl std::fmt::Display, remedy: &str) -> Error {
    Error::input(format!(
        "the checkpoint {} {cause}. It is left as it is; {remedy}name another file to start afresh",
        path.display()
    ))
}

/// Writes a checkpoint with every rank's `share`. All call it; only the first's `file` matters.
pub fn write(
    team: &Team,
    file: &mut dyn Write,
    header: &Header,
    state: &[u8],
    share: &[u8],
) -> io::Result<()> {
    let mut file = Signing::new(file);
    let header = serde_json::to_vec(header)?;
    let length = (state.len() as u64).to_le_bytes();
    let parts = [MAGIC, &FORMAT.to_le_bytes(), &header, b"\n", &length, state];
    // The other ranks send their shares even if this has failed.
    parts
        .into_iter()
        .try_for_each(|part| file.write_all(part))
        .and(team.gather_into(share, &mut file))?;
    file.write_all(&file.checksum().to_le_bytes())
}

/// A checkpoint that is whole. Its shares stay in the file until they are asked for.
#[derive(Serialize, Deserialize)]
pub struct Saved {
    pub format: u32,
    pub header: Header,
    pub state: Vec<u8>,
    /// Where the shares begin.
    offset: u64,
    /// On the first rank. It stays open, so that it is the file whose checksum was right.
    #[serde(skip)]
    file: Option<File>,
}

impl Saved {
    /// The checkpoint at a path, unless there is no such file yet.
    pub fn read(path: &Path, team: &Team) -> Result<Option<Self>> {
        let mut opened = None;
        let saved = team.on_first(|| match (path.exists(), path.is_file()) {
            (false, _) => Ok(None),
            (_, false) => Err(refused(path, "is not a regular file", "")),
            _ => {
                let file = File::open(path).map_err(|error| unreadable(path, &error))?;
                Self::parse(opened.insert(file), path).map(Some)
            }
        })?;
        Ok(saved.map(|saved| Self { file: opened, ..saved }))
    }

    fn parse(file: &File, path: &Path) -> Result<Self> {
        let failed = |error| unreadable(path, &error);
        let mut reader = BufReader::new(file);
        let mut start = Vec::new();
        (&mut reader).take(MAGIC.len() as u64).read_to_end(&mut start).map_err(failed)?;
        if !MAGIC.starts_with(&start) {
            return Err(refused(path, "was not written by smc", ""));
        }
        let format = u32::from_le_bytes(word(&mut reader).map_err(failed)?);
        if format > FORMAT {
            let cause = format!("has format {format}, and this smc reads format {FORMAT}");
            return Err(refused(path, cause, "install a newer smc, or "));
        }
        verify(&mut reader).and_then(|()| Self::head(format, &mut reader)).map_err(failed)
    }

    fn head(format: u32, reader: &mut (impl BufRead + Seek)) -> io::Result<Self> {
        let mut header = Vec::new();
        let mut state = Vec::new();
        reader.read_until(b'\n', &mut header)?;
        let length = u64::from_le_bytes(word(reader)?);
        reader.take(length).read_to_end(&mut state)?;
        let header = serde_json::from_slice(&header)?;
        let offset = reader.stream_position()?;
        Ok(Self { format, header, state, offset, file: None })
    }

    /// The name of the likelihood, if this is a fit that takes one.
    pub fn likelihood(&self) -> String {
        let name = self.header.job.get("likelihood.name");
        name.and_then(|name| serde_json::from_str(name).ok()).unwrap_or_else(|| PARTICLE.into())
    }

    /// The rows to which its run's defaults were scaled.
    pub fn scaled_rows(&self) -> usize {
        self.header
            .job
            .get("scaled_rows")
            .and_then(|rows| rows.parse().ok())
            .unwrap_or(self.header.rows)
    }

    /// The bytes of the shares that this rank wants. All call it.
    pub fn share(&self, bytes: Range<u64>, path: &Path, team: &Team) -> Result<Vec<u8>> {
        let [start, end] = [bytes.start, bytes.end].map(|at| at.saturating_add(self.offset));
        team.scatter_from(start..end, self.file.as_ref()).map_err(|error| unreadable(path, &error))
    }
}

fn word<const BYTES: usize>(reader: &mut impl Read) -> io::Result<[u8; BYTES]> {
    let mut bytes = [0; BYTES];
    reader.read_exact(&mut bytes).map(|()| bytes)
}

/// Compares the whole file with its checksum, and goes back to where it was.
fn verify(reader: &mut BufReader<&File>) -> io::Result<()> {
    let place = reader.stream_position()?;
    let length = reader.get_ref().metadata()?.len();
    let mut sum = Signing::new(io::sink());
    reader.rewind()?;
    io::copy(&mut reader.take(length.saturating_sub(size_of::<u32>() as u64)), &mut sum)?;
    if sum.checksum() != u32::from_le_bytes(word(reader)?) {
        return Err(io::ErrorKind::InvalidData.into());
    }
    reader.seek(io::SeekFrom::Start(place)).map(drop)
}

fn unreadable(path: &Path, error: &io::Error) -> Error {
    match error.kind() {
        io::ErrorKind::UnexpectedEof | io::ErrorKind::InvalidData => {
            refused(path, "is cut off or damaged", "")
        }
        _ => refused(path, format!("cannot be read: {error}"), ""),
    }
}
