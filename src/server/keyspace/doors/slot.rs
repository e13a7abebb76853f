//! The door for changing a key as a whole: setting, removing, or giving it a deadline.

use super::read::string_of;
use super::{Doors, Intent};
use crate::db::{Access, Db, Entry, KeyHash, Position};
use crate::error::Error;
use crate::server::keyspace::{Event, Freeing};
use crate::shared_bytes::{Excerpt, MIN_SHARED_BYTES};
use crate::sys::UnixMs;
use crate::value::Value;

/// What becomes of a key's deadline when its value is set.
#[derive(Clone, Copy, PartialEq)]
pub enum Deadline {
    Clear,
    Keep,
    At(UnixMs),
}

/// The place of one key, which may be empty. Each change counts once towards `dirty`.
pub struct Slot<'s, 'a> {
    doors: &'s mut Doors<'a>,
    key: &'s [u8],
    hash: KeyHash,
    position: Option<Position>,
}

impl<'a> Doors<'a> {
    #[inline(always)]
    pub fn slot<'s>(&'s mut self, key: &'s [u8]) -> Slot<'s, 'a> {
        let hash = KeyHash::of(key);
        let position = self.locate(hash, key, Intent::Write);
        Slot {
            doors: self,
            key,
            hash,
            position,
        }
    }

    /// Stores a command's result in place of whatever was there. An empty one removes the key.
    pub fn store(&mut self, key: &[u8], value: impl Into<Value>, event: Event) {
        let (value, mut slot) = (value.into(), self.slot(key));
        if value.is_vacant() {
            slot.remove();
        } else {
            slot.place(Entry::new(key, value, None, slot.access()), true);
            slot.announce(event);
        }
    }

    /// The access bits of a key that was created just now.
    #[inline]
    pub fn fresh_access(&self) -> Access {
        self.access_policy().fresh(self.steady())
    }
}

impl Slot<'_, '_> {
    #[inline]
    pub fn entry(&self) -> Option<&Entry> {
        self.position.map(|position| self.doors.entry_at(position))
    }

    #[inline]
    pub fn is_occupied(&self) -> bool {
        self.position.is_some()
    }

    #[inline]
    pub fn string(&self) -> Result<Option<&[u8]>, Error> {
        string_of(self.entry())
    }

    /// See [`Doors::share_string`].
    pub fn share_string(&mut self) -> Option<Excerpt> {
        let string = self.doors.db_mut().share_string(self.position?)?;
        Some(string.excerpt(0..string.len()))
    }

    /// Counts the opening as a hit or a miss, for commands that also return the old value.
    pub fn count_as_read(&mut self) {
        self.doors.count_lookup(self.key, self.is_occupied());
    }

    /// The access bits for a new entry in this slot.
    #[inline]
    pub fn access(&self) -> Access {
        self.entry()
            .map_or_else(|| self.doors.fresh_access(), Entry::access)
    }

    /// Sets a string, in place of a value of any type. The events `overwritten` and
    /// `type_changed` are sent too; see [`Slot::update_string`].
    #[inline]
    pub fn set_string(&mut self, string: &[u8], deadline: Deadline, event: Event) {
        self.write_string(string, deadline, true);
        self.announce(event);
    }

    /// Sets a string that was computed from the old one, keeping the deadline.
    #[inline]
    pub fn update_string(&mut self, string: &[u8], event: Event) {
        self.write_string(string, Deadline::Keep, false);
        self.announce(event);
    }

    #[inline]
    fn write_string(&mut self, string: &[u8], deadline: Deadline, overwrites: bool) {
        let deadline = match deadline {
            Deadline::Clear => None,
            Deadline::Keep => self.entry().and_then(Entry::deadline),
            Deadline::At(deadline) => Some(deadline),
        };
        if string.len() >= MIN_SHARED_BYTES && self.adopt(string, deadline, overwrites) {
            return;
        }
        match self.position {
            Some(position)
                if self
                    .doors
                    .db_mut()
                    .overwrite_string(position, string, deadline) =>
            {
                if overwrites {
                    self.announce(Event::OVERWRITTEN);
                }
                self.stored(position);
            }
            _ => self.place(
                Entry::string(self.key, string, deadline, self.access()),
                overwrites,
            ),
        }
    }

    /// Keeps a string where it was received, if it can.
    #[cold]
    fn adopt(&mut self, string: &[u8], deadline: Option<UnixMs>, overwrites: bool) -> bool {
        let Some(string) = self.doors.audience.clients.adopt_argument(string) else {
            return false;
        };
        let value = Value::SharedString(string);
        self.place(
            Entry::new(self.key, value, deadline, self.access()),
            overwrites,
        );
        true
    }

    /// Sets an entry that has this slot's key and comes whole from elsewhere, as by RENAME or RESTORE.
    ///
    /// Subscribers hear that the key is new, then what `announce` sends, and last of a value that it replaced.
    pub fn put_as_new(&mut self, entry: Entry, announce: impl FnOnce(&mut Doors)) {
        let (kind, position) = (entry.kind(), self.position.take());
        let old = position.map(|position| {
            (
                self.doors.entry_at(position).kind(),
                self.doors.db_mut().remove(position),
            )
        });
        self.place(entry, true);
        announce(self.doors);
        if let Some((old_kind, old)) = old {
            self.discard_replaced(old, old_kind != kind, true);
        }
    }

    fn place(&mut self, entry: Entry, overwrites: bool) {
        debug_assert_eq!(entry.key(), self.key);
        let Some(position) = self.position else {
            let position = self.doors.db_mut().insert_new(self.hash, entry);
            self.position = Some(position);
            self.announce(Event::NEW);
            return self.stored(position);
        };
        let changes_kind = entry.kind() != self.doors.entry_at(position).kind();
        let old = self.doors.db_mut().replace(position, entry);
        self.discard_replaced(old, changes_kind, overwrites);
        self.stored(position);
    }

    #[inline]
    fn discard_replaced(&mut self, old: Entry, changes_kind: bool, overwrites: bool) {
        if overwrites {
            self.announce(Event::OVERWRITTEN);
        }
        if changes_kind {
            self.announce(Event::TYPE_CHANGED);
        }
        let freeing = Freeing::lazy_if(self.doors.config().lazyfree_lazy_server_del);
        self.doors.keyspace.freer.discard(old, freeing);
    }

    /// Does nothing to an empty slot.
    pub fn set_deadline(&mut self, deadline: Option<UnixMs>, event: Event) {
        if let Some(position) = self.position {
            self.doors.db_mut().set_deadline(position, deadline);
            self.stored(position);
            self.announce(event);
        }
    }

    #[inline]
    fn stored(&mut self, position: Position) {
        self.doors.count_changes(1);
        self.doors.stored(self.key, position);
    }

    /// Takes the entry out, to be put elsewhere, which is what counts as the change. The caller announces why.
    pub fn take(&mut self) -> Option<Entry> {
        self.vacate(Db::take)
    }

    #[inline]
    fn vacate(&mut self, take: fn(&mut Db, Position) -> Entry) -> Option<Entry> {
        let entry = take(self.doors.db_mut(), self.position.take()?);
        self.doors.key_changed(self.key);
        Some(entry)
    }

    /// Removes the key as a side effect of a command, and tells whether it was there.
    pub fn remove(&mut self) -> bool {
        self.remove_as(Event::DEL)
    }

    pub fn remove_as(&mut self, event: Event) -> bool {
        let freeing = Freeing::lazy_if(self.doors.config().lazyfree_lazy_server_del);
        self.delete_as(freeing, event)
    }

    pub fn delete(&mut self, freeing: Freeing) -> bool {
        self.delete_as(freeing, Event::DEL)
    }

    #[inline]
    fn delete_as(&mut self, freeing: Freeing, event: Event) -> bool {
        let Some(entry) = self.vacate(Db::remove) else {
            return false;
        };
        self.doors.count_changes(1);
        self.doors.keyspace.freer.discard(entry, freeing);
        self.announce(event);
        true
    }

    #[inline]
    pub fn announce(&mut self, event: Event) {
        self.doors.announce(self.key, event);
    }
}
