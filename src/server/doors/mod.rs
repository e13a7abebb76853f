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

mod databases;
mod edit;
mod fields;
mod read;
mod slot;

use rand::rngs::SmallRng;

use super::{Client, Event, Server};
use crate::db::{Db, Entry, KeyHash, Position};
use crate::sys::UnixMs;

pub use edit::Edit;
pub use slot::{Deadline, Slot};

pub struct Doors<'a> {
    pub(super) server: &'a mut Server,
    index: usize,
    /// How much this command has added to `dirty`.
    pub(super) changes: u64,
    /// For the AOF and a primary, which say themselves when a key expires.
    pub(super) replayed: bool,
    /// Whether using a key counts as an access.
    touches: bool,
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
    pub(super) fn new(server: &'a mut Server, index: usize, replayed: bool, touches: bool) -> Self {
        Self {
            server,
            index,
            changes: 0,
            replayed,
            touches,
        }
    }

    /// The number of the database.
    #[inline]
    pub fn index(&self) -> usize {
        self.index
    }

    #[inline]
    pub fn now(&self) -> UnixMs {
        self.server.execution.now
    }

    pub fn rng(&mut self) -> &mut SmallRng {
        &mut self.server.rng
    }

    /// Whether a new deadline is so early that the key, or field, should go at once.
    pub fn is_past(&self, deadline: UnixMs) -> bool {
        deadline <= self.now() && !self.replayed && !self.server.is_replica()
    }

    /// Hash fields with a deadline before this are gone for readers, even where they are still
    /// stored. See [`Doors::expire_fields`].
    pub fn field_cutoff(&self) -> UnixMs {
        if self.replayed {
            UnixMs(i64::MIN)
        } else {
            self.now()
        }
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
        self.server.dirty += changes;
    }

    #[inline]
    fn db(&self) -> &Db {
        &self.server.dbs[self.index]
    }

    #[inline]
    fn db_mut(&mut self) -> &mut Db {
        &mut self.server.dbs[self.index]
    }

    #[inline]
    fn entry_at(&self, position: Position) -> &Entry {
        self.db().entries().at(position)
    }

    /// Finds a key that has not expired, and counts that as a use of it. Every door starts here.
    #[inline]
    fn locate(&mut self, hash: KeyHash, key: &[u8], intent: Intent) -> Option<Position> {
        let (policy, now) = (self.server.access_policy(), self.now());
        let Server { dbs, rng, .. } = self.server;
        let touches = self.touches && intent != Intent::Inspect;
        let (position, entry) = dbs[self.index].find_and_touch(hash, key, |access| {
            if touches {
                policy.touched(access, now, rng)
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
        if self.replayed {
            return Some(position);
        }
        if intent == Intent::Write || self.server.may_remove_keys() {
            self.server.expire_key(self.index, position);
        }
        None
    }

    /// The end of every change to a key that is still there.
    #[inline(always)]
    fn stored(&mut self, key: &[u8], position: Position) {
        if let Some(deadline) = self.db().next_deadline() {
            self.server.expiry.expect(deadline);
            if self.server.is_replica() && !self.replayed {
                self.server.watch_local_deadline(self.index, position);
            }
        }
        self.server.key_changed(self.index, key);
    }

    /// Sends an event about a key.
    #[inline]
    pub fn announce(&mut self, key: &[u8], event: Event) {
        self.server.notify(self.index, key, event);
    }
}

impl Server {
    /// Tells those who watch, cache or wait for a key that it was changed or removed.
    #[inline(always)]
    pub(super) fn key_changed(&mut self, db: usize, key: &[u8]) {
        if self.watches.any() {
            self.spoil_watchers(db, key);
        }
        if self.tracking.any() {
            self.invalidate(key);
        }
        if self.blocking.any_on_keys() {
            self.blocking.signal(db, key);
        }
    }

    /// A key as clients see it, without any of the side effects of a door.
    pub(super) fn live_entry(&self, db: usize, key: &[u8]) -> Option<&Entry> {
        let entry = self.dbs[db].entries().get(key);
        entry.filter(|entry| !entry.is_expired(self.execution.now))
    }

    /// The client whose request is running: for a script's command, the script's caller.
    pub(super) fn caller(&self) -> Option<&Client> {
        self.clients.get(self.execution.caller?)
    }
}
