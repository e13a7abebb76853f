//! Snapshots: SAVE, BGSAVE and the save points.
//!
//! `dirty` counts the changes that no snapshot on disk holds, so those made during a background
//! save stay counted.

use std::io::{self, Write};
use std::path::PathBuf;
use std::time::Duration;

use log::{info, warn};

use super::child::{Ending, History, Job, slow_down};
use super::files::{Streaming, Temporary};
use super::{Server, used_memory};
use crate::atomic_file::AtomicFile;
use crate::config::{EvictionPolicy as Policy, REDIS_VERSION};
use crate::persistence::rdb::{self, Dialect, SaveOptions, Snapshot};
use crate::sys::{UnixMs, cause};

const RETRY_DELAY: Duration = Duration::from_secs(5);

pub struct Saving {
    pub lastsave: UnixMs,
    /// Save points are measured in uptime, so that setting the clock does not move them.
    saved_at: Duration,
    attempted_at: Duration,
    dirty_at_fork: u64,
    /// A transaction or script of this turn has run FLUSHALL.
    flush_is_unsaved: bool,
    /// Where the child writes, whatever `dir` and `dbfilename` have become since.
    pub(super) path_at_fork: PathBuf,
    pub snapshots: History,
    /// How deadlines of hash fields are written: as in the file that was loaded.
    pub dialect: Dialect,
}

impl Default for Saving {
    fn default() -> Self {
        Self {
            lastsave: UnixMs::now(),
            saved_at: Duration::ZERO,
            attempted_at: Duration::ZERO,
            dirty_at_fork: 0,
            flush_is_unsaved: false,
            path_at_fork: PathBuf::new(),
            snapshots: History::default(),
            dialect: Dialect::default(),
        }
    }
}

/// What a snapshot is for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Purpose {
    File,
    /// A file written by a command whose own effect is not yet in the replication stream.
    FileAheadOfStream,
    /// For replicas that read only this dialect.
    Transfer(Dialect),
    AofBase,
}

impl Server {
    /// Lends `write` the dataset. A primary's is without the keys that have expired by now, which
    /// in a child is the moment of the fork.
    pub(super) fn with_snapshot<R>(&self, write: impl FnOnce(Snapshot) -> R) -> R {
        let sources = self.scripts.library_sources();
        let functions: Vec<&[u8]> = sources.iter().map(|source| &source[..]).collect();
        let cutoff = (!self.is_replica()).then_some(self.execution.now);
        write(Snapshot {
            dbs: &self.dbs,
            functions: &functions,
            cutoff,
        })
    }

    pub(super) fn write_snapshot(
        &self,
        out: impl Write,
        purpose: Purpose,
        after_key: impl FnMut(),
    ) -> io::Result<()> {
        let now = self.execution.now;
        let mut aux = vec![
            ("redis-ver", REDIS_VERSION.to_owned()),
            ("redis-bits", usize::BITS.to_string()),
            ("ctime", now.seconds().to_string()),
            ("used-mem", used_memory().to_string()),
            (
                "aof-base",
                u8::from(purpose == Purpose::AofBase).to_string(),
            ),
        ];
        if matches!(purpose, Purpose::File | Purpose::Transfer(_)) {
            aux.extend(self.replication_aux());
        }
        let ranks_keys = matches!(
            self.config.maxmemory_policy,
            Policy::AllKeysLru | Policy::AllKeysLfu | Policy::VolatileLru | Policy::VolatileLfu
        );
        let options = SaveOptions {
            aux: &aux,
            compress: self.config.rdbcompression,
            checksum: self.config.rdbchecksum,
            dialect: match purpose {
                Purpose::Transfer(dialect) => dialect,
                _ => self.saving.dialect,
            },
            access: ranks_keys.then(|| (self.access_policy(), now)),
        };
        self.with_snapshot(|snapshot| rdb::save(out, snapshot, options, after_key))
    }

    fn write_snapshot_file(&self, purpose: Purpose, after_key: impl FnMut()) -> io::Result<()> {
        let temporary = AtomicFile::create(Temporary::Snapshot.own_name())?;
        let out = Streaming::new(temporary.file(), self.config.rdb_save_incremental_fsync);
        self.write_snapshot(out, purpose, after_key)?;
        self.commit_snapshot_file(temporary)?;
        info!("DB saved on disk");
        Ok(())
    }

    /// Saves on the loop's own thread.
    pub fn save(&mut self) -> io::Result<()> {
        self.save_as(Purpose::File)
    }

    fn save_as(&mut self, purpose: Purpose) -> io::Result<()> {
        self.stats.rdb_saves += 1;
        let mut keys = 1..;
        let saved = self.write_snapshot_file(purpose, || {
            slow_down(self.config.rdb_key_save_delay, keys.next().unwrap_or(0));
            if self.signals.has_interrupt() {
                self.exit_if_signalled_before();
            }
        });
        saved.inspect_err(|error| warn!("Write error saving DB on disk: {}", cause(error)))?;
        self.saved(self.dirty);
        Ok(())
    }

    fn saved(&mut self, changes: u64) {
        self.clock.advance();
        self.dirty = self.dirty.saturating_sub(changes);
        (self.saving.lastsave, self.saving.saved_at) = (self.clock.now(), self.clock.uptime());
        self.saving.snapshots.failed = false;
    }

    /// No child may be running.
    pub fn start_snapshot(&mut self) -> io::Result<()> {
        self.settle_expiry();
        self.stats.rdb_saves += 1;
        (self.saving.dirty_at_fork, self.saving.attempted_at) = (self.dirty, self.clock.uptime());
        self.saving.path_at_fork = self.config.dir.join(&self.config.dbfilename);
        let forked = self.fork(Job::Snapshot, |server, after_key| {
            server.write_snapshot_file(Purpose::File, after_key)
        });
        let pid = forked.inspect_err(|error| {
            warn!("Can't save in background: fork: {}", cause(error));
            self.saving.snapshots.failed = true;
        })?;
        self.saving.snapshots.scheduled = false;
        info!("Background saving started by pid {pid}");
        Ok(())
    }

    pub(super) fn snapshot_ended(&mut self, ending: Ending, pid: u32) {
        match ending {
            Ending::Succeeded => {
                info!("Background saving terminated with success");
                self.saved(self.saving.dirty_at_fork);
            }
            Ending::Failed => {
                warn!("Background saving error");
                self.saving.snapshots.failed = true;
            }
            Ending::Cancelled => {}
        }
        self.remove_file(
            self.saving
                .path_at_fork
                .with_file_name(Temporary::Snapshot.name_for(pid)),
        );
        self.send_snapshot_file(ending == Ending::Succeeded);
    }

    /// A snapshot in progress would bring the old keys back, and so would the one on disk.
    pub fn save_after_flush(&mut self) {
        self.cancel_child(Job::Snapshot);
        // Replicas need not receive what they would flush at once.
        self.cancel_child(Job::Transfer);
        if self.config.save.is_empty() || self.loading.is_some() {
            return;
        }
        if self.execution.depth > 1 {
            // Saving now would keep half of a transaction or script.
            self.saving.flush_is_unsaved = true;
        } else if self.is_replica() {
            // Resuming from here repeats the flush, which does no harm.
            _ = self.save();
        } else {
            _ = self.save_as(Purpose::FileAheadOfStream);
        }
    }

    /// Before the replies go out. A child that has started since the flush is saving it already.
    #[inline]
    pub(super) fn save_after_nested_flush(&mut self) {
        if std::mem::take(&mut self.saving.flush_is_unsaved)
            && self.child.job() != Some(Job::Snapshot)
        {
            self.advance_time();
            self.saving.snapshots.scheduled |= self.save().is_err();
        }
    }

    /// The cron's check of the save points. No child is running.
    pub(super) fn save_if_due(&mut self) {
        let (saving, uptime) = (&self.saving, self.clock.uptime());
        if saving.snapshots.failed && uptime - saving.attempted_at < RETRY_DELAY {
            return;
        }
        let waited = uptime - saving.saved_at;
        let mut points = self.config.save.iter();
        let due = points.find(|point| {
            self.dirty >= point.changes && waited > Duration::from_secs(point.seconds)
        });
        if let Some(point) = due {
            info!(
                "{} changes in {} seconds. Saving...",
                point.changes, point.seconds
            );
        }
        if due.is_some() || saving.snapshots.scheduled {
            _ = self.start_snapshot();
        }
    }
}
