//! Finding a job's files after their folders have moved together.

use std::path::{Path, PathBuf};

/// How many folders above the job's are searched.
const LEVELS: usize = 4;

/// The path itself if it exists. Otherwise the longest ending of it that exists in the job's `folder`
/// or one above, and the nearest of those.
pub fn followed(path: &Path, folder: &Path) -> PathBuf {
    if path.exists() || path.is_relative() {
        return path.into();
    }
    let folder = folder.join(".").canonicalize().unwrap_or_else(|_| folder.into());
    let parts: Vec<_> = path.iter().skip(1).collect();
    let endings = (0..parts.len()).map(|first| parts[first..].iter().collect::<PathBuf>());
    let mut places = endings.flat_map(|ending| {
        folder.ancestors().take(LEVELS + 1).map(move |above| above.join(&ending))
    });
    places.find(|place| place.exists()).unwrap_or_else(|| path.into())
}
