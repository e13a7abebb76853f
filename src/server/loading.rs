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

/// What to do with the keys that are read.
pub enum Keep {
    /// Add them to these databases. `replace` lets them overwrite.
    In { dbs: Vec<Db>, replace: bool },
    /// The same in new databases, and those that have expired too: the AOF or a primary will say.
    Everything,
    /// Only check that they can be read.
    Nothing,
}

pub struct Dataset {
    dbs: Vec<Db>,
    pub loaded: Loaded,
    /// Keys left out as expired, if replicas may still hold them.
    pub expired: Vec<(usize, Vec<u8>)>,
}

/// The server is shared with the source, which may have to serve the loop while it waits.
pub(super) fn read_snapshot<'a>(
    server: &RefCell<&mut Server>,
    input: Input<'a>,
    keep: Keep,
) -> Result<(Dataset, Input<'a>), LoadError> {
    let checks_only = matches!(keep, Keep::Nothing);
    let (mut dbs, options) = server.borrow().prepare_load(keep);
    let (interval_bytes, delay) = (
        server.borrow().loading_step_bytes(),
        server.borrow().config.key_load_delay,
    );
    let mut loader = Loader::new(input, options)?;
    let (mut expired, mut served_at) = (Vec::new(), 0);
    loop {
        let replicated = loader.loaded().aux("repl-id").is_some();
        // The first step is one record at a time too, until it is known whether the file has an id.
        let bytes = if delay != 0 || (!replicated && loader.offset() < 1024) {
            1
        } else {
            interval_bytes
        };
        if loader.step(&mut dbs, bytes, |db, key| {
            expired.extend(replicated.then(|| (db, key.to_vec())))
        })? {
            let (loaded, input) = loader.finish();
            return Ok((
                Dataset {
                    dbs,
                    loaded,
                    expired,
                },
                input,
            ));
        }
        slow_down(delay, loader.loaded().keys);
        if checks_only {
            dbs.fill_with(Db::default);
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
    fn empty_databases(&self) -> Vec<Db> {
        std::iter::repeat_with(Db::default)
            .take(self.dbs.len())
            .collect()
    }

    fn prepare_load(&self, keep: Keep) -> (Vec<Db>, LoadOptions) {
        let mut options = LoadOptions::new(&self.config, self.access_policy(), self.clock.now());
        options.verify_checksum &= !self.debug.skips_checksums;
        options.drop_expired = matches!(keep, Keep::In { .. }) && !self.is_replica();
        options.size = self
            .loading
            .as_ref()
            .map(|loading| loading.total_bytes)
            .filter(|&bytes| bytes > 0);
        match keep {
            Keep::In { dbs, replace } => (dbs, LoadOptions { replace, ..options }),
            Keep::Everything => (self.empty_databases(), options),
            Keep::Nothing => (
                self.empty_databases(),
                LoadOptions {
                    size: None,
                    ..options
                },
            ),
        }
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
    ) -> Result<Dataset, LoadFailure> {
        let file = File::open(path)?;
        let serves_reads = matches!(keep, Keep::Nothing);
        let read = self.while_loading(file.metadata()?.len(), serves_reads, |server| {
            read_snapshot(&RefCell::new(server), Input::new(file), keep)
        });
        Ok(read?.0)
    }

    /// Makes a dataset that was read the server's own. Returns it without its databases.
    pub(super) fn install(&mut self, mut dataset: Dataset) -> Result<Dataset, LoadFailure> {
        let loaded = &mut dataset.loaded;
        self.replace_libraries(std::mem::take(&mut loaded.functions))
            .map_err(LoadFailure::Library)?;
        self.replace_databases(std::mem::take(&mut dataset.dbs));
        self.saving.dialect = loaded.dialect;
        (
            self.stats.rdb_last_load_keys_loaded,
            self.stats.rdb_last_load_keys_expired,
        ) = (loaded.keys, loaded.expired_keys);
        info!(
            "Done loading RDB, keys loaded: {}, keys expired: {}.",
            loaded.keys, loaded.expired_keys
        );
        Ok(dataset)
    }

    /// Loads `dbfilename` in place of the dataset or, with `on_top`, into it. `replace` lets keys
    /// and libraries of the file overwrite others.
    pub fn load_snapshot(&mut self, on_top: bool, replace: bool) -> Result<Dataset, LoadFailure> {
        let (mut dbs, mut libraries) = (self.empty_databases(), Vec::new());
        if on_top {
            std::mem::swap(&mut dbs, &mut self.dbs);
            libraries = self.scripts.library_sources();
        }
        let mut dataset =
            self.read_snapshot_file(&self.config.dbfilename.clone(), Keep::In { dbs, replace })?;
        let same_name = |a: &[u8], b: &[u8]| {
            a.split(|&byte| byte == b'\n').next() == b.split(|&byte| byte == b'\n').next()
        };
        libraries.retain(|old| {
            !replace
                || !dataset
                    .loaded
                    .functions
                    .iter()
                    .any(|new| same_name(old, new))
        });
        dataset.loaded.functions.append(&mut libraries);
        self.install(dataset)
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
            match self.load_snapshot(false, false) {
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
