//! A table whose items may have deadlines, and that finds the due ones without searching.
//!
//! A tree holds a minimum for each bucket. The invariant: a bucket's minimum is never later than
//! any deadline in it. It may be earlier, so removing an item or extending its deadline costs
//! nothing; a minimum is corrected when a search visits its bucket.

use std::ops::Deref;

use rand::{Rng, RngExt};

use super::min_tree::{MinTree, NEVER};
use super::mover::Mover;
use super::table::{KeyHash, Keyed, Position, Table, parent_of};
use crate::sys::UnixMs;

/// The latest time the tree can hold. A later deadline is filed under it.
const LATEST: UnixMs = UnixMs(NEVER.0 - 1);

pub trait Expiring: Keyed {
    /// The item is due once the clock has passed this time.
    fn deadline(&self) -> Option<UnixMs>;
}

/// The result of one bounded step of a search.
#[derive(Debug, PartialEq)]
pub enum Probe {
    Found(Position),
    /// The step only corrected a minimum that was too early. Try again.
    Corrected,
    Nothing,
}

impl Probe {
    /// Repeats a search to its end. Each repeat pays for one earlier removal or extension.
    pub fn settle(mut step: impl FnMut() -> Probe) -> Option<Position> {
        loop {
            match step() {
                Probe::Found(position) => return Some(position),
                Probe::Corrected => {}
                Probe::Nothing => return None,
            }
        }
    }
}

#[derive(Clone)]
pub struct ExpiringTable<T> {
    table: Table<T>,
    minimums: MinTree,
    volatile: usize,
}

impl<T> Default for ExpiringTable<T> {
    fn default() -> Self {
        Self {
            table: Table::default(),
            minimums: MinTree::default(),
            volatile: 0,
        }
    }
}

impl<T> Deref for ExpiringTable<T> {
    type Target = Table<T>;

    fn deref(&self) -> &Table<T> {
        &self.table
    }
}

impl<T: Expiring> ExpiringTable<T> {
    /// How many items have a deadline.
    pub fn volatile_len(&self) -> usize {
        self.volatile
    }

    pub fn deadlines_bytes(&self) -> usize {
        self.minimums.heap_bytes()
    }

    /// No item has a deadline before this time.
    #[inline]
    pub fn next_deadline(&self) -> Option<UnixMs> {
        (self.volatile > 0).then(|| self.minimums.root())
    }

    /// The item must keep its key and its deadline.
    #[inline]
    pub fn at_mut(&mut self, position: Position) -> &mut T {
        self.table.at_mut(position)
    }

    /// The item must keep its key and its deadline.
    #[inline(always)]
    pub fn find_mut(&mut self, hash: KeyHash, key: &[u8]) -> Option<(Position, &mut T)> {
        self.table.find_mut(hash, key)
    }

    /// See [`Table::try_visit_bucket`]. An item must keep its deadline too.
    #[inline]
    pub fn try_visit_bucket<E>(
        &mut self,
        bucket: usize,
        visit: impl FnMut(&mut T) -> Result<(), E>,
    ) -> Result<(), E> {
        self.table.try_visit_bucket(bucket, visit)
    }

    /// Changes or replaces an item, which must keep its key.
    #[inline]
    pub fn update<R>(&mut self, position: Position, change: impl FnOnce(&mut T) -> R) -> R {
        let item = self.table.at_mut(position);
        self.volatile -= usize::from(item.deadline().is_some());
        let result = change(item);
        let deadline = item.deadline();
        self.file(position, deadline);
        result
    }

    #[inline]
    fn file(&mut self, position: Position, deadline: Option<UnixMs>) {
        if let Some(deadline) = deadline {
            self.volatile += 1;
            self.minimums.lower(position.bucket, deadline.min(LATEST));
        }
    }

    /// Adds an item whose key has this hash and is not in the table.
    #[inline]
    pub fn insert_new(&mut self, hash: KeyHash, item: T) -> Position {
        let deadline = item.deadline();
        let position = self.resizing(|table| table.insert_new(hash, item));
        self.file(position, deadline);
        position
    }

    pub fn remove_at(&mut self, position: Position) -> T {
        let item = self.resizing(|table| table.remove_at(position));
        self.volatile -= usize::from(item.deadline().is_some());
        item
    }

    pub fn remove(&mut self, key: &[u8]) -> Option<T> {
        let (position, _) = self.find(KeyHash::of(key), key)?;
        Some(self.remove_at(position))
    }

    /// See [`Table::compact`]. An item must keep its deadline too.
    pub fn compact(
        &mut self,
        from: usize,
        mover: &mut Mover,
        visit: impl FnMut(&mut T, &mut Mover),
    ) -> Option<usize> {
        if from == 0 {
            self.minimums.compact(mover);
        }
        self.table.compact(from, mover, visit)
    }

    pub fn into_items(self) -> impl Iterator<Item = T> {
        self.table.into_items()
    }

    pub fn reserve(&mut self, len: usize) {
        self.resizing(|table| table.reserve(len));
    }

    pub fn shrink_to_fit(&mut self) {
        self.resizing(Table::shrink_to_fit);
    }

    /// Makes the minimums follow the buckets that `change` splits or merges.
    #[inline]
    fn resizing<R>(&mut self, change: impl FnOnce(&mut Table<T>) -> R) -> R {
        let before = self.table.bucket_count();
        let result = change(&mut self.table);
        let after = self.table.bucket_count();
        if after != before && self.minimums.root() != NEVER {
            for split in before.max(1)..after {
                self.minimums
                    .set(split, self.minimums.get(parent_of(split)));
            }
            for merged in (after..before).rev() {
                self.minimums
                    .lower(parent_of(merged), self.minimums.get(merged));
                self.minimums.set(merged, NEVER);
            }
            self.minimums.truncate(after);
        }
        result
    }

    /// Looks for an item whose deadline is before `now`.
    pub fn probe_due(&mut self, now: UnixMs) -> Probe {
        self.probe_until(UnixMs(now.0.saturating_sub(1)))
    }

    /// Looks for the item with the earliest deadline.
    pub fn probe_soonest(&mut self) -> Probe {
        self.probe_until(self.minimums.root())
    }

    pub(super) fn probe_until(&mut self, limit: UnixMs) -> Probe {
        let Some(bucket) = self.minimums.find(limit, || 0) else {
            return Probe::Nothing;
        };
        self.table
            .in_bucket(bucket)
            .for_each(|(_, item)| item.prefetch());
        let mut minimum = NEVER;
        for (position, deadline) in self.volatile_in(bucket) {
            if deadline <= limit {
                return Probe::Found(position);
            }
            minimum = minimum.min(deadline);
        }
        self.minimums.set(bucket, minimum);
        Probe::Corrected
    }

    /// Looks for a random item with a deadline, however few have one.
    pub fn probe_random_volatile(&mut self, rng: &mut impl Rng) -> Probe {
        const UNIFORM_TRIES: usize = 4;
        if self.volatile == 0 {
            return Probe::Nothing;
        }
        // The walk down the tree favours thinly filled branches, so it is the last resort.
        let bucket = std::iter::repeat_with(|| rng.random_range(0..self.bucket_count()))
            .take(UNIFORM_TRIES)
            .find(|&bucket| self.minimums.get(bucket) != NEVER)
            .or_else(|| self.minimums.find(LATEST, || rng.next_u32() as usize));
        let Some(bucket) = bucket else {
            return Probe::Nothing;
        };
        let choice = rng.random_range(0..self.volatile_in(bucket).count().max(1));
        let chosen = self.volatile_in(bucket).nth(choice);
        match chosen {
            Some((position, _)) => Probe::Found(position),
            None => {
                self.minimums.set(bucket, NEVER);
                Probe::Corrected
            }
        }
    }

    fn volatile_in(&self, bucket: usize) -> impl Iterator<Item = (Position, UnixMs)> {
        let items = self.table.in_bucket(bucket);
        items.filter_map(|(position, item)| Some((position, item.deadline()?.min(LATEST))))
    }
}

#[cfg(test)]
pub(super) mod tests {
    use std::collections::HashMap;

    use rand::{SeedableRng, rngs::SmallRng};

    use super::*;

    pub struct Item(pub Vec<u8>, pub Option<UnixMs>);

    impl Keyed for Item {
        fn key(&self) -> &[u8] {
            &self.0
        }

        fn prefetch(&self) {}
    }

    impl Expiring for Item {
        fn deadline(&self) -> Option<UnixMs> {
            self.1
        }
    }

    fn put(table: &mut ExpiringTable<Item>, key: &[u8], deadline: Option<UnixMs>) {
        match table.find(KeyHash::of(key), key) {
            Some((position, _)) => table.update(position, |item| item.1 = deadline),
            None => _ = table.insert_new(KeyHash::of(key), Item(key.to_vec(), deadline)),
        }
    }

    #[test]
    fn finds_exactly_the_due_items_while_the_table_changes() {
        let mut rng = SmallRng::seed_from_u64(5);
        let (mut table, mut model) = (ExpiringTable::default(), HashMap::new());
        for now in 0..300 {
            let adding = if now / 75 % 2 == 0 { 0.9 } else { 0.0 };
            for _ in 0..1000 {
                let key = rng.random_range(0..30_000).to_string().into_bytes();
                if rng.random_bool(adding) {
                    let deadline = UnixMs(now + rng.random_range(0..100));
                    let deadline = rng.random_bool(0.6).then_some(deadline);
                    put(&mut table, &key, deadline);
                    model.insert(key, deadline);
                } else {
                    assert_eq!(table.remove(&key).map(|item| item.1), model.remove(&key));
                }
            }
            while let Some(position) = Probe::settle(|| table.probe_due(UnixMs(now))) {
                let deadline = model.remove(&table.remove_at(position).0);
                assert!(deadline.flatten().unwrap() < UnixMs(now));
            }
            let earliest = model.values().flatten().min().copied();
            assert!(earliest.is_none_or(|earliest| earliest >= UnixMs(now)));
            let soonest = Probe::settle(|| table.probe_soonest());
            assert_eq!(soonest.and_then(|at| table.at(at).1), earliest);
            assert_eq!(table.volatile_len(), model.values().flatten().count());
        }
    }

    #[test]
    fn finds_the_one_volatile_item_among_many_even_at_the_end_of_time() {
        let mut rng = SmallRng::seed_from_u64(6);
        let mut table = ExpiringTable::default();
        put(&mut table, b"rare", Some(UnixMs(i64::MAX)));
        for n in 0..50_000 {
            put(&mut table, n.to_string().as_bytes(), None);
        }
        let found = Probe::settle(|| table.probe_random_volatile(&mut rng));
        assert_eq!(table.at(found.unwrap()).key(), b"rare");
    }
}
