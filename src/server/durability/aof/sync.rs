//! Syncing the AOF as `appendfsync` says.
//!
//! `synced` never passes a failed fsync, whatever later ones report.

use std::io;
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

use log::{info, warn};

use super::Aof;
use crate::config::Fsync;
use crate::server::clients::{Client, Clients};
use crate::server::env::Env;
use crate::server::propagation::{Mark, Propagation};
use crate::sys::cause_at;

use crate::sys::cause;

const SYNC_PERIOD: Duration = Duration::from_secs(1);

impl Aof {
    pub(super) fn sync_if_due(&mut self, is_saving: bool, env: &Env) {
        if let Some(Ok(result)) = self.sync_in_progress.as_ref().map(Receiver::try_recv) {
            self.sync_in_progress = None;
            self.sync_ended(result);
        }

        if self.written.aof == self.synced.aof && self.sync_error.is_none() {
            // Only effects that are not for the AOF have passed since.
            self.synced = self.written;
            return;
        }
        let yields_to_job = env.config.no_appendfsync_on_rewrite && is_saving;
        match env.config.appendfsync {
            _ if yields_to_job || self.sync_error.is_some() => {}
            Fsync::Always => {
                let started = env.live_uptime();
                self.sync();
                self.account_time("aof-fsync-always", started, env);
            }
            Fsync::EverySecond
                if !self.is_syncing() && env.clock.uptime() - self.sync_started >= SYNC_PERIOD =>
            {
                self.sync_in_background(env)
            }
            Fsync::EverySecond if self.is_syncing() => self.count_delay(env.clock.uptime()),
            _ => {}
        }
    }

    /// Does not wait for the second to be over.
    pub fn sync_soon(&mut self, stream: &mut Propagation, env: &Env) {
        if self.write(stream, env)
            && !self.is_synced()
            && env.config.appendfsync == Fsync::EverySecond
        {
            self.sync_in_background(env);
        }
    }

    /// Whether the feed up to this mark is as safe as `appendfsync` ever makes it.
    pub fn has_synced(&self, mark: Mark, env: &Env) -> bool {
        let reached = if env.config.appendfsync == Fsync::No {
            self.written
        } else {
            self.synced
        };
        self.synced().is_none() || reached.aof >= mark.aof
    }

    fn count_delay(&mut self, uptime: Duration) {
        if uptime - self.sync_started.max(self.delay_counted) >= 2 * SYNC_PERIOD {
            (self.delayed_syncs, self.delay_counted) = (self.delayed_syncs + 1, uptime);
            info!(
                "Asynchronous AOF fsync is taking too long (disk is busy?). Writes go on, and a power cut would lose more of them."
            );
        }
    }

    pub(super) fn sync(&mut self) {
        if let Some(result) = self
            .sync_in_progress
            .take()
            .and_then(|pending| pending.recv().ok())
        {
            self.sync_ended(result);
        }
        if let Some(increment) = &self.increment {
            self.sync_ended(increment.syncer()().map(|()| self.written));
        }
    }

    /// One that is still in progress must succeed too.
    pub(super) fn sync_in_background(&mut self, env: &Env) {
        let Some(increment) = &self.increment else {
            return;
        };
        let (sync, mark) = (increment.syncer(), self.written);
        let (result, receiver) = mpsc::channel();
        let earlier = self.sync_in_progress.replace(receiver);
        self.sync_started = env.clock.uptime();
        self.syncer.submit(move || {
            let earlier = earlier.and_then(|earlier| earlier.recv().ok()).transpose();
            _ = result.send(earlier.and(sync()).map(|()| mark));
        });
    }

    fn sync_ended(&mut self, result: io::Result<Mark>) {
        match result {
            Ok(mark) if self.sync_error.is_none() => self.synced = self.synced.max(mark),
            Ok(_) => {}
            Err(error) => {
                warn!(
                    "Fail to fsync the AOF file: {}. It will be rewritten.",
                    cause_at(&self.folder, &error)
                );
                self.sync_error = Some(cause(&error));
            }
        }
    }

    /// `always` promises that an answered write is on disk. Where that failed, the client gets
    /// no answer: its connection closes.
    #[cold]
    pub(super) fn drop_unsynced_replies(&self, clients: &mut Clients, env: &Env) {
        let durable = if self.sync_error.is_some() {
            self.synced.aof
        } else {
            self.written.aof
        };
        let unanswered =
            |client: &Client| client.last_write.aof > durable && client.output.pending_bytes() > 0;
        for id in clients.ids_where(unanswered) {
            warn!(
                "Closing client {}: its write could not be made durable.",
                clients[id].describe_for_log(env)
            );
            clients.close(id);
        }
    }
}
