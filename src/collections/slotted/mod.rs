//! A table with deadlines that is either whole or cut into one table for each hash slot.
//!
//! Both kinds answer alike, and all that concerns one slot costs that slot alone. Slots can be *hidden*:
//! their items are still found by key, counted by `len` and shown by `iter`, but no search, scan or random
//! choice comes across them.

mod slots;
#[cfg(test)]
mod tests;

use std::ops::Deref;

use either::Either;
use rand::Rng;

use super::deadlines::{Expiring, ExpiringTable, Probe};
use super::mover::Mover;
use super::table::{KeyHash, Position};
use crate::slot::{HashSlot, SlotSet};
use crate::sys::UnixMs;
pub use slots::Counts;
use slots::Slots;

/// One table, with whatever its owner notes about it.
pub struct Part<T, N> {
    table: ExpiringTable<T>,
    pub note: N,
}

impl<T, N: Default> Default for Part<T, N> {
    fn default() -> Self {
        Self {
            table: ExpiringTable::default(),
            note: N::default(),
        }
    }
}

impl<T, N> Deref for Part<T, N> {
    type Target = ExpiringTable<T>;

    #[inline]
    fn deref(&self) -> &ExpiringTable<T> {
        &self.table
    }
}

impl<T: Expiring, N> Part<T, N> {
    /// See [`ExpiringTable::try_visit_bucket`].
    #[inline]
    pub fn try_visit_bucket<E>(
        &mut self,
        bucket: usize,
        mut visit: impl FnMut(&mut T, &mut N) -> Result<(), E>,
    ) -> Result<(), E> {
        let Self { table, note } = self;
        table.try_visit_bucket(bucket, |item| visit(item, note))
    }
}

/// A bucket's number, or a cursor, that names the slot of its table too.
#[inline]
fn join(within: usize, slot: HashSlot) -> usize {
    within * HashSlot::COUNT + slot.index()
}

#[inline]
fn split(joined: usize) -> (usize, HashSlot) {
    (joined / HashSlot::COUNT, HashSlot::wrapping(joined))
}

impl Position {
    #[inline]
    fn joined(self, slot: HashSlot) -> Self {
        let bucket = join(self.bucket, slot);
        Self { bucket, ..self }
    }

    #[inline]
    fn split(self) -> (Self, HashSlot) {
        let (bucket, slot) = split(self.bucket);
        (Self { bucket, ..self }, slot)
    }
}

pub struct SlottedTable<T, N = ()>(Shape<T, N>);

enum Shape<T, N> {
    Whole(Part<T, N>),
    BySlot(Box<Slots<T, N>>),
}

use Shape::{BySlot, Whole};

impl<T, N: Default> Default for SlottedTable<T, N> {
    fn default() -> Self {
        Self(Whole(Part::default()))
    }
}

impl<T: Expiring, N: Default> SlottedTable<T, N> {
    pub fn by_slot() -> Self {
        Self(BySlot(Box::default()))
    }

    /// The one table, unless there is one for each slot.
    #[inline]
    pub fn whole(&self) -> Option<&Part<T, N>> {
        match &self.0 {
            Whole(part) => Some(part),
            BySlot(_) => None,
        }
    }

    /// `None` for a whole table, and perhaps for an empty slot.
    #[inline]
    pub fn in_slot(&self, slot: HashSlot) -> Option<&Part<T, N>> {
        match &self.0 {
            Whole(_) => None,
            BySlot(slots) => slots.part(slot),
        }
    }

    /// Where this key is or would be.
    #[inline]
    pub fn part_for(&self, key: &[u8]) -> Option<&Part<T, N>> {
        self.whole().or_else(|| self.in_slot(HashSlot::of(key)))
    }

    /// Those that have items, with their slots. A whole table stands in the first.
    pub fn parts(&self) -> impl Iterator<Item = (HashSlot, &Part<T, N>)> {
        let parts = match &self.0 {
            Whole(part) => Either::Left(HashSlot::all().zip([part])),
            BySlot(slots) => Either::Right(slots.parts()),
        };
        parts.filter(|(_, part)| !part.is_empty())
    }

    /// Likewise, from this slot on.
    pub fn parts_mut(
        &mut self,
        from: HashSlot,
    ) -> impl Iterator<Item = (HashSlot, &mut Part<T, N>)> {
        let parts = match &mut self.0 {
            Whole(part) => Either::Left(HashSlot::all().zip([part])),
            BySlot(slots) => Either::Right(slots.parts_mut(from)),
        };
        parts.filter(|(_, part)| !part.is_empty())
    }

    #[inline]
    pub fn counts(&self) -> Counts {
        match &self.0 {
            Whole(part) => Counts::of(part),
            BySlot(slots) => slots.all(),
        }
    }

    /// Without the hidden slots.
    pub fn shown(&self) -> Counts {
        match &self.0 {
            Whole(part) => Counts::of(part),
            BySlot(slots) => slots.shown(),
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.counts().items
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// How many items have a deadline.
    pub fn volatile_len(&self) -> usize {
        self.counts().volatile
    }

    pub fn overhead_bytes(&self) -> usize {
        match &self.0 {
            Whole(part) => part.overhead_bytes(),
            BySlot(slots) => slots.overhead_bytes(),
        }
    }

    pub fn deadlines_bytes(&self) -> usize {
        match &self.0 {
            Whole(part) => part.deadlines_bytes(),
            BySlot(slots) => slots.deadlines_bytes(),
        }
    }

    /// No item that is shown has a deadline before this time.
    #[inline]
    pub fn next_deadline(&self) -> Option<UnixMs> {
        match &self.0 {
            Whole(part) => part.next_deadline(),
            BySlot(slots) => slots.next_deadline(),
        }
    }

    #[inline]
    pub fn find(&self, hash: KeyHash, key: &[u8]) -> Option<(Position, &T)> {
        match &self.0 {
            Whole(part) => part.find(hash, key),
            BySlot(slots) => slots.find(hash, key),
        }
    }

    /// The item must keep its key and its deadline.
    #[inline(always)]
    pub fn find_mut(&mut self, hash: KeyHash, key: &[u8]) -> Option<(Position, &mut T)> {
        match &mut self.0 {
            Whole(part) => part.table.find_mut(hash, key),
            BySlot(slots) => slots.find_mut(hash, key),
        }
    }

    #[inline]
    pub fn get(&self, key: &[u8]) -> Option<&T> {
        self.part_for(key)?.get(key)
    }

    #[inline]
    pub fn at(&self, position: Position) -> &T {
        self.noted_at(position).0
    }

    /// With the note of its table.
    #[inline]
    pub fn noted_at(&self, position: Position) -> (&T, &N) {
        let (part, position) = match &self.0 {
            Whole(part) => (part, position),
            BySlot(slots) => slots.holding(position),
        };
        (part.at(position), &part.note)
    }

    /// The item must keep its key and its deadline.
    #[inline]
    pub fn at_mut(&mut self, position: Position) -> &mut T {
        self.noted_at_mut(position).0
    }

    #[inline]
    pub fn noted_at_mut(&mut self, position: Position) -> (&mut T, &mut N) {
        let (part, position) = match &mut self.0 {
            Whole(part) => (part, position),
            BySlot(slots) => slots.holding_mut(position),
        };
        (part.table.at_mut(position), &mut part.note)
    }

    /// Changes or replaces an item, which must keep its key.
    #[inline]
    pub fn update<R>(&mut self, position: Position, change: impl FnOnce(&mut T, &mut N) -> R) -> R {
        match &mut self.0 {
            Whole(Part { table, note }) => table.update(position, |item| change(item, note)),
            BySlot(slots) => slots.update(position, change),
        }
    }

    /// Adds an item whose key has this hash and is not in the table. `prepare` sees it first.
    #[inline]
    pub fn insert_noting(
        &mut self,
        hash: KeyHash,
        mut item: T,
        prepare: impl FnOnce(&mut T, &mut N),
    ) -> Position {
        match &mut self.0 {
            Whole(Part { table, note }) => {
                prepare(&mut item, note);
                table.insert_new(hash, item)
            }
            BySlot(slots) => slots.insert(hash, item, prepare),
        }
    }

    pub fn insert_new(&mut self, hash: KeyHash, item: T) -> Position {
        self.insert_noting(hash, item, |_, _| {})
    }

    #[inline]
    pub fn remove_at(&mut self, position: Position) -> T {
        match &mut self.0 {
            Whole(part) => part.table.remove_at(position),
            BySlot(slots) => slots.remove_at(position),
        }
    }

    pub fn remove(&mut self, key: &[u8]) -> Option<T> {
        let (position, _) = self.find(KeyHash::of(key), key)?;
        Some(self.remove_at(position))
    }

    /// Makes room for this many items in one slot or, with none named, in a whole table. A figure of the
    /// other kind says nothing useful.
    pub fn reserve(&mut self, slot: Option<HashSlot>, len: usize) {
        match (&mut self.0, slot) {
            (Whole(part), None) => part.table.reserve(len),
            (BySlot(slots), Some(slot)) => slots.change(slot, |part| part.table.reserve(len)),
            _ => {}
        }
    }

    pub fn shrink_to_fit(&mut self) {
        match &mut self.0 {
            Whole(part) => part.table.shrink_to_fit(),
            BySlot(slots) => slots.shrink_to_fit(),
        }
    }

    /// Every item, slot by slot.
    pub fn iter(&self) -> impl Iterator<Item = &T> {
        self.parts().flat_map(|(_, part)| part.iter())
    }

    /// Each table's memory goes as its items do.
    pub fn into_items(self) -> impl Iterator<Item = T> {
        let parts = match self.0 {
            Whole(part) => Either::Left([part].into_iter()),
            BySlot(slots) => Either::Right(slots.into_parts()),
        };
        parts.flat_map(|part| part.table.into_items())
    }

    /// The items that are shown: all of them, or those of one slot if the table has slots.
    pub fn iter_shown(&self, only: Option<HashSlot>) -> impl Iterator<Item = &T> {
        let parts = match only.filter(|_| self.whole().is_none()) {
            Some(slot) => Either::Left(self.in_slot(slot).map(|part| (slot, part)).into_iter()),
            None => Either::Right(self.parts()),
        };
        let shown = parts.filter(|&(slot, _)| !self.hides(slot));
        shown.flat_map(|(_, part)| part.iter())
    }

    /// See [`super::table::Table::scan`], and [`SlottedTable::iter_shown`] for `only`.
    pub fn scan<'a>(
        &'a self,
        cursor: u64,
        only: Option<HashSlot>,
        visit: impl FnMut(&'a T),
    ) -> u64 {
        match &self.0 {
            Whole(part) => part.scan(cursor, visit),
            BySlot(slots) => slots.scan(cursor as usize, only, visit) as u64,
        }
    }

    pub fn random(&self, rng: &mut impl Rng) -> Option<Position> {
        match &self.0 {
            Whole(part) => part.random(rng),
            BySlot(slots) => slots.random(rng),
        }
    }

    /// Shows a few items, or perhaps none. Each has the same chance.
    pub fn sample<'a>(&'a self, rng: &mut impl Rng, mut visit: impl FnMut(&'a T)) {
        match &self.0 {
            // A whole bucket costs little more than one of its items.
            Whole(part) => _ = part.scan(rng.next_u64(), visit),
            // The buckets of small tables differ too much in how full they are.
            BySlot(slots) => slots
                .random(rng)
                .into_iter()
                .for_each(|position| visit(self.at(position))),
        }
    }

    /// Looks for an item whose deadline is before `now`.
    pub fn probe_due(&mut self, now: UnixMs) -> Probe {
        match &mut self.0 {
            Whole(part) => part.table.probe_due(now),
            BySlot(slots) => slots.probe_until(UnixMs(now.0.saturating_sub(1))),
        }
    }

    /// Looks for the item with the earliest deadline.
    pub fn probe_soonest(&mut self) -> Probe {
        match &mut self.0 {
            Whole(part) => part.table.probe_soonest(),
            BySlot(slots) => slots
                .next_deadline()
                .map_or(Probe::Nothing, |soonest| slots.probe_until(soonest)),
        }
    }

    pub fn probe_random_volatile(&mut self, rng: &mut impl Rng) -> Probe {
        match &mut self.0 {
            Whole(part) => part.table.probe_random_volatile(rng),
            BySlot(slots) => slots.probe_random_volatile(rng),
        }
    }

    /// See [`ExpiringTable::compact`].
    pub fn compact(
        &mut self,
        from: usize,
        mover: &mut Mover,
        visit: impl FnMut(&mut T, &mut Mover),
    ) -> Option<usize> {
        match &mut self.0 {
            Whole(part) => part.table.compact(from, mover, visit),
            BySlot(slots) => slots.compact(from, mover, visit),
        }
    }

    pub fn hides(&self, slot: HashSlot) -> bool {
        matches!(&self.0, BySlot(slots) if slots.hides(slot))
    }

    /// Hides these slots, and shows all others.
    pub fn hide(&mut self, hidden: &SlotSet) {
        if let BySlot(slots) = &mut self.0 {
            slots.hide(hidden);
        }
    }

    /// Takes the tables of these slots out, with their notes.
    pub fn split_off(&mut self, taken: &SlotSet) -> Self {
        match &mut self.0 {
            Whole(_) => Self::default(),
            BySlot(slots) => Self(BySlot(Box::new(slots.split_off(taken)))),
        }
    }
}
