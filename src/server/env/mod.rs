//! The surroundings of every part: the settings, the time, the process and the poll's registry.
//!
//! Parts are only ever lent an `&Env`. The loop alone changes a setting or moves the clock.

mod process;
mod slice;
mod worker;

use std::time::Duration;

use mio::{Registry, Token};

use super::observe::{LatencyMonitor, Misfits};
use crate::config::Config;
use crate::error::{ClusterError, Error};
use crate::sys::{Clock, UnixMs};
pub use process::{Process, random_id};
pub use slice::Slice;
pub use worker::{Helpers, Worker};

/// Clients' tokens are all larger than these.
pub const LISTENERS: Token = Token(0);
pub const SIGNALS: Token = Token(1);
/// For sources that only need the loop to turn: helper threads, and a snapshot for replicas.
pub const WAKE: Token = Token(2);
pub const PRIMARY: Token = Token(3);
pub const BUS: Token = Token(4);

/// The request that is running.
#[derive(Clone, Copy, Default)]
pub struct Execution {
    /// The time for all of it.
    pub now: UnixMs,
    /// 1 in its handler, more in the commands of a transaction or a script.
    pub depth: u32,
    /// The loop is being served from inside long work, which must find the dataset unchanged.
    pub interrupting: bool,
}

/// What DEBUG can switch.
#[derive(Default)]
pub struct DebugHooks {
    pub pauses_cron: bool,
    pub pauses_expiry: bool,
    /// Commands find keys and fields whose deadlines have passed, and leave them.
    pub shows_expired: bool,
    /// Every block is moved, a slice after each client's turn.
    pub compacts_everything: bool,
    /// A snapshot without fork takes one step, as small as can be, after each client's turn.
    pub snapshots_in_steps: bool,
    pub skips_checksums: bool,
    pub keeps_reply_buffers: bool,
    /// Scripts may call commands that are marked `noscript`.
    pub scripts_call_anything: bool,
    pub aof_flush_delay: Duration,
    /// The process stops itself when an import is about to apply the writes that waited.
    pub stops_before_streaming: bool,
    pub trim_method: TrimMethod,
    /// For each key of an active trim. If negative, that stands still.
    pub trim_delay_us: i64,
}

/// How the keys of slots that have moved away are removed.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum TrimMethod {
    /// They are walked through only if clients cache keys.
    #[default]
    AsNeeded,
    /// They always are.
    Active,
    /// They stay.
    Never,
}

pub struct Env {
    pub config: Config,
    pub clock: Clock,
    pub execution: Execution,
    pub debug: DebugHooks,
    pub process: Process,
    pub registry: Registry,
    pub latency: LatencyMonitor,
    pub misfits: Misfits,
}

impl Env {
    #[inline]
    pub fn is_replica(&self) -> bool {
        self.config.replicaof.is_some()
    }

    /// Whether the running command is one of a transaction or a script.
    #[inline]
    pub fn is_nested(&self) -> bool {
        self.execution.depth > 1
    }

    /// Whether the running request is held to the rules of a cluster, or only watched for them.
    #[inline]
    pub fn minds_slots(&self) -> bool {
        self.config.cluster_enabled || self.misfits.is_watching()
    }

    /// The running request breaks a rule of cluster mode. Outside that mode, it goes on.
    pub fn refuse_in_cluster(&self, error: ClusterError) -> Result<(), Error> {
        self.misfits.count();
        if self.config.cluster_enabled {
            Err(error.into())
        } else {
            Ok(())
        }
    }

    /// For work that the server starts by itself, outside any request.
    pub fn advance_time(&mut self) {
        self.clock.advance();
        self.execution.now = self.clock.now();
    }

    /// The uptime by a fresh reading, for timing work during which the clock stands still.
    pub fn live_uptime(&self) -> Duration {
        Duration::from_micros(self.clock.live_uptime_us())
    }

    pub fn record_latency(&self, event: &'static str, spent: Duration) {
        if (1..=spent.as_millis() as u64).contains(&self.config.latency_monitor_threshold) {
            self.latency.record(event, spent, self.clock.now());
        }
    }
}
