//! The checkpoint's bytes, and the identity of the job that they belong to.

use std::collections::BTreeMap;
use std::path::Path;

use serde::{Deserialize, Serialize};
use smc_core::{Error, Result};

const MAGIC: &[u8] = b"SMCCKPT\n";
/// It rises whenever the header, or the state of any method, changes its layout or its meaning.
const FORMAT: u32 = 1;

/// What decides a run's result. It names no path and nothing of the machine.
#[derive(Serialize, Deserialize)]
pub struct Header {
    pub seed: u64,
    /// The job's choices, each as JSON.
    pub job: BTreeMap<String, String>,
    /// The value of every parameter, as `-p` takes it.
    pub parameters: BTreeMap<String, String>,
    pub rows: usize,
    pub fingerprint: String,
}

/// The error for a file that is not used, and not touched.
pub fn refused(path: &Path, cause: impl std::fmt::Display, remedy: &str) -> Error {
    Error::input(format!(
        "the checkpoint {} {cause}. It is left as it is; {remedy}name another file to start afresh",
        path.display()
    ))
}

pub fn encode(header: &Header, state: &[u8]) -> Result<Vec<u8>> {
    let header = serde_json::to_vec(header)
        .map_err(|error| Error::Failed(format!("cannot encode the checkpoint: {error}")))?;
    let mut bytes = [MAGIC, &FORMAT.to_le_bytes(), &header, b"\n", state].concat();
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    Ok(bytes)
}

/// The header and the method's state, unless there is no such file yet.
pub fn read(path: &Path) -> Result<Option<(Header, Vec<u8>)>> {
    let read = || match (path.exists(), path.is_file()) {
        (false, _) => Ok(None),
        (_, false) => Err(refused(path, "is not a regular file", "")),
        _ => std::fs::read(path)
            .map(Some)
            .map_err(|error| refused(path, format!("cannot be read: {error}"), "")),
    };
    let Some(bytes) = crate::cluster::team().on_first(read)? else { return Ok(None) };
    if !bytes.starts_with(MAGIC) && !MAGIC.starts_with(&bytes) {
        return Err(refused(path, "was not written by smc", ""));
    }
    let damaged = || refused(path, "is cut off or damaged", "");
    let (format, rest) =
        bytes.get(MAGIC.len()..).and_then(<[u8]>::split_first_chunk).ok_or_else(damaged)?;
    let format = u32::from_le_bytes(*format);
    if format > FORMAT {
        let cause = format!("has format {format}, and this smc reads format {FORMAT}");
        return Err(refused(path, cause, "install a newer smc, or "));
    }
    let (body, checksum) = rest.split_last_chunk().ok_or_else(damaged)?;
    if crc32fast::hash(&bytes[..bytes.len() - checksum.len()]) != u32::from_le_bytes(*checksum) {
        return Err(damaged());
    }
    let end = body.iter().position(|&byte| byte == b'\n').ok_or_else(damaged)?;
    let header = serde_json::from_slice(&body[..end]).map_err(|_| damaged())?;
    Ok(Some((header, body[end + 1..].to_vec())))
}
