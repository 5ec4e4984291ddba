//! Where a checkpoint is written.

use std::path::{Path, PathBuf};

use smc_core::{Error, Result, Team};
use smc_io::Folder;

use super::format::{self, Header};
use crate::Context;

/// A checkpoint's path, in a folder that was writable before the run began.
pub struct Store {
    pub path: PathBuf,
    /// On the first rank, which alone writes.
    folder: Option<Folder>,
    name: String,
    header: Header,
    team: Team,
}

impl Store {
    pub fn prepare(context: &Context, path: &Path, header: Header) -> Result<Self> {
        let interval = context.checkpoint_every;
        if interval.is_nan() || interval < 0.0 {
            return Err(Error::input("‹checkpoint_every› takes a number of seconds from 0"));
        }
        let unwritable = || {
            Error::input(format!(
                "cannot write the checkpoint {}; name a file in a folder that you can write to",
                path.display()
            ))
        };
        // A path that ends in a separator has a `file_name` too, but names a folder.
        let is_last = |name: &&str| path.as_os_str().as_encoded_bytes().ends_with(name.as_bytes());
        let name = path.file_name().and_then(|name| name.to_str());
        let name = name.filter(is_last).ok_or_else(unwritable)?;
        let parent = path.parent().filter(|parent| !parent.as_os_str().is_empty());
        let folder =
            context.team.is_first().then(|| Folder::prepare(parent.unwrap_or(Path::new("."))));
        let folder = folder.transpose().map_err(|_| unwritable())?;
        Ok(Self {
            path: path.into(),
            folder,
            name: name.into(),
            header,
            team: context.team.clone(),
        })
    }

    /// Every rank calls it.
    pub fn write(&self, state: &[u8], share: &[u8]) -> Result<()> {
        let mut has_begun = false;
        let mut write = |file: &mut dyn std::io::Write| {
            has_begun = true;
            format::write(&self.team, file, &self.header, state, share)
        };
        let written =
            self.folder.as_ref().map_or(Ok(()), |folder| folder.write(&self.name, &mut write));
        if !has_begun {
            let _ = format::write(&self.team, &mut std::io::sink(), &self.header, state, share);
        }
        written
    }
}
