//! The door for changing a value in place.

use std::ops::Deref;

use rand::rngs::SmallRng;

use super::{Doors, Intent};
use crate::db::{Entry, KeyHash, Loan, Position};
use crate::error::Error;
use crate::server::keyspace::Event;
use crate::value::{Hash, Typed};

/// What an edit did.
#[derive(Clone, Copy)]
pub enum Did {
    /// Nothing that a client, a file or a replica could tell.
    Nothing,
    /// This many changes, under the name that subscribers hear. Zero is nothing.
    Change(Event, usize),
    /// Likewise, but zero is announced too: the half of a move whose other half is counted.
    Always(Event, usize),
    /// Changes that must be saved and propagated but leave the data as clients read it, such as a
    /// consumer group's progress: no watcher is spoiled and no event is sent.
    Bookkeeping(usize),
    /// A change that watchers and caches must know of, but that has no event.
    Silent,
}

/// A value that is open for changes. It can be read at will, and changed only inside a function
/// that says what it [`Did`], so no change can miss the AOF and the replicas.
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
    /// `work` returns how many changes it made.
    #[inline(always)]
    pub fn change(&mut self, event: Event, work: impl FnOnce(&mut T) -> usize) -> usize {
        let changes = work(&mut self.loan);
        self.record(Did::Change(event, changes));
        changes
    }

    /// For a change that is known beforehand.
    #[inline(always)]
    pub fn apply<R>(&mut self, did: Did, work: impl FnOnce(&mut T) -> R) -> R {
        self.with(|value| (work(value), did))
    }

    #[inline(always)]
    pub fn with<R>(&mut self, work: impl FnOnce(&mut T) -> (R, Did)) -> R {
        let (result, did) = work(&mut self.loan);
        self.record(did);
        result
    }

    /// `work` may fail only while it has changed nothing.
    #[inline(always)]
    pub fn try_with<R>(
        &mut self,
        work: impl FnOnce(&mut T) -> Result<(R, Did), Error>,
    ) -> Result<R, Error> {
        let (result, did) = work(&mut self.loan)?;
        self.record(did);
        Ok(result)
    }

    /// [`Edit::change`], with a source of randomness.
    pub fn change_at_random(
        &mut self,
        event: Event,
        work: impl FnOnce(&mut T, &mut SmallRng) -> usize,
    ) {
        let changes = work(&mut self.loan, &mut self.doors.keyspace.rng);
        self.record(Did::Change(event, changes));
    }

    #[inline(always)]
    fn record(&mut self, did: Did) {
        let (event, changes) = match did {
            Did::Nothing | Did::Change(_, 0) | Did::Bookkeeping(0) => return,
            Did::Change(event, changes) | Did::Always(event, changes) => (Some(event), changes),
            Did::Bookkeeping(changes) => (None, changes),
            Did::Silent => (None, 1),
        };
        self.keep();
        self.doors.note_modified(self.loan.position);
        self.changed |= !matches!(did, Did::Bookkeeping(_));
        self.doors.count_changes(changes as u64);
        if let Some(event) = event {
            self.announce(event);
        }
    }

    #[inline]
    fn keep(&mut self) {
        if std::mem::take(&mut self.provisional) {
            self.changed = true;
            self.announce(Event::NEW);
        }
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
}

impl Edit<'_, '_, Hash> {
    /// For a change to each of these fields.
    #[inline(always)]
    pub fn change_fields<'n, R>(
        &mut self,
        event: Event,
        names: impl ExactSizeIterator<Item = &'n [u8]>,
        work: impl FnOnce(&mut Hash) -> R,
    ) -> R {
        let result = self.apply(Did::Change(event, names.len()), work);
        self.announce_fields(event, names);
        result
    }

    #[inline]
    pub fn announce_fields<'n>(&mut self, event: Event, names: impl Iterator<Item = &'n [u8]>) {
        self.doors.announce_fields(self.key, event, names);
    }
}

impl<T: Typed> Deref for Edit<'_, '_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.loan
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
