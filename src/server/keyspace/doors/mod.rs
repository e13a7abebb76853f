//! The only ways from a handler to a key: one door for reading it and one for changing it.
//!
//! Lazy expiry, hit and miss counts, the access clock, `dirty`, WATCH, notifications, tracking
//! and the waking of blocked clients all happen here, never in a handler.
//!
//! | To | Use |
//! |---|---|
//! | read a value | [`Doors::read`], [`Doors::read_string`], [`Doors::read_many`] |
//! | look at a key on the way to changing one | [`Doors::peek`] |
//! | change a value in place | [`Doors::write`], [`Doors::write_or_create`] |
//! | replace or remove a key, or set its deadline | [`Doors::slot`], [`Doors::store`] |

mod edit;
mod fields;
mod read;
mod slot;

use std::ops::Range;
use std::time::Duration;

use rand::rngs::SmallRng;

use super::{Audience, Event, Freeing, Keyspace, access_policy};
use crate::config::Config;
use crate::db::{AccessPolicy, Db, Entry, KeyHash, Position};
use crate::persistence::rdb::Dialect;
use crate::sys::{Steady, UnixMs};

pub use edit::{Did, Edit};
pub use slot::{Deadline, Slot};

pub struct Doors<'a> {
    keyspace: &'a mut Keyspace,
    audience: Audience<'a>,
    index: usize,
    changes: u64,
    /// For the AOF and a primary, which say themselves when a key expires.
    replayed: bool,
    /// Whether using a key counts as an access, and whether changing one does instead.
    touches: bool,
    touches_changed: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Intent {
    /// Does not count as a use of the key.
    Inspect,
    Read,
    Write,
}

impl<'a> Doors<'a> {
    #[inline]
    pub fn new(
        keyspace: &'a mut Keyspace,
        audience: Audience<'a>,
        index: usize,
        replayed: bool,
        touches: bool,
    ) -> Self {
        let is_lrm = audience.env.config.maxmemory_policy.is_lrm();
        Self {
            keyspace,
            audience,
            index,
            changes: 0,
            replayed,
            touches: touches && !is_lrm,
            touches_changed: is_lrm,
        }
    }

    /// The number of the database.
    #[inline]
    pub fn index(&self) -> usize {
        self.index
    }

    /// The time by which the use of keys is recorded.
    #[inline]
    pub fn steady(&self) -> Steady {
        self.audience.env.clock.steady()
    }

    #[inline]
    pub fn now(&self) -> UnixMs {
        self.audience.env.execution.now
    }

    #[inline]
    pub fn config(&self) -> &'a Config {
        &self.audience.env.config
    }

    /// For `request`, which builds a `Call` around the doors.
    #[inline]
    pub(in crate::server) fn audience(&self) -> &Audience<'a> {
        &self.audience
    }

    #[inline]
    pub(in crate::server) fn audience_mut(&mut self) -> &mut Audience<'a> {
        &mut self.audience
    }

    /// How much this command has added to `dirty`.
    #[inline]
    pub fn changes(&self) -> u64 {
        self.changes
    }

    /// Whether the command comes from the AOF or a primary, and so must succeed as it did there.
    #[inline]
    pub fn is_replayed(&self) -> bool {
        self.replayed
    }

    #[inline]
    pub fn access_policy(&self) -> AccessPolicy {
        access_policy(self.config())
    }

    /// How DUMP writes deadlines of hash fields.
    pub fn dialect(&self) -> Dialect {
        self.keyspace.dialect
    }

    /// Counts a payload that is about to be checked, and tells whether its checksum matters.
    pub fn admit_payload(&mut self) -> bool {
        self.keyspace.stats.dump_payload_sanitizations += 1;
        !self.audience.env.debug.skips_checksums
    }

    /// Empties databases. If that gave the helper thread work, returns the count of freed objects
    /// at which it is done.
    pub fn flush(&mut self, indexes: Range<usize>, freeing: Freeing) -> Option<u64> {
        let before = self.keyspace.freer.submitted();
        let removed = self.keyspace.flush(indexes, freeing, &mut self.audience);
        self.count_changes(removed);
        Some(self.keyspace.freer.submitted()).filter(|&submitted| submitted > before)
    }

    pub fn swap_databases(&mut self, first: usize, second: usize) {
        self.keyspace
            .swap_databases(first, second, &mut self.audience);
        self.count_changes(1);
    }

    pub fn rng(&mut self) -> &mut SmallRng {
        &mut self.keyspace.rng
    }

    /// Whether a new deadline is so early that the key, or field, should go at once.
    pub fn is_past(&self, deadline: UnixMs) -> bool {
        deadline <= self.now() && !self.replayed && !self.audience.env.is_replica()
    }

    /// Hash fields with a deadline before this are gone for readers, even where they are still
    /// stored. See [`Doors::expire_fields`].
    pub fn field_cutoff(&self) -> UnixMs {
        if self.finds_expired() {
            UnixMs(i64::MIN)
        } else {
            self.now()
        }
    }

    #[inline]
    fn finds_expired(&self) -> bool {
        self.replayed || self.audience.env.debug.shows_expired
    }

    /// For a key that a command would have set, had its deadline not passed already.
    pub fn count_as_expired(&mut self) {
        self.keyspace.stats.count_expired_key(Duration::ZERO);
    }

    /// Runs `work` behind the doors of another database.
    pub fn in_database<R>(&mut self, index: usize, work: impl FnOnce(&mut Self) -> R) -> R {
        let own = std::mem::replace(&mut self.index, index);
        let result = work(self);
        self.index = own;
        result
    }

    /// Counts changes that are to no one key, so that the command is saved and propagated.
    #[inline]
    pub fn count_changes(&mut self, changes: u64) {
        self.changes += changes;
        self.keyspace.dirty += changes;
    }

    #[inline]
    fn db(&self) -> &Db {
        &self.keyspace.dbs[self.index]
    }

    #[inline]
    fn db_mut(&mut self) -> &mut Db {
        &mut self.keyspace.dbs[self.index]
    }

    #[inline]
    fn entry_at(&self, position: Position) -> &Entry {
        self.db().entries().at(position)
    }

    /// Finds a key that has not expired, and counts that as a use of it. Every door starts here.
    #[inline]
    fn locate(&mut self, hash: KeyHash, key: &[u8], intent: Intent) -> Option<Position> {
        let (policy, now, steady) = (self.access_policy(), self.now(), self.steady());
        let Keyspace { dbs, rng, .. } = self.keyspace;
        let touches = self.touches && intent != Intent::Inspect;
        let (position, entry) = dbs[self.index].find_and_touch(hash, key, |access| {
            if touches {
                policy.touched(access, steady, rng)
            } else {
                access
            }
        })?;
        if entry.is_expired(now) {
            return self.expire_lazily(position, intent);
        }
        Some(position)
    }

    #[cold]
    fn expire_lazily(&mut self, position: Position, intent: Intent) -> Option<Position> {
        if self.finds_expired() {
            return Some(position);
        }
        if intent == Intent::Write || self.audience.may_remove_keys() {
            self.keyspace
                .expire_key(self.index, position, &mut self.audience);
        }
        None
    }

    /// The end of every change to a key that is still there.
    #[inline(always)]
    fn stored(&mut self, key: &[u8], position: Position) {
        if let Some(deadline) = self.db().next_deadline() {
            self.keyspace.expiry.expect(deadline);
            if self.audience.env.is_replica() && !self.replayed {
                self.keyspace.watch_local_deadline(self.index, position);
            }
        }
        self.note_modified(position);
        self.key_changed(key);
    }

    #[inline(always)]
    fn note_modified(&mut self, position: Position) {
        if self.touches_changed {
            let access = self.fresh_access();
            self.db_mut().set_access(position, access);
        }
    }

    #[inline(always)]
    fn key_changed(&mut self, key: &[u8]) {
        self.audience
            .key_changed(&self.keyspace.dbs, self.index, key);
    }

    /// Sends an event about a key.
    #[inline]
    pub fn announce(&mut self, key: &[u8], event: Event) {
        self.audience.notify(self.index, key, event);
    }
}
