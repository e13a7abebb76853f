//! The append-only file: writing the feed to it, and stopping.
//!
//! The feed is written before the replies that it covers. The file only ever ends with a whole
//! unit, unless the machine fails in the middle of a write.

mod folder;
mod increment;
mod replay;
mod rewrite;
mod sync;

use std::io;
use std::path::PathBuf;
use std::sync::mpsc::Receiver;
use std::time::Duration;

use log::{info, warn};

use super::Server;
use super::child::{History, Job};
use super::propagation::Mark;
use crate::config::Fsync;
use crate::persistence::aof::{Manifest, timestamp_annotation};
use crate::sys::cause;
use increment::Increment;

/// How much of a primary's stream a replica keeps for a failing disk. Past that, it writes the AOF
/// anew when it can.
const MAX_UNWRITTEN_BYTES: usize = 64 << 20;

#[derive(Clone, Copy, Default, PartialEq)]
pub enum AofState {
    #[default]
    Off,
    /// Turned on, but the files on disk do not hold the dataset until a rewrite has finished.
    Building,
    On,
}

#[derive(Default)]
pub struct Aof {
    pub state: AofState,
    /// The folder and the files, as the manifest on disk has them.
    folder: PathBuf,
    manifest: Manifest,
    increment: Option<Increment>,
    /// The size of all files now, and after the last rewrite.
    pub current_bytes: u64,
    pub base_bytes: u64,

    /// How far the feed has been written, and synced.
    written: Mark,
    synced: Mark,
    sync_in_progress: Option<Receiver<io::Result<Mark>>>,
    sync_started: Duration,
    write_error: Option<String>,
    /// After a failed fsync the kernel may have dropped the data, so only a rewrite clears this.
    sync_error: Option<String>,

    pub rewrites: History,
    pub consecutive_failures: u64,
    /// The uptime since which a rewrite has been due, and held back by those failures.
    held_back_since: Option<Duration>,
    rewrites_as_snapshot: bool,
}

impl Aof {
    #[inline]
    pub fn error(&self) -> Option<&String> {
        self.write_error.as_ref().or(self.sync_error.as_ref())
    }

    /// How much of the feed would survive a power cut.
    pub fn synced(&self) -> Option<Mark> {
        (self.state == AofState::On).then_some(self.synced)
    }

    pub fn is_synced(&self) -> bool {
        self.synced.aof >= self.written.aof
    }

    pub fn is_syncing(&self) -> bool {
        self.sync_in_progress.is_some()
    }
}

impl Server {
    /// Before the replies go out, and on each cron tick.
    #[inline]
    pub(super) fn flush_aof(&mut self) {
        if self.aof.increment.is_none() {
            return;
        }
        // While the disk is failing, the cron alone tries again.
        if self.aof.write_error.is_none() {
            self.write_aof();
        }
        self.sync_aof_if_due();
        if self.config.appendfsync == Fsync::Always && self.aof.error().is_some() {
            self.drop_unsynced_replies();
        }
    }

    /// Returns whether the whole feed is now in the file.
    pub(super) fn write_aof(&mut self) -> bool {
        let mark = self.mark();
        let (Some(increment), feed) = (&mut self.aof.increment, &mut self.propagation.aof) else {
            return true;
        };
        if feed.whole_units().is_empty() && self.aof.write_error.is_none() {
            self.aof.written = mark;
            return true;
        }
        self.clock.advance();
        let (now, started) = (self.clock.now(), self.clock.uptime());
        // After an error the file may end in the middle of a command.
        if self.config.aof_timestamp_enabled
            && self.aof.write_error.is_none()
            && std::mem::replace(&mut increment.stamped, now.seconds()) != now.seconds()
        {
            feed.prepend(timestamp_annotation(now).as_bytes());
        }
        if !self.debug.aof_flush_delay.is_zero() {
            std::thread::sleep(self.debug.aof_flush_delay);
        }
        let (len, error) = match increment.append(feed.whole_units()) {
            Ok(()) => (feed.whole_units().len(), increment.reserve_ahead().err()),
            Err((stayed, error)) => (stayed, Some(error)),
        };
        feed.consume(len);
        self.aof.current_bytes += len as u64;
        let whole = feed.whole_units().is_empty();
        if whole {
            self.aof.written = mark;
        }
        match (&self.aof.write_error, &error) {
            (None, Some(error)) => warn!("Error writing to the AOF file: {}", cause(error)),
            (Some(_), None) => info!("AOF write error looks solved, Redis can write again."),
            _ => {}
        }
        self.aof.write_error = error.as_ref().map(cause);
        self.account_aof_time("aof-write", started);
        whole
    }

    fn account_aof_time(&mut self, event: &'static str, started: Duration) {
        self.clock.advance();
        let spent = self.clock.uptime() - started;
        self.stats.aof_time += spent;
        self.record_latency(event, spent);
    }

    /// Goes on in another file, or in none. The old one is synced and closed off the loop.
    fn switch_increment(&mut self, next: Option<Increment>) {
        if !self.aof.is_synced() {
            self.sync_in_background();
        }
        self.propagation.aof.restart(next.is_some());
        if let Some(old) = std::mem::replace(&mut self.aof.increment, next) {
            self.background.closer.submit(move || old.close());
        }
    }

    /// Makes everything written so far durable, and stops.
    pub(super) fn stop_aof(&mut self) {
        if self.aof.state == AofState::On {
            self.propagation.end_unit();
            let written = self.write_aof();
            self.sync_aof();
            if !(written && self.aof.is_synced()) {
                warn!("The AOF is being closed without its last writes, which the disk refused.");
            }
        }
        self.cancel_child(Job::Rewrite);
        self.switch_increment(None);
        self.propagation.aof.discard();
        let aof = &mut self.aof;
        // A replica's next dataset starts at another offset.
        (aof.written.replication, aof.synced.replication) = (0, 0);
        aof.sync_in_progress = None;
        (
            aof.state,
            aof.write_error,
            aof.sync_error,
            aof.rewrites.scheduled,
        ) = (AofState::Off, None, None, false);
    }

    /// The files no longer lead to the dataset, so new ones are built from it.
    pub(super) fn rebuild_aof(&mut self) {
        if self.aof.state != AofState::Off {
            self.stop_aof();
            // A failure is logged, and the cron tries again.
            _ = self.start_aof();
        }
    }

    pub(super) fn aof_cron(&mut self) {
        let is_behind = !self.write_aof();
        if is_behind
            && self.is_replica()
            && self.propagation.aof.whole_units().len() > MAX_UNWRITTEN_BYTES
        {
            warn!("The AOF has fallen too far behind the master. It will be rewritten.");
            self.rebuild_aof();
        }
        self.flush_aof();
    }
}
