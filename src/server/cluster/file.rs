//! `nodes.conf` on disk. It is locked for as long as the server runs, so that two servers cannot
//! be one node, and it is replaced whole and synced.

use std::fs::{File, TryLockError};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, Receiver};

use crate::atomic_file::AtomicFile;
use crate::server::env::Worker;

/// Many times what the largest cluster needs.
const MAX_BYTES: u64 = 64 << 20;

pub struct NodesFile {
    path: PathBuf,
    locked: File,
    worker: Worker,
    /// The new file, once the helper thread has saved it.
    in_progress: Option<Receiver<io::Result<File>>>,
}

impl NodesFile {
    /// Returns its text too, which is empty if it is new.
    pub fn open(path: &Path, worker: Worker) -> io::Result<(Self, String)> {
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
        let text = text_of(&locked)?;
        let path = path.canonicalize()?;
        Ok((
            Self {
                path,
                locked,
                worker,
                in_progress: None,
            },
            text,
        ))
    }

    /// Its text, with no lock taken. Empty if there is no such file.
    pub fn peek(path: &Path) -> io::Result<String> {
        match File::open(path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(String::new()),
            file => text_of(&file?),
        }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn save(&mut self, text: &str) -> io::Result<()> {
        if let Some(Ok(Ok(locked))) = self.in_progress.take().map(|earlier| earlier.recv()) {
            self.locked = locked;
        }
        replace(&self.path, text).map(|locked| self.locked = locked)
    }

    pub fn is_saving(&self) -> bool {
        self.in_progress.is_some()
    }

    /// On the helper thread, which must not be saving already.
    pub fn begin_saving(&mut self, text: String) {
        let (path, (result, receiver)) = (self.path.clone(), mpsc::channel());
        self.in_progress = Some(receiver);
        self.worker
            .submit(move || _ = result.send(replace(&path, &text)));
    }

    /// Once, when that has ended.
    pub fn take_result(&mut self) -> Option<io::Result<()>> {
        let saved = self.in_progress.as_ref()?.try_recv().ok()?;
        self.in_progress = None;
        Some(saved.map(|locked| self.locked = locked))
    }
}

/// A lock belongs to a file and not to its name, so the new file is locked before it is named.
fn replace(path: &Path, text: &str) -> io::Result<File> {
    let mut file = AtomicFile::beside(path)?;
    let locked = file.file().try_clone()?;
    locked.try_lock()?;
    file.write_all(text.as_bytes())?;
    file.commit(path).map(|()| locked)
}

fn text_of(file: &File) -> io::Result<String> {
    let mut text = String::new();
    if file.take(MAX_BYTES).read_to_string(&mut text)? as u64 == MAX_BYTES {
        return Err(io::ErrorKind::FileTooLarge.into());
    }
    Ok(text)
}
