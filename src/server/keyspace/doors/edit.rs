//! The door for changing a value in place.

use std::ops::{Deref, DerefMut};

use super::{Doors, Intent};
use crate::db::{Entry, KeyHash, Loan, Position};
use crate::error::Error;
use crate::server::keyspace::Event;
use crate::value::Typed;

/// A value that may be changed. Say what was done with [`Edit::changed`].
///
/// When the edit ends, a collection left empty leaves the keyspace, and so does a key that was
/// created for the edit but never changed.
pub struct Edit<'e, 'a, T: Typed> {
    doors: &'e mut Doors<'a>,
    key: &'e [u8],
    loan: Loan<T>,
    /// The key was created for this edit, and nobody has been told yet.
    provisional: bool,
    changed: bool,
}

impl<'a> Doors<'a> {
    /// A string is edited as `Vec<u8>`, and from then on has room to grow.
    #[inline(always)]
    pub fn write<'e, T: Typed>(
        &'e mut self,
        key: &'e [u8],
    ) -> Result<Option<Edit<'e, 'a, T>>, Error> {
        match self.locate(KeyHash::of(key), key, Intent::Write) {
            Some(position) => Ok(Some(self.edit(key, position, false)?)),
            None => Ok(None),
        }
    }

    #[inline(always)]
    pub fn write_or_create<'e, T: Typed>(
        &'e mut self,
        key: &'e [u8],
    ) -> Result<Edit<'e, 'a, T>, Error> {
        let hash = KeyHash::of(key);
        let found = self.locate(hash, key, Intent::Write);
        let position = found.unwrap_or_else(|| self.create::<T>(hash, key));
        self.edit(key, position, found.is_none())
    }

    #[inline(never)]
    fn create<T: Typed>(&mut self, hash: KeyHash, key: &[u8]) -> Position {
        let entry = Entry::new(key, T::default().into(), None, self.fresh_access());
        self.db_mut().insert_new(hash, entry)
    }

    #[inline(always)]
    fn edit<'e, T: Typed>(
        &'e mut self,
        key: &'e [u8],
        position: Position,
        created: bool,
    ) -> Result<Edit<'e, 'a, T>, Error> {
        let Some(loan) = self.db_mut().lend(position) else {
            return Err(Error::WrongType);
        };
        Ok(Edit {
            doors: self,
            key,
            loan,
            provisional: created,
            changed: false,
        })
    }
}

impl<T: Typed> Edit<'_, '_, T> {
    /// Records `changes` changes, under the name that subscribers hear. Zero records nothing.
    #[inline]
    pub fn changed(&mut self, event: Event, changes: usize) {
        if changes > 0 {
            self.changed_uncounted(event);
            self.doors.count_changes(changes as u64);
        }
    }

    /// Records a change that adds nothing to `dirty`, such as the second half of a move.
    #[inline]
    pub fn changed_uncounted(&mut self, event: Event) {
        self.keep();
        self.changed = true;
        self.announce(event);
    }

    #[inline]
    fn keep(&mut self) {
        if std::mem::take(&mut self.provisional) {
            self.changed = true;
            self.announce(Event::NEW);
        }
    }

    /// Records changes that must be saved and propagated but leave the data as clients read it,
    /// such as a consumer group's progress: no watcher is spoiled and no event is sent.
    #[inline]
    pub fn dirtied(&mut self, changes: usize) {
        if changes > 0 {
            self.keep();
        }
        self.doors.count_changes(changes as u64);
    }

    /// Records a change that watchers and caches must know of, but that has no event.
    pub fn changed_silently(&mut self) {
        self.dirtied(1);
        self.doors.key_changed(self.key);
    }

    /// Sends a further event.
    #[inline]
    pub fn announce(&mut self, event: Event) {
        self.doors.announce(self.key, event);
    }

    /// Has the commands that are blocked on this key look at it again.
    pub fn wake_blocked(&mut self) {
        self.doors
            .audience
            .services
            .blocking
            .signal(self.doors.index, self.key);
    }

    /// Counts the opening as a keyspace hit, for commands that Redis counts as reads too.
    pub fn count_as_read(&mut self) {
        self.doors.count_lookup(self.key, !self.provisional);
    }

    /// Whether the key was created for this edit and is not yet changed.
    pub fn is_new(&self) -> bool {
        self.provisional
    }

    /// The value, and a source of randomness to use on it.
    pub fn with_rng(&mut self) -> (&mut T, &mut impl rand::Rng) {
        (&mut self.loan, &mut self.doors.keyspace.rng)
    }
}

impl<T: Typed> Deref for Edit<'_, '_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.loan
    }
}

impl<T: Typed> DerefMut for Edit<'_, '_, T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        &mut self.loan
    }
}

impl<T: Typed> Drop for Edit<'_, '_, T> {
    #[inline]
    fn drop(&mut self) {
        let (doors, position) = (&mut *self.doors, self.loan.position);
        match (doors.db_mut().give_back(&mut self.loan), self.provisional) {
            (true, false) if self.changed => doors.stored(self.key, position),
            (true, true) => drop(doors.db_mut().remove(position)),
            (false, false) => {
                doors.announce(self.key, Event::DEL);
                doors.key_changed(self.key);
            }
            _ => {}
        }
    }
}
