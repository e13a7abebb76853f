//! What snapshots and the AOF share in handling files: temporary names, long writes, and removal
//! that does not hold up the loop.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use log::{info, warn};

use crate::atomic_file::AtomicFile;
use crate::config::Config;
use crate::server::env::{Env, Worker};
use crate::sys::{cause, file};

/// A file that is still being written. Its name has its writer's process id, by which the next
/// start can tell that it was abandoned.
#[derive(Clone, Copy)]
pub enum Temporary {
    Snapshot,
    /// A primary's snapshot, on a replica.
    Download,
    AofBase,
    /// Shows that the folder can be written.
    Probe,
}

impl Temporary {
    const ALL: [Self; 4] = [Self::Snapshot, Self::Download, Self::AofBase, Self::Probe];

    /// What stands before the process id, and after it.
    fn affixes(self) -> (&'static str, &'static str) {
        match self {
            Self::Snapshot => ("temp-", ".rdb"),
            Self::Download => ("temp-sync-", ".rdb"),
            Self::Probe => ("temp-probe-", ".rdb"),
            Self::AofBase => ("temp-rewriteaof-bg-", ".aof"),
        }
    }

    pub fn name_for(self, pid: u32) -> PathBuf {
        let (start, end) = self.affixes();
        format!("{start}{pid}{end}").into()
    }

    pub fn own_name(self) -> PathBuf {
        self.name_for(std::process::id())
    }

    /// The process id in one of these names, or in that of a manifest on its way.
    fn writer_of(name: &str) -> Option<u32> {
        let of_kind = |kind: Self| {
            let (start, end) = kind.affixes();
            name.strip_prefix(start)?.strip_suffix(end)?.parse().ok()
        };
        let of_manifest = || AtomicFile::replacer_of(name.strip_suffix(".manifest")?);
        Self::ALL.into_iter().find_map(of_kind).or_else(of_manifest)
    }
}

/// Writes to a file, and keeps the disk busy meanwhile so that the final fsync is short.
pub struct Streaming {
    file: File,
    unstarted_bytes: Option<usize>,
}

impl Streaming {
    pub fn file(&self) -> &File {
        &self.file
    }

    pub fn new(file: File, incremental: bool) -> Self {
        Self {
            file,
            unstarted_bytes: incremental.then_some(0),
        }
    }
}

impl Write for Streaming {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written = self.file().write(bytes)?;
        if let Some(unstarted) = &mut self.unstarted_bytes {
            *unstarted += written;
            if *unstarted >= file::WRITEBACK_BYTES {
                *unstarted = 0;
                file::start_writeback(&self.file);
            }
        }
        Ok(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Closing the last descriptor of a removed file is what frees its blocks, which can take seconds.
/// This leaves that to a helper thread.
#[derive(Clone)]
pub struct Files(Worker);

impl Files {
    pub(super) fn new(closer: Worker) -> Self {
        Self(closer)
    }

    /// Makes `new` the file `dbfilename`.
    pub fn commit_snapshot(&self, new: AtomicFile, env: &Env) -> io::Result<()> {
        let keeps_blocks = File::open(&env.config.dbfilename);
        let committed = new.commit(&env.config.dbfilename);
        self.close(move || drop(keeps_blocks));
        committed
    }

    pub fn remove(&self, path: PathBuf) {
        let keeps_blocks = File::open(&path);
        match fs::remove_file(&path) {
            Ok(()) => self.close(move || drop(keeps_blocks)),
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            Err(error) => warn!("Can't remove {}: {}", path.display(), cause(&error)),
        }
    }

    pub(super) fn close(&self, close: impl FnOnce() + Send + 'static) {
        self.0.submit(close);
    }

    /// Says now what the first save would find out.
    pub fn warn_if_unwritable(&self, config: &Config) {
        if (config.appendonly || !config.save.is_empty())
            && let Err(error) = AtomicFile::create(Temporary::Probe.own_name())
        {
            warn!(
                "WARNING: Can't create files in dir '{}': {}. Saving will fail, and writes and shutdowns will then be refused.",
                config.dir.display(),
                cause(&error)
            );
        }
    }

    /// Removes the temporary files of processes that died. Other servers may share the folder.
    pub fn remove_abandoned(&self, config: &Config) {
        let folders = [Path::new("."), &config.appenddirname];
        for file in folders.iter().flat_map(fs::read_dir).flatten().flatten() {
            let writer = file.file_name().to_str().and_then(Temporary::writer_of);
            if writer.is_some_and(|pid| pid == std::process::id() || has_ended(pid)) {
                info!("Removing the abandoned file {}", file.path().display());
                self.remove(file.path());
            }
        }
    }
}

fn has_ended(pid: u32) -> bool {
    Path::new("/proc/self").exists() && !Path::new(&format!("/proc/{pid}")).exists()
}
