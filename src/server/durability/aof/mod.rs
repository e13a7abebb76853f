//! The append-only file: writing the feed to it, and stopping.
//!
//! The feed is written before the replies that it covers. The file only ever ends with a whole
//! unit, unless the machine fails in the middle of a write.

mod folder;
mod increment;

mod rewrite;
mod sync;

use std::io;
use std::path::PathBuf;
use std::sync::mpsc::Receiver;
use std::time::Duration;

use log::{info, warn};

use super::Files;
use crate::config::Fsync;
use crate::persistence::aof::{Manifest, timestamp_annotation};
use crate::server::clients::Clients;
use crate::server::env::{Env, Worker};
use crate::server::observe::Info;
use crate::server::propagation::{Mark, Propagation};
use crate::sys::cause;
use crate::sys::cause_at;
use increment::Increment;

#[derive(Clone, Copy, PartialEq)]
pub enum AofState {
    Off,
    /// Turned on, but the files on disk do not hold the dataset until a rewrite has finished.
    Building,
    On,
}

pub struct Aof {
    state: AofState,
    /// The folder and the files, as the manifest on disk has them.
    folder: PathBuf,
    manifest: Manifest,
    /// It writes a backup's files, in this folder, for a server that keeps no AOF.
    lent_to: Option<PathBuf>,
    increment: Option<Increment>,
    /// The size of all files now, and after the last rewrite.
    current_bytes: u64,
    base_bytes: u64,

    /// How far the feed has been written, and synced.
    written: Mark,
    synced: Mark,
    sync_in_progress: Option<Receiver<io::Result<Mark>>>,
    sync_started: Duration,
    /// The periods of two seconds for which writes have waited on a slow fsync, and the end of the last.
    delayed_syncs: u64,
    delay_counted: Duration,
    write_error: Option<String>,
    /// After a failed fsync the kernel may have dropped the data, so only a rewrite clears this.
    sync_error: Option<String>,

    /// Spent in writing and syncing on the loop.
    loop_time: Duration,
    syncer: Worker,
    files: Files,
}

impl Aof {
    pub(super) fn new(syncer: Worker, files: Files) -> Self {
        Self {
            state: AofState::Off,
            folder: PathBuf::new(),
            manifest: Manifest::default(),
            lent_to: None,
            increment: None,
            current_bytes: 0,
            base_bytes: 0,
            written: Mark::default(),
            synced: Mark::default(),
            sync_in_progress: None,
            sync_started: Duration::ZERO,
            delayed_syncs: 0,
            delay_counted: Duration::ZERO,
            write_error: None,
            sync_error: None,
            loop_time: Duration::ZERO,
            syncer,
            files,
        }
    }

    pub fn state(&self) -> AofState {
        self.state
    }

    pub fn is_lent(&self) -> bool {
        self.lent_to.is_some()
    }

    /// Whether the server keeps an AOF of its own, or is building one.
    pub fn is_enabled(&self) -> bool {
        self.state != AofState::Off && !self.is_lent()
    }

    /// It must be off. The loan ends when it stops.
    pub(super) fn lend(&mut self, folder: PathBuf) {
        (self.lent_to, self.state) = (Some(folder), AofState::Building);
    }

    /// Makes the increment durable, and writes no more to it.
    pub(super) fn leave_increment(
        &mut self,
        stream: &mut Propagation,
        env: &Env,
    ) -> io::Result<()> {
        if !self.make_durable(stream, env) {
            return Err(io::Error::other("the disk refused the last writes"));
        }
        if self.is_lent() {
            self.stop(stream, env);
            return Ok(());
        }
        self.start_new_increment(stream, env)
    }

    #[inline]
    pub fn error(&self) -> Option<&String> {
        self.write_error.as_ref().or(self.sync_error.as_ref())
    }

    /// How much of the feed would survive a power cut.
    pub fn synced(&self) -> Option<Mark> {
        (self.state == AofState::On && !self.is_lent()).then_some(self.synced)
    }

    fn is_synced(&self) -> bool {
        self.synced.aof >= self.written.aof
    }

    fn is_syncing(&self) -> bool {
        self.sync_in_progress.is_some()
    }

    /// `is_saving`: a background job is using the disk too.
    #[inline]
    pub(super) fn flush(
        &mut self,
        is_saving: bool,
        stream: &mut Propagation,
        clients: &mut Clients,
        env: &Env,
    ) {
        if self.increment.is_none() {
            return;
        }
        // While the disk is failing, the cron alone tries again.
        if self.write_error.is_none() {
            self.write(stream, env);
        }
        self.sync_if_due(is_saving, env);
        if env.config.appendfsync == Fsync::Always && self.error().is_some() {
            self.drop_unsynced_replies(clients, env);
        }
    }

    /// Returns whether the whole feed is now in the file.
    pub fn write(&mut self, stream: &mut Propagation, env: &Env) -> bool {
        let mark = stream.mark();
        let (Some(increment), feed) = (&mut self.increment, stream.aof_mut()) else {
            return true;
        };
        if feed.whole_units().is_empty() && self.write_error.is_none() {
            self.written = mark;
            return true;
        }
        let (now, started) = (env.clock.now(), env.live_uptime());
        // After an error the file may end in the middle of a command.
        if env.config.aof_timestamp_enabled
            && self.write_error.is_none()
            && std::mem::replace(&mut increment.stamped, now.seconds()) != now.seconds()
        {
            feed.prepend(timestamp_annotation(now).as_bytes());
        }
        if !env.debug.aof_flush_delay.is_zero() {
            std::thread::sleep(env.debug.aof_flush_delay);
        }
        let (len, error) = match increment.append(feed.whole_units()) {
            Ok(()) => (feed.whole_units().len(), increment.reserve_ahead().err()),
            Err((stayed, error)) => (stayed, Some(error)),
        };
        feed.consume(len);
        self.current_bytes += len as u64;
        let whole = feed.whole_units().is_empty();
        if whole {
            self.written = mark;
        }
        match (&self.write_error, &error) {
            (None, Some(error)) => warn!(
                "Error writing to the AOF file: {}",
                cause_at(&self.folder, error)
            ),
            (Some(_), None) => info!("AOF write error looks solved, Redis can write again."),
            _ => {}
        }
        self.write_error = error.as_ref().map(cause);
        self.account_time("aof-write", started, env);
        whole
    }

    fn account_time(&mut self, event: &'static str, started: Duration, env: &Env) {
        let spent = env.live_uptime() - started;
        self.loop_time += spent;
        env.record_latency(event, spent);
    }

    /// Goes on in another file, or in none. The old one is synced and closed off the loop.
    fn switch_increment(&mut self, next: Option<Increment>, stream: &mut Propagation, env: &Env) {
        if !self.is_synced() {
            self.sync_in_background(env);
        }
        stream.aof_mut().restart(next.is_some());
        if let Some(old) = std::mem::replace(&mut self.increment, next) {
            self.files.close(move || old.close());
        }
    }

    /// Makes everything written so far durable, and stops. No rewrite may be running.
    pub(super) fn stop(&mut self, stream: &mut Propagation, env: &Env) {
        if self.state == AofState::On {
            stream.end_unit();
            if !self.make_durable(stream, env) {
                warn!("The AOF is being closed without its last writes, which the disk refused.");
            }
        }
        self.switch_increment(None, stream, env);
        stream.aof_mut().discard();
        // A replica's next dataset starts at another offset.
        (self.written.replication, self.synced.replication) = (0, 0);
        (self.state, self.sync_in_progress) = (AofState::Off, None);
        (self.write_error, self.sync_error, self.lent_to) = (None, None, None);
    }

    /// Writes and syncs all there is. Returns whether the disk took it.
    pub fn make_durable(&mut self, stream: &mut Propagation, env: &Env) -> bool {
        let written = self.write(stream, env);
        self.sync();
        written && self.is_synced()
    }

    pub(super) fn reset_stats(&mut self) {
        (self.loop_time, self.delayed_syncs) = (Duration::ZERO, 0);
    }

    pub fn write_debug(&self, info: &mut Info) {
        info.field("eventloop_duration_aof_sum", self.loop_time.as_micros());
    }

    pub(super) fn write_info(
        &self,
        info: &mut Info,
        rewrite_is_scheduled: bool,
        stream: &Propagation,
    ) {
        info.field("aof_current_size", self.current_bytes)
            .field("aof_base_size", self.base_bytes)
            .flag("aof_pending_rewrite", rewrite_is_scheduled)
            .field("aof_buffer_length", stream.aof().whole_units().len())
            .flag("aof_pending_bio_fsync", self.is_syncing())
            .field("aof_delayed_fsync", self.delayed_syncs);
    }
}
