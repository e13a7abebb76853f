//! Loading snapshots, while the loop goes on answering.
//!
//! A snapshot is loaded beside the dataset and takes its place only when whole, so a damaged one
//! costs nothing.

use std::io;
use std::time::Duration;

use log::info;

use super::{Durability, slow_down};
use crate::config::Config;
use crate::db::Db;
use crate::persistence::Input;
use crate::persistence::rdb::{LoadError, LoadOptions, Loaded, Loader};
use crate::server::env::Env;
use crate::server::keyspace::{Audience, Keyspace, access_policy};
use crate::server::observe::Info;
use crate::sys::{UnixMs, cause};

/// Clients are served at least this often, whatever the setting says: about every millisecond.
const MAX_STEP_BYTES: u64 = 512 << 10;

pub struct Loading {
    started: UnixMs,
    started_at_uptime: Duration,
    total_bytes: u64,
    loaded_bytes: u64,
    /// The old dataset is still there, and may be read.
    serves_reads: bool,
}

impl Loading {
    pub fn serves_reads(&self) -> bool {
        self.serves_reads
    }

    pub(super) fn write_info(&self, info: &mut Info, uptime: Duration) {
        let (done, total) = (self.loaded_bytes as f64, self.total_bytes as f64);
        let elapsed_seconds = (uptime - self.started_at_uptime).as_secs_f64();
        info.field("loading_start_time", self.started.seconds())
            .field("loading_total_bytes", self.total_bytes)
            .field("loading_loaded_bytes", self.loaded_bytes)
            .ratio(
                "loading_loaded_perc",
                if total > 0.0 {
                    100.0 * done / total
                } else {
                    0.0
                },
            )
            .field(
                "loading_eta_seconds",
                (elapsed_seconds * (total - done) / done.max(1.0)).max(1.0) as u64,
            );
    }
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

pub struct Dataset {
    dbs: Vec<Db>,
    pub loaded: Loaded,
    /// Keys left out as expired, if replicas may still hold them.
    pub expired: Vec<(usize, Vec<u8>)>,
}

impl Dataset {
    pub fn new(dbs: Vec<Db>) -> Self {
        Self {
            dbs,
            loaded: Loaded::default(),
            expired: Vec::new(),
        }
    }

    pub fn empty(config: &Config) -> Self {
        Self::new(Db::all_for(config))
    }

    /// Puts the databases, whole or not, in place of those of the keyspace.
    pub fn give_databases(&mut self, keyspace: &mut Keyspace, audience: &mut Audience) {
        keyspace.replace_databases(std::mem::take(&mut self.dbs), self.loaded.dialect, audience);
    }
}

pub fn loading_step_bytes(config: &Config) -> u64 {
    config
        .loading_process_events_interval_bytes
        .min(MAX_STEP_BYTES)
}

/// How one snapshot is read. Settings may change meanwhile; this does not.
pub struct Reading {
    keep: Keep,
    options: LoadOptions,
    interval_bytes: u64,
    delay: i64,
}

/// Adds to `dataset`, and returns the input that follows the snapshot. `pause` is told how many
/// bytes were read since its last call, and serves the loop.
pub fn read_snapshot<'a>(
    input: Input<'a>,
    how: Reading,
    dataset: &mut Dataset,
    mut pause: impl FnMut(u64),
) -> Result<Input<'a>, LoadError> {
    let Reading {
        keep,
        options,
        interval_bytes,
        delay,
    } = how;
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
            pause(loader.offset() - served_at);
            served_at = loader.offset();
        }
    }
}

impl Durability {
    #[inline]
    pub fn loading(&self) -> Option<&Loading> {
        self.loading.as_ref()
    }

    /// Clients get `-LOADING` from now on, or answers from the old data if `serves_reads`.
    pub fn begin_loading(&mut self, total_bytes: u64, serves_reads: bool, env: &Env) {
        self.loading = Some(Loading {
            started: env.clock.now(),
            started_at_uptime: env.clock.uptime(),
            total_bytes,
            loaded_bytes: 0,
            serves_reads,
        });
    }

    pub fn count_loaded(&mut self, bytes: u64) {
        self.loading
            .iter_mut()
            .for_each(|loading| loading.loaded_bytes += bytes);
    }

    pub fn end_loading(&mut self) {
        self.loading = None;
    }

    pub fn reading(&self, keep: Keep, env: &Env) -> Reading {
        let mut options =
            LoadOptions::new(&env.config, access_policy(&env.config), env.clock.now());
        options.steady = env.clock.steady();
        options.verify_checksum &= !env.debug.skips_checksums;
        if let Keep::Live { replace } = keep {
            (options.drop_expired, options.replace) = (!env.is_replica(), replace);
        }
        let total_bytes = self.loading.as_ref().map(|loading| loading.total_bytes);
        options.size = total_bytes.filter(|&bytes| bytes > 0 && keep != Keep::Nothing);
        Reading {
            keep,
            options,
            interval_bytes: loading_step_bytes(&env.config),
            delay: env.config.key_load_delay,
        }
    }

    pub fn snapshot_loaded(&mut self, loaded: &Loaded) {
        self.last_load = (loaded.keys, loaded.expired_keys);
        let skipped = match loaded.empty_keys {
            0 => String::new(),
            count => format!(", empty keys skipped: {count}"),
        };
        info!(
            "Done loading RDB, keys loaded: {}, keys expired: {}{skipped}.",
            loaded.keys, loaded.expired_keys
        );
    }
}
