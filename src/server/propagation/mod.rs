//! The stream of deterministic effects that feeds the AOF and the replicas.
//!
//! Effects are grouped in units: all that one request did. A unit of several effects is wrapped
//! in MULTI and EXEC, and no reader sees a unit before it is whole.

mod backlog;
mod feed;

use super::spec::Args;
use crate::resp::write_command;
use backlog::Backlog;
pub use feed::Feed;

/// A point in the two feeds: how many bytes each had been given by then.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Mark {
    pub aof: u64,
    pub replication: u64,
}

/// The feeds that get the effects of commands.
#[derive(Clone, Copy)]
pub struct Targets {
    pub aof: bool,
    pub replicas: bool,
}

impl Default for Targets {
    fn default() -> Self {
        Self {
            aof: true,
            replicas: true,
        }
    }
}

#[derive(Default)]
pub struct Propagation {
    aof: Feed,
    /// This server's own effects, until [`Propagation::pump`] moves them into the backlog.
    replicas: Feed,
    /// A script may narrow these for its commands.
    targets: Targets,
    /// The replication offset, without what waits in `replicas`.
    pumped: u64,
    /// Present while others may hold a copy of the dataset.
    backlog: Option<Backlog>,
    feeds_replicas: bool,
    /// A copy of this server's own effects for replicas, during a slot migration.
    tapped: Option<Vec<u8>>,
}

impl Propagation {
    /// Whether anything receives effects.
    #[inline]
    pub fn is_on(&self) -> bool {
        self.aof.is_on() || self.replicas.is_on()
    }

    /// Adds an effect of the running command.
    #[inline]
    pub fn push(&mut self, db: usize, effect: Args) {
        if self.targets.aof {
            self.aof.push(db, effect);
        }
        self.push_for_replicas(db, effect);
    }

    #[inline]
    pub fn push_for_replicas(&mut self, db: usize, effect: Args) {
        if self.targets.replicas {
            self.replicas.push(db, effect);
        }
    }

    /// For what the server does by itself, which no script can keep from either feed.
    pub fn push_own(&mut self, db: usize, effect: Args) {
        self.aof.push(db, effect);
        self.replicas.push(db, effect);
    }

    #[inline]
    pub fn aim_at(&mut self, targets: Targets) {
        self.targets = targets;
    }

    #[inline]
    pub fn has_open_unit(&self) -> bool {
        self.aof.has_open_unit() || self.replicas.has_open_unit()
    }

    #[inline]
    pub fn end_unit(&mut self) {
        self.aof.end_unit();
        self.replicas.end_unit();
    }

    /// The end of the last whole unit.
    #[inline]
    pub fn mark(&self) -> Mark {
        Mark {
            aof: self.aof.total_bytes(),
            replication: self.offset(),
        }
    }

    pub fn aof(&self) -> &Feed {
        &self.aof
    }

    pub fn aof_mut(&mut self) -> &mut Feed {
        &mut self.aof
    }

    /// Takes both feeds away, so that effects go nowhere until they are put back.
    pub fn swap_feeds(&mut self, feeds: &mut [Feed; 2]) {
        self.pump();
        std::mem::swap(&mut self.aof, &mut feeds[0]);
        std::mem::swap(&mut self.replicas, &mut feeds[1]);
    }

    /// The buffers of both feeds, and the part of the backlog that only lagging replicas need.
    pub fn transient_bytes(&self, backlog_size: u64) -> u64 {
        (self.aof.heap_bytes() + self.replicas.heap_bytes()) as u64
            + self.backlog_bytes().saturating_sub(backlog_size)
    }

    /// The replication offset: the length of the stream so far.
    #[inline]
    pub fn offset(&self) -> u64 {
        self.pumped + self.replicas.whole_units().len() as u64
    }

    /// Moves this server's own effects into the backlog.
    #[inline]
    pub fn pump(&mut self) {
        let units = self.replicas.whole_units();
        if !units.is_empty() {
            self.pumped += units.len() as u64;
            self.backlog
                .iter_mut()
                .for_each(|backlog| backlog.append(units));
            self.tapped
                .iter_mut()
                .for_each(|tapped| tapped.extend_from_slice(units));
            self.replicas.consume(units.len());
        }
    }

    /// Extends the replicas' stream by these very bytes.
    pub fn relay(&mut self, bytes: &[u8]) {
        self.pump();
        self.pumped += bytes.len() as u64;
        self.backlog
            .iter_mut()
            .for_each(|backlog| backlog.append(bytes));
    }

    /// Sends replicas a command that is about the link, not about a database.
    pub fn tell_replicas(&mut self, command: Args) {
        let mut bytes = Vec::new();
        write_command(&mut bytes, command);
        self.relay(&bytes);
    }

    /// Whether this server's own effects go to replicas. If so, the next starts with a SELECT.
    pub fn feed_replicas(&mut self, on: bool) {
        self.pump();
        self.feeds_replicas = on;
        self.replicas.restart(on || self.tapped.is_some());
    }

    /// Begins or ends keeping a copy of what replicas would get, even if there are none.
    pub fn tap(&mut self, on: bool) {
        if on != self.tapped.is_some() {
            self.pump();
            self.tapped = on.then(Vec::new);
            self.feed_replicas(self.feeds_replicas);
        }
    }

    pub fn take_tapped(&mut self) -> Vec<u8> {
        self.pump();
        self.tapped.as_mut().map(std::mem::take).unwrap_or_default()
    }

    /// The database that the next effect for replicas is for, unless it comes with a SELECT.
    pub fn selected_db(&self) -> Option<usize> {
        self.replicas.selected_db()
    }

    #[inline]
    pub fn backlog(&self) -> Option<&Backlog> {
        self.backlog.as_ref()
    }

    pub fn backlog_bytes(&self) -> u64 {
        self.backlog.as_ref().map_or(0, Backlog::heap_bytes)
    }

    pub fn keep_backlog(&mut self) {
        self.backlog
            .get_or_insert(Backlog::starting_at(self.pumped));
    }

    pub fn trim_backlog(&mut self, oldest_needed: u64) {
        self.backlog
            .iter_mut()
            .for_each(|backlog| backlog.trim_before(oldest_needed));
    }

    /// Forgets the stream's past, and goes on from `offset`.
    pub fn restart_at(&mut self, offset: u64) {
        self.feed_replicas(false);
        (self.backlog, self.pumped) = (None, offset);
    }
}
