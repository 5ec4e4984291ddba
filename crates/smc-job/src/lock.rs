//! Keeping a second job out of a folder or a checkpoint. The system releases these locks when a process ends.

use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};

use smc_core::{Error, Result};

pub struct Lock {
    /// `None` where the file system has no locks.
    file: Option<File>,
    /// A file that was made only to be locked.
    sidecar: Option<PathBuf>,
}

/// Whether the path still leads to this open file. Its last holder may have removed it meanwhile.
fn is_current(file: &File, path: &Path) -> bool {
    #[cfg(unix)]
    let identity = |own: fs::Metadata| std::os::unix::fs::MetadataExt::ino(&own);
    #[cfg(not(unix))]
    let identity = |_| ();
    file.metadata().map(identity).ok() == fs::metadata(path).map(identity).ok()
}

impl Lock {
    /// `what` names the thing in a message, and `setting` is the one that gave it.
    fn take(path: &Path, is_sidecar: bool, what: &Path, setting: &str) -> Result<Self> {
        loop {
            let opened =
                File::options().read(true).append(is_sidecar).create(is_sidecar).open(path);
            let Ok(file) = opened else { return Ok(Self { file: None, sidecar: None }) };
            let sidecar = is_sidecar.then(|| path.into());
            match file.try_lock() {
                Ok(()) if is_current(&file, path) => return Ok(Self { file: Some(file), sidecar }),
                Ok(()) => {}
                Err(TryLockError::WouldBlock) => {
                    return Err(Error::input(format!(
                        "another job is using {}; wait for it to end, or give another {setting}",
                        what.display()
                    )));
                }
                Err(TryLockError::Error(_)) => return Ok(Self { file: None, sidecar }),
            }
        }
    }

    /// Of a folder that exists.
    pub fn of_folder(folder: &Path) -> Result<Self> {
        let inside = folder.join(".smc-lock");
        Self::take(if cfg!(unix) { folder } else { &inside }, !cfg!(unix), folder, "‹out›")
    }

    /// A checkpoint is replaced at each save, so a file beside it holds the lock.
    pub fn of_checkpoint(path: &Path) -> Result<Self> {
        let whole = path.canonicalize().unwrap_or_else(|_| path.into());
        let name = whole.file_name().unwrap_or_default().to_string_lossy();
        // A folder that cannot be made is reported when the checkpoint is opened.
        let _ = whole.parent().map(fs::create_dir_all);
        Self::take(&whole.with_file_name(format!(".{name}.lock")), true, path, "‹checkpoint›")
    }

    /// What to tell the user if nothing was locked after all.
    pub fn note(&self, what: &Path) -> Option<String> {
        self.file.is_none().then(|| {
            format!("{} cannot be locked, so take care that no other job uses it", what.display())
        })
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        let _ = self.sidecar.as_ref().map(fs::remove_file);
        // A forked child shares the open file, and would otherwise keep the lock.
        let _ = self.file.as_ref().map(File::unlock);
    }
}
