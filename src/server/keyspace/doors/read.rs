//! The door for reading.

use std::ops::Range;

use rand::SeedableRng;
use rand::seq::IteratorRandom;

use super::{Doors, Intent};
use crate::db::{Entry, KeyHash};
use crate::error::Error;
use crate::server::keyspace::{Event, Keyspace};
use crate::shared_bytes::Excerpt;
use crate::slot::HashSlot;
use crate::text::glob_match;
use crate::value::{Kind, Typed};

/// The collection in an entry. Strings have [`Entry::as_string`].
#[inline]
fn typed<T: Typed>(entry: Option<&Entry>) -> Result<Option<&T>, Error> {
    const { assert!(!matches!(T::KIND, Kind::String), "use `read_string`") };
    match entry.map(|entry| entry.value().and_then(T::of)) {
        Some(None) => Err(Error::WrongType),
        found => Ok(found.flatten()),
    }
}

#[inline]
pub(super) fn string_of(entry: Option<&Entry>) -> Result<Option<&[u8]>, Error> {
    match entry.map(Entry::as_string) {
        Some(None) => Err(Error::WrongType),
        found => Ok(found.flatten()),
    }
}

impl Doors<'_> {
    #[inline]
    pub(super) fn count_lookup(&mut self, key: &[u8], hit: bool) {
        self.keyspace.stats.count_lookup(hit);
        if !hit {
            self.announce(key, Event::KEY_MISS);
        }
    }

    fn look_up(&mut self, key: &[u8], intent: Intent) -> Option<&Entry> {
        let position = self.locate(KeyHash::of(key), key, intent);
        self.count_lookup(key, position.is_some());
        Some(self.entry_at(position?))
    }

    /// A key of any type.
    #[inline]
    pub fn read_entry(&mut self, key: &[u8]) -> Option<&Entry> {
        let now = self.now();
        let uneventful = self.touches
            && !self.audience.notifies(Event::KEY_MISS)
            && self.db().next_deadline().is_none_or(|due| due >= now);
        if !uneventful {
            return self.look_up(key, Intent::Read);
        }
        // With nothing due and nobody to tell, the entry can be handed out as it is found.
        let (policy, steady) = (self.access_policy(), self.steady());
        let Keyspace {
            dbs, rng, stats, ..
        } = self.keyspace;
        let found = dbs[self.index].find_and_touch(KeyHash::of(key), key, |access| {
            policy.touched(access, steady, rng)
        });
        stats.count_lookup(found.is_some());
        found.map(|(_, entry)| entry)
    }

    /// For questions about a key, which do not count as using it.
    pub fn inspect(&mut self, key: &[u8]) -> Option<&Entry> {
        self.look_up(key, Intent::Inspect)
    }

    /// For questions about how a key is stored, where a miss is not worth an event either.
    pub fn inspect_quietly(&mut self, key: &[u8]) -> Option<&Entry> {
        let position = self.locate(KeyHash::of(key), key, Intent::Inspect);
        self.keyspace.stats.count_lookup(position.is_some());
        Some(self.entry_at(position?))
    }

    #[inline]
    pub fn read<T: Typed>(&mut self, key: &[u8]) -> Result<Option<&T>, Error> {
        typed(self.read_entry(key))
    }

    #[inline]
    pub fn read_string(&mut self, key: &[u8]) -> Result<Option<&[u8]>, Error> {
        string_of(self.read_entry(key))
    }

    /// A hold on part of a large string that has just been read, which outlasts any change to the key.
    #[cold]
    pub fn share_string(&mut self, key: &[u8], part: Range<usize>) -> Option<Excerpt> {
        let (position, _) = self.db().entries().find(KeyHash::of(key), key)?;
        Some(self.db_mut().share_string(position)?.excerpt(part))
    }

    /// Several keys at once, of any type.
    pub fn read_entries(&mut self, keys: &[&[u8]]) -> Vec<Option<&Entry>> {
        // Expiring one key may move another, so they are all admitted before any is borrowed.
        let present: Vec<bool> = keys
            .iter()
            .map(|key| self.read_entry(key).is_some())
            .collect();
        let entries = self.db().entries();
        let found = keys.iter().zip(present);
        found
            .map(|(key, present)| entries.get(key).filter(|_| present))
            .collect()
    }

    pub fn read_many<T: Typed>(&mut self, keys: &[&[u8]]) -> Result<Vec<Option<&T>>, Error> {
        self.read_entries(keys).into_iter().map(typed).collect()
    }

    /// A look on the way to a change, which counts as neither hit nor miss.
    pub fn peek_entry(&mut self, key: &[u8]) -> Option<&Entry> {
        let position = self.locate(KeyHash::of(key), key, Intent::Write)?;
        Some(self.entry_at(position))
    }

    pub fn peek<T: Typed>(&mut self, key: &[u8]) -> Result<Option<&T>, Error> {
        typed(self.peek_entry(key))
    }

    /// Keys in the database, expired ones included until they are removed.
    pub fn key_count(&self) -> usize {
        self.db().entries().shown().items
    }

    /// Every live key that matches a glob pattern.
    pub fn keys_matching(&self, pattern: &[u8]) -> impl Iterator<Item = &[u8]> {
        let live = self
            .db()
            .entries()
            .iter_shown(HashSlot::of_pattern(pattern))
            .filter(|entry| !entry.is_expired(self.now()) || self.finds_expired());
        live.map(Entry::key)
            .filter(move |key| pattern == b"*" || glob_match(pattern, key))
    }

    /// Visits the live keys of one bucket whose names are `wanted`. Returns the next cursor and how many keys
    /// it passed. If all the wanted names are of `one_slot`, the others may be left out.
    pub fn scan(
        &mut self,
        cursor: u64,
        one_slot: Option<HashSlot>,
        wanted: impl Fn(&[u8]) -> bool,
        mut visit: impl FnMut(&Entry),
    ) -> (u64, usize) {
        let (mut expired, mut passed) = (Vec::new(), 0);
        let next = self.db().entries().scan(cursor, one_slot, |entry| {
            passed += 1;
            match wanted(entry.key()) {
                true if entry.is_expired(self.now()) => expired.push(entry.key().to_vec()),
                true => visit(entry),
                false => {}
            }
        });
        expired
            .iter()
            .for_each(|key| _ = self.is_live_in_passing(key));
        (next, passed)
    }

    pub fn random_key(&mut self) -> Option<Vec<u8>> {
        /// Where expired keys cannot be removed, the live ones are sought out after so many.
        const TRIES: usize = 1000;
        let mut tries = 0..TRIES;
        loop {
            let entries = self.keyspace.dbs[self.index].entries();
            let key = entries
                .at(entries.random(&mut self.keyspace.rng)?)
                .key()
                .to_vec();
            if self.is_live_in_passing(&key) {
                return Some(key);
            }
            if !self.removes_in_passing() && tries.next().is_none() {
                let mut rng = self.keyspace.rng.fork();
                return self
                    .keys_matching(b"*")
                    .choose(&mut rng)
                    .map(<[u8]>::to_vec);
            }
        }
    }

    fn removes_in_passing(&self) -> bool {
        let env = self.audience.env;
        self.audience.may_remove_keys()
            && (env.config.lazyexpire_nested_arbitrary_keys || !env.is_nested())
    }

    /// Keys that a command merely comes across expire one by one, not as one transaction.
    fn is_live_in_passing(&mut self, key: &[u8]) -> bool {
        if !self.removes_in_passing() && !self.replayed {
            return self
                .keyspace
                .live_entry(self.index, key, self.now())
                .is_some();
        }
        let live = self
            .locate(KeyHash::of(key), key, Intent::Inspect)
            .is_some();
        if !self.audience.env.is_nested() {
            self.audience.stream.end_unit();
        }
        live
    }
}
