//! The server: one thread that owns every client and database, and a module for each service.
//!
//! ```text
//! ┌─► before_sleep: serve ready clients, expire a slice, write the AOF, write replies
//! │   poll
//! │   file events:  accept; read, parse a batch, prefetch, admit, call, propagate
//! └── time events:  server_cron, timeouts of blocked clients
//! ```

pub mod acl;
mod admission;
pub mod aof;
mod args;
mod background;
pub mod blocking;
mod call;
pub mod child;
pub mod client;
pub mod command;
mod cron;
mod dispatch;
mod doors;
mod eviction;
mod expiry;
mod files;
mod histogram;
pub mod info;
mod key_map;
pub mod latency;
mod loading;
mod logging;
pub mod migration;
mod monitors;
mod net;
mod notifications;
pub mod pause;
mod prefetch;
mod process;
mod propagation;
pub mod pubsub;
mod reconfigure;
pub mod replication;
mod saving;
pub mod scripts;
mod shutdown;
mod slowlog;
mod startup;
mod stats;
pub mod tracking;
pub mod transactions;

use std::time::Duration;

use mio::Token;
use rand::rngs::SmallRng;

use crate::config::Config;
use crate::db::Db;
use crate::reactor::{EventLoop, Reactor, Readiness, TimerId};
use crate::sys::Clock;
use crate::sys::signals::Signals;
pub use args::{Arg, Args, Options, OwnedArgs};
pub use background::Freeing;
pub use call::{Call, Outcome};
pub use client::{Client, ClientId, Role};
pub use doors::{Deadline, Doors, Edit, Slot};
pub use eviction::used_memory;
pub use loading::Merging;
pub use notifications::Event;
pub use propagation::Targets;
pub use startup::run;

/// Clients' tokens are all larger than these.
const LISTENERS: Token = Token(0);
const SIGNALS: Token = Token(1);
/// For sources that only need the loop to turn: helper threads, and a child's snapshot.
const WAKE: Token = Token(2);
const PRIMARY: Token = Token(3);

pub enum TimeEvent {
    Cron,
    WaitOver(ClientId),
    PauseOver,
}

/// What DEBUG can switch, beyond the services' own state.
#[derive(Default)]
pub struct DebugHooks {
    pub skips_checksums: bool,
    pub keeps_reply_buffers: bool,
    pub aof_flush_delay: Duration,
}

pub struct Server {
    pub config: Config,
    pub commands: command::CommandTable,
    pub dbs: Vec<Db>,
    pub clients: client::Clients,
    /// Changes since the last save.
    pub dirty: u64,
    pub clock: Clock,
    pub execution: dispatch::Execution,
    pub rng: SmallRng,

    // The loop
    reactor: Reactor<TimeEvent>,
    signals: Signals,
    net: net::Net,
    pub cron: cron::Cron,
    pub process: process::Process,
    pub shutdown: Option<shutdown::Shutdown>,
    pub debug: DebugHooks,

    // Work off the loop
    pub child: child::Child,
    pub background: background::Background,

    // Services
    pub acl: acl::Acl,
    pub aof: aof::Aof,
    pub blocking: blocking::Blocking,
    eviction: eviction::Eviction,
    pub expiry: expiry::Expiry,
    pub loading: Option<loading::Loading>,
    pub migration_targets: migration::Targets,
    pub pause: pause::Pause,
    pub propagation: propagation::Propagation,
    pub pubsub: pubsub::Pubsub,
    pub replication: replication::Replication,
    pub saving: saving::Saving,
    pub scripts: scripts::Scripts,
    tracking: tracking::Tracking,
    watches: transactions::Watches,

    // Observers
    pub latency: latency::LatencyEvents,
    monitors: monitors::Monitors,
    pub slowlog: slowlog::Slowlog,
    pub stats: stats::Stats,
}

impl Server {
    #[inline]
    pub fn is_replica(&self) -> bool {
        self.config.replicaof.is_some()
    }

    fn schedule(&mut self, delay: Duration, event: TimeEvent) -> TimerId {
        self.reactor
            .timers
            .schedule(self.clock.uptime() + delay, event)
    }

    /// Serves the loop once from inside long work: loading, or a script. Clients get `-LOADING` or
    /// `-BUSY`, no timer fires, and the dataset stays as it is.
    pub fn serve_while_busy(&mut self, sleep: Duration) {
        let interrupted = std::mem::replace(
            &mut self.execution,
            dispatch::Execution {
                interrupting: true,
                ..Default::default()
            },
        );
        if let Err(error) = self.handle_file_events(sleep) {
            log::warn!("The event loop failed: {error}");
        }
        self.serve_backlogs();
        self.show_life_to_primary();
        self.send_output();
        self.execution = interrupted;
    }

    fn serve_backlogs(&mut self) {
        if self.net.listeners.backlog == net::Backlog::Waiting {
            self.accept_connections();
        }
        self.serve_ready_clients();
    }

    /// The AOF first: no reply may leave before the write that it acknowledges. Returns whether
    /// replication has more to do.
    fn send_output(&mut self) -> bool {
        self.flush_aof();
        self.serve_waits_on_server();
        let replicating = self.replicate();
        self.flush_clients();
        self.evict_clients();
        self.free_closed_clients();
        replicating
    }

    /// For work that the server starts by itself, outside any request.
    fn advance_time(&mut self) {
        self.clock.advance();
        self.execution.now = self.clock.now();
    }
}

impl EventLoop for Server {
    type TimeEvent = TimeEvent;

    fn reactor(&mut self) -> &mut Reactor<TimeEvent> {
        &mut self.reactor
    }

    fn uptime(&self) -> Duration {
        self.clock.uptime()
    }

    fn before_sleep(&mut self) -> Duration {
        if std::mem::take(&mut self.child.may_have_ended) {
            self.check_child();
            self.start_full_sync_if_due();
        }
        self.advance_link();
        self.serve_backlogs();
        self.advance_shutdown();
        if self.eviction.unfinished {
            self.make_room();
        }
        let sleep = self.expire_before_sleep();
        self.end_request();
        self.save_after_nested_flush();
        if self.tracking.any() {
            self.broadcast_invalidations();
        }
        let replicating = self.send_output();
        self.release_pages();

        self.clock.advance();
        self.stats
            .count_turn(self.clock.uptime() - self.reactor.woke());
        let more_to_do = replicating
            || self.child.may_have_ended
            || !self.clients.ready.is_empty()
            || !self.clients.unflushed.is_empty()
            || self.net.listeners.backlog == net::Backlog::Waiting
            || self.cron.releasing_pages
            || self.eviction.unfinished;
        if more_to_do { Duration::ZERO } else { sleep }
    }

    fn after_sleep(&mut self) {
        self.clock.synchronize();
        self.execution.now = self.clock.now();
    }

    #[inline]
    fn on_file_event(&mut self, token: Token, readiness: Readiness) {
        match token {
            LISTENERS => self.accept_connections(),
            SIGNALS => self.on_signals(),
            WAKE => {}
            PRIMARY => self.on_link_event(),
            _ => {
                if let Some(id) = self.clients.by_token(token) {
                    self.on_client_event(id, readiness);
                }
            }
        }
    }

    fn on_time_event(&mut self, event: TimeEvent) {
        self.advance_time();
        match event {
            TimeEvent::Cron => self.server_cron(),
            TimeEvent::WaitOver(id) => self.time_out_blocked(id),
            TimeEvent::PauseOver => self.end_pause(pause::PauseReason::Command),
        }
    }
}
