//! Syncing the AOF as `appendfsync` says.
//!
//! `synced` never passes a failed fsync, whatever later ones report.

use std::io;
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

use log::warn;

use crate::config::Fsync;
use crate::server::propagation::Mark;
use crate::server::{Client, Server};
use crate::sys::cause;

const SYNC_PERIOD: Duration = Duration::from_secs(1);

impl Server {
    pub(super) fn sync_aof_if_due(&mut self) {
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

    pub(in crate::server) fn sync_aof(&mut self) {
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
    pub(super) fn sync_in_background(&mut self) {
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
    pub(super) fn drop_unsynced_replies(&mut self) {
        let durable = if self.aof.sync_error.is_some() {
            self.aof.synced.aof
        } else {
            self.aof.written.aof
        };
        let unanswered =
            |client: &Client| client.last_write.aof > durable && client.output.pending_bytes() > 0;
        for id in self.clients.ids_where(unanswered) {
            warn!(
                "Closing client {}: its write could not be made durable.",
                self.describe_for_log(id)
            );
            self.clients.close(id);
        }
    }
}
