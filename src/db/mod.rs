//! One numbered database: its keys, their deadlines, and the deadlines of their hash fields.
//!
//! This layer stores; it does not judge. An entry past its deadline is returned like any other,
//! and nobody is told of a change: the server's doors do that. Every change to a key that is there first passes
//! [`Db::before_change`], and a database that is dropped or replaced takes its snapshot along.

mod access;
mod capture;
mod compaction;
mod entry;
mod loan;
mod sizes;
mod slots;
#[cfg(test)]
mod tests;

use std::sync::{Arc, Mutex};

use rand::Rng;

use crate::collections::deadlines::{Expiring, Probe};
use crate::collections::record::Record;
use crate::collections::slotted::SlottedTable;
use crate::collections::table::Keyed;
pub use crate::collections::table::{KeyHash, Position};
use crate::shared_bytes::SharedString;
use crate::slot::HashSlot;
use crate::sys::UnixMs;
use crate::value::{Stream, Typed, Value};
pub use access::{Access, AccessPolicy, lru_clock};
use capture::{Capture, Fate};
pub use capture::{Grain, Step};
pub use compaction::Compaction;
pub use entry::{Content, Entry, MAX_KEY_BYTES};
pub use loan::Loan;
use sizes::SizeClass;
pub use sizes::Sizes;
pub use slots::Layout;

/// A key in a side table, with a time if that table has them.
struct Mention(Record);

impl Keyed for Mention {
    fn key(&self) -> &[u8] {
        self.0.key()
    }

    fn prefetch(&self) {
        self.0.prefetch();
    }
}

impl Expiring for Mention {
    fn deadline(&self) -> Option<UnixMs> {
        Some(UnixMs(i64::from_ne_bytes(*self.0.payload().first_chunk()?)))
    }
}

#[inline]
fn is_notable(value: &Value) -> bool {
    Stream::of(value)
        .is_some_and(|stream| stream.groups().len() > 0 || stream.idempotence().is_some())
}

/// What is kept for the one table of entries, or for that of each slot.
#[derive(Default)]
pub struct Note {
    /// What entries are stamped with once the running snapshot, if any, needs nothing from them.
    epoch: u8,
    /// The entries that have another stamp.
    unsaved: usize,
    /// What the entries take, under [`Layout::BySlotMeasured`].
    bytes: usize,
}

pub type Entries = SlottedTable<Entry, Note>;

#[derive(Default)]
pub struct Db {
    layout: Layout,
    entries: Entries,
    /// Each hash that has fields with deadlines, with a time before which none of them falls due.
    field_alarms: SlottedTable<Mention>,
    /// The streams that have groups or idempotent IDs, whose format a snapshot must know
    /// before it has seen them.
    notable_streams: SlottedTable<Mention>,
    /// Every command asks, and asking the tables costs more.
    next_deadline: Option<UnixMs>,
    sizes: Sizes,
    /// The sizes of keys that were split off and have since been freed.
    departed: Option<Arc<Mutex<Sizes>>>,
    /// In a database that was split off: the `departed` of its origin.
    counted_in: Option<Arc<Mutex<Sizes>>>,
    capture: Option<Box<Capture>>,
    /// A running estimate, from the samples of the active cycle.
    pub average_ttl_ms: i64,
}

impl Db {
    /// For looking: lengths, lookups, prefetching, iteration, scanning.
    #[inline]
    pub fn entries(&self) -> &Entries {
        &self.entries
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub fn sizes(&self) -> &Sizes {
        &self.sizes
    }

    /// Those with groups or idempotent IDs.
    pub fn notable_streams(&self) -> impl Iterator<Item = &Entry> {
        self.notable_streams
            .iter()
            .filter_map(|name| self.entries.get(name.key()))
    }

    pub fn hashes_with_deadlines(&self) -> usize {
        self.field_alarms.len()
    }

    /// Neither a key nor a hash field that is shown has a deadline before this time.
    #[inline]
    pub fn next_deadline(&self) -> Option<UnixMs> {
        self.next_deadline
    }

    /// Comes with each deadline that is given.
    #[inline]
    fn expect(&mut self, deadline: Option<UnixMs>) {
        if let Some(deadline) = deadline {
            self.next_deadline = Some(
                self.next_deadline
                    .map_or(deadline, |next| next.min(deadline)),
            );
        }
    }

    /// Follows a search, and whatever may have taken the last deadline away.
    fn correct_next_deadline(&mut self) {
        let (key, field) = (
            self.entries.next_deadline(),
            self.field_alarms.next_deadline(),
        );
        self.next_deadline = key.into_iter().chain(field).min();
    }

    /// See [`SlottedTable::reserve`].
    pub fn reserve(&mut self, slot: Option<HashSlot>, keys: usize) {
        self.entries.reserve(slot, keys);
    }

    pub fn shrink_to_fit(&mut self) {
        self.entries.shrink_to_fit();
    }

    /// Adds an entry whose key has this hash and is not in the database.
    #[inline]
    pub fn insert_new(&mut self, hash: KeyHash, entry: Entry) -> Position {
        self.sizes.count(SizeClass::of(&entry), 1);
        self.expect(entry.deadline());
        let position = self
            .entries
            .insert_noting(hash, entry, |entry, note| entry.set_epoch(note.epoch));
        self.after_change(position);
        self.index(position);
        position
    }

    /// Puts `entry` in the place of one with the same key. See [`Db::remove`] for what is returned.
    pub fn replace(&mut self, position: Position, mut entry: Entry) -> Entry {
        self.sizes.recount(
            SizeClass::of(self.entries.at(position)),
            SizeClass::of(&entry),
        );
        self.before_change(position, Fate::Dropped);
        self.expect(entry.deadline());
        let old = self.entries.update(position, |old, note| {
            entry.set_epoch(note.epoch);
            std::mem::replace(old, entry)
        });
        self.after_change(position);
        self.unindex(old.key());
        self.index(position);
        old
    }

    /// Returns the entry to be freed. A snapshot may have kept its value.
    pub fn remove(&mut self, position: Position) -> Entry {
        self.take_out(position, Fate::Dropped)
    }

    /// Returns the entry whole, to be put elsewhere.
    pub fn take(&mut self, position: Position) -> Entry {
        self.take_out(position, Fate::Kept)
    }

    #[inline]
    fn take_out(&mut self, position: Position, fate: Fate) -> Entry {
        self.sizes
            .count(SizeClass::of(self.entries.at(position)), -1);
        self.before_change(position, fate);
        let entry = self.entries.remove_at(position);
        self.unindex(entry.key());
        if self.next_deadline.is_some() {
            self.correct_next_deadline();
        }
        entry
    }

    /// Replaces a string by one of the same length, if that needs no allocation.
    #[inline]
    pub fn overwrite_string(
        &mut self,
        position: Position,
        string: &[u8],
        deadline: Option<UnixMs>,
    ) -> bool {
        self.expect(deadline);
        if self.capture.is_some() {
            return self.overwrite_captured_string(position, string, deadline);
        }
        self.entries.update(position, |entry, _| {
            entry.overwrite_string(string, deadline)
        })
    }

    #[inline(never)]
    fn overwrite_captured_string(
        &mut self,
        position: Position,
        string: &[u8],
        deadline: Option<UnixMs>,
    ) -> bool {
        // Replacing a large one hands it to the snapshot, where this would have to copy it.
        if self.is_held_by_snapshot(position) {
            return false;
        }
        self.preserve(position, Fate::Kept);
        self.entries.update(position, |entry, _| {
            entry.overwrite_string(string, deadline)
        })
    }

    pub fn set_deadline(&mut self, position: Position, deadline: Option<UnixMs>) {
        self.before_change(position, Fate::Kept);
        self.entries
            .update(position, |entry, _| entry.set_deadline(deadline));
        self.after_change(position);
        self.correct_next_deadline();
    }

    /// The one point before every change to a key that is there.
    #[inline(always)]
    fn before_change(&mut self, position: Position, fate: Fate) {
        if self.layout == Layout::BySlotMeasured {
            self.measure(position, usize::saturating_sub);
        }
        if self.capture.is_some() {
            self.preserve(position, fate);
        }
    }

    /// Follows it if the key is still there, and the adding of a key.
    #[inline(always)]
    fn after_change(&mut self, position: Position) {
        if self.layout == Layout::BySlotMeasured {
            self.measure(position, usize::saturating_add);
        }
    }

    #[inline(never)]
    fn measure(&mut self, position: Position, count: fn(usize, usize) -> usize) {
        let (entry, note) = self.entries.noted_at_mut(position);
        note.bytes = count(note.bytes, entry.heap_bytes());
    }

    /// Finds a key and updates its access bits. Nothing is stored if they stay the same, which
    /// spares a page that is shared with a child.
    #[inline]
    pub fn find_and_touch(
        &mut self,
        hash: KeyHash,
        key: &[u8],
        update: impl FnOnce(Access) -> Access,
    ) -> Option<(Position, &Entry)> {
        let (position, entry) = self.entries.find_mut(hash, key)?;
        let access = update(entry.access());
        if access != entry.access() {
            entry.set_access(access);
        }
        Some((position, entry))
    }

    /// This changes nothing that a client or a snapshot could tell.
    pub fn share_string(&mut self, position: Position) -> Option<&SharedString> {
        if self.layout == Layout::BySlotMeasured {
            self.measure(position, usize::saturating_sub);
            self.entries.at_mut(position).share_string();
            self.after_change(position);
        }
        self.entries.at_mut(position).share_string()
    }

    pub fn set_access(&mut self, position: Position, access: Access) {
        self.entries.at_mut(position).set_access(access);
    }

    #[inline]
    fn set_field_alarm(&mut self, position: Position) {
        let entry = self.entries.at(position);
        let Some(hash @ Value::Hash(_)) = entry.value() else {
            return;
        };
        let (key, due) = (entry.key(), hash.next_field_deadline());
        if due.is_none() && self.field_alarms.is_empty() {
            return;
        }
        let key_hash = KeyHash::of(key);
        if let Some((alarm, old)) = self.field_alarms.find(key_hash, key) {
            if old.deadline() == due {
                return;
            }
            self.field_alarms.remove_at(alarm);
        }
        if let Some(due) = due {
            let alarm = Mention(Record::new(key, &[&due.0.to_ne_bytes()]));
            self.field_alarms.insert_new(key_hash, alarm);
        }
        self.correct_next_deadline();
    }

    /// Enters a new value in the side tables.
    #[inline]
    fn index(&mut self, position: Position) {
        let entry = self.entries.at(position);
        match entry.value() {
            None => {}
            Some(value) if is_notable(value) => {
                _ = self.notable_streams.insert_new(
                    KeyHash::of(entry.key()),
                    Mention(Record::new(entry.key(), &[])),
                )
            }
            Some(_) => self.set_field_alarm(position),
        }
    }

    #[inline]
    fn unindex(&mut self, key: &[u8]) {
        if !self.field_alarms.is_empty() {
            self.field_alarms.remove(key);
        }
        if !self.notable_streams.is_empty() {
            self.notable_streams.remove(key);
        }
    }

    pub fn probe_due_key(&mut self, now: UnixMs) -> Probe {
        let probe = self.entries.probe_due(now);
        if !matches!(probe, Probe::Found(_)) {
            self.correct_next_deadline();
        }
        probe
    }

    /// Looks for a hash that may have fields whose deadline is before `now`.
    pub fn probe_due_hash(&mut self, now: UnixMs) -> Probe {
        match self.field_alarms.probe_due(now) {
            Probe::Found(alarm) => {
                let key = self.field_alarms.at(alarm).key();
                let found = self.entries.find(KeyHash::of(key), key);
                Probe::Found(found.expect("an alarm leaves with its hash").0)
            }
            other => {
                self.correct_next_deadline();
                other
            }
        }
    }

    pub fn probe_soonest(&mut self) -> Probe {
        self.entries.probe_soonest()
    }

    pub fn probe_random_volatile(&mut self, rng: &mut impl Rng) -> Probe {
        self.entries.probe_random_volatile(rng)
    }
}
