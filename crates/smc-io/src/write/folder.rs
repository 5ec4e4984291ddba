//! An output folder whose files appear whole or not at all.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use smc_core::{Error, Result};

/// A folder that is known to be writable.
#[derive(Debug, Clone)]
pub struct Folder {
    path: PathBuf,
    protected: Vec<PathBuf>,
}

impl Folder {
    /// Creates the folder if need be and tries a write, so that a run does not fail at its end.
    pub fn prepare(path: impl Into<PathBuf>) -> Result<Self> {
        let folder = Self { path: path.into(), protected: Vec::new() };
        let probe = folder.scratch("probe");
        let attempt = fs::create_dir_all(&folder.path)
            .and_then(|()| File::create(&probe))
            .and_then(|_| fs::remove_file(&probe));
        attempt.map_err(|error| {
            Error::input(format!(
                "cannot write to the folder {}: {error}; choose another folder",
                folder.path.display()
            ))
        })?;
        Ok(folder)
    }

    /// Never replaces this file, which is one of the user's inputs.
    pub fn protect(&mut self, file: &Path) {
        self.protected.extend(file.canonicalize());
    }

    /// Where the folder is.
    pub fn path(&self) -> &Path {
        &self.path
    }

    fn scratch(&self, name: &str) -> PathBuf {
        self.path.join(format!(".{name}.{}.partial", std::process::id()))
    }

    /// Writes a file under a temporary name, and renames it once it is complete.
    pub fn write(
        &self,
        name: &str,
        content: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> Result<()> {
        let scratch = self.scratch(name);
        let target = self.path.join(name);
        if target.canonicalize().is_ok_and(|target| self.protected.contains(&target)) {
            return Err(Error::input(format!(
                "writing {} would replace the data itself; choose another folder",
                target.display()
            )));
        }
        let attempt = File::create(&scratch).and_then(|file| {
            let mut writer = BufWriter::new(file);
            content(&mut writer)?;
            writer.into_inner()?.sync_all()?;
            fs::rename(&scratch, &target)?;
            // Without this a power cut may undo the rename. Not every system can do it.
            let _ = File::open(&self.path).and_then(|folder| folder.sync_all());
            Ok(())
        });
        attempt.map_err(|error| {
            let _ = fs::remove_file(&scratch);
            Error::Failed(format!(
                "cannot write {}: {error}; free some space or choose another folder",
                target.display()
            ))
        })
    }

    /// The same, for content that is ready.
    pub fn write_bytes(&self, name: &str, content: impl AsRef<[u8]>) -> Result<()> {
        self.write(name, |file| file.write_all(content.as_ref()))
    }
}
