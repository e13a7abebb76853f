//! Ending the process, on SHUTDOWN or a signal: let replicas catch up, make the data durable, exit.
//!
//! If the data cannot be made durable, the server stays up, unless told to force its way out.

use std::fs;
use std::time::Duration;

use log::{info, warn};
use sd_notify::NotifyState;

use super::Server;
use super::aof::AofState;
use super::blocking::Wait;
use super::child::Job;
use super::files::Temporary;
use super::pause::{PauseReason, Paused};
use crate::config::ShutdownFlags;
use crate::error::AdminError;
use crate::sys::signals::Signal;

/// A shutdown that has been asked for.
pub struct Shutdown {
    flags: ShutdownFlags,
    /// The uptime until which it waits for replicas, once it has begun to.
    pub deadline: Option<Duration>,
    /// A signal has asked for it, so a SIGINT now means: at once, without saving.
    signalled: bool,
}

impl Shutdown {
    fn new(flags: ShutdownFlags) -> Self {
        Self {
            flags,
            deadline: None,
            signalled: false,
        }
    }
}

impl Server {
    pub(super) fn on_signals(&mut self) {
        while let Some(signal) = self.signals.receive() {
            let (name, flags) = match signal {
                Signal::Terminate => ("SIGTERM", self.config.shutdown_on_sigterm),
                Signal::Interrupt => ("SIGINT", self.config.shutdown_on_sigint),
                Signal::ChildExited => {
                    self.child.may_have_ended = true;
                    continue;
                }
            };
            if signal == Signal::Interrupt {
                self.exit_if_signalled_before();
            }
            warn!("Received {name} scheduling shutdown...");
            self.shutdown.get_or_insert(Shutdown::new(flags)).signalled = true;
            // Loading can be given up at any point; a script must finish first.
            if self.loading.is_some() {
                self.try_to_exit();
            }
        }
    }

    /// What a SIGINT does first, also in the middle of the final snapshot.
    pub(super) fn exit_if_signalled_before(&self) {
        if self
            .shutdown
            .as_ref()
            .is_some_and(|shutdown| shutdown.signalled)
        {
            warn!("You insist... exiting now.");
            _ = fs::remove_file(Temporary::Snapshot.own_name());
            std::process::exit(1);
        }
    }

    /// Exits, unless it fails or must wait for replicas; `Ok` means that it waits.
    pub fn shut_down(&mut self, flags: ShutdownFlags) -> Result<(), AdminError> {
        self.shutdown.get_or_insert(Shutdown::new(flags)).flags = flags;
        self.try_to_exit();
        self.shutdown
            .as_ref()
            .map(drop)
            .ok_or(AdminError::ShutdownFailed)
    }

    /// As in Redis, this counts as the cron's work, and pauses with it.
    #[inline]
    pub(super) fn advance_shutdown(&mut self) {
        if self.shutdown.is_some() && !self.cron.paused {
            self.try_to_exit();
        }
    }

    fn try_to_exit(&mut self) {
        let Some(&Shutdown {
            flags, deadline, ..
        }) = self.shutdown.as_ref()
        else {
            return;
        };
        let lagging = self
            .replicas()
            .any(|(_, replica)| replica.acked_offset < self.replication_offset());
        let may_wait =
            lagging && !flags.now && !self.execution.interrupting && self.loading.is_none();
        match deadline {
            None => {
                info!("User requested shutdown...");
                self.process.tell_supervisor(&[NotifyState::Stopping]);
                if may_wait && self.config.shutdown_timeout > 0 {
                    info!("Waiting for replicas before shutting down.");
                    let deadline =
                        self.clock.uptime() + Duration::from_secs(self.config.shutdown_timeout);
                    self.shutdown
                        .iter_mut()
                        .for_each(|shutdown| shutdown.deadline = Some(deadline));
                    self.ask_for_acks_now();
                    return self.pause.start(PauseReason::Shutdown, Paused::Writes);
                }
            }
            Some(deadline) if may_wait && self.clock.uptime() < deadline => return,
            Some(_) => {}
        }
        self.report_replicas_at_shutdown();
        match self.make_durable(flags) {
            Err(reason) if !flags.force => {
                warn!("{reason}, can't exit.");
                warn!(
                    "Errors trying to shut down the server. Check the logs for more information."
                );
                self.cancel_shutdown();
            }
            outcome => {
                outcome.unwrap_or_else(|reason| warn!("{reason}. Exit anyway."));
                self.exit();
            }
        }
    }

    fn report_replicas_at_shutdown(&self) {
        let (offset, total) = (self.replication_offset(), self.replicas().count());
        let mut in_sync = total;
        for (client, replica) in self
            .replicas()
            .filter(|(_, replica)| replica.acked_offset < offset)
        {
            info!(
                "Lagging replica {} reported offset {} behind master.",
                client.replica_name(),
                offset - replica.acked_offset
            );
            in_sync -= 1;
        }
        if total > 0 {
            info!("{in_sync} of {total} replicas are in sync when shutting down.");
        }
    }

    fn make_durable(&mut self, flags: ShutdownFlags) -> Result<(), &'static str> {
        if self.aof.state == AofState::Building && !flags.force {
            return Err("Writing initial AOF");
        }
        [Job::Snapshot, Job::Transfer, Job::Rewrite]
            .into_iter()
            .for_each(|job| self.cancel_child(job));
        let mut outcome = Ok(());
        if self.aof.state == AofState::On {
            info!("Calling fsync() on the AOF file.");
            let written = self.write_aof();
            self.sync_aof();
            if !(written && self.aof.is_synced() || flags.nosave) {
                outcome = Err("Error trying to write the AOF");
            }
        }
        // Half a dataset must not replace a whole one.
        if (flags.save || !self.config.save.is_empty() && !flags.nosave) && self.loading.is_none() {
            info!("Saving the final RDB snapshot before exiting.");
            self.advance_time();
            outcome = outcome.and(self.save().or(Err("Error trying to save the DB")));
        }
        outcome
    }

    /// SHUTDOWN ABORT, or a failure.
    pub fn cancel_shutdown(&mut self) {
        self.shutdown = None;
        self.end_pause(PauseReason::Shutdown);
        self.process.tell_supervisor(&[NotifyState::Ready]);
        for id in self.blocking.on_server() {
            if self.clients[id]
                .blocked
                .as_ref()
                .is_some_and(|blocked| matches!(blocked.wait, Wait::Shutdown))
            {
                self.fail_blocked(id, AdminError::ShutdownFailed);
            }
        }
    }

    fn exit(&mut self) -> ! {
        // Whoever sees a connection close must not be able to make a new one.
        self.net.listeners = Default::default();
        self.replicate();
        self.flush_clients();
        self.abandon_link();
        if let Some(path) = &self.process.pidfile {
            info!("Removing the pid file.");
            _ = fs::remove_file(path);
        }
        if let Some(path) = &self.config.unixsocket {
            info!("Removing the unix socket file.");
            _ = fs::remove_file(path);
        }
        warn!("Redis is now ready to exit, bye bye...");
        std::process::exit(0)
    }
}
