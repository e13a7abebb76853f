//! The file that is being appended to. A write that fails is cut off again.

use std::fs::File;
use std::io::{self, ErrorKind, Write};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::sys::file;

/// Disk space is reserved ahead of the file, so that a full disk refuses the next writes instead
/// of failing those already made. The first size that fits is taken.
const RESERVATION_BYTES: [u64; 2] = [4 << 20, 128 << 10];
const MIN_RESERVED_BYTES: u64 = 64 << 10;

pub struct Increment {
    file: Arc<File>,
    /// An fsync of this very file has failed, so later ones prove nothing.
    tainted: Arc<AtomicBool>,
    len: u64,
    reserved_until: u64,
    /// The second of its last `#TS` line.
    pub stamped: i64,
}

impl Increment {
    /// Empties the file if it is there already.
    pub fn create(path: &Path) -> io::Result<Self> {
        let file = File::options().append(true).create(true).open(path)?;
        file.set_len(0)?;
        Self::new(file)
    }

    pub fn open(path: &Path) -> io::Result<Self> {
        Self::new(File::options().append(true).open(path)?)
    }

    fn new(file: File) -> io::Result<Self> {
        let len = file.metadata()?.len();
        Ok(Self {
            file: Arc::new(file),
            tainted: Arc::default(),
            len,
            reserved_until: len,
            stamped: 0,
        })
    }

    /// The fsync of this file, to be run on any thread.
    pub fn syncer(&self) -> impl FnOnce() -> io::Result<()> + Send + use<> {
        let (file, tainted) = (Arc::clone(&self.file), Arc::clone(&self.tainted));
        move || {
            file.sync_data()
                .inspect_err(|_| tainted.store(true, Relaxed))
        }
    }

    pub fn is_tainted(&self) -> bool {
        self.tainted.load(Relaxed)
    }

    pub fn is_unused(&self) -> bool {
        self.len == 0 && !self.is_tainted()
    }

    /// Writes all of `bytes`, or else cuts the file back. An error tells how much stayed in it.
    pub fn append(&mut self, bytes: &[u8]) -> Result<(), (usize, io::Error)> {
        let Err(error) = (&*self.file).write_all(bytes) else {
            self.len += bytes.len() as u64;
            return Ok(());
        };
        _ = self.file.set_len(self.len);
        let stayed = self
            .file
            .metadata()
            .map_or(0, |found| found.len().saturating_sub(self.len));
        self.len += stayed;
        self.reserved_until = self.len;
        Err((stayed as usize, error))
    }

    pub fn reserve_ahead(&mut self) -> io::Result<()> {
        let mut outcome = Ok(());
        for bytes in RESERVATION_BYTES {
            if self.reserved_until >= self.len + MIN_RESERVED_BYTES {
                return Ok(());
            }
            match file::reserve(&self.file, self.len, bytes) {
                Err(error)
                    if matches!(
                        error.kind(),
                        ErrorKind::StorageFull | ErrorKind::QuotaExceeded
                    ) =>
                {
                    outcome = Err(error)
                }
                // A file system that cannot reserve is simply written to.
                _ => (self.reserved_until, outcome) = (self.len + bytes, Ok(())),
            }
        }
        outcome
    }

    /// Setting the length gives back the space that was reserved.
    pub fn close(self) {
        _ = self.file.set_len(self.len);
    }
}
