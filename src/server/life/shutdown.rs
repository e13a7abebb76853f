//! Ending the process, on SHUTDOWN or a signal: let replicas catch up, make the data durable, exit.
//!
//! If the data cannot be made durable, the server stays up, unless told to force its way out.

use std::fs;
use std::time::Duration;

use log::{info, warn};
use sd_notify::NotifyState;

use super::Life;
use crate::config::ShutdownFlags;
use crate::error::AdminError;
use crate::server::Server;
use crate::server::clients::blocking::Wait;
use crate::server::clients::pause::{PauseReason, Paused};
use crate::server::durability::{AofState, Job, Temporary};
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

impl Life {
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

    #[inline]
    pub(in crate::server) fn has_work(&self) -> bool {
        self.job_may_have_ended
    }
}

impl Server {
    pub fn is_shutting_down(&self) -> bool {
        self.life.shutdown.is_some()
    }

    pub(in crate::server) fn on_signals(&mut self) {
        while let Some(signal) = self.life.signals.receive() {
            let (name, flags) = match signal {
                Signal::Terminate => ("SIGTERM", self.env.config.shutdown_on_sigterm),
                Signal::Interrupt => ("SIGINT", self.env.config.shutdown_on_sigint),
                Signal::ChildExited => {
                    self.life.job_may_have_ended = true;
                    continue;
                }
            };
            if signal == Signal::Interrupt {
                self.life.exit_if_signalled_before();
            }
            warn!("Received {name} scheduling shutdown...");
            self.life
                .shutdown
                .get_or_insert(Shutdown::new(flags))
                .signalled = true;
            // Loading can be given up at any point; a script must finish first.
            if self.durability.loading().is_some() {
                self.try_to_exit();
            }
        }
    }

    /// Exits, unless it fails or must wait for replicas; `Ok` means that it waits.
    pub fn shut_down(&mut self, flags: ShutdownFlags) -> Result<(), AdminError> {
        self.life.shutdown.get_or_insert(Shutdown::new(flags)).flags = flags;
        self.try_to_exit();
        self.life
            .shutdown
            .as_ref()
            .map(drop)
            .ok_or(AdminError::ShutdownFailed)
    }

    /// As in Redis, this counts as the cron's work, and pauses with it.
    #[inline]
    pub(in crate::server) fn advance_shutdown(&mut self) {
        if self.life.shutdown.is_some() && !self.env.debug.pauses_cron {
            self.try_to_exit();
        }
    }

    fn try_to_exit(&mut self) {
        let Some(&Shutdown {
            flags, deadline, ..
        }) = self.life.shutdown.as_ref()
        else {
            return;
        };
        let lagging = self
            .replication
            .replicas(&self.clients)
            .any(|(_, replica)| replica.acked_offset < self.stream.offset());
        let may_wait = lagging
            && !flags.now
            && !self.env.execution.interrupting
            && self.durability.loading().is_none();
        match deadline {
            None => {
                info!("User requested shutdown...");
                self.env.process.tell_supervisor(&[NotifyState::Stopping]);
                if may_wait && self.env.config.shutdown_timeout > 0 {
                    info!("Waiting for replicas before shutting down.");
                    let deadline = self.env.clock.uptime()
                        + Duration::from_secs(self.env.config.shutdown_timeout);
                    self.life
                        .shutdown
                        .iter_mut()
                        .for_each(|shutdown| shutdown.deadline = Some(deadline));
                    self.replication
                        .ask_for_acks(&self.clients, &mut self.stream, &self.env);
                    return self
                        .services
                        .pause
                        .start(PauseReason::Shutdown, Paused::Writes);
                }
            }
            Some(deadline) if may_wait && self.env.clock.uptime() < deadline => return,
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
        let (offset, total) = (
            self.stream.offset(),
            self.replication.replicas(&self.clients).count(),
        );
        let mut in_sync = total;
        for (client, replica) in self
            .replication
            .replicas(&self.clients)
            .filter(|(_, replica)| replica.acked_offset < offset)
        {
            info!(
                "Lagging replica {} reported offset {} behind master.",
                self.replication.name_of(client),
                offset - replica.acked_offset
            );
            in_sync -= 1;
        }
        if total > 0 {
            info!("{in_sync} of {total} replicas are in sync when shutting down.");
        }
    }

    fn make_durable(&mut self, flags: ShutdownFlags) -> Result<(), &'static str> {
        self.durability
            .fail_backup("the server is shutting down", &mut self.stream, &self.env);
        if self.durability.aof().state() == AofState::Building && !flags.force {
            return Err("Writing initial AOF");
        }
        self.cancel_migration("server shutdown");
        [Job::Snapshot, Job::Transfer, Job::Rewrite]
            .into_iter()
            .for_each(|job| self.cancel(job));
        let mut outcome = Ok(());
        if self.durability.aof().state() == AofState::On {
            info!("Calling fsync() on the AOF file.");
            if !(self
                .durability
                .aof_mut()
                .make_durable(&mut self.stream, &self.env)
                || flags.nosave)
            {
                outcome = Err("Error trying to write the AOF");
            }
        }
        // Half a dataset must not replace a whole one.
        if (flags.save || !self.env.config.save.is_empty() && !flags.nosave)
            && self.durability.loading().is_none()
        {
            info!("Saving the final RDB snapshot before exiting.");
            self.env.advance_time();
            outcome = outcome.and(self.save().or(Err("Error trying to save the DB")));
        }
        outcome
    }

    /// SHUTDOWN ABORT, or a failure.
    pub fn cancel_shutdown(&mut self) {
        self.life.shutdown = None;
        self.services
            .pause
            .end(PauseReason::Shutdown, &mut self.clients, &self.env);
        self.env.process.tell_supervisor(&[NotifyState::Ready]);
        for id in self.services.blocking.on_server() {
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
        self.clients.stop_listening();
        let (replication, durability, mut source) = self.parts();
        replication.replicate(durability, &mut source.audience);
        self.clients.flush_all(&self.env);
        // The process may be ending from inside a load.
        self.replication.drop_link(&mut self.clients, &self.env);
        self.durability
            .files()
            .remove(Temporary::Download.own_name());
        self.env.process.remove_pidfile();
        if let Some(path) = &self.env.config.unixsocket {
            info!("Removing the unix socket file.");
            _ = crate::server::clients::remove_dead_socket(path);
        }
        warn!("Redis is now ready to exit, bye bye...");
        std::process::exit(0)
    }
}
