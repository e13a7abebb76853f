//! A hash table that grows and shrinks one bucket at a time (linear hashing), so it never pauses
//! to rehash.
//!
//! With six-byte items a bucket is one cache line. A bucket and its overflow chain are kept
//! dense: the items fill the first slots, and an overflow bucket is never empty.

use std::hash::Hasher;
use std::sync::LazyLock;

use foldhash::{SharedSeed, quality::FoldHasher};
use rand::{Rng, RngExt};

use super::mover::Mover;
use super::pool::WholePages;
use crate::sys::memory::prefetch;

const SLOTS: usize = 8;
/// With six-byte items, a full chunk is one page of the pool.
const CHUNK_BUCKETS: usize = 1024;
/// The table gains a bucket above this many items a bucket, and loses one below the second figure.
const MAX_LOAD: usize = 6;
const MIN_LOAD: usize = 3;

/// An item that carries its own key.
pub trait Keyed {
    fn key(&self) -> &[u8];

    /// Starts loading the item's key into the cache.
    fn prefetch(&self);
}

/// The hash of a key, the same for every table of this process.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct KeyHash(u64);

impl KeyHash {
    #[inline]
    pub fn of(key: &[u8]) -> Self {
        static SEEDS: LazyLock<(u64, SharedSeed)> =
            LazyLock::new(|| (rand::random(), SharedSeed::from_u64(rand::random())));
        let (seed, shared) = &*SEEDS;
        let mut hasher = FoldHasher::with_seed(*seed, shared);
        hasher.write(key);
        Self(hasher.finish())
    }

    #[inline]
    pub fn bits(self) -> u64 {
        self.0
    }

    /// Zero marks an empty slot.
    #[inline]
    fn tag(self) -> u8 {
        ((self.0 >> 56) as u8).max(1)
    }
}

/// Most keys are short enough to be compared by their two ends, without a call.
#[inline(always)]
fn is_same_key(first: &[u8], second: &[u8]) -> bool {
    #[inline(always)]
    fn ends_match<const N: usize>(first: &[u8], second: &[u8]) -> bool {
        first.first_chunk::<N>() == second.first_chunk()
            && first.last_chunk::<N>() == second.last_chunk()
    }
    first.len() == second.len()
        && match first.len() {
            8..=16 => ends_match::<8>(first, second),
            17..=32 => ends_match::<16>(first, second),
            _ => first == second,
        }
}

/// Where an item stands. It holds until the next insertion or removal.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Position {
    pub(super) bucket: usize,
    pub(super) nth: usize,
}

#[derive(Clone)]
#[repr(C, align(64))]
struct Bucket<T> {
    tags: [u8; SLOTS],
    items: [Option<T>; SLOTS],
    overflow: Option<Box<Bucket<T>>>,
}

impl<T> Default for Bucket<T> {
    fn default() -> Self {
        Self {
            tags: [0; SLOTS],
            items: [const { None }; SLOTS],
            overflow: None,
        }
    }
}

impl<T> Bucket<T> {
    /// The slots whose tag is `tag`.
    #[inline]
    fn matches(&self, tag: u8) -> impl Iterator<Item = usize> + use<T> {
        const LOW_BITS: u64 = u64::from_ne_bytes([0x7f; SLOTS]);
        let differences = u64::from_le_bytes(self.tags) ^ u64::from_ne_bytes([tag; SLOTS]);
        let mut equal = !(((differences & LOW_BITS) + LOW_BITS) | differences | LOW_BITS);
        std::iter::from_fn(move || {
            let slot = (equal != 0).then(|| equal.trailing_zeros() as usize / 8)?;
            equal &= equal - 1;
            Some(slot)
        })
    }

    #[inline(always)]
    fn slot_of(&self, hash: KeyHash, key: &[u8]) -> Option<usize>
    where
        T: Keyed,
    {
        for slot in self.matches(hash.tag()) {
            if let Some(item) = &self.items[slot]
                && is_same_key(item.key(), key)
            {
                return Some(slot);
            }
        }
        None
    }

    #[inline]
    fn filled(&self) -> usize {
        SLOTS - u64::from_le_bytes(self.tags).leading_zeros() as usize / 8
    }

    #[inline]
    fn chain(&self) -> impl Iterator<Item = &Self> {
        std::iter::successors(Some(self), |bucket| bucket.overflow.as_deref())
    }

    fn iter(&self) -> impl Iterator<Item = &T> {
        self.chain().flat_map(|link| link.items.iter().flatten())
    }

    #[inline]
    fn link_mut(&mut self, depth: usize) -> &mut Self {
        (0..depth).fold(self, |link, _| link.overflow.as_mut().expect(STALE))
    }

    /// Appends to the chain, and returns the item's place in it.
    #[inline]
    fn push(&mut self, tag: u8, item: T) -> usize {
        let (mut link, mut skipped) = (self, 0);
        while link.filled() == SLOTS {
            link = link.overflow.get_or_insert_default();
            skipped += SLOTS;
        }
        let slot = link.filled();
        (link.tags[slot], link.items[slot]) = (tag, Some(item));
        skipped + slot
    }

    /// Takes the last item of the chain.
    fn pop(&mut self) -> Option<(u8, T)> {
        if let Some(overflow) = &mut self.overflow {
            let last = overflow.pop();
            if overflow.filled() == 0 {
                self.overflow = None;
            }
            return last;
        }
        let slot = self.filled().checked_sub(1)?;
        let tag = std::mem::take(&mut self.tags[slot]);
        self.items[slot].take().map(|item| (tag, item))
    }
}

pub(super) const STALE: &str = "a position is used only until the table changes";

/// The bucket that `bucket` was split from, and merges back into.
pub(super) fn parent_of(bucket: usize) -> usize {
    bucket - (1 << bucket.ilog2())
}

/// What this many buckets take, if one in five has overflowed.
pub(super) fn bucket_bytes<T>(buckets: usize) -> usize {
    (buckets + buckets / 5) * size_of::<Bucket<T>>()
}

type Chunk<T> = allocator_api2::vec::Vec<Bucket<T>, WholePages>;

#[derive(Clone)]
pub struct Table<T> {
    chunks: Vec<Chunk<T>>,
    buckets: usize,
    /// Covers the bucket count, rounded up to a power of two.
    mask: usize,
    len: usize,
}

impl<T> Default for Table<T> {
    fn default() -> Self {
        Self {
            chunks: Vec::new(),
            buckets: 0,
            mask: 0,
            len: 0,
        }
    }
}

impl<T: Keyed> Table<T> {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub fn bucket_count(&self) -> usize {
        self.buckets
    }

    pub fn overhead_bytes(&self) -> usize {
        bucket_bytes::<T>(self.buckets)
    }

    #[inline]
    fn index_of(&self, hash: KeyHash) -> usize {
        let index = hash.0 as usize & self.mask;
        let unsplit = index & (self.mask >> 1);
        std::hint::select_unpredictable(index < self.buckets, index, unsplit)
    }

    #[inline]
    fn bucket(&self, index: usize) -> Option<&Bucket<T>> {
        let chunk = self.chunks.get(index / CHUNK_BUCKETS)?;
        chunk.get(index % CHUNK_BUCKETS)
    }

    #[inline]
    fn bucket_mut(&mut self, index: usize) -> &mut Bucket<T> {
        &mut self.chunks[index / CHUNK_BUCKETS][index % CHUNK_BUCKETS]
    }

    #[inline]
    pub fn find(&self, hash: KeyHash, key: &[u8]) -> Option<(Position, &T)> {
        let bucket = self.index_of(hash);
        self.bucket(bucket)?
            .chain()
            .enumerate()
            .find_map(|(depth, link)| {
                let slot = link.slot_of(hash, key)?;
                Some((
                    Position {
                        bucket,
                        nth: depth * SLOTS + slot,
                    },
                    link.items[slot].as_ref()?,
                ))
            })
    }

    /// The item must keep its key.
    #[inline(always)]
    pub fn find_mut(&mut self, hash: KeyHash, key: &[u8]) -> Option<(Position, &mut T)> {
        let bucket = self.index_of(hash);
        let chunk = self.chunks.get_mut(bucket / CHUNK_BUCKETS)?;
        let (mut link, mut skipped) = (chunk.get_mut(bucket % CHUNK_BUCKETS)?, 0);
        loop {
            if let Some(slot) = link.slot_of(hash, key) {
                return Some((
                    Position {
                        bucket,
                        nth: skipped + slot,
                    },
                    link.items[slot].as_mut()?,
                ));
            }
            (link, skipped) = (link.overflow.as_deref_mut()?, skipped + SLOTS);
        }
    }

    #[inline]
    pub fn get(&self, key: &[u8]) -> Option<&T> {
        self.find(KeyHash::of(key), key).map(|(_, item)| item)
    }

    #[inline]
    fn try_at(&self, Position { bucket, nth }: Position) -> Option<&T> {
        let head = self.bucket(bucket)?;
        let link = if nth < SLOTS {
            head
        } else {
            head.chain().nth(nth / SLOTS)?
        };
        link.items[nth % SLOTS].as_ref()
    }

    #[inline]
    pub fn at(&self, position: Position) -> &T {
        self.try_at(position).expect(STALE)
    }

    /// The item must keep its key.
    #[inline]
    pub fn at_mut(&mut self, Position { bucket, nth }: Position) -> &mut T {
        let link = self.bucket_mut(bucket).link_mut(nth / SLOTS);
        link.items[nth % SLOTS].as_mut().expect(STALE)
    }

    /// Adds an item whose key has this hash and is not in the table.
    #[inline]
    pub fn insert_new(&mut self, hash: KeyHash, item: T) -> Position {
        if self.len >= self.buckets * MAX_LOAD {
            self.split();
        }
        self.len += 1;
        let bucket = self.index_of(hash);
        let nth = self.bucket_mut(bucket).push(hash.tag(), item);
        Position { bucket, nth }
    }

    pub fn remove_at(&mut self, Position { bucket, nth }: Position) -> T {
        let head = self.bucket_mut(bucket);
        let last = head.chain().map(Bucket::filled).sum::<usize>() - 1;
        let (tag, mut item) = head.pop().expect(STALE);
        if nth != last {
            let link = head.link_mut(nth / SLOTS);
            link.tags[nth % SLOTS] = tag;
            item = link.items[nth % SLOTS].replace(item).expect(STALE);
        }
        self.len -= 1;
        if self.is_sparse() {
            self.merge();
        }
        item
    }

    pub fn remove(&mut self, key: &[u8]) -> Option<T> {
        let (position, _) = self.find(KeyHash::of(key), key)?;
        Some(self.remove_at(position))
    }

    /// Makes room for `len` items in all, which spares a bulk load the splitting.
    pub fn reserve(&mut self, len: usize) {
        while self.buckets * MAX_LOAD < len {
            self.split();
        }
    }

    /// Gives back the room that [`Table::reserve`] made and nothing filled.
    pub fn shrink_to_fit(&mut self) {
        while self.is_sparse() {
            self.merge();
        }
    }

    fn is_sparse(&self) -> bool {
        self.buckets > 1 && self.len < self.buckets * MIN_LOAD
    }

    fn set_bucket_count(&mut self, buckets: usize) {
        self.buckets = buckets;
        self.mask = buckets.next_power_of_two() - 1;
    }

    fn split(&mut self) {
        let new = self.buckets;
        if new.is_multiple_of(CHUNK_BUCKETS) {
            // The first chunk starts small, for the sake of small tables.
            let capacity = if new == 0 { 1 } else { CHUNK_BUCKETS };
            self.chunks
                .reserve_exact((self.chunks.len() + 1).next_power_of_two() - self.chunks.len());
            self.chunks
                .push(Chunk::with_capacity_in(capacity, WholePages));
        }
        let chunk = &mut self.chunks[new / CHUNK_BUCKETS];
        if chunk.len() == chunk.capacity() {
            // Four steps a doubling, as the allocator's size classes go.
            chunk.reserve_exact(((1 << chunk.len().ilog2()) / 4).max(1));
        }
        chunk.push(Bucket::default());
        self.set_bucket_count(new + 1);
        if new == 0 {
            return;
        }
        let mut old = std::mem::take(self.bucket_mut(parent_of(new)));
        while let Some((tag, item)) = old.pop() {
            let index = self.index_of(KeyHash::of(item.key()));
            self.bucket_mut(index).push(tag, item);
        }
        if let Some(next_to_split) = self.bucket(parent_of(new + 1)) {
            next_to_split.iter().for_each(T::prefetch);
        }
    }

    fn merge(&mut self) {
        let last = self.buckets - 1;
        let mut old = self.chunks[last / CHUNK_BUCKETS].pop().unwrap_or_default();
        if last.is_multiple_of(CHUNK_BUCKETS) {
            self.chunks.pop();
        } else if last < CHUNK_BUCKETS && last.is_power_of_two() {
            self.chunks[0].shrink_to(last * 2);
        }
        self.set_bucket_count(last);
        let parent = self.bucket_mut(parent_of(last));
        while let Some((tag, item)) = old.pop() {
            parent.push(tag, item);
        }
    }

    /// For one of many small tables, these two come before [`Table::prefetch`].
    #[inline]
    pub fn prefetch_itself(&self) {
        prefetch(&raw const self.chunks);
        prefetch(&raw const self.len);
    }

    #[inline]
    pub fn prefetch_chunks(&self) {
        prefetch(self.chunks.as_ptr());
    }

    /// One step of a batched lookup. Step 0 starts loading the key's bucket; each later one the
    /// item that may have the key, or else the next link of the chain. Returns whether another
    /// step is worthwhile.
    #[inline]
    pub fn prefetch(&self, hash: KeyHash, step: usize) -> bool {
        let Some(head) = self.bucket(self.index_of(hash)) else {
            return false;
        };
        let Some(depth) = step.checked_sub(1) else {
            prefetch(head);
            return true;
        };
        let Some(link) = head.chain().nth(depth) else {
            return false;
        };
        if let Some(slot) = link.matches(hash.tag()).next() {
            link.items[slot].iter().for_each(T::prefetch);
            return false;
        }
        link.overflow
            .as_deref()
            .map(|next| prefetch(next))
            .is_some()
    }

    /// The items of one bucket, with their positions.
    pub(super) fn in_bucket(&self, bucket: usize) -> impl Iterator<Item = (Position, &T)> {
        let items = self.bucket(bucket).into_iter().flat_map(Bucket::iter);
        (0..).map(move |nth| Position { bucket, nth }).zip(items)
    }

    /// Shows the items of one bucket, loading those a few buckets ahead into the cache. Each must keep
    /// its key.
    #[inline]
    pub fn try_visit_bucket<E>(
        &mut self,
        bucket: usize,
        mut visit: impl FnMut(&mut T) -> Result<(), E>,
    ) -> Result<(), E> {
        self.prefetch_ahead_of(bucket);
        let mut link = Some(self.bucket_mut(bucket));
        while let Some(Bucket {
            items, overflow, ..
        }) = link
        {
            items.iter_mut().flatten().try_for_each(&mut visit)?;
            link = overflow.as_deref_mut();
        }
        Ok(())
    }

    /// Every item, loading those a few buckets ahead into the cache on the way.
    pub fn iter(&self) -> impl Iterator<Item = &T> {
        let buckets = self.chunks.iter().flatten().enumerate();
        buckets.flat_map(|(index, bucket)| {
            self.prefetch_ahead_of(index);
            bucket.iter()
        })
    }

    pub fn into_items(self) -> impl Iterator<Item = T> {
        self.chunks.into_iter().flatten().flat_map(|mut bucket| {
            bucket.iter().for_each(T::prefetch);
            std::iter::from_fn(move || bucket.pop().map(|(_, item)| item))
        })
    }

    #[inline]
    fn prefetch_ahead_of(&self, index: usize) {
        const AHEAD: usize = 4;
        if index == 0 {
            (0..AHEAD)
                .flat_map(|first| self.in_bucket(first))
                .for_each(|(_, item)| item.prefetch());
        }
        let far = self.bucket(index + 2 * AHEAD);
        if let Some(overflow) = far.and_then(|far| far.overflow.as_deref()) {
            prefetch(overflow);
        }
        if let Some(near) = self.bucket(index + AHEAD) {
            near.iter().for_each(T::prefetch);
        }
    }

    /// Visits one bucket and returns the next cursor, 0 at the end.
    ///
    /// The cursor counts through hashes with its bits reversed, so a bucket's two halves are
    /// neighbours in that order. An item present for the whole scan is therefore visited at
    /// least once, however the table grows or shrinks between calls.
    pub fn scan<'a>(&'a self, cursor: u64, visit: impl FnMut(&'a T)) -> u64 {
        let index = self.index_of(KeyHash(cursor));
        let Some(bucket) = self.bucket(index) else {
            return 0;
        };
        bucket.iter().for_each(T::prefetch);
        bucket.iter().for_each(visit);
        let upper_half = index | (self.mask ^ (self.mask >> 1));
        let mask = self.mask >> usize::from(upper_half >= self.buckets);
        let reversed = (cursor | !(mask as u64)).reverse_bits();
        reversed.wrapping_add(1).reverse_bits()
    }

    /// One step of compaction, from this bucket on: moves the table's own blocks, and shows each item
    /// to `visit`, which must leave its key alone. Returns where to go on.
    pub fn compact(
        &mut self,
        from: usize,
        mover: &mut Mover,
        mut visit: impl FnMut(&mut T, &mut Mover),
    ) -> Option<usize> {
        const BUCKETS_PER_STEP: usize = 8;
        if from == 0 {
            self.compact_chunks(mover);
        }
        let end = self.buckets.min(from + BUCKETS_PER_STEP);
        for index in from..end {
            self.prefetch_ahead_of(index);
            let mut link = self.bucket_mut(index);
            loop {
                link.items
                    .iter_mut()
                    .flatten()
                    .for_each(|item| visit(item, mover));
                let Some(overflow) = &mut link.overflow else {
                    break;
                };
                mover.boxed(overflow);
                link = overflow;
            }
        }
        (end < self.buckets).then_some(end)
    }

    /// Only the first chunk can be smaller than a page.
    fn compact_chunks(&mut self, mover: &mut Mover) {
        mover.vec(&mut self.chunks);
        if let Some(first) = self.chunks.first_mut()
            // SAFETY: `WholePages` passes what is small enough to be moved on to the global allocator.
            && unsafe { mover.wants(first.as_ptr(), first.capacity() * size_of::<Bucket<T>>()) }
        {
            let mut moved = Chunk::with_capacity_in(first.capacity(), WholePages);
            moved.append(first);
            *first = moved;
        }
    }

    /// A nearly uniform choice: it tries random slots, full or not, until one holds an item.
    pub fn random(&self, rng: &mut impl Rng) -> Option<Position> {
        const USUAL_CHAIN: usize = 2 * SLOTS;
        while !self.is_empty() {
            let bucket = rng.random_range(0..self.buckets);
            let head = self.bucket(bucket)?;
            let mut slots = USUAL_CHAIN;
            if head.overflow.is_some() {
                slots = slots.max(head.chain().map(Bucket::filled).sum());
            }
            let nth = rng.random_range(0..slots);
            if self.try_at(Position { bucket, nth }).is_some() {
                return Some(Position { bucket, nth });
            }
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use rand::{SeedableRng, rngs::SmallRng};

    use super::*;
    use crate::collections::record::Record;

    fn toggle(table: &mut Table<Record>, model: &mut HashSet<Vec<u8>>, key: Vec<u8>, add: bool) {
        assert_eq!(table.get(&key).is_some(), model.contains(&key));
        if !add {
            assert_eq!(table.remove(&key).is_some(), model.remove(&key));
        } else if model.insert(key.clone()) {
            let position = table.insert_new(KeyHash::of(&key), Record::new(&key, &[]));
            assert_eq!(table.at(position).key(), key);
        }
        assert_eq!(table.len(), model.len());
    }

    #[test]
    fn a_bucket_of_records_is_one_cache_line() {
        assert_eq!(size_of::<Bucket<Record>>(), 64);
    }

    #[test]
    fn behaves_as_a_set_while_growing_and_shrinking() {
        let mut rng = SmallRng::seed_from_u64(2);
        let (mut table, mut model) = (Table::default(), HashSet::new());
        for adding in [0.9, 0.02, 0.6, 0.0] {
            for _ in 0..80_000 {
                let key = rng.random_range(0..20_000).to_string().into_bytes();
                toggle(&mut table, &mut model, key, rng.random_bool(adding));
            }
            let held: HashSet<_> = table.iter().map(|item| item.key().to_vec()).collect();
            assert_eq!(held, model);
            assert!(table.bucket_count() <= table.len() / MIN_LOAD + 1);
        }
    }

    #[test]
    fn a_scan_sees_every_item_that_stays_while_the_table_resizes() {
        let mut rng = SmallRng::seed_from_u64(3);
        for _ in 0..20 {
            let (mut table, mut model) = (Table::default(), HashSet::new());
            for n in 0..200 {
                toggle(&mut table, &mut model, format!("stays {n}").into(), true);
            }
            let (mut unseen, mut cursor, mut passing) = (model.clone(), 0, 0);
            loop {
                let wanted = rng.random_range(0..3000);
                for n in passing.min(wanted)..passing.max(wanted) {
                    let key = format!("{n}").into();
                    toggle(&mut table, &mut model, key, wanted > passing);
                }
                passing = wanted;
                cursor = table.scan(cursor, |item| _ = unseen.remove(item.key()));
                if cursor == 0 {
                    break;
                }
            }
            assert!(unseen.is_empty());
        }
    }

    #[test]
    fn random_reaches_every_item() {
        let mut rng = SmallRng::seed_from_u64(4);
        let (mut table, mut model) = (Table::default(), HashSet::new());
        assert_eq!(table.random(&mut rng), None);
        for n in 0..700 {
            toggle(&mut table, &mut model, format!("{n}").into(), true);
        }
        for _ in 0..40_000 {
            model.remove(table.at(table.random(&mut rng).unwrap()).key());
        }
        assert!(model.is_empty());
    }
}
