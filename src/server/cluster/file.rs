//! `nodes.conf` on disk. It is locked for as long as the server runs, so that two servers cannot
//! be one node, and it is replaced whole and synced.

use std::fs::{File, TryLockError};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use crate::atomic_file::AtomicFile;

/// Many times what the largest cluster needs.
const MAX_BYTES: u64 = 64 << 20;

pub struct NodesFile {
    path: PathBuf,
    locked: File,
}

impl NodesFile {
    /// Returns its text too, which is empty if it is new.
    pub fn open(path: &Path) -> io::Result<(Self, String)> {
        let locked = File::options()
            .read(true)
            .append(true)
            .create(true)
            .open(path)?;
        locked.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => {
                io::Error::other("it is already used by a different Redis Cluster node")
            }
            TryLockError::Error(error) => error,
        })?;
        let mut text = String::new();
        if (&locked).take(MAX_BYTES).read_to_string(&mut text)? as u64 == MAX_BYTES {
            return Err(io::ErrorKind::FileTooLarge.into());
        }
        let path = path.canonicalize()?;
        Ok((Self { path, locked }, text))
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// A lock belongs to a file and not to its name, so the new file is locked before it is named.
    pub fn save(&mut self, text: &str) -> io::Result<()> {
        let mut file = AtomicFile::beside(&self.path)?;
        let locked = file.file().try_clone()?;
        locked.try_lock()?;
        file.write_all(text.as_bytes())?;
        file.commit(&self.path)?;
        self.locked = locked;
        Ok(())
    }
}
