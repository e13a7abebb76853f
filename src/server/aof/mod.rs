//! The append-only file: writing the feed to it, and syncing as `appendfsync` says.
//!
//! The feed is written before the replies that it covers. The file only ever ends with a whole
//! unit, unless the machine fails in the middle of a write.

mod replay;
mod rewrite;

use std::fs::File;
use std::io::{self, ErrorKind, Write};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

use log::{info, warn};

use super::Server;
use super::child::History;
use super::propagation::Mark;
use crate::config::Fsync;
use crate::persistence::aof::{Manifest, timestamp_annotation};
use crate::sys::{cause, file};

const SYNC_PERIOD: Duration = Duration::from_secs(1);
/// Disk space is reserved ahead of the file, so that a full disk refuses the next writes instead
/// of failing those already made. The first size that fits is taken.
const RESERVATION_BYTES: [u64; 2] = [4 << 20, 128 << 10];
const MIN_RESERVED_BYTES: u64 = 64 << 10;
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

/// The file that is being appended to.
struct Increment {
    file: Arc<File>,
    /// An fsync of this very file has failed, so later ones prove nothing.
    tainted: Arc<AtomicBool>,
    len: u64,
    reserved_until: u64,
    /// The second of its last `#TS` line.
    stamped: i64,
}

impl Increment {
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
    fn syncer(&self) -> impl FnOnce() -> io::Result<()> + Send + use<> {
        let (file, tainted) = (Arc::clone(&self.file), Arc::clone(&self.tainted));
        move || {
            file.sync_data()
                .inspect_err(|_| tainted.store(true, Relaxed))
        }
    }

    fn is_tainted(&self) -> bool {
        self.tainted.load(Relaxed)
    }

    /// Writes all of `bytes`, or else cuts the file back. An error tells how much stayed in it.
    fn append(&mut self, bytes: &[u8]) -> Result<(), (usize, io::Error)> {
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

    fn reserve_ahead(&mut self) -> io::Result<()> {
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

    fn sync_aof_if_due(&mut self) {
        if let Some(Ok(result)) = self.aof.sync_in_progress.as_ref().map(Receiver::try_recv) {
            self.aof.sync_in_progress = None;
            self.sync_ended(result);
        }
        let (aof, uptime) = (&mut self.aof, self.clock.uptime());
        if aof.written.aof == aof.synced.aof && aof.sync_error.is_none() {
            // Only effects that are not for the AOF have passed since.
            aof.synced = aof.written;
            return;
        }
        let yields_to_child = self.config.no_appendfsync_on_rewrite && self.child.running.is_some();
        match self.config.appendfsync {
            _ if yields_to_child || aof.sync_error.is_some() => {}
            Fsync::Always => {
                self.sync_aof();
                self.account_aof_time("aof-fsync-always", uptime);
            }
            Fsync::EverySecond if !aof.is_syncing() && uptime - aof.sync_started >= SYNC_PERIOD => {
                self.sync_in_background()
            }
            _ => {}
        }
    }

    pub(super) fn sync_aof(&mut self) {
        if let Some(result) = self
            .aof
            .sync_in_progress
            .take()
            .and_then(|pending| pending.recv().ok())
        {
            self.sync_ended(result);
        }
        if let Some(increment) = &self.aof.increment {
            self.sync_ended(increment.syncer()().map(|()| self.aof.written));
        }
    }

    /// One that is still in progress must succeed too.
    fn sync_in_background(&mut self) {
        let Some(increment) = &self.aof.increment else {
            return;
        };
        let (sync, mark) = (increment.syncer(), self.aof.written);
        let (result, receiver) = mpsc::channel();
        let earlier = self.aof.sync_in_progress.replace(receiver);
        self.aof.sync_started = self.clock.uptime();
        self.background.syncer.submit(move || {
            let earlier = earlier.and_then(|earlier| earlier.recv().ok()).transpose();
            _ = result.send(earlier.and(sync()).map(|()| mark));
        });
    }

    fn sync_ended(&mut self, result: io::Result<Mark>) {
        match result {
            Ok(mark) if self.aof.sync_error.is_none() => {
                self.aof.synced = self.aof.synced.max(mark)
            }
            Ok(_) => {}
            Err(error) => {
                warn!(
                    "Fail to fsync the AOF file: {}. It will be rewritten.",
                    cause(&error)
                );
                self.aof.sync_error = Some(cause(&error));
            }
        }
    }

    /// `always` promises that an answered write is on disk. Where that failed, the client gets
    /// no answer: its connection closes.
    #[cold]
    fn drop_unsynced_replies(&mut self) {
        let durable = if self.aof.sync_error.is_some() {
            self.aof.synced.aof
        } else {
            self.aof.written.aof
        };
        let unanswered = |client: &super::Client| {
            client.last_write.aof > durable && client.output.pending_bytes() > 0
        };
        for id in self.clients.ids_where(unanswered) {
            warn!(
                "Closing client {}: its write could not be made durable.",
                self.describe_for_log(id)
            );
            self.clients.close(id);
        }
    }

    /// Goes on in another file, or in none. The old one is synced and closed off the loop.
    fn switch_increment(&mut self, next: Option<Increment>) {
        if !self.aof.is_synced() {
            self.sync_in_background();
        }
        self.propagation.aof.restart(next.is_some());
        if let Some(old) = std::mem::replace(&mut self.aof.increment, next) {
            // Setting the length gives back the space that was reserved.
            self.background
                .closer
                .submit(move || _ = old.file.set_len(old.len));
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
        self.cancel_child(super::child::Job::Rewrite);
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
