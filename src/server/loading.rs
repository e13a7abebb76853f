//! Loading snapshots, while the loop goes on answering.
//!
//! A snapshot is loaded beside the dataset and takes its place only when whole, so a damaged one
//! costs nothing.

use std::cell::RefCell;
use std::fs::File;
use std::io;
use std::path::Path;
use std::time::Duration;

use log::info;

use super::Server;
use super::child::slow_down;
use crate::db::Db;
use crate::persistence::Input;
use crate::persistence::rdb::{LoadError, LoadOptions, Loaded, Loader};
use crate::sys::{UnixMs, cause};

/// Clients are served at least this often, whatever the setting says: about every millisecond.
const MAX_STEP_BYTES: u64 = 512 << 10;

pub struct Loading {
    pub started: UnixMs,
    pub total_bytes: u64,
    pub loaded_bytes: u64,
    /// The old dataset is still there, and may be read.
    pub serves_reads: bool,
}

#[derive(Debug, thiserror::Error)]
pub enum LoadFailure {
    #[error("{}", cause(.0))]
    Open(#[from] io::Error),
    #[error("Internal error in RDB reading: {0}")]
    Rdb(#[from] LoadError),
    #[error("Failed loading a function library: {0}")]
    Library(String),
}

/// Which of the keys that are read to keep.
#[derive(Clone, Copy, PartialEq)]
pub enum Keep {
    /// A primary drops those that have expired. `replace` lets a key overwrite another.
    Live { replace: bool },
    /// Also those that have expired: the AOF or a primary will say when they go.
    Everything,
    /// Only check that they can be read.
    Nothing,
}

/// How `dbfilename` meets the data that is there.
#[derive(Clone, Copy, Default)]
pub struct Merging {
    /// The data stays, and the file is added to it.
    pub on_top: bool,
    /// Keys and libraries of the file may overwrite others.
    pub replace: bool,
}

pub struct Dataset {
    dbs: Vec<Db>,
    pub loaded: Loaded,
    /// Keys left out as expired, if replicas may still hold them.
    pub expired: Vec<(usize, Vec<u8>)>,
}

/// Adds to `dataset`, and returns the input that follows the snapshot.
///
/// The server is shared with the source, which may have to serve the loop while it waits.
pub(super) fn read_snapshot<'a>(
    server: &RefCell<&mut Server>,
    input: Input<'a>,
    keep: Keep,
    dataset: &mut Dataset,
) -> Result<Input<'a>, LoadError> {
    let interval_bytes = server.borrow().loading_step_bytes();
    let delay = server.borrow().config.key_load_delay;
    let options = server.borrow().load_options(keep);
    let (mut loader, mut served_at) = (Loader::new(input, options)?, 0);
    loop {
        let replicated = loader.loaded().aux("repl-id").is_some();
        // The first step is one record at a time too, until it is known whether the file has an id.
        let bytes = if delay != 0 || (!replicated && loader.offset() < 1024) {
            1
        } else {
            interval_bytes
        };
        let on_expired = |db, key: &[u8]| {
            dataset
                .expired
                .extend(replicated.then(|| (db, key.to_vec())))
        };
        if loader.step(&mut dataset.dbs, bytes, on_expired)? {
            let rest;
            (dataset.loaded, rest) = loader.finish();
            return Ok(rest);
        }
        slow_down(delay, loader.loaded().keys);
        if keep == Keep::Nothing {
            dataset.dbs.fill_with(Db::default);
        }
        if loader.offset() - served_at >= interval_bytes {
            server
                .borrow_mut()
                .report_loading(loader.offset() - served_at);
            served_at = loader.offset();
        }
    }
}

impl Server {
    pub(super) fn empty_dataset(&self) -> Dataset {
        Dataset {
            dbs: self.dbs.iter().map(|_| Db::default()).collect(),
            loaded: Loaded::default(),
            expired: Vec::new(),
        }
    }

    fn load_options(&self, keep: Keep) -> LoadOptions {
        let mut options = LoadOptions::new(&self.config, self.access_policy(), self.clock.now());
        options.verify_checksum &= !self.debug.skips_checksums;
        if let Keep::Live { replace } = keep {
            (options.drop_expired, options.replace) = (!self.is_replica(), replace);
        }
        let total_bytes = self.loading.as_ref().map(|loading| loading.total_bytes);
        options.size = total_bytes.filter(|&bytes| bytes > 0 && keep != Keep::Nothing);
        options
    }

    pub(super) fn loading_step_bytes(&self) -> u64 {
        self.config
            .loading_process_events_interval_bytes
            .min(MAX_STEP_BYTES)
    }

    /// Runs `load` with clients answered by `-LOADING`, or from the old data if `serves_reads`.
    pub(super) fn while_loading<R>(
        &mut self,
        total_bytes: u64,
        serves_reads: bool,
        load: impl FnOnce(&mut Self) -> R,
    ) -> R {
        self.loading = Some(Loading {
            started: self.clock.now(),
            total_bytes,
            loaded_bytes: 0,
            serves_reads,
        });
        let result = load(self);
        self.loading = None;
        self.clock.advance();
        self.resume_postponed();
        result
    }

    pub(super) fn report_loading(&mut self, further_bytes: u64) {
        if let Some(loading) = &mut self.loading {
            loading.loaded_bytes += further_bytes;
        }
        self.serve_while_busy(Duration::ZERO);
    }

    pub(super) fn read_snapshot_file(
        &mut self,
        path: &Path,
        keep: Keep,
        dataset: &mut Dataset,
    ) -> Result<(), LoadFailure> {
        let file = File::open(path)?;
        let serves_reads = keep == Keep::Nothing;
        self.while_loading(file.metadata()?.len(), serves_reads, |server| {
            read_snapshot(&RefCell::new(server), Input::new(file), keep, dataset)
        })?;
        Ok(())
    }

    /// Takes the libraries and databases out of a dataset that was read, in place of its own.
    pub(super) fn install(&mut self, dataset: &mut Dataset) -> Result<(), LoadFailure> {
        let loaded = &mut dataset.loaded;
        self.replace_libraries(std::mem::take(&mut loaded.functions))
            .map_err(LoadFailure::Library)?;
        self.replace_databases(std::mem::take(&mut dataset.dbs));
        self.saving.dialect = loaded.dialect;
        self.stats.rdb_last_load_keys_loaded = loaded.keys;
        self.stats.rdb_last_load_keys_expired = loaded.expired_keys;
        let skipped = match loaded.empty_keys {
            0 => String::new(),
            count => format!(", empty keys skipped: {count}"),
        };
        info!(
            "Done loading RDB, keys loaded: {}, keys expired: {}{skipped}.",
            loaded.keys, loaded.expired_keys
        );
        Ok(())
    }

    /// Loads `dbfilename`. A failure removes no key, but may leave some of the file's on top.
    pub fn load_snapshot(&mut self, merging: Merging) -> Result<Dataset, LoadFailure> {
        let Merging { on_top, replace } = merging;
        let (mut dataset, mut libraries) = (self.empty_dataset(), Vec::new());
        if on_top {
            std::mem::swap(&mut dataset.dbs, &mut self.dbs);
            libraries = self.scripts.library_sources();
        }
        let path = self.config.dbfilename.clone();
        let read = self.read_snapshot_file(&path, Keep::Live { replace }, &mut dataset);
        let installed = read.and_then(|()| {
            let new = &mut dataset.loaded.functions;
            libraries.retain(|old| !replace || !new.iter().any(|new| header(new) == header(old)));
            new.append(&mut libraries);
            self.install(&mut dataset)
        });
        if installed.is_err() && on_top {
            self.replace_databases(std::mem::take(&mut dataset.dbs));
        }
        installed.map(|()| dataset)
    }

    /// The start of a server: the AOF if there is one and it is wanted, or else the snapshot.
    pub(super) fn load_from_disk(&mut self) -> Result<(), String> {
        let started = self.clock.uptime();
        let seconds = |server: &Self| (server.clock.uptime() - started).as_secs_f64();
        let has_aof =
            self.config.appendonly && self.load_aof().map_err(|error| error.to_string())?;
        if has_aof {
            info!(
                "DB loaded from append only file: {:.3} seconds",
                seconds(self)
            );
        } else {
            match self.load_snapshot(Merging::default()) {
                Ok(dataset) => {
                    info!("DB loaded from disk: {:.3} seconds", seconds(self));
                    if self.config.appendonly {
                        info!(
                            "There is no append only file yet, so it is being built from the snapshot."
                        );
                    }
                    self.resume_replication(&dataset);
                }
                Err(LoadFailure::Open(error)) if error.kind() == io::ErrorKind::NotFound => {}
                Err(error) => {
                    return Err(format!(
                        "Fatal error loading the DB {}: {error}. Exiting.",
                        self.config.dbfilename.display()
                    ));
                }
            }
        }
        if self.config.appendonly {
            self.open_aof_at_start()
                .map_err(|error| format!("Can't open the append-only file: {}", cause(&error)))?;
        }
        self.remove_abandoned_files();
        Ok(())
    }
}

/// The line that names a library.
fn header(source: &[u8]) -> Option<&[u8]> {
    source.split(|&byte| byte == b'\n').next()
}
