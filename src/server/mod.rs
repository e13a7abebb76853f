//! The server: one thread, a short list of parts, and one turn of the loop.
//!
//! ```text
//! ┌─► before_sleep: serve ready clients, write the AOF, write replies, give a job a slice
//! │   poll
//! │   file events:  accept; read, parse a batch, prefetch, admit, call, propagate
//! └── time events:  server_cron
//! ```
//!
//! A part uses only those declared before it, and names in each signature the ones it borrows.
//! `request` and `life` know every part, and alone add methods to [`Server`].

// What commands are, and what is recorded about them.
mod spec;

pub mod observe;

// The settings and the time, which every part may read.
pub mod env;

mod propagation;

pub mod clients;

mod keyspace;

pub mod durability;

pub mod replication;

pub mod cluster;

// The loop's own.
mod life;
mod request;

use std::time::Duration;

use mio::Token;

use crate::error::{AdminError, Error};
use crate::reactor::{EventLoop, Reactor, Readiness};
use clients::pause::PauseReason;
pub use clients::{Client, ClientId, blocking};
use cluster::migration::{Migrations, Parts};
use durability::{Durability, Source};
use env::{BUS, DebugHooks, Env, Execution, LISTENERS, PRIMARY, SIGNALS, WAKE};
use keyspace::{Audience, Keyspace};
pub use keyspace::{Deadline, Did, Doors, Edit, Event, Freeing, Slot};
pub use life::{MemoryUse, Merging, check, run};
pub use propagation::Targets;
use replication::Replication;
pub use request::{Call, ClientCall, Outcome, Request, ServerCall, command, scripts};
pub use spec::{Arg, Args, Options};

pub enum TimeEvent {
    Cron,
}

/// A command that manages the server calls the methods of the public parts.
pub struct Server {
    pub stats: observe::Stats,
    pub command_logs: observe::CommandLogs,
    pub hotkeys: observe::hotkeys::Hotkeys,
    env: Env,
    pub stream: propagation::Propagation,
    pub clients: clients::Clients,
    pub services: clients::Services,
    pub keyspace: Keyspace,
    pub durability: Durability,
    pub replication: Replication,
    pub cluster: Option<Box<cluster::Cluster>>,
    pub migrations: Migrations,

    commands: command::CommandTable,
    pub scripts: scripts::Scripts,
    requests: request::Requests,
    life: life::Life,
    reactor: Reactor<TimeEvent>,
}

/// Borrows the parts that hear of a change, and leaves the others free.
macro_rules! audience {
    ($server:ident) => {
        Audience {
            clients: &mut $server.clients,
            services: &mut $server.services,
            stream: &mut $server.stream,
            env: &$server.env,
        }
    };
}

/// Likewise, what a snapshot is taken of.
macro_rules! source {
    ($server:ident) => {
        Source {
            keyspace: &mut $server.keyspace,
            libraries: $server.scripts.engine(),
            audience: audience!($server),
        }
    };
}

impl Server {
    #[inline]
    pub fn env(&self) -> &Env {
        &self.env
    }

    pub fn commands(&self) -> &command::CommandTable {
        &self.commands
    }

    pub fn debug_hooks(&mut self) -> &mut DebugHooks {
        &mut self.env.debug
    }

    /// The keyspace, with what its methods borrow.
    #[inline(always)]
    pub fn keys(&mut self) -> (&mut Keyspace, Audience<'_>) {
        (&mut self.keyspace, audience!(self))
    }

    /// The two parts above the keyspace, with what their methods borrow.
    #[inline(always)]
    pub fn parts(&mut self) -> (&mut Replication, &mut Durability, Source<'_>) {
        (&mut self.replication, &mut self.durability, source!(self))
    }

    /// Fails without cluster mode.
    pub fn migration_parts(&mut self) -> Result<(&mut Migrations, Parts<'_>), Error> {
        self.migration_parts_and_commands()
            .map(|(migrations, parts, _)| (migrations, parts))
    }

    fn migration_parts_and_commands(
        &mut self,
    ) -> Result<(&mut Migrations, Parts<'_>, &command::CommandTable), Error> {
        let parts = Parts {
            cluster: self.cluster.as_deref_mut().ok_or(AdminError::NoCluster)?,
            replication: &mut self.replication,
            durability: &mut self.durability,
            source: source!(self),
            env: &self.env,
        };
        Ok((&mut self.migrations, parts, &self.commands))
    }

    fn parts_and_life(&mut self) -> (&life::Life, &mut Durability, Source<'_>) {
        (&self.life, &mut self.durability, source!(self))
    }

    /// Serves the loop once from inside long work: loading, or a script. Clients get `-LOADING` or
    /// `-BUSY`, no timer fires, and the dataset stays as it is.
    pub fn serve_while_busy(&mut self, sleep: Duration) {
        let interrupting = Execution {
            interrupting: true,
            ..Default::default()
        };
        let execution = std::mem::replace(&mut self.env.execution, interrupting);
        let (requests, caller) = (
            std::mem::take(&mut self.requests),
            self.clients.set_caller(None),
        );
        if let Err(error) = self.handle_file_events(sleep) {
            log::warn!("The event loop failed: {error}");
        }
        self.serve_backlogs();
        self.replication.show_life_to_primary(&self.env);
        self.send_output();
        (self.env.execution, self.requests) = (execution, requests);
        self.clients.set_caller(caller);
    }

    fn serve_backlogs(&mut self) {
        self.clients.accept_backlog(&self.env);
        self.serve_ready_clients();
    }

    /// Ends the waits and the pause whose time is up.
    #[inline]
    fn time_out_clients(&mut self) {
        let uptime = self.env.clock.uptime();
        while let Some(id) = self.services.blocking.next_timed_out(uptime) {
            self.time_out_blocked(id);
        }
        if !self.services.pause.holds_writes()
            && self
                .services
                .blocking
                .signal_due_retries(uptime, &self.clients)
        {
            self.end_request();
        }
        if self
            .services
            .pause
            .ends_at()
            .is_some_and(|end| end <= uptime)
        {
            self.services
                .pause
                .end(PauseReason::Command, &mut self.clients, &self.env);
        }
    }

    /// `nodes.conf` and the AOF first: no reply may leave before the write that it acknowledges. Returns whether
    /// replication has more to do.
    fn send_output(&mut self) -> bool {
        if self.services.tracking.any() && !self.env.execution.interrupting {
            self.services
                .tracking
                .broadcast(&mut self.clients, &self.env);
        }
        self.advance_cluster();
        self.durability.flush_aof(&mut audience!(self));
        self.serve_waits_on_server();
        let replicating = self
            .replication
            .replicate(&mut self.durability, &mut audience!(self));
        self.clients.flush_all(&self.env);
        self.replication
            .refill_replicas(&mut self.clients, &mut self.stream, &self.env);
        self.clients.evict_clients(&self.env);
        self.free_closed_clients();
        if self.clients.has_regained_reply_room(&self.env) {
            self.services
                .pause
                .resume_postponed(&mut self.clients, &self.env);
        }
        replicating
    }
}

impl EventLoop for Server {
    type TimeEvent = TimeEvent;

    fn reactor(&mut self) -> &mut Reactor<TimeEvent> {
        &mut self.reactor
    }

    fn uptime(&self) -> Duration {
        self.env.clock.uptime()
    }

    fn before_sleep(&mut self) -> Duration {
        self.notice_end_of_background_job();
        self.advance_link();
        self.change_role_if_asked();
        self.time_out_clients();
        self.serve_backlogs();
        self.advance_shutdown();
        self.end_request();
        self.save_after_nested_flush();
        let mut migrating = self.advance_migration();
        // Clients get their replies first, and have them to think about while a job runs.
        let mut replicating = self.send_output();
        self.tend_snapshot();
        if self.run_jobs() {
            migrating = self.advance_migration();
            replicating = self.send_output();
        }

        self.env.clock.advance();
        let uptime = self.env.clock.uptime();
        self.stats.count_turn(uptime - self.reactor.woke());
        if self.clients.take_moved_bulk() {
            self.reactor.polling.rest();
        }
        let bus_is_busy = self
            .cluster
            .as_ref()
            .is_some_and(|cluster| cluster.has_work());
        if replicating
            || migrating
            || bus_is_busy
            || self.life.has_work()
            || self.clients.have_work()
        {
            return Duration::ZERO;
        }
        let timeouts = [
            self.services.blocking.next_timeout(),
            self.services
                .blocking
                .next_retry()
                .filter(|_| !self.services.pause.holds_writes()),
            self.services.pause.ends_at(),
        ];
        timeouts
            .into_iter()
            .flatten()
            .fold(self.time_to_next_job(), |sleep, due| {
                sleep.min(due.saturating_sub(uptime))
            })
    }

    fn after_sleep(&mut self) {
        self.env.clock.synchronize();
        self.env.execution.now = self.env.clock.now();
    }

    #[inline]
    fn on_file_event(&mut self, token: Token, readiness: Readiness) {
        match token {
            LISTENERS => self.clients.accept_connections(&self.env),
            SIGNALS => self.on_signals(),
            WAKE => {}
            PRIMARY => self.replication.on_link_event(),
            BUS => self.cluster.iter_mut().for_each(|cluster| cluster.signal()),
            _ => {
                if let Some(id) = self.clients.by_token(token)
                    && self.clients.note_event(id, readiness, &self.env)
                {
                    self.serve(id);
                }
            }
        }
    }

    fn on_time_event(&mut self, TimeEvent::Cron: TimeEvent) {
        self.env.advance_time();
        self.server_cron();
    }
}
