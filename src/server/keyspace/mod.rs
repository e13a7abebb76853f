//! The databases, and every way in which a key changes: the doors that commands use, expiry,
//! eviction, and the replacing of whole databases. Compaction moves keys without changing them.
//!
//! No other part is lent a database to change, and each change here is told to the [`Audience`].

mod audience;
mod capture;
mod compaction;
mod databases;
mod doors;
mod eviction;
mod expiry;
mod freer;
mod notifications;
mod slots;
mod stats;
mod trimming;

use rand::SeedableRng;
use rand::rngs::SmallRng;

use super::env::Worker;

use crate::config::{Config, EvictionPolicy};
use crate::db::{AccessPolicy, Db, Entry};
use crate::persistence::rdb::Dialect;
use crate::slot::SlotSet;
use crate::sys::UnixMs;
pub use audience::Audience;
pub use doors::{Deadline, Did, Doors, Edit, Slot};

pub use freer::Freeing;
use freer::Freer;
pub use notifications::Event;

pub struct Keyspace {
    dbs: Vec<Db>,
    /// Changes since the last save.
    dirty: u64,
    /// How often a database has been flushed or replaced.
    replacements: u64,
    /// How deadlines of hash fields are written: as in the file that was loaded.
    dialect: Dialect,
    rng: SmallRng,
    freer: Freer,
    expiry: expiry::Expiry,
    eviction: eviction::Eviction,
    compactor: compaction::Compactor,
    captures: capture::Captures,
    /// The slots whose keys are hidden.
    hidden: Option<Box<SlotSet>>,
    trimming: trimming::Trimming,
    stats: stats::KeyStats,
}

#[inline]
pub fn access_policy(config: &Config) -> AccessPolicy {
    match config.maxmemory_policy {
        EvictionPolicy::AllKeysLfu | EvictionPolicy::VolatileLfu => AccessPolicy::Frequency {
            log_factor: config.lfu_log_factor,
            decay_minutes: config.lfu_decay_time,
        },
        _ => AccessPolicy::Recency,
    }
}

impl Keyspace {
    pub fn new(dbs: Vec<Db>, freeing_thread: Worker) -> Self {
        Self {
            dbs,
            dirty: 0,
            replacements: 0,
            dialect: Dialect::default(),
            rng: SmallRng::from_rng(&mut rand::rng()),
            freer: Freer::new(freeing_thread),
            expiry: Default::default(),
            eviction: Default::default(),
            compactor: Default::default(),
            captures: Default::default(),
            hidden: None,
            trimming: Default::default(),
            stats: Default::default(),
        }
    }

    #[inline]
    pub fn dbs(&self) -> &[Db] {
        &self.dbs
    }

    pub fn key_count(&self) -> u64 {
        self.dbs.iter().map(|db| db.len() as u64).sum()
    }

    /// A key as clients see it, without any of the side effects of a door.
    pub fn live_entry(&self, db: usize, key: &[u8], now: UnixMs) -> Option<&Entry> {
        self.dbs[db]
            .entries()
            .get(key)
            .filter(|entry| !entry.is_expired(now))
    }

    pub fn dirty(&self) -> u64 {
        self.dirty
    }

    /// For data that came without a command, and that no file holds.
    pub fn count_unsaved(&mut self, changes: u64) {
        self.dirty += changes;
    }

    pub fn count_saved(&mut self, changes: u64) {
        self.dirty = self.dirty.saturating_sub(changes);
    }

    pub fn dialect(&self) -> Dialect {
        self.dialect
    }

    pub fn freer(&self) -> &Freer {
        &self.freer
    }

    /// Frees something other than keys, which counts as this many objects.
    pub fn discard(&mut self, objects: u64, garbage: impl Send + 'static, freeing: Freeing) {
        self.freer.discard_objects(objects, garbage, freeing);
    }
}
